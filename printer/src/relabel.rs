//! The labels of a CCS process, as relabellings around its source text.
//!
//! The text of a process keeps the labels that were written, since it calls definitions that use them. Where a
//! label now stands for a channel of another name, a relabelling follows the text. A route adds one around all
//! the processes that share its `via`.

use std::collections::{BTreeMap, BTreeSet};

use hashbrown::{HashMap, HashSet};
use pivm_vm::{Value, ops};

use crate::term::{Level, Piece, Printer, Term};

/// Hops of one route that are written out.
const MAX_HOPS: usize = 64;

/// One hop of a route, between two of the printer's channels.
#[derive(Clone, Copy)]
pub(crate) struct Renaming {
    /// The relabellings are numbered in the order in which they are first seen.
    via: usize,
    old: usize,
    /// `None` is `tau`.
    new: Option<usize>,
    /// The relabelling that the route passes next.
    then: Option<usize>,
}

#[derive(Default)]
pub(crate) struct Labels {
    /// The channel that owns each name.
    owners: HashMap<String, usize>,
    renamed: usize,
    /// Every label in the source, once a new name must avoid them.
    written: Option<HashSet<String>>,
    vias: HashMap<u64, usize>,
    /// The channels that a relabelling hides from everything outside it.
    pub inner: HashSet<usize>,
}

impl Printer<'_> {
    /// `term`, in which each of `labels` stands for its subject.
    pub(crate) fn relabel(&mut self, term: Term, labels: BTreeMap<&str, &Value>) -> Term {
        let (mut pairs, mut renamings) = (Vec::new(), Vec::new());
        for (label, subject) in labels {
            let Ok(route) = ops::route(subject) else { continue };
            let mut hops = route.hops;
            let mut new = if route.silent { None } else { hops.pop().map(|hop| self.label(hop.channel)) };
            let subjects = std::iter::successors(Some(subject), |subject| subject.fields().get(2));
            let vias: Vec<_> =
                subjects.filter_map(|subject| subject.fields().get(1)).take(MAX_HOPS).collect();
            let mut then = None;
            for (hop, via) in hops.iter().zip(vias).rev() {
                let count = self.labels.vias.len();
                let via = *self.labels.vias.entry(via.address()).or_insert(count);
                let old = self.inner(hop.channel, new);
                renamings.push(Renaming { via, old, new, then });
                (new, then) = (Some(old), Some(via));
            }
            pairs.push((label.to_owned(), new));
        }
        let level = term.level;
        Term { pieces: vec![Piece::Relabelled(Box::new(term), pairs)], level, renamings }
    }

    /// A label that a relabelling leaves as it is needs no name of its own.
    fn inner(&mut self, channel: &Value, outer: Option<usize>) -> usize {
        let name = self.program.channel_name(channel);
        if let Some(outer) = outer.filter(|&outer| self.program.channel_name(&self.channels[outer].0) == name)
        {
            return *self.indices.entry(channel.address()).or_insert(outer);
        }
        let index = self.label(channel);
        self.labels.inner.insert(index);
        index
    }

    /// The index of `channel`. Of several with one name, a public one keeps it, or else the first.
    fn label(&mut self, channel: &Value) -> usize {
        if let Some(&index) = self.indices.get(&channel.address()) {
            return index;
        }
        let (index, name) = (self.channels.len(), self.program.channel_name(channel));
        self.indices.insert(channel.address(), index);
        self.channels.push((channel.clone(), name.to_string()));
        let owner = self.labels.owners.entry(name.to_string()).or_insert(index);
        let to_rename = match self.program.public(channel) {
            _ if *owner == index => return index,
            Some(_) => std::mem::replace(owner, index),
            None => index,
        };
        let written = self.labels.written.get_or_insert_with(|| {
            let public = self.program.module.globals.iter().map(|global| global.name.clone());
            public.chain(self.debug.implicit.iter().map(|label| label.0.clone())).collect()
        });
        self.channels[to_rename].1 = loop {
            self.labels.renamed += 1;
            let other = format!("{name}_{}", self.labels.renamed + 1);
            if !written.contains(&other) {
                break other;
            }
        };
        index
    }

    /// Writes `term` with those of `pairs` that change a name.
    pub(crate) fn render_relabelled(&self, term: &Term, pairs: &[(String, Option<usize>)]) -> String {
        let pairs = pairs.iter().map(|(old, new)| (new.map_or("tau", |new| &self.channels[new].1), old));
        let pairs: Vec<_> =
            pairs.filter(|(new, old)| new != old).map(|(new, old)| format!("{new}/{old}")).collect();
        if pairs.is_empty() {
            self.render(term)
        } else {
            format!("({})[{}]", self.render(term), pairs.join(", "))
        }
    }
}

/// How many hops pass through each relabelling, in all of `parts`.
pub fn count_hops(parts: &[Term]) -> HashMap<usize, usize> {
    let mut counts = HashMap::new();
    for hop in parts.iter().flat_map(|part| &part.renamings) {
        *counts.entry(hop.via).or_default() += 1;
    }
    counts
}

/// Puts parallel `parts` under the relabellings of their routes, innermost first. One is left for later if
/// `whole`, the [`count_hops`] of everything, shows that it covers more than these parts.
pub fn enclose(parts: Vec<Term>, whole: &HashMap<usize, usize>) -> Vec<Term> {
    let here = count_hops(&parts);
    let (mut members, mut inside) = (BTreeMap::<_, Vec<_>>::new(), HashMap::<_, usize>::new());
    for (index, part) in parts.iter().enumerate() {
        for hop in &part.renamings {
            members.entry(hop.via).or_default().push(index);
            if let Some(then) = hop.then {
                *inside.entry(then).or_default() += 1;
            }
        }
    }
    let mut ready: Vec<_> = members.keys().copied().filter(|via| !inside.contains_key(via)).collect();
    // A union-find: a part that has been merged holds the index of its group.
    let mut parts: Vec<Result<Term, usize>> = parts.into_iter().map(Ok).collect();
    while let Some(via) = ready.pop() {
        if whole.get(&via) != here.get(&via) {
            continue;
        }
        let find = |&index: &usize| {
            std::iter::successors(Some(index), |&at| parts[at].as_ref().err().copied())
                .last()
                .unwrap_or(index)
        };
        let group: BTreeSet<_> = members[&via].iter().map(find).collect();
        let Some(&first) = group.first() else { continue };
        let taken = group.iter().filter_map(|&index| std::mem::replace(&mut parts[index], Err(first)).ok());
        let mut term = Term::join(taken.collect(), " | ", Level::Par);
        let mut pairs = BTreeSet::new();
        for hop in term.renamings.extract_if(.., |hop| hop.via == via) {
            if hop.new != Some(hop.old) {
                pairs.insert((hop.old, hop.new));
            }
            if let Some((then, count)) = hop.then.and_then(|then| Some((then, inside.get_mut(&then)?))) {
                *count -= 1;
                if *count == 0 {
                    ready.push(then);
                }
            }
        }
        if !pairs.is_empty() {
            term = term.with_suffix("[");
        }
        for (index, &(old, new)) in pairs.iter().enumerate() {
            term.pieces.push(new.map_or(Piece::Text("tau".into()), Piece::Channel));
            term.pieces.extend([Piece::Text("/".into()), Piece::Channel(old)]);
            term.push(if index + 1 == pairs.len() { "]" } else { ", " });
        }
        parts[first] = Ok(term);
    }
    parts.into_iter().flatten().collect()
}
