//! Dead-branch elimination.

use pivm_bytecode::{Arg, Constant, GlobalId, Instr};

use super::builder::Generator;
use super::ir::Virtual;
use crate::core::{Arm, Expr, ExprKind};
use crate::known::Known;
use crate::walk::{Node, within};

/// An arm of a `match` that needs code.
pub struct Case<'t, T> {
    pub arm: &'t Arm<T>,
    /// False if its guard never holds.
    pub has_body: bool,
}

impl Generator<'_> {
    /// The value of `condition`, if it is constant. It is still evaluated if that could fault or have an effect.
    pub fn decide(&mut self, condition: &Expr) -> Option<bool> {
        let truth = self.known.truth(condition).filter(|_| self.options.optimise)?;
        match self.known.of(condition) {
            Some(_) => self.skip(Node::Expr(condition)),
            // The jump also checks that each operand is a boolean.
            None => {
                let past = self.label();
                self.jump_if(condition, false, past);
                self.place(past);
            }
        }
        Some(truth)
    }

    /// Splits `arms` into those that need code, and the nodes that are dead.
    pub fn split_arms<'t, T>(&self, value: &Expr, arms: &'t [Arm<T>]) -> (Vec<Case<'t, T>>, Vec<Node<'t>>)
    where
        &'t T: Into<Node<'t>>,
    {
        let (mut cases, mut dead, keeps) = (Vec::new(), Vec::new(), !self.options.optimise);
        for (arm, reached) in arms.iter().zip(self.known.reaches(value, arms)) {
            let holds = arm.guard.as_ref().is_none_or(|guard| self.known.truth(guard) != Some(false));
            let has_body = keeps || reached && holds;
            match keeps || reached {
                true => cases.push(Case { arm, has_body }),
                false => dead.extend(arm.guard.as_ref().map(Node::Expr)),
            }
            if !has_body {
                dead.push((&arm.body).into());
            }
        }
        (cases, dead)
    }

    /// Emits no code for `node`, but keeps its variables live up to here, since reports and the test for deadlock
    /// look at what a process holds.
    pub fn skip(&mut self, node: Node) {
        self.hold(node, |_| true);
    }

    /// As [`skip`](Self::skip), for the values that are `wanted`.
    pub fn hold(&mut self, node: Node, wanted: fn(&Virtual) -> bool) {
        within(node, |part| {
            let Node::Expr(&Expr { kind: ExprKind::Var(var), span }) = part else { return };
            // A local function stands for what it captures.
            let held = match self.lifted.get(&var) {
                Some(lifted) => lifted.captures.to_vec(),
                None if self.value_of(var).is_some() => vec![var],
                None => return,
            };
            self.record_mention(var, span);
            for var in held {
                if let src @ Arg::Copy(reg) = self.variable(var)
                    && wanted(&self.draft.virtuals[reg.index()])
                {
                    // Liveness keeps only the move that is the last use.
                    self.produce(None, span, |dst| Instr::Move { dst, src });
                }
            }
        });
    }

    /// The value of a `const`, unless it is a string, which each use would copy.
    pub fn literal(&self, global: GlobalId) -> Option<Constant> {
        match self.known.global(global)? {
            Known::Plain(value) => Some(value),
            _ => None,
        }
    }
}
