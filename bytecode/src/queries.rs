//! Facts derived from code, which several crates need.

use std::collections::VecDeque;
use std::mem;

use crate::{Arg, Arm, ExternId, Instr, Label, Module, Operand, Reg, UnitId};

impl Instr {
    /// Whether it can be an arm of a `Choose`.
    pub fn is_action(&self) -> bool {
        matches!(self, Self::Send { .. } | Self::Receive { .. } | Self::Tau | Self::After { .. })
    }

    /// Visits each label to which it may jump.
    pub fn targets(&self, mut visit: impl FnMut(Label)) {
        self.operands(|operand| match operand {
            Operand::Label(&label) => visit(label),
            Operand::Arm(arm) => visit(arm.action),
            _ => {}
        });
    }

    /// Visits each register that it reads.
    pub fn reads(&self, mut visit: impl FnMut(Reg)) {
        self.operands(|operand| match operand {
            Operand::Reg(&reg) | Operand::Arg(&(Arg::Copy(reg) | Arg::Move(reg))) => visit(reg),
            Operand::Arm(&Arm { guard: Some(guard), .. }) => visit(guard),
            _ => {}
        });
    }
}

impl Module {
    /// The number of values that a `Serve` receives: the parameters of its `unit` that follow the captures.
    #[inline]
    pub fn serve_arity(&self, unit: UnitId, captures: usize) -> usize {
        self.units[unit.index()].params as usize - captures
    }

    /// For each extern, whether any code that `entry` or a `const` leads to names it.
    pub fn callable_externs(&self, entry: UnitId) -> Vec<bool> {
        let mut callable = vec![false; self.externs.len()];
        for (function, _) in self.extern_calls(entry, |_| false) {
            callable[function.index()] = true;
        }
        callable
    }

    /// Each callable extern once, in breadth-first order, with the last position on the path to it that is not `hidden`.
    pub fn extern_calls(&self, entry: UnitId, hidden: impl Fn(Label) -> bool) -> Vec<(ExternId, Label)> {
        let mut calls = Vec::new();
        if self.externs.is_empty() {
            return calls;
        }
        let (mut seen, mut called) = (vec![false; self.units.len()], vec![false; self.externs.len()]);
        let mut later: VecDeque<_> = self.init.into_iter().chain([entry]).map(|unit| (unit, None)).collect();
        while let Some((unit, caller)) = later.pop_front() {
            if mem::replace(&mut seen[unit.index()], true) {
                continue;
            }
            for position in self.extent(unit).map(|index| Label(index as u32)) {
                let place = || caller.filter(|_| hidden(position)).unwrap_or(position);
                self.code[position.index()].operands(|operand| match operand {
                    Operand::Unit(callee) => later.push_back((*callee, Some(place()))),
                    Operand::Extern(id) if !mem::replace(&mut called[id.index()], true) => {
                        calls.push((*id, place()))
                    }
                    _ => {}
                });
            }
        }
        calls
    }
}
