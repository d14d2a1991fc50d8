//! Hover, definitions, references and symbols.

use std::rc::Rc;

use pivm_bytecode::Span;
use pivm_compiler::index::{Heading, Kind, Role};
use serde::Deserialize;
use serde_json::{Value, json};

use super::checked::Checked;
use super::client::{Client, Kinds};
use super::search;
use super::workspace::Workspace;

pub fn hover(checked: &Checked, offset: u32, markdown: bool) -> Option<Value> {
    let (index, occurrence) = (&checked.index, checked.index.at(offset)?);
    let mut signature = index.signature(occurrence.entity);
    if markdown {
        let longest = signature.split(|c| c != '`').map(str::len).max().unwrap_or(0);
        let fence = "`".repeat(longest.max(2) + 1);
        let language = if index.notation.is_ccs() { "ccs" } else { index.notation.name() };
        signature = format!("{fence}{language}\n{signature}\n{fence}");
    }
    let actions = [(Role::Send, "send"), (Role::Receive, "receive")].map(|(role, noun)| {
        let spans = index.occurrences_of(occurrence.entity).filter(|it| it.role == role).map(|it| it.span);
        actions(checked, &spans.collect::<Vec<_>>(), noun)
    });
    let actions = actions.into_iter().flatten().reduce(|sends, receives| format!("{sends}; {receives}"));
    let parts: Vec<_> =
        [Some(signature), index.documentation(occurrence.entity), actions].into_iter().flatten().collect();
    Some(json!({
        "contents": { "kind": if markdown { "markdown" } else { "plaintext" }, "value": parts.join("\n\n") },
        "range": checked.range(occurrence.span),
    }))
}

/// Such as "3 sends (lines 4, 9)". The lines are those of the root file.
fn actions(checked: &Checked, spans: &[Span], noun: &str) -> Option<String> {
    const LISTED: usize = 12;
    let plural = |count: usize| if count == 1 { "" } else { "s" };
    let own = spans.iter().filter(|span| span.file == 0);
    let mut lines: Vec<_> = own.map(|&span| (checked.range(span).start.line + 1).to_string()).collect();
    lines.dedup();
    if lines.len() > LISTED {
        lines.splice(LISTED.., ["…".into()]);
    }
    let lines = if lines.is_empty() {
        String::new()
    } else {
        format!(" (line{} {})", plural(lines.len()), lines.join(", "))
    };
    (!spans.is_empty()).then(|| format!("{} {noun}{}{lines}", spans.len(), plural(spans.len())))
}

/// An import leads to its file. A free name has no definition, and leads to its first mention.
pub fn definition(checked: &Checked, offset: u32) -> Option<Vec<Value>> {
    let (index, entity) = (&checked.index, checked.index.at(offset).map(|it| it.entity));
    let import = index.imports.iter().find(|import| {
        (import.whole.start..=import.whole.end).contains(&offset)
            || entity.is_some() && import.entity == entity
    });
    if let Some(file) = import.and_then(|import| import.file) {
        return Some(vec![checked.location(Span { file, start: 0, end: 0 })?]);
    }
    let entity = entity?;
    let mut spans: Vec<_> =
        index.occurrences_of(entity).filter(|it| it.role == Role::Definition).map(|it| it.span).collect();
    if spans.first().is_some_and(|first| first.file == 0) {
        spans.retain(|span| span.file == 0);
    } else if spans.is_empty() && matches!(index.entities[entity].kind, Kind::Channel | Kind::Locality) {
        spans.extend(index.occurrences_of(entity).next().map(|first| first.span));
    }
    spans
        .into_iter()
        .map(|span| checked.location(span))
        .collect::<Option<Vec<_>>>()
        .filter(|all| !all.is_empty())
}

/// A send writes to a channel, and a receive reads from it.
pub fn highlights(checked: &Checked, offset: u32) -> Option<Vec<Value>> {
    let own = checked.index.occurrences_of(checked.index.at(offset)?.entity).filter(|it| it.span.file == 0);
    let kind = |role| match role {
        Role::Send => 3,
        Role::Receive => 2,
        Role::Definition | Role::Other => 1,
    };
    Some(own.map(|it| json!({ "range": checked.range(it.span), "kind": kind(it.role) })).collect())
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Context {
    include_declaration: bool,
    /// Not in the protocol: keeps only the references with this role.
    role: Option<String>,
}

/// Each location has a `role` besides, which the protocol lets a client ignore.
pub fn references(
    workspace: &mut Workspace,
    checked: &Rc<Checked>,
    offset: u32,
    context: &Context,
) -> Option<Vec<Value>> {
    let found = search::everywhere(workspace, checked, checked.index.at(offset)?.entity);
    let locations = found.places.values().filter_map(|&(program, span, role)| {
        let role = match role {
            Role::Definition if !context.include_declaration => return None,
            Role::Definition => "definition",
            Role::Send => "send",
            Role::Receive => "receive",
            Role::Other => "other",
        };
        let mut location = found.programs[program].0.location(span)?;
        location["role"] = role.into();
        context.role.as_ref().is_none_or(|wanted| wanted == role).then_some(location)
    });
    Some(locations.collect())
}

pub fn outline(checked: &Checked, client: &Client) -> Value {
    fn tree(checked: &Checked, heading: &Heading, kinds: &Kinds) -> Value {
        let entity = &checked.index.entities[heading.entity];
        json!({
            "name": entity.name,
            "kind": symbol_kind(entity.kind, kinds),
            "detail": checked.index.signature(heading.entity).lines().next(),
            "range": checked.range(heading.whole),
            "selectionRange": checked.range(heading.name),
            "children": heading.parts.iter().map(|part| tree(checked, part, kinds)).collect::<Value>(),
        })
    }
    let kinds = &client.document_symbol_kinds;
    match client.nested_symbols {
        true => checked.index.outline.iter().map(|heading| tree(checked, heading, kinds)).collect(),
        false => flat(checked, kinds, |_| true).collect(),
    }
}

/// Those whose names hold the letters of `query`, in order and in any case.
pub fn symbols(workspace: &mut Workspace, query: &str, kinds: &Kinds) -> Value {
    let fits = |name: &str| {
        let mut letters = name.chars().flat_map(char::to_lowercase);
        query.chars().flat_map(char::to_lowercase).all(|wanted| letters.any(|letter| letter == wanted))
    };
    let mut all = Vec::new();
    for path in search::paths(workspace, &[], &["pi", "ccs", "cwb", "caal", "klaim"]).0 {
        if let Some(file) = search::open_or_saved(workspace, &path) {
            all.extend(flat(&workspace.check(file), kinds, fits));
        }
    }
    Value::Array(all)
}

fn flat(checked: &Checked, kinds: &Kinds, wanted: impl Fn(&str) -> bool) -> impl Iterator<Item = Value> {
    let headings =
        checked.index.outline.iter().flat_map(|heading| [heading].into_iter().chain(&heading.parts));
    headings.filter_map(move |heading| {
        let entity = Some(&checked.index.entities[heading.entity]).filter(|entity| wanted(&entity.name))?;
        let location = json!({ "uri": checked.root().uri, "range": checked.range(heading.whole) });
        Some(json!({ "name": entity.name, "kind": symbol_kind(entity.kind, kinds), "location": location }))
    })
}

fn symbol_kind(kind: Kind, kinds: &Kinds) -> u8 {
    match kind {
        Kind::Module => 2,
        Kind::Locality => 3,
        Kind::Process => 5,
        Kind::Type => 10,
        Kind::Function => 12,
        Kind::Channel | Kind::Variable | Kind::Parameter => 13,
        Kind::Constant => 14,
        Kind::Set => 18,
        Kind::Constructor => kinds.either(22, 9),
        Kind::Event => kinds.either(24, 9),
        Kind::TypeVariable => kinds.either(26, 13),
    }
}
