//! Where each variable of the core is in scope, and which names are the subjects of actions.

use pivm_bytecode::Span;

use super::{Role, Scope};
use crate::core::{Arm, Def, Expr, ExprKind, Pattern, PrefixKind, Program, TermKind, Var};
use crate::walk::{self, Node};

pub struct Scopes<'a> {
    program: &'a Program,
    /// Indexed by [`Var`].
    pub vars: Vec<Scope>,
    pub parameters: Vec<Var>,
    pub functions: Vec<Var>,
    pub subjects: Vec<(Span, Role)>,
}

impl<'a> Scopes<'a> {
    pub fn new(program: &'a Program) -> Self {
        let vars = vec![Scope::Nowhere; program.vars.len()];
        Self { program, vars, parameters: Vec::new(), functions: Vec::new(), subjects: Vec::new() }
    }

    /// `end` is where the text that could belong to the definition ends.
    pub fn definition(&mut self, def: &Def, end: u32) {
        self.parameters(&def.params, def.span.end, end);
        walk::each(def, |node| match node {
            Node::Term(term) => match &term.kind {
                TermKind::Prefixed(prefixes, _) => prefixes
                    .iter()
                    .for_each(|prefix| self.prefix(&prefix.kind, prefix.span.end, term.span.end)),
                TermKind::Match(value, arms) => self.cases(value, arms, term.span),
                TermKind::Try { arms, catch, .. } => self.arms(arms, *catch),
                _ => {}
            },
            Node::Expr(expr) => match &expr.kind {
                ExprKind::Function(vars, _) | ExprKind::Process(vars, _) => {
                    self.parameters(vars, expr.span.start, expr.span.end)
                }
                // The `let` around it has been visited, and has given the name the rest of its scope.
                ExprKind::LocalFunction(var, params, _) => {
                    self.parameters(params, expr.span.start, expr.span.end);
                    self.functions.push(*var);
                    if let Scope::Local(from, _) = &mut self.vars[var.0 as usize] {
                        *from = expr.span.start;
                    }
                }
                ExprKind::Let(pattern, value, _) => self.pattern(pattern, value.span.end + 1, expr.span.end),
                ExprKind::Match(value, arms) => self.cases(value, arms, expr.span),
                _ => {}
            },
            Node::Prefix(_) => {}
        });
    }

    fn parameters(&mut self, vars: &[Var], from: u32, to: u32) {
        self.program.each_parameter(vars, &mut |var| {
            self.vars[var.0 as usize] = Scope::Local(from, to);
            self.parameters.push(var);
        });
    }

    fn prefix(&mut self, prefix: &PrefixKind, from: u32, to: u32) {
        match prefix {
            PrefixKind::Send(subject, _) => self.subjects.push((name_of(subject), Role::Send)),
            PrefixKind::Receive(subject, patterns) => {
                self.subjects.push((name_of(subject), Role::Receive));
                patterns.iter().for_each(|pattern| self.pattern(pattern, from, to));
            }
            PrefixKind::New(var) => self.vars[var.0 as usize] = Scope::Local(from, to),
            PrefixKind::Let(pattern, _) => self.pattern(pattern, from, to),
            _ => {}
        }
    }

    fn cases<T>(&mut self, value: &Expr, arms: &[Arm<T>], whole: Span) {
        match arms {
            // A `let` with an `else`, whose second pattern spans the fallback.
            [bound, otherwise] if bound.pattern.span.start < value.span.start => {
                self.pattern(&bound.pattern, otherwise.pattern.span.end + 1, whole.end);
            }
            _ => self.arms(arms, whole),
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

/// The name of a subject that is a variable or a field.
fn name_of(subject: &Expr) -> Span {
    if let ExprKind::Access(_, name) = subject.kind { name } else { subject.span }
}
