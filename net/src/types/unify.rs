//! Unification: binding the type variables of a table.
//!
//! A variable stands for one unknown type, and a program may compare two values of it. So the first type or value that
//! arrives for it binds it, everywhere and for the rest of the run.
//!
//! Every change to a table is provisional until it is committed or undone.

use std::cmp::Reverse;
use std::collections::VecDeque;

use hashbrown::HashSet;

use super::{ANY, Form, MAX_STEPS, TypeTable, WireType, WireTypeId};
use crate::limits::MAX_REMOTE_TYPE_PARTS;

/// A table would have more than [`MAX_REMOTE_TYPE_PARTS`] entries.
pub struct Full;

impl TypeTable {
    /// Unifies two types, or returns the first pair of nodes that differ.
    pub fn unify(&mut self, a: WireTypeId, b: WireTypeId) -> Result<(), (WireTypeId, WireTypeId)> {
        let (mut worklist, mut seen, mut steps) = (VecDeque::from([(a, b)]), HashSet::new(), 0);
        while let Some((a, b)) = worklist.pop_front() {
            steps += self.nodes.path(a).chain(self.nodes.path(b)).count() / 2;
            let pair @ (a, b) = (self.find(a), self.find(b));
            if steps + worklist.len() > MAX_STEPS {
                return Err(pair);
            } else if a == b || a == ANY || b == ANY || !seen.insert(pair) {
                continue;
            }
            // The less specific node is linked to the other. On a tie the newer is, so that committed nodes stay unchanged.
            let mut both = [a, b];
            both.sort_by_key(|&id| (!self.is_open(id), !self[id].is_sketch, Reverse(id)));
            let [general, specific] = both;
            if self.is_open(general) {
                self.nodes.link(general, specific);
            } else if self[a].form != self[b].form {
                return Err(pair);
            } else if self[general].is_sketch {
                for ctor in self[general].parts.clone() {
                    match self.ctor(specific, &self[ctor].name) {
                        Some(counterpart) => worklist.push_back(if general == a {
                            (ctor, counterpart)
                        } else {
                            (counterpart, ctor)
                        }),
                        None if self[specific].is_sketch => self.add_ctor(specific, ctor),
                        None => return Err(pair),
                    }
                }
                self.nodes.link(general, specific);
            } else {
                let pairs = self[a].parts.iter().copied().zip(self[b].parts.iter().copied());
                if self[a].parts.len() != self[b].parts.len()
                    || self[a].form == Form::Data && pairs.clone().any(|(a, b)| self[a].name != self[b].name)
                {
                    return Err(pair);
                }
                worklist.extend(pairs);
            }
        }
        Ok(())
    }

    /// If `place` is a variable, binds it to the outermost form of a value. `len` is the length of a tuple.
    pub fn sketch(&mut self, place: WireTypeId, form: Form, len: usize) -> Result<(), Full> {
        if place != ANY && self.is_open(place) {
            let id = self.fresh(form, form.params().unwrap_or(len))?;
            self.nodes.get_mut(id).is_sketch = matches!(form, Form::Chan | Form::Data);
            self.nodes.link(place, id);
        }
        Ok(())
    }

    /// Adds a constructor to the sketch `data`.
    pub fn sketch_ctor(&mut self, data: WireTypeId, name: &str, arity: usize) -> Result<(), Full> {
        let ctor = self.fresh(Form::Ctor, arity)?;
        self.nodes.get_mut(ctor).name = name.into();
        self.add_ctor(data, ctor);
        Ok(())
    }

    /// A new node whose parts are fresh variables.
    pub fn fresh(&mut self, form: Form, parts: usize) -> Result<WireTypeId, Full> {
        if self.nodes.count() + parts >= MAX_REMOTE_TYPE_PARTS {
            return Err(Full);
        }
        let parts = (0..parts).map(|_| self.nodes.push(WireType::new(Form::Any, Vec::new()))).collect();
        Ok(self.nodes.push(WireType::new(form, parts)))
    }

    /// Makes the changes permanent. New nodes are dropped if no variable was bound, since nothing refers to them.
    pub fn commit(&mut self) -> Result<(), Full> {
        if !self.nodes.has_changed() {
            self.undo();
        } else if self.nodes.count() > MAX_REMOTE_TYPE_PARTS {
            self.undo();
            return Err(Full);
        }
        self.nodes.commit();
        Ok(())
    }

    pub fn undo(&mut self) {
        self.nodes.roll_back();
    }

    pub(super) fn find(&self, id: WireTypeId) -> WireTypeId {
        self.nodes.find(id)
    }

    fn add_ctor(&mut self, data: WireTypeId, ctor: WireTypeId) {
        let index = self[data].parts.partition_point(|&other| self[other].name < self[ctor].name);
        self.nodes.get_mut(data).parts.insert(index, ctor);
    }
}
