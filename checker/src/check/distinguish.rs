//! Builds a distinguishing formula for two states from a winning strategy of the attacker.
//!
//! An attack becomes a modality with one subformula for each answer. If formulas can be evaluated, an answer that
//! another subformula rules out gets none of its own, which keeps the formula small.

use hashbrown::HashMap;

use super::side::{Side, labelled};
use crate::formula::FormulaBuilder;
use crate::labels::{Label, Labels};
use crate::lts::State;
use crate::{Budget, Halt, deeper};

/// A winning attack on a pair of states.
pub struct Refutation {
    /// Which of the two takes the step.
    pub side: usize,
    pub label: Label,
    /// The pair after each answer. The attacker wins each in fewer rounds.
    pub answers: Vec<[State; 2]>,
}

pub struct Distinguisher<'d, 's> {
    refute: &'d dyn Fn([State; 2]) -> Refutation,
    weak: bool,
    /// The one system that both states are in, if there is one.
    system: Option<Side<'s>>,
    labels: &'d mut Labels,
    budget: &'d Budget,
    builder: FormulaBuilder,
    formulas: HashMap<[State; 2], usize>,
    truths: HashMap<(usize, State), bool>,
}

impl<'d, 's> Distinguisher<'d, 's> {
    pub fn new(
        refute: &'d dyn Fn([State; 2]) -> Refutation,
        weak: bool,
        system: Option<Side<'s>>,
        labels: &'d mut Labels,
        budget: &'d Budget,
    ) -> Self {
        let (builder, formulas, truths) = Default::default();
        Self { refute, weak, system, labels, budget, builder, formulas, truths }
    }

    /// A formula that the first of `pair` satisfies and the second does not.
    pub fn text(mut self, pair: [State; 2]) -> Result<String, Halt> {
        let root = self.formula(pair)?;
        Ok(self.builder.text(root, self.labels))
    }

    fn formula(&mut self, pair: [State; 2]) -> Result<usize, Halt> {
        if let Some(&formula) = self.formulas.get(&pair) {
            return Ok(formula);
        }
        let Refutation { side, label, answers } = (self.refute)(pair);
        self.budget.charge_memory(128 + 64 * answers.len())?;
        let mut parts = Vec::new();
        for &answer in &answers {
            if !self.rules_out(&parts, side, answer)? {
                parts.push(deeper(|| self.formula(answer))?);
            }
        }
        // A later subformula may make an earlier one redundant.
        let removable = if self.system.is_some() { parts.len().saturating_sub(1) } else { 0 };
        for index in (0..removable).rev() {
            let part = parts.remove(index);
            let mut verdicts = answers.iter().map(|&answer| self.rules_out(&parts, side, answer));
            if verdicts.find(|verdict| *verdict != Ok(true)).transpose()?.is_some() {
                parts.insert(index, part);
            }
        }
        let formula = self.builder.modal(side == 1, self.weak, label, parts);
        self.formulas.insert(pair, formula);
        Ok(formula)
    }

    /// Whether one of `parts` is known to tell the defender's state in `answer` from the attacker's.
    fn rules_out(&mut self, parts: &[usize], side: usize, answer: [State; 2]) -> Result<bool, Halt> {
        if self.system.is_none() {
            return Ok(false);
        }
        for &part in parts {
            if self.holds(part, answer[1 - side])? == (side == 1) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn holds(&mut self, formula: usize, state: State) -> Result<bool, Halt> {
        self.budget.charge_work(1)?;
        if let Some(&truth) = self.truths.get(&(formula, state)) {
            return Ok(truth);
        }
        let modal = self.builder.node(formula).clone();
        let system = self.system.as_mut().expect("only then is a formula evaluated");
        let steps = system.steps(state, 0, self.weak, self.labels)?;
        // A diamond holds if every subformula holds after some step. A box fails if none holds after some step.
        let mut truth = modal.all;
        'steps: for end in labelled(&steps, modal.label) {
            for &part in &modal.parts {
                if deeper(|| self.holds(part, end))? == modal.all {
                    continue 'steps;
                }
            }
            truth = !modal.all;
            break;
        }
        self.budget.charge_memory(32)?;
        self.truths.insert((formula, state), truth);
        Ok(truth)
    }
}
