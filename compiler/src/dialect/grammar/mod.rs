//! The five grammars, as chumsky parsers over one kind of token, and the rules that they share.
//!
//! A rule that fails records what it expected. The furthest such failure is the error of its
//! item, and parsing resumes at the next item. No rule backtracks over a term, so time is linear.

mod caal;
mod expr;
mod failure;
mod klaim;
mod li;
mod pifra;
mod plr;

use chumsky::error::EmptyErr;
use chumsky::prelude::{IterParser, Parser};
use pivm_bytecode::{Notation, Span};

use super::ast::{Item, Name, Node, Prefix, Term, TermKind};
use super::lexer::{Kind, Token};
use crate::Diagnostic;
use crate::limits::MAX_ERRORS;
use crate::parsing::{
    self, END_OF_FILE, IntoRule, Parsed, chain, descend, joined, node, position, recursive, rule, since,
    skip_to,
};
use failure::{Failure, Wanted};

type Input<'a, 'p> = parsing::Input<'a, 'p, Token<'a>, Failure>;
type Rule<'a, T> = parsing::Rule<'a, Token<'a>, Failure, T>;

struct Grammar<'a> {
    item: Rule<'a, Item<'a>>,
    /// Whether an item seems to start at this index, which is not the first.
    starts_item: fn(&[Token], usize) -> bool,
}

/// The items that could be read, and an error for each of the others.
pub fn parse<'a>(notation: Notation, tokens: &'a [Token<'a>]) -> (Vec<Item<'a>>, Vec<Diagnostic>) {
    let Grammar { item, starts_item } = match notation {
        Notation::Caal => caal::grammar(),
        Notation::Plr => plr::grammar(),
        Notation::Klaim => klaim::grammar(),
        Notation::Pifra => pifra::grammar(),
        Notation::Li => li::grammar(),
        Notation::Pi => unreachable!("Pi has its own front end"),
    };
    let (item, end) = (item.or_not(), tokens.len() - 1);
    parsing::run(0, tokens, Failure::default(), |input| {
        let mut items = Vec::new();
        while position(input) < end && input.state().errors.len() < MAX_ERRORS {
            let start = position(input);
            if let Some(item) = input.parse(&item)? {
                items.push(item);
                continue;
            }
            let failed = input.state().report(notation).max(start + 1);
            let resume = (failed..end).find(|&at| starts_item(tokens, at)).unwrap_or(end);
            skip_to(input, resume);
        }
        Ok(items)
    })
}

fn fail<T>(input: &mut Input, wanted: Wanted) -> Parsed<T> {
    let at = position(input);
    input.state().grammar.want(at, wanted);
    Err(EmptyErr::default())
}

fn fail_too_deep<T>(input: &mut Input) -> Parsed<T> {
    let at = position(input);
    input.state().grammar.too_deep.get_or_insert(at);
    Err(EmptyErr::default())
}

/// A token that `fits`.
fn token<'a>(wanted: Wanted, fits: impl Fn(Token) -> bool + Copy + 'a) -> Rule<'a, Name<'a>> {
    rule(move |input: &mut Input<'a, '_>| match input.peek().filter(|&token| fits(token)) {
        Some(token) => {
            input.skip();
            Ok(Name { text: token.text, span: token.span() })
        }
        None => fail(input, wanted),
    })
}

/// A sign or a keyword.
fn sign<'a>(text: &'static str) -> Rule<'a, Name<'a>> {
    token(Wanted::Sign(text), move |token| token.text == text && token.kind != Kind::Error)
}

fn word<'a>(noun: &'static str, fits: fn(&str) -> bool) -> Rule<'a, Name<'a>> {
    token(Wanted::Noun(noun), move |token| token.kind == Kind::Word && fits(token.text))
}

/// Consumes nothing, and fails unless the file ends here.
fn end<'a>() -> Rule<'a, Name<'a>> {
    token(Wanted::Noun(END_OF_FILE), |token| token.kind == Kind::End).rewind().rule()
}

fn is_upper(word: &str) -> bool {
    word.starts_with(char::is_uppercase)
}

/// Scripts that have no case count as lower.
fn is_lower(word: &str) -> bool {
    word.starts_with(|c: char| c.is_alphabetic() && !c.is_uppercase())
}

/// If `inner` fails on its first token, what is wanted is `noun` rather than each way in which it can start.
fn labelled<'a, T: 'a>(noun: &'static str, inner: Rule<'a, T>) -> Rule<'a, T> {
    rule(move |input: &mut Input<'a, '_>| {
        let at = position(input);
        let known = input.state().grammar.wanted_at(at);
        input.parse(&inner).inspect_err(|_| input.state().grammar.summarise(at, known, Wanted::Noun(noun)))
    })
}

/// Counts `inner` as one level of nesting. Once an item is too deep, no alternative is tried.
fn nested<'a, T: 'a>(inner: Rule<'a, T>) -> Rule<'a, T> {
    rule(move |input: &mut Input<'a, '_>| match input.state().grammar.too_deep {
        None => descend(input, |input| input.parse(&inner)).unwrap_or_else(|| fail_too_deep(input)),
        Some(_) => Err(EmptyErr::default()),
    })
}

fn within<'a, T: 'a>(open: &'static str, inner: Rule<'a, T>, close: &'static str) -> Rule<'a, T> {
    inner.delimited_by(sign(open), sign(close)).rule()
}

/// Any number of items, with commas between.
fn commas<'a, T: 'a>(item: Rule<'a, T>) -> Rule<'a, Vec<T>> {
    item.separated_by(sign(",")).collect().rule()
}

/// `["(" item,* ")"]`
fn arguments<'a, T: 'a>(item: Rule<'a, T>) -> Rule<'a, Vec<T>> {
    within("(", commas(item), ")").or_not().map(Option::unwrap_or_default).rule()
}

/// Terms joined as in CCS, where `a + b | c` is `a + (b | c)`.
fn sum_of_pars<'a>(term: Rule<'a, Term<'a>>) -> Rule<'a, Term<'a>> {
    joined(joined(term, sign("|"), TermKind::Par), sign("+"), TermKind::Sum)
}

/// Terms joined as in the π-calculus, where `a + b | c` is `(a + b) | c`.
fn par_of_sums<'a>(term: Rule<'a, Term<'a>>) -> Rule<'a, Term<'a>> {
    joined(joined(term, sign("+"), TermKind::Sum), sign("|"), TermKind::Par)
}

/// Any number of prefixes, each with whether a term follows it, and then `last` if one does.
fn prefixed<'a>(prefix: Rule<'a, (Prefix<'a>, bool)>, last: Rule<'a, Term<'a>>) -> Rule<'a, Term<'a>> {
    let step = labelled("a process", prefix.map(Ok).or(last.map(Err)).rule());
    nested(rule(move |input: &mut Input<'a, '_>| {
        let (start, mut prefixes) = (position(input), Vec::new());
        let last = loop {
            match input.parse(&step)? {
                Ok((prefix, goes_on)) => {
                    let span = Span { start: prefix.span.end, ..prefix.span };
                    prefixes.push(prefix);
                    if !goes_on {
                        break Node { span, kind: TermKind::Nil };
                    }
                }
                Err(last) if prefixes.is_empty() => return Ok(last),
                Err(last) => break last,
            }
        };
        Ok(Node { span: since(input, start), kind: TermKind::Prefixed(prefixes, Box::new(last)) })
    }))
}

/// A prefix and the `.` that must follow it.
fn dotted<'a>(prefix: Rule<'a, Prefix<'a>>) -> Rule<'a, (Prefix<'a>, bool)> {
    prefix.then_ignore(sign(".")).map(|prefix| (prefix, true)).rule()
}

/// A prefix, and a `.` unless it is the last.
fn perhaps_dotted<'a>(prefix: Rule<'a, Prefix<'a>>) -> Rule<'a, (Prefix<'a>, bool)> {
    prefix.then(sign(".").or_not()).map(|(prefix, dot)| (prefix, dot.is_some())).rule()
}

fn nil<'a>(spelling: &'static str) -> Rule<'a, Term<'a>> {
    sign(spelling).map(|nil| Node { span: nil.span, kind: TermKind::Nil }).rule()
}

/// Whether the tokens from `at` are `Name =` or `Name(a, b) =`, outside a match.
pub fn starts_definition(tokens: &[Token], at: usize) -> bool {
    let rest = match &tokens[at + 1..] {
        [open, rest @ ..] if open.text == "(" => {
            let params = rest.iter().take_while(|token| token.kind == Kind::Word || token.text == ",");
            rest.get(params.count() + 1..).unwrap_or_default()
        }
        rest => rest,
    };
    tokens[at].kind == Kind::Word
        && tokens[..at].last().is_none_or(|before| before.text != "[")
        && rest.first().is_some_and(|next| next.text == "=")
}
