//! What the chumsky grammars of Pi and of the other notations share: rules, spans, the limit on nesting, and the
//! wording of errors.
//!
//! A parser reads tokens of type `T`. Its failure carries no data: the grammar records errors in the [`State`], by
//! its own strategy `G`. Chumsky's `Rich` errors would allocate for every alternative that is tried.

use std::ops::Range;
use std::rc::Rc;

use chumsky::error::EmptyErr;
use chumsky::extension::v1::{Ext, ExtParser};
use chumsky::input::InputRef;
use chumsky::inspector::SimpleState;
use chumsky::prelude::{Parser, custom, extra};
use pivm_bytecode::Span;

use crate::Diagnostic;
use crate::limits::MAX_NESTING;

#[derive(Debug)]
pub struct Node<Kind> {
    pub span: Span,
    pub kind: Kind,
}

/// The last token of every file is an empty one, which marks its end.
pub trait Token: Copy {
    fn bytes(self) -> Range<u32>;
}

pub struct State<'a, T, G> {
    pub file: u32,
    pub tokens: &'a [T],
    pub errors: Vec<Diagnostic>,
    pub grammar: G,
    depth: usize,
    /// The depth of the deepest node in the current [`chain`].
    deepest: usize,
}

impl<T: Token, G> State<'_, T, G> {
    /// The text of these tokens. An empty range gives the empty span just after the previous token.
    pub fn span(&self, tokens: Range<usize>) -> Span {
        let end = tokens.end.checked_sub(1).map_or(0, |last| self.tokens[last].bytes().end);
        let start = if tokens.is_empty() { end } else { self.tokens[tokens.start].bytes().start };
        Span { file: self.file, start, end }
    }

    /// Adds a link to the current [`chain`], and says whether that stays within the limit on nesting.
    pub fn link(&mut self) -> bool {
        self.deepest += 1;
        self.deepest <= MAX_NESTING
    }
}

pub const END_OF_FILE: &str = "the end of the file";

pub fn unexpected(place: Span, expected: &str, found: &str) -> Diagnostic {
    Diagnostic::error(place, format!("expected {expected}, found {found}"))
}

pub fn too_deep(place: Span) -> Diagnostic {
    Diagnostic::error(place, format!("this is nested more deeply than the limit of {MAX_NESTING} levels"))
        .note("each bracket, branch and operator is a level; prefixes, `|` and `+` on processes are not")
        .help("move a part of it into a definition of its own")
}

type Extra<'a, T, G> = extra::Full<EmptyErr, SimpleState<State<'a, T, G>>, ()>;
pub type Input<'a, 'p, T, G> = InputRef<'a, 'p, &'a [T], Extra<'a, T, G>>;
pub type Parsed<O> = Result<O, EmptyErr>;

/// A parser whose type is erased, which keeps the types of combinators small.
///
/// Chumsky's `boxed` does that too, but compiles each parser again for each entry of its vtable.
pub type Rule<'a, T, G, O> = Ext<Erased<'a, T, G, O>>;

type ParseFn<'a, T, G, O> = dyn Fn(&mut Input<'a, '_, T, G>) -> Parsed<O> + 'a;

pub struct Erased<'a, T: Token + 'a, G: 'a, O>(Rc<ParseFn<'a, T, G, O>>);

impl<T: Token, G, O> Clone for Erased<'_, T, G, O> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<'a, T: Token, G, O> ExtParser<'a, &'a [T], O, Extra<'a, T, G>> for Erased<'a, T, G, O> {
    fn parse(&self, input: &mut Input<'a, '_, T, G>) -> Parsed<O> {
        self.0(input)
    }
}

/// A rule that is written as a function.
pub fn rule<'a, T: Token, G, O>(
    parse: impl Fn(&mut Input<'a, '_, T, G>) -> Parsed<O> + 'a,
) -> Rule<'a, T, G, O> {
    Ext(Erased(Rc::new(parse)))
}

pub trait IntoRule<'a, T: Token + 'a, G: 'a, O>:
    Parser<'a, &'a [T], O, Extra<'a, T, G>> + Clone + 'a
{
    fn rule(self) -> Rule<'a, T, G, O> {
        rule(move |input| input.parse(&self))
    }
}

impl<'a, T: Token + 'a, G: 'a, O, P> IntoRule<'a, T, G, O> for P where
    P: Parser<'a, &'a [T], O, Extra<'a, T, G>> + Clone + 'a
{
}

/// A rule that may refer to itself.
pub fn recursive<'a, T: Token, G, O: 'a>(
    define: impl FnOnce(Rule<'a, T, G, O>) -> Rule<'a, T, G, O>,
) -> Rule<'a, T, G, O> {
    chumsky::prelude::recursive(|this| define(this.rule())).rule()
}

/// Runs `parse`, which must not fail, and must stop at the last token.
pub fn run<'a, T: Token, G, O>(
    file: u32,
    tokens: &'a [T],
    grammar: G,
    parse: impl Fn(&mut Input<'a, '_, T, G>) -> Parsed<O>,
) -> (O, Vec<Diagnostic>) {
    let mut state = SimpleState(State { file, tokens, errors: Vec::new(), grammar, depth: 0, deepest: 0 });
    let whole = custom(|input| parse(input).inspect(|_| skip_to(input, tokens.len())));
    let tree = whole.parse_with_state(tokens, &mut state).into_output();
    (tree.expect("a file never fails as a whole"), state.0.errors)
}

/// The index of the next token.
pub fn position<T: Token, G>(input: &mut Input<T, G>) -> usize {
    *input.cursor().inner()
}

pub fn skip_to<T: Token, G>(input: &mut Input<T, G>, index: usize) {
    for _ in position(input)..index {
        input.skip();
    }
}

/// The span of the tokens from index `start` up to the next.
pub fn since<T: Token, G>(input: &mut Input<T, G>, start: usize) -> Span {
    let end = position(input);
    input.state().span(start..end)
}

pub fn node<'a, T: Token, G, O>(kind: impl IntoRule<'a, T, G, O>) -> Rule<'a, T, G, Node<O>> {
    rule(move |input| {
        let start = position(input);
        let kind = input.parse(&kind)?;
        Ok(Node { span: since(input, start), kind })
    })
}

/// `part (operator part)*`, as one flat node if there are several parts.
pub fn joined<'a, T: Token, G, O: 'a, Sign>(
    part: Rule<'a, T, G, Node<O>>,
    operator: impl IntoRule<'a, T, G, Sign>,
    kind: fn(Vec<Node<O>>) -> O,
) -> Rule<'a, T, G, Node<O>> {
    let operator = operator.or_not();
    rule(move |input| {
        let start = position(input);
        let first = input.parse(&part)?;
        if input.parse(&operator)?.is_none() {
            return Ok(first);
        }
        let mut parts = vec![first, input.parse(&part)?];
        while input.parse(&operator)?.is_some() {
            parts.push(input.parse(&part)?);
        }
        Ok(Node { span: since(input, start), kind: kind(fitted(parts)) })
    })
}

/// Most lists hold an item or two, so the spare capacity of a `Vec` would double the size of a tree.
pub fn fitted<O>(mut items: Vec<O>) -> Vec<O> {
    items.shrink_to_fit();
    items
}

/// Runs `parse` one level deeper, or returns `None` if that is past the limit on nesting.
pub fn descend<'a, 'p, T: Token, G, O>(
    input: &mut Input<'a, 'p, T, G>,
    parse: impl FnOnce(&mut Input<'a, 'p, T, G>) -> O,
) -> Option<O> {
    let state = input.state();
    state.depth += 1;
    state.deepest = state.deepest.max(state.depth);
    let result = (state.depth <= MAX_NESTING).then(|| parse(input));
    input.state().depth -= 1;
    result
}

/// Runs `parse` on a left-associative chain such as `a + b + c` or `f(x)(y)`, in which each [`State::link`] pushes
/// all that came before it one level down. Chumsky's Pratt parser has no hook with which to count that depth.
pub fn chain<'a, 'p, T: Token, G, O>(
    input: &mut Input<'a, 'p, T, G>,
    parse: impl FnOnce(&mut Input<'a, 'p, T, G>) -> O,
) -> O {
    let state = &mut input.state().0;
    let outer = std::mem::replace(&mut state.deepest, state.depth);
    let result = parse(input);
    let state = input.state();
    state.deepest = state.deepest.max(outer);
    result
}
