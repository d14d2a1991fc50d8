//! Expressions.

use chumsky::prelude::{Parser, choice};
use pivm_bytecode::Test;

use super::pattern::{literal, signature};
use super::process::process;
use super::string::pieces;
use super::*;
use crate::syntax::ast::{Binding, ExprKind, Literal, LocalFunction, Operator, TermKind};

pub(super) fn expr<'a>(basics: &Basics<'a>) -> Rule<'a, Expr> {
    recursive(|expr| {
        let operand = operand(expr, basics);
        nested(rule(move |input| pipeline(input, |input| binary(input, &operand, 0))), || ExprKind::Missing)
    })
}

fn operand<'a>(expr: Rule<'a, Expr>, basics: &Basics<'a>) -> Rule<'a, Expr> {
    let (boxed, pattern) = (expr.clone().map(Box::new), basics.pattern.clone());
    let params = parens(commas(pattern.clone()));
    let function = token(Kind::Fn).ignore_then(params.clone()).then_ignore(expect(Kind::FatArrow));
    let body = within(Kind::LeftBrace, process(expr.clone(), basics), Kind::RightBrace)
        .or(missing(Expected::Token(Kind::LeftBrace)).map(|span| Node { span, kind: TermKind::Missing }));
    let condition = token(Kind::If).ignore_then(boxed.clone()).then_ignore(expect(Kind::Then));
    let atom = choice([
        path(Kind::Lower).map(ExprKind::Lower).rule(),
        literal().map(ExprKind::Literal).rule(),
        construction(expr.clone()),
        parens(commas(expr.clone())).map(ExprKind::Tuple).rule(),
        list(expr.clone()).map(|(items, rest)| ExprKind::List(items, rest)).rule(),
        pieces(expr.clone()).map(ExprKind::Format).rule(),
        function.then(boxed.clone()).map(|(params, body)| ExprKind::Function(params, body)).rule(),
        (token(Kind::Proc).ignore_then(params).then(body))
            .map(|(params, body)| ExprKind::Process(params, Box::new(body)))
            .rule(),
        (binding(basics, expr.clone(), expr.clone()).then(boxed.clone()))
            .map(|(binding, body)| ExprKind::Let(binding, body))
            .rule(),
        (condition.then(boxed.clone()).then_ignore(expect(Kind::Else)).then(boxed.clone()))
            .map(|((condition, yes), no)| ExprKind::If(condition, yes, no))
            .rule(),
        (token(Kind::Match).ignore_then(boxed).then(arms(pattern, Some(expr.clone()), expr.clone())))
            .map(|(value, arms)| ExprKind::Match(value, arms))
            .rule(),
        missing(Expected::Expr).map(|_| ExprKind::Missing).rule(),
    ]);
    let call = postfixed(node(atom), expr, AfterCall::Field);
    let unary = recursive(|unary| {
        let inner = unary.or(call.clone()).rule();
        let inner = nested(inner, || ExprKind::Missing).map(Box::new);
        node(
            (token(Kind::Minus).ignore_then(inner.clone()).map(ExprKind::Negate))
                .or(token(Kind::Bang).ignore_then(inner).map(ExprKind::Not)),
        )
    });
    ahead(|next| matches!(next, Kind::Minus | Kind::Bang)).ignore_then(unary).or(call).rule()
}

/// `Path ["(" [".." expr ","] field,* ")"]`
fn construction<'a>(expr: Rule<'a, Expr>) -> Rule<'a, ExprKind> {
    let fields = commas(field(Kind::Equal, expr.clone()));
    let changes = token(Kind::Comma).ignore_then(fields.clone()).or_not().map(Option::unwrap_or_default);
    let update = token(Kind::DotDot).ignore_then(expr.map(|base| Some(Box::new(base)))).then(changes);
    let inside = parens(update.or(fields.map(|fields| (None, fields))).rule());
    let kind = |(path, inside): (Path, Option<(_, Vec<Field<Expr>>)>)| match inside {
        None => ExprKind::Upper(path),
        Some((None, fields)) if fields.iter().all(|field| field.name.is_none()) => {
            let callee = Node { span: path.span(), kind: ExprKind::Upper(path) };
            ExprKind::Call(Box::new(callee), fitted(fields.into_iter().map(|field| field.value).collect()))
        }
        Some((base, fields)) => ExprKind::Record(path, base, fields),
    };
    path(Kind::Upper).then(inside.or_not()).map(kind).rule()
}

/// `"let" (pattern "=" expr ["else" fallback] | "fn" signature "=" expr) "in"`
pub(super) fn binding<'a, T: 'a>(
    basics: &Basics<'a>,
    expr: Rule<'a, Expr>,
    fallback: Rule<'a, T>,
) -> Rule<'a, Box<Binding<T>>> {
    let value = expect(Kind::Equal).ignore_then(expr).rule();
    // In `let fn = 1`, the keyword is mistaken for a name.
    let keyword = token(Kind::Fn).then(ahead(|next| next != Kind::Equal));
    let function =
        (keyword.ignore_then(signature(basics)).then(value.clone())).map(|((name, params, result), body)| {
            Binding::Function(LocalFunction { name, params, result, body })
        });
    let plain = (basics.pattern.clone().then(value).then(token(Kind::Else).ignore_then(fallback).or_not()))
        .map(|((pattern, value), fallback)| Binding::Value(pattern, value, fallback));
    let inside = function.map(Box::new).rule().or(plain.map(Box::new).rule());
    inside.delimited_by(token(Kind::Let), expect(Kind::In)).rule()
}

/// What a `.` after a call leads to.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum AfterCall {
    Field,
    /// The call is an action, as in `f(x).g(y)`.
    Step,
    /// As `Step`, in a stage of a pipeline. A name alone is a call there, as in `x |> f. g(y)`.
    Stage,
}

/// `first ("(" expr,* ")" | "." name)*`
pub(super) fn postfixed<'a>(first: Rule<'a, Expr>, expr: Rule<'a, Expr>, dot: AfterCall) -> Rule<'a, Expr> {
    let arguments = parens(commas(expr));
    rule(move |input: &mut Input<'a, '_>| {
        chain(input, |input| {
            let start = position(input);
            let mut expr = input.parse(&first)?;
            loop {
                let has_fields = match expr.kind {
                    ExprKind::Call(..) => dot == AfterCall::Field,
                    ExprKind::Literal(Literal::Int(_) | Literal::Float(_)) => false,
                    _ if dot == AfterCall::Stage => touching_name(input).is_some(),
                    ExprKind::Access(_, name) => name.start < name.end,
                    _ => true,
                };
                let kind = match peek(input) {
                    Kind::LeftParen if link(input) => {
                        ExprKind::Call(Box::new(expr), input.parse(&arguments)?)
                    }
                    Kind::Dot if has_fields && link(input) => {
                        ExprKind::Access(Box::new(expr), field_name(input))
                    }
                    _ => return Ok(expr),
                };
                expr = Node { span: since(input, start), kind };
            }
        })
    })
}

/// Takes a `.` and the name that touches it. If there is no such name, this takes nothing, so that what encloses
/// the `.` reports it, and gives an empty name, at which an editor can offer fields.
fn field_name(input: &mut Input) -> Span {
    let at = position(input);
    let Some(name) = touching_name(input) else {
        let dot = input.state().span(at..at + 1);
        return Span { start: dot.end, ..dot };
    };
    skip_to(input, at + 2);
    name
}

/// The name that follows the next token with no space between.
fn touching_name(input: &mut Input) -> Option<Span> {
    let at = position(input);
    let state = input.state();
    let next = (state.kind(at + 1) == Kind::Lower).then(|| state.span(at + 1..at + 2))?;
    (state.span(at..at + 1).end == next.start).then_some(next)
}

fn link(input: &mut Input) -> bool {
    let fits = input.state().link();
    if !fits {
        refuse_nesting(input);
    }
    fits
}

/// `part ("|>" part)*`. Each stage is a call around those before it, and so a level of nesting.
pub(super) fn pipeline<'a>(
    input: &mut Input<'a, '_>,
    part: impl Fn(&mut Input<'a, '_>) -> Parsed<Expr>,
) -> Parsed<Expr> {
    chain(input, |input| {
        let start = position(input);
        let (first, mut stages) = (part(input)?, Vec::new());
        while peek(input) == Kind::Pipe && link(input) {
            input.skip();
            let stage = descend(input, &part);
            stages.push(stage.expect("`link` has checked that there is room")?);
        }
        if stages.is_empty() {
            return Ok(first);
        }
        Ok(Node { span: since(input, start), kind: ExprKind::Pipeline(Box::new(first), fitted(stages)) })
    })
}

/// Precedence climbing over the operators that bind at least as tightly as `loosest`.
fn binary<'a>(input: &mut Input<'a, '_>, operand: &Rule<'a, Expr>, loosest: u8) -> Parsed<Expr> {
    chain(input, |input| {
        let start = position(input);
        let mut left = input.parse(operand)?;
        loop {
            let at = position(input);
            let next = operator(input.state(), at).filter(|&(operator, _)| precedence(operator) >= loosest);
            let Some((operator, length)) = next.filter(|_| link(input)) else { return Ok(left) };
            if let (Operator::Compare(_), ExprKind::Binary(_, Operator::Compare(_), _)) =
                (operator, &left.kind)
            {
                input.state().report(at, |state| {
                    let error =
                        Diagnostic::error(state.span(at..at + length), "comparisons cannot be chained");
                    Some(error.help("join them with `&&`, as in `a < b && b < c`"))
                });
            }
            skip_to(input, at + length);
            let tighter = precedence(operator) + u8::from(operator != Operator::Concat);
            let right = descend(input, |input| binary(input, operand, tighter));
            let right = right.expect("`link` has checked that there is room");
            let kind = ExprKind::Binary(Box::new(left), operator, Box::new(right?));
            left = Node { span: since(input, start), kind };
        }
    })
}

/// The operator that starts at the token `at`, and how many tokens it takes.
fn operator(state: &State, at: usize) -> Option<(Operator, usize)> {
    let operator = match state.kind(at) {
        Kind::Greater
            if state.kind(at + 1) == Kind::Equal && state.tokens[at].end == state.tokens[at + 1].start =>
        {
            return Some((Operator::Compare(Test::Ge), 2));
        }
        Kind::OrOr => Operator::Or,
        Kind::AndAnd => Operator::And,
        Kind::EqualEqual => Operator::Compare(Test::Eq),
        Kind::NotEqual => Operator::Compare(Test::Ne),
        Kind::Less => Operator::Compare(Test::Lt),
        Kind::LessEqual => Operator::Compare(Test::Le),
        Kind::Greater => Operator::Compare(Test::Gt),
        Kind::PlusPlus => Operator::Concat,
        Kind::Plus => Operator::Add,
        Kind::Minus => Operator::Sub,
        Kind::Star => Operator::Mul,
        Kind::Slash => Operator::Div,
        Kind::Percent => Operator::Rem,
        _ => return None,
    };
    Some((operator, 1))
}

fn precedence(operator: Operator) -> u8 {
    match operator {
        Operator::Or => 0,
        Operator::And => 1,
        Operator::Compare(_) => 2,
        Operator::Concat => 3,
        Operator::Add | Operator::Sub => 4,
        Operator::Mul | Operator::Div | Operator::Rem => 5,
    }
}
