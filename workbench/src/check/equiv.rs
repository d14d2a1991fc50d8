//! Comparing two systems.
//!
//! If neither ever remembers a fresh name, their labels mean the same in every state. Then both are built whole and
//! reduced together by partition refinement, which settles bisimilarity; the other relations, and all evidence, are
//! worked out on the quotient. Otherwise the game is played on the systems themselves.

use super::game::{Answer, Game};
use super::refine::{Bisimilarity, classes};
use super::side::Side;
use super::traces::missing_trace;
use crate::formula::{Builder, Formula};
use crate::labels::Labels;
use crate::lts::{Lts, System};
use crate::{Budget, Halt};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum By {
    Bisim,
    Branching,
    Sim,
    Trace,
}

#[derive(Clone, Copy, Debug)]
pub struct Question {
    pub by: By,
    pub weak: bool,
    /// For `Sim` and `Trace`: only whether the second can do all that the first can.
    pub preorder: bool,
}

#[derive(Debug)]
pub enum Evidence {
    /// One that has been checked against both sides, and for traces the trace that it spells.
    Formula(String, Option<Vec<String>>),
    Strategy(String),
}

#[derive(Debug)]
pub struct Difference {
    /// The side that satisfies the formula.
    pub side: usize,
    pub evidence: Evidence,
}

/// `None` if the relation holds. A strategy calls the systems by `names`.
pub fn compare(
    systems: [&mut dyn System; 2],
    names: [&str; 2],
    question: Question,
    labels: &mut Labels,
    budget: &Budget,
) -> Result<Option<Difference>, Halt> {
    let [first, second] = systems;
    let whole = match Lts::of(first, false, labels, budget)? {
        Some(first) => {
            Lts::of(second, false, labels, budget)?.map(|second| (first.len(), first.beside(&second)))
        }
        None => None,
    };
    let difference = match whole {
        Some((offset, both)) => {
            let by = match question {
                Question { by: By::Branching, .. } => Bisimilarity::Branching,
                Question { weak: true, .. } => Bisimilarity::Weak,
                _ => Bisimilarity::Strong,
            };
            let classes = classes(&both, by, budget)?;
            let mut quotient = both.quotient(&classes, by == Bisimilarity::Strong);
            let mut copy = quotient.clone();
            let sides =
                [Side::new(&mut quotient, classes[0], budget), Side::new(&mut copy, classes[offset], budget)];
            if classes[0] == classes[offset] {
                None
            } else {
                differ(sides, true, names, question, labels, budget)?
            }
        }
        None => differ(
            [Side::new(first, 0, budget), Side::new(second, 0, budget)],
            false,
            names,
            question,
            labels,
            budget,
        )?,
    };
    if let Some(Difference { side, evidence: Evidence::Formula(text, _) }) = &difference {
        let broken = |cause: &str| {
            Halt::Inconclusive(format!("the two differ, but the formula for that {cause}: {text}"))
        };
        let formula = Formula::parse(text).map_err(|_| broken("cannot be read"))?;
        if [formula.check(first, labels, budget)?.holds, formula.check(second, labels, budget)?.holds]
            != [*side == 0, *side == 1]
        {
            return Err(broken("does not tell them apart"));
        }
    }
    Ok(difference)
}

fn differ(
    sides: [Side<'_>; 2],
    shared: bool,
    names: [&str; 2],
    question: Question,
    labels: &mut Labels,
    budget: &Budget,
) -> Result<Option<Difference>, Halt> {
    let [mut first, mut second] = sides;
    let answer = if question.weak || question.by == By::Branching { Answer::Weak } else { Answer::Strong };
    let symmetric = matches!(question.by, By::Bisim | By::Branching);
    for side in 0..if symmetric || question.preorder { 1 } else { 2 } {
        let [ours, theirs] = if side == 0 { [&mut first, &mut second] } else { [&mut second, &mut first] };
        let evidence = if question.by == By::Trace {
            missing_trace(ours, theirs, question.weak, labels, budget)?.map(|trace| {
                let mut builder = Builder::new(labels);
                let formula = trace.iter().rfold(None, |rest, &label| {
                    Some(builder.modal(false, question.weak, label, Vec::from_iter(rest)))
                });
                Evidence::Formula(
                    builder.text(formula.unwrap_or(0)),
                    Some(trace.iter().map(|&label| labels.text(label).into()).collect()),
                )
            })
        } else {
            // Most systems that are not branching bisimilar are not weakly so either, and then there is a formula.
            let mut game = Game::new([ours, theirs], answer, shared);
            (!game.play(1 + usize::from(symmetric), labels, budget)?).then(|| {
                let mut builder = Builder::new(labels);
                let formula = game.formula(&mut builder);
                Evidence::Formula(builder.text(formula), None)
            })
        };
        if let Some(evidence) = evidence {
            return Ok(Some(Difference { side, evidence }));
        }
    }
    if question.by != By::Branching {
        return Ok(None);
    }
    let mut game = Game::new([&mut first, &mut second], Answer::Branching, shared);
    Ok((!game.play(2, labels, budget)?)
        .then(|| Difference { side: 0, evidence: Evidence::Strategy(game.strategy(names, labels)) }))
}
