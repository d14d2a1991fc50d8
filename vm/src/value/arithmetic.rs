//! Arithmetic on two integers or two floats.

use pivm_bytecode::Test;

use super::check::{integer, mismatch};
use super::{Abort, Kind, Value};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Arithmetic {
    Add,
    Sub,
    Mul,
    Div,
    Rem,
}

impl Arithmetic {
    /// `None` is a fault.
    #[inline(always)]
    pub fn apply(self, a: &Value, b: &Value) -> Option<Value> {
        if let Some((a, b)) = a.as_int().zip(b.as_int()) {
            return self.on_ints(a, b).map(Value::int);
        }
        let (a, b) = a.as_float().zip(b.as_float())?;
        Some(Value::float(match self {
            Self::Add => a + b,
            Self::Sub => a - b,
            Self::Mul => a * b,
            Self::Div => a / b,
            Self::Rem => a % b,
        }))
    }

    #[inline(always)]
    fn on_ints(self, a: i64, b: i64) -> Option<i64> {
        match self {
            Self::Add => a.checked_add(b),
            Self::Sub => a.checked_sub(b),
            Self::Mul => a.checked_mul(b),
            Self::Div => a.checked_div(b),
            // The remainder of `i64::MIN / -1` is 0, though the quotient overflows.
            Self::Rem => (b != 0).then(|| a.wrapping_rem(b)),
        }
    }

    #[inline(never)]
    pub fn by_int(self, a: &Value, b: i64) -> Result<i64, Abort> {
        a.as_int().and_then(|a| self.on_ints(a, b)).ok_or_else(|| self.fault(a, &Value::int(b)))
    }

    #[cold]
    #[inline(never)]
    pub fn fault(self, a: &Value, b: &Value) -> Abort {
        let Some((a, b)) = a.as_int().zip(b.as_int()) else {
            return if matches!(a.kind(), Kind::Int | Kind::Float) {
                mismatch(a.kind(), b)
            } else {
                mismatch(Kind::Int, a)
            };
        };
        let symbol = ["+", "-", "*", "/", "%"][self as usize];
        let cause = if b == 0 { "division by zero" } else { "integer overflow" };
        Abort::fault(format!("{cause} in {a} {symbol} {b}"))
    }
}

#[inline(always)]
pub fn passes<T: PartialOrd>(a: T, test: Test, b: T) -> bool {
    match test {
        Test::Lt => a < b,
        Test::Le => a <= b,
        Test::Eq => a == b,
        Test::Ne => a != b,
        Test::Ge => a >= b,
        Test::Gt => a > b,
    }
}

#[inline(never)]
pub fn negate(value: &Value) -> Result<Value, Abort> {
    if let Some(float) = value.as_float() {
        return Ok(Value::float(-float));
    }
    let int = integer(value)?;
    int.checked_neg().map(Value::int).ok_or_else(|| Abort::fault(format!("integer overflow in -({int})")))
}
