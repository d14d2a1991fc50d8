//! Hover, definitions, references and symbols.

use std::rc::Rc;

use lsp_types::{
    BaseSymbolInformation, DocumentHighlight, DocumentHighlightKind, DocumentSymbol, DocumentSymbolResponse,
    Hover, Location, MarkupContent, MarkupKind, SymbolInformation, SymbolKind,
};
use pivm_bytecode::Span;
use pivm_compiler::index::{Heading, Kind, Role};
use serde::{Deserialize, Serialize};

use super::checked::Checked;
use super::client::{Client, either};
use super::search;
use super::workspace::Workspace;

pub fn hover(checked: &Checked, offset: u32, markdown: bool) -> Option<Hover> {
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
    let kind = if markdown { MarkupKind::Markdown } else { MarkupKind::PlainText };
    Some(Hover::new(
        MarkupContent::new(kind, parts.join("\n\n")).into(),
        Some(checked.range(occurrence.span)),
    ))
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
pub fn definition(checked: &Checked, offset: u32) -> Option<Vec<Location>> {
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
pub fn highlights(checked: &Checked, offset: u32) -> Option<Vec<DocumentHighlight>> {
    let own = checked.index.occurrences_of(checked.index.at(offset)?.entity).filter(|it| it.span.file == 0);
    let kind = |role| match role {
        Role::Send => DocumentHighlightKind::Write,
        Role::Receive => DocumentHighlightKind::Read,
        Role::Definition | Role::Other => DocumentHighlightKind::Text,
    };
    Some(own.map(|it| DocumentHighlight::new(checked.range(it.span), Some(kind(it.role)))).collect())
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Context {
    include_declaration: bool,
    /// Not in the protocol: keeps only the references with this role.
    role: Option<String>,
}

#[derive(Serialize)]
pub struct Reference {
    #[serde(flatten)]
    location: Location,
    /// Not in the protocol, which lets a client ignore it.
    role: &'static str,
}

pub fn references(
    workspace: &mut Workspace,
    checked: &Rc<Checked>,
    offset: u32,
    context: &Context,
) -> Option<Vec<Reference>> {
    let found = search::everywhere(workspace, checked, checked.index.at(offset)?.entity);
    let locations = found.places.values().filter_map(|&(program, span, role)| {
        let role = match role {
            Role::Definition if !context.include_declaration => return None,
            Role::Definition => "definition",
            Role::Send => "send",
            Role::Receive => "receive",
            Role::Other => "other",
        };
        let location = found.programs[program].0.location(span)?;
        context.role.as_ref().is_none_or(|wanted| wanted == role).then_some(Reference { location, role })
    });
    Some(locations.collect())
}

pub fn outline(checked: &Checked, client: &Client) -> DocumentSymbolResponse {
    fn tree(checked: &Checked, headings: &[Heading], kinds: &[SymbolKind]) -> Vec<DocumentSymbol> {
        let symbol = |heading: &Heading| {
            let entity = &checked.index.entities[heading.entity];
            let detail = checked.index.signature(heading.entity).lines().next().map(String::from);
            let (kind, children) = (symbol_kind(entity.kind, kinds), tree(checked, &heading.parts, kinds));
            let (whole, name) = (checked.range(heading.whole), checked.range(heading.name));
            DocumentSymbol::new(entity.name.clone(), detail, kind, None, None, whole, name, Some(children))
        };
        headings.iter().map(symbol).collect()
    }
    let kinds = &client.document_symbol_kinds;
    match client.nested_symbols {
        true => tree(checked, &checked.index.outline, kinds).into(),
        false => flat(checked, kinds, &|_| true).into(),
    }
}

/// The symbols whose names hold the letters of `query`, in order and in any case.
pub fn symbols(workspace: &mut Workspace, query: &str, kinds: &[SymbolKind]) -> Vec<SymbolInformation> {
    let fits = |name: &str| {
        let mut letters = name.chars().flat_map(char::to_lowercase);
        query.chars().flat_map(char::to_lowercase).all(|wanted| letters.any(|letter| letter == wanted))
    };
    let mut all = Vec::new();
    for path in search::paths(workspace, &[], &["pi", "ccs", "cwb", "caal", "klaim"]).0 {
        if let Some(file) = search::open_or_saved(workspace, &path) {
            all.extend(flat(&workspace.check(file), kinds, &fits));
        }
    }
    all
}

fn flat(checked: &Checked, kinds: &[SymbolKind], wanted: &dyn Fn(&str) -> bool) -> Vec<SymbolInformation> {
    let headings =
        checked.index.outline.iter().flat_map(|heading| [heading].into_iter().chain(&heading.parts));
    let symbols = headings.filter_map(|heading| {
        let entity = Some(&checked.index.entities[heading.entity]).filter(|entity| wanted(&entity.name))?;
        let location = Location::new(checked.root().uri.clone().into(), checked.range(heading.whole));
        let base =
            BaseSymbolInformation::new(entity.name.clone(), symbol_kind(entity.kind, kinds), None, None);
        Some(SymbolInformation::new(None, location, base))
    });
    symbols.collect()
}

fn symbol_kind(kind: Kind, kinds: &[SymbolKind]) -> SymbolKind {
    match kind {
        Kind::Module => SymbolKind::Module,
        Kind::Locality => SymbolKind::Namespace,
        Kind::Process => SymbolKind::Class,
        Kind::Type => SymbolKind::Enum,
        Kind::Function => SymbolKind::Function,
        Kind::Channel | Kind::Variable | Kind::Parameter => SymbolKind::Variable,
        Kind::Constant => SymbolKind::Constant,
        Kind::Field => SymbolKind::Field,
        Kind::Set => SymbolKind::Array,
        Kind::Constructor => either(kinds, SymbolKind::EnumMember, SymbolKind::Constructor),
        Kind::Event => either(kinds, SymbolKind::Event, SymbolKind::Constructor),
        Kind::TypeVariable => either(kinds, SymbolKind::TypeParameter, SymbolKind::Variable),
    }
}
