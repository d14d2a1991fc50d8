//! One run: which step comes next, and where to stop, forwards and backwards.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32};

use hashbrown::HashMap;
use pivm_bytecode::interface::Entry;
use pivm_bytecode::limits::{MAX_DEBUG_PROCESSES, MAX_DEBUG_STEPS, MAX_STEP_FUEL};
use pivm_driver::Argument;
use pivm_vm::Value;
use pivm_vm::host::Stream;
use pivm_vm::report::definition;
use pivm_workbench::model::{Ending, Kind, Model, Move, Part, Site};
use pivm_workbench::stepper::Stepper;

use super::instrument::HOOK;
use super::program::{Place, Program};
use super::watch::{Hit, Mode, Reached, Shared};

pub struct Launch {
    pub program: Arc<Program>,
    pub entry: Entry,
    pub arguments: Vec<Argument>,
    pub seed: u64,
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
    /// Steps until the process has left this definition.
    Out {
        tag: u32,
        definition: String,
    },
    /// Stop as soon as there is a state to show.
    Reached(Stop),
}

#[derive(Clone, Default)]
pub struct Stop {
    /// As the protocol has it.
    pub reason: &'static str,
    pub tag: u32,
    pub breakpoints: Vec<u64>,
    /// A heading, and the details.
    pub cause: Option<(&'static str, String)>,
}

impl Stop {
    pub fn new(reason: &'static str, tag: u32) -> Self {
        Self { reason, tag, ..Self::default() }
    }

    fn at(reached: &Reached, tag: u32) -> Self {
        let reason = if reached.by_name { "function breakpoint" } else { "breakpoint" };
        Self { breakpoints: reached.ids.clone(), ..Self::new(reason, tag) }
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
}

pub struct Session {
    pub program: Arc<Program>,
    pub stepper: Stepper,
    watch: Shared,
    seed: u64,
    /// The move that the run stands before, once one has been chosen.
    pub next: Option<Move>,
    told: Told,
    /// Those of the last step, and how many of them and of its lines the client has been shown.
    hits: Vec<Hit>,
    shown: (usize, usize),
    /// Whether the run stands at the last hit that was shown.
    is_within: bool,
    /// The last note of each process that has failed.
    pub failed: HashMap<u32, (usize, Value)>,
    /// Steps that are no longer in the history, and about how many processes it holds.
    forgotten: usize,
    weight: usize,
    /// For the client. [`Stream::Trace`] is what the debugger itself says.
    pub output: Vec<(Stream, String)>,
    /// Whether to stop, rather than end, when only the outside can move.
    pub waits: bool,
}

/// What a step may burn while output is waiting: some milliseconds.
const BRIEF_FUEL: i64 = 200_000;

impl Session {
    /// Runs up to the first actions. Setting `interrupt` ends that, or any later step, without effect.
    pub fn start(
        launch: &Launch,
        watch: Shared,
        interrupt: Arc<AtomicBool>,
        mode: Mode,
    ) -> Result<Self, String> {
        let (program, running) = (launch.program.clone(), Arc::<AtomicU32>::default());
        let hook = |name: &str| (name == HOOK).then(|| Shared::hook(program.clone(), running.clone()));
        let mut model = Model::hosted(program.module.clone(), Stepper::LIMITS, launch.seed, hook);
        model.running = running;
        model.probe.interrupt_by(interrupt);
        let arguments = launch.arguments.iter().map(Argument::value).collect();
        let started = watch.during(mode, || Stepper::new(model, &launch.entry, arguments));
        let (mut stepper, hits) = started.map_err(|halt| halt.to_string())?;
        stepper.recording = false;
        let mut session = Self {
            program,
            stepper,
            watch,
            seed: launch.seed,
            next: None,
            told: Told::Nothing,
            hits: Vec::new(),
            shown: (0, 0),
            is_within: false,
            failed: HashMap::new(),
            forgotten: 0,
            weight: 0,
            output: Vec::new(),
            waits: false,
        };
        session.arrive(hits);
        Ok(session)
    }

    /// The call that the run stands at, if it is within a step.
    pub fn hit(&self) -> Option<&Hit> {
        self.is_within.then(|| &self.hits[self.shown.0 - 1])
    }

    /// Takes at most one step towards `goal`.
    pub fn advance(&mut self, goal: &mut Goal) -> Progress {
        let was_within = self.is_within;
        if let Some(stop) = self.unfold(goal) {
            return Progress::Stopped(stop);
        }
        // From a call, the rest of its step is a step.
        if let (Goal::Step { tag, .. } | Goal::Out { tag, .. }, true) = (&*goal, was_within) {
            *goal = Goal::Reached(Stop::new("step", *tag));
        }
        if let Goal::Out { tag, definition } = goal
            && self.definition_of(*tag).is_none_or(|now| now != *definition)
        {
            *goal = Goal::Reached(Stop::new("step", *tag));
        }
        // An event can end a process before it has moved.
        if let Goal::Step { tag, .. } = *goal
            && self.nearest(tag) != Some(tag)
        {
            *goal = Goal::Reached(Stop::new("step", tag));
        }
        if let Goal::Reached(stop) = goal
            && let Some(tag) = self.nearest(stop.tag)
        {
            return Progress::Stopped(Stop { tag, ..stop.clone() });
        }
        let mover = if let Goal::Step { tag, .. } | Goal::Out { tag, .. } = goal { Some(*tag) } else { None };
        let Some(step) = self.choose(mover) else { return self.rest(goal) };
        let is_movers = mover.is_some_and(|tag| self.involves(&step, tag));
        let mode = match *goal {
            Goal::End => Mode::Off,
            Goal::Step { tag, into: true } if is_movers => Mode::Into(tag),
            _ => Mode::Forwards,
        };
        if mode != Mode::Off && self.told == Told::Nothing {
            self.told = Told::Breakpoints;
            // A process that is told to step is already shown at its action.
            let stop =
                self.breakpoints(&step, mode).filter(|_| !is_movers || matches!(goal, Goal::Out { .. }));
            if let Some(stop) = stop {
                return Progress::Stopped(stop);
            }
        }
        let (before, tag) = (self.told, self.tags(&step).next().unwrap_or_default());
        let is_brief = !self.output.is_empty();
        self.stepper.model.step_fuel = if is_brief { BRIEF_FUEL } else { MAX_STEP_FUEL };
        let taken = self.take(&step, mode);
        self.stepper.model.step_fuel = MAX_STEP_FUEL;
        match (taken, self.fault()) {
            (Err(_), _) if is_brief => return Progress::Slow,
            (Err(_), _) if self.stepper.model.probe.context().is_interrupted() => {}
            (Err(cause), _) => {
                return self.ending(goal, tag, ("Limit reached", format!("limit reached: {cause}")), 4);
            }
            (Ok(()), Some(cause)) if before < Told::Ending && mode != Mode::Off => {
                self.undo();
                return self.ending(goal, tag, cause, 1);
            }
            (Ok(()), Some(_)) if before == Told::Ending => return Progress::Over(1),
            (Ok(()), _) => {
                if let (Goal::Step { tag, .. }, true) = (&*goal, is_movers) {
                    *goal = Goal::Reached(Stop::new("step", *tag));
                }
            }
        }
        Progress::Going
    }

    /// Undoes one step or, if `far`, goes back to the last place at which a breakpoint would stop.
    /// The process `tag` stays in view if it took part.
    pub fn back(&mut self, far: bool, tag: u32) -> Stop {
        loop {
            if far && !self.is_within && self.watch.get().has_notes() {
                self.replay();
            }
            let earlier = &self.hits[..self.shown.0 - usize::from(self.is_within)];
            if let Some(at) = earlier.iter().rposition(|hit| far && !hit.reached.ids.is_empty()) {
                let mut marks =
                    self.stepper.now().lines.iter().enumerate().filter(|(_, line)| line.0 == Stream::Trace);
                (self.shown, self.is_within) = ((at + 1, marks.nth(at).map_or(0, |mark| mark.0 + 1)), true);
                return Stop::at(&self.hits[at].reached, self.hits[at].tag);
            }
            let Some(step) = self.undo() else {
                let remark =
                    if self.forgotten == 0 { "this is the start" } else { "no earlier step has been kept" };
                self.output.push((Stream::Trace, remark.into()));
                let tag = self.hit().map(|hit| hit.tag).or(self.nearest(0));
                return Stop::new("entry", tag.unwrap_or_default());
            };
            if !far {
                return Stop::new("step", self.tags(&step).min_by_key(|&mover| mover != tag).unwrap_or(tag));
            } else if let Some(stop) = self.breakpoints(&step, Mode::Backwards) {
                return stop;
            }
        }
    }

    /// Carries out a command of `pivm step`. No breakpoint stops it.
    pub fn execute(&mut self, line: &str) -> Result<Vec<String>, String> {
        let before = self.stepper.history().len();
        let (reply, _) = self.watch.during(Mode::Off, || self.stepper.execute(line))?;
        if self.stepper.history().len() != before {
            let unshown = self.stepper.history()[before - 1].lines.iter().skip(self.shown.1);
            self.output.extend(unshown.chain(&reply.steps).filter(|line| line.0 != Stream::Trace).cloned());
            self.arrive(Vec::new());
            self.shown.1 = usize::MAX;
        }
        Ok(reply.lines)
    }

    pub fn steps(&self) -> usize {
        self.forgotten + self.stepper.history().len() - 1
    }

    /// The process `tag` or, if that has ended, one that has just moved or any other.
    pub fn nearest(&self, tag: u32) -> Option<u32> {
        let now = self.stepper.now();
        let tags = || now.parts.iter().filter(|part| part.is_process()).map(|part| part.tag);
        tags().find(|&it| it == tag).or(tags().find(|it| now.movers.contains(it))).or(tags().next_back())
    }

    pub fn definition_of(&self, tag: u32) -> Option<String> {
        let first = self.stepper.pending().into_iter().find(|pending| pending.tag == tag)?;
        Some(definition(&self.program.module, first.site.action).into())
    }

    /// Passes on the output of the last step, up to its next hit that stops.
    fn unfold(&mut self, goal: &Goal) -> Option<Stop> {
        self.is_within = false;
        while let Some(line) = self.stepper.now().lines.get(self.shown.1) {
            self.shown.1 += 1;
            if line.0 != Stream::Trace {
                self.output.push(line.clone());
                continue;
            }
            let hit = &self.hits[self.shown.0];
            self.shown.0 += 1;
            self.output.extend(hit.reached.remarks.iter().map(|remark| (Stream::Trace, remark.clone())));
            let enters = hit.enters && matches!(goal, Goal::Step { into: true, .. } | Goal::Reached(_));
            self.is_within = enters || !hit.reached.ids.is_empty();
            if self.is_within {
                return Some(if enters {
                    Stop::new("step", hit.tag)
                } else {
                    Stop::at(&hit.reached, hit.tag)
                });
            }
        }
        None
    }

    fn tags<'a>(&'a self, step: &'a Move) -> impl Iterator<Item = u32> {
        step.sites().map(|site: &Site| self.stepper.now().parts[site.path[0] as usize].tag)
    }

    fn involves(&self, step: &Move, tag: u32) -> bool {
        self.tags(step).any(|mover| mover == tag)
    }

    /// What happens in a step depends only on its number, so that it is the same after going back.
    fn reseed(&mut self) {
        let seed = self.seed ^ (self.steps() as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        self.stepper.model.probe.context().rng().seed(seed);
    }

    /// A move of `mover` if it has one. A fault comes before any other, while its variables are known.
    fn choose(&mut self, mover: Option<u32>) -> Option<Move> {
        let is_movers = |this: &Self, step: &Move| mover.is_some_and(|tag| this.involves(step, tag));
        if self.next.as_ref().is_some_and(|next| mover.is_none() || is_movers(self, next)) {
            return self.next.clone();
        }
        self.reseed();
        let mut moves = self.stepper.model.survey(&self.stepper.now().parts).moves;
        let own = |step: &Move| is_movers(self, step) && !matches!(step, Move::Timeout(..));
        if moves.iter().any(own) {
            moves.retain(own);
        } else if self.next.is_some() {
            return self.next.clone();
        } else if let Some(fault) = moves.iter().position(|step| matches!(step, Move::Fault(_))) {
            moves = vec![moves.swap_remove(fault)];
        }
        let clock = self.stepper.now().clock.clone();
        let (step, _) = clock.pick(moves, self.stepper.model.probe.context().rng())?;
        (self.next, self.told) = (Some(step.clone()), Told::Nothing);
        Some(step)
    }

    /// Judges the breakpoints on the actions of `step`, and on its channel.
    fn breakpoints(&mut self, step: &Move, mode: Mode) -> Option<Stop> {
        let (shared, mut reached, mut tag) = (self.watch.clone(), Reached::default(), None);
        let mut watch = shared.get();
        watch.mode = mode;
        for index in 0..watch.breakpoints.len() {
            let names = |channel| {
                let wanted = watch.breakpoints[index].channel.as_ref();
                wanted.is_some_and(|name| *name == self.stepper.model.program.channel_name(channel))
            };
            let on_channel = matches!(step, Move::Meet { channel, .. } if names(channel));
            let is_at = |site: &&Site| on_channel || watch.at(Place::Action(site.action)).contains(&index);
            let sites: Vec<_> = step.sites().filter(is_at).collect();
            if let Some(first) = sites.first() {
                let scopes: Vec<_> = sites.iter().map(|site| self.scope_at(site, Some(step))).collect();
                watch.judge(index, self.stepper.model.probe.context(), &scopes, &mut reached);
                tag =
                    tag.or(reached.ids.first().map(|_| self.stepper.now().parts[first.path[0] as usize].tag));
            }
        }
        self.output.extend(reached.remarks.drain(..).map(|remark| (Stream::Trace, remark)));
        tag.map(|tag| Stop::at(&reached, tag))
    }

    fn take(&mut self, step: &Move, mode: Mode) -> Result<(), String> {
        self.prune();
        self.reseed();
        let (_, hits) = self.watch.during(mode, || self.stepper.take(step))?;
        self.arrive(hits);
        Ok(())
    }

    fn arrive(&mut self, hits: Vec<Hit>) {
        (self.hits, self.shown, self.is_within) = (hits, (0, 0), false);
        (self.next, self.told) = (None, Told::Nothing);
        self.weight += self.stepper.now().parts.len();
        let mut watch = self.watch.get();
        for part in self.stepper.now().parts.iter().filter(|part| matches!(part.kind, Kind::Failing { .. })) {
            self.failed.extend(watch.last.remove_entry(&part.tag));
        }
    }

    fn prune(&mut self) {
        let length = self.stepper.history().len();
        if length >= MAX_DEBUG_STEPS || self.weight >= MAX_DEBUG_PROCESSES {
            self.stepper.forget(length / 2);
            self.forgotten += length / 2;
            let parts = || self.stepper.history().iter().flat_map(|moment| &moment.parts);
            let failing = parts().filter(|part| matches!(part.kind, Kind::Failing { .. }));
            self.failed = failing.filter_map(|part| self.failed.remove_entry(&part.tag)).collect();
            self.weight = parts().count();
        }
    }

    /// Goes to just before the last step, and gives that.
    fn undo(&mut self) -> Option<Move> {
        let (step, weight) = (self.stepper.now().taken.clone()?, self.stepper.now().parts.len());
        (self.stepper.back(1) == 1).then_some(())?;
        self.weight = self.weight.saturating_sub(weight);
        (self.hits, self.shown, self.is_within) = (Vec::new(), (0, usize::MAX), false);
        self.next = Some(step.clone()).filter(is_own);
        self.told = Told::Breakpoints;
        Some(step)
    }

    /// Takes the last step again, to learn its hits.
    fn replay(&mut self) {
        if self.stepper.now().taken.as_ref().is_some_and(is_own)
            && let Some(step) = self.undo()
            && self.take(&step, Mode::Backwards).is_ok()
        {
            self.shown = (self.hits.len(), usize::MAX);
        }
    }

    fn fault(&self) -> Option<(&'static str, String)> {
        let [Part { kind: Kind::Ended(Ending::Uncaught(report)), .. }] = &self.stepper.now().parts[..] else {
            return None;
        };
        Some((if report.fault { "Fault" } else { "Uncaught event" }, report.to_string()))
    }

    /// The program can take no step.
    fn rest(&mut self, goal: &Goal) -> Progress {
        if let [Part { kind: Kind::Ended(Ending::Exit(code)), .. }] = self.stepper.now().parts[..] {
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
                    ..Stop::new("pause", tag)
                })
            }
        }
    }

    /// Stops before the run ends badly, and the next time lets it. Either way the report is written once.
    fn ending(&mut self, goal: &Goal, tag: u32, cause: (&'static str, String), code: u8) -> Progress {
        let is_news = std::mem::replace(&mut self.told, Told::Ending) < Told::Ending;
        self.output.extend(is_news.then(|| (Stream::Err, cause.1.clone())));
        match is_news && !matches!(goal, Goal::End) {
            true => Progress::Stopped(Stop { cause: Some(cause), ..Stop::new("exception", tag) }),
            false => Progress::Over(code),
        }
    }
}

/// Whether the program takes it without the user.
fn is_own(step: &Move) -> bool {
    !matches!(step, Move::Input(..) | Move::Output(..))
}
