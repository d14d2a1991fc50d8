//! One call of a native function: its arguments, checked as they are read, and the making of its result.

use std::ops::{Deref, DerefMut};

use pivm_bytecode::CtorId;
use pivm_bytecode::module::PRELUDE;
use pivm_vm::{Abort, Context, Kind, Value, ops};

use crate::library::Services;

pub type Answer<T = Value> = Result<T, Abort>;

/// Bytecode may be ill typed, so nothing is assumed of the arguments, not even their number.
pub struct Call<'a> {
    pub context: &'a mut Context,
    pub args: &'a [Value],
    #[allow(dead_code)]
    pub services: &'a Services,
}

impl<'a> Call<'a> {
    pub fn value(&self, index: usize) -> Answer<&'a Value> {
        self.args.get(index).ok_or_else(|| Abort::fault("type error: a standard function lacks an argument"))
    }

    pub fn str(&self, index: usize) -> Answer<&'a str> {
        str(self.value(index)?)
    }
}

impl Deref for Call<'_> {
    type Target = Context;

    fn deref(&self) -> &Context {
        self.context
    }
}

impl DerefMut for Call<'_> {
    fn deref_mut(&mut self) -> &mut Context {
        self.context
    }
}

pub fn str(value: &Value) -> Answer<&str> {
    value.as_str().ok_or_else(|| ops::mismatch(Kind::String, value))
}

/// Makes values within the run's limits.
pub trait Make {
    fn string(&mut self, text: &str) -> Answer;
    fn option(&self, value: Option<Value>) -> Answer;
}

impl Make for Context {
    fn string(&mut self, text: &str) -> Answer {
        self.check_length(text.len())?;
        self.scan(text.len())?;
        Ok(Value::string(text))
    }

    fn option(&self, value: Option<Value>) -> Answer {
        prelude(self, if value.is_some() { "Some" } else { "None" }, value)
    }
}

/// The search is short, since the prelude's constructors come first.
fn prelude(context: &Context, name: &str, field: Option<Value>) -> Answer {
    let arity = u32::from(field.is_some());
    let mut ctors = context.program().module.ctors.iter();
    let found = ctors.position(|ctor| ctor.origin == PRELUDE && ctor.arity == arity && ctor.name == name);
    let id =
        found.ok_or_else(|| Abort::fault(format!("type error: the module does not declare `{name}`")))?;
    Ok(Value::data(CtorId(id as u32), field.into_iter()))
}
