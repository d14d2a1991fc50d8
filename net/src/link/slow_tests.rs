//! Two ends on a simulated clock, with a slow path between them that queues packets as TCP does.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::{Duration, Instant};

use super::{Event, Links, Priority, TICK};

const STEP: Duration = Duration::from_millis(5);

/// One direction of the path.
struct Queue {
    /// Each with its time of arrival.
    packets: VecDeque<(Instant, Vec<u8>)>,
    busy_until: Instant,
}

struct Path {
    ends: [Links; 2],
    /// By the end that they lead to.
    queues: [Queue; 2],
    bytes_per_second: f64,
    latency: Duration,
    /// Packets that are sent in this time are lost.
    outage: Range<Duration>,
    start: Instant,
    elapsed: Duration,
    /// The bytes that each end has sent, and those of the stream that it has received.
    sent: [usize; 2],
    received: [usize; 2],
    longest_wait: Duration,
    was_suspected: bool,
}

impl Path {
    fn new(bytes_per_second: f64, latency_ms: u64, timeout_s: u64) -> Self {
        let start = Instant::now();
        Self {
            ends: [0, 1].map(|me| Links::new(me, Duration::from_secs(timeout_s))),
            queues: [(); 2].map(|()| Queue { packets: VecDeque::new(), busy_until: start }),
            bytes_per_second,
            latency: Duration::from_millis(latency_ms),
            outage: Duration::ZERO..Duration::ZERO,
            start,
            elapsed: Duration::ZERO,
            sent: [0; 2],
            received: [0; 2],
            longest_wait: Duration::ZERO,
            was_suspected: false,
        }
    }

    fn step(&mut self) {
        self.elapsed += STEP;
        let now = self.start + self.elapsed;
        for (me, end) in self.ends.iter_mut().enumerate() {
            while self.queues[me].packets.front().is_some_and(|(arrival, _)| *arrival <= now) {
                end.receive(&self.queues[me].packets.pop_front().unwrap().1, now).unwrap();
            }
            if self.elapsed.as_millis().is_multiple_of(TICK.as_millis()) {
                end.tick(now);
            }
            let queue = &mut self.queues[1 - me];
            end.flush(1 << 20, now, |_, packet| {
                self.sent[me] += packet.len();
                if !self.outage.contains(&self.elapsed) {
                    let transfer = Duration::from_secs_f64(packet.len() as f64 / self.bytes_per_second);
                    queue.busy_until = queue.busy_until.max(now) + transfer;
                    self.longest_wait = self.longest_wait.max(queue.busy_until - now);
                    queue.packets.push_back((queue.busy_until + self.latency, packet));
                }
            });
            for event in end.events.drain(..) {
                match event {
                    Event::Data(_, data) => self.received[me] += data.len(),
                    Event::Suspected(..) => self.was_suspected = true,
                    Event::Down { .. } => panic!("the link broke after {:?}", self.elapsed),
                    Event::Up(_) => {}
                }
            }
        }
    }

    /// Sends `bytes` from each of these ends, and returns the seconds until they have all arrived.
    fn transfer(&mut self, senders: &[usize], bytes: usize) -> f64 {
        let (before, mut goal) = (self.elapsed, self.received);
        for &from in senders {
            let link = self.ends[from].open(1 - from as u128, self.start + self.elapsed).link;
            let priority = Priority { is_urgent: true, is_vital: true };
            self.ends[from].write(link, priority, |stream| stream.resize(stream.len() + bytes, 0));
            goal[1 - from] += bytes;
        }
        while self.received != goal {
            self.step();
            assert!(self.elapsed - before < Duration::from_secs(1000), "{:?} of {goal:?}", self.received);
        }
        (self.elapsed - before).as_secs_f64()
    }
}

#[test]
fn a_slow_path_is_kept_busy_and_carries_nothing_twice() {
    for rate in [10_000, 25_000, 250_000, 1_000_000] {
        for (latency, timeout, senders) in [(0, 10, &[0][..]), (0, 3, &[0, 1]), (100, 10, &[0, 1])] {
            let mut path = Path::new(rate as f64, latency, timeout);
            let seconds: f64 = (0..5).map(|_| path.transfer(senders, 10 * rate)).sum();
            let case = format!("{rate} B/s, {latency} ms, {timeout} s: {seconds} s, {:?}", path.sent);
            assert!(seconds < 57.0 && path.sent[0] < 55 * rate, "{case}");
            assert!(path.longest_wait < Duration::from_secs(2), "{case}: {:?}", path.longest_wait);
        }
    }
}

#[test]
fn heartbeats_are_not_held_up_by_data() {
    let mut path = Path::new(25_000.0, 10, 5);
    path.transfer(&[0, 1], 2_000_000);
    assert!(!path.was_suspected);
}

#[test]
fn a_long_round_trip_is_not_taken_for_loss() {
    let mut path = Path::new(1e6, 900, 10);
    (0..50).for_each(|_| _ = path.transfer(&[0], 10_000));
    assert!(path.sent[0] < 510_000, "{:?}", path.sent);
}

#[test]
fn a_path_that_becomes_slow_carries_nothing_twice() {
    let mut path = Path::new(1e9, 0, 10);
    assert!(path.transfer(&[0], 10_000_000) < 0.3);
    (path.bytes_per_second, path.sent) = (50_000.0, [0; 2]);
    assert!(path.transfer(&[0], 3_000_000) < 63.0 && path.sent[0] < 3_050_000, "{:?}", path.sent);
}

#[test]
fn an_outage_costs_one_window() {
    let mut path = Path::new(250_000.0, 10, 10);
    path.outage = Duration::from_secs(3)..Duration::from_secs(11);
    let seconds = path.transfer(&[0], 2_500_000);
    assert!(seconds < 20.0 && path.sent[0] < 2_750_000, "{seconds} s, {:?}", path.sent);
}
