//! The limits of the stepper and the viewer. `docs/limits.md` lists them for users.

/// Steps that the stepper takes for one command, unless it is told how many.
pub const MAX_STEPS_OVER: usize = 10_000;

/// Bytes in one request from the viewer's page, which holds the program's text.
pub const MAX_VIEW_REQUEST_BYTES: usize = 4 << 20;
