//! The model checker. It runs programs on the machine's own evaluator, and does no I/O.
//!
//! ```text
//! model     a state as plain data, its moves, and the state that each leads to
//! trace     a sequence of moves as text
//! lts       labelled transition systems, explicit or computed on demand; `aut` reads and writes them
//! space     a model's states up to renaming and garbage, numbered as they are found
//! formula   Hennessy–Milner logic with recursion
//! check     deadlocks, quotients and equivalences
//! subject   whole checks on a program or an `.aut` file, with their warnings and counterexamples
//! ```

pub mod aut;
mod budget;
pub mod check;
pub mod formula;
pub mod labels;
pub mod limits;
pub mod lts;
pub mod model;
pub mod space;
pub mod subject;
pub mod trace;

pub use budget::{Budget, Halt};

/// Runs `work` with enough stack for one more level of a recursion.
pub fn deeper<T>(work: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(128 << 10, 4 << 20, work)
}
