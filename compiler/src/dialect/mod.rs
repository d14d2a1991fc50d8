//! The notations of other tools: CCS in two spellings, KLAIM, and two more for the π-calculus.
//!
//! They share one `lexer`, one tree (`ast`) and one lowering to the core (`lower`). Only the grammar is each one's own.

pub(crate) mod ast;
mod detect;
pub(crate) mod grammar;
pub(crate) mod lexer;
mod lower;

use pivm_bytecode::debug::SourceFile;
use pivm_bytecode::{Notation, Span};

use crate::core::Program;
use crate::limits::{MAX_ERRORS, MAX_SOURCE_BYTES};
use crate::{Diagnostic, Failure, Severity};
pub use detect::{detect, parses};

/// Parses and lowers a file in any notation but Pi. Call this, and drop the result, under [`crate::with_stack`].
pub(crate) fn analyse(notation: Notation, path: &str, text: &str) -> Result<Program, Failure> {
    if text.len() > MAX_SOURCE_BYTES {
        let message = format!("{path} is larger than the limit of {} MiB", MAX_SOURCE_BYTES >> 20);
        return Err(Failure {
            diagnostics: vec![Diagnostic::error(Span::NOWHERE, message)],
            files: Vec::new(),
        });
    }
    let lexer::Lexed { tokens, comments, mut errors } = lexer::lex(notation, text);
    let (items, more) = grammar::parse(notation, &tokens);
    errors.extend(more);
    finish(notation, SourceFile { path: path.into(), text: text.into(), comments }, &items, errors)
}

/// Lowers the `items` of a file, unless parsing it gave `diagnostics`.
pub(crate) fn finish<'a>(
    notation: Notation,
    file: SourceFile,
    items: &'a [ast::Item<'a>],
    mut diagnostics: Vec<Diagnostic>,
) -> Result<Program, Failure> {
    let mut program = Program::default();
    if diagnostics.is_empty() {
        (program, diagnostics) = lower::lower(notation, items);
    }
    program.files = vec![file];
    diagnostics.sort_by_key(|diagnostic| (diagnostic.severity != Severity::Error, diagnostic.span()));
    diagnostics.truncate(MAX_ERRORS);
    match diagnostics.first_mut().filter(|first| first.severity == Severity::Error) {
        Some(first) => {
            first.notes.push(format!("this file is read in the `{notation}` dialect"));
            Err(Failure { diagnostics, files: program.files })
        }
        None => Ok(Program { warnings: diagnostics, ..program }),
    }
}
