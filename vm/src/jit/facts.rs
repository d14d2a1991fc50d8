//! What the workers and the compiler share about one module.

use std::sync::atomic::Ordering::{Relaxed, Release};
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Arc, OnceLock};

use pivm_bytecode::{UnitId, Verified};

use super::analysis::Analysis;
use super::intrinsic::Intrinsic;
use super::shape::Tag;
use crate::program::Profile;
use crate::value::Kind;

pub struct Facts {
    pub module: Arc<Verified>,
    pub profile: Profile,
    /// For each extern.
    pub intrinsics: Box<[Option<Intrinsic>]>,
    analyses: Box<[OnceLock<Option<Box<Analysis>>>]>,
    /// For each constructor, whether its type has no other.
    is_sole: Box<[bool]>,
    /// By `Callable::index`.
    pub callables: Box<[Callable]>,
}

impl Facts {
    pub fn new(module: Arc<Verified>, profile: Profile, has_standard_math: bool) -> Self {
        let mut is_sole = vec![false; module.ctors.len()];
        for data in &module.interface.data {
            if let [(ctor, _)] = data.ctors[..] {
                is_sole[ctor.index()] = true;
            }
        }
        Self {
            profile,
            intrinsics: module
                .externs
                .iter()
                .map(|it| Intrinsic::of(it).filter(|_| has_standard_math))
                .collect(),
            analyses: module.units.iter().map(|_| OnceLock::new()).collect(),
            is_sole: is_sole.into(),
            callables: (0..Callable::PER_UNIT * module.units.len()).map(|_| Callable::default()).collect(),
            module,
        }
    }

    /// `None` if the unit is too large to compile.
    pub fn analysis(&self, unit: UnitId) -> Option<&Analysis> {
        self.analyses[unit.index()].get_or_init(|| Analysis::of(&self.module, unit).map(Box::new)).as_deref()
    }

    /// Whether native code is likely to repay going over to it at the start of `unit`.
    pub fn is_worthwhile(&self, unit: UnitId) -> bool {
        self.analysis(unit)
            .is_some_and(|it| it.can_be_entered && (it.has_work || it.has_loop || self.comes_back(unit)))
    }

    /// Whether `process` can become itself by computation alone, by way of a few others.
    fn comes_back(&self, process: UnitId) -> bool {
        const MAX_SEARCHED: usize = 16;
        let mut found = vec![process];
        (0..MAX_SEARCHED).any(|index| {
            let analysis = found.get(index).and_then(|&unit| self.analysis(unit));
            analysis.into_iter().flat_map(|it| it.becomes.iter().take(MAX_SEARCHED)).any(|&next| {
                found.extend((!found.contains(&next)).then_some(next));
                next == process
            })
        })
    }

    /// Whether a variable that holds a record with this exact tag is likely always to.
    pub fn is_product(&self, tag: Tag) -> bool {
        tag.is(Kind::Tuple) || tag.is(Kind::Function) || tag.is(Kind::Data) && self.is_sole[tag.id() as usize]
    }
}

/// Where native code finds the code for a closure whose unit it does not know.
#[derive(Default)]
#[repr(C)]
pub struct Callable {
    /// What a caller must match to use `code`: the captures in the high half, and one more than the arguments in the
    /// low. It is zero or else always the same, so it is right for whichever code a caller then reads.
    pub arity: AtomicU64,
    pub code: AtomicUsize,
}

impl Callable {
    pub const PER_UNIT: usize = 4;

    pub fn index(unit: UnitId, is_solo: bool, is_lent: bool) -> usize {
        Self::PER_UNIT * unit.index() + 2 * usize::from(is_solo) + usize::from(is_lent)
    }

    pub fn arity(captures: usize, args: usize) -> u64 {
        (captures as u64) << 32 | (args as u64 + 1)
    }

    pub fn publish(&self, arity: u64, code: usize) {
        // Release: pairs with the loads in native code.
        self.code.store(code, Release);
        self.arity.store(arity, Release);
    }

    pub fn withdraw(&self) {
        self.arity.store(0, Relaxed);
    }
}
