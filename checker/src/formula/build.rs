//! Builds the text of a distinguishing formula.

use hashbrown::HashMap;

use super::parse::{balanced, typeset_advice};
use crate::labels::{Label, Labels, is_name_part};

/// A modality, over the conjunction (for a diamond) or disjunction (for a box) of earlier ones.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Modal {
    pub all: bool,
    pub weak: bool,
    pub label: Label,
    pub parts: Vec<usize>,
}

#[derive(Default)]
pub struct FormulaBuilder {
    nodes: Vec<Modal>,
    indices: HashMap<Modal, usize>,
}

/// A part that is longer than this many bytes is given a name, so that the text grows no faster than the graph.
const MAX_INLINE_BYTES: usize = 200;

/// The same, for a part that is used more than once.
const MAX_SHARED_BYTES: usize = 24;

impl FormulaBuilder {
    pub fn node(&self, formula: usize) -> &Modal {
        &self.nodes[formula]
    }

    pub fn modal(&mut self, all: bool, weak: bool, label: Label, mut parts: Vec<usize>) -> usize {
        parts.sort_unstable();
        parts.dedup();
        let entry = self.indices.entry(Modal { all, weak, label, parts });
        *entry.or_insert_with_key(|node| {
            self.nodes.push(node.clone());
            self.nodes.len() - 1
        })
    }

    /// An action that matches `label` and no other.
    fn action(label: Label, labels: &Labels) -> String {
        let text = labels.text(label);
        let (name, rest) = text.split_at(text.find(|c| !is_name_part(c)).unwrap_or(text.len()));
        let action = super::action::Action::new(text, false);
        let readable = !["", "-"].contains(&name)
            && typeset_advice(name).is_none()
            && (rest.is_empty() || rest.starts_with('(') && balanced(rest) == Some(rest.len()));
        if readable && labels.all().all(|other| other == label || !action.matches(labels.normal(other))) {
            return text.into();
        }
        format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""))
    }

    pub fn text(&self, root: usize, labels: &Labels) -> String {
        let mut uses = vec![0; root + 1];
        uses[root] = 1;
        for index in (0..=root).rev() {
            let count = usize::from(uses[index] > 0);
            self.nodes[index].parts.iter().for_each(|&part| uses[part] += count);
        }
        let (mut texts, mut definitions, mut actions) = (Vec::<String>::new(), Vec::new(), HashMap::new());
        for (index, Modal { all, weak, label, parts }) in self.nodes[..=root].iter().enumerate() {
            if uses[index] == 0 {
                texts.push(String::new());
                continue;
            }
            let [open, close] =
                if *all { ["[", "]"] } else { ["<", ">"] }.map(|mark| mark.repeat(1 + usize::from(*weak)));
            let parts: Vec<_> = parts.iter().map(|&part| texts[part].as_str()).collect();
            let body = match parts[..] {
                [] => if *all { "ff" } else { "tt" }.into(),
                [only] => only.into(),
                _ => format!("({})", parts.join(if *all { " or " } else { " and " })),
            };
            let action = actions.entry(*label).or_insert_with(|| Self::action(*label, labels));
            let mut text = format!("{open}{action}{close}{body}");
            if text.len() > if uses[index] > 1 { MAX_SHARED_BYTES } else { MAX_INLINE_BYTES } && index != root
            {
                let name = format!("X{}", definitions.len() + 1);
                definitions.push(format!("{name} min= {text}; "));
                text = name;
            }
            texts.push(text);
        }
        definitions.concat() + &texts[root]
    }
}
