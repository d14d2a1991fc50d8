//! The ways from the interpreter into one unit's native code.

use std::sync::OnceLock;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::shape::{Leaf, Owner, Shape, Tag};
use crate::value::{Kind, Value};

pub struct Entry {
    pub is_solo: bool,
    params: Box<[Leaf<()>]>,
    is_general: bool,
    /// Zero while it is being compiled, or if it could not be.
    code: AtomicUsize,
    next: Entries,
}

/// A list that only grows, and that is read without a lock.
#[derive(Default)]
pub struct Entries(OnceLock<Box<Entry>>);

/// What an entry may rely on about a parameter.
#[inline(always)]
fn tag_of(value: &Value) -> Tag {
    match value.kind() {
        Kind::Int | Kind::Float | Kind::Bool | Kind::Function => Tag::exact(value.head()),
        _ => Tag::ANY,
    }
}

impl Entry {
    pub fn params(&self) -> Vec<Shape> {
        self.params.iter().copied().map(Shape::Leaf).collect()
    }

    #[inline(always)]
    pub fn code(&self) -> Option<usize> {
        // Acquire: pairs with `publish`.
        Some(self.code.load(Acquire)).filter(|&code| code != 0)
    }

    pub fn publish(&self, code: usize) {
        self.code.store(code, Release);
    }

    /// Says whether it still had this `code`.
    pub fn withdraw(&self, code: usize) -> bool {
        self.code.compare_exchange(code, 0, Relaxed, Relaxed).is_ok()
    }
}

impl Entries {
    #[inline(always)]
    pub fn iter(&self) -> impl Iterator<Item = &Entry> {
        std::iter::successors(self.0.get(), |entry| entry.next.0.get()).map(|entry| &**entry)
    }

    /// The entry for `params`, with its place in the list. One `is_lent` if the caller also holds it.
    #[inline(always)]
    pub fn find(
        &self,
        params: &[Value],
        is_lent: impl Fn(usize) -> bool,
        is_solo: bool,
    ) -> Option<(usize, &Entry)> {
        let fits = |(index, (wanted, value)): (usize, (&Leaf<()>, &Value))| {
            wanted.tag == tag_of(value)
                && (!value.is_counted() || is_lent(index) == (wanted.owner == Owner::Caller))
        };
        self.iter().enumerate().find(|(_, entry)| {
            entry.is_solo == is_solo
                && (entry.is_general || entry.params.iter().zip(params).enumerate().all(fits))
        })
    }

    /// Adds an entry that `find` would give, and says where. It may lose to another thread.
    ///
    /// After the first `most`, an entry is for any parameters.
    pub fn add(
        &self,
        params: &[Value],
        is_lent: impl Fn(usize) -> bool,
        is_solo: bool,
        most: usize,
    ) -> Option<usize> {
        let (place, end) =
            self.iter().enumerate().last().map_or((0, self), |(index, last)| (index + 1, &last.next));
        let is_general = place >= most;
        let param = |(index, value): (usize, &Value)| Leaf {
            tag: if is_general { Tag::ANY } else { tag_of(value) },
            owner: if !is_general && value.is_counted() && is_lent(index) {
                Owner::Caller
            } else {
                Owner::Itself
            },
            words: (),
        };
        let params = params.iter().enumerate().map(param).collect();
        let entry = Entry { is_solo, params, is_general, code: AtomicUsize::new(0), next: Self::default() };
        end.0.set(Box::new(entry)).ok().map(|()| place)
    }
}
