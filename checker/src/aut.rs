//! The Aldebaran format: `des (initial, transitions, states)`, and then a line `(from, label, to)` for each edge.

use std::fmt::Write;

use hashbrown::HashMap;
use percent_encoding::{percent_decode_str, percent_encode_byte};

use crate::labels::{Label, Labels, scan};
use crate::limits::MAX_ISOLATED_STATES;
use crate::lts::{Edge, Lts, State};

/// The labels that are silent unless the user names others: that of CADP, and that of mCRL2.
pub const DEFAULT_SILENT: [&str; 2] = ["i", "tau"];

/// A syntax error: its line, its column and its message.
#[derive(Debug, PartialEq, Eq)]
pub struct Error(pub usize, pub usize, pub String);

pub fn is_aut(text: &str) -> bool {
    let rest = text.trim_start_matches(['\u{feff}', ' ', '\t', '\r', '\n']).strip_prefix("des");
    let inside = rest.and_then(|rest| rest.trim_start().strip_prefix('('));
    inside.is_some_and(|inside| inside.trim_start().starts_with(|c: char| c.is_ascii_digit()))
}

struct Line<'t> {
    number: usize,
    text: &'t str,
}

impl<'t> Line<'t> {
    /// `at` is a substring of the line.
    fn error(&self, at: &str, message: impl Into<String>) -> Error {
        let offset = at.as_ptr().addr() - self.text.as_ptr().addr();
        Error(self.number, self.text[..offset].chars().count() + 1, message.into())
    }

    /// The three fields in the brackets after `keyword`. Only the middle one may contain commas.
    fn triple(&self, keyword: &str, form: &str) -> Result<[&'t str; 3], Error> {
        let text = self.text.trim();
        let inside = text
            .strip_prefix(keyword)
            .and_then(|rest| rest.trim_start().strip_prefix('(')?.strip_suffix(')'));
        let parts = inside.and_then(|inside| {
            let (first, rest) = inside.split_once(',')?;
            rest.rsplit_once(',').map(|(middle, last)| [first, middle, last].map(str::trim))
        });
        parts.ok_or_else(|| self.error(text, format!("expected `{form}`")))
    }

    fn number(&self, text: &str, below: u64) -> Result<u64, Error> {
        match text.parse() {
            Ok(number) if number < below => Ok(number),
            Ok(n) => {
                Err(self.error(text, format!("there is no state {n}: the first line gives {below} states")))
            }
            Err(_) if text.contains('/') => {
                Err(self.error(text, "this is a distribution, and probabilities are not read"))
            }
            Err(_) => Err(self.error(text, "expected a number")),
        }
    }
}

/// States are renumbered in breadth-first order, with the unreachable ones last.
pub fn parse(text: &str, labels: &mut Labels, silent: &[impl AsRef<str>]) -> Result<Lts, Error> {
    let text = text.trim_start_matches('\u{feff}');
    let lines =
        pivm_bytecode::lines::split(text).enumerate().map(|(index, text)| Line { number: index + 1, text });
    let mut lines = lines.filter(|line| !line.text.trim().is_empty());
    let head = lines.next().unwrap_or(Line { number: 1, text: "" });
    let [initial, stated, count] = head.triple("des", "des (initial, transitions, states)")?;
    let (states, declared) = (head.number(count, u64::MAX)?, head.number(stated, u64::MAX)?);
    let initial = head.number(initial, states)?;
    if states > text.len() as u64 + MAX_ISOLATED_STATES {
        return Err(head.error(count, format!("the file is too short to have {states} states")));
    }
    let silent: Vec<_> =
        silent.iter().flat_map(|name| [name.as_ref().into(), escape(name.as_ref())]).collect();
    let mut edges = Vec::new();
    for line in lines {
        let [from, label, to] = line.triple("", "(from, label, to)")?;
        let quoted = label.strip_prefix('"').map(|rest| {
            rest.strip_suffix('"').ok_or_else(|| line.error(label, "this label has no closing quote"))
        });
        let label = match quoted.unwrap_or(Ok(label))? {
            "" => return Err(line.error(label, "expected a label")),
            label if silent.iter().any(|name| name == label) => Label::TAU,
            label => match &*percent_decode_str(label).decode_utf8().unwrap_or(label.into()) {
                "tau" => labels.intern("tau?()"),
                label => labels.intern(label),
            },
        };
        edges.push((line.number(from, states)?, label, line.number(to, states)?));
    }
    let listed = edges.len() as u64;
    edges.sort_unstable();
    edges.dedup();
    // Tools differ on whether a repeated edge counts. A truncated file has too few either way.
    if !(edges.len() as u64..=listed).contains(&declared) {
        return Err(head.error(stated, format!("the file has {listed} transitions, not {declared}")));
    }
    let (mut found, mut numbers, mut lts) =
        (vec![initial], HashMap::<u64, State>::from([(initial, 0)]), Lts::default());
    let mut others = 0..states;
    loop {
        if found.len() == lts.len() {
            let Some(other) = others.find(|state| !numbers.contains_key(state)) else { break };
            numbers.insert(other, found.len() as State);
            found.push(other);
        }
        let state = found[lts.len()];
        let leaving =
            edges[edges.partition_point(|edge| edge.0 < state)..].iter().take_while(|edge| edge.0 == state);
        let renumber = |&(_, label, to): &(u64, Label, u64)| {
            let target = *numbers.entry(to).or_insert_with(|| {
                found.push(to);
                found.len() as State - 1
            });
            Edge { label, target }
        };
        let mut leaving: Vec<_> = leaving.map(renumber).collect();
        leaving.sort_unstable();
        lts.push(&leaving);
    }
    Ok(lts)
}

/// Writes silent steps as `silent`. A reader with the same name, or with the usual ones, gets each label back.
pub fn write(lts: &Lts, labels: &Labels, silent: Option<&str>) -> String {
    let is_taken = |text: &str| silent.map_or(DEFAULT_SILENT.contains(&text), |name| name == text);
    let spell = |label| match (labels.text(label), labels.normal(label)) {
        _ if label == Label::TAU => escape(silent.unwrap_or("tau")),
        (text, _) if !is_taken(text) => escape(text),
        (_, normal) if !is_taken(normal) => escape(normal),
        (text, _) => text.bytes().map(percent_encode_byte).collect(),
    };
    let spellings: Vec<String> = labels.all().map(spell).collect();
    let mut text = format!("des (0, {}, {})\n", lts.transitions(), lts.len());
    for (from, edge) in lts.all() {
        _ = writeln!(text, "({from}, \"{}\", {})", spellings[edge.label.0 as usize], edge.target);
    }
    text
}

/// Percent-encodes what other tools cannot read: quotes, all but printable ASCII, and brackets that do not
/// pair up. Those in a string are text, so they never count as a pair.
fn escape(label: &str) -> String {
    let mut brackets = scan(label).filter(|&(_, c, quoted)| !quoted && "()".contains(c));
    let depth =
        brackets.try_fold(0usize, |depth, (_, c, _)| depth.checked_add_signed(if c == '(' { 1 } else { -1 }));
    let mut text = String::new();
    for (at, c, quoted) in scan(label) {
        let is_plain = match c {
            '(' | ')' => !quoted && depth == Some(0),
            '%' => !label
                .as_bytes()
                .get(at + 1..at + 3)
                .is_some_and(|next| next.iter().all(u8::is_ascii_hexdigit)),
            _ => c != '"' && (' '..='~').contains(&c),
        };
        match is_plain {
            true => text.push(c),
            false => text.extend(label[at..at + c.len_utf8()].bytes().map(percent_encode_byte)),
        }
    }
    text
}
