//! Data on its way between Rust and Pi.
//!
//! ```text
//! T <--serde, on any thread--> Datum <--on a worker--> Value
//! ```
//!
//! Before any passes, [`Checker`] compares the Rust type with the declared one.

mod check;
mod coerce;
mod datum;
mod de;
mod dynamic;
mod names;
mod probe;
mod ser;
pub mod smuggle;
mod written;

use std::fmt;

pub use check::{Checker, Part, Returns};
pub use coerce::{Declared, coerce};
pub use datum::{Datum, Opaque, reason};
pub use de::decode;
pub use dynamic::Dynamic;
pub use names::Names;
pub use ser::{encode, encode_message};
use serde::de::{DeserializeOwned, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// A Rust type whose values can pass to and from Pi: any that serde can both write and read.
///
/// | Rust | Pi |
/// |---|---|
/// | `i64`, and any other integer while it fits | `Int` |
/// | `f64`, `f32` | `Float` |
/// | `bool` | `Bool` |
/// | `String`, `char` | `String` |
/// | [`Bytes`] | `Bytes` |
/// | `()`, `(A, B)`, `[A; 2]` | `()`, `(a, b)`, `(a, a)` |
/// | `Vec<A>`, sets | `List<a>` |
/// | `HashMap<K, V>`, `BTreeMap<K, V>` | `List<(k, v)>` |
/// | `Option<A>`, `Result<A, E>` | `Option<a>`, `Result<a, e>` |
/// | `struct Point { x: i64, y: i64 }` | `type Point = Point(Int, Int)` |
/// | `enum Shape { Dot, Circle { radius: f64 } }` | `type Shape = Dot \| Circle(Float)` |
/// | `serde_json::Value`, and other types that read anything | `json::Json`, or a type that the value fits |
/// | [`Channel<(A, B)>`](crate::Channel) | `Chan<a, b>` |
/// | [`Handle<T>`](crate::Handle) | an `extern type` |
///
/// Constructors are matched by name, and fields by position. Values are copied, except for channels and
/// handles. Functions and processes cannot pass.
pub trait Data: Serialize + DeserializeOwned + Send + 'static {}

impl<T: Serialize + DeserializeOwned + Send + 'static> Data for T {}

/// A tuple of up to twelve [`Data`]: what a channel carries, or the arguments of a function or process.
#[diagnostic::on_unimplemented(
    note = "a message is a tuple of types that serde can write and read: `()`, `(i64,)`, `(String, i64)`"
)]
pub trait Message: Data + Parts {}

/// Seals [`Message`].
pub trait Parts {
    #[doc(hidden)]
    const PARTS: &'static [Part];
}

/// Calls a macro with the type parameters of each size of tuple.
macro_rules! for_tuples {
    ($each:ident) => { for_tuples!($each: A B C D E F G H I J K L); };
    ($each:ident:) => { $each!(); };
    ($each:ident: $first:ident $($rest:ident)*) => {
        $each!($first $($rest)*);
        for_tuples!($each: $($rest)*);
    };
}
pub(crate) use for_tuples;

macro_rules! message {
    ($($part:ident)*) => {
        impl<$($part: Data),*> Message for ($($part,)*) {}

        impl<$($part: Data),*> Parts for ($($part,)*) {
            const PARTS: &'static [Part] = &[$(Part::of::<$part>()),*];
        }
    };
}
for_tuples!(message);

/// Pi's `Bytes`. A bare `Vec<u8>` is a `List<Int>`.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Bytes(pub Vec<u8>);

impl From<Vec<u8>> for Bytes {
    fn from(bytes: Vec<u8>) -> Self {
        Self(bytes)
    }
}

impl Serialize for Bytes {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(&self.0)
    }
}

impl<'de> Deserialize<'de> for Bytes {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Reader;

        impl Visitor<'_> for Reader {
            type Value = Bytes;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("bytes")
            }

            fn visit_bytes<E>(self, bytes: &[u8]) -> Result<Bytes, E> {
                Ok(Bytes(bytes.to_vec()))
            }

            fn visit_byte_buf<E>(self, bytes: Vec<u8>) -> Result<Bytes, E> {
                Ok(Bytes(bytes))
            }
        }

        deserializer.deserialize_byte_buf(Reader)
    }
}

/// Why a value cannot pass.
#[derive(Debug)]
pub struct Unfit(pub String);

impl Unfit {
    fn too_deep() -> Self {
        let limit = crate::limits::MAX_HOST_DEPTH;
        Self(format!("a value that passes between Rust and Pi may be nested at most {limit} deep"))
    }
}

impl fmt::Display for Unfit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Unfit {}

impl serde::ser::Error for Unfit {
    fn custom<T: fmt::Display>(message: T) -> Self {
        Self(message.to_string())
    }
}

impl serde::de::Error for Unfit {
    fn custom<T: fmt::Display>(message: T) -> Self {
        Self(message.to_string())
    }
}

/// One level of a recursion over data. The host's threads may have small stacks.
fn deeper<T>(work: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(64 << 10, 1 << 20, work)
}

/// `1 field`, `2 fields`.
pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}
