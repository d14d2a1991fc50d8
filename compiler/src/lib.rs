//! Source text to core terms to bytecode. This crate does no I/O and knows nothing of the machine.

pub mod core;
