//! Constant folding. An operation that would fault is left to run time.

use pivm_bytecode::{Constant, Test};

use crate::core::Operator;

pub fn negate(a: &Constant) -> Option<Constant> {
    match *a {
        Constant::Int(a) => a.checked_neg().map(Constant::Int),
        Constant::Float(a) => Some(Constant::Float(-a)),
        _ => None,
    }
}

pub fn not(a: &Constant) -> Option<Constant> {
    match *a {
        Constant::Bool(a) => Some(Constant::Bool(!a)),
        _ => None,
    }
}

/// Strings are not concatenated: a few `let`s could double one past any limit.
pub fn binary(a: &Constant, operator: Operator, b: &Constant) -> Option<Constant> {
    match (a, b) {
        (&Constant::Int(a), &Constant::Int(b)) => match operator {
            Operator::Add => a.checked_add(b).map(Constant::Int),
            Operator::Sub => a.checked_sub(b).map(Constant::Int),
            Operator::Mul => a.checked_mul(b).map(Constant::Int),
            Operator::Div => a.checked_div(b).map(Constant::Int),
            Operator::Rem => a.checked_rem(b).map(Constant::Int),
            Operator::Compare(test) => Some(Constant::Bool(test.admits(a.cmp(&b)))),
            Operator::Or | Operator::And | Operator::Concat => None,
        },
        (&Constant::Float(a), &Constant::Float(b)) => {
            let result = match operator {
                Operator::Add => a + b,
                Operator::Sub => a - b,
                Operator::Mul => a * b,
                Operator::Div => a / b,
                _ => return None,
            };
            // The bits of a NaN depend on the processor, and a module's bytes must not.
            (!result.is_nan()).then_some(Constant::Float(result))
        }
        _ => None,
    }
}

/// The test that holds of `b` and `a` when `test` holds of `a` and `b`.
pub fn mirror(test: Test) -> Test {
    match test {
        Test::Lt => Test::Gt,
        Test::Le => Test::Ge,
        Test::Gt => Test::Lt,
        Test::Ge => Test::Le,
        Test::Eq | Test::Ne => test,
    }
}

/// The test that holds when `test` does not. With a NaN, that is only true of `==` and `!=`.
pub fn opposite(test: Test) -> Test {
    match test {
        Test::Lt => Test::Ge,
        Test::Le => Test::Gt,
        Test::Gt => Test::Le,
        Test::Ge => Test::Lt,
        Test::Eq => Test::Ne,
        Test::Ne => Test::Eq,
    }
}
