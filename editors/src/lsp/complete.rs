//! What can be written at the cursor. The client narrows it by what has been typed.

use hashbrown::HashSet;
use lsp_types::{CompletionItem, CompletionItemKind as ItemKind};
use pivm_bytecode::Notation;
use pivm_compiler::index::{Class, Index, Kind, Lexeme, Role, Scope, keywords, lexemes};

use super::checked::Checked;
use super::client::either;

pub fn items(checked: &Checked, offset: u32, kinds: &[ItemKind]) -> Vec<CompletionItem> {
    let (index, text) = (&checked.index, &checked.index.files[0].text);
    let written = |lexeme: &Lexeme| &text[lexeme.start as usize..lexeme.end as usize];
    let mut before = lexemes(index.notation, text);
    before.truncate(before.partition_point(|lexeme| lexeme.start < offset));
    // A string that is not closed yet is one token, including its interpolations.
    if index.notation == Notation::Pi
        && let Some(string) =
            before.last_mut().filter(|last| last.class == Class::Error && offset <= last.end)
        && let Some(length) = interpolation(&text[string.start as usize..offset as usize])
    {
        let start = string.start + length as u32;
        (string.end, string.class) = (start, Class::Sign);
        let inner = lexemes(Notation::Pi, &text[start as usize..offset as usize]).into_iter();
        before.extend(inner.map(|it| Lexeme { start: start + it.start, end: start + it.end, ..it }));
    }
    if before.last().is_some_and(|last| is_in_text(last, written(last), offset)) {
        return Vec::new();
    }
    let word = before.pop_if(|last| offset <= last.end && matches!(last.class, Class::Name | Class::Keyword));
    before.retain(|lexeme| lexeme.class != Class::Comment);
    let (last, second) = (before.last(), before.iter().nth_back(1));

    // A name is not offered if its only occurrence is the word that is being typed.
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
            return pivm_stdlib::names().map(|name| plain(name, ItemKind::Module)).collect();
        }
        (Notation::Pi, ".") => match last
            .filter(|dot| dot.end == word.map_or(offset, |it| it.start))
            .and_then(|dot| index.fields_after(dot.end))
        {
            Some(fields) => ids = fields,
            None => words = keywords(Notation::Pi),
        },
        (Notation::Pi, "(" | ",") => {
            ids.splice(..0, fields_to_give(index, &before, written));
            words = keywords(Notation::Pi);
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

    // An inner variable shadows an outer one, but a process, a type and a constructor can share a name.
    let mut seen = HashSet::new();
    ids.retain(|&id| {
        let entity = &index.entities[id];
        let has_namespace =
            matches!(entity.kind, Kind::Process | Kind::Type | Kind::Module | Kind::Set | Kind::Field);
        seen.insert((&*entity.name, has_namespace.then_some(entity.kind)))
    });
    let is_output =
        index.notation == Notation::Plr && word.is_some_and(|word| written(&word).starts_with('_'));
    let entities = ids.iter().map(|&id| item(index, id, is_output, kinds));
    let words = words.iter().filter(|&&word| !seen.contains(&(word, None)));
    let all = entities.chain(words.map(|word| plain(word, ItemKind::Keyword)));
    let ranked = |(rank, item)| CompletionItem { sort_text: Some(format!("{rank:07}")), ..item };
    all.enumerate().map(ranked).collect()
}

/// If the lexemes `before` the cursor leave a constructor's parentheses open, its fields that are not among them.
fn fields_to_give<'t>(index: &Index, before: &[Lexeme], written: impl Fn(&Lexeme) -> &'t str) -> Vec<usize> {
    let (mut depth, mut given) = (0usize, HashSet::new());
    for pair in before.windows(2).rev().filter(|pair| pair[1].class == Class::Sign) {
        match (written(&pair[1]), depth) {
            ("=", 0) => _ = given.insert(written(&pair[0])),
            ("(", 0) => {
                let ctor = index
                    .at(pair[0].start)
                    .filter(|it| it.span.end == pair[0].end && it.role != Role::Definition);
                let mut fields = ctor.map_or(Vec::new(), |ctor| index.fields_of(ctor.entity));
                fields.retain(|&id| !given.contains(&*index.entities[id].name));
                return fields;
            }
            ("[" | "{", 0) => break,
            ("(" | "[" | "{", _) => depth -= 1,
            (")" | "]" | "}", _) => depth += 1,
            _ => {}
        }
    }
    Vec::new()
}

fn plain(label: &str, kind: ItemKind) -> CompletionItem {
    CompletionItem { label: label.into(), kind: Some(kind), ..Default::default() }
}

/// Where the text of an interpolation starts, if `typed` is the start of a string and ends in one.
fn interpolation(typed: &str) -> Option<usize> {
    let brace =
        typed.rfind(['{', '}']).filter(|&at| typed.starts_with('"') && typed[at..].starts_with('{'))?;
    let backslashes = brace - typed[..brace].trim_end_matches('\\').len();
    backslashes.is_multiple_of(2).then_some(brace + 1)
}

/// Whether the cursor is in a comment or in the text of a string.
fn is_in_text(last: &Lexeme, written: &str, offset: u32) -> bool {
    match last.class {
        Class::Comment => offset < last.end || offset == last.end && !written.starts_with("/*"),
        Class::String | Class::Error => offset <= last.end,
        _ => false,
    }
}

fn item(index: &Index, id: usize, is_output: bool, kinds: &[ItemKind]) -> CompletionItem {
    let entity = &index.entities[id];
    let kind = match entity.kind {
        Kind::Function => ItemKind::Function,
        Kind::Channel | Kind::Variable | Kind::Parameter => ItemKind::Variable,
        Kind::Field => ItemKind::Field,
        Kind::Process => ItemKind::Class,
        Kind::Module | Kind::Locality => ItemKind::Module,
        Kind::Type | Kind::Set => ItemKind::Enum,
        Kind::Constructor => either(kinds, ItemKind::EnumMember, ItemKind::Constructor),
        Kind::Constant => either(kinds, ItemKind::Constant, ItemKind::Value),
        Kind::Event => either(kinds, ItemKind::Event, ItemKind::Constructor),
        Kind::TypeVariable => either(kinds, ItemKind::TypeParameter, ItemKind::Class),
    };
    let label = if is_output && entity.kind == Kind::Channel {
        format!("_{}_", entity.name)
    } else {
        entity.name.clone()
    };
    let detail = index.signature(id).lines().next().map(String::from);
    CompletionItem { detail, documentation: index.documentation(id).map(Into::into), ..plain(&label, kind) }
}
