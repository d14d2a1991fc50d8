//! Maps and sets, as B+ trees. A set is a map whose values are all `()`.
//!
//! A node is a vector of entries, each a key and then a value, in ascending order. In a branch the value is a child,
//! and the key is a lower bound of that child's keys, and above all keys of the child before. The first key of a branch
//! bounds nothing if the branch is leftmost, so no search reads it. A node's `id` counts the entries of the leaves
//! below it.
//!
//! A key other than an integer or a string is stored in a box, whose value carries the key's abbreviation as a string's
//! carries its prefix. So a search follows few pointers but those to the nodes.
//!
//! An update first searches, which can fail, and then changes the nodes on that path, which cannot. It copies those
//! that are shared.

use std::cmp::Ordering;

use super::abbreviate::{abbreviate, is_exact};
use super::check::expect;
use super::compare::Order;
use super::{Abort, BYTES_PER_FUEL, Kind, Meter, Value};
use crate::sync::Mode;

/// Entries in a node. An update of a shared tree copies this many at each level.
const MAX_WIDTH: usize = 32;

/// Entries in a node other than the root.
const MIN_WIDTH: usize = MAX_WIDTH / 4;

/// Enough for 2³² entries in the narrowest nodes.
const MAX_HEIGHT: usize = 12;

pub type Entry = [Value; 2];

fn stored(key: Value) -> Value {
    if matches!(key.kind(), Kind::Int | Kind::String) { key } else { Value::boxed(abbreviate(&key), key) }
}

#[inline(always)]
fn unboxed(stored: &Value) -> &Value {
    stored.fields().first().unwrap_or(stored)
}

fn opened([key, value]: &Entry) -> [&Value; 2] {
    [unboxed(key), value]
}

fn slots(node: &Value) -> &[Entry] {
    node.fields().as_chunks().0
}

/// Every branch has more entries below it than in it.
fn is_leaf(node: &Value) -> bool {
    size(node) == slots(node).len()
}

pub fn size(tree: &Value) -> usize {
    tree.id() as usize
}

/// In ascending order.
pub fn entries(tree: &Value) -> Box<dyn DoubleEndedIterator<Item = [&Value; 2]> + '_> {
    match is_leaf(tree) {
        true => Box::new(slots(tree).iter().map(opened)),
        false => Box::new(slots(tree).iter().flat_map(|[_, child]| entries(child))),
    }
}

/// The entry that `pick` leads to from each node: the first or the last.
pub fn extreme(mut node: &Value, pick: fn(&[Entry]) -> Option<&Entry>) -> Option<[&Value; 2]> {
    while !is_leaf(node) {
        node = &pick(slots(node))?[1];
    }
    pick(slots(node)).map(opened)
}

/// The tree of `entries`, whose keys ascend.
pub fn from_sorted(kind: Kind, entries: impl Iterator<Item = Entry>) -> Value {
    let mut entries: Vec<_> = entries.map(|[key, value]| [stored(key), value]).collect();
    let mut are_leaves = true;
    while entries.len() > MAX_WIDTH {
        let (count, mut rest) = (entries.len().div_ceil(MAX_WIDTH), entries.into_iter());
        let nodes = (1..=count).rev().map(|left| {
            let width = rest.len() / left;
            under_first_key(node(kind, rest.by_ref().take(width).collect(), are_leaves))
        });
        (entries, are_leaves) = (nodes.collect(), false);
    }
    node(kind, entries, are_leaves)
}

fn node(kind: Kind, entries: Vec<Entry>, is_leaf: bool) -> Value {
    Value::vector(kind, count(entries.as_flattened(), is_leaf), entries.into_flattened().into_iter())
}

/// The `id` of a node with these fields.
fn count(fields: &[Value], is_leaf: bool) -> u32 {
    let entries = fields.as_chunks::<2>().0;
    if is_leaf { entries.len() as u32 } else { entries.iter().map(|[_, child]| child.id()).sum() }
}

/// The entry for `child` in a branch.
fn under_first_key(child: Value) -> Entry {
    [child.fields()[0].clone(), child]
}

/// Where a key is, or would go: an index in each node, from the root down.
#[derive(Clone, Copy, Default)]
pub struct Path {
    indices: [u8; MAX_HEIGHT],
    height: u8,
}

impl Path {
    fn indices(&self) -> &[u8] {
        &self.indices[..usize::from(self.height)]
    }

    /// The entry of a leaf to which this leads in `tree`, if any.
    #[inline(always)]
    fn entry_in<'t>(&self, tree: &'t Value) -> Option<&'t Entry> {
        let (&last, branches) = self.indices().split_last()?;
        let child = |node: &'t Value, &index| {
            Some(&slots(node).get(usize::from(index)).filter(|_| !is_leaf(node))?[1])
        };
        let leaf = branches.iter().try_fold(tree, child).filter(|node| is_leaf(node))?;
        slots(leaf).get(usize::from(last))
    }
}

/// Finds the value of a key, and sets `path` to its place. With `retrace`, that is first tried as it stands.
///
/// `order` compares a stored key with it. `abbreviation` never falls as keys rise, and `wanted` is that of the key.
/// Scanning by it is faster than bisecting, since the processor can fetch ahead. Only the keys that tie are bisected.
#[inline(always)]
fn descend<'t, A: Ord>(
    mut node: &'t Value,
    wanted: A,
    (path, retrace): (&mut Path, bool),
    abbreviation: impl Fn(&Value) -> A,
    mut order: impl FnMut(&Value) -> Ordering,
) -> Option<&'t Value> {
    if retrace
        && let Some([key, value]) = path.entry_in(node)
        && order(key).is_eq()
    {
        return Some(value);
    }
    path.height = 0;
    loop {
        let entries = slots(node);
        let rest = entries.get(1..).unwrap_or_default();
        let lower = rest.iter().take_while(|[key, _]| abbreviation(key) < wanted).count();
        let ties = rest[lower..].iter().take_while(|[key, _]| abbreviation(key) == wanted).count();
        let index = lower + rest[lower..][..ties].partition_point(|[key, _]| order(key).is_le());
        let place = &mut path.indices[usize::from(path.height)];
        (*place, path.height) = (index as u8, path.height + 1);
        let [key, value] = entries.get(index)?;
        if is_leaf(node) {
            let order = order(key);
            *place += u8::from(order.is_lt());
            return order.is_eq().then_some(value);
        }
        node = value;
    }
}

impl Meter {
    /// Leaves the place of `wanted` in `self.path`. An update mostly follows a lookup of its key, so it can `retrace`.
    fn search<'t>(
        &mut self,
        tree: &'t Value,
        wanted: &Value,
        retrace: bool,
    ) -> Result<Option<&'t Value>, Abort> {
        // Untyped code may mix kinds. Refusing that here lets the searches below assume one.
        if let Some(first) = tree.fields().first() {
            expect(wanted, unboxed(first).kind())?;
        }
        if let Some(number) = wanted.as_int() {
            let int = |key: &Value| key.address() as i64;
            return Ok(descend(tree, number, (&mut self.path, retrace), int, |key| int(key).cmp(&number)));
        }
        if let Some(text) = wanted.as_str() {
            self.spend(text.len() / BYTES_PER_FUEL)?;
            let order =
                |key: &Value| key.order_by_prefix(wanted).unwrap_or_else(|| key.as_str().cmp(&Some(text)));
            return Ok(descend(tree, wanted.prefix(), (&mut self.path, retrace), Value::prefix, order));
        }
        self.search_compound(tree, wanted, retrace)
    }

    #[inline(never)]
    fn search_compound<'t>(
        &mut self,
        tree: &'t Value,
        wanted: &Value,
        retrace: bool,
    ) -> Result<Option<&'t Value>, Abort> {
        let (mut path, mut failure) = (self.path, None);
        let short = abbreviate(wanted);
        let order = |key: &Value| match key.prefix().cmp(&short) {
            Ordering::Equal if !is_exact(short) => self.order_of_keys(unboxed(key), wanted, &mut failure),
            order => order,
        };
        let found = descend(tree, short, (&mut path, retrace), Value::prefix, order);
        self.path = path;
        failure.map_or(Ok(found), Err)
    }

    /// A search cannot stop, so it goes on without comparing once there is a `failure`.
    #[inline(never)]
    fn order_of_keys(&mut self, key: &Value, wanted: &Value, failure: &mut Option<Abort>) -> Ordering {
        if failure.is_none() {
            match self.order(wanted, key, Order::Full) {
                Ok(Some(order)) => return order.reverse(),
                // A NaN equals no key.
                Ok(None) => {}
                Err(abort) => *failure = Some(abort),
            }
        }
        Ordering::Less
    }

    /// The value of `key` in a map, or `()` if it is a member of a set.
    #[inline]
    pub(crate) fn lookup<'t>(&mut self, tree: &'t Value, key: &Value) -> Result<Option<&'t Value>, Abort> {
        self.search(tree, key, false)
    }

    pub(crate) fn insert(
        &mut self,
        tree: &mut Value,
        [key, value]: Entry,
        mode: impl Mode,
    ) -> Result<(), Abort> {
        if self.search(tree, &key, true)?.is_some() {
            value_mut(tree, self.path.indices(), mode).set(value, mode);
            key.release(mode);
            return Ok(());
        }
        if self.order(&key, &key, Order::Full)?.is_none() {
            return Err(Abort::fault("NaN cannot be a key"));
        }
        self.check_items(size(tree) + 1)?;
        if let Some(right) = insert(tree, self.path.indices(), [stored(key), value], mode) {
            *tree = node(right.kind(), [tree.take(), right].map(under_first_key).into(), false);
        }
        Ok(())
    }

    pub(crate) fn remove(&mut self, tree: &mut Value, key: &Value, mode: impl Mode) -> Result<(), Abort> {
        if self.search(tree, key, true)?.is_some() {
            remove(tree, self.path.indices(), mode);
            if slots(tree).len() == 1 && !is_leaf(tree) {
                *tree = tree.fields_mut(mode)[1].take();
            }
        }
        Ok(())
    }

    /// The value of `key`, if nothing but `tree` leads to its place.
    pub(super) fn unshared_value<'t>(&mut self, tree: &'t mut Value, key: &Value) -> Option<&'t mut Value> {
        self.search(tree, key, true).ok()??;
        let step =
            |node: &'t mut Value, &index| Some(&mut node.unshared_fields()?[2 * usize::from(index) + 1]);
        self.path.indices().iter().try_fold(tree, step)
    }
}

#[inline]
fn value_mut<'t>(tree: &'t mut Value, path: &[u8], mode: impl Mode) -> &'t mut Value {
    path.iter().fold(tree, |node, &index| &mut node.fields_mut(mode)[2 * usize::from(index) + 1])
}

/// Returns the right half, if the node had to split.
fn insert(node: &mut Value, path: &[u8], entry: Entry, mode: impl Mode) -> Option<Value> {
    let (kind, at, below) = (node.kind(), 2 * usize::from(path[0]), &path[1..]);
    let mut fields = node.vector_mut(mode);
    fields.set_id(fields.id() + 1);
    let added = match below {
        [] => (at, entry),
        _ => (at + 2, under_first_key(insert(&mut fields[at + 1], below, entry, mode)?)),
    };
    fields.insert(added.0, added.1);
    (fields.len() > 2 * MAX_WIDTH).then(|| split(node, kind, below.is_empty(), mode))
}

fn split(node: &mut Value, kind: Kind, is_leaf: bool, mode: impl Mode) -> Value {
    let mut half = Value::empty(kind);
    let (mut left, mut right) = (node.vector_mut(mode), half.vector_mut(mode));
    left.move_tail(left.len() / 4 * 2, &mut right);
    right.set_id(count(&right, is_leaf));
    left.set_id(left.id() - right.id());
    half
}

fn remove(node: &mut Value, path: &[u8], mode: impl Mode) {
    let (kind, at, below) = (node.kind(), 2 * usize::from(path[0]), &path[1..]);
    let mut fields = node.vector_mut(mode);
    fields.set_id(fields.id() - 1);
    if below.is_empty() {
        return drop(fields.remove::<2>(at));
    }
    remove(&mut fields[at + 1], below, mode);
    if slots(&fields[at + 1]).len() >= MIN_WIDTH {
        return;
    }
    // The child joins a neighbour, and they part again in the middle if that is too wide.
    let at = at.max(2);
    let [_, mut right] = fields.remove(at);
    let (mut joined, mut right) = (fields[at - 1].vector_mut(mode), right.vector_mut(mode));
    joined.set_id(joined.id() + right.id());
    right.move_tail(0, &mut joined);
    if joined.len() > 2 * MAX_WIDTH {
        let half = split(&mut fields[at - 1], kind, below.len() == 1, mode);
        fields.insert(at, under_first_key(half));
    }
}
