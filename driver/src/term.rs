//! Terms as they are typed on a command line, and advice for one that is in another notation than Pi.

use std::borrow::Cow;

use pivm_bytecode::Notation::{self, Caal, Klaim, Li, Pifra, Plr};
use pivm_compiler::index::{Class, lexemes};
use pivm_compiler::{NoImports, Options, compile_in, parses, syntax};

use crate::Error;

/// A term as a program. Only CAAL has no way to write a bare one, so there it is given a name.
pub fn term_in(notation: Notation, text: &str) -> Cow<'_, str> {
    if notation != Caal {
        return text.into();
    }
    let text = add_nils(text);
    let (definitions, last) = text.split_at(text.rfind(';').map_or(0, |at| at + 1));
    match last {
        _ if last.trim().is_empty() || last.contains('*') => text.into(),
        _ if last.contains('=') => format!("{text};").into(),
        _ => format!("{definitions}Main = {last};").into(),
    }
}

/// Other textbooks' words for `0`. At the end of a term these are ambiguous, so they get no `.0`.
const NILS: [&str; 5] = ["nil", "stop", "end", "zero", "skip"];

/// CCS with the `.0` that textbooks leave out after a last action, as in `a.b + a.c`.
fn add_nils(text: &str) -> String {
    let tokens = lexemes(Caal, text).into_iter().filter(|lexeme| lexeme.class != Class::Comment);
    let tokens: Vec<_> =
        tokens.map(|it| (&text[it.start as usize..it.end as usize], it.end as usize)).collect();
    let (mut out, mut copied) = (String::new(), 0);
    for (index, &(word, end)) in tokens.iter().enumerate() {
        let before = index.checked_sub(1).map(|before| tokens[before].0);
        let after = tokens.get(index + 1).map(|after| after.0);
        // A label in a restriction or a relabelling follows another sign.
        let is_action = word.starts_with(char::is_lowercase)
            && !NILS.contains(&word)
            && matches!(before, None | Some("." | "'" | "+" | "|" | "(" | "=" | ";"));
        if is_action && matches!(after, None | Some("+" | "|" | ")" | ";" | "\\" | "[")) {
            out.extend([&text[copied..end], ".0"]);
            copied = end;
        }
    }
    out + &text[copied..]
}

impl Error {
    /// Suggests a dialect, if the error comes from reading as Pi a `text` that is in another notation.
    pub fn with_dialect_advice(mut self, read_as: Notation, text: &str, is_term: bool) -> Self {
        let (Self::Compile(failure), Notation::Pi) = (&mut self, read_as) else { return self };
        if !syntax::parse(0, text, true).errors.is_empty() {
            // CCS only has to parse. The syntax of the others accepts too much, so they must compile.
            let fits = |other: Notation, text: &str| match other.is_ccs() {
                true => parses(other, text),
                false => compiles(other, text),
            };
            if let Some(advice) = dialect_advice(text, is_term, fits) {
                // The later errors follow from the same mistake.
                failure.diagnostics.truncate(1);
                failure.diagnostics[0].help = Some(advice);
            }
        } else if is_term && !text.trim().is_empty() {
            failure.diagnostics[0].notes.extend(dialect_advice(text, is_term, compiles));
        }
        self
    }
}

fn compiles(notation: Notation, text: &str) -> bool {
    let options = Options { term: true, optimise: false, ..Options::default() };
    compile_in(notation, "", text, &mut NoImports, &options, None).is_ok_and(|it| it.warnings.is_empty())
}

fn dialect_advice(text: &str, is_term: bool, fits: fn(Notation, &str) -> bool) -> Option<String> {
    let others = || [Caal, Pifra, Li, Plr, Klaim].into_iter();
    let as_file = others().find(|&other| !is_term && fits(other, text));
    let other = as_file.or_else(|| others().find(|&other| fits(other, &term_in(other, text))))?;
    let kind = if other.is_ccs() { "CCS" } else { "another notation" };
    let how = if is_term || as_file.is_some() { "" } else { " as a term after `-e`" };
    Some(format!("this looks like {kind}: it needs `--dialect {other}`, which reads it{how}"))
}
