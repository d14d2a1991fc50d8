//! The state space of a program: its states up to the order of parts, renaming and garbage.
//!
//! Each part is interned as a *template*, which is the part with slots in place of its private channels. A state is
//! then a short vector of numbers. The step of one or two templates is computed once, by the model, and memoised.
//!
//! Channels that are not renamed are *fixed*: the public ones, those in `const`s, and the names `#k` that the
//! state shares with its environment.

mod canon;
mod environment;
mod garbage;
mod replay;
mod sorting;
mod successors;
mod table;
mod template;
mod wide;

use std::ops::RangeInclusive;
use std::rc::Rc;
use std::sync::Arc;

use fixedbitset::FixedBitSet;
use hashbrown::HashMap;
use pivm_bytecode::interface::Entry;
use pivm_bytecode::{Instr, Verified};
use pivm_vm::Value;
use pivm_vm::report::Uncaught;
pub use replay::Replay;
pub use sorting::{Merge, Sorting};

use self::canon::Canonicaliser;
use self::environment::Environment;
use self::successors::Rewrite;
use self::table::{Batch, Table};
use self::template::{StateVector, Templates};
use crate::labels::{Labels, NameSet};
use crate::lts::{Edge, State, System, Violation};
use crate::model::{Ending, Model, Part, PartKind, Transition};
use crate::{Budget, Halt};

/// What the environment may do.
#[derive(Clone, Debug, Default)]
pub struct EnvOptions {
    /// It neither sends nor receives.
    pub closed: bool,
    /// The integers that it may send.
    pub ints: Option<RangeInclusive<i64>>,
    /// The other program of a comparison, which must get the same environment.
    pub other: Option<Arc<Verified>>,
    /// Inputs that a formula asks about: each channel, and its values as text.
    pub inputs: Vec<(String, Vec<String>)>,
    /// One of [`Sorting::merges`].
    pub merge: Option<Merge>,
}

pub struct StateSpace {
    pub model: Model,
    budget: Rc<Budget>,
    environment: Environment,
    templates: Templates,
    table: Table,
    batch: Batch,
    canon: Canonicaliser,
    rewrites: HashMap<Box<[u32]>, Rewrite>,
    /// The parts that each call evaluates to, by its key. `None` if it has an immediate effect.
    calls: HashMap<Vec<u8>, Option<StateVector>>,
    first: (Vec<Part>, Transition),
    /// The program has a `try` or a `;`.
    scoped: bool,
    /// It has a relabelling that needs routes.
    routed: bool,
    /// The expanded states that have no internal move.
    quiescent: FixedBitSet,
    /// Those of them that have no step at all.
    terminal: FixedBitSet,
    /// A buffer for the state being built.
    next: StateVector,
}

#[derive(PartialEq, Eq)]
enum Lookup {
    Found(State),
    /// The index of its entry in the batch.
    New(usize),
}

impl StateSpace {
    pub fn new(
        mut model: Model,
        entry: &Entry,
        args: Vec<Value>,
        env_options: &EnvOptions,
        budget: Rc<Budget>,
    ) -> Result<Self, Halt> {
        model.program.number_channels(false);
        let first = model.start(entry, args)?;
        let environment = Environment::new(&model, env_options);
        let (templates, table, batch, canon, rewrites, next) = Default::default();
        let code = &model.program.module.code;
        let scoped = code.iter().any(|instr| matches!(instr, Instr::Then { .. } | Instr::Try { .. }));
        let routed = code.iter().any(|instr| matches!(instr, Instr::Route { .. }));
        let mut space = Self {
            scoped,
            routed,
            model,
            budget,
            environment,
            templates,
            table,
            batch,
            canon,
            rewrites,
            calls: HashMap::new(),
            first,
            quiescent: FixedBitSet::new(),
            terminal: FixedBitSet::new(),
            next,
        };
        space.next = space.encode(&space.first.0.clone())?;
        // Output before the first step becomes a step of its own, from an extra initial state.
        if space.has_prologue() {
            space.budget.add_state()?;
            let index = space.table.pack(&[u32::MAX], &mut space.batch);
            space.table.insert(&space.batch, index);
        }
        space.pack().and_then(|index| space.intern(index))?;
        Ok(space)
    }

    fn has_prologue(&self) -> bool {
        !self.first.1.lines.is_empty() || matches!(self.first.0[..], [Part { kind: PartKind::Ended(_), .. }])
    }

    /// Canonicalises `self.next`, and adds it to the batch.
    fn pack(&mut self) -> Result<usize, Halt> {
        self.budget.charge_work(1 + self.next.len() / 16)?;
        self.canon.normalise(&mut self.next, &self.templates);
        Ok(self.table.pack(&self.next, &mut self.batch))
    }

    /// Looks up an entry of the batch, after removing its garbage.
    fn look_up(&mut self, index: usize) -> Result<Lookup, Halt> {
        // A state in the table has no garbage, so a hit needs no collection.
        if let Some(state) = self.table.find(&self.batch, index) {
            return Ok(Lookup::Found(state));
        }
        self.next = self.batch.get(index);
        if !self.collect()? {
            return Ok(Lookup::New(index));
        }
        let index = self.pack()?;
        Ok(self.table.find(&self.batch, index).map_or(Lookup::New(index), Lookup::Found))
    }

    fn intern(&mut self, index: usize) -> Result<State, Halt> {
        let index = match self.look_up(index)? {
            Lookup::Found(state) => return Ok(state),
            Lookup::New(index) => index,
        };
        self.budget.add_state()?;
        self.budget.charge_memory(self.table.insert(&self.batch, index))?;
        Ok(self.table.len() as State - 1)
    }

    fn vector(&self, state: State) -> StateVector {
        if state == 0 && self.has_prologue() { StateVector::new() } else { self.table.get(state) }
    }

    /// The uncaught events that end runs, among the states that have been found.
    pub fn errors(&self) -> impl Iterator<Item = &Uncaught> {
        self.templates.errors.iter().map(|report| &**report)
    }

    /// Whether some state whose edges have been asked for is a deadlock.
    pub fn has_deadlock(&mut self) -> bool {
        let mut states = self.quiescent.clone().into_ones();
        states.any(|state| self.violation(state as State) == Some(Violation::Deadlock))
    }

    /// How a run that has reached `state` has ended.
    pub fn ending(&self, state: State) -> Option<&Ending> {
        self.ending_of(&self.vector(state))
    }

    fn ending_of(&self, vector: &[u32]) -> Option<&Ending> {
        match &self.templates.parts(vector).next()?.0.part.kind {
            PartKind::Ended(ending) => Some(ending),
            _ => None,
        }
    }
}

impl System for StateSpace {
    fn edges(
        &mut self,
        state: State,
        known: NameSet,
        labels: &mut Labels,
        edges: &mut Vec<Edge>,
    ) -> Result<(), Halt> {
        edges.clear();
        if state == 0 && self.has_prologue() {
            let label = labels.intern(&self.label(None, &self.first.1, &self.first.0));
            edges.push(Edge { label, target: 1 });
            return Ok(());
        }
        self.batch.clear();
        // Until it is interned, each edge's target is an index into the batch.
        if !self.successors(&self.vector(state), known, labels, edges)? {
            self.quiescent.grow_and_insert(state as usize);
        }
        if edges.is_empty() {
            self.terminal.grow_and_insert(state as usize);
        }
        self.table.prefetch(&self.batch);
        for edge in edges.iter_mut() {
            edge.target = self.intern(edge.target as usize)?;
        }
        edges.sort_unstable();
        edges.dedup();
        Ok(())
    }

    fn states(&self) -> usize {
        self.table.len()
    }

    fn known(&self, state: State) -> NameSet {
        self.templates.parts(&self.vector(state)).fold(0, |known, (template, _)| known | template.known)
    }

    fn is_error(&self, state: State) -> bool {
        self.errors().next().is_some() && matches!(self.ending(state), Some(Ending::Uncaught(_)))
    }

    fn violation(&mut self, state: State) -> Option<Violation> {
        if !self.quiescent.contains(state as usize) {
            return None;
        }
        let vector = self.vector(state);
        let is_deadlock = match self.ending_of(&vector) {
            Some(Ending::Exit(_)) => false,
            Some(Ending::Uncaught(_)) => return Some(Violation::Error),
            // The other notations also have the textbook's deadlock: no step, and not `0`.
            None if !self.model.is_pi() && self.terminal.contains(state as usize) => {
                self.templates.parts(&vector).any(|(template, _)| template.can_deadlock)
            }
            None => self.is_deadlock(&vector),
        };
        is_deadlock.then_some(Violation::Deadlock)
    }
}
