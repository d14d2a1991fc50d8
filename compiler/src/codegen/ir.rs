//! The intermediate representation of a unit: the machine's instructions, over virtual registers and labels.
//!
//! Jumps only go forward, so one pass in either direction sees every path. A virtual register is written once, with
//! two exceptions that still keep it in one real register: the result of a branching expression, which is written
//! last on each path to the join, and [`Op::Reserve`].

use pivm_bytecode::debug::UnitSource;
use pivm_bytecode::{Arg, Instr, Label, List, Reg, Span, Unit};

pub enum Op {
    /// Its arguments are all `Copy` or `Const` until liveness is known.
    Instr(Instr),
    Label(Label),
    /// Reserves registers for values that only some paths write: those of a summand under a condition.
    Reserve(Vec<Reg>),
    /// Keeps a value live up to here, where the source uses it even if no instruction does.
    Mention(Reg),
    /// A tail call of this unit.
    SelfCall(List<Arg>),
}

pub struct Line {
    pub op: Op,
    pub span: Span,
    pub source: Option<Box<Source>>,
}

/// An `ActionSource` that has no position yet.
pub struct Source {
    pub term: Span,
    pub evaluated: Vec<(Span, Arg)>,
}

/// What is known of a virtual register.
#[derive(Clone, Copy, Default)]
pub struct Virtual {
    /// The register in which a tail call of this unit wants it.
    pub hint: Option<u32>,
    /// It arrives as a capture.
    pub captured: bool,
    /// Its life starts at an [`Op::Reserve`], not where it is written.
    pub reserved: bool,
}

#[derive(Default)]
pub struct Draft {
    pub lines: Vec<Line>,
    /// Indexed by virtual register.
    pub virtuals: Vec<Virtual>,
    pub labels: u32,
    pub params: Vec<Reg>,
    /// As in [`UnitSource`], in any order.
    pub locals: Vec<(u32, Arg)>,
}

impl Draft {
    pub fn fresh(&mut self) -> Reg {
        self.virtuals.push(Virtual::default());
        Reg(self.virtuals.len() as u32 - 1)
    }
}

/// A finished unit. Its labels count from its own start, and its constants are those of the pool.
pub struct Compiled {
    pub unit: Unit,
    pub source: UnitSource,
    pub code: Vec<Placed>,
}

pub struct Placed {
    pub instr: Instr,
    pub span: Span,
    pub source: Option<Box<Source>>,
}

pub fn register(arg: Arg) -> Option<Reg> {
    match arg {
        Arg::Copy(reg) | Arg::Move(reg) => Some(reg),
        Arg::Const(_) => None,
    }
}
