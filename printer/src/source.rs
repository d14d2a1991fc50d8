//! Puts pieces of source text on one line.

use std::ops::Range;

use pivm_bytecode::debug::SourceFile;
use pivm_bytecode::lines::ends_line;

/// Text that is printed in place of some bytes of the source, which may be none.
pub type Edit = (Range<u32>, String);

pub fn is_name_part(c: char) -> bool {
    c.is_alphanumeric() || c == '_' || c == '\''
}

/// `text` with one plain space for each run of blanks outside strings. `quoted` says whether a string is open.
pub fn collapse_spaces(text: &str, quoted: &mut bool) -> String {
    let (mut out, mut escaped) = (String::with_capacity(text.len()), false);
    for c in text.chars() {
        if *quoted || !(c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\u{2060}')) {
            out.push(c);
        } else if !out.ends_with(' ') {
            out.push(' ');
        }
        *quoted ^= c == '"' && !escaped;
        escaped = *quoted && c == '\\' && !escaped;
    }
    out
}

/// As [`one_line`], with the sorted `edits` made.
pub fn one_line_with(file: &SourceFile, mut start: u32, end: u32, edits: &[Edit]) -> String {
    let mut text = String::new();
    let within = &edits[edits.partition_point(|(old, _)| old.end <= start)..];
    for (old, new) in within.iter().take_while(|(old, _)| old.end <= end) {
        text.extend([&one_line(file, start, old.start), new].map(String::as_str));
        start = old.end;
    }
    text + &one_line(file, start, end)
}

/// Source text on one line, without its comments.
fn one_line(file: &SourceFile, start: u32, end: u32) -> String {
    let comments = &file.comments[file.comments.partition_point(|&(_, comment_end)| comment_end <= start)..];
    let (mut text, mut at) = (String::new(), start);
    for &(from, to) in comments.iter().take_while(|&&(from, _)| from < end).chain(&[(end, end)]) {
        text.extend([file.text.get(at as usize..from as usize).unwrap_or_default(), "\n"]);
        at = to;
    }
    text.pop();
    // Edits replace the line breaks of strings, so the blanks around one are never the user's text.
    let last = text.matches(ends_line).count();
    let lines = text.split(ends_line).enumerate().filter_map(|(index, line)| {
        let line = if index > 0 { line.trim_start() } else { line };
        let line = if index < last { line.trim_end() } else { line };
        (!line.is_empty() || index == 0 || index == last).then_some(line)
    });
    let join = |mut text: String, (index, line): (usize, &str)| {
        let is_tight = index == 0 || text.ends_with('(') || line.starts_with(')');
        text.extend([if is_tight { "" } else { " " }, line]);
        text
    };
    lines.enumerate().fold(String::new(), join)
}
