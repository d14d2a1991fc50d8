//! The limits of the compiler. `docs/limits.md` lists them for users.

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
