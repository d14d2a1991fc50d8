//! What instructions do to values. Each checks its tags, so ill-typed code faults.

mod arithmetic;
mod compare;
mod route;
mod show;

pub use arithmetic::{Arithmetic, negate, passes};
pub use compare::Order;
use pivm_bytecode::module::Ctor;
use pivm_bytecode::{PatternNode, Unit};

pub use route::{Hop, Route, parts as route_parts, route};
pub use show::{Shown, brief, write_float, write_string};

use crate::abort::Abort;
use crate::context::Context;
use crate::program::Program;
use crate::raw::{Kind, Value};
use crate::sync::Mode;

impl Kind {
    pub fn noun(self) -> &'static str {
        match self {
            Self::Tuple => "a tuple",
            Self::Data => "a constructor",
            Self::List => "a list",
            Self::Function => "a function",
            Self::Process => "a process",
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
pub(crate) fn expect_fields(value: &Value, count: usize) -> Result<(), Abort> {
    #[cold]
    fn unfit(value: &Value, count: usize) -> Abort {
        Abort::fault(format!("type error: a pattern of {count} parts does not fit {}", value.kind().noun()))
    }
    let open = matches!(value.kind(), Kind::Tuple | Kind::Data | Kind::List);
    if open && value.fields().len() == count { Ok(()) } else { Err(unfit(value, count)) }
}

#[inline(always)]
pub(crate) fn prepend(items: impl DoubleEndedIterator<Item = Value>, rest: Value) -> Result<Value, Abort> {
    expect(&rest, Kind::List)?;
    Ok(items.rfold(rest, |tail, head| Value::cons(head, tail)))
}

/// The unit of a closure of `kind` that lacks exactly `args` arguments.
#[inline(always)]
pub fn callee<'p>(program: &'p Program, value: &Value, kind: Kind, args: usize) -> Result<&'p Unit, Abort> {
    #[cold]
    fn unfit(unit: &Unit, captures: usize, args: usize) -> Abort {
        let (name, params) = (&unit.name, (unit.params as usize).saturating_sub(captures));
        Abort::fault(format!("type error: `{name}` takes {params} arguments, but is given {args}"))
    }
    let unit = &program.module.units[expect(value, kind)?.id() as usize];
    let captures = value.fields().len();
    if captures + args == unit.params as usize { Ok(unit) } else { Err(unfit(unit, captures, args)) }
}

/// Whether `event` fits any of the `catch` patterns in `shapes`.
pub fn catches(program: &Program, shapes: &[PatternNode], event: &Value) -> bool {
    // What the coming shapes are matched with, last first; `None` below a shape that has already failed.
    let mut subjects = Vec::new();
    let mut fits = false;
    for &shape in shapes {
        let subject = subjects.pop().unwrap_or_else(|| {
            fits = true;
            Some(event)
        });
        let (kind, parts) = match shape {
            PatternNode::Any | PatternNode::Equal(_) => (None, 0),
            PatternNode::Ctor(ctor) => (Some((Kind::Data, ctor.0)), program.module.ctors[ctor.index()].arity),
            PatternNode::Tuple(items) => (Some((Kind::Tuple, 0)), items),
            PatternNode::Cons => (Some((Kind::List, 0)), 2),
        };
        let subject = subject.filter(|value: &&Value| match shape {
            PatternNode::Any => true,
            PatternNode::Equal(id) => compare::is_constant(value, program.constant(id)),
            _ => kind == Some((value.kind(), value.id())) && value.fields().len() == parts as usize,
        });
        fits &= subject.is_some();
        subjects.extend((0..parts as usize).rev().map(|index| subject.map(|value| &value.fields()[index])));
        if fits && subjects.is_empty() {
            return true;
        }
    }
    false
}

impl Context {
    #[inline(never)]
    pub(crate) fn concat<M: Mode>(&mut self, a: Value, b: Value) -> Result<Value, Abort> {
        if let Some(a) = a.as_str() {
            let b = b.as_str().ok_or_else(|| mismatch(Kind::String, &b))?;
            self.check_length(a.len() + b.len())?;
            self.scan(a.len() + b.len())?;
            return Ok(Value::joined(&[a, b]));
        }
        expect(&a, Kind::List)?;
        if !expect(&b, Kind::List)?.is_counted() {
            return Ok(a);
        }
        let items: smallvec::SmallVec<[Value; 8]> = a.items().map(Value::share::<M>).collect();
        a.release::<M>();
        self.spend(items.len())?;
        prepend(items.into_iter(), b)
    }
}

/// The event that a fault raises.
pub fn fault_event(message: &str) -> Value {
    Value::data(Ctor::FAULT, [Value::string(message)].into_iter())
}
