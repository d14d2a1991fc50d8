//! Timeouts that never fire, since another summand is sure to be ready before them.

use hashbrown::HashSet;
use pivm_bytecode::{Constant, Span, UnitId};

use super::{Lint, Linter};
use crate::core::{Arm, Body, Def, Prefix, PrefixKind, Term, TermKind};
use crate::known::{Known, Values};
use crate::walk::{Node, each};
use crate::{Diagnostic, deeper};

/// When a step that needs no partner is ready. An `after` never fires if an earlier step is certain.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Due {
    Now,
    After(i64),
}

/// The first steps of a term that need no partner.
#[derive(Clone, Default)]
struct Firsts {
    /// The earliest that it is certain to have.
    sure: Option<(Due, Span)>,
    /// The timeouts that it may have. A delay that is not known counts as the least.
    timeouts: Vec<(Due, Span)>,
}

struct Analysis<'a> {
    defs: &'a [Def],
    values: &'a Values<'a>,
    /// For each definition that has been called, its first steps with only the earliest timeout.
    calls: Vec<Option<Firsts>>,
    /// The choices that have been looked at.
    seen: HashSet<*const Term>,
    /// Each timeout that never fires, and the step that always wins.
    dead: Vec<(Span, Due, Span)>,
}

impl Linter<'_> {
    pub fn dead_timeouts(&mut self, values: &Values) {
        let defs = &self.program.defs;
        let mut analysis =
            Analysis { defs, values, calls: vec![None; defs.len()], seen: HashSet::new(), dead: Vec::new() };
        for def in defs {
            each(def, |node| match node {
                Node::Term(term @ Term { kind: TermKind::Sum(_), .. })
                    if !analysis.seen.contains(&std::ptr::from_ref(term)) =>
                {
                    analysis.term(term);
                }
                _ => {}
            });
        }
        analysis.dead.sort_unstable();
        analysis.dead.dedup_by_key(|(timeout, ..)| *timeout);
        for (timeout, due, rival) in analysis.dead {
            let warning =
                Diagnostic::warning(timeout, "this timeout can never fire").here("this never fires");
            let warning = match due {
                Due::Now => warning
                    .label(rival, "since this is always ready")
                    .help("to let either happen, make both `tau`, or both `after` with one delay"),
                Due::After(_) => warning.label(rival, "since this one is always sooner"),
            };
            self.warn(Lint::DeadBranch, warning);
        }
    }
}

impl Analysis<'_> {
    fn term(&mut self, term: &Term) -> Firsts {
        deeper(|| match &term.kind {
            TermKind::Nil | TermKind::Run(..) => Firsts::default(),
            TermKind::Raise(_) => Firsts { sure: Some((Due::Now, term.span)), timeouts: Vec::new() },
            TermKind::Prefixed(prefixes, body) => self.prefixed(prefixes, body),
            TermKind::Sum(summands) => {
                self.seen.insert(term);
                self.choice(summands)
            }
            // Another part or copy may commit the summand, and then its timeouts no longer compete.
            TermKind::Par(parts) => {
                Firsts { timeouts: Vec::new(), ..all(parts.iter().map(|part| self.term(part))) }
            }
            TermKind::Replicate(body) => Firsts { timeouts: Vec::new(), ..self.term(body) },
            TermKind::Seq(parts) => all(parts.first().map(|first| self.term(first))),
            TermKind::Daemon(body) | TermKind::Try { body, .. } => self.term(body),
            TermKind::If(condition, yes, no) => match self.values.truth(condition) {
                Some(truth) => self.term(if truth { yes } else { no }),
                None => one_of([self.term(yes), self.term(no)]),
            },
            TermKind::Match(_, arms) => one_of(arms.iter().map(|Arm { body, .. }| self.term(body))),
            TermKind::Call(unit, _) => {
                let Firsts { sure, timeouts } = self.call(*unit);
                let here = |(due, _)| (due, term.span);
                Firsts { sure: sure.map(here), timeouts: timeouts.into_iter().map(here).collect() }
            }
        })
    }

    fn call(&mut self, unit: UnitId) -> Firsts {
        let (None, Body::Process(body)) = (&self.calls[unit.index()], &self.defs[unit.index()].body) else {
            return self.calls[unit.index()].clone().unwrap_or_default();
        };
        // Nothing is known of a recursive call.
        self.calls[unit.index()] = Some(Firsts::default());
        let Firsts { sure, timeouts } = self.term(body);
        let firsts = Firsts { sure, timeouts: Vec::from_iter(timeouts.into_iter().min()) };
        self.calls[unit.index()].insert(firsts).clone()
    }

    fn prefixed(&mut self, prefixes: &[Prefix], body: &Term) -> Firsts {
        let (mut is_sure, mut prefixes) = (true, prefixes.iter());
        let firsts = loop {
            let Some(prefix) = prefixes.next() else { break self.term(body) };
            match &prefix.kind {
                PrefixKind::New(_) | PrefixKind::Let(..) => {}
                PrefixKind::Guard(condition) => match self.values.truth(condition) {
                    Some(false) => break Firsts::default(),
                    truth => is_sure &= truth.is_some(),
                },
                PrefixKind::Send(..) | PrefixKind::Receive(..) => break Firsts::default(),
                PrefixKind::Tau | PrefixKind::Effect(_) => {
                    break Firsts { sure: Some((Due::Now, prefix.span)), timeouts: Vec::new() };
                }
                PrefixKind::After(delay) => {
                    let known = match self.values.of(delay) {
                        Some(Known::Plain(Constant::Int(delay))) => {
                            Some((Due::After(delay.max(0)), prefix.span))
                        }
                        _ => None,
                    };
                    break Firsts {
                        sure: known,
                        timeouts: vec![known.unwrap_or((Due::After(0), prefix.span))],
                    };
                }
            }
        };
        Firsts { sure: firsts.sure.filter(|_| is_sure), ..firsts }
    }

    fn choice(&mut self, summands: &[Term]) -> Firsts {
        let mut summands: Vec<_> = summands.iter().map(|summand| self.term(summand)).collect();
        let mut rivals: Vec<_> =
            summands.iter().enumerate().filter_map(|(index, it)| Some((it.sure?, index))).collect();
        rivals.sort_unstable();
        for (index, summand) in summands.iter_mut().enumerate() {
            let Some(&((sooner, rival), _)) = rivals.iter().find(|rival| rival.1 != index) else { continue };
            let dead = summand.timeouts.extract_if(.., |(due, _)| sooner < *due);
            self.dead.extend(dead.map(|(_, timeout)| (timeout, sooner, rival)));
        }
        all(summands)
    }
}

/// Combines terms that all run.
fn all(terms: impl IntoIterator<Item = Firsts>) -> Firsts {
    let mut all = Firsts::default();
    for Firsts { sure, timeouts } in terms {
        all.sure = all.sure.into_iter().chain(sure).min();
        all.timeouts.extend(timeouts);
    }
    all
}

/// Combines the branches of a condition, of which one runs.
fn one_of(branches: impl IntoIterator<Item = Firsts>) -> Firsts {
    let branches = Vec::from_iter(branches);
    let sure: Option<Vec<_>> = branches.iter().map(|branch| branch.sure).collect();
    Firsts { sure: sure.and_then(|sure| sure.into_iter().max()), ..all(branches) }
}
