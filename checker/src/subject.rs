//! Whole checks, on a program or on a system that was read from an `.aut` file.

use std::rc::Rc;
use std::sync::Arc;

use pivm_bytecode::Verified;
use pivm_bytecode::interface::Entry;
use pivm_vm::Value;

use crate::check::{self, Difference, Finding, Query};
use crate::formula::{Formula, Unmatched, Verdict};
use crate::labels::Labels;
use crate::lts::{Lts, System};
use crate::model::{Ending, Granularity, Model};
use crate::space::{EnvOptions, Sorting, StateSpace};
use crate::{Budget, Halt, trace};

/// The most uncaught events of one system that get a warning.
const MAX_ERROR_WARNINGS: usize = 10;

/// What a check is about.
pub enum Subject {
    Program { module: Arc<Verified>, entry: Entry, args: Vec<Value> },
    Aut(Lts),
}

/// The transition system of a subject in one environment.
pub enum Instance {
    Program(Box<StateSpace>),
    Aut(Lts),
}

impl Subject {
    fn module(&self) -> Option<&Arc<Verified>> {
        if let Self::Program { module, .. } = self { Some(module) } else { None }
    }

    pub fn instantiate(&self, options: &EnvOptions, budget: &Rc<Budget>) -> Result<Instance, Halt> {
        let (module, entry, args) = match self {
            Self::Aut(lts) => return Ok(Instance::Aut(lts.clone())),
            Self::Program { module, entry, args } => (module, entry, args),
        };
        let mut model = Model::configured(module.clone(), budget.limits(), 0, Granularity::Effects, |_| None);
        model.probe.interrupt_by(budget.interrupt.clone());
        model.check_pure(entry.unit)?;
        Ok(Instance::Program(Box::new(StateSpace::new(model, entry, args.clone(), options, budget.clone())?)))
    }
}

/// What the checks on subjects share.
pub struct Checker<'c> {
    pub options: EnvOptions,
    pub labels: &'c mut Labels,
    pub budget: Rc<Budget>,
    /// Takes each warning and note.
    pub remark: Box<dyn Fn(String) + 'c>,
}

impl Checker<'_> {
    /// Decides `query` under each sorting of the names, until one shows a difference.
    pub fn compare(
        self,
        subjects: [&Subject; 2],
        names: [&str; 2],
        query: Query,
    ) -> Result<Option<Difference>, Halt> {
        let Self { options, labels, budget, remark } = self;
        let ([first, second], [a_name, b_name]) = (subjects, names);
        let beside =
            |other: &Subject, merge| EnvOptions { other: other.module().cloned(), merge, ..options.clone() };
        let modules = first.module().zip(second.module());
        let sorting = modules.map(|(module, _)| Sorting::new(module, &beside(second, None)));
        for [channel, ours, theirs] in sorting.iter().flat_map(Sorting::conflicts) {
            remark(format!("warning: `{channel}` is a {ours} in {a_name}, and a {theirs} in {b_name}"));
        }
        let compare = |merge, labels: &mut Labels| {
            let mut a = first.instantiate(&beside(second, merge), &budget)?;
            let mut b = second.instantiate(&beside(first, merge), &budget)?;
            let difference = check::compare([a.system(), b.system()], names, query, labels, &budget);
            if merge.is_none() {
                a.warn_of_bad_ends(&format!("some runs of {a_name}"), &remark);
                b.warn_of_bad_ends(&format!("some runs of {b_name}"), &remark);
            }
            difference
        };
        let difference = compare(None, labels)?;
        if let (None, Some(sorting)) = (&difference, sorting) {
            for merge in sorting.merges(&budget)? {
                if let Some(difference) = compare(Some(merge), &mut Labels::default())? {
                    return Ok(Some(difference));
                }
            }
        }
        Ok(difference)
    }

    /// Checks `formula`, and remarks on each action in it that matched no step. `silent` are the labels that an
    /// `.aut` file was read with.
    pub fn verify(self, subject: &Subject, formula: &Formula, silent: &[&str]) -> Result<Verdict, Halt> {
        let Self { options, labels, budget, remark } = self;
        let options = EnvOptions { inputs: formula.inputs(), ..options };
        let mut instance = subject.instantiate(&options, &budget)?;
        let verdict = formula.check(instance.system(), labels, &budget);
        instance.warn_of_bad_ends("some runs", &remark);
        let verdict = verdict?;
        let is_unknown = |name: &&str| {
            subject.module().is_some_and(|module| module.globals.iter().all(|global| global.name != *name))
                && options.inputs.iter().flat_map(|(_, values)| values).all(|value| value != name)
        };
        for Unmatched { action, channel, similar } in formula.unmatched(labels) {
            remark(match channel.filter(is_unknown) {
                Some(name) => format!("warning: `{name}` is no public channel, so no step is on it"),
                None if subject.module().is_none() && silent.contains(&action) && action != "tau" => {
                    format!("warning: `{action}` in the file is the silent step; in a formula, write `tau`")
                }
                None if similar.is_empty() => format!("note: no step that was looked at is `{action}`"),
                None => {
                    format!("note: no step that was looked at is `{action}`; some are {}", similar.join(" "))
                }
            });
        }
        Ok(verdict)
    }
}

/// The path to a finding, as text.
pub struct Counterexample {
    pub steps: Vec<String>,
    /// The last state, or the report of its uncaught event.
    pub end: Option<String>,
    /// The path as a trace that the stepper can load.
    pub trace: Option<String>,
}

impl Counterexample {
    /// Only the labels of the path, which needs no replay.
    pub fn of_labels(finding: &Finding, labels: &Labels) -> Self {
        let steps = finding.path.iter().map(|edge| labels.text(edge.label).to_owned()).collect();
        Self { steps, end: None, trace: None }
    }
}

impl Instance {
    pub fn system(&mut self) -> &mut dyn System {
        match self {
            Self::Program(space) => &mut **space,
            Self::Aut(lts) => lts,
        }
    }

    /// A verdict may rest on runs that end badly, so the user is told of those that the check came across.
    fn warn_of_bad_ends(&mut self, runs: &str, remark: &dyn Fn(String)) {
        let Self::Program(space) = self else { return };
        for error in space.errors().take(MAX_ERROR_WARNINGS) {
            let kind = if error.fault { "a fault" } else { "an uncaught event" };
            remark(format!("warning: {runs} end in {kind}: {}, at {}", error.message, error.site));
        }
        // In the other notations it is normal for a process to get stuck.
        if space.model.is_pi() && space.has_deadlock() {
            remark(format!("warning: {runs} end in a deadlock; `pivm explore` shows one"));
        }
    }

    /// Replays each finding. Private channels are shown with numbers only if the search `is_over`, since the numbers
    /// would get into its labels.
    pub fn explain(
        &mut self,
        findings: &[Finding],
        labels: &mut Labels,
        is_over: bool,
    ) -> Result<Vec<Counterexample>, Halt> {
        let Self::Program(space) = self else {
            return Ok(findings.iter().map(|finding| Counterexample::of_labels(finding, labels)).collect());
        };
        let replays: Vec<_> =
            findings.iter().map(|finding| space.replay(&finding.path, labels)).collect::<Result<_, _>>()?;
        let (model, mut examples) = (&space.model, Vec::new());
        model.program.number_channels(is_over);
        for (finding, (replay, parts)) in findings.iter().zip(replays) {
            let steps =
                Vec::from_iter(replay.iter().map(|it| model.describe(&it.transition.kind, "outside")));
            let end = match space.ending(finding.state) {
                Some(Ending::Uncaught(report)) => Some(report.to_string()),
                _ => model
                    .render(&parts, |channel| space.is_free(channel))
                    .map(|term| model.tuples(&parts).fold(term, |state, tuple| state + "\n" + &tuple)),
            };
            let trace = trace::write(replay.into_iter().map(|it| it.step).zip(steps.iter().cloned()));
            examples.push(Counterexample { steps, end, trace: Some(trace) });
        }
        Ok(examples)
    }
}
