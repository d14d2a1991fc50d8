//! The messages of type errors. Each type records the span that determined it, so an error can point at both of the
//! places that disagree.

use pivm_bytecode::Span;
use pivm_bytecode::lines::ends_line;

use super::table::UnifyError;
use super::{Checker, Class, Head, Ty, TyKind, Types};
use crate::Diagnostic;
use crate::core::Program;
use crate::suggest::{count, excerpt};

impl Checker<'_> {
    /// The text at `span` has the type `found`.
    pub(super) fn mismatch(&mut self, span: Span, expected: Ty, found: Ty, cause: UnifyError) {
        let explainer = Explainer { program: self.program, types: self.types };
        self.errors.report(|| explainer.mismatch(span, expected, found, cause));
    }

    /// `subject`, of type `ty`, cannot be called, run or used as a channel as `needed` describes.
    pub(super) fn misuse(&mut self, subject: Span, ty: Ty, needed: Ty) {
        let explainer = Explainer { program: self.program, types: self.types };
        self.errors.report(|| explainer.misuse(subject, ty, needed));
    }
}

struct Explainer<'a> {
    program: &'a Program,
    types: &'a Types,
}

impl Explainer<'_> {
    fn show<const N: usize>(&self, types: [Ty; N]) -> [String; N] {
        self.types.show(&self.program.files, types)
    }

    /// Adds a label at the origin of `ty`, unless the error points there already.
    fn because(&self, error: Diagnostic, ty: Ty, words: String) -> Diagnostic {
        let origin = self.types.table.origin(ty);
        let overlaps =
            |span: Span| span.file == origin.file && span.start < origin.end && origin.start < span.end;
        match origin == Span::NOWHERE || error.labels.iter().any(|label| overlaps(label.span)) {
            true => error,
            false => error.label(origin, words),
        }
    }

    /// The numbers of values of two channel types.
    fn arities(&self, a: Ty, b: Ty) -> Option<[String; 2]> {
        match [a, b].map(|ty| self.types.table.kind(ty)) {
            [TyKind::Con(Head::Chan, a), TyKind::Con(Head::Chan, b)] => {
                Some([a, b].map(|it| count(it.len(), "value")))
            }
            _ => None,
        }
    }

    fn mismatch(&self, span: Span, expected: Ty, found: Ty, cause: UnifyError) -> Diagnostic {
        let UnifyError::Differ { expected: want, found: have } = cause else {
            let [expected, found] = self.show([expected, found]);
            return Diagnostic::error(span, "this would need a type that contains itself")
                .here(format!("expected {expected}, found {found}"))
                .help("only a channel can carry its own type; for other recursive data, declare a `type`");
        };
        let [expected_text, found_text, want_text, have_text] = self.show([expected, found, want, have]);
        if let Some([want_count, have_count]) = self.arities(want, have) {
            let error =
                Diagnostic::error(span, format!("a channel is used with {have_count} and with {want_count}"))
                    .here(format!("expected {expected_text}, found {found_text}"))
                    .help(SAME_ARITY);
            let error = self.because(error, have, format!("{have_count} here"));
            return self.because(error, want, format!("{want_count} here"));
        }
        let mut error = Diagnostic::error(span, format!("expected {expected_text}, found {found_text}"))
            .here(format!("this is {found_text}"));
        error.help = self.help(want, have);
        if want_text == have_text {
            error = error.note(format!("these are two types that are both written {want_text}"));
        }
        let error = self.because(error, want, format!("{want_text} is expected because of this"));
        self.because(error, have, format!("{have_text} comes from here"))
    }

    fn misuse(&self, subject: Span, ty: Ty, needed: Ty) -> Diagnostic {
        let usage = self.types.table.origin(needed);
        if let Some([before, now]) = self.arities(ty, needed) {
            let message =
                format!("{} is used with {now} and with {before}", self.quote(subject, "a channel"));
            let error = Diagnostic::error(usage, message).here(format!("{now} here")).help(SAME_ARITY);
            return error.label(self.types.table.origin(ty), format!("{before} here"));
        }
        let (name, [text]) = (self.quote(subject, "this"), self.show([ty]));
        let message = match [ty, needed].map(|ty| self.types.table.kind(ty)) {
            [TyKind::Con(head, takes), TyKind::Con(other, given)] if head == other => {
                let result = usize::from(head == Head::Function);
                let [takes, given] = [takes, given].map(|args| count(args.len() - result, "argument"));
                format!("{name} takes {takes}, but is given {given}")
            }
            [_, TyKind::Con(Head::Chan, _)] => format!("{name} is not a channel"),
            [_, TyKind::Con(Head::Proc, _)] => format!("{name} is not a process"),
            _ => format!("{name} is not a function"),
        };
        let mut error = Diagnostic::error(subject, message).here(format!("this is {text}"));
        error.help = self.help(needed, ty);
        self.because(error, ty, "because of this".into())
    }

    /// The text at `span` if it is short, or else `otherwise`.
    fn quote(&self, span: Span, otherwise: &str) -> String {
        let text = self.program.text(span);
        text.filter(|text| excerpt(text) == *text && !text.contains(ends_line))
            .map_or(otherwise.into(), |text| format!("`{text}`"))
    }

    fn help(&self, expected: Ty, found: Ty) -> Option<String> {
        use TyKind::{Con, Var};
        let kinds = [expected, found].map(|ty| self.types.table.kind(ty));
        let either = |[a, b]: [TyKind; 2]| match (a, b) {
            (Con(Head::Int, _), Con(Head::Float, _)) => {
                Some("`Int` and `Float` do not mix: `1` is one, `1.0` the other")
            }
            (Con(Head::Function, _), Con(Head::Chan, _) | Var(Class::Channel)) => {
                Some("`a(x)` calls a function; on a channel, an input is `a?(x)` and an output `a!(x)`")
            }
            (Con(Head::Function, _), Con(Head::Proc, _)) => Some(
                "a function is called as `f(x)`; a process starts as `P(x)`, or from a variable as `run p(x)`",
            ),
            (Var(Class::Rigid(_)), _) => {
                Some("a type variable that is written stands for every type, so nothing can be assumed of it")
            }
            _ => None,
        };
        let help = match kinds {
            [Var(Class::Number), Con(Head::String | Head::List, _)] => {
                Some("strings and lists are joined with `++`")
            }
            [Con(Head::String, _), Con(Head::Int | Head::Float | Head::Bool, _)] => {
                Some("`show(x)` or `\"{x}\"` makes a string of any value")
            }
            [a, b] => either([a, b]).or_else(|| either([b, a])),
        };
        help.map(String::from)
    }
}

const SAME_ARITY: &str = "every input and output on one channel has the same number of values";
