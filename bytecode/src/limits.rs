//! Every limit of the compiler, the container and the machine. `docs/limits.md` lists them for users.

/// Bytes in one `.pbc` file, with the sources that its debug information holds.
pub const MAX_PBC_BYTES: usize = 256 << 20;

/// Registers in one frame. Only generated code comes near: each is a value that is live at once.
pub const MAX_REGISTERS: u32 = 1 << 20;

/// Bytes in one process's stack of function calls: about seven million calls of four registers.
pub const MAX_STACK_BYTES: usize = 512 << 20;

/// Bytes in one string.
pub const MAX_STRING_BYTES: usize = 1 << 30;

/// Worker threads in one run. A channel remembers its last worker in one byte.
pub const MAX_THREADS: usize = 256;
