//! Conversion between Rust data and Pi values.
//!
//! ```text
//! T <--serde, on any thread--> Datum <--on a worker--> Value
//! ```
//!
//! Before any value passes, [`TypeChecker`] compares the Rust type with the declared one.

mod check;
mod de;
mod ser;
pub mod side_channel;
mod tracer;

use std::fmt;

pub use check::{Returns, RustType, TypeChecker};
pub use de::decode;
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
/// | `()`, `(A, B)` | `()`, `(a, b)` |
/// | `[A; 2]` | `(a, a)`, `Array<a>` or `Queue<a>` |
/// | `Vec<A>`, `VecDeque<A>`, `Box<[A]>`, `HashSet<A>`, `BTreeSet<A>` | `List<a>`, `Array<a>`, `Queue<a>` or `Set<a>` |
/// | `HashMap<K, V>`, `BTreeMap<K, V>` | `Map<k, v>` or `List<(k, v)>` |
/// | `Option<A>`, `Result<A, E>` | `Option<a>`, `Result<a, e>` |
/// | `struct Point { x: i64, y: i64 }` | `type Point = Point(x: Int, y: Int)` or `Point(Int, Int)` |
/// | `enum Shape { Dot, Circle { radius: f64 } }` | `type Shape = Dot \| Circle(radius: Float)` or `Circle(Float)` |
/// | `serde_json::Value`, and other types that read anything | `json::Json`, or a type that the value fits |
/// | [`Channel<(A, B)>`](crate::Channel) | `Chan<a, b>` |
/// | [`Handle<T>`](crate::Handle) | an `extern type` |
///
/// Constructors are matched by name. So are fields that have names in Pi; the others go by position. Values are
/// copied, except for channels and handles. Functions and processes cannot pass.
pub trait Data: Serialize + DeserializeOwned + Send + 'static {}

impl<T: Serialize + DeserializeOwned + Send + 'static> Data for T {}

/// A tuple of up to twelve [`Data`]: what a channel carries, or the arguments of a function or process.
#[diagnostic::on_unimplemented(
    note = "a message is a tuple of types that serde can write and read: `()`, `(i64,)`, `(String, i64)`"
)]
pub trait Message: Data + MessageTypes {}

/// Seals [`Message`].
pub trait MessageTypes {
    #[doc(hidden)]
    const TYPES: &'static [RustType];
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

        impl<$($part: Data),*> MessageTypes for ($($part,)*) {
            const TYPES: &'static [RustType] = &[$(RustType::of::<$part>()),*];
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
        struct BytesVisitor;

        impl Visitor<'_> for BytesVisitor {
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

        deserializer.deserialize_byte_buf(BytesVisitor)
    }
}
