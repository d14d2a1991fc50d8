//! The breakpoints, and the host function that sees the notes go by.
//!
//! A step cannot be stopped halfway. So a call at a breakpoint is recorded as a *hit*, and the session shows the
//! hits of a step one by one once it is over. Each leaves an empty line of trace, which orders it among the output.

use std::cell::{RefCell, RefMut};
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use hashbrown::HashMap;
use pivm_bytecode::limits::MAX_DEBUG_STOPS;
use pivm_vm::host::{Native, Stream};
use pivm_vm::{Abort, Context, Value};

use super::breakpoints::{Breakpoint, Verdict};
use super::instrument::Purpose;
use super::program::{Place, Program, Scope};

/// The watch of this thread. A host function cannot own it, since values do not pass between threads.
#[derive(Clone)]
pub struct Shared(Rc<RefCell<Watch>>);

impl Default for Shared {
    fn default() -> Self {
        thread_local!(static WATCH: Rc<RefCell<Watch>> = Rc::default());
        Self(WATCH.with(Rc::clone))
    }
}

#[derive(Default)]
pub struct Watch {
    pub breakpoints: Vec<Breakpoint>,
    /// For each place that has any, the indices of its breakpoints.
    at: HashMap<Place, Vec<usize>>,
    pub mode: Mode,
    pub hits: Vec<Hit>,
    /// For each process that has run in this step, its last note and the values there.
    pub last: HashMap<u32, (usize, Value)>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Mode {
    #[default]
    Off,
    Forwards,
    /// Also stops wherever this process enters a definition.
    Into(u32),
    Backwards,
}

pub struct Hit {
    pub tag: u32,
    pub note: usize,
    pub values: Value,
    pub reached: Reached,
    /// Whether it is the entry of a definition, in [`Mode::Into`].
    pub enters: bool,
}

/// What the breakpoints at one place have said.
#[derive(Clone, Default)]
pub struct Reached {
    /// Those that stop.
    pub ids: Vec<u64>,
    pub by_name: bool,
    /// For the console.
    pub remarks: Vec<String>,
}

impl Shared {
    pub fn get(&self) -> RefMut<'_, Watch> {
        self.0.borrow_mut()
    }

    /// Runs `step` in `mode`. If it fails, it has not counted.
    pub fn during<T, E>(&self, mode: Mode, step: impl FnOnce() -> Result<T, E>) -> Result<(T, Vec<Hit>), E> {
        let mut watch = self.get();
        let counts: Vec<_> = watch.breakpoints.iter().map(|breakpoint| breakpoint.count).collect();
        watch.mode = mode;
        watch.last.clear();
        drop(watch);
        let result = step();
        let mut watch = self.get();
        if result.is_err() {
            watch.breakpoints.iter_mut().zip(counts).for_each(|(breakpoint, count)| breakpoint.count = count);
        }
        let hits = std::mem::take(&mut watch.hits);
        result.map(|value| (value, hits))
    }

    /// `running` has the tag of the process that calls it.
    pub fn hook(program: Arc<Program>, running: Arc<AtomicU32>) -> Native {
        Arc::new(move |context, args| {
            // Bytecode could name this function too, and pass it anything.
            let [note, values] = args else { return Ok(Value::UNIT) };
            let note = note.as_int().and_then(|note| usize::try_from(note).ok());
            if let Some(note) = note.filter(|&note| note < program.notes.notes.len()) {
                Self::default().get().pass(&program, context, running.load(Relaxed), note, values.take())?;
            }
            Ok(Value::UNIT)
        })
    }
}

impl Watch {
    /// Those that were there before keep their counts.
    pub fn set(&mut self, mut breakpoints: Vec<Breakpoint>) {
        let counts: HashMap<_, _> = self.breakpoints.iter().map(|old| (old.id, old.count)).collect();
        self.at.clear();
        for (index, breakpoint) in breakpoints.iter_mut().enumerate() {
            breakpoint.count = counts.get(&breakpoint.id).copied().unwrap_or(0);
            breakpoint.places.iter().for_each(|&(_, place)| self.at.entry(place).or_default().push(index));
        }
        self.breakpoints = breakpoints;
    }

    pub fn at(&self, place: Place) -> &[usize] {
        self.at.get(&place).map_or(&[], Vec::as_slice)
    }

    pub fn has_notes(&self) -> bool {
        self.at.keys().any(|place| matches!(place, Place::Note(_)))
    }

    pub fn judge(&mut self, index: usize, context: &mut Context, scopes: &[Scope], reached: &mut Reached) {
        let breakpoint = &mut self.breakpoints[index];
        match breakpoint.judge(context, scopes, self.mode != Mode::Backwards) {
            Verdict::Pass => {}
            Verdict::Log(line) => reached.remarks.push(line),
            Verdict::Stop(cause) => {
                reached.ids.push(breakpoint.id);
                reached.by_name |= breakpoint.is_by_name;
                reached.remarks.extend(cause);
            }
        }
    }

    fn pass(
        &mut self,
        program: &Program,
        context: &mut Context,
        tag: u32,
        note: usize,
        values: Value,
    ) -> Result<(), Abort> {
        let enters = self.mode == Mode::Into(tag) && program.notes.notes[note].purpose == Purpose::Entry;
        let indices = self.at(Place::Note(note)).to_vec();
        if self.mode != Mode::Off && (enters || !indices.is_empty()) {
            let (scopes, mut reached) = ([program.scope_of(note, &values)], Reached::default());
            indices.into_iter().for_each(|index| self.judge(index, context, &scopes, &mut reached));
            let matters = enters || !reached.ids.is_empty() || !reached.remarks.is_empty();
            if matters && self.hits.len() < MAX_DEBUG_STOPS {
                if self.hits.len() + 1 == MAX_DEBUG_STOPS {
                    reached
                        .remarks
                        .push(format!("only {MAX_DEBUG_STOPS} calls in one step are stopped at or logged"));
                }
                context.write(Stream::Trace, "")?;
                self.hits.push(Hit { tag, note, values: values.clone(), reached, enters });
            }
        }
        self.last.insert(tag, (note, values));
        Ok(())
    }
}
