//! What is known of a value when code is compiled.

use cranelift_codegen::ir::{self, types};

use crate::value::Kind;
use crate::value::layout::{COUNTED, KIND};

/// The known bits of a value's first word.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Tag {
    pub mask: u64,
    pub bits: u64,
}

impl Tag {
    pub const ANY: Self = Self { mask: 0, bits: 0 };
    pub const INT: Self = Self::exact(Kind::Int as u64);
    pub const FLOAT: Self = Self::exact(Kind::Float as u64);
    pub const BOOL: Self = Self::exact(Kind::Bool as u64);
    pub const COUNTED: Self = Self { mask: COUNTED, bits: COUNTED };
    pub const IMMEDIATE: Self = Self { mask: COUNTED, bits: 0 };

    pub const fn exact(head: u64) -> Self {
        Self { mask: u64::MAX, bits: head }
    }

    pub const fn of(kind: Kind) -> Self {
        Self { mask: KIND, bits: kind as u64 }
    }

    /// That of a tuple, constructor, list or closure with so many `fields`.
    pub const fn record(kind: Kind, id: u32, fields: usize) -> Self {
        Self::exact(kind as u64 | (id as u64) << 32 | if fields > 0 { COUNTED } else { 0 })
    }

    pub const fn and(self, other: Self) -> Self {
        Self { mask: self.mask | other.mask, bits: self.bits & !other.mask | other.bits }
    }

    /// What two tags agree on.
    fn or(self, other: Self) -> Self {
        self.only(other.mask & !(self.bits ^ other.bits))
    }

    fn only(self, mask: u64) -> Self {
        Self { mask: self.mask & mask, bits: self.bits & mask }
    }

    pub fn implies(self, other: Self) -> bool {
        self.or(other) == other
    }

    pub fn contradicts(self, other: Self) -> bool {
        (self.bits ^ other.bits) & self.mask & other.mask != 0
    }

    pub fn is(self, kind: Kind) -> bool {
        self.implies(Self::of(kind))
    }

    pub fn is_exact(self) -> bool {
        self.mask == u64::MAX
    }

    pub fn id(self) -> u32 {
        (self.bits >> 32) as u32
    }

    pub fn is_scalar(self) -> bool {
        [Self::INT, Self::FLOAT, Self::BOOL].contains(&self)
    }

    pub fn may_be_counted(self) -> bool {
        !self.implies(Self::IMMEDIATE)
    }

    /// The type of the second word, unless the tag says all.
    pub fn payload(self) -> Option<ir::Type> {
        let is_bare = self.is_exact() && self.bits as u8 <= Kind::Queue as u8;
        (!is_bare).then_some(if self == Self::FLOAT { types::F64 } else { types::I64 })
    }

    /// As much of this as is worth a version of a function.
    #[inline]
    pub fn for_version(self) -> Self {
        if self.is_scalar() || self.is_exact() && self.is(Kind::Function) { self } else { Self::ANY }
    }
}

/// What keeps a value alive.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Owner {
    /// It holds a count, or needs none.
    Itself,
    /// It is borrowed from something that outlasts the native function.
    Caller,
    /// It is borrowed from this register, and must take a count before that changes.
    Register(usize),
}

/// A value as the machine has it. `words` says where its two words are, as far as the tag does not give them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Leaf<W> {
    pub tag: Tag,
    pub owner: Owner,
    pub words: W,
}

impl<W> Leaf<W> {
    pub fn holds_count(&self) -> bool {
        self.owner == Owner::Itself && self.tag.may_be_counted()
    }

    /// The type of each word that the tag does not give.
    pub fn types(&self) -> [Option<ir::Type>; 2] {
        [(!self.tag.is_exact()).then_some(types::I64), self.tag.payload()]
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Tree<W> {
    Leaf(Leaf<W>),
    /// A record that has not been allocated: its exact tag, and at least one field.
    Virtual(Tag, Vec<Tree<W>>),
}

pub type Shape = Tree<()>;

/// A virtual record has no more leaves than this.
pub const MAX_LEAVES: usize = 15;

impl<W> Tree<W> {
    pub fn tag(&self) -> Tag {
        match *self {
            Self::Leaf(Leaf { tag, .. }) | Self::Virtual(tag, _) => tag,
        }
    }

    pub fn leaves(&self) -> Vec<&Leaf<W>> {
        match self {
            Self::Leaf(leaf) => vec![leaf],
            Self::Virtual(_, fields) => fields.iter().flat_map(Self::leaves).collect(),
        }
    }

    pub fn any(&self, test: &impl Fn(&Leaf<W>) -> bool) -> bool {
        match self {
            Self::Leaf(leaf) => test(leaf),
            Self::Virtual(_, fields) => fields.iter().any(|field| field.any(test)),
        }
    }

    pub fn map<V>(&self, change: &mut impl FnMut(&Leaf<W>) -> Leaf<V>) -> Tree<V> {
        match self {
            Self::Leaf(leaf) => Tree::Leaf(change(leaf)),
            Self::Virtual(tag, fields) => {
                Tree::Virtual(*tag, fields.iter().map(|it| it.map(change)).collect())
            }
        }
    }

    pub fn shape(&self) -> Shape {
        self.map(&mut |leaf| Leaf { tag: leaf.tag, owner: leaf.owner, words: () })
    }

    pub fn types(&self) -> impl Iterator<Item = ir::Type> {
        self.leaves().into_iter().flat_map(Leaf::types).flatten()
    }
}

/// What a join may assume, to be checked when the code runs.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd)]
pub enum Guess {
    Nothing,
    /// A variable holds the same kind of value on every path.
    Kinds,
    /// And the same sort of record, which is then taken out of its block.
    Records,
}

impl Shape {
    pub const ANY: Self = Self::new(Tag::ANY, Owner::Itself);

    pub const fn new(tag: Tag, owner: Owner) -> Self {
        Self::Leaf(Leaf { tag, owner, words: () })
    }

    /// The shape that both can be given.
    pub fn join(&self, other: &Self, guess: Guess) -> Self {
        match (self, other) {
            (Self::Virtual(tag, a), Self::Virtual(other, b)) if tag == other && a.len() == b.len() => {
                let fields = a.iter().zip(b).map(|(a, b)| a.join(b, guess));
                Self::Virtual(*tag, fields.collect())
            }
            (Self::Virtual(tag, fields), Self::Leaf(leaf))
            | (Self::Leaf(leaf), Self::Virtual(tag, fields))
                if guess == Guess::Records
                    && !leaf.tag.contradicts(*tag)
                    && (leaf.tag == *tag || !tag.is(Kind::Function)) =>
            {
                let unknown = Self::new(Tag::ANY, leaf.owner);
                Self::Virtual(*tag, fields.iter().map(|field| field.join(&unknown, guess)).collect())
            }
            _ => {
                let (a, b) = (self.tag(), other.tag());
                let mut tag = a.or(b);
                if guess > Guess::Nothing && !a.only(KIND).contradicts(b) {
                    tag =
                        [a, b].into_iter().find(|it| it.is_scalar()).unwrap_or(tag.and(a.and(b).only(KIND)));
                }
                let owner = match (self.owner(), other.owner()) {
                    _ if !tag.may_be_counted() => Owner::Itself,
                    (Some(a), Some(b)) if a != b => Owner::Itself,
                    (a, b) => a.or(b).unwrap_or(Owner::Itself),
                };
                Self::new(tag, owner)
            }
        }
    }

    /// The shape that all can be given, of which there is at least one.
    pub fn join_all(shapes: &[Self], guess: Guess) -> Self {
        let join = |guess| shapes[1..].iter().fold(shapes[0].clone(), |all, next| all.join(next, guess));
        let guessed = join(guess);
        // In ill-typed code, a later shape can undo a guess that was made for an earlier one.
        if shapes.iter().all(|shape| guessed.join(shape, guess) == guessed) {
            guessed
        } else {
            join(Guess::Nothing)
        }
    }

    /// Its owner once it is allocated, unless it needs none.
    fn owner(&self) -> Option<Owner> {
        match self {
            Self::Leaf(leaf) => leaf.tag.may_be_counted().then_some(leaf.owner),
            Self::Virtual(..) => Some(Owner::Itself),
        }
    }

    /// Forgets what would keep a loop or a recursion from settling on one shape: each tag's details, and records that
    /// are nested deeply or could be of another constructor next time.
    pub fn widen(&self, keeps_kind: bool, is_product: &impl Fn(Tag) -> bool, depth: usize) -> Self {
        match self {
            Self::Virtual(tag, fields) if depth > 0 && is_product(*tag) => Self::Virtual(
                *tag,
                fields.iter().map(|it| it.widen(keeps_kind, is_product, depth - 1)).collect(),
            ),
            _ => {
                let kind = if keeps_kind { self.tag().only(KIND) } else { Tag::ANY };
                Self::new(kind.and(self.tag().for_version()), self.owner().unwrap_or(Owner::Itself))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_guess_that_is_undone_leaves_an_owned_value_owned() {
        let [int, list] = [(Tag::INT, Owner::Itself), (Tag::of(Kind::List), Owner::Caller)]
            .map(|it| Shape::new(it.0, it.1));
        assert_eq!(Shape::join_all(&[Shape::ANY, int.clone()], Guess::Kinds), int);
        assert_eq!(Shape::join_all(&[Shape::ANY, int, list], Guess::Kinds), Shape::ANY);
    }
}
