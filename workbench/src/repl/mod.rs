//! The REPL. Each entry is added to one program, which is then recompiled, and the running processes migrate to it.

mod command;
mod source;

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};
use std::{iter, mem, thread};

pub use command::execute;
use pivm_bytecode::interface::Entry;
use pivm_bytecode::module::GlobalKind;
use pivm_bytecode::{Module, Notation, UnitKind, Verified};
use pivm_checker::Halt;
use pivm_checker::model::{Collector, Ending, Model, Part, PartKind, Transition, Types};
use pivm_driver::Error;
use pivm_vm::Value;
use pivm_vm::host::Stream;
use pivm_vm::ops::brief;
use pivm_vm::report::Uncaught;
use source::SourceBuffer;
pub use source::is_incomplete;

use crate::engine::{Clock, RunState};
use crate::stepper::Stepper;

type Print = fn(&[(Stream, String)]) -> Result<(), Error>;

pub struct Repl {
    source: SourceBuffer,
    model: Model,
    state: RunState,
    started: Instant,
    seed: u64,
    interrupted: Arc<AtomicBool>,
    /// Prints the output of a foreground process while it runs.
    print: Print,
    /// Output that has not been printed yet.
    pub lines: Vec<(Stream, String)>,
}

/// Steps that background processes take after each entry, and between two polls for input.
const BACKGROUND_STEPS: usize = 1000;

/// Bytes shown of a value.
const MAX_SHOWN_BYTES: usize = 1 << 16;

fn halt_error(halt: Halt) -> Error {
    Error::File(halt.to_string())
}

/// A process that the REPL itself has added to the program.
fn generated<'m>(module: &'m Module, name: &str) -> &'m Entry {
    module.interface.entries.iter().find(|entry| entry.name == name).expect("it has been defined")
}

/// Evaluates the `const`s. Returns the model, what they stored in port families and spaces, and what they printed.
fn prepare(
    module: Verified,
    seed: u64,
    interrupted: &Arc<AtomicBool>,
) -> Result<(Model, Vec<Part>, Transition), Error> {
    let module = Arc::new(module);
    let mut model = Model::new(module.clone(), Stepper::LIMITS, seed);
    // Only Ctrl-C stops a computation here.
    model.step_fuel = i64::MAX / 2;
    model.probe.interrupt_by(interrupted.clone());
    let (mut parts, transition) =
        model.start(generated(&module, SourceBuffer::IDLE), Vec::new()).map_err(halt_error)?;
    for part in &parts {
        match &part.kind {
            PartKind::Failing { report, .. } => {
                // The outermost call is the generated initialiser of the `const`s.
                let mut report = Uncaught::clone(report);
                report.calls.pop();
                return Err(Error::File(report.to_string().replace(" in it'\n", "\n")));
            }
            PartKind::Ended(_) => return Err(Error::File("`exit` ends a process; `quit` leaves".into())),
            _ => {}
        }
    }
    parts.retain(|part| matches!(part.kind, PartKind::Stored { .. }));
    Ok((model, parts, transition))
}

impl Repl {
    pub fn new(seed: u64, interrupted: Arc<AtomicBool>, print: Print) -> Result<Self, Error> {
        let source = SourceBuffer::default();
        let (model, parts, _) = prepare(source.compile("")?, seed, &interrupted)?;
        let state = RunState { parts, ..RunState::default() };
        let (started, lines) = (Instant::now(), Vec::new());
        Ok(Self { source, model, state, started, seed, interrupted, print, lines })
    }

    fn print_line(&mut self, text: impl Into<String>) {
        self.lines.push((Stream::Out, text.into()));
    }

    fn processes(&self) -> usize {
        self.state.parts.iter().filter(|part| !matches!(part.kind, PartKind::Stored { .. })).count()
    }

    /// The commands and the names that Tab completes to.
    pub fn completions(&self) -> Vec<String> {
        command::commands().map(String::from).chain(self.names()).collect()
    }

    /// The definitions and the public channels.
    fn names(&self) -> Vec<String> {
        let defined =
            self.source.definitions.iter().filter_map(|(name, _)| Some(name.split_once(' ')?.1.into()));
        let program = &self.model.program;
        defined
            .chain(program.public_channels().map(|(_, channel)| program.channel_name(channel).into()))
            .collect()
    }

    /// Compiles `source`, and migrates the processes to it. An error changes nothing.
    fn recompile(&mut self, source: SourceBuffer) -> Result<(), Error> {
        let (mut model, fresh, _) = prepare(source.compile("")?, self.seed, &self.interrupted)?;
        let old = &self.state.parts;
        let parts = if old.is_empty() { Some(fresh) } else { model.migrate(&self.model, old) };
        let cause = "that would change code that is running; `kill` first";
        self.state.parts = parts.ok_or_else(|| Error::Usage(cause.into()))?;
        // Timers are keyed by code position, so they restart.
        (self.source, self.model, self.state.clock) = (source, model, Clock::default());
        Ok(())
    }

    fn define(&mut self, text: &str) -> Result<(), Error> {
        let mut source = self.source.clone();
        if source.define(text) {
            if self.processes() > 0 {
                let cause = "that is defined already, and processes are running; `kill` them first";
                return Err(Error::Usage(cause.into()));
            }
            // Jobs that have ended need not fit the new definitions.
            source.jobs.clear();
        }
        self.recompile(source)
    }

    pub fn load(&mut self, path: &Path) -> Result<(), Error> {
        let text = pivm_driver::read_text(path)?;
        let (notation, _) = pivm_driver::program_in(&path.display().to_string(), &text, None)?;
        if notation != Notation::Pi {
            return Err(Error::file(
                path.display(),
                format!("the REPL reads Pi; `pivm step` takes {notation}"),
            ));
        }
        self.define(&source::rebase_imports(&text, path.parent().unwrap_or(Path::new(""))))
    }

    /// A definition, an expression or a process.
    fn enter(&mut self, text: &str) -> Result<(), Error> {
        if text.is_empty() || text.starts_with("//") {
            return Ok(());
        } else if source::defines(text).is_some() {
            return self.define(text);
        } else if let Some(term) = text.strip_suffix('&') {
            return self.start(term, false);
        }
        match self.source.compile(&format!("const it' =\n{text}")) {
            Ok(module) => self.evaluate(module, text),
            Err(as_expression) => self.start(text, true).map_err(|error| match error {
                // Report the error of the parse that got further.
                Error::Compile(as_process)
                    if error_offset(&as_expression, text) >= error_offset(&as_process, text)
                        && !text.contains(['!', '?']) =>
                {
                    as_expression.into()
                }
                error => error,
            }),
        }
    }

    fn evaluate(&mut self, module: Verified, text: &str) -> Result<(), Error> {
        // The older `const`s have printed already.
        let old = prepare(self.source.compile("")?, self.seed, &self.interrupted)?.2.lines.len();
        self.seed = self.model.probe.context().rng().u64(..);
        let (model, _, transition) = prepare(module, self.seed, &self.interrupted)?;
        let (program, types) = (&model.program, Types::new(&model.program.module));
        let it = program.globals().find(|(id, _)| program.module.globals[id.index()].name == "it'");
        let (id, value) = it.expect("it has been defined");
        let ty = types.text(program.module.globals[id.index()].ty);
        if ty == "Proc<>" && text.starts_with(char::is_uppercase) {
            return self.start(text, true);
        }
        let printed = transition.lines.len() > old;
        self.lines.extend(transition.lines.into_iter().skip(old));
        if !printed || ty != "()" {
            self.print_line(format!("{} : {ty}", brief(program, value, MAX_SHOWN_BYTES)));
        }
        Ok(())
    }

    fn start(&mut self, term: &str, foreground: bool) -> Result<(), Error> {
        let mut source = self.source.clone();
        let name = SourceBuffer::job(source.jobs.len());
        source.jobs.push(term.into());
        self.recompile(source)?;
        let unit = generated(&self.model.program.module, &name).unit;
        let process = Value::closure(UnitKind::Process, unit, iter::empty());
        // The job's processes hold this join, as they would that of a `;`.
        let (job, mut state) = (self.model.probe.context().new_channel(), self.state.clone());
        let transition =
            self.model.launch(&mut state.parts, &process, Some(job.clone())).map_err(halt_error)?;
        self.enter_state(state, transition);
        let is_of_job = |part: &Part| part.blocked_join().is_some_and(|join| join.address() == job.address());
        let unfinished = |repl: &Self| repl.state.parts.iter().any(is_of_job);
        while foreground && unfinished(self) {
            (self.print)(&mem::take(&mut self.lines))?;
            match self.step() {
                _ if self.interrupted.load(Relaxed) => {
                    let cause = "interrupted; what is left goes on in the background, until `kill`";
                    return Err(Error::Usage(cause.into()));
                }
                Some(wait) => thread::sleep(wait.min(Duration::from_millis(20))),
                None => break,
            }
        }
        self.run_background();
        if foreground && unfinished(self) {
            self.lines.push((Stream::Err, "it is waiting, and goes on in the background".into()));
        }
        Ok(())
    }

    fn enter_state(&mut self, state: RunState, transition: Transition) {
        self.lines.extend(transition.lines);
        self.state = state;
        self.state.collect(&self.model, &[]);
        if let Some(ending) = self.state.ending() {
            let cause = match ending {
                Ending::Exit(code) => format!("exit({code})"),
                Ending::Uncaught(report) => report.to_string(),
            };
            self.lines.push((Stream::Err, format!("{cause}\nevery process has ended")));
            self.state = RunState::default();
        }
    }

    /// Takes a step if one is due. Returns how long to wait before the next, or `None` if no move is enabled.
    fn step(&mut self) -> Option<Duration> {
        let moves = self.model.enabled(&self.state.parts).moves;
        self.state.clock.now = self.started.elapsed().as_millis() as u64;
        self.state.clock.arm(moves.iter());
        let (step, wait) = self.state.clock.pick(moves.clone(), self.model.probe.context().rng())?;
        if wait == 0 {
            match self.state.after(&mut self.model, &moves, &step) {
                Ok((state, transition)) => self.enter_state(state, transition),
                Err(halt) => {
                    // The step would fail again, so its processes are removed.
                    let mut indices = 0..;
                    let is_mover = |index| step.sites().any(|site| site.root() == index);
                    self.state.parts.retain(|_| !indices.next().is_some_and(is_mover));
                    self.lines.push((Stream::Err, format!("a process has been ended: {halt}")));
                }
            }
        }
        Some(Duration::from_millis(wait))
    }

    /// Takes up to `BACKGROUND_STEPS` steps, and returns how long to wait before the next.
    pub fn run_background(&mut self) -> Option<Duration> {
        for _ in 0..BACKGROUND_STEPS {
            let wait = self.step()?;
            if !wait.is_zero() {
                return Some(wait);
            }
        }
        Some(Duration::from_millis(1))
    }

    fn list(&mut self) {
        let state = self.model.render(&self.state.parts, |it| self.model.program.public(it).is_some());
        self.print_line(if self.processes() == 0 {
            "no processes".into()
        } else {
            state.unwrap_or_default()
        });
        self.lines.extend(self.state.collector.note().map(|note| (Stream::Err, note)));
    }

    fn channels(&mut self) {
        let module = self.model.program.module.clone();
        let types = Types::new(&module);
        for global in module.globals.iter().filter(|global| global.kind == GlobalKind::Channel) {
            self.print_line(format!("{} : {}", global.name, types.text(global.ty)));
        }
    }

    fn definitions(&mut self) {
        self.lines.extend(self.source.definitions.iter().map(|(_, text)| (Stream::Out, text.clone())));
    }

    fn kill(&mut self) {
        // With no process left, the channels are free to take other types.
        self.source.jobs.clear();
        self.state.collector = Collector::default();
        self.state.parts.retain(|part| matches!(part.kind, PartKind::Stored { .. }));
    }
}

/// How far into `text` the first error of `failure` is.
fn error_offset(failure: &pivm_compiler::Failure, text: &str) -> usize {
    let start = failure.files.iter().find_map(|file| file.text.rfind(text)).unwrap_or(0);
    (failure.diagnostics[0].span().start as usize).saturating_sub(start)
}
