//! What an observer sees of a step.
//!
//! A label is `tau`, an input `c?(1, a)`, an output `c!(1, new #1)`, or other text such as `print("hi")`. `#1`, `#2`,
//! … are fresh names that the environment has sent or received. In CCS, `a` is `a?()` and `'a` is `a!()`.

use hashbrown::HashMap;

use crate::Halt;
use crate::limits::MAX_KNOWN_NAMES;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Label(pub u32);

impl Label {
    pub const TAU: Self = Self(0);
}

/// A set of the names `#1` to `#64`, one bit for each.
pub type NameSet = u64;

/// The labels of all the systems in one check.
pub struct Labels {
    /// Each label's first spelling, and its normal form.
    texts: Vec<(String, String)>,
    ids: HashMap<String, Label>,
    /// The type of each `#k`, as text, so that two programs agree on it.
    sorts: Vec<String>,
}

impl Default for Labels {
    fn default() -> Self {
        let mut labels = Self { texts: Vec::new(), ids: HashMap::new(), sorts: Vec::new() };
        labels.intern("tau");
        labels
    }
}

pub fn is_name_part(c: char) -> bool {
    c.is_alphanumeric() || "_'?!-#^".contains(c)
}

/// Each character with its offset, and whether a string is open after it.
pub fn scan(text: &str) -> impl Iterator<Item = (usize, char, bool)> {
    let (mut quoted, mut escaped) = (false, false);
    text.char_indices().map(move |(at, c)| {
        quoted ^= c == '"' && !escaped;
        escaped = c == '\\' && !escaped;
        (at, c, quoted)
    })
}

/// The normal form of a label.
pub fn normal(text: &str) -> String {
    let (name, mark) = text.strip_prefix('\'').map_or((text, '?'), |name| (name, '!'));
    if text != "tau" && !name.is_empty() && name.chars().all(is_name_part) {
        return format!("{name}{mark}()");
    }
    text.into()
}

impl Labels {
    pub fn intern(&mut self, text: &str) -> Label {
        *self.ids.entry(normal(text)).or_insert_with_key(|normal| {
            self.texts.push((text.into(), normal.clone()));
            Label(self.texts.len() as u32 - 1)
        })
    }

    pub fn all(&self) -> impl Iterator<Item = Label> {
        (0..self.texts.len() as u32).map(Label)
    }

    pub fn text(&self, label: Label) -> &str {
        &self.texts[label.0 as usize].0
    }

    pub fn normal(&self, label: Label) -> &str {
        &self.texts[label.0 as usize].1
    }

    /// The names in `known` whose type is `sort`.
    pub fn of_sort(&self, known: NameSet, sort: &str) -> impl Iterator<Item = usize> {
        (0..self.sorts.len()).filter(move |&index| known >> index & 1 == 1 && self.sorts[index] == sort)
    }

    /// The first name outside `known` that can have the type `sort`.
    pub fn fresh(&mut self, known: NameSet, sort: &str) -> Result<usize, Halt> {
        let unused =
            |&index: &usize| known >> index & 1 == 0 && self.sorts.get(index).is_none_or(|its| its == sort);
        let index = (0..MAX_KNOWN_NAMES).find(unused).ok_or_else(|| {
            let cause =
                format!("a state shares more than {MAX_KNOWN_NAMES} fresh names with its environment");
            Halt::Inconclusive(cause)
        })?;
        if index >= self.sorts.len() {
            self.sorts.resize(index + 1, sort.into());
        }
        Ok(index)
    }
}

/// Removes white space outside strings.
pub(crate) fn compact(text: &str) -> String {
    scan(text).filter(|&(_, c, quoted)| quoted || !c.is_whitespace()).map(|(_, c, _)| c).collect()
}
