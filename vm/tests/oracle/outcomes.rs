//! Every way in which a program can end.

use std::collections::{BTreeSet, HashMap};
use std::rc::Rc;

use super::reducer::{Bound, End, Process, State};
use super::term::{Action, Expr, Name, Program, Term, Value};

/// What was printed, and how the run ended.
pub type Outcome = (Vec<String>, End);

/// A path this long is taken to be endless.
const MAX_STEPS: usize = 24;

/// `None` if the program may run for ever, or has more states than `budget`.
pub fn outcomes(program: &Program, bound: Bound, budget: usize) -> Option<BTreeSet<Outcome>> {
    let found = Search { program, bound, budget, known: HashMap::new() }.from(State::new(program), 0)?;
    Some(Rc::unwrap_or_clone(found))
}

struct Search<'a> {
    program: &'a Program,
    bound: Bound,
    budget: usize,
    known: HashMap<State, Rc<BTreeSet<Outcome>>>,
}

impl Search<'_> {
    fn from(&mut self, state: State, depth: usize) -> Option<Rc<BTreeSet<Outcome>>> {
        if let Some(found) = self.known.get(&state) {
            return Some(found.clone());
        }
        if depth == MAX_STEPS || self.known.len() > self.budget {
            return None;
        }
        let mut found = BTreeSet::new();
        let steps = state.steps(self.program, self.bound);
        if steps.is_empty() && (self.bound == Bound::May || state.steps(self.program, Bound::May).is_empty())
        {
            let ends =
                BTreeSet::from([Holding::Surely, Holding::Possibly].map(|h| verdict(&state.process, h)));
            if self.bound == Bound::May || ends.len() == 1 {
                found.extend(ends.into_iter().map(|end| (Vec::new(), end)));
            }
        }
        for step in steps {
            let rest = match step.next {
                Ok(next) => self.from(next, depth + 1)?,
                Err(end) => Rc::new([(Vec::new(), end)].into()),
            };
            let printed = step.printed.as_slice();
            found.extend(rest.iter().map(|(lines, end)| ([printed, lines].concat(), end.clone())));
        }
        let found = Rc::new(found);
        self.known.insert(state, found.clone());
        (found.len() <= self.budget).then_some(found)
    }
}

/// A channel that only dead code names may or may not be held: the optimiser can drop it.
#[derive(Clone, Copy, PartialEq)]
enum Holding {
    Surely,
    Possibly,
}

/// How a run ends when no step is left.
fn verdict(process: &Process, holding: Holding) -> End {
    let mut open = BTreeSet::from([Name::Public]);
    loop {
        let mut held = open.clone();
        collect_held(process, &open, holding, &mut held);
        if held == open {
            return if is_stuck(process, &open) { End::Deadlock } else { End::Finished };
        }
        open = held;
    }
}

fn waits_on(process: &Process, open: &BTreeSet<Name>) -> bool {
    match process {
        Process::Prefix(Action::Send(subject, _) | Action::Receive(subject, _), _) => {
            matches!(subject, Expr::Value(Value::Chan(name)) if open.contains(name))
        }
        _ => process.children().iter().any(|child| waits_on(child, open)),
    }
}

fn is_stuck(process: &Process, open: &BTreeSet<Name>) -> bool {
    match process {
        Process::Daemon(_) | Process::Replicate(..) => false,
        // The outside can settle a choice through any one summand.
        Process::Prefix(..) | Process::Sum(_) if waits_on(process, open) => false,
        Process::Prefix(..) => true,
        _ => process.children().iter().any(|child| is_stuck(child, open)),
    }
}

/// Adds the channels that open processes hold.
fn collect_held(process: &Process, open: &BTreeSet<Name>, holding: Holding, held: &mut BTreeSet<Name>) {
    if waits_on(process, open) {
        collect_own(process, holding, held);
        for child in process.children() {
            match process {
                Process::Sum(_) | Process::Replicate(..) => collect_all(child, holding, held),
                _ => collect_held(child, open, holding, held),
            }
        }
    }
}

fn collect_all(process: &Process, holding: Holding, held: &mut BTreeSet<Name>) {
    collect_own(process, holding, held);
    process.children().iter().for_each(|child| collect_all(child, holding, held));
}

fn collect_own(process: &Process, holding: Holding, held: &mut BTreeSet<Name>) {
    let mut terms = match process {
        Process::Prefix(action, next) => vec![Term::Prefix(action.clone(), Box::new(next.clone()))],
        Process::Sequence(_, term) | Process::Replicate(term, _) => vec![term.clone()],
        Process::Try(_, arms) => arms.iter().map(|arm| arm.2.clone()).collect(),
        _ => Vec::new(),
    };
    terms.iter_mut().for_each(|term| names(term, holding, held));
}

fn names(term: &mut Term, holding: Holding, held: &mut BTreeSet<Name>) {
    let may_be_dead = matches!(
        term,
        Term::Let(..) | Term::Guard(..) | Term::If(..) | Term::Match(..) | Term::Call(..) | Term::Run(..)
    );
    if may_be_dead && holding == Holding::Surely {
        return;
    }
    let (mut exprs, mut terms) = term.parts();
    while let Some(expr) = exprs.pop() {
        match expr {
            Expr::Value(Value::Chan(name)) => _ = held.insert(*name),
            Expr::Value(Value::Job(_, body)) | Expr::Job(_, body) => terms.push(body),
            Expr::Binary(_, left, right) => exprs.extend([&mut **left, right]),
            Expr::Value(_) | Expr::Var(_) => {}
        }
    }
    terms.into_iter().for_each(|term| names(term, holding, held));
}
