//! Scopes: one mechanism for general choice, general replication and `try`.
//!
//! A scope is a node in a forest whose leaves are processes. A process outside the forest pays nothing, so one
//! stays outside while its summands do not fork (`process/summands.rs`) and it is alone in its `try`s
//! (`process/tries.rs`).
//!
//! ```text
//! Choice ──────┬─ Branch ── …    The first step below a branch commits it, and cancels its siblings.
//!              └─ Branch ── …
//! Replication ─┬─ Copy ──── …    The first step below a copy commits it, and a new copy takes its place.
//!              └─ Copy ──── …    A shadow copy exists only so that two copies can meet.
//! Try ───────────────────── …    An event cancels everything below. The handler starts when all of it has left.
//! ```
//!
//! Invariants:
//! - A branch or copy, and all below it, is *tentative*: it has taken no step. Committing dissolves the node,
//!   so recursion through a choice or a replication takes no space.
//! - A node with no children is removed at once.
//! - One lock guards the forest. It is taken after channels' locks and before the timers'. What must happen
//!   outside it is returned to the scheduler as a [`ScopeEffect`].
//! - Only the holder of that lock cancels, so under it a process that is not cancelled stays so.

mod commit;
mod forest;
mod raise;
mod renewal;

use std::sync::Arc;

pub use forest::{Forest, Replication, Scope, TryScope};
use pivm_bytecode::Label;

use crate::process::{Join, Member, PendingChoice, Process};
use crate::value::Confined;

/// Work that follows from a change to the forest. It is queued and not done in place, because it can lead
/// to more of the same to any depth.
pub enum ScopeEffect {
    Wake(Process),
    /// Tentative processes that must make their offers again.
    Reoffer(Vec<Process>),
    Spawn(Spawn),
    /// A process has left a `;`. If it was part of a pending choice, the continuation becomes part of that.
    Release(Arc<Join>, Option<Arc<PendingChoice>>),
    /// A process has left a pending choice.
    LeaveChoice(Arc<PendingChoice>),
}

/// A process to be started in a place that the forest has kept for it.
pub struct Spawn {
    pub member: Option<Member>,
    pub closure: Confined,
    pub arg: Option<Confined>,
    pub origin: Label,
    pub daemon: bool,
    pub join: Option<Arc<Join>>,
    pub pending_choice: Option<Arc<PendingChoice>>,
}
