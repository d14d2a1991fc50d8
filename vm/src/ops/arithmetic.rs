//! Arithmetic: a quick path for integers, and one function for floats and every fault.

use super::mismatch;
use crate::abort::Abort;
use crate::raw::{Kind, Value};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Arithmetic {
    Add,
    Sub,
    Mul,
    Div,
    Rem,
}

impl Arithmetic {
    #[inline(always)]
    pub fn on_ints(self, a: i64, b: i64) -> Option<i64> {
        match self {
            Self::Add => a.checked_add(b),
            Self::Sub => a.checked_sub(b),
            Self::Mul => a.checked_mul(b),
            Self::Div => a.checked_div(b),
            // The remainder of `i64::MIN / -1` is 0, though the quotient overflows.
            Self::Rem => (b != 0).then(|| a.wrapping_rem(b)),
        }
    }

    /// As `on_ints`, where `b` never changes and so any branch on it is predicted.
    #[inline(always)]
    pub fn by_constant(self, a: i64, b: i64) -> Option<i64> {
        let shifts = a >= 0 && b > 0 && b & (b - 1) == 0;
        match self {
            Self::Div if shifts => Some(a >> b.trailing_zeros()),
            Self::Rem if shifts => Some(a & (b - 1)),
            _ => self.on_ints(a, b),
        }
    }

    #[inline(never)]
    pub fn otherwise(self, a: &Value, b: &Value) -> Result<Value, Abort> {
        if let Some(a) = a.as_float() {
            let b = b.as_float().ok_or_else(|| mismatch(Kind::Float, b))?;
            return Ok(Value::float(match self {
                Self::Add => a + b,
                Self::Sub => a - b,
                Self::Mul => a * b,
                Self::Div => a / b,
                Self::Rem => a % b,
            }));
        }
        let (a, b) = (super::integer(a)?, super::integer(b)?);
        let symbol = ["+", "-", "*", "/", "%"][self as usize];
        let cause = if b == 0 { "division by zero" } else { "integer overflow" };
        Err(Abort::fault(format!("{cause} in {a} {symbol} {b}")))
    }
}

pub fn negate(value: &Value) -> Result<Value, Abort> {
    if let Some(float) = value.as_float() {
        return Ok(Value::float(-float));
    }
    let int = super::integer(value)?;
    int.checked_neg().map(Value::int).ok_or_else(|| Abort::fault(format!("integer overflow in -({int})")))
}
