//! The forest of scopes, and how it is grown, pruned and cancelled.

use std::ops::{Index, IndexMut};
use std::sync::{Arc, Weak};

use pivm_bytecode::Label;
use slab::Slab;

use super::renewal::Expectations;
use super::{ScopeEffect, Spawn};
use crate::process::{Flags, Join, Member, NodeId, Process, StandingOffer, WakeHandle};
use crate::report::Counts;
use crate::value::{Confined, heap};

pub enum Scope {
    /// Without a handle until the process has been made.
    Process(Option<WakeHandle>),
    Choice,
    Branch,
    Replication(Box<Replication>),
    Copy {
        shadow: bool,
    },
    Try(Box<TryScope>),
}

pub struct Replication {
    pub body: Confined,
    /// The `Replicate` instruction.
    pub site: Label,
    pub daemon: bool,
    /// The actions at which its standing copy has arrived.
    pub offers: Vec<StandingOffer>,
}

pub struct TryScope {
    pub handler: Confined,
    /// The `Try` instruction.
    pub site: Label,
    pub daemon: bool,
    /// The `;` that would wait for the handler. It does not wait for a `try` that only daemons are left in.
    pub join: Weak<Join>,
    /// `join`, once there is an event or a leaked process to wait for.
    pub held: Option<Arc<Join>>,
    pub event: Option<Confined>,
    /// Stuck processes that have been freed, though an event could still cancel them.
    pub leaked: Counts,
}

pub struct Node {
    pub scope: Scope,
    pub parent: Option<NodeId>,
    first: Option<NodeId>,
    previous: Option<NodeId>,
    next: Option<NodeId>,
    pub tentative: bool,
    pub cancelled: bool,
    /// The last collection that reached this node.
    pub mark: u32,
}

#[derive(Default)]
pub struct Forest {
    nodes: Slab<Node>,
    /// Freed processes that are stuck for good.
    stuck: Counts,
    pub expectations: Expectations,
    /// The last worker to add a process or take one out.
    pub worker: u8,
}

impl Index<NodeId> for Forest {
    type Output = Node;

    fn index(&self, id: NodeId) -> &Node {
        &self.nodes[id.0 as usize]
    }
}

impl IndexMut<NodeId> for Forest {
    fn index_mut(&mut self, id: NodeId) -> &mut Node {
        &mut self.nodes[id.0 as usize]
    }
}

impl Scope {
    #[inline(always)]
    fn bytes(&self) -> usize {
        size_of::<Node>()
            + match self {
                Self::Replication(_) => size_of::<Replication>(),
                Self::Try(_) => size_of::<TryScope>(),
                _ => 0,
            }
    }

    /// Whether it is a branch or a copy, which the first step below it commits.
    pub fn is_alternative(&self) -> bool {
        matches!(self, Self::Branch | Self::Copy { .. })
    }
}

impl Forest {
    pub fn nodes(&self) -> impl Iterator<Item = (NodeId, &Node)> {
        self.nodes.iter().map(|(index, node)| (NodeId(index as u32), node))
    }

    /// Every stuck process that has been freed.
    pub fn leaked(&self) -> Counts {
        let mut counts = self.stuck.clone();
        for (_, node) in self.nodes() {
            if let Scope::Try(try_scope) = &node.scope {
                counts.merge(try_scope.leaked.clone());
            }
        }
        counts
    }

    pub fn children(&self, id: NodeId) -> impl Iterator<Item = NodeId> {
        std::iter::successors(self[id].first, |&child| self[child].next)
    }

    /// `id`, its parent, and so on up.
    pub fn ancestors(&self, id: NodeId) -> impl Iterator<Item = NodeId> {
        std::iter::successors(Some(id), |&node| self[node].parent)
    }

    pub(super) fn first_child(&self, id: NodeId) -> Option<NodeId> {
        self[id].first
    }

    pub fn is_only_child(&self, id: NodeId) -> bool {
        self[id].previous.is_none() && self[id].next.is_none()
    }

    /// A new node below `parent`. It starts cancelled if its siblings have been.
    #[inline(always)]
    pub fn add(&mut self, parent: Option<NodeId>, scope: Scope) -> NodeId {
        heap::charge(scope.bytes());
        let above = parent.map(|parent| &self[parent]);
        let tentative = scope.is_alternative() || above.is_some_and(|above| above.tentative);
        let cancelled = above.is_some_and(|above| above.cancelled || above.has_event());
        // Filling the node in place is faster than building it field by field and then copying it.
        let id = NodeId(self.nodes.insert(Node::BLANK).try_into().expect("memory runs out first"));
        let node = &mut self[id];
        (node.scope, node.tentative, node.cancelled) = (scope, tentative, cancelled);
        self.attach(id, parent);
        id
    }

    #[inline(always)]
    fn attach(&mut self, id: NodeId, parent: Option<NodeId>) {
        let next = parent.and_then(|parent| self[parent].first.replace(id));
        if let Some(next) = next {
            self[next].previous = Some(id);
        }
        let node = &mut self[id];
        (node.parent, node.previous, node.next) = (parent, None, next);
    }

    fn detach(&mut self, id: NodeId) {
        let Node { parent, previous, next, .. } = self[id];
        match (previous, parent) {
            (Some(previous), _) => self[previous].next = next,
            (None, Some(parent)) => self[parent].first = next,
            (None, None) => {}
        }
        if let Some(next) = next {
            self[next].previous = previous;
        }
    }

    pub(super) fn reparent(&mut self, id: NodeId, parent: Option<NodeId>) {
        self.detach(id);
        self.attach(id, parent);
    }

    /// Keeps a place below `parent` for a process.
    pub(super) fn reserve(&mut self, parent: NodeId) -> Member {
        let node = self.add(Some(parent), Scope::Process(None));
        Member { node, tentative: self[node].tentative }
    }

    /// Puts `process` in the place `node`.
    pub fn install(&mut self, node: NodeId, process: &mut Process) {
        self[node].scope = Scope::Process(Some(process.handle()));
        if self[node].cancelled {
            process.cancel();
        }
        process.extra_mut().member = Some(Member { node, tentative: self[node].tentative });
        process.set(Flags::SCOPED, true);
    }

    #[inline]
    fn take_handle(&mut self, node: NodeId, process: &mut Process) {
        if let Scope::Process(handle) = &mut self[node].scope
            && let Some(handle) = handle.take()
        {
            process.drop_handle(handle);
        }
    }

    /// Removes `process` from its place `node`.
    #[inline]
    pub fn remove(&mut self, node: NodeId, process: &mut Process, effects: &mut Vec<ScopeEffect>) {
        self.take_handle(node, process);
        self.prune(node, effects);
    }

    /// Removes `process` from the forest, unless that would leave its scope empty. Says whether it did.
    #[inline]
    pub fn try_remove(&mut self, process: &mut Process) -> bool {
        let Some(Member { node, .. }) = process.member().filter(|it| !self.is_only_child(it.node)) else {
            return false;
        };
        process.extra_mut().member = None;
        self.take_handle(node, process);
        self.delete(node);
        true
    }

    /// Puts `process` in the same scope as `sibling`, if that is still in one.
    pub fn adopt(&mut self, sibling: NodeId, process: &mut Process) {
        if let Some(parent) = self[sibling].parent {
            let member = self.reserve(parent);
            self.install(member.node, process);
        }
    }

    /// The scope that `process` is in.
    pub fn scope_of(&self, process: &Process) -> Option<NodeId> {
        self[process.member()?.node].parent
    }

    /// Moves `process` into `scope`, a new node that was added at or below its present one.
    pub fn enter(&mut self, process: &mut Process, scope: NodeId) {
        let node = match process.member() {
            Some(member) => {
                self.reparent(member.node, Some(scope));
                self[member.node].tentative = self[scope].tentative;
                member.node
            }
            None => self.reserve(scope).node,
        };
        self.install(node, process);
    }

    /// Brings what `process` knows of its place up to date. If its scopes have dissolved, it leaves.
    pub fn refresh(&mut self, process: &mut Process) {
        let Some(Member { node, .. }) = process.member() else { return };
        let member = self[node].parent.map(|_| Member { node, tentative: self[node].tentative });
        process.extra_mut().member = member;
        if member.is_none() {
            self.take_handle(node, process);
            self.delete(node);
            process.set(Flags::SCOPED, false);
        }
    }

    pub(super) fn delete(&mut self, id: NodeId) -> Node {
        self.detach(id);
        let node = self.nodes.remove(id.0 as usize);
        heap::refund(node.scope.bytes());
        node
    }

    /// Removes a node that has no children, and each scope that this leaves empty.
    pub(super) fn prune(&mut self, id: NodeId, effects: &mut Vec<ScopeEffect>) {
        let mut next = Some(id);
        while let Some(id) = next.filter(|&id| self[id].first.is_none()) {
            let node = self.delete(id);
            next = node.parent;
            let Scope::Try(try_scope) = node.scope else { continue };
            let TryScope { handler, site, daemon, held, event, leaked, .. } = *try_scope;
            if node.cancelled {
                effects.extend(held.map(|join| ScopeEffect::Release(join, None)));
            } else if event.is_some() {
                let member = node.parent.map(|parent| self.reserve(parent));
                let (closure, join) = (handler, held);
                let spawn =
                    Spawn { member, closure, arg: event, origin: site, daemon, join, pending_choice: None };
                effects.push(ScopeEffect::Spawn(spawn));
            } else if held.is_some() || !leaked.is_empty() {
                self.charge_leak(node.parent, held, effects).merge(leaked);
            }
        }
    }

    /// Cancels `id` and all below it. Waiting processes are woken, so that they can leave.
    pub(super) fn cancel(&mut self, id: NodeId, effects: &mut Vec<ScopeEffect>) {
        let mut todo = smallvec::SmallVec::<[NodeId; 8]>::from_slice(&[id]);
        while let Some(id) = todo.pop() {
            if std::mem::replace(&mut self[id].cancelled, true) {
                continue;
            }
            todo.extend(self.children(id));
            if let Scope::Process(Some(handle)) = &self[id].scope {
                effects.extend(handle.cancel().map(ScopeEffect::Wake));
            }
        }
    }

    /// Charges a leaked process at or below `place`, which `join` waits for, to the nearest `try`, since that could
    /// still cancel it. Returns the counts to add it to.
    pub fn charge_leak(
        &mut self,
        place: Option<NodeId>,
        join: Option<Arc<Join>>,
        effects: &mut Vec<ScopeEffect>,
    ) -> &mut Counts {
        let nearest =
            place.and_then(|place| self.ancestors(place).find(|&id| matches!(self[id].scope, Scope::Try(_))));
        let (mut try_scope, stuck) = match nearest.map(|id| &mut self.nodes[id.0 as usize].scope) {
            Some(Scope::Try(try_scope)) => (Some(try_scope), &mut self.stuck),
            _ => (None, &mut self.stuck),
        };
        if let Some(join) = join {
            match &mut try_scope {
                // The `;` is outside the `try`, so it would go on after the handler.
                Some(try_scope) if std::ptr::eq(try_scope.join.as_ptr(), &*join) => {
                    try_scope.held = Some(join.clone())
                }
                _ => join.abandon(),
            }
            effects.push(ScopeEffect::Release(join, None));
        }
        try_scope.map_or(stuck, |try_scope| &mut try_scope.leaked)
    }
}

impl Node {
    const BLANK: Self = Self {
        scope: Scope::Choice,
        parent: None,
        first: None,
        previous: None,
        next: None,
        tentative: false,
        cancelled: false,
        mark: 0,
    };

    fn has_event(&self) -> bool {
        matches!(&self.scope, Scope::Try(try_scope) if try_scope.event.is_some())
    }
}
