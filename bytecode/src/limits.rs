//! The limits of a module and its container. `docs/limits.md` lists them for users.

/// Bytes in one `.pbc` file, with the sources that its debug information holds.
pub const MAX_PBC_BYTES: usize = 256 << 20;

/// Registers in one frame. Only generated code comes near: each is a value that is live at once.
pub const MAX_REGISTERS: u32 = 1 << 20;
