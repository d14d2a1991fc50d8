//! Takes channels and handles through serde, which has no place for them.
//!
//! Each poses as a newtype with a reserved name. Its `Serialize` or `Deserialize` and our side of the call
//! exchange it through a thread-local slot, which is full only during that call. Other formats get an error.

use std::any::TypeId;
use std::cell::Cell;
use std::fmt;
use std::sync::Arc;

use serde::de::{self, Visitor};
use serde::{Deserializer, Serialize, Serializer, ser};

use super::{Opaque, Part};
use crate::channel::Port;

pub const CHANNEL: &str = "$pivm::Channel";
pub const HANDLE: &str = "$pivm::Handle";

pub enum Cargo {
    Channel(Arc<Port>),
    Handle(Opaque),
    /// The checker asks for the type, and one of the next two answers.
    Question,
    ChannelOf(TypeId, &'static [Part]),
    HandleOf(TypeId, &'static str),
}

thread_local! {
    static SLOT: Cell<Option<Cargo>> = const { Cell::new(None) };
}

pub fn take() -> Option<Cargo> {
    SLOT.take()
}

/// Runs `call` with `cargo` in the slot, and gives what is there afterwards.
pub fn lend<T>(cargo: Cargo, call: impl FnOnce() -> T) -> (T, Option<Cargo>) {
    /// Empties the slot if `call` panics.
    struct Clear;

    impl Drop for Clear {
        fn drop(&mut self) {
            take();
        }
    }

    let _clear = Clear;
    SLOT.set(Some(cargo));
    (call(), take())
}

pub fn answer(cargo: Cargo) {
    SLOT.set(Some(cargo));
}

const FOREIGN: &str = "a channel or handle can pass only to and from a Pi program";

pub fn serialize<S: Serializer>(name: &'static str, cargo: Cargo, serializer: S) -> Result<S::Ok, S::Error> {
    struct Refusal;

    impl Serialize for Refusal {
        fn serialize<S: Serializer>(&self, _: S) -> Result<S::Ok, S::Error> {
            Err(ser::Error::custom(FOREIGN))
        }
    }

    lend(cargo, || serializer.serialize_newtype_struct(name, &Refusal)).0
}

pub fn deserialize<'de, D: Deserializer<'de>, T>(
    name: &'static str,
    deserializer: D,
    unpack: fn(Cargo) -> Result<T, String>,
) -> Result<T, D::Error> {
    struct Receiver<T>(fn(Cargo) -> Result<T, String>);

    impl<'de, T> Visitor<'de> for Receiver<T> {
        type Value = T;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("a channel or handle")
        }

        fn visit_unit<E: de::Error>(self) -> Result<T, E> {
            take().ok_or_else(|| FOREIGN.into()).and_then(self.0).map_err(E::custom)
        }

        fn visit_newtype_struct<D: Deserializer<'de>>(self, _: D) -> Result<T, D::Error> {
            Err(de::Error::custom(FOREIGN))
        }
    }

    deserializer.deserialize_newtype_struct(name, Receiver(unpack))
}
