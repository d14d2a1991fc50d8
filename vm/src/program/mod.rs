//! A module made ready for one run: its code threaded, and its constants and globals as values.

mod check;
mod code;
mod names;
mod reporter;
mod role;
mod show;

use std::sync::{Arc, OnceLock};

pub use check::{callee, catches, catches_at};
pub use code::{Code, Handler, Op, Profile, are_in_place};
use pivm_bytecode::debug::LineIndices;
use pivm_bytecode::module::{Ctor, GlobalKind};
use pivm_bytecode::origin::PRELUDE;
use pivm_bytecode::{ConstId, Constant, CtorId, GlobalId, Label, Traits, Verified};
pub use reporter::{ProcessView, Reporter, Step};
pub use role::{Role, Side};
pub use show::{Shown, brief, write_float, write_scalar, write_string};

use self::names::Names;
use crate::report::{Sites, Uncaught};
use crate::value::{Abort, Confined, Kind, Value};

pub struct Program {
    pub module: Arc<Verified>,
    pub traits: Traits,
    code: Code,
    constants: Confined<Box<[Value]>>,
    globals: Vec<OnceLock<Confined>>,
    /// `None` and `Some`, if the module declares them.
    options: [Option<CtorId>; 2],
    /// `Ok` and `Err`, likewise.
    results: [Option<CtorId>; 2],
    lines: LineIndices,
    names: Names,
}

impl Program {
    pub(crate) fn new(code: Code) -> Self {
        let module = code.module().clone();
        let prelude = |name, arity| {
            let is_it = |ctor: &Ctor| ctor.origin == PRELUDE && ctor.name == name && ctor.arity == arity;
            module.ctors.iter().position(is_it).map(|index| CtorId(index as u32))
        };
        let program = Self {
            options: [prelude("None", 0), prelude("Some", 1)],
            results: [prelude("Ok", 1), prelude("Err", 1)],
            traits: Traits::of(&module),
            code,
            constants: Confined::new(module.constants.iter().map(value_of).collect()),
            globals: module.globals.iter().map(|_| OnceLock::new()).collect(),
            lines: module.debug.as_ref().map(LineIndices::new).unwrap_or_default(),
            names: Names::default(),
            module,
        };
        for (index, global) in program.module.globals.iter().enumerate() {
            if global.kind == GlobalKind::Channel {
                let channel = Value::channel(ConstId((program.module.constants.len() + index) as u32), 0);
                // A public channel has first claim to its bare name.
                program.ordinal(&channel);
                let _ = program.globals[index].set(Confined::new(channel));
            }
        }
        program
    }

    pub fn constant(&self, id: ConstId) -> &Value {
        &self.constants()[id.index()]
    }

    #[inline]
    pub(crate) fn constants(&self) -> &[Value] {
        self.constants.get()
    }

    #[inline(always)]
    pub(crate) fn code(&self) -> &Code {
        &self.code
    }

    /// `value` as one of the type `Option`.
    #[inline]
    pub fn option(&self, value: Option<Value>) -> Result<Value, Abort> {
        let ctor = self.options[usize::from(value.is_some())];
        Ok(Value::data(ctor.ok_or_else(|| undeclared("Option"))?, value.into_iter()))
    }

    /// `value` as one of the type `Result`.
    pub fn result(&self, value: Result<Value, Value>) -> Result<Value, Abort> {
        let (ctor, name, field) = match value {
            Ok(field) => (self.results[0], "Ok", field),
            Err(field) => (self.results[1], "Err", field),
        };
        Ok(Value::data(ctor.ok_or_else(|| undeclared(name))?, [field].into_iter()))
    }

    /// The constructor that made `value`, if one did.
    pub fn ctor_of(&self, value: &Value) -> Option<&Ctor> {
        (value.kind() == Kind::Data).then(|| &self.module.ctors[value.id() as usize])
    }

    /// The field `name` of `value`, if its constructor has one.
    pub fn field<'v>(&self, value: &'v Value, name: &str) -> Option<&'v Value> {
        value.fields().get(self.ctor_of(value)?.fields.iter().position(|it| it == name)?)
    }

    #[inline]
    pub fn global(&self, id: GlobalId) -> Result<&Value, Abort> {
        let value = self.globals[id.index()].get();
        value.map(Confined::get).ok_or_else(|| self.misused(id, "is used before it has a value"))
    }

    pub(crate) fn define(&self, id: GlobalId, value: Value) -> Result<(), Abort> {
        self.globals[id.index()]
            .set(Confined::new(value))
            .map_err(|_| self.misused(id, "already has a value"))
    }

    #[cold]
    fn misused(&self, id: GlobalId, how: &str) -> Abort {
        Abort::fault(format!("`{}` {how}", self.module.globals[id.index()].name))
    }

    /// The globals that have a value.
    pub fn globals(&self) -> impl Iterator<Item = (GlobalId, &Value)> {
        let values = self.globals.iter().enumerate();
        values.filter_map(|(index, value)| Some((GlobalId(index as u32), value.get()?.get())))
    }

    pub fn public_channels(&self) -> impl Iterator<Item = (GlobalId, &Value)> {
        self.globals().filter(|(id, _)| self.module.globals[id.index()].kind == GlobalKind::Channel)
    }

    pub fn sites(&self) -> Sites<'_> {
        Sites::new(&self.module, &self.lines)
    }

    /// The report of `event`, raised at `position` within `calls` by a process that was started at `origin`.
    pub fn uncaught(
        &self,
        event: &Value,
        position: Label,
        calls: impl Iterator<Item = Label>,
        origin: Option<Label>,
    ) -> Uncaught {
        let is_fault = event.kind() == Kind::Data && event.id() == Ctor::FAULT.0;
        let fault = event.fields().first().filter(|_| is_fault).and_then(Value::as_str);
        let message = fault.map_or_else(|| brief(self, event, 1000), str::to_owned);
        Uncaught::new(&self.sites(), fault.is_some(), message, position, calls, origin)
    }
}

#[cold]
fn undeclared(name: &str) -> Abort {
    Abort::fault(format!("type error: the module does not declare `{name}`"))
}

fn value_of(constant: &Constant) -> Value {
    match *constant {
        Constant::Unit => Value::UNIT,
        Constant::Bool(value) => Value::bool(value),
        Constant::Int(value) => Value::int(value),
        Constant::Float(value) => Value::float(value),
        Constant::String(ref text) => Value::string(text),
        Constant::EmptyList => Value::EMPTY_LIST,
    }
}
