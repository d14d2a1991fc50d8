//! The functions behind built-in actions. Each is a call with the source's own arguments, so that a report can
//! fill those in.

use pivm_bytecode::{Builtin, Constant, Span, Test, UnitId};

use super::hosted::var;
use super::{Lowering, unwritten};
use crate::core::{Body, Def, Expr, ExprKind, Operator};

/// Each is made once for each number of arguments.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Helper {
    Print,
    Rand,
    Prob,
    /// Takes a locality and fields.
    Out,
    /// Takes a claim, and values that it ignores: a waiting process keeps those, so reports can show them.
    Redeem,
}

impl Lowering<'_> {
    pub(super) fn help(&mut self, helper: Helper, args: Vec<Expr>, span: Span) -> Expr {
        let key = (helper, args.len());
        let unit = self.helpers.get(&key).copied().unwrap_or_else(|| self.helper(helper, args.len()));
        self.helpers.insert(key, unit);
        Expr { span, kind: ExprKind::Call(Box::new(unwritten(ExprKind::Def(unit))), args) }
    }

    fn helper(&mut self, helper: Helper, arity: usize) -> UnitId {
        let span = Span::NOWHERE;
        let params: Vec<_> = (0..arity).map(|_| self.implicit("value", span)).collect();
        let args = || params.iter().copied().map(var);
        let int = |value| unwritten(ExprKind::Constant(Constant::Int(value)));
        let (name, body) = match helper {
            Helper::Print => (":Print", print(args().collect())),
            Helper::Rand => {
                let last = binary(var(params[0]), Operator::Sub, int(1));
                (":Rand", unwritten(self.host("random::int", span, vec![int(0), last])))
            }
            Helper::Prob => {
                let draw = unwritten(self.host("random::int", span, vec![int(0), int(99)]));
                (":Prob", binary(draw, Operator::Compare(Test::Lt), var(params[0])))
            }
            Helper::Redeem => ("in", unwritten(self.host("space::redeem", span, vec![var(params[0])]))),
            Helper::Out => {
                let comma = || unwritten(ExprKind::Constant(Constant::String(", ".into())));
                let line = print(args().skip(1).flat_map(|field| [comma(), field]).skip(1).collect());
                let prints =
                    binary(unwritten(self.public("Screen")), Operator::Compare(Test::Eq), var(params[0]));
                let [prints, line, put] = [prints, line, self.put(args().collect(), span)].map(Box::new);
                ("out", unwritten(ExprKind::If(prints, line, put)))
            }
        };
        self.extra(Def { name: name.into(), span, params, body: Body::Function(body) })
    }
}

fn binary(a: Expr, operator: Operator, b: Expr) -> Expr {
    unwritten(ExprKind::Binary(Box::new(a), operator, Box::new(b)))
}

/// Prints `parts` as one line.
fn print(parts: Vec<Expr>) -> Expr {
    unwritten(ExprKind::Builtin(Builtin::Print, Box::new(unwritten(ExprKind::Format(parts)))))
}
