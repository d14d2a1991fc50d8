//! Sequentialises a parallel assignment.

use hashbrown::HashMap;
use pivm_bytecode::{Arg, Dst, Reg};

use super::ir::register;

/// Moves that put `sources[i]` in register `i`, as if all at once. They empty every higher register that they read,
/// and may use the first higher one as a temporary.
pub fn shuffle(sources: Vec<Arg>) -> Vec<(Dst, Arg)> {
    let stays = |(place, &source): (u32, &Arg)| source == Arg::Copy(Reg(place));
    let done: Vec<bool> = (0..).zip(&sources).map(stays).collect();
    if done.iter().all(|&done| done) {
        return Vec::new();
    }
    let mut readers = HashMap::new();
    sources.iter().copied().filter_map(register).for_each(|reg| *readers.entry(reg).or_default() += 1);
    let count = sources.len() as u32;
    let mut shuffle = Shuffle { sources, done, readers, moves: Vec::new() };
    (0..count).for_each(|place| shuffle.fill_chain(Reg(place)));
    // Only cycles are left.
    (0..count).for_each(|place| shuffle.break_cycle(Reg(place), Reg(count)));
    shuffle.moves
}

struct Shuffle {
    sources: Vec<Arg>,
    done: Vec<bool>,
    /// How many moves still read each register's old value. One that is already in place counts for ever.
    readers: HashMap<Reg, u32>,
    moves: Vec<(Dst, Arg)>,
}

impl Shuffle {
    /// Writes `place` if nothing reads its old value, then the register that this frees, and so on.
    fn fill_chain(&mut self, mut place: Reg) {
        while self.done.get(place.index()) == Some(&false) && !self.readers.contains_key(&place) {
            self.done[place.index()] = true;
            let (dst, src) = (Dst(place.0), self.sources[place.index()]);
            let Some(source) = register(src) else { return self.moves.push((dst, src)) };
            match self.readers.get_mut(&source) {
                Some(left @ 2..) => {
                    *left -= 1;
                    return self.moves.push((dst, src));
                }
                _ => self.readers.remove(&source),
            };
            self.moves.push((dst, Arg::Move(source)));
            place = source;
        }
    }

    fn break_cycle(&mut self, start: Reg, temporary: Reg) {
        if self.done[start.index()] {
            return;
        }
        let mut reader = start;
        while let Some(source) = register(self.sources[reader.index()]).filter(|&source| source != start) {
            reader = source;
        }
        self.moves.push((Dst(temporary.0), Arg::Move(start)));
        self.sources[reader.index()] = Arg::Copy(temporary);
        self.readers.remove(&start);
        self.fill_chain(start);
    }
}

#[cfg(test)]
mod tests {
    use pivm_bytecode::ConstId;

    use super::*;

    #[test]
    fn every_assignment_of_four_registers_is_right() {
        let choices: Vec<Arg> =
            (0..6).map(|reg| Arg::Copy(Reg(reg))).chain([Arg::Const(ConstId(0))]).collect();
        for code in 0..7usize.pow(4) {
            let sources: Vec<Arg> = (0..4).map(|digit| choices[code / 7usize.pow(digit) % 7]).collect();
            let mut frame: Vec<Option<Arg>> =
                choices[..6].iter().map(|old| sources.contains(old).then_some(*old)).collect();
            for (dst, src) in shuffle(sources.clone()) {
                frame[dst.index()] = match src {
                    Arg::Copy(reg) => frame[reg.index()],
                    Arg::Move(reg) => frame[reg.index()].take(),
                    Arg::Const(_) => Some(src),
                };
            }
            let expected: Vec<_> = sources.iter().copied().map(Some).chain([None, None]).collect();
            assert_eq!(frame, expected);
        }
    }
}
