//! The messages of syntax errors, with hints for those who are used to textbooks or other languages.

use super::State;
use crate::Diagnostic;
use crate::parsing::{END_OF_FILE, unexpected};
use crate::suggest::{excerpt, nearest};
use crate::syntax::token::Kind;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Expected {
    Token(Kind),
    /// The partner of the token at index `opening`.
    Close {
        opening: usize,
        close: Kind,
    },
    Item,
    /// An item that can be `pub`.
    Definition,
    Process,
    /// What follows the name that an action starts with.
    Action,
    Expr,
    Pattern,
    Type,
}

pub(super) fn explain(state: &State, at: usize, expected: Expected) -> Diagnostic {
    let wanted = match expected {
        Expected::Token(Kind::Lower) => "a name".into(),
        Expected::Token(Kind::Upper) => "a capitalised name".into(),
        Expected::Token(Kind::Int) => "a number".into(),
        Expected::Token(Kind::End) => "the end of the term".into(),
        Expected::Token(kind) | Expected::Close { close: kind, .. } => format!("`{}`", kind.spelling()),
        Expected::Item if !state.starts_line(at) => "the end of this definition".into(),
        Expected::Item | Expected::Definition => "a definition".into(),
        Expected::Process => "a process".into(),
        Expected::Action => format!("`!`, `?` or `(` after `{}`", excerpt(state.written(at - 1))),
        Expected::Expr => "an expression".into(),
        Expected::Pattern => "a pattern".into(),
        Expected::Type => "a type".into(),
    };
    let found = match state.kind(at) {
        Kind::End => END_OF_FILE.into(),
        Kind::StringStart => "a string".into(),
        _ if state.is_boundary(at) => "the next definition".into(),
        kind if kind.is_keyword() => format!("the keyword `{}`", kind.spelling()),
        _ => format!("`{}`", excerpt(state.written(at))),
    };
    // What is missing from the end of an item belongs there, not at the start of the next.
    let place = state.span(at..at + usize::from(!state.is_boundary(at)));
    let mut error = unexpected(place, &wanted, &found).here(format!("expected {wanted}"));
    if let Expected::Close { opening, .. } = expected {
        error = error.label(state.span(opening..opening + 1), "to close this");
    }
    error.help = help(state, at, expected);
    error
}

const NEW: &str = "a restriction is written `new a, b in P`";
const PIPE: &str = "a step with `|>` starts with a name or a call: write `let x = … in x |> f`";
const DEFINITION: &str = "a process is defined as `proc Name(a, b) = P`, and a run starts `proc Main`";

fn help(state: &State, at: usize, expected: Expected) -> Option<String> {
    use Expected::{Action, Close, Definition, Expr, Item, Pattern, Process, Token};
    use Kind::*;
    let before = |back: usize| at.checked_sub(back).map_or(End, |index| state.kind(index));
    let (found, word) = (state.kind(at), state.written(at));
    if state.is_boundary(at) && !matches!(expected, Action | Token(Else | LeftParen)) {
        return None;
    }
    let help = match (expected, before(1), found) {
        (Action, ..) => return Some(action(state, at)),
        (Process, _, Bang) => "replication is written `*P`",
        (Process, Bar | Plus | Semicolon, RightParen | RightBrace | Comma) => {
            "`|`, `+` and `;` stand between two processes; the process that does nothing is `0`"
        }
        (Process, _, Int | Float | StringStart | True | False) => {
            "a value is not a process: send it with `c!(v)`, or show it with `print(v)`"
        }
        (Token(In), ..) if before(2) == New || before(2) == Comma => NEW,
        (Token(LeftParen), Bang, _) => {
            "the values of an output go in parentheses: `a!(x)`, or `a!()` for none"
        }
        (Token(LeftParen), Question, _) => {
            "the names of an input go in parentheses: `a?(x)`, or `a?()` for none"
        }
        (Token(LeftParen), Lower | Upper, _) if before(2) == Run => {
            "a process with no parameters starts as `run p()`"
        }
        (Token(Else), ..) => "an `if` that gives a value needs an `else`",
        (Token(FatArrow), ..) if found == Arrow || found == Equal => "write `=>`",
        (Token(Equal), _, FatArrow | LeftBrace | Colon | EqualEqual) => "a definition's body follows `=`",
        (Close { .. } | Token(Then | FatArrow | LeftBrace), _, Equal) => "equality is written `==`",
        (Token(Lower), _, Upper) => "channels, variables and functions have names that start in lower case",
        (Close { .. } | Token(FatArrow), _, OrOr) if is_in_pattern(state, at) => {
            "alternatives have one `|` between them"
        }
        (Close { close: RightParen, .. }, Lower, Colon) => "a field is given as in `Point(x = 1)`",
        (Close { close: RightParen, .. }, Comma, DotDot) => {
            "the value to update comes first, as in `Point(..p, x = 1)`"
        }
        (Close { close: RightParen, .. }, DotDot, _) => "`..` alone, and last, stands for the other fields",
        (Close { .. } | Item | Token(End), RightParen, Pipe) => PIPE,
        (Token(Upper), _, Lower) => {
            "processes, types, constructors and events have names that start in upper case"
        }
        (Token(Lower) | Pattern | Expr | Process | Expected::Type, ..)
            if found.is_keyword() && used_as_name(state, at) =>
        {
            return Some(format!("`{word}` cannot be a name; `{word}'` or `{word}_` can"));
        }
        (Expr, InsertStart, InsertEnd) => r"`{` starts an inserted value; for the brace itself, write `\{`",
        (Expr, _, Dot) | (_, Int, Dot) => "a float has digits on both sides of its point",
        (Pattern, DotDot, _) => "to ignore the rest of a list, write `.._`",
        (Expr | Pattern | Expected::Type, LeftParen, RightParen) => {
            "a constructor or event with no fields is written without parentheses"
        }
        (Definition, _, Channel) => "every `channel` is public already",
        (Close { close: RightBrace, .. }, ..) if state.starts_line(at) && found != RightParen => {
            "arms are separated by commas"
        }
        (Item, _, Bang | Question) if is_in_function(state, at) => {
            "a function cannot send or receive; define a `proc`"
        }
        (Item, RightParen, Dot | Semicolon) if is_in_function(state, at) => {
            "in a function, one call follows another as in `let _ = print(x) in e`"
        }
        (Token(Equal), Lower, LeftParen) if before(2) == Let => {
            "a local function is written `let fn f(x) = e in …`"
        }
        (Close { .. } | Item, Lower, _) if state.written(at - 1) == "not" => "negation is written `!`",
        (Close { .. } | Item, Lower, LeftBracket) => "an item of a list is `list::at(xs, i)`",
        (Close { .. } | Item, Lower, Dot) => {
            "a field's name touches its dot, as in `point.x`; a pattern takes a tuple apart: `let (a, b) = pair in …`"
        }
        (Close { .. } | Item | Token(End), _, OrOr) => "parallel composition is written with one `|`",
        (Close { .. } | Item | Token(End), _, Else) => {
            "`then` covers one term: put parentheses around a branch with `|`, `+` or `;`"
        }
        (Close { .. } | Item | Token(End), RightParen | Upper, Dot) => {
            "only an action can stand before `.`; to start Q when all of P has ended, write `P ; Q`"
        }
        (Token(End), Upper | RightParen, Equal) => DEFINITION,
        (Item, _, RightParen | RightBracket | RightBrace) => "this bracket has no partner",
        (Item, _, Lower) if state.kind(at + 1) == Lower || state.kind(at + 1) == Upper => {
            let keywords = ["alias", "channel", "const", "event", "extern", "import", "proc", "pub", "type"];
            let keyword = nearest(word, keywords).map(|keyword| format!("did you mean `{keyword}`?"));
            return keyword.or(Some(format!("a function is defined as `fn name(x) = e`; {DEFINITION}")));
        }
        (Item, _, Let) if state.starts_line(at) => "outside a definition, a value is named with `const`",
        (Item, ..) if state.starts_line(at) && (at == 0 || state.kind(at + 1) == Equal) => DEFINITION,
        (Close { .. } | Item | Token(End), RightParen, Lower | Upper | Tau | New) => {
            "something is missing before this: `.` after an action, `|` or `+` between processes, or `,`"
        }
        _ => return None,
    };
    Some(help.into())
}

fn is_in_function(state: &State, at: usize) -> bool {
    let start = (0..at).rfind(|&index| state.is_boundary(index)).unwrap_or(0);
    state.kind(start + usize::from(state.kind(start) == Kind::Pub)) == Kind::Fn
}

/// Whether a `=>` follows `at` on its line.
fn is_in_pattern(state: &State, at: usize) -> bool {
    (at + 1..)
        .take_while(|&index| !state.is_boundary(index) && !state.starts_line(index))
        .any(|index| state.kind(index) == Kind::FatArrow)
}

/// Whether the keyword at `at` stands where only a name could.
fn used_as_name(state: &State, at: usize) -> bool {
    use Kind::*;
    matches!(state.kind(at + 1), Comma | RightParen | Bang | Question | Colon | Equal | In | InsertEnd)
}

/// Advice for a name that starts a process and is followed by the token `at`.
fn action(state: &State, at: usize) -> String {
    let name = excerpt(state.written(at - 1));
    let juxtaposed = matches!(state.kind(at), Kind::Lower | Kind::Upper) && !state.starts_line(at);
    match name.as_str() {
        "nil" | "stop" | "end" | "zero" | "skip" => "the process that does nothing is written `0`".into(),
        "τ" => "the silent step is written `tau`".into(),
        "nu" | "v" if juxtaposed => NEW.into(),
        _ if name.starts_with('ν') => NEW.into(),
        _ if state.kind(at) == Kind::Less => format!("an output is written `{name}!(b)`, not `{name}<b>`"),
        _ => match nearest(&name, Kind::KEYWORDS.iter().copied()).filter(|_| juxtaposed) {
            Some(keyword) => format!("did you mean `{keyword}`?"),
            None => format!(
                "an output is `{name}!(v)` and an input `{name}?(x)`; a process in a variable starts with `run {name}()`"
            ),
        },
    }
}
