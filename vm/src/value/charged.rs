//! Lists whose memory counts against the run.
#![allow(unsafe_code)]

use std::ops::{Deref, DerefMut};

use super::heap::{charge, refund};

/// A `Vec` whose capacity is charged. Growing is out of line, for the sake of the hot code that uses it.
pub struct ChargedVec<T>(Vec<T>);

impl<T> ChargedVec<T> {
    #[inline(always)]
    pub fn bytes(&self) -> usize {
        self.0.capacity() * size_of::<T>()
    }

    #[inline(always)]
    pub fn reserve(&mut self, more: usize) {
        #[cold]
        extern "C" fn grow<T>(list: &mut ChargedVec<T>, more: usize) {
            refund(list.bytes());
            list.0.reserve(more);
            charge(list.bytes());
        }
        if self.0.capacity() - self.0.len() < more {
            grow(self, more);
        }
    }

    #[inline(always)]
    pub fn push(&mut self, item: T) {
        self.extend([item].into_iter());
    }

    /// Adds as many `items` as they say they are, and returns how many there were.
    #[inline(always)]
    pub fn extend(&mut self, items: impl ExactSizeIterator<Item = T>) -> usize {
        let (len, more) = (self.0.len(), items.len());
        self.reserve(more);
        // SAFETY: there is room for `more`, and only those that have been written are counted.
        unsafe {
            let (end, mut count) = (self.0.as_mut_ptr().add(len), 0);
            for item in items.take(more) {
                end.add(count).write(item);
                count += 1;
            }
            self.0.set_len(len + count);
            count
        }
    }

    /// Adds `more` items, which `fill` writes.
    ///
    /// # Safety
    /// It writes that many, from the address that it is given.
    #[inline(always)]
    pub unsafe fn extend_in_place(&mut self, more: usize, fill: impl FnOnce(*mut T)) {
        self.reserve(more);
        // SAFETY: there is room, and they are written before they are counted.
        unsafe {
            let len = self.0.len();
            fill(self.0.as_mut_ptr().add(len));
            self.0.set_len(len + more);
        }
    }

    #[inline(always)]
    pub fn pop(&mut self) -> Option<T> {
        self.0.pop()
    }

    #[inline(always)]
    pub fn clear(&mut self) {
        self.0.clear();
    }

    /// Removes any items from `start` on, without dropping them.
    #[inline(always)]
    pub fn forget_from(&mut self, start: usize) {
        // SAFETY: the list does not grow.
        unsafe { self.0.set_len(start.min(self.0.len())) };
    }

    /// As `clear`, with `release` in place of dropping.
    #[inline(always)]
    pub fn clear_with(&mut self, mut release: impl FnMut(T)) {
        let (first, len) = (self.0.as_mut_ptr(), self.0.len());
        // SAFETY: each item is read once, after the list has forgotten it.
        unsafe {
            self.0.set_len(0);
            for index in 0..len {
                release(first.add(index).read());
            }
        }
    }

    /// Unlike a slice's, this does not end the validity of earlier pointers.
    #[inline(always)]
    pub fn as_mut_ptr(&mut self) -> *mut T {
        self.0.as_mut_ptr()
    }

    pub fn drain_from(&mut self, start: usize) -> impl ExactSizeIterator<Item = T> {
        self.0.drain(start..)
    }
}

impl<T> Default for ChargedVec<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> Deref for ChargedVec<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<T> DerefMut for ChargedVec<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.0
    }
}

impl<T> Drop for ChargedVec<T> {
    fn drop(&mut self) {
        refund(self.bytes());
    }
}
