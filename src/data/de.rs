//! Converts a [`Datum`] to Rust data. Programs may be untyped, so every value is checked.

use std::sync::Arc;

use pivm_bytecode::interface::Collection;
use pivm_bytecode::module::Ctor;
use pivm_bytecode::{CtorId, origin};
use serde::de::value::{MapDeserializer, SeqDeserializer, StrDeserializer};
use serde::de::{
    DeserializeOwned, DeserializeSeed, EnumAccess, Error, IntoDeserializer, VariantAccess, Visitor,
};
use serde::{Deserializer, forward_to_deserialize_any};

use super::side_channel::{self, Slot};
use crate::datum::{ConversionError, Datum, check_names, check_positional, count, deeper};
use crate::run::{Endpoint, Run};

type Result<T> = std::result::Result<T, ConversionError>;

/// Reads a message, or the arguments of a call.
pub fn decode<T: DeserializeOwned>(run: &Arc<Run>, parts: Vec<Datum>) -> Result<T> {
    T::deserialize(Decoder { run, datum: Datum::Tuple(parts) })
}

struct Decoder<'r> {
    run: &'r Arc<Run>,
    datum: Datum,
}

/// A constructor with its fields.
struct Constructed<'r> {
    run: &'r Arc<Run>,
    ctor: &'r Ctor,
    fields: Vec<Datum>,
}

/// The fields of a record, which a self-describing type sees as a map.
struct Record<'r>(Constructed<'r>);

/// A key of a map, for a self-describing type. One that wants a string, as JSON does, gets a scalar as text.
struct Key<'r>(Decoder<'r>);

fn visit_all<'de, V: Visitor<'de>>(run: &Arc<Run>, parts: Vec<Datum>, visitor: V) -> Result<V::Value> {
    let parts = parts.into_iter().map(|datum| Decoder { run, datum });
    deeper(|| SeqDeserializer::new(parts).deserialize_any(visitor))
}

/// `parts` are each key and then its value.
fn entries(run: &Arc<Run>, parts: Vec<Datum>) -> impl Iterator<Item = (Decoder<'_>, Decoder<'_>)> {
    let mut parts = parts.into_iter().map(move |datum| Decoder { run, datum });
    std::iter::from_fn(move || parts.next().zip(parts.next()))
}

fn visit_entries<'de, V, K, T>(entries: impl Iterator<Item = (K, T)>, visitor: V) -> Result<V::Value>
where
    V: Visitor<'de>,
    K: IntoDeserializer<'de, ConversionError>,
    T: IntoDeserializer<'de, ConversionError>,
{
    deeper(|| MapDeserializer::new(entries).deserialize_any(visitor))
}

/// Whether `ctor` is the only constructor of its type.
fn is_sole(run: &Run, ctor: CtorId) -> bool {
    run.module.interface.data.iter().any(|data| matches!(data.ctors[..], [(only, _)] if only == ctor))
}

impl<'r> Decoder<'r> {
    fn unexpected<'de>(&self, visitor: &impl Visitor<'de>) -> ConversionError {
        let found = self.datum.describe(&self.run.module);
        ConversionError::invalid_type(serde::de::Unexpected::Other(&found), visitor)
    }

    /// Shows the constructor `name` of `Json` as the JSON that it stands for.
    fn json<'de, V: Visitor<'de>>(
        run: &'r Arc<Run>,
        name: &str,
        field: Option<Datum>,
        visitor: V,
    ) -> Result<V::Value> {
        match field {
            None => visitor.visit_unit(),
            Some(Datum::Float(float)) if !float.is_finite() => {
                Err(ConversionError(format!("JSON has no {float}")))
            }
            Some(datum) if name == "Object" => Self { run, datum }.deserialize_map(visitor),
            Some(datum) => deeper(|| Self { run, datum }.deserialize_any(visitor)),
        }
    }

    /// The datum, if it is built by a constructor whose name is `wanted`.
    fn constructed<'de>(
        self,
        visitor: &impl Visitor<'de>,
        wanted: impl Fn(&str) -> bool,
    ) -> Result<Constructed<'r>> {
        let (run, ctors) = (self.run, &self.run.module.ctors);
        match self.datum {
            Datum::Data(ctor, fields) if wanted(&ctors[ctor.index()].name) => {
                Ok(Constructed { run, ctor: &ctors[ctor.index()], fields })
            }
            _ => Err(self.unexpected(visitor)),
        }
    }
}

impl<'r> Constructed<'r> {
    fn exactly<const N: usize>(self) -> Result<[Decoder<'r>; N]> {
        let fields = <[Datum; N]>::try_from(self.fields).map_err(|fields| {
            let fields = count(fields.len(), "field");
            ConversionError(format!("`{}` has {fields} in Pi, and {N} in Rust", self.ctor.name))
        })?;
        Ok(fields.map(|datum| Decoder { run: self.run, datum }))
    }

    fn only<T>(self, read: impl FnOnce(Decoder<'r>) -> Result<T>) -> Result<T> {
        let [field] = self.exactly()?;
        deeper(|| read(field))
    }
}

impl<'de> Deserializer<'de> for Decoder<'_> {
    type Error = ConversionError;

    forward_to_deserialize_any! {
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf
        unit seq tuple identifier
    }

    /// A self-describing type sees a `Json` as JSON, the record of a type that has no other constructor as a struct, and
    /// other constructors as externally tagged variants.
    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        let run = self.run;
        match self.datum {
            Datum::Int(int) => visitor.visit_i64(int),
            Datum::Float(float) => visitor.visit_f64(float),
            Datum::Bool(truth) => visitor.visit_bool(truth),
            Datum::String(text) => visitor.visit_string(text),
            Datum::Bytes(bytes) => visitor.visit_byte_buf(bytes),
            Datum::Tuple(items) if items.is_empty() => visitor.visit_unit(),
            Datum::Tuple(items) | Datum::List(items) | Datum::Map(items) => visit_all(run, items, visitor),
            Datum::Collection(Collection::Map, parts) => {
                visit_entries(entries(run, parts).map(|(key, value)| (Key(key), value)), visitor)
            }
            Datum::Collection(_, items) => visit_all(run, items, visitor),
            Datum::Data(id, mut fields) => {
                let ctor = &run.module.ctors[id.index()];
                match (ctor.name.as_str(), fields.len()) {
                    (name, _) if ctor.origin == origin::standard("json") => {
                        Self::json(run, name, fields.pop(), visitor)
                    }
                    (name, _) if !ctor.fields.is_empty() => {
                        let record = Record(Constructed { run, ctor, fields });
                        match is_sole(run, id) {
                            true => record.deserialize_any(visitor),
                            false => visit_entries([(name, record)].into_iter(), visitor),
                        }
                    }
                    ("None", 0) => visitor.visit_none(),
                    ("Some", 1) => deeper(|| visitor.visit_some(Decoder { run, datum: fields.remove(0) })),
                    (name, 0) => visitor.visit_str(name),
                    (name, arity) => {
                        let datum = if arity == 1 { fields.remove(0) } else { Datum::Tuple(fields) };
                        visit_entries([(name, Decoder { run, datum })].into_iter(), visitor)
                    }
                }
            }
            Datum::Channel(_) | Datum::Handle(_) => Err(self.unexpected(&visitor)),
        }
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_unit()
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.constructed(&visitor, |name| matches!(name, "Some" | "None"))? {
            none if none.ctor.name == "None" => none.unit_variant().and_then(|()| visitor.visit_none()),
            some => some.only(|field| visitor.visit_some(field)),
        }
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        let items = match self.datum {
            Datum::Collection(Collection::Map, parts) => {
                return visit_entries(entries(self.run, parts), visitor);
            }
            Datum::List(items) => items,
            _ => return Err(self.unexpected(&visitor)),
        };
        let entry = |item| {
            let pair = if let Datum::Tuple(pair) = item { <[Datum; 2]>::try_from(pair).ok() } else { None };
            Some(pair?.map(|datum| Decoder { run: self.run, datum }).into())
        };
        let entries: Option<Vec<(_, _)>> = items.into_iter().map(entry).collect();
        let entries = entries.ok_or_else(|| ConversionError("a map must be a list of pairs".into()))?;
        visit_entries(entries.into_iter(), visitor)
    }

    fn deserialize_unit_struct<V: Visitor<'de>>(self, name: &'static str, visitor: V) -> Result<V::Value> {
        self.constructed(&visitor, |ctor| ctor == name)?.unit_variant()?;
        visitor.visit_unit()
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, name: &'static str, visitor: V) -> Result<V::Value> {
        let slot = match self.datum {
            Datum::Channel(root) if name == side_channel::CHANNEL => {
                Slot::Channel(Endpoint::of(self.run, root))
            }
            Datum::Handle(opaque) if name == side_channel::HANDLE => Slot::Handle(*opaque),
            _ => {
                let newtype = self.constructed(&visitor, |ctor| ctor == name)?;
                return newtype.only(|field| visitor.visit_newtype_struct(field));
            }
        };
        side_channel::with_slot(slot, || visitor.visit_unit()).0
    }

    fn deserialize_tuple_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        length: usize,
        visitor: V,
    ) -> Result<V::Value> {
        self.constructed(&visitor, |ctor| ctor == name)?.tuple_variant(length, visitor)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        self.constructed(&visitor, |ctor| ctor == name)?.struct_variant(fields, visitor)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        let constructed = self.constructed(&visitor, |_| true)?;
        visitor.visit_enum(constructed)
    }
}

impl<'de> Deserializer<'de> for Record<'_> {
    type Error = ConversionError;

    forward_to_deserialize_any! {
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf option
        unit unit_struct newtype_struct seq tuple tuple_struct map struct enum identifier ignored_any
    }

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        let Constructed { run, ctor, fields } = self.0;
        let fields = fields.into_iter().map(|datum| Decoder { run, datum });
        visit_entries(ctor.fields.iter().map(String::as_str).zip(fields), visitor)
    }
}

impl<'de> Deserializer<'de> for Key<'_> {
    type Error = ConversionError;

    forward_to_deserialize_any! {
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char bytes byte_buf option
        unit unit_struct newtype_struct seq tuple tuple_struct map struct enum ignored_any
    }

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.0.deserialize_any(visitor)
    }

    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.0.datum {
            Datum::Int(int) => visitor.visit_string(int.to_string()),
            Datum::Bool(truth) => visitor.visit_string(truth.to_string()),
            _ => self.deserialize_any(visitor),
        }
    }

    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.deserialize_str(visitor)
    }

    /// Serde would take a number for the position of a field.
    fn deserialize_identifier<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.deserialize_str(visitor)
    }
}

macro_rules! into_deserializer {
    ($($deserializer:ident),*) => {$(
        impl IntoDeserializer<'_, ConversionError> for $deserializer<'_> {
            type Deserializer = Self;

            fn into_deserializer(self) -> Self {
                self
            }
        }
    )*};
}
into_deserializer!(Decoder, Record, Key);

impl<'de> EnumAccess<'de> for Constructed<'_> {
    type Error = ConversionError;
    type Variant = Self;

    fn variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<(S::Value, Self)> {
        Ok((seed.deserialize(StrDeserializer::<ConversionError>::new(&self.ctor.name))?, self))
    }
}

impl<'de> VariantAccess<'de> for Constructed<'_> {
    type Error = ConversionError;

    fn unit_variant(self) -> Result<()> {
        self.exactly().map(|[]| ())
    }

    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value> {
        self.only(|field| seed.deserialize(field))
    }

    fn tuple_variant<V: Visitor<'de>>(self, _: usize, visitor: V) -> Result<V::Value> {
        check_positional(self.ctor)?;
        visit_all(self.run, self.fields, visitor)
    }

    fn struct_variant<V: Visitor<'de>>(self, names: &'static [&'static str], visitor: V) -> Result<V::Value> {
        if self.ctor.fields.is_empty() {
            return visit_all(self.run, self.fields, visitor);
        }
        check_names(self.ctor, names, "Rust")?;
        Record(self).deserialize_any(visitor)
    }
}
