//! The language server.
//!
//! One thread answers requests in order. A document is indexed again when it or one of its imports has changed,
//! and diagnostics go out whenever no message is waiting, so a burst of keys costs one check.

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

use serde::Deserialize;
use serde_json::{Value, json};

use self::checked::Checked;
use self::client::Client;
use self::diagnostics::Published;
use self::workspace::Workspace;
use crate::text::{Encoding, Position};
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
                    // Whoever asks something is first told what their edits have led to.
                    if message.get("id").is_some() {
                        server.publish(&mut output)?;
                    }
                    server.receive(&message)
                }
                Some(Err(cause)) => Some(response(&Value::Null, Err(Error(PARSE_ERROR, cause)))),
                _ => return server.publish(&mut output).map(|()| server.phase == Phase::ShutDown),
            };
            replies.iter().try_for_each(|reply| wire::write(&mut output, reply))?;
        }
    })
}

/// A code of JSON-RPC, and the cause.
struct Error(i32, String);

const PARSE_ERROR: i32 = -32700;
const INVALID_REQUEST: i32 = -32600;
const METHOD_NOT_FOUND: i32 = -32601;
const INVALID_PARAMS: i32 = -32602;
const INTERNAL_ERROR: i32 = -32603;
const NOT_INITIALIZED: i32 = -32002;
const REQUEST_FAILED: i32 = -32803;

#[derive(Default)]
struct Server {
    phase: Phase,
    workspace: Workspace,
    published: Published,
    /// Whether something has happened since diagnostics were last published.
    stirred: bool,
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
        let invalid = |id, cause: &str| Some(response(id, Err(Error(INVALID_REQUEST, cause.into()))));
        match (message["method"].as_str(), id) {
            (None, Some(_)) if message.get("result").or(message.get("error")).is_some() => None,
            (_, Some(id)) if !id.is_string() && !id.is_number() => {
                invalid(&Value::Null, "an `id` is a number or a string")
            }
            (None, id) => invalid(id.unwrap_or(&Value::Null), "a request is an object with a `method`"),
            (Some(method), Some(id)) => Some(response(id, guarded(|| self.request(method, params)))),
            (Some(_), None) if self.phase != Phase::Serving => None,
            (Some("initialized"), None) => std::mem::take(&mut self.client.watches_files).then(watch_request),
            (Some(method), None) => {
                let Error(_, cause) = guarded(|| self.notice(method, params)).err()?;
                Some(complaint(&format!("{method}: {cause}")))
            }
        }
    }

    fn publish(&mut self, output: &mut dyn Write) -> io::Result<()> {
        if !std::mem::take(&mut self.stirred) {
            return Ok(());
        }
        let messages = match guarded(|| Ok(self.published.update(&mut self.workspace, &self.client))) {
            Ok(all) => {
                all.into_iter().map(|it| notification("textDocument/publishDiagnostics", it)).collect()
            }
            Err(Error(_, cause)) => vec![complaint(&cause)],
        };
        messages.iter().try_for_each(|message| wire::write(output, message))
    }

    fn request(&mut self, method: &str, params: &Value) -> Result<Value, Error> {
        match (&self.phase, method) {
            (Phase::New, "initialize") => return self.initialize(params),
            (Phase::New, _) => return Err(Error(NOT_INITIALIZED, "`initialize` must come first".into())),
            (Phase::ShutDown, _) => return Err(Error(INVALID_REQUEST, "the server has shut down".into())),
            (_, "initialize") => return Err(Error(INVALID_REQUEST, "`initialize` comes only once".into())),
            _ => {}
        }
        let refused = |cause| Error(REQUEST_FAILED, cause);
        Ok(match method {
            "shutdown" => {
                self.phase = Phase::ShutDown;
                Value::Null
            }
            "textDocument/completion" => {
                let (checked, offset) = self.cursor(params)?;
                complete::items(&checked, offset, &self.client.completion_kinds)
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
                let context: Option<_> = field(params, "context")?;
                json!(navigate::references(
                    &mut self.workspace,
                    &checked,
                    offset,
                    &context.unwrap_or_default()
                ))
            }
            "textDocument/prepareRename" => {
                let (checked, offset) = self.cursor(params)?;
                rename::prepare(&checked, offset).map_err(refused)?
            }
            "textDocument/rename" => {
                let (checked, offset) = self.cursor(params)?;
                rename::edits(&mut self.workspace, &checked, offset, field(params, "newName")?)
                    .map_err(refused)?
            }
            "textDocument/documentSymbol" => navigate::outline(&*self.document(params)?, &self.client),
            "workspace/symbol" => navigate::symbols(
                &mut self.workspace,
                field(params, "query")?,
                &self.client.workspace_symbol_kinds,
            ),
            "textDocument/semanticTokens/full" => tokens::all(&*self.document(params)?, &self.client),
            "textDocument/formatting" => json!(format::edits(&*self.document(params)?)),
            "pivm/notation" => self.document(params)?.index.notation.name().into(),
            _ => return Err(Error(METHOD_NOT_FOUND, format!("there is no method `{method}`"))),
        })
    }

    fn notice(&mut self, method: &str, params: &Value) -> Result<(), Error> {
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
                changed.map_err(|cause| Error(INVALID_PARAMS, cause))?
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
        self.stirred = true;
        Ok(())
    }

    fn initialize(&mut self, params: &Value) -> Result<Value, Error> {
        if !params.is_object() {
            return Err(Error(INVALID_PARAMS, "the parameters are an object".into()));
        }
        let client = &params["capabilities"];
        let known = |name: &Value| Encoding::NAMES.into_iter().find(|known| name == known.0);
        let (name, encoding) = list(&client["general"]["positionEncodings"])
            .find_map(known)
            .unwrap_or(("utf-16", Encoding::Utf16));
        self.workspace.encoding = encoding;
        self.workspace.folders = folders(&params["workspaceFolders"]);
        if self.workspace.folders.is_empty() {
            let root = params["rootUri"].as_str().and_then(uri::to_path);
            self.workspace.folders.extend(root.or(params["rootPath"].as_str().map(Into::into)));
        }
        self.client = Client::new(client);
        let rename =
            if self.client.prepares_rename { json!({ "prepareProvider": true }) } else { json!(true) };
        self.phase = Phase::Serving;
        Ok(json!({
            "serverInfo": { "name": "picc", "version": env!("CARGO_PKG_VERSION") },
            "capabilities": {
                "positionEncoding": name,
                // Whole texts, since each is parsed whole. Ranges are understood too.
                "textDocumentSync": { "openClose": true, "change": 1, "save": true },
                "completionProvider": { "triggerCharacters": [":", "@"] },
                "hoverProvider": true,
                "definitionProvider": true,
                "referencesProvider": true,
                "documentHighlightProvider": true,
                "renameProvider": rename,
                "documentSymbolProvider": true,
                "workspaceSymbolProvider": true,
                "documentFormattingProvider": true,
                "semanticTokensProvider": { "legend": tokens::legend(&self.client), "full": true },
                "workspace": { "workspaceFolders": { "supported": true, "changeNotifications": true } },
            },
        }))
    }

    fn document(&mut self, params: &Value) -> Result<Rc<Checked>, Error> {
        let uri = field(&params["textDocument"], "uri")?;
        self.workspace.checked(uri).map_err(|cause| Error(INVALID_PARAMS, cause))
    }

    fn cursor(&mut self, params: &Value) -> Result<(Rc<Checked>, u32), Error> {
        let (position, checked): (Position, _) = (field(params, "position")?, self.document(params)?);
        let offset = checked.root().text.offset(position);
        Ok((checked, offset))
    }
}

fn field<'v, T: Deserialize<'v>>(object: &'v Value, name: &str) -> Result<T, Error> {
    T::deserialize(&object[name]).map_err(|cause| Error(INVALID_PARAMS, format!("`{name}`: {cause}")))
}

fn list(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}

fn folders(value: &Value) -> Vec<std::path::PathBuf> {
    list(value).filter_map(|folder| uri::to_path(folder["uri"].as_str()?)).collect()
}

/// A bug costs the user one answer, and not the session. Its message goes to standard error.
fn guarded<T>(work: impl FnOnce() -> Result<T, Error>) -> Result<T, Error> {
    catch_unwind(AssertUnwindSafe(work))
        .unwrap_or_else(|_| Err(Error(INTERNAL_ERROR, "a bug in picc; its standard error says where".into())))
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

/// Asks the client to tell of changes to files that can be imported. Its answer is ignored.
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
fn complaint(message: &str) -> Value {
    notification("window/logMessage", json!({ "type": 1, "message": message }))
}
