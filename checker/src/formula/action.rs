//! The actions in a modality.

use crate::labels::{NameSet, compact, is_name_part, normal, scan};

/// `None` is any action.
#[derive(Clone)]
pub struct Actions(pub Option<Vec<Action>>);

#[derive(Clone)]
pub struct Action {
    /// As the formula has it.
    pub written: String,
    text: String,
    /// Whether a `_` in `text` that stands for a whole value matches any.
    is_pattern: bool,
    /// A bare `a` is also any input on `a`, and `print` any printing; `'a` is any output on `a`.
    prefixes: Vec<String>,
    /// The names that the environment must know for a state to offer it.
    known: NameSet,
}

/// What a label in its normal form starts with.
fn subject(label: &str) -> &str {
    let head = label.split(|c| !is_name_part(c)).next().unwrap_or_default();
    head.strip_suffix(['?', '!']).unwrap_or(head)
}

/// The length of the value that `text` starts with.
fn value_length(text: &str) -> usize {
    let mut depth = 0;
    let ends = |&(_, c, _): &(usize, char, bool)| {
        depth += i32::from("([".contains(c)) - i32::from(")]".contains(c));
        depth < 0 || depth == 0 && c == ','
    };
    scan(text).filter(|&(.., quoted)| !quoted).find(ends).map_or(text.len(), |(at, ..)| at)
}

/// Whether `label` is `pattern` with a value in place of each `_`. Both are compact.
fn matches_pattern(mut pattern: &str, mut label: &str) -> bool {
    while let Some(mark) = pattern.find(['(', '[', ',', '=', '"']) {
        let length = if pattern[mark..].starts_with('"') { value_length(&pattern[mark..]) } else { 1 };
        let (head, rest) = pattern.split_at(mark + length);
        let Some(after) = label.strip_prefix(head) else { return false };
        (pattern, label) = (rest, after);
        if pattern.starts_with('_') && value_length(pattern) == 1 && value_length(label) > 0 {
            (pattern, label) = (&pattern[1..], &label[value_length(label)..]);
        }
    }
    pattern == label
}

impl Action {
    /// One that is `exact` is the label `text` alone.
    pub fn new(text: &str, exact: bool) -> Self {
        let prefixes = match text.strip_prefix('\'') {
            _ if exact || !text.chars().all(is_name_part) => Vec::new(),
            Some(name) => vec![format!("{name}!(")],
            None => vec![format!("{text}?("), format!("{text}(")],
        };
        // A state takes the first unknown name as the fresh one. So every name up to the last that is mentioned must
        // be known, except those marked `new`.
        let (mut below, mut new) = (0, 0);
        for (at, _) in text.match_indices('#').filter(|&(at, _)| text[..at].contains('(')) {
            let digits = text[at + 1..].split(|c: char| !c.is_ascii_digit()).next().unwrap_or_default();
            if let Ok(number @ 1..=NameSet::BITS) = digits.parse() {
                below |= NameSet::MAX >> (NameSet::BITS - number);
                new |= NameSet::from(text[..at].trim_end().ends_with("new")) << (number - 1);
            }
        }
        let (written, text) = (text.into(), normal(text));
        let text = if exact { text } else { compact(&text) };
        Self { written, is_pattern: !exact && text.contains('_'), text, prefixes, known: below & !new }
    }

    /// Its channel, unless that is a `#k` or the action is not a message.
    pub fn channel(&self) -> Option<&str> {
        let name = subject(&self.text);
        let is_event = ["", "tau", "print", "eprint", "exit", "uncaught"].contains(&name);
        (!is_event && !name.starts_with('#')).then_some(name)
    }

    /// If it is an input, its channel and each of its values.
    pub fn input(&self) -> Option<(String, Vec<String>)> {
        let (channel, mut rest) = self.text.split_once("?(").filter(|(_, rest)| *rest != ")")?;
        let mut values = Vec::new();
        while !rest.is_empty() {
            let (value, after) = rest.split_at(value_length(rest));
            values.push(value.into());
            rest = after.get(1..).unwrap_or_default();
        }
        Some((channel.into(), values))
    }

    /// Whether `label` is on its channel, or is the same kind of event.
    pub fn resembles(&self, label: &str) -> bool {
        subject(&self.text) == subject(label)
    }

    pub fn known(&self) -> NameSet {
        self.known
    }

    /// `label` is in its normal form.
    pub fn matches(&self, label: &str) -> bool {
        self.text == label
            || self.prefixes.iter().any(|prefix| label.starts_with(prefix))
            || if self.is_pattern {
                matches_pattern(&self.text, &compact(label))
            } else {
                self.text == compact(label)
            }
    }
}

impl Actions {
    pub fn has_silent(&self) -> bool {
        self.0.as_ref().is_none_or(|actions| actions.iter().any(|action| action.matches("tau")))
    }
}
