//! The grammar, as chumsky parsers over tokens.
//!
//! A parser may fail only on its first few tokens, before it has reported anything. After that it is
//! committed: anything missing is reported to the [`State`] and becomes a `Missing` node. So nothing is
//! parsed twice, and a half-written definition still has a tree.

mod advice;
mod expr;
mod item;
mod pattern;
mod process;
mod recovery;
mod string;

use chumsky::error::EmptyErr;
use chumsky::prelude::{IterParser, Parser, custom};
use pivm_bytecode::Span;

use super::ast::{Arm, Binder, Expr, Field, File, Node, Path, Pattern, Type};
use super::token::{Kind, Token};
use crate::Diagnostic;
use crate::parsing::{
    self, IntoRule, Parsed, chain, descend, fitted, joined, node, position, recursive, rule, since, skip_to,
};
use advice::Expected;
use recovery::{Recovery, State};

type Input<'a, 'p> = parsing::Input<'a, 'p, Token, Recovery<'a>>;
type Rule<'a, T> = parsing::Rule<'a, Token, Recovery<'a>, T>;

trait Parse<'a, T>: IntoRule<'a, Token, Recovery<'a>, T> {}
impl<'a, T, P: IntoRule<'a, Token, Recovery<'a>, T>> Parse<'a, T> for P {}

/// The rules that need neither expressions nor processes.
#[derive(Clone)]
struct Basics<'a> {
    ty: Rule<'a, Type>,
    binder: Rule<'a, Binder>,
    pattern: Rule<'a, Pattern>,
}

pub(super) fn parse(file: u32, text: &str, tokens: &[Token], term: bool) -> (File, Vec<Diagnostic>) {
    let grammar = item::file(term);
    parsing::run(file, tokens, Recovery::new(text), |input| input.parse(&grammar))
}

fn peek(input: &mut Input) -> Kind {
    input.peek().map_or(Kind::End, |token| token.kind)
}

/// Reports that the next token is not what was expected, and returns the empty span before it.
fn report_expected(input: &mut Input, expected: Expected) -> Span {
    let at = position(input);
    input.state().report_expected(at, expected);
    since(input, at)
}

/// Skips to the next item, because this one is nested too deeply.
fn refuse_nesting(input: &mut Input) -> Span {
    let at = position(input);
    let resume = input.state().refuse_nesting(at);
    skip_to(input, resume);
    since(input, resume)
}

fn token<'a>(kind: Kind) -> impl Parse<'a, Span> + Copy {
    custom(move |input: &mut Input<'a, '_>| match input.next() {
        Some(Token { kind: found, start, end }) if found == kind => {
            Ok(Span { file: input.state().file, start, end })
        }
        _ => Err(EmptyErr::default()),
    })
}

/// Consumes nothing, and fails unless the next token is wanted.
fn ahead<'a>(wanted: impl Fn(Kind) -> bool + Copy + 'a) -> impl Parse<'a, ()> + Copy {
    custom(move |input: &mut Input<'a, '_>| wanted(peek(input)).then_some(()).ok_or(EmptyErr::default()))
}

/// Reports an error, and succeeds without consuming anything.
fn missing<'a>(expected: Expected) -> impl Parse<'a, Span> + Copy {
    custom(move |input: &mut Input<'a, '_>| Ok(report_expected(input, expected)))
}

fn expect<'a>(kind: Kind) -> impl Parse<'a, Span> + Copy {
    token(kind).or(missing(Expected::Token(kind)))
}

/// Counts `inner`, which never fails, as one level of nesting.
fn nested<'a, T: 'a>(inner: Rule<'a, Node<T>>, missing: fn() -> T) -> Rule<'a, Node<T>> {
    rule(move |input| {
        descend(input, |input| input.parse(&inner))
            .unwrap_or_else(|| Ok(Node { span: refuse_nesting(input), kind: missing() }))
    })
}

/// `inner`, which never fails, in brackets. After an error inside, parsing resumes at the closing one.
fn within<'a, T: 'a>(open: Kind, inner: impl Parse<'a, T>, close: Kind) -> Rule<'a, T> {
    rule(move |input: &mut Input<'a, '_>| {
        let opening = position(input);
        if peek(input) != open {
            return Err(EmptyErr::default());
        }
        input.skip();
        let inside = input.parse(&inner)?;
        if peek(input) != close {
            report_expected(input, Expected::Close { opening, close });
            let at = position(input);
            let resume = input.state().find_close(at, close);
            skip_to(input, resume);
        }
        if peek(input) == close {
            input.skip();
            input.state().closed(opening, close);
        }
        Ok(inside)
    })
}

/// Items that never fail, with commas between and perhaps after them, up to a closing bracket or `..`.
fn commas<'a, T: 'a>(item: impl Parse<'a, T>) -> Rule<'a, Vec<T>> {
    use Kind::{DotDot, Greater, RightBrace, RightBracket, RightParen};
    ahead(|next| !matches!(next, RightParen | RightBracket | RightBrace | Greater | DotDot))
        .ignore_then(item)
        .separated_by(token(Kind::Comma))
        .allow_trailing()
        .collect()
        .map(fitted)
        .rule()
}

/// As [`commas`], but at least one.
fn some<'a, T: 'a>(item: Rule<'a, T>) -> Rule<'a, Vec<T>> {
    let rest = token(Kind::Comma).ignore_then(commas(item.clone())).or_not();
    item.then(rest).map(|(first, rest)| [first].into_iter().chain(rest.unwrap_or_default()).collect()).rule()
}

fn parens<'a, T: 'a>(inner: Rule<'a, T>) -> Rule<'a, T> {
    within(Kind::LeftParen, inner, Kind::RightParen)
}

/// `(item,*)`, which must be there.
fn required_parens<'a, T: 'a>(item: Rule<'a, T>) -> Rule<'a, Vec<T>> {
    parens(commas(item)).or(missing(Expected::Token(Kind::LeftParen)).map(|_| Vec::new())).rule()
}

/// `[name sign] value`
fn field<'a, T: 'a>(sign: Kind, value: Rule<'a, T>) -> Rule<'a, Field<T>> {
    let name = token(Kind::Lower).then_ignore(token(sign)).or_not();
    name.then(value).map(|(name, value)| Field { name, value }).rule()
}

/// `["(" field,+ ")"]`
fn fields<'a, T: 'a>(sign: Kind, value: Rule<'a, T>) -> Rule<'a, Vec<Field<T>>> {
    parens(some(field(sign, value))).or_not().map(Option::unwrap_or_default).rule()
}

/// `"[" item,* [".." item] "]"`
fn list<'a, T: 'a>(item: Rule<'a, T>) -> Rule<'a, (Vec<T>, Option<Box<T>>)> {
    let rest = token(Kind::DotDot).ignore_then(item.clone()).then_ignore(token(Kind::Comma).or_not());
    within(Kind::LeftBracket, commas(item).then(rest.map(Box::new).or_not()), Kind::RightBracket)
}

/// `"{" (pattern ["if" guard] "=>" body),+ "}"`, which must be there.
fn arms<'a, T: 'a>(
    pattern: Rule<'a, Pattern>,
    guard: Option<Rule<'a, Expr>>,
    body: Rule<'a, T>,
) -> Rule<'a, Vec<Arm<T>>> {
    let head = match guard {
        Some(guard) => pattern.then(token(Kind::If).ignore_then(guard).or_not()).rule(),
        None => pattern.map(|pattern| (pattern, None)).rule(),
    };
    let arm = head.then_ignore(expect(Kind::FatArrow)).then(body);
    let arm = arm.map(|((pattern, guard), body)| Arm { pattern, guard, body }).rule();
    within(Kind::LeftBrace, some(arm), Kind::RightBrace)
        .or(missing(Expected::Token(Kind::LeftBrace)).map(|_| Vec::new()))
        .rule()
}

/// A name of the given case, perhaps from a module.
fn path<'a>(case: Kind) -> Rule<'a, Path> {
    let module = token(Kind::Lower).then_ignore(token(Kind::ColonColon));
    // `list::` with no name yet counts as lower case.
    let unfinished = ahead(move |next| case == Kind::Lower && next != Kind::Upper);
    let member = token(case).or(unfinished.ignore_then(missing(Expected::Token(case))));
    let bare = token(case).then_ignore(ahead(move |next| case == Kind::Upper || next != Kind::ColonColon));
    (bare.map(|name| Path { module: None, name }))
        .or(module.then(member).map(|(module, name)| Path { module: Some(module), name }))
        .rule()
}
