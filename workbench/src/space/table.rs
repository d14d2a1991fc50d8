//! The states that have been found, packed end to end with seven bits to a byte.

use std::hash::BuildHasher;

use hashbrown::{DefaultHashBuilder, HashTable};

use super::shape::Flat;
use crate::lts::State;

#[derive(Default)]
pub struct Table {
    bytes: Vec<u8>,
    /// Where each state ends.
    ends: Vec<usize>,
    /// Each state with half its hash, which spares most look-ups and every rehash a visit to its bytes.
    index: HashTable<(u32, State)>,
    hasher: DefaultHashBuilder,
    packed: Vec<u8>,
}

/// The table takes its position from the low bits of a hash and a tag from the high ones.
fn spread(hash: u32) -> u64 {
    u64::from(hash).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

impl Table {
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    fn bytes(&self, state: State) -> &[u8] {
        let state = state as usize;
        &self.bytes[state.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[state]]
    }

    fn pack(&mut self, flat: &[u32]) -> u32 {
        self.packed.clear();
        for &number in flat {
            let mut rest = number;
            while rest >= 0x80 {
                self.packed.push(rest as u8 | 0x80);
                rest >>= 7;
            }
            self.packed.push(rest as u8);
        }
        self.hasher.hash_one(&self.packed[..]) as u32
    }

    pub fn find(&mut self, flat: &[u32]) -> Option<State> {
        let hash = self.pack(flat);
        let same = |&(its, state): &(u32, State)| its == hash && self.bytes(state) == self.packed;
        self.index.find(spread(hash), same).map(|&(_, state)| state)
    }

    /// Adds a state that is not there, and returns the bytes that it takes.
    pub fn insert(&mut self, flat: &[u32]) -> usize {
        let hash = self.pack(flat);
        self.index.insert_unique(spread(hash), (hash, self.ends.len() as State), |&(hash, _)| spread(hash));
        self.bytes.extend(&self.packed);
        self.ends.push(self.bytes.len());
        // An entry of the index is nine bytes, and the index is at least seven sixteenths full.
        self.packed.len() + size_of::<usize>() + 20
    }

    pub fn get(&self, state: State) -> Flat {
        let numbers = self.bytes(state).split_inclusive(|byte| byte & 0x80 == 0);
        numbers
            .map(|bytes| bytes.iter().rfold(0, |number, byte| number << 7 | u32::from(byte & 0x7f)))
            .collect()
    }
}
