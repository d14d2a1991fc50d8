//! Scopes: one mechanism for general choice, general replication and `try`, and beside it `;`.
//!
//! A scope is a node in a forest whose leaves are processes. A process outside the forest pays nothing.
//!
//! ```text
//! Choice ─┬─ Branch ── …    The first step below a branch commits it, and cancels its siblings.
//!         └─ Branch ── …
//! Replication ───┬─ Copy ──── …    The first step below a copy commits it, and a new copy takes its place.
//!         └─ Copy ──── …    A shadow copy exists only so that two copies can meet.
//! Try ────── …              An event cancels everything below. The handler starts when all of it has left.
//! ```
//!
//! Invariants:
//! - A branch or copy, and all below it, is *tentative*: it has taken no step. Committing dissolves the node,
//!   so recursion through a choice or a replication takes no space.
//! - A node with no children is removed at once.
//! - One lock guards the forest. It is taken after channels' locks and before the timers'. What must happen
//!   outside it is left as [`ScopeEffect`].
//! - Only the holder of that lock cancels, so under it a process that is not cancelled stays so.

mod commit;
mod enter;
mod forest;
mod formation;
mod join;
mod raise;
mod renewal;

use std::sync::Arc;

pub use forest::{Forest, Member, NodeId, Scope};
pub use formation::PendingChoice;
pub use join::Join;
use pivm_bytecode::Label;
pub use renewal::Await;

use crate::raw::{Confined, Process};

/// Work that follows from a change to the forest. It is queued and not done in place, because it can lead
/// to more of the same to any depth.
pub enum ScopeEffect {
    Wake(Process),
    /// Tentative processes whose offers must be weighed afresh.
    Reoffer(Vec<Process>),
    Spawn(Spawn),
    /// A holder has let go of a `;`. If it was forming a choice, the continuation joins in.
    Release(Arc<Join>, Option<Arc<PendingChoice>>),
    /// A holder has let go of a pending choice.
    LeaveChoice(Arc<PendingChoice>),
}

/// A process to be started in a place that the forest has kept for it.
pub struct Spawn {
    member: Option<Member>,
    closure: Confined,
    arg: Option<Confined>,
    origin: Label,
    daemon: bool,
    join: Option<Arc<Join>>,
    pending_choice: Option<Arc<PendingChoice>>,
}
