//! The answers to other nodes' offers.

use std::sync::Arc;
use std::time::{Duration, Instant};

use pivm_vm::{Abort, Value};

use super::fault::Failure;
use super::shared::Shared;
use super::state::Arrival;
use super::turn::Turn;
use crate::frame::{Frame, Verdict};
use crate::link::LinkId;
use crate::lock;

/// A message that waits longer than this gets the verdict `Late`.
const PROMPT: Duration = Duration::from_millis(20);

/// Belongs to the host operation that offers a message, and sends the verdict when it is dropped.
pub struct Receipt {
    node: Arc<Shared>,
    link: LinkId,
    id: u64,
    may_delay_verdict: bool,
    since: Instant,
    /// `None` if the operation was withdrawn. An error is the message of its fault.
    result: Option<Result<(), String>>,
}

impl Receipt {
    pub fn complete(mut self, result: Result<(), Abort>) {
        self.result = Some(result.map_err(|abort| abort.message().unwrap_or_default().into()));
    }
}

impl Drop for Receipt {
    fn drop(&mut self) {
        let verdict = match &self.result {
            // The `Bye` frame covers it.
            None if self.node.remote.has_ended() => return,
            None => Verdict::Returned,
            Some(Ok(())) if self.since.elapsed() > PROMPT => Verdict::Late,
            Some(Ok(())) => Verdict::Taken,
            Some(Err(fault)) => match Failure::parse(fault) {
                Some((Failure::Uncertain, why)) => Verdict::Uncertain(why),
                parsed => Verdict::Refused(parsed.map_or(fault, |(_, why)| why)),
            },
        };
        self.node.write(
            self.link,
            &Frame::Verdict(self.id, verdict),
            !self.may_delay_verdict || verdict != Verdict::Taken,
        );
        lock(&self.node.answered).push((self.link, self.id));
    }
}

impl Turn<'_> {
    pub fn send_verdict(&self, link: LinkId, id: u64, verdict: Verdict<'_>) {
        self.node.send(link, &Frame::Verdict(id, verdict));
    }

    pub fn receipt(&self, link: LinkId, id: u64, may_delay_verdict: bool) -> Receipt {
        let node = self.node.clone();
        Receipt { node, link, id, may_delay_verdict, since: Instant::now(), result: None }
    }

    /// Gives a message from the home of `channel` to a receiver that waits on it, or else returns it.
    pub fn deliver(&mut self, link: LinkId, id: u64, channel: &Value, message: Vec<Value>) {
        let receipt = self.receipt(link, id, false);
        self.host.deliver(channel, message, Box::new(move |_, result| receipt.complete(result)));
    }

    pub fn forget_answered(&mut self) {
        for arrival in lock(&self.node.answered).drain(..) {
            if let Some(Arrival { key: Some(key), .. }) = self.state.arrivals.remove(&arrival) {
                self.state.exports.count_arrival(key, -1);
            }
        }
    }
}
