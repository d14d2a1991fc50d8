//! Everything between a file name and a running machine: the I/O that the compiler and the machine leave out.

#[cfg(feature = "cli")]
pub mod cli;
mod console;
mod encoding;
mod entry;
mod error;
mod files;
mod link;
mod project;
mod source;
mod term;

pub use console::Console;
pub use entry::{Argument, arguments, entry};
pub use error::Error;
pub use files::{Files, Standard};
pub use link::link;
pub use project::{CaalRelation, Project, Property, PropertyKind};
pub use source::{Source, compile, program_in, read};
pub use term::term_in;
