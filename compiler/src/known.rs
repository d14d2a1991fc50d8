//! Constant propagation. The warning about dead branches and the optimiser both use it, so they agree.

use std::mem::discriminant;

use hashbrown::HashMap;
use pivm_bytecode::module::GlobalKind;
use pivm_bytecode::{Constant, GlobalId, Test};

use crate::core::{
    Arm, Body, Expr, ExprKind, Operator, Pattern, PatternKind, PrefixKind, Program, TermKind, Var,
};
use crate::fold;
use crate::walk::{Node, each};

#[derive(Clone, PartialEq)]
pub enum Known<'a> {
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

    /// `None` for values of two kinds, since comparing those is a fault.
    fn equals(&self, other: &Self) -> Option<bool> {
        let alike = match (self, other) {
            (Self::Plain(a), Self::Plain(b)) => discriminant(a) == discriminant(b),
            (Self::Text(_), Self::Text(_)) => true,
            (Self::Restricted(_) | Self::Public(_), Self::Restricted(_) | Self::Public(_)) => true,
            _ => false,
        };
        alike.then(|| self == other)
    }

    /// Whether this matches `pattern`, if that is certain.
    fn fits(&self, pattern: &Pattern) -> Option<bool> {
        match &pattern.kind {
            PatternKind::Any | PatternKind::Bind(_) => Some(true),
            PatternKind::Constant(constant) => Known::of(constant).equals(self),
            PatternKind::Alternatives(alternatives) => {
                alternatives.iter().try_fold(false, |fits, it| Some(fits || self.fits(it)?))
            }
            _ => None,
        }
    }
}

/// The default knows no variable and no `const`.
#[derive(Default)]
pub struct Values<'a> {
    vars: HashMap<Var, Known<'a>>,
    globals: Vec<Option<Known<'a>>>,
}

impl<'a> Values<'a> {
    pub fn new(program: &'a Program) -> Self {
        let mut this = Self::of_globals(program);
        program.defs.iter().for_each(|def| each(def, |node| this.learn(node)));
        this
    }

    /// Knows only the globals. Variables are added by [`Self::learn`].
    pub fn of_globals(program: &'a Program) -> Self {
        let mut this = Self::default();
        for (index, global) in (0..).zip(&program.globals) {
            this.globals.push(match global.kind {
                GlobalKind::Channel => Some(Known::Public(GlobalId(index))),
                GlobalKind::Const(unit) => match &program.defs[unit.index()].body {
                    Body::Function(value) => this.of(value),
                    _ => None,
                },
            });
        }
        this
    }

    pub fn learn(&mut self, node: Node<'a>) {
        match node {
            Node::Prefix(prefix) => match &prefix.kind {
                &PrefixKind::New(var) => _ = self.vars.insert(var, Known::Restricted(var)),
                PrefixKind::Let(pattern, value) => self.bind([pattern], value),
                _ => {}
            },
            Node::Term(term) => {
                if let TermKind::Match(value, arms) = &term.kind {
                    self.bind(arms.iter().map(|arm| &arm.pattern), value);
                }
            }
            Node::Expr(expr) => match &expr.kind {
                ExprKind::Let(pattern, value, _) => self.bind([&**pattern], value),
                ExprKind::Match(value, arms) => self.bind(arms.iter().map(|arm| &arm.pattern), value),
                _ => {}
            },
        }
    }

    fn bind(&mut self, patterns: impl IntoIterator<Item = &'a Pattern>, value: &'a Expr) {
        let known = self.of(value);
        for pattern in patterns {
            match (&pattern.kind, &value.kind) {
                (&PatternKind::Bind(var), _) => self.vars.extend(known.clone().map(|known| (var, known))),
                (PatternKind::Tuple(parts), ExprKind::Tuple(items)) => {
                    parts.iter().zip(items).for_each(|(part, item)| self.bind([part], item));
                }
                _ => {}
            }
        }
    }

    /// The value of `expr`, if that is constant and evaluating it has no fault or effect.
    ///
    /// This descends only through operators, so a walk that calls it at each branch and binding stays linear.
    pub fn of<'e>(&self, expr: &'e Expr) -> Option<Known<'e>>
    where
        'a: 'e,
    {
        let plain = |expr| match self.of(expr)? {
            Known::Plain(constant) => Some(constant),
            _ => None,
        };
        let constant = match &expr.kind {
            ExprKind::Constant(constant) => return Some(Known::of(constant)),
            ExprKind::Var(var) => return self.vars.get(var).cloned(),
            &ExprKind::Global(global) => return self.global(global),
            ExprKind::Negate(a) => fold::negate(&plain(a)?)?,
            ExprKind::Not(a) => fold::not(&plain(a)?)?,
            ExprKind::Binary(a, operator @ (Operator::And | Operator::Or), b) => match plain(a)? {
                Constant::Bool(truth) if truth == (*operator == Operator::Or) => Constant::Bool(truth),
                Constant::Bool(_) => plain(b)?,
                _ => return None,
            },
            ExprKind::Binary(a, Operator::Compare(test @ (Test::Eq | Test::Ne)), b) => {
                Constant::Bool(self.of(a)?.equals(&self.of(b)?)? == (*test == Test::Eq))
            }
            ExprKind::Binary(a, operator, b) => fold::binary(&plain(a)?, *operator, &plain(b)?)?,
            _ => return None,
        };
        Some(Known::Plain(constant))
    }

    pub fn global(&self, global: GlobalId) -> Option<Known<'a>> {
        self.globals.get(global.index())?.clone()
    }

    /// The value of `condition`, if that is constant. Evaluating it may still fault, or have an effect.
    pub fn truth(&self, condition: &Expr) -> Option<bool> {
        match &condition.kind {
            ExprKind::Not(a) => self.truth(a).map(|truth| !truth),
            ExprKind::Binary(a, operator @ (Operator::And | Operator::Or), b) => {
                let (decisive, truths) = (*operator == Operator::Or, [self.truth(a), self.truth(b)]);
                if truths.contains(&Some(decisive)) { Some(decisive) } else { truths[0].and(truths[1]) }
            }
            _ => match self.of(condition)? {
                Known::Plain(Constant::Bool(truth)) => Some(truth),
                _ => None,
            },
        }
    }

    /// For each of `arms`, whether a `match` on `value` can reach it and match its pattern.
    pub fn reaches<T>(&self, value: &Expr, arms: &[Arm<T>]) -> Vec<bool> {
        let Some(known) = self.of(value) else { return vec![true; arms.len()] };
        let mut taken = false;
        let reaches = |arm: &Arm<T>| {
            let fits = known.fits(&arm.pattern);
            let reached = !taken && fits != Some(false);
            taken |= fits == Some(true) && arm.guard.as_ref().is_none_or(|it| self.truth(it) == Some(true));
            reached
        };
        arms.iter().map(reaches).collect()
    }
}
