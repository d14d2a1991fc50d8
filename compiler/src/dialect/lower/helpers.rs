//! The generated functions behind built-in actions. Each takes the source's own arguments, so that a report can
//! show their values.

use pivm_bytecode::{Builtin, Constant, Span, Test, UnitId};

use super::hosted::var;
use super::{Lowering, synthetic};
use crate::core::{Body, Def, Expr, ExprKind, Operator};

/// Each is made once for each number of arguments.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Helper {
    Print,
    Rand,
    Prob,
    /// Takes a locality and fields.
    Out,
    /// Takes a claim, and values that it ignores. Those stay live while the process waits, so reports can show
    /// them.
    Redeem,
}

impl Lowering<'_> {
    pub(super) fn call_helper(&mut self, helper: Helper, args: Vec<Expr>, span: Span) -> Expr {
        let key = (helper, args.len());
        let unit = self.helpers.get(&key).copied().unwrap_or_else(|| self.helper(helper, args.len()));
        self.helpers.insert(key, unit);
        Expr { span, kind: ExprKind::Call(Box::new(synthetic(ExprKind::Def(unit))), args) }
    }

    fn helper(&mut self, helper: Helper, arity: usize) -> UnitId {
        let span = Span::NOWHERE;
        let params: Vec<_> = (0..arity).map(|_| self.implicit("value", span)).collect();
        let args = || params.iter().copied().map(var);
        let int = |value| synthetic(ExprKind::Constant(Constant::Int(value)));
        let (name, body) = match helper {
            Helper::Print => (":Print", print(args().collect())),
            Helper::Rand => {
                let last = binary(var(params[0]), Operator::Sub, int(1));
                (":Rand", synthetic(self.host("random::int", span, vec![int(0), last])))
            }
            Helper::Prob => {
                let draw = synthetic(self.host("random::int", span, vec![int(0), int(99)]));
                (":Prob", binary(draw, Operator::Compare(Test::Lt), var(params[0])))
            }
            Helper::Redeem => ("in", synthetic(self.host("space::redeem", span, vec![var(params[0])]))),
            Helper::Out => {
                let comma = || synthetic(ExprKind::Constant(Constant::String(", ".into())));
                let line = print(args().skip(1).flat_map(|field| [comma(), field]).skip(1).collect());
                let prints =
                    binary(synthetic(self.public("Screen")), Operator::Compare(Test::Eq), var(params[0]));
                let [prints, line, put] = [prints, line, self.put(args().collect(), span)].map(Box::new);
                ("out", synthetic(ExprKind::If(prints, line, put)))
            }
        };
        self.add_generated(Def { name: name.into(), span, params, body: Body::Function(body) })
    }
}

fn binary(a: Expr, operator: Operator, b: Expr) -> Expr {
    synthetic(ExprKind::Binary(Box::new(a), operator, Box::new(b)))
}

/// Prints `parts` as one line.
fn print(parts: Vec<Expr>) -> Expr {
    synthetic(ExprKind::Builtin(Builtin::Print, Box::new(synthetic(ExprKind::Format(parts)))))
}
