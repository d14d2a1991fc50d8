//! What a value holds, whatever the shape in which it is kept.
//!
//! Equal maps, sets or queues can have different [`Value::fields`]. So those serve only to find what a value leads to,
//! and whatever compares, hashes, shows or copies a value goes by its parts.

use std::slice;

use pivm_bytecode::interface::Collection;
use pivm_bytecode::{CtorId, UnitId, UnitKind};

use super::{Abort, Kind, Meter, Value, queue, tree};
use crate::sync::{Mode, Parallel};

/// See [`Value::parts`].
pub struct Parts<'v>(Source<'v>);

enum Source<'v> {
    Fields(slice::Iter<'v, Value>),
    Nested { parts: Box<dyn Iterator<Item = &'v Value> + 'v>, left: usize },
}

impl<'v> Iterator for Parts<'v> {
    type Item = &'v Value;

    #[inline]
    fn next(&mut self) -> Option<&'v Value> {
        match &mut self.0 {
            Source::Fields(fields) => fields.next(),
            Source::Nested { parts, left } => parts.next().inspect(|_| *left -= 1),
        }
    }

    #[inline]
    fn size_hint(&self) -> (usize, Option<usize>) {
        match &self.0 {
            Source::Fields(fields) => fields.size_hint(),
            &Source::Nested { left, .. } => (left, Some(left)),
        }
    }
}

impl ExactSizeIterator for Parts<'_> {}

impl Kind {
    #[inline(always)]
    pub fn collection(self) -> Option<Collection> {
        match self {
            Self::Array => Some(Collection::Array),
            Self::Map => Some(Collection::Map),
            Self::Set => Some(Collection::Set),
            Self::Queue => Some(Collection::Queue),
            _ => None,
        }
    }
}

impl From<Collection> for Kind {
    fn from(collection: Collection) -> Self {
        match collection {
            Collection::Array => Self::Array,
            Collection::Map => Self::Map,
            Collection::Set => Self::Set,
            Collection::Queue => Self::Queue,
        }
    }
}

impl Value {
    /// The items of an array, set or queue, in order, or each key of a map and then its value. Otherwise the fields.
    #[inline]
    pub fn parts(&self) -> Parts<'_> {
        let parts: Box<dyn Iterator<Item = _>> = match self.kind() {
            Kind::Map => Box::new(tree::entries(self).flatten()),
            Kind::Set => Box::new(tree::entries(self).map(|[member, _]| member)),
            Kind::Queue => queue::items(self),
            _ => return Parts(Source::Fields(self.visible_fields().iter())),
        };
        Parts(Source::Nested { parts, left: self.part_count() })
    }

    #[inline]
    pub fn part_count(&self) -> usize {
        match self.kind() {
            Kind::Map => 2 * tree::size(self),
            Kind::Set => tree::size(self),
            Kind::Queue => queue::len(self),
            _ => self.visible_fields().len(),
        }
    }

    /// The fields, less those that an array hides.
    #[inline]
    pub(crate) fn visible_fields(&self) -> &[Self] {
        self.as_array().unwrap_or(self.fields())
    }

    /// A value like this one, but with as many other `parts`. Keys and members must keep their order.
    pub fn with_parts(&self, mut parts: impl ExactSizeIterator<Item = Self>) -> Self {
        match self.kind() {
            Kind::Tuple => Self::tuple(parts),
            Kind::Data => Self::data(CtorId(self.id()), parts),
            Kind::Function => Self::closure(UnitKind::Function, UnitId(self.id()), parts),
            Kind::Process => Self::closure(UnitKind::Process, UnitId(self.id()), parts),
            Kind::List => {
                parts.next().zip(parts.next()).map_or(Self::EMPTY_LIST, |it| Self::cons(it.0, it.1))
            }
            kind => kind.collection().map_or_else(|| self.clone(), |it| Self::collection(it, parts)),
        }
    }

    /// The collection with these parts, of which there are no more than the limit. Keys and members must ascend;
    /// [`Meter::collect`] takes them in any order.
    pub fn collection(collection: Collection, parts: impl ExactSizeIterator<Item = Self>) -> Self {
        match collection {
            Collection::Array => Self::array(parts),
            Collection::Map | Collection::Set => {
                tree::from_sorted(collection.into(), as_entries(collection, parts))
            }
            Collection::Queue => parts.fold(Self::empty(Kind::Queue), |mut all, item| {
                queue::push(&mut all, item, Parallel);
                all
            }),
        }
    }
}

fn as_entries(of: Collection, mut parts: impl Iterator<Item = Value>) -> impl Iterator<Item = tree::Entry> {
    std::iter::from_fn(move || {
        Some([parts.next()?, if of == Collection::Map { parts.next()? } else { Value::UNIT }])
    })
}

impl Meter {
    /// The collection with these parts, within the limits. Of two entries with one key, the later counts.
    pub fn collect(
        &mut self,
        collection: Collection,
        parts: impl ExactSizeIterator<Item = Value>,
    ) -> Result<Value, Abort> {
        self.spend(parts.len())?;
        if matches!(collection, Collection::Array | Collection::Queue) {
            self.check_items(parts.len())?;
            return Ok(Value::collection(collection, parts));
        }
        let mut tree = Value::empty(collection.into());
        as_entries(collection, parts).try_for_each(|entry| self.insert(&mut tree, entry, Parallel))?;
        Ok(tree)
    }

    /// Releases the field, item or value at `key`, if there is one and nothing but `holder` leads to its place.
    #[inline]
    pub(crate) fn drop_part(&mut self, holder: &mut Value, key: &Value, mode: impl Mode) {
        let part = match holder.kind() {
            Kind::Tuple | Kind::Data | Kind::Array => {
                let index = key.as_int().and_then(|index| usize::try_from(index).ok());
                holder.unshared_fields().zip(index).and_then(|(fields, index)| fields.get_mut(index))
            }
            Kind::Map if holder.is_unique() => self.unshared_value(holder, key),
            _ => None,
        };
        if let Some(part) = part {
            part.set(Value::UNIT, mode);
        }
    }
}
