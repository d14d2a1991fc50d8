//! The expressions of `plr` and `klaim`.

use chumsky::prelude::{choice, recursive};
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
        let negated = sign("-").ignore_then(unary.boxed()).map(Box::new).map(ExprKind::Negate);
        let forms = choice([integer(), node(negated.boxed()), atom, within("(", whole, ")")]);
        nested(called("a value", forms.boxed()))
    });
    chain(chain(unary.boxed(), PRODUCTS, usize::MAX), SUMS, usize::MAX)
}

/// At most one comparison, and then the operators on booleans.
pub(super) fn logic<'a>(operand: Rule<'a, Expr<'a>>) -> Rule<'a, Expr<'a>> {
    let levels: [Operators; 3] =
        [&[("xor", None)], &[("and", Some(Operator::And))], &[("or", Some(Operator::Or))]];
    levels
        .into_iter()
        .fold(chain(operand, COMPARISONS, 1), |operand, level| chain(operand, level, usize::MAX))
}

/// A minus sign is part of the number, since the least integer has no positive twin.
fn integer<'a>() -> Rule<'a, Expr<'a>> {
    let digits = word("a number", |word| word.bytes().all(|byte| byte.is_ascii_digit()));
    let written = sign("-").or_not().then(digits);
    node(
        custom(move |input: &mut Input<'a, '_>| {
            let (minus, digits) = input.parse(&written)?;
            let value = format!("{}{}", minus.map_or("", |minus| minus.text), digits.text).parse();
            let value = value.unwrap_or_else(|_| {
                input
                    .state()
                    .errors
                    .push(Diagnostic::error(digits.span, "this number does not fit in 64 bits"));
                0
            });
            Ok(ExprKind::Constant(Constant::Int(value)))
        })
        .boxed(),
    )
}

/// Operands joined to the left by at most `most` operators, each of which is a level of nesting.
fn chain<'a>(operand: Rule<'a, Expr<'a>>, operators: Operators, most: usize) -> Rule<'a, Expr<'a>> {
    let operator = choice(Vec::from_iter(operators.iter().map(|&(text, operator)| sign(text).to(operator))));
    let operator = called("an operator", operator.boxed()).or_not();
    custom(move |input: &mut Input<'a, '_>| {
        let (start, mut levels) = (position(input), 0);
        let mut fold = || {
            let mut left = input.parse(&operand)?;
            while levels < most
                && let Some(operator) = input.parse(&operator)?
            {
                levels += 1;
                let at = position(input);
                if !input.state().descend(at, 1) {
                    return Err(EmptyErr::default());
                }
                let (a, b) = (Box::new(left), Box::new(input.parse(&operand)?));
                let kind = match operator {
                    Some(operator) => ExprKind::Binary(a, operator, b),
                    None => ExprKind::Xor(a, b),
                };
                left = Node { span: since(input, start), kind };
            }
            Ok(left)
        };
        let result = fold();
        input.state().ascend(levels);
        result
    })
    .boxed()
}
