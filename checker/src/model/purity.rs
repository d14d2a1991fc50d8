//! The calls that keep a program from being checked, since they depend on more than the program's own state.

use pivm_bytecode::UnitId;
use pivm_stdlib::Effect;

use super::Model;
use crate::Halt;

impl Model {
    /// Refuses a program that can call a file, a socket, the clock, chance or a host function from `entry`.
    pub fn check_pure(&self, entry: UnitId) -> Result<(), Halt> {
        let module = &self.program.module;
        let is_outside = |name| !matches!(pivm_stdlib::effect(name), Some(Effect::Pure | Effect::Stateful));
        let calls: Vec<_> = module
            .extern_calls(entry, |position| self.is_standard(position))
            .into_iter()
            .map(|(function, place)| (&*module.externs[function.index()].name, place))
            .filter(|&(name, _)| is_outside(name))
            .collect();
        if calls.is_empty() {
            return Ok(());
        }
        let names = Vec::from_iter(calls.iter().map(|(name, _)| *name)).join("`, `");
        let mut cause =
            format!("the program cannot be checked, since it depends on the outside through `{names}`");
        cause.extend(
            calls.iter().map(|(name, place)| format!("\n  `{name}` is reached from {}", self.site(*place))),
        );
        Err(Halt::Refused(cause))
    }
}
