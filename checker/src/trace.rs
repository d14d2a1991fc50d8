//! Saved traces: the steps from a program's first state, as text.
//!
//! ```text
//! pivm-trace 1
//! meet 12:3 15:7 1            a send and a receive, by line and column
//! silent 9:20 2               the second of the moves that this names
//! give 4:9 1 as x, _, #1      the environment takes a message; a name for each value, then each new channel
//! take 6:5 1 with 42, "a"     the environment gives a message
//! ```
//!
//! Steps are named by their places in the source, so a trace survives compiling the program again. The lines
//! of a standard module move between releases, so a place there is the definition, such as `sync::Free`. In a stripped
//! program a place is `@` and the instruction's position. `//` starts a line of comment.

use std::fmt;

use pivm_vm::report;

use crate::model::{ActionSite, Model, Move, Part};

pub const VERSION: u32 = 1;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Step {
    /// The kind of move and its places.
    pub name: String,
    /// Which of the moves with that name it is, from 1.
    pub number: usize,
    /// What follows `as` or `with`.
    pub detail: String,
}

/// An error in a trace: its line and its message.
#[derive(Debug, PartialEq, Eq)]
pub struct Error(pub usize, pub String);

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.name, self.number)?;
        let word = if self.name.starts_with("give") { "as" } else { "with" };
        if self.detail.is_empty() { Ok(()) } else { write!(f, " {word} {}", self.detail) }
    }
}

/// Each step comes with a comment for the reader.
pub fn write(steps: impl Iterator<Item = (Step, String)>) -> String {
    let lines =
        steps.map(|(step, comment)| format!("// {}\n{step}\n", comment.replace(char::is_control, " ")));
    std::iter::once(format!("pivm-trace {VERSION}\n")).chain(lines).collect()
}

/// The steps, each with its line.
pub fn parse(text: &str) -> Result<Vec<(usize, Step)>, Error> {
    let lines = (1..).zip(pivm_bytecode::lines::split(text.trim_start_matches('\u{feff}')).map(str::trim));
    let mut lines = lines.filter(|(_, line)| !line.is_empty() && !line.starts_with("//"));
    let (number, head) = lines.next().unwrap_or((1, ""));
    match head.strip_prefix("pivm-trace").and_then(|version| version.trim().parse().ok()) {
        Some(VERSION) => {}
        Some(other) => {
            let cause = format!("the trace has format {other}, and this build reads format {VERSION}");
            return Err(Error(number, cause));
        }
        None => return Err(Error(number, "not a trace: it does not start with `pivm-trace 1`".into())),
    }
    let step = |(number, line): (usize, &str)| {
        let cuts = [" as ", " with "].into_iter().filter_map(|word| line.split_once(word));
        let (head, detail) = cuts.min_by_key(|(head, _)| head.len()).unwrap_or((line, ""));
        let mut words: Vec<_> = head.split_whitespace().collect();
        let which =
            words.pop().and_then(|which| which.parse().ok()).filter(|&which| which > 0 && words.len() > 1);
        let which = which.ok_or_else(|| Error(number, "expected a step, such as `silent 9:20 1`".into()))?;
        Ok((number, Step { name: words.join(" "), number: which, detail: detail.trim().into() }))
    };
    lines.map(step).collect()
}

impl Model {
    fn named_moves(&self, parts: &[Part]) -> Vec<(String, Move)> {
        let place = |&ActionSite { action, .. }: &ActionSite| {
            let report::Site { place: Some(place), definition } = self.site(action) else {
                return format!(" @{}", action.0);
            };
            match pivm_bytecode::standard::module_at(&place.path) {
                Some(module) => format!(" {module}::{definition}"),
                None => format!(" {}:{}", place.line, place.column),
            }
        };
        let name = |step: &Move| {
            let kind = match step {
                Move::Silent(_) => "silent",
                Move::Timeout(..) => "after",
                Move::Fault(_) => "fault",
                Move::Rendezvous { .. } => "meet",
                Move::Find(..) => "find",
                Move::Effect(site, _) if self.reads(site.part(parts)) => "find",
                Move::Effect(..) => "silent",
                Move::Output(..) => "give",
                Move::Input(..) => "take",
            };
            step.sites().map(place).fold(kind.to_owned(), |name, place| name + &place)
        };
        self.all_moves(parts).into_iter().map(|step| (name(&step), step)).collect()
    }

    /// How a trace names `step`, which is a move of `parts`.
    pub fn record(&self, parts: &[Part], step: &Move, detail: String) -> Step {
        let moves = self.named_moves(parts);
        let index = moves.iter().position(|(_, other)| other.is(step)).expect("it is one of the moves");
        let name = moves[index].0.clone();
        let earlier = moves[..index].iter().filter(|(other, _)| *other == name);
        Step { number: 1 + earlier.map(|(_, step)| multiplicity(parts, step)).sum::<usize>(), name, detail }
    }

    /// The move of `parts` that `step` names.
    pub fn recall(&self, parts: &[Part], step: &Step) -> Option<Move> {
        let mut number = 0;
        let same_name = self.named_moves(parts).into_iter().filter(|(name, _)| *name == step.name);
        same_name.map(|(_, found)| found).find(|found| {
            number += multiplicity(parts, found);
            number >= step.number
        })
    }
}

/// How many moves `step` counts as: itself, and those of dropped processes that made the same offer.
fn multiplicity(parts: &[Part], step: &Move) -> usize {
    1 + step.sites().map(|site| parts[site.root()].dropped).sum::<usize>()
}
