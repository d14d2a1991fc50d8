//! What is left of a run that has stopped, as a tree of its processes and scopes.

use hashbrown::HashMap;

use crate::raw::{Flags, Process, ProcessRef, Value};
use crate::reporter::ProcessView;
use crate::sched::{Run, WorldStopped};
use crate::scope::{Forest, NodeId, Scope};

/// Scopes and `;`s within each other. Deeper ones become [`Part::TooDeep`].
const MAX_DEPTH: usize = 200;

pub struct Residual<'a> {
    /// They run in parallel, and stand in source order.
    pub parts: Vec<Part<'a>>,
    /// How many more processes were stuck, and have been freed.
    pub collected: u64,
}

pub enum Part<'a> {
    Process(ProcessView<'a>),
    /// A process that is at this position of a function.
    InCall(pivm_bytecode::Label),
    Daemon(Box<Self>),
    /// `next` is at the start of its unit, and waits until all of `first` has ended.
    Sequence {
        first: Vec<Self>,
        next: ProcessView<'a>,
    },
    Choice(Vec<Vec<Self>>),
    /// Its body, as a closure.
    Replication(&'a Value),
    Try {
        body: Vec<Self>,
        handler: &'a Value,
    },
    TooDeep,
}

enum Member<'a> {
    Process(ProcessRef<'a>),
    Scope(NodeId),
}

/// A scope, and the `;` in that scope that waits for a part. The continuation's address names a `;`.
type Position = (Option<NodeId>, Option<usize>);

struct Builder<'a> {
    run: &'a Run,
    forest: &'a Forest,
    stopped: &'a WorldStopped,
    members: HashMap<Position, Vec<Member<'a>>>,
}

impl<'a> Residual<'a> {
    pub(crate) fn of(run: &'a Run, forest: &'a Forest, stopped: &'a WorldStopped) -> Self {
        let mut builder = Builder { run, forest, stopped, members: HashMap::new() };
        builder.sort();
        Self { parts: builder.parts((None, None), 0), collected: forest.leaked().total() }
    }
}

impl<'a> Builder<'a> {
    fn home(&self, process: &Process) -> Option<NodeId> {
        self.forest[process.member()?.node].parent
    }

    /// Puts each process and scope at its position.
    fn sort(&mut self) {
        let (forest, program) = (self.forest, &self.run.program);
        let processes = self.run.arena.processes(self.stopped);
        let mut processes: Vec<_> =
            processes.filter(|process| !process.is_proxy() && !process.is_cancelled()).collect();
        let debug = program.module.debug.as_ref();
        processes.sort_by_key(|process| debug.map(|debug| debug.spans[process.position(program).index()]));
        // A scope is waited for by the `;` beside it that waits for something in it.
        let mut awaited = HashMap::new();
        for process in processes {
            let (home, next) = (self.home(&process), process.join());
            let next = next.map(|join| join.handle().resident(self.stopped));
            if let (Some(next), Some(home)) = (&next, home) {
                let outer = self.home(next);
                let mut scopes = forest.ancestors(home).take(MAX_DEPTH).take_while(|&id| Some(id) != outer);
                awaited.extend(scopes.find(|&id| forest[id].parent == outer).map(|id| (id, identity(next))));
            }
            let sequence = next.filter(|next| self.home(next) == home).map(|next| identity(&next));
            self.members.entry((home, sequence)).or_default().push(Member::Process(process));
        }
        for (id, node) in forest.nodes() {
            if !node.cancelled && matches!(node.scope, Scope::Choice | Scope::Replication(_) | Scope::Try(_))
            {
                let position = (node.parent, awaited.get(&id).copied());
                self.members.entry(position).or_default().push(Member::Scope(id));
            }
        }
    }

    fn parts(&mut self, position: Position, depth: usize) -> Vec<Part<'a>> {
        if depth > MAX_DEPTH {
            return vec![Part::TooDeep];
        }
        let members = self.members.remove(&position).unwrap_or_default();
        let part = |member| match member {
            Member::Process(process) => self.process(&process, position.0, depth + 1),
            Member::Scope(id) => self.scope(id, depth + 1),
        };
        members.into_iter().map(part).collect()
    }

    fn process(&mut self, process: &ProcessRef<'a>, home: Option<NodeId>, depth: usize) -> Part<'a> {
        let view = process.view(&self.run.program);
        let part = if process.is_held() {
            Part::Sequence { first: self.parts((home, Some(identity(process))), depth), next: view }
        } else if process.stack().is_some() {
            Part::InCall(view.position)
        } else {
            Part::Process(view)
        };
        // Under a `;` it is the whole that is the daemon.
        part.daemon_if(process.flags().any(Flags::DAEMON) && process.join().is_none())
    }

    fn scope(&mut self, id: NodeId, depth: usize) -> Part<'a> {
        match &self.forest[id].scope {
            Scope::Replication(bang) => Part::Replication(&bang.body.0).daemon_if(bang.daemon),
            Scope::Try(try_scope) => {
                Part::Try { body: self.parts((Some(id), None), depth), handler: &try_scope.handler.0 }
            }
            _ => {
                let branches = Vec::from_iter(self.forest.children(id)).into_iter().rev();
                Part::Choice(branches.map(|branch| self.parts((Some(branch), None), depth)).collect())
            }
        }
    }
}

impl Part<'_> {
    fn daemon_if(self, is_daemon: bool) -> Self {
        if is_daemon { Self::Daemon(Box::new(self)) } else { self }
    }
}

fn identity(process: &Process) -> usize {
    process.registers().as_ptr().addr()
}
