//! Finding the units that are worth running as native code.
//!
//! The interpreter counts nothing. When a slice is used up, the units that it ended in grow warmer. A hot one is
//! *patched*: its first instruction gets the handler [`enter`], which looks for native code that fits the parameters.

use pivm_bytecode::{Instr, Label, UnitId};
use smallvec::SmallVec;

use super::dispatch::{self, Handler};
use super::native::enter;
use super::{Evaluator, buffer, fuse};
use crate::jit::Jit;
use crate::jit::tier::Tier;
use crate::program::{Op, Program};
use crate::sync::{Parallel, Solo};

/// How many of the innermost calls a slice's end warms.
const CALLS_WARMED: usize = 6;

/// Patches the units of a new run that earlier ones have found hot.
pub(super) fn patch_all(program: &Program, jit: &Jit) {
    let Some(tier) = jit.tier() else { return };
    let units = (0..program.module.units.len() as u32).map(UnitId);
    let is_hot = |&unit: &UnitId| tier.is_eager || tier.entries(unit).iter().next().is_some();
    units
        .filter(is_hot)
        .filter(|&unit| is_wanted(tier, unit))
        .for_each(|unit| set_patched(program, unit, true));
}

fn is_wanted(tier: &Tier, unit: UnitId) -> bool {
    // The interpreter has handlers for the whole of these loops.
    let module = &tier.facts.module;
    let is_fused = |at| fuse::is_reversal(&module.code, at) || buffer::select(module, at).is_some();
    tier.wants(unit, || module.extent(unit).any(is_fused))
}

pub(super) fn set_patched(program: &Program, unit: UnitId, is_patched: bool) {
    let (module, code) = (&program.module, program.module.extent(unit));
    let hook = [enter::<Parallel> as Handler, enter::<Solo>];
    if program.code().has_handler(Label(code.start as u32), dispatch::erase(hook[0])) == is_patched {
        return;
    }
    // A fused `Loop` does the first instruction itself.
    let is_loop = |position: usize| matches!(module.code.get(position), Some(Instr::Loop { .. }));
    for position in code.clone().filter(|&it| it == code.start || is_loop(it) || is_loop(it + 1)) {
        let handlers = match is_patched {
            true if position == code.start => hook,
            true => dispatch::plain(&module.code[position]),
            false => dispatch::best(module, position),
        };
        // SAFETY: each does what the instruction there does.
        unsafe { program.code().set_handlers(Label(position as u32), handlers.map(dispatch::erase)) };
    }
}

impl Evaluator {
    /// Notes that the fuel has run out at `pc`, in the calls that are on the stack.
    pub(super) fn sample(&mut self, pc: *const Op) {
        let program = &*self.program;
        let Some(tier) = self.jit.as_ref().and_then(Jit::warm) else { return };
        let mut units = SmallVec::<[UnitId; 8]>::new();
        let sites = self.stack.sites(program).take(CALLS_WARMED);
        for position in [program.code().position(pc)].into_iter().chain(sites) {
            // A call burns fuel before its callee starts.
            if let Instr::Call { unit, .. } | Instr::Become { unit, .. } =
                program.module.code[position.index()]
            {
                units.push(unit);
            }
            units.push(tier.unit_at(position));
        }
        units.sort_unstable();
        units.dedup();
        for unit in units.into_iter().filter(|&unit| tier.warm(unit) && is_wanted(tier, unit)) {
            set_patched(program, unit, true);
        }
    }
}
