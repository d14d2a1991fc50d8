//! The processes that have been started, running in real time on the stepper's model.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};
use std::{mem, thread};

use pivm_bytecode::module::GlobalKind;
use pivm_bytecode::{Notation, UnitKind, Verified};
use pivm_checker::Halt;
use pivm_checker::model::{Collector, Ending, Model, Part, PartKind, Transition, Types};
use pivm_driver::Error;
use pivm_vm::Value;
use pivm_vm::host::Stream;
use pivm_vm::ops::brief;
use pivm_vm::report::Uncaught;
use pivm_workbench::stepper::{Clock, Stepper};

use super::notebook::{self, Notebook};
use crate::{prompt, step};

pub struct World {
    notebook: Notebook,
    model: Model,
    parts: Vec<Part>,
    collector: Collector,
    clock: Clock,
    started: Instant,
    seed: u64,
    interrupted: Arc<AtomicBool>,
    /// What is still to be shown.
    pub lines: Vec<(Stream, String)>,
}

/// Steps that the background gets after each entry, and between two looks at the keyboard.
const TURN: usize = 1000;

/// Bytes shown of a value.
const ROOM: usize = 1 << 16;

fn stopped(halt: Halt) -> Error {
    Error::File(halt.to_string())
}

/// A model whose `const`s have their values, what that left in port families and spaces, and what it printed.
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
    let main = module
        .interface
        .entries
        .iter()
        .find(|entry| entry.name == Notebook::IDLE)
        .expect("it has been defined");
    let (mut parts, transition) = model.start(main, Vec::new()).map_err(stopped)?;
    for part in &parts {
        match &part.kind {
            PartKind::Failing { report, .. } => {
                // The outermost call is the one that defines the `const`s, which nobody entered.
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

impl World {
    pub fn new(seed: u64, interrupted: Arc<AtomicBool>) -> Result<Self, Error> {
        let notebook = Notebook::default();
        let (model, parts, _) = prepare(notebook.compile("")?, seed, &interrupted)?;
        Ok(Self {
            notebook,
            model,
            parts,
            collector: Collector::default(),
            clock: Clock::default(),
            started: Instant::now(),
            seed,
            interrupted,
            lines: Vec::new(),
        })
    }

    pub fn say(&mut self, text: impl Into<String>) {
        self.lines.push((Stream::Out, text.into()));
    }

    fn processes(&self) -> usize {
        self.parts.iter().filter(|part| !matches!(part.kind, PartKind::Stored { .. })).count()
    }

    /// What can be completed.
    pub fn names(&self) -> Vec<String> {
        let defined =
            self.notebook.definitions.iter().filter_map(|(name, _)| Some(name.split_once(' ')?.1.into()));
        defined
            .chain(
                self.model
                    .program
                    .public_channels()
                    .map(|(_, channel)| self.model.program.channel_name(channel).into()),
            )
            .collect()
    }

    /// Takes `notebook` for its own, and carries the processes over. After an error nothing has changed.
    fn switch(&mut self, notebook: Notebook) -> Result<(), Error> {
        let (model, fresh, _) = prepare(notebook.compile("")?, self.seed, &self.interrupted)?;
        let parts = if self.parts.is_empty() { Some(fresh) } else { model.migrate(&self.model, &self.parts) };
        self.parts = parts
            .ok_or_else(|| Error::Usage("that would change code that is running; `kill` first".into()))?;
        // Each position has moved, so timeouts start again.
        (self.notebook, self.model, self.clock) = (notebook, model, Clock::default());
        Ok(())
    }

    fn define(&mut self, text: &str) -> Result<(), Error> {
        let mut notebook = self.notebook.clone();
        if notebook.define(text) {
            if self.processes() > 0 {
                return Err(Error::Usage(
                    "that is defined already, and processes are running; `kill` them first".into(),
                ));
            }
            // Jobs that have ended need not fit the new definitions.
            notebook.jobs.clear();
        }
        self.switch(notebook)
    }

    pub fn load(&mut self, path: &Path) -> Result<(), Error> {
        let text = step::text_of(path)?;
        match pivm_driver::program_in(&path.display().to_string(), &text, None)?.0 {
            Notation::Pi => self.define(&notebook::rebased(&text, path.parent().unwrap_or(Path::new("")))),
            other => {
                Err(Error::file(path.display(), format!("the REPL reads Pi; `pivm step` takes {other}")))
            }
        }
    }

    /// A definition, an expression or a process.
    pub fn enter(&mut self, text: &str) -> Result<(), Error> {
        if text.is_empty() || text.starts_with("//") {
            return Ok(());
        } else if notebook::defines(text).is_some() {
            return self.define(text);
        } else if let Some(term) = text.strip_suffix('&') {
            return self.start(term, false);
        }
        match self.notebook.compile(&format!("const it' =\n{text}")) {
            Ok(module) => self.evaluate(module, text),
            Err(as_expression) => self.start(text, true).map_err(|error| match error {
                // The reading that got further is the one that was meant.
                Error::Compile(as_process)
                    if reach(&as_expression, text) >= reach(&as_process, text)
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
        let old = prepare(self.notebook.compile("")?, self.seed, &self.interrupted)?.2.lines.len();
        self.seed = self.model.probe.context().rng().u64(..);
        let (model, _, transition) = prepare(module, self.seed, &self.interrupted)?;
        let (program, types) = (&model.program, Types::new(&model.program.module));
        let (id, value) = program
            .globals()
            .find(|(id, _)| program.module.globals[id.index()].name == "it'")
            .expect("it has been defined");
        let ty = types.text(program.module.globals[id.index()].ty);
        if ty == "Proc<>" && text.starts_with(char::is_uppercase) {
            return self.start(text, true);
        }
        let printed = transition.lines.len() > old;
        self.lines.extend(transition.lines.into_iter().skip(old));
        if !printed || ty != "()" {
            self.say(format!("{} : {ty}", brief(program, value, ROOM)));
        }
        Ok(())
    }

    pub fn start(&mut self, term: &str, foreground: bool) -> Result<(), Error> {
        let mut notebook = self.notebook.clone();
        let name = Notebook::job(notebook.jobs.len());
        notebook.jobs.push(term.into());
        self.switch(notebook)?;
        let entry = self.model.program.module.interface.entries.iter().find(|entry| entry.name == name);
        let process =
            Value::closure(UnitKind::Process, entry.expect("it has been defined").unit, [].into_iter());
        let (job, mut parts) = (self.model.probe.context().new_channel(), self.parts.clone());
        let transition = self.model.launch(&mut parts, &process, Some(job.clone())).map_err(stopped)?;
        self.become_(parts, transition);
        let unfinished = |world: &Self| {
            world
                .parts
                .iter()
                .any(|part| part.blocked_join().is_some_and(|held| held.address() == job.address()))
        };
        let mut waiting = false;
        while foreground && unfinished(self) && !waiting {
            prompt::print(&mem::take(&mut self.lines))?;
            match self.step() {
                _ if self.interrupted.load(Relaxed) => {
                    return Err(Error::Usage(
                        "interrupted; what is left goes on in the background, until `kill`".into(),
                    ));
                }
                Some(wait) => thread::sleep(wait.min(Duration::from_millis(20))),
                None => waiting = true,
            }
        }
        self.idle();
        if foreground && unfinished(self) {
            self.lines.push((Stream::Err, "it is waiting, and goes on in the background".into()));
        }
        Ok(())
    }

    fn become_(&mut self, parts: Vec<Part>, transition: Transition) {
        self.lines.extend(transition.lines);
        self.parts = parts;
        self.collector.collect(&self.model, &mut self.parts, std::iter::empty());
        if let [Part { kind: PartKind::Ended(ending), .. }] = &self.parts[..] {
            let cause = match ending {
                Ending::Exit(code) => format!("exit({code})"),
                Ending::Uncaught(report) => report.to_string(),
            };
            self.lines.push((Stream::Err, format!("{cause}\nevery process has ended")));
            self.parts.clear();
            self.collector = Collector::default();
        }
    }

    /// Takes a step if one is due. Returns how long it is until the next may be, or `None` if there is none.
    fn step(&mut self) -> Option<Duration> {
        let moves = self.model.enabled(&self.parts).moves;
        self.clock.now = self.started.elapsed().as_millis() as u64;
        self.clock.arm(moves.iter());
        let (step, wait) = self.clock.pick(moves.clone(), self.model.probe.context().rng())?;
        if wait == 0 {
            self.clock.pass(&moves, &step);
            let mut parts = self.parts.clone();
            match self.model.step(&mut parts, &step) {
                Ok(transition) => self.become_(parts, transition),
                Err(halt) => {
                    // The same step would only fail again.
                    let movers: Vec<_> = step.sites().map(|site| site.path[0] as usize).collect();
                    let mut indices = 0..;
                    self.parts.retain(|_| !indices.next().is_some_and(|index| movers.contains(&index)));
                    self.lines.push((Stream::Err, format!("a process has been ended: {halt}")));
                }
            }
        }
        Some(Duration::from_millis(wait))
    }

    /// Gives the processes a turn, and returns how long they then have nothing to do.
    pub fn idle(&mut self) -> Option<Duration> {
        let mut turns = (0..TURN).map(|_| self.step());
        turns.find(|wait| *wait != Some(Duration::ZERO)).unwrap_or(Some(Duration::from_millis(1)))
    }

    pub fn list(&mut self) {
        let program = self.model.program.clone();
        let state =
            self.model.render(&self.parts, |channel| program.public(channel).is_some()).unwrap_or_default();
        self.say(if self.processes() == 0 { "no processes".into() } else { state });
        self.lines.extend(self.collector.note().map(|note| (Stream::Err, note)));
    }

    pub fn channels(&mut self) {
        let module = self.model.program.module.clone();
        let types = Types::new(&module);
        for global in module.globals.iter().filter(|global| global.kind == GlobalKind::Channel) {
            self.say(format!("{} : {}", global.name, types.text(global.ty)));
        }
    }

    pub fn definitions(&mut self) {
        self.notebook.definitions.clone().into_iter().for_each(|(_, text)| self.say(text));
    }

    pub fn kill(&mut self) {
        // With no process left, the channels are free to take other types.
        self.notebook.jobs.clear();
        self.collector = Collector::default();
        self.parts.retain(|part| matches!(part.kind, PartKind::Stored { .. }));
    }
}

/// How far into `text` the first error of `failure` is.
fn reach(failure: &pivm_compiler::Failure, text: &str) -> usize {
    let start = failure.files.iter().find_map(|file| file.text.rfind(text)).unwrap_or(0);
    (failure.diagnostics[0].span().start as usize).saturating_sub(start)
}
