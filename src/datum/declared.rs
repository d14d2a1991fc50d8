//! The types that a program declares for what passes to it.

use std::slice;
use std::sync::Arc;

use hashbrown::HashSet;
use pivm_bytecode::interface::{Data, Interface, Type, TypeId};
use pivm_bytecode::origin;

/// A type of the module, with its type arguments. An argument of `None` accepts any value.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Declared {
    pub ty: TypeId,
    pub args: Arc<[Option<Declared>]>,
}

impl Declared {
    /// The levels of type arguments that are kept for a channel. They can grow with each level of a type.
    pub const LEVELS: usize = 6;

    pub fn new(ty: TypeId) -> Self {
        Self { ty, args: Arc::default() }
    }

    /// The type `ty`, which is written within this one.
    pub fn part(&self, interface: &Interface, ty: TypeId) -> Option<Self> {
        match interface.types[ty.0 as usize] {
            Type::Param(index) => self.args.get(index as usize).cloned().flatten(),
            _ => Some(Self { ty, args: self.args.clone() }),
        }
    }

    /// This declared type, whose arguments are `args`, as the fields of its constructors see it.
    pub fn inside(&self, interface: &Interface, args: &[TypeId]) -> Self {
        Self { ty: self.ty, args: args.iter().map(|&arg| self.part(interface, arg)).collect() }
    }

    /// What it carries, if it is a channel.
    pub fn payload<'i>(&self, interface: &'i Interface) -> &'i [TypeId] {
        if let Type::Chan(items) = &interface.types[self.ty.0 as usize] { items } else { &[] }
    }

    /// Whether it has at most [`Self::LEVELS`] levels.
    pub fn is_shallow(&self) -> bool {
        fn fits(declared: &Declared, levels: usize) -> bool {
            levels > 0 && declared.args.iter().flatten().all(|arg| fits(arg, levels - 1))
        }
        fits(self, Self::LEVELS)
    }

    /// Whether a value of this type can hold a `Json` or a collection, which only coercion makes.
    pub(super) fn needs_coercion(&self, interface: &Interface) -> bool {
        let (mut worklist, mut seen) = (vec![self.ty], HashSet::new());
        while let Some(ty) = worklist.pop() {
            match &interface.types[ty.0 as usize] {
                _ if !seen.insert(ty) => {}
                Type::Tuple(items) => worklist.extend(items),
                Type::List(item) => worklist.push(*item),
                Type::Data(data, args) => {
                    let data = &interface.data[data.0 as usize];
                    if is_json(data) || data.collection().is_some() {
                        return true;
                    }
                    worklist.extend(data.ctors.iter().flat_map(|(_, fields)| fields).chain(args));
                }
                _ => {}
            }
        }
        self.args.iter().flatten().any(|arg| arg.needs_coercion(interface))
    }

    /// Whether a value is coerced to both types in the same way. What a channel carries makes no difference.
    pub(super) fn is_like(&self, other: &Self, interface: &Interface) -> bool {
        let (mut worklist, mut seen) = (vec![(self.clone(), other.clone())], HashSet::new());
        while let Some(pair) = worklist.pop() {
            let (a, b) = &pair;
            let (left, right) = match (&interface.types[a.ty.0 as usize], &interface.types[b.ty.0 as usize]) {
                _ if !seen.insert(pair.clone()) => continue,
                (Type::Tuple(left), Type::Tuple(right)) if left.len() == right.len() => {
                    (&left[..], &right[..])
                }
                (Type::Data(a, left), Type::Data(b, right)) if a == b => (&left[..], &right[..]),
                (Type::List(left), Type::List(right)) => (slice::from_ref(left), slice::from_ref(right)),
                (Type::Chan(_), Type::Chan(_)) => continue,
                (left, right) if left == right => continue,
                _ => return false,
            };
            for (&left, &right) in left.iter().zip(right) {
                match (a.part(interface, left), b.part(interface, right)) {
                    (Some(left), Some(right)) => worklist.push((left, right)),
                    (None, None) => {}
                    _ => return false,
                }
            }
        }
        true
    }
}

pub(super) fn is_json(data: &Data) -> bool {
    data.origin == origin::standard("json") && data.name == "Json"
}
