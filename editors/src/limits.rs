//! The limits of the language server and the debugger. `docs/limits.md` lists them for users.

use pivm_compiler::limits::MAX_SOURCE_BYTES;

/// Bytes in one message from an editor: room for the largest source file, escaped.
pub const MAX_EDITOR_MESSAGE_BYTES: usize = 2 * MAX_SOURCE_BYTES;

/// Files and folders that the language server looks at, to find who imports a file.
pub const MAX_WORKSPACE_ENTRIES: usize = 200_000;

/// Steps that the debugger keeps for going back. On reaching this, it drops the older half.
pub const MAX_DEBUG_STEPS: usize = 20_000;

/// As [`MAX_DEBUG_STEPS`], for the processes in all of those steps together.
pub const MAX_DEBUG_PROCESSES: usize = 1_000_000;

/// Messages that the debugger logs at calls within one step, with no stop between them.
pub const MAX_DEBUG_LOGS: usize = 10_000;

/// Variables in scope that the debugger keeps alive at each location, the innermost first.
pub const MAX_DEBUG_VARIABLES: usize = 64;

/// Processes that the debugger's report of a deadlock lists.
pub const MAX_DEBUG_ROWS: usize = 1_000;
