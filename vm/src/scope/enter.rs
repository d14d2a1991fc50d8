//! The instructions that make scopes, and how processes start and end inside them.

use std::sync::Arc;

use pivm_bytecode::{Arg, Label, UnitId};
use smallvec::SmallVec;

use super::forest::{Replication, TryScope};
use super::{Join, Scope, ScopeEffect, Spawn};
use crate::abort::Abort;
use crate::ops;
use crate::raw::{Confined, Flags, Kind, Process, Value};
use crate::report::Counts;
use crate::sched::Worker;
use crate::sync::Mode;

impl Worker<'_> {
    /// Does all the work that changes to the forest have left.
    #[inline]
    pub(crate) fn run_effects<M: Mode>(&mut self) {
        while let Some(effects) = self.local.effects.pop() {
            self.eval.fuel -= 1;
            match effects {
                ScopeEffect::Wake(process) if process.is_cancelled() => self.end::<M>(process),
                ScopeEffect::Wake(process) => self.eval.ready.push(process),
                ScopeEffect::Reoffer(processes) => self.reoffer::<M>(processes),
                ScopeEffect::Spawn(spawn) => self.deliver(spawn),
                ScopeEffect::Release(join, pending_choice) => self.release_join::<M>(join, pending_choice),
                ScopeEffect::LeaveChoice(pending_choice) => self.form::<M>(pending_choice),
            }
        }
    }

    /// A process that runs `closure`, which is known to be a process value that takes `args`.
    pub(crate) fn instantiate(
        &mut self,
        closure: &Value,
        args: impl IntoIterator<Item = Value>,
        origin: Option<Label>,
    ) -> Process {
        self.start(UnitId(closure.id()), closure.fields().iter().cloned().chain(args), origin)
    }

    pub(crate) fn start(
        &mut self,
        unit: UnitId,
        args: impl Iterator<Item = Value>,
        origin: Option<Label>,
    ) -> Process {
        let mut process = self.eval.pool.start(&self.run.program, unit, origin);
        process.registers_mut().iter_mut().zip(args).for_each(|(register, value)| *register = value);
        self.eval.spawned += 1;
        self.eval.fuel -= process.registers().len() as i64 / 8;
        process
    }

    fn deliver(&mut self, spawn: Spawn) {
        let Spawn { member, closure, arg, origin, daemon, join, pending_choice } = spawn;
        let mut process = self.instantiate(&closure.0, arg.map(|arg| arg.0), Some(origin));
        process.set(Flags::DAEMON, daemon);
        process.replace_join(join);
        if let Some(member) = member {
            process.extra_mut().pending_choice = pending_choice;
            self.run.forest.lock().install(member.node, &mut process);
        }
        self.eval.ready.push(process);
    }

    /// Gives `child` what it inherits from `parent`, but for its place in the forest.
    fn copy_attributes(parent: &Process, child: &mut Process) {
        child.set(Flags::DAEMON, parent.flags().any(Flags::DAEMON));
        child.replace_join(parent.join().cloned());
        if let Some(pending_choice) = parent.pending_choice() {
            child.extra_mut().pending_choice = Some(pending_choice.clone());
        }
    }

    /// Makes `child` a parallel part of `parent`.
    pub(crate) fn inherit(&mut self, parent: &Process, child: &mut Process) {
        Self::copy_attributes(parent, child);
        if let Some(member) = parent.member() {
            self.run.forest.lock().adopt(member.node, child);
        }
        // If its scopes have dissolved it takes the fast path, where it would never leave a pending choice.
        if child.member().is_none() {
            self.leave_pending_choice(child);
        }
    }

    /// Makes `process` and each of `others` the summands of one choice.
    pub(super) fn branch(&mut self, process: &mut Process, others: &mut [Process]) {
        if others.is_empty() {
            return;
        }
        let mut forest = self.run.forest.lock();
        let home = forest.home(process);
        // A summand that is itself a choice adds to the outer one, so that recursion builds a flat choice.
        let alone = process.member().is_some_and(|member| forest.is_only_child(member.node));
        let outer = home
            .filter(|&home| alone && matches!(forest[home].scope, Scope::Branch) && !forest[home].cancelled);
        let choice = outer.and_then(|branch| forest[branch].parent).unwrap_or_else(|| {
            let choice = forest.add(home, Scope::Choice);
            let branch = forest.add(Some(choice), Scope::Branch);
            forest.enter(process, branch);
            choice
        });
        for other in others {
            Self::copy_attributes(process, other);
            let branch = forest.add(Some(choice), Scope::Branch);
            forest.enter(other, branch);
        }
    }

    /// Takes the process value `arg`, which must lack exactly `args` arguments.
    fn closure<M: Mode>(&self, process: &mut Process, arg: Arg, args: usize) -> Result<Value, Abort> {
        let program = &*self.run.program;
        ops::callee(program, process.peek(arg, program), Kind::Process, args)?;
        Ok(process.take::<M>(arg, program))
    }

    /// Starts the summands in place of `process`, which the caller then ends.
    pub(crate) fn sum<M: Mode>(&mut self, process: &mut Process, summands: &[Arg]) -> Result<(), Abort> {
        let site = Some(process.position(&self.run.program));
        let closures = summands.iter().map(|&summand| self.closure::<M>(process, summand, 0));
        let closures: SmallVec<[Value; 4]> = closures.collect::<Result<_, _>>()?;
        let mut summands: SmallVec<[Process; 4]> =
            closures.iter().map(|each| self.instantiate(each, None, site)).collect();
        self.eval.fuel -= summands.len() as i64;
        if summands.len() > 1 {
            process.extra_mut().pending_choice.get_or_insert_default();
            self.branch(process, &mut summands);
        } else if let [only] = &mut summands[..] {
            self.inherit(process, only);
        }
        summands.into_iter().rev().for_each(|summand| self.eval.ready.push(summand));
        Ok(())
    }

    /// Starts a replication beside `process`, which the caller then ends.
    pub(crate) fn replicate<M: Mode>(
        &mut self,
        process: &mut Process,
        body: Arg,
        twin: bool,
    ) -> Result<(), Abort> {
        let body = Confined::new(self.closure::<M>(process, body, 0)?);
        let bang = Replication {
            body,
            site: process.position(&self.run.program),
            daemon: process.flags().any(Flags::DAEMON),
            offers: Vec::new(),
        };
        let pending_choice = process.pending_choice().cloned().unwrap_or_default();
        let mut forest = self.run.forest.lock();
        let home = forest.home(process);
        let bang = forest.add(home, Scope::Replication(Box::new(bang)));
        if twin {
            self.local.effects.push(forest.copy(bang, true, pending_choice.clone()));
        }
        self.local.effects.push(forest.copy(bang, false, pending_choice));
        Ok(())
    }

    pub(crate) fn then<M: Mode>(&mut self, process: &mut Process, next: Arg) -> Result<(), Abort> {
        let closure = self.closure::<M>(process, next, 0)?;
        let mut next = self.instantiate(&closure, None, Some(process.position(&self.run.program)));
        next.set(Flags::DAEMON, process.flags().any(Flags::DAEMON));
        next.replace_join(process.replace_join(None));
        if let Some(member) = process.member() {
            self.run.forest.lock().adopt(member.node, &mut next);
        }
        process.replace_join(Some(Join::new(next)));
        Ok(())
    }

    pub(crate) fn enter_try<M: Mode>(&mut self, process: &mut Process, handler: Arg) -> Result<(), Abort> {
        let try_scope = Box::new(TryScope {
            handler: Confined::new(self.closure::<M>(process, handler, 1)?),
            site: process.position(&self.run.program),
            daemon: process.flags().any(Flags::DAEMON),
            join: process.join().map(Arc::downgrade).unwrap_or_default(),
            held: None,
            event: None,
            leaked: Counts::default(),
        });
        let mut forest = self.run.forest.lock();
        let home = forest.home(process);
        let scope = forest.add(home, Scope::Try(try_scope));
        forest.enter(process, scope);
        Ok(())
    }

    /// Frees a process that has finished or been cancelled.
    pub(crate) fn end<M: Mode>(&mut self, mut process: Process) {
        if process.extra().is_some() {
            self.finish_wait::<M>(&mut process);
            self.leave_join(&mut process);
            self.leave_pending_choice(&mut process);
            if let Some(member) = process.extra_mut().member.take() {
                self.run.forest.lock().prune(member.node, &mut self.local.effects);
            }
        }
        self.eval.pool.free::<M>(process);
    }

    /// Frees a process that will never move again. For a `;` it has not ended. If it `is_deadlock`, it is
    /// remembered for the deadlock report.
    pub(crate) fn leak<M: Mode>(&mut self, mut process: Process, is_deadlock: bool) {
        if !process.is_cancelled() && (is_deadlock || process.join().is_some()) {
            let (place, join) = (process.member().map(|member| member.node), process.replace_join(None));
            let mut forest = self.run.forest.lock();
            let counts = forest.charge_leak(place, join, &mut self.local.effects);
            if is_deadlock {
                counts.count(&process, &self.run.program, self.run.shared.reporter);
            }
        }
        self.end::<M>(process);
    }

    /// Moves a scoped process to a frame of `capacity` registers.
    pub(crate) fn enlarge<M: Mode>(&mut self, process: Process, capacity: usize) -> Process {
        let (mut new, old) = self.eval.pool.enlarge(process, capacity);
        if let Some(member) = new.member() {
            self.run.forest.lock().install(member.node, &mut new);
        }
        self.eval.pool.free::<M>(old);
        new
    }
}
