//! The five grammars, as chumsky parsers over one kind of token, and the rules that they share.
//!
//! A rule that fails says in the [`State`] what it wanted. The furthest such failure is the error of its
//! item, and parsing resumes at the next item. No rule backtracks over a term, so time is linear.

mod caal;
mod expr;
mod klaim;
mod li;
mod pifra;
mod plr;
mod state;

use chumsky::error::EmptyErr;
use chumsky::input::InputRef;
use chumsky::inspector::SimpleState;
use chumsky::prelude::{Boxed, IterParser, Parser, custom, extra};
use pivm_bytecode::{Notation, Span};

use super::ast::{Item, Name, Node, Prefix, Term, TermKind};
use super::lexer::{Kind, Token};
use crate::Diagnostic;
use crate::limits::MAX_ERRORS;
use state::{State, Wanted};

type Extra<'a> = extra::Full<EmptyErr, SimpleState<State<'a>>, ()>;
type Input<'a, 'p> = InputRef<'a, 'p, &'a [Token<'a>], Extra<'a>>;

/// A boxed parser. Boxing every rule keeps the build quick.
type Rule<'a, T> = Boxed<'a, 'a, &'a [Token<'a>], T, Extra<'a>>;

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
    let file = custom(move |input: &mut Input<'a, '_>| {
        let mut items = Vec::new();
        while position(input) < end && input.state().errors.len() < MAX_ERRORS {
            let start = position(input);
            if let Some(item) = input.parse(&item)? {
                items.push(item);
                continue;
            }
            let failed = input.state().report(notation).max(start + 1);
            let resume = (failed..end).find(|&at| starts_item(tokens, at)).unwrap_or(end);
            (start..resume).for_each(|_| input.skip());
        }
        (position(input)..=end).for_each(|_| input.skip());
        Ok(items)
    });
    let mut state = SimpleState(State::new(tokens));
    let items = file.parse_with_state(tokens, &mut state).into_output();
    (items.expect("a file never fails as a whole"), state.0.errors)
}

fn position(input: &mut Input) -> usize {
    *input.cursor().inner()
}

fn fail<T>(input: &mut Input, wanted: Wanted) -> Result<T, EmptyErr> {
    let at = position(input);
    input.state().want(at, wanted);
    Err(EmptyErr::default())
}

/// A token that `fits`.
fn token<'a>(wanted: Wanted, fits: impl Fn(Token) -> bool + Copy + 'a) -> Rule<'a, Name<'a>> {
    custom(move |input: &mut Input<'a, '_>| match input.peek().filter(|&token| fits(token)) {
        Some(token) => {
            input.skip();
            Ok(Name { text: token.text, span: token.span() })
        }
        None => fail(input, wanted),
    })
    .boxed()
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
    token(Wanted::Noun("the end of the file"), |token| token.kind == Kind::End).rewind().boxed()
}

fn is_upper(word: &str) -> bool {
    word.starts_with(char::is_uppercase)
}

/// Scripts that have no case count as lower.
fn is_lower(word: &str) -> bool {
    word.starts_with(|c: char| c.is_alphabetic() && !c.is_uppercase())
}

/// If `inner` fails on its first token, what is wanted is `noun` rather than each way in which it can start.
fn called<'a, T: 'a>(noun: &'static str, inner: Rule<'a, T>) -> Rule<'a, T> {
    custom(move |input: &mut Input<'a, '_>| {
        let at = position(input);
        let known = input.state().wanted_at(at);
        input.parse(&inner).inspect_err(|_| input.state().summarise(at, known, Wanted::Noun(noun)))
    })
    .boxed()
}

/// Counts `inner` as one level of nesting.
fn nested<'a, T: 'a>(inner: Rule<'a, T>) -> Rule<'a, T> {
    custom(move |input: &mut Input<'a, '_>| {
        let at = position(input);
        let result =
            if input.state().descend(at, 1) { input.parse(&inner) } else { Err(EmptyErr::default()) };
        input.state().ascend(1);
        result
    })
    .boxed()
}

fn node<'a, T: 'a>(kind: Rule<'a, T>) -> Rule<'a, Node<T>> {
    custom(move |input: &mut Input<'a, '_>| {
        let start = position(input);
        let kind = input.parse(&kind)?;
        Ok(Node { span: since(input, start), kind })
    })
    .boxed()
}

/// The span of the tokens from index `start` up to the next.
fn since(input: &mut Input, start: usize) -> Span {
    let end = position(input);
    input.state().span(start..end)
}

fn within<'a, T: 'a>(open: &'static str, inner: Rule<'a, T>, close: &'static str) -> Rule<'a, T> {
    inner.delimited_by(sign(open), sign(close)).boxed()
}

/// Any number of items, with commas between.
fn commas<'a, T: 'a>(item: Rule<'a, T>) -> Rule<'a, Vec<T>> {
    item.separated_by(sign(",")).collect().boxed()
}

/// `["(" item,* ")"]`
fn arguments<'a, T: 'a>(item: Rule<'a, T>) -> Rule<'a, Vec<T>> {
    within("(", commas(item), ")").or_not().map(Option::unwrap_or_default).boxed()
}

/// `part (operator part)*`
fn joined<'a>(
    part: Rule<'a, Term<'a>>,
    operator: &'static str,
    kind: fn(Vec<Term<'a>>) -> TermKind<'a>,
) -> Rule<'a, Term<'a>> {
    let operator = sign(operator).or_not();
    custom(move |input: &mut Input<'a, '_>| {
        let start = position(input);
        let mut parts = vec![input.parse(&part)?];
        while input.parse(&operator)?.is_some() {
            parts.push(input.parse(&part)?);
        }
        Ok(if parts.len() == 1 {
            parts.remove(0)
        } else {
            Node { span: since(input, start), kind: kind(parts) }
        })
    })
    .boxed()
}

/// Terms joined as in CCS, where `a + b | c` is `a + (b | c)`.
fn sum_of_pars<'a>(term: Rule<'a, Term<'a>>) -> Rule<'a, Term<'a>> {
    joined(joined(term, "|", TermKind::Par), "+", TermKind::Sum)
}

/// Terms joined as in the π-calculus, where `a + b | c` is `(a + b) | c`.
fn par_of_sums<'a>(term: Rule<'a, Term<'a>>) -> Rule<'a, Term<'a>> {
    joined(joined(term, "+", TermKind::Sum), "|", TermKind::Par)
}

/// Any number of prefixes, each with whether a term follows it, and then `last` if one does.
fn prefixed<'a>(prefix: Rule<'a, (Prefix<'a>, bool)>, last: Rule<'a, Term<'a>>) -> Rule<'a, Term<'a>> {
    let step = called("a process", prefix.map(Ok).or(last.map(Err)).boxed());
    nested(
        custom(move |input: &mut Input<'a, '_>| {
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
        })
        .boxed(),
    )
}

/// A prefix and the `.` that must follow it.
fn dotted<'a>(prefix: Rule<'a, Prefix<'a>>) -> Rule<'a, (Prefix<'a>, bool)> {
    prefix.then_ignore(sign(".")).map(|prefix| (prefix, true)).boxed()
}

/// A prefix, and a `.` unless it is the last.
fn perhaps_dotted<'a>(prefix: Rule<'a, Prefix<'a>>) -> Rule<'a, (Prefix<'a>, bool)> {
    prefix.then(sign(".").or_not()).map(|(prefix, dot)| (prefix, dot.is_some())).boxed()
}

fn nil<'a>(spelling: &'static str) -> Rule<'a, Term<'a>> {
    sign(spelling).map(|nil| Node { span: nil.span, kind: TermKind::Nil }).boxed()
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
