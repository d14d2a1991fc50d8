//! What a waiting process offers, in short: `a? + b!`.

use pivm_bytecode::{Instr, Label, Module, Notation};
use pivm_vm::{ProcessView, Program, Role, Side, ops};

use crate::notation::label;
use crate::source::is_name_part;
use crate::term::Printer;

pub fn offers(program: &Program, process: ProcessView<'_>) -> String {
    let module = &program.module;
    if module.notation == Notation::Klaim
        && matches!(module.code[process.position.index()], Instr::Receive { .. })
        && let Some(mut printer) = Printer::new(program)
    {
        return printer.action(process.position, process.registers).unwrap_or_default();
    }
    let offers = process.first_actions(module).filter_map(|action| offer(program, process, action));
    offers.collect::<Vec<_>>().join(" + ")
}

fn offer(program: &Program, process: ProcessView<'_>, action: Label) -> Option<String> {
    let (module, notation) = (&program.module, program.module.notation);
    let instr = &module.code[action.index()];
    let Some((subject, role)) = Role::of(instr, module) else {
        return matches!(instr, Instr::After { .. }).then(|| "after".into());
    };
    // A route of CCS starts at the process's own label, and one of KLAIM ends at the locality.
    let hops = ops::route(&process.registers[subject.index()]).ok()?.hops;
    let channel = if notation.is_ccs() { hops.first() } else { hops.last() }?.channel;
    let (name, sends) = (program.channel_name(channel), role.side() == Side::Send);
    if !notation.is_typed() {
        let args = if role.arity() > 0 || notation == Notation::Klaim { &["…"][..] } else { &[] };
        let label = label(notation, sends, &name, args);
        return Some(if role.serves() { format!("! {label}") } else { label });
    }
    // A channel of another node has no name in this program but that of the variable.
    let variable = if program.is_user_named(channel) { variable(module, action) } else { None };
    let (star, mark) = (if role.serves() { "*" } else { "" }, if sends { '!' } else { '?' });
    Some(format!("{star}{}{mark}", variable.unwrap_or(&name)))
}

/// The variable that the source of `action` starts with.
fn variable(module: &Module, action: Label) -> Option<&str> {
    let debug = module.debug.as_ref()?;
    let text = debug.text(debug.spans[action.index()])?;
    let name = text.split_once(['!', '?'])?.0.trim_start_matches('*').trim();
    name.chars().all(is_name_part).then_some(name)
}
