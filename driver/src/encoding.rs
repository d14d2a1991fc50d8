//! Bytes to text, however an editor saved it.

use std::str::Utf8Chunk;

/// What Windows-1252 has from 0x80 to 0x9f. Elsewhere it agrees with Unicode.
const WINDOWS_1252: [char; 32] = [
    '€', '\u{81}', '‚', 'ƒ', '„', '…', '†', '‡', 'ˆ', '‰', 'Š', '‹', 'Œ', '\u{8d}', 'Ž', '\u{8f}', '\u{90}',
    '‘', '’', '“', '”', '•', '–', '—', '˜', '™', 'š', '›', 'œ', '\u{9d}', 'ž', 'Ÿ',
];

/// Reads UTF-8, UTF-16 and UTF-32, with or without a byte-order mark. A byte that is no part of UTF-8 is
/// Windows-1252. An error gives the cause.
pub fn decode(bytes: Vec<u8>) -> Result<String, String> {
    // Without a mark, the zero bytes around an ASCII first character show the width and the order.
    let mut text = match bytes[..] {
        [0xff, 0xfe, 0, 0, ..] | [1..=0xff, 0, 0, 0, ..] => utf32(&bytes, u32::from_le_bytes)?,
        [0, 0, 0xfe, 0xff, ..] | [0, 0, 0, 1..=0xff, ..] => utf32(&bytes, u32::from_be_bytes)?,
        [0xff, 0xfe, ..] | [1..=0xff, 0, ..] => utf16(&bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=0xff, ..] => utf16(&bytes, u16::from_be_bytes)?,
        _ => match String::from_utf8(bytes) {
            Ok(text) => text,
            Err(error) if error.as_bytes().contains(&0) => return Err("this is not a text file".into()),
            Err(error) => legacy(error.as_bytes()),
        },
    };
    if text.starts_with('\u{feff}') {
        text.remove(0);
    }
    // DOS tools end a file with Ctrl-Z.
    text.truncate(text.trim_end_matches('\u{1a}').len());
    Ok(text)
}

/// Two characters of Windows-1252, such as `ß“`, can happen to be one of UTF-8. They are taken for that only in a file
/// that is mostly UTF-8, or if the result is a common one: an accent, a Greek letter, or punctuation.
fn legacy(bytes: &[u8]) -> String {
    let count = |chunk: Utf8Chunk| {
        chunk.valid().chars().filter(|c| !c.is_ascii()).count() as isize - chunk.invalid().len() as isize
    };
    let is_mostly_utf8 =
        bytes.starts_with("\u{feff}".as_bytes()) || bytes.utf8_chunks().map(count).sum::<isize>() > 2;
    let character = |byte: u8| WINDOWS_1252.get(usize::from(byte) - 0x80).copied().unwrap_or(byte.into());
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        for c in chunk.valid().chars() {
            match is_mostly_utf8 || matches!(c, '\0'..='ÿ' | 'Α'..='ω' | '\u{2000}'..='\u{27ff}') {
                true => text.push(c),
                false => text.extend(c.to_string().bytes().map(character)),
            }
        }
        text.extend(chunk.invalid().iter().copied().map(character));
    }
    text
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, String> {
    let (units, rest) = bytes.as_chunks();
    gather(char::decode_utf16(units.iter().copied().map(unit)).map(Result::ok), rest, "UTF-16")
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> Result<String, String> {
    let (units, rest) = bytes.as_chunks();
    gather(units.iter().copied().map(unit).map(char::from_u32), rest, "UTF-32")
}

/// `rest` is what follows the last whole unit.
fn gather(
    characters: impl Iterator<Item = Option<char>>,
    rest: &[u8],
    encoding: &str,
) -> Result<String, String> {
    let mut text = String::new();
    for c in characters.chain((!rest.is_empty()).then_some(None)) {
        let line = || pivm_bytecode::lines::starts(&text).count();
        text.push(c.ok_or_else(|| format!("the file starts as {encoding}, but line {} is not", line()))?);
    }
    Ok(text)
}
