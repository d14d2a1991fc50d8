//! Helpers for error messages.

/// Longer names are cut short in messages, and nothing is suggested for them.
const LONG_NAME: usize = 60;

/// The candidate that `word` is most likely a misspelling of, if any is close enough.
pub(crate) fn nearest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let length = Some(word.chars().count()).filter(|&length| length <= LONG_NAME)?;
    let allowed = if length < 2 { 0 } else { (length / 3).max(1) };
    let folded = word.to_lowercase();
    let distance = |other: &str| strsim::osa_distance(&folded, &other.to_lowercase());
    candidates
        .into_iter()
        .filter(|other| other.chars().count().abs_diff(length) <= allowed)
        .map(|other| (distance(other), other))
        .filter(|&(distance, _)| distance <= allowed)
        .min()
        .map(|(_, other)| other)
}

/// `text`, or its start if it is too long to quote.
pub(crate) fn excerpt(text: &str) -> String {
    text.char_indices().nth(LONG_NAME).map_or(text.into(), |(end, _)| format!("{}…", &text[..end]))
}

/// "no values", "1 value", "2 values".
pub(crate) fn count(number: usize, noun: &str) -> String {
    match number {
        0 => format!("no {noun}s"),
        1 => format!("1 {noun}"),
        _ => format!("{number} {noun}s"),
    }
}
