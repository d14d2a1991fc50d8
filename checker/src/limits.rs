//! The limits of the checker. `docs/limits.md` lists them for users.

/// Fuel for one step of the stepper or the explorer: about two seconds. A call or a loop iteration uses one unit.
pub const MAX_STEP_FUEL: i64 = 200_000_000;

/// Bytes that one such step may allocate.
pub const MAX_STEP_BYTES: usize = 1 << 30;

/// The nesting depth of summands and replications before any step, in the stepper and the explorer.
pub const MAX_SUMMAND_DEPTH: usize = 10_000;

/// Fresh names that one explored state shares with its environment: one for each bit of a word.
pub const MAX_KNOWN_NAMES: usize = 64;

/// Bytes in the serialised template of one explored process, with no sharing.
pub const MAX_TEMPLATE_BYTES: usize = 16 << 20;

/// Messages that the environment may choose among for one input.
pub const MAX_INPUTS: usize = 1 << 20;

/// Levels of modalities and brackets in a formula.
pub const MAX_FORMULA_DEPTH: usize = 10_000;

/// States that an `.aut` may declare beyond one for each of its bytes. That many can only be isolated.
pub const MAX_ISOLATED_STATES: u64 = 1_000_000;
