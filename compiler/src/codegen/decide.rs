//! Conditions that are known before the run, so that only one branch needs code.

use pivm_bytecode::module::GlobalKind;
use pivm_bytecode::{Arg, Constant, GlobalId, Instr};

use super::builder::Generator;
use super::fold;
use crate::core::{Body, Expr, ExprKind, Operator};
use crate::walk::{Node, within};

impl Generator<'_> {
    /// What `condition` is sure to be, with no fault or effect on the way. Then it needs no code.
    pub fn decide(&mut self, condition: &Expr) -> Option<bool> {
        let Constant::Bool(truth) = self.evaluate(condition).filter(|_| self.options.optimise)? else {
            return None;
        };
        self.skip(Node::Expr(condition));
        Some(truth)
    }

    /// Writes no code for `node`. What it mentions is still held up to here, since reports and the test for
    /// deadlock look at what a process holds.
    pub fn skip(&mut self, node: Node) {
        within(node, |part| {
            if let Node::Expr(&Expr { kind: ExprKind::Var(var), span }) = part
                && self.value_of(var).is_some()
                && let src @ Arg::Copy(_) = self.mention(var, span)
            {
                // Liveness keeps only the move that is the last use.
                self.produce(None, span, |dst| Instr::Move { dst, src });
            }
        });
    }

    /// The value of a `const` that is a literal.
    pub fn literal(&self, global: GlobalId) -> Option<Constant> {
        let GlobalKind::Const(unit) = self.program.globals[global.index()].kind else { return None };
        match &self.program.defs[unit.index()].body {
            Body::Function(Expr { kind: ExprKind::Constant(value), .. }) if self.options.optimise => {
                small(value)
            }
            _ => None,
        }
    }

    fn evaluate(&self, expr: &Expr) -> Option<Constant> {
        match &expr.kind {
            ExprKind::Constant(value) => small(value),
            &ExprKind::Var(var) => small(self.pool.get(self.value_of(var)?)?),
            &ExprKind::Global(global) => self.literal(global),
            ExprKind::Negate(a) => fold::negate(&self.evaluate(a)?),
            ExprKind::Not(a) => fold::not(&self.evaluate(a)?),
            ExprKind::Binary(a, operator, b) => match (self.evaluate(a)?, operator) {
                (a @ Constant::Bool(true), Operator::Or) | (a @ Constant::Bool(false), Operator::And) => {
                    Some(a)
                }
                (Constant::Bool(_), Operator::Or | Operator::And) => self.evaluate(b),
                (a, _) => fold::binary(&a, *operator, &self.evaluate(b)?),
            },
            _ => None,
        }
    }
}

/// A string is left where it is, since each use would copy it.
fn small(value: &Constant) -> Option<Constant> {
    (!matches!(value, Constant::String(_))).then(|| value.clone())
}
