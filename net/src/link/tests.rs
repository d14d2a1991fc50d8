//! Two ends on a simulated clock, with a network between them that loses, repeats and reorders.

use std::time::{Duration, Instant};

use super::{Event, Links, Priority, RETRY, TICK, allowance, stream};

const TIMEOUT: Duration = Duration::from_secs(30);

fn ticks(time: Duration) -> usize {
    time.div_duration_f64(TICK).ceil() as usize
}

struct Pair {
    ends: [Links; 2],
    /// Packets, each with the end that it is for.
    in_flight: Vec<(usize, Vec<u8>)>,
    now: Instant,
}

impl Pair {
    fn new() -> Self {
        Self { ends: [0, 1].map(|me| Links::new(me, TIMEOUT)), in_flight: Vec::new(), now: Instant::now() }
    }

    fn write(&mut self, from: usize, bytes: &[u8]) {
        let link = self.ends[from].open(1 - from as u128, self.now).link;
        self.ends[from].write(
            link,
            Priority { is_urgent: bytes.len().is_multiple_of(2), is_vital: true },
            |stream| stream.extend(bytes),
        );
    }

    fn tick(&mut self, limit: usize) {
        self.now += TICK;
        for end in &mut self.ends {
            end.tick(self.now);
            end.flush(limit, self.now, |to, packet| {
                assert!(packet.len() <= limit);
                if to < 2 {
                    self.in_flight.push((to as usize, packet));
                }
            });
        }
    }

    /// Returns what it has delivered.
    fn run(&mut self, ticks: usize) -> Vec<(usize, Vec<u8>)> {
        let mut all = Vec::new();
        for _ in 0..ticks {
            self.tick(1000);
            self.in_flight.iter().for_each(|(to, packet)| self.ends[*to].receive(packet, self.now).unwrap());
            all.append(&mut self.in_flight);
        }
        all
    }

    fn received(&self, end: usize) -> Vec<u8> {
        let data = |event: &Event| if let Event::Data(_, data) = event { data.clone() } else { Vec::new() };
        self.ends[end].events.iter().flat_map(data).collect()
    }

    fn downs(&self, end: usize) -> usize {
        self.ends[end].events.iter().filter(|event| matches!(event, Event::Down { .. })).count()
    }
}

#[test]
fn every_byte_arrives_once_and_in_order() {
    for seed in 0..40 {
        let (mut rng, mut pair, mut sent) = (fastrand::Rng::with_seed(seed), Pair::new(), [vec![], vec![]]);
        for round in 0..400 {
            let (from, bytes) = (rng.usize(..2), Vec::from_iter((0..rng.usize(..300)).map(|_| rng.u8(..))));
            pair.write(from, &bytes);
            sent[from].extend(bytes);
            pair.tick(rng.usize(100..400));
            for (to, packet) in std::mem::take(&mut pair.in_flight) {
                let is_outage = (100..160).contains(&round);
                if !is_outage && rng.u8(..10) > 1 {
                    pair.ends[to].receive(&packet, pair.now).unwrap();
                }
                if rng.u8(..10) == 0 {
                    pair.in_flight.push((to, packet));
                }
            }
        }
        pair.run(100);
        assert!(pair.received(1) == sent[0] && pair.received(0) == sent[1], "seed {seed}");
        assert!(pair.ends.iter().all(|end| end.is_acknowledged(true)) && pair.downs(0) + pair.downs(1) == 0);
    }
}

#[test]
fn what_was_sent_on_a_broken_link_is_not_taken_again() {
    let mut pair = Pair::new();
    pair.write(0, b"once");
    let recorded = pair.run(5);
    (0..=ticks(allowance(TIMEOUT))).for_each(|_| pair.tick(1000));
    pair.in_flight.clear();
    assert_eq!((pair.downs(0), pair.downs(1)), (1, 1));
    for _ in 0..3 {
        pair.in_flight.extend(recorded.clone());
        pair.run(5);
    }
    pair.write(0, b", and anew");
    pair.run(30);
    assert_eq!(pair.received(1), b"once, and anew");
}

#[test]
fn a_link_outlives_an_outage_of_the_timeout_wherever_that_falls_between_heartbeats() {
    for phase in 0..25 {
        let mut pair = Pair::new();
        pair.write(0, b"before");
        pair.run(5 + phase);
        (0..ticks(TIMEOUT + RETRY)).for_each(|_| pair.tick(1000));
        pair.in_flight.clear();
        pair.run(50);
        assert_eq!((pair.downs(0), pair.downs(1)), (0, 0), "phase {phase}");
    }
}

#[test]
fn a_sender_that_hears_nothing_stops_at_the_window() {
    let mut pair = Pair::new();
    pair.write(0, b"");
    pair.run(3);
    pair.write(0, &vec![0; 1 << 20]);
    (0..3).for_each(|_| pair.tick(100));
    assert_eq!(pair.in_flight.len(), stream::WINDOW_PACKETS);
}

#[test]
fn nothing_is_transmitted_to_a_node_that_never_answers() {
    let mut pair = Pair::new();
    pair.write(0, b"hello");
    (0..1000).for_each(|_| pair.tick(1000));
    assert!(matches!(pair.ends[0].events.last(), Some(Event::Down { transmitted: 0, silent: true, .. })));
}

#[test]
fn damaged_packets_cause_no_panic() {
    let (mut rng, mut pair) = (fastrand::Rng::with_seed(1), Pair::new());
    let mut refused = 0;
    for _ in 0..5_000 {
        pair.write(rng.usize(..2), b"some data");
        for (to, mut packet) in pair.run(1) {
            let place = rng.usize(..packet.len());
            packet.splice(place..=place, vec![rng.u8(..); rng.usize(..11)]);
            refused += usize::from(pair.ends[to].receive(&packet, pair.now).is_err());
        }
    }
    assert!(refused > 100);
}
