//! The sort of each CCS process: the labels that it may ever use, and in which directions.
//!
//! Only labels that some restriction or relabelling mentions are tracked, since the rest are the same public
//! channel everywhere. Each fact is propagated along each edge of the call graph once.

use std::collections::BTreeMap;

use hashbrown::{HashMap, HashSet};
use pivm_bytecode::Span;

use crate::Diagnostic;
use crate::dialect::ast::{Definition, Name, PrefixKind, Term, TermKind, Wrapper, WrapperKind};
use crate::limits::MAX_SORT_STEPS;

pub const INPUT: u8 = 1;
pub const OUTPUT: u8 = 2;

/// A pseudo-label for all the names that only a host function's relabelling can produce.
pub const OTHERS: &str = "";

/// A pseudo-label in the sort of any process that has parallel parts.
const PARALLEL: &str = "|";

/// The directions of each label.
#[derive(Clone, Default)]
pub struct Sort<'a>(BTreeMap<&'a str, u8>);

impl<'a> Sort<'a> {
    pub fn labels(&self) -> impl Iterator<Item = (&'a str, u8)> {
        self.0.iter().map(|(&label, &directions)| (label, directions)).filter(|entry| entry.0 != PARALLEL)
    }

    pub fn has_parallel_parts(&self) -> bool {
        self.0.contains_key(PARALLEL)
    }
}

/// What a restriction or relabelling does.
pub enum Effect<'a> {
    Restrict(HashSet<&'a str>),
    RestrictAll,
    RestrictBy(Name<'a>),
    /// From old to new, where `None` is `tau`.
    Relabel(HashMap<&'a str, Option<&'a str>>),
    RelabelBy(Name<'a>),
}

#[derive(Default)]
pub struct Sorts<'a> {
    /// The definitions, and then the body of each wrapper.
    nodes: Vec<Node<'a>>,
    /// The node of the wrapper at each offset.
    wrappers: HashMap<u32, usize>,
    /// Every label in the file, in order.
    labels: BTreeMap<&'a str, IsTracked>,
    steps: usize,
}

type IsTracked = bool;

#[derive(Default)]
struct Node<'a> {
    sort: Sort<'a>,
    effect: Option<Effect<'a>>,
    /// The nodes that this one is part of, once for each mention.
    users: Vec<usize>,
}

type Fact<'a> = (usize, &'a str, u8);

impl<'a> Sorts<'a> {
    pub fn new(
        definitions: &[&'a Definition<'a>],
        units: &HashMap<&'a str, usize>,
        sets: &HashMap<&'a str, &'a [Name<'a>]>,
    ) -> Result<Self, Diagnostic> {
        let mut this = Self::default();
        this.nodes.resize_with(definitions.len(), Node::default);
        let mut facts = Vec::new();
        for (index, definition) in definitions.iter().enumerate() {
            let mut worklist = vec![(index, &definition.body)];
            while let Some((node, term)) = worklist.pop() {
                this.visit(node, term, units, sets, &mut facts, &mut worklist);
                this.spend(0, term.span)?;
            }
        }
        let everything = |node: &Node| {
            matches!(node.effect, Some(Effect::RestrictAll | Effect::RestrictBy(_) | Effect::RelabelBy(_)))
        };
        if !this.nodes.iter().any(everything) {
            facts.retain(|&(_, label, _)| label == PARALLEL || this.labels[label]);
        }
        this.propagate(facts, definitions.first().map_or(Span::NOWHERE, |first| first.name.span))?;
        Ok(this)
    }

    fn visit(
        &mut self,
        node: usize,
        term: &'a Term<'a>,
        units: &HashMap<&'a str, usize>,
        sets: &HashMap<&'a str, &'a [Name<'a>]>,
        facts: &mut Vec<Fact<'a>>,
        worklist: &mut Vec<(usize, &'a Term<'a>)>,
    ) {
        match &term.kind {
            TermKind::Prefixed(prefixes, body) => {
                for prefix in prefixes {
                    let (label, direction) = match &prefix.kind {
                        PrefixKind::Send(label, _) => (label.text, OUTPUT),
                        PrefixKind::Receive(label, _) => (label.text, INPUT),
                        _ => continue,
                    };
                    self.labels.entry(label).or_default();
                    facts.push((node, label, direction));
                }
                worklist.push((node, body));
            }
            TermKind::Par(parts) => {
                facts.push((node, PARALLEL, INPUT));
                worklist.extend(parts.iter().map(|part| (node, part)));
            }
            TermKind::Sum(parts) => worklist.extend(parts.iter().map(|part| (node, part))),
            TermKind::If(_, yes, no) => worklist.extend([(node, &**yes), (node, &**no)]),
            TermKind::Call(name, _) => {
                if let Some(&callee) = units.get(name.text) {
                    self.nodes[callee].users.push(node);
                }
            }
            TermKind::Wrapped(body, wrappers) => {
                let inside = wrappers.iter().rfold(node, |outside, wrapper| {
                    let effect = Some(self.effect(wrapper, sets));
                    self.wrappers.insert(wrapper.span.start, self.nodes.len());
                    self.nodes.push(Node { sort: Sort::default(), effect, users: vec![outside] });
                    self.nodes.len() - 1
                });
                worklist.push((inside, body));
            }
            TermKind::Nil | TermKind::Seq(_) | TermKind::Replicate(_) | TermKind::Tuple(_) => {}
        }
    }

    fn effect(&mut self, wrapper: &'a Wrapper<'a>, sets: &HashMap<&'a str, &'a [Name<'a>]>) -> Effect<'a> {
        // Past the limit the result is not used, so a large set is not copied again.
        let room = MAX_SORT_STEPS.saturating_sub(self.steps);
        let mut track = |name: &Name<'a>| {
            self.steps += 1;
            self.labels.insert(name.text, true);
            name.text
        };
        match &wrapper.kind {
            WrapperKind::Restrict(labels) => Effect::Restrict(labels.iter().map(track).collect()),
            WrapperKind::RestrictSet(name) => {
                let labels = sets.get(name.text).copied().unwrap_or_default();
                Effect::Restrict(labels.iter().take(room + 1).map(track).collect())
            }
            WrapperKind::RestrictBy(method) if method.text == "RestrictAll" => Effect::RestrictAll,
            &WrapperKind::RestrictBy(method) => Effect::RestrictBy(method),
            WrapperKind::Relabel(pairs) => Effect::Relabel(
                pairs
                    .iter()
                    .map(|(new, old)| (track(old), (new.text != "tau").then(|| track(new))))
                    .collect(),
            ),
            &WrapperKind::RelabelBy(method) => Effect::RelabelBy(method),
        }
    }

    fn propagate(&mut self, mut facts: Vec<Fact<'a>>, span: Span) -> Result<(), Diagnostic> {
        while let Some((index, label, directions)) = facts.pop() {
            let node = &mut self.nodes[index];
            let known = node.sort.0.entry(label).or_default();
            if *known & directions == directions {
                continue;
            }
            *known |= directions;
            let seen: Vec<_> = match &node.effect {
                _ if label == PARALLEL => vec![label],
                None | Some(Effect::RestrictBy(_)) => vec![label],
                Some(Effect::Restrict(labels)) => Vec::from_iter((!labels.contains(label)).then_some(label)),
                Some(Effect::RestrictAll) => Vec::new(),
                Some(Effect::Relabel(map)) => Vec::from_iter(map.get(label).copied().unwrap_or(Some(label))),
                Some(Effect::RelabelBy(_)) => self.labels.keys().copied().chain([OTHERS]).collect(),
            };
            let steps = 1 + seen.len() * node.users.len();
            for &user in &node.users {
                facts.extend(seen.iter().map(|&label| (user, label, directions)));
            }
            self.spend(steps, span)?;
        }
        Ok(())
    }

    fn spend(&mut self, steps: usize, span: Span) -> Result<(), Diagnostic> {
        self.steps += steps;
        if self.steps <= MAX_SORT_STEPS {
            return Ok(());
        }
        let message =
            format!("following restricted and relabelled labels takes more than {MAX_SORT_STEPS} steps");
        Err(Diagnostic::error(span, message).help(
            "each call passes on all such labels that its process may use; restrict them nearer to their use",
        ))
    }

    /// The labels that a definition takes after its own parameters. Outside CCS there are none.
    pub fn parameters(&self, definition: usize) -> Vec<&'a str> {
        self.nodes.get(definition).iter().flat_map(|node| node.sort.labels()).map(|entry| entry.0).collect()
    }

    /// What `wrapper` does, and the sort of its body. Call this once for each wrapper.
    pub fn take(&mut self, wrapper: &Wrapper) -> (Effect<'a>, Sort<'a>) {
        let Node { effect, sort, .. } = std::mem::take(&mut self.nodes[self.wrappers[&wrapper.span.start]]);
        (effect.expect("a wrapper is lowered once"), sort)
    }

    /// Every label that the file mentions.
    pub fn alphabet(&self) -> Vec<&'a str> {
        self.labels.keys().copied().collect()
    }
}
