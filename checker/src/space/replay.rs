//! Replays a path of the state space in the model, to recover the names and source locations of its steps.

use pivm_vm::Value;
use pivm_vm::ops::brief;

use super::wide::WIDE_CHOICE;
use super::{Lookup, StateSpace};
use crate::Halt;
use crate::labels::{Labels, compact};
use crate::lts::{Edge, State, System};
use crate::model::{ActionSite, Move, Part, Transition};
use crate::trace::Step;

/// One step of a path, as the model takes it.
pub struct Replay {
    pub step: Step,
    pub transition: Transition,
}

impl StateSpace {
    /// The steps of `path`, which leads from the initial state, and the parts that it ends with.
    pub fn replay(&mut self, path: &[Edge], labels: &mut Labels) -> Result<(Vec<Replay>, Vec<Part>), Halt> {
        let skipped = usize::from(self.has_prologue()).min(path.len());
        let (mut parts, mut steps, mut state) = (self.first.0.clone(), Vec::new(), skipped as State);
        for edge in &path[skipped..] {
            let known = self.known(state);
            let mut best = None;
            let mut moves = self.open_moves(&parts, known, labels)?;
            if moves.len() > WIDE_CHOICE {
                // Try the likely moves first. The top-level parts may be in another order here, so a path's first
                // index is ignored.
                let sites = self.sites_of(state, *edge, labels)?;
                let is_like =
                    |(a, b): (&ActionSite, &ActionSite)| a.action == b.action && a.path[1..] == b.path[1..];
                moves.sort_by_key(|step| !step.sites().zip(&sites).all(is_like));
            }
            for step in moves {
                let (label, next, transition) = self.step_whole(parts.clone(), &step, known, labels)?;
                if label != edge.label {
                    continue;
                }
                // A state can have two canonical forms, so one with the same templates is the fallback.
                let exact = self.find(&next)? == Some(edge.target);
                let templates = |vector| self.templates.split(vector).map(|part| part[0]).collect::<Vec<_>>();
                if exact || best.is_none() && templates(&self.next) == templates(&self.table.get(edge.target))
                {
                    best = Some((step, transition, next));
                }
                if exact {
                    break;
                }
            }
            let (step, transition, next) =
                best.ok_or_else(|| Halt::Inconclusive("a path could not be followed again".into()))?;
            let detail = match &step {
                Move::Input(_, _, values) => {
                    values.iter().map(|value| brief(&self.model.program, value, usize::MAX)).collect()
                }
                Move::Output(site, _) => {
                    let (_, extruded) = self.action(&transition.kind, known, labels)?;
                    let new = extruded.0.iter().map(|(_, name)| brief(&self.model.program, name, usize::MAX));
                    self.model.message(&parts, site).iter().map(|_| "_".into()).chain(new).collect()
                }
                _ => Vec::new(),
            };
            steps.push(Replay { step: self.model.record(&parts, &step, detail.join(", ")), transition });
            (parts, state) = (next, edge.target);
        }
        Ok((steps, parts))
    }

    /// The state that the steps of a trace lead to, if it has been found.
    pub fn locate<'s>(
        &mut self,
        steps: impl Iterator<Item = &'s Step>,
        labels: &mut Labels,
    ) -> Result<Option<State>, Halt> {
        let mut parts = self.first.0.clone();
        for step in steps {
            let Some(state) = self.find(&parts)? else { return Ok(None) };
            let Some(recalled) = self.model.recall(&parts, step) else { return Ok(None) };
            let known = self.known(state);
            let chosen = match &recalled {
                // A name that the user made up matches no input, since the environment names its own `#k`.
                Move::Input(site, ..) if self.model.arity(site.action) > 0 => {
                    let (moves, program) = (self.open_moves(&parts, known, labels)?, &self.model.program);
                    moves.into_iter().find(|offer| {
                        let Move::Input(at, _, values) = offer else { return false };
                        let texts =
                            Vec::from_iter(values.iter().map(|value| brief(program, value, usize::MAX)));
                        at.path == site.path
                            && at.action == site.action
                            && compact(&texts.join(",")) == compact(&step.detail)
                    })
                }
                _ => Some(recalled),
            };
            let Some(chosen) = chosen else { return Ok(None) };
            parts = self.step_whole(parts, &chosen, known, labels)?.1;
        }
        self.find(&parts)
    }

    /// Whether the environment knows `channel`.
    pub fn is_free(&self, channel: &Value) -> bool {
        self.environment.fixed(channel).is_some_and(|(index, _)| self.environment.knows(index))
    }

    /// The state that `parts` are, if it has been found.
    fn find(&mut self, parts: &[Part]) -> Result<Option<State>, Halt> {
        self.next = self.encode(parts)?;
        self.batch.clear();
        let index = self.pack()?;
        Ok(if let Lookup::Found(state) = self.look_up(index)? { Some(state) } else { None })
    }
}
