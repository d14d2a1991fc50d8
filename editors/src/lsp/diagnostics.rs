//! Errors and warnings, for the open documents and for the closed files that they import.

use std::collections::BTreeMap;

use lsp_types::{
    self as lsp, DiagnosticRelatedInformation, DiagnosticSeverity, DiagnosticTag, PublishDiagnosticsParams,
};
use pivm_bytecode::Span;
use pivm_compiler::lint::Lint;
use pivm_compiler::{Diagnostic, Label, Severity};

use super::checked::Checked;
use super::client::Client;
use super::workspace::Workspace;

/// The diagnostics that were last published, by URI.
#[derive(Default)]
pub struct Published(BTreeMap<String, Report>);

#[derive(Default, PartialEq)]
struct Report {
    version: Option<i32>,
    diagnostics: Vec<lsp::Diagnostic>,
}

impl Published {
    /// The parameters of a notification for each file whose diagnostics have changed.
    pub fn update(&mut self, workspace: &mut Workspace, client: &Client) -> Vec<PublishDiagnosticsParams> {
        let mut now = BTreeMap::<String, Report>::new();
        for uri in Vec::from_iter(workspace.documents.keys().cloned()) {
            let Some(checked) = workspace.document(&uri).filter(|it| !it.root().is_standard()) else {
                continue;
            };
            let version = workspace.documents[&uri].version;
            now.insert(uri, Report { version, diagnostics: of_root(&checked, client) });
            for error in checked.index.diagnostics.iter().filter(|it| it.severity == Severity::Error) {
                let Some(file) = checked.file(error.span()) else { continue };
                if !file.is_standard() && !workspace.documents.contains_key(&file.uri) {
                    let (error, known) =
                        (convert(&checked, error, client), now.entry(file.uri.clone()).or_default());
                    if !known.diagnostics.contains(&error) {
                        known.diagnostics.push(error);
                    }
                }
            }
        }
        let (old, nothing) = (std::mem::replace(&mut self.0, now), Report::default());
        let cleared = old.keys().filter(|uri| !self.0.contains_key(*uri)).map(|uri| (uri, &nothing));
        let changed = self.0.iter().filter(|(uri, report)| old.get(*uri) != Some(report));
        let params = |(uri, report): (&String, &Report)| {
            let version = report.version.filter(|_| client.diagnostic_versions);
            PublishDiagnosticsParams::new(uri.clone().into(), version, report.diagnostics.clone())
        };
        cleared.chain(changed).map(params).collect()
    }
}

/// Those in the root file itself, and at each import the first error that came through it.
fn of_root(checked: &Checked, client: &Client) -> Vec<lsp::Diagnostic> {
    let (mut all, mut reported) = (Vec::new(), Vec::new());
    for diagnostic in &checked.index.diagnostics {
        let span = diagnostic.span();
        let Some(file) = checked.file(span).filter(|_| span.file != 0) else {
            all.push(convert(checked, diagnostic, client));
            continue;
        };
        // Files are numbered as they are first reached.
        let before =
            checked.index.imports.iter().rev().filter(|it| it.file.is_some_and(|it| it <= span.file));
        let import = before.max_by_key(|import| import.file).map_or(Span::NOWHERE, |import| import.whole);
        if diagnostic.severity == Severity::Error && !reported.contains(&import) {
            reported.push(import);
            let message =
                format!("{}:{}: {}", file.name(), checked.range(span).start.line + 1, diagnostic.message);
            all.push(convert(
                checked,
                &Diagnostic::error(import, message).label(span, &diagnostic.message),
                client,
            ));
        }
    }
    all
}

fn convert(checked: &Checked, diagnostic: &Diagnostic, client: &Client) -> lsp::Diagnostic {
    let here = diagnostic.labels.first().map(|label| &label.message).filter(|words| !words.is_empty());
    let notes = diagnostic.notes.iter().map(|note| format!("note: {note}"));
    let lines = [diagnostic.message.clone()].into_iter().chain(here.cloned()).chain(notes);
    let mut lines: Vec<_> = lines.chain(diagnostic.help.iter().map(|help| format!("help: {help}"))).collect();
    let others = diagnostic.labels.iter().skip(1);
    let related = |label: &Label| {
        Some(DiagnosticRelatedInformation::new(checked.location(label.span)?, label.message.clone()))
    };
    let related_information =
        client.related_information.then(|| others.clone().filter_map(related).collect());
    if !client.related_information {
        let line = |label: &Label| {
            let (file, line) = (checked.file(label.span)?.name(), checked.range(label.span).start.line + 1);
            Some(format!("{file}:{line}: {}", label.message))
        };
        lines.extend(others.filter_map(line).filter(|line| *line != diagnostic.message));
    }
    let is_unnecessary =
        matches!(diagnostic.lint, Some(Lint::UnusedVariable | Lint::UnusedDefinition | Lint::RedundantNil));
    let tag = DiagnosticTag::Unnecessary;
    lsp::Diagnostic {
        range: checked.range(diagnostic.span()),
        severity: Some(match diagnostic.severity {
            Severity::Error => DiagnosticSeverity::Error,
            Severity::Warning => DiagnosticSeverity::Warning,
        }),
        code: diagnostic.lint.map(|lint| lint.name().into()),
        source: Some("picc".into()),
        message: lines.join("\n").into(),
        tags: (is_unnecessary && client.diagnostic_tags.contains(&tag)).then(|| vec![tag]),
        related_information,
        ..Default::default()
    }
}
