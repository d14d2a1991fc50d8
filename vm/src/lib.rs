//! The machine: values, the evaluator, channels, scopes, the scheduler and the collector.
//!
//! It runs verified bytecode and does no I/O of its own: output and host functions come from its caller.
//! [`Machine`] is one run.

mod abort;
mod collect;
mod context;
mod control;
mod extra;
pub mod host;
pub mod limits;
mod machine;
pub mod ops;
pub mod probe;
mod program;
mod raw;
pub mod report;
mod reporter;
pub mod residual;
mod sched;
mod scope;
mod stopwatch;
mod sync;
pub mod unwind;

pub use abort::Abort;
pub use context::Context;
pub use control::{Limit, Limits};
pub use machine::{Config, Machine, Progress, Stats, Stress};
pub use program::Program;
pub use raw::heap::{charge, refund};
pub use raw::{Confined, Kind, Object, POOLED, Role, Side, Value};
pub use reporter::{ProcessView, Reporter, Step};
