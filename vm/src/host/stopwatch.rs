//! Times the calls whose fuel says little about how long they take: host functions and output.
//!
//! A slice in which such calls have taken long ends after the current one, so that timers, limits and other
//! processes wait for one call and not for a slice of them. Real time never steers a seeded run.

use std::mem;

use crate::control::Control;

/// Nanoseconds that make a slice overdue, and one call slow: several ordinary slices, and more than a wake costs.
const LONG: u64 = 250_000;

#[derive(Default)]
pub struct Stopwatch {
    /// When the slice began, and when the clock was last read in it.
    began: u64,
    last: u64,
    is_overdue: bool,
}

impl Stopwatch {
    pub fn start(&mut self, control: &Control) {
        let now = if control.has_virtual_time() { 0 } else { control.real_time() };
        *self = Self { began: now, last: now, is_overdue: false };
    }

    /// Notes that a call has returned, and says whether it was slow.
    pub fn lap(&mut self, control: &Control) -> bool {
        if control.has_virtual_time() {
            self.is_overdue = control.is_halted() || control.is_out_of_time();
            return false;
        }
        let now = control.real_time();
        self.is_overdue = now - self.began >= LONG;
        now - mem::replace(&mut self.last, now) >= LONG
    }

    /// Whether the slice should end now.
    #[inline]
    pub fn is_overdue(&self) -> bool {
        self.is_overdue
    }

    /// Nanoseconds from the start of the slice to the end of its last timed call.
    pub fn elapsed(&self) -> u64 {
        self.last - self.began
    }
}
