//! The Rust types on channels whose values must be [coerced](super::coerce), and to which declared types.

use std::any;
use std::sync::{PoisonError, RwLock};

use hashbrown::HashMap;
use pivm_bytecode::Module;
use pivm_bytecode::interface::{Type, TypeId};

use super::{Datum, Declared, Part, Unfit, coerce};

/// For each such type, what it has stood for on private channels. Those have no declared type of their own,
/// so it is learnt from the declarations that mention them.
#[derive(Default)]
pub struct Dynamic(RwLock<HashMap<any::TypeId, Vec<Declared>>>);

impl Dynamic {
    pub fn learn(&self, part: Part, on_private_channel: Option<Declared>) {
        let mut known = self.0.write().unwrap_or_else(PoisonError::into_inner);
        let known = known.entry(part.id()).or_default();
        let news = on_private_channel.filter(|declared| !known.contains(declared));
        known.extend(news);
    }

    /// Coerces a message for a channel, which has the type `public` if it is a public one.
    pub fn coerce(
        &self,
        module: &Module,
        public: Option<TypeId>,
        parts: &[Part],
        message: Vec<Datum>,
    ) -> Result<Vec<Datum>, Unfit> {
        let known = self.0.read().unwrap_or_else(PoisonError::into_inner);
        if known.is_empty() {
            return Ok(message);
        }
        let public = public.map(|ty| match &module.interface.types[ty.0 as usize] {
            Type::Chan(items) => &items[..],
            _ => &[],
        });
        let one = |(index, (datum, part)): (usize, (Datum, &Part))| {
            let Some(private) = known.get(&part.id()) else { return Ok(datum) };
            match (public.map(|items| items.get(index)), &private[..]) {
                (Some(Some(&ty)), _) => coerce(module, datum, &Declared::new(ty)),
                (None, [declared]) => coerce(module, datum, declared),
                (None, several) if several.iter().any(|declared| declared.holds_json(&module.interface)) => {
                    Err(Unfit(AMBIGUOUS.into()))
                }
                _ => Ok(datum),
            }
        };
        message.into_iter().zip(parts).enumerate().map(one).collect()
    }
}

const AMBIGUOUS: &str = "this Rust type stands for several Pi types on private channels, and one holds a Json; \
    wrap it for each in a `#[serde(transparent)]` struct";
