//! The instruction set. The encoder, verifier, linker, disassembler and register allocator all derive
//! from this one table.
//!
//! An instruction reads all its operands, left to right, before it writes any. Its opcode is its
//! position here, so new ones go at the end.

use serde::{Deserialize, Serialize};

use crate::Primitive;
use crate::operand::*;

/// The kinds of unit in which an instruction is allowed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AllowedIn {
    Any,
    Function,
    Process,
}

/// Whether control can pass to the instruction that follows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flow {
    Next,
    Ends,
}

/// One row of the table.
#[derive(Debug)]
pub struct Info {
    pub name: &'static str,
    /// The name and type of each operand, in encoding order.
    pub operands: &'static [(&'static str, &'static str)],
    pub allowed_in: AllowedIn,
    pub flow: Flow,
    pub effect: &'static str,
}

macro_rules! instructions {
    ($($(#[doc = $effect:literal])+ $allowed_in:ident $flow:ident $name:ident $({ $($field:ident: $ty:ty),+ })?;)+) => {
        /// One instruction.
        #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
        #[repr(u8)]
        pub enum Instr {
            $($(#[doc = $effect])+ $name $({ $($field: $ty),+ })?,)+
        }

        enum Opcode {
            $($name,)+
        }

        /// Every instruction, indexed by opcode.
        pub static TABLE: &[Info] = &[$(Info {
            name: stringify!($name),
            operands: &[$($((stringify!($field), stringify!($ty))),+)?],
            allowed_in: AllowedIn::$allowed_in,
            flow: Flow::$flow,
            effect: concat!($($effect),+),
        },)+];

        impl Instr {
            pub fn opcode(&self) -> usize {
                (match self { $(Self::$name { .. } => Opcode::$name,)+ }) as usize
            }

            pub fn info(&self) -> &'static Info {
                &TABLE[self.opcode()]
            }

            /// Visits each operand in order.
            pub fn operands(&self, mut visit: impl FnMut(Operand<'_>)) {
                match self { $(Self::$name $({ $($field),+ })? => { $($($field.visit(&mut visit);)+)? })+ }
            }

            /// Visits each operand in order, to rewrite it.
            pub fn operands_mut(&mut self, mut visit: impl FnMut(OperandMut<'_>)) {
                match self { $(Self::$name $({ $($field),+ })? => { $($($field.visit_mut(&mut visit);)+)? })+ }
            }
        }
    };
}

instructions! {
    // Actions

    /// Offers `message` on `channel` and waits for a receiver.
    Process Next Send { channel: Reg, message: List<Arg> };
    /// Waits for a sender on `channel` and stores its message in `into`.
    Process Next Receive { channel: Reg, into: List<Dst> };
    /// Replicated input: for each message on `channel`, starts `unit` with `captures` and then the message.
    Process Ends Serve { channel: Reg, unit: UnitId, captures: List<Reg> };
    /// Takes a silent step.
    Process Next Tau;
    /// Takes a silent step once `delay` milliseconds have passed.
    Process Next After { delay: Reg };

    // Spawn

    /// Starts `unit` with `args` as a new process.
    Process Next Spawn { unit: UnitId, args: List<Arg> };
    /// Continues as `unit` with `args`.
    Process Ends Become { unit: UnitId, args: List<Arg> };
    /// Continues as the process value `callee` with `args`.
    Process Ends Run { callee: Arg, args: List<Arg> };
    /// Makes this process, and all that it starts, a daemon.
    Process Next Daemon;
    /// Ends this process.
    Process Ends End;

    // Choice

    /// Offers the action of each enabled arm, takes one, and continues after it. With no arm enabled, ends.
    Process Ends Choose { arms: List<Arm> };
    /// Continues as all the process values `summands`; the first to take a step cancels the others.
    Process Ends Sum { summands: List<Arg> };

    // Restrict

    /// `dst` = a fresh channel, named in reports by the string `name`.
    Process Next New { dst: Dst, name: ConstId };

    // Scopes

    /// Keeps a copy of the process value `body` standing. If `twin`, also a second that can only meet the first.
    Process Ends Replicate { body: Arg, twin: bool };
    /// Starts the process value `next` once this process, and all that it starts from now on, have ended.
    Process Next Then { next: Arg };
    /// Enters a scope that catches events which match one of `patterns`, and passes them to the process value `handler`.
    Process Next Try { handler: Arg, patterns: List<PatternNode> };
    /// Raises `event`.
    Process Ends Raise { event: Arg };

    // Moves

    /// `dst` = `src`.
    Any Next Move { dst: Dst, src: Arg };
    /// Releases the values in `registers`.
    Any Next Drop { registers: Range };
    /// `dst` = the value of `global`. Faults if it has none yet.
    Any Next Global { dst: Dst, global: GlobalId };
    /// Gives `global` the value `src`. Faults if it has one.
    Process Next Define { global: GlobalId, src: Arg };

    // Arithmetic, on two integers or two floats

    /// `dst` = `a + b`.
    Any Next Add { dst: Dst, a: Reg, b: Reg };
    /// `dst` = `a - b`.
    Any Next Sub { dst: Dst, a: Reg, b: Reg };
    /// `dst` = `a * b`.
    Any Next Mul { dst: Dst, a: Reg, b: Reg };
    /// `dst` = `a / b`, truncated for integers.
    Any Next Div { dst: Dst, a: Reg, b: Reg };
    /// `dst` = `a % b`, with the sign of `a`.
    Any Next Rem { dst: Dst, a: Reg, b: Reg };
    /// `dst` = `a + b`, for an integer `a`.
    Any Next AddInt { dst: Dst, a: Reg, b: i64 };
    /// `dst` = `a - b`, for an integer `a`.
    Any Next SubInt { dst: Dst, a: Reg, b: i64 };
    /// `dst` = `a * b`, for an integer `a`.
    Any Next MulInt { dst: Dst, a: Reg, b: i64 };
    /// `dst` = `a / b`, for an integer `a`.
    Any Next DivInt { dst: Dst, a: Reg, b: i64 };
    /// `dst` = `a % b`, for an integer `a`.
    Any Next RemInt { dst: Dst, a: Reg, b: i64 };
    /// `dst` = `-a`.
    Any Next Negate { dst: Dst, a: Reg };
    /// `dst` = `!a`, for a boolean `a`.
    Any Next Not { dst: Dst, a: Reg };
    /// `dst` = whether `a test b` holds, comparing structurally.
    Any Next Compare { dst: Dst, a: Reg, test: Test, b: Reg };

    // Data

    /// `dst` = the tuple of `items`, or `()` if there are none.
    Any Next Tuple { dst: Dst, items: List<Arg> };
    /// `dst` = `ctor` applied to `fields`.
    Any Next Construct { dst: Dst, ctor: CtorId, fields: List<Arg> };
    /// `dst` = the list of `items`, followed by the list `rest`.
    Any Next Prepend { dst: Dst, items: List<Arg>, rest: Arg };
    /// `dst` = `unit` as a function or process value, with `captures` as its first parameters.
    Any Next Closure { dst: Dst, unit: UnitId, captures: List<Arg> };
    /// `dst` = `a ++ b`, for two strings or two lists.
    Any Next Concat { dst: Dst, a: Arg, b: Arg };
    /// `dst` = the string made of `parts`, each as `print` shows it.
    Any Next Format { dst: Dst, parts: List<Arg> };
    /// Stores in `into` the fields of the tuple or constructor `src`, or the head and tail of the list `src`.
    Any Next Unpack { src: Arg, into: List<Dst> };

    // Jumps

    /// Jumps forward.
    Any Ends Jump { to: Label };
    /// Jumps to the start of this unit: a tail call of itself, with the arguments already in place.
    Any Ends Loop { to: Label };
    /// Jumps unless the boolean `condition` is true.
    Any Next Unless { condition: Reg, to: Label };
    /// Jumps unless `a test b` holds.
    Any Next UnlessCompare { a: Reg, test: Test, b: Reg, to: Label };
    /// Jumps unless `a test b` holds, for an integer `a`.
    Any Next UnlessInt { a: Reg, test: Test, b: i64, to: Label };
    /// Jumps unless `src` was made by `ctor`.
    Any Next UnlessCtor { src: Reg, ctor: CtorId, to: Label };
    /// Jumps unless the list `src` is empty.
    Any Next UnlessEmpty { src: Reg, to: Label };
    /// Jumps if the list `src` is empty.
    Any Next IfEmpty { src: Reg, to: Label };
    /// Faults: no pattern matched.
    Any Ends NoMatch;

    // Calls

    /// `dst` = the function `unit` applied to `args`.
    Any Next Call { dst: Dst, unit: UnitId, args: List<Arg> };
    /// `dst` = the function value `callee` applied to `args`.
    Any Next Apply { dst: Dst, callee: Arg, args: List<Arg> };
    /// Returns the function `unit` applied to `args`, in this frame.
    Function Ends TailCall { unit: UnitId, args: List<Arg> };
    /// Returns the function value `callee` applied to `args`, in this frame.
    Function Ends TailApply { callee: Arg, args: List<Arg> };
    /// Returns `src`.
    Function Ends Return { src: Arg };
    /// `dst` = `builtin` applied to `arg`.
    Any Next Builtin { dst: Dst, builtin: Builtin, arg: Arg };
    /// `dst` = the host's `function` applied to `args`.
    Any Next Extern { dst: Dst, function: ExternId, args: List<Arg> };

    // Relabelling

    /// `dst` = the route `(inner, via, outer)`, which may leave out hops on which nothing can meet.
    Any Next Route { dst: Dst, inner: Arg, via: Arg, outer: Arg };

    // Records and collections

    /// `dst` = field `index` of the tuple or constructor `src`.
    Any Next Field { dst: Dst, src: Arg, index: u32 };
    /// `dst` = the tuple or constructor `src`, with `value` as field `index`.
    Any Next SetField { dst: Dst, src: Arg, index: u32, value: Arg };
    /// `dst` = `primitive` applied to `args`.
    Any Next Primitive { dst: Dst, primitive: Primitive, args: List<Arg> };
    /// May put `()` in place of the field, item or value at `key` of `holder`, so that `wanted` is no longer shared.
    Any Next DropPart { holder: Reg, key: Arg, wanted: Reg };
}
