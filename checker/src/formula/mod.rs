//! Hennessy–Milner logic with alternation-free recursion.

mod action;
mod build;
mod parse;
mod solve;

pub use build::FormulaBuilder;
use hashbrown::HashSet;
pub use parse::SyntaxError;
pub use solve::Verdict;

use self::action::{Action, Actions};
use crate::labels::Labels;

/// A graph of nodes, in which a variable leads to its definition.
pub struct Formula {
    nodes: Vec<Node>,
    root: u32,
    /// For each node its block, which is a strongly connected component.
    blocks: Vec<u32>,
    /// For each block, whether it is a greatest fixed point.
    greatest: Vec<bool>,
}

/// `all` makes a node a conjunction or a box, and otherwise it is a disjunction or a diamond.
enum Node {
    /// With no parts, `tt` or `ff`.
    Junction {
        all: bool,
        parts: Vec<u32>,
    },
    Modal {
        all: bool,
        actions: Actions,
        body: u32,
    },
    /// After any number of silent steps.
    TauClosure {
        all: bool,
        body: u32,
    },
    /// `greatest` is absent until the definition has been read.
    Variable {
        greatest: Option<bool>,
        body: u32,
    },
}

impl Formula {
    fn actions(&self) -> impl Iterator<Item = &Action> {
        let lists = self.nodes.iter().filter_map(|node| match node {
            Node::Modal { actions, .. } => actions.0.as_ref(),
            _ => None,
        });
        lists.flatten()
    }

    /// The channel and the values of each input that it names.
    pub fn inputs(&self) -> Vec<(String, Vec<String>)> {
        self.actions().filter_map(Action::input).collect()
    }

    /// Its actions that match none of `labels`. A box over a misspelt action holds vacuously.
    pub fn unmatched<'a>(&'a self, labels: &'a Labels) -> Vec<Unmatched<'a>> {
        const MAX_ACTIONS: usize = 100;
        const MAX_SIMILAR: usize = 5;
        let mut seen = HashSet::new();
        let actions = self.actions().filter(|action| seen.insert(&action.written)).take(MAX_ACTIONS);
        let unmatched =
            actions.filter(|action| !labels.all().any(|label| action.matches(labels.normal(label))));
        let explain = |action: &'a Action| {
            let similar = labels.all().filter(|&label| action.resembles(labels.normal(label)));
            let similar = similar.take(MAX_SIMILAR).map(|label| labels.text(label)).collect();
            Unmatched { action: &action.written, channel: action.channel(), similar }
        };
        unmatched.map(explain).collect()
    }
}

pub struct Unmatched<'a> {
    pub action: &'a str,
    pub channel: Option<&'a str>,
    /// Some labels on the same channel.
    pub similar: Vec<&'a str>,
}

impl Node {
    fn children(&self) -> &[u32] {
        match self {
            Self::Junction { parts, .. } => parts,
            Self::Modal { body, .. } | Self::TauClosure { body, .. } | Self::Variable { body, .. } => {
                std::slice::from_ref(body)
            }
        }
    }

    /// Whether one child with this value decides the node's value.
    fn is_decided_by(&self, value: bool) -> bool {
        matches!(self, Self::Variable { .. }) || value != self.is_all()
    }

    fn is_all(&self) -> bool {
        match *self {
            Self::Junction { all, .. } | Self::Modal { all, .. } | Self::TauClosure { all, .. } => all,
            Self::Variable { .. } => false,
        }
    }
}
