//! What native code needs to know of how values are laid out, to work on them without a call.

use std::mem::{ManuallyDrop, offset_of};
use std::ptr;

use super::{Class, Header, Value};
use crate::limits::MAX_ITEMS;

/// The bits of the first word that hold the kind.
pub const KIND: u64 = 0x7f;
pub const COUNTED: u64 = super::COUNTED;

pub const CLASS_SHIFT: i64 = 8;

/// For each class, how many items a vector may have without growing or passing the limit.
pub static CAPACITIES: [usize; 256] = {
    let (mut capacities, mut class) = ([0; 256], 0);
    while class < 256 {
        let capacity = Class(class as u8).capacity(0);
        capacities[class] = if capacity < MAX_ITEMS { capacity } else { MAX_ITEMS };
        class += 1;
    }
    capacities
};

/// The count comes first.
pub const LENGTH_OFFSET: usize = offset_of!(Header, len);

pub const fn field_offset(index: usize) -> usize {
    size_of::<Header>() + index * size_of::<Value>()
}

/// The header of a record that has just been made, as one word.
pub const fn fresh_header(len: usize) -> u64 {
    1 | (len as u64) << (8 * LENGTH_OFFSET)
}

/// The address of a block with a fresh header and room for `len` fields.
pub fn allocate(len: usize) -> u64 {
    Header::allocate(len, len * size_of::<Value>()).as_ptr().expose_provenance() as u64
}

/// # Safety
/// `block` is that of a tuple, constructor, list or closure of `len` fields, and is not used again.
pub unsafe fn free(block: u64, len: usize) {
    // SAFETY: such a block has no room to spare.
    unsafe { Header::free(ptr::with_exposed_provenance_mut(block as usize), len * size_of::<Value>()) }
}

/// # Safety
/// `head` is that of a tuple, constructor or closure, and there are `fields`.
pub unsafe fn record(head: u64, fields: impl ExactSizeIterator<Item = Value>) -> Value {
    let mut record = Value::tuple(fields);
    record.head = head;
    record
}

impl Value {
    #[inline(always)]
    pub(crate) fn head(&self) -> u64 {
        self.head
    }

    #[inline(always)]
    pub(crate) fn into_words(self) -> [u64; 2] {
        let this = ManuallyDrop::new(self);
        [this.head, this.bits]
    }

    /// # Safety
    /// They are those of a value, whose count the result takes over unless it is forgotten.
    #[inline(always)]
    pub(crate) unsafe fn from_words(head: u64, bits: u64) -> Self {
        Self::from_parts(head, bits)
    }
}
