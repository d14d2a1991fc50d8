//! The bytecode from outside: what is accepted, what is refused, and what the specification says.

mod container;
mod disasm;
mod places;
mod sample;
mod spec;
mod verify;
