//! Processes.

use chumsky::prelude::{Parser, choice};

use super::expr::{AfterCall, binding, pipeline, postfixed};
use super::pattern::{alternatives, binders, constructed, written};
use super::*;
use crate::syntax::ast::{Binding, ExprKind, Prefix, PrefixKind, Term, TermKind};

pub(super) fn process<'a>(expr: Rule<'a, Expr>, basics: &Basics<'a>) -> Rule<'a, Term> {
    recursive(|process| {
        let prefix = prefix(process.clone(), expr.clone(), basics);
        let term = recursive(|term| {
            let last = unprefixed(term.clone(), process, expr, basics.pattern.clone());
            nested(prefixed(prefix, term, last), || TermKind::Missing)
        });
        let sum = joined(term, token(Kind::Plus), TermKind::Sum);
        joined(joined(sum, token(Kind::Bar), TermKind::Par), token(Kind::Semicolon), TermKind::Seq)
    })
}

/// Any number of prefixes, then `last` unless an action has no `.` after it. What follows a `let` with an `else`
/// is a branch, and so a `term` one level deeper.
fn prefixed<'a>(prefix: Rule<'a, Prefix>, term: Rule<'a, Term>, last: Rule<'a, Term>) -> Rule<'a, Term> {
    let prefix = prefix.or_not();
    rule(move |input: &mut Input<'a, '_>| {
        let start = position(input);
        let mut prefixes = Vec::new();
        let last = loop {
            let Some(prefix) = input.parse(&prefix)? else { break Some(input.parse(&last)?) };
            let action =
                !matches!(prefix.kind, PrefixKind::New(_) | PrefixKind::Let(..) | PrefixKind::Guard(_));
            let branches =
                matches!(&prefix.kind, PrefixKind::Let(it) if matches!(**it, Binding::Value(.., Some(_))));
            prefixes.push(prefix);
            match peek(input) {
                Kind::Dot if action => input.skip(),
                _ if action => break None,
                _ if branches => break Some(input.parse(&term)?),
                _ => {}
            }
        };
        Ok(match last {
            Some(last) if prefixes.is_empty() => last,
            _ => Node {
                span: since(input, start),
                kind: TermKind::Prefixed(fitted(prefixes), last.map(Box::new)),
            },
        })
    })
}

fn prefix<'a>(process: Rule<'a, Term>, expr: Rule<'a, Expr>, basics: &Basics<'a>) -> Rule<'a, Prefix> {
    let named = |dot| postfixed(node(path(Kind::Lower).map(ExprKind::Lower)), expr.clone(), dot);
    let subject = named(AfterCall::Step);
    let no_stage = missing(Expected::Token(Kind::Lower)).map(|span| Node { span, kind: ExprKind::Missing });
    let stage = named(AfterCall::Stage).or(no_stage).rule();
    let output = token(Kind::Bang).ignore_then(required_parens(expr.clone()));
    let input = token(Kind::Question).ignore_then(required_parens(basics.pattern.clone()));
    let action = custom(move |tokens: &mut Input<'a, '_>| {
        let start = position(tokens);
        let part = |input: &mut Input<'a, '_>| {
            if position(input) == start { input.parse(&subject) } else { input.parse(&stage) }
        };
        let subject = Box::new(pipeline(tokens, part)?);
        Ok(match peek(tokens) {
            _ if matches!(subject.kind, ExprKind::Pipeline(..)) => PrefixKind::Effect(subject),
            Kind::Bang => PrefixKind::Send(subject, tokens.parse(&output)?),
            Kind::Question => PrefixKind::Receive(subject, tokens.parse(&input)?),
            _ => {
                if !matches!(subject.kind, ExprKind::Call(..)) {
                    report_expected(tokens, Expected::Action);
                }
                PrefixKind::Effect(subject)
            }
        })
    });
    let no_delay =
        missing(Expected::Token(Kind::LeftParen)).map(|span| Node { span, kind: ExprKind::Missing });
    let delay = parens(expr.clone().then_ignore(token(Kind::Comma).or_not()).rule()).or(no_delay);
    node(choice([
        action.rule(),
        token(Kind::Tau).map(|_| PrefixKind::Tau).rule(),
        token(Kind::After).ignore_then(delay).map(Box::new).map(PrefixKind::After).rule(),
        binders(basics.binder.clone())
            .delimited_by(token(Kind::New), expect(Kind::In))
            .map(PrefixKind::New)
            .rule(),
        binding(basics, expr.clone(), process).map(PrefixKind::Let).rule(),
        within(Kind::LeftBracket, expr, Kind::RightBracket).map(Box::new).map(PrefixKind::Guard).rule(),
    ]))
}

fn unprefixed<'a>(
    term: Rule<'a, Term>,
    process: Rule<'a, Term>,
    expr: Rule<'a, Expr>,
    pattern: Rule<'a, Pattern>,
) -> Rule<'a, Term> {
    let (term, value) = (term.map(Box::new), expr.clone().map(Box::new));
    let condition = token(Kind::If).ignore_then(value.clone()).then_ignore(expect(Kind::Then));
    let otherwise = token(Kind::Else).ignore_then(term.clone()).or_not();
    let event =
        path(Kind::Upper).or(missing(Expected::Token(Kind::Upper)).map(|name| Path { module: None, name }));
    let caught = alternatives(node(constructed(event.clone().rule(), pattern.clone())));
    let catch = expect(Kind::Catch).ignore_then(node(arms(caught, None, process.clone())));
    node(choice([
        (path(Kind::Upper).then(parens(commas(expr.clone())).or_not()))
            .map(|(path, args)| TermKind::Call(path, args))
            .rule(),
        parens(process.clone()).map(Box::new).map(TermKind::Parens).rule(),
        written(Kind::Int).filter(|&text| text == "0").map(|_| TermKind::Nil).rule(),
        (condition.then(term.clone()).then(otherwise))
            .map(|((condition, yes), no)| TermKind::If(condition, yes, no))
            .rule(),
        (token(Kind::Match).ignore_then(value).then(arms(pattern, Some(expr.clone()), process.clone())))
            .map(|(value, arms)| TermKind::Match(value, arms))
            .rule(),
        token(Kind::Star).ignore_then(term.clone()).map(TermKind::Replicate).rule(),
        token(Kind::Daemon).ignore_then(term).map(TermKind::Daemon).rule(),
        token(Kind::Run).ignore_then(run(expr.clone())).rule(),
        (token(Kind::Raise).ignore_then(event).then(fields(Kind::Equal, expr)))
            .map(|(path, fields)| TermKind::Raise(path, fields))
            .rule(),
        (token(Kind::Try).ignore_then(process).then(catch))
            .map(|(body, arms)| TermKind::Try(Box::new(body), arms))
            .rule(),
        missing(Expected::Process).map(|_| TermKind::Missing).rule(),
    ]))
}

/// The call after `run`.
fn run<'a>(expr: Rule<'a, Expr>) -> impl Parse<'a, TermKind> {
    let callee = choice((
        path(Kind::Lower).map(ExprKind::Lower),
        path(Kind::Upper).map(ExprKind::Upper),
        missing(Expected::Token(Kind::Lower)).map(|_| ExprKind::Missing),
    ));
    let call = postfixed(node(callee), expr, AfterCall::Field);
    custom(move |input: &mut Input<'a, '_>| {
        Ok(match input.parse(&call)? {
            Node { kind: ExprKind::Call(callee, args), .. } => TermKind::Run(callee, args),
            callee => {
                report_expected(input, Expected::Token(Kind::LeftParen));
                TermKind::Run(Box::new(callee), Vec::new())
            }
        })
    })
}
