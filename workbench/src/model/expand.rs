//! From a running process to the parts that it stands for: all that takes no step.

use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;

use hashbrown::{HashMap, HashSet};
use pivm_bytecode::limits::MAX_SUMMAND_DEPTH;
use pivm_bytecode::module::Ctor;
use pivm_bytecode::{Arg, Instr, Label, UnitId};
use pivm_vm::probe::{Cut, Frame};
use pivm_vm::report::Uncaught;
use pivm_vm::{Abort, Kind as Tag, Value, ops};

use super::{Ending, Kind, Model, Part};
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

    /// Runs `frame` in the place of `home`, and adds what it comes to.
    pub(super) fn expand(
        &mut self,
        home: &Part,
        frame: Frame,
        parts: &mut Vec<Part>,
        depth: usize,
    ) -> Result<(), Halt> {
        if depth > MAX_SUMMAND_DEPTH {
            return Err(Halt::Inconclusive(format!(
                "a process recurses more than {MAX_SUMMAND_DEPTH} deep before any step"
            )));
        }
        let mut later = vec![home.with(Kind::Ready(frame))];
        while let Some(mut part) = later.pop() {
            let Kind::Ready(frame) = std::mem::replace(&mut part.kind, Kind::Choice(Vec::new())) else {
                continue;
            };
            self.fuel -= PART_FUEL;
            self.running.store(part.tag, Relaxed);
            self.probe.ration(self.fuel);
            let stopped =
                if self.fuel < 0 { Err(Cut::Unfinished) } else { self.probe.run(frame, &mut self.fuel) };
            let frame = match stopped {
                Ok(frame) => frame,
                Err(Cut::Event(event, position, report)) => {
                    parts.push(part.with(Kind::Failing {
                        event,
                        position,
                        report: report.into(),
                        thrown: false,
                    }));
                    continue;
                }
                Err(Cut::Exit(code)) => {
                    parts.push(Part::bare(Kind::Ended(Ending::Exit(code))));
                    return Ok(());
                }
                Err(Cut::Limit(limit)) => return Err(limit.into()),
                Err(Cut::Unfinished) if self.probe.context().is_interrupted() => {
                    return Err(Halt::Inconclusive("interrupted".into()));
                }
                Err(Cut::Unfinished) => {
                    return Err(Halt::Inconclusive(
                        "one step computes for too long, perhaps for ever".into(),
                    ));
                }
            };
            let position = frame.position;
            if let Err(abort) = self.carry_out(&mut part, frame, parts, &mut later, depth)? {
                parts.push(part.with(self.fault(abort.message().unwrap_or_default(), position)));
            }
        }
        Ok(())
    }

    pub(super) fn fault(&self, message: &str, position: Label) -> Kind {
        self.failing(Value::data(Ctor::FAULT, [Value::string(message)].into_iter()), position, false)
    }

    fn failing(&self, event: Value, position: Label, thrown: bool) -> Kind {
        let report = Rc::new(Uncaught::at(&self.program, &event, position, std::iter::empty(), None));
        Kind::Failing { event, position, report, thrown }
    }

    /// The instruction at which the evaluator stopped. The inner error is a fault of the process.
    fn carry_out(
        &mut self,
        home: &mut Part,
        mut frame: Frame,
        parts: &mut Vec<Part>,
        later: &mut Vec<Part>,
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
            closures.iter().find_map(|closure| ops::callee(&program, closure, Tag::Process, args).err())
        {
            return Ok(Err(abort));
        }
        match *instr {
            Instr::Spawn { unit, ref args } => {
                let start = self.frame(unit, args.iter().map(|&arg| self.operand(&frame, arg)));
                later.push(self.child(home, Kind::Ready(start)));
            }
            Instr::Daemon => (home.daemon, home.join) = (true, None),
            Instr::Then { .. } => {
                let id = self.probe.context().new_channel();
                parts.push(home.with(Kind::Then { id: id.clone(), next: closures.remove(0) }));
                home.join = Some(id);
            }
            Instr::Try { .. } => {
                let id = self.probe.context().new_channel();
                parts.push(home.with(Kind::Try { id: id.clone(), site, handler: closures.remove(0) }));
                home.scope = Some(id);
            }
            Instr::End => return Ok(Ok(())),
            Instr::Raise { event } => {
                parts.push(home.with(self.failing(self.operand(&frame, event), site, true)));
                return Ok(Ok(()));
            }
            Instr::Sum { .. } => return self.sum(home, &closures, parts, depth).map(Ok),
            Instr::Replicate { twin, .. } => {
                home.join = None;
                let copies = (0..1 + usize::from(twin)).map(|_| self.group(home, &closures[0], depth + 1));
                let mut copies = copies.collect::<Result<Vec<_>, _>>()?;
                if let [Part { kind: Kind::Ended(_), .. }] = copies[0][..] {
                    parts.append(&mut copies[0]);
                } else if !copies[0].is_empty() {
                    parts.push(home.with(Kind::Bang { body: closures.remove(0), site, copies }));
                }
                return Ok(Ok(()));
            }
            _ => return Ok(self.pause(home, frame, parts)),
        }
        frame.position.0 += 1;
        later.push(home.with(Kind::Ready(frame)));
        Ok(Ok(()))
    }

    /// The parts of one summand or copy.
    pub(super) fn group(&mut self, home: &Part, closure: &Value, depth: usize) -> Result<Vec<Part>, Halt> {
        let mut parts = Vec::new();
        deeper(|| self.expand(home, self.enter(closure, None), &mut parts, depth))?;
        self.tidy(&mut parts, depth)?;
        Ok(parts)
    }

    fn sum(
        &mut self,
        home: &Part,
        summands: &[Value],
        parts: &mut Vec<Part>,
        depth: usize,
    ) -> Result<(), Halt> {
        let mut branches = Vec::new();
        for summand in summands {
            let mut branch = self.group(home, summand, depth + 1)?;
            match &mut branch[..] {
                [] => {}
                [Part { kind: Kind::Ended(_), .. }] => {
                    parts.append(&mut branch);
                    return Ok(());
                }
                [Part { kind: Kind::Choice(inner), .. }] => branches.append(inner),
                _ => branches.push(branch),
            }
        }
        if branches.len() < 2 {
            parts.extend(branches.into_iter().flatten());
            return Ok(());
        }
        let held = |part: &Part| part.holds().map(Value::address) == home.join.as_ref().map(Value::address);
        let join = home.join.clone().filter(|_| branches.iter().flatten().any(held));
        parts.push(Part { join, ..home.with(Kind::Choice(branches)) });
        Ok(())
    }

    /// Leaves a process at its actions, unless none is enabled or one is ill-typed.
    fn pause(&mut self, home: &mut Part, mut frame: Frame, parts: &mut Vec<Part>) -> Result<(), Abort> {
        let module = &self.program.module;
        let mut keep = fixedbitset::FixedBitSet::with_capacity(frame.registers.len());
        if let Instr::Choose { arms } = &module.code[frame.position.index()] {
            for guard in arms.iter().filter_map(|arm| arm.guard) {
                ops::truth(&frame.registers[guard.index()])?;
                keep.insert(guard.index());
            }
        }
        let actions = super::moves::enabled(module, &frame);
        for &action in &actions {
            match module.code[action.index()] {
                Instr::Send { channel, .. }
                | Instr::Receive { channel, .. }
                | Instr::Serve { channel, .. } => {
                    let subject = &frame.registers[channel.index()];
                    if module.notation.has_routes() {
                        ops::route(subject).map(drop)?
                    } else {
                        ops::expect(subject, Tag::Channel).map(drop)?
                    }
                }
                Instr::After { delay } => _ = ops::integer(&frame.registers[delay.index()])?,
                _ => {}
            }
            match self.liveness.at(module, action) {
                Some(live) => keep.union_with(live),
                None => keep.insert_range(..),
            }
        }
        keep.zeroes().for_each(|dead| frame.registers[dead] = Value::UNIT);
        if matches!(module.code[frame.position.index()], Instr::Serve { .. }) {
            home.join = None;
        }
        parts.extend((!actions.is_empty()).then(|| home.with(Kind::Ready(frame))));
        Ok(())
    }

    /// Finishes a step: ends the run, passes on an event, starts what follows a `;`, and removes empty `try`s.
    pub(crate) fn tidy(&mut self, parts: &mut Vec<Part>, depth: usize) -> Result<(), Halt> {
        loop {
            self.fuel -= parts.len() as i64;
            if let Some(ended) = parts.iter().position(|part| matches!(part.kind, Kind::Ended(_))) {
                *parts = vec![parts.swap_remove(ended)];
                return Ok(());
            }
            if let Some(thrower) =
                parts.iter().position(|part| matches!(part.kind, Kind::Failing { thrown: true, .. }))
            {
                self.throw(parts, thrower, depth)?;
                continue;
            }
            if parts.iter().all(|part| part.id().is_none()) {
                return Ok(());
            }
            let wanted: HashSet<_> = parts
                .iter()
                .flat_map(|part| part.scope.iter().chain(part.holds()))
                .map(Value::address)
                .collect();
            let done: Vec<_> = parts
                .extract_if(.., |part| part.id().is_some_and(|id| !wanted.contains(&id.address())))
                .collect();
            if done.is_empty() {
                return Ok(());
            }
            for part in &done {
                if let Kind::Then { next, .. } = &part.kind {
                    self.expand(part, self.enter(next, None), parts, depth)?;
                }
            }
        }
    }

    fn throw(&mut self, parts: &mut Vec<Part>, thrower: usize, depth: usize) -> Result<(), Halt> {
        let thrower = parts.remove(thrower);
        let Kind::Failing { event, report, .. } = thrower.kind else { return Ok(()) };
        let old = std::mem::take(parts);
        let scopes: HashMap<_, _> =
            old.iter().filter_map(|part| Some((part.id()?.address(), part))).collect();
        let around = |scope: Option<&Value>| scopes.get(&scope?.address()).copied();
        let lineage = |first| std::iter::successors(first, |part: &&Part| around(part.scope.as_ref()));
        let catcher = lineage(around(thrower.scope.as_ref())).find(|part| {
            let Kind::Try { site, .. } = part.kind else { return false };
            let instr = &self.program.module.code[site.index()];
            matches!(instr, Instr::Try { patterns, .. } if ops::catches(&self.program, patterns, &event))
        });
        let Some(catcher @ Part { kind: Kind::Try { handler, .. }, .. }) = catcher else {
            parts.push(Part::bare(Kind::Ended(Ending::Uncaught(report))));
            return Ok(());
        };
        parts.extend(
            old.iter()
                .filter(|&part| !lineage(Some(part)).any(|above| std::ptr::eq(above, catcher)))
                .cloned(),
        );
        // The `;` may have gone on, if only daemons were left in the `try`.
        let join = catcher.join.clone().filter(|join| scopes.contains_key(&join.address()));
        self.expand(&Part { join, ..catcher.clone() }, self.enter(handler, Some(event)), parts, depth)
    }
}
