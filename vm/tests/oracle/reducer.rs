//! Reduction, as docs/semantics.md gives it: on terms, by substitution, with no thought for speed.

use std::collections::BTreeMap;

use super::term::{Action, Event, Expr, Handler, Name, Operator, Pattern, Program, Term, Value, Var};

/// A term in normal form: all that takes no step has been unfolded.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Process {
    /// The action's expressions are values.
    Prefix(Action, Term),
    Raise(Event, i64),
    /// An expression before a step has faulted.
    Faulted,
    Par(Vec<Process>),
    Sum(Vec<Process>),
    Sequence(Box<Process>, Term),
    /// A replication, with two copies standing ready. The second is there only to meet the first.
    Replicate(Term, Vec<Process>),
    /// A copy that has taken a step.
    Copy(Box<Process>),
    Daemon(Box<Process>),
    Try(Box<Process>, Vec<Handler>),
    /// Not yet unfolded; never in a [`State`].
    Start(Term),
}

const NIL: Process = Process::Par(Vec::new());

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct State {
    pub process: Process,
    /// How many channels each `new` has made. With every name fresh, restrictions need not be kept.
    made: BTreeMap<Var, u32>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum End {
    Finished,
    Deadlock,
    /// The event as it is written, or `Fault` alone.
    Uncaught(String),
    Exit(i64),
}

pub struct Step {
    pub printed: Option<String>,
    pub next: Result<State, End>,
}

/// Where the rules leave the machine a choice, it is held between two bounds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Bound {
    /// Every step that the machine may take.
    May,
    /// The steps that some seed must take.
    Must,
}

/// A process that is ready to act, and the way down to it.
struct Leaf<'a> {
    process: &'a Process,
    /// Each ancestor, and which of its children leads here.
    path: Vec<(&'a Process, usize)>,
}

/// The way down to a process that acts, and what takes its place.
type Hit<'a> = (&'a [(&'a Process, usize)], &'a Process);

/// The value of a closed expression, or `None` for a fault.
fn evaluate(expr: &Expr) -> Option<Value> {
    Some(match expr {
        Expr::Value(value) => value.clone(),
        Expr::Var(var) => panic!("x{var} is free"),
        Expr::Job(var, body) => Value::Job(*var, body.clone()),
        Expr::Binary(operator, left, right) => match (operator, evaluate(left)?, evaluate(right)?) {
            (Operator::Equal, left, right) => Value::Bool(left == right),
            (Operator::Less, Value::Int(left), Value::Int(right)) => Value::Bool(left < right),
            (Operator::Subtract, Value::Int(left), Value::Int(right)) => Value::Int(left.checked_sub(right)?),
            (Operator::Divide, Value::Int(left), Value::Int(right)) => Value::Int(left.checked_div(right)?),
            _ => panic!("{expr} is ill typed"),
        },
    })
}

fn integer(expr: &Expr) -> Option<i64> {
    let Value::Int(n) = evaluate(expr)? else { panic!("{expr} is ill typed") };
    Some(n)
}

fn bind(term: &Term, bindings: impl IntoIterator<Item = (Var, Value)>) -> Term {
    let mut term = term.clone();
    bindings.into_iter().for_each(|(var, value)| term.substitute(var, &value));
    term
}

fn matching(pattern: Pattern, n: i64, body: &Term) -> Option<Term> {
    match pattern {
        Pattern::Bind(var) => Some(bind(body, [(var, Value::Int(n))])),
        Pattern::Is(other) if other != n => None,
        Pattern::Is(_) | Pattern::Any => Some(body.clone()),
    }
}

/// Structural congruence, directed towards a normal form.
struct Normaliser<'a> {
    program: &'a Program,
    made: BTreeMap<Var, u32>,
}

impl Normaliser<'_> {
    /// Unfolds the outermost form of a term; `None` for a fault.
    fn unfold(&mut self, term: Term) -> Option<Process> {
        let start = |term: Box<Term>| Box::new(Process::Start(*term));
        let holds = |condition| Some(evaluate(condition)? == Value::Bool(true));
        Some(match term {
            Term::Nil => NIL,
            Term::Prefix(mut action, next) => {
                match &mut action {
                    Action::Send(_, exprs) => {
                        for expr in exprs {
                            *expr = Expr::Value(evaluate(expr)?);
                        }
                    }
                    Action::Print(_, expr) => *expr = Expr::int(integer(expr)?),
                    _ => {}
                }
                Process::Prefix(action, *next)
            }
            Term::New(var, _, body) => {
                let made = self.made.entry(var).or_default();
                *made += 1;
                Process::Start(bind(&body, [(var, Value::Chan(Name::Fresh(var, *made)))]))
            }
            Term::Let(var, expr, body) => Process::Start(bind(&body, [(var, evaluate(&expr)?)])),
            Term::Guard(condition, body) => {
                Process::Start(if holds(&condition)? { *body } else { Term::Nil })
            }
            Term::If(condition, yes, no) => Process::Start(if holds(&condition)? { *yes } else { *no }),
            Term::Match(expr, arms) => {
                let n = integer(&expr)?;
                let arm = arms.iter().find_map(|(pattern, body)| matching(*pattern, n, body));
                Process::Start(arm.expect("a match covers every case"))
            }
            Term::Par(terms) => Process::Par(terms.into_iter().map(Process::Start).collect()),
            Term::Sum(terms) => Process::Sum(terms.into_iter().map(Process::Start).collect()),
            Term::Sequence(first, second) => Process::Sequence(start(first), *second),
            Term::Replicate(body) => Process::Replicate(*body.clone(), vec![Process::Start(*body); 2]),
            Term::Daemon(body) => Process::Daemon(start(body)),
            Term::Call(index, arguments) => {
                let definition = &self.program.definitions[index];
                let values = arguments.iter().map(evaluate).collect::<Option<Vec<_>>>()?;
                Process::Start(bind(&definition.body, definition.parameters.iter().map(|p| p.0).zip(values)))
            }
            Term::Run(job, argument) => {
                let Value::Job(var, body) = evaluate(&job)? else { panic!("{job} is ill typed") };
                Process::Start(bind(&body, [(var, evaluate(&argument)?)]))
            }
            Term::Raise(event, expr) => Process::Raise(event, integer(&expr)?),
            Term::Try(body, arms) => Process::Try(start(body), arms),
        })
    }

    fn normalise(&mut self, mut process: Process) -> Process {
        while let Process::Start(term) = process {
            process = self.unfold(term).unwrap_or(Process::Faulted);
        }
        process.children_mut().iter_mut().for_each(|p| *p = self.normalise(std::mem::replace(p, NIL)));
        match process {
            Process::Par(parts) => {
                let flatten = |part| if let Process::Par(inner) = part { inner } else { vec![part] };
                let mut parts: Vec<_> = parts.into_iter().flat_map(flatten).collect();
                parts.sort();
                if parts.len() == 1 { parts.remove(0) } else { Process::Par(parts) }
            }
            Process::Sequence(first, second) if first.has_ended() => {
                self.normalise(Process::Par(vec![*first, Process::Start(second)]))
            }
            other if !other.children().is_empty() && other.children().iter().all(|p| *p == NIL) => NIL,
            other => other,
        }
    }

    fn state(mut self, process: Process) -> State {
        State { process: self.normalise(process), made: self.made }
    }
}

impl Process {
    pub fn children(&self) -> &[Process] {
        match self {
            Process::Par(all) | Process::Sum(all) | Process::Replicate(_, all) => all,
            Process::Sequence(one, _) | Process::Copy(one) | Process::Daemon(one) | Process::Try(one, _) => {
                std::slice::from_ref(one)
            }
            _ => &[],
        }
    }

    fn children_mut(&mut self) -> &mut [Process] {
        match self {
            Process::Par(all) | Process::Sum(all) | Process::Replicate(_, all) => all,
            Process::Sequence(one, _) | Process::Copy(one) | Process::Daemon(one) | Process::Try(one, _) => {
                std::slice::from_mut(one)
            }
            _ => &mut [],
        }
    }

    /// Whether `;` has nothing left to wait for.
    fn has_ended(&self) -> bool {
        match self {
            Process::Replicate(..) | Process::Copy(_) | Process::Daemon(_) => true,
            Process::Par(_) | Process::Sum(_) | Process::Try(..) => {
                self.children().iter().all(Self::has_ended)
            }
            _ => false,
        }
    }

    fn has_faulted(&self) -> bool {
        *self == Process::Faulted || self.children().iter().any(Self::has_faulted)
    }

    fn leaves<'a>(&'a self, bound: Bound, path: &mut Vec<(&'a Process, usize)>, found: &mut Vec<Leaf<'a>>) {
        if matches!(self, Process::Prefix(..) | Process::Raise(..) | Process::Faulted) {
            // The fault may be raised before the rest of its summand can step.
            let is_held =
                |(parent, _): &(&Process, _)| matches!(parent, Process::Sum(_)) && parent.has_faulted();
            if bound == Bound::May || *self == Process::Faulted || !path.iter().any(is_held) {
                found.push(Leaf { process: self, path: path.clone() });
            }
        }
        // A summand that has faulted is committed. Of several, nothing says which.
        let faulted = |p: &Process| matches!(self, Process::Sum(_)) && p.has_faulted();
        let committed = self.children().iter().filter(|p| faulted(p)).count();
        for (index, child) in self.children().iter().enumerate() {
            if committed == 0 || faulted(child) && (committed == 1 || bound == Bound::May) {
                path.push((self, index));
                child.leaves(bound, path, found);
                path.pop();
            }
        }
    }

    /// Puts each leaf's successor in its place. Every choice on the way down is settled, and every copy
    /// on the way leaves its replication.
    fn replace(&self, depth: usize, hits: &[Hit]) -> Process {
        if let [(path, successor)] = hits
            && path.len() == depth
        {
            return (*successor).clone();
        }
        let mut touched = self.children().iter().enumerate().filter_map(|(index, child)| {
            let below: Vec<_> = hits.iter().copied().filter(|(path, _)| path[depth].1 == index).collect();
            (!below.is_empty()).then(|| (index, child.replace(depth + 1, &below)))
        });
        match self {
            Process::Sum(_) => touched.next().expect("a hit is below").1,
            Process::Replicate(body, _) => {
                let again = Process::Start(Term::Replicate(Box::new(body.clone())));
                Process::Par(touched.map(|(_, copy)| Process::Copy(Box::new(copy))).chain([again]).collect())
            }
            _ => {
                let mut process = self.clone();
                touched.for_each(|(index, child)| process.children_mut()[index] = child);
                process
            }
        }
    }
}

impl<'a> Leaf<'a> {
    /// The depth of the lowest ancestor that the two have in common.
    fn fork(&self, other: &Leaf) -> Option<usize> {
        self.path.iter().zip(&other.path).position(|(mine, theirs)| mine.1 != theirs.1)
    }

    /// Whether the way down from `depth` takes the second copy of a replication.
    fn is_spare(&self, depth: usize) -> bool {
        self.path[depth..]
            .iter()
            .any(|(parent, index)| matches!(parent, Process::Replicate(..)) && *index == 1)
    }

    /// Whether `other` is in another summand of a choice above this leaf, and if so that choice's depth.
    fn rival(&self, other: &Leaf) -> Option<usize> {
        self.fork(other).filter(|&depth| matches!(self.path[depth].0, Process::Sum(_)))
    }

    fn is_after(&self) -> bool {
        matches!(self.process, Process::Prefix(Action::After, _))
    }

    /// A call or a `raise` is first chosen and then takes effect, and other steps may come between.
    fn may_be_chosen_early(&self) -> bool {
        use Action::{Exit, Fail, Print};
        let has_effect =
            matches!(self.process, Process::Prefix(Print(..) | Exit(_) | Fail, _) | Process::Raise(..));
        has_effect
            && !self.is_spare(0)
            && self.path.iter().any(|(parent, _)| matches!(parent, Process::Sum(_)))
    }

    /// What this sender and `receiver` become, if they can meet.
    fn meet(&self, receiver: &Leaf) -> Option<[Process; 2]> {
        let Process::Prefix(Action::Send(to, values), sent) = self.process else { return None };
        let Process::Prefix(Action::Receive(from, vars), received) = receiver.process else { return None };
        let fork = self.fork(receiver)?;
        let spare = self.is_spare(fork + 1) || receiver.is_spare(fork + 1);
        let spare = spare || (self.is_spare(0) && receiver.is_spare(0));
        (to == from && self.rival(receiver).is_none() && !spare).then(|| {
            let bindings = vars.iter().copied().zip(values.iter().filter_map(evaluate));
            [sent.clone(), bind(received, bindings)].map(Process::Start)
        })
    }
}

impl State {
    pub fn new(program: &Program) -> State {
        Normaliser { program, made: BTreeMap::new() }.state(Process::Start(program.main.clone()))
    }

    pub fn steps(&self, program: &Program, bound: Bound) -> Vec<Step> {
        let mut leaves = Vec::new();
        self.process.leaves(bound, &mut Vec::new(), &mut leaves);
        let after = |hits: &[Hit]| {
            Normaliser { program, made: self.made.clone() }.state(self.process.replace(0, hits))
        };
        let raise = |leaf: &Leaf, event: Event, n: i64| {
            for (depth, (parent, _)) in leaf.path.iter().enumerate().rev() {
                let Process::Try(_, arms) = parent else { continue };
                let mut arms = arms.iter().filter(|arm| arm.0 == event);
                if let Some(arm) = arms.find_map(|(_, pattern, body)| matching(*pattern, n, body)) {
                    return Ok(after(&[(&leaf.path[..depth], &Process::Start(arm))]));
                }
            }
            Err(End::Uncaught(if event == Event::Fault { "Fault".into() } else { format!("{event:?}({n})") }))
        };

        // Each step, with the leaf that takes it and the one that it meets, which for a silent step is itself.
        let mut steps = Vec::new();
        for leaf in &leaves {
            for partner in &leaves {
                if let Some([sent, received]) = leaf.meet(partner) {
                    let next = Ok(after(&[(&leaf.path, &sent), (&partner.path, &received)]));
                    steps.push(([leaf, partner], Step { printed: None, next }));
                }
            }
            if bound == Bound::May && leaf.may_be_chosen_early() {
                let next = Ok(after(&[(&leaf.path, leaf.process)]));
                steps.push(([leaf, leaf], Step { printed: None, next }));
            }
            let mut printed = None;
            let next = match leaf.process {
                _ if leaf.is_spare(0) => continue,
                Process::Prefix(Action::Send(..) | Action::Receive(..), _) => continue,
                Process::Prefix(Action::Exit(code), _) => Err(End::Exit(*code)),
                Process::Prefix(Action::Fail, _) | Process::Faulted => raise(leaf, Event::Fault, 0),
                Process::Raise(event, n) => raise(leaf, *event, *n),
                Process::Prefix(action, next) => {
                    if let Action::Print(label, n) = action {
                        printed = Some(format!("({label}, {n})"));
                    }
                    Ok(after(&[(&leaf.path, &Process::Start(next.clone()))]))
                }
                _ => unreachable!("only leaves act"),
            };
            steps.push(([leaf, leaf], Step { printed, next }));
        }

        // `after` yields to a step that lies wholly within a rival summand. One that needs a partner from
        // outside may come too late.
        let yields = |timer: &Leaf, [one, other]: [&Leaf; 2]| match bound {
            _ if !timer.is_after() || one.is_after() => false,
            Bound::May => timer.rival(one).is_some() && timer.rival(one) == timer.rival(other),
            Bound::Must => timer.rival(one).is_some() || timer.rival(other).is_some(),
        };
        let takers: Vec<_> = steps.iter().map(|(takers, _)| *takers).collect();
        steps.retain(|([leaf, _], _)| !takers.iter().any(|&rivals| yields(leaf, rivals)));
        steps.into_iter().map(|(_, step)| step).collect()
    }
}
