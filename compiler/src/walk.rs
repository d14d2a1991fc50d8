//! Visiting every part of a definition.

use crate::core::{
    Arm, Body, Def, Expr, ExprKind, Pattern, PatternKind, Prefix, PrefixKind, Term, TermKind, Var,
};

#[derive(Clone, Copy)]
pub enum Node<'a> {
    Term(&'a Term),
    Prefix(&'a Prefix),
    Expr(&'a Expr),
}

impl<'a> From<&'a Term> for Node<'a> {
    fn from(term: &'a Term) -> Self {
        Self::Term(term)
    }
}

impl<'a> From<&'a Expr> for Node<'a> {
    fn from(expr: &'a Expr) -> Self {
        Self::Expr(expr)
    }
}

/// As [`within`], for the body of `def`.
pub fn each<'a>(def: &'a Def, visit: impl FnMut(Node<'a>)) {
    match &def.body {
        Body::Function(body) => within(Node::Expr(body), visit),
        Body::Process(body) => within(Node::Term(body), visit),
        Body::Extern(_) | Body::Linked { .. } => {}
    }
}

/// Calls `visit` on each node before its parts, in the order of evaluation.
pub fn within<'a>(root: Node<'a>, mut visit: impl FnMut(Node<'a>)) {
    let mut worklist = vec![root];
    while let Some(node) = worklist.pop() {
        visit(node);
        let first = worklist.len();
        match node {
            Node::Term(term) => parts_of_term(term, &mut worklist),
            Node::Prefix(prefix) => parts_of_prefix(prefix, &mut worklist),
            Node::Expr(expr) => parts_of_expr(expr, &mut worklist),
        }
        worklist[first..].reverse();
    }
}

fn parts_of_arms<'a, T>(arms: &'a [Arm<T>]) -> impl Iterator<Item = Node<'a>>
where
    &'a T: Into<Node<'a>>,
{
    arms.iter().flat_map(|arm| arm.guard.iter().map(Node::Expr).chain([(&arm.body).into()]))
}

fn parts_of_term<'a>(term: &'a Term, out: &mut Vec<Node<'a>>) {
    use Node::{Expr, Prefix, Term};
    match &term.kind {
        TermKind::Nil => {}
        TermKind::Prefixed(prefixes, body) => out.extend(prefixes.iter().map(Prefix).chain([Term(body)])),
        TermKind::Par(parts) | TermKind::Sum(parts) | TermKind::Seq(parts) => {
            out.extend(parts.iter().map(Term))
        }
        TermKind::If(condition, yes, no) => out.extend([Expr(condition), Term(yes), Term(no)]),
        TermKind::Match(value, arms) => out.extend([Expr(value)].into_iter().chain(parts_of_arms(arms))),
        TermKind::Replicate(body) | TermKind::Daemon(body) => out.push(Term(body)),
        TermKind::Call(_, args) => out.extend(args.iter().map(Expr)),
        TermKind::Run(callee, args) => out.extend([callee].into_iter().chain(args).map(Expr)),
        TermKind::Raise(event) => out.push(Expr(event)),
        TermKind::Try { body, arms, .. } => out.extend([Term(body)].into_iter().chain(parts_of_arms(arms))),
    }
}

fn parts_of_prefix<'a>(prefix: &'a Prefix, out: &mut Vec<Node<'a>>) {
    match &prefix.kind {
        PrefixKind::Tau | PrefixKind::New(_) => {}
        PrefixKind::Send(subject, values) => out.extend([subject].into_iter().chain(values).map(Node::Expr)),
        PrefixKind::Receive(expr, _)
        | PrefixKind::After(expr)
        | PrefixKind::Effect(expr)
        | PrefixKind::Let(_, expr)
        | PrefixKind::Guard(expr) => out.push(Node::Expr(expr)),
    }
}

fn parts_of_expr<'a>(expr: &'a Expr, out: &mut Vec<Node<'a>>) {
    use Node::{Expr, Term};
    match &expr.kind {
        ExprKind::Constant(_) | ExprKind::Var(_) | ExprKind::Global(_) | ExprKind::Def(_) => {}
        ExprKind::Tuple(items) | ExprKind::Construct(_, items) | ExprKind::Format(items) => {
            out.extend(items.iter().map(Expr));
        }
        ExprKind::Route(parts) => out.extend(parts.iter().map(Expr)),
        ExprKind::List(items, rest) => out.extend(items.iter().chain(rest.as_deref()).map(Expr)),
        ExprKind::Call(callee, args) => out.extend([&**callee].into_iter().chain(args).map(Expr)),
        ExprKind::Record(_, base, fields) => {
            out.extend(base.iter().map(|base| &base.value).chain(fields.iter().map(|it| &it.1)).map(Expr));
        }
        ExprKind::Access(a, _)
        | ExprKind::Builtin(_, a)
        | ExprKind::Negate(a)
        | ExprKind::Not(a)
        | ExprKind::Function(_, a)
        | ExprKind::LocalFunction(_, _, a) => out.push(Expr(a)),
        ExprKind::Binary(a, _, b) | ExprKind::Let(_, a, b) => out.extend([Expr(a), Expr(b)]),
        ExprKind::Process(_, body) => out.push(Term(body)),
        ExprKind::If(condition, yes, no) => out.extend([Expr(condition), Expr(yes), Expr(no)]),
        ExprKind::Match(value, arms) => out.extend([Expr(value)].into_iter().chain(parts_of_arms(arms))),
    }
}

impl Pattern {
    /// Visits what the pattern binds, from left to right.
    pub fn each_variable(&self, visit: &mut impl FnMut(Var)) {
        match &self.kind {
            PatternKind::Any | PatternKind::Constant(_) => {}
            PatternKind::Bind(var) => visit(*var),
            PatternKind::Alternatives(alternatives) => alternatives[0].each_variable(visit),
            PatternKind::Tuple(parts) | PatternKind::Ctor(_, parts) => {
                parts.iter().for_each(|part| part.each_variable(visit))
            }
            PatternKind::List(items, rest) => {
                items.iter().chain(rest.as_deref()).for_each(|part| part.each_variable(visit))
            }
        }
    }
}
