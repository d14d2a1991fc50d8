//! Changing a record in place, which only its sole holder may do. So no other holder ever sees a change, and no
//! record comes to hold itself.
//!
//! A *vector* is a record of a collection's kind. It has a capacity, and so can also change its length.

use std::ops::{Deref, DerefMut};
use std::{ptr, slice};

use super::{Class, Header, Kind, Value};
use crate::sync::Mode;

impl Value {
    /// A vector of no fields, which is immediate.
    pub(in crate::value) fn empty(kind: Kind) -> Self {
        assert!(kind.collection().is_some());
        Self::from_parts(kind as u64, 0)
    }

    pub(in crate::value) fn vector(kind: Kind, id: u32, fields: impl ExactSizeIterator<Item = Self>) -> Self {
        let mut value = Self::empty(kind);
        let mut vector = Vector(&mut value);
        vector.reserve(fields.len());
        vector.set_id(id);
        fields.for_each(|field| vector.push(field));
        value
    }

    /// Only for a vector. Other values that refer to it keep theirs.
    pub(in crate::value) fn set_id(&mut self, id: u32) {
        debug_assert!(self.kind().collection().is_some());
        self.head = u64::from(self.head as u32) | u64::from(id) << 32;
    }

    /// The fields, unless something else refers to this record.
    #[inline(always)]
    pub(crate) fn unshared_fields(&mut self) -> Option<&mut [Self]> {
        let len = self.fields().len();
        // SAFETY: a record is a header and then `len` values, and only `self` leads to them.
        (len > 0 && self.is_unique())
            .then(|| unsafe { slice::from_raw_parts_mut(self.header().add(1).cast(), len) })
    }

    /// The fields of this record, which is first copied if something else refers to it.
    #[inline(always)]
    pub(crate) fn fields_mut(&mut self, mode: impl Mode) -> &mut [Self] {
        self.unshare(mode);
        self.unshared_fields().unwrap_or_default()
    }

    /// As `fields_mut`, for a vector.
    #[inline(always)]
    pub(in crate::value) fn vector_mut(&mut self, mode: impl Mode) -> Vector<'_> {
        assert!(self.kind().collection().is_some());
        self.unshare(mode);
        Vector(self)
    }

    #[inline(always)]
    fn unshare(&mut self, mode: impl Mode) {
        #[inline(never)]
        fn copy(value: &mut Value, mode: impl Mode) {
            let (kind, fields) = (value.kind(), value.fields().iter().map(|field| field.share(mode)));
            let copy = match kind.collection() {
                Some(_) => Value::vector(kind, value.id(), fields),
                None => Value::record(kind, value.id(), fields),
            };
            value.set(copy, mode);
        }
        if self.is_record() && !self.is_unique() {
            copy(self, mode);
        }
    }
}

/// A vector to which nothing else refers. If it is counted, its class is not `EXACT`.
pub(in crate::value) struct Vector<'a>(&'a mut Value);

impl Vector<'_> {
    /// The number that the collection keeps beside this vector.
    pub fn id(&self) -> u32 {
        self.0.id()
    }

    pub fn set_id(&mut self, id: u32) {
        self.0.set_id(id);
    }

    #[inline(always)]
    pub fn capacity(&self) -> usize {
        self.0.class().capacity(0)
    }

    #[inline(always)]
    fn reserve(&mut self, more: usize) {
        let len = self.len();
        if len + more > self.capacity() {
            self.resize(Class::after(len, len + more));
        }
    }

    #[inline(never)]
    fn resize(&mut self, class: Class) {
        assert!(class.capacity(0) >= self.len().max(1));
        if self.0.is_counted() {
            // SAFETY: the block is ours alone, and the class holds its fields.
            unsafe { self.0.resize(class, size_of::<Value>()) };
        } else {
            let header = Header::allocate(0, class.capacity(0) * size_of::<Value>());
            let mut value = Value::counted(self.0.kind(), self.id(), header);
            value.head |= u64::from(class.0) << 8;
            *self.0 = value;
        }
    }

    /// # Safety
    /// It is counted, and its first `len` places hold values.
    #[inline(always)]
    unsafe fn set_len(&mut self, len: usize) {
        // SAFETY: the block is ours alone.
        unsafe { (*self.0.header()).len = u32::try_from(len).expect("lengths are limited") };
    }

    #[inline(always)]
    fn place(&mut self, index: usize) -> *mut Value {
        self.0.header().wrapping_add(1).cast::<Value>().wrapping_add(index)
    }

    #[inline(always)]
    pub fn push(&mut self, value: Value) {
        self.insert(self.len(), [value]);
    }

    #[inline(always)]
    pub fn insert<const N: usize>(&mut self, index: usize, values: [Value; N]) {
        let len = self.len();
        assert!(index <= len && N > 0);
        self.reserve(N);
        // SAFETY: there is room for `N` more. The later fields move up, and `values` fill the gap.
        unsafe {
            ptr::copy(self.place(index), self.place(index + N), len - index);
            self.place(index).cast::<[Value; N]>().write(values);
            self.set_len(len + N);
        }
    }

    #[inline(always)]
    pub fn remove<const N: usize>(&mut self, index: usize) -> [Value; N] {
        let len = self.len();
        assert!(index <= len && (1..=len - index).contains(&N));
        // SAFETY: those fields exist. Each is read once, and the later ones close the gap.
        let values = unsafe {
            let values = self.place(index).cast::<[Value; N]>().read();
            ptr::copy(self.place(index + N), self.place(index), len - index - N);
            self.set_len(len - N);
            values
        };
        if len < self.capacity() / 4 {
            self.resize(Class::holding(2 * len));
        }
        values
    }

    /// Moves the fields from `index` on to the end of `other`.
    pub fn move_tail(&mut self, index: usize, other: &mut Vector<'_>) {
        let (count, end) = (self[index..].len(), other.len());
        if count == 0 {
            return;
        }
        other.reserve(count);
        // SAFETY: `other` has room, and is another block. Each field ends up in one of the two.
        unsafe {
            ptr::copy_nonoverlapping(self.place(index), other.place(end), count);
            self.set_len(index);
            other.set_len(end + count);
        }
    }
}

impl Deref for Vector<'_> {
    type Target = [Value];

    #[inline(always)]
    fn deref(&self) -> &[Value] {
        self.0.fields()
    }
}

impl DerefMut for Vector<'_> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [Value] {
        self.0.unshared_fields().unwrap_or_default()
    }
}
