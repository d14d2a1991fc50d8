//! Puts tokens and comments on lines.
//!
//! The author's line breaks are kept. More are added where a line is too long. A choice, a composition, a pipeline,
//! a record or a block of arms that is broken anywhere is broken at every part. Indentation depends only on where the
//! breaks are, not on who made them, so the layout is idempotent. The lines of a long string stay as they are.

use std::ops::Range;

use pivm_bytecode::lines::{self, ends_line};

use super::outline::{Form, Node, Outline, Part};
use super::spacing::is_spaced;

const STEP: usize = 2;
/// Deeper lines are not indented further, which keeps the output linear in the input.
const MAX_INDENT: usize = 64;

#[derive(Default)]
pub struct Line<'a> {
    pub indent: usize,
    pub pieces: Vec<Piece<'a>>,
}

pub struct Piece<'a> {
    /// How many spaces precede it.
    pub spaces: usize,
    pub text: &'a str,
    /// Its index, unless it is a comment or a line of one.
    pub token: Option<usize>,
}

pub fn lines<'a>(outline: &'a Outline<'a>, width: usize) -> Vec<Line<'a>> {
    let mut layout = Layout::new(outline, width);
    layout.file();
    layout.lines
}

pub fn text(lines: &[Line]) -> String {
    render(lines, |piece, out| out.push_str(piece.text))
}

/// The lines as text, in which `write` writes each piece.
pub fn render(lines: &[Line], write: impl Fn(&Piece, &mut String)) -> String {
    let mut out = String::new();
    for Line { indent, pieces } in lines {
        for (index, piece) in pieces.iter().enumerate() {
            out.extend(std::iter::repeat_n(' ', if index == 0 { *indent } else { piece.spaces }));
            write(piece, &mut out);
        }
        out.push('\n');
    }
    out
}

/// What the source has before a token, or before the end of the file.
struct Gap {
    /// Indexes the comments.
    comments: Range<usize>,
    has_break: bool,
    spaced: bool,
    /// Where the token would start and end if the whole file were one line.
    columns: Range<usize>,
    /// The next token that has a break before it.
    next_break: usize,
}

#[derive(Clone, Copy, PartialEq)]
enum Break {
    /// Where the author made one.
    Kept,
    Always,
    /// Unless a comment needs it.
    Never,
}

struct Layout<'a> {
    outline: &'a Outline<'a>,
    width: usize,
    gaps: Vec<Gap>,
    lines: Vec<Line<'a>>,
    column: usize,
    /// Where the content of this line starts, after any operator that leads it.
    margin: usize,
    /// What to do before the next token: whether to break, how far to indent if so, and for an operand of a
    /// chain, the spaces before it if not.
    wanted: Break,
    indent: usize,
    padding: usize,
    /// The token after the last chain that was given a line for each operand.
    aligned_until: Option<usize>,
}

impl<'a> Layout<'a> {
    fn new(outline: &'a Outline<'a>, width: usize) -> Self {
        let Outline { notation, text, tokens, comments, .. } = outline;
        let mut gaps = Vec::with_capacity(tokens.len() + 1);
        let (mut comment, mut column) = (0, 0);
        for index in 0..=tokens.len() {
            let (before, token) = (tokens[..index].last(), tokens.get(index));
            let between =
                before.map_or(0, |it| it.end() as usize)..token.map_or(text.len(), |it| it.start as usize);
            let first = comment;
            while let Some(&(start, end)) = comments.get(comment).filter(|it| (it.0 as usize) < between.end) {
                column += 1 + text[start as usize..end as usize].trim_end().chars().count();
                comment += 1;
            }
            let spaced =
                first < comment || before.zip(token).is_some_and(|(a, b)| is_spaced(*notation, a, b));
            let start = column + usize::from(spaced);
            column =
                start + token.map_or(0, |token| token.text.chars().take_while(|&c| !ends_line(c)).count());
            let has_break = breaks(&text[between]) > 0;
            gaps.push(Gap {
                comments: first..comment,
                has_break,
                spaced,
                columns: start..column,
                next_break: tokens.len(),
            });
        }
        for index in (0..tokens.len()).rev() {
            gaps[index].next_break =
                if gaps[index + 1].has_break { index + 1 } else { gaps[index + 1].next_break };
        }
        Self {
            outline,
            width,
            gaps,
            lines: Vec::new(),
            aligned_until: None,
            column: 0,
            margin: 0,
            wanted: Break::Kept,
            indent: 0,
            padding: 0,
        }
    }

    fn file(&mut self) {
        let root = &self.outline.root;
        if root.form == Form::Net && root.children.len() > 1 {
            self.align(root, 0, "|| ".len());
        } else {
            for part in root.parts() {
                self.want(Break::Always, 0);
                self.part(part, 0);
            }
        }
        self.comments(self.outline.tokens.len(), 0);
    }

    fn part(&mut self, part: Part, hang: usize) {
        match part {
            Part::Own(index) => self.token(index),
            Part::Child(child) => self.node(child, hang),
        }
    }

    /// `inherited` is where an `if` puts its `else` if it follows another `else`.
    fn node(&mut self, node: &Node, inherited: usize) {
        let (tokens, Range { start, end }) = (&self.outline.tokens, node.range.clone());
        let leads = self.will_break(start);
        if matches!(node.form, Form::Sequence | Form::Parallel | Form::Choice) && !self.is_flat(start..end) {
            return self.align(node, self.indent, STEP);
        }
        let margin = if leads { self.indent } else { self.margin };
        // The column of the keywords and prefixes that continue this node on later lines.
        let hang = match node.form {
            _ if leads && self.padding == 0 => margin,
            Form::If if tokens[start - 1].text == "else" => inherited,
            Form::If | Form::Try if leads || self.padding > 0 => margin,
            _ => margin + STEP,
        };
        match node.form {
            Form::Pipeline if !self.is_flat(start..end) => self.stages(node, hang),
            _ => self.parts(node, node.parts(), margin, hang),
        }
    }

    /// Gives each stage of a pipeline a line, which starts with its `|>` at `indent`.
    fn stages(&mut self, node: &Node, indent: usize) {
        for part in node.parts() {
            match part {
                Part::Own(operator) => {
                    self.want(Break::Always, indent);
                    self.token(operator);
                    self.want(Break::Never, indent + STEP);
                }
                Part::Child(stage) => self.node(stage, indent),
            }
        }
    }

    /// Lays out some or all of the parts of `node`, whose first line has its content at `margin`.
    fn parts<'n>(&mut self, node: &Node, parts: impl Iterator<Item = Part<'n>>, margin: usize, hang: usize) {
        let tokens = &self.outline.tokens;
        // For each open bracket, the margin of its line and whether it holds a block that is broken.
        let mut open: Vec<(usize, bool)> = Vec::new();
        let (mut parts, mut is_first) = (parts.peekable(), true);
        while let Some(part) = parts.next() {
            let Range { start, end } = part.range();
            let own = if let Part::Own(index) = part { tokens[index].text } else { "" };
            let nesting = if own.is_empty() { 0 } else { tokens[start].nesting() };
            if !std::mem::take(&mut is_first) {
                let last = tokens[start - 1].text;
                let (may_break, indent) = match (open.last(), node.form) {
                    (Some(&(outer, _)), _) if nesting < 0 => (false, outer),
                    (Some(&(outer, _)), _) => (last == ",", outer + STEP),
                    (None, Form::If | Form::Try) if matches!(own, "then" | "else" | "catch") => {
                        (own != "then", hang)
                    }
                    (None, Form::If | Form::Try) => (false, hang + STEP),
                    (None, Form::Let) if last == "in" || own == "in" => (last == "in", hang),
                    (None, Form::Let) if own == "else" => (true, margin + STEP),
                    (None, Form::Alternatives) => (own == "|", margin),
                    (None, Form::Prefixed) => (own.is_empty() && matches!(last, "." | "in"), hang),
                    (None, Form::Operator) => (!own.is_empty() && nesting == 0, margin + STEP),
                    (None, _) => (matches!(last, "=" | "=>" | ","), margin + STEP),
                };
                // An operator or a keyword goes to the next line with what follows it.
                let reach = parts.peek().filter(|_| !own.is_empty()).map_or(end, |next| next.range().end);
                // A record stays where it is, and breaks inside.
                let may_break = may_break
                    && (last == "," || !matches!(part, Part::Child(Node { form: Form::Record, .. })));
                let in_block = open.last().is_some_and(|&(_, broken)| broken);
                let starts_part = matches!(last, "{" | ",") || last == "(" && node.form == Form::Record;
                let always = in_block && (nesting < 0 || starts_part)
                    || self.aligned_until == Some(start) && (nesting < 0 || own == "catch")
                    || may_break && self.column > indent + STEP && self.overflows(start..reach);
                self.want(if always { Break::Always } else { Break::Kept }, indent);
            }
            self.part(part, hang);
            if nesting > 0 {
                let is_block = own == "{" && matches!(node.form, Form::Match | Form::Try | Form::Function)
                    || node.form == Form::Record;
                self.want(Break::Kept, self.margin + STEP);
                let broken = is_block && (self.gaps[end].has_break || !self.is_flat(end..node.range.end));
                open.push((self.margin, broken));
            } else if nesting < 0 {
                open.pop();
            }
        }
    }

    /// Gives each operand of `node` a line, `offset` to the right of the operators, which stand at `indent`.
    fn align(&mut self, node: &Node, indent: usize, offset: usize) {
        let tokens = &self.outline.tokens;
        let is_operator = |part: &Part| matches!(*part, Part::Own(index) if matches!(tokens[index].text, "+" | "|" | "||" | ";"));
        // An operand of another chain shares the line of that chain's operator.
        let follows_operator = self.wanted == Break::Never;
        let mut parts = node.parts().peekable();
        match follows_operator {
            true => (self.indent, self.padding) = (indent + offset, self.padding + offset),
            false => (self.wanted, self.indent, self.padding) = (Break::Always, indent + offset, 1),
        }
        while parts.peek().is_some() {
            if let Some(operator) = parts.next_if(is_operator) {
                self.want(Break::Always, indent);
                self.part(operator, indent);
                (self.wanted, self.indent, self.padding) = (Break::Never, indent + offset, 1);
            }
            let margin = indent + offset;
            self.margin = margin;
            self.parts(node, std::iter::from_fn(|| parts.next_if(|part| !is_operator(part))), margin, margin);
        }
        self.aligned_until = Some(node.range.end);
    }

    fn want(&mut self, wanted: Break, indent: usize) {
        (self.wanted, self.indent, self.padding) = (wanted, indent, 0);
    }

    fn will_break(&self, index: usize) -> bool {
        let gap = &self.gaps[index];
        match self.wanted {
            Break::Always => true,
            Break::Kept => gap.has_break,
            Break::Never => gap.has_break && !gap.comments.is_empty(),
        }
    }

    /// Whether `tokens`, which come next, have no break among them and fit on their line.
    fn is_flat(&self, tokens: Range<usize>) -> bool {
        let (first, last) = (&self.gaps[tokens.start], &self.gaps[tokens.end - 1]);
        first.next_break >= tokens.end
            && match self.will_break(tokens.start) {
                true => self.indent.min(MAX_INDENT) + last.columns.end - first.columns.start <= self.width,
                false => !self.overflows(tokens),
            }
    }

    /// Whether `tokens`, which come next, would pass the end of this line before the author's next break.
    fn overflows(&self, tokens: Range<usize>) -> bool {
        let end = tokens.end.min(self.gaps[tokens.start].next_break);
        // An operand of a chain is padded by more than the one space that the gaps count.
        let column = self.column + self.padding.saturating_sub(1);
        column + self.gaps[end - 1].columns.end - self.gaps[tokens.start - 1].columns.end > self.width
    }

    fn token(&mut self, index: usize) {
        let token = &self.outline.tokens[index];
        let starts_line = self.will_break(index);
        // A comment lines up with what it is about: the content of a block, or the line that follows.
        let indent = if index == 0 { 0 } else { self.indent + STEP * usize::from(token.nesting() < 0) };
        let before = self.comments(index, indent);
        if starts_line {
            self.new_line(before, self.indent);
            self.margin = self.indent;
        }
        let spaces = self.padding.max(usize::from(self.gaps[index].spaced));
        for (row, text) in lines::split(token.text).enumerate() {
            if row > 0 {
                self.new_line("", 0);
            }
            self.push(Piece { spaces, text, token: Some(index) });
        }
        self.want(Break::Kept, self.margin + STEP);
    }

    /// Writes the comments before a token, and returns the white space between them and the token.
    fn comments(&mut self, index: usize, indent: usize) -> &'a str {
        let Outline { text, tokens, comments, .. } = self.outline;
        let mut at = tokens[..index].last().map_or(0, |last| last.end() as usize);
        for &(start, end) in &comments[self.gaps[index].comments.clone()] {
            let before = &text[at..start as usize];
            if breaks(before) > 0 || self.lines.is_empty() {
                self.new_line(before, indent);
            }
            at = end as usize;
            for (row, text) in lines::split(&text[start as usize..at]).enumerate() {
                if row > 0 {
                    self.new_line("", 0);
                }
                self.push(Piece { spaces: 1, text: text.trim_end(), token: None });
            }
        }
        &text[at..tokens.get(index).map_or(at, |token| token.start as usize)]
    }

    /// Of the empty lines among `blanks`, one is kept.
    fn new_line(&mut self, blanks: &str, indent: usize) {
        if breaks(blanks) > 1 && !self.lines.is_empty() {
            self.lines.push(Line::default());
        }
        self.column = indent.min(MAX_INDENT);
        self.lines.push(Line { indent: self.column, pieces: Vec::new() });
    }

    fn push(&mut self, piece: Piece<'a>) {
        let line = self.lines.last_mut().expect("a file starts a line");
        self.column += piece.text.chars().count() + if line.pieces.is_empty() { 0 } else { piece.spaces };
        line.pieces.push(piece);
    }
}

/// How many lines end in `text`.
fn breaks(text: &str) -> usize {
    lines::starts(text).count() - 1
}
