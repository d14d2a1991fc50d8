//! The limits of the standard modules. `docs/limits.md` lists them for users.

/// Threads of one run for files, name look-ups and the host's blocking functions. More calls wait their turn.
pub const MAX_BLOCKING_THREADS: usize = 64;

/// Bytes in one line of standard input.
pub const MAX_STDIN_LINE_BYTES: usize = 64 << 20;

/// Bytes in one line from a socket. Any peer can make a server hold this much.
pub const MAX_SOCKET_LINE_BYTES: usize = 1 << 20;
