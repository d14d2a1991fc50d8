//! Passing a message between two parties that have met, whatever each of them is.

use pivm_bytecode::{Instr, Label};
use smallvec::SmallVec;

use super::Worker;
use crate::control::Halt;
use crate::host::Stream;
use crate::process::{Flags, Process};
use crate::program::{ProcessView, Program, Role, Side, Step};
use crate::sync::{Mode, Relaxed};
use crate::value::{Abort, Value};

type Message = SmallVec<[Value; 4]>;

pub(super) enum Partner {
    Waiter(Process),
    /// A new copy of the replicated input at `server`, which wants the message after its `captures`.
    Copy {
        copy: Process,
        server: Label,
        captures: usize,
    },
    /// A waiter at `position` has another arity.
    Mismatch {
        position: Label,
        arity: u32,
    },
    /// The step would be one more than the run may take.
    OverLimit,
}

impl<M: Mode> Worker<'_, M> {
    /// A copy of the replicated input at `server`, whose frame is `registers`.
    pub(super) fn copy_of(&mut self, server: Label, registers: &[Value], daemon: bool) -> Partner {
        let Instr::Serve { unit, captures, .. } = &self.run.program.module.code[server.index()] else {
            unreachable!("only `Serve` serves")
        };
        let mode = self.mode;
        let mut copy =
            self.start(*unit, captures.iter().map(|reg| registers[reg.index()].share(mode)), Some(server));
        copy.set(Flags::DAEMON, daemon);
        Partner::Copy { copy, server, captures: captures.len() }
    }

    /// Passes the message between `process` and its partner. No lock is held.
    pub(super) fn exchange(
        &mut self,
        mut process: Process,
        role: Role,
        partner: Partner,
        channel: Option<Value>,
    ) -> Option<Process> {
        let program = &*self.run.program;
        let mut message = Message::new();
        let trace = |worker: &mut Self, sender, receiver: Option<ProcessView<'_>>, message: &[Value]| {
            worker.eval.steps += 1;
            if let Some(channel) = &channel {
                worker.trace(Step::Message { sender, receiver, channel, message });
            }
        };
        let position = |process: &Process| (!process.is_proxy()).then(|| process.position(program));
        let mine = position(&process);
        match partner {
            Partner::OverLimit => {
                self.halt_at_step_limit();
                return None;
            }
            Partner::Mismatch { position, arity } => {
                let abort = arity_mismatch(program, role, position, arity);
                return self.abort(process, abort);
            }
            Partner::Copy { mut copy, server, captures } => {
                take_message(&mut process, program, &mut message, self.mode);
                trace(self, mine, Some(ProcessView { position: server, registers: &[] }), &message);
                fill(&mut copy.registers_mut()[captures..], &mut message);
                self.eval.ready.push(copy);
            }
            Partner::Waiter(mut partner) => {
                let theirs = position(&partner);
                if role.side() == Side::Send {
                    take_message(&mut process, program, &mut message, self.mode);
                    trace(self, mine, theirs.map(|_| partner.view(program)), &message);
                    put_message(&mut partner, program, &mut message, self.mode);
                } else {
                    take_message(&mut partner, program, &mut message, self.mode);
                    trace(self, theirs, mine.map(|_| process.view(program)), &message);
                    self.give_message(&mut process, role, &mut message);
                }
                if partner.is_proxy() { self.end(partner) } else { self.eval.ready.push(partner) }
            }
        }
        self.refresh_membership(&mut process);
        if self.run.seeded && !process.is_proxy() {
            self.eval.ready.push(process);
            return None;
        }
        Some(process)
    }

    /// Takes the step of a sender whose message has been received in another run.
    pub(super) fn complete_remote_send(&mut self, sender: &mut Process, channel: &Value) {
        let (program, mut message) = (&*self.run.program, Message::new());
        let place = (!sender.is_proxy()).then(|| sender.position(program));
        take_message(sender, program, &mut message, self.mode);
        self.eval.steps += 1;
        if self.run.traced {
            self.trace(Step::Message { sender: place, receiver: None, channel, message: &message });
        }
    }

    /// Writes the line of the trace for a step that has just been counted.
    #[cold]
    pub(super) fn trace(&mut self, step: Step<'_>) {
        let Some(line) = self.run.shared.reporter.step(&self.run.program, step) else { return };
        let number = self.run.control().steps.load(Relaxed) + self.eval.steps;
        self.eval.context.printed = true;
        if let Err(error) = self.run.shared.output.line(Stream::Trace, &format!("{number:>4}  {line}")) {
            self.halt(Halt::Output(error));
        }
    }

    /// Gives `message` to `process`, or to a new copy if that is a replicated input.
    fn give_message(&mut self, process: &mut Process, role: Role, message: &mut Message) {
        let program = &*self.run.program;
        if !role.serves() {
            return put_message(process, program, message, self.mode);
        }
        let daemon = process.flags().any(Flags::DAEMON);
        if let Partner::Copy { mut copy, captures, .. } =
            self.copy_of(process.position(program), process.registers(), daemon)
        {
            fill(&mut copy.registers_mut()[captures..], message);
            self.inherit(process, &mut copy);
            self.eval.ready.push(copy);
        }
    }
}

fn fill(registers: &mut [Value], message: &mut Message) {
    registers.iter_mut().zip(message).for_each(|(register, value)| *register = value.take());
}

/// The fault of a process in `role` that finds a partner of another `arity` at `position`.
#[cold]
fn arity_mismatch(program: &Program, role: Role, position: Label, arity: u32) -> Abort {
    let (ours, theirs) = if role.side() == Side::Send { ("sends", "expects") } else { ("expects", "sends") };
    let (site, plural) = (program.sites().site(position), if role.arity() == 1 { "" } else { "s" });
    Abort::fault(format!(
        "type error: this {ours} {} value{plural}, but its partner ({site}) {theirs} {arity}",
        role.arity()
    ))
}

/// Takes the message of a process that is at a `Send`, and moves it past that.
#[inline]
fn take_message(process: &mut Process, program: &Program, message: &mut Message, mode: impl Mode) {
    if let Some(proxy) = process.proxy_mut() {
        proxy.has_met = true;
        return message.extend(proxy.message.iter_mut().map(Value::take));
    }
    let Instr::Send { message: args, .. } = process.instr(program) else { unreachable!("only `Send` sends") };
    args.iter().for_each(|&arg| message.push(process.take(arg, program, mode)));
    process.advance(program);
}

/// Gives a message to a process that is at a `Receive`, and moves it past that.
#[inline]
fn put_message(process: &mut Process, program: &Program, message: &mut Message, mode: impl Mode) {
    if let Some(proxy) = process.proxy_mut() {
        proxy.has_met = true;
        return fill(&mut proxy.message, message);
    }
    let Instr::Receive { into, .. } = process.instr(program) else { unreachable!("only `Receive` receives") };
    into.iter()
        .zip(message)
        .for_each(|(dst, value)| process.registers_mut()[dst.index()].set(value.take(), mode));
    process.advance(program);
}
