//! Decoding source files, in whichever encoding an editor saved them.

use std::borrow::Cow;
use std::str::Utf8Chunk;

use pivm_stdlib::Encoding;

/// What Windows-1252 has from 0x80 to 0x9f. Elsewhere it agrees with Unicode.
const WINDOWS_1252: [char; 32] = [
    '€', '\u{81}', '‚', 'ƒ', '„', '…', '†', '‡', 'ˆ', '‰', 'Š', '‹', 'Œ', '\u{8d}', 'Ž', '\u{8f}', '\u{90}',
    '‘', '’', '“', '”', '•', '–', '—', '˜', '™', 'š', '›', 'œ', '\u{9d}', 'ž', 'Ÿ',
];

/// Reads UTF-8, UTF-16 and UTF-32, with or without a byte-order mark. A byte that is no part of UTF-8 is
/// Windows-1252. An error gives the cause.
pub fn decode(bytes: Vec<u8>) -> Result<String, String> {
    // Unlike data, source holds no NUL. So the zero bytes of an ASCII first character show the width and the order.
    let mut text = match bytes[..] {
        [0xff, 0xfe, 0, 0, ..] | [1..=0xff, 0, 0, 0, ..] => decode_wide(&bytes, Encoding::Utf32Le)?,
        [0, 0, 0xfe, 0xff, ..] | [0, 0, 0, 1..=0xff, ..] => decode_wide(&bytes, Encoding::Utf32Be)?,
        [0xff, 0xfe, ..] | [1..=0xff, 0, ..] => decode_wide(&bytes, Encoding::Utf16Le)?,
        [0xfe, 0xff, ..] | [0, 1..=0xff, ..] => decode_wide(&bytes, Encoding::Utf16Be)?,
        _ => match String::from_utf8(bytes) {
            Ok(text) => text,
            Err(error) if error.as_bytes().contains(&0) => return Err("this is not a text file".into()),
            Err(error) => decode_mixed(error.as_bytes()),
        },
    };
    if text.starts_with('\u{feff}') {
        text.remove(0);
    }
    // DOS tools end a file with Ctrl-Z.
    text.truncate(text.trim_end_matches('\u{1a}').len());
    Ok(text)
}

/// Decodes a mix of UTF-8 and Windows-1252. Two characters of the latter, such as `ß“`, can be valid UTF-8 by chance.
/// They are read as UTF-8 only if the file mostly is, or if the result is common: an accent, a Greek letter, or
/// punctuation.
fn decode_mixed(bytes: &[u8]) -> String {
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

fn decode_wide(bytes: &[u8], encoding: Encoding) -> Result<String, String> {
    encoding.decode(bytes).map(Cow::into_owned).map_err(|valid| {
        let line = pivm_bytecode::lines::starts(&valid).count();
        format!("the file starts as {}, but line {line} is not", encoding.name())
    })
}
