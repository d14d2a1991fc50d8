//! Comparing two systems.
//!
//! If neither system ever stores a fresh name, labels mean the same in every state. Then both are built whole and
//! reduced together by partition refinement, which decides bisimilarity. The other relations, and all evidence, are
//! computed on the quotient. Otherwise the game is played on the systems themselves.
//!
//! The search for evidence has its own allowance. If that runs out, the verdict is given without evidence.

use super::distinguish::Distinguisher;
use super::game::{Game, Matching};
use super::levels::Levels;
use super::refine::{Bisimilarity, classes, saturate};
use super::side::Side;
use super::traces::missing_trace;
use crate::formula::{Formula, FormulaBuilder};
use crate::labels::Labels;
use crate::lts::{Lts, State, System};
use crate::{Budget, Halt};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Relation {
    Bisim,
    Branching,
    Sim,
    Trace,
}

#[derive(Clone, Copy, Debug)]
pub struct Query {
    pub by: Relation,
    pub weak: bool,
    /// For `Sim` and `Trace`: only whether the second can do all that the first can.
    pub preorder: bool,
}

#[derive(Debug)]
pub enum Evidence {
    /// A formula that has been checked against both sides and, for a trace relation, its trace.
    Formula(String, Option<Vec<String>>),
    Strategy(String),
    /// Why there is none.
    Missing(String),
}

#[derive(Debug)]
pub struct Difference {
    /// The side that satisfies the formula.
    pub side: usize,
    pub evidence: Evidence,
}

impl Query {
    fn hides_silent_steps(self) -> bool {
        self.weak || self.by == Relation::Branching
    }
}

/// `None` if the relation holds. A strategy calls the systems by `names`.
pub fn compare(
    systems: [&mut dyn System; 2],
    names: [&str; 2],
    query: Query,
    labels: &mut Labels,
    budget: &Budget,
) -> Result<Option<Difference>, Halt> {
    let [first, second] = systems;
    let mut comparison = Comparison { names, query, labels, budget };
    let mut whole = None;
    if let Some(first) = Lts::of(first, false, comparison.labels, budget)? {
        whole = Lts::of(second, false, comparison.labels, budget)?.map(|second| [first, second]);
    }
    let difference = match &whole {
        Some([first, second]) => {
            comparison.reduce(first.clone().disjoint_union(second), [0, first.len() as State])?
        }
        None => comparison.play([Side::new(first, 0, budget), Side::new(second, 0, budget)], None)?,
    };
    let Some(Difference { side, evidence: Evidence::Formula(text, trace) }) = difference else {
        return Ok(difference);
    };
    let broken =
        |cause: &str| Halt::Inconclusive(format!("the two differ, but the formula for that {cause}: {text}"));
    let formula = Formula::parse(&text).map_err(|_| broken("cannot be read"))?;
    let [first, second]: [&mut dyn System; 2] = match &mut whole {
        Some([first, second]) => [first, second],
        None => [first, second],
    };
    let mut holds = |system| formula.check(system, labels, budget).map(|verdict| verdict.holds);
    let evidence = match budget.with_allowance(|| Ok([holds(first)?, holds(second)?]))? {
        Ok(verdicts) if verdicts != [side == 0, side == 1] => return Err(broken("does not tell them apart")),
        Ok(_) => Evidence::Formula(text, trace),
        Err(cause) => Evidence::Missing(cause),
    };
    Ok(Some(Difference { side, evidence }))
}

struct Comparison<'c> {
    names: [&'c str; 2],
    query: Query,
    labels: &'c mut Labels,
    budget: &'c Budget,
}

impl Comparison<'_> {
    /// Compares two states of one whole system.
    fn reduce(&mut self, both: Lts, pair: [State; 2]) -> Result<Option<Difference>, Halt> {
        let by = match self.query {
            Query { by: Relation::Branching, .. } => Bisimilarity::Branching,
            Query { weak: true, .. } => Bisimilarity::Weak,
            _ => Bisimilarity::Strong,
        };
        let (budget, classes) = (self.budget, classes(&both, by, self.budget)?);
        let pair = pair.map(|state| classes[state as usize]);
        if pair[0] == pair[1] {
            return Ok(None);
        }
        let quotient = both.quotient(&classes, by == Bisimilarity::Strong);
        let play = |this: &mut Self| {
            let [mut first, mut second] = [quotient.clone(), quotient.clone()];
            let sides = [Side::new(&mut first, pair[0], budget), Side::new(&mut second, pair[1], budget)];
            this.play(sides, Some(&quotient))
        };
        if matches!(self.query.by, Relation::Sim | Relation::Trace) {
            return play(self);
        }
        if let Ok(Some(text)) = budget.with_allowance(|| self.shallowest_formula(&quotient, pair))? {
            return Ok(Some(Difference { side: 0, evidence: Evidence::Formula(text, None) }));
        }
        // The game needs only the weak steps of the states that it visits, and it can give a strategy.
        let missing = |cause| Some(Difference { side: 0, evidence: Evidence::Missing(cause) });
        Ok(budget.with_allowance(|| play(self))?.unwrap_or_else(missing))
    }

    /// `None` if the states are weakly bisimilar, though not branching.
    fn shallowest_formula(&mut self, quotient: &Lts, pair: [State; 2]) -> Result<Option<String>, Halt> {
        let (budget, weak) = (self.budget, self.query.hides_silent_steps());
        let saturated = weak.then(|| saturate(quotient, budget)).transpose()?;
        let Some(levels) = Levels::new(saturated.as_ref().unwrap_or(quotient), pair, budget)? else {
            return Ok(None);
        };
        let (mut copy, refute) = (quotient.clone(), |pair| levels.refute(pair));
        let system = Some(Side::new(&mut copy, 0, budget));
        Distinguisher::new(&refute, weak, system, self.labels, budget).text(pair).map(Some)
    }

    /// Compares two sides step by step. They are states of `shared`, if that is given.
    fn play(&mut self, sides: [Side<'_>; 2], shared: Option<&Lts>) -> Result<Option<Difference>, Halt> {
        let ([mut first, mut second], Query { by, preorder, .. }) = (sides, self.query);
        let symmetric = matches!(by, Relation::Bisim | Relation::Branching);
        for side in 0..if symmetric || preorder { 1 } else { 2 } {
            let sides = if side == 0 { [&mut first, &mut second] } else { [&mut second, &mut first] };
            // Most systems that are not branching bisimilar are not weakly so either, and then there is a formula.
            let evidence = match by {
                Relation::Trace => self.trace(sides)?,
                _ => self.formula(sides, 1 + usize::from(symmetric), shared)?,
            };
            if let Some(evidence) = evidence {
                return Ok(Some(Difference { side, evidence }));
            }
        }
        if by != Relation::Branching {
            return Ok(None);
        }
        let mut game = Game::new([&mut first, &mut second], Matching::Branching, shared.is_some());
        let is_lost = !game.play(2, self.labels, self.budget)?;
        let strategy = || Evidence::Strategy(game.strategy(self.names, self.labels));
        Ok(is_lost.then(|| Difference { side: 0, evidence: strategy() }))
    }

    /// A trace that the first has and the second lacks.
    fn trace<'s>(&mut self, [ours, theirs]: [&mut Side<'s>; 2]) -> Result<Option<Evidence>, Halt> {
        let weak = self.query.weak;
        let Some(trace) = missing_trace(ours, theirs, weak, self.labels, self.budget)? else {
            return Ok(None);
        };
        let mut builder = FormulaBuilder::default();
        let formula = trace
            .iter()
            .rfold(None, |rest, &label| Some(builder.modal(false, weak, label, Vec::from_iter(rest))));
        let texts = trace.iter().map(|&label| self.labels.text(label).into()).collect();
        Ok(Some(Evidence::Formula(builder.text(formula.unwrap_or(0), self.labels), Some(texts))))
    }

    /// Plays the game in which the attacker may use the first `attackers` sides.
    fn formula(
        &mut self,
        sides: [&mut Side<'_>; 2],
        attackers: usize,
        shared: Option<&Lts>,
    ) -> Result<Option<Evidence>, Halt> {
        let (budget, weak) = (self.budget, self.query.hides_silent_steps());
        let pair = [sides[0].start, sides[1].start];
        let mut game =
            Game::new(sides, if weak { Matching::Weak } else { Matching::Strong }, shared.is_some());
        if game.play(attackers, self.labels, budget)? {
            return Ok(None);
        }
        let (mut copy, refute) = (shared.cloned(), |pair| game.refute(pair));
        let system = copy.as_mut().map(|copy| Side::new(copy, 0, budget));
        let text = budget
            .with_allowance(|| Distinguisher::new(&refute, weak, system, self.labels, budget).text(pair))?;
        Ok(Some(text.map_or_else(Evidence::Missing, |text| Evidence::Formula(text, None))))
    }
}
