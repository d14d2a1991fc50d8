//! A compiled program or library, with all its imports linked in.

use std::ops::{Deref, Range};

use serde::{Deserialize, Serialize};

use crate::debug::DebugInfo;
use crate::interface::{Interface, TypeId};
use crate::origin::{Origin, PRELUDE};
use crate::text;
use crate::{CtorId, ExternId, Instr, Label, Notation, Primitive, UnitId};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Module {
    /// The instructions of every unit, in the order of `units`.
    pub code: Vec<Instr>,
    pub units: Vec<Unit>,
    pub constants: Vec<Constant>,
    /// Constructors and events. The first is [`Ctor::FAULT`]. Those of one type are in declaration order, which is
    /// how their values compare.
    pub ctors: Vec<Ctor>,
    /// Public channels and `const`s, in the order in which they are evaluated.
    pub globals: Vec<Global>,
    pub externs: Vec<Extern>,
    /// A process that defines the `const`s and then runs its one parameter. Absent if there are none.
    pub init: Option<UnitId>,
    pub notation: Notation,
    pub interface: Interface,
    pub debug: Option<DebugInfo>,
}

/// The code of one function or process.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Unit {
    /// The definition that this unit is, or is part of.
    #[serde(deserialize_with = "text::string")]
    pub name: String,
    pub kind: UnitKind,
    /// Parameters arrive in the first registers, captured values before arguments.
    pub params: u32,
    pub registers: u32,
    /// The unit's code runs from here to the start of the next unit.
    pub start: Label,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum UnitKind {
    Function,
    Process,
}

impl UnitKind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Function => "function",
            Self::Process => "process",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Constant {
    Unit,
    Bool(bool),
    Int(i64),
    Float(f64),
    String(#[serde(deserialize_with = "text::string")] String),
    EmptyList,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Ctor {
    pub origin: Origin,
    #[serde(deserialize_with = "text::string")]
    pub name: String,
    pub arity: u32,
    /// The name of each field, or none at all.
    #[serde(deserialize_with = "text::strings")]
    pub fields: Vec<String>,
}

impl Ctor {
    /// The built-in event `Fault(String)`.
    pub const FAULT: CtorId = CtorId(0);

    pub fn fault() -> Self {
        Self::positional(PRELUDE, "Fault", 1)
    }

    /// One whose fields have no names.
    pub fn positional(origin: Origin, name: impl Into<String>, arity: u32) -> Self {
        Self { origin, name: name.into(), arity, fields: Vec::new() }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Global {
    pub origin: Origin,
    #[serde(deserialize_with = "text::string")]
    pub name: String,
    pub kind: GlobalKind,
    pub ty: TypeId,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum GlobalKind {
    /// A public channel, which exists from the start of a run.
    Channel,
    /// A `const`, and the function of no parameters that computes it.
    Const(UnitId),
}

/// A function that the host supplies.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Extern {
    #[serde(deserialize_with = "text::string")]
    pub name: String,
    pub arity: u32,
    pub ty: TypeId,
}

impl Extern {
    /// The primitive that it stands for, if any.
    pub fn primitive(&self) -> Option<Primitive> {
        Primitive::named(&self.name, self.arity)
    }
}

impl Module {
    /// The positions in `code` that belong to `unit`.
    pub fn extent(&self, unit: UnitId) -> Range<usize> {
        let end = self.units.get(unit.index() + 1).map_or(self.code.len(), |next| next.start.index());
        self.units[unit.index()].start.index()..end
    }

    /// Removes each extern that `obsolete` picks, unless some code calls it.
    pub fn remove_externs(&mut self, obsolete: impl Fn(&Extern) -> bool) {
        let mut is_called = vec![false; self.externs.len()];
        self.each_extern_call(|id| is_called[id.index()] = true);
        let mut numbers = Vec::new();
        for (function, is_called) in std::mem::take(&mut self.externs).into_iter().zip(is_called) {
            numbers.push(ExternId(self.externs.len() as u32));
            self.externs.extend((is_called || !obsolete(&function)).then_some(function));
        }
        self.each_extern_call(|id| *id = numbers[id.index()]);
    }

    fn each_extern_call(&mut self, mut visit: impl FnMut(&mut ExternId)) {
        for instr in &mut self.code {
            if let Instr::Extern { function, .. } = instr {
                visit(function);
            }
        }
    }

    /// The unit that holds the instruction at `position`.
    pub fn unit_at(&self, position: Label) -> UnitId {
        UnitId(self.units.partition_point(|unit| unit.start <= position) as u32 - 1)
    }
}

/// A module that has passed the verifier. The machine runs nothing else, and relies on it for memory safety.
#[derive(Clone, Debug, PartialEq)]
pub struct Verified(pub(crate) Module);

impl Verified {
    pub fn into_inner(self) -> Module {
        self.0
    }
}

impl Deref for Verified {
    type Target = Module;

    fn deref(&self) -> &Module {
        &self.0
    }
}
