//! The installed breakpoints, and the host function that the hooks call.
//!
//! A step cannot be suspended, but it is deterministic and can be undone, so the count of hook calls identifies a
//! point within it. To stop there, the step is aborted and undone. To resume, it is replayed, and the current
//! breakpoints apply from the next hook call on.

use std::cell::{RefCell, RefMut};
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use hashbrown::HashMap;
use pivm_vm::host::{Native, Stream};
use pivm_vm::{Abort, Context, Value, probe};

use super::breakpoints::{Breakpoint, Decision};
use super::instrument::HookKind;
use super::program::{Bindings, Location, Program};
use crate::limits::MAX_DEBUG_LOGS;

/// The tracer of this thread. A host function cannot own it, since values do not pass between threads.
#[derive(Clone)]
pub struct SharedTracer(Rc<RefCell<Tracer>>);

impl Default for SharedTracer {
    fn default() -> Self {
        thread_local!(static TRACER: Rc<RefCell<Tracer>> = Rc::default());
        Self(TRACER.with(Rc::clone))
    }
}

#[derive(Default)]
pub struct Tracer {
    pub breakpoints: Vec<Breakpoint>,
    /// For each location that has any, the indices of its breakpoints.
    at: HashMap<Location, Vec<usize>>,
    attempt: Attempt,
    /// For each process that has run in this step, its last hook and the values there.
    pub last: HashMap<u32, (usize, Value)>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Mode {
    #[default]
    Off,
    Forward,
    /// Also stops wherever this process enters a definition.
    Into(u32),
    /// Logs nothing, and keeps the last stop up to the hook call with this number.
    Backward(u64),
}

/// How often each breakpoint has been reached, by its id.
pub type HitCounts = Vec<(u64, u64)>;

pub type Lines = Vec<(Stream, String)>;

/// One execution of a step, which may be aborted.
#[derive(Default)]
pub struct Attempt {
    mode: Mode,
    /// The hook calls so far.
    calls: u64,
    /// How many of them an earlier attempt has handled.
    replayed: u64,
    is_muted: bool,
    pub is_aborted: bool,
    pub call: Option<HookCall>,
    /// For the console.
    pub messages: Vec<String>,
}

/// One call of a hook: a point within a step.
pub struct HookCall {
    /// Counts the hook calls of the step, from 1.
    pub number: u64,
    pub tag: u32,
    pub hook: usize,
    pub values: Value,
    pub triggered: Triggered,
    /// Whether it is the entry of a definition, in [`Mode::Into`].
    pub enters: bool,
}

impl HookCall {
    /// If not, the step was aborted only because too much has been logged.
    pub fn stops(&self) -> bool {
        self.enters || !self.triggered.ids.is_empty()
    }
}

/// The result of evaluating the breakpoints at one location.
#[derive(Clone, Default)]
pub struct Triggered {
    /// Those that stop.
    pub ids: Vec<u64>,
    pub by_name: bool,
    /// For the console.
    pub messages: Vec<String>,
}

impl SharedTracer {
    pub fn get(&self) -> RefMut<'_, Tracer> {
        self.0.borrow_mut()
    }

    /// Runs `step` in `mode`, ignoring the hook calls up to `from`. If it fails, the hit counts are restored.
    pub fn attempt<T, E>(
        &self,
        mode: Mode,
        from: Option<&HookCall>,
        step: impl FnOnce() -> Result<T, E>,
    ) -> (Result<T, E>, Attempt) {
        let mut tracer = self.get();
        let (counts, replayed) = (tracer.counts(), from.map_or(0, |call| call.number));
        tracer.attempt = Attempt {
            mode,
            replayed,
            is_muted: from.is_some_and(|call| !call.stops()),
            ..Attempt::default()
        };
        tracer.last.clear();
        drop(tracer);
        let result = step();
        let mut tracer = self.get();
        if result.is_err() {
            tracer.rewind(&counts);
        }
        (result, std::mem::take(&mut tracer.attempt))
    }

    /// `running` has the tag of the process that calls it.
    pub fn host_function(program: Arc<Program>, running: Arc<AtomicU32>) -> Native {
        Arc::new(move |context, args| {
            // Bytecode could name this function too, and pass it anything.
            let [hook, values] = args else { return Ok(Value::UNIT) };
            let hook = hook.as_int().and_then(|hook| usize::try_from(hook).ok());
            if let Some(hook) = hook.filter(|&hook| hook < program.metadata.hooks.len()) {
                Self::default().get().on_hook(
                    &program,
                    context,
                    running.load(Relaxed),
                    hook,
                    values.take(),
                )?;
            }
            Ok(Value::UNIT)
        })
    }
}

impl Attempt {
    /// The `lines` of the step that no earlier attempt has printed, with the log messages in their places.
    pub fn new_output(&mut self, lines: &[(Stream, String)]) -> Lines {
        // An empty trace line marks the last replayed call, each log message, and the abort.
        let is_mark = |line: &(Stream, String)| line.0 == Stream::Trace;
        let old = lines.iter().position(is_mark).filter(|_| self.replayed > 0).map_or(0, |mark| mark + 1);
        let mut messages = self.messages.drain(..).map(|message| (Stream::Trace, message));
        lines[old..]
            .iter()
            .map_while(|it| if is_mark(it) { messages.next() } else { Some(it.clone()) })
            .collect()
    }

    fn log(&mut self, context: &mut Context, message: String) -> Result<(), Abort> {
        self.messages.push(message);
        context.write(Stream::Trace, "")
    }

    fn abort(&mut self, context: &mut Context) -> Result<(), Abort> {
        self.is_aborted = true;
        context.write(Stream::Trace, "").and(Err(probe::exit()))
    }
}

impl Tracer {
    /// Breakpoints that were already installed keep their hit counts.
    pub fn set(&mut self, breakpoints: Vec<Breakpoint>) {
        let counts = self.counts();
        self.at.clear();
        for (index, breakpoint) in breakpoints.iter().enumerate() {
            for &(_, location) in &breakpoint.locations {
                self.at.entry(location).or_default().push(index);
            }
        }
        self.breakpoints = breakpoints;
        self.rewind(&counts);
    }

    pub fn counts(&self) -> HitCounts {
        let mut counts: HitCounts =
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

    pub fn at(&self, location: Location) -> &[usize] {
        self.at.get(&location).map_or(&[], Vec::as_slice)
    }

    pub fn has_hook_breakpoints(&self) -> bool {
        self.at.keys().any(|location| matches!(location, Location::Hook(_)))
    }

    fn on_hook(
        &mut self,
        program: &Program,
        context: &mut Context,
        tag: u32,
        hook: usize,
        values: Value,
    ) -> Result<(), Abort> {
        // An abort ends only one process, and its partner may not have run yet.
        if self.attempt.is_aborted {
            return Err(probe::exit());
        }
        self.attempt.calls += 1;
        let Attempt { mode, calls: number, replayed, .. } = self.attempt;
        if number == replayed {
            context.write(Stream::Trace, "")?;
        } else if number > replayed && mode != Mode::Off {
            let enters = mode == Mode::Into(tag) && program.metadata.hooks[hook].kind == HookKind::Entry;
            let triggered = self.evaluate(program, context, hook, &values)?;
            if enters || !triggered.ids.is_empty() || !triggered.messages.is_empty() {
                self.on_triggered(
                    context,
                    HookCall { number, tag, hook, values: values.clone(), triggered, enters },
                )?;
            }
            if mode == Mode::Backward(number) {
                return self.attempt.abort(context);
            }
        }
        self.last.insert(tag, (hook, values));
        Ok(())
    }

    fn evaluate(
        &mut self,
        program: &Program,
        context: &mut Context,
        hook: usize,
        values: &Value,
    ) -> Result<Triggered, Abort> {
        let mut triggered = Triggered::default();
        let Some(indices) = self.at.get(&Location::Hook(hook)) else { return Ok(triggered) };
        let logs = !self.attempt.is_muted && !matches!(self.attempt.mode, Mode::Backward(_));
        let scopes = [program.hook_bindings(hook, values)];
        for &index in indices {
            triggered.evaluate(&mut self.breakpoints[index], context, &scopes, logs);
        }
        // An interrupt can have made a condition fail.
        if context.is_interrupted() { Err(probe::unfinished()) } else { Ok(triggered) }
    }

    fn on_triggered(&mut self, context: &mut Context, mut call: HookCall) -> Result<(), Abort> {
        let attempt = &mut self.attempt;
        if let Mode::Backward(_) = attempt.mode {
            attempt.call = Some(call);
            return Ok(());
        }
        call.triggered.messages.drain(..).try_for_each(|message| attempt.log(context, message))?;
        if !call.stops() {
            if attempt.messages.len() < MAX_DEBUG_LOGS {
                return Ok(());
            }
            attempt.log(context, format!("only {MAX_DEBUG_LOGS} calls in one step are logged"))?;
        }
        attempt.call = Some(call);
        attempt.abort(context)
    }
}

impl Triggered {
    /// Evaluates `breakpoint`, and adds the result.
    pub fn evaluate(
        &mut self,
        breakpoint: &mut Breakpoint,
        context: &mut Context,
        scopes: &[Bindings],
        logs: bool,
    ) {
        match breakpoint.evaluate(context, scopes, logs) {
            Decision::Continue => {}
            Decision::Log(line) => self.messages.push(line),
            Decision::Stop(cause) => {
                self.ids.push(breakpoint.id);
                self.by_name |= breakpoint.is_by_name;
                self.messages.extend(cause);
            }
        }
    }
}
