//! Processes.

use pivm_bytecode::{Notation, Span, UnitId};

use super::Lowering;
use crate::core::{Expr, Pattern, PatternKind, Prefix, PrefixKind, Term, TermKind, Var};
use crate::dialect::ast::{self, Name};
use crate::limits::MAX_NESTING;
use crate::suggest::{count, excerpt, nearest};
use crate::{Diagnostic, Severity};

impl<'a> Lowering<'a> {
    pub(super) fn term(&mut self, term: &'a ast::Term<'a>) -> Term {
        let (span, outside) = (term.span, self.scope.depth());
        let mut all = |parts: &'a [ast::Term<'a>]| parts.iter().map(|part| self.term(part)).collect();
        let kind = match &term.kind {
            ast::TermKind::Nil | ast::TermKind::Tuple(_) => TermKind::Nil,
            ast::TermKind::Par(parts) => TermKind::Par(all(parts)),
            ast::TermKind::Sum(parts) => TermKind::Sum(all(parts)),
            ast::TermKind::Seq(parts) => TermKind::Seq(all(parts)),
            ast::TermKind::Prefixed(prefixes, body) => self.prefixed(prefixes, body, span),
            ast::TermKind::If(condition, yes, no) => {
                TermKind::If(self.expr(condition), Box::new(self.term(yes)), Box::new(self.term(no)))
            }
            ast::TermKind::Replicate(body) => TermKind::Replicate(Box::new(self.term(body))),
            ast::TermKind::Call(name, args) => self.call(*name, args),
            ast::TermKind::Wrapped(body, wrappers) => {
                let prefixes: Vec<_> =
                    wrappers.iter().rev().flat_map(|wrapper| self.wrapper(wrapper)).collect();
                if prefixes.is_empty() {
                    return self.term(body);
                }
                TermKind::Prefixed(prefixes, Box::new(self.term(body)))
            }
        };
        self.scope.truncate(outside);
        Term { span, kind }
    }

    fn prefixed(
        &mut self,
        prefixes: &'a [ast::Prefix<'a>],
        body: &'a ast::Term<'a>,
        whole: Span,
    ) -> TermKind {
        let (evals, mut lowered) = (self.evals, Vec::with_capacity(prefixes.len()));
        // Each `eval` ends a run of prefixes, and starts a process beside the rest.
        let mut runs = Vec::new();
        for prefix in prefixes {
            self.prefix(prefix, &mut lowered);
            if let ast::PrefixKind::Eval(term, at) = &prefix.kind {
                let started = self.eval(term, *at);
                runs.push((std::mem::take(&mut lowered), started));
            }
        }
        let last = TermKind::Prefixed(lowered, Box::new(self.term(body)));
        // The error has been reported. Dropping a deeper tree would overflow the stack.
        runs.truncate(MAX_NESTING);
        self.evals = evals;
        runs.into_iter().rfold(last, |rest, (prefixes, started)| {
            let span = Span { start: prefixes.last().map_or(whole.start, |eval| eval.span.end), ..whole };
            let both = TermKind::Par(vec![Term { span, kind: rest }, started]);
            TermKind::Prefixed(prefixes, Box::new(Term { span, kind: both }))
        })
    }

    fn prefix(&mut self, prefix: &'a ast::Prefix<'a>, out: &mut Vec<Prefix>) {
        let span = prefix.span;
        let kind = match &prefix.kind {
            ast::PrefixKind::Send(subject, message) => {
                PrefixKind::Send(self.subject(*subject), self.exprs(message))
            }
            ast::PrefixKind::Receive(subject, names) => {
                let subject = self.subject(*subject);
                let patterns =
                    names.iter().zip(self.bind_all(names)).map(|(name, var)| binding(var, name.span));
                PrefixKind::Receive(subject, patterns.collect())
            }
            ast::PrefixKind::Tau => PrefixKind::Tau,
            ast::PrefixKind::New(names) => {
                let vars = self.bind_all(names).into_iter();
                return out.extend(vars.map(|var| Prefix { span, kind: PrefixKind::New(var) }));
            }
            ast::PrefixKind::Guard(condition) => PrefixKind::Guard(self.expr(condition)),
            ast::PrefixKind::Effect(call) => PrefixKind::Effect(self.expr(call)),
            ast::PrefixKind::Out(fields, at) => self.out(fields, *at, span),
            ast::PrefixKind::Search { removes, fields, at } => {
                return self.search(*removes, fields, *at, span, out);
            }
            ast::PrefixKind::Eval(..) => PrefixKind::Tau,
            ast::PrefixKind::NewLocality(name) => {
                out.push(Prefix { span, kind: PrefixKind::Tau });
                PrefixKind::New(self.bind(*name))
            }
        };
        out.push(Prefix { span, kind });
    }

    fn subject(&mut self, name: Name<'a>) -> Expr {
        if !self.program.notation.is_ccs() {
            return self.name(name);
        }
        self.check_label(name);
        self.label(name.text, name.span)
    }

    /// `tau` in `plr` is surely meant as a silent step, but would be a channel that nobody uses.
    pub(super) fn check_label(&mut self, label: Name) {
        if label.text == "tau" && self.program.notation == Notation::Plr {
            let error = Diagnostic::error(label.span, "there is no `tau` in plr");
            self.error(error.help(
                "a call such as `:Rand(1)` is a silent step; caal has `tau`, and ends a definition in `;`",
            ));
        }
    }

    fn call(&mut self, name: Name<'a>, args: &'a [ast::Expr<'a>]) -> TermKind {
        let mut args = self.exprs(args);
        let Some(&index) = self.units.get(name.text) else {
            let (severity, effect) = match self.program.notation {
                Notation::Pifra => (Severity::Warning, ", so this call is `0`"),
                _ => (Severity::Error, ""),
            };
            self.report(severity, |this| {
                let message = format!("the process `{}` is not defined{effect}", excerpt(name.text));
                let help =
                    nearest(name.text, this.units.keys().copied()).map(|it| format!("did you mean `{it}`?"));
                Diagnostic { help, ..Diagnostic::error(name.span, message) }
            });
            return TermKind::Nil;
        };
        let definition = self.definitions[index];
        if args.len() != definition.params.len() {
            let (takes, given) = (count(definition.params.len(), "argument"), args.len());
            let message = format!("`{}` takes {takes}, but is given {given}", excerpt(name.text));
            self.error(Diagnostic::error(name.span, message).label(definition.name.span, "defined here"));
        }
        args.extend(self.sorts.parameters(index).into_iter().map(|label| self.label(label, name.span)));
        TermKind::Call(UnitId(index as u32), args)
    }

    /// Adds a `let` for `value`, with a variable that the source does not name.
    pub(super) fn let_implicit(&mut self, name: &str, value: Expr, span: Span, out: &mut Vec<Prefix>) -> Var {
        let var = self.implicit(name, span);
        out.push(Prefix { span, kind: PrefixKind::Let(binding(var, span), value) });
        var
    }
}

pub fn binding(var: Var, span: Span) -> Pattern {
    Pattern { span, kind: PatternKind::Bind(var) }
}
