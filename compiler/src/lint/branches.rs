//! Branches that a constant rules out.

use pivm_bytecode::Span;

use super::{Lint, Linter};
use crate::Diagnostic;
use crate::core::{Arm, Expr, ExprKind, PrefixKind, TermKind};
use crate::known::Values;
use crate::walk::Node;

impl Linter<'_> {
    pub fn dead_branch(&mut self, values: &Values, node: Node) {
        match node {
            Node::Term(term) => match &term.kind {
                TermKind::If(condition, yes, no) => self.branch(values, condition, yes.span, no.span),
                TermKind::Match(value, arms) => self.arms(values, value, arms),
                _ => {}
            },
            Node::Prefix(prefix) => {
                if let PrefixKind::Guard(condition) = &prefix.kind {
                    self.guard(values, condition);
                }
            }
            Node::Expr(expr) => match &expr.kind {
                ExprKind::If(condition, yes, no) => self.branch(values, condition, yes.span, no.span),
                ExprKind::Match(value, arms) => self.arms(values, value, arms),
                _ => {}
            },
        }
    }

    fn branch(&mut self, values: &Values, condition: &Expr, yes: Span, no: Span) {
        let Some(truth) = values.truth(condition) else { return };
        let dead = if truth { no } else { yes };
        // An `else` that is left out has an empty span.
        if dead.start < dead.end {
            let warning = Diagnostic::warning(condition.span, format!("this condition is always {truth}"));
            self.warn(Lint::DeadBranch, warning.label(dead, "so this is never reached"));
        }
    }

    fn guard(&mut self, values: &Values, guard: &Expr) {
        if values.truth(guard) == Some(false) {
            let warning = Diagnostic::warning(guard.span, "this guard is always false");
            self.warn(Lint::DeadBranch, warning.here("so what it guards is never reached"));
        }
    }

    fn arms<T>(&mut self, values: &Values, value: &Expr, arms: &[Arm<T>]) {
        arms.iter().filter_map(|arm| arm.guard.as_ref()).for_each(|guard| self.guard(values, guard));
        if let Some((arm, _)) = arms.iter().zip(values.reaches(value, arms)).find(|(_, reached)| !reached) {
            let warning = Diagnostic::warning(value.span, "this value is always the same");
            self.warn(Lint::DeadBranch, warning.label(arm.pattern.span, "so this arm is never reached"));
        }
    }
}
