//! Strings and `Bytes`.
//!
//! A short one is immediate: byte 1 of the value is its length, and the rest are its bytes, padded with zeros.
//! A long one is a block, and its value repeats the first six bytes in the same place. So most comparisons
//! follow no pointer.

use std::cmp::Ordering;
use std::{ptr, slice};

use super::{COUNTED, Class, Header, Kind, Value};

/// The most bytes of a short one. They are in order in memory only on a little-endian machine.
const SHORT: usize = if cfg!(target_endian = "little") { 14 } else { 0 };

/// Where in a value its bytes start.
const START: usize = 2;

impl Value {
    pub fn string(text: &str) -> Self {
        Self::joined(&[text])
    }

    /// The string made of `parts`, which together are within the limit on strings.
    pub fn joined(parts: &[&str]) -> Self {
        Self::text(Kind::String, parts)
    }

    /// The bytes of `parts`, which together are within the limit on strings.
    pub fn bytes(parts: &[&[u8]]) -> Self {
        Self::text(Kind::Bytes, parts)
    }

    #[inline]
    fn text<T: AsRef<[u8]> + ?Sized>(kind: Kind, parts: &[&T]) -> Self {
        let parts = parts.iter().map(|part| part.as_ref());
        let len = parts.clone().map(<[u8]>::len).sum();
        let first = parts.clone().flatten().take(if len <= SHORT { SHORT } else { 8 - START });
        let words =
            first.zip(START..).fold(0, |words, (&byte, place)| words | u128::from(byte) << (8 * place));
        if len <= SHORT {
            return Self::from_parts(kind as u64 | (len as u64) << 8 | words as u64, (words >> 64) as u64);
        }
        let header = Header::allocate(len, len);
        // SAFETY: the block has room for `len` bytes after the header.
        unsafe {
            let mut end = header.add(1).cast::<u8>().as_ptr();
            for part in parts {
                ptr::copy_nonoverlapping(part.as_ptr(), end, part.len());
                end = end.add(part.len());
            }
        }
        Self::from_parts(kind as u64 | COUNTED | words as u64, header.as_ptr().expose_provenance() as u64)
    }

    #[inline]
    pub fn as_str(&self) -> Option<&str> {
        // SAFETY: a string is made only from `str`s.
        self.contents(Kind::String).map(|bytes| unsafe { str::from_utf8_unchecked(bytes) })
    }

    #[inline]
    pub fn as_bytes(&self) -> Option<&[u8]> {
        self.contents(Kind::Bytes)
    }

    /// `kind` is `String` or `Bytes`.
    #[inline(always)]
    fn contents(&self, kind: Kind) -> Option<&[u8]> {
        // SAFETY: a long one is a header and then `len` bytes, alive while `self` is. A short one is within `self`.
        (self.kind() == kind).then(|| unsafe {
            match self.is_counted() {
                true => slice::from_raw_parts(self.header().add(1).cast(), (*self.header()).len as usize),
                false => slice::from_raw_parts(ptr::from_ref(self).cast::<u8>().add(START), self.short_len()),
            }
        })
    }

    #[inline(always)]
    fn short_len(&self) -> usize {
        usize::from((self.head >> 8) as u8)
    }

    /// The first six bytes of a string, as a number that orders as they do.
    #[inline(always)]
    pub(in crate::value) fn prefix(&self) -> u64 {
        self.head.swap_bytes() << (8 * START)
    }

    /// A tuple of `value` alone, which has the high six bytes of `prefix` as its own. It must not pass for a tuple.
    pub(in crate::value) fn boxed(prefix: u64, value: Self) -> Self {
        let mut boxed = Self::tuple([value].into_iter());
        boxed.head |= prefix.swap_bytes() << (8 * START);
        boxed
    }

    /// The order of two strings or two `Bytes`, if that can be seen without following a pointer.
    #[inline(always)]
    pub(in crate::value) fn order_by_prefix(&self, other: &Self) -> Option<Ordering> {
        if self.is_counted() | other.is_counted() {
            return Some(self.prefix().cmp(&other.prefix())).filter(|order| order.is_ne());
        }
        // The bytes, and then the length.
        let number =
            |it: &Self| (u128::from(it.head) | u128::from(it.bits) << 64).swap_bytes().rotate_left(16);
        Some(number(self).cmp(&number(other)))
    }

    /// Whether this is a string to which `append` adds in place.
    #[inline]
    pub(crate) fn is_appendable(&self) -> bool {
        self.as_str().is_some_and(|text| text.len() >= 8 - START) && self.is_counted() && self.is_unique()
    }

    /// Adds `more` to a string. Together they are within the limit on strings.
    pub(crate) fn append(&mut self, more: &str) {
        let text = self.as_str().expect("it is a string");
        if !self.is_appendable() {
            return *self = Self::joined(&[text, more]);
        }
        let (len, needed) = (text.len(), text.len() + more.len());
        let new_len = u32::try_from(needed).expect("lengths are limited");
        // SAFETY: the block is ours alone, so `more` is not in it. It has room for `needed` bytes, or is given it.
        unsafe {
            if needed > self.class().capacity(len) {
                self.resize(Class::after(len, needed), 1);
            }
            ptr::copy_nonoverlapping(more.as_ptr(), self.header().add(1).cast::<u8>().add(len), more.len());
            (*self.header()).len = new_len;
        }
    }
}
