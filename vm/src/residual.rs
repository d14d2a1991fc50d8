//! What is left of a run that has stopped, as a tree of its processes and scopes.

use hashbrown::HashMap;
use pivm_bytecode::{Label, UnitId};

use crate::process::{Flags, NodeId, Process, ProcessRef, Tries, WorldStopped};
use crate::program::{ProcessView, Program};
use crate::scope::{Forest, Scope};
use crate::value::Value;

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
    InCall(Label),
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
        /// Its unit and captures.
        handler: (UnitId, &'a [Value]),
    },
    TooDeep,
}

enum Item<'a> {
    Process(ProcessRef<'a>),
    Scope(NodeId),
}

/// A scope, and the `;` in that scope that waits for a part. The continuation's address names a `;`.
type Position = (Option<NodeId>, Option<usize>);

struct Builder<'a> {
    program: &'a Program,
    forest: &'a Forest,
    stopped: WorldStopped<'a>,
    items: HashMap<Position, Vec<Item<'a>>>,
}

impl<'a> Residual<'a> {
    pub(crate) fn of(program: &'a Program, forest: &'a Forest, stopped: WorldStopped<'a>) -> Self {
        let mut builder = Builder { program, forest, stopped, items: HashMap::new() };
        builder.sort();
        Self { parts: builder.parts((None, None), 0), collected: forest.leaked().total() }
    }
}

impl<'a> Builder<'a> {
    /// Puts each process and scope at its position.
    fn sort(&mut self) {
        let (forest, program) = (self.forest, self.program);
        let processes = self.stopped.processes();
        let mut processes: Vec<_> =
            processes.filter(|process| !process.is_proxy() && !process.is_cancelled()).collect();
        let debug = program.module.debug.as_ref();
        processes.sort_by_key(|process| debug.map(|debug| debug.spans[process.position(program).index()]));
        // A scope is waited for by the `;` beside it that waits for something in it.
        let mut awaited = HashMap::new();
        for process in processes {
            let (scope, next) = (forest.scope_of(&process), process.join());
            let next = next.map(|join| join.next(self.stopped));
            if let (Some(next), Some(scope)) = (&next, scope) {
                let outer = forest.scope_of(next);
                let mut scopes = forest.ancestors(scope).take(MAX_DEPTH).take_while(|&id| Some(id) != outer);
                awaited.extend(scopes.find(|&id| forest[id].parent == outer).map(|id| (id, identity(next))));
            }
            let sequence = next.filter(|next| forest.scope_of(next) == scope).map(|next| identity(&next));
            self.items.entry((scope, sequence)).or_default().push(Item::Process(process));
        }
        for (id, node) in forest.nodes() {
            if !node.cancelled && matches!(node.scope, Scope::Choice | Scope::Replication(_) | Scope::Try(_))
            {
                let position = (node.parent, awaited.get(&id).copied());
                self.items.entry(position).or_default().push(Item::Scope(id));
            }
        }
    }

    fn parts(&mut self, position: Position, depth: usize) -> Vec<Part<'a>> {
        if depth > MAX_DEPTH {
            return vec![Part::TooDeep];
        }
        let items = self.items.remove(&position).unwrap_or_default();
        let part = |item| match item {
            Item::Process(process) => self.process(&process, position.0, depth + 1),
            Item::Scope(id) => self.scope(id, depth + 1),
        };
        items.into_iter().map(part).collect()
    }

    fn process(&mut self, process: &ProcessRef<'a>, scope: Option<NodeId>, depth: usize) -> Part<'a> {
        let view = process.view(self.program);
        let part = if process.is_held() {
            Part::Sequence { first: self.parts((scope, Some(identity(process))), depth), next: view }
        } else if process.stack().is_some() {
            Part::InCall(view.position)
        } else {
            Part::Process(view)
        };
        // Under a `;` it is the whole that is the daemon.
        let is_daemon = process.flags().any(Flags::DAEMON) && process.join().is_none();
        let mut part = match process.gathered_summands() {
            Some(all) => {
                let summand = |view| vec![Part::Process(view).daemon_if(is_daemon)];
                Part::Choice(all.views(self.program).map(summand).collect())
            }
            None => part.daemon_if(is_daemon),
        };
        for (count, handler) in process.private_tries().into_iter().flat_map(Tries::handlers).enumerate() {
            let inner = if count % MAX_DEPTH == MAX_DEPTH - 1 { Part::TooDeep } else { part };
            part = Part::Try { body: vec![inner], handler };
        }
        part
    }

    fn scope(&mut self, id: NodeId, depth: usize) -> Part<'a> {
        match &self.forest[id].scope {
            Scope::Replication(replication) => {
                Part::Replication(replication.body.get()).daemon_if(replication.daemon)
            }
            Scope::Try(try_scope) => {
                let handler = try_scope.handler.get();
                Part::Try {
                    body: self.parts((Some(id), None), depth),
                    handler: (UnitId(handler.id()), handler.fields()),
                }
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
