//! Taking one move.

use pivm_bytecode::{Instr, Label};
use pivm_vm::Value;
use pivm_vm::host::Stream;
use pivm_vm::probe::Frame;

use super::expand::step_over;
use super::{ActionSite, Granularity, Model, Move, Part, PartKind};
use crate::Halt;

/// What happened in a step.
#[derive(Clone)]
pub struct Transition {
    pub kind: StepKind,
    pub lines: Vec<(Stream, String)>,
}

#[derive(Clone)]
pub enum StepKind {
    /// Processes were started from outside.
    Start,
    Silent(Label),
    Timeout(Label, u64),
    Fault(Label),
    /// Between two actions, where `None` is the environment.
    Message {
        sender: Option<Label>,
        receiver: Option<Label>,
        channel: Value,
        values: Vec<Value>,
    },
}

impl Model {
    /// Starts a process value that takes no arguments. Its parts block `join` until they have ended.
    pub fn launch(
        &mut self,
        parts: &mut Vec<Part>,
        process: &Value,
        join: Option<Value>,
    ) -> Result<Transition, Halt> {
        let (parent, frame) =
            (Part { join, ..Part::new(PartKind::Choice(Vec::new())) }, self.enter(process, None));
        self.transition(parts, true, |model, parts| {
            model.expand(&parent, frame, parts, 0).map(|()| StepKind::Start)
        })
    }

    /// Takes an enabled move of `parts`, or one that accepts an offer. After an error `parts` must be discarded.
    pub fn step(&mut self, parts: &mut Vec<Part>, step: &Move) -> Result<Transition, Halt> {
        self.transition(parts, true, |model, parts| model.take(parts, step.clone()))
    }

    /// As `step`, on only the parts that move. It skips `update_scopes`, which needs the whole state.
    pub(crate) fn step_locally(&mut self, parts: &mut Vec<Part>, step: &Move) -> Result<Transition, Halt> {
        self.transition(parts, false, |model, parts| model.take(parts, step.clone()))
    }

    /// Does on a whole state what `step_locally` skipped.
    pub(crate) fn finish_step(&mut self, parts: &mut Vec<Part>) -> Result<Transition, Halt> {
        self.transition(parts, true, |_, _| Ok(StepKind::Start))
    }

    /// Evaluates a call that `deferring` returned, as if it followed a silent step.
    pub(crate) fn call_locally(&mut self, part: Part) -> Result<(Vec<Part>, Transition), Halt> {
        let mut parts = Vec::new();
        self.follows_silent_step = true;
        let transition = self.transition(&mut parts, false, |model, parts| {
            model.evaluate(part, parts, 0).map(|()| StepKind::Start)
        })?;
        Ok((parts, transition))
    }

    /// Does `work`, but returns the processes that it starts or calls without evaluating them.
    pub(crate) fn deferring<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> (T, Vec<Part>) {
        self.deferred = Some(Vec::new());
        let result = work(self);
        (result, self.deferred.take().unwrap_or_default())
    }

    fn transition(
        &mut self,
        parts: &mut Vec<Part>,
        whole: bool,
        change: impl FnOnce(&mut Self, &mut Vec<Part>) -> Result<StepKind, Halt>,
    ) -> Result<Transition, Halt> {
        self.fuel = self.step_fuel;
        self.late_units.clear();
        self.may_interleave = false;
        self.open_store(parts, whole);
        let kind = change(self, parts)
            .and_then(|kind| if whole { self.update_scopes(parts, 0).map(|()| kind) } else { Ok(kind) });
        self.close_store(parts);
        let lines = self.take_lines();
        Ok(Transition { kind: kind?, lines })
    }

    /// The values that the send at `site` offers.
    pub fn message(&self, parts: &[Part], site: &ActionSite) -> Vec<Value> {
        match (&site.part(parts).kind, &self.program.module.code[site.action.index()]) {
            (PartKind::Ready(frame), Instr::Send { message, .. }) => {
                message.iter().map(|&arg| self.operand(frame, arg)).collect()
            }
            (PartKind::Chosen(arm), _) => arm.message.clone(),
            _ => Vec::new(),
        }
    }

    /// What `step` would do, without taking it.
    pub fn preview(&self, parts: &[Part], step: &Move) -> StepKind {
        let message =
            |sender: Option<&ActionSite>, receiver: Option<&ActionSite>, channel: &Value, values| {
                let [sender, receiver] = [sender, receiver].map(|site| site.map(|site| site.action));
                StepKind::Message { sender, receiver, channel: channel.clone(), values }
            };
        match step {
            Move::Silent(site) | Move::Find(site, _) | Move::Effect(site, _) => StepKind::Silent(site.action),
            Move::Timeout(site, delay) => StepKind::Timeout(site.action, *delay),
            Move::Fault(site) => StepKind::Fault(site.action),
            Move::Rendezvous { send, receive, channel } => {
                message(Some(send), Some(receive), channel, self.message(parts, send))
            }
            Move::Output(site, channel) => message(Some(site), None, channel, self.message(parts, site)),
            Move::Input(site, channel, values) => message(None, Some(site), channel, values.clone()),
        }
    }

    /// Commits each choice and copy on the paths to the move's sites, and removes and returns the processes that
    /// move.
    fn commit(&mut self, parts: &mut Vec<Part>, step: &mut Move) -> Result<Vec<Part>, Halt> {
        let may_have_effect =
            self.granularity == Granularity::Effects && matches!(step, Move::Silent(_) | Move::Fault(_));
        let mut sites = step.sites_mut();
        let mut slots: Vec<_> = parts.drain(..).map(Some).collect();
        while let Some(&[index, group, ..]) =
            sites.iter().map(|site| &site.path[..]).find(|path| path.len() > 1)
        {
            let mut part = slots[index as usize].take().expect("a site leads to a part");
            let opened = match &mut part.kind {
                PartKind::Choice(branches) => {
                    let branch = branches.swap_remove(group as usize);
                    self.may_interleave |= may_have_effect && self.enables_others(&part, &branch);
                    branch
                }
                PartKind::Replication { body, .. } => {
                    let body = body.clone();
                    let fresh = self.group(&part, &body, 1)?;
                    self.may_interleave |= may_have_effect && fresh.iter().any(Part::has_effect);
                    let PartKind::Replication { copies, .. } = &mut slots[index as usize].insert(part).kind
                    else {
                        unreachable!()
                    };
                    std::mem::replace(&mut copies[group as usize], fresh)
                }
                _ => unreachable!("only choices and replications have groups"),
            };
            for site in sites.iter_mut().filter(|site| site.path.starts_with(&[index, group])) {
                site.path.drain(..2);
                site.path[0] += slots.len() as u32;
            }
            slots.extend(opened.into_iter().map(Some));
        }
        let movers = sites.iter().filter_map(|site| slots[site.root()].take()).collect();
        parts.extend(slots.into_iter().flatten());
        Ok(movers)
    }

    /// Whether committing `choice` to `branch` is enough to let a timeout in it fire, or a `;` around it go on.
    fn enables_others(&self, choice: &Part, branch: &[Part]) -> bool {
        let held = |part: &Part| part.blocked_join().map(Value::address);
        held(choice).is_some() && branch.iter().all(|part| held(part) != held(choice))
            || self.enabled(branch).moves.iter().any(|step| matches!(step, Move::Timeout(..)))
    }

    fn take(&mut self, parts: &mut Vec<Part>, mut step: Move) -> Result<StepKind, Halt> {
        let kind = self.preview(parts, &step);
        let values = if let StepKind::Message { values, .. } = &kind { &values[..] } else { &[] };
        match &step {
            Move::Find(_, entry) => self.grant(&parts[*entry]),
            Move::Effect(site, missed) => {
                self.hide_reserved(missed);
                return self.take_effect(parts, &site.path, 0).map(|()| kind);
            }
            _ => {}
        }
        let mut movers = self.commit(parts, &mut step)?;
        match (&step, &mut movers[0].kind) {
            (Move::Fault(_), PartKind::Failing { thrown, .. }) => *thrown = !self.may_interleave,
            (Move::Rendezvous { send, receive, .. }, sender)
                if self.arity(receive.action) != values.len() =>
            {
                let (sent, expected) = (values.len(), self.arity(receive.action));
                let cause =
                    format!("type error: this sends {sent} values, but its partner expects {expected}");
                *sender = self.fault(&cause, send.action);
            }
            _ => {
                for (mover, site) in movers.drain(..).zip(step.sites()) {
                    self.resume(mover, site.action, values, parts)?;
                }
            }
        }
        parts.append(&mut movers);
        Ok(kind)
    }

    /// The number of values that the input at `receive` takes.
    pub fn arity(&self, receive: Label) -> usize {
        let module = &self.program.module;
        match &module.code[receive.index()] {
            Instr::Receive { into, .. } => into.len(),
            Instr::Serve { unit, captures, .. } => module.serve_arity(*unit, captures.len()),
            _ => 0,
        }
    }

    /// Resumes `part` after `action`, which has received `message` if it is an input.
    fn resume(
        &mut self,
        part: Part,
        action: Label,
        message: &[Value],
        parts: &mut Vec<Part>,
    ) -> Result<(), Halt> {
        let instr = &self.program.module.code[action.index()];
        let mut next = match &part.kind {
            PartKind::Chosen(arm) => arm.next.clone(),
            PartKind::Ready(frame) => {
                let mut next = Frame { position: action, registers: frame.registers.clone() };
                step_over(instr, &mut next);
                next
            }
            _ => unreachable!("only a ready process acts"),
        };
        match instr {
            Instr::Receive { into, .. } => {
                into.iter().zip(message).for_each(|(dst, value)| next.set(dst.index(), value.clone()))
            }
            Instr::Serve { unit, captures, .. } => {
                let captures = captures.iter().map(|reg| &next.registers[reg.index()]);
                next = self.frame(*unit, captures.chain(message).cloned());
                parts.push(part.clone());
                let copy = self.child(&part, part.kind.clone());
                return self.expand(&copy, next, parts, 0);
            }
            Instr::Tau => self.follows_silent_step = !self.may_interleave,
            _ => {}
        }
        self.expand(&part, next, parts, 0)
    }
}
