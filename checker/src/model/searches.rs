//! Tuple-space searches that can still be cancelled.
//!
//! In the model a search finds and removes its tuple in one step. In a run it first reserves the tuple, and releases
//! it if another summand is chosen or a `try` cancels it. Other processes can observe that only by missing the tuple
//! meanwhile, so each read and each timeout gets an extra move for that case.

use std::collections::BTreeSet;

use pivm_bytecode::Label;
use pivm_vm::Value;

use super::store::{self, Access};
use super::{ActionSite, Effect, Granularity, Model, Part, PartKind};
use crate::Halt;

/// The most sets of tuples that one read may miss.
const MAX_MISSED: usize = 1 << 12;

fn removes(claim: &[Value]) -> bool {
    claim[3].as_bool() == Some(true)
}

impl Model {
    /// The claims that `part` and those within it wait with.
    fn claims<'p>(&self, part: &'p Part) -> Vec<&'p [Value]> {
        let mut claims = Vec::new();
        part.each(&mut |part| {
            if let PartKind::Ready(frame) = &part.kind {
                claims.extend(self.claim(frame));
            }
        });
        claims
    }

    /// For each search that may reserve a tuple and release it, the index of its part and those of the matching
    /// tuples.
    fn revocable_searches<'s>(&'s self, state: &'s [Part]) -> impl Iterator<Item = (usize, Vec<usize>)> {
        let revocable = |(_, part): &(usize, &Part)| {
            self.granularity == Granularity::Effects && (part.scope.is_some() || !part.groups().is_empty())
        };
        state.iter().enumerate().filter(revocable).flat_map(move |(index, part)| {
            let removing = self.claims(part).into_iter().filter(|claim| removes(claim));
            removing.map(move |claim| (index, store::search(claim, state).collect()))
        })
    }

    /// Each set of tuples that `effect` may miss, starting with the empty one. It stops at one more than the limit.
    pub(super) fn missable(&self, effect: &Effect, state: &[Part]) -> BTreeSet<Vec<usize>> {
        let mut sets = BTreeSet::from([Vec::new()]);
        let (Some(Access::Read), Some(space)) = (self.access(effect), effect.args.first()) else {
            return sets;
        };
        let is_read = |&tuple: &usize| match &state[tuple].kind {
            PartKind::Stored { object, .. } => object.address() == space.address(),
            _ => false,
        };
        for (_, tuples) in self.revocable_searches(state) {
            for set in sets.clone() {
                for tuple in tuples.iter().copied().filter(is_read) {
                    if let Err(at) = set.binary_search(&tuple) {
                        sets.insert([&set[..at], &[tuple], &set[at..]].concat());
                    }
                    if sets.len() > MAX_MISSED {
                        return sets;
                    }
                }
            }
        }
        sets
    }

    /// Whether other processes may have reserved every tuple that the search at `site` could find.
    pub(super) fn may_miss(&self, site: &ActionSite, state: &[Part]) -> bool {
        let PartKind::Ready(frame) = &site.part(state).kind else { return false };
        let found: Vec<_> =
            self.claim(frame).into_iter().flat_map(|claim| store::search(claim, state)).collect();
        let rivals = self.revocable_searches(state).filter(|(part, tuples)| {
            *part != site.root() && tuples.iter().any(|tuple| found.contains(tuple))
        });
        rivals.count() >= found.len()
    }

    /// Refuses a state in which a run could use a tuple space in a way that no move covers.
    pub fn check_searches(&self, state: &[Part]) -> Result<(), Halt> {
        let refuse = |site: Label, cause: &str| {
            Halt::Refused(format!("the program cannot be checked at {}: {cause}", self.site(site)))
        };
        for part in state.iter().filter(|_| self.granularity == Granularity::Effects) {
            let (mut accesses, mut reserving) = (Vec::new(), None);
            part.each(&mut |part| match &part.kind {
                PartKind::Replication { site, copies, .. } => {
                    let mut claims = copies.iter().skip(1).flatten().flat_map(|spare| self.claims(spare));
                    reserving = reserving.or(claims.any(removes).then_some(*site));
                }
                PartKind::Effect(effect) if self.access(effect).is_some() => accesses.push(effect),
                _ => {}
            });
            if let Some(site) = reserving {
                let cause = "a spare copy of this replication would set a tuple aside and never use it; write a recursion";
                return Err(refuse(site, cause));
            }
            for effect in accesses {
                let is_used =
                    |claim: &&[Value]| effect.args.first().map(Value::address) == Some(claim[1].address());
                if self.claims(part).iter().any(is_used) {
                    let cause = "this uses a space while the same choice or replication searches it; make the call before";
                    return Err(refuse(effect.site, cause));
                } else if self.missable(effect, state).len() > MAX_MISSED {
                    let cause = "too many searches may have set aside tuples that this reads";
                    return Err(refuse(effect.site, cause));
                }
            }
        }
        Ok(())
    }
}
