//! A canonical form for states that differ only in the order of their parts and in their private names.
//!
//! Names are numbered by first occurrence, with the parts in an order that does not depend on the names. Parts are
//! ordered by template, then by the names numbered so far, then by colour refinement. Parts that still tie are
//! assumed to be symmetric. If they are not, as in two rings of different sizes made of one template, a state may get
//! two forms. That repeats work but is sound.

use std::collections::VecDeque;

use super::template::{StateVector, Templates};

const UNNUMBERED: u32 = u32::MAX;

/// The most parts in a small state, which may have twice as many names.
const SMALL: usize = 48;

/// With more tied parts than this, after this many rounds that each broke some ties, the parts probably form a chain.
const CHAIN: (usize, usize) = (32, 3);

#[derive(Default)]
pub struct Canonicaliser {
    /// Each part's template in the high half, and where it starts in the low half.
    parts: Vec<u64>,
    /// The parts that still have an unnumbered name: a sort key, and where each starts.
    open: Vec<(u64, u32)>,
    numbers: Vec<u32>,
    next: u32,
    colours: Vec<u64>,
    out: StateVector,
}

fn mix(a: u64, b: u64) -> u64 {
    let wide = u128::from(a ^ 0x2d35_8dcc_aa6c_78a5) * u128::from(b ^ 0x8bb8_4b93_962e_acc9);
    wide as u64 ^ (wide >> 64) as u64
}

impl Canonicaliser {
    pub fn normalise(&mut self, vector: &mut StateVector, templates: &Templates) {
        self.out.resize(vector.len(), 0);
        if !self.without_ties(vector, templates) {
            self.with_ties(vector, templates);
        }
        std::mem::swap(vector, &mut self.out);
    }

    /// The usual case, on the stack: a small state, in which no two parts have one template.
    fn without_ties(&mut self, vector: &[u32], templates: &Templates) -> bool {
        // Each part's template, and where it starts and ends. All but the last few are in order already.
        let (mut parts, mut count, mut start) = ([(0, 0u16, 0u16); SMALL], 0, 0);
        while let Some(&template) = vector.get(start) {
            let (end, mut at) = (start + 1 + templates.width(template), count);
            if count == SMALL || end > u16::MAX.into() {
                return false;
            }
            while at > 0 && parts[at - 1].0 >= template {
                if parts[at - 1].0 == template {
                    return false;
                }
                parts[at] = parts[at - 1];
                at -= 1;
            }
            parts[at] = (template, start as u16 + 1, end as u16);
            (count, start) = (count + 1, end);
        }
        let (mut numbers, mut next, mut at, out) = ([u8::MAX; 2 * SMALL], 0, 0, &mut self.out[..]);
        for &(template, start, end) in &parts[..count] {
            out[at] = template;
            at += 1;
            for &name in &vector[start.into()..end.into()] {
                let Some(number) = numbers.get_mut(name as usize) else { return false };
                *number = next.min(*number);
                next += u8::from(*number == next);
                out[at] = (*number).into();
                at += 1;
            }
        }
        true
    }

    fn with_ties(&mut self, vector: &[u32], templates: &Templates) {
        let part = |start: u32| &vector[start as usize..][..1 + templates.width(vector[start as usize])];
        let (mut parts, mut start, mut most) = (std::mem::take(&mut self.parts), 0, 0);
        parts.clear();
        for part in templates.split(vector) {
            parts.push(u64::from(part[0]) << 32 | start);
            start += part.len() as u64;
            most = part[1..].iter().fold(most, |most, &name| most.max(name + 1));
        }
        parts.sort();
        self.numbers.clear();
        self.numbers.resize(most as usize, UNNUMBERED);
        self.next = 0;
        self.open.clear();
        let same_template = |a: &u64, b: &u64| a >> 32 == b >> 32;
        for run in parts.chunk_by(same_template) {
            match *run {
                [only] => self.number(&part(only as u32)[1..]),
                _ => self.open.extend(run.iter().map(|&entry| (0, entry as u32))),
            }
        }
        self.break_ties(part);
        let renamed = |entry: u64| part(entry as u32)[1..].iter().map(|&name| self.numbers[name as usize]);
        parts
            .chunk_by_mut(same_template)
            .for_each(|run| run.sort_unstable_by(|&a, &b| renamed(a).cmp(renamed(b))));
        self.out.clear();
        for &entry in &parts {
            self.out.push((entry >> 32) as u32);
            self.out.extend(renamed(entry));
        }
        self.parts = parts;
    }

    #[inline]
    fn number(&mut self, names: &[u32]) {
        for &name in names {
            let number = &mut self.numbers[name as usize];
            let new = *number == UNNUMBERED;
            *number = if new { self.next } else { *number };
            self.next += u32::from(new);
        }
    }

    fn break_ties<'f>(&mut self, part: impl Fn(u32) -> &'f [u32]) {
        self.colours.clear();
        self.colours.resize(self.numbers.len(), 0);
        let mut open = std::mem::take(&mut self.open);
        let (mut classes, mut rounds) = (0, 0);
        loop {
            if open.len() > CHAIN.0 && rounds >= CHAIN.1 {
                self.follow_links(&open, &part);
            }
            open.retain(|&(_, start)| {
                part(start)[1..].iter().any(|&name| self.numbers[name as usize] == UNNUMBERED)
            });
            if open.is_empty() {
                break;
            }
            let colour = |name: &u32| match self.numbers[*name as usize] {
                UNNUMBERED => self.colours[*name as usize] | 1 << 63,
                number => number.into(),
            };
            for (key, start) in &mut open {
                *key = part(*start)[1..].iter().map(colour).fold(part(*start)[0].into(), mix);
            }
            open.sort_unstable();
            let (runs, before) = (open.chunk_by(|a, b| a.0 == b.0), self.next);
            runs.clone().filter(|run| run.len() == 1).for_each(|run| self.number(&part(run[0].1)[1..]));
            rounds = if self.next == before { 0 } else { rounds + 1 };
            if self.next == before && runs.clone().count() > classes {
                classes = runs.count();
                for &(_, start) in &open {
                    part(start)[1..].iter().for_each(|&name| self.colours[name as usize] = 0);
                }
                for &(key, start) in &open {
                    for (slot, &name) in (0..).zip(&part(start)[1..]) {
                        self.colours[name as usize] =
                            self.colours[name as usize].wrapping_add(mix(key, slot));
                    }
                }
                continue;
            }
            if self.next == before {
                self.number_alike(runs.clone().next().unwrap_or_default(), &open, &part);
            }
            classes = 0;
        }
        self.open = open;
    }

    /// Numbers each part that is the only one of its template with some numbered name in some slot, and continues
    /// from its names. This numbers a whole chain at once, where a round would number one link.
    fn follow_links<'f>(&mut self, open: &[(u64, u32)], part: &impl Fn(u32) -> &'f [u32]) {
        let mut uses = Vec::new();
        for &(_, start) in open {
            let slots = part(start)[1..].iter().enumerate();
            uses.extend(slots.map(|(slot, &name)| (name, part(start)[0], slot, start)));
        }
        uses.sort_unstable();
        let mut numbered: Vec<_> =
            (0..).zip(&self.numbers).filter(|(_, number)| **number != UNNUMBERED).map(|it| it.0).collect();
        numbered.sort_unstable_by_key(|&name: &u32| self.numbers[name as usize]);
        let mut queue = VecDeque::from(numbered);
        while let Some(name) = queue.pop_front() {
            let here = &uses[uses.partition_point(|it| it.0 < name)..uses.partition_point(|it| it.0 <= name)];
            for alike in here.chunk_by(|a, b| (a.1, a.2) == (b.1, b.2)) {
                let &[(.., start)] = alike else { continue };
                for &name in &part(start)[1..] {
                    if self.numbers[name as usize] == UNNUMBERED {
                        self.number(&[name]);
                        queue.push_back(name);
                    }
                }
            }
        }
    }

    /// Breaks a tie by numbering the first part of `run`, or all of them if the first shares no unnumbered name.
    fn number_alike<'f>(
        &mut self,
        run: &[(u64, u32)],
        open: &[(u64, u32)],
        part: &impl Fn(u32) -> &'f [u32],
    ) {
        let first = &part(run[0].1)[1..];
        let shares = |name: &u32| self.numbers[*name as usize] == UNNUMBERED && first.contains(name);
        let alone = open.iter().all(|&(_, start)| start == run[0].1 || !part(start)[1..].iter().any(shares));
        run[..if alone { run.len() } else { 1 }]
            .iter()
            .for_each(|&(_, start)| self.number(&part(start)[1..]));
    }
}
