//! What the compiler needs to know of a unit: whether it is small enough, where it leads, and its liveness.

use std::ops::Range;

use pivm_bytecode::instr::{AllowedIn, Flow};
use pivm_bytecode::{Arg, Instr, Label, Module, Operand, UnitId, UnitKind};

use crate::limits::{MAX_NATIVE_OPERANDS, MAX_NATIVE_REGISTERS};

/// A function that neither loops nor calls must have this many instructions to repay entering native code.
const WORTHWHILE_LENGTH: usize = 16;

#[derive(Clone, Copy, Default, PartialEq)]
pub struct Registers([u64; MAX_NATIVE_REGISTERS / 64]);

impl Registers {
    pub fn contains(&self, index: usize) -> bool {
        self.0[index / 64] >> (index % 64) & 1 != 0
    }

    fn insert(&mut self, index: usize) {
        self.0[index / 64] |= 1 << (index % 64);
    }

    pub fn remove(&mut self, index: usize) {
        self.0[index / 64] &= !(1 << (index % 64));
    }

    fn union(self, other: Self) -> Self {
        Self(std::array::from_fn(|index| self.0[index] | other.0[index]))
    }
}

pub struct Analysis {
    pub code: Range<usize>,
    /// For each instruction, the registers that may be read before they are written.
    live: Vec<Registers>,
    /// It can get from its start to a `Loop` by computation alone.
    pub has_loop: bool,
    /// The processes that it can become in that way.
    pub becomes: Vec<UnitId>,
    pub calls_itself: bool,
    /// Its parameters are all that it needs at its start, where there is something to compute.
    pub can_be_entered: bool,
    /// It is a function that does enough to be worth entering.
    pub has_work: bool,
}

/// Native code leaves such an instruction, and what follows it, to the interpreter.
pub fn is_for_interpreter(instr: &Instr) -> bool {
    instr.info().allowed_in == AllowedIn::Process && !matches!(instr, Instr::Become { .. })
}

impl Analysis {
    /// `None` if the unit is too large to compile.
    pub fn of(module: &Module, id: UnitId) -> Option<Self> {
        let (unit, code) = (&module.units[id.index()], module.extent(id));
        let (instrs, mut operands) = (&module.code[code.clone()], code.len());
        instrs.iter().take(MAX_NATIVE_OPERANDS).for_each(|instr| instr.operands(|_| operands += 1));
        if operands > MAX_NATIVE_OPERANDS || unit.registers as usize > MAX_NATIVE_REGISTERS {
            return None;
        }
        let live = liveness(instrs, code.start);
        let needs_more = (unit.params..unit.registers).any(|index| live[0].contains(index as usize));
        let can_be_entered = !needs_more && !is_for_interpreter(&instrs[0]);
        let (mut has_loop, mut becomes) = (false, Vec::new());
        before_any_action(instrs, code.start, |instr| match *instr {
            Instr::Loop { .. } => has_loop = true,
            Instr::Become { unit, .. } => becomes.push(unit),
            _ => {}
        });
        let calls = |instr: &Instr| {
            use Instr::{Apply, Call, TailApply, TailCall};
            matches!(instr, Call { .. } | Apply { .. } | TailCall { .. } | TailApply { .. })
        };
        // One that only passes its parameters on leaves that to its callee.
        let has_work = instrs.len() >= WORTHWHILE_LENGTH || instrs.len() > 1 && instrs.iter().any(calls);
        Some(Self {
            calls_itself: instrs.iter().any(|instr| matches!(*instr, Instr::Call { unit, .. } if unit == id)),
            has_work: unit.kind == UnitKind::Function && has_work,
            becomes,
            code,
            live,
            has_loop,
            can_be_entered,
        })
    }

    pub fn live(&self, position: Label) -> Registers {
        self.live[position.index() - self.code.start]
    }
}

/// The instructions that can follow `instr`, which is at `index` of a unit that begins at `start`.
fn successors(instr: &Instr, index: usize, start: usize, mut visit: impl FnMut(usize)) {
    if instr.info().flow == Flow::Next {
        visit(index + 1);
    }
    instr.operands(|operand| match operand {
        Operand::Label(to) => visit(to.index() - start),
        Operand::Arm(arm) => visit(arm.action.index() - start),
        _ => {}
    });
}

fn liveness(instrs: &[Instr], start: usize) -> Vec<Registers> {
    let mut live = vec![Registers::default(); instrs.len()];
    // Every jump back goes to the start, so the first pass finds all that is live there.
    for (index, instr) in (0..2).flat_map(|_| instrs.iter().enumerate().rev()) {
        let (mut after, mut read) = (Registers::default(), Registers::default());
        successors(instr, index, start, |next| after = after.union(live[next]));
        instr.operands(|operand| match operand {
            Operand::Reg(reg) | Operand::Arg(Arg::Copy(reg) | Arg::Move(reg)) => read.insert(reg.index()),
            Operand::Arm(arm) => arm.guard.into_iter().for_each(|guard| read.insert(guard.index())),
            Operand::Dst(dst) => after.remove(dst.index()),
            Operand::Range(range) => {
                (0..range.count).for_each(|it| after.remove((range.first + it) as usize))
            }
            _ => {}
        });
        live[index] = after.union(read);
    }
    live
}

/// Visits the instructions that the unit can get to from its start by computation alone.
fn before_any_action(instrs: &[Instr], start: usize, mut visit: impl FnMut(&Instr)) {
    let mut reached = vec![false; instrs.len()];
    reached[0] = true;
    for (index, instr) in instrs.iter().enumerate() {
        if reached[index] && !is_for_interpreter(instr) {
            visit(instr);
            successors(instr, index, start, |next| reached[next] = true);
        }
    }
}
