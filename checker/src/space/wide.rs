//! Choices of many summands, in time that is linear in their number.
//!
//! Two things would make it quadratic. A step would copy the whole choice, so it is given only its own summand. And
//! each summand that leads back to the choice would evaluate it again, so calls are memoised.

use hashbrown::HashMap;
use pivm_vm::Value;

use super::StateSpace;
use super::template::{Key, Numbering, StateVector, Template};
use crate::Halt;
use crate::model::{Move, Part};

/// A template with more moves and offers than this is wide.
pub const WIDE_CHOICE: usize = 32;

/// Calls are memoised separately up to this nesting depth. Deeper ones are evaluated whole, which bounds the
/// recursion.
const CALL_DEPTH: usize = 4;

impl StateSpace {
    /// Decodes `segment`, with the channels that `channel` gives for its names. It has `index` in the paths of
    /// `step`. A wide choice is reduced to the summand that `step` needs.
    pub(super) fn mover(
        &self,
        segment: &[u32],
        index: u32,
        step: &mut Move,
        mut channel: impl FnMut(u32, &Value) -> Value,
    ) -> Part {
        let Template { part, slots, wide, .. } = &self.templates[segment[0]];
        let narrow_slots;
        let (part, slots) = match wide {
            Some(slots) => (self.needed(part, index, step), &**slots),
            None => {
                narrow_slots = HashMap::from_iter(slots.iter().map(Value::address).zip(0..));
                (part.clone(), &narrow_slots)
            }
        };
        part.renamed(&mut |own| Some(channel(segment[1 + *slots.get(&own.address())? as usize], own)))
    }

    /// A copy of `whole`, the parts of `vector`, without the summands of wide choices that `step` discards.
    pub(super) fn copy_for(&self, step: &mut Move, vector: &[u32], whole: &[Part]) -> Vec<Part> {
        let copy = |((index, part), (template, _)): ((u32, &Part), (&Template, _))| match template.wide {
            Some(_) => self.needed(part, index, step),
            None => part.clone(),
        };
        (0..).zip(whole).zip(self.templates.parts(vector)).map(copy).collect()
    }

    /// The summand of `part` that `step` commits to, or else all of `part`. The path of `step` is adjusted to match.
    fn needed(&self, part: &Part, index: u32, step: &mut Move) -> Part {
        let commits = !matches!(step, Move::Effect(..));
        let mut sites = step.sites_mut();
        sites.retain(|site| site.path[0] == index);
        match &mut sites[..] {
            [site] if commits => self.model.summand(part, site),
            _ => part.clone(),
        }
    }

    /// Appends the parts that `calls` evaluate to, as `push_part` does. Returns `false` if a call has an immediate
    /// effect or uses the store, since it must then be evaluated within its step.
    pub(super) fn push_calls(
        &mut self,
        calls: &[Part],
        numbers: &mut Numbering,
        vector: &mut StateVector,
        depth: usize,
    ) -> Result<bool, Halt> {
        for call in calls {
            let Key { bytes, slots, .. } = Key::of(call, &self.environment)?;
            if !self.calls.contains_key(&bytes) {
                let parts = self.evaluate_call(call, &slots, depth)?;
                self.budget.charge_memory(bytes.len() + 4 * parts.as_ref().map_or(0, Vec::len) + 64)?;
                self.calls.insert(bytes.clone(), parts);
            }
            let Some(parts) = &self.calls[&bytes] else { return Ok(false) };
            let mut names: Vec<_> = slots.iter().map(|channel| numbers.of(channel)).collect();
            for part in self.templates.split(parts) {
                vector.push(part[0]);
                for &name in &part[1..] {
                    while names.len() <= name as usize {
                        names.push(numbers.fresh());
                    }
                    vector.push(names[name as usize]);
                }
            }
        }
        Ok(true)
    }

    /// The parts of `call`, in which its `slots` are the first names.
    fn evaluate_call(
        &mut self,
        call: &Part,
        slots: &[Value],
        depth: usize,
    ) -> Result<Option<StateVector>, Halt> {
        let (result, calls) = match depth < CALL_DEPTH {
            true => self.model.deferring(|model| model.call_locally(call.clone())),
            false => (self.model.call_locally(call.clone()), Vec::new()),
        };
        let (parts, transition) = result?;
        if !transition.lines.is_empty() || self.model.needs_store() || parts.iter().any(Part::is_global) {
            return Ok(None);
        }
        let (mut numbers, mut vector) = (Numbering::default(), StateVector::new());
        slots.iter().for_each(|channel| _ = numbers.of(channel));
        parts.iter().try_for_each(|part| self.push_part(part, &mut numbers, &mut vector))?;
        Ok(self.push_calls(&calls, &mut numbers, &mut vector, depth + 1)?.then_some(vector))
    }
}
