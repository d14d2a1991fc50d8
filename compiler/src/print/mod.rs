//! Formatting and typesetting, for every notation.
//!
//! A printer never adds, drops or reorders a token, so printed text parses to the tree that it came from.
//! `pi` and `dialects` reduce a syntax tree to an `outline`, `spacing` and `layout` put its tokens on
//! lines, and `html`, `latex` and `dot` write the other formats.

mod dialects;
mod dot;
mod html;
mod latex;
mod layout;
mod outline;
mod pi;
mod spacing;

use std::str::FromStr;

use pivm_bytecode::Notation;
use pivm_bytecode::debug::SourceFile;

use self::outline::{Node, Outline};
use crate::limits::MAX_ERRORS;
use crate::syntax::ast::File;
use crate::syntax::{self, Parsed};
use crate::{Diagnostic, Failure, with_stack};

/// The columns that a line of text should keep within.
const WIDTH: usize = 120;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Text,
    /// A complete document, in the notation of textbooks.
    Latex,
    /// A complete page.
    Html,
    /// The syntax tree, for Graphviz.
    Dot,
}

impl FromStr for Format {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        Ok(match name {
            "text" => Self::Text,
            "latex" => Self::Latex,
            "html" => Self::Html,
            "dot" => Self::Dot,
            _ => return Err("the formats are text, latex, html and dot"),
        })
    }
}

fn parse(notation: Notation, text: &str) -> Result<Outline<'_>, Vec<Diagnostic>> {
    if notation == Notation::Pi { pi::outline(text) } else { dialects::outline(notation, text) }
}

/// The top `depth` levels of the syntax tree, each node built from its label and its children.
pub fn tree<T: Send>(
    notation: Notation,
    text: &str,
    depth: usize,
    build: fn(String, Vec<T>) -> T,
) -> Option<T> {
    fn fold<T>(outline: &Outline, node: &Node, depth: usize, build: fn(String, Vec<T>) -> T) -> T {
        let Some(depth) = depth.checked_sub(1) else { return build("…".into(), Vec::new()) };
        let label = format!("{} {}", format!("{:?}", node.form).to_lowercase(), dot::words(outline, node));
        build(label, node.children.iter().map(|child| fold(outline, child, depth, build)).collect())
    }
    with_stack(|| parse(notation, text).ok().map(|outline| fold(&outline, &outline.root, depth, build)))
}

/// Prints one file, without its imports. Only a syntax error fails.
pub fn print(notation: Notation, path: &str, text: &str, format: Format) -> Result<String, Failure> {
    with_stack(|| {
        let outline = parse(notation, text).map_err(|errors| failure(path, text, errors))?;
        Ok(match format {
            Format::Text => layout::text(&layout::lines(&outline, WIDTH)),
            Format::Html => html::page(path, &outline, &layout::lines(&outline, WIDTH)),
            Format::Latex => latex::document(path, &outline),
            Format::Dot => dot::graph(&outline),
        })
    })
}

fn failure(path: &str, text: &str, mut diagnostics: Vec<Diagnostic>) -> Failure {
    diagnostics.truncate(MAX_ERRORS);
    let file = SourceFile { path: path.into(), text: text.into(), comments: Vec::new() };
    Failure { diagnostics, files: vec![file] }
}

/// A bare term of Pi, which may follow definitions, as a file in which it is `Main`.
pub fn term_as_file(path: &str, text: &str) -> Result<String, Failure> {
    with_stack(|| match syntax::parse(0, text, true) {
        Parsed { errors, .. } if !errors.is_empty() => Err(failure(path, text, errors)),
        Parsed { tree: File { items, term: Some(term), .. }, .. } => {
            let before = items.iter().map(|item| item.span.end).filter(|&end| end <= term.span.start).max();
            let (definitions, rest) = text.split_at(before.unwrap_or(0) as usize);
            Ok(format!("{definitions}\nproc Main = {}", rest.trim_start()))
        }
        _ => Ok(text.into()),
    })
}

/// Formats a file of Pi. It keeps its byte-order mark, and CRLF if its first line ends in that.
pub fn format(path: &str, text: &str) -> Result<String, Failure> {
    format_in(Notation::Pi, path, text)
}

/// As [`format()`], in any notation.
pub fn format_in(notation: Notation, path: &str, text: &str) -> Result<String, Failure> {
    let mut out = print(notation, path, text, Format::Text)?;
    if text.split_once('\n').is_some_and(|(first, _)| first.ends_with('\r')) {
        out = out.replace('\n', "\r\n");
    }
    Ok(if text.starts_with('\u{feff}') { format!("\u{feff}{out}") } else { out })
}
