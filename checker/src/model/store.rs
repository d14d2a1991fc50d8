//! The *store*: port families and tuple spaces, as parts of a state. A *claim* is a search that waits for a tuple.
//!
//! In a run these are mutable objects. Here an object is a channel that names it, and each of its entries is a
//! [`PartKind::Stored`], so that they are copied, compared and collected with the rest.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use hashbrown::HashMap;
use pivm_bytecode::{CtorId, UnitId};
use pivm_vm::host::Native;
use pivm_vm::probe::{self, Frame};
use pivm_vm::{Abort, Confined, Context, Kind, Value, ops};

use super::{Granularity, Model, Part, PartKind};

/// The entries during one step, oldest first.
#[derive(Default)]
pub struct Store {
    entries: Vec<Entry>,
    /// The program can observe which tuple is older, so ages are part of a state.
    keeps_ages: bool,
    /// The tuple that this step's search has found, and its age.
    granted: Option<[Confined; 2]>,
    /// The parts whose tuples this step's read does not see.
    reserved: Vec<usize>,
    /// The arguments of the call that has just paused.
    arguments: Option<Vec<Confined>>,
    /// The names of the channels that stand for objects.
    object_names: Vec<u32>,
    /// The step is local, so the entries are not loaded.
    is_absent: bool,
    /// The step has made a call that needs the entries.
    was_needed: bool,
}

struct Entry {
    object: Confined,
    key: Confined,
    value: Confined,
    /// Its index among the parts, unless this step has made it.
    part: Option<usize>,
}

impl Entry {
    fn new([object, key, value]: [&Value; 3], part: Option<usize>) -> Self {
        let [object, key, value] = [object, key, value].map(|value| Confined::new(value.clone()));
        Self { object, key, value, part }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Access {
    Add,
    /// It may remove a tuple too.
    Read,
}

/// What the standard function `name` does to a space, if its order with the steps of others matters.
///
/// A family gives the same channels in any order. A claim takes effect in the step that finds its tuple.
pub(super) fn access(name: &str) -> Option<Access> {
    match name {
        "space::out" => Some(Access::Add),
        "space::size" | "space::tuples" | "space::search" => Some(Access::Read),
        _ => None,
    }
}

const SPACE: &str = "space";
const FAMILY: &str = "family";

/// The first field of a claim: a NaN that no program can make.
const CLAIM: u64 = 0x7ff8_c1a1_c1a1_c1a1;

fn lock(store: &Mutex<Store>) -> MutexGuard<'_, Store> {
    store.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Structural equality that never faults: values of different kinds are unequal, and NaN equals itself.
fn values_equal(a: &Value, b: &Value) -> bool {
    let atom = |value: &Value| match value.kind() {
        Kind::Bool | Kind::Int | Kind::Channel | Kind::Object => value.address(),
        // Adding zero turns -0.0 into 0.0, which it equals.
        Kind::Float => value.as_float().map_or(0, |float| (float + 0.0).to_bits()),
        Kind::Data | Kind::Function | Kind::Process => value.id().into(),
        _ => 0,
    };
    let outline = |value: &Value| (value.kind(), atom(value), value.part_count());
    (outline(a), a.as_str(), a.as_bytes()) == (outline(b), b.as_str(), b.as_bytes())
        && crate::deeper(|| a.parts().zip(b.parts()).all(|(a, b)| values_equal(a, b)))
}

/// A field of a pattern is `Is(value)` or `Any`.
fn matches_pattern(pattern: &Value, tuple: &Value) -> bool {
    let fits = |(field, value): (&Value, _)| field.fields().first().is_none_or(|it| values_equal(it, value));
    pattern.items().count() == tuple.items().count() && pattern.items().zip(tuple.items()).all(fits)
}

impl Store {
    /// The entries of `object` that are not reserved.
    fn of<'s>(&'s self, object: &Value) -> impl DoubleEndedIterator<Item = (usize, &'s Entry)> + use<'s> {
        let object = object.address();
        let is_seen = |entry: &Entry| entry.part.is_none_or(|part| !self.reserved.contains(&part));
        let entries = self.entries.iter().enumerate();
        entries.filter(move |(_, entry)| entry.object.get().address() == object && is_seen(entry))
    }

    /// Faults, as a run does, if `key` holds a space or a family.
    fn check_key(&self, context: &mut Context, key: &Value) -> Result<(), Abort> {
        let mut worklist = vec![key];
        while let Some(value) = worklist.pop() {
            context.spend(1)?;
            if value.kind() == Kind::Channel && self.object_names.contains(&value.id()) {
                return Err(Abort::fault("a space or a port family cannot be part of a tuple or a key"));
            }
            worklist.extend(value.fields());
        }
        Ok(())
    }

    fn call(&mut self, name: &str, context: &mut Context, args: &[Value]) -> Result<Value, Abort> {
        if self.is_absent {
            self.was_needed = true;
            return Err(probe::pause());
        }
        if let [object, ..] = args
            && !matches!(name, "space::is_met" | "space::redeem")
        {
            ops::expect(object, Kind::Channel)?;
            if let Some(key) = args.get(1) {
                self.check_key(context, key)?;
            }
        }
        Ok(match (name, args) {
            ("port::table", []) => context.program().named_channel(FAMILY),
            ("space::create", []) => context.program().named_channel(SPACE),
            ("port::channel_at", [table, key]) => {
                let found = self.of(table).find(|(_, entry)| values_equal(entry.key.get(), key));
                found.map(|(_, entry)| entry.value.get().clone()).unwrap_or_else(|| {
                    let channel = context.new_channel();
                    self.entries.push(Entry::new([table, key, &channel], None));
                    channel
                })
            }
            ("space::out", [space, tuple]) => {
                self.entries.push(Entry::new([space, tuple, &Value::UNIT], None));
                Value::UNIT
            }
            ("space::size", [space]) => Value::int(self.of(space).count() as i64),
            ("space::tuples", [space]) => {
                Value::list(self.of(space).map(|(_, entry)| entry.key.get().clone()))
            }
            ("space::search", [space, pattern, remove]) => {
                let found = self.of(space).find(|(_, entry)| matches_pattern(pattern, entry.key.get()));
                let found = found.map(|(index, entry)| (index, entry.key.get().clone()));
                if let (Some((index, _)), true) = (&found, ops::truth(remove)?) {
                    self.entries.remove(*index);
                }
                let wanted = if found.is_some() { ("Some", 1) } else { ("None", 0) };
                let ctor =
                    context.program().module.ctors.iter().position(|it| (&*it.name, it.arity) == wanted);
                let ctor = ctor.ok_or_else(|| Abort::fault("the module has no `Option`"))?;
                Value::data(CtorId(ctor as u32), found.map(|(_, tuple)| tuple).into_iter())
            }
            // The process then waits, holding the claim, and `search` gives it a move for each tuple that fits.
            ("space::claim", [space, pattern, remove, _]) => Value::tuple(
                [Value::float(f64::from_bits(CLAIM)), space.clone(), pattern.clone(), remove.clone()]
                    .into_iter(),
            ),
            ("space::is_met", [_]) => Value::bool(false),
            ("space::redeem", [claim]) => {
                let ([_, space, _, remove], Some([tuple, age])) = (claim.fields(), self.granted.take())
                else {
                    return Err(Abort::fault("a claim was redeemed before it was met"));
                };
                let is_granted = |entry: &Entry| {
                    values_equal(entry.key.get(), tuple.get()) && values_equal(entry.value.get(), age.get())
                };
                let index = self.of(space).find(|(_, entry)| is_granted(entry)).map(|(index, _)| index);
                if let (Some(index), true) = (index, ops::truth(remove)?) {
                    self.entries.remove(index);
                }
                tuple.into_inner()
            }
            _ => return Err(Abort::fault(format!("`{name}` cannot be stepped"))),
        })
    }
}

/// The model's replacement for the standard function `name`, if that is stateful.
pub(super) fn native(name: &str, store: &Arc<Mutex<Store>>, granularity: Granularity) -> Option<Native> {
    if pivm_stdlib::effect(name)? != pivm_stdlib::Effect::Stateful {
        return None;
    }
    let (name, store) = (name.to_owned(), store.clone());
    Some(if granularity == Granularity::Effects && access(&name).is_some() {
        Arc::new(move |_, args| {
            lock(&store).arguments = Some(args.iter_mut().map(|arg| Confined::new(arg.take())).collect());
            Err(probe::pause())
        })
    } else {
        Arc::new(move |context, args| lock(&store).call(&name, context, args))
    })
}

/// The entries of `state` that `claim` could take.
pub(super) fn search<'s>(claim: &'s [Value], state: &'s [Part]) -> impl Iterator<Item = usize> + 's {
    (0..state.len()).filter(move |&index| match &state[index].kind {
        PartKind::Stored { object, key, .. } => {
            object.address() == claim[1].address() && matches_pattern(&claim[2], key)
        }
        _ => false,
    })
}

/// Whether `value` is a claim. Its fields are a mark, the space, the pattern, and whether it removes the tuple.
pub(super) fn is_claim(value: &Value) -> bool {
    value.kind() == Kind::Tuple
        && matches!(value.fields(), [mark, _, _, _] if mark.as_float().map(f64::to_bits) == Some(CLAIM))
}

impl Model {
    /// The fields of the claim that `frame` waits with.
    pub(crate) fn claim<'f>(&self, frame: &'f Frame) -> Option<&'f [Value]> {
        self.stateful.then(|| frame.registers.iter().find(|value| is_claim(value)))?.map(Value::fields)
    }

    /// Sets up the store for the functions that a run from `entry` can call.
    pub(super) fn prepare_store(&self, entry: UnitId) {
        if !self.stateful {
            return;
        }
        let (module, store) = (&self.program.module, &mut *lock(&self.store));
        let mut callable = module.externs.iter().zip(module.callable_externs(entry));
        store.keeps_ages = self.granularity == Granularity::Effects
            && callable
                .any(|(function, can)| can && ["space::search", "space::tuples"].contains(&&*function.name));
        store.object_names = [SPACE, FAMILY].map(|name| self.program.named_channel(name).id()).into();
    }

    pub(super) fn call_store(&mut self, name: &str, args: &[Value]) -> Result<Value, Abort> {
        let store = &mut *lock(&self.store);
        let result = store.call(name, self.probe.context(), args);
        store.reserved.clear();
        result
    }

    pub(super) fn take_store_arguments(&self) -> Option<Vec<Value>> {
        Some(lock(&self.store).arguments.take()?.into_iter().map(Confined::into_inner).collect())
    }

    pub(super) fn grant(&self, entry: &Part) {
        if let PartKind::Stored { key, value, .. } = &entry.kind {
            lock(&self.store).granted = Some([key, value].map(|value| Confined::new(value.clone())));
        }
    }

    /// Hides the tuples that are these parts from the next read.
    pub(super) fn hide_reserved(&self, parts: &[usize]) {
        lock(&self.store).reserved = parts.into();
    }

    /// Whether the last step was local and used a port family or a tuple space. If so, its result must be discarded.
    pub(crate) fn needs_store(&self) -> bool {
        self.stateful && lock(&self.store).was_needed
    }

    /// Loads the entries for the natives, if `parts` are the `whole` state. They also stay in `parts`, so that
    /// indices remain valid.
    pub(super) fn open_store(&self, parts: &[Part], whole: bool) {
        if self.stateful {
            let Store { entries, is_absent, was_needed, .. } = &mut *lock(&self.store);
            (*is_absent, *was_needed) = (!whole, false);
            for (index, part) in parts.iter().enumerate() {
                if let PartKind::Stored { object, key, value } = &part.kind {
                    entries.push(Entry::new([object, key, value], Some(index)));
                }
            }
            entries.sort_by_key(|entry| entry.value.get().as_int());
        }
    }

    pub(super) fn close_store(&self, parts: &mut Vec<Part>) {
        if !self.stateful {
            return;
        }
        let store = &mut *lock(&self.store);
        let entries = std::mem::take(&mut store.entries);
        store.granted = None;
        parts.retain(|part| !matches!(part.kind, PartKind::Stored { .. }));
        if matches!(parts[..], [Part { kind: PartKind::Ended(_), .. }]) {
            return;
        }
        let mut sizes = HashMap::<u64, i64>::new();
        for Entry { object, key, value, .. } in entries {
            let [object, key, mut value] = [object, key, value].map(Confined::into_inner);
            if store.keeps_ages && value.kind() != Kind::Channel {
                let size = sizes.entry(object.address()).or_default();
                value = Value::int(*size);
                *size += 1;
            }
            parts.push(Part::new(PartKind::Stored { object, key, value }));
        }
    }
}
