//! The second tier: hot code as native code, by Cranelift. `docs/native-code.md` describes it.
//!
//! Native code does only the usual case of each instruction. For all else, faults and the end of a slice included, it
//! writes out its frames as the interpreter would have them, and the interpreter goes on from there.

#[cfg(jit)]
pub(crate) mod shape;

#[cfg(jit)]
pub(crate) mod analysis;

#[cfg(jit)]
mod intrinsic;

#[cfg(jit)]
pub(crate) mod exit;

#[cfg(jit)]
mod facts;

#[cfg(jit)]
pub(crate) mod runtime;

#[cfg(jit)]
mod version;

#[cfg(jit)]
mod translate;

#[cfg(jit)]
pub(crate) mod backend;

#[cfg(jit)]
mod compiler;

#[cfg(jit)]
mod entry;

#[cfg(jit)]
pub(crate) mod tier;

mod handle;

pub use handle::{Jit, Policy};
