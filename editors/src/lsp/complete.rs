//! What can be written at the cursor. The client narrows it by what has been typed.

use hashbrown::HashSet;
use pivm_bytecode::Notation;
use pivm_compiler::index::{Class, Index, Kind, Lexeme, Scope, keywords, lexemes};
use serde_json::{Value, json};

use super::checked::Checked;
use super::client::Kinds;

const MODULE: u8 = 9;
const KEYWORD: u8 = 14;

pub fn items(checked: &Checked, offset: u32, kinds: &Kinds) -> Value {
    let (index, text) = (&checked.index, &checked.index.files[0].text);
    let written = |lexeme: &Lexeme| &text[lexeme.start as usize..lexeme.end as usize];
    let mut before = lexemes(index.notation, text);
    before.truncate(before.partition_point(|lexeme| lexeme.start < offset));
    // A string that is not closed yet is one token, insertions and all.
    if index.notation == Notation::Pi
        && let Some(string) =
            before.last_mut().filter(|last| last.class == Class::Error && offset <= last.end)
        && let Some(length) = insertion(&text[string.start as usize..offset as usize])
    {
        let start = string.start + length as u32;
        (string.end, string.class) = (start, Class::Sign);
        let inner = lexemes(Notation::Pi, &text[start as usize..offset as usize]).into_iter();
        before.extend(inner.map(|it| Lexeme { start: start + it.start, end: start + it.end, ..it }));
    }
    if before.last().is_some_and(|last| is_prose(last, written(last), offset)) {
        return json!([]);
    }
    let word = before.pop_if(|last| offset <= last.end && matches!(last.class, Class::Name | Class::Keyword));
    let mut before = before.iter().rev().filter(|lexeme| lexeme.class != Class::Comment);
    let (last, second) = (before.next(), before.next());

    // The word that is being typed is no reason to offer itself.
    let typed = word.and_then(|_| index.at(offset)).map(|it| it.entity);
    let typed = typed.filter(|&entity| {
        let is_declared = index.notation == Notation::Pi || index.entities[entity].scope != Scope::Everywhere;
        !is_declared && index.occurrences_of(entity).count() == 1
    });
    let mut ids = index.visible(last.map_or(0, |last| last.end.min(offset)));
    ids.retain(|&id| Some(id) != typed);

    let mut only = |wanted: &[Kind]| ids.retain(|&id| wanted.contains(&index.entities[id].kind));
    let mut words: &[&str] = &[];
    match (index.notation, last.map_or("", written)) {
        (Notation::Pi, "import") => {
            return pivm_stdlib::names().map(|name| json!({ "label": name, "kind": MODULE })).collect();
        }
        (Notation::Pi, "::") => {
            let is_named =
                |entity: usize| second.is_some_and(|it| written(it) == index.entities[entity].name);
            let import = index.imports.iter().find(|import| import.entity.is_some_and(is_named));
            ids = import.map_or(Vec::new(), |import| import.members.clone());
        }
        (Notation::Pi, "proc" | "fn" | "new" | "as" | "channel" | "const" | "type" | "alias" | "event") => {
            only(&[])
        }
        (Notation::Pi, ":" | "->") => only(&[Kind::Type, Kind::Module]),
        (Notation::Pi, "raise") => only(&[Kind::Event, Kind::Module]),
        (Notation::Plr, ":") => {
            only(&[Kind::Function]);
            words = &["Print", "Println", "Rand", "Prob", "RestrictAll"];
        }
        (Notation::Klaim, "@") => words = &["self", "Screen"],
        (notation, _) => words = keywords(notation),
    }

    // An inner variable hides an outer one, but a process, a type and a constructor can share a name.
    let mut seen = HashSet::new();
    ids.retain(|&id| {
        let entity = &index.entities[id];
        let has_space = matches!(entity.kind, Kind::Process | Kind::Type | Kind::Module | Kind::Set);
        seen.insert((&*entity.name, has_space.then_some(entity.kind)))
    });
    let is_output =
        index.notation == Notation::Plr && word.is_some_and(|word| written(&word).starts_with('_'));
    let entities = ids.iter().map(|&id| item(index, id, is_output, kinds));
    let words = words.iter().filter(|&&word| !seen.contains(&(word, None)));
    let all = entities.chain(words.map(|word| json!({ "label": word, "kind": KEYWORD })));
    let ranked = all.enumerate().map(|(rank, mut item)| {
        item["sortText"] = format!("{rank:07}").into();
        item
    });
    ranked.collect()
}

/// Where the text of an insertion starts, if `typed` is the start of a string and ends in one.
fn insertion(typed: &str) -> Option<usize> {
    let brace =
        typed.rfind(['{', '}']).filter(|&at| typed.starts_with('"') && typed[at..].starts_with('{'))?;
    let backslashes = brace - typed[..brace].trim_end_matches('\\').len();
    backslashes.is_multiple_of(2).then_some(brace + 1)
}

/// Whether the cursor is in a comment or in the text of a string.
fn is_prose(last: &Lexeme, written: &str, offset: u32) -> bool {
    match last.class {
        Class::Comment => offset < last.end || offset == last.end && !written.starts_with("/*"),
        Class::String | Class::Error => offset <= last.end,
        _ => false,
    }
}

fn item(index: &Index, id: usize, is_output: bool, kinds: &Kinds) -> Value {
    let entity = &index.entities[id];
    let kind = match entity.kind {
        Kind::Function => 3,
        Kind::Channel | Kind::Variable | Kind::Parameter => 6,
        Kind::Process => 7,
        Kind::Module | Kind::Locality => MODULE,
        Kind::Type | Kind::Set => 13,
        Kind::Constructor => kinds.either(20, 4),
        Kind::Constant => kinds.either(21, 12),
        Kind::Event => kinds.either(23, 4),
        Kind::TypeVariable => kinds.either(25, 7),
    };
    let label = if is_output && entity.kind == Kind::Channel {
        format!("_{}_", entity.name)
    } else {
        entity.name.clone()
    };
    let mut item = json!({ "label": label, "kind": kind, "detail": index.signature(id).lines().next() });
    if let Some(text) = index.documentation(id) {
        item["documentation"] = text.into();
    }
    item
}
