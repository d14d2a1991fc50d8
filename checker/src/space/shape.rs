//! Parts with their private channels left open.

use std::ops::Index;
use std::rc::Rc;

use hashbrown::HashMap;

use pivm_vm::ops::route_parts;
use pivm_vm::report::Uncaught;
use pivm_vm::{Kind as Tag, Value};

use super::Space;
use super::environment::Environment;
use super::wide::WIDE_CHOICE;
use crate::labels::Known;
use crate::limits::MAX_SHAPE_BYTES;
use crate::model::{Ending, Kind, Move, Part, Site};
use crate::{Halt, deeper};

/// A state: for each part its shape, and then the private name in each of the shape's slots.
pub type Flat = Vec<u32>;

/// A channel, as a shape knows it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Name {
    Slot(u32),
    Fixed(u32),
}

pub struct Shape {
    /// One part of this shape, whose private channels are `slots`.
    pub part: Part,
    pub slots: Vec<Value>,
    pub known: Known,
    /// The steps that it can take by itself.
    pub moves: Vec<Move>,
    pub offers: Vec<Offer>,
    /// The slots of its `try`, its `;`, and its own name if it is one of those.
    pub scope: Option<u32>,
    pub join: Option<u32>,
    pub id: Option<u32>,
    /// The slots through which it can be woken: its private subjects, and its own name.
    pub waits: Vec<u32>,
    /// It is never garbage.
    pub lively: bool,
    /// It waits for a tuple.
    pub searches: bool,
    /// Waiting for ever would make it a deadlock.
    pub counts: bool,
    /// It holds a route that leads to another.
    pub long_route: bool,
    /// If it is a choice of many summands, the slot of each private channel by its address.
    pub wide: Option<Box<HashMap<u64, u32>>>,
}

pub struct Offer {
    pub site: Site,
    pub channel: Name,
    pub via: Option<Name>,
    pub sends: bool,
    pub arity: usize,
}

#[derive(Default)]
pub struct Shapes {
    shapes: Vec<Shape>,
    /// The number of slots in each, kept apart because it is read most.
    widths: Vec<u32>,
    ids: HashMap<Vec<u8>, u32>,
    /// The report of each that ends a run with an uncaught event.
    pub errors: Vec<Rc<Uncaught>>,
    pub has_wide: bool,
}

impl Index<u32> for Shapes {
    type Output = Shape;

    fn index(&self, id: u32) -> &Shape {
        &self.shapes[id as usize]
    }
}

impl Shapes {
    #[inline]
    pub fn width(&self, shape: u32) -> usize {
        self.widths[shape as usize] as usize
    }

    /// Each part of a state: its shape's number, and then its names.
    #[inline]
    pub fn split<'f>(&self, mut flat: &'f [u32]) -> impl Iterator<Item = &'f [u32]> {
        std::iter::from_fn(move || flat.split_off(..1 + self.widths[*flat.first()? as usize] as usize))
    }

    pub fn parts<'f>(&self, flat: &'f [u32]) -> impl Iterator<Item = (&Shape, &'f [u32])> {
        self.split(flat).map(|part| (&self[part[0]], &part[1..]))
    }
}

/// The name of each private channel, by its address.
#[derive(Default)]
pub struct Numbers {
    names: HashMap<u64, u32>,
    next: u32,
}

impl Numbers {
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

/// Writes all that tells a part from others, but for which its private channels are.
pub struct Key<'e> {
    environment: &'e Environment,
    pub bytes: Vec<u8>,
    pub slots: Vec<Value>,
    indices: HashMap<u64, u32>,
    known: Known,
    long_route: bool,
}

impl<'e> Key<'e> {
    pub fn of(part: &Part, environment: &'e Environment) -> Result<Self, Halt> {
        let (bytes, slots, indices) = Default::default();
        let mut key = Self { environment, bytes, slots, indices, known: 0, long_route: false };
        key.part(part);
        if key.bytes.len() > MAX_SHAPE_BYTES {
            return Err(Halt::Inconclusive(format!(
                "a process holds more than {} MiB of values",
                MAX_SHAPE_BYTES >> 20
            )));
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
        Name::Slot(
            *self
                .indices
                .entry(channel.address())
                .or_insert_with(|| (self.slots.len() as u32, self.slots.push(channel.clone())).0),
        )
    }

    fn value(&mut self, value: &Value) {
        let mut later = smallvec::SmallVec::<[&Value; 8]>::from_slice(&[value]);
        while let Some(value) = later.pop().filter(|_| self.bytes.len() <= MAX_SHAPE_BYTES) {
            let tag = value.kind() as u8;
            match value.kind() {
                Tag::Channel => match self.name(value) {
                    Name::Slot(slot) => self.write(tag, u64::from(slot) << 1),
                    Name::Fixed(index) => self.write(tag, u64::from(index) << 1 | 1),
                },
                Tag::String | Tag::Bytes => {
                    let bytes = value.as_str().map(str::as_bytes).or(value.as_bytes()).unwrap_or_default();
                    self.write(tag, bytes.len() as u64);
                    self.bytes.extend(bytes);
                }
                Tag::Bool | Tag::Int | Tag::Float | Tag::Object => self.write(tag, value.address()),
                _ => self.write(tag, u64::from(value.id()) << 32 | value.fields().len() as u64),
            }
            self.long_route |= route_parts(value).and_then(|[_, _, outer]| route_parts(outer)).is_some();
            later.extend(value.fields().iter().rev());
        }
    }

    fn part(&mut self, part: &Part) {
        let (tag, number, values): (u8, u32, Vec<&Value>) = match &part.kind {
            Kind::Ready(frame) => (0, frame.position.0, frame.registers.iter().collect()),
            Kind::Failing { event, position, thrown, .. } => (1 + u8::from(*thrown), position.0, vec![event]),
            Kind::Effect(effect) => {
                effect.process.positions().for_each(|position| self.write(12, position.0.into()));
                (13, effect.args.len() as u32, effect.args.iter().chain(effect.process.values()).collect())
            }
            Kind::Chosen(_) => unreachable!("it is never part of a state"),
            Kind::Choice(branches) => (3, branches.len() as u32, vec![]),
            Kind::Bang { body, site, .. } => (4, site.0, vec![body]),
            Kind::Try { id, site, handler } => (5, site.0, vec![id, handler]),
            Kind::Then { id, next } => (6, 0, vec![id, next]),
            Kind::Entry { object, key, value } => (7, 0, vec![object, key, value]),
            Kind::Ghost { counts } => (8, u32::from(*counts), vec![]),
            Kind::Ended(Ending::Exit(code)) => (9, u32::from(*code), vec![]),
            Kind::Ended(Ending::Uncaught(report)) => {
                self.write(10, 0);
                return self.value(&Value::string(&format!("{} {}", report.site, report.message)));
            }
        };
        self.write(
            tag,
            u64::from(number) << 3
                | u64::from(part.daemon) << 2
                | u64::from(part.scope.is_some()) << 1
                | u64::from(part.join.is_some()),
        );
        // Wide frames at one position can differ in length.
        self.write(14, values.len() as u64);
        part.scope.iter().chain(&part.join).chain(values).for_each(|value| self.value(value));
        for group in part.groups() {
            self.write(11, group.len() as u64);
            deeper(|| group.iter().for_each(|part| self.part(part)));
        }
    }
}

impl Space {
    /// Appends `part` to `flat`. `names` numbers the private channels, and grows by those that are new.
    pub(super) fn push_part(
        &mut self,
        part: &Part,
        names: &mut Numbers,
        flat: &mut Flat,
    ) -> Result<(), Halt> {
        let mut key = Key::of(part, &self.environment)?;
        self.budget.work(key.bytes.len() / 8)?;
        let found = self.shapes.ids.get(&key.bytes).copied();
        flat.push(found.unwrap_or(self.shapes.shapes.len() as u32));
        flat.extend(key.slots.iter().map(|channel| names.of(channel)));
        if found.is_some() {
            return Ok(());
        }
        if let Kind::Ended(Ending::Uncaught(report)) = &part.kind {
            self.shapes.errors.push(report.clone());
        }
        let survey = self.model.survey(std::slice::from_ref(part));
        let offer = |offer: crate::model::Offer| {
            let (channel, via) = (key.name(&offer.channel), offer.via.map(|via| key.name(&via)));
            Offer { site: offer.site, channel, via, sends: offer.sends, arity: offer.arity }
        };
        let offers: Vec<_> = survey.offers.into_iter().map(offer).collect();
        let object = if let Kind::Entry { object, .. } = &part.kind { Some(object) } else { None };
        let [scope, join, id] = [part.scope.as_ref(), part.join.as_ref(), part.id().or(object)]
            .map(|name| key.indices.get(&name?.address()).copied());
        let searches = self.searches(part);
        let lively = !survey.moves.is_empty()
            || offers.iter().any(|offer| matches!(offer.channel, Name::Fixed(_)))
            || matches!(part.kind, Kind::Ended(_))
            || object.is_some() && id.is_none()
            || searches;
        let private = |offer: &Offer| if let Name::Slot(slot) = offer.channel { Some(slot) } else { None };
        let waits = offers.iter().filter_map(private).chain(id).collect();
        let counts = part.counts(&self.model.program.module);
        // The values behind the key, the key, and the tables that hold them.
        self.budget.keep(
            6 * key.bytes.len()
                + 2 * size_of::<Shape>()
                + 64 * (offers.len() + survey.moves.len())
                + 48 * key.slots.len(),
        )?;
        self.shapes.ids.insert(key.bytes, self.shapes.shapes.len() as u32);
        self.shapes.widths.push(key.slots.len() as u32);
        let wide = (offers.len() + survey.moves.len() > WIDE_CHOICE).then(|| Box::new(key.indices));
        self.shapes.has_wide |= wide.is_some();
        let (part, slots, known, moves) = (part.clone(), key.slots, key.known, survey.moves);
        self.shapes.shapes.push(Shape {
            part,
            slots,
            known,
            moves,
            offers,
            scope,
            join,
            id,
            waits,
            lively,
            searches,
            counts,
            long_route: key.long_route,
            wide,
        });
        Ok(())
    }

    /// Whether `part` waits for a tuple.
    fn searches(&self, part: &Part) -> bool {
        matches!(&part.kind, Kind::Ready(frame) if self.model.claim(frame).is_some())
            || self.model.stateful
                && deeper(|| part.groups().iter().flatten().any(|part| self.searches(part)))
    }

    pub(super) fn flatten(&mut self, parts: &[Part]) -> Result<Flat, Halt> {
        let (mut names, mut flat) = Default::default();
        parts.iter().try_for_each(|part| self.push_part(part, &mut names, &mut flat))?;
        Ok(flat)
    }

    /// The parts that `flat` stands for, and the channel that each of its names has become.
    pub(super) fn inflate(&self, flat: &[u32]) -> (Vec<Part>, HashMap<u32, Value>) {
        let mut channels = HashMap::new();
        let part = |(shape, names): (&Shape, &[u32])| {
            let fresh = |(slot, name): (&Value, &u32)| {
                (
                    slot.address(),
                    channels.entry(*name).or_insert_with(|| self.model.program.fresh_like(slot)).clone(),
                )
            };
            let renaming: HashMap<_, _> = shape.slots.iter().zip(names).map(fresh).collect();
            shape.part.clone().renamed(&mut |channel| renaming.get(&channel.address()).cloned())
        };
        (self.shapes.parts(flat).map(part).collect(), channels)
    }
}
