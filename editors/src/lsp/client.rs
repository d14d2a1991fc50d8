//! What the client has announced that it understands. It is sent nothing else.

use serde_json::Value;

use super::list;

#[derive(Default)]
pub struct Client {
    pub markdown: bool,
    /// Whether it takes a file's symbols as a tree.
    pub nested_symbols: bool,
    pub prepares_rename: bool,
    pub watches_files: bool,
    pub completion_kinds: Kinds,
    pub document_symbol_kinds: Kinds,
    pub workspace_symbol_kinds: Kinds,
    /// The types of semantic tokens, if it has listed them.
    pub token_types: Option<Vec<String>>,
    pub related_information: bool,
    pub diagnostic_tags: Vec<u64>,
    pub diagnostic_versions: bool,
}

impl Client {
    pub fn new(capabilities: &Value) -> Self {
        let (text, workspace) = (&capabilities["textDocument"], &capabilities["workspace"]);
        let diagnostics = &text["publishDiagnostics"];
        // The formats are in order of preference.
        let mut formats = list(&text["hover"]["contentFormat"]).filter_map(Value::as_str);
        Self {
            markdown: formats.find(|format| ["markdown", "plaintext"].contains(format)) == Some("markdown"),
            nested_symbols: text["documentSymbol"]["hierarchicalDocumentSymbolSupport"] == true,
            prepares_rename: text["rename"]["prepareSupport"] == true,
            watches_files: workspace["didChangeWatchedFiles"]["dynamicRegistration"] == true,
            completion_kinds: Kinds(value_set(&text["completion"]["completionItemKind"])),
            document_symbol_kinds: Kinds(value_set(&text["documentSymbol"]["symbolKind"])),
            workspace_symbol_kinds: Kinds(value_set(&workspace["symbol"]["symbolKind"])),
            token_types: serde_json::from_value(text["semanticTokens"]["tokenTypes"].clone()).ok(),
            related_information: diagnostics["relatedInformation"] == true,
            diagnostic_tags: value_set(&diagnostics["tagSupport"]),
            diagnostic_versions: diagnostics["versionSupport"] == true,
        }
    }
}

fn value_set(capability: &Value) -> Vec<u64> {
    list(&capability["valueSet"]).filter_map(Value::as_u64).collect()
}

/// The kinds of symbols or of completions that a client has listed. Every client knows those up to 18.
#[derive(Default)]
pub struct Kinds(Vec<u64>);

impl Kinds {
    /// The kind `newer` if the client knows it, or else `original`.
    pub fn either(&self, newer: u8, original: u8) -> u8 {
        if self.0.contains(&newer.into()) { newer } else { original }
    }
}
