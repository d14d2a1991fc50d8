//! Stepping through a program and checking it, on the machine's own evaluator.
//!
//! ```text
//! model     a state as plain data, its moves, and what each leads to
//! space     states up to renaming and garbage, numbered as they are found
//! check     deadlocks, quotients and equivalences
//! formula   Hennessy–Milner logic with recursion
//! stepper   the interactive machine
//! view      the same in a browser
//! ```

pub mod aut;
mod budget;
pub mod check;
pub mod formula;
pub mod labels;
pub mod limits;
pub mod lts;
pub mod model;
mod scc;
pub mod space;
pub mod stepper;
pub mod trace;
pub mod view;

pub use budget::{Budget, Halt};

/// Runs `work` with stack enough for one more level of a recursion.
fn deeper<T>(work: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(128 << 10, 4 << 20, work)
}
