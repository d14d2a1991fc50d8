//! One line for each step: who took it, on which channel, with which values.

use pivm_bytecode::lines::ends_line;
use pivm_bytecode::{Instr, Notation};
use pivm_vm::ops::brief;
use pivm_vm::report::definition;
use pivm_vm::{ProcessView, Program, Step};

use crate::term::Printer;
use crate::{klaim, notation};

/// Bytes shown of one value or prefix.
const MAX_WIDTH: usize = 120;

pub fn line(program: &Program, step: Step<'_>) -> Option<String> {
    match step {
        Step::Silent(process) => Some(silent(program, process)),
        // In KLAIM a message only wakes a search, and the search is the step.
        Step::Message { sender, receiver, .. } if program.module.notation == Notation::Klaim => {
            sender.and(receiver).map(|receiver| silent(program, receiver))
        }
        Step::Message { sender, receiver, channel, message } => {
            let [sender, receiver] = [sender, receiver.map(|receiver| receiver.position)]
                .map(|position| position.map_or("host", |position| definition(&program.module, position)));
            let action = notation::message(program, true, channel, message, MAX_WIDTH);
            Some(format!("{sender} -> {receiver}: {action}"))
        }
    }
}

/// `process` is at a `Tau`, an `After`, a hidden label, or any action of KLAIM.
fn silent(program: &Program, process: ProcessView<'_>) -> String {
    let (module, ProcessView { position, registers }) = (&program.module, process);
    let source = module.debug.as_ref().and_then(|debug| debug.text(debug.spans[position.index()]));
    let action = match (&module.code[position.index()], source) {
        (Instr::After { delay }, _) => {
            format!("after({})", brief(program, &registers[delay.index()], MAX_WIDTH))
        }
        (Instr::Send { .. } | Instr::Receive { .. }, _) if module.notation.is_ccs() => "tau".into(),
        _ if !module.notation.is_typed() => {
            let action = Printer::new(program).and_then(|mut printer| printer.action(position, registers));
            let action = action.unwrap_or_else(|| notation::silent(module.notation).into());
            match klaim::found(program, process) {
                Some(tuple) => format!("{action} finds {tuple}"),
                None => action,
            }
        }
        (_, Some(source)) => {
            source.split(ends_line).next().unwrap_or_default().chars().take(MAX_WIDTH).collect()
        }
        (_, None) => "tau".into(),
    };
    format!("{}: {action}", definition(module, position))
}
