//! Accounts for work that grows with its data, so that one instruction cannot outrun the limits.

use std::mem;
use std::sync::Arc;

use super::Abort;
use super::tree::Path;
use crate::control::{Control, Halt};
use crate::limits::MAX_STRING_BYTES;
use crate::sync::Relaxed;
use crate::sync::tally::AtomicBool;

/// Bytes that are copied or compared for one unit of fuel.
pub const BYTES_PER_FUEL: usize = 32;

/// An instruction that runs long looks at the limits each time it has used this much fuel: about 0.3 ms.
const CHECK_EVERY: u64 = 1 << 16;

pub struct Meter {
    pub(crate) control: Arc<Control>,
    /// Fuel that the current instruction has used.
    pub(crate) cost: u64,
    /// For a probe: the fuel left for long instructions, and a flag that stops them.
    pub(crate) fuel_left: i64,
    pub(crate) interrupt: Option<Arc<AtomicBool>>,
    /// Where the last search of a map or set ended.
    pub(super) path: Path,
}

impl Meter {
    pub(crate) fn new(control: Arc<Control>) -> Self {
        Self { control, cost: 0, fuel_left: i64::MAX, interrupt: None, path: Path::default() }
    }

    /// Fails if the run has stopped or passed a limit meanwhile.
    #[inline]
    pub fn spend(&mut self, fuel: usize) -> Result<(), Abort> {
        self.cost += fuel as u64;
        if self.cost < 2 * CHECK_EVERY { Ok(()) } else { self.check() }
    }

    #[cold]
    fn check(&mut self) -> Result<(), Abort> {
        // What is left still ends the slice.
        let charged = mem::replace(&mut self.cost, CHECK_EVERY) - CHECK_EVERY;
        self.fuel_left -= charged as i64;
        self.control.charge_fuel(charged);
        match self.control.overrun() {
            Some(limit) => Err(Halt::Limit(limit).into()),
            None if self.control.is_halted() || self.fuel_left < 0 || self.is_interrupted() => {
                Err(Halt::Stopped.into())
            }
            None => Ok(()),
        }
    }

    pub fn is_interrupted(&self) -> bool {
        self.interrupt.as_ref().is_some_and(|flag| flag.load(Relaxed))
    }

    /// Accounts for reading `bytes`.
    #[inline]
    pub fn scan(&mut self, bytes: usize) -> Result<(), Abort> {
        self.spend(1 + bytes / BYTES_PER_FUEL)
    }

    /// Accounts for allocating `bytes` at once, and fails if they could never fit.
    pub fn afford(&mut self, bytes: usize) -> Result<(), Abort> {
        self.control.afford(bytes)?;
        self.scan(bytes)
    }

    /// Fails if a string or `Bytes` may not be `len` bytes long.
    pub fn check_length(&self, len: usize) -> Result<(), Abort> {
        self.control.afford(len)?;
        if len > MAX_STRING_BYTES {
            return Err(Abort::fault(format!("a string may hold at most {} MiB", MAX_STRING_BYTES >> 20)));
        }
        Ok(())
    }

    #[inline]
    pub(crate) fn take_cost(&mut self) -> i64 {
        mem::take(&mut self.cost) as i64
    }
}
