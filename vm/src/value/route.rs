//! Routes: the subjects of actions under a relabelling that is more than a substitution.

use smallvec::SmallVec;

use super::check::expect;
use super::{Abort, Kind, Meter, Value};

/// Fuel for each hop that stays. A route that keeps growing thus soon ends its slice. Processes that are about to
/// end then get their turn, and drop their references to it.
const HOP_COST: usize = 32;

/// All the ways in which one action is offered.
pub struct Route<'v> {
    /// Innermost first.
    pub hops: SmallVec<[Hop<'v>; 2]>,
    /// Whether the action can also be taken alone, as a silent step.
    pub silent: bool,
}

#[derive(Clone, Copy)]
pub struct Hop<'v> {
    pub channel: &'v Value,
    /// The relabelling that led here, as a channel. Two offers that came through the same one do not meet.
    pub via: Option<&'v Value>,
}

/// Follows a subject, which is a channel, `()` or `(inner, via, outer)`.
pub fn route(mut subject: &Value) -> Result<Route<'_>, Abort> {
    let (mut hops, mut via) = (SmallVec::new(), None);
    loop {
        match (subject.kind(), subject.fields()) {
            (Kind::Tuple, []) => return Ok(Route { hops, silent: true }),
            (Kind::Tuple, [inner, next, outer, ..]) => {
                hops.push(Hop { channel: expect(inner, Kind::Channel)?, via });
                (via, subject) = (Some(expect(next, Kind::Channel)?), outer);
            }
            _ => {
                hops.push(Hop { channel: expect(subject, Kind::Channel)?, via });
                return Ok(Route { hops, silent: false });
            }
        }
    }
}

impl Meter {
    /// The route `(inner, via, outer)`, less the hops of `outer` on which nothing can meet any more. That keeps
    /// recursion through a relabelling in constant space.
    ///
    /// Offers that all come through one `via` do not meet, and they all do where one tuple is the only way to a
    /// hop. Code never takes a route apart, so no second way can appear later. Offers hold the hop's channel too,
    /// so the tuples that name it are counted by a marker, which is their fourth field.
    #[inline(never)]
    pub(crate) fn extend_route(&mut self, [inner, via, outer]: [Value; 3]) -> Result<Value, Abort> {
        if !inner.is_unique() {
            return Ok(Value::tuple([inner, via, outer].into_iter()));
        }
        let marker = Value::tuple([Value::UNIT].into_iter());
        let mut kept = SmallVec::<[[&Value; 3]; 4]>::new();
        kept.push([&inner, &via, &marker]);
        // The first `changed` of those must be made anew, and `rest` follows them.
        let (mut subject, mut changed, mut rest) = (&outer, 1, &outer);
        while let (Kind::Tuple, [channel, via, next, marker]) = (subject.kind(), subject.fields()) {
            if subject.is_unique() && marker.is_unique() {
                changed = kept.len();
                (kept[changed - 1][1], rest) = (via, next);
            } else {
                kept.push([channel, via, marker]);
            }
            subject = next;
        }
        self.spend(kept.len() * HOP_COST)?;
        Ok(kept[..changed].iter().rfold(rest.clone(), |outer, &[inner, via, marker]| {
            Value::tuple([inner.clone(), via.clone(), outer, marker.clone()].into_iter())
        }))
    }
}

/// The `inner`, `via` and `outer` of a subject that has them.
pub fn route_parts(subject: &Value) -> Option<&[Value; 3]> {
    subject.fields().first_chunk().filter(|_| subject.kind() == Kind::Tuple)
}
