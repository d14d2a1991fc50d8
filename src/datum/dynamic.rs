//! The Rust types on channels whose values must be [coerced](super::coerce), and to which declared types.

use std::any;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{PoisonError, RwLock};

use hashbrown::{HashMap, HashSet};
use pivm_bytecode::Module;
use pivm_bytecode::interface::Interface;

use super::{ConversionError, Datum, Declared, coerce};

#[derive(Default)]
pub struct DynamicTypes {
    known: RwLock<Known>,
    has_private: AtomicBool,
}

#[derive(Default)]
struct Known {
    /// The Rust types that are dynamic on some channel.
    dynamic: HashSet<any::TypeId>,
    /// The different declared types that each Rust type has on private channels, for one that has not passed yet. A type
    /// that is not dynamic is here too, since a `Vec` that is a `List` on one may turn out to be an `Array` on another.
    private: HashMap<any::TypeId, Vec<Declared>>,
}

impl DynamicTypes {
    pub fn record_dynamic(&self, rust: any::TypeId) {
        self.known.write().unwrap_or_else(PoisonError::into_inner).dynamic.insert(rust);
    }

    pub fn record_private(
        &self,
        rust: any::TypeId,
        is_dynamic: bool,
        declared: Option<Declared>,
        interface: &Interface,
    ) {
        if is_dynamic {
            self.record_dynamic(rust);
            self.has_private.store(true, Relaxed);
        }
        let mut known = self.known.write().unwrap_or_else(PoisonError::into_inner);
        let known = known.private.entry(rust).or_default();
        let new = declared.filter(|declared| !known.iter().any(|other| other.is_like(declared, interface)));
        known.extend(new);
    }

    /// Whether a private channel can carry a dynamic type. Until one can, their types do not matter.
    pub fn has_private(&self) -> bool {
        self.has_private.load(Relaxed)
    }

    /// Coerces a message for a channel, which has the type `channel` if that is known.
    pub fn coerce(
        &self,
        module: &Module,
        channel: impl FnOnce() -> Option<Declared>,
        rust_types: impl Iterator<Item = any::TypeId>,
        message: Vec<Datum>,
    ) -> Result<Vec<Datum>, ConversionError> {
        let known = self.known.read().unwrap_or_else(PoisonError::into_inner);
        if known.dynamic.is_empty() {
            return Ok(message);
        }
        let (channel, interface) = (channel(), &module.interface);
        let one = |(index, (datum, rust)): (usize, (Datum, any::TypeId))| {
            let declared = match (&channel, known.private.get(&rust).map_or(&[][..], Vec::as_slice)) {
                _ if !known.dynamic.contains(&rust) => None,
                (Some(channel), _) => {
                    channel.payload(interface).get(index).and_then(|&ty| channel.part(interface, ty))
                }
                (None, [declared]) => Some(declared.clone()),
                (None, several) if several.iter().any(|declared| declared.needs_coercion(interface)) => {
                    return Err(ConversionError(AMBIGUOUS.into()));
                }
                (None, _) => None,
            };
            match declared {
                Some(declared) => coerce(module, datum, &declared),
                None => Ok(datum),
            }
        };
        message.into_iter().zip(rust_types).enumerate().map(one).collect()
    }
}

const AMBIGUOUS: &str = "this Rust type stands for several Pi types on private channels, and one holds a Json, Array, \
    Map, Set or Queue; pass the channel to the program first, which gives it a type";
