//! Characters that come with text copied from a PDF, a slide or a word processor.

/// Whether `c` only separates tokens. That includes the spaces that have no width.
pub(crate) fn is_blank(c: char) -> bool {
    c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\u{2060}')
}

/// The ASCII that `c` is a typeset form of.
pub fn plain(c: char) -> Option<String> {
    let ascii = |base: u8, offset: u32| Some(char::from(base + offset as u8).into());
    let text = match c {
        '‘' | '’' | '′' | '´' | '`' | 'ʼ' | 'ʹ' => "'",
        '″' => "''",
        '“' | '”' | '„' => "\"",
        '∣' | '│' | '¦' | 'ǀ' => "|",
        '∥' | '‖' | 'ǁ' => "||",
        '⟨' | '\u{2329}' | '\u{3008}' | '‹' => "<",
        '⟩' | '\u{232a}' | '\u{3009}' | '›' => ">",
        '−' | '–' | '—' | '‐' | '‑' => "-",
        '∖' | '⧵' => "\\",
        '∕' | '⁄' | '÷' => "/",
        '·' | '⋅' | '∙' => ".",
        '∗' | '×' | '⋆' => "*",
        '≝' | '≜' | '≔' => "=",
        '≠' => "!=",
        '≤' => "<=",
        '≥' => ">=",
        '∷' => "::",
        '∅' => "0",
        'ﬀ' => "ff",
        'ﬁ' => "fi",
        'ﬂ' => "fl",
        'ﬃ' => "ffi",
        'ﬄ' => "ffl",
        'ℎ' => "h",
        '！'..='～' => return ascii(b'!', c as u32 - '！' as u32),
        // The mathematical alphabets are each A to Z and then a to z.
        '\u{1d400}'..='\u{1d6a3}' => {
            let letter = (c as u32 - 0x1d400) % 52;
            return if letter < 26 { ascii(b'A', letter) } else { ascii(b'a', letter - 26) };
        }
        '\u{1d7ce}'..='\u{1d7ff}' => return ascii(b'0', (c as u32 - 0x1d7ce) % 10),
        _ => return None,
    };
    Some(text.into())
}

/// Whether `text` starts with an output as textbooks write it: one letter with a bar, rather than a word that has one.
pub fn is_barred(text: &str) -> bool {
    let rest = text.strip_prefix(['ā', 'ē', 'ḡ', 'ī', 'ō', 'ū', 'ȳ']);
    rest.is_some_and(|rest| !rest.starts_with(char::is_alphabetic))
}

/// How an error message names `c`.
pub(crate) fn named(c: char) -> String {
    match c {
        _ if c.is_ascii_graphic() => format!("`{c}`"),
        _ if c.is_control() || c == '\u{ad}' => format!("the character U+{:04X}", c as u32),
        _ => format!("`{c}` (U+{:04X})", c as u32),
    }
}
