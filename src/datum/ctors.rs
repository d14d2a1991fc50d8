//! Which constructor each Rust struct or variant stands for.

use std::sync::{PoisonError, RwLock};

use hashbrown::HashMap;
use pivm_bytecode::{CtorId, Module};

use super::ConversionError;

/// The names that serde gives a type and one of its variants. A struct is its own variant.
pub type Variant = (&'static str, &'static str);

/// Filled in as types are checked, since two modules may each have a constructor of the same name.
#[derive(Default)]
pub struct CtorMap(RwLock<HashMap<Variant, CtorId>>);

impl CtorMap {
    pub fn record(&self, pairs: &[(Variant, CtorId)]) -> Result<(), String> {
        let mut known = self.0.write().unwrap_or_else(PoisonError::into_inner);
        match pairs.iter().find(|&&(variant, ctor)| *known.entry(variant).or_insert(ctor) != ctor) {
            Some(((name, _), _)) => Err(format!(
                "the Rust name `{name}` already stands for another Pi type; each needs a Rust type of its own name"
            )),
            None => Ok(()),
        }
    }

    pub fn find(&self, module: &Module, variant: Variant) -> Result<CtorId, ConversionError> {
        if let Some(&ctor) = self.0.read().unwrap_or_else(PoisonError::into_inner).get(&variant) {
            return Ok(ctor);
        }
        // No checked declaration has this variant, so it is looked up by name.
        let (name, wanted) = variant;
        let is_wanted = |ctor: &CtorId| module.ctors[ctor.index()].name == wanted;
        let same_name = module.interface.data.iter().filter(|data| data.name == name);
        let likely = same_name.flat_map(|data| data.ctors.iter().map(|ctor| ctor.0));
        let found = likely.chain((0..module.ctors.len() as u32).map(CtorId)).find(is_wanted);
        found.ok_or_else(|| ConversionError(format!("the program has no constructor `{wanted}`")))
    }
}
