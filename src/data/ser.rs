//! Converts Rust data to a [`Datum`].

use std::fmt::Display;
use std::ptr;

use serde::{Serialize, Serializer, ser};

use super::Message;
use super::side_channel::{self, Slot};
use crate::datum::{ConversionError, Datum, Variant, check_positional, count, deeper, in_declared_order};
use crate::limits::MAX_HOST_DEPTH;
use crate::run::Run;

type Result<T = Datum> = std::result::Result<T, ConversionError>;

pub fn encode<T: Serialize>(run: &Run, data: &T) -> Result {
    data.serialize(Encoder { run, depth: 1 })
}

pub fn encode_message<T: Message>(run: &Run, message: &T) -> Result<Vec<Datum>> {
    match message.serialize(Encoder { run, depth: 0 })? {
        Datum::Tuple(parts) => Ok(parts),
        _ => unreachable!("a message is a tuple"),
    }
}

#[derive(Clone, Copy)]
struct Encoder<'r> {
    run: &'r Run,
    depth: usize,
}

enum CompoundKind {
    Tuple,
    List,
    Map,
    Data(Variant),
}

struct Compound<'r> {
    encoder: Encoder<'r>,
    kind: CompoundKind,
    parts: Vec<Datum>,
    /// Those of the parts, if Rust names them.
    names: Vec<&'static str>,
}

impl<'r> Encoder<'r> {
    fn open(self, kind: CompoundKind, length: usize) -> Result<Compound<'r>> {
        if self.depth > MAX_HOST_DEPTH {
            return Err(ConversionError::too_deep());
        }
        let encoder = Self { depth: self.depth + 1, ..self };
        Ok(Compound { encoder, kind, parts: Vec::with_capacity(length), names: Vec::new() })
    }

    fn wrap<T: Serialize + ?Sized>(self, variant: Variant, field: &T) -> Result {
        let mut data = self.open(CompoundKind::Data(variant), 1)?;
        data.push(field)?;
        data.close()
    }
}

impl Compound<'_> {
    fn push<T: Serialize + ?Sized>(&mut self, part: &T) -> Result<()> {
        self.parts.push(deeper(|| part.serialize(self.encoder))?);
        Ok(())
    }

    fn close(self) -> Result {
        let Self { encoder: Encoder { run, .. }, kind, mut parts, names } = self;
        match kind {
            CompoundKind::Tuple => Ok(Datum::Tuple(parts)),
            CompoundKind::List => Ok(Datum::List(parts)),
            CompoundKind::Map => Ok(Datum::Map(parts)),
            CompoundKind::Data(variant) => {
                let ctor = run.ctors.find(&run.module, variant)?;
                let declared = &run.module.ctors[ctor.index()];
                if names.is_empty() {
                    check_positional(declared)?;
                } else if !declared.fields.is_empty() {
                    parts = in_declared_order(declared, &names, parts, "Rust")?;
                }
                let arity = declared.arity as usize;
                if arity != parts.len() {
                    let (name, pi, rust) = (variant.1, count(arity, "field"), parts.len());
                    return Err(ConversionError(format!("`{name}` has {pi} in Pi, and {rust} in Rust")));
                }
                Ok(Datum::Data(ctor, parts))
            }
        }
    }
}

fn integer(int: impl TryInto<i64> + Display + Copy) -> Result {
    int.try_into().map(Datum::Int).map_err(|_| ConversionError(format!("{int} does not fit in an Int")))
}

macro_rules! integers {
    ($($method:ident: $ty:ty),*) => {
        $(fn $method(self, int: $ty) -> Result { integer(int) })*
    };
}

macro_rules! scalars {
    ($($method:ident: $ty:ty => $variant:ident),*) => {
        $(fn $method(self, value: $ty) -> Result { Ok(Datum::$variant(value.into())) })*
    };
}

impl<'r> Serializer for Encoder<'r> {
    type Ok = Datum;
    type Error = ConversionError;
    type SerializeSeq = Compound<'r>;
    type SerializeTuple = Compound<'r>;
    type SerializeTupleStruct = Compound<'r>;
    type SerializeTupleVariant = Compound<'r>;
    type SerializeMap = Pairs<'r>;
    type SerializeStruct = Compound<'r>;
    type SerializeStructVariant = Compound<'r>;

    integers!(serialize_i8: i8, serialize_i16: i16, serialize_i32: i32, serialize_i64: i64, serialize_i128: i128);
    integers!(serialize_u8: u8, serialize_u16: u16, serialize_u32: u32, serialize_u64: u64, serialize_u128: u128);
    scalars!(serialize_bool: bool => Bool, serialize_f32: f32 => Float, serialize_f64: f64 => Float);
    scalars!(serialize_char: char => String, serialize_str: &str => String, serialize_bytes: &[u8] => Bytes);

    fn serialize_none(self) -> Result {
        self.serialize_unit_variant("Option", 0, "None")
    }

    fn serialize_some<T: Serialize + ?Sized>(self, field: &T) -> Result {
        self.wrap(("Option", "Some"), field)
    }

    fn serialize_unit(self) -> Result {
        Ok(Datum::Tuple(Vec::new()))
    }

    fn serialize_unit_struct(self, name: &'static str) -> Result {
        self.serialize_unit_variant(name, 0, name)
    }

    fn serialize_unit_variant(self, name: &'static str, _: u32, variant: &'static str) -> Result {
        self.open(CompoundKind::Data((name, variant)), 0)?.close()
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, name: &'static str, field: &T) -> Result {
        match matches!(name, side_channel::CHANNEL | side_channel::HANDLE).then(side_channel::take).flatten()
        {
            Some(Slot::Channel(endpoint)) if ptr::eq(&*endpoint.run, self.run) => {
                Ok(Datum::Channel(endpoint.root.clone()))
            }
            Some(Slot::Channel(_)) => Err(ConversionError("the channel belongs to another VM".into())),
            Some(Slot::Handle(opaque)) => Ok(Datum::Handle(Box::new(opaque))),
            _ => self.wrap((name, name), field),
        }
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        name: &'static str,
        _: u32,
        variant: &'static str,
        field: &T,
    ) -> Result {
        self.wrap((name, variant), field)
    }

    fn serialize_seq(self, length: Option<usize>) -> Result<Compound<'r>> {
        self.open(CompoundKind::List, length.unwrap_or(0))
    }

    fn serialize_tuple(self, length: usize) -> Result<Compound<'r>> {
        self.open(CompoundKind::Tuple, length)
    }

    fn serialize_tuple_struct(self, name: &'static str, length: usize) -> Result<Compound<'r>> {
        self.open(CompoundKind::Data((name, name)), length)
    }

    fn serialize_tuple_variant(
        self,
        name: &'static str,
        _: u32,
        variant: &'static str,
        length: usize,
    ) -> Result<Compound<'r>> {
        self.open(CompoundKind::Data((name, variant)), length)
    }

    fn serialize_map(self, length: Option<usize>) -> Result<Pairs<'r>> {
        Ok(Pairs { list: self.open(CompoundKind::Map, length.unwrap_or(0))?, pair: None })
    }

    fn serialize_struct(self, name: &'static str, length: usize) -> Result<Compound<'r>> {
        self.serialize_tuple_struct(name, length)
    }

    fn serialize_struct_variant(
        self,
        name: &'static str,
        index: u32,
        variant: &'static str,
        length: usize,
    ) -> Result<Compound<'r>> {
        self.serialize_tuple_variant(name, index, variant, length)
    }
}

macro_rules! compounds {
    ($($kind:ident::$method:ident($($name:ident)?)),*) => {$(
        impl ser::$kind for Compound<'_> {
            type Ok = Datum;
            type Error = ConversionError;

            fn $method<T: Serialize + ?Sized>(&mut self, $($name: &'static str,)? part: &T) -> Result<()> {
                $(self.names.push($name);)?
                self.push(part)
            }

            fn end(self) -> Result {
                self.close()
            }
        }
    )*};
}

compounds!(
    SerializeSeq::serialize_element(),
    SerializeTuple::serialize_element(),
    SerializeTupleStruct::serialize_field(),
    SerializeTupleVariant::serialize_field(),
    SerializeStruct::serialize_field(name),
    SerializeStructVariant::serialize_field(name)
);

/// A map, as a list of pairs.
struct Pairs<'r> {
    list: Compound<'r>,
    pair: Option<Compound<'r>>,
}

impl ser::SerializeMap for Pairs<'_> {
    type Ok = Datum;
    type Error = ConversionError;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Result<()> {
        self.pair.insert(self.list.encoder.open(CompoundKind::Tuple, 2)?).push(key)
    }

    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<()> {
        let mut pair =
            self.pair.take().ok_or_else(|| ConversionError("a map has a value without a key".into()))?;
        pair.push(value)?;
        self.list.parts.push(pair.close()?);
        Ok(())
    }

    fn end(self) -> Result {
        self.list.close()
    }
}
