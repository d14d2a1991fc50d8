//! Converts a [`Datum`] to Rust data. Programs may be untyped, so every value is checked.

use std::sync::Arc;

use pivm_bytecode::origin;
use serde::de::value::{MapDeserializer, SeqDeserializer, StrDeserializer};
use serde::de::{
    DeserializeOwned, DeserializeSeed, EnumAccess, Error, IntoDeserializer, VariantAccess, Visitor,
};
use serde::{Deserializer, forward_to_deserialize_any};

use super::side_channel::{self, Slot};
use crate::datum::{ConversionError, Datum, count, deeper};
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
    name: &'r str,
    fields: Vec<Datum>,
}

fn visit_all<'de, V: Visitor<'de>>(run: &Arc<Run>, parts: Vec<Datum>, visitor: V) -> Result<V::Value> {
    let parts = parts.into_iter().map(|datum| Decoder { run, datum });
    deeper(|| SeqDeserializer::new(parts).deserialize_any(visitor))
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
                Ok(Constructed { run, name: &ctors[ctor.index()].name, fields })
            }
            _ => Err(self.unexpected(visitor)),
        }
    }
}

impl<'r> Constructed<'r> {
    fn exactly<const N: usize>(self) -> Result<[Decoder<'r>; N]> {
        let fields = <[Datum; N]>::try_from(self.fields).map_err(|fields| {
            let fields = count(fields.len(), "field");
            ConversionError(format!("`{}` has {fields} in Pi, and {N} in Rust", self.name))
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

    /// A self-describing type sees a `Json` as JSON, and other constructors as externally tagged variants.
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
            Datum::Data(ctor, mut fields) => {
                let ctor = &run.module.ctors[ctor.index()];
                match (ctor.name.as_str(), fields.len()) {
                    (name, _) if ctor.origin == origin::standard("json") => {
                        Self::json(run, name, fields.pop(), visitor)
                    }
                    _ if ctor.origin == origin::standard("map") => {
                        Err(ConversionError("a Map cannot pass; give `map::to_list` of it".into()))
                    }
                    ("None", 0) => visitor.visit_none(),
                    ("Some", 1) => deeper(|| visitor.visit_some(Decoder { run, datum: fields.remove(0) })),
                    (name, 0) => visitor.visit_str(name),
                    (name, arity) => {
                        let datum = if arity == 1 { fields.remove(0) } else { Datum::Tuple(fields) };
                        let entry = [(name, Decoder { run, datum })].into_iter();
                        deeper(|| MapDeserializer::new(entry).deserialize_any(visitor))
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
            none @ Constructed { name: "None", .. } => {
                none.unit_variant().and_then(|()| visitor.visit_none())
            }
            some => some.only(|field| visitor.visit_some(field)),
        }
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        let Datum::List(items) = self.datum else { return Err(self.unexpected(&visitor)) };
        let entry = |item| {
            let pair = if let Datum::Tuple(pair) = item { <[Datum; 2]>::try_from(pair).ok() } else { None };
            Some(pair?.map(|datum| Decoder { run: self.run, datum }).into())
        };
        let entries: Option<Vec<(_, _)>> = items.into_iter().map(entry).collect();
        let entries = entries.ok_or_else(|| ConversionError("a map must be a list of pairs".into()))?;
        deeper(|| MapDeserializer::new(entries.into_iter()).deserialize_any(visitor))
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
        self.deserialize_tuple_struct(name, fields.len(), visitor)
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

impl IntoDeserializer<'_, ConversionError> for Decoder<'_> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

impl<'de> EnumAccess<'de> for Constructed<'_> {
    type Error = ConversionError;
    type Variant = Self;

    fn variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<(S::Value, Self)> {
        Ok((seed.deserialize(StrDeserializer::<ConversionError>::new(self.name))?, self))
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
        visit_all(self.run, self.fields, visitor)
    }

    fn struct_variant<V: Visitor<'de>>(self, _: &'static [&'static str], visitor: V) -> Result<V::Value> {
        visit_all(self.run, self.fields, visitor)
    }
}
