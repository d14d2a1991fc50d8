//! Extracts one summand of a choice, so that the cost of taking it does not depend on the number of summands.

use pivm_bytecode::{Instr, Label};
use pivm_vm::Value;
use pivm_vm::probe::Frame;

use super::expand::step_over;
use super::live::used_from;
use super::{ActionSite, Model, Part, PartKind};
use crate::deeper;

/// What a step needs of a process: its message, if it sends, and its continuation.
#[derive(Clone)]
pub struct ChosenArm {
    pub message: Vec<Value>,
    pub next: Frame,
}

impl Model {
    /// `part` without the summands that a step at `site` discards. The path of `site` is adjusted to match.
    pub(crate) fn summand(&self, part: &Part, site: &mut ActionSite) -> Part {
        self.narrowed(part, &mut site.path[1..], site.action)
    }

    fn narrowed(&self, part: &Part, path: &mut [u32], action: Label) -> Part {
        match (&part.kind, path) {
            (PartKind::Choice(branches), [branch, index, path @ ..]) => {
                let narrow = |(other, part): (u32, &Part)| match other == *index {
                    true => deeper(|| self.narrowed(part, path, action)),
                    false => part.clone(),
                };
                let parts = (0..).zip(&branches[std::mem::take(branch) as usize]).map(narrow).collect();
                part.with(PartKind::Choice(vec![parts]))
            }
            (PartKind::Ready(frame), _) if frame.position != action => self
                .chosen(frame, action)
                .map_or_else(|| part.clone(), |arm| part.with(PartKind::Chosen(Box::new(arm)))),
            _ => part.clone(),
        }
    }

    fn chosen(&self, frame: &Frame, action: Label) -> Option<ChosenArm> {
        let module = &self.program.module;
        let mut next = Frame { position: action, registers: Vec::new() };
        for index in used_from(module, Label(action.0 + 1))? {
            next.set(index, frame.registers.get(index).cloned().unwrap_or(Value::UNIT));
        }
        let instr = &module.code[action.index()];
        step_over(instr, &mut next);
        let message = if let Instr::Send { message, .. } = instr { &message[..] } else { &[] };
        Some(ChosenArm { message: message.iter().map(|&arg| self.operand(frame, arg)).collect(), next })
    }
}
