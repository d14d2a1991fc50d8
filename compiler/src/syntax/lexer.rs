//! Text to tokens. This never fails: an error is reported and becomes a [`Kind::Error`] token.

use pivm_bytecode::Span;
use pivm_bytecode::lines::ends_line;
use unicode_ident::{is_xid_continue, is_xid_start};

use super::token::{Kind, Token};
use crate::limits::{MAX_ERRORS, MAX_SOURCE_BYTES};
use crate::{Diagnostic, pasted};

#[derive(Debug, Default)]
pub struct Lexed {
    /// Ends with [`Kind::End`]. The quotes and insertions of strings are balanced.
    pub tokens: Vec<Token>,
    /// The start and end of each comment, sorted. A line comment stops before its line ending.
    pub comments: Vec<(u32, u32)>,
    pub errors: Vec<Diagnostic>,
}

pub fn lex(file: u32, text: &str) -> Lexed {
    let mut lexer = Lexer { file, text, at: 0, strings: Vec::new(), out: Lexed::default() };
    if text.len() > MAX_SOURCE_BYTES {
        let message = format!("this file is larger than the limit of {} MiB", MAX_SOURCE_BYTES >> 20);
        lexer.report(Diagnostic::error(lexer.since(0), message));
    } else {
        while lexer.step() {}
    }
    lexer.push(Kind::End, lexer.at);
    lexer.out
}

pub const LONG_QUOTE: &str = r#"""""#;

struct Lexer<'a> {
    file: u32,
    text: &'a str,
    at: usize,
    /// The strings that are open, outermost first.
    strings: Vec<OpenString>,
    out: Lexed,
}

struct OpenString {
    /// The index of its opening quote among the tokens.
    quote: usize,
    /// Whether it is in three quotes, so that its text may run over several lines.
    is_long: bool,
    /// The index of the brace that opens its latest insertion.
    insertion: usize,
    /// The braces that are open in it. With none, the lexer is in its text.
    braces: u32,
}

impl<'a> Lexer<'a> {
    fn rest(&self) -> &'a str {
        &self.text[self.at..]
    }

    fn skip_while(&mut self, wanted: impl Fn(char) -> bool) {
        self.at += self.rest().find(|c| !wanted(c)).unwrap_or(self.rest().len());
    }

    fn since(&self, start: usize) -> Span {
        Span { file: self.file, start: start as u32, end: self.at as u32 }
    }

    fn push(&mut self, kind: Kind, start: usize) {
        self.out.tokens.push(Token { kind, start: start as u32, end: self.at as u32 });
    }

    /// Makes a token of the next `length` bytes.
    fn take(&mut self, kind: Kind, length: usize) {
        self.at += length;
        self.push(kind, self.at - length);
    }

    fn report(&mut self, error: Diagnostic) {
        if self.out.errors.len() <= MAX_ERRORS {
            self.out.errors.push(error);
        }
    }

    fn reject(&mut self, start: usize, error: Diagnostic) {
        self.report(error);
        self.push(Kind::Error, start);
    }

    /// Reads a token, a comment or a space. False at the end of the text.
    fn step(&mut self) -> bool {
        let rest = self.rest();
        let next = rest.chars().next();
        match self.strings[..] {
            [] => {}
            _ if next.is_some_and(|c| !ends_line(c)) => {}
            [OpenString { is_long: true, braces: 0, .. }] if next.is_some() => {}
            [OpenString { is_long: true, .. }, ..] if next.is_some() => self.abandon_insertion(),
            _ => self.abandon_string(),
        }
        let Some(c) = next else { return false };
        match c {
            _ if self.strings.last().is_some_and(|open| open.braces == 0) => self.string_part(c),
            _ if pasted::is_blank(c) => self.at += c.len_utf8(),
            '/' if rest.starts_with("//") || rest.starts_with("/*") => self.comment(),
            '"' => {
                let (quote, is_long) = (self.out.tokens.len(), rest.starts_with(LONG_QUOTE));
                self.strings.push(OpenString { quote, is_long, insertion: quote, braces: 0 });
                self.take(Kind::StringStart, if is_long { LONG_QUOTE.len() } else { 1 });
            }
            '0'..='9' => self.number(),
            _ if c == '_' || is_xid_start(c) && !is_typeset(c) => self.word(c),
            _ => match Kind::symbol(rest) {
                Some(kind) => self.symbol(kind),
                None => self.stray(c),
            },
        }
        true
    }

    fn symbol(&mut self, mut kind: Kind) {
        match (kind, self.strings.last_mut()) {
            (Kind::LeftBrace, Some(open)) => open.braces += 1,
            (Kind::RightBrace, Some(open)) => {
                open.braces -= 1;
                if open.braces == 0 {
                    kind = Kind::InsertEnd;
                }
            }
            _ => {}
        }
        self.take(kind, kind.spelling().len());
    }

    fn word(&mut self, first: char) {
        let start = self.at;
        self.skip_while(|c| is_xid_continue(c) && !is_typeset(c) || c == '\'');
        let name = if first.is_uppercase() { Kind::Upper } else { Kind::Lower };
        self.push(Kind::keyword(&self.text[start..self.at]).unwrap_or(name), start);
    }

    fn comment(&mut self) {
        let start = self.at;
        if self.rest().starts_with("//") {
            self.skip_while(|c| !ends_line(c));
        } else {
            let mut depth = 0usize;
            loop {
                (depth, self.at) = match self.text.as_bytes()[self.at..] {
                    [b'/', b'*', ..] => (depth + 1, self.at + 2),
                    [b'*', b'/', ..] => (depth - 1, self.at + 2),
                    [_, ..] => (depth, self.at + 1),
                    [] => {
                        let opening = Span { end: start as u32 + 2, ..self.since(start) };
                        let error = Diagnostic::error(opening, "this comment is never closed")
                            .help("comments nest, so each `/*` needs its own `*/`");
                        return self.reject(start, error);
                    }
                };
                if depth == 0 {
                    break;
                }
            }
        }
        self.out.comments.push((start as u32, self.at as u32));
    }

    fn number(&mut self) {
        let start = self.at;
        let then_digit = |rest: &str, signs: &[char]| {
            rest.strip_prefix(signs).is_some_and(|rest| rest.starts_with(|c: char| c.is_ascii_digit()))
        };
        self.skip_while(is_xid_continue);
        let point = then_digit(self.rest(), &['.']);
        if point {
            self.at += 1;
            self.skip_while(is_xid_continue);
        }
        let decimal = !self.text[start..].starts_with("0x");
        if decimal && self.text[..self.at].ends_with(['e', 'E']) && then_digit(self.rest(), &['+', '-']) {
            self.at += 1;
            self.skip_while(is_xid_continue);
        }
        let written = &self.text[start..self.at];
        let error = |message| Diagnostic::error(self.since(start), message);
        let error = match (point, float(written)) {
            (false, _) if integer(written).is_some() => return self.push(Kind::Int, start),
            (true, Some(value)) if value.is_finite() => return self.push(Kind::Float, start),
            (true, Some(_)) => error("this number is too large for a `Float`"),
            (false, Some(_)) => error("this is not a number")
                .help("a float has digits on both sides of a point, as in `2.0e-3`"),
            (_, None) => error("this is not a number")
                .help("numbers look like `1_000`, `0xff` or `1.5`, and a name cannot start with a digit"),
        };
        self.reject(start, error);
    }

    /// Reads an insertion's brace, or else text and then any closing quote.
    fn string_part(&mut self, first: char) {
        let open = self.strings.last_mut().expect("a string is open");
        if first == '{' {
            (open.insertion, open.braces) = (self.out.tokens.len(), 1);
            return self.take(Kind::InsertStart, 1);
        }
        let (start, quote) = (self.at, if open.is_long { LONG_QUOTE } else { "\"" });
        // A short string ends at its first quote, and a long one at the last three of a row.
        while self.skip_text() && quote == LONG_QUOTE {
            let row = self.at;
            self.skip_while(|c| c == '"');
            if self.at - row >= quote.len() {
                self.at -= quote.len();
                break;
            }
        }
        if self.at > start {
            self.push(Kind::Text, start);
        }
        if self.rest().starts_with(quote) {
            self.strings.pop();
            self.take(Kind::StringEnd, quote.len());
        }
    }

    /// Skips characters and escapes of a string, and says whether a quote has stopped it.
    fn skip_text(&mut self) -> bool {
        let may_break = matches!(self.strings[..], [OpenString { is_long: true, .. }]);
        loop {
            self.skip_while(|c| !matches!(c, '"' | '{' | '\\') && (may_break || !ends_line(c)));
            if !self.rest().starts_with('\\') {
                return self.rest().starts_with('"');
            }
            let backslash = self.at;
            let (value, length) = escape(self.rest());
            self.at += length;
            if value.is_none() {
                let error = Diagnostic::error(self.since(backslash), "this is not an escape").help(
                    r#"the escapes are \n \r \t \\ \" \{ \} and \u{…} with a character's code in hexadecimal"#,
                );
                self.report(error);
            }
        }
    }

    /// Takes back the tokens from index `first` on, with their errors and comments. Returns where they started.
    fn retract(&mut self, first: usize) -> usize {
        let start = self.out.tokens[first].start;
        self.out.tokens.truncate(first);
        while self.out.errors.pop_if(|error| error.span().start >= start).is_some() {}
        while self.out.comments.pop_if(|comment| comment.0 >= start).is_some() {}
        start as usize
    }

    /// The line or the file has ended inside a string, all of which becomes one error.
    fn abandon_string(&mut self) {
        let OpenString { quote, is_long, braces, .. } = self.strings[0];
        self.strings.clear();
        let start = self.retract(quote);
        let (message, help) = match (is_long, braces) {
            (true, _) => ("this string is never closed", r#"end it with `"""`"#),
            (false, 0) => (
                "this string is not closed on its line",
                r#"end it with `"`; a string over several lines is written `"""…"""`"#,
            ),
            (false, _) => ("this string is not closed on its line", BRACES),
        };
        self.reject(start, Diagnostic::error(self.since(start), message).help(help));
    }

    /// The line has ended inside an insertion of a long string. It becomes text, and the string goes on.
    fn abandon_insertion(&mut self) {
        self.strings.truncate(1);
        self.strings[0].braces = 0;
        let start = self.retract(self.strings[0].insertion);
        let error = Diagnostic::error(self.since(start), "this inserted value is not closed on its line");
        self.report(error.help(BRACES));
        self.push(Kind::Text, start);
    }

    fn stray(&mut self, c: char) {
        let start = self.at;
        self.at += c.len_utf8();
        // A run of stray characters gets one error.
        if let Some(last) = self.out.tokens.last_mut()
            && (last.kind, last.end) == (Kind::Error, start as u32)
        {
            last.end = self.at as u32;
            return;
        }
        let mut error =
            Diagnostic::error(self.since(start), format!("{} has no meaning in Pi", pasted::named(c)));
        let plain = pasted::plain(c);
        let is_prime = plain.as_deref() == Some("'") && self.text[..start].ends_with(is_xid_continue);
        let advice = replacement(c).filter(|_| !is_prime).map(String::from);
        error.help = advice.or_else(|| plain.map(|plain| format!("write `{plain}`")));
        self.reject(start, error);
    }
}

const BRACES: &str = r"`{` starts an inserted value, and `}` ends it; for the brace itself, write `\{`";

/// A ligature or an italic letter would make a name that only looks like another.
fn is_typeset(c: char) -> bool {
    !c.is_ascii() && pasted::plain(c).is_some()
}

/// What someone who typed or pasted `c` may have meant.
fn replacement(c: char) -> Option<&'static str> {
    Some(match c {
        '\'' | '‘' | '’' => "an output is written `a!()`, and a string takes straight double quotes",
        '“' | '”' | '„' | '`' => "a string takes straight double quotes: `\"`",
        '⟨' | '⟩' | '〈' | '〉' | '¯' => "an output is written `a!(b)`",
        '∣' | '│' | '∥' | '‖' => "parallel composition is written `|`",
        '→' => "write `->`",
        '⇒' => "write `=>`",
        '∅' => "the process that does nothing is written `0`",
        '&' | '∧' => "\"and\" is written `&&`",
        '∨' => "\"or\" is written `||`",
        '¬' | '~' => "\"not\" is written `!`",
        '#' => "a comment starts with `//`",
        '\\' | '$' | '^' => "a restriction is written `new a in P`",
        _ => return None,
    })
}

/// The character that the escape at the start of `text` stands for, if it is one, and its length.
fn escape(text: &str) -> (Option<char>, usize) {
    let value = match text[1..].chars().next() {
        Some('n') => '\n',
        Some('r') => '\r',
        Some('t') => '\t',
        Some(c @ ('\\' | '"' | '{' | '}')) => c,
        Some('u') if text[2..].starts_with('{') => {
            let end = 3 + text[3..].bytes().take_while(u8::is_ascii_alphanumeric).count();
            let closed = text[end..].starts_with('}');
            let code = u32::from_str_radix(&text[3..end], 16).ok().filter(|_| closed);
            return (code.and_then(char::from_u32), end + usize::from(closed));
        }
        Some(c) if !ends_line(c) => return (None, 1 + c.len_utf8()),
        _ => return (None, 1),
    };
    (Some(value), 2)
}

/// The value of one line of a [`Kind::Text`].
pub(super) fn unescape(mut text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    while let Some(backslash) = text.find('\\') {
        let (value, length) = escape(&text[backslash..]);
        out.push_str(&text[..backslash]);
        out.extend(value);
        text = &text[backslash + length..];
    }
    out + text
}

/// The value of a [`Kind::Int`], or `u64::MAX` if it is more.
pub(super) fn integer(text: &str) -> Option<u64> {
    let (digits, radix) = text.strip_prefix("0x").map_or((text, 10), |digits| (digits, 16));
    let mut digits = digits.chars().filter(|&c| c != '_').map(|c| c.to_digit(radix).map(u64::from));
    let first = digits.next()??;
    digits.try_fold(first, |value, digit| Some(value.saturating_mul(radix.into()).saturating_add(digit?)))
}

/// The value of a [`Kind::Float`].
pub(super) fn float(text: &str) -> Option<f64> {
    text.replace('_', "").parse().ok()
}
