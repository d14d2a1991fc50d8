//! A deserialiser that generates a sample of a declared type for a Rust type to read. See [`TypeChecker`].

mod parts;

use std::fmt;

use pivm_bytecode::interface::{Collection, DataId, Type, TypeId};
use serde::Deserializer;
use serde::de::{self, VariantAccess, Visitor};

use self::parts::{Fields, Items};
use super::check::{Ty, TypeChecker};
use super::side_channel::{self, Slot};
use crate::datum::ConversionError;

type Result<T> = std::result::Result<T, TraceError>;

#[derive(Debug)]
pub enum TraceError {
    Mismatch(String),
    Inconclusive,
}

impl fmt::Display for TraceError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self, f)
    }
}

impl std::error::Error for TraceError {}

impl From<ConversionError> for TraceError {
    fn from(error: ConversionError) -> Self {
        Self::Mismatch(error.0)
    }
}

impl de::Error for TraceError {
    fn custom<T: fmt::Display>(_: T) -> Self {
        Self::Inconclusive
    }
}

pub struct Tracer<'c, 'r> {
    pub(super) checker: &'c mut TypeChecker<'r>,
    pub(super) ty: Ty,
    /// This is the whole result of a host function, so a Rust `Result` may stand for its `Ok` alone.
    pub(super) fallible: bool,
}

impl<'c, 'r> Tracer<'c, 'r> {
    /// What `select` finds in the declared type and its scope. `None` means that no type is declared.
    fn expect<T>(&self, rust: &str, select: impl FnOnce(&'r Type, usize) -> Option<T>) -> Result<Option<T>> {
        let found = match self.ty {
            Ty::Any => return Ok(None),
            Ty::Text => select(&Type::String, 0),
            Ty::Declared(ty, scope) => select(&self.checker.interface().types[ty.0 as usize], scope),
        };
        found.map(Some).ok_or_else(|| self.checker.mismatch(self.ty, rust))
    }

    fn scalar(&self, rust: &str, wanted: &Type) -> Result<()> {
        self.expect(rust, |ty, _| (ty == wanted).then_some(())).map(drop)
    }

    /// The declared type, and the scope inside it.
    fn data(&mut self, rust: &str) -> Result<Option<(DataId, usize)>> {
        let found = self.expect(rust, |ty, scope| match ty {
            Type::Data(data, args) => Some((*data, args, scope)),
            _ => None,
        })?;
        Ok(found.map(|(data, args, scope)| (data, self.checker.scope(args, scope))))
    }

    /// The type arguments, if the declared type is one of these collections. The Rust type is then dynamic.
    fn collection(&mut self, wanted: &[Collection]) -> Option<Vec<Ty>> {
        let (Ty::Declared(ty, scope), interface) = (self.ty, self.checker.interface()) else { return None };
        let Type::Data(data, args) = &interface.types[ty.0 as usize] else { return None };
        interface.data[data.0 as usize].collection().filter(|collection| wanted.contains(collection))?;
        self.checker.is_dynamic = true;
        Some(self.checker.types(args, scope))
    }

    fn item(&self, rust: &str) -> Result<Option<Ty>> {
        self.expect(rust, |ty, scope| match ty {
            Type::List(item) => Some(self.checker.ty(*item, scope)),
            _ => None,
        })
    }

    fn tuple(&self, rust: &str, length: usize) -> Result<Option<Vec<Ty>>> {
        self.expect(rust, |ty, scope| match ty {
            Type::Tuple(items) if items.len() == length => Some(self.checker.types(items, scope)),
            _ => None,
        })
    }

    /// Matches the `variants` of the Rust type `name`, which `V` reads, with constructors, and makes one.
    fn construct<V, T>(
        mut self,
        name: &'static str,
        variants: &[&'static str],
        make: impl FnOnce(Fields<'_, 'r>) -> Result<T>,
    ) -> Result<T> {
        let rust = format!("`{name}`");
        let declared = self.data(&rust)?;
        let Self { checker, ty, .. } = self;
        let first = variants.first().copied().unwrap_or_default();
        let Some((data, scope)) = declared else { return make(Fields::new(checker, first, None)) };
        let (types, ctors) = (&checker.interface().types, &checker.interface().data[data.0 as usize].ctors);
        let mut matched = Vec::new();
        for &variant in variants {
            let ctor = ctors.iter().find(|ctor| checker.ctor(ctor.0).name == variant);
            let (ctor, fields) =
                ctor.ok_or_else(|| checker.mismatch(ty, &format!("{rust}; Pi has no `{variant}`")))?;
            checker.matched_ctors.push(((name, variant), *ctor));
            matched.push((checker.ctor(*ctor), fields));
        }
        let mut names = ctors.iter().map(|ctor| checker.ctor(ctor.0).name.as_str());
        if let Some(missing) = names.find(|ctor| !variants.contains(ctor)) {
            return Err(checker.mismatch(ty, &format!("{rust}; Rust has no `{missing}`")));
        }
        let may_recur = |field: &&TypeId| matches!(types[field.0 as usize], Type::Data(..) | Type::Tuple(_));
        let size =
            |&index: &usize| (matched[index].1.iter().filter(may_recur).count(), matched[index].1.len());
        let smallest = (0..matched.len()).min_by_key(size).ok_or(TraceError::Inconclusive)?;
        checker.choose::<V, T>(ty, variants.len(), smallest, |checker, index| {
            let (ctor, types) = (matched[index].0, checker.types(matched[index].1, scope));
            make(Fields::of(checker, variants[index], ctor, types))
        })
    }
}

macro_rules! scalar {
    ($rust:literal is $ty:ident: $($method:ident)+ => $visit:ident($value:expr)) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
            self.scalar($rust, &Type::$ty)?;
            visitor.$visit($value)
        }
    )+};
}

impl<'de> Deserializer<'de> for Tracer<'_, '_> {
    type Error = TraceError;

    scalar!("an integer" is Int: deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64 => visit_i64(1));
    scalar!("an integer" is Int: deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64 => visit_i64(1));
    scalar!("an integer" is Int: deserialize_i128 deserialize_u128 => visit_i64(1));
    scalar!("a float" is Float: deserialize_f32 deserialize_f64 => visit_f64(1.0));
    scalar!("a bool" is Bool: deserialize_bool => visit_bool(false));
    scalar!("a string" is String: deserialize_char deserialize_str deserialize_string => visit_str("a"));
    scalar!("a name" is String: deserialize_identifier => visit_str("a"));
    scalar!("bytes" is Bytes: deserialize_bytes deserialize_byte_buf => visit_bytes(&[]));

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.checker.is_dynamic = true;
        visitor.visit_unit()
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_unit()
    }

    fn deserialize_unit<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.tuple("()", 0)?;
        visitor.visit_unit()
    }

    /// To serde an array is a tuple.
    fn deserialize_tuple<V: Visitor<'de>>(mut self, length: usize, visitor: V) -> Result<V::Value> {
        let items = match self.collection(&[Collection::Array, Collection::Queue]) {
            Some(item) if length > 0 => Some(item.repeat(length)),
            _ => self.tuple(&format!("a tuple of {length}"), length)?,
        };
        visitor.visit_seq(Fields::new(self.checker, "tuple", items))
    }

    fn deserialize_seq<V: Visitor<'de>>(mut self, visitor: V) -> Result<V::Value> {
        let item = match self.collection(&[Collection::Array, Collection::Set, Collection::Queue]) {
            Some(item) => item,
            None => Vec::from_iter(self.item("a sequence")?),
        };
        visitor.visit_seq(Items::new(self.checker, item))
    }

    fn deserialize_map<V: Visitor<'de>>(mut self, visitor: V) -> Result<V::Value> {
        if let Some(entry) = self.collection(&[Collection::Map]) {
            return visitor.visit_map(Items::new(self.checker, entry));
        }
        let ty = self.item("a map, which is a Map or a list of pairs")?.filter(|_| !self.checker.minimal);
        let entry = Tracer { ty: ty.unwrap_or(Ty::Any), ..self };
        let pair = entry.tuple("the key and value of a map", 2)?;
        visitor.visit_map(Items::new(entry.checker, pair.unwrap_or_default()))
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.construct::<V, _>("Option", &["None", "Some"], |fields| match fields.name {
            "None" => fields.unit_variant().and_then(|()| visitor.visit_none()),
            _ => fields.only(|field| visitor.visit_some(field)),
        })
    }

    fn deserialize_unit_struct<V: Visitor<'de>>(self, name: &'static str, visitor: V) -> Result<V::Value> {
        self.construct::<V, _>(name, &[name], |fields| fields.unit_variant())?;
        visitor.visit_unit()
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        mut self,
        name: &'static str,
        visitor: V,
    ) -> Result<V::Value> {
        if !matches!(name, side_channel::CHANNEL | side_channel::HANDLE) {
            return self.construct::<V, _>(name, &[name], |fields| {
                fields.only(|it| visitor.visit_newtype_struct(it))
            });
        }
        let (made, answer) = side_channel::with_slot(Slot::TypeQuery, || visitor.visit_unit());
        match answer {
            Some(Slot::ChannelType(rust, parts)) => {
                let items = self.expect("a channel", |ty, scope| match ty {
                    Type::Chan(items) => Some(self.checker.types(items, scope)),
                    _ => None,
                })?;
                if let Some(items) = items {
                    self.checker.check_payload(self.ty, items, rust, parts)?;
                }
            }
            Some(Slot::HandleType(rust, name)) => {
                const HANDLE: &str = "a handle, which is for an `extern type`";
                if let Some(external) = self.data(HANDLE)? {
                    let data = &self.checker.interface().data[external.0.0 as usize];
                    if data.collection().is_some() {
                        return Err(self.checker.mismatch(self.ty, "a handle"));
                    } else if !data.ctors.is_empty() {
                        return Err(self.checker.mismatch(self.ty, HANDLE));
                    }
                    self.checker.bind_handle(self.ty, external, (rust, name))?;
                }
            }
            _ => {}
        }
        made
    }

    fn deserialize_tuple_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        length: usize,
        visitor: V,
    ) -> Result<V::Value> {
        self.construct::<V, _>(name, &[name], |fields| fields.tuple_variant(length, visitor))
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        self.construct::<V, _>(name, &[name], |declared| declared.struct_variant(fields, visitor))
    }

    fn deserialize_enum<V: Visitor<'de>>(
        mut self,
        name: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        if self.fallible && name == "Result" && variants == ["Ok", "Err"] {
            let data = self.data(name).ok().flatten();
            if data.is_none_or(|(data, _)| self.checker.interface().data[data.0 as usize].name != name) {
                self.checker.unwraps_result = true;
                // No declared type is a fault's text, so this key is not that of any other enum.
                return self.checker.choose::<V, _>(Ty::Text, 2, 0, |checker, index| {
                    let field = [self.ty, Ty::Text][index];
                    visitor.visit_enum(Fields::new(checker, variants[index], Some(vec![field])))
                });
            }
        }
        self.construct::<V, _>(name, variants, |fields| visitor.visit_enum(fields))
    }
}
