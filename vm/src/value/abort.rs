//! Why an instruction produced no value.

use std::any::Any;

use super::Value;
use crate::control::Halt;
use crate::unwind::Panic;

/// One word, so that the evaluator's results stay in registers.
pub struct Abort(pub(crate) Box<Cause>);

pub enum Cause {
    Fault(String),
    Raise(Value),
    /// The whole run stops. No `try` sees this.
    Halt(Halt),
    /// A host function will answer later. This holds a `host::Deferred`, a type of a higher layer.
    Defer(Box<dyn Any + Send>),
}

impl Abort {
    /// Raises `Fault(message)`.
    #[cold]
    pub fn fault(message: impl Into<String>) -> Self {
        Self(Box::new(Cause::Fault(message.into())))
    }

    #[cold]
    pub fn raise(event: Value) -> Self {
        Self(Box::new(Cause::Raise(event)))
    }

    pub(crate) fn event(&self) -> Option<&Value> {
        match &*self.0 {
            Cause::Raise(event) => Some(event),
            _ => None,
        }
    }

    /// The message, if this is a fault.
    pub fn message(&self) -> Option<&str> {
        match &*self.0 {
            Cause::Fault(message) => Some(message),
            _ => None,
        }
    }
}

impl From<Halt> for Abort {
    #[cold]
    fn from(halt: Halt) -> Self {
        Self(Box::new(Cause::Halt(halt)))
    }
}

impl From<Panic> for Abort {
    #[cold]
    fn from(panic: Panic) -> Self {
        Self::fault(format!("a host function panicked: {panic}"))
    }
}
