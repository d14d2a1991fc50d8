//! The evaluator: runs a process up to its next offers.
//!
//! It also holds the fast path. When a process outside any scope sends, receives, spawns or ends, the
//! evaluator does that itself and goes on with the next ready process. Everything else is a [`Stop`].
//!
//! Each action, call and loop burns fuel. Code cannot go round without one, so a slice always ends.

use std::mem;
use std::ptr::NonNull;
use std::sync::Arc;

use pivm_bytecode::{Arg, Dst, Instr, Reg, Test, Unit, UnitKind};

use super::channel::{Link, Traffic};
use super::frame::Frame;
use super::pool::Pool;
use super::process::{RUNNING, WAITING};
use super::stack::Call;
use super::{Arena, Channel, Flags, Kept, Kind, Process, Side, Stack, Value};
use crate::abort::Abort;
use crate::context::Context;
use crate::ops::{self, Arithmetic};
use crate::sched::Ready;
use crate::sync::{Mode, Relaxed};

/// Why the evaluator returned.
pub enum Stop {
    /// No process is ready.
    Drained,
    /// The fuel ran out.
    Preempted(Process),
    /// It has spawned more than is being run, and should let others go first.
    Throttled(Process),
    /// The scheduler must carry out the instruction that this process is at.
    Instr(Process),
    /// This process is next, but the scheduler must see it first.
    Resume(Process),
    /// The process needs a frame of this many registers for the instruction that it is at.
    Cramped(Process, usize),
    Aborted(Process, Abort),
}

/// What one worker evaluates with.
pub struct Evaluator {
    pub context: Context,
    pub pool: Pool,
    pub ready: Ready,
    pub stack: Stack,
    pub traffic: Traffic,
    pub fuel: i64,
    /// `Flags::SCOPED` to treat every process as scoped, so that the scheduler sees each step.
    pub watch: Flags,
    pub steps: u64,
    pub spawned: u64,
}

/// What became of a send or receive on the fast path.
enum Meeting {
    Met,
    Waiting,
    /// The oldest waiter is a choice, or is in a scope, or has another arity.
    Intricate,
}

// SAFETY: between calls its stack is empty, and its processes and free blocks belong to it alone.
unsafe impl Send for Evaluator {}

impl Evaluator {
    pub fn new(context: Context, arena: Arc<Arena>, worker: u8) -> Self {
        Self {
            context,
            pool: Pool::new(arena),
            ready: Ready::default(),
            stack: Stack::default(),
            traffic: Traffic { worker, crossings: 0 },
            fuel: 0,
            watch: Flags::NONE,
            steps: 0,
            spawned: 0,
        }
    }

    /// Sets `process` aside, with the calls that it has in progress.
    pub fn suspend(&mut self, process: &mut Process) {
        if !self.stack.is_empty() {
            process.extra_mut().stack = Some(Box::new(mem::take(&mut self.stack)));
            process.set(Flags::SUSPENDED, true);
        } else if self.stack.bytes() > 1 << 20 {
            self.stack = Stack::default();
        }
    }

    /// Runs `process`, and then ready ones. If it was in the middle of a call, it must come from `suspend`.
    pub fn run<M: Mode>(&mut self, mut process: Process) -> Stop {
        assert!(self.stack.is_empty());
        if process.extra().is_some_and(|extra| extra.stack.is_some()) {
            self.stack = *process.extra_mut().stack.take().expect("just seen");
        }
        if let Some(result) = process.take_reply() {
            let program = &self.context.program;
            let Instr::Extern { dst, .. } = *process.instr(program) else { panic!("a reply without a call") };
            process.advance(program);
            // SAFETY: the innermost frame fits that instruction.
            unsafe { self.innermost(&process).set::<M>(dst, result) };
        }
        let mut fuel = self.fuel;
        // SAFETY: the stack now holds exactly this process's calls, so the innermost frame fits its `pc`.
        let stop = unsafe { self.interpret::<M>(process, &mut fuel) };
        self.fuel = fuel;
        stop
    }

    #[inline(always)]
    fn innermost(&mut self, process: &Process) -> Frame {
        match self.stack.calls.last() {
            Some(call) => Frame(self.stack.slots.as_mut_ptr().wrapping_add(call.base as usize)),
            None => Frame(process.base()),
        }
    }

    /// # Safety
    /// The innermost frame fits the process's `pc`, and each call's site fits the frame below it.
    #[inline(always)]
    unsafe fn interpret<M: Mode>(&mut self, mut process: Process, fuel: &mut i64) -> Stop {
        // SAFETY: the context keeps its program for as long as it lives.
        let program = unsafe { &*Arc::as_ptr(&self.context.program) };
        let code = program.module.code.as_ptr();
        let units = program.module.units.as_ptr();
        let constants = program.constants.as_ptr();
        let mut pc = process.pc();
        let mut frame = self.innermost(&process);

        // SAFETY: the code is verified and `frame` fits the unit that `pc` is in; whatever changes one changes
        // both. Operands are read before any register is written. A closure's unit is checked against its
        // arguments by `ops::callee`. Process instructions stand only in process units, which run with an
        // empty stack, and `Return` and the tail calls only in function units, which do not.
        unsafe {
            macro_rules! stop {
                ($stop:expr) => {{
                    process.set_pc(pc);
                    return $stop;
                }};
            }
            macro_rules! attempt {
                ($result:expr) => {
                    match $result {
                        Ok(value) => value,
                        Err(abort) => stop!(Stop::Aborted(process, abort)),
                    }
                };
            }
            // For work that takes time in proportion to its data.
            macro_rules! metered {
                ($result:expr) => {{
                    let result = $result;
                    *fuel -= self.context.take_cost();
                    attempt!(result)
                }};
            }
            macro_rules! burn {
                () => {
                    *fuel -= 1;
                    if *fuel < 0 {
                        stop!(Stop::Preempted(process));
                    }
                };
            }
            macro_rules! leave_if {
                ($flags:expr) => {
                    if process.flags().or(self.watch).any($flags) {
                        stop!(Stop::Instr(process));
                    }
                };
            }
            macro_rules! switch {
                () => {{
                    let Some(next) = self.ready.pop() else { return Stop::Drained };
                    if next.flags().any(Flags::SCOPED.or(Flags::SUSPENDED)) {
                        return Stop::Resume(next);
                    }
                    process = next;
                    (pc, frame) = (process.pc(), Frame(process.base()));
                    continue;
                }};
            }
            macro_rules! jump {
                ($label:expr) => {{
                    pc = code.add($label.index());
                    continue;
                }};
            }
            macro_rules! take {
                ($arg:expr) => {
                    frame.take::<M>($arg, constants)
                };
            }
            macro_rules! fields {
                ($args:expr) => {{
                    *fuel -= 1 + $args.len() as i64 / 8;
                    $args.iter().map(|&arg| take!(arg))
                }};
            }
            macro_rules! arithmetic {
                ($op:ident, $dst:expr, $a:expr, $b:expr) => {{
                    let (a, b): (&Value, &Value) = (frame.get($a), $b);
                    match a.as_int().zip(b.as_int()).and_then(|(a, b)| Arithmetic::$op.on_ints(a, b)) {
                        Some(result) => frame.set::<M>($dst, Value::int(result)),
                        None => frame.set::<M>($dst, attempt!(Arithmetic::$op.otherwise(a, b))),
                    }
                }};
                ($op:ident, $dst:expr, $a:expr, constant $b:expr) => {{
                    let a = frame.get($a);
                    match a.as_int().and_then(|a| Arithmetic::$op.by_constant(a, $b)) {
                        Some(result) => frame.set::<M>($dst, Value::int(result)),
                        None => frame.set::<M>($dst, attempt!(Arithmetic::$op.otherwise(a, &Value::int($b)))),
                    }
                }};
            }
            macro_rules! holds {
                ($a:expr, $test:expr, $b:expr) => {{
                    let (a, test, b): (&Value, Test, &Value) = (frame.get($a), $test, frame.get($b));
                    match a.as_int().zip(b.as_int()) {
                        Some((a, b)) => test.admits(a.cmp(&b)),
                        None => metered!(self.context.compare(a, test, b)),
                    }
                }};
            }
            // Makes room above the stack's top, and returns it.
            macro_rules! room {
                ($slots:expr) => {{
                    if !self.stack.has_room($slots) {
                        attempt!(self.stack.grow($slots, self.context.control()));
                        frame = self.innermost(&process);
                        *fuel -= self.stack.top as i64 / 8;
                    }
                    Frame(self.stack.slots.as_mut_ptr().add(self.stack.top))
                }};
            }
            // Passes the arguments of a call, and a closure's captures, to the room above the stack's top.
            macro_rules! stage {
                ($unit:expr, $callee:expr, $args:expr) => {{
                    let staged = room!($unit.registers as usize);
                    match $callee {
                        Some(callee) => {
                            let callee = take!(callee);
                            frame.pass::<M>(callee.fields(), $args, constants, staged);
                            callee.release::<M>();
                        }
                        None => frame.pass::<M>(&[], $args, constants, staged),
                    }
                    staged
                }};
            }
            macro_rules! call {
                ($dst:expr, $unit:expr, $callee:expr, $args:expr) => {{
                    burn!();
                    let unit: &Unit = $unit;
                    frame = stage!(unit, $callee, $args);
                    let (calls, base) = (&mut self.stack.calls, self.stack.top as u32);
                    calls.as_mut_ptr().add(calls.len()).write(Call { site: pc, dst: $dst, base });
                    calls.set_len(calls.len() + 1);
                    self.stack.top += unit.registers as usize;
                    jump!(unit.start);
                }};
            }
            macro_rules! tail_call {
                ($unit:expr, $callee:expr, $args:expr) => {{
                    burn!();
                    let unit: &Unit = $unit;
                    let staged = stage!(unit, $callee, $args);
                    let base = self.stack.calls.last().unwrap_unchecked().base as usize;
                    frame.replace::<M>(self.stack.top - base, staged, unit.params as usize);
                    self.stack.top = base + unit.registers as usize;
                    jump!(unit.start);
                }};
            }
            macro_rules! become_ {
                ($unit:expr, $callee:expr, $args:expr) => {{
                    burn!();
                    let unit: &Unit = $unit;
                    let size = unit.registers as usize;
                    if size > process.capacity() {
                        if process.flags().any(Flags::SCOPED) {
                            stop!(Stop::Cramped(process, size));
                        }
                        let (new, old) = self.pool.enlarge(process, size);
                        self.pool.free::<M>(old);
                        *fuel -= size as i64 / 8;
                        process = new;
                        frame = Frame(process.base());
                    }
                    let staged = stage!(unit, $callee, $args);
                    frame.replace::<M>(process.capacity(), staged, unit.params as usize);
                    jump!(unit.start);
                }};
            }
            macro_rules! callee {
                ($callee:expr, $kind:ident, $args:expr) => {
                    attempt!(ops::callee(program, frame.peek($callee, constants), Kind::$kind, $args.len()))
                };
            }
            macro_rules! rendezvous {
                ($channel:expr, $meet:ident, $operands:expr) => {{
                    burn!();
                    leave_if!(Flags::SCOPED);
                    let Some(channel) = frame.get($channel).as_channel() else { stop!(Stop::Instr(process)) };
                    process.set_pc(pc);
                    match self.$meet::<M>(&process, channel, $operands, constants) {
                        Meeting::Met => self.steps += 1,
                        Meeting::Waiting => switch!(),
                        Meeting::Intricate => return Stop::Instr(process),
                    }
                }};
            }

            loop {
                match *pc {
                    Instr::Send { channel, ref message } => rendezvous!(channel, send, message),
                    Instr::Receive { channel, ref into } => rendezvous!(channel, receive, into),
                    Instr::Tau => {
                        burn!();
                        leave_if!(Flags::SCOPED);
                        self.steps += 1;
                    }
                    Instr::Spawn { unit, ref args } => {
                        burn!();
                        leave_if!(Flags::SCOPED.or(Flags::AWAITED));
                        let child = self.child::<M>(&*units.add(unit.index()), pc, &process, &[]);
                        *fuel -= child.capacity() as i64 / 8;
                        frame.pass::<M>(&[], args, constants, Frame(child.base()));
                        if self.ready.push_child(&mut process, child) {
                            pc = pc.add(1);
                            stop!(Stop::Throttled(process));
                        }
                    }
                    Instr::Become { unit, ref args } => become_!(&*units.add(unit.index()), None, args),
                    Instr::Run { callee, ref args } => {
                        become_!(callee!(callee, Process, args), Some(callee), args)
                    }
                    Instr::Daemon => {
                        leave_if!(Flags::AWAITED);
                        process.set(Flags::DAEMON, true);
                    }
                    Instr::End => {
                        leave_if!(Flags::SCOPED.or(Flags::AWAITED));
                        self.pool.free::<M>(process);
                        switch!();
                    }
                    Instr::Serve { .. }
                    | Instr::After { .. }
                    | Instr::Choose { .. }
                    | Instr::Sum { .. }
                    | Instr::Replicate { .. }
                    | Instr::Then { .. }
                    | Instr::Try { .. }
                    | Instr::Raise { .. } => {
                        burn!();
                        stop!(Stop::Instr(process));
                    }
                    Instr::New { dst, name } => {
                        frame.set::<M>(dst, Value::channel(name, self.traffic.worker))
                    }

                    Instr::Move { dst, src } => frame.set::<M>(dst, take!(src)),
                    Instr::Drop { registers } => {
                        Frame(frame.0.add(registers.first as usize)).clear::<M>(registers.count as usize);
                    }
                    Instr::Global { dst, global } => {
                        frame.set::<M>(dst, attempt!(program.global(global)).share::<M>());
                    }
                    Instr::Define { global, src } => attempt!(program.define(global, take!(src))),

                    Instr::Add { dst, a, b } => arithmetic!(Add, dst, a, frame.get(b)),
                    Instr::Sub { dst, a, b } => arithmetic!(Sub, dst, a, frame.get(b)),
                    Instr::Mul { dst, a, b } => arithmetic!(Mul, dst, a, frame.get(b)),
                    Instr::Div { dst, a, b } => arithmetic!(Div, dst, a, frame.get(b)),
                    Instr::Rem { dst, a, b } => arithmetic!(Rem, dst, a, frame.get(b)),
                    Instr::AddInt { dst, a, b } => arithmetic!(Add, dst, a, constant b),
                    Instr::SubInt { dst, a, b } => arithmetic!(Sub, dst, a, constant b),
                    Instr::MulInt { dst, a, b } => arithmetic!(Mul, dst, a, constant b),
                    Instr::DivInt { dst, a, b } => arithmetic!(Div, dst, a, constant b),
                    Instr::RemInt { dst, a, b } => arithmetic!(Rem, dst, a, constant b),
                    Instr::Negate { dst, a } => frame.set::<M>(dst, attempt!(ops::negate(frame.get(a)))),
                    Instr::Not { dst, a } => {
                        frame.set::<M>(dst, Value::bool(!attempt!(ops::truth(frame.get(a)))))
                    }
                    Instr::Compare { dst, a, test, b } => {
                        frame.set::<M>(dst, Value::bool(holds!(a, test, b)))
                    }

                    Instr::Tuple { dst, ref items } => frame.set::<M>(dst, Value::tuple(fields!(items))),
                    Instr::Construct { dst, ctor, ref fields } => {
                        frame.set::<M>(dst, Value::data(ctor, fields!(fields)));
                    }
                    Instr::Closure { dst, unit, ref captures } => {
                        let kind: UnitKind = (*units.add(unit.index())).kind;
                        frame.set::<M>(dst, Value::closure(kind, unit, fields!(captures)));
                    }
                    Instr::Prepend { dst, ref items, rest } => {
                        *fuel -= items.len() as i64;
                        let list = match **items {
                            [item] => ops::prepend([take!(item)].into_iter(), take!(rest)),
                            _ => ops::prepend(Self::gather(frame, items, constants).into_iter(), take!(rest)),
                        };
                        frame.set::<M>(dst, attempt!(list));
                    }
                    Instr::Concat { dst, a, b } => {
                        frame.set::<M>(dst, metered!(self.context.concat::<M>(take!(a), take!(b))));
                    }
                    Instr::Format { dst, ref parts } => {
                        frame.set::<M>(
                            dst,
                            metered!(self.context.format(&Self::gather(frame, parts, constants))),
                        );
                    }
                    Instr::Unpack { src, ref into } => {
                        attempt!(ops::expect_fields(frame.peek(src, constants), into.len()));
                        take!(src)
                            .unpack::<M>(|index, field| frame.set::<M>(*into.get_unchecked(index), field));
                    }

                    Instr::Jump { to } => jump!(to),
                    Instr::Loop { to } => {
                        burn!();
                        jump!(to);
                    }
                    Instr::Unless { condition, to } => {
                        if !attempt!(ops::truth(frame.get(condition))) {
                            jump!(to);
                        }
                    }
                    Instr::UnlessCompare { a, test, b, to } => {
                        if !holds!(a, test, b) {
                            jump!(to);
                        }
                    }
                    Instr::UnlessInt { a, test, b, to } => {
                        if !test.admits(attempt!(ops::integer(frame.get(a))).cmp(&b)) {
                            jump!(to);
                        }
                    }
                    Instr::UnlessCtor { src, ctor, to } => {
                        if attempt!(ops::expect(frame.get(src), Kind::Data)).id() != ctor.0 {
                            jump!(to);
                        }
                    }
                    Instr::UnlessEmpty { src, to } => {
                        if attempt!(ops::expect(frame.get(src), Kind::List)).is_counted() {
                            jump!(to);
                        }
                    }
                    Instr::IfEmpty { src, to } => {
                        if !attempt!(ops::expect(frame.get(src), Kind::List)).is_counted() {
                            jump!(to);
                        }
                    }
                    Instr::NoMatch => {
                        stop!(Stop::Aborted(process, Abort::fault("no pattern fits the value")))
                    }

                    Instr::Call { dst, unit, ref args } => call!(dst, &*units.add(unit.index()), None, args),
                    Instr::Apply { dst, callee, ref args } => {
                        call!(dst, callee!(callee, Function, args), Some(callee), args)
                    }
                    Instr::TailCall { unit, ref args } => tail_call!(&*units.add(unit.index()), None, args),
                    Instr::TailApply { callee, ref args } => {
                        tail_call!(callee!(callee, Function, args), Some(callee), args)
                    }
                    Instr::Return { src } => {
                        let result = take!(src);
                        let call = self.stack.calls.pop().unwrap_unchecked();
                        frame.clear::<M>(self.stack.top - call.base as usize);
                        self.stack.top = call.base as usize;
                        (pc, frame) = (call.site, self.innermost(&process));
                        frame.set::<M>(call.dst, result);
                    }
                    Instr::Builtin { dst, builtin, arg } => {
                        frame.set::<M>(dst, metered!(self.context.builtin(builtin, &take!(arg))));
                    }
                    Instr::Extern { dst, function, ref args } => {
                        burn!();
                        let mut args = Self::gather(frame, args, constants);
                        frame.set::<M>(dst, metered!(self.context.call(function, &mut args)));
                    }
                }
                pc = pc.add(1);
            }
        }
    }

    /// # Safety
    /// As for the methods of `Frame`.
    #[inline(never)]
    unsafe fn gather(frame: Frame, args: &[Arg], constants: *const Kept) -> smallvec::SmallVec<[Value; 4]> {
        // SAFETY: the caller's promise.
        args.iter().map(|&arg| unsafe { frame.take::<crate::sync::Parallel>(arg, constants) }).collect()
    }

    /// A process at the start of `unit`, holding the values of `captures` in `parent`.
    ///
    /// # Safety
    /// `unit` is a process unit with room for the captures, which are registers of `parent`.
    #[inline(always)]
    unsafe fn child<M: Mode>(
        &mut self,
        unit: &Unit,
        origin: *const Instr,
        parent: &Process,
        captures: &[Reg],
    ) -> Process {
        self.spawned += 1;
        // SAFETY: the caller's promise. A new frame holds plain values.
        unsafe {
            let start = self.context.program.module.code.as_ptr().add(unit.start.index());
            let child =
                self.pool.allocate(unit.registers as usize, start, origin, parent.flags().and(Flags::DAEMON));
            for (index, &capture) in captures.iter().enumerate() {
                child.base().add(index).write(Frame(parent.base()).get(capture).share::<M>());
            }
            child
        }
    }

    /// # Safety
    /// `sender` is at the `Send` that these operands come from. If the result is `Waiting`, it is no longer ours.
    #[inline(always)]
    unsafe fn send<M: Mode>(
        &mut self,
        sender: &Process,
        channel: &Channel,
        message: &[Arg],
        constants: *const Kept,
    ) -> Meeting {
        channel.lock::<M>(&mut self.traffic);
        // SAFETY: we hold the lock. A link with an action is a whole process waiting at that action: taking it
        // from the queue makes it ours, and a server's frame does not change while it is in the queue.
        unsafe {
            let Some(link) = channel.oldest(Side::Receive) else {
                return wait::<M>(sender, channel, Side::Send);
            };
            match *link.as_ref().pc {
                Instr::Receive { ref into, .. } if into.len() == message.len() => {
                    let receiver = wake::<M>(channel, Side::Receive, link);
                    Frame(sender.base()).deliver::<M>(message, constants, Frame(receiver.base()), into);
                    self.ready.push(receiver);
                    return Meeting::Met;
                }
                Instr::Serve { unit, ref captures, .. } => {
                    let unit = &*self.context.program.module.units.as_ptr().add(unit.index());
                    if unit.params as usize == captures.len() + message.len() {
                        let copy = self.child::<M>(unit, link.as_ref().pc, &Process(link.cast()), captures);
                        channel.requeue(Side::Receive, link);
                        Channel::unlock::<M>(channel);
                        Frame(sender.base()).pass::<M>(
                            &[],
                            message,
                            constants,
                            Frame(copy.base().add(captures.len())),
                        );
                        self.ready.push(copy);
                        return Meeting::Met;
                    }
                }
                _ => {}
            }
            Channel::unlock::<M>(channel);
            Meeting::Intricate
        }
    }

    /// # Safety
    /// As for `send`.
    #[inline(always)]
    unsafe fn receive<M: Mode>(
        &mut self,
        receiver: &Process,
        channel: &Channel,
        into: &[Dst],
        constants: *const Kept,
    ) -> Meeting {
        channel.lock::<M>(&mut self.traffic);
        // SAFETY: as in `send`.
        unsafe {
            let Some(link) = channel.oldest(Side::Send) else {
                return wait::<M>(receiver, channel, Side::Receive);
            };
            match *link.as_ref().pc {
                Instr::Send { ref message, .. } if message.len() == into.len() => {
                    let sender = wake::<M>(channel, Side::Send, link);
                    Frame(sender.base()).deliver::<M>(message, constants, Frame(receiver.base()), into);
                    self.ready.push(sender);
                    Meeting::Met
                }
                _ => {
                    Channel::unlock::<M>(channel);
                    Meeting::Intricate
                }
            }
        }
    }
}

/// Queues `process` and unlocks.
///
/// # Safety
/// The caller holds the lock, and gives up the process, which holds the channel in a register.
#[inline(always)]
unsafe fn wait<M: Mode>(process: &Process, channel: *const Channel, side: Side) -> Meeting {
    process.state().store(WAITING, Relaxed);
    // SAFETY: the caller's promise.
    unsafe {
        (*channel).push(side, process.0.cast());
        Channel::unlock::<M>(channel);
    }
    Meeting::Waiting
}

/// Takes a waiting process from its queue, unlocks, and moves the process past its action.
///
/// # Safety
/// The caller holds the lock, and `link` is a process in this queue at a `Send` or `Receive`.
#[inline(always)]
unsafe fn wake<M: Mode>(channel: *const Channel, side: Side, link: NonNull<Link>) -> Process {
    // SAFETY: the caller's promise. Neither action ends its unit.
    unsafe {
        (*channel).remove(side, link);
        Channel::unlock::<M>(channel);
        let mut process = Process(link.cast());
        process.state().store(RUNNING, Relaxed);
        process.set_pc(process.pc().add(1));
        process
    }
}
