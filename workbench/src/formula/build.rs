//! Writing a formula that tells two states apart.

use hashbrown::HashMap;

use super::parse::{balanced, typeset};
use crate::labels::{Label, Labels, is_name_part};

/// A modality, over the conjunction (for a diamond) or disjunction (for a box) of earlier ones.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Modal {
    all: bool,
    weak: bool,
    label: Label,
    parts: Vec<usize>,
}

pub struct Builder<'l> {
    labels: &'l Labels,
    nodes: Vec<Modal>,
    indices: HashMap<Modal, usize>,
}

/// A part that is longer than this many bytes is given a name, so that the text grows no faster than the graph.
const INLINE: usize = 200;

impl<'l> Builder<'l> {
    pub fn new(labels: &'l Labels) -> Self {
        Self { labels, nodes: Vec::new(), indices: HashMap::new() }
    }

    pub fn modal(&mut self, all: bool, weak: bool, label: Label, mut parts: Vec<usize>) -> usize {
        parts.sort_unstable();
        parts.dedup();
        let entry = self.indices.entry(Modal { all, weak, label, parts });
        *entry.or_insert_with_key(|node| (self.nodes.len(), self.nodes.push(node.clone())).0)
    }

    /// An action that matches `label` and no other.
    fn action(&self, label: Label) -> String {
        let text = self.labels.text(label);
        let (name, rest) = text.split_at(text.find(|c| !is_name_part(c)).unwrap_or(text.len()));
        let action = super::action::Action::new(text, false);
        let readable = !["", "-"].contains(&name)
            && typeset(name).is_none()
            && (rest.is_empty() || rest.starts_with('(') && balanced(rest) == Some(rest.len()));
        if readable
            && self.labels.all().all(|other| other == label || !action.matches(self.labels.normal(other)))
        {
            return text.into();
        }
        format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""))
    }

    /// The formula `root`, of which every other is a part.
    pub fn text(&self, root: usize) -> String {
        let (mut texts, mut definitions, mut actions) = (Vec::<String>::new(), Vec::new(), HashMap::new());
        for (index, Modal { all, weak, label, parts }) in self.nodes.iter().enumerate() {
            let [open, close] =
                if *all { ["[", "]"] } else { ["<", ">"] }.map(|mark| mark.repeat(1 + usize::from(*weak)));
            let parts: Vec<_> = parts.iter().map(|&part| texts[part].as_str()).collect();
            let body = match parts[..] {
                [] => if *all { "ff" } else { "tt" }.into(),
                [only] => only.into(),
                _ => format!("({})", parts.join(if *all { " or " } else { " and " })),
            };
            let mut text = format!(
                "{open}{}{close}{body}",
                actions.entry(*label).or_insert_with(|| self.action(*label))
            );
            if text.len() > INLINE && index != root {
                let name = format!("X{}", definitions.len() + 1);
                definitions.push(format!("{name} min= {text}; "));
                text = name;
            }
            texts.push(text);
        }
        definitions.concat() + &texts[root]
    }
}
