//! Actions in general: choice, timeouts, replicated input, and anything in a scope.
//!
//! As in Go's `select`: lock the channels in order of address, poll the arms in random order, and if none is
//! ready leave an offer on each. A partner then claims the process with one compare-and-swap.

use pivm_bytecode::{Instr, Label, Reg};
use smallvec::SmallVec;

use super::Worker;
use crate::abort::Abort;
use crate::ops;
use crate::program::Program;
use crate::raw::{Flags, Kind, Locked, Process, Role, Side, Value, Waiter};
use crate::scope::{Forest, Member};
use crate::sync::{Mode, MutexGuard, Parallel};

/// An enabled arm. `arm` is as for `Process::select`.
#[derive(Clone, Copy)]
struct Wish {
    arm: usize,
    kind: WishKind,
}

#[derive(Clone, Copy)]
enum WishKind {
    /// `lock` is the channel's place among the locks.
    Meet {
        channel: Reg,
        lock: usize,
        role: Role,
    },
    Tau,
    After {
        milliseconds: u64,
    },
}

type Wishes = SmallVec<[Wish; 8]>;
type Message = SmallVec<[Value; 4]>;

enum Partner {
    Waiter(Process),
    /// A new copy of the replicated input at `server`, which wants the message after its `captures`.
    Copy {
        copy: Process,
        server: Label,
        captures: usize,
    },
    /// A waiter at `position` has another idea of how many values a message holds.
    Mismatch {
        position: Label,
        arity: u32,
    },
    /// The step would be one more than the run may take.
    Forbidden,
}

/// What a process could do at the action that it is at. None of it changes until it moves.
#[inline]
fn wishes(process: &Process, program: &Program, wishes: &mut Wishes) -> Result<(), Abort> {
    let register = |reg: Reg| &process.registers()[reg.index()];
    let mut wish = |arm, action: &Instr| {
        let kind = match (Role::of(action, program), action) {
            (Some((channel, role)), _) => {
                ops::expect(register(channel), Kind::Channel)?;
                WishKind::Meet { channel, lock: 0, role }
            }
            (None, &Instr::After { delay }) => {
                WishKind::After { milliseconds: ops::integer(register(delay))?.max(0) as u64 }
            }
            (None, _) => WishKind::Tau,
        };
        wishes.push(Wish { arm, kind });
        Ok(())
    };
    let Instr::Choose { arms } = process.instr(program) else { return wish(0, process.instr(program)) };
    for (index, arm) in arms.iter().enumerate() {
        if arm.guard.map_or(Ok(true), |guard| ops::truth(register(guard)))? {
            wish(index, &program.module.code[arm.action.index()])?;
        }
    }
    Ok(())
}

impl<'r> Worker<'r> {
    /// Takes a step of the action that `process` is at, or leaves it waiting. Returns it if it can go on.
    pub(super) fn act<M: Mode>(&mut self, mut process: Process) -> Option<Process> {
        let mut enabled = Wishes::new();
        if let Err(abort) = wishes(&process, &self.run.program, &mut enabled) {
            return self.abort::<M>(process, abort);
        }
        self.eval.fuel -= enabled.len() as i64;
        if enabled.is_empty() {
            self.end::<M>(process);
            return None;
        }
        if matches!(enabled[0].kind, WishKind::Meet { role: Role { serves: true, .. }, .. }) {
            self.excuse(&mut process);
        }
        if self.is_tentative(&mut process) {
            self.arrive(process, &enabled.iter().map(|wish| wish.arm).collect::<SmallVec<[_; 8]>>());
            return None;
        }
        self.stand_down(&mut process);
        self.choose::<M>(process, &mut enabled)
    }

    /// As `act`, for a process whose formation is complete.
    pub(crate) fn offer<M: Mode>(&mut self, process: Process) -> Option<Process> {
        let mut enabled = Wishes::new();
        assert!(wishes(&process, &self.run.program, &mut enabled).is_ok(), "it was checked on arrival");
        self.choose::<M>(process, &mut enabled)
    }

    /// As `act`, for a proxy.
    pub(crate) fn offer_for_host(&mut self, proxy: Process, channel: &Value, role: Role) -> Option<Process> {
        let mut locks = SmallVec::new();
        locks.push(Locked::<Parallel>::new(channel, &mut self.eval.traffic));
        self.poll(
            proxy,
            &[Wish { arm: usize::MAX, kind: WishKind::Meet { channel: Reg(0), lock: 0, role } }],
            locks,
        )
    }

    fn choose<M: Mode>(&mut self, process: Process, wishes: &mut [Wish]) -> Option<Process> {
        let registers = process.registers();
        wishes.sort_unstable_by_key(|wish| match wish.kind {
            WishKind::Meet { channel, .. } => registers[channel.index()].address(),
            _ => 0,
        });
        let mut locks = SmallVec::<[Locked<M>; 4]>::new();
        for wish in wishes.iter_mut() {
            if let WishKind::Meet { channel, lock, .. } = &mut wish.kind {
                let channel = &registers[channel.index()];
                if locks.last().is_none_or(|last| last.value().address() != channel.address()) {
                    locks.push(Locked::new(channel, &mut self.eval.traffic));
                }
                *lock = locks.len() - 1;
            }
        }
        // Addresses differ from run to run, and a seed must not.
        if self.run.seeded {
            wishes.sort_unstable_by_key(|wish| wish.arm);
        }
        self.eval.context.rng.shuffle(wishes);
        self.poll(process, wishes, locks)
    }

    fn poll<M: Mode>(
        &mut self,
        mut process: Process,
        wishes: &[Wish],
        mut locks: SmallVec<[Locked<M>; 4]>,
    ) -> Option<Process> {
        let run: &'r _ = self.run;
        let program = &*run.program;
        // A tentative process keeps the forest still until it waits, so that a commit can always rouse it.
        let tentative = process.member().filter(|member| member.tentative).map(|member| member.node);
        let mut forest = tentative.map(|_| run.forest.lock());
        if tentative.is_some() && process.is_cancelled() {
            drop((forest, locks));
            self.end::<M>(process);
            return None;
        }
        let shadowed = forest.as_ref().zip(tentative).is_some_and(|(forest, node)| forest.is_shadowed(node));

        let mut timeout: Option<(u64, usize)> = None;
        for wish in wishes {
            match wish.kind {
                WishKind::Meet { lock, role, .. } => {
                    let meet = |waiter: Waiter<'_>| self.meet::<M>(&process, role, waiter, &mut forest);
                    if let Some(partner) = locks[lock].find(role.side.opposite(), meet) {
                        let channel = run.traced.then(|| locks[lock].value().clone());
                        drop((forest, locks));
                        if !process.is_proxy() {
                            process.select(program, wish.arm);
                        }
                        return self.exchange::<M>(process, role, partner, channel);
                    }
                }
                _ if shadowed => {}
                WishKind::Tau => {
                    drop(locks);
                    return self.step_alone::<M>(process, wish.arm, forest);
                }
                WishKind::After { milliseconds }
                    if timeout.is_some_and(|(least, _)| least <= milliseconds) => {}
                WishKind::After { milliseconds } => timeout = Some((milliseconds, wish.arm)),
            }
        }

        // A poll that nobody here could answer fails at once. Otherwise the others get a moment to arrive.
        if let Some((0, arm)) =
            timeout.filter(|_| !run.seeded && self.is_out_of_work() && self.desk.fallout.is_empty())
        {
            drop(locks);
            return self.step_alone::<M>(process, arm, forest);
        }
        let simple = !process.flags().any(Flags::SCOPED) && !process.is_proxy();
        if let [Wish { kind: WishKind::Meet { role, .. }, .. }] = wishes
            && simple
            && !matches!(process.instr(program), Instr::Choose { .. })
        {
            locks[0].park(role.side, process, program);
            return None;
        }
        process.extra_mut().offers.prepare(wishes.len());
        for wish in wishes {
            if let WishKind::Meet { lock, role, .. } = wish.kind {
                locks[lock].offer(role, &mut process, program, wish.arm);
            }
        }
        let waiting = match timeout {
            Some((milliseconds, arm)) => {
                let deadline = run.control().now().saturating_add(milliseconds.saturating_mul(1_000_000));
                run.timers.wait(process, deadline, arm)
            }
            None => process.wait(),
        };
        drop((forest, locks));
        if let Err(cancelled) = waiting {
            self.end::<M>(cancelled);
        }
        None
    }

    /// Makes `waiter` the partner of `process`, and commits both, if they may meet and nobody else is quicker.
    #[inline]
    fn meet<M: Mode>(
        &mut self,
        process: &Process,
        role: Role,
        waiter: Waiter<'_>,
        forest: &mut Option<MutexGuard<'r, Forest>>,
    ) -> Option<Partner> {
        let run: &'r _ = self.run;
        let program = &*run.program;
        let (theirs, member) = (waiter.role(program), waiter.member());
        let tentative = [process.member(), member]
            .map(|member| member.filter(|member| member.tentative).map(|member| member.node));
        if tentative[1].is_some() || theirs.serves && member.is_some() {
            forest.get_or_insert_with(|| run.forest.lock());
        }
        if let Some(forest) = forest {
            let cancelled = member.is_some_and(|member| forest[member.node].cancelled);
            if cancelled || !forest.may_meet(tentative[0], tentative[1]) {
                return None;
            }
        }
        if theirs.arity != role.arity {
            return Some(Partner::Mismatch { position: waiter.position(program), arity: theirs.arity });
        }
        if !self.may_step() {
            return Some(Partner::Forbidden);
        }
        let mut partner = if theirs.serves {
            let copy = self.copy_of::<M>(waiter.position(program), waiter.registers(), waiter.is_daemon());
            waiter.requeue();
            copy
        } else {
            Partner::Waiter(waiter.claim()?)
        };
        if let Some(forest) = forest {
            tentative.into_iter().flatten().for_each(|node| forest.commit(node, &mut self.desk.fallout));
            if let (Partner::Copy { copy, .. }, Some(Member { node, .. })) = (&mut partner, member) {
                forest.adopt(node, copy);
            }
        }
        Some(partner)
    }

    /// A copy of the replicated input at `server`, whose frame is `registers`.
    fn copy_of<M: Mode>(&mut self, server: Label, registers: &[Value], daemon: bool) -> Partner {
        let Instr::Serve { unit, captures, .. } = &self.run.program.module.code[server.index()] else {
            unreachable!("only `Serve` serves")
        };
        let mut copy =
            self.start(*unit, captures.iter().map(|reg| registers[reg.index()].share::<M>()), Some(server));
        copy.set(Flags::DAEMON, daemon);
        Partner::Copy { copy, server, captures: captures.len() }
    }

    /// Passes the message between `process` and its partner. No lock is held.
    fn exchange<M: Mode>(
        &mut self,
        mut process: Process,
        role: Role,
        partner: Partner,
        channel: Option<Value>,
    ) -> Option<Process> {
        let program = &*self.run.program;
        let mut message = Message::new();
        let trace = |worker: &mut Self, sender: Option<Label>, receiver: Option<Label>, message: &[Value]| {
            worker.eval.steps += 1;
            if let Some(channel) = &channel {
                worker.trace_message(sender, receiver, channel, message);
            }
        };
        let place = |process: &Process| (!process.is_proxy()).then(|| process.position(program));
        let mine = place(&process);
        match partner {
            Partner::Forbidden => {
                self.exhaust();
                return None;
            }
            Partner::Mismatch { position, arity } => {
                let abort = crate::report::arity_mismatch(program, role, position, arity);
                return self.abort::<M>(process, abort);
            }
            Partner::Copy { mut copy, server, captures } => {
                take_message::<M>(&mut process, program, &mut message);
                trace(self, mine, Some(server), &message);
                fill(&mut copy.registers_mut()[captures..], message);
                self.eval.ready.push(copy);
            }
            Partner::Waiter(mut partner) => {
                let theirs = place(&partner);
                if role.side == Side::Send {
                    take_message::<M>(&mut process, program, &mut message);
                    trace(self, mine, theirs, &message);
                    put_message::<M>(&mut partner, program, message);
                } else {
                    take_message::<M>(&mut partner, program, &mut message);
                    trace(self, theirs, mine, &message);
                    self.receive::<M>(&mut process, role, message);
                }
                if partner.is_proxy() { self.end::<M>(partner) } else { self.eval.ready.push(partner) }
            }
        }
        self.is_tentative(&mut process);
        if self.run.seeded && !process.is_proxy() {
            self.eval.ready.push(process);
            return None;
        }
        Some(process)
    }

    /// Gives `message` to `process`, or to a new copy if that is a replicated input.
    fn receive<M: Mode>(&mut self, process: &mut Process, role: Role, message: Message) {
        let program = &*self.run.program;
        if !role.serves {
            return put_message::<M>(process, program, message);
        }
        let daemon = process.flags().any(Flags::DAEMON);
        if let Partner::Copy { mut copy, captures, .. } =
            self.copy_of::<M>(process.position(program), process.registers(), daemon)
        {
            fill(&mut copy.registers_mut()[captures..], message);
            self.inherit(process, &mut copy);
            self.eval.ready.push(copy);
        }
    }

    /// Takes the step of an `after` whose time has come.
    pub(super) fn time_out<M: Mode>(&mut self, process: Process, arm: usize) -> Option<Process> {
        let run: &'r _ = self.run;
        let forest = process.member().filter(|member| member.tentative).map(|_| run.forest.lock());
        self.step_alone::<M>(process, arm, forest)
    }

    /// Takes a silent step. The forest is locked if the process may be tentative.
    fn step_alone<M: Mode>(
        &mut self,
        mut process: Process,
        arm: usize,
        forest: Option<MutexGuard<'r, Forest>>,
    ) -> Option<Process> {
        let program = &*self.run.program;
        if process.is_cancelled() {
            drop(forest);
            self.end::<M>(process);
            return None;
        }
        if !self.may_step() {
            self.exhaust();
            return None;
        }
        if let Some((mut forest, member)) = forest.zip(process.member()) {
            forest.commit(member.node, &mut self.desk.fallout);
        }
        process.select(program, arm);
        self.eval.steps += 1;
        if self.run.traced {
            self.trace_silent(&process);
        }
        process.advance(program);
        Some(process)
    }

    /// Takes back whatever `process` left behind when it waited.
    pub(crate) fn withdraw<M: Mode>(&mut self, process: &mut Process) {
        if !process.flags().any(Flags::SUSPENDED) {
            return;
        }
        process.set(Flags::SUSPENDED, false);
        let extra = process.extra_mut();
        extra.offers.withdraw::<M>(&mut self.eval.traffic);
        if let Some(alarm) = extra.alarm.take() {
            self.run.timers.remove(alarm);
        }
        if let Some(pending) = extra.pending.take() {
            self.conclude(*pending, &mut extra.abort);
        }
    }
}

fn fill(registers: &mut [Value], message: Message) {
    registers.iter_mut().zip(message).for_each(|(register, value)| *register = value);
}

fn proxy_message(process: &mut Process) -> &mut [Value] {
    process.extra_mut().pending.as_mut().expect("a proxy has an errand").meet()
}

/// Takes the message of a process that is at a `Send`, and moves it past that.
#[inline]
fn take_message<M: Mode>(process: &mut Process, program: &Program, message: &mut Message) {
    if process.is_proxy() {
        return message.extend(proxy_message(process).iter_mut().map(Value::take));
    }
    let Instr::Send { message: args, .. } = process.instr(program) else { unreachable!("only `Send` sends") };
    args.iter().for_each(|&arg| message.push(process.take::<M>(arg, program)));
    process.advance(program);
}

/// Gives a message to a process that is at a `Receive`, and moves it past that.
#[inline]
fn put_message<M: Mode>(process: &mut Process, program: &Program, message: Message) {
    if process.is_proxy() {
        return fill(proxy_message(process), message);
    }
    let Instr::Receive { into, .. } = process.instr(program) else { unreachable!("only `Receive` receives") };
    into.iter().zip(message).for_each(|(dst, value)| process.registers_mut()[dst.index()].set::<M>(value));
    process.advance(program);
}
