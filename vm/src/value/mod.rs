//! Values, their memory, and what instructions do to them. Each operation checks its tags, so ill-typed code faults.

mod abbreviate;
mod abort;
pub mod arithmetic;
pub mod array;
mod channel;
mod charged;
pub mod check;
pub mod compare;
mod confined;
pub mod heap;
mod list;
mod meter;
mod parts;
pub mod queue;
mod repr;
pub mod route;
pub mod tree;

pub use abort::{Abort, Cause};
pub use channel::Channel;
pub use charged::ChargedVec;
pub use confined::Confined;
pub use list::prepend;
pub use meter::{BYTES_PER_FUEL, Meter};
pub use parts::Parts;
#[cfg(jit)]
pub(crate) use repr::layout;
pub use repr::{Kind, Object, Value};
