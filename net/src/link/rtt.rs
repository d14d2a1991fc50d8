//! Round-trip times, and the retransmission timeout that follows from them as in RFC 6298.

use std::time::Duration;

use super::TICK;

/// The timeout until there is a measurement.
const INITIAL_RTO: Duration = Duration::from_secs(1);

/// These are below the RFC's, since a timeout costs only a probe of one byte.
const MIN_RTO: Duration = Duration::from_millis(250);
const MAX_RTO: Duration = Duration::from_secs(4);

#[derive(Clone, Copy)]
struct Estimate {
    smoothed: Duration,
    variation: Duration,
    least: Duration,
}

#[derive(Default)]
pub struct Rtt(Option<Estimate>);

impl Rtt {
    /// Records a sample, and returns how much of it was spent in queues.
    pub fn update(&mut self, sample: Duration) -> Duration {
        // A sample that an outage has delayed says little about the path, so each is capped.
        let bounded = sample.min(2 * self.rto(0));
        let estimate = match self.0 {
            None => Estimate { smoothed: bounded, variation: bounded / 2, least: sample },
            Some(Estimate { smoothed, variation, least }) => Estimate {
                smoothed: (7 * smoothed + bounded) / 8,
                variation: (3 * variation + smoothed.abs_diff(bounded)) / 4,
                least: least.min(sample),
            },
        };
        self.0 = Some(estimate);
        sample - estimate.least
    }

    /// How long to wait for an acknowledgement after `timeouts` consecutive timeouts.
    pub fn rto(&self, timeouts: u32) -> Duration {
        // Each end notices the time only at a tick.
        let measured = self.0.map(|it| it.smoothed + (4 * it.variation).max(2 * TICK));
        let rto = measured.unwrap_or(INITIAL_RTO).clamp(MIN_RTO, MAX_RTO);
        // Backing off further would only put off the recovery from an outage.
        rto.saturating_mul(2u32.saturating_pow(timeouts)).min(rto.max(INITIAL_RTO))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_timeout_follows_a_slow_path_but_not_one_outage() {
        let (mut rtt, slow) = (Rtt::default(), Duration::from_secs(3));
        rtt.update(Duration::from_millis(1));
        rtt.update(slow);
        assert!(rtt.rto(0) < Duration::from_secs(1));
        for _ in 0..3 {
            rtt.update(slow);
        }
        assert!(rtt.rto(0) > slow);
    }
}
