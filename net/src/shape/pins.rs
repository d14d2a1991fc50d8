//! What the parts that a program leaves open turn out to be.
//!
//! An open part is one unknown type, and a program may compare two values of it. So the first type or value that comes
//! for it pins it, in every place where it stands and for the rest of the run.
//!
//! Every change to a table is provisional, until it is kept or undone.

use std::cmp::Reverse;
use std::collections::VecDeque;

use hashbrown::HashSet;

use super::{ANY, EFFORT, Form, Shape, ShapeId, Shapes};
use crate::limits::MAX_REMOTE_TYPE_PARTS;

/// A table would have more than [`MAX_REMOTE_TYPE_PARTS`] entries.
pub struct Full;

impl Shapes {
    /// Makes two types one, or gives the first parts in which they differ.
    pub fn unify(&mut self, a: ShapeId, b: ShapeId) -> Result<(), (ShapeId, ShapeId)> {
        let (mut agenda, mut seen, mut steps) = (VecDeque::from([(a, b)]), HashSet::new(), 0);
        while let Some((a, b)) = agenda.pop_front() {
            steps += self.chain(a).chain(self.chain(b)).count() / 2;
            let pair @ (a, b) = (self.find(a), self.find(b));
            if steps + agenda.len() > EFFORT {
                return Err(pair);
            } else if a == b || a == ANY || b == ANY || !seen.insert(pair) {
                continue;
            }
            // Among equals the newer gives way, so that a type which tells nothing leaves no trace.
            let mut both = [a, b];
            both.sort_by_key(|&id| (!self.is_open(id), !self[id].is_sketch, Reverse(id)));
            let [vague, firm] = both;
            if self.is_open(vague) {
                self.edit(vague).pin = Some(firm);
            } else if self[a].form != self[b].form {
                return Err(pair);
            } else if self[vague].is_sketch {
                for ctor in self[vague].parts.clone() {
                    match self.ctor(firm, &self[ctor].name) {
                        Some(twin) => agenda.push_back(if vague == a { (ctor, twin) } else { (twin, ctor) }),
                        None if self[firm].is_sketch => self.add_ctor(firm, ctor),
                        None => return Err(pair),
                    }
                }
                self.edit(vague).pin = Some(firm);
            } else {
                let pairs = self[a].parts.iter().copied().zip(self[b].parts.iter().copied());
                if self[a].parts.len() != self[b].parts.len()
                    || self[a].form == Form::Data && pairs.clone().any(|(a, b)| self[a].name != self[b].name)
                {
                    return Err(pair);
                }
                agenda.extend(pairs);
            }
        }
        Ok(())
    }

    /// Pins `place`, if it is open, to what the outside of a value shows. `len` is that of a tuple.
    pub fn sketch(&mut self, place: ShapeId, form: Form, len: usize) -> Result<(), Full> {
        if place != ANY && self.is_open(place) {
            let id = self.fresh(form, if form == Form::List { 1 } else { len })?;
            self.entries[id].is_sketch = matches!(form, Form::Chan | Form::Data);
            self.edit(place).pin = Some(id);
        }
        Ok(())
    }

    /// Adds a constructor to the sketch `data`.
    pub fn sketch_ctor(&mut self, data: ShapeId, name: &str, arity: usize) -> Result<(), Full> {
        let ctor = self.fresh(Form::Ctor, arity)?;
        self.entries[ctor].name = name.into();
        self.add_ctor(data, ctor);
        Ok(())
    }

    /// A new entry, whose parts are open.
    pub fn fresh(&mut self, form: Form, parts: usize) -> Result<ShapeId, Full> {
        let (first, id) = (self.entries.len(), self.entries.len() + parts);
        if id >= MAX_REMOTE_TYPE_PARTS {
            return Err(Full);
        }
        self.entries.resize(id, Shape::new(Form::Any, Vec::new()));
        self.entries.push(Shape::new(form, (first..id).collect()));
        Ok(id)
    }

    /// New entries stay only if something has been pinned.
    pub fn keep(&mut self) -> Result<(), Full> {
        if self.trail.is_empty() {
            self.entries.truncate(self.kept);
            return Ok(());
        } else if self.entries.len() > MAX_REMOTE_TYPE_PARTS {
            self.undo();
            return Err(Full);
        }
        // Every message will follow these chains.
        for id in self.kept..self.entries.len() {
            self.entries[id].pin = self.entries[id].pin.map(|pin| self.find(pin));
        }
        self.trail.clear();
        self.kept = self.entries.len();
        Ok(())
    }

    pub fn undo(&mut self) {
        self.trail.drain().for_each(|(id, shape)| self.entries[id] = shape);
        self.entries.truncate(self.kept);
    }

    /// The entry that `id` stands for.
    pub(super) fn find(&self, id: ShapeId) -> ShapeId {
        self.chain(id).last().unwrap_or(id)
    }

    fn chain(&self, id: ShapeId) -> impl Iterator<Item = ShapeId> {
        std::iter::successors(Some(id), |&id| self.entries[id].pin)
    }

    fn add_ctor(&mut self, data: ShapeId, ctor: ShapeId) {
        let index = self[data].parts.partition_point(|&other| self[other].name < self[ctor].name);
        self.edit(data).parts.insert(index, ctor);
    }

    fn edit(&mut self, id: ShapeId) -> &mut Shape {
        let id = self.find(id);
        if id < self.kept {
            self.trail.entry(id).or_insert_with(|| self.entries[id].clone());
        }
        &mut self.entries[id]
    }
}
