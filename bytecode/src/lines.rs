//! Where the lines of a file end: at LF, CRLF or a lone CR. [`str::lines`] does not know the last.

use std::iter;
use std::ops::Range;

/// Whether `c` is a line ending, or a half of one.
#[inline]
pub fn ends_line(c: char) -> bool {
    c == '\n' || c == '\r'
}

/// The offset of each line. After a final line ending comes an empty line.
pub fn starts(text: &str) -> impl Iterator<Item = usize> {
    let ends = text.match_indices(ends_line).filter(|&(at, _)| !text[at..].starts_with("\r\n"));
    iter::once(0).chain(ends.map(|(at, _)| at + 1))
}

/// The text of each line that [`starts`] finds, without its ending.
pub fn split(text: &str) -> impl Iterator<Item = &str> {
    starts(text).map(|start| text[start..].split(ends_line).next().unwrap_or_default())
}

/// The extent of each line, less the indentation that all but the first have in common. A blank line is empty,
/// and is left out if it is the first or the last of several.
pub fn dedent(text: &str) -> Vec<Range<usize>> {
    let depth = |line: &str| line.find(|c| c != ' ' && c != '\t');
    let shared = |a: &str, b: &str| a.bytes().zip(b.bytes()).take_while(|(a, b)| a == b).count();
    let indents = split(text).skip(1).filter_map(|line| Some(&line[..depth(line)?]));
    let common = indents.reduce(|a, b| &a[..shared(a, b)]).map_or(0, str::len);
    let extent = |(start, line): (usize, &str)| match depth(line) {
        _ if line.len() == text.len() => Some(0..line.len()),
        Some(_) => Some(if start == 0 { 0 } else { start + common }..start + line.len()),
        None => (start > 0 && start + line.len() < text.len()).then_some(start..start),
    };
    starts(text).zip(split(text)).filter_map(extent).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_ending_counts_once() {
        let text = "π\nb\r\n\rc\r\r\n";
        assert_eq!(Vec::from_iter(starts(text)), [0, 3, 6, 7, 9, 11]);
        assert_eq!(Vec::from_iter(split(text)), ["π", "b", "", "c", "", ""]);
        assert_eq!(Vec::from_iter(split("")), [""]);
    }

    #[test]
    fn only_what_the_lines_share_is_indentation() {
        let lines = |text: &'static str| Vec::from_iter(dedent(text).into_iter().map(|line| &text[line]));
        assert_eq!(lines(" \r\n  a\r\n \r\n   b \r\n"), ["a", "", " b "]);
        assert_eq!(lines(" a\n\t b\n\t\tc"), [" a", " b", "\tc"]);
        assert_eq!((lines(" "), lines("\n")), (vec![" "], vec![]));
    }
}
