//! How a node tells of what has gone wrong: events for the program, and warnings for its user.

use std::mem;
use std::time::{Duration, Instant};

use pivm_bytecode::module::Ctor;
use pivm_bytecode::{CtorId, Module, origin};
use pivm_vm::Context;
use pivm_vm::host::{RemoteFault, Stream};

/// The events of the standard module `remote`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Failure {
    Undelivered,
    Uncertain,
    Lost,
}

/// For each failure, its event and how its messages start.
const FAILURES: [(&str, &str); 3] = [
    ("Undelivered", "not delivered: "),
    ("Uncertain", "delivery is uncertain: "),
    ("Lost", "channel lost: "),
];

impl Failure {
    /// The failure that a fault's message tells of, and its cause.
    pub fn parse(message: &str) -> Option<(Self, &str)> {
        let mut failures = [Self::Undelivered, Self::Uncertain, Self::Lost].into_iter();
        failures.find_map(|failure| Some((failure, message.strip_prefix(FAILURES[failure as usize].1)?)))
    }
}

/// Whether a fault with this message is one of the events of `remote`.
pub fn is_failure(message: &str) -> bool {
    Failure::parse(message).is_some()
}

/// The constructors of those events, if the program has them.
pub struct Events([Option<CtorId>; 3]);

impl Events {
    pub fn of(module: &Module) -> Self {
        let remote = origin::standard("remote");
        Self(FAILURES.map(|(name, _)| {
            let is_event = |ctor: &Ctor| ctor.origin == remote && ctor.name == name && ctor.arity == 1;
            module.ctors.iter().position(is_event).map(|index| CtorId(index as u32))
        }))
    }

    pub fn trouble(&self, failure: Failure, cause: &str) -> RemoteFault {
        let message = [FAILURES[failure as usize].1, cause].concat();
        RemoteFault { event: self.0[failure as usize], message }
    }
}

/// How long a warning is not repeated, and how many different ones are given in that time.
const HUSH: Duration = Duration::from_secs(5);
const MOST: usize = 10;

/// Keeps a flood of bad packets from becoming a flood of lines, and counts what it holds back.
#[derive(Default)]
pub struct Warnings {
    /// Those of the last while, oldest first: when each was given, and how often it has been held back since.
    recent: Vec<(Instant, String, usize)>,
    /// Those for which `recent` had no room.
    others: usize,
}

impl Warnings {
    /// Whether to write `text`, once. It is about something that has happened `times` times.
    pub fn admit(&mut self, text: &str, times: usize, now: Instant) -> bool {
        if let Some((_, _, held)) = self.recent.iter_mut().find(|known| known.1 == text) {
            *held += times;
        } else if self.recent.len() == MOST {
            self.others += times;
        } else if times > 0 {
            self.recent.push((now, text.into(), times - 1));
            return true;
        }
        false
    }

    /// Forgets the warnings that are old by `now`, or else all, and gives lines for what was held back.
    pub fn tally(&mut self, now: Option<Instant>) -> Vec<String> {
        let old = self.recent.partition_point(|known| now.is_none_or(|now| now - known.0 >= HUSH));
        let times = |count| format!("{count} more time{}", if count == 1 { "" } else { "s" });
        let repeats = self.recent.drain(..old).filter(|&(_, _, held)| held > 0);
        let mut lines = Vec::from_iter(repeats.map(|(_, text, held)| format!("{text} ({})", times(held))));
        if old > 0 && self.others > 0 {
            lines.push(format!("other trouble ({})", times(mem::take(&mut self.others))));
        }
        lines
    }
}

pub fn write_warning(context: &mut Context, text: &str) {
    // The program meets a broken stream soon enough, if it uses it.
    _ = context.write(Stream::Err, &format!("warning: {text}"));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_warning_is_written_or_counted() {
        let (mut warnings, start) = (Warnings::default(), Instant::now());
        assert!(warnings.admit("a", 3, start) && !warnings.admit("a", 1, start));
        let written = (0..30).filter(|n| warnings.admit(&n.to_string(), 1, start + HUSH / 2)).count();
        assert_eq!(written, 9);
        assert!(warnings.tally(Some(start + HUSH / 2)).is_empty());
        assert_eq!(warnings.tally(Some(start + HUSH)), ["a (3 more times)", "other trouble (21 more times)"]);
        assert!(warnings.admit("a", 1, start + HUSH) && !warnings.admit("0", 1, start + HUSH));
        assert_eq!(warnings.tally(None), ["0 (1 more time)"]);
    }
}
