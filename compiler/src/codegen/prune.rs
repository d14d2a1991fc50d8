//! Drops the units of imports that nothing can reach.
//!
//! It reads the generated code, so a call in a branch that was folded away keeps nothing alive.

use pivm_bytecode::interface::Item;
use pivm_bytecode::module::GlobalKind;
use pivm_bytecode::{Module, OperandMut, UnitId};

use super::ir::Compiled;
use crate::core::Def;

/// `module` has its tables, which this renumbers, but no code yet. Every definition of the root file is kept.
pub fn prune(units: &mut Vec<Compiled>, module: &mut Module, defs: &[Def]) {
    let own = (0..).zip(defs).filter(|(_, def)| def.span.file == 0);
    let mut worklist: Vec<_> = own.map(|(index, _)| UnitId(index)).collect();
    in_tables(module, |id| worklist.push(*id));
    let mut reached = vec![false; units.len()];
    while let Some(id) = worklist.pop() {
        if !std::mem::replace(&mut reached[id.index()], true) {
            in_code(&mut units[id.index()], |id| worklist.push(*id));
        }
    }
    if reached.iter().all(|&reached| reached) {
        return;
    }

    let places = reached.iter().scan(0, |next, &kept| Some(std::mem::replace(next, *next + u32::from(kept))));
    let places: Vec<_> = places.map(UnitId).collect();
    let renumber = |id: &mut UnitId| *id = places[id.index()];
    let mut reached = reached.into_iter();
    units.retain(|_| reached.next() == Some(true));
    units.iter_mut().for_each(|unit| in_code(unit, renumber));
    in_tables(module, renumber);
}

fn in_code(unit: &mut Compiled, mut visit: impl FnMut(&mut UnitId)) {
    for placed in &mut unit.code {
        placed.instr.operands_mut(|operand| {
            if let OperandMut::Unit(id) = operand {
                visit(id);
            }
        });
    }
}

fn in_tables(module: &mut Module, visit: impl FnMut(&mut UnitId)) {
    let consts = module.globals.iter_mut().filter_map(|global| match &mut global.kind {
        GlobalKind::Const(id) => Some(id),
        GlobalKind::Channel => None,
    });
    let exports = module.interface.exports.iter_mut().filter_map(|export| match &mut export.item {
        Item::Unit(id, _) => Some(id),
        _ => None,
    });
    let entries = module.interface.entries.iter_mut().map(|entry| &mut entry.unit);
    consts.chain(exports).chain(entries).chain(&mut module.init).for_each(visit);
}
