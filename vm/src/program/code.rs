//! Threaded code: each instruction with the address of its handler, and with what that would have to look up.
#![allow(unsafe_code)]

use std::mem::ManuallyDrop;
use std::ptr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicPtr};

use pivm_bytecode::instr::Flow;
use pivm_bytecode::{Arg, ConstId, Dst, Instr, Label, Module, Operand, Reg, UnitId, UnitKind, Verified};

use super::Role;

/// A function of the evaluator, which alone knows its type.
pub type Handler = *const ();

/// For each instruction that takes more than integers, whether it has been given anything else.
pub type Profile = Arc<[AtomicBool]>;

/// One instruction, in one cache line.
#[repr(C, align(64))]
pub struct Op {
    /// Indexed by `Mode::SOLO`.
    handlers: [AtomicPtr<()>; 2],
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
    /// The first two values that a `Send` offers.
    pub message: [PackedArg; 2],
    /// The first two registers that a `Receive` fills.
    pub into: [Dst; 2],
    /// For `Spawn` and `Serve`: how many instructions away the new process starts, and how many registers to give it.
    pub child: (i32, u32),
    /// For `Closure`: how many instructions away its unit can be entered, and its kind.
    pub closure: (i32, UnitKind),
    /// For arithmetic that takes floats too: its place in the profile.
    pub is_not_only_int: *const AtomicBool,
    /// 2⁶⁴ / divisor, rounded up.
    pub reciprocal: u64,
}

/// An [`Arg`] in one word: the offset of its value in bytes, and its kind in the low bits. A file has no room for 2²⁸
/// constants.
#[derive(Clone, Copy)]
pub struct PackedArg(u32);

impl PackedArg {
    fn new(arg: Arg) -> Self {
        match arg {
            Arg::Move(reg) => Self(reg.0 << 4),
            Arg::Copy(reg) => Self(reg.0 << 4 | 1),
            Arg::Const(id) => Self(id.0 << 4 | 2),
        }
    }

    #[inline(always)]
    pub fn get(self) -> Arg {
        if self.0 & 15 == 0 {
            Arg::Move(Reg(self.0 >> 4))
        } else if self.0 & 1 != 0 {
            Arg::Copy(Reg(self.0 >> 4))
        } else {
            Arg::Const(ConstId(self.0 >> 4))
        }
    }
}

/// A module's code, threaded.
pub struct Code {
    ops: Box<[Op]>,
    module: Arc<Verified>,
    profile: Profile,
}

// SAFETY: only its handlers change, atomically, and its pointers lead only into its code and what that keeps.
unsafe impl Send for Op {}
// SAFETY: as for `Send`.
unsafe impl Sync for Op {}

static NOWHERE: Op = Op::bare(ptr::null());
static BOOKMARK: Op = Op { role: Role::BOOKMARK, ..Op::bare(ptr::null()) };

impl Op {
    /// What an offer has for a position, so that the fast path sees at once that it is not a process.
    pub const NOWHERE: *const Self = &raw const NOWHERE;

    /// What a bookmark in a queue has for a position.
    pub const BOOKMARK: *const Self = &raw const BOOKMARK;

    #[inline(always)]
    pub fn handler(&self, is_solo: bool) -> Handler {
        self.handlers[usize::from(is_solo)].load(Relaxed)
    }

    /// One with no operands, which is part of no module.
    pub const fn bare(handler: Handler) -> Self {
        Self {
            handlers: [AtomicPtr::new(handler.cast_mut()), AtomicPtr::new(handler.cast_mut())],
            instr: ManuallyDrop::new(Instr::End),
            hint: Hint { reciprocal: 0 },
            role: Role::NONE,
            registers: 0,
        }
    }
}

/// Whether each argument is already in the register of its parameter.
pub fn are_in_place(args: &[Arg]) -> bool {
    args.iter().enumerate().all(|(index, arg)| matches!(arg, Arg::Move(reg) if reg.index() == index))
}

/// `id`, or the unit that it only passes its parameters on to.
fn forwarded(module: &Module, id: UnitId) -> UnitId {
    let unit = &module.units[id.index()];
    match module.code[unit.start.index()] {
        Instr::Become { unit: next, ref args }
            if args.len() == unit.params as usize && are_in_place(args) =>
        {
            next
        }
        _ => id,
    }
}

/// The registers for a process that starts as `unit`. Many units soon call another, whose frame they would move to.
fn first_frame(module: &Module, mut unit: UnitId) -> u32 {
    const CALLS_FOLLOWED: usize = 3;
    const INSTRUCTIONS_READ: usize = 8;
    /// Few, since the process may wait for long before that call, or never make it.
    const MAX_EXTRA: u32 = 3;
    let own = module.units[unit.index()].registers;
    let mut registers = own;
    for _ in 0..CALLS_FOLLOWED {
        let mut code = module.code[module.units[unit.index()].start.index()..].iter().take(INSTRUCTIONS_READ);
        let Some(&Instr::Become { unit: next, .. }) = code.find(|instr| instr.info().flow == Flow::Ends)
        else {
            break;
        };
        let needed = module.units[next.index()].registers;
        if needed > own + MAX_EXTRA {
            break;
        }
        (unit, registers) = (next, registers.max(needed));
    }
    registers
}

impl Code {
    /// # Safety
    /// `handlers` gives the evaluator's handlers for the instruction at a position.
    pub unsafe fn new(
        module: Arc<Verified>,
        profile: Profile,
        handlers: impl Fn(&Module, usize) -> [Handler; 2],
    ) -> Self {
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
            let distance = |unit: UnitId| {
                i32::try_from(i64::from(module.units[unit.index()].start.0) - position as i64)
                    .expect("code is limited")
            };
            hint = match *instr {
                Instr::Send { ref message, .. } => Hint {
                    message: [0, 1]
                        .map(|index| message.get(index).map_or(PackedArg(0), |&it| PackedArg::new(it))),
                },
                Instr::Receive { ref into, .. } => {
                    Hint { into: [0, 1].map(|index| into.get(index).copied().unwrap_or(Dst(0))) }
                }
                Instr::Spawn { unit, .. } | Instr::Serve { unit, .. } => {
                    let unit = forwarded(&module, unit);
                    Hint { child: (distance(unit), first_frame(&module, unit)) }
                }
                Instr::Closure { unit, .. } => {
                    Hint { closure: (distance(forwarded(&module, unit)), module.units[unit.index()].kind) }
                }
                Instr::DivInt { b: b @ 2.., .. } | Instr::RemInt { b: b @ 2.., .. } => {
                    Hint { reciprocal: u64::MAX / b as u64 + 1 }
                }
                Instr::Add { .. }
                | Instr::Sub { .. }
                | Instr::Mul { .. }
                | Instr::Div { .. }
                | Instr::Rem { .. }
                | Instr::Negate { .. } => Hint { is_not_only_int: &profile[position] },
                Instr::Choose { .. } => at(Label(0)),
                _ => hint,
            };
            let handlers = handlers(&module, position).map(|handler| AtomicPtr::new(handler.cast_mut()));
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
        Self { ops: unsafe { ops.assume_init() }, module, profile }
    }

    #[inline(always)]
    pub fn is_not_only_int(&self, pc: *const Op) -> &AtomicBool {
        &self.profile[self.position(pc).index()]
    }

    #[cfg(jit)]
    pub fn has_handler(&self, position: Label, handler: Handler) -> bool {
        self.ops[position.index()].handler(false) == handler
    }

    /// Other workers may be running the code. Whichever handlers they see will do.
    ///
    /// # Safety
    /// As for `new`.
    #[cfg(jit)]
    pub unsafe fn set_handlers(&self, position: Label, handlers: [Handler; 2]) {
        for (place, handler) in self.ops[position.index()].handlers.iter().zip(handlers) {
            place.store(handler.cast_mut(), Relaxed);
        }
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
