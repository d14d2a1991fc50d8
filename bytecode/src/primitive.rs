//! The operations on arrays, maps, sets and queues. The number of each is its position here, so new ones go at the end.

use serde::{Deserialize, Serialize};

/// What a primitive does with its first argument.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    Read,
    /// It gives a changed collection, and reuses the argument if nothing else refers to that.
    Update,
}

macro_rules! primitives {
    ($($(#[doc = $effect:literal])+ $access:ident $variant:ident = $module:ident::$name:ident($($param:ident),*);)+) => {
        /// An operation on a collection. A standard module declares each as an `extern fn` of the same name.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
        pub enum Primitive {
            $($(#[doc = $effect])+ $variant,)+
        }

        impl Primitive {
            pub const ALL: &[Self] = &[$(Self::$variant),+];

            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => concat!(stringify!($module), "::", stringify!($name)),)+ }
            }

            pub fn params(self) -> &'static [&'static str] {
                match self { $(Self::$variant => &[$(stringify!($param)),*],)+ }
            }

            pub fn access(self) -> Access {
                match self { $(Self::$variant => Access::$access,)+ }
            }

            pub fn effect(self) -> &'static str {
                match self { $(Self::$variant => concat!($($effect),+),)+ }
            }
        }
    };
}

primitives! {
    /// An array of `n` times `x`. Faults if `n` is negative.
    Read ArrayMake = array::make(n, x);
    /// The array of the items of `list`.
    Read ArrayFromList = array::from_list(list);
    /// The list of the items.
    Read ArrayToList = array::to_list(array);
    /// The number of items.
    Read ArrayLength = array::length(array);
    /// Item `i`, from 0. Faults if there is none.
    Read ArrayGet = array::get(array, i);
    /// `Some` of item `i`, or `None`.
    Read ArrayAt = array::at(array, i);
    /// The items from `from` up to `to`. Faults unless 0 ≤ `from` ≤ `to` ≤ the length.
    Read ArraySlice = array::slice(array, from, to);
    /// The array with `x` as item `i`. Faults if there is none.
    Update ArraySet = array::set(array, i, x);
    /// The array with items `i` and `j` exchanged. Faults if it lacks either.
    Update ArraySwap = array::swap(array, i, j);
    /// The array with `x` after its last item.
    Update ArrayPush = array::push(array, x);
    /// `Some` of the pair of the last item and the array without it, or `None`.
    Update ArrayPop = array::pop(array);

    /// The map with no entries.
    Read MapEmpty = map::empty();
    /// The number of entries.
    Read MapSize = map::size(map);
    /// Whether `key` has a value.
    Read MapContains = map::contains(map, key);
    /// `Some` of the value of `key`, or `None`.
    Read MapGet = map::get(map, key);
    /// The value of `key`, or else `default`.
    Read MapGetOr = map::get_or(map, key, default);
    /// `Some` of the pair of the least key and its value, or `None`.
    Read MapFirst = map::first(map);
    /// The same for the greatest key.
    Read MapLast = map::last(map);
    /// The list of the pairs of key and value, in ascending order.
    Read MapToList = map::to_list(map);
    /// The list of the keys, in ascending order.
    Read MapKeys = map::keys(map);
    /// The list of the values, in the order of their keys.
    Read MapValues = map::values(map);
    /// The map in which `key` has `value`. Faults unless `key <= key` holds.
    Update MapInsert = map::insert(map, key, value);
    /// The map without `key`.
    Update MapRemove = map::remove(map, key);

    /// The set with no members.
    Read SetEmpty = set::empty();
    /// The number of members.
    Read SetSize = set::size(set);
    /// Whether `x` is a member.
    Read SetContains = set::contains(set, x);
    /// `Some` of the least member, or `None`.
    Read SetFirst = set::first(set);
    /// `Some` of the greatest member, or `None`.
    Read SetLast = set::last(set);
    /// The list of the members, in ascending order.
    Read SetToList = set::to_list(set);
    /// The set with `x`. Faults unless `x <= x` holds.
    Update SetInsert = set::insert(set, x);
    /// The set without `x`.
    Update SetRemove = set::remove(set, x);

    /// The queue with no items.
    Read QueueEmpty = queue::empty();
    /// The number of items.
    Read QueueLength = queue::length(queue);
    /// `Some` of the oldest item, or `None`.
    Read QueuePeek = queue::peek(queue);
    /// The list of the items, oldest first.
    Read QueueToList = queue::to_list(queue);
    /// The queue with `x` as its newest item.
    Update QueuePush = queue::push(queue, x);
    /// `Some` of the pair of the oldest item and the queue without it, or `None`.
    Update QueuePop = queue::pop(queue);
}

impl Primitive {
    /// The one that an extern of this name and arity stands for.
    pub fn named(name: &str, arity: u32) -> Option<Self> {
        Self::ALL.iter().copied().find(|it| it.name() == name && it.params().len() == arity as usize)
    }
}
