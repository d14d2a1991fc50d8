//! The messages of the Debug Adapter Protocol, with only the fields that this adapter uses.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

#[derive(Default)]
pub struct Request {
    pub seq: i64,
    pub command: String,
    arguments: Value,
}

impl Request {
    /// Accepts any JSON, since even a malformed request gets a response.
    pub fn new(message: &Value) -> Self {
        Self {
            seq: message["seq"].as_i64().unwrap_or(0),
            command: message["command"].as_str().unwrap_or("").into(),
            arguments: message.get("arguments").filter(|it| it.is_object()).cloned().unwrap_or(json!({})),
        }
    }

    pub fn arguments<T: DeserializeOwned>(&self) -> Result<T, String> {
        serde_path_to_error::deserialize(&self.arguments).map_err(|error| error.to_string())
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct InitializeArguments {
    pub lines_start_at1: Option<bool>,
    pub columns_start_at1: Option<bool>,
    pub path_format: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct LaunchArguments {
    pub program: String,
    pub cwd: Option<String>,
    pub args: Option<Vec<Value>>,
    pub entry: Option<String>,
    pub dialect: Option<String>,
    pub seed: Option<u64>,
    pub no_debug: Option<bool>,
    pub stop_on_entry: Option<bool>,
}

#[derive(Deserialize)]
pub struct SetBreakpointsArguments {
    pub source: Option<Source>,
    pub breakpoints: Option<Vec<RequestedBreakpoint>>,
    /// Deprecated by the protocol in favour of `breakpoints`.
    pub lines: Option<Vec<u32>>,
}

/// A `SourceBreakpoint`, which has a `line`, or a `FunctionBreakpoint`, which has a `name`.
#[derive(Default, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct RequestedBreakpoint {
    pub name: Option<String>,
    pub line: Option<u32>,
    pub column: Option<u32>,
    pub condition: Option<String>,
    pub hit_condition: Option<String>,
    pub log_message: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct BreakpointLocationsArguments {
    pub source: Source,
    pub line: u32,
    pub column: Option<u32>,
    pub end_line: Option<u32>,
    pub end_column: Option<u32>,
}

#[derive(Deserialize)]
pub struct SetExceptionBreakpointsArguments {
    pub filters: Vec<String>,
}

/// Of `stackTrace`, and of the requests that step or pause, which have only the `threadId`.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ThreadArguments {
    pub thread_id: u32,
    pub start_frame: Option<usize>,
    pub levels: Option<usize>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ScopesArguments {
    pub frame_id: usize,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct VariablesArguments {
    pub variables_reference: usize,
    pub filter: Option<Filter>,
    pub start: Option<usize>,
    pub count: Option<usize>,
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Filter {
    Named,
    Indexed,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct EvaluateArguments {
    pub expression: String,
    pub frame_id: Option<usize>,
    pub context: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct SourceArguments {
    pub source: Option<Source>,
    pub source_reference: Option<u32>,
}

/// What the adapter sends. It gets its `seq` as it is written.
#[derive(Serialize)]
#[serde(tag = "type", rename_all = "lowercase")]
pub enum Message {
    Response {
        request_seq: i64,
        command: String,
        success: bool,
        #[serde(skip_serializing_if = "Option::is_none")]
        message: Option<String>,
        #[serde(skip_serializing_if = "Option::is_none")]
        body: Option<Body>,
    },
    Event(Event),
}

/// The body of a response.
#[derive(Serialize)]
#[serde(untagged, rename_all_fields = "camelCase")]
pub enum Body {
    Error {},
    Capabilities(Value),
    Breakpoints { breakpoints: Vec<BreakpointStatus> },
    BreakpointLocations { breakpoints: Vec<SourceRange> },
    Continue { all_threads_continued: bool },
    Threads { threads: Vec<Thread> },
    StackTrace { stack_frames: Vec<StackFrame>, total_frames: usize },
    Scopes { scopes: Vec<Scope> },
    Variables { variables: Vec<Variable> },
    Evaluate(Evaluation),
    ExceptionInfo { exception_id: &'static str, description: String, break_mode: &'static str },
    Source { content: String },
}

#[derive(Serialize)]
#[serde(tag = "event", content = "body", rename_all = "lowercase", rename_all_fields = "camelCase")]
pub enum Event {
    Initialized {},
    Breakpoint { reason: &'static str, breakpoint: BreakpointStatus },
    Output { category: &'static str, output: String },
    Stopped(Stopped),
    Exited { exit_code: u8 },
    Terminated {},
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Stopped {
    pub reason: StopReason,
    pub thread_id: u64,
    pub all_threads_stopped: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub description: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub text: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub hit_breakpoint_ids: Vec<u64>,
}

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum StopReason {
    Entry,
    Step,
    Pause,
    Exception,
    Breakpoint,
    #[serde(rename = "function breakpoint")]
    FunctionBreakpoint,
}

#[derive(Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Source {
    #[serde(skip_deserializing)]
    pub name: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub path: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub source_reference: Option<u32>,
}

/// The fields that place a frame or a breakpoint.
#[derive(Default, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct SourceRange {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub source: Option<Source>,
    pub line: u32,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub column: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub end_line: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub end_column: Option<u32>,
}

impl SourceRange {
    pub fn at(line: u32, column: u32) -> Self {
        Self { line, column: Some(column), ..Self::default() }
    }
}

/// The protocol's `Breakpoint`.
#[derive(Serialize)]
pub struct BreakpointStatus {
    pub id: u64,
    pub verified: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub message: Option<String>,
    #[serde(flatten)]
    pub range: Option<SourceRange>,
}

#[derive(Serialize)]
pub struct Thread {
    pub id: u64,
    pub name: String,
}

#[derive(Serialize)]
pub struct StackFrame {
    pub id: usize,
    pub name: String,
    #[serde(flatten)]
    pub range: SourceRange,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Scope {
    pub name: &'static str,
    pub variables_reference: usize,
    pub expensive: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub presentation_hint: Option<&'static str>,
}

#[derive(Serialize)]
pub struct Variable {
    pub name: String,
    pub value: String,
    #[serde(flatten)]
    pub children: Children,
}

#[derive(Serialize)]
pub struct Evaluation {
    pub result: String,
    #[serde(flatten)]
    pub children: Children,
}

/// How to ask for the parts of a value. The default says that it has none.
#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Children {
    pub variables_reference: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub indexed_variables: Option<usize>,
}

pub fn capabilities() -> Body {
    Body::Capabilities(json!({
        "supportsConfigurationDoneRequest": true,
        "supportsFunctionBreakpoints": true,
        "supportsConditionalBreakpoints": true,
        "supportsHitConditionalBreakpoints": true,
        "supportsLogPoints": true,
        "supportsBreakpointLocationsRequest": true,
        "supportsDelayedStackTraceLoading": true,
        "supportsStepBack": true,
        "supportsEvaluateForHovers": true,
        "supportsExceptionInfoRequest": true,
        "supportsTerminateRequest": true,
        "exceptionBreakpointFilters": [{
            "filter": "waiting",
            "label": "Waiting on a public channel",
            "description": "Stop instead of ending, so that you can send and receive in the console",
            "default": true,
        }],
    }))
}

/// How many items to skip, and then to take. A `count` of 0 means all.
pub fn page(start: Option<usize>, count: Option<usize>) -> (usize, usize) {
    (start.unwrap_or(0), count.filter(|&count| count > 0).unwrap_or(usize::MAX))
}
