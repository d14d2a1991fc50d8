//! Routes: the subjects of actions under a CCS relabelling that is more than a substitution.

use smallvec::SmallVec;

use super::expect;
use crate::abort::Abort;
use crate::raw::{Kind, Value};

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
            (Kind::Tuple, [inner, next, outer]) => {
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
