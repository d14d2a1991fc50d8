//! Gives a value the type that the program declares for it, where its Rust type does not say what it holds.
//!
//! A `serde_json::Value` may hold anything, so its type cannot be checked in advance, and a `Vec` may stand for a list,
//! an array, a set or a queue. Each such value is converted to the declared type as it passes, or rejected. This is the
//! inverse of how it is deserialised.

use std::iter;

use pivm_bytecode::interface::{Collection, Data, Type, TypeId};
use pivm_bytecode::{CtorId, Module, origin};

use super::declared::is_json;
use super::{ConversionError, Datum, Declared, deeper, in_declared_order, type_text};
use crate::limits::MAX_HOST_DEPTH;

type Result<T = Datum> = std::result::Result<T, ConversionError>;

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
                self.parts(items, iter::repeat(ty), declared).map(Datum::List)
            }
            (Type::List(_), Datum::List(none) | Datum::Map(none)) => Ok(Datum::List(none)),
            (Type::Data(data, args), datum) => {
                let data = &interface.data[data.0 as usize];
                if let Some(collection) = data.collection() {
                    return self.collection(datum, collection, args, declared);
                }
                self.data(datum, data, &declared.inside(interface, args))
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

    /// `args` are the type of the items, or those of the keys and values.
    fn collection(
        self,
        datum: Datum,
        collection: Collection,
        args: &[TypeId],
        declared: &Declared,
    ) -> Result {
        let items = match datum {
            Datum::List(items) => items,
            Datum::Map(entries) if collection == Collection::Map => entries,
            // To serde an array is a tuple. The empty one is also JSON's `null`.
            Datum::Tuple(items) if !items.is_empty() => items,
            _ => return Err(self.mismatch(&datum.describe(self.module), declared)),
        };
        let parts = if collection == Collection::Map {
            self.keys_and_values(items, args[0], declared)?
        } else {
            items
        };
        let parts = self.parts(parts, args.iter().copied().cycle(), declared)?;
        if matches!(collection, Collection::Map | Collection::Set) {
            parts.iter().step_by(args.len()).try_for_each(check_key)?;
        }
        Ok(Datum::Collection(collection, parts))
    }

    fn keys_and_values(self, entries: Vec<Datum>, key: TypeId, map: &Declared) -> Result<Vec<Datum>> {
        let interface = &self.module.interface;
        let key_type = map.part(interface, key).map(|key| &interface.types[key.ty.0 as usize]);
        let mut parts = Vec::with_capacity(2 * entries.len());
        for entry in entries {
            let [key, value] =
                entry.into_pair().ok_or_else(|| self.mismatch("a list whose items are not pairs", map))?;
            // The keys of JSON are strings.
            let parsed = match (key_type, &key) {
                (Some(Type::Int), Datum::String(text)) => {
                    text.parse().ok().filter(|int: &i64| int.to_string() == *text).map(Datum::Int)
                }
                (Some(Type::Bool), Datum::String(text)) => text.parse().ok().map(Datum::Bool),
                _ => None,
            };
            parts.extend([parsed.unwrap_or(key), value]);
        }
        Ok(parts)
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
            Datum::String(name) => (named(&name), Vec::new()),
            Datum::Map(entries) => {
                let (names, mut values) = object(entries).ok_or_else(mismatch)?;
                let tagged = if let [name] = &names[..] { named(name) } else { None };
                match (tagged, &data.ctors[..]) {
                    (Some(ctor), _) => {
                        (tagged, self.untagged(ctor.0, values.remove(0))?.ok_or_else(mismatch)?)
                    }
                    (None, [only]) if !self.module.ctors[only.0.index()].fields.is_empty() => (
                        Some(only),
                        in_declared_order(&self.module.ctors[only.0.index()], &names, values, VALUE)?,
                    ),
                    _ => return Err(mismatch()),
                }
            }
            _ => return Err(mismatch()),
        };
        let (ctor, types) = ctor.filter(|(_, types)| types.len() == fields.len()).ok_or_else(mismatch)?;
        Ok(Datum::Data(*ctor, self.parts(fields, types.iter().copied(), inside)?))
    }

    /// The fields of `ctor`, from what JSON shows under its name.
    fn untagged(self, ctor: CtorId, content: Datum) -> Result<Option<Vec<Datum>>> {
        let ctor = &self.module.ctors[ctor.index()];
        match content {
            Datum::List(fields) if ctor.fields.is_empty() && ctor.arity > 1 => Ok(Some(fields)),
            field if ctor.fields.is_empty() => Ok(Some(vec![field])),
            Datum::Map(entries) => object(entries)
                .map(|(names, values)| in_declared_order(ctor, &names, values, VALUE))
                .transpose(),
            _ => Ok(None),
        }
    }

    fn mismatch(self, found: &str, declared: &Declared) -> ConversionError {
        let expected = type_text(&self.module.interface, declared.ty);
        ConversionError(format!("Pi has {expected} where the value is {found}"))
    }
}

/// Where the names of fields are, for a message.
const VALUE: &str = "the value";

/// The keys and the values of a map, if the keys are strings.
fn object(entries: Vec<Datum>) -> Option<(Vec<String>, Vec<Datum>)> {
    let member = |entry: Datum| match entry.into_pair()? {
        [Datum::String(name), value] => Some((name, value)),
        _ => None,
    };
    entries.into_iter().map(member).collect()
}

/// The machine refuses such a key too, but by then nobody is left to tell of a message that was posted.
fn check_key(key: &Datum) -> Result<()> {
    let what = match key {
        Datum::Float(float) if float.is_nan() => "NaN",
        Datum::Channel(_) => "a channel",
        Datum::Handle(_) => "a handle",
        Datum::Tuple(parts)
        | Datum::List(parts)
        | Datum::Map(parts)
        | Datum::Data(_, parts)
        | Datum::Collection(_, parts) => return deeper(|| parts.iter().try_for_each(check_key)),
        _ => return Ok(()),
    };
    Err(ConversionError(format!("{what} cannot be a key of a Map or a member of a Set")))
}
