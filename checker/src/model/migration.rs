//! Migrates a state to a later compilation of its program, which has gained definitions and changed none.

use std::mem::discriminant;

use hashbrown::HashMap;
use pivm_bytecode::module::Ctor;
use pivm_bytecode::{CtorId, Label, UnitId, UnitKind};
use pivm_vm::{Context, Kind, Value};

use super::{Model, Part, PartKind, Types};
use crate::deeper;

struct Migration<'m> {
    old: &'m Model,
    new: &'m mut Context,
    units: Vec<Option<UnitId>>,
    /// Each value that has been moved, by its old address.
    moved: HashMap<u64, Value>,
    /// The old values, kept alive so that their addresses are not reused.
    kept: Vec<Value>,
}

impl Model {
    /// `parts` of `old`, as parts of this model. `None` if some code that they need has changed.
    pub fn migrate(&mut self, old: &Self, parts: &[Part]) -> Option<Vec<Part>> {
        let (from, to) = (&old.program.module, &self.program.module);
        // Definitions of different modules can share a name, and keep their order.
        let mut named = HashMap::<_, Vec<_>>::new();
        to.units.iter().enumerate().rev().for_each(|(index, unit)| {
            named.entry((&unit.name, unit.params, unit.registers)).or_default().push(UnitId(index as u32))
        });
        let units = from.units.iter().enumerate().map(|(index, unit)| {
            let new = named.get_mut(&(&unit.name, unit.params, unit.registers))?.pop()?;
            let (before, after) = (&from.code[from.extent(UnitId(index as u32))], &to.code[to.extent(new)]);
            before.iter().map(discriminant).eq(after.iter().map(discriminant)).then_some(new)
        });
        let (units, mut moved, mut types) = (units.collect(), HashMap::new(), Types::new(from));
        for (id, before) in old.program.globals() {
            let same = |(other, _): &(pivm_bytecode::GlobalId, _)| {
                let (a, b) = (&from.globals[id.index()], &to.globals[other.index()]);
                (&a.name, a.origin == 0) == (&b.name, b.origin == 0)
            };
            let Some((_, after)) = self.program.globals().find(same) else { continue };
            let [before, after] = [before, after].map(|value| types.untyped_channels(value));
            moved.extend(before.iter().map(Value::address).zip(after));
        }
        let mut migration = Migration { old, new: self.probe.context(), units, moved, kept: Vec::new() };
        parts.iter().cloned().map(|mut part| migration.part(&mut part).map(|()| part)).collect()
    }
}

impl Migration<'_> {
    fn part(&mut self, part: &mut Part) -> Option<()> {
        self.positions(part)?;
        part.values_mut(&mut |value| self.value(value).map(|new| *value = new).ok_or(())).ok()
    }

    fn positions(&self, part: &mut Part) -> Option<()> {
        let (position, groups) = match &mut part.kind {
            PartKind::Ready(frame) => (Some(&mut frame.position), None),
            PartKind::Failing { position, .. } | PartKind::Try { site: position, .. } => {
                (Some(position), None)
            }
            PartKind::Replication { site, copies, .. } => (Some(site), Some(copies)),
            PartKind::Choice(branches) => (None, Some(branches)),
            _ => (None, None),
        };
        if let Some(position) = position {
            let (from, to) = (&self.old.program.module, &self.new.program().module);
            let unit = from.unit_at(*position);
            let offset = position.0 - from.units[unit.index()].start.0;
            *position = Label(to.units[self.units[unit.index()]?.index()].start.0 + offset);
        }
        deeper(|| groups.into_iter().flatten().flatten().try_for_each(|part| self.positions(part)))
    }

    fn value(&mut self, value: &Value) -> Option<Value> {
        if let Some(moved) = value.is_counted().then(|| self.moved.get(&value.address())).flatten() {
            return Some(moved.clone());
        }
        let parts: Vec<_> = deeper(|| value.parts().map(|part| self.value(part)).collect::<Option<_>>())?;
        let (from, to, parts) = (&self.old.program, self.new.program(), parts.into_iter());
        let new = match value.kind() {
            Kind::Channel => to.named_channel(&from.channel_name(value)),
            Kind::Function => Value::closure(UnitKind::Function, self.units[value.id() as usize]?, parts),
            Kind::Process => Value::closure(UnitKind::Process, self.units[value.id() as usize]?, parts),
            Kind::Data => {
                // The origin of the user's own types changes with the text.
                let old = &from.module.ctors[value.id() as usize];
                let ctors = to.module.ctors.iter().enumerate();
                let is_alike =
                    |new: &Ctor| (&new.name, new.arity, &new.fields) == (&old.name, old.arity, &old.fields);
                let alike = || ctors.clone().filter(|(_, ctor)| is_alike(ctor));
                let (ctor, _) = alike().find(|(_, ctor)| ctor.origin == old.origin).or(alike().next_back())?;
                Value::data(CtorId(ctor as u32), parts)
            }
            // A type that has been defined anew can order its constructors, and so these keys, in another way.
            kind @ (Kind::Map | Kind::Set) => self.new.collect(kind.collection()?, parts).ok()?,
            _ => value.with_parts(parts),
        };
        if value.is_counted() {
            self.moved.insert(value.address(), new.clone());
            self.kept.push(value.clone());
        }
        Some(new)
    }
}
