//! The language server.
//!
//! One thread answers requests in order. A document is indexed again when it or one of its imports has changed,
//! and diagnostics go out whenever no message is waiting, so a burst of keystrokes costs one check.

mod checked;
mod client;
mod complete;
mod diagnostics;
mod format;
mod navigate;
mod project;
mod rename;
mod search;
mod tokens;
mod workspace;

use std::io::{self, Read, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;
use std::sync::mpsc::TryRecvError;

use lsp_types::ErrorCodes::{
    self, InternalError, InvalidParams, InvalidRequest, MethodNotFound, ParseError, ServerNotInitialized,
};
use lsp_types::{
    CompletionOptions, InitializeResult, LogMessageParams, LspErrorCodes, MessageType, Position,
    RenameOptions, SemanticTokensOptions, ServerCapabilities, ServerInfo, TextDocumentSyncKind,
    TextDocumentSyncOptions, WorkspaceFoldersServerCapabilities, WorkspaceOptions,
};
use serde::Deserialize;
use serde_json::{Value, json};

use self::checked::Checked;
use self::client::Client;
use self::diagnostics::Published;
use self::workspace::Workspace;
use crate::{uri, wire};

/// Serves until the client leaves, and says whether it asked for a shutdown first.
pub fn serve(input: impl Read + Send + 'static, mut output: impl Write) -> io::Result<bool> {
    let frames = wire::listen(input, || {});
    pivm_compiler::with_stack(|| {
        let mut server = Server::default();
        loop {
            let frame = match frames.try_recv() {
                Err(TryRecvError::Empty) => {
                    server.publish(&mut output)?;
                    frames.recv().ok()
                }
                frame => frame.ok(),
            };
            let replies = match frame {
                Some(Ok(message)) if message["method"] != "exit" => {
                    // Diagnostics for earlier edits go out before the response.
                    if message.get("id").is_some() {
                        server.publish(&mut output)?;
                    }
                    server.receive(&message)
                }
                Some(Err(cause)) => Some(response(&Value::Null, Err(Error(ParseError, cause)))),
                _ => return server.publish(&mut output).map(|()| server.phase == Phase::ShutDown),
            };
            replies.iter().try_for_each(|reply| wire::write(&mut output, reply))?;
        }
    })
}

struct Error(ErrorCodes, String);

#[derive(Default)]
struct Server {
    phase: Phase,
    workspace: Workspace,
    published: Published,
    /// Whether something has happened since diagnostics were last published.
    is_dirty: bool,
    client: Client,
}

#[derive(Default, PartialEq, Eq)]
enum Phase {
    #[default]
    New,
    Serving,
    ShutDown,
}

impl Server {
    fn receive(&mut self, message: &Value) -> Option<Value> {
        let (id, params) = (message.get("id"), &message["params"]);
        let invalid = |id, cause: &str| Some(response(id, Err(Error(InvalidRequest, cause.into()))));
        match (message["method"].as_str(), id) {
            (None, Some(_)) if message.get("result").or(message.get("error")).is_some() => None,
            (_, Some(id)) if !id.is_string() && !id.is_number() => {
                invalid(&Value::Null, "an `id` is a number or a string")
            }
            (None, id) => invalid(id.unwrap_or(&Value::Null), "a request is an object with a `method`"),
            (Some(method), Some(id)) => Some(response(id, catch_panic(|| self.on_request(method, params)))),
            (Some(_), None) if self.phase != Phase::Serving => None,
            (Some("initialized"), None) => std::mem::take(&mut self.client.watches_files).then(watch_request),
            (Some(method), None) => {
                let Error(_, cause) = catch_panic(|| self.on_notification(method, params)).err()?;
                Some(log_error(&format!("{method}: {cause}")))
            }
        }
    }

    fn publish(&mut self, output: &mut dyn Write) -> io::Result<()> {
        if !std::mem::take(&mut self.is_dirty) {
            return Ok(());
        }
        let messages = match catch_panic(|| Ok(self.published.update(&mut self.workspace, &self.client))) {
            Ok(all) => {
                all.into_iter().map(|it| notification("textDocument/publishDiagnostics", json!(it))).collect()
            }
            Err(Error(_, cause)) => vec![log_error(&cause)],
        };
        messages.iter().try_for_each(|message| wire::write(output, message))
    }

    fn on_request(&mut self, method: &str, params: &Value) -> Result<Value, Error> {
        match (&self.phase, method) {
            (Phase::New, "initialize") => return self.initialize(params),
            (Phase::New, _) => {
                return Err(Error(ServerNotInitialized, "`initialize` must come first".into()));
            }
            (Phase::ShutDown, _) => return Err(Error(InvalidRequest, "the server has shut down".into())),
            (_, "initialize") => return Err(Error(InvalidRequest, "`initialize` comes only once".into())),
            _ => {}
        }
        let refused = |cause| Error(ErrorCodes::Custom(LspErrorCodes::RequestFailed.into()), cause);
        Ok(match method {
            "shutdown" => {
                self.phase = Phase::ShutDown;
                Value::Null
            }
            "textDocument/completion" => {
                let (checked, offset) = self.cursor(params)?;
                json!(complete::items(&checked, offset, &self.client.completion_kinds))
            }
            "textDocument/hover" => {
                let (checked, offset) = self.cursor(params)?;
                json!(navigate::hover(&checked, offset, self.client.markdown))
            }
            "textDocument/definition" => {
                let (checked, offset) = self.cursor(params)?;
                json!(navigate::definition(&checked, offset))
            }
            "textDocument/documentHighlight" => {
                let (checked, offset) = self.cursor(params)?;
                json!(navigate::highlights(&checked, offset))
            }
            "textDocument/references" => {
                let (checked, offset) = self.cursor(params)?;
                let context = field::<Option<_>>(params, "context")?.unwrap_or_default();
                json!(navigate::references(&mut self.workspace, &checked, offset, &context))
            }
            "textDocument/prepareRename" => {
                let (checked, offset) = self.cursor(params)?;
                json!(rename::prepare(&checked, offset).map_err(refused)?)
            }
            "textDocument/rename" => {
                let (checked, offset) = self.cursor(params)?;
                let name = field(params, "newName")?;
                json!(rename::edits(&mut self.workspace, &checked, offset, name).map_err(refused)?)
            }
            "textDocument/documentSymbol" => json!(navigate::outline(&*self.document(params)?, &self.client)),
            "workspace/symbol" => {
                let kinds = &self.client.workspace_symbol_kinds;
                json!(navigate::symbols(&mut self.workspace, field(params, "query")?, kinds))
            }
            "textDocument/semanticTokens/full" => json!(tokens::all(&*self.document(params)?, &self.client)),
            "textDocument/formatting" => json!(format::edits(&*self.document(params)?)),
            "pivm/notation" => self.document(params)?.index.notation.name().into(),
            _ => return Err(Error(MethodNotFound, format!("there is no method `{method}`"))),
        })
    }

    fn on_notification(&mut self, method: &str, params: &Value) -> Result<(), Error> {
        let document = &params["textDocument"];
        match method {
            "textDocument/didOpen" => {
                let language: Option<_> = field(document, "languageId")?;
                let (uri, text) = (field(document, "uri")?, field(document, "text")?);
                self.workspace.open(uri, language.unwrap_or_default(), field(document, "version")?, text)
            }
            "textDocument/didChange" => {
                let (uri, version) = (field(document, "uri")?, field(document, "version")?);
                let changed = self.workspace.change(uri, version, field(params, "contentChanges")?);
                changed.map_err(|cause| Error(InvalidParams, cause))?
            }
            "textDocument/didClose" => self.workspace.close(field(document, "uri")?),
            "workspace/didChangeWorkspaceFolders" => {
                let removed = folders(&params["event"]["removed"]);
                self.workspace.folders.retain(|folder| !removed.contains(folder));
                self.workspace.folders.extend(folders(&params["event"]["added"]));
            }
            "textDocument/didSave" | "workspace/didChangeWatchedFiles" => {}
            _ => return Ok(()),
        }
        self.is_dirty = true;
        Ok(())
    }

    fn initialize(&mut self, params: &Value) -> Result<Value, Error> {
        if !params.is_object() {
            return Err(Error(InvalidParams, "the parameters are an object".into()));
        }
        self.client = Client::new(&params["capabilities"]);
        self.workspace.encoding = self.client.encoding;
        self.workspace.folders = folders(&params["workspaceFolders"]);
        if self.workspace.folders.is_empty() {
            let root = params["rootUri"].as_str().and_then(uri::to_path);
            self.workspace.folders.extend(root.or(params["rootPath"].as_str().map(Into::into)));
        }
        self.phase = Phase::Serving;
        let server = ServerInfo { name: "picc".into(), version: Some(env!("CARGO_PKG_VERSION").into()) };
        Ok(json!(InitializeResult { capabilities: capabilities(&self.client), server_info: Some(server) }))
    }

    fn document(&mut self, params: &Value) -> Result<Rc<Checked>, Error> {
        let uri = field(&params["textDocument"], "uri")?;
        self.workspace.checked(uri).map_err(|cause| Error(InvalidParams, cause))
    }

    fn cursor(&mut self, params: &Value) -> Result<(Rc<Checked>, u32), Error> {
        let (position, checked): (Position, _) = (field(params, "position")?, self.document(params)?);
        let offset = checked.root().text.offset(position);
        Ok((checked, offset))
    }
}

fn capabilities(client: &Client) -> ServerCapabilities {
    // Whole texts, since each is parsed whole. Ranges are understood too.
    let (change, save) = (Some(TextDocumentSyncKind::Full), Some(true.into()));
    let sync = TextDocumentSyncOptions { open_close: Some(true), change, save, ..Default::default() };
    let trigger_characters = Some(vec![":".into(), "@".into()]);
    let rename = RenameOptions { prepare_provider: Some(true), ..Default::default() };
    let tokens = SemanticTokensOptions {
        legend: tokens::legend(client),
        full: Some(true.into()),
        ..Default::default()
    };
    let folders = WorkspaceFoldersServerCapabilities::new(Some(true), Some(true.into()));
    ServerCapabilities {
        position_encoding: Some(client::encoding_kind(client.encoding)),
        text_document_sync: Some(sync.into()),
        completion_provider: Some(CompletionOptions { trigger_characters, ..Default::default() }),
        hover_provider: Some(true.into()),
        definition_provider: Some(true.into()),
        references_provider: Some(true.into()),
        document_highlight_provider: Some(true.into()),
        rename_provider: Some(if client.prepares_rename { rename.into() } else { true.into() }),
        document_symbol_provider: Some(true.into()),
        workspace_symbol_provider: Some(true.into()),
        document_formatting_provider: Some(true.into()),
        semantic_tokens_provider: Some(tokens.into()),
        workspace: Some(WorkspaceOptions { workspace_folders: Some(folders), ..Default::default() }),
        ..Default::default()
    }
}

/// Parameters are read field by field, so a client may leave out those that the server does not use.
fn field<'v, T: Deserialize<'v>>(object: &'v Value, name: &str) -> Result<T, Error> {
    T::deserialize(&object[name]).map_err(|cause| Error(InvalidParams, format!("`{name}`: {cause}")))
}

fn folders(value: &Value) -> Vec<std::path::PathBuf> {
    value
        .as_array()
        .into_iter()
        .flatten()
        .filter_map(|folder| uri::to_path(folder["uri"].as_str()?))
        .collect()
}

/// A panic fails one request, and the server goes on. The panic's message goes to standard error.
fn catch_panic<T>(work: impl FnOnce() -> Result<T, Error>) -> Result<T, Error> {
    catch_unwind(AssertUnwindSafe(work))
        .unwrap_or_else(|_| Err(Error(InternalError, "a bug in picc; its standard error says where".into())))
}

fn response(id: &Value, result: Result<Value, Error>) -> Value {
    let mut response = json!({ "jsonrpc": "2.0", "id": id });
    match result {
        Ok(result) => response["result"] = result,
        Err(Error(code, message)) => response["error"] = json!({ "code": code, "message": message }),
    }
    response
}

fn notification(method: &str, params: Value) -> Value {
    json!({ "jsonrpc": "2.0", "method": method, "params": params })
}

/// Asks the client to report changes to files that can be imported. Its answer is ignored.
fn watch_request() -> Value {
    let registration = json!({
        "id": "imports",
        "method": "workspace/didChangeWatchedFiles",
        "registerOptions": { "watchers": [{ "globPattern": "**/*.pi" }, { "globPattern": "**/*.pbc" }] },
    });
    let params = json!({ "registrations": [registration] });
    json!({ "jsonrpc": "2.0", "id": "watch", "method": "client/registerCapability", "params": params })
}

/// For an error that has no request to answer.
fn log_error(message: &str) -> Value {
    notification("window/logMessage", json!(LogMessageParams::new(MessageType::Error, message.into())))
}
