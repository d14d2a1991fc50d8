//! Random CCS terms on the machine, against a direct reading of the operational rules.
//!
//! A term runs beside an observer that is always ready for some of its actions. The steps of the run must be a
//! path of the term, and where the run ends the path must be able to. `PIVM_FUZZ_CASES` makes the test longer.

use std::collections::BTreeSet;
use std::fmt;
use std::rc::Rc;
use std::sync::{Arc, Mutex};

use fastrand::Rng;
use pivm_bytecode::{Notation, Verified};
use pivm_checker::Budget;
use pivm_checker::labels::Labels;
use pivm_checker::lts::System;
use pivm_checker::model::Model;
use pivm_checker::space::{EnvOptions, StateSpace};
use pivm_compiler::{NoImports, Options};
use pivm_printer::InNotation;
use pivm_vm::host::{Output, Stream};
use pivm_vm::report::Outcome;
use pivm_vm::{Config, Limits, Machine};

const LABELS: [char; 3] = ['a', 'b', 'c'];
const DEFINITIONS: usize = 2;
const STEPS: u64 = 7;

/// A label and whether it is an output, or else `tau`.
type Action = Option<(char, bool)>;

#[derive(Clone)]
enum Term {
    Nil,
    Call(usize),
    Prefix(Action, Rc<Term>),
    Sum(Rc<Term>, Rc<Term>),
    Par(Rc<Term>, Rc<Term>),
    Restrict(Rc<Term>, char),
    /// Old and new.
    Relabel(Rc<Term>, Vec<(char, Option<char>)>),
}

use Term::{Call, Nil, Par, Prefix, Relabel, Restrict, Sum};

fn spell(action: Action) -> String {
    action.map_or("tau".into(), |(label, output)| format!("{}{label}", if output { "'" } else { "" }))
}

impl fmt::Display for Term {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Nil => write!(f, "0"),
            Call(index) => write!(f, "D{index}"),
            Prefix(action, next) => write!(f, "{}.{next}", spell(*action)),
            Sum(p, q) => write!(f, "({p} + {q})"),
            Par(p, q) => write!(f, "({p} | {q})"),
            Restrict(p, label) => write!(f, "({p})\\{{{label}}}"),
            Relabel(p, pairs) => {
                let pair = |(old, new): &(char, Option<char>)| {
                    format!("{}/{old}", spell(new.map(|new| (new, false))))
                };
                write!(f, "({p})[{}]", pairs.iter().map(pair).collect::<Vec<_>>().join(", "))
            }
        }
    }
}

fn label(rng: &mut Rng) -> char {
    LABELS[rng.usize(..LABELS.len())]
}

fn renaming(rng: &mut Rng) -> Vec<(char, Option<char>)> {
    let pair = |old| rng.bool().then(|| (old, (rng.u8(..6) > 0).then(|| label(rng))));
    LABELS.into_iter().filter_map(pair).collect()
}

fn random(rng: &mut Rng, size: usize, may_call: bool) -> Term {
    let part = |rng: &mut Rng, size| Rc::new(random(rng, size, may_call));
    match if size == 0 { 0 } else { rng.u8(1..12) } {
        0 if may_call && rng.bool() => Call(rng.usize(..DEFINITIONS)),
        0 if may_call => Nil,
        0..=3 => {
            let action = (rng.u8(..8) > 0).then(|| (label(rng), rng.bool()));
            Prefix(action, Rc::new(random(rng, size.saturating_sub(1), true)))
        }
        4 => Sum(part(rng, size / 2), part(rng, size / 2)),
        5..=7 => Par(part(rng, size / 2), part(rng, size / 2)),
        8 => Restrict(part(rng, size - 1), label(rng)),
        _ => {
            let pairs = renaming(rng);
            Relabel(part(rng, size - 1), pairs)
        }
    }
}

/// The rules of CCS.
fn moves(term: &Term, definitions: &[Term]) -> Vec<(Action, Term)> {
    let moves = |term| moves(term, definitions).into_iter();
    let par = |p: &Term, q: &Term| Par(Rc::new(p.clone()), Rc::new(q.clone()));
    match term {
        Nil => Vec::new(),
        Call(index) => moves(&definitions[*index]).collect(),
        Prefix(action, next) => vec![(*action, (**next).clone())],
        Sum(p, q) => moves(p).chain(moves(q)).collect(),
        Par(p, q) => {
            let left: Vec<_> = moves(p).collect();
            let mut all: Vec<_> = left.iter().map(|(action, p)| (*action, par(p, q))).collect();
            for (theirs, next) in moves(q) {
                all.push((theirs, par(p, &next)));
                let complement = theirs.map(|(label, output)| (label, !output));
                let partners = left.iter().filter(|(ours, _)| ours.is_some() && *ours == complement);
                all.extend(partners.map(|(_, p)| (None, par(p, &next))));
            }
            all
        }
        Restrict(p, hidden) => (moves(p)
            .filter(|(action, _)| action.is_none_or(|(label, _)| label != *hidden)))
        .map(|(action, p)| (action, Restrict(Rc::new(p), *hidden)))
        .collect(),
        Relabel(p, pairs) => {
            let rename = |(label, output)| {
                let new = pairs.iter().find(|pair| pair.0 == label).map_or(Some(label), |pair| pair.1);
                new.map(|new| (new, output))
            };
            moves(p)
                .map(|(action, p)| (action.and_then(rename), Relabel(Rc::new(p), pairs.clone())))
                .collect()
        }
    }
}

#[derive(Default)]
struct Trace(Mutex<Vec<Action>>);

impl Output for Trace {
    /// A step with the observer is the term's own action, and any other is silent.
    fn line(&self, _: Stream, line: &str) -> std::io::Result<()> {
        let label = line.chars().next_back().unwrap();
        let seen = line.contains("Observer").then(|| (label, line.contains("-> Observer")));
        self.0.lock().unwrap().push(seen);
        Ok(())
    }
}

fn compile(source: &str) -> Arc<Verified> {
    let compiled =
        pivm_compiler::compile_in(Notation::Caal, "test", source, &mut NoImports, &Options::default(), None);
    Arc::new(compiled.unwrap_or_else(|failure| panic!("{failure}\n{source}")).module)
}

/// The steps of a run, whether it came to its end, and what is left.
fn run(module: &Arc<Verified>, entry: &str, seed: u64, steps: u64) -> (Vec<Action>, bool, String) {
    let trace = Arc::new(Trace::default());
    let limits = Limits { steps: Some(steps), ..Limits::default() };
    let config = Config { seed: Some(seed), trace: true, limits, ..Config::new(trace.clone(), &InNotation) };
    let unit = pivm_driver::entry(module, Some(entry)).unwrap().unit;
    let mut machine = Machine::new(module.clone(), unit, &config, |_| Ok(Vec::new())).ok().unwrap();
    let ended = match machine.run() {
        Outcome::Finished | Outcome::Deadlock(_) => true,
        Outcome::Limit(..) => false,
        other => panic!("{other}"),
    };
    let left = pivm_printer::residual(&mut machine).unwrap();
    (std::mem::take(&mut trace.0.lock().unwrap()), ended, left)
}

struct Case {
    definitions: Vec<Term>,
    term: Term,
    observed: Vec<Action>,
}

impl Case {
    fn new(rng: &mut Rng) -> Self {
        let actions = LABELS.into_iter().flat_map(|label| [Some((label, false)), Some((label, true))]);
        Self {
            definitions: (0..DEFINITIONS).map(|_| random(rng, 3, false)).collect(),
            term: random(rng, 7, true),
            observed: actions.filter(|_| rng.u8(..3) > 0).collect(),
        }
    }

    /// Each definition calls back from under a relabelling, beside parts that soon end, so that routes are cut short.
    fn recursive(rng: &mut Rng) -> Self {
        let definition = |rng: &mut Rng| {
            let action = |rng: &mut Rng| Some((label(rng), rng.bool()));
            let (first, brief) = (action(rng), |action| Rc::new(Prefix(action, Rc::new(Nil))));
            let again = Rc::new(Prefix(first, Rc::new(Call(rng.usize(..DEFINITIONS)))));
            let partner = brief(first.map(|(label, output)| (label, !output)));
            let body =
                Par(Rc::new(Sum(partner, brief(action(rng)))), Rc::new(Sum(again, brief(action(rng)))));
            Relabel(Rc::new(body), renaming(rng))
        };
        let definitions = (0..DEFINITIONS).map(|_| definition(rng)).collect();
        Self { definitions, term: Call(0), ..Self::new(rng) }
    }

    /// A file in which `Alone` is `term`, and `Observed` is that with its observer.
    fn source(&self, term: &dyn fmt::Display) -> String {
        let mut source: String =
            (0..).zip(&self.definitions).map(|(i, body)| format!("D{i} = {body};\n")).collect();
        let offer = |action: &Action| {
            format!(" + {}.Observer", spell(action.map(|(label, output)| (label, !output))))
        };
        source += &format!("Observer = 0{};\n", self.observed.iter().map(offer).collect::<String>());
        source + &format!("Alone = {term};\nObserved = (Alone | Observer) \\ {{a, b, c}};\n")
    }

    fn possible(&self, term: &Term) -> impl Iterator<Item = (Action, Term)> {
        let moves = moves(term, &self.definitions).into_iter();
        moves.filter(|(action, _)| action.is_none() || self.observed.contains(action))
    }

    fn allows(&self, path: &[Action], ends: bool) -> bool {
        self.follows(&self.term, path, ends)
    }

    fn follows(&self, term: &Term, path: &[Action], ends: bool) -> bool {
        let mut moves = self.possible(term);
        match path {
            [] => !ends || moves.next().is_none(),
            [first, rest @ ..] => {
                moves.any(|(action, next)| action == *first && self.follows(&next, rest, ends))
            }
        }
    }
}

fn cases() -> impl Iterator<Item = Case> {
    let count = std::env::var("PIVM_FUZZ_CASES").map_or(300_u64, |count| count.parse().unwrap());
    (0..count)
        .map(|seed| [Case::new, Case::new, Case::recursive][seed as usize % 3](&mut Rng::with_seed(seed)))
}

#[test]
fn every_run_is_a_path_of_the_term() {
    let mut steps = 0;
    for case in cases() {
        let source = case.source(&case.term);
        let module = compile(&source);
        for seed in 0..6 {
            let (path, ended, _) = run(&module, "Observed", seed, STEPS);
            assert!(case.allows(&path, ended), "{source}seed {seed}: {path:?}, ended: {ended}");
            steps += path.len();
        }
    }
    assert!(steps > 3 * cases().count(), "the terms hardly move");
}

/// With an observer for one action alone, the run has no other visible step to take in its place.
/// A step may still have to win a race against many silent ones, hence the many seeds.
#[test]
fn every_first_step_is_taken_by_some_run() {
    for mut case in cases() {
        let firsts: BTreeSet<_> =
            moves(&case.term, &case.definitions).into_iter().map(|step| step.0).collect();
        for first in firsts {
            case.observed = first.into_iter().map(Some).collect();
            let source = case.source(&case.term);
            let module = compile(&source);
            assert!(
                (0..1_000_000).any(|seed| run(&module, "Observed", seed, 1).0 == [first]),
                "{source}{first:?}"
            );
        }
    }
}

#[test]
fn a_residual_goes_on_as_the_term_would() {
    for case in cases() {
        let (before, _, left) = run(&compile(&case.source(&case.term)), "Alone", 0, 4);
        let source = case.source(&left);
        let module = compile(&source);
        for seed in 0..4 {
            let (after, ended, _) = run(&module, "Observed", seed, STEPS - 4);
            let path = [&before[..], &after].concat();
            assert!(case.allows(&path, ended), "{}\nleft\n{source}{path:?}, ended: {ended}", case.term);
        }
    }
}

/// Every sequence of at most `depth` labels from `state`.
fn traces<S>(state: &S, depth: usize, next: &mut impl FnMut(&S) -> Vec<(String, S)>) -> BTreeSet<String> {
    let mut found = BTreeSet::from([String::new()]);
    for (label, state) in if depth == 0 { Vec::new() } else { next(state) } {
        found.extend(traces(&state, depth - 1, next).iter().map(|rest| format!("{label} {rest}")));
    }
    found
}

#[test]
fn the_state_space_has_the_traces_of_the_term() {
    for case in cases() {
        let (source, depth) = (case.source(&case.term), if matches!(case.term, Call(_)) { 4 } else { 2 });
        let (module, budget) = (compile(&source), Rc::new(Budget::new(None, None, None)));
        let entry = pivm_driver::entry(&module, Some("Alone")).unwrap();
        let model = Model::new(module.clone(), budget.limits(), 0);
        let mut space = StateSpace::new(model, entry, Vec::new(), &EnvOptions::default(), budget).unwrap();
        let (mut labels, mut edges) = (Labels::default(), Vec::new());
        let explored = traces(&0, depth, &mut |&state| {
            space.edges(state, 0, &mut labels, &mut edges).unwrap();
            edges.iter().map(|edge| (labels.text(edge.label).into(), edge.target)).collect()
        });
        let derived = traces(&case.term, depth, &mut |term| {
            moves(term, &case.definitions).into_iter().map(|(action, next)| (spell(action), next)).collect()
        });
        assert_eq!(explored, derived, "{source}");
    }
}
