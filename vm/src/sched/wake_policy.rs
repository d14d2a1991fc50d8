//! When another worker is worth having.
//!
//! A second worker costs the first its freedom from atomics, and each channel that changes cores costs cache
//! misses. So a worker that mostly searches, or mostly takes channels or scopes from others, parks, and waking the next
//! one is put off for twice as long each time.

use crate::sync::Relaxed;
use crate::sync::tally::AtomicU64;

/// Nanoseconds over which a worker measures its use: some ten slices.
const WINDOW: u64 = 400_000;

/// A failed trial costs about a window, so in the long run trials take 1% of the time.
const LONGEST_PAUSE: u64 = 100 * WINDOW;

/// A channel that changes cores costs as much time as this much fuel.
const FUEL_PER_MIGRATION: u64 = 48;

pub struct WakePolicy {
    /// For tests: always wake, and never park while there is work.
    eager: bool,
    not_before: AtomicU64,
    pause: AtomicU64,
}

/// What one worker has done in the current window.
#[derive(Default)]
pub struct Window {
    pub opened: u64,
    pub fuel: u64,
    pub migrations: u64,
    /// Nanoseconds.
    pub searched: u64,
}

impl WakePolicy {
    pub fn new(eager: bool) -> Self {
        // A run that is over within a window starts no thread.
        Self { eager, not_before: AtomicU64::new(WINDOW), pause: AtomicU64::new(0) }
    }

    pub fn may_wake(&self, now: u64) -> bool {
        self.eager || now >= self.not_before.load(Relaxed)
    }

    /// Whether the worker should park although it has work. If the window is full, it opens the next.
    pub fn should_park(&self, window: &mut Window, now: u64) -> bool {
        if self.eager || now < window.opened + WINDOW {
            return false;
        }
        self.close(window, now)
    }

    /// Closes a window, full or not, and says whether it was wasted.
    pub fn close(&self, window: &mut Window, now: u64) -> bool {
        let Window { opened, fuel, migrations, searched } = std::mem::replace(window, Window::at(now));
        let wasted = migrations * FUEL_PER_MIGRATION > fuel || 3 * searched > now - opened;
        let pause = self.pause.load(Relaxed);
        if wasted {
            self.not_before.store(now + pause, Relaxed);
            self.pause.store((2 * pause).clamp(WINDOW / 4, LONGEST_PAUSE), Relaxed);
        } else if pause > 0 {
            self.pause.store(pause / 2, Relaxed);
        }
        wasted
    }
}

impl Window {
    pub fn at(now: u64) -> Self {
        Self { opened: now, ..Self::default() }
    }
}
