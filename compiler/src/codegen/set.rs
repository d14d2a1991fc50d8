//! Persistent sets of registers.
//!
//! Every branch copies the set of live values and every join merges two. Copies share structure, and operations
//! skip what is shared, so their cost follows the difference between two sets and not their size.

use std::rc::Rc;

const WORD: u32 = u64::BITS;

/// A binary trie of bits. In nearly every unit it is one word.
#[derive(Clone, Debug)]
pub enum Set {
    Word(u64),
    Pair(Rc<Pair>),
}

#[derive(Clone, Debug)]
pub struct Pair {
    /// A power of two. `low` has the members below it, and `high` the others, minus `half`.
    half: u32,
    len: u32,
    low: Set,
    /// Never empty.
    high: Set,
}

impl Default for Set {
    fn default() -> Self {
        Self::Word(0)
    }
}

impl Set {
    pub fn len(&self) -> u32 {
        match self {
            Self::Word(bits) => bits.count_ones(),
            Self::Pair(pair) => pair.len,
        }
    }

    pub fn is_empty(&self) -> bool {
        matches!(self, Self::Word(0))
    }

    pub fn contains(&self, n: u32) -> bool {
        match self {
            Self::Word(bits) => n < WORD && bits >> n & 1 != 0,
            Self::Pair(pair) if n < pair.half => pair.low.contains(n),
            Self::Pair(pair) => pair.high.contains(n - pair.half),
        }
    }

    /// Whether `n` is new.
    pub fn insert(&mut self, n: u32) -> bool {
        let new = !self.contains(n);
        if new {
            self.add(n);
        }
        new
    }

    /// Whether `n` was there.
    pub fn remove(&mut self, n: u32) -> bool {
        let present = self.contains(n);
        if present {
            self.take(n);
        }
        present
    }

    fn add(&mut self, n: u32) {
        match self {
            Self::Word(bits) if n < WORD => *bits |= 1 << n,
            Self::Pair(pair) if n / 2 < pair.half => {
                let pair = Rc::make_mut(pair);
                pair.len += 1;
                if n < pair.half { pair.low.add(n) } else { pair.high.add(n - pair.half) }
            }
            _ => {
                let (half, mut high) = (1 << n.ilog2(), Self::default());
                high.add(n - half);
                *self = Self::pair(half, std::mem::take(self), high);
            }
        }
    }

    fn take(&mut self, n: u32) {
        match self {
            Self::Word(bits) => *bits &= !(1 << n),
            Self::Pair(pair) => {
                let pair = Rc::make_mut(pair);
                pair.len -= 1;
                let (side, n) =
                    if n < pair.half { (&mut pair.low, n) } else { (&mut pair.high, n - pair.half) };
                side.take(n);
                if pair.high.is_empty() {
                    *self = std::mem::take(&mut pair.low);
                }
            }
        }
    }

    pub fn union(&self, other: &Self) -> Self {
        match (self, other) {
            (Self::Word(a), Self::Word(b)) => Self::Word(a | b),
            _ if other.is_empty() || self.covers(other) => self.clone(),
            _ if self.is_empty() || other.covers(self) => other.clone(),
            _ => self.by_halves(other, Self::union),
        }
    }

    pub fn without(&self, other: &Self) -> Self {
        match (self, other) {
            (Self::Word(a), Self::Word(b)) => Self::Word(a & !b),
            _ if self.is_empty() || other.covers(self) => Self::default(),
            _ if other.is_empty() => self.clone(),
            _ => self.by_halves(other, Self::without),
        }
    }

    /// Applies `operation` to each half. If the result is one of the two sets, it stays shared.
    fn by_halves(&self, other: &Self, operation: fn(&Self, &Self) -> Self) -> Self {
        let half = self.half().max(other.half());
        let (a, b) = (self.split(half), other.split(half));
        let (low, high) = (operation(a.0, b.0), operation(a.1, b.1));
        match [(self, a), (other, b)].into_iter().find(|(_, old)| old.0.shares(&low) && old.1.shares(&high)) {
            Some((same, _)) => same.clone(),
            None => Self::pair(half, low, high),
        }
    }

    fn pair(half: u32, low: Self, high: Self) -> Self {
        if high.is_empty() {
            return low;
        }
        Self::Pair(Rc::new(Pair { half, len: low.len() + high.len(), low, high }))
    }

    fn half(&self) -> u32 {
        match self {
            Self::Word(_) => 0,
            Self::Pair(pair) => pair.half,
        }
    }

    fn split(&self, half: u32) -> (&Self, &Self) {
        match self {
            Self::Pair(pair) if pair.half == half => (&pair.low, &pair.high),
            _ => (self, &Self::Word(0)),
        }
    }

    fn shares(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Word(a), Self::Word(b)) => a == b,
            (Self::Pair(a), Self::Pair(b)) => Rc::ptr_eq(a, b),
            _ => false,
        }
    }

    /// A conservative test, in constant time, that this has every member of `other`.
    fn covers(&self, other: &Self) -> bool {
        let is_full = matches!(self, Self::Pair(pair) if pair.len == 2 * pair.half);
        self.shares(other) || is_full && other.half() <= self.half()
    }

    /// The least number that is not a member.
    pub fn first_gap(&self) -> u32 {
        match self {
            Self::Word(bits) => bits.trailing_ones(),
            Self::Pair(pair) if pair.low.len() < pair.half => pair.low.first_gap(),
            Self::Pair(pair) => pair.half + pair.high.first_gap(),
        }
    }

    /// The least member that is at least `from`.
    pub fn next(&self, from: u32) -> Option<u32> {
        match self {
            Self::Word(bits) => {
                bits.checked_shr(from).filter(|&rest| rest != 0).map(|rest| from + rest.trailing_zeros())
            }
            Self::Pair(pair) if from / 2 >= pair.half => None,
            Self::Pair(pair) => pair
                .low
                .next(from)
                .or_else(|| Some(pair.half + pair.high.next(from.saturating_sub(pair.half))?)),
        }
    }

    /// The greatest member that is less than `end`.
    pub fn previous(&self, end: u32) -> Option<u32> {
        match self {
            Self::Word(bits) => (bits & !u64::MAX.checked_shl(end).unwrap_or(0)).checked_ilog2(),
            Self::Pair(pair) => (end.checked_sub(pair.half).and_then(|end| pair.high.previous(end)))
                .map(|n| pair.half + n)
                .or_else(|| pair.low.previous(end)),
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = u32> {
        std::iter::successors(self.next(0), |&n| self.next(n + 1))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::Set;

    #[test]
    fn agrees_with_an_ordinary_set() {
        let mut rng = fastrand::Rng::with_seed(1);
        for bound in [10, 70, 300, 5000] {
            let mut sets = vec![(Set::default(), BTreeSet::new()); 4];
            for _ in 0..4000 {
                let (other, other_model) = sets[rng.usize(..4)].clone();
                let (set, model) = &mut sets[rng.usize(..4)];
                let n = rng.u32(..bound);
                match rng.u32(..40) {
                    0 => (*set, *model) = (set.without(&other), &*model - &other_model),
                    1..4 => (*set, *model) = (set.union(&other), &*model | &other_model),
                    4..14 => assert_eq!(set.remove(n), model.remove(&n)),
                    14..24 => assert!(model.insert(set.first_gap()) && set.insert(set.first_gap())),
                    _ => assert_eq!(set.insert(n), model.insert(n)),
                }
                assert!(set.iter().eq(model.iter().copied()));
                assert_eq!((set.len() as usize, set.is_empty()), (model.len(), model.is_empty()));
                assert_eq!(Some(set.first_gap()), (0..).find(|n| !model.contains(n)));
                assert_eq!(set.next(n), model.range(n..).next().copied());
                assert_eq!(set.previous(n), model.range(..n).next_back().copied());
            }
        }
    }
}
