//! The machine: values, the evaluator, channels, scopes, the scheduler and the collector.
//!
//! It runs verified bytecode and does no I/O of its own: output and host functions come from its caller.
//! [`Machine`] is one run.
//!
//! The modules are layers, in the order in which they are declared here. Each uses only those declared before it.
//! `docs/architecture.md` has the picture, and says what the `unsafe` code rests on.

pub mod limits;

pub mod unwind;

pub mod sync;

pub mod report;

mod control;

mod value;

mod program;

mod process;

mod channel;

mod scope;

pub mod host;

mod jit;

mod eval;

mod gc;

pub mod residual;

mod sched;

pub mod probe;

mod machine;

#[cfg(doctest)]
mod misuse;

pub use control::Limits;
pub use host::{Config, Context, Stress};
pub use jit::{Jit, Policy};
pub use machine::{Machine, Progress, Stats};
pub use program::{ProcessView, Program, Reporter, Role, Side, Step};
pub use report::Limit;
pub use value::heap::{POOLED, charge, refund};
pub use value::{Abort, Confined, Kind, Meter, Object, Parts, Value};

/// What instructions do to values, for host functions and for the checker.
pub mod ops {
    pub use crate::program::{Shown, brief, callee, catches, write_float, write_string};
    pub use crate::value::arithmetic::{Arithmetic, negate, passes};
    pub use crate::value::check::{expect, fault_event, integer, mismatch, truth};
    pub use crate::value::compare::Order;
    pub use crate::value::route::{Hop, Route, route, route_parts};
}
