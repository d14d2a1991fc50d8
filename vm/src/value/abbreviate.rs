//! Abbreviated keys: a number that never falls as values of one type rise, and that tells most small ones apart.
//!
//! It is the start of a code in which the parts follow each other, and no part's code is the start of another's.
//! It has six bytes, the highest of its word, as a string's prefix does. If it holds all of a small tuple or constructor
//! of integers, its last four bits give the shape of that.

use super::{Kind, Value};

/// Bits of code.
const BITS: u32 = 44;

/// Where the four bits of the shape start.
const SHAPE: u32 = 16;

/// Parts that are looked at. Tuples take no bits, so this is what bounds the work.
const MAX_PARTS: u32 = 16;

pub fn abbreviate(key: &Value) -> u64 {
    let mut code = Code { word: 0, len: 0, parts: 0 };
    let is_whole = code.value(key).is_some();
    let fields = key.fields();
    let is_flat = fields.len() < 7 && fields.iter().all(|field| field.kind() == Kind::Int);
    let shape = match key.kind() {
        Kind::Tuple if is_whole && is_flat => 1 + fields.len() as u64,
        Kind::Data if is_whole && is_flat => 8 + fields.len() as u64,
        _ => 0,
    };
    code.word & !(u64::MAX >> BITS) | shape << SHAPE
}

/// Whether only one key has this abbreviation.
pub fn is_exact(abbreviation: u64) -> bool {
    (abbreviation >> SHAPE) & 0xf != 0
}

struct Code {
    word: u64,
    len: u32,
    parts: u32,
}

/// Each method gives `None` if nothing may follow.
impl Code {
    /// Appends the highest `count` bits of `word`, whose others are zero.
    #[inline]
    fn push(&mut self, word: u64, count: u32) -> Option<()> {
        self.word |= word >> self.len;
        self.len += count;
        (self.len < BITS).then_some(())
    }

    /// The sign, the number of digits, and the digits after the first. A negative number is the complement of its own.
    #[inline]
    fn int(&mut self, int: i64) -> Option<()> {
        let sign = (int >> 63) as u64;
        let magnitude = int as u64 ^ sign;
        let digits = u64::BITS - magnitude.leading_zeros();
        let after_first = magnitude.unbounded_shl(65 - digits);
        let count = 7 + digits.saturating_sub(1);
        let word = 1 << 63 | u64::from(digits) << 57 | after_first >> 7;
        self.push((word ^ sign) & !u64::MAX.unbounded_shr(count), count)
    }

    fn value(&mut self, value: &Value) -> Option<()> {
        self.parts += 1;
        match value.kind() {
            _ if self.parts > MAX_PARTS => return None,
            Kind::Int => self.int(value.as_int()?)?,
            Kind::Bool => self.push(u64::from(value.as_bool()?) << 63, 1)?,
            Kind::String => self.push(value.prefix(), u64::BITS)?,
            Kind::Float => {
                // Adding zero turns -0.0 into 0.0, which it equals.
                let bits = (value.as_float()? + 0.0).to_bits();
                self.push(if bits >> 63 == 0 { bits | 1 << 63 } else { !bits }, u64::BITS)?
            }
            Kind::Tuple => {}
            Kind::Data => self.int(value.id().into())?,
            Kind::List => self.push(u64::from(value.is_counted()) << 63, 1)?,
            _ => return None,
        }
        value.fields().iter().try_for_each(|field| self.value(field))
    }
}
