//! Detecting and decoding UTF-8, UTF-16 and UTF-32.

use std::borrow::Cow;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    Utf8,
    Utf16Le,
    Utf16Be,
    Utf32Le,
    Utf32Be,
}

/// Widest first, since the mark of UTF-32LE starts with that of UTF-16LE.
const WIDE: [Encoding; 4] = [Encoding::Utf32Le, Encoding::Utf32Be, Encoding::Utf16Le, Encoding::Utf16Be];

const BYTE_ORDER_MARK: &str = "\u{feff}";

/// How many characters it takes to detect an encoding with no mark. With fewer, NUL-separated UTF-8 would often be
/// mistaken for UTF-16.
const SAMPLE: usize = 4;

impl Encoding {
    /// [`detect`](Self::detect) looks no further than this.
    pub(crate) const PREFIX_BYTES: usize = 4 * SAMPLE;

    /// The encoding of a text that starts with `bytes`, and the length of its byte-order mark.
    ///
    /// With no mark it is UTF-8, unless it reads as Latin-1 characters in wider units for a line or a [`SAMPLE`].
    pub(crate) fn detect(bytes: &[u8]) -> (Self, usize) {
        if bytes.starts_with(BYTE_ORDER_MARK.as_bytes()) {
            return (Self::Utf8, BYTE_ORDER_MARK.len());
        }
        if let Some(marked) = WIDE.into_iter().find(|wide| wide.units(bytes).next() == Some(0xfeff)) {
            return (marked, marked.width());
        }
        let fits = |wide: &Self| {
            let latin = || wide.units(bytes).take(SAMPLE).take_while(|unit| (1..=0xff).contains(unit));
            latin().count() == SAMPLE || latin().any(|unit| unit == u32::from(b'\n'))
        };
        (WIDE.into_iter().find(fits).unwrap_or(Self::Utf8), 0)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Utf8 => "UTF-8",
            Self::Utf16Le | Self::Utf16Be => "UTF-16",
            Self::Utf32Le | Self::Utf32Be => "UTF-32",
        }
    }

    /// The bytes in a code unit.
    pub(crate) fn width(self) -> usize {
        match self {
            Self::Utf8 => 1,
            Self::Utf16Le | Self::Utf16Be => 2,
            Self::Utf32Le | Self::Utf32Be => 4,
        }
    }

    /// The whole code units in `bytes`.
    pub(crate) fn units(self, bytes: &[u8]) -> impl DoubleEndedIterator<Item = u32> {
        let shift_in = |unit: u32, &byte: &u8| unit << 8 | u32::from(byte);
        bytes.chunks_exact(self.width()).map(move |unit| match self {
            Self::Utf16Le | Self::Utf32Le => unit.iter().rfold(0, shift_in),
            _ => unit.iter().fold(0, shift_in),
        })
    }

    /// The text, or else the part of it that comes before the first error.
    pub fn decode(self, bytes: &[u8]) -> Result<Cow<'_, str>, Cow<'_, str>> {
        if self == Self::Utf8 {
            let valid = |error: std::str::Utf8Error| String::from_utf8_lossy(&bytes[..error.valid_up_to()]);
            return str::from_utf8(bytes).map(Cow::from).map_err(valid);
        }
        let mut text = String::new();
        for c in self.wide_chars(bytes) {
            let Some(c) = c else { return Err(text.into()) };
            text.push(c);
        }
        Ok(text.into())
    }

    /// The text, with U+FFFD for each error.
    pub(crate) fn decode_lossy(self, bytes: &[u8]) -> Cow<'_, str> {
        match self {
            Self::Utf8 => String::from_utf8_lossy(bytes),
            _ => self.wide_chars(bytes).map(|c| c.unwrap_or(char::REPLACEMENT_CHARACTER)).collect(),
        }
    }

    /// The characters of UTF-16 or UTF-32, with `None` for each error.
    fn wide_chars(self, bytes: &[u8]) -> impl Iterator<Item = Option<char>> {
        let units = self.units(bytes);
        let chars: Box<dyn Iterator<Item = _>> = match self.width() {
            2 => Box::new(char::decode_utf16(units.map(|unit| unit as u16)).map(Result::ok)),
            _ => Box::new(units.map(char::from_u32)),
        };
        chars.chain((!bytes.len().is_multiple_of(self.width())).then_some(None))
    }
}
