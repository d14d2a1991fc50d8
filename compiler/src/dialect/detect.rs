//! Which notation a file is in: its extension narrows the choice, and its content decides.

use pivm_bytecode::Notation::{self, Caal, Klaim, Li, Pi, Pifra, Plr};

use super::ast::{Item, TermKind};
use super::{grammar, lexer};
use crate::pasted::is_blank;

/// The first candidate that can parse `text`, or else the one that it most resembles.
pub fn detect(path: &str, text: &str) -> Notation {
    let extension = path.rsplit_once('.').map_or(String::new(), |(_, extension)| extension.to_lowercase());
    let candidates: &[Notation] = match extension.as_str() {
        "cwb" | "caal" => return Caal,
        "klaim" => return Klaim,
        "li" => return Li,
        "ccs" => &[Caal, Plr],
        "pi" => &[Pi, Pifra],
        _ => &Notation::ALL,
    };
    if candidates[0] == Pi && starts_as_pi(text) {
        return Pi;
    }
    let parsed = candidates.iter().find(|&&notation| notation != Pi && parses(notation, text));
    let resemblance = |notation: &&Notation| -> usize {
        marks(**notation).iter().map(|mark| text.matches(mark).count()).sum()
    };
    // Of equal ones `max_by_key` takes the last.
    *parsed.or_else(|| candidates.iter().rev().max_by_key(resemblance)).expect("there are candidates")
}

/// Whether `text` starts as every Pi file does, and as no other can.
fn starts_as_pi(text: &str) -> bool {
    const ITEMS: [&str; 10] =
        ["import", "channel", "pub", "type", "alias", "event", "const", "fn", "extern", "proc"];
    let mut words = text.split(is_blank).filter(|word| !word.is_empty());
    let Some(first) = words.next() else { return true };
    first.starts_with('/')
        || first.starts_with("import\"")
        || ITEMS.contains(&first) && !words.next().is_some_and(|next| next.starts_with(['=', '(', '<', '\'']))
}

/// Whether `text` has the syntax of `notation`, which is not Pi.
pub fn parses(notation: Notation, text: &str) -> bool {
    let lexed = lexer::lex(notation, text);
    lexed.errors.is_empty()
        && crate::with_stack(|| {
            let (items, errors) = grammar::parse(notation, &lexed.tokens);
            // Any few words are calls in pifra, so those alone show nothing.
            let is_call =
                |item: &Item| matches!(item, Item::Bare(term) if matches!(term.kind, TermKind::Call(..)));
            errors.is_empty() && (items.is_empty() || !items.iter().all(is_call))
        })
}

/// What is common in one notation and rare in the others.
fn marks(notation: Notation) -> &'static [&'static str] {
    match notation {
        Pi => &["proc ", "fn ", "!(", "?(", "//", "=>", "print(", "import ", "\""],
        Caal => &[";", ".'", " '", "agent ", "set ", "\n*", "tau."],
        Plr => &["_(", " _", "_ .", "_.", " :", ".:", "use ", " then ", " else "],
        Klaim => &["::", ")@", "||", "(!", ", !"],
        Pifra => &["<", ">.", "$", "⟩.", "’<", ").0"],
        Li => &["out ", ". in ", "| in ", "tao", "new "],
    }
}
