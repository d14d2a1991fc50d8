//! Where the lines of a file end: at LF, CRLF or a lone CR. [`str::lines`] does not know the last.

use std::iter;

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
}
