//! The outermost form of a type or a value, and its tag in the protocol.

use pivm_bytecode::interface::Collection;

use crate::wire::Malformed;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    Any,
    Int,
    Float,
    Bool,
    String,
    Bytes,
    Tuple,
    List,
    Chan,
    /// Its parts are its constructors, in order of name.
    Data,
    Ctor,
    /// A function or process.
    Code,
    Array,
    Map,
    Set,
    Queue,
}

impl Form {
    /// The inverse of `as u8`.
    pub fn of_tag(tag: u8) -> Result<Self, Malformed> {
        use Form::*;
        let forms = [
            Any, Int, Float, Bool, String, Bytes, Tuple, List, Chan, Data, Ctor, Code, Array, Map, Set, Queue,
        ];
        forms.get(usize::from(tag)).copied().ok_or(Malformed)
    }

    pub fn collection(self) -> Option<Collection> {
        Collection::ALL.into_iter().find(|&collection| self == collection.into())
    }

    /// How many type parameters a list or a collection has. The parts of a value have those types in turn.
    pub fn params(self) -> Option<usize> {
        match self {
            Self::List | Self::Array | Self::Set | Self::Queue => Some(1),
            Self::Map => Some(2),
            _ => None,
        }
    }
}

impl From<Collection> for Form {
    fn from(collection: Collection) -> Self {
        match collection {
            Collection::Array => Self::Array,
            Collection::Map => Self::Map,
            Collection::Set => Self::Set,
            Collection::Queue => Self::Queue,
        }
    }
}
