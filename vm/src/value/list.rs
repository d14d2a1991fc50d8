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
    /// Adds `more` to `string`, which is copied only if it is shared.
    pub(crate) fn append(&mut self, string: &mut Value, more: &str) -> Result<(), Abort> {
        let len = string.as_str().map_or(0, str::len) + more.len();
        self.check_length(len)?;
        self.scan(if string.is_appendable() { more.len() } else { len })?;
        string.append(more);
        Ok(())
    }

    #[inline(never)]
    pub(crate) fn concat(&mut self, mut a: Value, b: Value, mode: impl Mode) -> Result<Value, Abort> {
        if a.kind() == Kind::String {
            self.append(&mut a, b.as_str().ok_or_else(|| mismatch(Kind::String, &b))?)?;
            return Ok(a);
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
