//! The limits of values that pass between Rust and Pi. `docs/limits.md` lists them for users.

/// Levels of tuples, lists and constructors in a value that passes between Rust and Pi. The items of one
/// list are one level. Rust drops its own copy by recursion.
pub const MAX_HOST_DEPTH: usize = 1_000;

/// Bytes in the copy of one message or call for the host, in which nothing is shared.
pub const MAX_HOST_BYTES: usize = 1 << 30;
