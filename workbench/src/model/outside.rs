//! The calls that keep a program from being checked, since they depend on more than the program's own state.

use std::collections::VecDeque;

use pivm_bytecode::{Label, Operand, UnitId};
use pivm_stdlib::Effect;

use super::Model;
use crate::Halt;

impl Model {
    /// Refuses a program that can call a file, a socket, the clock, chance or a host function from `entry`.
    pub fn check_self_contained(&self, entry: UnitId) -> Result<(), Halt> {
        let module = &self.program.module;
        let is_outside = |name| !matches!(pivm_stdlib::effect(name), Some(Effect::Pure | Effect::Stateful));
        let mut unreported: Vec<_> =
            module.externs.iter().map(|function| is_outside(&function.name)).collect();
        if !unreported.contains(&true) {
            return Ok(());
        }
        // Each unit comes with the last place in the user's code on the way to it.
        let mut later: VecDeque<_> =
            module.init.into_iter().chain([entry]).map(|unit| (unit, None)).collect();
        let (mut seen, mut calls) = (vec![false; module.units.len()], Vec::new());
        while let Some((unit, caller)) = later.pop_front() {
            if std::mem::replace(&mut seen[unit.index()], true) {
                continue;
            }
            for position in module.extent(unit).map(|index| Label(index as u32)) {
                let place = caller.filter(|_| self.is_standard(position)).unwrap_or(position);
                module.code[position.index()].operands(|operand| match operand {
                    Operand::Unit(callee) => later.push_back((*callee, Some(place))),
                    Operand::Extern(id) if std::mem::take(&mut unreported[id.index()]) => {
                        calls.push((&*module.externs[id.index()].name, place))
                    }
                    _ => {}
                });
            }
        }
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
