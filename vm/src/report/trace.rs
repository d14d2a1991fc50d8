//! One line for each step: who took it, on which channel, with which values.

use pivm_bytecode::lines::ends_line;
use pivm_bytecode::{Instr, Label};

use super::term::Printer;
use super::{definition, net, notation};
use crate::control::Halt;
use crate::host::Stream;
use crate::ops::brief;
use crate::raw::{Process, Value};
use crate::sched::Worker;
use crate::sync::Relaxed;

/// Bytes shown of one value or prefix.
const ROOM: usize = 120;

impl Worker<'_> {
    /// `None` is the host.
    pub(crate) fn trace_message(
        &mut self,
        sender: Option<Label>,
        receiver: Option<Label>,
        channel: &Value,
        message: &[Value],
    ) {
        let program = &*self.run.program;
        let [sender, receiver] =
            [sender, receiver].map(|who| who.map_or("host", |at| definition(&program.module, at)));
        let action = notation::message(program, true, channel, message, ROOM);
        self.trace(format_args!("{sender} -> {receiver}: {action}"));
    }

    /// `process` is at a `Tau`, an `After`, a hidden label, or any action of KLAIM.
    pub(crate) fn trace_silent(&mut self, process: &Process) {
        let program = &*self.run.program;
        let (position, notation) = (process.position(program), program.module.notation);
        let source =
            program.module.debug.as_ref().and_then(|debug| debug.text(debug.spans[position.index()]));
        let action = match (process.instr(program), source) {
            (Instr::After { delay }, _) => {
                format!("after({})", brief(program, &process.registers()[delay.index()], ROOM))
            }
            (Instr::Send { .. } | Instr::Receive { .. }, _) if notation.is_ccs() => "tau".into(),
            _ if !notation.is_typed() => {
                let action =
                    Printer::new(program).and_then(|mut it| it.action(position, process.registers()));
                let action = action.unwrap_or_else(|| notation::silent(notation).into());
                net::found(program, process).map_or(action.clone(), |tuple| format!("{action} finds {tuple}"))
            }
            (_, Some(source)) => {
                source.split(ends_line).next().unwrap_or_default().chars().take(ROOM).collect()
            }
            (_, None) => "tau".into(),
        };
        self.trace(format_args!("{}: {action}", definition(&program.module, position)));
    }

    fn trace(&mut self, step: std::fmt::Arguments<'_>) {
        let number = self.run.control().steps.load(Relaxed) + self.eval.steps;
        self.eval.context.printed = true;
        if let Err(error) = self.run.world.output.line(Stream::Trace, &format!("{number:>4}  {step}")) {
            self.halt(Halt::Output(error));
        }
    }
}
