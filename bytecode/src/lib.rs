//! The bytecode that the compiler writes and the machine runs. `bytecode-spec.md` is its specification.

pub mod container;
pub mod debug;
pub mod disasm;
mod format1;
pub mod instr;
pub mod interface;
pub mod limits;
pub mod lines;
pub mod module;
mod notation;
pub mod operand;
pub mod origin;
mod places;
pub mod primitive;
mod queries;
pub mod scc;
pub mod standard;
mod text;
mod traits;
pub mod type_text;
pub mod union_find;
mod verify;

pub use debug::Span;
pub use instr::Instr;
pub use module::{Constant, Module, Unit, UnitKind, Verified};
pub use notation::Notation;
pub use operand::*;
pub use primitive::Primitive;
pub use traits::Traits;
pub use verify::VerifyError;
