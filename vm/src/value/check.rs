//! Checks of a value's kind, and the faults that they raise.

use pivm_bytecode::module::Ctor;

use super::{Abort, Kind, Value};

impl Kind {
    pub fn noun(self) -> &'static str {
        match self {
            Self::Tuple => "a tuple",
            Self::Data => "a constructor",
            Self::List => "a list",
            Self::Function => "a function",
            Self::Process => "a process",
            Self::Array => "an array",
            Self::Map => "a map",
            Self::Set => "a set",
            Self::Queue => "a queue",
            Self::Bool => "a Bool",
            Self::Int => "an Int",
            Self::Float => "a Float",
            Self::String => "a String",
            Self::Bytes => "Bytes",
            Self::Channel => "a channel",
            Self::Object => "a host object",
        }
    }
}

#[cold]
pub fn mismatch(expected: Kind, found: &Value) -> Abort {
    Abort::fault(format!("type error: expected {}, found {}", expected.noun(), found.kind().noun()))
}

#[inline(always)]
pub fn expect(value: &Value, kind: Kind) -> Result<&Value, Abort> {
    if value.kind() == kind { Ok(value) } else { Err(mismatch(kind, value)) }
}

#[inline(always)]
pub fn truth(value: &Value) -> Result<bool, Abort> {
    value.as_bool().ok_or_else(|| mismatch(Kind::Bool, value))
}

#[inline(always)]
pub fn integer(value: &Value) -> Result<i64, Abort> {
    value.as_int().ok_or_else(|| mismatch(Kind::Int, value))
}

#[inline(always)]
pub fn expect_fields(value: &Value, count: usize) -> Result<(), Abort> {
    #[cold]
    fn wrong_size(value: &Value, count: usize) -> Abort {
        Abort::fault(format!("type error: a pattern of {count} parts does not fit {}", value.kind().noun()))
    }
    let open = matches!(value.kind(), Kind::Tuple | Kind::Data | Kind::List);
    if open && value.fields().len() == count { Ok(()) } else { Err(wrong_size(value, count)) }
}

/// The event that a fault raises.
pub fn fault_event(message: &str) -> Value {
    Value::data(Ctor::FAULT, [Value::string(message)].into_iter())
}
