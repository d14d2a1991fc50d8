//! The capabilities that the client has announced. It is sent nothing else.
//!
//! Each is read by itself: `ClientCapabilities` would reject them all for one field that a client leaves out.

use lsp_types::{CompletionItemKind, DiagnosticTag, MarkupKind, PositionEncodingKind, SymbolKind};
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::text::Encoding;

#[derive(Default)]
pub struct Client {
    pub encoding: Encoding,
    pub markdown: bool,
    /// Whether it takes a file's symbols as a tree.
    pub nested_symbols: bool,
    pub prepares_rename: bool,
    pub watches_files: bool,
    pub completion_kinds: Vec<CompletionItemKind>,
    pub document_symbol_kinds: Vec<SymbolKind>,
    pub workspace_symbol_kinds: Vec<SymbolKind>,
    /// The types of semantic tokens, if it has listed them.
    pub token_types: Option<Vec<String>>,
    pub related_information: bool,
    pub diagnostic_tags: Vec<DiagnosticTag>,
    pub diagnostic_versions: bool,
}

impl Client {
    pub fn new(capabilities: &Value) -> Self {
        let (text, workspace) = (&capabilities["textDocument"], &capabilities["workspace"]);
        let diagnostics = &text["publishDiagnostics"];
        // Both lists are in order of preference.
        let mut formats = list::<MarkupKind>(&text["hover"]["contentFormat"]).into_iter();
        let encodings = list(&capabilities["general"]["positionEncodings"]);
        let known = |kind: &_| Encoding::ALL.into_iter().find(|&known| encoding_kind(known) == *kind);
        Self {
            encoding: encodings.iter().find_map(known).unwrap_or_default(),
            markdown: formats.find(|it| !matches!(it, MarkupKind::Custom(_))) == Some(MarkupKind::Markdown),
            nested_symbols: text["documentSymbol"]["hierarchicalDocumentSymbolSupport"] == true,
            prepares_rename: text["rename"]["prepareSupport"] == true,
            watches_files: workspace["didChangeWatchedFiles"]["dynamicRegistration"] == true,
            completion_kinds: list(&text["completion"]["completionItemKind"]["valueSet"]),
            document_symbol_kinds: list(&text["documentSymbol"]["symbolKind"]["valueSet"]),
            workspace_symbol_kinds: list(&workspace["symbol"]["symbolKind"]["valueSet"]),
            token_types: serde_json::from_value(text["semanticTokens"]["tokenTypes"].clone()).ok(),
            related_information: diagnostics["relatedInformation"] == true,
            diagnostic_tags: list(&diagnostics["tagSupport"]["valueSet"]),
            diagnostic_versions: diagnostics["versionSupport"] == true,
        }
    }
}

pub fn encoding_kind(encoding: Encoding) -> PositionEncodingKind {
    match encoding {
        Encoding::Utf8 => PositionEncodingKind::UTF8,
        Encoding::Utf16 => PositionEncodingKind::UTF16,
        Encoding::Utf32 => PositionEncodingKind::UTF32,
    }
}

/// The items of an array that are a `T`. Anything else has none.
fn list<T: DeserializeOwned>(value: &Value) -> Vec<T> {
    value.as_array().into_iter().flatten().filter_map(|item| T::deserialize(item).ok()).collect()
}

/// The kind `newer` if the client has listed it, or else `original`, which every client knows.
pub fn either<K: PartialEq>(listed: &[K], newer: K, original: K) -> K {
    if listed.contains(&newer) { newer } else { original }
}
