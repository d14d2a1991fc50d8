//! The collector. Reference is_deadlock free everything but a waiting process and its channel, which hold each other.
//!
//! It marks from whatever can still move by itself or be moved from outside, and buries the waiters that
//! are left. It runs on a worker that is alone, when the heap has doubled, so its cost is linear in what
//! the program allocates. The same marking, from the public channels, finds the open processes at the end.

use std::ops::ControlFlow;
use std::time::Duration;

use hashbrown::{HashMap, HashSet};

use crate::control::{Halt, Limit};
use crate::extra::Extra;
use crate::host::Pending;
use crate::raw::{Confined, Flags, Process, ProcessRef, Role, Value};
use crate::report::Counts;
use crate::sched::{Run, Worker, WorldStopped, is_wanted};
use crate::scope::{Forest, NodeId, Scope};
use crate::sync::tally::{AtomicBool, AtomicU32, AtomicU64, AtomicUsize};
use crate::sync::{Relaxed, Solo};

/// The least growth between collections, in bytes.
const HEADROOM: usize = 4 << 20;

pub struct Collector {
    threshold: AtomicUsize,
    /// Asks the workers to park, all but one.
    due: AtomicBool,
    /// How many markings there have been.
    epoch: AtomicU32,
    pub collections: AtomicU64,
    /// The steps that had been taken at the last collection, and the nanoseconds that it took.
    steps: AtomicU64,
    took: AtomicU64,
    /// For tests: collect after every slice that grows the heap.
    eager: bool,
    limit: usize,
}

impl Collector {
    pub fn new(eager: bool, limit: Option<usize>) -> Self {
        let collector = Self {
            threshold: AtomicUsize::new(0),
            due: AtomicBool::new(false),
            epoch: AtomicU32::new(0),
            collections: AtomicU64::new(0),
            steps: AtomicU64::new(0),
            took: AtomicU64::new(0),
            eager,
            limit: limit.unwrap_or(usize::MAX),
        };
        collector.wake_policy(0, 0);
        collector
    }

    pub fn is_due(&self) -> bool {
        self.due.load(Relaxed)
    }

    pub fn observe(&self, memory: usize) {
        if memory > self.threshold.load(Relaxed) {
            self.due.store(true, Relaxed);
        }
    }

    /// A collection takes time in proportion to the `live` heap and the `reserved` slabs.
    fn wake_policy(&self, live: usize, reserved: usize) {
        let growth = if self.eager { 0 } else { live.max(reserved / 2).max(HEADROOM) };
        // Close to the limit a program may overshoot by a sixteenth, or it would do little but collect.
        let ceiling = self.limit.max(live.saturating_add(live / 16));
        self.threshold.store(ceiling.min(live + growth), Relaxed);
        self.due.store(false, Relaxed);
    }

    /// How long an idle run should wait before it collects, so that abandoned sockets close though the heap is still.
    pub fn idle_delay(&self, steps: u64, holds_resources: bool) -> Option<Duration> {
        let delay = Duration::from_millis(50).max(Duration::from_nanos(50 * self.took.load(Relaxed)));
        (holds_resources && steps != self.steps.load(Relaxed)).then_some(delay)
    }
}

struct Marker<'q> {
    stopped: &'q WorldStopped,
    forest: &'q mut Forest,
    epoch: u32,
    processes: Vec<ProcessRef<'q>>,
    nodes: Vec<NodeId>,
    /// Records and objects that have been seen and could be met again.
    shared: HashSet<u64>,
    /// Passive callers, by the address of each channel that they hold.
    pumps: HashMap<u64, Vec<ProcessRef<'q>>>,
}

impl<'q> Marker<'q> {
    fn new(run: &Run, forest: &'q mut Forest, stopped: &'q WorldStopped) -> Self {
        let epoch = run.collector.epoch.fetch_add(1, Relaxed).wrapping_add(1);
        let (shared, pumps) = Default::default();
        Self { stopped, forest, epoch, processes: Vec::new(), nodes: Vec::new(), shared, pumps }
    }

    fn process(&mut self, process: ProcessRef<'q>) {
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
                    if !self.pumps.is_empty() {
                        self.pumps
                            .remove(&value.address())
                            .into_iter()
                            .flatten()
                            .for_each(|pump| self.process(pump));
                    }
                }
            } else if let Some(object) = value.as_object() {
                if self.shared.insert(value.address()) {
                    object.trace(&mut |kept| self.value(kept));
                }
            } else if !value.fields().is_empty() && (value.is_unique() || self.shared.insert(value.address()))
            {
                // The first field next, so that a list keeps `later` short.
                let mut fields = value.fields().iter().filter(|field| field.is_counted());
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
        let held = |kept: &Confined| kept.0.clone();
        let (process, values) = match &node.scope {
            Scope::Process(handle) => {
                (handle.as_ref().map(|handle| handle.resident(self.stopped)), [None, None])
            }
            Scope::Replication(bang) => (None, [Some(held(&bang.body)), None]),
            Scope::Try(try_scope) => {
                let next = try_scope.join.upgrade().map(|join| join.handle().resident(self.stopped));
                (next, [Some(held(&try_scope.handler)), try_scope.event.as_ref().map(held)])
            }
            Scope::Choice | Scope::Branch | Scope::Copy { .. } => return,
        };
        process.into_iter().for_each(|process| self.process(process));
        values.iter().flatten().for_each(|value| self.value(value));
    }

    fn finish(&mut self) {
        loop {
            if let Some(process) = self.processes.pop() {
                process.values().filter(|value| value.is_counted()).for_each(|value| self.value(value));
                self.nodes.extend(process.member().map(|member| member.node));
                if let Some(join) = process.join() {
                    self.process(join.handle().resident(self.stopped));
                }
            } else if let Some(node) = self.nodes.pop() {
                self.node(node);
            } else {
                return;
            }
        }
    }
}

/// Whether it is a deadlock for `process` to wait for ever.
pub fn is_deadlock(process: &Process, run: &Run, forest: &Forest) -> bool {
    let program = &*run.program;
    !process.flags().any(Flags::DAEMON)
        && !Role::of(process.instr(program), &program.module).is_some_and(|(_, role)| role.serves())
        && !process.member().is_some_and(|member| forest.is_standing(member.node))
}

/// Marks each process that can still move by itself, or be moved by another or from outside.
fn mark_live(run: &Run, forest: &mut Forest, stopped: &WorldStopped) {
    let mut marker = Marker::new(run, forest, stopped);
    for pump in run.shared.waits.lock().passive.values() {
        for channel in pump.resident(stopped).values().filter(|value| value.as_channel().is_some()) {
            match is_wanted(channel, stopped) {
                true => marker.process(pump.resident(stopped)),
                false => marker.pumps.entry(channel.address()).or_default().push(pump.resident(stopped)),
            }
        }
    }
    run.program.globals().for_each(|(_, value)| marker.value(value));
    run.shared.remote.values().iter().for_each(|value| marker.value(value));
    run.shared.roots.lock().channels().for_each(|channel| marker.value(channel));
    if let Some(watcher) = run.shared.watcher.get() {
        watcher.any_channel(&mut |channel| {
            marker.value(channel);
            false
        });
    }
    for process in run.arena.processes(stopped) {
        let timed = process.extra().is_some_and(Extra::wakes_itself);
        let called = process.pending().is_some_and(|pending| !Pending::is_passive(pending));
        if !process.is_held() && (!process.is_waiting() || timed || called) {
            marker.process(process);
            marker.finish();
        }
    }
    marker.finish();
}

impl Worker<'_> {
    pub(crate) fn collect(&mut self, stopped: &WorldStopped) {
        let (run, control) = (self.run, self.run.control());
        let began = control.real_time();
        let mut garbage = Vec::new();
        {
            let mut forest = run.forest.lock();
            mark_live(run, &mut forest, stopped);
            // Nothing is freed until every verdict is in, since freeing changes the forest.
            for process in run.arena.processes(stopped) {
                if !process.mark(false) && process.is_waiting() {
                    let is_deadlock = is_deadlock(&process, run, &forest);
                    garbage.push((process.evict(&run.program), is_deadlock));
                }
            }
        }
        for (process, is_deadlock) in garbage {
            self.leak::<Solo>(process, is_deadlock);
        }
        self.run_effects::<Solo>();
        self.account();
        run.collector.wake_policy(control.memory(), run.arena.reserved());
        run.collector.collections.fetch_add(1, Relaxed);
        run.collector.steps.store(control.spent(), Relaxed);
        run.collector.took.store(control.real_time() - began, Relaxed);
        if control.memory() > run.collector.limit {
            control.halt(Halt::Limit(Limit::Memory(run.collector.limit)));
        }
    }
}

/// The processes that make a run which has ended a deadlock.
pub fn stuck(run: &Run, stopped: &WorldStopped) -> Counts {
    let mut forest = run.forest.lock();
    let mut marker = Marker::new(run, &mut forest, stopped);
    run.program.public_channels().for_each(|(_, channel)| marker.value(channel));
    marker.finish();
    drop(marker);
    let mut counts = forest.leaked();
    for process in run.arena.processes(stopped) {
        if !process.mark(false) && process.is_waiting() && is_deadlock(&process, run, &forest) {
            counts.count(&process, &run.program, run.shared.reporter);
        }
    }
    counts
}

/// The processes of a run that was cut short: those that were stuck, and those that could still move.
pub fn unfinished(run: &Run, stopped: &WorldStopped) -> (Counts, Counts) {
    let mut forest = run.forest.lock();
    mark_live(run, &mut forest, stopped);
    let (mut stuck, mut live) = (forest.leaked(), Counts::default());
    for process in run.arena.processes(stopped) {
        let is_stuck = !process.mark(false) && process.is_waiting();
        if !process.is_held() && !process.is_cancelled() && is_deadlock(&process, run, &forest) {
            if is_stuck { &mut stuck } else { &mut live }.count(&process, &run.program, run.shared.reporter);
        }
    }
    (stuck, live)
}
