//! A client of the debug adapter.

use serde_json::{Value, json};

use crate::editor::each;
use crate::peer::Peer;

pub struct Debugger {
    pub peer: Peer,
    name: String,
    /// What has been written since this was last cleared, in all categories.
    pub output: String,
    /// The last `stopped` event.
    pub stop: Value,
}

impl Debugger {
    pub fn new(name: &str, text: &str) -> Self {
        let peer = Peer::new(|input, output| _ = pivm_editors::dap::serve(input, output));
        peer.save(name, text);
        let mut debugger = Self { peer, name: name.into(), output: String::new(), stop: Value::Null };
        debugger.request("initialize", json!({ "adapterID": "pivm" })).unwrap();
        debugger
    }

    /// Launched, and waiting for breakpoints.
    pub fn on(name: &str, text: &str) -> Self {
        let mut debugger = Self::new(name, text);
        debugger.launch(json!({})).unwrap();
        debugger
    }

    pub fn launch(&mut self, mut arguments: Value) -> Result<Value, String> {
        arguments["program"] = json!(self.peer.path(&self.name));
        self.request("launch", arguments)
    }

    fn receive(&mut self) -> Value {
        let message = self.peer.receive();
        self.output.extend(message["body"]["output"].as_str());
        message
    }

    pub fn request(&mut self, command: &str, arguments: Value) -> Result<Value, String> {
        self.peer.send(json!({ "seq": 7, "type": "request", "command": command, "arguments": arguments }));
        let mut response =
            std::iter::repeat_with(|| self.receive()).find(|it| it["type"] == "response").unwrap();
        assert_eq!((&response["request_seq"], &response["command"]), (&json!(7), &json!(command)));
        response["message"].as_str().map(String::from).map_or(Ok(response["body"].take()), Err)
    }

    pub fn break_at(&mut self, breakpoints: Value) -> Value {
        let arguments =
            json!({ "source": { "path": self.peer.path(&self.name) }, "breakpoints": breakpoints });
        self.request("setBreakpoints", arguments).unwrap()["breakpoints"].take()
    }

    pub fn break_on(&mut self, breakpoints: Value) -> Value {
        self.request("setFunctionBreakpoints", json!({ "breakpoints": breakpoints })).unwrap()["breakpoints"]
            .take()
    }

    /// Gives a command for the thread that has stopped, and then [waits](Self::wait).
    pub fn go(&mut self, command: &str) -> String {
        self.request(command, json!({ "threadId": self.stop["threadId"].as_u64().unwrap_or(1) })).unwrap();
        self.wait()
    }

    pub fn start(&mut self) -> String {
        self.go("configurationDone")
    }

    /// Such as `breakpoint, 3, Main: a!(1)` for the reason and the top frame, or `exit 0`.
    pub fn wait(&mut self) -> String {
        loop {
            let mut message = self.receive();
            if message["event"] == "exited" {
                return format!("exit {}", message["body"]["exitCode"]);
            } else if message["event"] == "stopped" {
                self.stop = message["body"].take();
                let top = self.frames()[0].clone();
                let [reason, name] =
                    [&self.stop["reason"], &top["name"]].map(|it| it.as_str().unwrap_or("none"));
                return format!("{reason}, {}, {name}", top["line"]);
            }
        }
    }

    pub fn frames(&mut self) -> Value {
        self.request("stackTrace", json!({ "threadId": self.stop["threadId"] })).unwrap()["stackFrames"]
            .take()
    }

    pub fn threads(&mut self) -> Vec<String> {
        each(&self.request("threads", Value::Null).unwrap()["threads"], |it| {
            it["name"].as_str().unwrap().into()
        })
    }

    pub fn scope(&mut self, name: &str) -> Value {
        let frame = self.frames()[0]["id"].take();
        let scopes = self.request("scopes", json!({ "frameId": frame })).unwrap();
        self.parts(scopes["scopes"].as_array().unwrap().iter().find(|scope| scope["name"] == name).unwrap())
    }

    pub fn parts(&mut self, of: &Value) -> Value {
        let arguments = json!({ "variablesReference": of["variablesReference"] });
        self.request("variables", arguments).unwrap()["variables"].take()
    }

    pub fn locals(&mut self) -> String {
        listed(&self.scope("Locals"))
    }

    pub fn evaluate(&mut self, text: &str) -> Result<String, String> {
        let frame = self.frames()[0]["id"].take();
        let answer =
            self.request("evaluate", json!({ "expression": text, "frameId": frame, "context": "repl" }))?;
        Ok(answer["result"].as_str().unwrap().into())
    }
}

pub fn listed(variables: &Value) -> String {
    each(variables, |it| format!("{} = {}", it["name"].as_str().unwrap(), it["value"].as_str().unwrap()))
        .join("; ")
}
