//! The evaluator without the scheduler: runs one process up to the next instruction that involves others.
//!
//! The stepper and the explorer keep processes as plain data and drive this, so what they show and check is
//! the code that a run executes. No process ever waits in a channel here.

use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use pivm_bytecode::{Instr, Label, Verified};

use crate::control::{Control, Halt};
use crate::eval::{self, Evaluator, Stop};
use crate::host::{Config, Context, Shared};
use crate::process::{Calls, Flags, Process, Timers};
use crate::program::Program;
use crate::report::{Limit, Uncaught};
use crate::sync::Parallel;
use crate::value::check::fault_event;
use crate::value::{Abort, Cause, Kind, Value, heap};

pub struct Probe {
    eval: Evaluator,
    /// Whether a run also stops at a `Become` or a `Loop` of the process, if that comes soon.
    pub stops_at_tail_calls: bool,
}

/// A position in a process unit, and that unit's registers. Any that it lacks hold `()`.
#[derive(Clone)]
pub struct Frame {
    pub position: Label,
    pub registers: Vec<Value>,
}

impl Frame {
    pub fn set(&mut self, register: usize, value: Value) {
        if register >= self.registers.len() {
            self.registers.resize(register + 1, Value::UNIT);
        }
        self.registers[register] = value;
    }
}

/// A process at a call of a built-in or host function that has yet to return.
#[derive(Clone)]
pub struct Paused {
    /// The process's own frame, at the outermost call in progress.
    frame: Frame,
    calls: Calls,
}

impl Paused {
    /// The call, and then each call that it is within.
    pub fn positions(&self) -> impl Iterator<Item = Label> {
        self.calls.positions()
    }

    /// The registers of every frame.
    pub fn values(&self) -> impl Iterator<Item = &Value> {
        self.frame.registers.iter().chain(self.calls.values())
    }

    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut Value> {
        self.frame.registers.iter_mut().chain(self.calls.values_mut())
    }

    /// The registers of each frame with the call that it is at, innermost first.
    pub fn frames_mut(&mut self) -> Vec<(Label, &mut [Value])> {
        let (positions, module) = (Vec::from_iter(self.positions()), self.calls.program().module.clone());
        let (mut frames, mut outer) = (Vec::new(), self.calls.values_mut());
        for &position in &positions[..positions.len() - 1] {
            let size = module.units[module.unit_at(position).index()].registers as usize;
            let (rest, registers) = outer.split_at_mut(outer.len() - size);
            frames.push((position, registers));
            outer = rest;
        }
        frames.push((self.frame.position, &mut self.frame.registers));
        frames
    }

    /// Leaves out the last registers of the process's own frame, if that is wide and they are empty.
    pub fn trim(&mut self) {
        let module = &self.calls.program().module;
        if module.units[module.unit_at(self.frame.position).index()].registers as usize > WIDE_FRAME {
            self.frame.registers.truncate(occupied(&self.frame.registers));
            self.frame.registers.shrink_to_fit();
        }
    }
}

/// Why a process did not get as far as such an instruction.
pub enum Interruption {
    /// A fault, or an event from a host function.
    Event(Value, Label, Box<Uncaught>),
    Exit(u8, Box<Paused>),
    /// A host function or the output has answered with a pause.
    Paused(Box<Paused>),
    Limit(Limit),
    /// The fuel ran out, or the run was stopped, with the process's own frame at this position.
    Unfinished(Label),
}

/// For a host function to end its process's run with [`Interruption::Exit`].
pub fn exit() -> Abort {
    Halt::Exit(0).into()
}

/// For a host function to end its process's run with [`Interruption::Unfinished`].
pub fn unfinished() -> Abort {
    Halt::Stopped.into()
}

/// For the output to end its process's run with [`Interruption::Paused`].
pub fn pause_output() -> io::Error {
    io::ErrorKind::WouldBlock.into()
}

/// For a host function to do so.
pub fn pause() -> Abort {
    Halt::Output(pause_output()).into()
}

/// The fuel between two looks at the limits: about half a millisecond.
const SLICE: i64 = 1 << 16;

/// The calls that are made one at a time, in the hope of a tail call.
const SINGLE_STEPS: i64 = 1 << 10;

/// A frame with more registers than this leaves out the last ones if they are empty.
pub const WIDE_FRAME: usize = 64;

impl Probe {
    /// Only the output, natives, seed and limits of `config` matter. Time stands still.
    pub fn new(module: Arc<Verified>, config: &Config) -> Self {
        let program = Arc::new(eval::load(module, None));
        let shared = Shared::new(&program, Control::new(config.limits, true), config);
        let mut eval = Evaluator::new(
            Context::new(program, shared, config.seed.unwrap_or(0)),
            Arc::default(),
            Arc::default(),
            Arc::new(Timers::new(1)),
            0,
            None,
        );
        (eval.single_step, eval.context.counts_all) = (true, false);
        Self { eval, stops_at_tail_calls: false }
    }

    pub fn context(&mut self) -> &mut Context {
        &mut self.eval.context
    }

    /// Runs `frame` up to an action, a spawn, an instruction that makes or leaves a scope, or its end.
    pub fn run(&mut self, frame: Frame, fuel: &mut i64) -> Result<Frame, Interruption> {
        let program = self.eval.context.program.clone();
        let mut process = self.eval.pool.start(&program, program.module.unit_at(frame.position), None);
        process.select(&program, frame.position);
        self.evaluate(process, frame.registers, fuel)
    }

    /// As `run`, once the call that `paused` is at has returned `result`.
    ///
    /// # Panics
    /// If `paused` is from another probe.
    pub fn resume(&mut self, paused: Paused, result: Value, fuel: &mut i64) -> Result<Frame, Interruption> {
        let Paused { mut frame, mut calls } = paused;
        let (program, mut positions) = (self.eval.context.program.clone(), calls.positions());
        assert!(Arc::ptr_eq(&program, calls.program()));
        let (module, position) = (&program.module, positions.next().expect("it has a position"));
        let is_in_function = { positions }.next().is_some();
        let (Instr::Extern { dst, .. } | Instr::Builtin { dst, .. }) = module.code[position.index()] else {
            unreachable!("a process pauses only at a call")
        };
        if !is_in_function {
            frame.set(dst.index(), result);
            return self.run(Frame { position: Label(position.0 + 1), ..frame }, fuel);
        }
        let values = calls.values_mut();
        let base = values.len() - module.units[module.unit_at(position).index()].registers as usize;
        values[base + dst.index()] = result;
        let mut process = calls.restore(&mut self.eval.pool);
        process.advance(&program);
        self.evaluate(process, frame.registers, fuel)
    }

    fn evaluate(
        &mut self,
        mut process: Process,
        registers: Vec<Value>,
        fuel: &mut i64,
    ) -> Result<Frame, Interruption> {
        let program = self.eval.context.program.clone();
        // This makes `Daemon` stop too.
        process.set(Flags::AWAITED, true);
        process.registers_mut().iter_mut().zip(registers).for_each(|(register, value)| *register = value);
        heap::take_balance();
        let (mut grown, mut slices) = (0, 0);
        let result = loop {
            // With no fuel it runs up to the first call, and with one unit up to the next.
            let slice = if self.stops_at_tail_calls && slices < SINGLE_STEPS { slices.min(1) } else { SLICE };
            slices += 1;
            self.eval.fuel = slice;
            let stop = self.eval.run(process, Parallel);
            *fuel -= slice - self.eval.fuel;
            let abort = match stop {
                Stop::Instr(stopped) => {
                    process = stopped;
                    break Ok(take_used(&mut process, &program));
                }
                Stop::Preempted(stopped)
                    if self.stops_at_tail_calls
                        && stopped.stack().is_none()
                        && is_tail_call(stopped.instr(&program)) =>
                {
                    process = stopped;
                    break Ok(take_used(&mut process, &program));
                }
                Stop::Preempted(stopped) => {
                    process = stopped;
                    None
                }
                Stop::Aborted(stopped, abort) => {
                    process = stopped;
                    Some(abort)
                }
                _ => unreachable!("a supervised process that is in no scope stops for nothing else"),
            };
            let control = self.eval.context.control();
            let event = match abort.map(|abort| *abort.0) {
                Some(Cause::Fault(message)) => fault_event(&message),
                Some(Cause::Raise(event)) => event,
                Some(Cause::Defer(_)) => fault_event("a host function that waits cannot be stepped"),
                Some(Cause::Halt(Halt::Exit(code))) => {
                    break Err(Interruption::Exit(code, self.pause(&mut process)));
                }
                Some(Cause::Halt(Halt::Output(_))) => {
                    break Err(Interruption::Paused(self.pause(&mut process)));
                }
                Some(Cause::Halt(Halt::Limit(limit))) => break Err(Interruption::Limit(limit)),
                Some(Cause::Halt(_)) => break Err(Interruption::Unfinished(outermost(&process, &program))),
                None => {
                    grown += heap::take_balance();
                    let memory =
                        control.limits.memory.filter(|&limit| grown > limit as isize).map(Limit::Memory);
                    match memory.or(control.overrun()) {
                        Some(limit) => break Err(Interruption::Limit(limit)),
                        None if *fuel < 0 || self.eval.context.is_interrupted() => {
                            break Err(Interruption::Unfinished(outermost(&process, &program)));
                        }
                        None => continue,
                    }
                }
            };
            let report = Box::new(process.uncaught(&program, &event));
            break Err(Interruption::Event(event, process.position(&program), report));
        };
        self.eval.pool.free(process, Parallel);
        result
    }

    /// Takes all that `process` holds.
    fn pause(&mut self, process: &mut Process) -> Box<Paused> {
        let program = &self.eval.context.program;
        let calls = Calls::take(process, program);
        let mut paused = Box::new(Paused { frame: take_frame(process, program), calls });
        paused.trim();
        paused
    }

    /// Lets one instruction that runs long use at most about `fuel` more.
    pub fn limit_fuel(&mut self, fuel: i64) {
        self.eval.context.fuel_left = fuel;
    }

    pub fn interrupt(&self) -> Option<Arc<AtomicBool>> {
        self.eval.context.interrupt.clone()
    }

    /// Has evaluation stop whenever `flag` is set.
    pub fn interrupt_by(&mut self, flag: Arc<AtomicBool>) {
        self.eval.context.interrupt = Some(flag);
    }
}

/// Where the process's own frame stands, whatever functions it is in.
fn outermost(process: &Process, program: &Program) -> Label {
    let call = process.stack().and_then(|stack| stack.sites(program).last());
    call.unwrap_or_else(|| process.position(program))
}

fn take_frame(process: &mut Process, program: &Program) -> Frame {
    let position = outermost(process, program);
    let count = program.module.units[program.module.unit_at(position).index()].registers as usize;
    Frame { position, registers: process.registers_mut()[..count].iter_mut().map(Value::take).collect() }
}

/// How many `registers` there are up to the last that holds more than `()`.
fn occupied(registers: &[Value]) -> usize {
    let last = registers.iter().rposition(|value| value.is_counted() || value.kind() != Kind::Tuple);
    last.map_or(0, |last| last + 1)
}

fn is_tail_call(instr: &Instr) -> bool {
    matches!(instr, Instr::Become { .. } | Instr::Loop { .. })
}

/// As `take_frame`, but of a wide one only as much as holds a value or is read by the next instruction.
fn take_used(process: &mut Process, program: &Program) -> Frame {
    let (position, instr) = (process.position(program), process.instr(program));
    let unit = &program.module.units[program.module.unit_at(position).index()];
    let registers = &mut process.registers_mut()[..unit.registers as usize];
    if registers.len() <= WIDE_FRAME || matches!(instr, Instr::Choose { .. }) {
        return take_frame(process, program);
    }
    let mut count = occupied(registers).max(unit.params as usize);
    instr.reads(|reg| count = count.max(reg.index() + 1));
    Frame { position, registers: registers[..count].iter_mut().map(Value::take).collect() }
}
