//! Building lists, and joining lists or strings.

use smallvec::SmallVec;

use super::check::{expect, mismatch};
use super::{Abort, Kind, Meter, Value};
use crate::sync::Mode;

#[inline(always)]
pub fn prepend(items: impl DoubleEndedIterator<Item = Value>, rest: Value) -> Result<Value, Abort> {
    expect(&rest, Kind::List)?;
    Ok(items.rfold(rest, |tail, head| Value::cons(head, tail)))
}

impl Meter {
    #[inline(never)]
    pub(crate) fn concat(&mut self, a: Value, b: Value, mode: impl Mode) -> Result<Value, Abort> {
        if let Some(a) = a.as_str() {
            let b = b.as_str().ok_or_else(|| mismatch(Kind::String, &b))?;
            self.check_length(a.len() + b.len())?;
            self.scan(a.len() + b.len())?;
            return Ok(Value::joined(&[a, b]));
        }
        expect(&a, Kind::List)?;
        if !expect(&b, Kind::List)?.is_counted() {
            return Ok(a);
        }
        let items: SmallVec<[Value; 8]> = a.items().map(|item| item.share(mode)).collect();
        a.release(mode);
        self.spend(items.len())?;
        prepend(items.into_iter(), b)
    }
}
