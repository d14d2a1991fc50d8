//! A module's interface for importers and the host: its names and their types.

use serde::{Deserialize, Serialize};

use crate::origin::{self, Origin};
use crate::text;
use crate::{CtorId, GlobalId, UnitId};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Interface {
    /// A flat graph. Every cycle passes through a `Chan`.
    pub types: Vec<Type>,
    /// Every declared type that `types` mentions, public or not.
    pub data: Vec<Data>,
    /// The `pub` items of the root file.
    pub exports: Vec<Export>,
    /// The processes of the root file, at any of which a run may start.
    pub entries: Vec<Entry>,
    /// Indexes `entries`: where a run starts unless it names one. Several are candidates, and none means `Main`.
    pub starts: Vec<u32>,
}

/// An entry of [`Interface::types`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct TypeId(pub u32);

/// An entry of [`Interface::data`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct DataId(pub u32);

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Type {
    /// Not known, because nothing constrains it or because types were not checked.
    Unknown,
    /// A parameter of the polymorphic definition, declared type or alias that this type belongs to.
    Param(u32),
    Int,
    Float,
    Bool,
    String,
    Bytes,
    /// With no items, `()`.
    Tuple(Vec<TypeId>),
    List(TypeId),
    Data(DataId, Vec<TypeId>),
    Function(Vec<TypeId>, TypeId),
    Chan(Vec<TypeId>),
    Proc(Vec<TypeId>),
}

/// A declared type.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Data {
    pub origin: Origin,
    #[serde(deserialize_with = "text::string")]
    pub name: String,
    pub params: u32,
    /// Each constructor, with the types of its fields.
    pub ctors: Vec<(CtorId, Vec<TypeId>)>,
}

impl Data {
    /// Its name in messages.
    pub fn public_name(&self) -> &str {
        origin::public_name(self.origin, &self.name)
    }

    /// Which of the machine's collections this is, if any.
    pub fn collection(&self) -> Option<Collection> {
        let is_this =
            |it: &Collection| it.name() == self.name && origin::standard(it.module()) == self.origin;
        Collection::ALL.into_iter().find(is_this).filter(|it| it.params() == self.params)
    }
}

/// A type that a standard module declares without constructors, and whose values the machine makes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Collection {
    Array,
    Map,
    Set,
    Queue,
}

impl Collection {
    pub const ALL: [Self; 4] = [Self::Array, Self::Map, Self::Set, Self::Queue];

    pub fn name(self) -> &'static str {
        ["Array", "Map", "Set", "Queue"][self as usize]
    }

    /// The standard module that declares it.
    pub fn module(self) -> &'static str {
        ["array", "map", "set", "queue"][self as usize]
    }

    pub fn params(self) -> u32 {
        if self == Self::Map { 2 } else { 1 }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Export {
    #[serde(deserialize_with = "text::string")]
    pub name: String,
    pub item: Item,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Item {
    /// A `fn`, `extern fn` or `proc`.
    Unit(UnitId, TypeId),
    Const(GlobalId),
    /// A declared type, and with it its constructors.
    Data(DataId),
    Alias {
        params: u32,
        ty: TypeId,
    },
    Event(CtorId, Vec<TypeId>),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Entry {
    #[serde(deserialize_with = "text::string")]
    pub name: String,
    pub unit: UnitId,
    #[serde(deserialize_with = "text::pairs")]
    pub params: Vec<(String, TypeId)>,
}
