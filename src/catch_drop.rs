//! Containing panics in the host's destructors.

use std::ops::Deref;
use std::pin::Pin;
use std::task::{Context, Poll};

use pivm_vm::unwind;

/// A host value whose `Drop` may panic. The panic is caught here, so it can neither unwind through the machine nor
/// abort the process as a double panic.
#[derive(Clone)]
pub struct CatchDrop<T>(
    /// Empty only while it is dropped.
    Option<T>,
);

impl<T> CatchDrop<T> {
    pub fn new(value: T) -> Self {
        Self(Some(value))
    }

    pub fn into_inner(mut self) -> T {
        self.0.take().expect("it has not been dropped")
    }
}

impl<T> Deref for CatchDrop<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.0.as_ref().expect("it has not been dropped")
    }
}

impl<F: Future + Unpin> Future for CatchDrop<F> {
    type Output = F::Output;

    fn poll(mut self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<F::Output> {
        Pin::new(self.0.as_mut().expect("it has not been dropped")).poll(task)
    }
}

impl<T> Drop for CatchDrop<T> {
    fn drop(&mut self) {
        let value = self.0.take();
        unwind::contain(|| drop(value));
    }
}
