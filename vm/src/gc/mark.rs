//! Marking the processes that can still move.

use std::ops::ControlFlow;

use hashbrown::{HashMap, HashSet};

use super::Collector;
use crate::host::Context;
use crate::process::{Extra, Flags, HostWaitKind, NodeId, Process, ProcessRef, Tries, WorldStopped};
use crate::program::{Program, Role};
use crate::report::Counts;
use crate::scope::{Forest, Scope};
use crate::sync::Relaxed;
use crate::value::{Confined, Value};

/// Whether some part of the program waits on `channel`.
pub fn is_wanted(channel: &Value, stopped: WorldStopped<'_>) -> bool {
    let wants = |waiter: ProcessRef<'_>| {
        if waiter.is_proxy() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    };
    channel.as_channel().is_some_and(|channel| channel.waiters(stopped, wants).is_break())
}

/// Whether it is a deadlock for `process` to wait for ever.
pub fn is_deadlock(process: &Process, program: &Program, forest: &Forest) -> bool {
    !process.flags().any(Flags::DAEMON)
        && !Role::of(process.instr(program), &program.module).is_some_and(|(_, role)| role.serves())
        && !process.member().is_some_and(|member| forest.is_standing(member.node))
}

/// One marking. Each of its results clears the marks again.
pub struct Marker<'s> {
    stopped: WorldStopped<'s>,
    context: &'s Context,
    forest: &'s mut Forest,
    epoch: u32,
    processes: Vec<ProcessRef<'s>>,
    nodes: Vec<NodeId>,
    /// Records and objects that have been seen and could be met again, each with its `id`: arrays with one address can
    /// differ in length.
    shared: HashSet<(u64, u32)>,
    /// Passive callers, by the address of each channel that they hold.
    passive: HashMap<u64, Vec<ProcessRef<'s>>>,
}

impl<'s> Marker<'s> {
    pub fn new(
        collector: &Collector,
        context: &'s Context,
        forest: &'s mut Forest,
        stopped: WorldStopped<'s>,
    ) -> Self {
        let epoch = collector.epoch.fetch_add(1, Relaxed).wrapping_add(1);
        let (processes, nodes, shared, passive) = Default::default();
        Self { stopped, context, forest, epoch, processes, nodes, shared, passive }
    }

    /// Takes the waiters that nothing can wake, each with whether it is a deadlock.
    pub fn garbage(mut self) -> Vec<(Process, bool)> {
        self.mark_live();
        let (program, mut garbage) = (&*self.context.program, Vec::new());
        for process in self.stopped.processes() {
            if !process.mark(false) && process.is_waiting() {
                let is_deadlock = is_deadlock(&process, program, self.forest);
                garbage.push((process.evict(program, self.stopped).expect("it is waiting"), is_deadlock));
            }
        }
        garbage
    }

    /// The processes that make a run which has ended a deadlock.
    pub fn deadlocked(mut self) -> Counts {
        let (program, mut counts) = (&*self.context.program, self.forest.leaked());
        program.public_channels().for_each(|(_, channel)| self.value(channel));
        self.drain();
        for process in self.stopped.processes() {
            if !process.mark(false) && process.is_waiting() && is_deadlock(&process, program, self.forest) {
                process.count_in(&mut counts, program, self.context.shared.reporter);
            }
        }
        counts
    }

    /// The processes of a run that was cut short: those that were stuck, and those that could still move.
    pub fn unfinished(mut self) -> (Counts, Counts) {
        self.mark_live();
        let (program, mut stuck, mut live) =
            (&*self.context.program, self.forest.leaked(), Counts::default());
        for process in self.stopped.processes() {
            let is_stuck = !process.mark(false) && process.is_waiting();
            if !process.is_held() && !process.is_cancelled() && is_deadlock(&process, program, self.forest) {
                let counts = if is_stuck { &mut stuck } else { &mut live };
                process.count_in(counts, program, self.context.shared.reporter);
            }
        }
        (stuck, live)
    }

    /// Marks each process that can still move by itself, or be moved by another or from outside.
    fn mark_live(&mut self) {
        let (shared, stopped) = (&*self.context.shared, self.stopped);
        for wait in shared.waits.lock().passive.values() {
            let caller = || stopped.process(&wait.handle);
            for channel in caller().values().filter(|value| value.as_channel().is_some()) {
                if is_wanted(channel, stopped) {
                    self.process(caller());
                } else {
                    self.passive.entry(channel.address()).or_default().push(caller());
                }
            }
        }
        self.context.program.globals().for_each(|(_, value)| self.value(value));
        shared.remote.values().iter().for_each(|value| self.value(value));
        shared.roots.lock().channels().for_each(|channel| self.value(channel));
        if let Some(watcher) = shared.watcher.get() {
            watcher.any_channel(&mut |channel| {
                self.value(channel);
                false
            });
        }
        for process in stopped.processes() {
            let wakes_itself = process.extra().is_some_and(Extra::wakes_itself);
            let host_wakes =
                process.host_wait().is_some_and(|wait| !matches!(wait.kind, HostWaitKind::PassiveCall));
            if !process.is_held() && (!process.is_waiting() || wakes_itself || host_wakes) {
                self.process(process);
                self.drain();
            }
        }
        self.drain();
    }

    fn process(&mut self, process: ProcessRef<'s>) {
        if !process.mark(true) {
            self.processes.push(process);
        }
    }

    fn value(&mut self, value: &Value) {
        let mut later = Vec::new();
        let mut next = Some(value);
        while let Some(value) = next.take().or_else(|| later.pop()) {
            if let Some(channel) = value.as_channel() {
                if channel.mark(self.epoch) {
                    _ = channel.waiters(self.stopped, |waiter| {
                        self.process(waiter);
                        ControlFlow::Continue(())
                    });
                    if !self.passive.is_empty()
                        && let Some(callers) = self.passive.remove(&value.address())
                    {
                        callers.into_iter().for_each(|caller| self.process(caller));
                    }
                }
            } else if let Some(object) = value.as_object() {
                if self.shared.insert((value.address(), value.id())) {
                    object.trace(&mut |kept| self.value(kept));
                }
            } else if !value.fields().is_empty()
                && (value.is_unique() || self.shared.insert((value.address(), value.id())))
            {
                // The first field next, so that a list keeps `later` short.
                let mut fields = value.visible_fields().iter().filter(|field| field.is_counted());
                next = fields.next();
                later.extend(fields);
            }
        }
    }

    /// A live process keeps each scope above it alive, and a live choice or copy all that it could commit.
    fn node(&mut self, id: NodeId) {
        let node = &mut self.forest[id];
        if std::mem::replace(&mut node.mark, self.epoch) == self.epoch {
            return;
        }
        let node = &self.forest[id];
        self.nodes.extend(node.parent);
        if node.tentative || matches!(node.scope, Scope::Choice | Scope::Replication(_)) {
            self.nodes.extend(self.forest.children(id));
        }
        let held = |value: &Confined| value.get().clone();
        let (process, values) = match &node.scope {
            Scope::Process(handle) => {
                (handle.as_ref().map(|handle| self.stopped.process(handle)), [None, None])
            }
            Scope::Replication(replication) => (None, [Some(held(&replication.body)), None]),
            Scope::Try(try_scope) => {
                let next = try_scope.join.upgrade().map(|join| join.next(self.stopped));
                (next, [Some(held(&try_scope.handler)), try_scope.event.as_ref().map(held)])
            }
            Scope::Choice | Scope::Branch | Scope::Copy { .. } => return,
        };
        if let Some(process) = process {
            self.process(process);
        }
        values.iter().flatten().for_each(|value| self.value(value));
    }

    /// Marks all that the processes and nodes found so far lead to.
    fn drain(&mut self) {
        loop {
            if let Some(process) = self.processes.pop() {
                process.values().filter(|value| value.is_counted()).for_each(|value| self.value(value));
                process.tries().into_iter().flat_map(Tries::values).for_each(|value| self.value(value));
                self.nodes.extend(process.member().map(|member| member.node));
                if let Some(join) = process.join() {
                    self.process(join.next(self.stopped));
                }
            } else if let Some(node) = self.nodes.pop() {
                self.node(node);
            } else {
                return;
            }
        }
    }
}
