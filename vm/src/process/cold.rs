//! The part of a process that is allocated only once it does more than send and receive, and a worker's spare ones.

use std::mem;

use super::{Extra, OfferList, Stack, Summands, Tries};
use crate::sync::Mode;
use crate::value::heap::{self, POOLED};

/// The most that a worker keeps.
const MAX_SPARE: usize = if POOLED { 128 } else { 0 };

/// One whose lists have room for more bytes than this is not kept.
const MAX_SPARE_BYTES: usize = 2048;

/// Safe code may change `extra`, but not the rest.
#[derive(Default)]
pub(super) struct Cold {
    /// They do not move while any is in a queue.
    pub offers: OfferList,
    /// The calls that it was in when it was set aside.
    pub stack: Option<Box<Stack>>,
    pub summands: Option<Box<Summands>>,
    pub tries: Option<Box<Tries>>,
    pub extra: Extra,
    /// Among the spare ones.
    next: Option<Box<Self>>,
}

impl Cold {
    #[inline(never)]
    pub fn new() -> Box<Self> {
        heap::charge(size_of::<Self>());
        // Allocating first lets the fields be written in place.
        Box::write(Box::new_uninit(), Self::default())
    }
}

/// Each is as new, but for its capacity. A process that lives for one request thus allocates nothing.
#[derive(Default)]
pub(super) struct Spare {
    first: Option<Box<Cold>>,
    count: usize,
}

impl Spare {
    #[inline(always)]
    pub fn take(&mut self) -> Box<Cold> {
        let Some(mut cold) = self.first.take() else { return Cold::new() };
        (self.first, self.count) = (cold.next.take(), self.count - 1);
        cold
    }

    /// Keeps or frees `cold`, which has no offers.
    #[inline(always)]
    pub fn recycle(&mut self, mut cold: Box<Cold>, mode: impl Mode) {
        let bytes = cold.tries.as_mut().map_or(0, |tries| tries.clear(mode)) + cold.offers.bytes();
        let summands = cold.summands.as_ref().map_or(Some(0), |summands| summands.spare_bytes());
        let is_small = summands.is_some_and(|more| bytes + more <= MAX_SPARE_BYTES);
        if is_small && cold.stack.is_none() && cold.extra.is_blank() && self.count < MAX_SPARE {
            // Both are `None`, which the compiler cannot know.
            mem::forget(mem::replace(&mut cold.next, self.first.take()));
            mem::forget(self.first.replace(cold));
            self.count += 1;
        } else {
            free(cold);
        }
    }
}

#[inline(never)]
fn free(cold: Box<Cold>) {
    heap::refund(size_of::<Cold>());
    drop(cold);
}
