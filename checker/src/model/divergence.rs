//! Finding the cause of a step that does not end.

use pivm_bytecode::{Instr, Label, Module, Operand, UnitId, UnitKind, scc};

use super::Model;
use super::live::successors;
use crate::Halt;

/// The process units that `unit` can start or become before any action, each with the instruction that names it.
fn unguarded_calls(module: &Module, unit: UnitId) -> Vec<(Label, UnitId)> {
    let (extent, mut calls) = (module.extent(unit), Vec::new());
    let mut reached = vec![false; extent.len() + 1];
    reached[0] = module.units[unit.index()].kind == UnitKind::Process;
    // One forward pass is enough, since only a loop jumps back.
    for (index, instr) in module.code[extent.clone()].iter().enumerate() {
        let here = Label((extent.start + index) as u32);
        match instr {
            _ if !reached[index] => {}
            Instr::Send { .. } | Instr::Receive { .. } | Instr::Serve { .. } => {}
            Instr::Tau | Instr::After { .. } | Instr::Choose { .. } => {}
            Instr::Loop { .. } => calls.push((here, unit)),
            _ => {
                successors(module, here.index())
                    .into_iter()
                    .for_each(|next| reached[next - extent.start] = true);
                instr.operands(|operand| {
                    if let Operand::Unit(callee) = operand {
                        calls.push((here, *callee))
                    }
                });
            }
        }
    }
    calls
}

impl Model {
    /// The reason for abandoning a step that ran out of fuel at `position`.
    pub(super) fn divergence(&self, position: Label) -> Halt {
        let module = &self.program.module;
        // A function that does not return is the cause, even if the process that calls it is recursive.
        let is_in_function =
            matches!(module.code[position.index()], Instr::Call { .. } | Instr::Apply { .. })
                && self.late_units.is_empty();
        let call = self.unguarded_recursion(module.unit_at(position)).filter(|_| !is_in_function);
        Halt::Inconclusive(match call.map(|call| self.site(call)) {
            Some(site) => format!(
                "`{}` recurses with no action in between, perhaps for ever, at {site}",
                site.definition
            ),
            None => format!("one step computes for too long, perhaps for ever, at {}", self.site(position)),
        })
    }

    /// A call on a cycle with no action, through `last` or another unit that ran late in the step.
    fn unguarded_recursion(&self, last: UnitId) -> Option<Label> {
        let module = &self.program.module;
        let calls: Vec<_> =
            (0..module.units.len() as u32).map(|unit| unguarded_calls(module, UnitId(unit))).collect();
        let components =
            scc::components(calls.len(), |unit| calls[unit as usize].iter().map(|call| call.1.0));
        let mut late_units: Vec<_> = self.late_units.iter().map(|unit| components[unit.index()]).collect();
        late_units.push(components[last.index()]);
        let late = calls.iter().zip(&components).filter(|(_, component)| late_units.contains(component));
        let on_cycles = late.flat_map(|(calls, component)| {
            calls.iter().filter(|(_, callee)| components[callee.index()] == *component)
        });
        // A call by name is more helpful than the `+` or `|` that leads to it.
        let is_anonymous = |callee: &UnitId| module.units[callee.index()].name.contains('.');
        on_cycles.min_by_key(|(_, callee)| is_anonymous(callee)).map(|&(call, _)| call)
    }
}
