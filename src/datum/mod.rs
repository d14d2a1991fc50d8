//! Copies of Pi values that any thread may hold, and their conversion to declared types.

mod coerce;
mod ctors;
mod declared;
mod dynamic;
mod fields;

use std::any::Any;
use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

pub use coerce::coerce;
pub use ctors::{CtorMap, Variant};
pub use declared::Declared;
pub use dynamic::DynamicTypes;
pub use fields::{check_names, check_positional, in_declared_order};
use pivm_bytecode::interface::{Collection, Interface, TypeId};
use pivm_bytecode::type_text::TypePrinter;
use pivm_bytecode::{CtorId, Module};
use pivm_vm::host::Root;
use pivm_vm::{Abort, Context, Kind, Object, Value};

use crate::catch_drop::CatchDrop;
use crate::limits::{MAX_HOST_BYTES, MAX_HOST_DEPTH};

/// At most [`MAX_HOST_DEPTH`] deep. Each constructor has as many fields as its module says.
pub enum Datum {
    Int(i64),
    Float(f64),
    Bool(bool),
    String(String),
    Bytes(Vec<u8>),
    Tuple(Vec<Datum>),
    List(Vec<Datum>),
    /// A list of pairs that was a map in Rust.
    Map(Vec<Datum>),
    /// The items of an array, set or queue, or each key of a map and then its value. Keys may be in any order.
    Collection(Collection, Vec<Datum>),
    Data(CtorId, Vec<Datum>),
    Channel(Root),
    Handle(Box<Opaque>),
}

/// The object behind a [`Handle`](crate::Handle).
#[derive(Clone)]
pub struct Opaque {
    /// Its Rust type.
    pub type_name: &'static str,
    pub object: CatchDrop<Arc<dyn Any + Send + Sync>>,
}

impl Object for Opaque {
    fn name(&self) -> &str {
        let path = self.type_name.split('<').next().unwrap_or_default();
        path.rsplit("::").next().unwrap_or_default()
    }

    fn size(&self) -> usize {
        size_of::<Self>() + size_of_val(&**self.object)
    }
}

impl Datum {
    /// Copies a message, or the arguments of a call, and says how many bytes the copy takes.
    pub fn copy(context: &mut Context, values: &[Value]) -> Result<(Vec<Self>, usize), Abort> {
        let mut copier = Copier { context, bytes: 0 };
        let (copy, bytes) = (copier.all(values.iter(), 0), copier.bytes);
        // A message that has been taken is delivered even if the run has stopped since.
        _ = context.scan(bytes);
        Ok((copy?, bytes))
    }

    /// What kind of value it is, for a message.
    pub fn describe(&self, module: &Module) -> Cow<'static, str> {
        Cow::Borrowed(match self {
            Self::Int(_) => "an Int",
            Self::Float(_) => "a Float",
            Self::Bool(_) => "a Bool",
            Self::String(_) => "a String",
            Self::Bytes(_) => "Bytes",
            Self::Tuple(items) if items.is_empty() => "()",
            Self::Tuple(_) => "a tuple",
            Self::List(_) => "a list",
            Self::Map(_) => "a map",
            Self::Collection(collection, _) => Kind::from(*collection).noun(),
            Self::Data(ctor, _) => return format!("`{}`", module.ctors[ctor.index()].name).into(),
            Self::Channel(_) => "a channel",
            Self::Handle(_) => "a handle",
        })
    }

    /// The two items of a tuple or a list.
    pub fn into_pair(self) -> Option<[Self; 2]> {
        let (Self::Tuple(items) | Self::List(items)) = self else { return None };
        items.try_into().ok()
    }

    pub fn into_value(self, context: &mut Context) -> Result<Value, Abort> {
        Ok(match self {
            Self::Int(int) => Value::int(int),
            Self::Float(float) => Value::float(float),
            Self::Bool(truth) => Value::bool(truth),
            Self::String(text) => context.check_length(text.len()).map(|()| Value::string(&text))?,
            Self::Bytes(bytes) => context.check_length(bytes.len()).map(|()| Value::bytes(&[&bytes]))?,
            Self::Tuple(items) => Value::tuple(Self::into_values(items, context)?.into_iter()),
            Self::List(items) | Self::Map(items) => {
                Value::list(Self::into_values(items, context)?.into_iter())
            }
            Self::Collection(collection, parts) => {
                let parts = Self::into_values(parts, context)?;
                context.collect(collection, parts.into_iter())?
            }
            Self::Data(ctor, fields) => Value::data(ctor, Self::into_values(fields, context)?.into_iter()),
            Self::Channel(root) => context.channel(&root).expect("encoding refuses another run's channel"),
            Self::Handle(opaque) => Value::object(Arc::new(*opaque)),
        })
    }

    pub fn into_values(data: Vec<Self>, context: &mut Context) -> Result<Vec<Value>, Abort> {
        context.afford(data.len() * size_of::<Value>())?;
        deeper(|| data.into_iter().map(|datum| datum.into_value(context)).collect())
    }
}

/// A small value with shared parts can have a huge copy, so the copy counts against the run's limits.
struct Copier<'c> {
    context: &'c Context,
    bytes: usize,
}

impl Copier<'_> {
    fn all<'v>(
        &mut self,
        values: impl Iterator<Item = &'v Value>,
        depth: usize,
    ) -> Result<Vec<Datum>, Abort> {
        if depth > MAX_HOST_DEPTH {
            return Err(ConversionError::too_deep().into());
        }
        values.map(|value| self.one(value, depth)).collect()
    }

    fn one(&mut self, value: &Value, depth: usize) -> Result<Datum, Abort> {
        let length = value.as_str().map(str::len).or(value.as_bytes().map(<[u8]>::len));
        self.charge(size_of::<Datum>() + length.unwrap_or(0))?;
        let datum = match value.kind() {
            Kind::Int => value.as_int().map(Datum::Int),
            Kind::Float => value.as_float().map(Datum::Float),
            Kind::Bool => value.as_bool().map(Datum::Bool),
            Kind::String => value.as_str().map(|text| Datum::String(text.into())),
            Kind::Bytes => value.as_bytes().map(|bytes| Datum::Bytes(bytes.into())),
            Kind::Tuple => Some(Datum::Tuple(deeper(|| self.all(value.fields().iter(), depth + 1))?)),
            Kind::List => Some(Datum::List(deeper(|| self.all(value.items(), depth + 1))?)),
            Kind::Array | Kind::Map | Kind::Set | Kind::Queue => {
                // The entries of a map are a level too, as they are on the way in.
                let levels = 1 + usize::from(value.kind() == Kind::Map && value.part_count() > 0);
                let parts = deeper(|| self.all(value.parts(), depth + levels))?;
                value.kind().collection().map(|collection| Datum::Collection(collection, parts))
            }
            Kind::Data => {
                let fields = deeper(|| self.all(value.fields().iter(), depth + 1))?;
                Some(Datum::Data(CtorId(value.id()), fields))
            }
            Kind::Channel => Some(Datum::Channel(self.context.root(value))),
            // Other objects may hold values, which must stay on the workers.
            Kind::Object => value.downcast::<Opaque>().map(|opaque| Datum::Handle(Box::new(opaque.clone()))),
            Kind::Function | Kind::Process => None,
        };
        datum.ok_or_else(|| {
            let what = value.as_object().map_or(value.kind().noun().into(), |it| format!("a {}", it.name()));
            Abort::fault(format!("{what} cannot be passed to the host"))
        })
    }

    fn charge(&mut self, bytes: usize) -> Result<(), Abort> {
        self.bytes += bytes;
        if self.bytes > MAX_HOST_BYTES {
            let limit = MAX_HOST_BYTES >> 20;
            return Err(Abort::fault(format!("at most {limit} MiB can be passed to the host at once")));
        }
        self.context.check_length(self.bytes)
    }
}

/// Why a value cannot pass between Rust and Pi.
#[derive(Debug)]
pub struct ConversionError(pub String);

impl ConversionError {
    pub fn too_deep() -> Self {
        Self(format!("a value that passes between Rust and Pi may be nested at most {MAX_HOST_DEPTH} deep"))
    }

    /// Why a conversion on a worker failed.
    pub fn of(abort: Abort) -> Self {
        Self(abort.message().unwrap_or("the value is too large for the limits of the run").into())
    }
}

impl fmt::Display for ConversionError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for ConversionError {}

impl From<ConversionError> for Abort {
    fn from(error: ConversionError) -> Self {
        Self::fault(error.0)
    }
}

impl serde::ser::Error for ConversionError {
    fn custom<T: fmt::Display>(message: T) -> Self {
        Self(message.to_string())
    }
}

impl serde::de::Error for ConversionError {
    fn custom<T: fmt::Display>(message: T) -> Self {
        Self(message.to_string())
    }
}

/// Grows the stack if needed for one more level of a recursion. The host's threads may have small stacks.
pub fn deeper<T>(work: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(64 << 10, 1 << 20, work)
}

/// `1 field`, `2 fields`.
pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// A type of the module in source syntax, for messages.
pub fn type_text(Interface { types, data, .. }: &Interface, ty: TypeId) -> String {
    TypePrinter { types, data, names_params: true, max_items: 20, max_nodes: 40 }.print(ty)
}
