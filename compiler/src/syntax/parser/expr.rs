//! Expressions.

use chumsky::prelude::{IterParser, Parser, choice};
use pivm_bytecode::Test;

use super::pattern::{literal, text};
use super::process::process;
use super::*;
use crate::syntax::ast::{Binder, ExprKind, Operator, Piece};

pub(super) fn expr<'a>(binder: Rule<'a, Binder>, pattern: Rule<'a, Pattern>) -> Rule<'a, Expr> {
    recursive(|expr| {
        let operand = operand(expr, binder, pattern);
        nested(rule(move |input| binary(input, &operand, 0)), || ExprKind::Missing)
    })
}

fn operand<'a>(expr: Rule<'a, Expr>, binder: Rule<'a, Binder>, pattern: Rule<'a, Pattern>) -> Rule<'a, Expr> {
    let boxed = expr.clone().map(Box::new);
    let insert = within(Kind::InsertStart, expr.clone(), Kind::InsertEnd);
    let pieces = node(text()).map(Piece::Text).or(insert.map(Piece::Insert)).repeated().collect().map(fitted);
    let params = parens(commas(binder.clone()));
    let function = token(Kind::Fn).ignore_then(params.clone()).then_ignore(expect(Kind::FatArrow));
    let body = process(expr.clone(), binder, pattern.clone());
    let body = within(Kind::LeftBrace, body, Kind::RightBrace).or(missing(Expected::Token(Kind::LeftBrace))
        .map(|span| Node { span, kind: crate::syntax::ast::TermKind::Missing }));
    let condition = token(Kind::If).ignore_then(boxed.clone()).then_ignore(expect(Kind::Then));
    let atom = choice([
        path(Kind::Lower).map(ExprKind::Lower).rule(),
        literal().map(ExprKind::Literal).rule(),
        path(Kind::Upper).map(ExprKind::Upper).rule(),
        parens(commas(expr.clone())).map(ExprKind::Tuple).rule(),
        list(expr.clone()).map(|(items, rest)| ExprKind::List(items, rest)).rule(),
        within(Kind::StringStart, pieces, Kind::StringEnd).map(ExprKind::Format).rule(),
        function.then(boxed.clone()).map(|(params, body)| ExprKind::Function(params, body)).rule(),
        (token(Kind::Proc).ignore_then(params).then(body))
            .map(|(params, body)| ExprKind::Process(params, Box::new(body)))
            .rule(),
        (binding(pattern.clone(), expr.clone()).then(boxed.clone()))
            .map(|((pattern, value), body)| ExprKind::Let(pattern, value, body))
            .rule(),
        (condition.then(boxed.clone()).then_ignore(expect(Kind::Else)).then(boxed.clone()))
            .map(|((condition, yes), no)| ExprKind::If(condition, yes, no))
            .rule(),
        (token(Kind::Match).ignore_then(boxed).then(arms(pattern, Some(expr.clone()), expr.clone())))
            .map(|(value, arms)| ExprKind::Match(value, arms))
            .rule(),
        missing(Expected::Expr).map(|_| ExprKind::Missing).rule(),
    ]);
    let call = calls(node(atom), expr);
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

/// `"let" pattern "=" expr "in"`
pub(super) fn binding<'a>(
    pattern: Rule<'a, Pattern>,
    expr: Rule<'a, Expr>,
) -> Rule<'a, (Box<Pattern>, Box<Expr>)> {
    token(Kind::Let)
        .ignore_then(pattern.map(Box::new))
        .then_ignore(expect(Kind::Equal))
        .then(expr.map(Box::new))
        .then_ignore(expect(Kind::In))
        .rule()
}

/// `callee ("(" expr,* ")")*`
pub(super) fn calls<'a>(callee: Rule<'a, Expr>, expr: Rule<'a, Expr>) -> Rule<'a, Expr> {
    let arguments = parens(commas(expr));
    rule(move |input: &mut Input<'a, '_>| {
        chain(input, |input| {
            let start = position(input);
            let mut expr = input.parse(&callee)?;
            while peek(input) == Kind::LeftParen && link(input) {
                let kind = ExprKind::Call(Box::new(expr), input.parse(&arguments)?);
                expr = Node { span: since(input, start), kind };
            }
            Ok(expr)
        })
    })
}

fn link(input: &mut Input) -> bool {
    let fits = input.state().link();
    if !fits {
        refuse_nesting(input);
    }
    fits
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
