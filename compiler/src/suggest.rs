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

/// "`a`", "`a` and `b`", "`a`, `b` and `c`". Past a few, the rest are only counted.
pub(crate) fn listed(names: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    const SHOWN: usize = 8;
    let mut names = names.into_iter();
    let mut shown: Vec<_> =
        names.by_ref().take(SHOWN).map(|name| format!("`{}`", excerpt(name.as_ref()))).collect();
    shown.extend(Some(names.count()).filter(|&more| more > 0).map(|more| format!("{more} more")));
    match shown.split_last() {
        Some((last, others)) if !others.is_empty() => format!("{} and {last}", others.join(", ")),
        _ => shown.concat(),
    }
}

/// "no values", "1 value", "2 values".
pub(crate) fn count(number: usize, noun: &str) -> String {
    match number {
        0 => format!("no {noun}s"),
        1 => format!("1 {noun}"),
        _ => format!("{number} {noun}s"),
    }
}
