//! The limits of the machine. `docs/limits.md` lists them for users.

/// Bytes in one process's stack of function calls: about seven million calls of four registers.
pub const MAX_STACK_BYTES: usize = 512 << 20;

/// Bytes in one string.
pub const MAX_STRING_BYTES: usize = 1 << 30;

/// Worker threads in one run. A channel remembers its last worker in one byte.
pub const MAX_THREADS: usize = 256;

/// Items in one array, set or queue, or entries in one map. An array of so many takes 4 GiB.
pub const MAX_ITEMS: usize = 1 << 28;
