//! The interactive machine. The user is one more process, outside the program.
//!
//! Every state so far is kept, so going back runs nothing. Time is virtual, and the program is sandboxed.

mod clock;
mod command;
mod literal;
mod processes;
mod saved;
mod talk;
#[cfg(test)]
mod tests;

use std::rc::Rc;

pub use clock::Clock;
pub use command::{COMMANDS, Reply};
use pivm_bytecode::interface::{Entry, TypeId};
use pivm_vm::host::Stream;
use pivm_vm::ops::brief;
use pivm_vm::report::Site;
use pivm_vm::{Limits, Value};
pub use processes::Pending;

use pivm_checker::limits::MAX_STEP_BYTES;
use pivm_checker::model::{Act, Collector, Ending, Kind, Model, Move, Part, Types};
use pivm_checker::{Halt, trace};

/// A channel or other value that the user has a name for.
#[derive(Clone)]
pub struct Binding {
    pub name: String,
    pub value: Value,
    pub ty: TypeId,
}

/// A state, and the step that led to it.
pub struct Moment {
    pub parts: Vec<Part>,
    pub known: Rc<Vec<Binding>>,
    pub clock: Clock,
    pub act: Act,
    pub description: String,
    pub lines: Vec<(Stream, String)>,
    /// The tags of the processes that moved, and where they stood.
    pub movers: Vec<u32>,
    pub sites: Vec<Site>,
    /// A move of the state before.
    pub taken: Option<Move>,
    pub(crate) saved: Option<trace::Step>,
    collector: Collector,
}

/// One entry of the menu.
pub struct Choice {
    pub step: Move,
    pub text: String,
    pub sites: Vec<Site>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Breakpoint {
    Line(usize),
    Channel(String),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Status {
    /// The program can take a step by itself.
    Running,
    /// Only the user can move.
    Waiting,
    Finished,
    Deadlocked,
    /// The user can move, but some processes wait for ever, so a run would end in a deadlock.
    Stuck,
    Exited(u8),
    Faulted(String),
}

/// Why a run of steps stopped.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Pause {
    /// The program can take no step by itself.
    Rest,
    Limit,
    /// Before the move with this index in the menu.
    Breakpoint(usize),
}

/// A channel that the user knows, and who waits on it.
pub struct ChannelRow {
    pub name: String,
    pub ty: String,
    pub inputs: usize,
    pub outputs: usize,
}

pub struct Stepper {
    pub model: Model,
    pub types: Types,
    history: Vec<Moment>,
    pub breakpoints: Vec<Breakpoint>,
    /// Whether steps are named for [`save`](Self::save), which is much of their cost.
    pub recording: bool,
    /// Whether processes that can never move again are dropped, once there are many.
    pub collecting: bool,
    start: (Entry, Vec<Value>),
}

/// What the user is called in a step.
const YOU: &str = "you";

impl Stepper {
    /// For the model of a stepper that has the computer to itself.
    pub const LIMITS: Limits = Limits { steps: None, memory: Some(MAX_STEP_BYTES), time: None };

    pub fn new(mut model: Model, entry: &Entry, args: Vec<Value>) -> Result<Self, Halt> {
        let (mut parts, event) = model.start(entry, args.clone())?;
        model.distinguish(&mut parts);
        let module = &model.program.module;
        let known = model.program.public_channels().map(|(id, channel)| {
            let global = &module.globals[id.index()];
            Binding { name: global.name.clone(), value: channel.clone(), ty: global.ty }
        });
        let (known, description) = (Rc::new(known.collect()), "start".into());
        let first = Moment {
            parts,
            known,
            clock: Clock::default(),
            act: event.act,
            description,
            lines: event.lines,
            movers: Vec::new(),
            sites: Vec::new(),
            taken: None,
            saved: None,
            collector: Collector::default(),
        };
        Ok(Self {
            types: Types::new(module),
            model,
            history: vec![first],
            breakpoints: Vec::new(),
            recording: true,
            collecting: false,
            start: (entry.clone(), args),
        })
    }

    /// The first state, and then one for each step.
    pub fn history(&self) -> &[Moment] {
        &self.history
    }

    pub fn now(&self) -> &Moment {
        self.history.last().expect("the first state is never dropped")
    }

    /// Returns how many steps it went back.
    pub fn back(&mut self, steps: usize) -> usize {
        let steps = steps.min(self.history.len() - 1);
        self.history.truncate(self.history.len() - steps);
        steps
    }

    /// Lets go of the oldest states, so that there is no going back to them. The present one always stays.
    pub fn forget(&mut self, states: usize) {
        self.history.drain(..states.min(self.history.len() - 1));
    }

    /// The user's name for `channel`.
    pub fn binding(&self, channel: &Value) -> Option<&Binding> {
        self.now()
            .known
            .iter()
            .find(|known| known.value.as_channel().is_some() && known.value.address() == channel.address())
    }

    /// Every next step: the program's own, and then those with the user. An input has no message yet.
    pub fn menu(&mut self) -> Vec<Choice> {
        let parts = &self.now().parts;
        let choice = |step: Move| {
            let text = match &step {
                Move::Output(_, channel) if self.binding(channel).is_none() => return None,
                Move::Input(_, channel, _) if self.binding(channel).is_none() => return None,
                Move::Input(site, channel, _) if self.model.arity(site.action) > 0 => {
                    let (known, module) = (self.binding(channel)?, &self.model.program.module);
                    let types = self.types.payload(known.ty, self.model.arity(site.action));
                    let types: Vec<_> = types.into_iter().map(|ty| self.types.text(ty)).collect();
                    format!(
                        "{YOU} -> {}: {}({})",
                        pivm_vm::report::definition(module, site.action),
                        known.name,
                        types.join(", ")
                    )
                }
                _ => self.model.describe(&self.model.preview(parts, &step), YOU),
            };
            Some(Choice {
                sites: step.sites().map(|site| self.model.site(site.action)).collect(),
                step,
                text,
            })
        };
        self.model.all_moves(parts).into_iter().filter_map(choice).collect()
    }

    /// Takes a move of the present state. After an error nothing has changed.
    fn advance(
        &mut self,
        step: &Move,
        detail: String,
        known: Rc<Vec<Binding>>,
        renamed: &[(u64, Value)],
    ) -> Result<(), String> {
        let saved = self.recording.then(|| self.model.record(&self.now().parts, step, detail));
        let (mut parts, mut clock) = (self.now().parts.clone(), self.now().clock.clone());
        let movers = step.sites().map(|site| parts[site.path[0] as usize].tag).collect();
        let sites = step.sites().map(|site| self.model.site(site.action)).collect();
        clock.pass(&self.model.survey(&parts).moves, step);
        let event = self.model.step(&mut parts, step).map_err(|halt| halt.to_string())?;
        if !renamed.is_empty() {
            let mut rename = |channel: &Value| {
                renamed.iter().find(|(old, _)| *old == channel.address()).map(|(_, new)| new.clone())
            };
            parts = parts.into_iter().map(|part| part.renamed(&mut rename)).collect();
        }
        self.model.distinguish(&mut parts);
        let mut collector = self.now().collector;
        if self.collecting {
            collector.collect(&self.model, &mut parts, known.iter().map(|known| &known.value));
        }
        let description = self.model.describe(&event.act, YOU);
        self.history.push(Moment {
            parts,
            known,
            clock,
            act: event.act,
            description,
            lines: event.lines,
            movers,
            sites,
            taken: Some(step.clone()),
            saved,
            collector,
        });
        Ok(())
    }

    /// Takes a move of the menu. Returns what the user has received, as lines `x = VALUE`.
    pub fn take(&mut self, step: &Move) -> Result<Vec<String>, String> {
        match step {
            Move::Output(..) => self.accept(step, None),
            Move::Input(site, channel, _) if self.model.arity(site.action) > 0 => Err(format!(
                "that move needs a message: send {}(…)",
                self.binding(channel).map_or("", |known| &known.name)
            )),
            _ => self.advance(step, String::new(), self.now().known.clone(), &[]).map(|()| Vec::new()),
        }
    }

    /// One of the program's own steps, at random. A timeout comes only when nothing else can.
    pub fn pick(&mut self) -> Option<Move> {
        let moves = self.model.survey(&self.now().parts).moves;
        let clock = self.now().clock.clone();
        clock.pick(moves, self.model.probe.context().rng()).map(|(step, _)| step)
    }

    /// Takes up to `limit` of the program's own steps. If `heeding`, stops before one that is at a breakpoint,
    /// unless that is the first.
    pub fn run(&mut self, limit: usize, heeding: bool) -> Result<Pause, String> {
        for taken in 0..limit {
            let Some(step) = self.pick() else { return Ok(Pause::Rest) };
            if self.model.probe.context().is_interrupted() {
                return Err("interrupted".into());
            }
            if heeding && taken > 0 && !self.breakpoints.is_empty() {
                let menu = self.menu();
                if let Some(index) = menu.iter().position(|choice| self.breaks_at(choice)) {
                    return Ok(Pause::Breakpoint(index));
                }
            }
            // The step that it stopped before is the one to go on with.
            let marked = (heeding && taken == 0)
                .then(|| self.menu().into_iter().find(|choice| self.breaks_at(choice)))
                .flatten();
            self.take(&marked.map_or(step, |choice| choice.step))?;
        }
        Ok(if self.status() == Status::Running { Pause::Limit } else { Pause::Rest })
    }

    /// The line of `site`, unless it is in a file that the program imports.
    pub fn line(&self, site: &Site) -> Option<usize> {
        let (place, root) = (site.place.as_ref()?, self.model.program.module.debug.as_ref()?.files.first()?);
        (place.path == root.path).then_some(place.line)
    }

    fn breaks_at(&self, choice: &Choice) -> bool {
        let program = &*self.model.program;
        let hit = |breakpoint: &Breakpoint| match (breakpoint, &choice.step) {
            (_, Move::Input(..) | Move::Output(..)) => false,
            (Breakpoint::Line(line), _) => choice.sites.iter().any(|site| self.line(site) == Some(*line)),
            (Breakpoint::Channel(name), Move::Meet { channel, .. }) => {
                *name == program.channel_name(channel) || *name == brief(program, channel, 200)
            }
            (Breakpoint::Channel(_), _) => false,
        };
        self.breakpoints.iter().any(hit)
    }

    pub fn status(&self) -> Status {
        let parts = &self.now().parts;
        match &parts[..] {
            [Part { kind: Kind::Ended(Ending::Exit(code)), .. }] => return Status::Exited(*code),
            [Part { kind: Kind::Ended(Ending::Uncaught(report)), .. }] => {
                return Status::Faulted(report.to_string());
            }
            _ => {}
        }
        let survey = self.model.survey(parts);
        if !survey.moves.is_empty() {
            Status::Running
        } else if survey.offers.iter().any(|offer| self.binding(&offer.channel).is_some()) {
            let is_stuck = self.model.is_deadlock(parts, |channel| self.binding(channel).is_some());
            if is_stuck { Status::Stuck } else { Status::Waiting }
        } else if parts.iter().any(|part| part.counts(&self.model.program.module)) {
            Status::Deadlocked
        } else {
            Status::Finished
        }
    }

    /// The present state as a term.
    pub fn state(&self) -> String {
        let term = self.model.render(&self.now().parts, |channel| self.binding(channel).is_some());
        term.unwrap_or_else(|| {
            format!("{} processes, of a program that was stripped of its source", self.now().parts.len())
        })
    }

    pub fn channels(&self) -> Vec<ChannelRow> {
        let offers = self.model.survey(&self.now().parts).offers;
        let row = |known: &Binding| {
            let waiting = |sends| {
                offers
                    .iter()
                    .filter(|offer| offer.sends == sends && offer.channel.address() == known.value.address())
                    .count()
            };
            ChannelRow {
                name: known.name.clone(),
                ty: self.types.text(known.ty),
                inputs: waiting(false),
                outputs: waiting(true),
            }
        };
        self.now().known.iter().filter(|known| known.value.as_channel().is_some()).map(row).collect()
    }

    /// The tuples of each space that has any.
    pub fn spaces(&self) -> Vec<(String, Vec<String>)> {
        self.model.spaces(&self.now().parts)
    }
}
