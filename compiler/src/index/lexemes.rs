//! The tokens and comments of any notation, in the classes that an editor highlights.

use pivm_bytecode::Notation;

use crate::dialect::lexer;
use crate::syntax::{self, token::Kind};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Lexeme {
    pub start: u32,
    pub end: u32,
    pub class: Class,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    Name,
    Keyword,
    Number,
    /// A string, or a part of one that is outside its insertions.
    String,
    Comment,
    Sign,
    Error,
}

pub fn keywords(notation: Notation) -> &'static [&'static str] {
    match notation {
        Notation::Pi => Kind::KEYWORDS,
        Notation::Caal => &["agent", "set", "tau"],
        Notation::Plr => &["and", "else", "false", "if", "or", "then", "true", "xor"],
        Notation::Klaim => &["eval", "in", "newloc", "nil", "out", "read", "self"],
        Notation::Pifra => &[],
        Notation::Li => &["in", "new", "out", "tao"],
    }
}

/// The non-empty lexemes of `text`, in order.
pub fn lexemes(notation: Notation, text: &str) -> Vec<Lexeme> {
    let (mut lexemes, comments): (Vec<_>, _) = if notation == Notation::Pi {
        let syntax::Lexed { tokens, comments, .. } = syntax::lex(0, text);
        (
            tokens.iter().map(|it| Lexeme { start: it.start, end: it.end, class: of_pi(it.kind) }).collect(),
            comments,
        )
    } else {
        let lexer::Lexed { tokens, comments, .. } = lexer::lex(notation, text);
        let lexeme =
            |&it: &lexer::Token| Lexeme { start: it.start, end: it.span().end, class: of(notation, it) };
        (tokens.iter().map(lexeme).collect(), comments)
    };
    lexemes.extend(comments.into_iter().map(|(start, end)| Lexeme { start, end, class: Class::Comment }));
    lexemes.retain(|lexeme| lexeme.start < lexeme.end);
    lexemes.sort_by_key(|lexeme| lexeme.start);
    lexemes
}

fn of_pi(kind: Kind) -> Class {
    match kind {
        Kind::Lower | Kind::Upper => Class::Name,
        Kind::Int | Kind::Float => Class::Number,
        Kind::StringStart | Kind::Text | Kind::StringEnd => Class::String,
        Kind::Error => Class::Error,
        _ if kind.is_keyword() => Class::Keyword,
        _ => Class::Sign,
    }
}

pub(super) fn of(notation: Notation, token: lexer::Token) -> Class {
    match token.kind {
        lexer::Kind::Word if keywords(notation).contains(&token.text) => Class::Keyword,
        lexer::Kind::Word if token.text.bytes().all(|byte| byte.is_ascii_digit()) => Class::Number,
        lexer::Kind::Word => Class::Name,
        lexer::Kind::String => Class::String,
        lexer::Kind::Error => Class::Error,
        lexer::Kind::Sign | lexer::Kind::End => Class::Sign,
    }
}
