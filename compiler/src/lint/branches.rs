//! Branches that a constant rules out.

use hashbrown::HashMap;
use pivm_bytecode::module::GlobalKind;
use pivm_bytecode::{Constant, GlobalId, Span, Test};

use super::{Lint, Linter};
use crate::Diagnostic;
use crate::codegen::fold;
use crate::core::{Arm, Body, Expr, ExprKind, Operator, Pattern, PatternKind, PrefixKind, TermKind, Var};
use crate::walk::{Node, each};

/// What is known of a value before the run.
#[derive(Clone, PartialEq)]
enum Known<'a> {
    /// Any constant but a string, which would be costly to copy.
    Plain(Constant),
    Text(&'a str),
    Restricted(Var),
    Public(GlobalId),
}

impl<'a> Known<'a> {
    fn of(constant: &'a Constant) -> Self {
        match constant {
            Constant::String(text) => Self::Text(text),
            _ => Self::Plain(constant.clone()),
        }
    }
}

#[derive(Default)]
struct Values<'a> {
    vars: HashMap<Var, Known<'a>>,
    globals: Vec<Option<Known<'a>>>,
}

impl<'a> Values<'a> {
    /// Looks only through operators, where no branch or binding stands, so no node is evaluated twice.
    fn of(&self, expr: &'a Expr) -> Option<Known<'a>> {
        let plain = |expr| match self.of(expr)? {
            Known::Plain(constant) => Some(constant),
            _ => None,
        };
        let constant = match &expr.kind {
            ExprKind::Constant(constant) => return Some(Known::of(constant)),
            ExprKind::Var(var) => return self.vars.get(var).cloned(),
            ExprKind::Global(global) => return self.globals.get(global.index())?.clone(),
            ExprKind::Negate(a) => fold::negate(&plain(a)?)?,
            ExprKind::Not(a) => fold::not(&plain(a)?)?,
            ExprKind::Binary(a, operator @ (Operator::And | Operator::Or), b) => {
                let (decisive, truths) = (*operator == Operator::Or, [self.truth(a), self.truth(b)]);
                Constant::Bool(if truths.contains(&Some(decisive)) {
                    decisive
                } else {
                    truths[0].and(truths[1])?
                })
            }
            ExprKind::Binary(a, Operator::Compare(test @ (Test::Eq | Test::Ne)), b) => {
                Constant::Bool((self.of(a)? == self.of(b)?) == (*test == Test::Eq))
            }
            ExprKind::Binary(a, operator, b) => fold::binary(&plain(a)?, *operator, &plain(b)?)?,
            _ => return None,
        };
        Some(Known::Plain(constant))
    }

    fn truth(&self, expr: &'a Expr) -> Option<bool> {
        match self.of(expr)? {
            Known::Plain(Constant::Bool(truth)) => Some(truth),
            _ => None,
        }
    }

    fn bind(&mut self, pattern: &Pattern, value: &'a Expr) {
        if let PatternKind::Bind(var) = pattern.kind
            && let Some(known) = self.of(value)
        {
            self.vars.insert(var, known);
        }
    }
}

impl<'a> Linter<'a> {
    pub fn dead_branches(&mut self) {
        let (program, mut values) = (self.program, Values::default());
        for (index, global) in (0..).zip(&program.globals) {
            values.globals.push(match global.kind {
                GlobalKind::Channel => Some(Known::Public(GlobalId(index))),
                GlobalKind::Const(unit) => match &program.defs[unit.index()].body {
                    Body::Function(value) => values.of(value),
                    _ => None,
                },
            });
        }
        for def in &program.defs {
            each(def, |node| match node {
                Node::Term(term) => match &term.kind {
                    TermKind::If(condition, yes, no) => self.branch(&values, condition, yes.span, no.span),
                    TermKind::Match(value, arms) => self.arms(&values, value, arms),
                    _ => {}
                },
                Node::Prefix(prefix) => match &prefix.kind {
                    PrefixKind::New(var) => _ = values.vars.insert(*var, Known::Restricted(*var)),
                    PrefixKind::Let(pattern, value) => values.bind(pattern, value),
                    PrefixKind::Guard(condition) => self.guard(&values, condition),
                    _ => {}
                },
                Node::Expr(expr) => match &expr.kind {
                    ExprKind::Let(pattern, value, _) => values.bind(pattern, value),
                    ExprKind::If(condition, yes, no) => self.branch(&values, condition, yes.span, no.span),
                    ExprKind::Match(value, arms) => self.arms(&values, value, arms),
                    _ => {}
                },
            });
        }
    }

    fn branch(&mut self, values: &Values<'a>, condition: &'a Expr, yes: Span, no: Span) {
        let Some(truth) = values.truth(condition) else { return };
        let dead = if truth { no } else { yes };
        // An `else` that is left out has an empty span.
        if dead.start < dead.end {
            let warning = Diagnostic::warning(condition.span, format!("this condition is always {truth}"));
            self.warn(Lint::DeadBranch, warning.label(dead, "so this is never reached"));
        }
    }

    fn guard(&mut self, values: &Values<'a>, guard: &'a Expr) {
        if values.truth(guard) == Some(false) {
            let warning = Diagnostic::warning(guard.span, "this guard is always false");
            self.warn(Lint::DeadBranch, warning.here("so what it guards is never reached"));
        }
    }

    fn arms<T>(&mut self, values: &Values<'a>, value: &'a Expr, arms: &'a [Arm<T>]) {
        arms.iter().filter_map(|arm| arm.guard.as_ref()).for_each(|guard| self.guard(values, guard));
        let Some(known) = values.of(value) else { return };
        let mut taken = false;
        let dead = arms.iter().find(|arm| {
            let fits = match &arm.pattern.kind {
                PatternKind::Any | PatternKind::Bind(_) => Some(true),
                PatternKind::Constant(constant) => Some(Known::of(constant) == known),
                _ => None,
            };
            std::mem::replace(&mut taken, fits == Some(true) && arm.guard.is_none()) || fits == Some(false)
        });
        if let Some(arm) = dead {
            let warning = Diagnostic::warning(value.span, "this value is always the same");
            self.warn(Lint::DeadBranch, warning.label(arm.pattern.span, "so this arm is never reached"));
        }
    }
}
