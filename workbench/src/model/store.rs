//! Port families and tuple spaces, as parts of a state.
//!
//! In a run these are mutable objects. Here an object is a channel that names it, and each of its entries is a
//! [`Kind::Entry`], so that they are copied, compared and collected with the rest. A search may find any tuple
//! that matches, not only the oldest.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use pivm_vm::host::Native;
use pivm_vm::probe::Frame;
use pivm_vm::{Abort, Context, Kept, Kind as Tag, Value, ops};

use super::{Kind, Model, Part};

/// The entries during one step.
#[derive(Default)]
pub struct Store {
    entries: Vec<[Kept; 3]>,
    /// The tuple that this step's search has found.
    granted: Option<Kept>,
}

/// The first field of a claim, which no program can make.
const CLAIM: u64 = 0x7ff8_c1a1_c1a1_c1a1;

fn lock(store: &Mutex<Store>) -> MutexGuard<'_, Store> {
    store.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Structural equality, under which values of different kinds merely differ.
fn same(a: &Value, b: &Value) -> bool {
    let plain = |value: &Value| {
        (value.kind(), value.as_int(), value.as_bool(), value.as_float(), value.fields().len())
    };
    let identity =
        |value: &Value| if value.kind() == Tag::Channel { value.address() } else { value.id().into() };
    (plain(a), identity(a), a.as_str(), a.as_bytes()) == (plain(b), identity(b), b.as_str(), b.as_bytes())
        && crate::deeper(|| a.fields().iter().zip(b.fields()).all(|(a, b)| same(a, b)))
}

/// A field of a pattern is `Is(value)` or `Any`.
fn fits(pattern: &Value, tuple: &Value) -> bool {
    pattern.items().count() == tuple.items().count()
        && pattern
            .items()
            .zip(tuple.items())
            .all(|(field, value)| field.fields().first().is_none_or(|wanted| same(wanted, value)))
}

impl Store {
    fn of<'s>(&'s self, object: &Value) -> impl DoubleEndedIterator<Item = (usize, &'s [Kept; 3])> + use<'s> {
        let object = object.address();
        self.entries.iter().enumerate().filter(move |(_, entry)| entry[0].0.address() == object)
    }

    fn call(&mut self, name: &str, context: &mut Context, args: &[Value]) -> Result<Value, Abort> {
        let entry = |values: [&Value; 3]| values.map(|value| Kept(value.clone()));
        if let [object, ..] = args
            && !matches!(name, "space::is_met" | "space::redeem")
        {
            ops::expect(object, Tag::Channel)?;
        }
        Ok(match (name, args) {
            ("port::table", []) => context.new_channel(),
            ("space::create", []) => context.program().named_channel("space"),
            ("port::channel_at", [table, key]) => {
                let found = self
                    .of(table)
                    .find(|(_, entry)| same(&entry[1].0, key))
                    .map(|(_, entry)| entry[2].0.clone());
                found.unwrap_or_else(|| {
                    let channel = context.new_channel();
                    self.entries.push(entry([table, key, &channel]));
                    channel
                })
            }
            ("space::out", [space, tuple]) => {
                (self.entries.push(entry([space, tuple, &Value::UNIT])), Value::UNIT).1
            }
            ("space::size", [space]) => Value::int(self.of(space).count() as i64),
            ("space::tuples", [space]) => Value::list(self.of(space).map(|(_, entry)| entry[1].0.clone())),
            ("space::search", [space, pattern, remove]) => {
                let found = self
                    .of(space)
                    .find(|(_, entry)| fits(pattern, &entry[1].0))
                    .map(|(index, entry)| (index, entry[1].0.clone()));
                if let (Some((index, _)), true) = (&found, ops::truth(remove)?) {
                    self.entries.remove(*index);
                }
                let wanted = if found.is_some() { "Some" } else { "None" };
                let ctors = context.program().module.ctors.iter();
                let ctor = ctors
                    .clone()
                    .position(|ctor| ctor.name == wanted && ctor.arity == u32::from(found.is_some()));
                let ctor = pivm_bytecode::CtorId(
                    ctor.ok_or_else(|| Abort::fault("the module has no `Option`"))? as u32,
                );
                Value::data(ctor, found.map(|(_, tuple)| tuple).into_iter())
            }
            // The process then waits, holding the claim, and `search` gives it a move for each tuple that fits.
            ("space::claim", [space, pattern, remove, _]) => Value::tuple(
                [Value::float(f64::from_bits(CLAIM)), space.clone(), pattern.clone(), remove.clone()]
                    .into_iter(),
            ),
            ("space::is_met", [_]) => Value::bool(false),
            ("space::redeem", [claim]) => {
                let ([_, space, _, remove], Some(Kept(tuple))) = (claim.fields(), self.granted.take()) else {
                    return Err(Abort::fault("a claim was redeemed before it was met"));
                };
                let index =
                    self.of(space).find(|(_, entry)| same(&entry[1].0, &tuple)).map(|(index, _)| index);
                if let (Some(index), true) = (index, ops::truth(remove)?) {
                    self.entries.remove(index);
                }
                tuple
            }
            _ => return Err(Abort::fault(format!("`{name}` cannot be stepped"))),
        })
    }
}

/// What stands in for the standard library's `name`, if that keeps state.
pub(super) fn native(name: &str, store: &Arc<Mutex<Store>>) -> Option<Native> {
    let (name, store) = (name.to_owned(), store.clone());
    (pivm_stdlib::effect(&name)? == pivm_stdlib::Effect::Stateful).then(|| {
        Arc::new(move |context: &mut Context, args: &mut [Value]| lock(&store).call(&name, context, args))
            as Native
    })
}

/// The entries of `state` that `claim` could take.
pub(super) fn search<'s>(claim: &'s [Value], state: &'s [Part]) -> impl Iterator<Item = usize> + 's {
    let wanted = move |part: &Part| matches!(&part.kind, Kind::Entry { object, key, .. } if object.address() == claim[1].address() && fits(&claim[2], key));
    (0..state.len()).filter(move |&index| wanted(&state[index]))
}

impl Model {
    /// The fields of the claim that `frame` waits with.
    pub(crate) fn claim<'f>(&self, frame: &'f Frame) -> Option<&'f [Value]> {
        let claims = |fields: &&[Value]| matches!(fields, [mark, _, _, _] if mark.as_float().map(f64::to_bits) == Some(CLAIM));
        frame.registers.iter().filter(|_| self.stateful).map(Value::fields).find(claims)
    }

    pub(super) fn grant(&self, entry: &Part) {
        if let Kind::Entry { key, .. } = &entry.kind {
            lock(&self.store).granted = Some(Kept(key.clone()));
        }
    }

    /// Lends the entries to the natives. They stay in `parts` too, so that its indices hold.
    pub(super) fn open_store(&self, parts: &[Part]) {
        for part in parts.iter().filter(|_| self.stateful) {
            if let Kind::Entry { object, key, value } = &part.kind {
                lock(&self.store).entries.push([object, key, value].map(|value| Kept(value.clone())));
            }
        }
    }

    pub(super) fn close_store(&self, parts: &mut Vec<Part>) {
        if self.stateful {
            let entries = std::mem::take(&mut *lock(&self.store)).entries.into_iter();
            parts.retain(|part| !matches!(part.kind, Kind::Entry { .. }));
            if !matches!(parts[..], [Part { kind: Kind::Ended(_), .. }]) {
                parts.extend(entries.map(|[Kept(object), Kept(key), Kept(value)]| {
                    Part::bare(Kind::Entry { object, key, value })
                }));
            }
        }
    }
}
