//! The tuples of a KLAIM net. Each is a list in a tuple space, and starts with its locality.

use pivm_bytecode::{Arg, Instr, Label, Module, Notation};

use crate::ops::brief;
use crate::program::Program;
use crate::raw::{Process, Value};

/// One line `Loc :: <a, b>` for each tuple, sorted.
pub(super) fn net(program: &Program) -> String {
    let mut lines = Vec::new();
    for space in program.globals().filter_map(|(_, value)| value.as_object()) {
        space.contents(&mut |tuple| {
            let locality = tuple.items().next().map(|locality| brief(program, locality, usize::MAX));
            lines.push(format!("{} :: {}", locality.unwrap_or_default(), fields(program, tuple)));
        });
    }
    lines.sort_unstable();
    lines.join("\n")
}

/// The claim on a tuple that the step of an `in` or a `read` at `position` redeems. A choice holds several.
pub fn claim<'r>(module: &Module, position: Label, registers: &'r [Value]) -> Option<&'r Value> {
    let [Instr::Receive { .. }, rest @ ..] = &module.code[position.index()..] else { return None };
    let Instr::Call { args, .. } = rest.iter().find(|instr| !matches!(instr, Instr::Drop { .. }))? else {
        return None;
    };
    let (Arg::Copy(claim) | Arg::Move(claim)) = args.first()? else { return None };
    registers.get(claim.index()).filter(|_| module.notation == Notation::Klaim)
}

/// The tuple that `process` has found, if it is at the step of an `in` or a `read`.
pub(super) fn found(program: &Program, process: &Process) -> Option<String> {
    let mut found = None;
    let claim = claim(&program.module, process.position(program), process.registers())?;
    claim.as_object()?.contents(&mut |tuple| found = Some(fields(program, tuple)));
    found
}

fn fields(program: &Program, tuple: &Value) -> String {
    let fields: Vec<_> = tuple.items().skip(1).map(|field| brief(program, field, usize::MAX)).collect();
    format!("<{}>", fields.join(", "))
}
