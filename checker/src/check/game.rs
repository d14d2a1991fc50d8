//! The bisimulation and simulation games, solved on the fly.
//!
//! A position is a pair of states. The attacker picks a step of one; the defender must answer with the other.
//! Both use the fresh names that either state knows, so a name is fresh only if it is so for both.

use std::fmt::Write;
use std::ops::Range;

use hashbrown::{HashMap, HashSet};

use super::distinguish::Refutation;
use super::side::{Side, labelled};
use crate::labels::{Label, Labels};
use crate::lts::State;
use crate::{Budget, Halt};

/// What the defender may answer a step with.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Matching {
    /// The same step.
    Strong,
    /// The same step, with silent ones around it.
    Weak,
    /// Silent steps to a state that still matches the attacker's first, and then the same step.
    Branching,
}

struct Position {
    states: [State; 2],
    /// A winning attack, all of whose answers were known to lose before this position was.
    lost_to: Option<usize>,
    /// The answers that lead here.
    predecessors: Vec<u32>,
}

struct Attack {
    position: usize,
    side: usize,
    label: Label,
    answers: Range<usize>,
    /// How many of them are not known to lose.
    undecided: usize,
}

struct Answer {
    attack: usize,
    /// A lost position that it leads to.
    lost_at: Option<usize>,
}

pub struct Game<'g, 's> {
    sides: [&'g mut Side<'s>; 2],
    matching: Matching,
    /// Both sides are one system, in which a state matches itself.
    shared: bool,
    positions: Vec<Position>,
    indices: HashMap<[State; 2], usize>,
    attacks: Vec<Attack>,
    answers: Vec<Answer>,
}

/// Lines of a strategy that are written out.
const MAX_STRATEGY_LINES: usize = 40;

impl<'g, 's> Game<'g, 's> {
    pub fn new(sides: [&'g mut Side<'s>; 2], matching: Matching, shared: bool) -> Self {
        let (positions, indices, attacks, answers) = Default::default();
        Self { sides, matching, shared, positions, indices, attacks, answers }
    }

    /// Whether the defender wins, where the attacker may use the first `attackers` sides.
    pub fn play(&mut self, attackers: usize, labels: &mut Labels, budget: &Budget) -> Result<bool, Halt> {
        self.position([self.sides[0].start, self.sides[1].start], budget)?;
        let mut next = 0;
        while next < self.positions.len() && self.positions[0].lost_to.is_none() {
            let [a, b] = self.positions[next].states;
            let wanted = |&answer: &u32| {
                self.positions[self.attacks[self.answers[answer as usize].attack].position].lost_to.is_none()
            };
            let predecessors = &self.positions[next].predecessors;
            if !(self.shared && a == b) && (next == 0 || predecessors.iter().any(wanted)) {
                (0..attackers).try_for_each(|side| self.attack(next, side, labels, budget))?;
            } else if a != b || !self.shared {
                // No undecided position depends on it. If one does later, it is created again.
                self.indices.remove(&[a, b]);
            }
            next += 1;
        }
        Ok(self.positions[0].lost_to.is_none())
    }

    fn position(&mut self, states: [State; 2], budget: &Budget) -> Result<usize, Halt> {
        let index = *self.indices.entry(states).or_insert(self.positions.len());
        if index == self.positions.len() {
            budget.charge_memory(size_of::<Position>() + 48)?;
            self.positions.push(Position { states, lost_to: None, predecessors: Vec::new() });
        }
        Ok(index)
    }

    fn attack(
        &mut self,
        position: usize,
        side: usize,
        labels: &mut Labels,
        budget: &Budget,
    ) -> Result<(), Halt> {
        let states = self.positions[position].states;
        let known = self.sides[0].system.known(states[0]) | self.sides[1].system.known(states[1]);
        let (ours, theirs) = (states[side], states[1 - side]);
        let pair = |ours, theirs| if side == 0 { [ours, theirs] } else { [theirs, ours] };
        for step in self.sides[side].steps(ours, known, false, labels)?.iter() {
            if self.positions[position].lost_to.is_some() {
                break;
            }
            let defender = &mut self.sides[1 - side];
            let reach = defender.steps(theirs, known, self.matching != Matching::Strong, labels)?;
            let mut answers = Vec::new();
            if self.matching == Matching::Branching {
                answers.extend((step.label == Label::TAU).then(|| (pair(step.target, theirs), None)));
                for between in labelled(&reach, Label::TAU) {
                    let steps = defender.steps(between, known, false, labels)?;
                    let stop = (between != theirs).then(|| pair(ours, between));
                    answers.extend(labelled(&steps, step.label).map(|end| (pair(step.target, end), stop)));
                }
            } else {
                answers.extend(labelled(&reach, step.label).map(|end| (pair(step.target, end), None)));
            }
            budget.charge_memory(size_of::<Attack>() + answers.len() * (size_of::<Answer>() + 8))?;
            let (attack, first, mut undecided) = (self.attacks.len(), self.answers.len(), 0);
            for (end, stop) in answers {
                let mut lost_at = None;
                for states in std::iter::once(end).chain(stop) {
                    let next = self.position(states, budget)?;
                    lost_at = lost_at.or(self.positions[next].lost_to.map(|_| next));
                    self.positions[next].predecessors.push(self.answers.len() as u32);
                }
                undecided += usize::from(lost_at.is_none());
                self.answers.push(Answer { attack, lost_at });
            }
            let answers = first..self.answers.len();
            self.attacks.push(Attack { position, side, label: step.label, answers, undecided });
            if undecided == 0 {
                self.propagate_loss(attack);
            }
        }
        Ok(())
    }

    fn propagate_loss(&mut self, attack: usize) {
        let mut won = std::collections::VecDeque::from([attack]);
        while let Some(attack) = won.pop_front() {
            let position = self.attacks[attack].position;
            if *self.positions[position].lost_to.get_or_insert(attack) != attack {
                continue;
            }
            for answer in std::mem::take(&mut self.positions[position].predecessors) {
                let answer = &mut self.answers[answer as usize];
                if answer.lost_at.is_none() {
                    answer.lost_at = Some(position);
                    self.attacks[answer.attack].undecided -= 1;
                    if self.attacks[answer.attack].undecided == 0 {
                        won.push_back(answer.attack);
                    }
                }
            }
        }
    }

    /// The winning attack at a lost position, and where each answer to it loses.
    fn refutation(&self, position: usize) -> (&Attack, impl Iterator<Item = usize>) {
        let attack = &self.attacks[self.positions[position].lost_to.expect("the position is lost")];
        (attack, self.answers[attack.answers.clone()].iter().filter_map(|answer| answer.lost_at))
    }

    /// The winning attack on a pair that is lost, in a game that is not branching.
    pub fn refute(&self, pair: [State; 2]) -> Refutation {
        let (attack, lost) = self.refutation(self.indices[&pair]);
        let answers = lost.map(|position| self.positions[position].states).collect();
        Refutation { side: attack.side, label: attack.label, answers }
    }

    /// The attacker's winning strategy, as numbered rounds.
    pub fn strategy(&self, names: [&str; 2], labels: &Labels) -> String {
        let (mut order, mut text) = (vec![0], String::new());
        for round in 0..MAX_STRATEGY_LINES {
            let Some(&position) = order.get(round) else { return text };
            let (attack, lost) = self.refutation(position);
            let (attacker, defender) = (names[attack.side], names[1 - attack.side]);
            let mut seen = HashSet::new();
            let mut rounds = Vec::new();
            for next in lost.filter(|&next| seen.insert(next)) {
                let index = order.iter().position(|&known| known == next).unwrap_or(order.len());
                if index == order.len() {
                    order.push(next);
                }
                rounds.push((index + 1).to_string());
            }
            _ = write!(text, "{}. {attacker} does {}; ", round + 1, labels.text(attack.label));
            _ = match &*rounds.join(" or ") {
                "" => writeln!(text, "{defender} cannot."),
                rounds => writeln!(
                    text,
                    "each answer of {defender} ends in, or passes, a pair that loses by {rounds}."
                ),
            };
        }
        text + "…\n"
    }
}
