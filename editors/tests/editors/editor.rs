//! A client of the language server. Its own arithmetic on positions is the plain kind, in UTF-16.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use crate::peer::Peer;

pub struct Editor {
    pub peer: Peer,
    pub capabilities: Value,
    /// By file name.
    pub texts: BTreeMap<String, String>,
    /// By URI.
    diagnostics: BTreeMap<String, Value>,
}

impl Editor {
    pub fn unready() -> Self {
        let peer = Peer::new(|input, output| _ = pivm_editors::lsp::serve(input, output));
        Self { peer, capabilities: Value::Null, texts: BTreeMap::new(), diagnostics: BTreeMap::new() }
    }

    pub fn with(capabilities: Value) -> Self {
        let mut editor = Self::unready();
        let params = json!({ "rootUri": editor.uri(""), "capabilities": capabilities });
        editor.capabilities = editor.request("initialize", params).unwrap()["capabilities"].take();
        editor
    }

    pub fn new() -> Self {
        Self::with(json!({ "textDocument": {
            "documentSymbol": { "hierarchicalDocumentSymbolSupport": true },
            "publishDiagnostics": { "versionSupport": true },
        } }))
    }

    pub fn on(name: &str, text: &str) -> Self {
        let mut editor = Self::new();
        editor.open(name, text);
        editor
    }

    pub fn uri(&self, name: &str) -> String {
        let path = self.peer.path(name).display().to_string();
        format!("file://{}", path.replace(' ', "%20").replace('é', "%C3%A9"))
    }

    fn name(&self, uri: &str) -> String {
        self.texts.keys().find(|name| self.uri(name) == uri).unwrap_or_else(|| panic!("{uri}")).clone()
    }

    pub fn save(&mut self, name: &str, text: &str) {
        self.peer.save(name, text);
        self.texts.insert(name.into(), text.into());
    }

    pub fn notify(&mut self, method: &str, params: Value) {
        self.peer.send(json!({ "jsonrpc": "2.0", "method": method, "params": params }));
    }

    pub fn open(&mut self, name: &str, text: &str) {
        let document = json!({ "uri": self.uri(name), "languageId": "pi", "version": 1, "text": text });
        self.notify("textDocument/didOpen", json!({ "textDocument": document }));
        self.texts.insert(name.into(), text.into());
    }

    pub fn change(&mut self, name: &str, change: Value) {
        let document = json!({ "uri": self.uri(name), "version": 2 });
        self.notify(
            "textDocument/didChange",
            json!({ "textDocument": document, "contentChanges": [change] }),
        );
    }

    pub fn request(&mut self, method: &str, params: Value) -> Result<Value, Value> {
        self.peer.send(json!({ "jsonrpc": "2.0", "id": 7, "method": method, "params": params }));
        loop {
            let mut message = self.peer.receive();
            if message["id"] == 7 {
                assert_ne!(message["error"]["code"], -32603, "{method} {params} {:?}", self.texts);
                return message.get("result").cloned().ok_or(message["error"].take());
            }
            assert_eq!(message["method"], "textDocument/publishDiagnostics", "{message}");
            let uri = message["params"]["uri"].as_str().unwrap().into();
            self.diagnostics.insert(uri, message["params"]["diagnostics"].take());
        }
    }

    /// Asks at the `‸` in `cursor`, whose other text is looked for in the file.
    pub fn ask(&mut self, method: &str, name: &str, cursor: &str, mut params: Value) -> Result<Value, Value> {
        let (text, needle) = (&self.texts[name], cursor.replace('‸', ""));
        let at =
            text.find(&needle).unwrap_or_else(|| panic!("no {needle:?}")) + cursor.find('‸').unwrap_or(0);
        params["position"] = position(text, at);
        params["textDocument"] = json!({ "uri": self.uri(name) });
        self.request(&format!("textDocument/{method}"), params)
    }

    pub fn at(&mut self, method: &str, name: &str, cursor: &str) -> Value {
        self.ask(method, name, cursor, json!({ "context": { "includeDeclaration": true } })).unwrap()
    }

    /// Each as the text that it is about, and the first line of its message.
    pub fn diagnostics(&mut self, name: &str) -> Vec<String> {
        self.request("nothing", Value::Null).unwrap_err();
        let line = |it: &Value| {
            format!(
                "{}: {}",
                self.text(name, &it["range"]),
                it["message"].as_str().unwrap().lines().next().unwrap()
            )
        };
        self.diagnostics.get(&self.uri(name)).map_or(Vec::new(), |all| each(all, line))
    }

    pub fn text(&self, name: &str, range: &Value) -> &str {
        &self.texts[name][bytes(&self.texts[name], range)]
    }

    /// Such as `a.pi:3:x`, with the line from 1.
    pub fn place(&self, location: &Value) -> String {
        let (name, range) = (self.name(location["uri"].as_str().unwrap()), &location["range"]);
        format!("{name}:{}:{}", range["start"]["line"].as_u64().unwrap() + 1, self.text(&name, range))
    }

    pub fn edited(&self, name: &str, edits: &Value) -> String {
        let mut text = self.texts[name].clone();
        for edit in edits.as_array().unwrap().iter().rev() {
            text.replace_range(bytes(&text, &edit["range"]), edit["newText"].as_str().unwrap());
        }
        text
    }

    /// The new text of each file that changes, in the order of their names, or why not.
    pub fn rename(&mut self, name: &str, cursor: &str, to: &str) -> Result<Vec<String>, String> {
        let result = self.ask("rename", name, cursor, json!({ "newName": to }));
        let result = result.map_err(|error| error["message"].as_str().unwrap().to_owned())?;
        let changes = result["changes"].as_object().unwrap();
        Ok(changes.iter().map(|(uri, edits)| self.edited(&self.name(uri), edits)).collect())
    }
}

pub fn each<T>(list: &Value, convert: impl FnMut(&Value) -> T) -> Vec<T> {
    list.as_array().unwrap().iter().map(convert).collect()
}

pub fn position(text: &str, offset: usize) -> Value {
    let line = text[..offset].rsplit('\n').next().unwrap();
    json!({ "line": text[..offset].matches('\n').count(), "character": line.encode_utf16().count() })
}

fn bytes(text: &str, range: &Value) -> std::ops::Range<usize> {
    let offset = |position: &Value| {
        let [line, character] = ["line", "character"].map(|key| position[key].as_u64().unwrap() as usize);
        let start: usize = text.split_inclusive('\n').take(line).map(str::len).sum();
        let units: Vec<_> = text[start..].encode_utf16().take(character).collect();
        start + String::from_utf16(&units).unwrap().len()
    };
    offset(&range["start"])..offset(&range["end"])
}
