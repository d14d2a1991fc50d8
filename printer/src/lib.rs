//! Prints running processes, and their steps, as terms of the notation that they were written in.
//!
//! The machine knows no notation. It gives positions and values, and this crate fills them into the source
//! text that the module's debug information holds.

mod klaim;
mod local;
pub mod notation;
mod offers;
mod relabel;
mod residual;
mod source;
mod strings;
pub mod term;
mod trace;

use pivm_vm::{ProcessView, Program, Reporter, Step};
pub use residual::residual;

/// Writes what a run reports in the notation of its module.
pub struct InNotation;

impl Reporter for InNotation {
    fn offers(&self, program: &Program, process: ProcessView<'_>) -> String {
        offers::offers(program, process)
    }

    fn step(&self, program: &Program, step: Step<'_>) -> Option<String> {
        trace::line(program, step)
    }
}
