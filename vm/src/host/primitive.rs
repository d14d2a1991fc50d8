//! What each primitive does, in terms of the collections of the `value` layer.

use pivm_bytecode::Primitive::{self, *};
use pivm_bytecode::interface::Collection;

use super::Context;
use crate::sync::Mode;
use crate::value::check::{expect, integer};
use crate::value::{Abort, Kind, Value, array, queue, tree};

/// The fuel for a primitive that has no step of its own. It takes about as long as a call and its return.
pub const PRIMITIVE_COST: i64 = 2;

/// A cell of a list, and a pair for it to hold.
const BYTES_PER_ITEM: usize = 2 * 40;

impl Context {
    /// A primitive that only reads. The arguments that it lacks are ignored.
    #[inline(never)]
    pub(crate) fn read<M: Mode>(
        &mut self,
        primitive: Primitive,
        a: &Value,
        b: &Value,
        c: &Value,
        mode: M,
    ) -> Result<Value, Abort> {
        let share = |value: &Value| value.share(mode);
        let entry = |entry: [&Value; 2]| Value::tuple(entry.into_iter().map(share));
        let [key, value] = [0, 1].map(|index| move |entry: [&Value; 2]| share(entry[index]));
        let count = |count: usize| Ok(Value::int(count as i64));
        let (map, set, fifo) = (|| expect(a, Kind::Map), || expect(a, Kind::Set), || expect(a, Kind::Queue));
        match primitive {
            ArrayMake => {
                let len = integer(a)?;
                let negative = |_| Abort::fault(format!("an array cannot have the length {len}"));
                self.array((0..usize::try_from(len).map_err(negative)?).map(|_| share(b)))
            }
            ArrayFromList => {
                let items: Vec<_> = expect(a, Kind::List)?.items().collect();
                self.array(items.into_iter().map(share))
            }
            ArrayToList => array::items(a).and_then(|items| self.list(items.len(), items.iter().map(share))),
            ArrayLength => count(array::items(a)?.len()),
            ArrayGet => Ok(share(&a.fields()[array::position(a, b)?])),
            ArrayAt => {
                array::items(a).and(integer(b)).and_then(|_| self.program.option(a.item(b).map(share)))
            }
            ArraySlice => self.array(a.fields()[array::range(a, b, c)?].iter().map(share)),

            MapEmpty => Ok(Value::collection(Collection::Map, [].into_iter())),
            MapSize => count(tree::size(map()?)),
            MapContains => Ok(Value::bool(self.lookup(map()?, b)?.is_some())),
            MapGet => self.lookup(map()?, b).and_then(|found| self.program.option(found.map(share))),
            MapGetOr => Ok(share(self.lookup(map()?, b)?.unwrap_or(c))),
            MapFirst => self.program.option(tree::extreme(map()?, <[_]>::first).map(entry)),
            MapLast => self.program.option(tree::extreme(map()?, <[_]>::last).map(entry)),
            MapToList => self.list(tree::size(map()?), tree::entries(a).map(entry)),
            MapKeys => self.list(tree::size(map()?), tree::entries(a).map(key)),
            MapValues => self.list(tree::size(map()?), tree::entries(a).map(value)),

            SetEmpty => Ok(Value::collection(Collection::Set, [].into_iter())),
            SetSize => count(tree::size(set()?)),
            SetContains => Ok(Value::bool(self.lookup(set()?, b)?.is_some())),
            SetFirst => self.program.option(tree::extreme(set()?, <[_]>::first).map(key)),
            SetLast => self.program.option(tree::extreme(set()?, <[_]>::last).map(key)),
            SetToList => self.list(tree::size(set()?), tree::entries(a).map(key)),

            QueueEmpty => Ok(Value::collection(Collection::Queue, [].into_iter())),
            QueueLength => count(queue::len(fifo()?)),
            QueuePeek => self.program.option(queue::peek(fifo()?).map(share)),
            QueueToList => {
                let items: Vec<_> = queue::items(fifo()?).collect();
                self.list(items.len(), items.into_iter().map(share))
            }
            _ => unreachable!("an update"),
        }
    }

    /// A primitive that changes `a` and has no step of its own. The arguments that it lacks are `()`.
    #[inline(never)]
    pub(crate) fn update<M: Mode>(
        &mut self,
        primitive: Primitive,
        mut a: Value,
        b: Value,
        c: Value,
        mode: M,
    ) -> Result<Value, Abort> {
        let kind = match primitive {
            MapInsert | MapRemove => Kind::Map,
            SetInsert | SetRemove => Kind::Set,
            QueuePush | QueuePop => Kind::Queue,
            _ => Kind::Array,
        };
        expect(&a, kind)?;
        match primitive {
            ArrayPush => self.array_push(&mut a, b, mode)?,
            MapInsert | SetInsert => self.insert(&mut a, [b, c], mode)?,
            MapRemove | SetRemove => self.remove(&mut a, &b, mode)?,
            QueuePush => self.check_items(queue::len(&a) + 1).map(|()| queue::push(&mut a, b, mode))?,
            ArrayPop | QueuePop => {
                // A probe's states must not depend on what happens to be shared.
                let may_hide = self.counts_all;
                let item = if kind == Kind::Array {
                    self.array_pop(&mut a, may_hide, mode)?
                } else {
                    queue::pop(&mut a, mode)
                };
                return self.program.option(item.map(|item| Value::tuple([item, a].into_iter())));
            }
            _ => unreachable!("not an update, or one with a step of its own"),
        }
        Ok(a)
    }

    fn list(&mut self, len: usize, items: impl DoubleEndedIterator<Item = Value>) -> Result<Value, Abort> {
        self.afford(len * BYTES_PER_ITEM).map(|()| Value::list(items))
    }
}
