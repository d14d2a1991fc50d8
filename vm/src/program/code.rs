//! Threaded code: each instruction with the address of its handler, and with what that would have to look up.
#![allow(unsafe_code)]

use std::mem::ManuallyDrop;
use std::ptr;
use std::sync::Arc;

use pivm_bytecode::{Arg, Dst, Instr, Label, Module, Operand, UnitId, Verified};

use super::Role;

/// A function of the evaluator, which alone knows its type.
pub type Handler = *const ();

/// One instruction, in one cache line.
#[repr(C, align(64))]
pub struct Op {
    /// Indexed by `Mode::SOLO`.
    pub handlers: [Handler; 2],
    /// A shallow copy: its lists belong to the module.
    pub instr: ManuallyDrop<Instr>,
    /// What its handler would otherwise look up first.
    pub hint: Hint,
    pub role: Role,
    /// How many registers its unit has.
    pub registers: u32,
}

#[derive(Clone, Copy)]
pub union Hint {
    /// Where a jump goes, where the unit that it names starts, or for a choice where the code starts.
    pub target: *const Op,
    /// The first value that a `Send` offers.
    pub first: Arg,
    /// The first register that a `Receive` fills.
    pub dst: Dst,
    /// 2⁶⁴ / divisor, rounded up.
    pub reciprocal: u64,
}

/// A module's code, threaded.
pub struct Code {
    ops: Box<[Op]>,
    module: Arc<Verified>,
}

// SAFETY: it is never written once it is made, and its pointers lead only into itself and its module.
unsafe impl Send for Code {}
// SAFETY: as for `Send`.
unsafe impl Sync for Code {}

impl Op {
    /// What an offer has for a position, so that the fast path sees at once that it is not a process.
    pub const NOWHERE: *const Self = {
        const NOWHERE: &Op = &Op::bare(ptr::null());
        NOWHERE
    };

    /// One with no operands, which is part of no module.
    pub const fn bare(handler: Handler) -> Self {
        Self {
            handlers: [handler; 2],
            instr: ManuallyDrop::new(Instr::End),
            hint: Hint { reciprocal: 0 },
            role: Role::NONE,
            registers: 0,
        }
    }
}

impl Code {
    /// # Safety
    /// `handlers` gives the evaluator's handlers for the instruction at a position.
    pub unsafe fn new(module: Arc<Verified>, handlers: impl Fn(&Module, usize) -> [Handler; 2]) -> Self {
        let mut ops = Box::<[Op]>::new_uninit_slice(module.code.len());
        let first = ops.as_mut_ptr().cast::<Op>();
        let (mut units, mut registers) = (module.units.iter().peekable(), 0);
        for (position, instr) in module.code.iter().enumerate() {
            let at = |label: Label| Hint { target: first.wrapping_add(label.index()) };
            if let Some(unit) = units.next_if(|unit| unit.start.index() == position) {
                registers = unit.registers;
            }
            let mut hint = Hint { reciprocal: 0 };
            instr.operands(|operand| match operand {
                Operand::Label(&to) => hint = at(to),
                Operand::Unit(unit) => hint = at(module.units[unit.index()].start),
                _ => {}
            });
            let role = Role::of(instr, &module).map_or(Role::NONE, |(_, role)| role);
            hint = match *instr {
                Instr::Send { ref message, .. } => message.first().map_or(hint, |&first| Hint { first }),
                Instr::Receive { ref into, .. } => into.first().map_or(hint, |&dst| Hint { dst }),
                Instr::DivInt { b: b @ 2.., .. } | Instr::RemInt { b: b @ 2.., .. } => {
                    Hint { reciprocal: u64::MAX / b as u64 + 1 }
                }
                Instr::Choose { .. } => at(Label(0)),
                _ => hint,
            };
            let handlers = handlers(&module, position);
            // SAFETY: the slice has a place for each instruction. The copy is never dropped or written, and
            // the module outlives it.
            unsafe {
                first.add(position).write(Op {
                    handlers,
                    instr: ptr::read(ptr::from_ref(instr).cast()),
                    hint,
                    role,
                    registers,
                })
            };
        }
        // SAFETY: the loop wrote every element.
        Self { ops: unsafe { ops.assume_init() }, module }
    }

    pub fn module(&self) -> &Arc<Verified> {
        &self.module
    }

    #[inline(always)]
    pub fn contains(&self, pc: *const Op) -> bool {
        self.ops.as_ptr_range().contains(&pc)
    }

    #[inline(always)]
    pub fn instr(&self, position: Label) -> &Instr {
        &self.ops[position.index()].instr
    }

    #[inline(always)]
    pub fn at(&self, position: Label) -> *const Op {
        assert!(position.index() < self.ops.len());
        self.ops.as_ptr().wrapping_add(position.index())
    }

    #[inline(always)]
    pub fn start(&self, unit: UnitId) -> *const Op {
        self.at(self.module.units[unit.index()].start)
    }

    #[inline(always)]
    pub fn position(&self, pc: *const Op) -> Label {
        Label(((pc.addr() - self.ops.as_ptr().addr()) / size_of::<Op>()) as u32)
    }
}
