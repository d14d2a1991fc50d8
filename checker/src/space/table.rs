//! The hash set of visited states, stored end to end as varints.
//!
//! A search is bound by cache misses here. So a slot points straight at the bytes, and the look-ups for all
//! successors of a state are prefetched together.

use std::hash::BuildHasher;

use hashbrown::DefaultHashBuilder;

use super::template::StateVector;
use crate::lts::State;

pub struct Table {
    /// For each state its number, its length, and its bytes.
    records: Vec<u8>,
    starts: Vec<usize>,
    /// Open addressing, at most half full. A slot is 0 if empty. Otherwise its low `START_BITS` are a record's start
    /// plus one, and the rest is the top of the hash.
    slots: Vec<u64>,
    hasher: DefaultHashBuilder,
}

const START_BITS: u32 = 40;
const HEADER: usize = 8;

/// States that are about to be looked up.
#[derive(Default)]
pub struct Batch {
    bytes: Vec<u8>,
    /// The hash of each, and where it ends.
    entries: Vec<(u64, usize)>,
}

impl Batch {
    pub fn clear(&mut self) {
        self.bytes.clear();
        self.entries.clear();
    }

    fn entry(&self, index: usize) -> (u64, &[u8]) {
        let (hash, end) = self.entries[index];
        (hash, &self.bytes[index.checked_sub(1).map_or(0, |before| self.entries[before].1)..end])
    }

    pub fn get(&self, index: usize) -> StateVector {
        unpack(self.entry(index).1)
    }
}

fn unpack(bytes: &[u8]) -> StateVector {
    if bytes.is_ascii() {
        return bytes.iter().map(|&byte| byte.into()).collect();
    }
    let (mut vector, mut number, mut shift) = (StateVector::with_capacity(bytes.len()), 0, 0);
    for &byte in bytes {
        number |= u32::from(byte & 0x7f) << shift;
        shift += 7;
        if byte < 0x80 {
            vector.push(number);
            (number, shift) = (0, 0);
        }
    }
    vector
}

impl Default for Table {
    fn default() -> Self {
        let (records, starts, hasher) = Default::default();
        Self { records, starts, slots: vec![0; 64], hasher }
    }
}

impl Table {
    pub fn len(&self) -> usize {
        self.starts.len()
    }

    fn record(&self, start: usize) -> (State, &[u8]) {
        let word = |at: usize| u32::from_le_bytes(self.records[at..at + 4].try_into().expect("four bytes"));
        (word(start), &self.records[start + HEADER..][..word(start + 4) as usize])
    }

    pub fn get(&self, state: State) -> StateVector {
        unpack(self.record(self.starts[state as usize]).1)
    }

    /// Adds `vector` to `batch`, and returns its index there.
    pub fn pack(&self, vector: &[u32], batch: &mut Batch) -> usize {
        let start = batch.bytes.len();
        if vector.iter().fold(0, |all, number| all | number) < 0x80 {
            batch.bytes.extend(vector.iter().map(|&number| number as u8));
        } else {
            for mut rest in vector.iter().copied() {
                while rest >= 0x80 {
                    batch.bytes.push(rest as u8 | 0x80);
                    rest >>= 7;
                }
                batch.bytes.push(rest as u8);
            }
        }
        batch.entries.push((self.hasher.hash_one(&batch.bytes[start..]), batch.bytes.len()));
        batch.entries.len() - 1
    }

    /// Prefetches the slots and records of the batch's states, with independent loads.
    pub fn prefetch(&self, batch: &Batch) {
        let slots = batch.entries.iter().map(|&(hash, _)| self.slots[hash as usize & (self.slots.len() - 1)]);
        std::hint::black_box(slots.clone().fold(0, |all, slot| all ^ slot));
        let starts = slots.map(|slot| (slot & ((1 << START_BITS) - 1)) as usize);
        std::hint::black_box(starts.fold(0, |all, start| {
            all ^ self.records.get(start).unwrap_or(&0) ^ self.records.get(start + 48).unwrap_or(&0)
        }));
    }

    fn probe(&self, hash: u64) -> impl Iterator<Item = usize> + use<> {
        let mask = self.slots.len() - 1;
        (0..).map(move |step: usize| (hash as usize).wrapping_add(step) & mask)
    }

    pub fn find(&self, batch: &Batch, index: usize) -> Option<State> {
        let (hash, bytes) = batch.entry(index);
        let slots = self.probe(hash).map(|at| self.slots[at]).take_while(|&slot| slot != 0);
        let mut records = slots
            .filter(|slot| (slot ^ hash) >> START_BITS == 0)
            .map(|slot| self.record((slot & ((1 << START_BITS) - 1)) as usize - 1));
        records.find(|record| record.1 == bytes).map(|(state, _)| state)
    }

    fn add_slot(&mut self, hash: u64, start: usize) {
        let free = self.probe(hash).find(|&at| self.slots[at] == 0).expect("the table is never full");
        self.slots[free] = hash >> START_BITS << START_BITS | (start as u64 + 1);
    }

    /// Adds a state that is not there, and returns the bytes that it takes.
    pub fn insert(&mut self, batch: &Batch, index: usize) -> usize {
        if 2 * self.len() >= self.slots.len() {
            self.slots = vec![0; 2 * self.slots.len()];
            for state in 0..self.len() {
                let start = self.starts[state];
                self.add_slot(self.hasher.hash_one(self.record(start).1), start);
            }
        }
        let ((hash, bytes), start) = (batch.entry(index), self.records.len());
        self.records.extend([self.len() as u32, bytes.len() as u32].map(u32::to_le_bytes).as_flattened());
        self.records.extend(bytes);
        self.starts.push(start);
        self.add_slot(hash, start);
        HEADER + bytes.len() + size_of::<usize>() + 4 * size_of::<u64>()
    }
}
