//! Templates: parts whose private channels have been replaced by numbered slots.

use std::ops::Index;
use std::rc::Rc;

use hashbrown::HashMap;

use pivm_vm::ops::route_parts;
use pivm_vm::report::Uncaught;
use pivm_vm::{Kind, Value};

use super::StateSpace;
use super::environment::Environment;
use super::wide::WIDE_CHOICE;
use crate::labels::NameSet;
use crate::limits::MAX_TEMPLATE_BYTES;
use crate::model::{Ending, Move, Offer, Part, PartKind};
use crate::{Halt, deeper};

/// An encoded state. Each part has a *segment*: the number of its template, and then the private name in each slot.
pub type StateVector = Vec<u32>;

/// A channel in a template.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Name {
    Slot(u32),
    Fixed(u32),
}

pub struct Template {
    /// One instance, whose private channels are `slots`.
    pub part: Part,
    pub slots: Vec<Value>,
    pub known: NameSet,
    /// Its internal moves.
    pub moves: Vec<Move>,
    pub offers: Vec<Offer<Name>>,
    /// The slots of its `try`, its `;`, and its own name if it is one of those.
    pub scope: Option<u32>,
    pub join: Option<u32>,
    pub id: Option<u32>,
    /// The slots through which it can be woken: its private subjects, and its own name.
    pub waits: Vec<u32>,
    /// It is never garbage.
    pub is_root: bool,
    /// It waits for a tuple.
    pub searches: bool,
    /// It is a deadlock if it waits for ever.
    pub can_deadlock: bool,
    /// It holds a route that leads to another.
    pub long_route: bool,
    /// If it is a choice of many summands, the slot of each private channel by its address.
    pub wide: Option<Box<HashMap<u64, u32>>>,
}

pub fn first_unused_name(parts: &[(&Template, &[u32])]) -> u32 {
    parts.iter().flat_map(|(_, names)| *names).max().map_or(0, |most| most + 1)
}

#[derive(Default)]
pub struct Templates {
    templates: Vec<Template>,
    /// The number of slots in each, stored separately because it is read most often.
    widths: Vec<u32>,
    ids: HashMap<Vec<u8>, u32>,
    /// The report of each that ends a run with an uncaught event.
    pub errors: Vec<Rc<Uncaught>>,
    pub has_wide: bool,
}

impl Index<u32> for Templates {
    type Output = Template;

    fn index(&self, id: u32) -> &Template {
        &self.templates[id as usize]
    }
}

impl Templates {
    #[inline]
    pub fn width(&self, template: u32) -> usize {
        self.widths[template as usize] as usize
    }

    /// Each part of a state: its template's number, and then its names.
    #[inline]
    pub fn split<'f>(&self, mut vector: &'f [u32]) -> impl Iterator<Item = &'f [u32]> {
        std::iter::from_fn(move || vector.split_off(..1 + self.widths[*vector.first()? as usize] as usize))
    }

    pub fn parts<'f>(&self, vector: &'f [u32]) -> impl Iterator<Item = (&Template, &'f [u32])> {
        self.split(vector).map(|part| (&self[part[0]], &part[1..]))
    }
}

/// The name of each private channel, by its address.
#[derive(Default)]
pub struct Numbering {
    names: HashMap<u64, u32>,
    next: u32,
}

impl Numbering {
    /// Any other channel gets a name from `next` on.
    pub fn new(names: impl Iterator<Item = (u64, u32)>, next: u32) -> Self {
        Self { names: names.collect(), next }
    }

    pub fn of(&mut self, channel: &Value) -> u32 {
        *self.names.entry(channel.address()).or_insert_with(|| {
            self.next += 1;
            self.next - 1
        })
    }

    /// A name for a channel that has no value.
    pub fn fresh(&mut self) -> u32 {
        self.next += 1;
        self.next - 1
    }
}

/// The identity of a template: the serialisation of a part, with slots in place of its private channels.
pub struct Key<'e> {
    environment: &'e Environment,
    pub bytes: Vec<u8>,
    pub slots: Vec<Value>,
    indices: HashMap<u64, u32>,
    known: NameSet,
    long_route: bool,
}

impl<'e> Key<'e> {
    pub fn of(part: &Part, environment: &'e Environment) -> Result<Self, Halt> {
        let (bytes, slots, indices) = Default::default();
        let mut key = Self { environment, bytes, slots, indices, known: 0, long_route: false };
        key.part(part);
        if key.bytes.len() > MAX_TEMPLATE_BYTES {
            let limit = MAX_TEMPLATE_BYTES >> 20;
            return Err(Halt::Inconclusive(format!("a process holds more than {limit} MiB of values")));
        }
        Ok(key)
    }

    fn write(&mut self, tag: u8, number: u64) {
        self.bytes.push(tag);
        let length = 8 - number.leading_zeros() as usize / 8;
        self.bytes.push(length as u8);
        self.bytes.extend(&number.to_le_bytes()[..length]);
    }

    fn name(&mut self, channel: &Value) -> Name {
        if let Some((index, known)) = self.environment.fixed(channel) {
            self.known |= known;
            return Name::Fixed(index);
        }
        let slot = *self.indices.entry(channel.address()).or_insert(self.slots.len() as u32);
        if slot as usize == self.slots.len() {
            self.slots.push(channel.clone());
        }
        Name::Slot(slot)
    }

    fn value(&mut self, value: &Value) {
        let mut worklist = smallvec::SmallVec::<[&Value; 8]>::from_slice(&[value]);
        while let Some(value) = worklist.pop().filter(|_| self.bytes.len() <= MAX_TEMPLATE_BYTES) {
            let tag = value.kind() as u8;
            match value.kind() {
                Kind::Channel => match self.name(value) {
                    Name::Slot(slot) => self.write(tag, u64::from(slot) << 1),
                    Name::Fixed(index) => self.write(tag, u64::from(index) << 1 | 1),
                },
                Kind::String | Kind::Bytes => {
                    let bytes = value.as_str().map(str::as_bytes).or(value.as_bytes()).unwrap_or_default();
                    self.write(tag, bytes.len() as u64);
                    self.bytes.extend(bytes);
                }
                Kind::Bool | Kind::Int | Kind::Float | Kind::Object => self.write(tag, value.address()),
                Kind::Tuple | Kind::Data | Kind::List | Kind::Function | Kind::Process => {
                    self.write(tag, u64::from(value.id()) << 32 | value.fields().len() as u64)
                }
                Kind::Array | Kind::Map | Kind::Set | Kind::Queue => {
                    self.write(tag, value.part_count() as u64)
                }
            }
            self.long_route |= route_parts(value).and_then(|[_, _, outer]| route_parts(outer)).is_some();
            let later = worklist.len();
            worklist.extend(value.parts());
            worklist[later..].reverse();
        }
    }

    fn part(&mut self, part: &Part) {
        let (tag, number, values): (u8, u32, Vec<&Value>) = match &part.kind {
            PartKind::Ready(frame) => (0, frame.position.0, frame.registers.iter().collect()),
            PartKind::Failing { event, position, thrown, .. } => {
                (1 + u8::from(*thrown), position.0, vec![event])
            }
            PartKind::Effect(effect) => {
                effect.process.positions().for_each(|position| self.write(12, position.0.into()));
                (13, effect.args.len() as u32, effect.args.iter().chain(effect.process.values()).collect())
            }
            PartKind::Chosen(_) => unreachable!("it is never part of a state"),
            PartKind::Choice(branches) => (3, branches.len() as u32, vec![]),
            PartKind::Replication { body, site, .. } => (4, site.0, vec![body]),
            PartKind::Try { id, site, handler } => (5, site.0, vec![id, handler]),
            PartKind::Then { id, next } => (6, 0, vec![id, next]),
            PartKind::Stored { object, key, value } => (7, 0, vec![object, key, value]),
            PartKind::Leaked { can_deadlock } => (8, u32::from(*can_deadlock), vec![]),
            PartKind::Ended(Ending::Exit(code)) => (9, u32::from(*code), vec![]),
            PartKind::Ended(Ending::Uncaught(report)) => {
                self.write(10, 0);
                return self.value(&Value::string(&format!("{} {}", report.site, report.message)));
            }
        };
        let flags = [part.daemon, part.scope.is_some(), part.join.is_some()];
        self.write(tag, flags.into_iter().fold(number.into(), |bits, flag| bits << 1 | u64::from(flag)));
        // Wide frames at one position can differ in length.
        self.write(14, values.len() as u64);
        part.scope.iter().chain(&part.join).chain(values).for_each(|value| self.value(value));
        for group in part.groups() {
            self.write(11, group.len() as u64);
            deeper(|| group.iter().for_each(|part| self.part(part)));
        }
    }
}

impl StateSpace {
    /// Appends `part` to `vector`. `names` numbers the private channels, and grows by those that are new.
    pub(super) fn push_part(
        &mut self,
        part: &Part,
        names: &mut Numbering,
        vector: &mut StateVector,
    ) -> Result<(), Halt> {
        let mut key = Key::of(part, &self.environment)?;
        self.budget.charge_work(key.bytes.len() / 8)?;
        let found = self.templates.ids.get(&key.bytes).copied();
        vector.push(found.unwrap_or(self.templates.templates.len() as u32));
        vector.extend(key.slots.iter().map(|channel| names.of(channel)));
        if found.is_some() {
            return Ok(());
        }
        if let PartKind::Ended(Ending::Uncaught(report)) = &part.kind {
            self.templates.errors.push(report.clone());
        }
        let enabled = self.model.enabled(std::slice::from_ref(part));
        let offer = |Offer { site, channel, via, sends, arity }| Offer {
            site,
            channel: key.name(&channel),
            via: via.map(|via| key.name(&via)),
            sends,
            arity,
        };
        let offers: Vec<_> = enabled.offers.into_iter().map(offer).collect();
        let object = if let PartKind::Stored { object, .. } = &part.kind { Some(object) } else { None };
        let [scope, join, id] = [part.scope.as_ref(), part.join.as_ref(), part.id().or(object)]
            .map(|name| key.indices.get(&name?.address()).copied());
        let searches = self.searches(part);
        let is_root = !enabled.moves.is_empty()
            || offers.iter().any(|offer| matches!(offer.channel, Name::Fixed(_)))
            || matches!(part.kind, PartKind::Ended(_))
            || object.is_some() && id.is_none()
            || searches;
        let private =
            |offer: &Offer<Name>| if let Name::Slot(slot) = offer.channel { Some(slot) } else { None };
        let waits = offers.iter().filter_map(private).chain(id).collect();
        let can_deadlock = part.can_deadlock(&self.model.program.module);
        // An estimate for the instance's values, the key, and the tables that hold them.
        let (actions, keys) =
            (offers.len() + enabled.moves.len(), 6 * key.bytes.len() + 48 * key.slots.len());
        self.budget.charge_memory(keys + 2 * size_of::<Template>() + 64 * actions)?;
        self.templates.ids.insert(key.bytes, self.templates.templates.len() as u32);
        self.templates.widths.push(key.slots.len() as u32);
        let wide = (actions > WIDE_CHOICE).then(|| Box::new(key.indices));
        self.templates.has_wide |= wide.is_some();
        let (part, slots, known, moves) = (part.clone(), key.slots, key.known, enabled.moves);
        self.templates.templates.push(Template {
            part,
            slots,
            known,
            moves,
            offers,
            scope,
            join,
            id,
            waits,
            is_root,
            searches,
            can_deadlock,
            long_route: key.long_route,
            wide,
        });
        Ok(())
    }

    /// Whether `part` waits for a tuple.
    fn searches(&self, part: &Part) -> bool {
        matches!(&part.kind, PartKind::Ready(frame) if self.model.claim(frame).is_some())
            || self.model.stateful
                && deeper(|| part.groups().iter().flatten().any(|part| self.searches(part)))
    }

    pub(super) fn encode(&mut self, parts: &[Part]) -> Result<StateVector, Halt> {
        let (mut names, mut vector) = Default::default();
        parts.iter().try_for_each(|part| self.push_part(part, &mut names, &mut vector))?;
        Ok(vector)
    }

    /// The parts that `vector` stands for, and the channel that each of its names has become.
    pub(super) fn decode(&self, vector: &[u32]) -> (Vec<Part>, HashMap<u32, Value>) {
        let mut channels = HashMap::new();
        let part = |(template, names): (&Template, &[u32])| {
            let fresh = |(slot, name): (&Value, &u32)| {
                let channel = channels.entry(*name).or_insert_with(|| self.model.program.fresh_like(slot));
                (slot.address(), channel.clone())
            };
            let renaming: HashMap<_, _> = template.slots.iter().zip(names).map(fresh).collect();
            template.part.clone().renamed(&mut |channel| renaming.get(&channel.address()).cloned())
        };
        (self.templates.parts(vector).map(part).collect(), channels)
    }
}
