//! Renaming. The edits are tried first: in each program that they touch, every name must resolve as before.

use std::collections::BTreeMap;
use std::rc::Rc;

use hashbrown::HashMap;
use lsp_types::{PrepareRenamePlaceholder, TextEdit, WorkspaceEdit};
use pivm_bytecode::{Notation, Span};
use pivm_compiler::index::{Class, Lexeme, Occurrence, lexemes};
use pivm_compiler::{Diagnostic, Severity};

use super::checked::{Checked, File, Overlay};
use super::search;
use super::workspace::Workspace;
use crate::limits::MAX_WORKSPACE_ENTRIES;
use crate::text::Text;

const MISSPELT: &str = "that is not how this kind of name is spelt";

pub fn prepare(checked: &Checked, offset: u32) -> Result<PrepareRenamePlaceholder, String> {
    let Occurrence { span, entity, .. } = target(checked, offset)?;
    Ok(PrepareRenamePlaceholder::new(checked.range(span), checked.index.entities[entity].name.clone()))
}

fn target(checked: &Checked, offset: u32) -> Result<Occurrence, String> {
    let occurrence = checked.index.at(offset).ok_or("there is no name here to rename")?;
    renamable(checked, occurrence.entity).map(|()| occurrence)
}

fn renamable(checked: &Checked, entity: usize) -> Result<(), String> {
    let entity = &checked.index.entities[entity];
    let reason = match entity.fixed {
        Some(reason) => reason.into(),
        None if checked.root().is_standard() => "it belongs to the standard library".into(),
        None if checked.is_project => "the properties of a CAAL project would keep the old name".into(),
        None if checked.index.parsed => return Ok(()),
        None => {
            let file = errors(checked).find_map(|error| checked.file(error.span())).unwrap_or(checked.root());
            format!("a syntax error in {} could hide a use of it", file.name())
        }
    };
    Err(format!("`{}` cannot be renamed: {reason}", entity.name))
}

pub fn edits(
    workspace: &mut Workspace,
    checked: &Rc<Checked>,
    offset: u32,
    name: &str,
) -> Result<WorkspaceEdit, String> {
    let entity = target(checked, offset)?.entity;
    match lexemes(checked.index.notation, name)[..] {
        [Lexeme { start: 0, end, class: Class::Name }] if end as usize == name.len() => {}
        [Lexeme { class: Class::Keyword, .. }] => return Err(format!("`{name}` is a keyword")),
        _ => return Err(format!("`{name}` is not a name")),
    }
    let old = &checked.index.entities[entity].name;
    if checked.index.notation == Notation::Pi
        && old.starts_with(char::is_uppercase) != name.starts_with(char::is_uppercase)
    {
        return Err(format!("`{old}` cannot become `{name}`: {MISSPELT}"));
    }
    let found = search::everywhere(workspace, checked, entity);
    if !found.complete {
        return Err(format!(
            "the workspace has more than {MAX_WORKSPACE_ENTRIES} files, so a use could be missed"
        ));
    }
    let mut files = BTreeMap::<_, (&File, Vec<Span>)>::new();
    for ((key, _), &(program, span, _)) in &found.places {
        let file = &found.programs[program].0.files[span.file as usize];
        files.entry(key).or_insert((file, Vec::new())).1.push(span);
    }
    let rewrite = |(file, spans): &(&File, Vec<Span>)| {
        let text = Rc::new(Text::new(replace(&file.text.string, spans, name), workspace.encoding));
        (file.key.clone(), File { text, ..File::clone(file) })
    };
    let overlay: Overlay = found.buffers.clone().into_iter().chain(files.values().map(rewrite)).collect();
    for (before, entities) in &found.programs {
        entities.iter().try_for_each(|&entity| renamable(before, entity))?;
        let after = workspace.check_with(before.root().clone(), &overlay);
        compare(before, &after, entities)
            .map_err(|cause| format!("`{old}` cannot become `{name}`: {cause}"))?;
    }
    let changes = files.values().map(|(file, spans)| {
        let edit = |span: &Span| TextEdit::new(file.text.range(span.start, span.end), name.into());
        (file.uri.clone().into(), spans.iter().map(edit).collect())
    });
    Ok(WorkspaceEdit { changes: Some(changes.collect()), ..Default::default() })
}

fn replace(text: &str, spans: &[Span], name: &str) -> String {
    let (mut out, mut at) = (String::new(), 0);
    for span in spans {
        out.extend([&text[at..span.start as usize], name]);
        at = span.end as usize;
    }
    out + &text[at..]
}

fn errors(checked: &Checked) -> impl Iterator<Item = &Diagnostic> {
    checked.index.diagnostics.iter().filter(|diagnostic| diagnostic.severity == Severity::Error)
}

/// Checks that the same occurrences refer to the same entities as before, and that there is no new error.
fn compare(before: &Checked, after: &Checked, renamed: &[usize]) -> Result<(), String> {
    let place = |checked: &Checked, span: Span| {
        format!(
            "{}:{}",
            checked.file(span).unwrap_or(checked.root()).name(),
            checked.range(span).start.line + 1
        )
    };
    let (old, new) = (&before.index, &after.index);
    if !new.parsed || old.notation != new.notation {
        return Err(MISSPELT.into());
    }
    let is_new = |error: &&Diagnostic| errors(before).all(|old| old.message != error.message);
    if let Some(error) = errors(after).find(is_new).filter(|_| errors(after).count() > errors(before).count())
    {
        return Err(format!("{} at {}", error.message, place(after, error.span())));
    }
    if old.occurrences.len() != new.occurrences.len() {
        return Err("it would change which names are defined".into());
    }
    let (mut old_to_new, mut new_to_old) = (HashMap::new(), HashMap::new());
    for (a, b) in old.occurrences.iter().zip(&new.occurrences) {
        if *old_to_new.entry(a.entity).or_insert(b.entity) != b.entity
            || *new_to_old.entry(b.entity).or_insert(a.entity) != a.entity
            || old.entities[a.entity].fixed != new.entities[b.entity].fixed && !renamed.contains(&a.entity)
        {
            return Err(format!(
                "`{}` at {} would mean something else",
                old.entities[a.entity].name,
                place(before, a.span)
            ));
        }
        if let Some(reason) = new.entities[b.entity].fixed.filter(|_| renamed.contains(&a.entity)) {
            return Err(reason.into());
        }
    }
    Ok(())
}
