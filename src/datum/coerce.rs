//! Gives a value the type that the program declares for it, where its Rust type does not say what it holds.
//!
//! A `serde_json::Value` may hold anything, so its type cannot be checked in advance. Instead each value is converted
//! to the declared type as it passes, or rejected. This is the inverse of how such a type is deserialised.

use std::sync::Arc;

use hashbrown::HashSet;
use pivm_bytecode::interface::{Data, Interface, Type, TypeId};
use pivm_bytecode::{CtorId, Module, origin};

use super::{ConversionError, Datum, deeper, type_text};
use crate::limits::MAX_HOST_DEPTH;

type Result<T = Datum> = std::result::Result<T, ConversionError>;

/// A type of the module, with its type arguments. An argument of `None` accepts any value.
#[derive(Clone, PartialEq, Eq)]
pub struct Declared {
    pub ty: TypeId,
    pub args: Arc<[Option<Declared>]>,
}

impl Declared {
    pub fn new(ty: TypeId) -> Self {
        Self { ty, args: Arc::default() }
    }

    /// The type `ty`, which is written within this one.
    fn part(&self, interface: &Interface, ty: TypeId) -> Option<Self> {
        match interface.types[ty.0 as usize] {
            Type::Param(index) => self.args.get(index as usize).cloned().flatten(),
            _ => Some(Self { ty, args: self.args.clone() }),
        }
    }

    /// Whether a value of this type can hold a `Json`.
    pub fn holds_json(&self, interface: &Interface) -> bool {
        let (mut worklist, mut seen) = (vec![self.ty], HashSet::new());
        while let Some(ty) = worklist.pop() {
            match &interface.types[ty.0 as usize] {
                _ if !seen.insert(ty) => {}
                Type::Tuple(items) => worklist.extend(items),
                Type::List(item) => worklist.push(*item),
                Type::Data(data, args) => {
                    let data = &interface.data[data.0 as usize];
                    if is_json(data) {
                        return true;
                    }
                    worklist.extend(data.ctors.iter().flat_map(|(_, fields)| fields).chain(args));
                }
                _ => {}
            }
        }
        self.args.iter().flatten().any(|arg| arg.holds_json(interface))
    }
}

fn is_json(data: &Data) -> bool {
    data.origin == origin::standard("json") && data.name == "Json"
}

pub fn coerce(module: &Module, datum: Datum, declared: &Declared) -> Result {
    Coercer { module, depth: 0 }.value(datum, declared)
}

#[derive(Clone, Copy)]
struct Coercer<'m> {
    module: &'m Module,
    depth: usize,
}

impl Coercer<'_> {
    fn value(self, datum: Datum, declared: &Declared) -> Result {
        let interface = &self.module.interface;
        match (&interface.types[declared.ty.0 as usize], datum) {
            (Type::Unknown | Type::Param(_), datum)
            | (Type::Int, datum @ Datum::Int(_))
            | (Type::Float, datum @ Datum::Float(_))
            | (Type::Bool, datum @ Datum::Bool(_))
            | (Type::String, datum @ Datum::String(_))
            | (Type::Bytes, datum @ Datum::Bytes(_))
            | (Type::Chan(_), datum @ Datum::Channel(_)) => Ok(datum),
            // JSON does not tell 1 from 1.0.
            (Type::Float, Datum::Int(int)) if int.unsigned_abs() <= 1 << f64::MANTISSA_DIGITS => {
                Ok(Datum::Float(int as f64))
            }
            (Type::Tuple(types), Datum::Tuple(items) | Datum::List(items)) if types.len() == items.len() => {
                self.parts(items, types.iter().copied(), declared).map(Datum::Tuple)
            }
            (&Type::List(ty), Datum::List(items) | Datum::Tuple(items) | Datum::Map(items))
                if !items.is_empty() =>
            {
                self.parts(items, std::iter::repeat(ty), declared).map(Datum::List)
            }
            (Type::List(_), Datum::List(none) | Datum::Map(none)) => Ok(Datum::List(none)),
            (Type::Data(data, args), datum) => {
                let args = args.iter().map(|&arg| declared.part(interface, arg)).collect();
                self.data(datum, &interface.data[data.0 as usize], &Declared { ty: declared.ty, args })
            }
            (_, datum) => Err(self.mismatch(&datum.describe(self.module), declared)),
        }
    }

    fn parts(
        self,
        parts: Vec<Datum>,
        types: impl Iterator<Item = TypeId>,
        within: &Declared,
    ) -> Result<Vec<Datum>> {
        if self.depth >= MAX_HOST_DEPTH {
            return Err(ConversionError::too_deep());
        }
        let inner = Self { depth: self.depth + 1, ..self };
        let part = |(datum, ty)| match within.part(&self.module.interface, ty) {
            Some(declared) => inner.value(datum, &declared),
            None => Ok(datum),
        };
        deeper(|| parts.into_iter().zip(types).map(part).collect())
    }

    /// `inside` has the arguments of the declared type `data`.
    fn data(self, datum: Datum, data: &Data, inside: &Declared) -> Result {
        let name = |ctor: CtorId| self.module.ctors[ctor.index()].name.as_str();
        let named = |wanted: &str| data.ctors.iter().find(|ctor| name(ctor.0) == wanted);
        let found = datum.describe(self.module);
        let mismatch = || self.mismatch(&found, inside);
        let (ctor, fields) = match datum {
            Datum::Handle(_) if data.ctors.is_empty() => return Ok(datum),
            Datum::Data(ctor, fields) if data.ctors.iter().any(|own| own.0 == ctor) => {
                (data.ctors.iter().find(|own| own.0 == ctor), fields)
            }
            Datum::Data(ctor, mut fields) if is_json(data) && matches!(name(ctor), "Some" | "None") => {
                return self.data(fields.pop().unwrap_or(Datum::Tuple(fields)), data, inside);
            }
            datum if is_json(data) => match datum {
                Datum::Tuple(none) if none.is_empty() => (named("Null"), none),
                Datum::Bool(_) => (named("Bool"), vec![datum]),
                Datum::Int(_) => (named("Int"), vec![datum]),
                Datum::Float(_) => (named("Float"), vec![datum]),
                Datum::String(_) => (named("String"), vec![datum]),
                Datum::List(_) | Datum::Tuple(_) => (named("Array"), vec![datum]),
                Datum::Map(_) => (named("Object"), vec![datum]),
                _ => return Err(mismatch()),
            },
            datum if data.origin == origin::PRELUDE && data.name == "Option" => match datum {
                Datum::Tuple(none) if none.is_empty() => (named("None"), none),
                datum => (named("Some"), vec![datum]),
            },
            // The constructors of a map are private to the library.
            _ if data.origin == origin::standard("map") => return Err(mismatch()),
            Datum::String(name) => (named(&name), Vec::new()),
            Datum::Map(entries) => match tagged(entries) {
                Some((name, field)) => match (named(&name), field) {
                    (Some(ctor), Datum::List(fields)) if ctor.1.len() > 1 => (Some(ctor), fields),
                    (ctor, field) => (ctor, vec![field]),
                },
                None => return Err(mismatch()),
            },
            _ => return Err(mismatch()),
        };
        let (ctor, types) = ctor.filter(|(_, types)| types.len() == fields.len()).ok_or_else(mismatch)?;
        Ok(Datum::Data(*ctor, self.parts(fields, types.iter().copied(), inside)?))
    }

    fn mismatch(self, found: &str, declared: &Declared) -> ConversionError {
        let expected = type_text(&self.module.interface, declared.ty);
        ConversionError(format!("Pi has {expected} where the value is {found}"))
    }
}

/// The key and value of a map with one entry, which is how JSON shows a constructor with fields.
fn tagged(entries: Vec<Datum>) -> Option<(String, Datum)> {
    let [Datum::Tuple(entry)] = <[Datum; 1]>::try_from(entries).ok()? else { return None };
    let [Datum::String(name), field] = <[Datum; 2]>::try_from(entry).ok()? else { return None };
    Some((name, field))
}
