//! Text to tokens, for all five notations. They differ only in their comments, names and signs.

use pivm_bytecode::lines::ends_line;
use pivm_bytecode::{Notation, Span};

use crate::limits::MAX_ERRORS;
use crate::{Diagnostic, pasted};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Token<'a> {
    pub kind: Kind,
    pub text: &'a str,
    pub start: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A name, a keyword or a number.
    Word,
    Sign,
    /// With its quotes.
    String,
    /// Something that the lexer has reported.
    Error,
    /// The last token of every file. It is empty, and stands just after the one before.
    End,
}

impl Token<'_> {
    pub fn span(self) -> Span {
        Span { file: 0, start: self.start, end: self.start + self.text.len() as u32 }
    }
}

impl crate::parsing::Token for Token<'_> {
    fn bytes(self) -> std::ops::Range<u32> {
        self.start..self.span().end
    }
}

#[derive(Default)]
pub struct Lexed<'a> {
    pub tokens: Vec<Token<'a>>,
    pub comments: Vec<(u32, u32)>,
    pub errors: Vec<Diagnostic>,
}

struct Lexicon {
    /// Starts a comment, which runs to the end of the line.
    comment: Option<char>,
    /// What may continue a word, besides letters, digits and `_`.
    marks: &'static str,
    /// A sign stands before any that it starts with.
    signs: &'static str,
}

fn lexicon(notation: Notation) -> Lexicon {
    let (comment, marks, signs) = match notation {
        Notation::Caal => (Some('*'), "?!'-#^", r"( ) [ ] { } . , ; = + | \ / '"),
        Notation::Plr => (Some('#'), "'", r"( ) [ ] { } . , == != <= >= < > = + - * / % | \ :"),
        Notation::Klaim => (Some('#'), "", "( ) < > . , :: || | + - * / % ! @"),
        Notation::Pifra => (None, "", "( ) [ ] < > . , != = + | $ '"),
        Notation::Li | Notation::Pi => (None, "'", "( ) [ ] . = + | !"),
    };
    Lexicon { comment, marks, signs }
}

pub fn lex(notation: Notation, text: &str) -> Lexed<'_> {
    let Lexicon { comment, marks, signs } = lexicon(notation);
    let signs: Vec<_> = signs.split(' ').collect();
    let is_letter = |c: char| c == '_' || c.is_alphanumeric() && (c.is_ascii() || pasted::plain(c).is_none());
    let is_output = |text| notation != Notation::Klaim && pasted::is_barred(text);
    let (mut out, mut rest) = (Lexed::default(), text);
    let mut fresh_line = true;
    while let Some(c) = rest.chars().next() {
        let start = (text.len() - rest.len()) as u32;
        let until = |stop: &dyn Fn(char) -> bool| rest.find(stop).unwrap_or(rest.len());
        if pasted::is_blank(c) {
            fresh_line |= ends_line(c);
            rest = &rest[c.len_utf8()..];
            continue;
        }
        if Some(c) == comment || notation == Notation::Plr && fresh_line && is_use(rest) {
            let length = until(&ends_line);
            out.comments.push((start, start + length as u32));
            rest = &rest[length..];
            continue;
        }
        let (kind, length) = if is_letter(c) && !is_greek_sign(rest) && !is_output(rest) {
            (Kind::Word, until(&|c| !is_letter(c) && !marks.contains(c)))
        } else if let Some(sign) = signs.iter().find(|sign| rest.starts_with(**sign)) {
            (Kind::Sign, sign.len())
        } else if c == '"' && notation == Notation::Plr {
            match rest[1..].find(|c| c == '"' || ends_line(c)).map(|end| end + 1) {
                Some(end) if rest[end..].starts_with('"') => (Kind::String, end + 1),
                end => (Kind::Error, end.unwrap_or(rest.len())),
            }
        } else {
            (Kind::Error, c.len_utf8())
        };
        let token = Token { kind, text: &rest[..length], start };
        // A run of stray characters gets one error.
        let follows = out.tokens.last().is_some_and(|last| (last.kind, last.span().end) == (kind, start));
        if kind == Kind::Error && !follows && out.errors.len() < MAX_ERRORS {
            out.errors.push(stray(notation, c, token.span()));
        }
        out.tokens.push(token);
        (rest, fresh_line) = (&rest[length..], false);
    }
    let start = out.tokens.last().map_or(0, |last| last.span().end);
    out.tokens.push(Token { kind: Kind::End, text: "", start });
    out
}

/// Whether `text` starts with a line such as `use PLR.Runtime`, rather than with a channel of that name.
fn is_use(text: &str) -> bool {
    text.strip_prefix("use").is_some_and(|rest| {
        let library = rest.trim_start_matches(|c| pasted::is_blank(c) && !ends_line(c));
        library.len() < rest.len() && library.starts_with(|c: char| c.is_alphabetic() || c == '"')
    })
}

/// Whether `text` starts with `τ` or `ν` as textbooks use them, rather than with a Greek word.
fn is_greek_sign(text: &str) -> bool {
    let rest = text.strip_prefix(['τ', 'ν', '𝜏', '𝜈']);
    rest.is_some_and(|rest| !rest.starts_with(|c: char| c.is_alphabetic() && !c.is_ascii()))
}

fn stray(notation: Notation, c: char, span: Span) -> Diagnostic {
    use Notation::{Caal, Klaim, Li, Pifra, Plr};
    if c == '"' && notation == Plr {
        return Diagnostic::error(span, "this string is not closed on its line");
    }
    let mut error = Diagnostic::error(span, format!("{} has no meaning in {notation}", pasted::named(c)));
    let is_bar = matches!(c, '‾' | '\u{304}' | '\u{305}') || pasted::is_barred(&c.to_string());
    let advice = match (if is_bar { '¯' } else { c }, notation) {
        ('τ' | '𝜏', Caal) => "write `tau`",
        ('τ' | '𝜏', Li) => "write `tao`",
        ('τ' | '𝜏', Pifra) => "there is no silent prefix; `$t.(t<t>.0 | t(t).P)` takes a silent step",
        ('τ' | '𝜏', _) => "there is no silent prefix",
        ('ν' | '𝜈', Pifra) => "a restriction is written `$x.P`",
        ('ν' | '𝜈' | '$', Li) => "a restriction is written `new x P`",
        ('ν' | '𝜈' | '$', Caal | Plr) => r"a restriction is written `P \ {a}`",
        ('ν' | '𝜈' | '$', Klaim) => "`newloc(!l)` makes a private locality",
        ('∥' | '‖', Caal | Plr | Pifra | Li) => "write `|`",
        ('∧', Plr) => "write `and`",
        ('∨', Plr) => "write `or`",
        ('∅', Klaim) => "write `nil`",
        ('¯' | '!' | '~', Caal) => "an output is written `'a`",
        ('¯' | '\'' | '‘' | '’' | '!', Plr) => "an output is written `_a_`",
        ('¯', Pifra) => "an output is written `a'<b>`",
        ('¯' | '<' | '⟨', Li) => "an output is written `out a b`",
        ('#' | '%', Caal) => "a comment starts with `*`",
        ('#' | '/' | '*' | '%', Pifra | Li) => "there are no comments in this dialect",
        (';', Plr | Pifra) => "nothing ends a definition in this dialect; remove the `;`",
        ('!', Pifra) => "there is no replication; use a recursive definition",
        ('\u{ad}', _) => "this is a soft hyphen; remove it",
        _ => "",
    };
    error.help = match advice {
        "" => pasted::plain(c).map(|plain| format!("write `{plain}`")),
        _ => Some(advice.into()),
    };
    error
}
