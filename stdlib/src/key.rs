//! Hashing and equality of values as keys. Values of different kinds are unequal, so untyped code can mix them.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use pivm_vm::{Abort, Context, Kind, Parts, Value};

use crate::call::Answer;
use crate::native::is_container;

/// A value without its fields.
#[derive(PartialEq, Hash)]
enum Atom<'v> {
    Word(u64),
    Sequence(&'v [u8]),
    Record(u32, usize),
}

fn atom(value: &Value) -> (u8, Atom<'_>) {
    let word = match value.kind() {
        Kind::Bool => value.as_bool().map(u64::from),
        Kind::Int => value.as_int().map(i64::cast_unsigned),
        // Adding zero turns -0.0 into 0.0, which it equals.
        Kind::Float => value.as_float().map(|float| (float + 0.0).to_bits()),
        Kind::Channel => Some(value.address()),
        _ => value.as_object().map(|object| Arc::as_ptr(object).addr() as u64),
    };
    let sequence = || value.as_str().map(str::as_bytes).or(value.as_bytes()).map(Atom::Sequence);
    let atom = word.map(Atom::Word).or_else(sequence);
    // A collection's `id` tells how it is stored, which may differ between equal ones.
    let id = if value.kind().collection().is_some() { 0 } else { value.id() };
    (value.kind() as u8, atom.unwrap_or(Atom::Record(id, value.part_count())))
}

/// A value and all its parts, without recursion.
fn parts(value: &Value) -> impl Iterator<Item = &Value> {
    let (mut next, mut open) = (Some(value), Vec::<Parts>::new());
    std::iter::from_fn(move || {
        let value = next.take().or_else(|| open.last_mut()?.next())?;
        open.pop_if(|parts| parts.len() == 0);
        if value.part_count() > 0 {
            open.push(value.parts());
        }
        Some(value)
    })
}

/// Refuses a value that holds a table, since tables inside tables could form a cycle that is never freed.
pub fn hash(context: &mut Context, value: &Value) -> Answer<u64> {
    let mut hasher = DefaultHasher::new();
    for part in parts(value) {
        if is_container(part) {
            return Err(Abort::fault("a space or a port family cannot be part of a tuple or a key"));
        }
        let atom = atom(part);
        context.scan(if let Atom::Sequence(bytes) = atom.1 { bytes.len() } else { 0 })?;
        atom.hash(&mut hasher);
    }
    Ok(hasher.finish())
}

/// Takes no longer than hashing either did.
pub fn same(a: &Value, b: &Value) -> bool {
    parts(a).map(atom).eq(parts(b).map(atom))
}
