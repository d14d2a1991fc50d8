//! One run: which step comes next, and where to stop.

mod back;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32};

use hashbrown::HashMap;
use pivm_bytecode::interface::Entry;
use pivm_checker::limits::MAX_STEP_FUEL;
use pivm_checker::model::{ActionSite, Ending, Model, Move, Part, PartKind};
use pivm_driver::Argument;
use pivm_vm::Value;
use pivm_vm::host::Stream;
use pivm_vm::report::definition;
use pivm_workbench::stepper::Stepper;

use super::instrument::HOOK;
use super::program::{Place, Program};
use super::protocol::StopReason;
use super::watch::{Counts, Hit, Lines, Mode, Pass, Reached, Shared};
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
        let hook = |name: &str| (name == HOOK).then(|| Shared::hook(program.clone(), running.clone()));
        let mut model = Model::hosted(program.module.clone(), Stepper::LIMITS, self.seed, hook);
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
    /// As `Step`, for the rest of the step that the run stands within.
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
    Reached(Stop),
}

impl Goal {
    pub fn is_pause(&self) -> bool {
        matches!(self, Self::Reached(Stop { reason: StopReason::Pause, .. }))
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

    fn at(reached: &Reached, tag: u32) -> Self {
        let reason = if reached.by_name { StopReason::FunctionBreakpoint } else { StopReason::Breakpoint };
        Self { breakpoints: reached.ids.clone(), ..Self::new(reason, tag) }
    }

    fn within(hit: &Hit) -> Self {
        if hit.enters { Self::new(StopReason::Step, hit.tag) } else { Self::at(&hit.reached, hit.tag) }
    }
}

pub enum Progress {
    Going,
    /// The next step takes long, so the output so far should go out first.
    Slow,
    Stopped(Stop),
    /// With the exit code of `pivm run`.
    Over(u8),
}

/// How much the client has been told about what comes next, so that going on gets past it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Told {
    Nothing,
    Breakpoints,
    Ending,
    /// Also what the step prints before its fault, so nothing is left of it.
    Fault,
}

/// What going back to a state must restore, besides the stepper.
#[derive(Clone)]
struct Mark {
    tags: u32,
    /// Before any breakpoint on the next step has been judged.
    counts: Counts,
}

pub struct Session {
    pub program: Arc<Program>,
    pub stepper: Stepper,
    watch: Shared,
    launch: Launch,
    interrupt: Arc<AtomicBool>,
    /// One for each state in the stepper's history.
    marks: Vec<Mark>,
    /// The move that the run stands before, once one has been chosen.
    pub next: Option<Move>,
    told: Told,
    /// How far the run has come within `next` or, if there is none, on its way to the first actions.
    within: Option<Hit>,
    /// The last note of each process that has failed.
    pub failed: HashMap<u32, (usize, Value)>,
    /// Steps that are no longer in the history, and about how many processes it holds.
    forgotten: usize,
    weight: usize,
    /// For the client. [`Stream::Trace`] is what the debugger itself says.
    pub output: Lines,
    /// Whether to stop, rather than end, when only the outside can move.
    pub waits: bool,
}

/// What a step may burn while output or a pause is waiting: some milliseconds.
const BRIEF_FUEL: i64 = 200_000;

impl Session {
    /// Runs up to the first actions, or a stop before them. An error is what to tell the client.
    /// Setting `interrupt` ends that, or any later step, without effect.
    pub fn start(
        launch: &Launch,
        watch: Shared,
        interrupt: Arc<AtomicBool>,
        goal: &Goal,
    ) -> Result<(Self, Option<Stop>), Lines> {
        let mode = if matches!(goal, Goal::End) { Mode::Off } else { Mode::Forwards };
        let fuel = if goal.is_pause() { BRIEF_FUEL } else { MAX_STEP_FUEL };
        let (started, mut pass) = watch.during(mode, None, || launch.run(&interrupt, fuel));
        let stepper = started.map_err(|cause| {
            let remarks = pass.remarks.drain(..).map(|remark| (Stream::Trace, remark));
            remarks.chain([(Stream::Err, format!("limit reached: {cause}"))]).collect::<Vec<_>>()
        })?;
        let mut session = Self {
            program: launch.program.clone(),
            output: pass.news(&stepper.current().lines),
            stepper,
            watch,
            launch: launch.clone(),
            interrupt,
            marks: Vec::new(),
            next: None,
            told: Told::Nothing,
            within: None,
            failed: HashMap::new(),
            forgotten: 0,
            weight: 0,
            waits: false,
        };
        let stop = session.settle(pass);
        Ok((session, stop))
    }

    /// The call that the run stands at, if it is within a step.
    pub fn hit(&self) -> Option<&Hit> {
        self.within.as_ref()
    }

    /// Takes at most one step towards `goal`.
    pub fn advance(&mut self, goal: &mut Goal) -> Progress {
        if self.within.is_none()
            && let Some(progress) = self.prepare(goal)
        {
            return progress;
        }
        let (step, before) = (self.next.clone(), self.told);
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
            _ => Mode::Forwards,
        };
        let tag =
            self.hit().map(|hit| hit.tag).or(step.iter().flat_map(|it| self.tags(it)).next()).unwrap_or(0);
        let is_brief = !self.output.is_empty();
        self.stepper.model.step_fuel = if is_brief { BRIEF_FUEL } else { MAX_STEP_FUEL };
        let (taken, mut pass) = self.take(mode);
        self.stepper.model.step_fuel = MAX_STEP_FUEL;
        match taken {
            Ok(()) => self.output.extend(pass.news(&self.stepper.current().lines)),
            Err(_) if is_brief => return Progress::Slow,
            Err(_) if self.stepper.model.probe.context().is_interrupted() => return Progress::Going,
            Err(cause) => {
                let remarks = pass.remarks.into_iter().filter(|_| before < Told::Ending);
                self.output.extend(remarks.map(|remark| (Stream::Trace, remark)));
                return self.ending(goal, tag, ("Limit reached", format!("limit reached: {cause}")), 4);
            }
        }
        if pass.is_cut {
            return self.settle(pass).map_or(Progress::Slow, Progress::Stopped);
        }
        self.arrive();
        if let Some(cause) = self.fault().filter(|_| mode != Mode::Off)
            && let Some(step) = self.undo()
        {
            let tag = self.tags(&step).next().unwrap_or(tag);
            let progress = self.ending(goal, tag, cause, 1);
            self.told = Told::Fault;
            return progress;
        }
        if let Some((tag, _)) = stepping {
            *goal = Goal::Reached(Stop::new(StopReason::Step, tag));
        }
        Progress::Going
    }

    /// Chooses the next step and judges the breakpoints on it. Gives what happens instead, if it is not to be taken.
    fn prepare(&mut self, goal: &mut Goal) -> Option<Progress> {
        if let Goal::Out { tag, definition } = goal
            && self.definition_of(*tag).is_none_or(|now| now != *definition)
        {
            *goal = Goal::Reached(Stop::new(StopReason::Step, *tag));
        }
        // An event can end a process before it has moved.
        if let Goal::Step { tag, .. } = *goal
            && self.nearest(tag) != Some(tag)
        {
            *goal = Goal::Reached(Stop::new(StopReason::Step, tag));
        }
        if let Goal::Reached(stop) = goal
            && let Some(tag) = self.nearest(stop.tag)
        {
            return Some(Progress::Stopped(Stop { tag, ..stop.clone() }));
        }
        self.prune();
        let mover = if let Goal::Step { tag, .. } | Goal::Out { tag, .. } = goal { Some(*tag) } else { None };
        let Some(step) = self.choose(mover) else { return Some(self.rest(goal)) };
        if self.told == Told::Fault {
            return Some(Progress::Over(1));
        } else if self.told > Told::Nothing || matches!(goal, Goal::End) {
            return None;
        }
        self.told = Told::Breakpoints;
        // A process that is told to step is already shown at its action.
        let is_shown = matches!(*goal, Goal::Step { tag, .. } if self.involves(&step, tag));
        self.breakpoints(&step, true).filter(|_| !is_shown).map(Progress::Stopped)
    }

    /// Carries out a command of `pivm step`. No breakpoint stops it.
    pub fn execute(&mut self, line: &str) -> Result<Vec<String>, String> {
        if self.within.is_some() {
            return Err("the program is within a step: step over to finish it".into());
        }
        let before = self.stepper.history().len();
        let reply = self.watch.during(Mode::Off, None, || self.stepper.execute(line)).0;
        if self.stepper.history().len() != before {
            self.arrive();
        }
        let reply = reply?;
        self.output.extend(reply.steps.into_iter().filter(|line| line.0 != Stream::Trace));
        Ok(reply.lines)
    }

    pub fn steps(&self) -> usize {
        self.forgotten + self.stepper.history().len() - 1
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
        step.sites().map(|site: &ActionSite| self.stepper.parts()[site.path[0] as usize].tag)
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
        (self.next, self.told) = (Some(step.clone()), Told::Nothing);
        // The move that was chosen before may have been counted.
        self.rewind();
        Some(step)
    }

    /// Judges the breakpoints on the actions of `step`, and on its channel.
    fn breakpoints(&mut self, step: &Move, logs: bool) -> Option<Stop> {
        let (shared, mut reached, mut tag) = (self.watch.clone(), Reached::default(), None);
        let mut watch = shared.get();
        for index in 0..watch.breakpoints.len() {
            let names = |channel| {
                let wanted = watch.breakpoints[index].channel.as_ref();
                wanted.is_some_and(|name| *name == self.stepper.model.program.channel_name(channel))
            };
            let on_channel = matches!(step, Move::Rendezvous { channel, .. } if names(channel));
            let is_at =
                |site: &&ActionSite| on_channel || watch.at(Place::Action(site.action)).contains(&index);
            let sites: Vec<_> = step.sites().filter(is_at).collect();
            if let Some(first) = sites.first() {
                let scopes: Vec<_> = sites.iter().map(|site| self.scope_at(site, Some(step))).collect();
                reached.ask(&mut watch.breakpoints[index], self.stepper.model.probe.context(), &scopes, logs);
                tag = tag.or(reached.ids.first().map(|_| self.stepper.parts()[first.path[0] as usize].tag));
            }
        }
        self.output.extend(reached.remarks.drain(..).filter(|_| logs).map(|remark| (Stream::Trace, remark)));
        tag.map(|tag| Stop::at(&reached, tag))
    }

    /// Takes `next` or, if there is none, starts again. After an error nothing has changed.
    fn take(&mut self, mode: Mode) -> (Result<(), String>, Pass) {
        self.reseed();
        let tags = self.stepper.model.tags;
        let (taken, pass) = self.watch.during(mode, self.within.as_ref(), || match &self.next {
            Some(step) => self.stepper.take(step).map(drop),
            None => self.launch.run(&self.interrupt, MAX_STEP_FUEL).map(|stepper| self.stepper = stepper),
        });
        if taken.is_err() || pass.is_cut {
            self.stepper.model.tags = tags;
        }
        (taken, pass)
    }

    /// Stands where a pass has ended: at its cut, or after the step.
    fn settle(&mut self, pass: Pass) -> Option<Stop> {
        if !pass.is_cut {
            self.arrive();
            return None;
        }
        // On the way to the first actions, the cut has left a state with no processes.
        self.stepper.back(1);
        (self.within, self.told) = (pass.hit, Told::Breakpoints);
        self.hit().filter(|hit| hit.stops()).map(Stop::within)
    }

    fn arrive(&mut self) {
        (self.next, self.told, self.within) = (None, Told::Nothing, None);
        let mark = Mark { tags: self.stepper.model.tags, counts: self.watch.get().counts() };
        self.marks.resize(self.stepper.history().len(), mark);
        self.weight += self.stepper.parts().len();
        let mut watch = self.watch.get();
        for part in self.stepper.parts().iter().filter(|part| matches!(part.kind, PartKind::Failing { .. })) {
            self.failed.extend(watch.last.remove_entry(&part.tag));
        }
    }

    fn prune(&mut self) {
        let length = self.stepper.history().len();
        if length >= MAX_DEBUG_STEPS || self.weight >= MAX_DEBUG_PROCESSES {
            self.stepper.forget(length / 2);
            self.marks.drain(..length / 2);
            self.forgotten += length / 2;
            let parts = || self.stepper.history().iter().flat_map(|moment| &moment.state.parts);
            let failing = parts().filter(|part| matches!(part.kind, PartKind::Failing { .. }));
            self.failed = failing.filter_map(|part| self.failed.remove_entry(&part.tag)).collect();
            self.weight = parts().count();
        }
    }

    fn fault(&self) -> Option<(&'static str, String)> {
        let [Part { kind: PartKind::Ended(Ending::Uncaught(report)), .. }] = self.stepper.parts() else {
            return None;
        };
        Some((if report.fault { "Fault" } else { "Uncaught event" }, report.to_string()))
    }

    /// The program can take no step.
    fn rest(&mut self, goal: &Goal) -> Progress {
        if let [Part { kind: PartKind::Ended(Ending::Exit(code)), .. }] = self.stepper.parts()[..] {
            return Progress::Over(code);
        } else if let Some(cause) = self.fault() {
            return self.ending(&Goal::End, 0, cause, 1);
        } else if let Some((tag, report)) = self.deadlock() {
            return self.ending(goal, tag, ("Deadlock", report), 3);
        }
        let is_open = |channel: &&Value| self.stepper.binding(channel).is_some();
        let open = self.stepper.pending().iter().find(|it| it.channels.iter().any(is_open)).map(|it| it.tag);
        match open.filter(|_| self.waits && self.told < Told::Ending && !matches!(goal, Goal::End)) {
            None => Progress::Over(0),
            Some(tag) => {
                const ADVICE: &str =
                    "only you can move: use `send`, `recv` or `moves` here, or continue to end the run";
                self.told = Told::Ending;
                self.output.push((Stream::Trace, ADVICE.into()));
                Progress::Stopped(Stop {
                    cause: Some(("Waiting for you", ADVICE.into())),
                    ..Stop::new(StopReason::Pause, tag)
                })
            }
        }
    }

    /// Stops before the run ends badly, and the next time lets it. Either way the report is written once.
    fn ending(&mut self, goal: &Goal, tag: u32, cause: (&'static str, String), code: u8) -> Progress {
        let is_news = std::mem::replace(&mut self.told, Told::Ending) < Told::Ending;
        self.output.extend(is_news.then(|| (Stream::Err, cause.1.clone())));
        match is_news && !matches!(goal, Goal::End) {
            true => Progress::Stopped(Stop { cause: Some(cause), ..Stop::new(StopReason::Exception, tag) }),
            false => Progress::Over(code),
        }
    }
}
