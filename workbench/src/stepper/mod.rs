//! The stepper. The user acts as one more process, outside the program.
//!
//! Every state so far is kept, so going back runs nothing. Time is virtual, and the program is sandboxed.

mod command;
mod literal;
mod messages;
mod processes;
mod saved;
#[cfg(test)]
mod tests;

use std::rc::Rc;

pub use command::{COMMANDS, Reply};
use pivm_bytecode::interface::{Entry, TypeId};
use pivm_checker::limits::MAX_STEP_BYTES;
use pivm_checker::model::{Ending, Model, Move, Part, Renaming, StepKind, Types};
use pivm_checker::{Halt, trace};
use pivm_vm::host::Stream;
use pivm_vm::ops::brief;
use pivm_vm::report::Site;
use pivm_vm::{Limits, Value};
pub use processes::Pending;

use crate::engine::RunState;

/// A channel or other value that the user has a name for.
#[derive(Clone)]
pub struct Binding {
    pub name: String,
    pub value: Value,
    pub ty: TypeId,
}

/// A state, and the step that led to it.
pub struct HistoryEntry {
    pub state: RunState,
    pub known: Rc<Vec<Binding>>,
    pub kind: StepKind,
    pub description: String,
    pub lines: Vec<(Stream, String)>,
    /// The tags of the processes that moved, and their source locations.
    pub movers: Vec<u32>,
    pub sites: Vec<Site>,
    /// The move that was taken, in the previous state.
    pub taken: Option<Move>,
    pub(crate) saved: Option<trace::Step>,
}

/// One entry of the menu.
pub struct MenuItem {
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
    Quiescent,
    Limit,
    /// Before the move with this index in the menu.
    Breakpoint(usize),
}

/// A channel that the user knows, and who waits on it.
pub struct ChannelInfo {
    pub name: String,
    pub ty: String,
    pub inputs: usize,
    pub outputs: usize,
}

pub struct Stepper {
    pub model: Model,
    pub types: Types,
    history: Vec<HistoryEntry>,
    pub breakpoints: Vec<Breakpoint>,
    /// Whether steps are recorded for [`save`](Self::save). That is much of the cost of a step.
    pub recording: bool,
    /// Whether processes that can never move again are dropped, once there are many.
    pub collecting: bool,
    start: (Entry, Vec<Value>),
}

/// What the user is called in a step.
const YOU: &str = "you";

impl Stepper {
    /// The limits for a stepper in a terminal.
    pub const LIMITS: Limits = Limits { steps: None, memory: Some(MAX_STEP_BYTES), time: None };

    pub fn new(mut model: Model, entry: &Entry, args: Vec<Value>) -> Result<Self, Halt> {
        let (mut parts, transition) = model.start(entry, args.clone())?;
        model.retag_duplicates(&mut parts);
        let module = &model.program.module;
        let known = model.program.public_channels().map(|(id, channel)| {
            let global = &module.globals[id.index()];
            Binding { name: global.name.clone(), value: channel.clone(), ty: global.ty }
        });
        let (known, description) = (Rc::new(known.collect()), "start".into());
        let first = HistoryEntry {
            state: RunState { parts, ..RunState::default() },
            known,
            kind: transition.kind,
            description,
            lines: transition.lines,
            movers: Vec::new(),
            sites: Vec::new(),
            taken: None,
            saved: None,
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
    pub fn history(&self) -> &[HistoryEntry] {
        &self.history
    }

    pub fn current(&self) -> &HistoryEntry {
        self.history.last().expect("the first state is never dropped")
    }

    /// The parts of the current state.
    pub fn parts(&self) -> &[Part] {
        &self.current().state.parts
    }

    /// Returns how many steps it went back.
    pub fn back(&mut self, steps: usize) -> usize {
        let steps = steps.min(self.history.len() - 1);
        self.history.truncate(self.history.len() - steps);
        steps
    }

    /// Drops the oldest states from the history. The current one always stays.
    pub fn forget(&mut self, states: usize) {
        self.history.drain(..states.min(self.history.len() - 1));
    }

    /// The user's name for `channel`.
    pub fn binding(&self, channel: &Value) -> Option<&Binding> {
        self.known_channels().find(|known| known.value.address() == channel.address())
    }

    fn known_channels(&self) -> impl Iterator<Item = &Binding> {
        self.current().known.iter().filter(|known| known.value.as_channel().is_some())
    }

    /// Every next step: the program's own, and then those with the user. An input has no message yet.
    pub fn menu(&mut self) -> Vec<MenuItem> {
        let parts = self.parts();
        let item = |step: Move| {
            let text = match &step {
                Move::Output(_, channel) if self.binding(channel).is_none() => return None,
                Move::Input(_, channel, _) if self.binding(channel).is_none() => return None,
                Move::Input(site, channel, _) if self.model.arity(site.action) > 0 => {
                    let (known, module) = (self.binding(channel)?, &self.model.program.module);
                    let types = self.types.payload(known.ty, self.model.arity(site.action));
                    let types: Vec<_> = types.into_iter().map(|ty| self.types.text(ty)).collect();
                    let receiver = pivm_vm::report::definition(module, site.action);
                    format!("{YOU} -> {receiver}: {}({})", known.name, types.join(", "))
                }
                _ => self.model.describe(&self.model.preview(parts, &step), YOU),
            };
            let sites = step.sites().map(|site| self.model.site(site.action)).collect();
            Some(MenuItem { step, text, sites })
        };
        self.model.all_moves(parts).into_iter().filter_map(item).collect()
    }

    /// Takes a move of the current state. An error changes nothing.
    fn advance(
        &mut self,
        step: &Move,
        detail: String,
        known: Rc<Vec<Binding>>,
        renaming: &Renaming,
    ) -> Result<(), String> {
        let saved = self.recording.then(|| self.model.record(self.parts(), step, detail));
        let movers = step.sites().map(|site| self.parts()[site.root()].tag).collect();
        let sites = step.sites().map(|site| self.model.site(site.action)).collect();
        let (before, enabled) =
            (&self.history[self.history.len() - 1].state, self.model.enabled(self.parts()).moves);
        let (mut state, transition) =
            before.after(&mut self.model, &enabled, step).map_err(|halt| halt.to_string())?;
        renaming.apply(&mut state.parts);
        if self.collecting {
            state.collect(&self.model, &Vec::from_iter(known.iter().map(|known| &known.value)));
        }
        let description = self.model.describe(&transition.kind, YOU);
        self.history.push(HistoryEntry {
            state,
            known,
            kind: transition.kind,
            description,
            lines: transition.lines,
            movers,
            sites,
            taken: Some(step.clone()),
            saved,
        });
        Ok(())
    }

    /// Takes a move of the menu. Returns what the user has received, as lines `x = VALUE`.
    pub fn take(&mut self, step: &Move) -> Result<Vec<String>, String> {
        match step {
            Move::Output(..) => self.receive_from(step, &[]),
            Move::Input(site, channel, _) if self.model.arity(site.action) > 0 => {
                let name = self.binding(channel).map_or("", |known| &known.name);
                Err(format!("that move needs a message: send {name}(…)"))
            }
            _ => {
                self.advance(step, String::new(), self.current().known.clone(), &Renaming::default())?;
                Ok(Vec::new())
            }
        }
    }

    /// A random internal move. A timeout is picked only if it is due or nothing else is enabled.
    pub fn pick(&mut self) -> Option<Move> {
        let moves = self.model.enabled(self.parts()).moves;
        let clock = self.current().state.clock.clone();
        clock.pick(moves, self.model.probe.context().rng()).map(|(step, _)| step)
    }

    /// Takes up to `limit` internal steps. If `use_breakpoints`, stops before a step at a breakpoint, unless it is
    /// the first.
    pub fn run(&mut self, limit: usize, use_breakpoints: bool) -> Result<Pause, String> {
        for taken in 0..limit {
            let Some(step) = self.pick() else { return Ok(Pause::Quiescent) };
            if self.model.probe.context().is_interrupted() {
                return Err("interrupted".into());
            }
            if use_breakpoints && taken > 0 && !self.breakpoints.is_empty() {
                let menu = self.menu();
                if let Some(index) = menu.iter().position(|item| self.breaks_at(item)) {
                    return Ok(Pause::Breakpoint(index));
                }
            }
            // After a stop at a breakpoint, continue with the step that it stopped before.
            let menu = if use_breakpoints && taken == 0 { self.menu() } else { Vec::new() };
            self.take(menu.iter().find(|item| self.breaks_at(item)).map_or(&step, |item| &item.step))?;
        }
        Ok(if self.status() == Status::Running { Pause::Limit } else { Pause::Quiescent })
    }

    /// The line of `site`, unless it is in a file that the program imports.
    pub fn line(&self, site: &Site) -> Option<usize> {
        let (place, root) = (site.place.as_ref()?, self.model.program.module.debug.as_ref()?.files.first()?);
        (place.path == root.path).then_some(place.line)
    }

    fn breaks_at(&self, item: &MenuItem) -> bool {
        let program = &*self.model.program;
        let hit = |breakpoint: &Breakpoint| match (breakpoint, &item.step) {
            (_, Move::Input(..) | Move::Output(..)) => false,
            (Breakpoint::Line(line), _) => item.sites.iter().any(|site| self.line(site) == Some(*line)),
            (Breakpoint::Channel(name), Move::Rendezvous { channel, .. }) => {
                *name == program.channel_name(channel) || *name == brief(program, channel, 200)
            }
            (Breakpoint::Channel(_), _) => false,
        };
        self.breakpoints.iter().any(hit)
    }

    pub fn status(&self) -> Status {
        let parts = self.parts();
        match self.current().state.ending() {
            Some(Ending::Exit(code)) => return Status::Exited(*code),
            Some(Ending::Uncaught(report)) => return Status::Faulted(report.to_string()),
            None => {}
        }
        let enabled = self.model.enabled(parts);
        if !enabled.moves.is_empty() {
            Status::Running
        } else if enabled.offers.iter().any(|offer| self.binding(&offer.channel).is_some()) {
            let is_stuck = self.model.is_deadlock(parts, |channel| self.binding(channel).is_some());
            if is_stuck { Status::Stuck } else { Status::Waiting }
        } else if parts.iter().any(|part| part.can_deadlock(&self.model.program.module)) {
            Status::Deadlocked
        } else {
            Status::Finished
        }
    }

    /// The current state as a term.
    pub fn state(&self) -> String {
        let term = self.model.render(self.parts(), |channel| self.binding(channel).is_some());
        term.unwrap_or_else(|| {
            format!("{} processes, of a program that was stripped of its source", self.parts().len())
        })
    }

    pub fn channels(&self) -> Vec<ChannelInfo> {
        let offers = self.model.enabled(self.parts()).offers;
        let row = |known: &Binding| {
            let here = || offers.iter().filter(|offer| offer.channel.address() == known.value.address());
            let [inputs, outputs] = [false, true].map(|sends| here().filter(|it| it.sends == sends).count());
            ChannelInfo { name: known.name.clone(), ty: self.types.text(known.ty), inputs, outputs }
        };
        self.known_channels().map(row).collect()
    }

    /// The tuples of each space that has any.
    pub fn spaces(&self) -> Vec<(String, Vec<String>)> {
        self.model.spaces(self.parts())
    }
}
