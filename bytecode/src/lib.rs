//! The bytecode that the compiler writes and the machine runs. `bytecode-spec.md` is its specification.

pub mod debug;
pub mod instr;
pub mod interface;
pub mod limits;
pub mod module;
pub mod operand;

pub use debug::Span;
pub use instr::Instr;
pub use module::{Constant, Module, Unit, UnitKind, Verified};
pub use operand::*;
