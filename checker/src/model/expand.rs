//! Expansion: runs a process up to its next actions, and turns it into parts. None of this is a step.

use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;

use hashbrown::HashSet;
use pivm_bytecode::{Arg, Instr, Label, Operand, UnitId};
use pivm_vm::probe::{Frame, Interruption, WIDE_FRAME};
use pivm_vm::{Abort, Kind, Value, ops};

use super::live::used_from;
use super::{Ending, Granularity, Model, Part, PartKind};
use crate::limits::MAX_SUMMAND_DEPTH;
use crate::{Halt, deeper};

/// The fuel that a part costs, so that endless spawning stops too.
const PART_FUEL: i64 = 200;

impl Model {
    /// The frame at the start of `unit`.
    pub(super) fn frame(&self, unit: UnitId, values: impl Iterator<Item = Value>) -> Frame {
        Frame { position: self.program.module.units[unit.index()].start, registers: values.collect() }
    }

    /// The frame of a process value that is known to take `args`.
    pub(super) fn enter(&self, closure: &Value, args: Option<Value>) -> Frame {
        self.frame(UnitId(closure.id()), closure.fields().iter().cloned().chain(args))
    }

    pub(super) fn operand(&self, frame: &Frame, arg: Arg) -> Value {
        match arg {
            Arg::Copy(reg) | Arg::Move(reg) => frame.registers[reg.index()].clone(),
            Arg::Const(id) => self.program.constant(id).clone(),
        }
    }

    /// Runs `frame` in the scopes of `parent`, and appends the resulting parts.
    pub(super) fn expand(
        &mut self,
        parent: &Part,
        frame: Frame,
        parts: &mut Vec<Part>,
        depth: usize,
    ) -> Result<(), Halt> {
        self.evaluate(parent.with(PartKind::Ready(frame)), parts, depth)
    }

    /// As `expand`, for a part that is a frame to run or an effect to carry out.
    pub(super) fn evaluate(&mut self, part: Part, parts: &mut Vec<Part>, depth: usize) -> Result<(), Halt> {
        let mut worklist = vec![part];
        while let Some(mut part) = worklist.pop() {
            let follows_silent_step = std::mem::take(&mut self.follows_silent_step);
            self.fuel -= PART_FUEL;
            self.running.store(part.tag, Relaxed);
            self.probe.limit_fuel(self.fuel);
            self.probe.stops_at_tail_calls = depth == 0 && self.deferred.is_some();
            let stopped = match std::mem::replace(&mut part.kind, PartKind::Choice(Vec::new())) {
                PartKind::Ready(frame) if self.fuel < 0 || depth > MAX_SUMMAND_DEPTH => {
                    Err(Interruption::Unfinished(frame.position))
                }
                PartKind::Ready(frame) => self.probe.run(frame, &mut self.fuel),
                PartKind::Effect(effect) => match self.exit_code(&effect) {
                    Some(code) => {
                        parts.push(Part::new(PartKind::Ended(Ending::Exit(code))));
                        return Ok(());
                    }
                    None => self.perform(*effect),
                },
                _ => continue,
            };
            if self.needs_store() {
                return Ok(());
            }
            let mut pause = |model: &mut Self, process, args| {
                let effect = model.effect(process, args);
                let is_immediate = model.is_immediate(&effect, follows_silent_step);
                if is_immediate { &mut worklist } else { &mut *parts }
                    .push(part.with(PartKind::Effect(effect)));
            };
            let frame = match stopped {
                Ok(frame) => frame,
                Err(Interruption::Event(event, position, report)) => {
                    let report = report.into();
                    parts.push(part.with(PartKind::Failing { event, position, report, thrown: false }));
                    continue;
                }
                Err(Interruption::Exit(code, _)) if self.granularity == Granularity::Actions => {
                    parts.push(Part::new(PartKind::Ended(Ending::Exit(code))));
                    return Ok(());
                }
                Err(Interruption::Exit(code, process)) => {
                    pause(self, *process, vec![Value::int(code.into())]);
                    continue;
                }
                Err(Interruption::Paused(process)) => {
                    let args = self.paused_arguments();
                    pause(self, *process, args);
                    continue;
                }
                Err(Interruption::Limit(limit)) => return Err(limit.into()),
                Err(Interruption::Unfinished(_)) if self.probe.context().is_interrupted() => {
                    return Err(Halt::interrupted());
                }
                Err(Interruption::Unfinished(position)) => return Err(self.divergence(position)),
            };
            let position = frame.position;
            if self.fuel < self.step_fuel / 2 || depth > MAX_SUMMAND_DEPTH / 2 {
                self.late_units.insert(self.program.module.unit_at(position));
            }
            if let Err(abort) = self.execute(&mut part, frame, parts, &mut worklist, depth)? {
                parts.push(part.with(self.fault(abort.message().unwrap_or_default(), position)));
            }
        }
        Ok(())
    }

    pub(super) fn fault(&self, message: &str, position: Label) -> PartKind {
        self.failing(ops::fault_event(message), position, false)
    }

    fn failing(&self, event: Value, position: Label, thrown: bool) -> PartKind {
        let report = Rc::new(self.program.uncaught(&event, position, std::iter::empty(), None));
        PartKind::Failing { event, position, report, thrown }
    }

    /// Executes the instruction at which the evaluator stopped. The inner error is a fault of the process.
    fn execute(
        &mut self,
        parent: &mut Part,
        mut frame: Frame,
        parts: &mut Vec<Part>,
        worklist: &mut Vec<Part>,
        depth: usize,
    ) -> Result<Result<(), Abort>, Halt> {
        let program = self.program.clone();
        let (site, instr) = (frame.position, &program.module.code[frame.position.index()]);
        let (closures, args) = match instr {
            Instr::Sum { summands } => (&summands[..], 0),
            Instr::Replicate { body: closure, .. } | Instr::Then { next: closure } => {
                (std::slice::from_ref(closure), 0)
            }
            Instr::Try { handler, .. } => (std::slice::from_ref(handler), 1),
            _ => (&[][..], 0),
        };
        let mut closures: Vec<_> = closures.iter().map(|&closure| self.operand(&frame, closure)).collect();
        if let Some(abort) =
            closures.iter().find_map(|closure| ops::callee(&program, closure, Kind::Process, args).err())
        {
            return Ok(Err(abort));
        }
        match *instr {
            Instr::Spawn { unit, ref args } => {
                let start = self.frame(unit, args.iter().map(|&arg| self.operand(&frame, arg)));
                let child = self.child(parent, PartKind::Ready(start));
                self.deferred.as_mut().filter(|_| depth == 0).unwrap_or(worklist).push(child);
            }
            Instr::Become { unit, ref args } => {
                let start = self.frame(unit, args.iter().map(|&arg| self.operand(&frame, arg)));
                self.deferred.as_mut().unwrap_or(worklist).push(parent.with(PartKind::Ready(start)));
                return Ok(Ok(()));
            }
            Instr::Loop { to } => {
                let unit = program.module.unit_at(to);
                frame.registers.truncate(program.module.units[unit.index()].params as usize);
                frame.position = to;
                self.deferred.as_mut().unwrap_or(worklist).push(parent.with(PartKind::Ready(frame)));
                return Ok(Ok(()));
            }
            Instr::Daemon => (parent.daemon, parent.join) = (true, None),
            Instr::Then { .. } => {
                let id = self.probe.context().new_channel();
                parts.push(parent.with(PartKind::Then { id: id.clone(), next: closures.remove(0) }));
                parent.join = Some(id);
            }
            Instr::Try { .. } => {
                let id = self.probe.context().new_channel();
                parts.push(parent.with(PartKind::Try { id: id.clone(), site, handler: closures.remove(0) }));
                parent.scope = Some(id);
            }
            Instr::End => return Ok(Ok(())),
            Instr::Raise { event } => {
                let thrown = !self.may_interleave;
                parts.push(parent.with(self.failing(self.operand(&frame, event), site, thrown)));
                return Ok(Ok(()));
            }
            Instr::Sum { .. } => return self.sum(parent, &closures, parts, depth).map(Ok),
            Instr::Replicate { twin, .. } => {
                parent.join = None;
                let copies = (0..1 + usize::from(twin)).map(|_| self.group(parent, &closures[0], depth + 1));
                let mut copies = copies.collect::<Result<Vec<_>, _>>()?;
                if let [Part { kind: PartKind::Ended(_), .. }] = copies[0][..] {
                    parts.append(&mut copies[0]);
                } else if !copies[0].is_empty() {
                    parts.push(parent.with(PartKind::Replication { body: closures.remove(0), site, copies }));
                }
                return Ok(Ok(()));
            }
            _ => return Ok(self.suspend(parent, frame, parts)),
        }
        step_over(instr, &mut frame);
        worklist.push(parent.with(PartKind::Ready(frame)));
        Ok(Ok(()))
    }

    /// The parts of one summand or copy.
    pub(super) fn group(&mut self, parent: &Part, closure: &Value, depth: usize) -> Result<Vec<Part>, Halt> {
        let mut parts = Vec::new();
        deeper(|| self.expand(parent, self.enter(closure, None), &mut parts, depth))?;
        self.update_scopes(&mut parts, depth)?;
        Ok(parts)
    }

    fn sum(
        &mut self,
        parent: &Part,
        summands: &[Value],
        parts: &mut Vec<Part>,
        depth: usize,
    ) -> Result<(), Halt> {
        let mut branches = Vec::new();
        for summand in summands {
            let mut branch = self.group(parent, summand, depth + 1)?;
            if let [Part { kind: PartKind::Ended(_), .. }] = branch[..] {
                parts.append(&mut branch);
                return Ok(());
            }
            branches.push(branch);
        }
        parts.extend(parent.choice(branches));
        Ok(())
    }

    /// Whether `channel` is public, or one that the environment of a check has a name for.
    fn is_shared(&self, channel: &Value) -> bool {
        self.program.public(channel).is_some() || self.program.channel_name(channel).starts_with('#')
    }

    fn holds_private_channel(&self, value: &Value) -> bool {
        let (mut worklist, mut seen) = (Vec::from_iter(value.is_counted().then_some(value)), HashSet::new());
        while let Some(value) = worklist.pop() {
            if value.kind() == Kind::Channel && !self.is_shared(value) {
                return true;
            }
            let fields = value.fields().iter();
            worklist.extend(fields.filter(|field| field.is_counted() && seen.insert(field.address())));
        }
        false
    }

    /// Adds a process that waits at its actions, with its dead registers cleared. Adds nothing if no action is
    /// enabled.
    fn suspend(&mut self, parent: &mut Part, mut frame: Frame, parts: &mut Vec<Part>) -> Result<(), Abort> {
        let module = &self.program.module;
        let mut keep = fixedbitset::FixedBitSet::with_capacity(frame.registers.len());
        if let Instr::Choose { arms } = &module.code[frame.position.index()] {
            for guard in arms.iter().filter_map(|arm| arm.guard) {
                ops::truth(&frame.registers[guard.index()])?;
                keep.insert(guard.index());
            }
        }
        let actions = super::moves::enabled_actions(module, &frame);
        let (mut is_open, width) = (false, frame.registers.len());
        for &action in &actions {
            match module.code[action.index()] {
                Instr::Send { channel, .. }
                | Instr::Receive { channel, .. }
                | Instr::Serve { channel, .. } => {
                    let subject = &frame.registers[channel.index()];
                    is_open |= if module.notation.has_routes() {
                        ops::route(subject)?.hops.iter().any(|hop| self.is_shared(hop.channel))
                    } else {
                        self.is_shared(ops::expect(subject, Kind::Channel)?)
                    };
                }
                Instr::After { delay } => _ = ops::integer(&frame.registers[delay.index()])?,
                _ => {}
            }
            match self.liveness.at(module, action) {
                Some(live) => keep.union_with(live),
                None if actions.len() > 1 => keep.insert_range(..),
                None => match used_from(module, action) {
                    Some(used) => keep.extend(used),
                    None => keep.insert_range(..),
                },
            }
        }
        for dead in keep.zeroes().take_while(|&dead| dead < width) {
            // In a run, a process that waits on a channel held by an open process is open too, even if the register
            // is dead.
            if !(is_open && self.holds_private_channel(&frame.registers[dead])) {
                frame.registers[dead] = Value::UNIT;
            }
        }
        if module.units[module.unit_at(frame.position).index()].registers as usize > WIDE_FRAME {
            let last = frame.registers.iter().rposition(Value::is_counted).max(keep.maximum());
            frame.registers.resize(last.map_or(0, |last| last + 1), Value::UNIT);
        }
        if matches!(module.code[frame.position.index()], Instr::Serve { .. }) {
            parent.join = None;
        }
        if !actions.is_empty() {
            parts.push(parent.with(PartKind::Ready(frame)));
        }
        Ok(())
    }
}

/// Moves `frame` past `instr`, and clears the registers that it moves from.
pub(super) fn step_over(instr: &Instr, frame: &mut Frame) {
    instr.operands(|operand| {
        if let Operand::Arg(Arg::Move(reg)) = operand
            && let Some(register) = frame.registers.get_mut(reg.index())
        {
            *register = Value::UNIT;
        }
    });
    frame.position.0 += 1;
}
