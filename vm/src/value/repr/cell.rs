//! Changing a list at its first cell, without a call.

use std::mem::ManuallyDrop;
use std::ptr::{self, NonNull};

use super::{COUNTED, Header, Kind, Value};
use crate::sync::AtomicU32;
use crate::value::heap::LocalCache;

const CELL_BYTES: usize = size_of::<Header>() + 2 * size_of::<Value>();

impl Value {
    /// The head and tail of a list that is not empty.
    #[inline(always)]
    pub(crate) fn as_cell(&self) -> Option<&[Self; 2]> {
        // SAFETY: such a list is a record of two fields, alive while `self` is.
        (self.head as u8 == Kind::List as u8 | COUNTED as u8)
            .then(|| unsafe { &*self.header().add(1).cast() })
    }

    /// Puts `head` before this list, if `cache` has a cell. Says whether it had.
    #[inline(always)]
    pub(crate) fn try_prepend(&mut self, cache: LocalCache, head: impl FnOnce() -> Self) -> bool {
        let Some(block) = cache.take(CELL_BYTES).map(NonNull::cast::<Header>) else { return false };
        // SAFETY: the block has room for a header and two fields. `take` leaves nothing to drop.
        unsafe {
            block.write(Header { count: AtomicU32::new(1), len: 2 });
            block.add(1).cast::<Self>().write(head());
            block.add(1).cast::<Self>().add(1).write(self.take());
            ptr::write(self, Self::counted(Kind::List, 0, block));
        }
        true
    }

    /// Takes the head off this list, if nothing else refers to its cell and `cache` has room for that.
    #[inline(always)]
    pub(crate) fn try_behead(&mut self, cache: LocalCache) -> Option<Self> {
        let [head, tail] = self.as_cell().filter(|_| self.is_unique())?;
        let [head, tail] =
            [head, tail].map(|field| ManuallyDrop::new(Self::from_parts(field.head, field.bits)));
        // SAFETY: the cell is ours alone. If it goes, its fields have moved to those two.
        unsafe {
            cache.put(NonNull::new_unchecked(self.header()).cast(), CELL_BYTES).then(|| {
                ptr::write(self, ManuallyDrop::into_inner(tail));
                ManuallyDrop::into_inner(head)
            })
        }
    }

    /// Moves cells from the front of this list to the front of the list `onto`: at most `most`, never the last, and
    /// only while nothing else refers to them. Returns how many.
    #[inline(always)]
    pub(crate) fn relink(&mut self, onto: &mut Self, most: usize) -> usize {
        if onto.kind() != Kind::List {
            return 0;
        }
        let (mut list, mut done, mut count) =
            (ManuallyDrop::new(self.take()), ManuallyDrop::new(onto.take()), 0);
        // SAFETY: each cell is ours alone, and its second field is its tail. Each of the three lists moves once.
        unsafe {
            while count < most
                && list.as_cell().is_some_and(|[_, tail]| tail.is_counted())
                && list.is_unique()
            {
                let tail = list.header().add(1).cast::<Self>().add(1);
                let rest = ManuallyDrop::new((*tail).take());
                tail.write(ManuallyDrop::into_inner(done));
                (done, list, count) = (list, rest, count + 1);
            }
            ptr::write(self, ManuallyDrop::into_inner(list));
            ptr::write(onto, ManuallyDrop::into_inner(done));
        }
        count
    }
}
