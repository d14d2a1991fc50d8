//! Versions: a unit is compiled once for each combination of shapes that its parameters are given.

use cranelift_codegen::ir::{self, AbiParam, Signature, types};
use cranelift_codegen::isa::CallConv;
use cranelift_module::FuncId;
use hashbrown::{HashMap, HashSet};
use pivm_bytecode::{Label, UnitId};

use super::exit::Exit;
use super::shape::{Guess, Owner, Shape, Tag};

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Key {
    pub unit: UnitId,
    pub params: Vec<Shape>,
    /// It is for callers that do not know the unit. The first parameter is the closure, and the result has no shape.
    pub is_indirect: bool,
    pub is_solo: bool,
}

impl Key {
    /// That of the version which takes a closure of `unit`, borrowed if it `is_lent`, and so many `args`.
    pub fn indirect(unit: UnitId, args: usize, is_solo: bool, is_lent: bool) -> Self {
        let mut params = vec![Shape::ANY; 1 + args];
        params[0] = Shape::new(Tag::ANY, if is_lent { Owner::Caller } else { Owner::Itself });
        Self { unit, params, is_indirect: true, is_solo }
    }

    /// A version takes the fuel and its parameters, and returns the fuel and its result.
    pub fn signature(&self, result: Option<&Shape>) -> Signature {
        let with_fuel = |shapes: &mut dyn Iterator<Item = &Shape>| {
            [types::I64].into_iter().chain(shapes.flat_map(Shape::types)).map(AbiParam::new).collect()
        };
        Signature {
            params: with_fuel(&mut self.params.iter()),
            returns: with_fuel(&mut result.into_iter()),
            // It returns the most values in registers.
            call_conv: CallConv::Tail,
        }
    }
}

/// The shapes at a place that code comes back to: a loop, or the result of a function. Translation assumes them, and
/// starts again if it has to change them.
#[derive(Default)]
pub struct Fixpoint {
    pub shapes: Option<Vec<Shape>>,
    pub changes: u32,
}

impl Fixpoint {
    /// Guesses can undo each other. Without them, shapes only grow, and so they settle.
    const MAX_CHANGES_WITH_GUESSES: u32 = 8;

    pub fn known(shapes: Option<Vec<Shape>>) -> Self {
        Self { shapes, changes: 0 }
    }

    pub fn may_guess(&self) -> bool {
        self.changes < Self::MAX_CHANGES_WITH_GUESSES
    }

    /// Makes room for `shapes`. Says whether that was a change.
    pub fn admit(&mut self, shapes: Vec<Shape>, guess: impl Fn(usize) -> Guess) -> bool {
        let guess = |index| if self.may_guess() { guess(index) } else { Guess::Nothing };
        let joined = match &self.shapes {
            Some(old) => {
                old.iter().zip(&shapes).enumerate().map(|(at, (a, b))| a.join(b, guess(at))).collect()
            }
            None => shapes,
        };
        let is_change = self.shapes.as_ref() != Some(&joined);
        (self.shapes, self.changes) = (Some(joined), self.changes + u32::from(is_change));
        is_change
    }
}

pub struct Version {
    pub key: Key,
    pub result: Fixpoint,
    /// By the inlined calls that lead to each.
    pub loops: HashMap<Vec<(Label, UnitId)>, Fixpoint>,
    /// Its translation, unless that is out of date or it has been compiled.
    pub body: Option<Body>,
    pub compiled: Option<FuncId>,
    /// The versions that have assumed its result.
    pub callers: HashSet<usize>,
}

impl Version {
    /// `None` if it never returns.
    pub fn result(&self) -> Option<&Shape> {
        self.result.shapes.as_ref().map(|shapes| &shapes[0])
    }
}

#[derive(Default)]
pub struct Body {
    /// It names each callee by its index among the versions.
    pub function: Option<ir::Function>,
    pub callees: Vec<usize>,
    /// The code holds their addresses.
    #[expect(clippy::vec_box, reason = "they must not move")]
    pub exits: Vec<Box<Exit>>,
}

/// What one batch leaves for the next.
#[derive(Default)]
pub struct Known {
    /// What may be called, and the shape of its result.
    pub compiled: HashMap<Key, (FuncId, Option<Shape>)>,
    /// The units whose code has turned out too large. The interpreter makes the calls of those.
    pub oversized: HashSet<UnitId>,
}

/// The versions that one entry leads to.
pub struct Batch<'k> {
    pub known: &'k mut Known,
    pub versions: Vec<Version>,
    indices: HashMap<Key, usize>,
    per_unit: HashMap<UnitId, usize>,
    /// IR instructions so far, those that were thrown away included, and how many there may be.
    pub work: usize,
    budget: usize,
    /// How many translations wait for that of a callee.
    pub depth: usize,
}

impl<'k> Batch<'k> {
    /// Further calls of a unit get a version that knows nothing of its parameters.
    const MAX_PER_UNIT: usize = 12;

    pub fn new(known: &'k mut Known, budget: usize) -> Self {
        let (versions, indices, per_unit) = Default::default();
        Self { known, versions, indices, per_unit, work: 0, budget, depth: 0 }
    }

    /// Whether a call of `unit` may add to the batch. Half of the budget is kept for finishing what has been begun.
    pub fn may_call(&self, unit: UnitId) -> bool {
        self.work < self.budget / 2 && !self.known.oversized.contains(&unit)
    }

    pub fn is_over_budget(&self) -> bool {
        self.work > self.budget
    }

    /// Lets later batches call what has been compiled.
    pub fn remember(self) {
        for version in self.versions {
            let result = version.result().cloned();
            self.known.compiled.extend(version.compiled.map(|id| (version.key, (id, result))));
        }
    }

    /// The index of a version that takes what `key` describes.
    pub fn find(&mut self, mut key: Key) -> usize {
        let count = self.per_unit.entry(key.unit).or_default();
        if *count >= Self::MAX_PER_UNIT && !self.indices.contains_key(&key) {
            key.params.fill(Shape::ANY);
        }
        *self.indices.entry(key.clone()).or_insert_with(|| {
            *count += 1;
            let (compiled, result) = match self.known.compiled.get(&key) {
                Some((id, result)) => (Some(*id), result.clone()),
                None => (None, key.is_indirect.then_some(Shape::ANY)),
            };
            let result = Fixpoint::known(result.map(|shape| vec![shape]));
            self.versions.push(Version {
                key,
                result,
                loops: HashMap::new(),
                body: None,
                compiled,
                callers: HashSet::new(),
            });
            self.versions.len() - 1
        })
    }
}
