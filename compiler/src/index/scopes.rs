//! Where each variable of the core is in scope, and which names are the subjects of actions.

use pivm_bytecode::Span;

use super::{Role, Scope};
use crate::core::{Arm, Def, ExprKind, Pattern, PrefixKind, TermKind, Var};
use crate::walk::{self, Node};

pub struct Scopes {
    /// Indexed by [`Var`].
    pub vars: Vec<Scope>,
    pub parameters: Vec<Var>,
    pub subjects: Vec<(Span, Role)>,
}

impl Scopes {
    pub fn new(vars: usize) -> Self {
        Self { vars: vec![Scope::Nowhere; vars], parameters: Vec::new(), subjects: Vec::new() }
    }

    /// `end` is where the text that could belong to the definition ends.
    pub fn definition(&mut self, def: &Def, end: u32) {
        self.parameters(&def.params, def.span.end, end);
        walk::each(def, |node| match node {
            Node::Term(term) => match &term.kind {
                TermKind::Prefixed(prefixes, _) => prefixes
                    .iter()
                    .for_each(|prefix| self.prefix(&prefix.kind, prefix.span.end, term.span.end)),
                TermKind::Match(_, arms) => self.arms(arms, term.span),
                TermKind::Try { arms, catch, .. } => self.arms(arms, *catch),
                _ => {}
            },
            Node::Expr(expr) => match &expr.kind {
                ExprKind::Function(vars, _) | ExprKind::Process(vars, _) => {
                    self.parameters(vars, expr.span.start, expr.span.end)
                }
                ExprKind::Let(pattern, value, _) => self.pattern(pattern, value.span.end + 1, expr.span.end),
                ExprKind::Match(_, arms) => self.arms(arms, expr.span),
                _ => {}
            },
            Node::Prefix(_) => {}
        });
    }

    fn parameters(&mut self, vars: &[Var], from: u32, to: u32) {
        vars.iter().for_each(|var| self.vars[var.0 as usize] = Scope::Local(from, to));
        self.parameters.extend(vars);
    }

    fn prefix(&mut self, prefix: &PrefixKind, from: u32, to: u32) {
        match prefix {
            PrefixKind::Send(subject, _) => self.subjects.push((subject.span, Role::Send)),
            PrefixKind::Receive(subject, patterns) => {
                self.subjects.push((subject.span, Role::Receive));
                patterns.iter().for_each(|pattern| self.pattern(pattern, from, to));
            }
            PrefixKind::New(var) => self.vars[var.0 as usize] = Scope::Local(from, to),
            PrefixKind::Let(pattern, _) => self.pattern(pattern, from, to),
            _ => {}
        }
    }

    /// An arm's scope extends to the next arm.
    fn arms<T>(&mut self, arms: &[Arm<T>], whole: Span) {
        let ends = arms.iter().skip(1).map(|next| next.pattern.span.start).chain([whole.end]);
        arms.iter().zip(ends).for_each(|(arm, end)| self.pattern(&arm.pattern, arm.pattern.span.end, end));
    }

    fn pattern(&mut self, pattern: &Pattern, from: u32, to: u32) {
        pattern.each_variable(&mut |var| self.vars[var.0 as usize] = Scope::Local(from, to));
    }
}
