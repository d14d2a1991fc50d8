//! What is left of a run that has stopped, as one term.

use hashbrown::HashMap;
use pivm_bytecode::{Notation, UnitId};

use super::term::{Level, Printer, Term};
use super::{net, notation, relabel};
use crate::raw::{Flags, Process, Resident, Value};
use crate::sched::{Quiet, Run};
use crate::scope::{Forest, Join, NodeId, Scope};

/// Scopes and `;`s within each other that are written out. Deeper ones become `…`.
const MAX_DEPTH: usize = 200;

enum Part<'q> {
    Process(Resident<'q>),
    Scope(NodeId),
}

/// A scope, and the `;` in that scope that waits for a part. The continuation's address names a `;`.
type Slot = (Option<NodeId>, Option<usize>);

struct Residual<'q> {
    run: &'q Run,
    forest: &'q Forest,
    quiet: &'q Quiet,
    printer: Printer<'q>,
    /// How many hops pass through each relabelling.
    routes: HashMap<usize, usize>,
    parts: HashMap<Slot, Vec<Part<'q>>>,
}

/// `None` if the module was stripped.
pub fn residual(run: &Run, quiet: &Quiet) -> Option<String> {
    let notation = run.program.module.notation;
    if notation == Notation::Klaim {
        return Some(net::net(&run.program));
    }
    let forest = run.forest.lock();
    let write = |routes| {
        let printer = Printer::new(&run.program)?;
        let mut residual = Residual { run, forest: &forest, quiet, printer, routes, parts: HashMap::new() };
        residual.sort();
        Some((residual.parts((None, None), 0), residual.printer))
    };
    let (mut parts, mut printer) = write(HashMap::new())?;
    // Only now is it known how far each relabelling reaches.
    let routes = relabel::census(&parts);
    if !routes.is_empty() {
        (parts, printer) = write(routes)?;
    }
    let mut text = printer.state(parts, |channel| run.program.public(channel).is_some());
    let collected = forest.ghosts().crowd(&run.program).total();
    if collected > 0 {
        text += &format!(
            "\n{} and {collected} more that were stuck for good, and have been collected",
            notation::comment(notation)
        );
    }
    Some(text)
}

impl<'q> Residual<'q> {
    fn home(&self, process: &Process) -> Option<NodeId> {
        self.forest[process.member()?.node].parent
    }

    fn slot(&self, home: Option<NodeId>, join: Option<&Join>) -> Slot {
        let next = join.map(|join| join.ticket().resident(self.quiet));
        (home, next.filter(|next| self.home(next) == home).map(|next| identity(&next)))
    }

    /// Puts each process and scope in its slot.
    fn sort(&mut self) {
        let (forest, program) = (self.forest, &self.run.program);
        let processes = self.run.arena.residents(self.quiet);
        let mut processes: Vec<_> =
            processes.filter(|process| !process.is_proxy() && !process.is_cancelled()).collect();
        let debug = program.module.debug.as_ref();
        processes.sort_by_key(|process| debug.map(|debug| debug.spans[process.position(program).index()]));
        // A scope is waited for by the `;` beside it that waits for something in it.
        let mut awaited = HashMap::new();
        for process in processes {
            let (home, join) = (self.home(&process), process.join().map(|join| &**join));
            if let Some((next, home)) = join.map(|join| join.ticket().resident(self.quiet)).zip(home) {
                let outer = self.home(&next);
                let mut scopes = forest.lineage(home).take(MAX_DEPTH).take_while(|&id| Some(id) != outer);
                awaited.extend(scopes.find(|&id| forest[id].parent == outer).map(|id| (id, identity(&next))));
            }
            let slot = self.slot(home, join);
            self.parts.entry(slot).or_default().push(Part::Process(process));
        }
        for (id, node) in forest.nodes() {
            if !node.cancelled && matches!(node.scope, Scope::Choice | Scope::Bang(_) | Scope::Try(_)) {
                self.parts.entry((node.parent, awaited.get(&id).copied())).or_default().push(Part::Scope(id));
            }
        }
    }

    fn parts(&mut self, slot: Slot, depth: usize) -> Vec<Term> {
        if depth > MAX_DEPTH {
            return vec![Term::atom("…")];
        }
        let parts = self.parts.remove(&slot).unwrap_or_default().into_iter();
        let term = |part| match part {
            Part::Process(process) => self.process(&process, slot.0, depth + 1),
            Part::Scope(id) => self.scope(id, depth + 1),
        };
        let parts = parts.map(term).collect();
        if self.routes.is_empty() { parts } else { relabel::enclose(parts, &self.routes) }
    }

    fn par(&mut self, slot: Slot, depth: usize) -> Term {
        Term::join(self.parts(slot, depth), " | ", Level::Par)
    }

    fn process(&mut self, process: &Process, home: Option<NodeId>, depth: usize) -> Term {
        let program = &self.run.program;
        let position = process.position(program);
        let term = if process.is_held() {
            let first = self.par((home, Some(identity(process))), depth);
            let next = self.printer.body(program.module.unit_at(position), process.registers());
            notation::sequence(program.module.notation, first, next)
        } else if process.stack().is_some() {
            self.printer.computing(position)
        } else {
            self.printer.process(position, process.registers())
        };
        // Under a `;` it is the whole that is the daemon.
        let continued = process.join().is_some();
        if process.flags().any(Flags::DAEMON) && !continued { term.under("daemon ") } else { term }
    }

    fn scope(&mut self, id: NodeId, depth: usize) -> Term {
        let (forest, notation) = (self.forest, self.run.program.module.notation);
        match &forest[id].scope {
            Scope::Bang(bang) => {
                let term = notation::replicate(notation, self.body(&bang.body.0));
                if bang.daemon { term.under("daemon ") } else { term }
            }
            Scope::Try(catcher) => {
                let mut term = Term::atom("try ");
                term.append(self.par((Some(id), None), depth), Level::Seq);
                term.push(" catch ");
                term.append(self.body(&catcher.handler.0), Level::Seq);
                term
            }
            _ => {
                let mut branches: Vec<_> = forest.children(id).collect();
                branches.reverse();
                let summands = branches.into_iter().map(|branch| self.par((Some(branch), None), depth));
                notation::sum(notation, summands.collect())
            }
        }
    }

    fn body(&mut self, closure: &Value) -> Term {
        self.printer.body(UnitId(closure.id()), closure.fields())
    }
}

fn identity(process: &Process) -> usize {
    process.registers().as_ptr().addr()
}
