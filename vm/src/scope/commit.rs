//! The first step of a tentative process: whom it may meet, and what follows.

use std::sync::Arc;

use smallvec::SmallVec;

use super::{Forest, Scope, ScopeEffect, Spawn};
use crate::process::{NodeId, PendingChoice, WakeHandle};
use crate::sync::Mutex;
use crate::value::Confined;

type Nodes = SmallVec<[NodeId; 4]>;

impl Forest {
    /// The branches and copies above `id`, innermost first.
    pub(super) fn alternatives(&self, id: NodeId) -> Nodes {
        self.ancestors(id)
            .take_while(|&id| self[id].tentative)
            .filter(|&id| self[id].scope.is_alternative())
            .collect()
    }

    pub(super) fn any_shadow(&self, alternatives: &[NodeId]) -> bool {
        alternatives
            .iter()
            .any(|&alternative| matches!(self[alternative].scope, Scope::Copy { shadow: true }))
    }

    /// Whether `id` is in a shadow copy, and so may take no step by itself.
    pub fn is_shadowed(&self, id: NodeId) -> bool {
        self.any_shadow(&self.alternatives(id))
    }

    /// Whether `id` is part of a copy that no one has asked for yet.
    pub fn is_standing(&self, id: NodeId) -> bool {
        self.alternatives(id).iter().any(|&alternative| matches!(self[alternative].scope, Scope::Copy { .. }))
    }

    /// The outermost choice or replication that a step of `id` would commit.
    pub fn tentative_root(&self, id: NodeId) -> Option<NodeId> {
        self[*self.alternatives(id).last()?].parent
    }

    /// Two summands never meet, and a shadow meets only the copy beside it.
    pub fn may_meet(&self, a: Option<NodeId>, b: Option<NodeId>) -> bool {
        let [mut a, mut b] = [a, b].map(|id| id.map_or_else(Nodes::new, |id| self.alternatives(id)));
        while let Some((&x, &y)) = a.last().zip(b.last()) {
            if x == y && !self.any_shadow(&[x]) {
                a.pop();
                b.pop();
                continue;
            }
            if x != y && self[x].parent == self[y].parent {
                if matches!(self[x].scope, Scope::Branch) {
                    return false;
                }
                a.pop();
                b.pop();
            }
            break;
        }
        !self.any_shadow(&a) && !self.any_shadow(&b)
    }

    /// Commits every branch and copy above `id`, which is not cancelled.
    pub fn commit(&mut self, id: NodeId, effects: &mut Vec<ScopeEffect>) {
        for alternative in self.alternatives(id).into_iter().rev() {
            let owner =
                self[alternative].parent.expect("an alternative is part of a choice or a replication");
            let shadow = self.any_shadow(&[alternative]);
            if shadow {
                self.wake_shadow(alternative, effects);
            }
            while let Some(child) = self.first_child(alternative) {
                self.reparent(child, self[owner].parent);
                self.confirm(child);
            }
            self.delete(alternative);
            if matches!(self[owner].scope, Scope::Choice) {
                self.cancel(owner, effects);
                self.prune(owner, effects);
            } else {
                let renewal = (!shadow).then(|| Mutex::new(self.renew(owner)));
                let pending_choice = PendingChoice { renewal, ..PendingChoice::default() };
                effects.push(self.add_copy(owner, shadow, Arc::new(pending_choice)));
            }
        }
    }

    /// Adds a standing copy to `replication`.
    pub fn add_copy(
        &mut self,
        replication: NodeId,
        shadow: bool,
        pending_choice: Arc<PendingChoice>,
    ) -> ScopeEffect {
        let copy = self.add(Some(replication), Scope::Copy { shadow });
        let member = Some(self.reserve(copy));
        let Scope::Replication(replication) = &self[replication].scope else {
            unreachable!("a copy is part of a replication")
        };
        let (closure, pending_choice) = (Confined::new(replication.body.get().clone()), Some(pending_choice));
        ScopeEffect::Spawn(Spawn {
            member,
            closure,
            arg: None,
            origin: replication.site,
            daemon: replication.daemon,
            join: None,
            pending_choice,
        })
    }

    /// Clears `tentative` from `id` down to the next alternatives.
    fn confirm(&mut self, id: NodeId) {
        let mut todo = Nodes::from_slice(&[id]);
        while let Some(id) = todo.pop() {
            self[id].tentative = false;
            todo.extend(self.children(id).filter(|&child| !self[child].scope.is_alternative()));
        }
    }

    /// Has the waiters of a shadow make their offers again, now that anyone may meet them.
    fn wake_shadow(&self, shadow: NodeId, effects: &mut Vec<ScopeEffect>) {
        let (mut todo, mut woken) = (vec![shadow], Vec::new());
        while let Some(id) = todo.pop() {
            todo.extend(self.children(id));
            if let Scope::Process(handle) = &self[id].scope {
                woken.extend(handle.as_ref().and_then(WakeHandle::claim));
            }
        }
        effects.push(ScopeEffect::Reoffer(woken));
    }
}
