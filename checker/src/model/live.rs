//! Register liveness. The compiler leaves dead numbers in a frame, and they must not make two states differ.

use fixedbitset::FixedBitSet;
use hashbrown::{HashMap, HashSet};
use pivm_bytecode::instr::Flow;
use pivm_bytecode::{Instr, Label, Module, Operand, UnitId};
use pivm_vm::Value;
use smallvec::SmallVec;

/// If a unit's instructions times its registers exceed this, every register counts as live. That is 128 MiB of sets.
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

    /// Clears the `registers` that are dead after the call at `position`.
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

/// The positions at which control can continue after the instruction at `position`.
pub(super) fn successors(module: &Module, position: usize) -> SmallVec<[usize; 2]> {
    let instr = &module.code[position];
    let mut next = SmallVec::from_iter((instr.info().flow == Flow::Next).then_some(position + 1));
    instr.targets(|label| next.push(label.index()));
    next
}

/// The registers that the code from `position` on reads, if that code is short. This is a superset of the live ones,
/// found without analysing the whole unit.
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
        worklist.extend(successors(module, index));
        instr.reads(|reg| used.push(reg.index()));
    }
    Some(used)
}

fn solve(module: &Module, unit: UnitId) -> Option<Vec<FixedBitSet>> {
    let (extent, registers) = (module.extent(unit), module.units[unit.index()].registers as usize);
    if extent.len() * registers > MAX_BITS {
        return None;
    }
    let mut live = vec![FixedBitSet::with_capacity(registers); extent.len()];
    // The only backward jump is a loop to the start of the unit.
    loop {
        let at_start = live[0].clone();
        for (index, instr) in module.code[extent.clone()].iter().enumerate().rev() {
            let mut set = FixedBitSet::with_capacity(registers);
            for next in successors(module, extent.start + index) {
                set.union_with(&live[next - extent.start]);
            }
            instr.operands(|operand| match operand {
                Operand::Dst(dst) => set.remove(dst.index()),
                Operand::Range(it) => set.remove_range(it.first as usize..(it.first + it.count) as usize),
                _ => {}
            });
            instr.reads(|reg| set.insert(reg.index()));
            live[index] = set;
        }
        if live[0] == at_start {
            return Some(live);
        }
    }
}
