//! What the host chooses for a run.

use std::sync::Arc;

use super::{Native, Output};
use crate::control::Limits;
use crate::program::Reporter;

#[derive(Clone)]
pub struct Config {
    /// The most workers, the caller included. Threads start only when there is work for them.
    pub threads: usize,
    /// One worker, random scheduling and virtual time.
    pub seed: Option<u64>,
    /// One worker, and a line of output for each step.
    pub trace: bool,
    pub limits: Limits,
    pub output: Arc<dyn Output>,
    pub reporter: &'static dyn Reporter,
    /// One for each of the module's externs.
    pub natives: Arc<[Native]>,
    pub stress: Stress,
}

/// Settings that make a small program behave like a large one, for tests of the machine.
#[derive(Clone, Copy, Debug, Default)]
pub struct Stress {
    /// The fuel of a slice. If it is given, workers are woken whenever there is work to share.
    pub slice: Option<u32>,
    /// Collect garbage whenever the heap grows.
    pub collect: bool,
}

impl Config {
    /// One worker, no limits and no host functions.
    pub fn new(output: Arc<dyn Output>, reporter: &'static dyn Reporter) -> Self {
        let (limits, natives, stress) = Default::default();
        Self { threads: 1, seed: None, trace: false, limits, output, reporter, natives, stress }
    }
}
