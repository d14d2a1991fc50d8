//! The Rust types on channels whose values must be [coerced](super::coerce), and to which declared types.

use std::any;
use std::sync::{PoisonError, RwLock};

use hashbrown::HashMap;
use pivm_bytecode::Module;
use pivm_bytecode::interface::{Type, TypeId};

use super::{ConversionError, Datum, Declared, coerce};

/// For each such type, the declared types that it has had on private channels. Those channels have no declaration, so
/// their types come from the declarations that mention them.
#[derive(Default)]
pub struct DynamicTypes(RwLock<HashMap<any::TypeId, Vec<Declared>>>);

impl DynamicTypes {
    pub fn record(&self, rust: any::TypeId, on_private_channel: Option<Declared>) {
        let mut known = self.0.write().unwrap_or_else(PoisonError::into_inner);
        let known = known.entry(rust).or_default();
        let new = on_private_channel.filter(|declared| !known.contains(declared));
        known.extend(new);
    }

    /// Coerces a message for a channel, which has the type `public` if it is a public one.
    pub fn coerce(
        &self,
        module: &Module,
        public: Option<TypeId>,
        rust_types: impl Iterator<Item = any::TypeId>,
        message: Vec<Datum>,
    ) -> Result<Vec<Datum>, ConversionError> {
        let known = self.0.read().unwrap_or_else(PoisonError::into_inner);
        if known.is_empty() {
            return Ok(message);
        }
        let public = public.map(|ty| match &module.interface.types[ty.0 as usize] {
            Type::Chan(items) => &items[..],
            _ => &[],
        });
        let one = |(index, (datum, rust)): (usize, (Datum, any::TypeId))| {
            let Some(private) = known.get(&rust) else { return Ok(datum) };
            match (public, &private[..]) {
                (Some(items), _) if index < items.len() => {
                    coerce(module, datum, &Declared::new(items[index]))
                }
                (None, [declared]) => coerce(module, datum, declared),
                (None, several) if several.iter().any(|declared| declared.holds_json(&module.interface)) => {
                    Err(ConversionError(AMBIGUOUS.into()))
                }
                _ => Ok(datum),
            }
        };
        message.into_iter().zip(rust_types).enumerate().map(one).collect()
    }
}

const AMBIGUOUS: &str = "this Rust type stands for several Pi types on private channels, and one holds a Json; \
    wrap it for each in a `#[serde(transparent)]` struct";
