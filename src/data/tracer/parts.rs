//! The parts of a sample, as serde reads them.

use pivm_bytecode::module::Ctor;
use serde::de::value::StrDeserializer;
use serde::de::{DeserializeSeed, EnumAccess, MapAccess, SeqAccess, VariantAccess, Visitor};

use super::{Result, TraceError, Tracer};
use crate::data::check::{Ty, TypeChecker};
use crate::datum::{check_names, check_positional, count};

/// The fields of a constructor or tuple, all of which must be read.
pub(super) struct Fields<'c, 'r> {
    checker: &'c mut TypeChecker<'r>,
    pub(super) name: &'static str,
    /// `None` if there are as many as Rust wants, of any type.
    types: Option<Vec<Ty>>,
    /// The constructor, if it names its fields.
    record: Option<&'r Ctor>,
    read: usize,
}

impl<'c, 'r> Fields<'c, 'r> {
    pub(super) fn new(checker: &'c mut TypeChecker<'r>, name: &'static str, types: Option<Vec<Ty>>) -> Self {
        Self { checker, name, types, record: None, read: 0 }
    }

    pub(super) fn of(
        checker: &'c mut TypeChecker<'r>,
        name: &'static str,
        ctor: &'r Ctor,
        types: Vec<Ty>,
    ) -> Self {
        Self {
            record: Some(ctor).filter(|ctor| !ctor.fields.is_empty()),
            ..Self::new(checker, name, Some(types))
        }
    }

    fn wrong_count(&self, rust: &str) -> TraceError {
        let fields = count(self.types.as_ref().map_or(0, Vec::len), "field");
        TraceError::Mismatch(format!("`{}` has {fields} in Pi, and {rust} in Rust", self.name))
    }

    fn next<T>(&mut self, make: impl FnOnce(Tracer<'_, 'r>) -> Result<T>) -> Result<T> {
        let ty = self.types.as_ref().map_or(Some(Ty::Any), |types| types.get(self.read).copied());
        let ty = ty.ok_or_else(|| self.wrong_count("more"))?;
        self.read += 1;
        self.checker.descend(ty, make).map_err(|stop| match stop {
            TraceError::Mismatch(problem) if self.name != "tuple" && !problem.contains(", in field ") => {
                let name = self.record.map(|record| format!("`{}`", record.fields[self.read - 1]));
                let field = name.unwrap_or_else(|| self.read.to_string());
                TraceError::Mismatch(format!("{problem}, in field {field} of `{}`", self.name))
            }
            other => other,
        })
    }

    fn finish<T>(&self, made: T) -> Result<T> {
        match &self.types {
            Some(types) if types.len() != self.read => Err(self.wrong_count(&self.read.to_string())),
            _ => Ok(made),
        }
    }

    pub(super) fn only<T>(mut self, make: impl FnOnce(Tracer<'_, 'r>) -> Result<T>) -> Result<T> {
        let made = self.next(make)?;
        self.finish(made)
    }
}

impl<'de> SeqAccess<'de> for Fields<'_, '_> {
    type Error = TraceError;

    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        self.next(|tracer| seed.deserialize(tracer)).map(Some)
    }
}

impl<'de> MapAccess<'de> for Fields<'_, '_> {
    type Error = TraceError;

    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        let name = self.record.and_then(|record| record.fields.get(self.read));
        name.map(|name| seed.deserialize(StrDeserializer::new(name))).transpose()
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value> {
        self.next(|tracer| seed.deserialize(tracer))
    }
}

impl<'de> EnumAccess<'de> for Fields<'_, '_> {
    type Error = TraceError;
    type Variant = Self;

    fn variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<(S::Value, Self)> {
        Ok((seed.deserialize(StrDeserializer::<TraceError>::new(self.name))?, self))
    }
}

impl<'de> VariantAccess<'de> for Fields<'_, '_> {
    type Error = TraceError;

    fn unit_variant(self) -> Result<()> {
        self.finish(())
    }

    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value> {
        self.only(|tracer| seed.deserialize(tracer))
    }

    fn tuple_variant<V: Visitor<'de>>(mut self, _: usize, visitor: V) -> Result<V::Value> {
        self.record.map_or(Ok(()), check_positional)?;
        let made = visitor.visit_seq(&mut self)?;
        self.finish(made)
    }

    fn struct_variant<V: Visitor<'de>>(
        mut self,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        let Some(record) = self.record else { return self.tuple_variant(fields.len(), visitor) };
        check_names(record, fields, "Rust")?;
        let made = visitor.visit_map(&mut self)?;
        self.finish(made)
    }
}

/// The one item of a sequence or the one entry of a map, or nothing.
pub(super) struct Items<'c, 'r> {
    checker: &'c mut TypeChecker<'r>,
    types: std::vec::IntoIter<Ty>,
}

impl<'c, 'r> Items<'c, 'r> {
    pub(super) fn new(checker: &'c mut TypeChecker<'r>, types: Vec<Ty>) -> Self {
        let types = if checker.minimal { Vec::new() } else { types };
        Self { checker, types: types.into_iter() }
    }
}

impl<'de> SeqAccess<'de> for Items<'_, '_> {
    type Error = TraceError;

    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        self.types.next().map(|ty| self.checker.descend(ty, |tracer| seed.deserialize(tracer))).transpose()
    }
}

impl<'de> MapAccess<'de> for Items<'_, '_> {
    type Error = TraceError;

    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        self.next_element_seed(seed)
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value> {
        self.next_element_seed(seed)?.ok_or(TraceError::Inconclusive)
    }
}
