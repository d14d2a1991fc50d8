//! Semantic tokens. They cover keywords, literals and comments too, so an editor needs no grammar.

use lsp_types::{Position, SemanticToken, SemanticTokens, SemanticTokensLegend};
use pivm_compiler::index::{Class, Kind, Role, lexemes};

use super::checked::Checked;
use super::client::Client;

const TYPES: [&str; 15] = [
    "keyword",
    "number",
    "string",
    "comment",
    "operator",
    "class",
    "function",
    "variable",
    "parameter",
    "property",
    "enumMember",
    "event",
    "type",
    "typeParameter",
    "namespace",
];
const MODIFIERS: [&str; 4] = ["declaration", "send", "receive", "readonly"];

/// Those of the [`TYPES`] that the client knows.
fn types(client: &Client) -> Vec<&'static str> {
    let is_known =
        |ty: &&str| client.token_types.as_ref().is_none_or(|known| known.iter().any(|it| it == ty));
    TYPES.into_iter().filter(is_known).collect()
}

pub fn legend(client: &Client) -> SemanticTokensLegend {
    SemanticTokensLegend::new(
        types(client).into_iter().map(String::from).collect(),
        MODIFIERS.map(String::from).into(),
    )
}

pub fn all(checked: &Checked, client: &Client) -> SemanticTokens {
    let (index, text, types) = (&checked.index, &checked.root().text, types(client));
    let mut names = index.occurrences.iter().take_while(|it| it.span.file == 0).peekable();
    let (mut data, mut last) = (Vec::new(), Position::default());
    for lexeme in lexemes(index.notation, &index.files[0].text) {
        while names.next_if(|name| name.span.end <= lexeme.start).is_some() {}
        let name = names.peek().filter(|name| name.span.start < lexeme.end);
        let written = &index.files[0].text[lexeme.start as usize..lexeme.end as usize];
        let (ty, modifiers) = match (name, lexeme.class) {
            (Some(name), _) => of_name(index.entities[name.entity].kind, name.role),
            (_, Class::Keyword) => ("keyword", 0),
            (_, Class::Number) => ("number", 0),
            (_, Class::String) => ("string", 0),
            (_, Class::Comment) => ("comment", 0),
            (_, Class::Sign) if !"()[]{},".contains(written) => ("operator", 0),
            _ => continue,
        };
        let Some(ty) = types.iter().position(|&known| known == ty) else { continue };
        // A token may not span lines.
        let range = text.range(lexeme.start, lexeme.end);
        for line in range.start.line..=range.end.line {
            let start = range.start.max(Position { line, character: 0 });
            let length = range.end.min(text.position(text.line_end(line))).character - start.character;
            if length > 0 {
                let column = start.character - if line == last.line { last.character } else { 0 };
                data.push(SemanticToken {
                    delta_line: line - last.line,
                    delta_start: column,
                    length,
                    token_type: ty as u32,
                    token_modifiers_bitset: modifiers,
                });
                last = start;
            }
        }
    }
    SemanticTokens { result_id: None, data }
}

/// The type, and a bit for each of the [`MODIFIERS`].
fn of_name(kind: Kind, role: Role) -> (&'static str, u32) {
    let ty = match kind {
        Kind::Process => "class",
        Kind::Function => "function",
        Kind::Channel | Kind::Field => "property",
        Kind::Constant | Kind::Variable => "variable",
        Kind::Parameter => "parameter",
        Kind::Constructor => "enumMember",
        Kind::Event => "event",
        Kind::Type | Kind::Set => "type",
        Kind::TypeVariable => "typeParameter",
        Kind::Module | Kind::Locality => "namespace",
    };
    let holds = [role == Role::Definition, role == Role::Send, role == Role::Receive, kind == Kind::Constant];
    (ty, holds.into_iter().rfold(0, |bits, holds| bits << 1 | u32::from(holds)))
}
