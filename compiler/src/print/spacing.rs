//! Whether a space stands between two tokens on a line.

use pivm_bytecode::Notation::{self, Caal, Klaim, Li, Pi, Pifra, Plr};

use super::outline::{Class, Form, Token};

pub fn is_spaced(notation: Notation, left: &Token, right: &Token) -> bool {
    match (left.text, right.text) {
        (_, ",") => false,
        ("{", _) | (_, "}") => notation == Pi,
        _ if left.nesting() > 0 || right.nesting() < 0 => false,
        _ => !no_space_after(notation, left) && !no_space_before(notation, left, right),
    }
}

fn no_space_after(notation: Notation, token: &Token) -> bool {
    match token.text {
        "." => matches!(notation, Caal | Pifra) || token.owner == Form::Access,
        "::" => notation != Klaim,
        ":" => notation == Plr,
        "/" => token.owner == Form::Relabel,
        "-" | "*" => token.owner != Form::Operator,
        "!" | "?" | ".." | "'" | "$" | "@" => true,
        _ => false,
    }
}

fn no_space_before(notation: Notation, left: &Token, token: &Token) -> bool {
    match token.text {
        "." => !matches!(notation, Plr | Klaim | Li),
        ";" => notation == Caal,
        ":" | "::" => notation == Pi,
        "'" => notation == Pifra,
        "/" | "[" => token.owner == Form::Relabel,
        "!" => token.owner == Form::Send,
        "?" | "@" => true,
        "<" => !matches!(token.owner, Form::Operator | Form::Tuple),
        "(" => match left.class {
            Class::Keyword => matches!(left.owner, Form::Action | Form::Function | Form::Type),
            Class::Sign => matches!(left.text, ")" | "]" | "}") && left.owner != Form::Guard,
            _ => notation != Li,
        },
        _ => false,
    }
}
