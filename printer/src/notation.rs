//! The syntax of each notation, for the text that cannot be copied from the source.

use pivm_bytecode::Notation::{self, Caal, Klaim, Li, Pi, Pifra, Plr};
use pivm_vm::ops::brief;
use pivm_vm::{Program, Value};

use crate::term::{Level, Term};

/// A send or a receive, such as `a!(1)`, `'a`, `_a_(1)` or `a'<b>`.
pub fn label(notation: Notation, sends: bool, channel: &str, args: &[impl AsRef<str>]) -> String {
    let args: Vec<_> = args.iter().map(AsRef::as_ref).collect();
    let list = args.join(", ");
    let values = if args.is_empty() { String::new() } else { format!("({list})") };
    match (notation, sends) {
        (Pi, true) => format!("{channel}!({list})"),
        (Pi, false) => format!("{channel}?({list})"),
        (Caal, true) => format!("'{channel}{values}"),
        (Plr, true) => format!("_{channel}_{values}"),
        (Pifra, true) => format!("{channel}'<{list}>"),
        (Caal | Plr | Pifra, false) => format!("{channel}{values}"),
        (Klaim, true) => format!("out({list})@{channel}"),
        (Klaim, false) => format!("in({list})@{channel}"),
        (Li, _) => [&[if sends { "out" } else { "in" }, channel], &args[..]].concat().join(" "),
    }
}

/// A message that has passed, as a trace shows it: the sender's action if the program `sends`, else the receiver's.
pub fn message(
    program: &Program,
    sends: bool,
    channel: &Value,
    values: &[Value],
    max_bytes: usize,
) -> String {
    let notation = program.module.notation;
    // A label of CCS is known by its name alone, whichever restriction it is under.
    let name = if notation.is_ccs() {
        program.channel_name(channel).into_owned()
    } else {
        brief(program, channel, max_bytes)
    };
    let values: Vec<_> = values.iter().map(|value| brief(program, value, max_bytes)).collect();
    match notation {
        Pi => format!("{name}({})", values.join(", ")),
        _ => label(notation, sends, &name, &values),
    }
}

/// The silent step.
pub fn silent(notation: Notation) -> &'static str {
    if notation == Li { "tao" } else { "tau" }
}

/// `term` with the channels `names` private to it.
pub fn restrict(notation: Notation, names: &[&str], term: Term) -> Term {
    let each = |spell: fn(&str) -> String| names.iter().map(|name| spell(name)).collect::<String>();
    match notation {
        _ if names.is_empty() => term,
        Pi => term.with_prefix(&format!("new {} in ", names.join(", "))),
        Caal | Plr => term.with_suffix(&format!(" \\ {{{}}}", names.join(", "))),
        Klaim => term.with_prefix(&each(|name| format!("newloc(!{name}) . "))),
        Pifra => term.with_prefix(&each(|name| format!("${name}."))),
        Li => term.with_prefix(&format!("new {} . ", names.join(" "))),
    }
}

pub fn sum(notation: Notation, summands: Vec<Term>) -> Term {
    Term::join(summands, " + ", sum_level(notation))
}

/// `next` once `first` has ended.
pub fn sequence(notation: Notation, first: Term, next: Term) -> Term {
    if notation != Li {
        return Term::join(vec![first, next], " ; ", Level::Seq);
    }
    let mut term = first.with_suffix(" . ");
    term.append(next, Level::Atom);
    term
}

pub fn replicate(notation: Notation, body: Term) -> Term {
    body.with_prefix(if notation == Li { "! " } else { "*" })
}

/// What starts a comment that runs to the end of the line. Two notations have none, and use Pi's.
pub fn comment(notation: Notation) -> &'static str {
    match notation {
        Caal => "*",
        Plr | Klaim => "#",
        Pi | Pifra | Li => "//",
    }
}

fn sum_level(notation: Notation) -> Level {
    if matches!(notation, Caal | Plr | Klaim) { Level::Choice } else { Level::Sum }
}

/// The lowest precedence of an operator outside brackets. One in an expression or a string only adds brackets.
pub(crate) fn level(notation: Notation, text: &str) -> Level {
    let (mut depth, mut level) = (0, Level::Atom);
    for (at, c) in text.char_indices() {
        level = level.min(match c {
            _ if depth > 0 => Level::Atom,
            ';' => Level::Seq,
            '|' => Level::Par,
            '+' => sum_level(notation),
            // These two extend as far right as possible.
            '[' if notation == Pifra => Level::Seq,
            'e' if notation == Plr && text[at..].starts_with("else") => Level::Seq,
            _ => Level::Atom,
        });
        depth += i32::from(matches!(c, '(' | '[' | '{')) - i32::from(matches!(c, ')' | ']' | '}'));
    }
    level
}
