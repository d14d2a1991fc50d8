//! The state of the page's session, and the handler of each request.

use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use pivm_bytecode::debug::SourceFile;
use pivm_bytecode::interface::Entry;
use pivm_bytecode::lines;
use pivm_bytecode::{Notation, Verified};
use pivm_checker::labels::Labels;
use pivm_checker::lts::Lts;
use pivm_checker::model::Model;
use pivm_checker::space::{EnvOptions, StateSpace};
use pivm_checker::{Budget, Halt, trace};
use pivm_compiler::diagnostic::line_and_column;
use pivm_compiler::{Compiled, Diagnostic, Loader, Options, Severity, print};
use pivm_driver::{Argument, Error, Files, Source, Standard};
use pivm_vm::Limits;
use serde_json::{Value, json};

use super::snapshot::snapshot;
use super::words;
use crate::stepper::Stepper;

/// What one step may allocate, and how long one request may take.
const LIMITS: Limits = Limits { steps: None, memory: Some(256 << 20), time: None };
const TIMEOUT: Duration = Duration::from_secs(5);

/// The most states that are drawn.
const MAX_STATES: u64 = 60;

/// The levels of the syntax tree that are shown.
const MAX_TREE_DEPTH: usize = 60;

/// An entry of the page's menu.
#[derive(Default)]
pub struct Document {
    pub name: String,
    pub text: String,
    pub notation: Option<Notation>,
    pub options: Options,
    /// Only the user's own file may import other files.
    pub may_import: bool,
    /// What it was compiled to, if it came as bytecode.
    pub compiled: Option<Arc<Verified>>,
}

impl Document {
    /// A term from the command line.
    pub fn term(name: String, text: &str, notation: Notation, options: Options) -> Self {
        let (text, options) =
            (pivm_driver::term_in(notation, text).into(), Options { term: true, ..options });
        Self { name, text, notation: Some(notation), options, may_import: true, compiled: None }
    }

    /// A file of the user's. Bytecode is shown as the source that it carries.
    pub fn file(
        name: String,
        source: Source,
        notation: Option<Notation>,
        options: Options,
    ) -> Result<Self, Error> {
        match source {
            Source::Text(text) => {
                let (notation, text) = pivm_driver::program_in(&name, &text, notation)?;
                let (text, notation) = (text.into(), Some(notation));
                Ok(Self { name, text, notation, options, may_import: true, compiled: None })
            }
            Source::Compiled(module) => {
                let root = module.debug.as_ref().and_then(|debug| debug.files.first());
                let (name, text) =
                    root.map_or((name, String::new()), |file| (file.path.clone(), file.text.clone()));
                let notation = Some(module.notation);
                Ok(Self { name, text, notation, compiled: Some(module.into()), ..Self::default() })
            }
        }
    }
}

struct LoadedProgram {
    /// The name, text, entry and arguments that it was made from.
    origin: [String; 4],
    module: Arc<Verified>,
    entry: Entry,
    arguments: Vec<Argument>,
    stepper: Stepper,
    space: Option<Result<(StateSpace, Lts, Labels), String>>,
}

pub struct Session {
    documents: Vec<Document>,
    /// The entry and the arguments for the first program.
    initial: [String; 2],
    seed: u64,
    run: Option<LoadedProgram>,
    timed_out: Arc<AtomicBool>,
}

impl Session {
    /// The page opens with the first of `documents`.
    pub fn new(documents: Vec<Document>, entry: Option<&str>, arguments: &[String], seed: u64) -> Self {
        let initial = [entry.unwrap_or_default().into(), words::join(arguments)];
        Self { documents, initial, seed, run: None, timed_out: Arc::default() }
    }

    /// Starts the first program and takes the steps of a saved trace.
    pub fn replay(&mut self, trace: &str) -> Result<(), String> {
        let (Document { name, text, .. }, [entry, arguments]) = (&self.documents[0], &self.initial);
        let loaded = self.answer(
            &json!({ "action": "load", "name": name, "text": text, "entry": entry, "arguments": arguments }),
        )?;
        match loaded["snapshot"] {
            Value::Null => Err(loaded["problems"][0]["message"].as_str().unwrap_or_default().into()),
            _ => self.answer(&json!({ "action": "replay", "text": trace })).map(drop),
        }
    }

    pub(super) fn answer(&mut self, request: &Value) -> Result<Value, String> {
        let (timed_out, (done, finished)) = (self.timed_out.clone(), mpsc::channel::<()>());
        std::thread::scope(|scope| {
            timed_out.store(false, Relaxed);
            scope.spawn(move || {
                timed_out.store(finished.recv_timeout(TIMEOUT) == Err(RecvTimeoutError::Timeout), Relaxed)
            });
            let _done = done;
            self.dispatch(request)
        })
    }

    fn dispatch(&mut self, request: &Value) -> Result<Value, String> {
        let field = |name: &str| request[name].as_str().unwrap_or_default();
        let run = match (field("action"), &mut self.run) {
            ("start", _) => {
                let documents = self.documents.iter().map(|it| json!({ "name": it.name, "text": it.text }));
                let (documents, [entry, arguments]) = (Vec::from_iter(documents), &self.initial);
                return Ok(json!({ "programs": documents, "entry": entry, "arguments": arguments }));
            }
            ("load", _) => {
                let origin = ["name", "text", "entry", "arguments"].map(field);
                return Ok(self.load(origin, request["resume"] == true));
            }
            (_, run) => run.as_mut().ok_or("no program is running")?,
        };
        match field("action") {
            "command" => {
                let reply = run.stepper.execute(field("line"))?;
                // The page shows the steps and the output itself.
                Ok(json!({ "lines": reply.lines, "snapshot": snapshot(&mut run.stepper) }))
            }
            "replay" => {
                run.stepper
                    .load(field("text"))
                    .map_err(|trace::Error(line, cause)| format!("line {line} of the trace: {cause}"))?;
                Ok(json!({ "snapshot": snapshot(&mut run.stepper) }))
            }
            "save" => Ok(json!({ "text": run.stepper.save() })),
            "space" => run.space(),
            "tree" => Ok(json!({ "tree": run.tree()? })),
            other => Err(format!("there is no action `{other}`")),
        }
    }

    fn compile(&self, name: &str, text: &str) -> Result<(Arc<Verified>, Vec<Value>), Vec<Value>> {
        let document = self.documents.iter().find(|document| document.name == name);
        let unedited = document.filter(|document| normalised(&document.text) == normalised(text));
        if let Some(module) = unedited.and_then(|document| document.compiled.clone()) {
            return Ok((module, Vec::new()));
        }
        let loader: &mut dyn Loader =
            if document.is_some_and(|document| document.may_import) { &mut Files } else { &mut Standard };
        let describe = |all: &[Diagnostic], files: &[SourceFile]| {
            all.iter().map(|one| problem(one, files, name)).collect()
        };
        let (notation, options) = document.map(|it| (it.notation, it.options)).unwrap_or_default();
        match pivm_driver::compile(name, text, notation, loader, &options, Some(&Default::default())) {
            Ok(Compiled { module, warnings, files }) => Ok((Arc::new(module), describe(&warnings, &files))),
            Err(Error::Compile(failure)) => Err(describe(&failure.diagnostics, &failure.files)),
            Err(error) => Err(vec![unplaced_problem(&error.to_string())]),
        }
    }

    /// The current run is replaced only if the new one starts.
    fn load(&mut self, [name, text, entry, words]: [&str; 4], resume: bool) -> Value {
        let (module, mut problems) = match self.compile(name, text) {
            Ok(compiled) => compiled,
            Err(problems) => {
                return json!({ "problems": problems, "entries": [], "entry": "", "snapshot": null });
            }
        };
        let entries = &module.interface.entries;
        let named = entries.iter().find(|known| known.name == entry);
        let chosen = named.or(pivm_driver::entry(&module, None).ok()).or(entries.last());
        let start = || {
            let entry = chosen.ok_or("the program has no process to start")?.clone();
            let words = words::split(if entry.params.is_empty() { "" } else { words });
            let arguments = pivm_driver::arguments(&module, &entry, &words)
                .map_err(|error| error.to_string().replace(" after `--`", ""))?;
            let mut model = Model::new(module.clone(), LIMITS, self.seed);
            model.probe.interrupt_by(self.timed_out.clone());
            let mut stepper = Stepper::new(model, &entry, arguments.iter().map(Argument::value).collect())
                .map_err(|halt| halt.to_string())?;
            stepper.collecting = true;
            let origin = [name.into(), normalised(text), entry.name.clone(), words::join(&words)];
            let module = module.clone();
            Ok::<_, String>(LoadedProgram { origin, module, entry, arguments, stepper, space: None })
        };
        let snapshot = match start() {
            Ok(run) => {
                let run = self.run.take().filter(|old| resume && old.origin == run.origin).unwrap_or(run);
                snapshot(&mut self.run.insert(run).stepper)
            }
            Err(cause) => {
                problems.insert(0, unplaced_problem(&cause));
                Value::Null
            }
        };
        let listed = entries.iter().take(500).chain(chosen.filter(|_| entries.len() > 500));
        let entries =
            Vec::from_iter(listed.map(|it| json!({ "name": it.name, "parameters": it.params.len() })));
        json!({ "problems": problems, "entries": entries, "entry": chosen.map(|entry| &entry.name), "snapshot": snapshot })
    }
}

fn unplaced_problem(message: &str) -> Value {
    json!({ "from": 0, "to": 0, "line": 0, "severity": "error", "message": message })
}

/// Offsets are in UTF-16, as the editor counts.
fn problem(diagnostic: &Diagnostic, files: &[SourceFile], name: &str) -> Value {
    let labels = diagnostic.labels.first().map(|label| &label.message).filter(|message| !message.is_empty());
    let sentences = [&diagnostic.message].into_iter().chain(labels).chain(&diagnostic.help);
    let message = Vec::from_iter(sentences.cloned()).join("; ");
    let (span, mut problem) = (diagnostic.span(), unplaced_problem(&message));
    match files.get(span.file as usize) {
        Some(file) if file.path == name => {
            let units =
                |offset: u32| file.text.get(..offset as usize).unwrap_or(&file.text).encode_utf16().count();
            (problem["from"], problem["to"]) = (units(span.start).into(), units(span.end).into());
            problem["line"] = line_and_column(&file.text, span.start as usize).0.into();
        }
        Some(file) => problem["message"] = format!("{}: {message}", file.path).into(),
        None => {}
    }
    if diagnostic.severity == Severity::Warning {
        problem["severity"] = "warning".into();
    }
    problem
}

impl LoadedProgram {
    fn space(&mut self) -> Result<Value, String> {
        // Loading a trace can change the granularity.
        let granularity = self.stepper.model.granularity();
        self.space.take_if(|found| {
            found.as_ref().is_ok_and(|(space, ..)| space.model.granularity() != granularity)
        });
        let explore = || {
            let budget = Rc::new(Budget::new(Some(MAX_STATES), LIMITS.memory, Some(TIMEOUT)));
            let model = Model::configured(self.module.clone(), LIMITS, 0, granularity, |_| None);
            let mut labels = Labels::default();
            let env_options = EnvOptions { ints: Some(0..=1), ..EnvOptions::default() };
            let args = self.arguments.iter().map(Argument::value).collect();
            let mut space = StateSpace::new(model, &self.entry, args, &env_options, budget.clone())?;
            let lts = Lts::of(&mut space, true, &mut labels, &budget)?.unwrap_or_default();
            budget.remove_limits();
            Ok((space, lts, labels))
        };
        let found =
            self.space.get_or_insert_with(|| explore().map_err(|halt: Halt| format!("not drawn: {halt}")));
        let (space, lts, labels) = found.as_mut().map_err(|cause| cause.clone())?;
        let steps = self.stepper.history().iter().filter_map(|entry| entry.saved.as_ref());
        let current = space.locate(steps, labels).ok().flatten().map(|state| state.to_string());
        let nodes: Vec<_> = (0..lts.len())
            .map(|state| json!({ "id": state.to_string(), "label": state.to_string(), "kind": "state" }))
            .collect();
        let links = lts.all().map(|(from, edge)| {
            let label = super::graph::truncate(labels.text(edge.label), 20);
            json!({ "source": from.to_string(), "target": edge.target.to_string(), "kind": "step", "label": label, "arrow": true })
        });
        Ok(json!({ "graph": { "nodes": nodes, "links": links.collect::<Vec<_>>() }, "current": current }))
    }

    fn tree(&self) -> Result<Value, String> {
        let node = |label, children| json!({ "label": label, "children": Value::Array(children) });
        let tree = print::tree(self.module.notation, &self.origin[1], MAX_TREE_DEPTH, node);
        tree.ok_or_else(|| "only a whole program with its source has a syntax tree".into())
    }
}

/// Normalises what the page's editor may change: line endings, and newlines at the end.
fn normalised(text: &str) -> String {
    Vec::from_iter(lines::split(text.trim_end_matches(lines::ends_line))).join("\n")
}
