//! The processes of the present state: their names, their variables, and which of them are stuck.

use hashbrown::{HashMap, HashSet};
use pivm_bytecode::{Arg, Instr};
use pivm_checker::model::{ActionSite, Move, PartKind, substitute};
use pivm_printer::term::Printer;
use pivm_vm::Value;
use pivm_vm::report::definition;
use pivm_workbench::stepper::Pending;

use super::program::Bindings;
use super::session::Session;
use crate::limits::MAX_DEBUG_ROWS;

/// The thread id of a process. The protocol wants it positive.
pub fn thread(tag: u32) -> u64 {
    u64::from(tag) + 1
}

impl Session {
    /// Such as `Cell #2`.
    pub fn title(&self, pending: &Pending) -> String {
        let (module, part) = (&self.program.module, &self.stepper.parts()[pending.site.root()]);
        let is_replicated = matches!(part.kind, PartKind::Replication { .. })
            || matches!(module.code[pending.site.action.index()], Instr::Serve { .. });
        let kind = if is_replicated {
            " (replicated)"
        } else if part.daemon {
            " (daemon)"
        } else {
            ""
        };
        format!("{} #{}{kind}", definition(module, pending.site.action), thread(pending.tag))
    }

    /// The action, with its values filled in.
    pub fn action(&self, pending: &Pending) -> String {
        let written =
            || Printer::new(&self.stepper.model.program)?.action(pending.site.action, pending.registers);
        let text =
            pending.failure.map(|failure| failure.message.clone()).or_else(written).unwrap_or_default();
        text.char_indices().nth(200).map_or(text.clone(), |(cut, _)| format!("{}…", &text[..cut]))
    }

    /// Every pending action, but those of the second copy that a replication may keep.
    pub fn pending_actions(&self) -> Vec<Pending<'_>> {
        let mut all = self.stepper.pending();
        let is_replication =
            |index: u32| matches!(self.stepper.parts()[index as usize].kind, PartKind::Replication { .. });
        all.retain(|pending| !matches!(pending.site.path[..], [index, 1, ..] if is_replication(index)));
        all
    }

    /// The variables at `site`, and those that it is about to receive in `step`.
    pub fn bindings_at(&self, site: &ActionSite, step: Option<&Move>) -> Bindings {
        let parts = self.stepper.parts();
        let registers = match &site.part(parts).kind {
            PartKind::Ready(frame) => &frame.registers,
            _ => return Bindings::new(),
        };
        let locals = self.program.locals(site.action).into_iter();
        let mut scope: Bindings = locals
            .filter_map(|(name, operand)| Some((name.into(), self.read(registers, operand)?)))
            .collect();
        let message = match step {
            Some(Move::Rendezvous { send, receive, .. }) if receive == site => {
                self.stepper.model.message(parts, send)
            }
            Some(Move::Find(search, entry)) if search == site => match &parts[*entry].kind {
                PartKind::Stored { key, .. } => vec![key.clone()],
                _ => Vec::new(),
            },
            _ => Vec::new(),
        };
        let received = self.program.received(site.action, &message).into_iter();
        scope.extend(received.filter_map(|(name, value)| Some((name.into(), value?.clone()))));
        scope
    }

    fn read(&self, registers: &[Value], operand: Arg) -> Option<Value> {
        match operand {
            Arg::Copy(register) | Arg::Move(register) => registers.get(register.index()).cloned(),
            Arg::Const(id) => Some(self.stepper.model.program.constant(id).clone()),
        }
    }

    /// In a state with no step: the first process that no public channel can ever wake, and a report on all such.
    pub fn deadlock(&self) -> Option<(u32, String)> {
        let (actions, now) = (self.pending_actions(), self.stepper.current());
        let processes: Vec<_> = actions.chunk_by(|a, b| a.tag == b.tag).collect();
        let mut waiters = HashMap::<u64, Vec<&[Pending]>>::new();
        for &process in &processes {
            for channel in process.iter().flat_map(|pending| &pending.channels) {
                waiters.entry(channel.address()).or_default().push(process);
            }
        }
        let mut reachable: Vec<_> =
            now.known.iter().filter_map(|it| it.value.as_channel().map(|_| it.value.address())).collect();
        let mut wakeable = HashSet::new();
        while let Some(channel) = reachable.pop() {
            let woken = waiters
                .remove(&channel)
                .into_iter()
                .flatten()
                .filter(|process| wakeable.insert(process[0].tag));
            for pending in woken.flatten() {
                let operands =
                    self.program.source(pending.site.action).into_iter().flat_map(|it| &it.evaluated);
                let held = self.program.held(pending.site.action).into_iter().chain(operands.map(|it| it.1));
                for value in held.filter_map(|operand| self.read(pending.registers, operand)) {
                    substitute(&value, &mut |channel| {
                        reachable.push(channel.address());
                        None
                    });
                }
            }
        }
        let counts =
            |pending: &Pending| now.state.parts[pending.site.root()].can_deadlock(&self.program.module);
        let stuck: Vec<_> = processes
            .iter()
            .map(|process| &process[0])
            .filter(|it| counts(it) && !wakeable.contains(&it.tag))
            .collect();
        let mut report = match stuck.len() {
            1 => "deadlock: 1 process waits for ever".into(),
            count => format!("deadlock: {count} processes wait for ever"),
        };
        for pending in stuck.iter().take(MAX_DEBUG_ROWS) {
            report +=
                &format!("\n  {} at {}", self.action(pending), self.stepper.model.site(pending.site.action));
        }
        if stuck.len() > MAX_DEBUG_ROWS {
            report += &format!("\n  and {} more", stuck.len() - MAX_DEBUG_ROWS);
        }
        Some((stuck.first()?.tag, report))
    }
}
