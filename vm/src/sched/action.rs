//! Actions in general: choice, timeouts, replicated input, and anything in a scope.
//!
//! As in Go's `select`: lock the channels in a fixed order, poll the arms in random order, and if none is
//! ready leave an offer on each. A partner then claims the process with one compare-and-swap.

use std::mem;

use pivm_bytecode::Instr;
use smallvec::SmallVec;

use super::Worker;
use super::exchange::Partner;
use crate::channel::{Class, Offers, Waiter};
use crate::host::SenderState;
use crate::process::{ActionId, Flags, Member, Party, Process};
use crate::program::{Role, Step};
use crate::scope::Forest;
use crate::sync::{Mode, MutexGuard, Parallel};
use crate::value::check::integer;
use crate::value::{Abort, Value};

/// The enabled actions of a process that need no partner, each with its delay in milliseconds if it is an `after`.
type Silent = SmallVec<[(ActionId, Option<u64>); 2]>;

/// What ends the search of a queue.
enum Found {
    Partner(Partner),
    Interceptor(Process),
    Barrier,
}

impl<'r, M: Mode> Worker<'r, M> {
    /// Takes a step of the action that `process` is at, or leaves it waiting. Returns it if it can go on.
    pub(super) fn act(&mut self, mut process: Process) -> Option<Process> {
        let program = &*self.run.program;
        if process.extra().is_some() {
            if matches!(process.instr(program), Instr::Serve { .. }) {
                self.leave_join(&mut process);
            }
            self.refresh_membership(&mut process);
            if process.tentative_node().is_some() {
                return self.with_actions(process, |worker, process, offers, silent| {
                    let actions =
                        offers.actions(program).chain(silent.iter().map(|(action, _)| action.position));
                    let mut actions: SmallVec<[_; 8]> = actions.collect();
                    actions.sort_unstable();
                    actions.dedup();
                    if let Some(member) = process.member() {
                        worker.run.forest.lock().note_offers(member.node, offers.direct());
                    }
                    worker.arrive(process, &actions);
                    None
                });
            }
            self.leave_pending_choice(&mut process);
        }
        self.offer(process)
    }

    /// As `act`, for a process that is in no pending choice, or whose pending choice is complete.
    #[inline]
    pub(super) fn offer(&mut self, process: Process) -> Option<Process> {
        self.with_actions(process, Self::poll)
    }

    /// As `act`, for a proxy. `channel` is one.
    pub(super) fn offer_for_host(&mut self, proxy: Process, channel: &Value, role: Role) -> Option<Process> {
        let mut offers = Offers::default();
        assert!(offers.add(&proxy, channel, role, Party::Host, self.mode).is_ok());
        self.poll(proxy, &mut offers, &Silent::new())
    }

    /// Passes the enabled actions of `process` to `then`. With none, the process ends.
    #[inline(always)]
    fn with_actions(
        &mut self,
        mut process: Process,
        then: impl FnOnce(&mut Self, Process, &mut Offers, &Silent) -> Option<Process>,
    ) -> Option<Process> {
        let (mut offers, mut silent) = (mem::take(&mut self.local.offers), Silent::new());
        let collected = offers.collect(&process, &self.run.program, self.mode, |action, instr, registers| {
            let delay = match *instr {
                Instr::After { delay } => Some(integer(&registers[delay.index()])?.max(0) as u64),
                _ => None,
            };
            silent.push((action, delay));
            Ok::<_, Abort>(())
        });
        let result = match collected {
            Err((abort, summand)) => {
                process.keep_summand(summand, self.mode);
                self.abort(process, abort)
            }
            Ok(arms) => {
                self.eval.fuel -= arms as i64;
                if offers.is_empty() && silent.is_empty() {
                    self.end(process);
                    None
                } else {
                    then(self, process, &mut offers, &silent)
                }
            }
        };
        offers.clear(self.mode);
        self.local.offers = offers;
        result
    }

    fn poll(&mut self, mut process: Process, offers: &mut Offers, silent: &Silent) -> Option<Process> {
        let run: &'r _ = self.run;
        offers.shuffle(&mut self.eval.context.rng);
        let mut locked = offers.lock(&mut self.eval.contention, self.mode);
        // A tentative process holds the forest's lock until it waits, so that a commit can always wake it.
        let tentative = process.tentative_node();
        let mut forest = tentative.map(|_| run.forest.lock());
        if tentative.is_some() && process.is_cancelled() {
            drop((forest, locked));
            self.end(process);
            return None;
        }
        let shadowed = forest.as_ref().zip(tentative).is_some_and(|(forest, node)| forest.is_shadowed(node));
        let silent = if shadowed { &[] } else { &silent[..] };

        // The offers that may find a partner, and after them the `tau`s, are tried in random order.
        let mut candidates = SmallVec::<[u32; 16]>::new();
        let chooses = locked.len() + silent.len() + self.local.siblings.len() > 1;
        let may_await = chooses && !shadowed && !self.local.renews;
        (0..locked.len())
            .filter(|&index| locked.has_opposite(index) || may_await && locked.expects_copy(index))
            .for_each(|index| candidates.push(index as u32));
        let may_delay_tau = run.seeded && candidates.is_empty() && locked.len() > 0;
        let (mut postponed, mut watched) = (None, false);
        let taus = silent.iter().enumerate().filter(|(_, (_, delay))| delay.is_none());
        taus.for_each(|(index, _)| candidates.push((locked.len() + index) as u32));
        let mut drawn = self.eval.drawn.take().and_then(|drawn| {
            let is_drawn = |index| index < locked.len() && locked.action(index, &run.program) == drawn;
            candidates.iter().position(|&index| is_drawn(index as usize))
        });
        while !candidates.is_empty() {
            let index =
                candidates.swap_remove(drawn.take().unwrap_or_else(|| self.draw(candidates.len()))) as usize;
            if let Some(tau) = index.checked_sub(locked.len()) {
                // See `delay_tau`.
                if self.local.delays_tau || may_delay_tau && self.eval.context.rng.bool() {
                    postponed = Some((0, silent[tau].0));
                    break;
                }
                drop(locked);
                return self.step_alone(process, silent[tau].0, forest);
            }
            let (role, via) = (locked.role(index), locked.via(index));
            let mut is_monitored = false;
            let class = Class { arity: (!run.program.traits.is_typed).then_some(role.arity()), via };
            let found = locked.find(index, class, |waiter| match waiter.party() {
                Party::Process | Party::Host => {
                    self.meet(&process, role, waiter, &mut forest).map(Found::Partner)
                }
                Party::Interceptor if shadowed => None,
                Party::Interceptor => waiter.claim(self.mode).map(Found::Interceptor),
                party @ (Party::Monitor | Party::Barrier) => {
                    is_monitored = true;
                    let passes =
                        party == Party::Monitor || process.proxy().is_some_and(|proxy| proxy.passes_barriers);
                    (!passes).then_some(Found::Barrier)
                }
            });
            if let Some(Found::Partner(partner)) = found {
                let channel = run.traced.then(|| locked.channel(index).clone());
                // A step that is not taken must leave the choice open, for the residual.
                if !matches!(partner, Partner::OverLimit) {
                    locked.select(index, &mut process);
                }
                drop(forest);
                drop(locked);
                return self.exchange(process, role, partner, channel);
            } else if let Some(Found::Interceptor(interceptor)) = found {
                if let Some((mut forest, node)) = forest.zip(tentative) {
                    forest.commit(node, &mut self.local.effects);
                }
                let (channel, action) = (locked.channel(index).clone(), locked.action(index, &run.program));
                let is_choosing = locked.len() > 1;
                drop(locked);
                let timer = self.soonest(silent).map(|(delay, action)| (self.deadline(delay), action));
                self.in_mode(Parallel).hand_over(
                    interceptor,
                    channel,
                    process,
                    SenderState { action, timer, is_choosing },
                );
                return None;
            } else if is_monitored {
                run.shared.remote.alert(locked.channel(index));
                watched = true;
            } else if may_await && locked.expects_copy(index) && !role.serves() && via.is_none() {
                let expectations = &mut forest.get_or_insert_with(|| run.forest.lock()).expectations;
                let channel = locked.channel(index).clone();
                if expectations.has_partner(&channel, role) {
                    let siblings = mem::take(&mut self.local.siblings);
                    locked.keep_only(index);
                    let waiting = locked.post(process, |it| expectations.wait(it, &channel, role, siblings));
                    drop(forest);
                    return self.end_if_cancelled(waiting);
                }
            }
        }

        let timeout = self.soonest(silent);
        let waiting = match postponed.or(timeout) {
            // A poll that nobody here could answer fails at once. Otherwise the others get a moment to arrive.
            Some((0, action))
                if !run.seeded && !watched && self.is_out_of_work() && self.local.effects.is_empty() =>
            {
                drop(locked);
                return self.step_alone(process, action, forest);
            }
            Some((milliseconds, action)) => {
                let deadline = self.deadline(milliseconds);
                self.eval.pool.equip(&mut process);
                let worker = self.local.index as u8;
                locked.post(process, |process| run.timers.wait(process, deadline, action, worker))
            }
            None => {
                let mut process = locked.park(process).err()?;
                self.eval.pool.equip(&mut process);
                locked.post(process, Process::wait)
            }
        };
        drop(forest);
        self.end_if_cancelled(waiting)
    }

    #[inline]
    fn end_if_cancelled(&mut self, waiting: Result<(), Process>) -> Option<Process> {
        if let Err(cancelled) = waiting {
            self.end(cancelled);
        }
        None
    }

    /// The `after` that is due first, and its delay.
    #[inline]
    fn soonest(&mut self, silent: &[(ActionId, Option<u64>)]) -> Option<(u64, ActionId)> {
        let least = silent.iter().filter_map(|&(_, delay)| delay).min()?;
        let mut soonest = silent.iter().filter(|(_, delay)| *delay == Some(least));
        soonest.nth(self.draw(soonest.clone().count())).map(|&(action, _)| (least, action))
    }

    #[inline]
    fn deadline(&self, milliseconds: u64) -> u64 {
        self.local.deadline.unwrap_or_else(|| self.run.control().deadline(milliseconds))
    }

    #[inline]
    fn draw(&mut self, choices: usize) -> usize {
        if choices == 1 { 0 } else { self.eval.context.rng.u32(..choices as u32) as usize }
    }

    /// Makes `waiter` the partner of `process`, and commits both, if they may meet and nobody else is quicker.
    #[inline]
    fn meet(
        &mut self,
        process: &Process,
        role: Role,
        waiter: Waiter<'_>,
        forest: &mut Option<MutexGuard<'r, Forest>>,
    ) -> Option<Partner> {
        let run: &'r _ = self.run;
        let program = &*run.program;
        let (theirs, member) = (waiter.role(), waiter.member());
        let tentative = [process.member(), member]
            .map(|member| member.filter(|member| member.tentative).map(|member| member.node));
        if tentative[1].is_some() || theirs.serves() && member.is_some() {
            forest.get_or_insert_with(|| run.forest.lock());
        }
        if let Some(forest) = forest {
            let cancelled = member.is_some_and(|member| forest[member.node].cancelled);
            if cancelled || tentative != [None; 2] && !forest.may_meet(tentative[0], tentative[1]) {
                return None;
            }
        }
        if theirs.arity() != role.arity() {
            return Some(Partner::Mismatch { position: waiter.position(program), arity: theirs.arity() });
        }
        if !self.may_step() {
            return Some(Partner::OverLimit);
        }
        let mut partner = if theirs.serves() {
            let registers = waiter.server_registers().expect("it serves");
            let copy = self.copy_of(waiter.position(program), registers, waiter.is_daemon());
            waiter.requeue();
            copy
        } else {
            Partner::Waiter(waiter.claim(self.mode)?)
        };
        if let Some(forest) = forest {
            tentative.into_iter().flatten().for_each(|node| forest.commit(node, &mut self.local.effects));
            if let (Partner::Copy { copy, .. }, Some(Member { node, .. })) = (&mut partner, member) {
                forest.adopt(node, copy);
            }
        }
        Some(partner)
    }

    /// Takes the step of an `after` whose time has come.
    pub(super) fn time_out(&mut self, process: Process, action: ActionId) -> Option<Process> {
        let run: &'r _ = self.run;
        let forest = process.tentative_node().map(|_| run.forest.lock());
        self.step_alone(process, action, forest)
    }

    /// Takes a silent step. The forest is locked if the process may be tentative.
    fn step_alone(
        &mut self,
        mut process: Process,
        action: ActionId,
        forest: Option<MutexGuard<'r, Forest>>,
    ) -> Option<Process> {
        let program = &*self.run.program;
        if process.is_cancelled() {
            drop(forest);
            self.end(process);
            return None;
        }
        if !self.may_step() {
            self.halt_at_step_limit();
            return None;
        }
        if let Some((mut forest, member)) = forest.zip(process.member()) {
            forest.commit(member.node, &mut self.local.effects);
        }
        process.choose(action, program, self.mode);
        self.eval.steps += 1;
        if self.run.traced {
            self.trace(Step::Silent(process.view(program)));
        }
        process.advance(program);
        Some(process)
    }

    /// Takes back whatever `process` left behind when it waited.
    #[inline(always)]
    pub(super) fn finish_wait(&mut self, process: &mut Process) {
        if process.flags().any(Flags::SUSPENDED) {
            self.finish_suspension(process);
        }
    }

    fn finish_suspension(&mut self, process: &mut Process) {
        process.withdraw_offers(&mut self.eval.contention, self.mode);
        process.clear_suspended();
        let extra = process.extra_mut();
        if let Some(timer) = extra.timer.take() {
            self.run.timers.remove(timer);
        }
        if let Some(awaits) = extra.awaits.take() {
            self.stop_awaiting(*awaits);
        }
        if let Some(wait) = extra.host.take() {
            self.finish_host_wait(*wait, &mut extra.abort);
        }
    }
}
