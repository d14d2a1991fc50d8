//! An error or warning with its spans, as data and as text.

use std::fmt::Write;
use std::ops::Range;

use ariadne::{Color, Config, IndexType, Report, ReportKind};
use pivm_bytecode::Span;
use pivm_bytecode::debug::SourceFile;
use pivm_bytecode::lines::{self, ends_line};

use crate::lint::Lint;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Severity {
    Error,
    Warning,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnostic {
    pub severity: Severity,
    /// The name by which a warning is silenced.
    pub lint: Option<Lint>,
    pub message: String,
    /// The first is the primary label. One in no known file is not shown.
    pub labels: Vec<Label>,
    pub help: Option<String>,
    pub notes: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Label {
    pub span: Span,
    /// May be empty.
    pub message: String,
}

impl Diagnostic {
    pub fn error(span: Span, message: impl Into<String>) -> Self {
        Self {
            severity: Severity::Error,
            lint: None,
            message: message.into(),
            labels: vec![Label { span, message: String::new() }],
            help: None,
            notes: Vec::new(),
        }
    }

    pub fn warning(span: Span, message: impl Into<String>) -> Self {
        Self { severity: Severity::Warning, ..Self::error(span, message) }
    }

    /// Sets the message of the primary label.
    pub fn here(mut self, message: impl Into<String>) -> Self {
        if let Some(label) = self.labels.first_mut() {
            label.message = message.into();
        }
        self
    }

    /// Adds a secondary label.
    pub fn label(mut self, span: Span, message: impl Into<String>) -> Self {
        self.labels.push(Label { span, message: message.into() });
        self
    }

    pub fn help(mut self, help: impl Into<String>) -> Self {
        self.help = Some(help.into());
        self
    }

    pub fn note(mut self, note: impl Into<String>) -> Self {
        self.notes.push(note.into());
        self
    }

    pub fn span(&self) -> Span {
        self.labels.first().map_or(Span::NOWHERE, |label| label.span)
    }

    /// The diagnostic with the lines it points at, ending in a newline. Any span is safe.
    pub fn render(&self, files: &[SourceFile], colour: bool) -> String {
        let (word, tint) = match self.severity {
            Severity::Error => ("error", Color::Red),
            Severity::Warning => ("warning", Color::Yellow),
        };
        let word = self.lint.map_or(word.into(), |lint| format!("{word}[{lint}]"));
        let mut out = if colour {
            format!("{}: {}\n", ariadne::Fmt::fg(word, tint), printable(&self.message))
        } else {
            format!("{word}: {}\n", printable(&self.message))
        };
        let mut shown = Vec::new();
        for label in &self.labels {
            let id = label.span.file;
            if let Some(file) = files.get(id as usize).filter(|_| !shown.contains(&id)) {
                shown.push(id);
                let tints = std::iter::once(tint).chain(std::iter::repeat(Color::Blue));
                let labels = self.labels.iter().zip(tints).filter(|(label, _)| label.span.file == id);
                out += &draw(file, labels.collect(), colour);
            }
        }
        let notes = self.notes.iter().map(|note| ("note", note));
        for (word, text) in notes.chain(self.help.iter().map(|help| ("help", help))) {
            let _ = writeln!(out, "  {word}: {}", printable(text).replace('\n', "\n        "));
        }
        out
    }
}

/// The line and the column of a byte, both from 1. The column counts characters.
pub fn line_and_column(text: &str, offset: usize) -> (usize, usize) {
    let (line, extent) = line_at(text, offset);
    (line + 1, text[extent.start..boundary(text, offset).max(extent.start)].chars().count() + 1)
}

/// `FILE:LINE:COLUMN`, if the span is in one of `files`.
pub fn place(files: &[SourceFile], span: Span) -> Option<String> {
    files.get(span.file as usize).map(|file| place_in(file, span))
}

fn place_in(file: &SourceFile, span: Span) -> String {
    let (line, column) = line_and_column(&file.text, span.start as usize);
    format!("{}:{line}:{column}", file.path.chars().map(visible).collect::<String>())
}

/// The nearest character boundary at or before `offset`.
fn boundary(text: &str, offset: usize) -> usize {
    (0..=offset.min(text.len())).rfind(|&at| text.is_char_boundary(at)).unwrap_or(0)
}

/// The index and extent of the line that holds `offset`.
fn line_at(text: &str, offset: usize) -> (usize, Range<usize>) {
    let before = lines::starts(text).take_while(|&start| start <= offset);
    let (line, start) = before.enumerate().last().expect("the first line starts at 0");
    let start = if line == 0 && text.starts_with('\u{feff}') { 3 } else { start };
    (line, start..text[start..].find(ends_line).map_or(text.len(), |length| start + length))
}

/// Replaces a control character, or one that would reorder or break the line.
fn visible(c: char) -> char {
    match c {
        '\t' => c,
        '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => '\u{fffd}',
        _ if c.is_control() => '\u{fffd}',
        _ => c,
    }
}

/// Messages quote the source and run-time values, so they are made safe too.
fn printable(text: &str) -> String {
    text.chars().map(|c| if c == '\n' { c } else { visible(c) }).collect()
}

/// A line longer than this many bytes is cropped to the surroundings of its labels.
const LONG_LINE: usize = 160;
const SURROUNDINGS: usize = 40;

/// Draws the labels of one file. Each underlines the first line of its span.
///
/// Ariadne is given a copy of the file in which other lines are blank and these are cropped.
fn draw(file: &SourceFile, labels: Vec<(&Label, Color)>, colour: bool) -> String {
    let text = &file.text;
    let place = place_in(file, labels[0].0.span);
    let mut marks: Vec<_> = labels
        .into_iter()
        .map(|(label, tint)| {
            let (line, extent) = line_at(text, label.span.start as usize);
            let start = boundary(text, label.span.start as usize).clamp(extent.start, extent.end);
            let reach = if extent.len() > LONG_LINE { start + SURROUNDINGS } else { extent.end };
            let end = boundary(text, reach.min(label.span.end as usize)).clamp(start, extent.end);
            (line, extent, start..end, label, tint)
        })
        .collect();
    marks.sort_by_key(|mark| mark.2.start);

    let config = Config::new().with_color(colour).with_index_type(IndexType::Char);
    let mut report = Report::build(ReportKind::Error, 0..0).with_config(config);
    let mut excerpt: Vec<char> = Vec::new();
    let mut lines = 0;
    for marks in marks.chunk_by(|a, b| a.0 == b.0) {
        let (line, extent, ..) = &marks[0];
        excerpt.extend(std::iter::repeat_n('\n', line - lines));
        lines = *line;
        let near = |at: usize| {
            marks.iter().any(|mark| at + SURROUNDINGS >= mark.2.start && at < mark.2.end + SURROUNDINGS)
        };
        // The source offset of each character that is kept.
        let mut kept = Vec::new();
        let base = excerpt.len();
        let mut cropping = false;
        for (at, c) in text[extent.clone()].char_indices().map(|(at, c)| (extent.start + at, c)) {
            let keep = extent.len() <= LONG_LINE || near(at);
            if keep || !cropping {
                excerpt.push(if keep { visible(c) } else { '…' });
                kept.push(at);
            }
            cropping = !keep;
        }
        // Something to point at for a label at the end of the line.
        excerpt.push(' ');
        for (_, _, range, label, tint) in marks {
            let [start, end] = [range.start, range.end].map(|at| base + kept.partition_point(|&k| k < at));
            let words = if label.message.is_empty() { "here" } else { &label.message };
            let mark = ariadne::Label::new(start..end.max(start + 1)).with_color(*tint);
            report.add_label(mark.with_message(words.chars().map(visible).collect::<String>()));
        }
    }
    let mut drawn = Vec::new();
    let source = ariadne::Source::from(String::from_iter(excerpt));
    report.finish().write(source, &mut drawn).expect("writing to memory cannot fail");

    // The first line is ariadne's own heading. The second names a place in the copy, not in the file.
    let mut out = String::new();
    for (index, line) in String::from_utf8_lossy(&drawn).lines().enumerate().skip(1) {
        match line.split_once(" <unknown>:1:1 ").filter(|_| index == 1) {
            Some((left, right)) => out += &format!("{left} {place} {right}"),
            None => out += line.trim_end(),
        }
        out.push('\n');
    }
    out
}

/// Why a program did not compile.
#[derive(Clone, Debug, PartialEq)]
pub struct Failure {
    /// At least one is an error.
    pub diagnostics: Vec<Diagnostic>,
    /// Indexed by [`Span::file`].
    pub files: Vec<SourceFile>,
}

impl Failure {
    /// Every diagnostic, with a blank line between each two.
    pub fn render(&self, colour: bool) -> String {
        let each: Vec<_> = self.diagnostics.iter().map(|one| one.render(&self.files, colour)).collect();
        each.join("\n")
    }
}

impl std::fmt::Display for Failure {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.render(false).trim_end())
    }
}

impl std::error::Error for Failure {}
