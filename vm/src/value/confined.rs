//! Values that are stored where several threads can reach them.
#![allow(unsafe_code)]

use std::mem;

use super::Value;
use crate::sync::RunId;

/// Values that any thread may own, but that only a thread which is working for their run may open.
///
/// A worker that is alone counts references without atomics, so any other thread would race with it. If this is
/// dropped elsewhere, the values are released when the run ends.
pub struct Confined<T: Values = Value> {
    values: T,
    run: RunId,
}

/// A value, or a table of them.
pub trait Values: Default + sealed::Sealed + 'static {}

impl Values for Value {}
impl Values for Box<[Value]> {}

mod sealed {
    pub trait Sealed {}

    impl Sealed for super::Value {}
    impl Sealed for Box<[super::Value]> {}
}

// SAFETY: the values are reached only on threads that work for `run`. A shared value never changes, and such threads
// count it atomically unless there is just one.
unsafe impl<T: Values> Send for Confined<T> {}
// SAFETY: as for `Send`.
unsafe impl<T: Values> Sync for Confined<T> {}

impl<T: Values> Confined<T> {
    #[inline]
    pub fn new(values: T) -> Self {
        Self { values, run: RunId::current() }
    }

    /// # Panics
    /// Unless this thread is working for the run in which this was made.
    #[inline]
    pub fn get(&self) -> &T {
        if self.run != RunId::current() {
            opened_elsewhere();
        }
        &self.values
    }

    /// # Panics
    /// As `get`.
    #[inline]
    pub fn into_inner(mut self) -> T {
        self.get();
        mem::take(&mut self.values)
    }
}

#[cold]
fn opened_elsewhere() -> ! {
    panic!("a value was opened outside its run")
}

impl<T: Values> Drop for Confined<T> {
    #[inline(always)]
    fn drop(&mut self) {
        #[cold]
        fn drop_later<T: Values>(this: &mut Confined<T>) {
            this.run.drop_later(Box::new(Confined { values: mem::take(&mut this.values), run: this.run }));
        }
        if self.run != RunId::current() {
            drop_later(self);
        }
    }
}
