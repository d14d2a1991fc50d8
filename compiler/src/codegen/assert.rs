//! `assert` of a comparison, whose failure shows both sides.
//!
//! The built-in function is called only on failure, with the two sides and the sign between them as a tuple.

use pivm_bytecode::{Arg, Builtin, Constant, Dst, Instr, Reg, Span, Test};

use super::builder::Generator;
use crate::core::{Expr, ExprKind, Operator};

/// A comparison that has been evaluated.
pub struct Comparison {
    pub holds: Reg,
    /// `()` if it holds, so that a process that is about to pass an assertion holds neither side.
    pub sides: Arg,
}

/// The comparison that `call` asserts, if it is such a call.
pub fn asserted(call: &Expr) -> Option<(&Expr, Test, &Expr, Span)> {
    let ExprKind::Builtin(Builtin::Assert, condition) = &call.kind else { return None };
    let ExprKind::Binary(a, Operator::Compare(test), b) = &condition.kind else { return None };
    Some((a, *test, b, condition.span))
}

impl Generator<'_> {
    pub fn comparison(&mut self, (a, test, b, span): (&Expr, Test, &Expr, Span)) -> Comparison {
        let (a, b) = (self.in_register(a), self.in_register(b));
        let (holds, sides, failed, join) = (self.fresh(), self.fresh(), self.label(), self.label());
        let [unit, sign] =
            [Constant::Unit, Constant::String(test.symbol().into())].map(|it| self.constant(it));
        self.emit(Instr::Compare { dst: Dst(holds.0), a, test, b }, span);
        self.emit(Instr::Unless { condition: holds, to: failed }, span);
        self.emit(Instr::Move { dst: Dst(sides.0), src: unit }, span);
        self.emit(Instr::Jump { to: join }, span);
        self.place(failed);
        self.emit(Instr::Tuple { dst: Dst(sides.0), items: [Arg::Copy(a), sign, Arg::Copy(b)].into() }, span);
        self.place(join);
        Comparison { holds, sides: Arg::Copy(sides) }
    }

    /// Faults unless the comparison holds.
    pub fn assert(&mut self, Comparison { holds, sides }: Comparison, span: Span) {
        let (failed, passed) = (self.label(), self.label());
        self.emit(Instr::Unless { condition: holds, to: failed }, span);
        self.emit(Instr::Jump { to: passed }, span);
        self.place(failed);
        self.produce(None, span, |dst| Instr::Builtin { dst, builtin: Builtin::Assert, arg: sides });
        self.place(passed);
    }
}
