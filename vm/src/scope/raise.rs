//! Finding the `try` that catches an event.

use pivm_bytecode::Instr;

use super::{Forest, Scope, ScopeEffect};
use crate::process::{Member, NodeId};
use crate::program::{self, Program};
use crate::value::{Confined, Value};

impl Scope {
    fn catches(&self, event: &Value, program: &Program) -> bool {
        let Scope::Try(try_scope) = self else { return false };
        let instr = &program.module.code[try_scope.site.index()];
        matches!(instr, Instr::Try { patterns, .. } if program::catches(program, patterns, event))
    }
}

impl Forest {
    /// Which of `events` is wanted by the innermost `try` above `member` that wants any.
    pub fn first_caught(&self, member: Option<Member>, events: &[Value], program: &Program) -> Option<usize> {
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
