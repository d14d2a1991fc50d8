//! Memory: the only part of the project with `unsafe` code. The rest of the machine sees owned handles
//! and checked indices.
//!
//! Three facts carry most of the safety arguments here:
//!
//! 1. **Code is verified.** Every register, jump, table index and direct arity is in range for its unit.
//! 2. **A frame fits its unit**, and each of its registers holds a valid [`Value`] at all times. A process's
//!    `pc` points into the [`Program`](crate::program::Program) of the run that made it.
//! 3. **A process has one owner**: the holder of its [`Process`] handle or, while it waits, whoever is
//!    first to take it from a channel's queue or to claim it.
#![allow(unsafe_code)]

mod channel;
mod eval;
mod frame;
pub mod heap;
mod offers;
mod pool;
mod process;
mod ready;
mod stack;
mod value;
mod waiter;

pub use channel::{Channel, Side};
pub use eval::{Code, Evaluator, Stop};
pub use offers::{Offers, Via};
pub use pool::{Arena, ProcessRef};
pub use process::{Flags, Process, WakeHandle};
pub use ready::Ready;
pub use stack::Stack;
pub use value::{Confined, Kind, Object, Value};
pub use waiter::{Duty, Role, Waiter};

/// Without pooling each object is its own allocation, which is what valgrind and loom need to see.
pub const POOLED: bool = !cfg!(any(feature = "loom", feature = "unpooled"));
