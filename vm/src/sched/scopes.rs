//! The instructions that make scopes, and how processes start and end inside them.

use std::sync::Arc;

use pivm_bytecode::{Arg, Label, UnitId};
use smallvec::SmallVec;

use super::Worker;
use crate::process::{Continuation, Flags, Join, PendingChoice, Process};
use crate::program::callee;
use crate::report::Counts;
use crate::scope::{Replication, Scope, ScopeEffect, Spawn, TryScope};
use crate::sync::Mode;
use crate::value::{Abort, Confined, Kind, Value};

impl<M: Mode> Worker<'_, M> {
    /// Does all the work that changes to the forest have left.
    #[inline]
    pub(super) fn run_effects(&mut self) {
        while let Some(effect) = self.local.effects.pop() {
            self.eval.fuel -= 1;
            match effect {
                ScopeEffect::Wake(process) if process.is_cancelled() => self.end(process),
                ScopeEffect::Wake(process) => self.eval.ready.push(process),
                ScopeEffect::Reoffer(processes) => self.reoffer(processes),
                ScopeEffect::Spawn(spawn) => self.spawn_in_place(spawn),
                ScopeEffect::Release(join, pending_choice) => self.release_join(join, pending_choice),
                ScopeEffect::LeaveChoice(pending_choice) => self.complete_choice(pending_choice),
            }
        }
    }

    /// A process that runs `closure`, which is known to be a process value that takes `args`.
    pub(super) fn instantiate(
        &mut self,
        closure: &Value,
        args: impl IntoIterator<Item = Value>,
        origin: Option<Label>,
    ) -> Process {
        self.start(UnitId(closure.id()), closure.fields().iter().cloned().chain(args), origin)
    }

    pub(super) fn start(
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

    fn spawn_in_place(&mut self, spawn: Spawn) {
        let Spawn { member, closure, arg, origin, daemon, join, pending_choice } = spawn;
        let mut process = self.instantiate(closure.get(), arg.map(Confined::into_inner), Some(origin));
        process.set(Flags::DAEMON, daemon);
        if member.is_some() || join.is_some() {
            self.eval.pool.equip(&mut process);
        }
        process.replace_join(join);
        if let Some(member) = member {
            process.extra_mut().pending_choice = pending_choice;
            self.run.forest.lock().install(member.node, &mut process);
        }
        self.eval.ready.push(process);
    }

    /// Gives `child` what it inherits from `parent`, but for its `;` and its place in the forest.
    fn copy_attributes(parent: &Process, child: &mut Process) {
        child.set(Flags::DAEMON, parent.flags().any(Flags::DAEMON));
        if let Some(pending_choice) = parent.pending_choice() {
            child.extra_mut().pending_choice = Some(pending_choice.clone());
        }
    }

    /// Makes `child` a parallel part of `parent`.
    pub(super) fn inherit(&mut self, parent: &Process, child: &mut Process) {
        if parent.flags().any(Flags::SCOPED.or(Flags::AWAITED)) {
            self.eval.inherit(child, parent.member(), parent.join());
        }
        Self::copy_attributes(parent, child);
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
        self.eval.contention.take_over(&mut forest.worker);
        let parent = forest.scope_of(process);
        // A summand that is itself a choice adds to the outer one, so that recursion builds a flat choice.
        let alone = process.member().is_some_and(|member| forest.is_only_child(member.node));
        let outer = parent.filter(|&parent| {
            alone && matches!(forest[parent].scope, Scope::Branch) && !forest[parent].cancelled
        });
        let choice = outer.and_then(|branch| forest[branch].parent).unwrap_or_else(|| {
            let choice = forest.add(parent, Scope::Choice);
            let branch = forest.add(Some(choice), Scope::Branch);
            forest.enter(process, branch);
            choice
        });
        for other in others {
            self.eval.inherit(other, None, process.join());
            Self::copy_attributes(process, other);
            let branch = forest.add(Some(choice), Scope::Branch);
            forest.enter(other, branch);
        }
    }

    /// Takes the process value `arg`, which must lack exactly `args` arguments.
    #[inline(always)]
    fn closure(&self, process: &mut Process, arg: Arg, args: usize) -> Result<Value, Abort> {
        let program = &*self.run.program;
        callee(program, process.peek(arg, program), Kind::Process, args)?;
        Ok(process.take(arg, program, self.mode))
    }

    /// Starts the summands in place of `process`, which the caller then ends.
    pub(super) fn sum(&mut self, process: &mut Process, summands: &[Arg]) -> Result<(), Abort> {
        let site = Some(process.position(&self.run.program));
        let closures = summands.iter().map(|&summand| self.closure(process, summand, 0));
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

    /// If `process` is gathering, makes each of its other summands a process.
    #[inline]
    pub(super) fn scatter(&mut self, process: &mut Process) {
        if !process.is_gathering() {
            return;
        }
        let mut others = self.eval.pool.scatter(process, &self.run.program);
        if !others.is_empty() {
            self.eval.spawned += others.len() as u64;
            self.eval.fuel -= others.len() as i64;
            self.publish_tries(process);
            process.extra_mut().pending_choice.get_or_insert_default();
            self.branch(process, &mut others);
            others.into_iter().rev().for_each(|other| self.eval.ready.push(other));
        }
    }

    /// Starts a replication beside `process`, which the caller then ends.
    pub(super) fn replicate(&mut self, process: &mut Process, body: Arg, twin: bool) -> Result<(), Abort> {
        let body = Confined::new(self.closure(process, body, 0)?);
        let replication = Replication {
            body,
            site: process.position(&self.run.program),
            daemon: process.flags().any(Flags::DAEMON),
            offers: Vec::new(),
        };
        let pending_choice = process.pending_choice().cloned().unwrap_or_default();
        let mut forest = self.run.forest.lock();
        let parent = forest.scope_of(process);
        let replication = forest.add(parent, Scope::Replication(Box::new(replication)));
        if twin {
            self.local.effects.push(forest.add_copy(replication, true, pending_choice.clone()));
        }
        self.local.effects.push(forest.add_copy(replication, false, pending_choice));
        Ok(())
    }

    pub(super) fn then(&mut self, process: &mut Process, next: Arg) -> Result<(), Abort> {
        let closure = self.closure(process, next, 0)?;
        let mut next = self.instantiate(&closure, None, Some(process.position(&self.run.program)));
        self.eval.pool.equip(process);
        next.set(Flags::DAEMON, process.flags().any(Flags::DAEMON));
        next.replace_join(process.replace_join(None));
        if let Some(member) = process.member() {
            self.run.forest.lock().adopt(member.node, &mut next);
        }
        process.replace_join(Some(Join::new(next)));
        Ok(())
    }

    /// From now on no `;` waits for `process`.
    #[inline]
    pub(super) fn leave_join(&mut self, process: &mut Process) {
        if let Some(join) = process.replace_join(None) {
            self.local.effects.push(ScopeEffect::Release(join, process.pending_choice().cloned()));
        }
    }

    fn release_join(&mut self, join: Arc<Join>, mut pending_choice: Option<Arc<PendingChoice>>) {
        match join.release() {
            Some(Continuation::Ready(mut next)) => {
                if pending_choice.is_some() {
                    self.refresh_membership(&mut next);
                    if next.tentative_node().is_some() {
                        next.extra_mut().pending_choice = pending_choice.take();
                    }
                }
                self.eval.ready.push(next);
            }
            Some(Continuation::Abandoned(next)) => self.leak(next, false),
            None => {}
        }
        self.local.effects.extend(pending_choice.map(ScopeEffect::LeaveChoice));
    }

    pub(super) fn enter_try(&mut self, process: &mut Process, handler: Arg) -> Result<(), Abort> {
        let (handler, site) = (self.closure(process, handler, 1)?, process.position(&self.run.program));
        self.add_try(process, site, handler);
        Ok(())
    }

    /// Moves the private `try`s of `process` to the forest, where others can join it.
    pub(super) fn publish_tries(&mut self, process: &mut Process) {
        let innermost_first: SmallVec<[_; 2]> = std::iter::from_fn(|| process.pop_try()).collect();
        innermost_first.into_iter().rev().for_each(|(site, handler)| self.add_try(process, site, handler));
    }

    fn add_try(&mut self, process: &mut Process, site: Label, handler: Value) {
        self.eval.pool.equip(process);
        let try_scope = Box::new(TryScope {
            handler: Confined::new(handler),
            site,
            daemon: process.flags().any(Flags::DAEMON),
            join: process.join().map(Arc::downgrade).unwrap_or_default(),
            held: None,
            event: None,
            leaked: Counts::default(),
        });
        let mut forest = self.run.forest.lock();
        let parent = forest.scope_of(process);
        let scope = forest.add(parent, Scope::Try(try_scope));
        forest.enter(process, scope);
    }

    /// Frees a process that has finished or been cancelled.
    pub(super) fn end(&mut self, mut process: Process) {
        if process.extra().is_some() {
            self.finish_wait(&mut process);
            self.leave_join(&mut process);
            self.leave_pending_choice(&mut process);
            if let Some(member) = process.extra_mut().member.take() {
                self.run.forest.lock().remove(member.node, &mut process, &mut self.local.effects);
            }
        }
        self.eval.pool.free(process, self.mode);
    }

    /// Frees a process that will never move again. For a `;` it has not ended. If it `is_deadlock`, it is
    /// remembered for the deadlock report.
    pub(super) fn leak(&mut self, mut process: Process, is_deadlock: bool) {
        if !process.is_cancelled() && (is_deadlock || process.join().is_some()) {
            let (place, join) = (process.member().map(|member| member.node), process.replace_join(None));
            let mut forest = self.run.forest.lock();
            let counts = forest.charge_leak(place, join, &mut self.local.effects);
            if is_deadlock {
                process.count_in(counts, &self.run.program, self.run.shared.reporter);
            }
        }
        self.end(process);
    }

    /// Moves a scoped process to a frame of `capacity` registers.
    pub(super) fn enlarge(&mut self, mut old: Process, capacity: usize) -> Process {
        let mut new = self.eval.pool.enlarge(&mut old, capacity);
        if let Some(member) = new.member() {
            self.run.forest.lock().install(member.node, &mut new);
        }
        self.eval.pool.free(old, self.mode);
        new
    }
}
