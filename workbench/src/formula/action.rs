//! The actions in a modality.

use crate::labels::{Known, is_name_part, normal};

/// `None` is any action.
#[derive(Clone)]
pub struct Actions(pub Option<Vec<Action>>);

#[derive(Clone)]
pub struct Action {
    text: String,
    /// A bare `a` is also any input on `a`, and `print` any printing; `'a` is any output on `a`.
    stems: Vec<String>,
    /// The names that the environment must know for a state to offer it.
    known: Known,
}

/// Without the blanks that are not in a string.
fn compact(text: &str) -> String {
    let (mut quoted, mut escaped) = (false, false);
    let kept = |&c: &char| {
        quoted ^= c == '"' && !escaped;
        escaped = c == '\\' && !escaped;
        quoted || !c.is_whitespace()
    };
    text.chars().filter(kept).collect()
}

impl Action {
    /// One that is `exact` is the label `text` alone.
    pub fn new(text: &str, exact: bool) -> Self {
        let stems = match text.strip_prefix('\'') {
            _ if exact || !text.chars().all(is_name_part) => Vec::new(),
            Some(name) => vec![format!("{name}!(")],
            None => vec![format!("{text}?("), format!("{text}(")],
        };
        // A state takes the first name that is not known as the fresh one. So all up to the last that is
        // named must be known, but for those that are new.
        let (mut below, mut new) = (0, 0);
        for (at, _) in text.match_indices('#').filter(|&(at, _)| text[..at].contains('(')) {
            let digits = text[at + 1..].split(|c: char| !c.is_ascii_digit()).next().unwrap_or_default();
            if let Ok(number @ 1..=Known::BITS) = digits.parse() {
                below |= Known::MAX >> (Known::BITS - number);
                new |= Known::from(text[..at].trim_end().ends_with("new")) << (number - 1);
            }
        }
        let text = normal(text);
        Self { text: if exact { text } else { compact(&text) }, stems, known: below & !new }
    }

    /// The channel that it is on, unless that is made up, or it is not a message.
    pub fn channel(&self) -> Option<&str> {
        let name = self
            .text
            .trim_start_matches('\'')
            .split(|c| !is_name_part(c) || matches!(c, '?' | '!'))
            .next()?;
        (!["", "tau", "print", "eprint", "exit", "uncaught"].contains(&name)).then_some(name)
    }

    pub fn known(&self) -> Known {
        self.known
    }

    /// `label` is in its normal form.
    pub fn matches(&self, label: &str) -> bool {
        self.text == label
            || self.stems.iter().any(|stem| label.starts_with(stem))
            || self.text == compact(label)
    }
}

impl Actions {
    pub fn has_silent(&self) -> bool {
        self.0.as_ref().is_none_or(|actions| actions.iter().any(|action| action.matches("tau")))
    }
}
