//! The first step of a tentative process: whom it may meet, and what follows.

use std::sync::Arc;

use smallvec::SmallVec;

use super::{Birth, Fallout, Forest, Formation, NodeId, Scope};
use crate::raw::{Confined, Ticket};

pub(super) type Gates = SmallVec<[NodeId; 4]>;

impl Forest {
    /// The branches and copies above `id`, innermost first.
    pub(super) fn gates(&self, id: NodeId) -> Gates {
        self.lineage(id).take_while(|&id| self[id].tentative).filter(|&id| self[id].scope.is_gate()).collect()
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
    pub fn commit(&mut self, id: NodeId, fallout: &mut Vec<Fallout>) {
        for gate in self.gates(id).into_iter().rev() {
            let owner = self[gate].parent.expect("a gate is part of a choice or a replication");
            let shadow = self.any_shadow(&[gate]);
            if shadow {
                self.rouse(gate, fallout);
            }
            while let Some(child) = self.first_child(gate) {
                self.reparent(child, self[owner].parent);
                self.confirm(child);
            }
            self.delete(gate);
            if matches!(self[owner].scope, Scope::Choice) {
                self.cancel(owner, fallout);
                self.prune(owner, fallout);
            } else {
                let formation = if shadow { Formation::default() } else { Formation::of(self.renew(owner)) };
                fallout.push(self.copy(owner, shadow, Arc::new(formation)));
            }
        }
    }

    /// Adds a standing copy to the replication `bang`.
    pub(super) fn copy(&mut self, bang: NodeId, shadow: bool, formation: Arc<Formation>) -> Fallout {
        let copy = self.add(Some(bang), Scope::Copy { shadow });
        let member = Some(self.reserve(copy));
        let Scope::Bang(bang) = &self[bang].scope else { unreachable!("a copy is part of a replication") };
        let (closure, formation) = (Confined::new(bang.body.0.clone()), Some(formation));
        Fallout::Birth(Birth {
            member,
            closure,
            arg: None,
            origin: bang.site,
            daemon: bang.daemon,
            join: None,
            formation,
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
    fn rouse(&self, shadow: NodeId, fallout: &mut Vec<Fallout>) {
        let (mut todo, mut roused) = (vec![shadow], Vec::new());
        while let Some(id) = todo.pop() {
            todo.extend(self.children(id));
            if let Scope::Process(ticket) = &self[id].scope {
                roused.extend(ticket.as_ref().and_then(Ticket::claim));
            }
        }
        fallout.push(Fallout::Regroup(roused));
    }
}
