//! The breakpoints, and the host function that sees the notes go by.
//!
//! A step cannot be suspended, but it can be undone, and it goes the same way each time. So the number of a note
//! names a point within it. To stop there, the step is *cut* short and undone. To go on, it is taken again, with the
//! breakpoints as they are by then, and they are heeded from the next note.

use std::cell::{RefCell, RefMut};
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use hashbrown::HashMap;
use pivm_vm::host::{Native, Stream};
use pivm_vm::{Abort, Context, Value, probe};

use super::breakpoints::{Breakpoint, Verdict};
use super::instrument::Purpose;
use super::program::{Bindings, Place, Program};
use crate::limits::MAX_DEBUG_LOGS;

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
    pass: Pass,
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
    /// Logs nothing, and keeps the last stop up to the note with this number.
    Backwards(u64),
}

/// How often each breakpoint has been reached, by its id.
pub type Counts = Vec<(u64, u64)>;

pub type Lines = Vec<(Stream, String)>;

/// One try at a step.
#[derive(Default)]
pub struct Pass {
    mode: Mode,
    /// The notes that have gone by, and how many of them an earlier pass has dealt with.
    notes: u64,
    known: u64,
    is_muted: bool,
    pub is_cut: bool,
    pub hit: Option<Hit>,
    /// For the console.
    pub remarks: Vec<String>,
}

/// A point within a step.
pub struct Hit {
    /// Of the note among those of the step, from 1.
    pub number: u64,
    pub tag: u32,
    pub note: usize,
    pub values: Value,
    pub reached: Reached,
    /// Whether it is the entry of a definition, in [`Mode::Into`].
    pub enters: bool,
}

impl Hit {
    /// If not, the step was cut only because too much has been logged.
    pub fn stops(&self) -> bool {
        self.enters || !self.reached.ids.is_empty()
    }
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

    /// Runs `step` in `mode`, heeding only what comes after `from`. If it fails, it has not counted.
    pub fn during<T, E>(
        &self,
        mode: Mode,
        from: Option<&Hit>,
        step: impl FnOnce() -> Result<T, E>,
    ) -> (Result<T, E>, Pass) {
        let mut watch = self.get();
        let (counts, known) = (watch.counts(), from.map_or(0, |hit| hit.number));
        watch.pass = Pass { mode, known, is_muted: from.is_some_and(|hit| !hit.stops()), ..Pass::default() };
        watch.last.clear();
        drop(watch);
        let result = step();
        let mut watch = self.get();
        if result.is_err() {
            watch.rewind(&counts);
        }
        (result, std::mem::take(&mut watch.pass))
    }

    /// `running` has the tag of the process that calls it.
    pub fn hook(program: Arc<Program>, running: Arc<AtomicU32>) -> Native {
        Arc::new(move |context, args| {
            // Bytecode could name this function too, and pass it anything.
            let [note, values] = args else { return Ok(Value::UNIT) };
            let note = note.as_int().and_then(|note| usize::try_from(note).ok());
            if let Some(note) = note.filter(|&note| note < program.notes.notes.len()) {
                Self::default().get().see(&program, context, running.load(Relaxed), note, values.take())?;
            }
            Ok(Value::UNIT)
        })
    }
}

impl Pass {
    /// What is new among the `lines` of the step, with the remarks in their places.
    pub fn news(&mut self, lines: &[(Stream, String)]) -> Lines {
        // An empty trace marks the last known note, each remark, and the cut.
        let is_mark = |line: &(Stream, String)| line.0 == Stream::Trace;
        let old = lines.iter().position(is_mark).filter(|_| self.known > 0).map_or(0, |mark| mark + 1);
        let mut remarks = self.remarks.drain(..).map(|remark| (Stream::Trace, remark));
        lines[old..]
            .iter()
            .map_while(|it| if is_mark(it) { remarks.next() } else { Some(it.clone()) })
            .collect()
    }

    fn remark(&mut self, context: &mut Context, remark: String) -> Result<(), Abort> {
        self.remarks.push(remark);
        context.write(Stream::Trace, "")
    }

    fn cut(&mut self, context: &mut Context) -> Result<(), Abort> {
        self.is_cut = true;
        context.write(Stream::Trace, "").and(Err(probe::exit()))
    }
}

impl Watch {
    /// Those that were there before keep their counts.
    pub fn set(&mut self, breakpoints: Vec<Breakpoint>) {
        let counts = self.counts();
        self.at.clear();
        for (index, breakpoint) in breakpoints.iter().enumerate() {
            breakpoint.places.iter().for_each(|&(_, place)| self.at.entry(place).or_default().push(index));
        }
        self.breakpoints = breakpoints;
        self.rewind(&counts);
    }

    pub fn counts(&self) -> Counts {
        let mut counts: Counts =
            self.breakpoints.iter().filter(|it| it.count > 0).map(|it| (it.id, it.count)).collect();
        counts.sort_unstable();
        counts
    }

    pub fn rewind(&mut self, counts: &[(u64, u64)]) {
        for breakpoint in &mut self.breakpoints {
            breakpoint.count =
                counts.binary_search_by_key(&breakpoint.id, |it| it.0).map_or(0, |at| counts[at].1);
        }
    }

    pub fn at(&self, place: Place) -> &[usize] {
        self.at.get(&place).map_or(&[], Vec::as_slice)
    }

    pub fn has_notes(&self) -> bool {
        self.at.keys().any(|place| matches!(place, Place::Note(_)))
    }

    fn see(
        &mut self,
        program: &Program,
        context: &mut Context,
        tag: u32,
        note: usize,
        values: Value,
    ) -> Result<(), Abort> {
        // A cut ends one process, and its partner may be yet to run.
        if self.pass.is_cut {
            return Err(probe::exit());
        }
        self.pass.notes += 1;
        let Pass { mode, notes: number, known, .. } = self.pass;
        if number == known {
            context.write(Stream::Trace, "")?;
        } else if number > known && mode != Mode::Off {
            let enters = mode == Mode::Into(tag) && program.notes.notes[note].purpose == Purpose::Entry;
            let reached = self.judge(program, context, note, &values)?;
            if enters || !reached.ids.is_empty() || !reached.remarks.is_empty() {
                self.reach(context, Hit { number, tag, note, values: values.clone(), reached, enters })?;
            }
            if mode == Mode::Backwards(number) {
                return self.pass.cut(context);
            }
        }
        self.last.insert(tag, (note, values));
        Ok(())
    }

    fn judge(
        &mut self,
        program: &Program,
        context: &mut Context,
        note: usize,
        values: &Value,
    ) -> Result<Reached, Abort> {
        let mut reached = Reached::default();
        let Some(indices) = self.at.get(&Place::Note(note)) else { return Ok(reached) };
        let logs = !self.pass.is_muted && !matches!(self.pass.mode, Mode::Backwards(_));
        let scopes = [program.scope_of(note, values)];
        indices.iter().for_each(|&index| reached.ask(&mut self.breakpoints[index], context, &scopes, logs));
        // An interrupt can have made a condition fail.
        if context.is_interrupted() { Err(probe::unfinished()) } else { Ok(reached) }
    }

    fn reach(&mut self, context: &mut Context, mut hit: Hit) -> Result<(), Abort> {
        let pass = &mut self.pass;
        if let Mode::Backwards(_) = pass.mode {
            pass.hit = Some(hit);
            return Ok(());
        }
        hit.reached.remarks.drain(..).try_for_each(|remark| pass.remark(context, remark))?;
        if !hit.stops() {
            if pass.remarks.len() < MAX_DEBUG_LOGS {
                return Ok(());
            }
            pass.remark(context, format!("only {MAX_DEBUG_LOGS} calls in one step are logged"))?;
        }
        pass.hit = Some(hit);
        pass.cut(context)
    }
}

impl Reached {
    /// Adds what `breakpoint` has to say.
    pub fn ask(
        &mut self,
        breakpoint: &mut Breakpoint,
        context: &mut Context,
        scopes: &[Bindings],
        logs: bool,
    ) {
        match breakpoint.judge(context, scopes, logs) {
            Verdict::Pass => {}
            Verdict::Log(line) => self.remarks.push(line),
            Verdict::Stop(cause) => {
                self.ids.push(breakpoint.id);
                self.by_name |= breakpoint.is_by_name;
                self.remarks.extend(cause);
            }
        }
    }
}
