//! The limits of the machine. `docs/limits.md` lists them for users.

/// Bytes in one process's stack of function calls: about seven million calls of four registers.
pub const MAX_STACK_BYTES: usize = 512 << 20;

/// Bytes in one string.
pub const MAX_STRING_BYTES: usize = 1 << 30;

/// Worker threads in one run. A channel remembers its last worker in one byte.
pub const MAX_THREADS: usize = 256;

/// Items in one array, set or queue, or entries in one map. An array of so many takes 4 GiB.
pub const MAX_ITEMS: usize = 1 << 28;

/// A unit stays with the interpreter if it has more registers than this, or more instructions and operands than that.
pub const MAX_NATIVE_REGISTERS: usize = 256;
pub const MAX_NATIVE_OPERANDS: usize = 8000;

/// Bytes of native code for one module.
pub const MAX_NATIVE_BYTES: usize = 64 << 20;

/// Instructions of Cranelift's that are made for one module. What is hot after that stays with the interpreter.
pub const MAX_NATIVE_WORK: usize = 4_000_000;
