//! Finding the `try` that catches an event.

use super::{Forest, Scope, ScopeEffect};
use crate::process::{Member, NodeId, Tries};
use crate::program::{Program, catches_at};
use crate::value::{Confined, Value};

impl Scope {
    fn catches(&self, event: &Value, program: &Program) -> bool {
        matches!(self, Scope::Try(try_scope) if catches_at(program, try_scope.site, event))
    }
}

impl Forest {
    /// Which of `events` is wanted by the innermost `try` that wants any, of a process with these `tries` and this
    /// place.
    pub fn first_caught(
        &self,
        tries: Option<&Tries>,
        member: Option<Member>,
        events: &[Value],
        program: &Program,
    ) -> Option<usize> {
        let wanted = |site| events.iter().position(|event| catches_at(program, site, event));
        if let Some(index) = tries.and_then(|tries| tries.sites().find_map(wanted)) {
            return Some(index);
        }
        let mut ancestors = self.ancestors(member?.node);
        ancestors.find_map(|id| events.iter().position(|event| self[id].scope.catches(event, program)))
    }

    /// Passes `event` to the innermost `try` above `from` that wants it. Gives it back if none does.
    pub fn throw(
        &mut self,
        from: NodeId,
        event: Value,
        program: &Program,
        effects: &mut Vec<ScopeEffect>,
    ) -> Option<Value> {
        // A shadow raises nothing, since the copy beside it raises the same event.
        if self[from].cancelled || self.is_shadowed(from) {
            return None;
        }
        self.commit(from, effects);
        let Some(scope) = self.ancestors(from).find(|&id| self[id].scope.catches(&event, program)) else {
            return Some(event);
        };
        if let Scope::Try(try_scope) = &mut self[scope].scope {
            (try_scope.event, try_scope.held) = (Some(Confined::new(event)), try_scope.join.upgrade());
        }
        for child in self.children(scope).collect::<Vec<_>>() {
            self.cancel(child, effects);
        }
        None
    }
}
