//! The operands of instructions. An operand's type says how it is checked, relocated and printed.

use serde::{Deserialize, Serialize};

use crate::Primitive;

macro_rules! indices {
    ($($(#[$doc:meta])+ $name:ident;)+) => {$(
        $(#[$doc])+
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        pub struct $name(pub u32);

        impl $name {
            #[inline(always)]
            pub fn index(self) -> usize {
                self.0 as usize
            }
        }
    )+};
}

indices! {
    /// A register that is read and keeps its value.
    Reg;
    /// A register that is written.
    Dst;
    /// A position in the module's code.
    Label;
    /// An entry of the module's units.
    UnitId;
    /// An entry of the module's constants.
    ConstId;
    /// An entry of the module's constructors.
    CtorId;
    /// An entry of the module's globals.
    GlobalId;
    /// An entry of the module's host functions.
    ExternId;
}

/// An operand whose value the instruction takes ownership of.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Arg {
    Copy(Reg),
    /// The last use of a register, which is left empty.
    Move(Reg),
    Const(ConstId),
}

/// Any number of operands.
pub type List<T> = Box<[T]>;

/// Consecutive registers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Range {
    pub first: u32,
    pub count: u32,
}

/// One summand of a `Choose`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Arm {
    /// If present, the arm is enabled only while this register holds `true`.
    pub guard: Option<Reg>,
    /// A `Send`, `Receive`, `Tau` or `After`.
    pub action: Label,
}

/// A comparison.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[repr(u8)]
pub enum Test {
    // One bit for each ordering that passes: less, equal, greater.
    Lt = 0b001,
    Eq = 0b010,
    Le = 0b011,
    Gt = 0b100,
    Ne = 0b101,
    Ge = 0b110,
}

impl Test {
    #[inline(always)]
    pub fn admits(self, ordering: std::cmp::Ordering) -> bool {
        self as u8 >> (ordering as i8 + 1) & 1 != 0
    }

    pub fn symbol(self) -> &'static str {
        match self {
            Self::Lt => "<",
            Self::Eq => "==",
            Self::Le => "<=",
            Self::Gt => ">",
            Self::Ne => "!=",
            Self::Ge => ">=",
        }
    }
}

/// The functions that are always in scope. Each takes one argument.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Builtin {
    Print,
    Eprint,
    Show,
    Exit,
    Fail,
    Assert,
}

impl Builtin {
    pub const ALL: [Self; 6] = [Self::Print, Self::Eprint, Self::Show, Self::Exit, Self::Fail, Self::Assert];

    pub fn name(self) -> &'static str {
        match self {
            Self::Print => "print",
            Self::Eprint => "eprint",
            Self::Show => "show",
            Self::Exit => "exit",
            Self::Fail => "fail",
            Self::Assert => "assert",
        }
    }
}

/// One node of a `catch` pattern. Patterns are written in prefix order, one after another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum PatternNode {
    Any,
    Equal(ConstId),
    /// Followed by a pattern for each field.
    Ctor(CtorId),
    /// Followed by this many patterns.
    Tuple(u32),
    /// A list that is not empty. Followed by patterns for its head and its tail.
    Cons,
}

/// Implemented by each type in the instruction table.
pub(crate) trait Visit {
    fn visit(&self, visit: &mut impl FnMut(Operand<'_>));
    fn visit_mut(&mut self, visit: &mut impl FnMut(OperandMut<'_>));
}

macro_rules! operands {
    ($($variant:ident($ty:ty),)+) => {
        /// An operand of any type. A list is `Open`, then its items, then `Close`.
        #[derive(Clone, Copy, Debug)]
        pub enum Operand<'a> {
            $($variant(&'a $ty),)+
            Open,
            Close,
        }

        /// An operand of any type, to be rewritten. A list is just its items.
        #[derive(Debug)]
        pub enum OperandMut<'a> {
            $($variant(&'a mut $ty),)+
        }

        $(impl Visit for $ty {
            fn visit(&self, visit: &mut impl FnMut(Operand<'_>)) {
                visit(Operand::$variant(self));
            }

            fn visit_mut(&mut self, visit: &mut impl FnMut(OperandMut<'_>)) {
                visit(OperandMut::$variant(self));
            }
        })+
    };
}

operands! {
    Reg(Reg),
    Dst(Dst),
    Arg(Arg),
    Range(Range),
    Label(Label),
    Arm(Arm),
    Unit(UnitId),
    Const(ConstId),
    Ctor(CtorId),
    Global(GlobalId),
    Extern(ExternId),
    PatternNode(PatternNode),
    Test(Test),
    Builtin(Builtin),
    Primitive(Primitive),
    Index(u32),
    Int(i64),
    Bool(bool),
}

impl<T: Visit> Visit for List<T> {
    fn visit(&self, visit: &mut impl FnMut(Operand<'_>)) {
        visit(Operand::Open);
        self.iter().for_each(|item| item.visit(visit));
        visit(Operand::Close);
    }

    fn visit_mut(&mut self, visit: &mut impl FnMut(OperandMut<'_>)) {
        self.iter_mut().for_each(|item| item.visit_mut(visit));
    }
}
