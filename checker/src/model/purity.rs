//! A program can be checked only if it is pure: its behaviour depends on nothing but its own state.

use pivm_bytecode::UnitId;
use pivm_stdlib::Effect;

use super::Model;
use crate::Halt;

impl Model {
    /// Refuses a program that can use a file, a socket, the clock, random numbers or a host function from `entry`.
    pub fn check_pure(&self, entry: UnitId) -> Result<(), Halt> {
        let module = &self.program.module;
        let is_impure = |name| !matches!(pivm_stdlib::effect(name), Some(Effect::Pure | Effect::Stateful));
        let calls = module.extern_calls(entry, |position| self.is_standard(position)).into_iter();
        let calls = calls.map(|(function, place)| (&*module.externs[function.index()].name, place));
        let calls: Vec<_> = calls.filter(|&(name, _)| is_impure(name)).collect();
        if calls.is_empty() {
            return Ok(());
        }
        let names = Vec::from_iter(calls.iter().map(|(name, _)| *name)).join("`, `");
        let mut cause =
            format!("the program cannot be checked, since it depends on the outside through `{names}`");
        for (name, place) in calls {
            cause += &format!("\n  `{name}` is reached from {}", self.site(place));
        }
        Err(Halt::Refused(cause))
    }
}
