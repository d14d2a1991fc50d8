//! The first step of a tentative process: whom it may meet, and what follows.

use std::sync::Arc;

use smallvec::SmallVec;

use super::{Forest, NodeId, PendingChoice, Scope, ScopeEffect, Spawn};
use crate::raw::{Confined, WakeHandle};

pub(super) type Gates = SmallVec<[NodeId; 4]>;

impl Forest {
    /// The branches and copies above `id`, innermost first.
    pub(super) fn gates(&self, id: NodeId) -> Gates {
        self.ancestors(id)
            .take_while(|&id| self[id].tentative)
            .filter(|&id| self[id].scope.is_gate())
            .collect()
    }

    pub(super) fn any_shadow(&self, gates: &[NodeId]) -> bool {
        gates.iter().any(|&gate| matches!(self[gate].scope, Scope::Copy { shadow: true }))
    }

    /// Whether `id` is in a shadow copy, and so may take no step by itself.
    pub fn is_shadowed(&self, id: NodeId) -> bool {
        self.any_shadow(&self.gates(id))
    }

    /// Whether `id` is part of a copy that no one has asked for yet.
    pub fn is_standing(&self, id: NodeId) -> bool {
        self.gates(id).iter().any(|&gate| matches!(self[gate].scope, Scope::Copy { .. }))
    }

    /// The outermost choice or replication that a step of `id` would commit.
    pub(super) fn tentative_root(&self, id: NodeId) -> Option<NodeId> {
        self[*self.gates(id).last()?].parent
    }

    /// Two summands never meet, and a shadow meets only the copy beside it.
    pub fn may_meet(&self, a: Option<NodeId>, b: Option<NodeId>) -> bool {
        let [mut a, mut b] = [a, b].map(|id| id.map_or_else(Gates::new, |id| self.gates(id)));
        while let Some((&gate_a, &gate_b)) = a.last().zip(b.last()) {
            if gate_a == gate_b && !self.any_shadow(&[gate_a]) {
                (_, _) = (a.pop(), b.pop());
                continue;
            }
            if gate_a != gate_b && self[gate_a].parent == self[gate_b].parent {
                if matches!(self[gate_a].scope, Scope::Branch) {
                    return false;
                }
                (_, _) = (a.pop(), b.pop());
            }
            break;
        }
        !self.any_shadow(&a) && !self.any_shadow(&b)
    }

    /// Commits every branch and copy above `id`, which is not cancelled.
    pub fn commit(&mut self, id: NodeId, effects: &mut Vec<ScopeEffect>) {
        for gate in self.gates(id).into_iter().rev() {
            let owner = self[gate].parent.expect("a gate is part of a choice or a replication");
            let shadow = self.any_shadow(&[gate]);
            if shadow {
                self.wake_shadow(gate, effects);
            }
            while let Some(child) = self.first_child(gate) {
                self.reparent(child, self[owner].parent);
                self.confirm(child);
            }
            self.delete(gate);
            if matches!(self[owner].scope, Scope::Choice) {
                self.cancel(owner, effects);
                self.prune(owner, effects);
            } else {
                let pending_choice =
                    if shadow { PendingChoice::default() } else { PendingChoice::of(self.renew(owner)) };
                effects.push(self.copy(owner, shadow, Arc::new(pending_choice)));
            }
        }
    }

    /// Adds a standing copy to the replication `bang`.
    pub(super) fn copy(
        &mut self,
        bang: NodeId,
        shadow: bool,
        pending_choice: Arc<PendingChoice>,
    ) -> ScopeEffect {
        let copy = self.add(Some(bang), Scope::Copy { shadow });
        let member = Some(self.reserve(copy));
        let Scope::Replication(bang) = &self[bang].scope else {
            unreachable!("a copy is part of a replication")
        };
        let (closure, pending_choice) = (Confined::new(bang.body.0.clone()), Some(pending_choice));
        ScopeEffect::Spawn(Spawn {
            member,
            closure,
            arg: None,
            origin: bang.site,
            daemon: bang.daemon,
            join: None,
            pending_choice,
        })
    }

    /// Clears `tentative` from `id` down to the next gates.
    fn confirm(&mut self, id: NodeId) {
        let mut todo = Gates::from_slice(&[id]);
        while let Some(id) = todo.pop() {
            self[id].tentative = false;
            todo.extend(self.children(id).filter(|&child| !self[child].scope.is_gate()));
        }
    }

    /// Has the waiters of a shadow make their offers again, now that anyone may meet them.
    fn wake_shadow(&self, shadow: NodeId, effects: &mut Vec<ScopeEffect>) {
        let (mut todo, mut roused) = (vec![shadow], Vec::new());
        while let Some(id) = todo.pop() {
            todo.extend(self.children(id));
            if let Scope::Process(handle) = &self[id].scope {
                roused.extend(handle.as_ref().and_then(WakeHandle::claim));
            }
        }
        effects.push(ScopeEffect::Reoffer(roused));
    }
}
