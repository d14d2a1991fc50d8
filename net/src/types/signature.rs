//! Constructors as other nodes know them.
//!
//! The names of a record's fields are part of its name, as in `Transfer(from, to)`, and the fields travel in the
//! order of their names. So two records match if they have the same names, in whatever order they are declared.

use pivm_bytecode::module::Ctor;
use pivm_vm::Value;
use smallvec::SmallVec;

pub struct Signature {
    pub name: String,
    /// For each field as it travels, its position in the declaration. Empty if they have no names.
    positions: Vec<usize>,
}

impl Signature {
    pub fn of(Ctor { name, fields, .. }: &Ctor) -> Self {
        let mut positions = Vec::from_iter(0..fields.len());
        positions.sort_by_key(|&position| &fields[position]);
        let names = Vec::from_iter(positions.iter().map(|&position| fields[position].as_str())).join(", ");
        Self { name: if fields.is_empty() { name.clone() } else { format!("{name}({names})") }, positions }
    }

    /// The `declared` fields, in the order in which they travel.
    pub fn to_wire<'f, T>(&self, declared: &'f [T]) -> impl Iterator<Item = &'f T> {
        let position = |index| self.positions.get(index).copied().unwrap_or(index);
        (0..declared.len()).map(move |index| &declared[position(index)])
    }

    /// Puts fields that have travelled in the order of their declaration.
    pub fn restore(&self, fields: &mut [Value]) {
        let arrived: SmallVec<[_; 8]> = fields[..self.positions.len()].iter_mut().map(Value::take).collect();
        self.positions.iter().zip(arrived).for_each(|(&position, field)| fields[position] = field);
    }
}

/// The name of a constructor and those of its fields, from the name of its signature.
pub fn split(signature: &str) -> (&str, impl Iterator<Item = &str>) {
    let (name, fields) = signature.split_once('(').unwrap_or((signature, ""));
    (name, fields.trim_end_matches(')').split_terminator(", "))
}

/// If two signatures are those of one constructor: its name, and the first field that only one of them has.
pub fn odd_field<'s>(a: &'s str, b: &'s str) -> Option<(&'s str, &'s str)> {
    let ((name, mut left), (other, mut right)) = (split(a), split(b));
    if name != other {
        return None;
    }
    loop {
        match (left.next(), right.next()) {
            (Some(a), Some(b)) if a == b => {}
            (a, b) => return a.into_iter().chain(b).min().map(|field| (name, field)),
        }
    }
}
