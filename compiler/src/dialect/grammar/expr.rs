//! The expressions of `plr` and `klaim`.

use chumsky::prelude::choice;
use pivm_bytecode::{Constant, Test};

use super::*;
use crate::core::Operator;
use crate::dialect::ast::{Expr, ExprKind};

/// `None` stands for `xor`, which the core has no operator for.
type Operators = &'static [(&'static str, Option<Operator>)];

const PRODUCTS: Operators =
    &[("*", Some(Operator::Mul)), ("/", Some(Operator::Div)), ("%", Some(Operator::Rem))];
const SUMS: Operators = &[("+", Some(Operator::Add)), ("-", Some(Operator::Sub))];
const COMPARISONS: Operators = &[
    ("==", Some(Operator::Compare(Test::Eq))),
    ("!=", Some(Operator::Compare(Test::Ne))),
    ("<", Some(Operator::Compare(Test::Lt))),
    ("<=", Some(Operator::Compare(Test::Le))),
    (">", Some(Operator::Compare(Test::Gt))),
    (">=", Some(Operator::Compare(Test::Ge))),
];

/// Integers and `atom`s under `+ - * / %`, with `whole` between parentheses.
pub(super) fn arithmetic<'a>(atom: Rule<'a, Expr<'a>>, whole: Rule<'a, Expr<'a>>) -> Rule<'a, Expr<'a>> {
    let unary = recursive(|unary| {
        let negated = sign("-").ignore_then(unary).map(Box::new).map(ExprKind::Negate);
        let forms = choice([integer(), node(negated), atom, within("(", whole, ")")]);
        nested(labelled("a value", forms.rule()))
    });
    infix(infix(unary, PRODUCTS, usize::MAX), SUMS, usize::MAX)
}

/// At most one comparison, and then the operators on booleans.
pub(super) fn logic<'a>(operand: Rule<'a, Expr<'a>>) -> Rule<'a, Expr<'a>> {
    let levels: [Operators; 3] =
        [&[("xor", None)], &[("and", Some(Operator::And))], &[("or", Some(Operator::Or))]];
    levels
        .into_iter()
        .fold(infix(operand, COMPARISONS, 1), |operand, level| infix(operand, level, usize::MAX))
}

/// A minus sign is part of the number, since the least integer has no positive counterpart.
fn integer<'a>() -> Rule<'a, Expr<'a>> {
    let digits = word("a number", |word| word.bytes().all(|byte| byte.is_ascii_digit()));
    let written = sign("-").or_not().then(digits);
    node(rule(move |input: &mut Input<'a, '_>| {
        let (minus, digits) = input.parse(&written)?;
        let value = format!("{}{}", minus.map_or("", |minus| minus.text), digits.text).parse();
        let value = value.unwrap_or_else(|_| {
            input.state().errors.push(Diagnostic::error(digits.span, "this number does not fit in 64 bits"));
            0
        });
        Ok(ExprKind::Constant(Constant::Int(value)))
    }))
}

/// Operands joined to the left by at most `most` operators, each of which is a level of nesting.
fn infix<'a>(operand: Rule<'a, Expr<'a>>, operators: Operators, most: usize) -> Rule<'a, Expr<'a>> {
    let operator = choice(Vec::from_iter(operators.iter().map(|&(text, operator)| sign(text).to(operator))));
    let operator = labelled("an operator", operator.rule()).or_not();
    rule(move |input: &mut Input<'a, '_>| {
        chain(input, |input| {
            let start = position(input);
            let mut left = input.parse(&operand)?;
            for _ in 0..most {
                let Some(operator) = input.parse(&operator)? else { break };
                if !input.state().link() {
                    return fail_too_deep(input);
                }
                let right = descend(input, |input| input.parse(&operand));
                let (a, b) =
                    (Box::new(left), Box::new(right.expect("`link` has checked that there is room")?));
                let kind = match operator {
                    Some(operator) => ExprKind::Binary(a, operator, b),
                    None => ExprKind::Xor(a, b),
                };
                left = Node { span: since(input, start), kind };
            }
            Ok(left)
        })
    })
}
