//! Passes channels and handles through serde, whose data model has no place for them.
//!
//! Each is serialised as a newtype with a reserved name. The value itself goes through a thread-local slot, which is
//! full only during that call. Other formats get an error.

use std::any::TypeId;
use std::cell::Cell;
use std::fmt;
use std::sync::Arc;

use serde::de::{self, Visitor};
use serde::{Deserializer, Serialize, Serializer, ser};

use super::RustType;
use crate::datum::Opaque;
use crate::run::Endpoint;

pub const CHANNEL: &str = "$pivm::Channel";
pub const HANDLE: &str = "$pivm::Handle";

pub enum Slot {
    Channel(Arc<Endpoint>),
    Handle(Opaque),
    /// The type checker asks for the Rust type. The reply is one of the next two.
    TypeQuery,
    ChannelType(TypeId, &'static [RustType]),
    HandleType(TypeId, &'static str),
}

thread_local! {
    static SLOT: Cell<Option<Slot>> = const { Cell::new(None) };
}

pub fn take() -> Option<Slot> {
    SLOT.take()
}

/// Runs `call` with `content` in the slot, and returns what the slot holds afterwards.
pub fn with_slot<T>(content: Slot, call: impl FnOnce() -> T) -> (T, Option<Slot>) {
    /// Empties the slot if `call` panics.
    struct Clear;

    impl Drop for Clear {
        fn drop(&mut self) {
            take();
        }
    }

    let _clear = Clear;
    SLOT.set(Some(content));
    let result = call();
    (result, take())
}

pub fn put(content: Slot) {
    SLOT.set(Some(content));
}

const WRONG_FORMAT: &str = "a channel or handle can pass only to and from a Pi program";

pub fn serialize<S: Serializer>(name: &'static str, content: Slot, serializer: S) -> Result<S::Ok, S::Error> {
    struct Unserializable;

    impl Serialize for Unserializable {
        fn serialize<S: Serializer>(&self, _: S) -> Result<S::Ok, S::Error> {
            Err(ser::Error::custom(WRONG_FORMAT))
        }
    }

    with_slot(content, || serializer.serialize_newtype_struct(name, &Unserializable)).0
}

pub fn deserialize<'de, D: Deserializer<'de>, T>(
    name: &'static str,
    deserializer: D,
    unpack: fn(Slot) -> Result<T, String>,
) -> Result<T, D::Error> {
    struct SlotVisitor<T>(fn(Slot) -> Result<T, String>);

    impl<'de, T> Visitor<'de> for SlotVisitor<T> {
        type Value = T;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("a channel or handle")
        }

        fn visit_unit<E: de::Error>(self) -> Result<T, E> {
            take().ok_or_else(|| WRONG_FORMAT.into()).and_then(self.0).map_err(E::custom)
        }

        fn visit_newtype_struct<D: Deserializer<'de>>(self, _: D) -> Result<T, D::Error> {
            Err(de::Error::custom(WRONG_FORMAT))
        }
    }

    deserializer.deserialize_newtype_struct(name, SlotVisitor(unpack))
}
