//! Queues, bootstrapped as Okasaki's are.
//!
//! A queue that is not empty is a vector of `[front, middle, rear]`, and its `id` is its length. `front` is a list
//! that is never empty, `middle` a queue of full chunks as lists, and `rear` an array shorter than a chunk. So an
//! operation reaches the next level once in `CHUNK` times, and moves a chunk at each level at worst, also when the
//! queue is shared.

use super::{Kind, Value};
use crate::sync::Mode;

const CHUNK: usize = 16;

pub fn len(queue: &Value) -> usize {
    queue.id() as usize
}

/// Oldest first.
pub fn items(queue: &Value) -> Box<dyn Iterator<Item = &Value> + '_> {
    match queue.fields() {
        [front, middle, rear] => {
            Box::new(front.items().chain(items(middle).flat_map(Value::items)).chain(rear.fields()))
        }
        _ => Box::new(std::iter::empty()),
    }
}

pub fn peek(queue: &Value) -> Option<&Value> {
    queue.fields().first()?.fields().first()
}

pub fn push(queue: &mut Value, item: Value, mode: impl Mode) {
    let mut fields = queue.vector_mut(mode);
    fields.set_id(fields.id() + 1);
    let [_, middle, rear] = &mut *fields else {
        let front = Value::cons(item, Value::EMPTY_LIST);
        return fields.insert(0, [front, Value::empty(Kind::Queue), Value::empty(Kind::Array)]);
    };
    rear.vector_mut(mode).push(item);
    if rear.fields().len() == CHUNK {
        push(middle, drain(rear, mode), mode);
    }
}

pub fn pop(queue: &mut Value, mode: impl Mode) -> Option<Value> {
    let item = peek(queue)?.share(mode);
    if len(queue) == 1 {
        queue.set(Value::empty(Kind::Queue), mode);
        return Some(item);
    }
    let mut fields = queue.vector_mut(mode);
    fields.set_id(fields.id() - 1);
    let [front, middle, rear] = &mut *fields else { return None };
    let rest = match &front.fields()[1] {
        rest if rest.is_counted() => rest.share(mode),
        _ => pop(middle, mode).unwrap_or_else(|| drain(rear, mode)),
    };
    front.set(rest, mode);
    Some(item)
}

/// Empties an array into a list.
fn drain(array: &mut Value, mode: impl Mode) -> Value {
    let list = Value::list(array.fields().iter().map(|item| item.share(mode)));
    array.set(Value::empty(Kind::Array), mode);
    list
}
