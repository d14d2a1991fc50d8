//! Which registers can still be read. The compiler leaves dead numbers in a frame, and they must not tell states apart.

use fixedbitset::FixedBitSet;
use hashbrown::{HashMap, HashSet};
use pivm_bytecode::instr::Flow;
use pivm_bytecode::{Arg, Instr, Label, Module, Operand, UnitId};
use pivm_vm::Value;

/// Instructions times registers in a unit beyond which every register counts as live: 128 MiB of sets.
const MAX_BITS: usize = 1 << 30;

/// The most instructions that [`used_from`] looks at.
const MAX_SHORT_CODE: usize = 256;

/// For each unit that has been asked about, the registers that are live before each instruction.
#[derive(Default)]
pub struct Liveness(HashMap<UnitId, Option<Vec<FixedBitSet>>>);

impl Liveness {
    pub fn at(&mut self, module: &Module, position: Label) -> Option<&FixedBitSet> {
        let unit = module.unit_at(position);
        let live = self.0.entry(unit).or_insert_with(|| solve(module, unit)).as_ref()?;
        live.get(position.index() - module.extent(unit).start)
    }

    /// Clears the `registers` that are of no use once the call at `position` has returned.
    pub fn clear_across(&mut self, module: &Module, position: Label, registers: &mut [Value]) {
        if let Some(live) = self.at(module, Label(position.0 + 1)) {
            let width = registers.len();
            live.zeroes().take_while(|&dead| dead < width).for_each(|dead| registers[dead] = Value::UNIT);
        }
        module.code[position.index()].operands(|operand| {
            if let Operand::Dst(result) = operand
                && let Some(register) = registers.get_mut(result.index())
            {
                *register = Value::UNIT;
            }
        });
    }
}

/// The registers that are named from `position` on, if that code is short. It takes no look at the rest of the
/// unit, and so has more than are live.
pub fn used_from(module: &Module, position: Label) -> Option<Vec<usize>> {
    let (mut used, mut seen, mut worklist) = (Vec::new(), HashSet::new(), vec![position.index()]);
    while let Some(index) = worklist.pop() {
        let instr = &module.code[index];
        if seen.len() > MAX_SHORT_CODE {
            return None;
        } else if !seen.insert(index) {
            continue;
        } else if let Instr::Loop { .. } = instr {
            used.extend(0..module.units[module.unit_at(position).index()].params as usize);
            continue;
        }
        worklist.extend((instr.info().flow == Flow::Next).then_some(index + 1));
        instr.operands(|operand| match operand {
            Operand::Label(to) => worklist.push(to.index()),
            Operand::Arm(arm) => {
                worklist.push(arm.action.index());
                used.extend(arm.guard.map(|guard| guard.index()));
            }
            Operand::Reg(reg) | Operand::Arg(Arg::Copy(reg) | Arg::Move(reg)) => used.push(reg.index()),
            _ => {}
        });
    }
    Some(used)
}

fn solve(module: &Module, unit: UnitId) -> Option<Vec<FixedBitSet>> {
    let (extent, registers) = (module.extent(unit), module.units[unit.index()].registers as usize);
    if extent.len() * registers > MAX_BITS {
        return None;
    }
    let mut live = vec![FixedBitSet::with_capacity(registers); extent.len()];
    // Only a loop goes back, and only to the start.
    loop {
        let at_start = live[0].clone();
        for (index, instr) in module.code[extent.clone()].iter().enumerate().rev() {
            let mut set = if instr.info().flow == Flow::Next {
                live[index + 1].clone()
            } else {
                FixedBitSet::with_capacity(registers)
            };
            let mut read = Vec::new();
            instr.operands(|operand| match operand {
                Operand::Label(to) => set.union_with(&live[to.index() - extent.start]),
                Operand::Arm(arm) => {
                    set.union_with(&live[arm.action.index() - extent.start]);
                    read.extend(arm.guard);
                }
                Operand::Dst(dst) => set.remove(dst.index()),
                Operand::Range(range) => {
                    set.remove_range(range.first as usize..(range.first + range.count) as usize)
                }
                Operand::Reg(reg) | Operand::Arg(Arg::Copy(reg) | Arg::Move(reg)) => read.push(*reg),
                _ => {}
            });
            set.extend(read.into_iter().map(|reg| reg.index()));
            live[index] = set;
        }
        if live[0] == at_start {
            return Some(live);
        }
    }
}
