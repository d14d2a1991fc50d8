//! Every limit of the compiler, the container and the machine. `docs/limits.md` lists them for users.

/// Bytes in one source file. A span's offsets have 32 bits.
pub const MAX_SOURCE_BYTES: usize = 64 << 20;

/// Levels of brackets, branches and operators inside one definition. Prefixes, summands, parallel
/// parts, arms and list items are not levels. The compiler recurses this deep.
pub const MAX_NESTING: usize = 2_000;

/// Files in one chain of imports.
pub const MAX_IMPORT_DEPTH: usize = 200;

/// Parts in the type of one definition, when it is written out.
pub const MAX_TYPE_PARTS: u32 = 100_000;

/// Steps of type checking in one program: this many, and [`TYPE_STEPS_PER_BYTE`] for each byte of source.
pub const TYPE_STEPS: usize = 4_000_000;

/// See [`TYPE_STEPS`].
pub const TYPE_STEPS_PER_BYTE: usize = 16;

/// Steps in the search for a case that one `match` misses, which can take exponential time.
pub const MAX_MATCH_STEPS: usize = 10_000_000;

/// Steps in finding which restricted or relabelled labels each CCS process uses: about one for each such
/// label, direction and call.
pub const MAX_SORT_STEPS: usize = 8_000_000;

/// Errors shown for one program.
pub const MAX_ERRORS: usize = 50;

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

/// Threads of one run for files, name look-ups and the host's blocking functions. More calls wait their turn.
pub const MAX_BLOCKING_THREADS: usize = 64;

/// Levels of tuples, lists and constructors in a value that passes between Rust and Pi. The items of one
/// list are one level. Rust drops its own copy by recursion.
pub const MAX_HOST_DEPTH: usize = 1_000;

/// Bytes in the copy of one message or call for the host, in which nothing is shared.
pub const MAX_HOST_BYTES: usize = 1 << 30;

/// Bytes in one line of standard input.
pub const MAX_STDIN_LINE_BYTES: usize = 64 << 20;

/// Bytes in one line from a socket. Any peer can make a server hold this much.
pub const MAX_SOCKET_LINE_BYTES: usize = 1 << 20;

/// Fuel for one step of the stepper or the explorer: about two seconds. A call or a turn of a loop burns one.
pub const MAX_STEP_FUEL: i64 = 200_000_000;

/// Bytes that one such step may allocate.
pub const MAX_STEP_BYTES: usize = 1 << 30;

/// Summands and replications within each other before any step, in the stepper and the explorer.
pub const MAX_SUMMAND_DEPTH: usize = 10_000;

/// Fresh names that one explored state shares with its environment: one for each bit of a word.
pub const MAX_KNOWN_NAMES: usize = 64;

/// Bytes in the description of one explored process, in which nothing is shared.
pub const MAX_SHAPE_BYTES: usize = 16 << 20;

/// Messages that the environment may choose among for one input.
pub const MAX_INPUTS: usize = 1 << 20;

/// Levels of modalities and brackets in a formula.
pub const MAX_FORMULA_DEPTH: usize = 10_000;

/// Bytes in one message from an editor: room for the largest source file, escaped.
pub const MAX_EDITOR_MESSAGE_BYTES: usize = 2 * MAX_SOURCE_BYTES;

/// Files and folders that the language server looks at, to find who imports a file.
pub const MAX_WORKSPACE_ENTRIES: usize = 200_000;

/// Steps that the debugger keeps for going back. On reaching this, it lets go of the older half.
pub const MAX_DEBUG_STEPS: usize = 20_000;

/// As [`MAX_DEBUG_STEPS`], for the processes in all of those steps together.
pub const MAX_DEBUG_PROCESSES: usize = 1_000_000;

/// Messages that the debugger logs at calls within one step, with no stop between them.
pub const MAX_DEBUG_LOGS: usize = 10_000;

/// Variables in scope that the debugger keeps alive at each place, the innermost first.
pub const MAX_DEBUG_VARIABLES: usize = 64;

/// Processes that the debugger's report of a deadlock lists.
pub const MAX_DEBUG_ROWS: usize = 1_000;

/// Steps that the stepper takes for one command, unless it is told how many.
pub const MAX_STEPS_OVER: usize = 10_000;

/// States that an `.aut` may claim beyond one for each of its bytes. No transition can name them all.
pub const MAX_LONE_STATES: u64 = 1_000_000;

/// Bytes in one request from the viewer's page, which holds the program's text.
pub const MAX_VIEW_REQUEST_BYTES: usize = 4 << 20;

/// Other nodes that one node is in touch with.
pub const MAX_PEERS: usize = 10_000;

/// Messages that one node may have waiting in one channel of another.
pub const MAX_UNTAKEN: usize = 256;

/// Bytes of such messages, past which no more are sent.
pub const MAX_UNTAKEN_BYTES: usize = 4 << 20;

/// Bytes in a message between nodes, whatever the server allows.
pub const MAX_REMOTE_BYTES: usize = 64 << 20;

/// Bytes in the name of a channel that is served or connected. It is part of a subject.
pub const MAX_REMOTE_NAME_BYTES: usize = 256;

/// Different parts in the types of those channels, with every declared type written out.
pub const MAX_REMOTE_TYPE_PARTS: usize = 100_000;
