//! A program's arguments as the one line that the page edits. A word that has spaces, or is empty, is a JSON string.

use serde_json::{Deserializer, Value};

pub fn join(words: &[String]) -> String {
    let written = |word: &String| {
        let is_bare = !word.is_empty() && !word.starts_with('"') && !word.contains(char::is_whitespace);
        if is_bare { word.clone() } else { Value::from(word.as_str()).to_string() }
    };
    Vec::from_iter(words.iter().map(written)).join(" ")
}

pub fn split(line: &str) -> Vec<String> {
    let (mut words, mut rest) = (Vec::new(), line.trim_start());
    while !rest.is_empty() {
        let mut strings = Deserializer::from_str(rest).into_iter();
        let (word, end) = match rest.starts_with('"').then(|| strings.next()).flatten() {
            Some(Ok(word)) => (word, strings.byte_offset()),
            _ => {
                let end = rest.find(char::is_whitespace).unwrap_or(rest.len());
                (rest[..end].into(), end)
            }
        };
        words.push(word);
        rest = rest[end..].trim_start();
    }
    words
}
