//! Hennessy–Milner logic with recursion, where no least and greatest fixed points depend on each other.

mod action;
mod build;
mod parse;
mod solve;

use std::collections::BTreeSet;

pub use build::Builder;
pub use parse::SyntaxError;
pub use solve::Verdict;

use self::action::{Action, Actions};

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
    Silently {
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
    /// The channels that it names.
    pub fn channels(&self) -> BTreeSet<&str> {
        let actions = self.nodes.iter().filter_map(|node| match node {
            Node::Modal { actions, .. } => actions.0.as_ref(),
            _ => None,
        });
        actions.flatten().filter_map(Action::channel).collect()
    }
}

impl Node {
    fn children(&self) -> &[u32] {
        match self {
            Self::Junction { parts, .. } => parts,
            Self::Modal { body, .. } | Self::Silently { body, .. } | Self::Variable { body, .. } => {
                std::slice::from_ref(body)
            }
        }
    }

    /// Whether one child with this value gives it the same.
    fn follows(&self, value: bool) -> bool {
        matches!(self, Self::Variable { .. }) || value != self.is_all()
    }

    fn is_all(&self) -> bool {
        matches!(
            self,
            Self::Junction { all: true, .. }
                | Self::Modal { all: true, .. }
                | Self::Silently { all: true, .. }
        )
    }
}
