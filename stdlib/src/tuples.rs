//! The store behind a tuple space.
//!
//! A pattern's *mask* is its length and which of its fields are fixed. For each mask that has been used there is an
//! index, keyed by a hash of those fields, of the tuples and of the waiting requests. So neither a search nor an
//! `out` looks at anything that cannot match.
//!
//! Invariant: no tuple in the store matches a request that waits.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use pivm_vm::{Confined, Value};

use crate::call::MemoryCharge;
use crate::key;

/// Orders tuples, and requests, by age.
pub type Serial = u64;

/// Estimates of what the tables take, with their slack.
const BYTES_PER_TUPLE: usize = 96;
const BYTES_PER_INDEX_ENTRY: usize = 32;
const BYTES_PER_REQUEST: usize = 256;
const BYTES_PER_MASK: usize = 256;

pub struct Tuple {
    pub serial: Serial,
    /// A list.
    pub fields: Confined,
    pub hashes: Box<[u64]>,
}

/// For each field that is fixed, its value and hash.
pub struct Pattern(pub Vec<Option<(Confined, u64)>>);

pub struct Request {
    pub pattern: Pattern,
    pub removes: bool,
    /// A process to start when the request is met.
    pub wake: Confined,
}

/// What a request has been given.
pub enum Found {
    Read(Confined),
    Removed(Tuple),
}

#[derive(Default)]
pub struct Store {
    serial: Serial,
    tuples: BTreeMap<Serial, Tuple>,
    waiting: HashMap<Serial, Request>,
    /// Requests that have been met, until their processes take the tuple or cancel.
    met: HashMap<Serial, Found>,
    /// By the length of the pattern.
    masks: HashMap<usize, Vec<Mask>>,
    memory: MemoryCharge,
}

struct Mask {
    fixed: Box<[bool]>,
    tuples: Index,
    /// Those that read, and those that remove.
    requests: [Index; 2],
}

#[derive(Default)]
struct Index(BTreeSet<(u64, Serial)>);

impl Index {
    /// Oldest first.
    fn get(&self, key: u64) -> impl Iterator<Item = Serial> {
        self.0.range((key, 0)..=(key, Serial::MAX)).map(|entry| entry.1)
    }
}

fn combine(hashes: impl Iterator<Item = u64>) -> u64 {
    hashes.fold(0, |key, hash| key.rotate_left(23).wrapping_mul(0x9e37_79b9_7f4a_7c15) ^ hash)
}

impl Mask {
    fn key(&self, tuple: &Tuple) -> u64 {
        combine(tuple.hashes.iter().zip(&self.fixed).filter(|(_, fixed)| **fixed).map(|(hash, _)| *hash))
    }
}

impl Pattern {
    fn key(&self) -> u64 {
        combine(self.0.iter().flatten().map(|field| field.1))
    }

    fn has_mask(&self, mask: &Mask) -> bool {
        self.0.iter().map(Option::is_some).eq(mask.fixed.iter().copied())
    }

    /// `tuple` is of the right length.
    fn matches(&self, tuple: &Tuple) -> bool {
        let agrees = |(wanted, field): (&Option<(Confined, u64)>, _)| {
            wanted.as_ref().is_none_or(|(value, _)| key::same(value.get(), field))
        };
        self.0.iter().zip(tuple.fields.get().items()).all(agrees)
    }
}

impl Found {
    pub fn fields(&self) -> &Value {
        match self {
            Self::Read(fields) | Self::Removed(Tuple { fields, .. }) => fields.get(),
        }
    }
}

impl Store {
    pub fn serial(&mut self) -> Serial {
        self.serial += 1;
        self.serial
    }

    /// Oldest first.
    pub fn tuples(&self) -> impl ExactSizeIterator<Item = &Value> {
        self.tuples.values().map(|tuple| tuple.fields.get())
    }

    /// The tuples that are promised to a request, and not yet taken.
    pub fn set_aside(&self) -> impl Iterator<Item = &Value> {
        self.met.values().filter(|found| matches!(found, Found::Removed(_))).map(Found::fields)
    }

    /// Every value that the store keeps.
    pub fn values(&self) -> impl Iterator<Item = &Value> {
        let wakes = self.waiting.values().map(|request| request.wake.get());
        self.tuples().chain(wakes).chain(self.met.values().map(Found::fields))
    }

    /// Whether a search for `pattern` can do without reading every tuple first.
    pub fn is_indexed(&self, pattern: &Pattern) -> bool {
        self.masks.get(&pattern.0.len()).is_some_and(|masks| masks.iter().any(|mask| pattern.has_mask(mask)))
    }

    fn mask(&mut self, pattern: &Pattern) -> &mut Mask {
        let masks = self.masks.entry(pattern.0.len()).or_default();
        let position = masks.iter().position(|mask| pattern.has_mask(mask)).unwrap_or_else(|| {
            let fixed = pattern.0.iter().map(Option::is_some).collect();
            let mut mask = Mask { fixed, tuples: Index::default(), requests: Default::default() };
            let alike = self.tuples.values().filter(|tuple| tuple.hashes.len() == pattern.0.len());
            mask.tuples = Index(alike.map(|tuple| (mask.key(tuple), tuple.serial)).collect());
            let bytes = BYTES_PER_MASK + mask.fixed.len() + mask.tuples.0.len() * BYTES_PER_INDEX_ENTRY;
            self.memory.set(self.memory.get() + bytes);
            masks.push(mask);
            masks.len() - 1
        });
        &mut masks[position]
    }

    /// Adds a tuple to the indexes and the memory count, or removes it from them.
    fn index(&mut self, tuple: &Tuple, present: bool) {
        let masks = self.masks.get_mut(&tuple.hashes.len()).map_or(&mut [][..], Vec::as_mut_slice);
        for mask in masks.iter_mut() {
            let entry = (mask.key(tuple), tuple.serial);
            _ = if present { mask.tuples.0.insert(entry) } else { mask.tuples.0.remove(&entry) };
        }
        let bytes = BYTES_PER_TUPLE + size_of_val(&*tuple.hashes) + masks.len() * BYTES_PER_INDEX_ENTRY;
        self.memory.set(if present { self.memory.get() + bytes } else { self.memory.get() - bytes });
    }

    /// The oldest tuple that matches.
    pub fn search(&mut self, pattern: &Pattern, removes: bool) -> Option<Found> {
        self.mask(pattern);
        let mask = self.masks[&pattern.0.len()].iter().find(|mask| pattern.has_mask(mask))?;
        let serial = mask.tuples.get(pattern.key()).find(|serial| pattern.matches(&self.tuples[serial]))?;
        if !removes {
            return Some(Found::Read(Confined::new(self.tuples[&serial].fields.get().clone())));
        }
        let tuple = self.tuples.remove(&serial)?;
        self.index(&tuple, false);
        Some(Found::Removed(tuple))
    }

    /// Meets the request now or has it wait. One that is met now is not woken.
    pub fn request(&mut self, request: Request) -> Serial {
        let serial = self.serial();
        self.memory.set(self.memory.get() + BYTES_PER_REQUEST);
        if let Some(found) = self.search(&request.pattern, request.removes) {
            self.met.insert(serial, found);
        } else {
            let Request { pattern, removes, .. } = &request;
            self.mask(pattern).requests[usize::from(*removes)].0.insert((pattern.key(), serial));
            self.waiting.insert(serial, request);
        }
        serial
    }

    fn stop_waiting(&mut self, serial: Serial) -> Option<Confined> {
        let Request { pattern, removes, wake } = self.waiting.remove(&serial)?;
        self.mask(&pattern).requests[usize::from(removes)].0.remove(&(pattern.key(), serial));
        Some(wake)
    }

    pub fn found(&self, request: Serial) -> Option<&Found> {
        self.met.get(&request)
    }

    /// Removes a request, and returns the tuple that it had been given.
    pub fn close(&mut self, request: Serial) -> Option<Found> {
        let found = self.met.remove(&request);
        if found.is_some() || self.stop_waiting(request).is_some() {
            self.memory.set(self.memory.get() - BYTES_PER_REQUEST);
        }
        found
    }

    /// Adds a tuple, and returns the `wake` process of each request that it meets.
    pub fn put(&mut self, tuple: Tuple) -> Vec<Confined> {
        let masks = self.masks.get(&tuple.hashes.len()).map_or(&[][..], Vec::as_slice);
        let matches = |serial: &Serial| self.waiting[serial].pattern.matches(&tuple);
        let mut readers = Vec::new();
        let mut remover = None;
        for mask in masks {
            let key = mask.key(&tuple);
            readers.extend(mask.requests[0].get(key).filter(matches));
            remover = remover.into_iter().chain(mask.requests[1].get(key).find(matches)).min();
        }
        readers.sort_unstable();
        let wakes = readers.iter().chain(&remover).filter_map(|&serial| self.stop_waiting(serial)).collect();
        self.met.extend(
            readers
                .into_iter()
                .map(|serial| (serial, Found::Read(Confined::new(tuple.fields.get().clone())))),
        );
        if let Some(serial) = remover {
            self.met.insert(serial, Found::Removed(tuple));
        } else {
            self.index(&tuple, true);
            self.tuples.insert(tuple.serial, tuple);
        }
        wakes
    }
}
