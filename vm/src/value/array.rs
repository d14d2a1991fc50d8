//! Arrays, and the fields of records: reading and replacing by index.
//!
//! An array is a vector of its items. Its `id` counts fields at the end that are hidden: they were popped while the
//! vector was shared, and go at the next change. So `pop` never copies, though the code that handles an empty array
//! mostly keeps hold of it.

use std::ops::Range;

use super::check::{integer, mismatch};
use super::{Abort, Kind, Meter, Value};
use crate::limits::MAX_ITEMS;
use crate::sync::Mode;

impl Value {
    /// The array of `items`, of which there are no more than the limit.
    pub fn array(items: impl ExactSizeIterator<Item = Self>) -> Self {
        Self::vector(Kind::Array, 0, items)
    }

    #[inline(always)]
    pub fn as_array(&self) -> Option<&[Self]> {
        (self.kind() == Kind::Array).then(|| &self.fields()[..self.fields().len() - self.id() as usize])
    }

    /// Field `index`, if this is a tuple or constructor that has one.
    #[inline(always)]
    pub(crate) fn field(&self, index: u32) -> Option<&Self> {
        self.fields().get(index as usize).filter(|_| matches!(self.kind(), Kind::Tuple | Kind::Data))
    }

    /// Item `index`, if this is an array that has one.
    #[inline(always)]
    pub(crate) fn item(&self, index: &Self) -> Option<&Self> {
        let (fields, index) = (self.fields(), usize::try_from(index.as_int()?).ok()?);
        fields
            .get(index)
            .filter(|_| self.kind() == Kind::Array && index + (self.id() as usize) < fields.len())
    }
}

#[inline(always)]
pub fn items(array: &Value) -> Result<&[Value], Abort> {
    array.as_array().ok_or_else(|| mismatch(Kind::Array, array))
}

/// The position of item `index`.
#[inline(always)]
pub fn position(array: &Value, index: &Value) -> Result<usize, Abort> {
    #[cold]
    fn outside(index: i64, len: usize) -> Abort {
        Abort::fault(format!("index {index} is outside an array of length {len}"))
    }
    let (len, index) = (items(array)?.len(), integer(index)?);
    usize::try_from(index).ok().filter(|&index| index < len).ok_or_else(|| outside(index, len))
}

pub fn range(array: &Value, from: &Value, to: &Value) -> Result<Range<usize>, Abort> {
    let (len, from, to) = (items(array)?.len(), integer(from)?, integer(to)?);
    if 0 <= from && from <= to && to <= len as i64 {
        return Ok(from as usize..to as usize);
    }
    Err(Abort::fault(format!("there is no slice from {from} to {to} of an array of length {len}")))
}

/// Field `index` of a tuple or constructor.
#[inline(always)]
pub fn field(record: &Value, index: u32) -> Result<&Value, Abort> {
    #[cold]
    fn lacking(record: &Value, index: u32) -> Abort {
        Abort::fault(format!("type error: {} has no field {index}", record.kind().noun()))
    }
    record.field(index).ok_or_else(|| lacking(record, index))
}

impl Meter {
    /// Fails if a collection may not have `len` items.
    #[inline]
    pub fn check_items(&self, len: usize) -> Result<(), Abort> {
        #[cold]
        fn too_many(len: usize) -> Abort {
            Abort::fault(format!("a collection may hold at most {MAX_ITEMS} items, not {len}"))
        }
        self.control.afford(len.saturating_mul(size_of::<Value>()))?;
        if len > MAX_ITEMS { Err(too_many(len)) } else { Ok(()) }
    }

    /// The array of `items`, within the limits.
    pub fn array(&mut self, items: impl ExactSizeIterator<Item = Value>) -> Result<Value, Abort> {
        self.check_items(items.len())?;
        self.scan(items.len() * size_of::<Value>())?;
        Ok(Value::array(items))
    }

    /// `record` has such a field.
    #[inline(always)]
    pub(crate) fn set_field(&mut self, record: &mut Value, index: u32, value: Value, mode: impl Mode) {
        // A small record costs the same whether it is shared or not, since native code may not have allocated it.
        if !record.is_unique() {
            self.cost += record.fields().len() as u64 / 16;
        }
        record.fields_mut(mode)[index as usize].set(value, mode);
    }

    /// Leaves `array` unshared, and with nothing hidden.
    #[inline(always)]
    fn before_change(&mut self, array: &mut Value, mode: impl Mode) -> Result<(), Abort> {
        if array.is_unique() && array.id() == 0 { Ok(()) } else { self.make_own(array, mode) }
    }

    #[inline(never)]
    fn make_own(&mut self, array: &mut Value, mode: impl Mode) -> Result<(), Abort> {
        if array.is_unique() {
            let mut vector = array.vector_mut(mode);
            for _ in 0..vector.id() {
                drop(vector.remove::<1>(vector.len() - 1));
            }
            vector.set_id(0);
        } else {
            let copy = self.array(items(array)?.iter().map(|item| item.share(mode)))?;
            array.set(copy, mode);
        }
        Ok(())
    }

    #[inline(always)]
    pub(crate) fn array_set(
        &mut self,
        array: &mut Value,
        index: &Value,
        item: Value,
        mode: impl Mode,
    ) -> Result<(), Abort> {
        let index = position(array, index)?;
        self.before_change(array, mode)?;
        array.fields_mut(mode)[index].set(item, mode);
        Ok(())
    }

    #[inline(always)]
    pub(crate) fn array_swap(
        &mut self,
        array: &mut Value,
        [i, j]: [&Value; 2],
        mode: impl Mode,
    ) -> Result<(), Abort> {
        let (i, j) = (position(array, i)?, position(array, j)?);
        self.before_change(array, mode)?;
        array.fields_mut(mode).swap(i, j);
        Ok(())
    }

    pub(crate) fn array_push(
        &mut self,
        array: &mut Value,
        item: Value,
        mode: impl Mode,
    ) -> Result<(), Abort> {
        self.check_items(items(array)?.len() + 1)?;
        self.before_change(array, mode)?;
        array.vector_mut(mode).push(item);
        Ok(())
    }

    /// Unless it `may_hide` the item, a shared array is copied.
    pub(crate) fn array_pop(
        &mut self,
        array: &mut Value,
        may_hide: bool,
        mode: impl Mode,
    ) -> Result<Option<Value>, Abort> {
        let Some(last) = items(array)?.len().checked_sub(1) else { return Ok(None) };
        if may_hide && !array.is_unique() {
            array.set_id(array.id() + 1);
            return Ok(Some(array.fields()[last].share(mode)));
        }
        self.before_change(array, mode)?;
        let [item] = array.vector_mut(mode).remove(last);
        Ok(Some(item))
    }
}
