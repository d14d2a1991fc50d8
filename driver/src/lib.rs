//! Everything between a file name and a running machine: the I/O that the compiler and the machine leave out.

#[cfg(feature = "cli")]
pub mod cli;
mod console;
mod encoding;
mod entry;
mod error;
mod files;
mod project;
mod run;
mod source;
mod term;

pub use console::Console;
pub use entry::{Argument, arguments, entry, may_print, set_main};
pub use error::Error;
pub use files::{Files, Standard};
pub use project::{CaalRelation, Project, Property, PropertyKind};
pub use run::{RunOptions, link};
pub use source::{Source, compile, has_extension, program_in, read, read_text};
pub use term::term_in;
