//! Processes.

use pivm_bytecode::Span;
use pivm_bytecode::module::GlobalKind;

use super::Resolver;
use super::names::{EndedScope, Want};
use crate::core::{Expr, ExprKind, Prefix, PrefixKind, Term, TermKind};
use crate::limits::MAX_ERRORS;
use crate::suggest::excerpt;
use crate::syntax::ast;
use crate::{Diagnostic, Symbol};

/// The implicit `0` at the end of `span`.
fn nil_after(span: Span) -> Box<Term> {
    Box::new(Term { span: Span { start: span.end, ..span }, kind: TermKind::Nil })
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
            Ast::Prefixed(prefixes, last) => self.scoped(|this| {
                let mut lowered = Vec::with_capacity(prefixes.len());
                let mut ended_scopes = Vec::new();
                for prefix in prefixes {
                    let first = this.prefix(prefix, &mut lowered);
                    let vars = first..this.world.program.vars.len();
                    let is_new = matches!(prefix.kind, ast::PrefixKind::New(_));
                    if !vars.is_empty() {
                        ended_scopes.push(EndedScope { vars, term: span, is_new });
                    }
                }
                let last = last.as_ref().map_or_else(|| nil_after(span), |last| this.inner(last));
                this.ended_scopes.append(&mut ended_scopes);
                TermKind::Prefixed(lowered, last)
            }),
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
            Ast::Raise(path, fields) => {
                match (self.ctor(*path, Want::Event, fields.len()), self.exprs(fields)) {
                    (Some(event), fields) => {
                        let span = path.span().to(span);
                        TermKind::Raise(Expr { span, kind: ExprKind::Construct(event, fields) })
                    }
                    (None, fields) => TermKind::Run(self.hole(span), fields),
                }
            }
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

    /// Adds the prefix to `out`, and returns the index of the first variable that it binds.
    fn prefix(&mut self, prefix: &ast::Prefix, out: &mut Vec<Prefix>) -> usize {
        use ast::PrefixKind as Ast;
        let span = prefix.span;
        let mut first = None;
        let kind = match &prefix.kind {
            Ast::Send(channel, values) => PrefixKind::Send(self.expr(channel), self.exprs(values)),
            Ast::Receive(channel, patterns) => {
                PrefixKind::Receive(self.expr(channel), self.patterns(patterns, *first.insert(self.group())))
            }
            Ast::Tau => PrefixKind::Tau,
            Ast::After(delay) => PrefixKind::After(self.expr(delay)),
            Ast::Effect(call) if self.textbook_input(call) => PrefixKind::Tau,
            Ast::Effect(call) => PrefixKind::Effect(self.expr(call)),
            Ast::New(binders) => {
                let first = self.group();
                for binder in binders {
                    out.push(Prefix { span, kind: PrefixKind::New(self.bind(binder, self.group())) });
                }
                return first.0 as usize;
            }
            Ast::Let(pattern, value) => {
                let value = self.expr(value);
                PrefixKind::Let(self.pattern(pattern, *first.insert(self.group())), value)
            }
            Ast::Guard(condition) => PrefixKind::Guard(self.expr(condition)),
        };
        out.push(Prefix { span, kind });
        first.unwrap_or(self.group()).0 as usize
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
