//! The evaluator without the scheduler: runs one process up to the next instruction that involves others.
//!
//! The stepper and the explorer keep processes as plain data and drive this, so what they show and check is
//! the code that a run executes. No process ever waits in a channel here.

use std::sync::Arc;

use pivm_bytecode::module::Ctor;
use pivm_bytecode::{Label, Verified};

use crate::abort::{Abort, Cause};
use crate::context::{Context, World};
use crate::control::{Control, Halt, Limit};
use crate::machine::Config;
use crate::program::Program;
use crate::raw::{Evaluator, Flags, Stop, Value, heap};
use crate::report::Uncaught;
use crate::sync::Parallel;

pub struct Probe {
    eval: Evaluator,
}

/// A position in a process unit, and that unit's registers.
#[derive(Clone)]
pub struct Frame {
    pub position: Label,
    pub registers: Vec<Value>,
}

/// Why a process did not get as far as such an instruction.
pub enum Cut {
    /// A fault, or an event from a host function.
    Event(Value, Label, Box<Uncaught>),
    Exit(u8),
    Limit(Limit),
    /// The fuel ran out, or the run was stopped.
    Unfinished,
}

/// For a host function to end its process's run with [`Cut::Exit`].
pub fn exit() -> Abort {
    Halt::Exit(0).into()
}

/// For a host function to end its process's run with [`Cut::Unfinished`].
pub fn unfinished() -> Abort {
    Halt::Stopped.into()
}

/// The fuel between two looks at the limits: about half a millisecond.
const SLICE: i64 = 1 << 16;

impl Probe {
    /// Only the output, natives, seed and limits of `config` matter. Time stands still.
    pub fn new(module: Arc<Verified>, config: &Config) -> Self {
        let program = Arc::new(Program::new(module));
        let world = World::new(&program, Control::new(config.limits, true), config);
        let mut eval =
            Evaluator::new(Context::new(program, world, config.seed.unwrap_or(0)), Arc::default(), 0);
        (eval.watch, eval.context.counts_all) = (true, false);
        Self { eval }
    }

    pub fn context(&mut self) -> &mut Context {
        &mut self.eval.context
    }

    /// Runs `frame` up to an action, a spawn, an instruction that makes or leaves a scope, or its end.
    pub fn run(&mut self, frame: Frame, fuel: &mut i64) -> Result<Frame, Cut> {
        let program = self.eval.context.program.clone();
        let mut process = self.eval.pool.start(&program, program.module.unit_at(frame.position), None);
        process.select(&program, frame.position);
        // This makes `Daemon` stop too.
        process.set(Flags::AWAITED, true);
        process
            .registers_mut()
            .iter_mut()
            .zip(frame.registers)
            .for_each(|(register, value)| *register = value);
        heap::harvest();
        let mut grown = 0;
        let result = loop {
            self.eval.fuel = SLICE;
            let stop = self.eval.run::<Parallel>(process);
            *fuel -= SLICE - self.eval.fuel;
            let abort = match stop {
                Stop::Instr(stopped) => {
                    process = stopped;
                    let position = process.position(&program);
                    let count =
                        program.module.units[program.module.unit_at(position).index()].registers as usize;
                    let registers = process.registers_mut()[..count].iter_mut().map(Value::take).collect();
                    break Ok(Frame { position, registers });
                }
                Stop::Preempted(stopped) => {
                    process = stopped;
                    None
                }
                Stop::Aborted(stopped, abort) => {
                    process = stopped;
                    Some(abort)
                }
                _ => unreachable!("a watched process that is in no scope stops for nothing else"),
            };
            self.eval.suspend(&mut process);
            let control = self.eval.context.control();
            let fault = |message: &str| Value::data(Ctor::FAULT, [Value::string(message)].into_iter());
            let event = match abort.map(|abort| *abort.0) {
                Some(Cause::Fault(message)) => fault(&message),
                Some(Cause::Raise(event)) => event,
                Some(Cause::Defer(_)) => fault("a host function that waits cannot be stepped"),
                Some(Cause::Halt(Halt::Exit(code))) => break Err(Cut::Exit(code)),
                Some(Cause::Halt(Halt::Limit(limit))) => break Err(Cut::Limit(limit)),
                Some(Cause::Halt(_)) => break Err(Cut::Unfinished),
                None => {
                    grown += heap::harvest();
                    let memory =
                        control.limits.memory.filter(|&limit| grown > limit as isize).map(Limit::Memory);
                    match memory.or(control.overrun()) {
                        Some(limit) => break Err(Cut::Limit(limit)),
                        None if *fuel < 0 || self.eval.context.is_interrupted() => {
                            break Err(Cut::Unfinished);
                        }
                        None => continue,
                    }
                }
            };
            let report = Box::new(Uncaught::new(&program, &process, &event));
            break Err(Cut::Event(event, process.position(&program), report));
        };
        self.eval.pool.free::<Parallel>(process);
        result
    }

    /// Lets one instruction that runs long use at most about `fuel` more.
    pub fn ration(&mut self, fuel: i64) {
        self.eval.context.ration = fuel;
    }

    /// Has evaluation stop whenever `flag` is set.
    pub fn interrupt_by(&mut self, flag: Arc<std::sync::atomic::AtomicBool>) {
        self.eval.context.interrupt = Some(flag);
    }
}
