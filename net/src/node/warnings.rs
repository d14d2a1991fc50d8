//! The warnings that a node writes for its user.

use std::mem;
use std::time::{Duration, Instant};

use pivm_vm::Context;
use pivm_vm::host::Stream;

/// How long a warning is not repeated, and how many different ones are written in that time.
const PERIOD: Duration = Duration::from_secs(5);
const MAX_PER_PERIOD: usize = 10;

/// Rate-limits warnings, and counts those that it suppresses.
#[derive(Default)]
pub struct Warnings {
    /// The recent warnings, oldest first: when each was written, and how often it has been suppressed since.
    recent: Vec<(Instant, String, usize)>,
    /// Those for which `recent` had no room.
    others: usize,
}

impl Warnings {
    /// Whether to write `text`, about something that has happened `times` times.
    pub fn admit(&mut self, text: &str, times: usize, now: Instant) -> bool {
        if let Some((_, _, held)) = self.recent.iter_mut().find(|known| known.1 == text) {
            *held += times;
        } else if self.recent.len() == MAX_PER_PERIOD {
            self.others += times;
        } else if times > 0 {
            self.recent.push((now, text.into(), times - 1));
            return true;
        }
        false
    }

    /// Forgets the warnings that have expired by `now`, or all of them, and returns a line for each suppressed
    /// count.
    pub fn tally(&mut self, now: Option<Instant>) -> Vec<String> {
        let old = self.recent.partition_point(|known| now.is_none_or(|now| now - known.0 >= PERIOD));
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
    // A failed write is ignored: the program gets its own error if it uses the stream.
    _ = context.write(Stream::Err, &format!("warning: {text}"));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_warning_is_written_or_counted() {
        let (mut warnings, start) = (Warnings::default(), Instant::now());
        assert!(warnings.admit("a", 3, start) && !warnings.admit("a", 1, start));
        let written = (0..30).filter(|n| warnings.admit(&n.to_string(), 1, start + PERIOD / 2)).count();
        assert_eq!(written, 9);
        assert!(warnings.tally(Some(start + PERIOD / 2)).is_empty());
        assert_eq!(
            warnings.tally(Some(start + PERIOD)),
            ["a (3 more times)", "other trouble (21 more times)"]
        );
        assert!(warnings.admit("a", 1, start + PERIOD) && !warnings.admit("0", 1, start + PERIOD));
        assert_eq!(warnings.tally(None), ["0 (1 more time)"]);
    }
}
