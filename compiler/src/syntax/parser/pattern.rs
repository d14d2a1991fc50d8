//! Types, binders, literals and patterns.

use chumsky::prelude::{IterParser, Parser, choice};

use super::string::plain_string;
use super::*;
use crate::syntax::ast::{Literal, PatternKind, TypeKind};
use crate::syntax::lexer::{float, integer};

pub(super) fn basics<'a>() -> Basics<'a> {
    let ty = ty();
    let binder = binder(ty.clone());
    Basics { ty, pattern: pattern(binder.clone()), binder }
}

fn ty<'a>() -> Rule<'a, Type> {
    recursive(|ty| {
        let arguments = within(Kind::Less, commas(ty.clone()), Kind::Greater);
        let function = token(Kind::Fn)
            .ignore_then(parens(commas(ty.clone())))
            .then_ignore(expect(Kind::Arrow))
            .then(ty.clone());
        let kind = choice((
            path(Kind::Upper).then(arguments.or_not()).map(|(path, args)| TypeKind::Named(path, args)),
            token(Kind::Lower).map(|_| TypeKind::Variable),
            parens(commas(ty)).map(TypeKind::Tuple),
            function.map(|(params, result)| TypeKind::Function(params, Box::new(result))),
            missing(Expected::Type).map(|_| TypeKind::Missing),
        ));
        nested(node(kind), || TypeKind::Missing)
    })
}

fn binder<'a>(ty: Rule<'a, Type>) -> Rule<'a, Binder> {
    expect(Kind::Lower)
        .then(token(Kind::Colon).ignore_then(ty).map(Box::new).or_not())
        .map(|(name, ty)| Binder { name, ty })
        .rule()
}

/// `binder,+` outside brackets, where no comma may trail.
pub(super) fn binders<'a>(binder: Rule<'a, Binder>) -> Rule<'a, Vec<Binder>> {
    binder.separated_by(token(Kind::Comma)).collect().rule()
}

/// A token of this kind, as its text.
pub(super) fn written<'a>(kind: Kind) -> impl Parse<'a, &'a str> {
    token(kind).map_with(|span: Span, extra| &extra.state().grammar.text[span.range()])
}

fn number<'a>() -> Rule<'a, Literal> {
    (written(Kind::Int).map(|text| Literal::Int(integer(text).unwrap_or_default())))
        .or(written(Kind::Float).map(|text| Literal::Float(float(text).unwrap_or_default())))
        .rule()
}

pub(super) fn literal<'a>() -> Rule<'a, Literal> {
    choice((
        number(),
        plain_string().map(Literal::String),
        token(Kind::True).map(|_| Literal::Bool(true)),
        token(Kind::False).map(|_| Literal::Bool(false)),
    ))
    .rule()
}

fn pattern<'a>(binder: Rule<'a, Binder>) -> Rule<'a, Pattern> {
    recursive(|pattern| {
        let negative = number().or(missing(Expected::Token(Kind::Int)).map(|_| Literal::Int(0)));
        let kind = choice((
            constructed(path(Kind::Upper), pattern.clone()),
            ahead(|next| next == Kind::Lower).ignore_then(binder).map(PatternKind::Bind),
            literal().map(PatternKind::Literal),
            token(Kind::Minus).ignore_then(negative).map(PatternKind::Negative),
            parens(commas(pattern.clone())).map(PatternKind::Tuple),
            list(pattern).map(|(items, rest)| PatternKind::List(items, rest)),
            missing(Expected::Pattern).map(|_| PatternKind::Missing),
        ));
        nested(alternatives(node(kind)), || PatternKind::Missing)
    })
}

pub(super) fn alternatives<'a>(each: Rule<'a, Pattern>) -> Rule<'a, Pattern> {
    joined(each, token(Kind::Bar), PatternKind::Alternatives)
}

/// `name ["(" field,* [".."] ")"]`, with something in the parentheses.
pub(super) fn constructed<'a>(name: Rule<'a, Path>, pattern: Rule<'a, Pattern>) -> Rule<'a, PatternKind> {
    let listed =
        ahead(|next| next == Kind::DotDot).map(|()| Vec::new()).or(some(field(Kind::Equal, pattern)));
    let others = token(Kind::DotDot).then(token(Kind::Comma).or_not()).or_not().map(|dots| dots.is_some());
    name.then(parens(listed.then(others).rule()).or_not().map(Option::unwrap_or_default))
        .map(|(path, (fields, has_others))| PatternKind::Ctor(path, fields, has_others))
        .rule()
}

/// `name "(" pattern,* ")" ["->" type]`
pub(super) fn signature<'a>(basics: &Basics<'a>) -> Rule<'a, (Span, Vec<Pattern>, Option<Type>)> {
    expect(Kind::Lower)
        .then(required_parens(basics.pattern.clone()))
        .then(token(Kind::Arrow).ignore_then(basics.ty.clone()).or_not())
        .map(|((name, params), result)| (name, params, result))
        .rule()
}
