//! One run: which step comes next, and where to stop.

mod back;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32};

use hashbrown::HashMap;
use pivm_bytecode::interface::Entry;
use pivm_checker::limits::MAX_STEP_FUEL;
use pivm_checker::model::{ActionSite, Ending, Granularity, Model, Move, PartKind};
use pivm_driver::Argument;
use pivm_vm::Value;
use pivm_vm::host::Stream;
use pivm_vm::report::definition;
use pivm_workbench::stepper::Stepper;

use super::instrument::HOOK_FUNCTION;
use super::program::{Location, Program};
use super::protocol::StopReason;
use super::tracer::{Attempt, HitCounts, HookCall, Lines, Mode, SharedTracer, Triggered};
use crate::limits::{MAX_DEBUG_PROCESSES, MAX_DEBUG_STEPS};

#[derive(Clone)]
pub struct Launch {
    pub program: Arc<Program>,
    pub entry: Entry,
    pub arguments: Vec<Argument>,
    pub seed: u64,
}

impl Launch {
    /// Runs up to the first actions.
    fn run(&self, interrupt: &Arc<AtomicBool>, fuel: i64) -> Result<Stepper, String> {
        let (program, running) = (&self.program, Arc::<AtomicU32>::default());
        let hook = |name: &str| {
            (name == HOOK_FUNCTION).then(|| SharedTracer::host_function(program.clone(), running.clone()))
        };
        let module = program.module.clone();
        let mut model = Model::configured(module, Stepper::LIMITS, self.seed, Granularity::Actions, hook);
        (model.running, model.step_fuel) = (running, fuel);
        model.probe.interrupt_by(interrupt.clone());
        let arguments = self.arguments.iter().map(Argument::value).collect();
        let mut stepper = Stepper::new(model, &self.entry, arguments).map_err(|halt| halt.to_string())?;
        (stepper.recording, stepper.model.step_fuel) = (false, MAX_STEP_FUEL);
        Ok(stepper)
    }
}

/// What the client has asked for.
#[derive(Clone)]
pub enum Goal {
    /// Nothing stops the run.
    End,
    Continue,
    /// One step of a process; with `into`, as far as the next definition that it enters.
    Step {
        tag: u32,
        into: bool,
    },
    /// As `Step`, for the rest of the step that the run is paused in.
    Finish {
        tag: u32,
        into: bool,
    },
    /// Steps until the process has left this definition.
    Out {
        tag: u32,
        definition: String,
    },
    /// Stop as soon as there is a state to show.
    Stop(Stop),
}

impl Goal {
    pub fn is_pause(&self) -> bool {
        matches!(self, Self::Stop(Stop { reason: StopReason::Pause, .. }))
    }
}

#[derive(Clone)]
pub struct Stop {
    pub reason: StopReason,
    pub tag: u32,
    pub breakpoints: Vec<u64>,
    /// A heading, and the details.
    pub cause: Option<(&'static str, String)>,
}

impl Stop {
    pub fn new(reason: StopReason, tag: u32) -> Self {
        Self { reason, tag, breakpoints: Vec::new(), cause: None }
    }

    fn at(triggered: &Triggered, tag: u32) -> Self {
        let reason = if triggered.by_name { StopReason::FunctionBreakpoint } else { StopReason::Breakpoint };
        Self { breakpoints: triggered.ids.clone(), ..Self::new(reason, tag) }
    }

    fn at_call(call: &HookCall) -> Self {
        if call.enters { Self::new(StopReason::Step, call.tag) } else { Self::at(&call.triggered, call.tag) }
    }
}

pub enum Progress {
    Running,
    /// The next step is slow, so the output so far should be sent first.
    Flush,
    Stopped(Stop),
    /// With the exit code of `pivm run`.
    Exited(u8),
}

/// What has been reported about the next step. Resuming does not stop for the same thing again.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Reported {
    Nothing,
    Breakpoints,
    /// That the run is about to end.
    Ending,
    /// The fault and the output before it, so resuming only exits.
    Fault,
}

/// What going back to a state must restore, besides the stepper.
#[derive(Clone)]
struct Checkpoint {
    tags: u32,
    /// Before any breakpoint on the next step has been evaluated.
    counts: HitCounts,
}

pub struct Session {
    pub program: Arc<Program>,
    pub stepper: Stepper,
    tracer: SharedTracer,
    launch: Launch,
    interrupt: Arc<AtomicBool>,
    /// One for each state in the stepper's history.
    checkpoints: Vec<Checkpoint>,
    /// The next move, once it has been chosen.
    pub next: Option<Move>,
    reported: Reported,
    /// Where the run is paused within `next` or, if there is none, before the first actions.
    paused_call: Option<HookCall>,
    /// The last hook of each process that has failed.
    pub failed: HashMap<u32, (usize, Value)>,
    /// Steps that are no longer in the history.
    dropped_steps: usize,
    /// About how many processes the history holds.
    history_size: usize,
    /// For the client. [`Stream::Trace`] is the debugger's own output.
    pub output: Lines,
    /// Whether to stop, rather than end, when the program waits only on public channels.
    pub stops_when_waiting: bool,
}

/// The fuel of a step while output or a pause is pending: a few milliseconds.
const SHORT_FUEL: i64 = 200_000;

impl Session {
    /// Runs up to the first actions, or a stop before them. An error holds the output for the client.
    /// Setting `interrupt` ends that, or any later step, without effect.
    pub fn start(
        launch: &Launch,
        tracer: SharedTracer,
        interrupt: Arc<AtomicBool>,
        goal: &Goal,
    ) -> Result<(Self, Option<Stop>), Lines> {
        let mode = if matches!(goal, Goal::End) { Mode::Off } else { Mode::Forward };
        let fuel = if goal.is_pause() { SHORT_FUEL } else { MAX_STEP_FUEL };
        let (started, mut attempt) = tracer.attempt(mode, None, || launch.run(&interrupt, fuel));
        let stepper = started.map_err(|cause| {
            let messages = attempt.messages.drain(..).map(|line| (Stream::Trace, line));
            messages.chain([(Stream::Err, format!("limit reached: {cause}"))]).collect::<Vec<_>>()
        })?;
        let mut session = Self {
            program: launch.program.clone(),
            output: attempt.new_output(&stepper.current().lines),
            stepper,
            tracer,
            launch: launch.clone(),
            interrupt,
            checkpoints: Vec::new(),
            next: None,
            reported: Reported::Nothing,
            paused_call: None,
            failed: HashMap::new(),
            dropped_steps: 0,
            history_size: 0,
            stops_when_waiting: false,
        };
        let stop = session.finish_attempt(attempt);
        Ok((session, stop))
    }

    /// The hook call that the run is paused at, if it is within a step.
    pub fn paused_call(&self) -> Option<&HookCall> {
        self.paused_call.as_ref()
    }

    /// Takes at most one step towards `goal`.
    pub fn advance(&mut self, goal: &mut Goal) -> Progress {
        if self.paused_call.is_none()
            && let Some(progress) = self.prepare(goal)
        {
            return progress;
        }
        let (step, before) = (self.next.clone(), self.reported);
        let stepping = match *goal {
            Goal::Finish { tag, into } => Some((tag, into)),
            Goal::Step { tag, into } if step.as_ref().is_some_and(|it| self.involves(it, tag)) => {
                Some((tag, into))
            }
            _ => None,
        };
        let mode = match (&*goal, stepping) {
            (Goal::End, _) => Mode::Off,
            (_, Some((tag, true))) => Mode::Into(tag),
            _ => Mode::Forward,
        };
        let tag = self
            .paused_call()
            .map(|call| call.tag)
            .or(step.iter().flat_map(|it| self.tags(it)).next())
            .unwrap_or(0);
        let is_short = !self.output.is_empty();
        self.stepper.model.step_fuel = if is_short { SHORT_FUEL } else { MAX_STEP_FUEL };
        let (taken, mut attempt) = self.take(mode);
        self.stepper.model.step_fuel = MAX_STEP_FUEL;
        match taken {
            Ok(()) => self.output.extend(attempt.new_output(&self.stepper.current().lines)),
            Err(_) if is_short => return Progress::Flush,
            Err(_) if self.stepper.model.probe.context().is_interrupted() => return Progress::Running,
            Err(cause) => {
                if before < Reported::Ending {
                    self.output.extend(attempt.messages.into_iter().map(|line| (Stream::Trace, line)));
                }
                return self.stop_or_exit(goal, tag, ("Limit reached", format!("limit reached: {cause}")), 4);
            }
        }
        if attempt.is_aborted {
            return self.finish_attempt(attempt).map_or(Progress::Flush, Progress::Stopped);
        }
        self.enter_state();
        if let Some(cause) = self.fault().filter(|_| mode != Mode::Off)
            && let Some(step) = self.undo()
        {
            let tag = self.tags(&step).next().unwrap_or(tag);
            let progress = self.stop_or_exit(goal, tag, cause, 1);
            self.reported = Reported::Fault;
            return progress;
        }
        if let Some((tag, _)) = stepping {
            *goal = Goal::Stop(Stop::new(StopReason::Step, tag));
        }
        Progress::Running
    }

    /// Chooses the next step and evaluates its breakpoints. Returns `None` if the step is to be taken.
    fn prepare(&mut self, goal: &mut Goal) -> Option<Progress> {
        if let Goal::Out { tag, definition } = goal
            && self.definition_of(*tag).is_none_or(|now| now != *definition)
        {
            *goal = Goal::Stop(Stop::new(StopReason::Step, *tag));
        }
        // An event can end a process before it has moved.
        if let Goal::Step { tag, .. } = *goal
            && self.nearest(tag) != Some(tag)
        {
            *goal = Goal::Stop(Stop::new(StopReason::Step, tag));
        }
        if let Goal::Stop(stop) = goal
            && let Some(tag) = self.nearest(stop.tag)
        {
            return Some(Progress::Stopped(Stop { tag, ..stop.clone() }));
        }
        self.prune();
        let mover = if let Goal::Step { tag, .. } | Goal::Out { tag, .. } = goal { Some(*tag) } else { None };
        let Some(step) = self.choose(mover) else { return Some(self.on_no_step(goal)) };
        if self.reported == Reported::Fault {
            return Some(Progress::Exited(1));
        } else if self.reported > Reported::Nothing || matches!(goal, Goal::End) {
            return None;
        }
        self.reported = Reported::Breakpoints;
        // A process that is told to step is already shown at its action.
        let is_shown = matches!(*goal, Goal::Step { tag, .. } if self.involves(&step, tag));
        self.evaluate_breakpoints(&step, true).filter(|_| !is_shown).map(Progress::Stopped)
    }

    /// Runs a command of `pivm step`. No breakpoint stops it.
    pub fn execute(&mut self, line: &str) -> Result<Vec<String>, String> {
        if self.paused_call.is_some() {
            return Err("the program is within a step: step over to finish it".into());
        }
        let before = self.stepper.history().len();
        let reply = self.tracer.attempt(Mode::Off, None, || self.stepper.execute(line)).0;
        if self.stepper.history().len() != before {
            self.enter_state();
        }
        let reply = reply?;
        self.output.extend(reply.steps.into_iter().filter(|line| line.0 != Stream::Trace));
        Ok(reply.lines)
    }

    pub fn steps(&self) -> usize {
        self.dropped_steps + self.stepper.history().len() - 1
    }

    /// The process `tag` or, if that has ended, one that has just moved or any other.
    pub fn nearest(&self, tag: u32) -> Option<u32> {
        let now = self.stepper.current();
        let tags = || now.state.parts.iter().filter(|part| part.is_process()).map(|part| part.tag);
        tags().find(|&it| it == tag).or(tags().find(|it| now.movers.contains(it))).or(tags().next_back())
    }

    pub fn definition_of(&self, tag: u32) -> Option<String> {
        let first = self.stepper.pending().into_iter().find(|pending| pending.tag == tag)?;
        Some(definition(&self.program.module, first.site.action).into())
    }

    fn tags<'a>(&'a self, step: &'a Move) -> impl Iterator<Item = u32> {
        step.sites().map(|site: &ActionSite| self.stepper.parts()[site.root()].tag)
    }

    fn involves(&self, step: &Move, tag: u32) -> bool {
        self.tags(step).any(|mover| mover == tag)
    }

    /// What happens in a step depends only on its number, so that it is the same after going back.
    fn reseed(&mut self) {
        let seed = self.launch.seed ^ (self.steps() as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        self.stepper.model.probe.context().rng().seed(seed);
    }

    /// A move of `mover` if it has one. A fault comes before any other, while its variables are known.
    fn choose(&mut self, mover: Option<u32>) -> Option<Move> {
        let is_movers = |this: &Self, step: &Move| mover.is_some_and(|tag| this.involves(step, tag));
        if self.next.as_ref().is_some_and(|next| mover.is_none() || is_movers(self, next)) {
            return self.next.clone();
        }
        self.reseed();
        let mut moves = self.stepper.model.enabled(self.stepper.parts()).moves;
        let own = |step: &Move| is_movers(self, step) && !matches!(step, Move::Timeout(..));
        if moves.iter().any(own) {
            moves.retain(own);
        } else if self.next.is_some() {
            return self.next.clone();
        } else if let Some(fault) = moves.iter().position(|step| matches!(step, Move::Fault(_))) {
            moves = vec![moves.swap_remove(fault)];
        }
        let clock = self.stepper.current().state.clock.clone();
        let (step, _) = clock.pick(moves, self.stepper.model.probe.context().rng())?;
        (self.next, self.reported) = (Some(step.clone()), Reported::Nothing);
        // The move that was chosen before may have been counted.
        self.rewind();
        Some(step)
    }

    /// Evaluates the breakpoints on the actions of `step`, and on its channel.
    fn evaluate_breakpoints(&mut self, step: &Move, logs: bool) -> Option<Stop> {
        let (shared, mut triggered, mut tag) = (self.tracer.clone(), Triggered::default(), None);
        let mut tracer = shared.get();
        for index in 0..tracer.breakpoints.len() {
            let names = |channel| {
                let wanted = tracer.breakpoints[index].channel.as_ref();
                wanted.is_some_and(|name| *name == self.stepper.model.program.channel_name(channel))
            };
            let on_channel = matches!(step, Move::Rendezvous { channel, .. } if names(channel));
            let is_at =
                |site: &&ActionSite| on_channel || tracer.at(Location::Action(site.action)).contains(&index);
            let sites: Vec<_> = step.sites().filter(is_at).collect();
            if let Some(first) = sites.first() {
                let scopes: Vec<_> = sites.iter().map(|site| self.bindings_at(site, Some(step))).collect();
                triggered.evaluate(
                    &mut tracer.breakpoints[index],
                    self.stepper.model.probe.context(),
                    &scopes,
                    logs,
                );
                if tag.is_none() && !triggered.ids.is_empty() {
                    tag = Some(self.stepper.parts()[first.root()].tag);
                }
            }
        }
        if logs {
            self.output.extend(triggered.messages.drain(..).map(|line| (Stream::Trace, line)));
        }
        tag.map(|tag| Stop::at(&triggered, tag))
    }

    /// Takes `next` or, if there is none, starts again. After an error nothing has changed.
    fn take(&mut self, mode: Mode) -> (Result<(), String>, Attempt) {
        self.reseed();
        let tags = self.stepper.model.tags;
        let (taken, attempt) = self.tracer.attempt(mode, self.paused_call.as_ref(), || match &self.next {
            Some(step) => self.stepper.take(step).map(drop),
            None => self.launch.run(&self.interrupt, MAX_STEP_FUEL).map(|stepper| self.stepper = stepper),
        });
        if taken.is_err() || attempt.is_aborted {
            self.stepper.model.tags = tags;
        }
        (taken, attempt)
    }

    /// Pauses where `attempt` was aborted, or else enters the state after the step.
    fn finish_attempt(&mut self, attempt: Attempt) -> Option<Stop> {
        if !attempt.is_aborted {
            self.enter_state();
            return None;
        }
        // Before the first actions this undoes nothing, and the abort has left a state with no processes.
        self.stepper.back(1);
        (self.paused_call, self.reported) = (attempt.call, Reported::Breakpoints);
        self.paused_call().filter(|call| call.stops()).map(Stop::at_call)
    }

    fn enter_state(&mut self) {
        (self.next, self.reported, self.paused_call) = (None, Reported::Nothing, None);
        let checkpoint = Checkpoint { tags: self.stepper.model.tags, counts: self.tracer.get().counts() };
        self.checkpoints.resize(self.stepper.history().len(), checkpoint);
        self.history_size += self.stepper.parts().len();
        let mut tracer = self.tracer.get();
        for part in self.stepper.parts().iter().filter(|part| matches!(part.kind, PartKind::Failing { .. })) {
            self.failed.extend(tracer.last.remove_entry(&part.tag));
        }
    }

    fn prune(&mut self) {
        let length = self.stepper.history().len();
        if length >= MAX_DEBUG_STEPS || self.history_size >= MAX_DEBUG_PROCESSES {
            self.stepper.forget(length / 2);
            self.checkpoints.drain(..length / 2);
            self.dropped_steps += length / 2;
            let parts = || self.stepper.history().iter().flat_map(|moment| &moment.state.parts);
            let failing = parts().filter(|part| matches!(part.kind, PartKind::Failing { .. }));
            self.failed = failing.filter_map(|part| self.failed.remove_entry(&part.tag)).collect();
            self.history_size = parts().count();
        }
    }

    fn fault(&self) -> Option<(&'static str, String)> {
        let Some(Ending::Uncaught(report)) = self.stepper.current().state.ending() else {
            return None;
        };
        Some((if report.fault { "Fault" } else { "Uncaught event" }, report.to_string()))
    }

    /// The program can take no step.
    fn on_no_step(&mut self, goal: &Goal) -> Progress {
        if let Some(&Ending::Exit(code)) = self.stepper.current().state.ending() {
            return Progress::Exited(code);
        } else if let Some(cause) = self.fault() {
            return self.stop_or_exit(&Goal::End, 0, cause, 1);
        } else if let Some((tag, report)) = self.deadlock() {
            return self.stop_or_exit(goal, tag, ("Deadlock", report), 3);
        }
        let is_open = |channel: &&Value| self.stepper.binding(channel).is_some();
        let open = self.stepper.pending().iter().find(|it| it.channels.iter().any(is_open)).map(|it| it.tag);
        match open.filter(|_| {
            self.stops_when_waiting && self.reported < Reported::Ending && !matches!(goal, Goal::End)
        }) {
            None => Progress::Exited(0),
            Some(tag) => {
                const ADVICE: &str =
                    "only you can move: use `send`, `recv` or `moves` here, or continue to end the run";
                self.reported = Reported::Ending;
                self.output.push((Stream::Trace, ADVICE.into()));
                Progress::Stopped(Stop {
                    cause: Some(("Waiting for you", ADVICE.into())),
                    ..Stop::new(StopReason::Pause, tag)
                })
            }
        }
    }

    /// Stops before a failing exit, and exits when resumed. The report is printed once.
    fn stop_or_exit(&mut self, goal: &Goal, tag: u32, cause: (&'static str, String), code: u8) -> Progress {
        let is_new = std::mem::replace(&mut self.reported, Reported::Ending) < Reported::Ending;
        if is_new {
            self.output.push((Stream::Err, cause.1.clone()));
        }
        match is_new && !matches!(goal, Goal::End) {
            true => Progress::Stopped(Stop { cause: Some(cause), ..Stop::new(StopReason::Exception, tag) }),
            false => Progress::Exited(code),
        }
    }
}
