//! Processes.

use std::ops::Range;

use pivm_bytecode::Span;
use pivm_bytecode::module::GlobalKind;

use super::Resolver;
use super::names::{EndedScope, Want};
use super::pattern::or_else;
use crate::core::{Expr, Prefix, PrefixKind, Term, TermKind, Var};
use crate::limits::MAX_ERRORS;
use crate::suggest::excerpt;
use crate::syntax::ast;
use crate::{Diagnostic, Symbol};

/// The implicit `0` at the end of `span`.
fn nil_after(span: Span) -> Box<Term> {
    Box::new(Term { span: Span { start: span.end, ..span }, kind: TermKind::Nil })
}

/// Lowered prefixes.
struct Chain {
    prefixes: Vec<Prefix>,
    /// The `else` of the last, if that is a `let` with one.
    fallback: Option<Term>,
}

impl Chain {
    /// The term at `whole`, in which the prefixes cover `last`.
    fn cover(mut self, last: Box<Term>, whole: Span) -> TermKind {
        let Some(fallback) = self.fallback else { return TermKind::Prefixed(self.prefixes, last) };
        let Some(Prefix { span, kind: PrefixKind::Let(pattern, value) }) = self.prefixes.pop() else {
            unreachable!("the parser ends the list at a `let` with an `else`")
        };
        let kind = TermKind::Match(value, or_else(pattern, *last, fallback.span, fallback));
        match self.prefixes.is_empty() {
            true => kind,
            false => TermKind::Prefixed(self.prefixes, Box::new(Term { span: span.to(whole), kind })),
        }
    }
}

impl Resolver<'_> {
    fn terms(&mut self, terms: &[ast::Term]) -> Vec<Term> {
        terms.iter().map(|term| self.term(term)).collect()
    }

    fn inner(&mut self, term: &ast::Term) -> Box<Term> {
        Box::new(self.term(term))
    }

    pub fn term(&mut self, term: &ast::Term) -> Term {
        use ast::TermKind as Ast;
        let span = term.span;
        let kind = match &term.kind {
            Ast::Missing | Ast::Nil => TermKind::Nil,
            Ast::Parens(inner) => return self.term(inner),
            Ast::Prefixed(prefixes, last) => {
                self.scoped(|this| this.prefixed(prefixes, last.as_deref(), span))
            }
            Ast::Seq(parts) => TermKind::Seq(self.terms(parts)),
            Ast::Par(parts) => TermKind::Par(self.terms(parts)),
            Ast::Sum(parts) => TermKind::Sum(self.terms(parts)),
            Ast::If(condition, yes, no) => TermKind::If(
                self.expr(condition),
                self.inner(yes),
                no.as_ref().map_or_else(|| nil_after(span), |no| self.inner(no)),
            ),
            Ast::Match(value, arms) => {
                TermKind::Match(self.expr(value), self.arms(arms, Want::Ctor, Self::term))
            }
            Ast::Replicate(body) => TermKind::Replicate(self.inner(body)),
            Ast::Daemon(body) => TermKind::Daemon(self.inner(body)),
            Ast::Call(path, args) => self.start(*path, args.as_deref().unwrap_or_default()),
            Ast::Run(process, args) => match process.kind {
                ast::ExprKind::Upper(path) => self.start(path, args),
                _ => TermKind::Run(self.expr(process), self.exprs(args)),
            },
            Ast::Raise(path, fields) => TermKind::Raise(Expr {
                span: path.span().to(span),
                kind: self.record(*path, Want::Event, None, fields),
            }),
            Ast::Try(body, arms) => TermKind::Try {
                body: self.inner(body),
                arms: self.arms(&arms.kind, Want::Event, Self::term),
                catch: arms.span,
            },
        };
        Term { span, kind }
    }

    fn start(&mut self, path: ast::Path, args: &[ast::Expr]) -> TermKind {
        match self.lookup(path, Want::Process) {
            Some(Symbol::Unit(unit))
                if self.check_arity(path, self.world.arities[unit.index()], args.len(), "argument") =>
            {
                TermKind::Call(unit, self.exprs(args))
            }
            _ => TermKind::Run(self.hole(path.span()), self.exprs(args)),
        }
    }

    fn prefixed(&mut self, prefixes: &[ast::Prefix], last: Option<&ast::Term>, whole: Span) -> TermKind {
        let mut chain = Chain { prefixes: Vec::with_capacity(prefixes.len()), fallback: None };
        let mut ended_scopes = Vec::new();
        for prefix in prefixes {
            let vars = self.prefix(prefix, &mut chain);
            let is_new = matches!(prefix.kind, ast::PrefixKind::New(_));
            if !vars.is_empty() {
                ended_scopes.push(EndedScope { vars, term: whole, is_new });
            }
        }
        let last = last.map_or_else(|| nil_after(whole), |last| self.inner(last));
        self.ended_scopes.append(&mut ended_scopes);
        chain.cover(last, whole)
    }

    /// Adds the prefix to `chain`, and returns the indices of the variables that it binds.
    fn prefix(&mut self, prefix: &ast::Prefix, chain: &mut Chain) -> Range<usize> {
        use ast::PrefixKind as Ast;
        let (span, outer) = (prefix.span, self.locals.depth());
        let mut add = |kind| chain.prefixes.push(Prefix { span, kind });
        match &prefix.kind {
            Ast::Send(channel, values) => add(PrefixKind::Send(self.expr(channel), self.exprs(values))),
            Ast::Receive(channel, patterns) => {
                add(PrefixKind::Receive(self.expr(channel), self.patterns(patterns, self.group())))
            }
            Ast::Tau => add(PrefixKind::Tau),
            Ast::After(delay) => add(PrefixKind::After(self.expr(delay))),
            Ast::Effect(call) if self.textbook_input(call) => add(PrefixKind::Tau),
            Ast::Effect(call) => add(PrefixKind::Effect(self.expr(call))),
            Ast::New(binders) => {
                binders.iter().for_each(|it| add(PrefixKind::New(self.bind(it, self.group()))))
            }
            Ast::Let(binding) => {
                let (pattern, value, fallback) = self.binding(binding, Self::term);
                add(PrefixKind::Let(pattern, value));
                chain.fallback = fallback;
            }
            Ast::Guard(condition) => add(PrefixKind::Guard(self.expr(condition))),
        }
        let bound = || self.locals.since(outer).map(|(_, Var(index))| index as usize);
        bound().min().zip(bound().max()).map_or(0..0, |(first, last)| first..last + 1)
    }

    /// Recognises `a(x)` where `a` can be a channel and `x` is unbound: an input, as textbooks write it. Reports an
    /// error, and binds `x` so that its uses cause no more.
    fn textbook_input(&mut self, call: &ast::Expr) -> bool {
        let name_of = |expr: &ast::Expr| match expr.kind {
            ast::ExprKind::Lower(ast::Path { module: None, name }) => Some(name),
            _ => None,
        };
        let ast::ExprKind::Call(callee, args) = &call.kind else { return false };
        // Each search for a similar name leads to an error, so the limit on errors bounds them.
        let Some(subject) = name_of(callee).filter(|_| self.world.errors.count <= MAX_ERRORS) else {
            return false;
        };
        let subject = self.text(subject);
        let can_be_channel = match self.find(subject, Want::Value).map(|binding| binding.symbol) {
            Some(Symbol::Local(_)) => !self.open,
            Some(Symbol::Global(global)) => {
                self.world.program.globals[global.index()].kind == GlobalKind::Channel
            }
            Some(_) => false,
            None => self.open && self.similar(subject, Want::Function).is_none(),
        };
        let is_unbound = |name: &Span| {
            let name = self.text(*name);
            self.find(name, Want::Value).is_none() && self.similar(name, Want::Value).is_none()
        };
        let names = args.iter().map(|arg| name_of(arg).filter(|name| can_be_channel && is_unbound(name)));
        let Some(names) = names.collect::<Option<Vec<_>>>().filter(|names| !names.is_empty()) else {
            return false;
        };
        let (subject, first) = (excerpt(subject), excerpt(self.text(names[0])));
        let inside = excerpt(self.text(callee.span.to(call.span))[callee.span.range().len()..].trim());
        self.world.errors.report(|| {
            Diagnostic::error(names[0], format!("unknown name `{first}`"))
                .here("not defined")
                .label(callee.span, "called as a function")
                .help(format!("an input is written `{subject}?{inside}`"))
        });
        for name in names {
            self.bind(&ast::Binder { name, ty: None }, self.group());
        }
        true
    }
}
