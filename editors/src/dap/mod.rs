//! The debug adapter.
//!
//! One thread answers requests, and between them takes steps. A request that arrives during a long step
//! interrupts it; the step has then had no effect, and is taken again.

mod binder;
mod breakpoints;
mod client;
mod expression;
mod inspect;
mod instrument;
mod processes;
mod program;
mod session;
mod setup;
mod watch;

use std::io::{self, Read, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::mpsc::TryRecvError;
use std::time::{Duration, Instant};

use serde::Deserialize;
use serde_json::{Value, json};

use self::breakpoints::{Origin, Request};
use self::client::Client;
use self::expression::Expression;
use self::inspect::{Handles, Inspector};
use self::processes::thread;
use self::session::{Goal, Launch, Progress, Session, Stop};
use self::watch::{Shared, Watch};
use crate::wire;

/// How long output gathers while the program runs.
const SLICE: Duration = Duration::from_millis(20);

/// Serves until the client disconnects or leaves.
pub fn serve(input: impl Read + Send + 'static, mut output: impl Write) -> io::Result<()> {
    pivm_compiler::with_stack(|| {
        let mut adapter = Adapter::default();
        let interrupt = adapter.interrupt.clone();
        let frames = wire::listen(input, move || interrupt.store(true, SeqCst));
        loop {
            adapter.client.flush(&mut output)?;
            adapter.interrupt.store(false, SeqCst);
            let frame = match frames.try_recv() {
                Err(TryRecvError::Empty) if adapter.is_configured && adapter.goal.is_some() => {
                    adapter.run();
                    continue;
                }
                Err(TryRecvError::Empty) => frames.recv().ok(),
                frame => frame.ok(),
            };
            let (request, result) = match frame {
                None => return Ok(()),
                Some(Err(cause)) => (Value::Null, Err(cause)),
                Some(Ok(request)) => {
                    let result =
                        field(&request, "command").and_then(|it| adapter.request(it, &request["arguments"]));
                    (request, result)
                }
            };
            adapter.client.respond(&request, result);
            if request["command"] == "disconnect" {
                return adapter.client.flush(&mut output);
            }
        }
    })
}

#[derive(Default)]
struct Adapter {
    client: Client,
    interrupt: Arc<AtomicBool>,
    requests: Vec<Request>,
    breakpoint_ids: u64,
    watch: Shared,
    /// Whether to stop when only the user can move.
    waits: bool,
    is_configured: bool,
    launch: Option<Launch>,
    /// From when the program has reached its first actions.
    session: Option<Session>,
    /// At most one of these two is set: the program runs, or has stopped.
    goal: Option<Goal>,
    stop: Option<Stop>,
    handles: Handles,
}

impl Drop for Adapter {
    fn drop(&mut self) {
        *self.watch.get() = Watch::default();
    }
}

fn field<'v, T: Deserialize<'v>>(object: &'v Value, name: &str) -> Result<T, String> {
    T::deserialize(&object[name]).map_err(|cause| format!("`{name}`: {cause}"))
}

impl Adapter {
    fn request(&mut self, command: &str, arguments: &Value) -> Result<Value, String> {
        let number = |name| Ok::<_, String>(field::<Option<usize>>(arguments, name)?.filter(|&it| it > 0));
        let tag = || field::<u32>(arguments, "threadId").map(|id| id.wrapping_sub(1));
        match command {
            "initialize" => return Ok(self.initialize(arguments)),
            "launch" => return self.launch(arguments),
            "setBreakpoints" => {
                return self.set_breakpoints(Some(Client::origin(&arguments["source"])?), arguments);
            }
            "setFunctionBreakpoints" => return self.set_breakpoints(None, arguments),
            "breakpointLocations" => return self.breakpoint_locations(arguments),
            "setExceptionBreakpoints" => {
                self.waits = field::<Vec<&str>>(arguments, "filters")?.contains(&"waiting")
            }
            "configurationDone" => self.is_configured = true,
            "disconnect" => {}
            "terminate" => self.finish(None),
            "continue" => {
                self.resume(Goal::Continue)?;
                return Ok(json!({ "allThreadsContinued": true }));
            }
            "next" | "stepIn" | "stepOut" => {
                let (tag, into, session) = (self.known(tag()?)?, command == "stepIn", self.session.as_ref());
                self.resume(match command {
                    _ if session.is_some_and(|it| it.hit().is_some()) => Goal::Finish { tag, into },
                    "stepOut" => Goal::Out {
                        tag,
                        definition: session.and_then(|it| it.definition_of(tag)).unwrap_or_default(),
                    },
                    _ => Goal::Step { tag, into },
                })?
            }
            "stepBack" | "reverseContinue" => {
                let stop = self.stopped()?.back(command == "reverseContinue", tag().unwrap_or_default());
                self.halt(stop)
            }
            "pause" => self.pause(tag().unwrap_or_default())?,
            "threads" => return Ok(json!({ "threads": self.threads() })),
            "stackTrace" => {
                let (tag, start, levels) = (self.known(tag()?)?, number("startFrame")?, number("levels")?);
                let frames = self
                    .session
                    .as_ref()
                    .map(|it| Inspector::new(it, &mut self.handles).frames(&self.client, tag));
                let frames = frames.unwrap_or_default();
                let wanted: Vec<_> =
                    frames.iter().skip(start.unwrap_or(0)).take(levels.unwrap_or(usize::MAX)).collect();
                return Ok(json!({ "stackFrames": wanted, "totalFrames": frames.len() }));
            }
            "scopes" => {
                return Ok(json!({ "scopes": self.inspector()?.scopes(field(arguments, "frameId")?)? }));
            }
            "variables" => {
                let (id, filter) = (field(arguments, "variablesReference")?, field(arguments, "filter")?);
                let (start, count) = (number("start")?.unwrap_or(0), number("count")?.unwrap_or(usize::MAX));
                return Ok(json!({ "variables": self.inspector()?.variables(id, filter, start, count)? }));
            }
            "evaluate" => {
                return self.evaluate(
                    field(arguments, "expression")?,
                    number("frameId")?,
                    arguments["context"] == "repl",
                );
            }
            "exceptionInfo" => {
                let (heading, details) =
                    self.stop.as_ref().and_then(|it| it.cause.as_ref()).ok_or("nothing has failed")?;
                return Ok(
                    json!({ "exceptionId": heading, "description": details, "breakMode": "unhandled" }),
                );
            }
            "source" => {
                let source = Client::origin(arguments).or_else(|_| Client::origin(&arguments["source"]))?;
                let program = &self.launch.as_ref().ok_or("no program has been launched")?.program;
                let file = Origin::file(&source, program).and_then(|file| program.files.get(file as usize));
                return Ok(json!({ "content": file.ok_or("the program has no such source")?.text.string }));
            }
            _ => return Err(format!("there is no request `{command}`")),
        }
        Ok(Value::Null)
    }

    fn initialize(&mut self, arguments: &Value) -> Value {
        self.client.introduce(arguments);
        self.client.event("initialized", json!({}));
        json!({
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
        })
    }

    /// Takes steps for one [`SLICE`], or until a request arrives.
    fn run(&mut self) {
        let (Some(launch), Some(goal)) = (&self.launch, &mut self.goal) else { return };
        let Some(session) = &mut self.session else {
            match Session::start(launch, self.watch.clone(), self.interrupt.clone(), goal) {
                Ok((session, stop)) => {
                    self.session = Some(session);
                    self.pass_output();
                    stop.into_iter().for_each(|stop| self.halt(stop));
                }
                Err(_) if self.interrupt.load(SeqCst) => {}
                // The first actions are a long way off, so there is nothing to show.
                Err(_) if goal.is_pause() => self.halt(Stop::new("pause", 0)),
                Err(lines) => {
                    self.client.print(&lines);
                    self.finish(Some(4));
                }
            }
            return;
        };
        session.waits = self.waits;
        let (started, mut progress) = (Instant::now(), session.advance(goal));
        while matches!(progress, Progress::Going) && !self.interrupt.load(SeqCst) && started.elapsed() < SLICE
        {
            progress = session.advance(goal);
        }
        self.pass_output();
        match progress {
            Progress::Going | Progress::Slow => {}
            Progress::Stopped(stop) => self.halt(stop),
            Progress::Over(code) => self.finish(Some(code)),
        }
    }

    fn pass_output(&mut self) {
        self.session.iter_mut().for_each(|session| self.client.print(&std::mem::take(&mut session.output)));
    }

    fn halt(&mut self, stop: Stop) {
        self.pass_output();
        let mut body =
            json!({ "reason": stop.reason, "threadId": thread(stop.tag), "allThreadsStopped": true });
        if let Some((heading, details)) = &stop.cause {
            (body["description"], body["text"]) = ((*heading).into(), details.lines().next().into());
        }
        if !stop.breakpoints.is_empty() {
            body["hitBreakpointIds"] = json!(stop.breakpoints);
        }
        self.client.event("stopped", body);
        (self.goal, self.stop, self.handles) = (None, Some(stop), Handles::default());
    }

    fn finish(&mut self, code: Option<u8>) {
        code.inspect(|code| self.client.event("exited", json!({ "exitCode": code })));
        self.client.event("terminated", json!({}));
        (self.goal, self.stop, self.session) = (None, None, None);
    }

    fn resume(&mut self, goal: Goal) -> Result<(), String> {
        self.stop.take().ok_or("the program has not stopped")?;
        (self.goal, self.handles) = (Some(goal), Handles::default());
        Ok(())
    }

    fn pause(&mut self, tag: u32) -> Result<(), String> {
        match (&self.goal, self.session.as_ref().and_then(Session::hit)) {
            (Some(_), Some(hit)) => self.halt(Stop::new("pause", hit.tag)),
            (Some(_), None) => self.goal = Some(Goal::Reached(Stop::new("pause", tag))),
            (None, _) => _ = self.stop.as_ref().ok_or("no program is running")?,
        }
        Ok(())
    }

    fn stopped(&mut self) -> Result<&mut Session, String> {
        self.session
            .as_mut()
            .filter(|_| self.stop.is_some())
            .ok_or("the program has not stopped at an action".into())
    }

    fn inspector(&mut self) -> Result<Inspector<'_>, String> {
        let session = self.session.as_ref().ok_or("the program is at no action")?;
        Ok(Inspector::new(session, &mut self.handles))
    }

    fn known(&self, tag: u32) -> Result<u32, String> {
        let is_focus = self.stop.as_ref().is_some_and(|stop| stop.tag == tag);
        let is_alive = self.session.as_ref().is_some_and(|session| session.nearest(tag) == Some(tag));
        (is_focus || is_alive)
            .then_some(tag)
            .ok_or_else(|| format!("there is no thread {}", tag.wrapping_add(1)))
    }

    /// Until its first actions, a program is one thread.
    fn threads(&mut self) -> Vec<Value> {
        let first = self.launch.iter().filter(|_| self.goal.is_some() || self.stop.is_some());
        let first =
            first.map(|launch| json!({ "id": 1, "name": format!("{} #1", launch.entry.name) })).collect();
        self.inspector().map_or(first, |inspector| inspector.threads())
    }

    /// In the console, what has no value may be a command of the stepper.
    fn evaluate(&mut self, text: &str, frame: Option<usize>, is_console: bool) -> Result<Value, String> {
        let scope = frame.map(|frame| self.handles.frame(frame).cloned()).transpose()?.unwrap_or_default();
        let session = self.stopped()?;
        let value =
            Expression::parse(text).and_then(|it| it.value(session.stepper.model.probe.context(), &scope));
        let (word, rest) = text.trim().split_once(' ').unwrap_or((text.trim(), ""));
        let command = match (value, word) {
            (Ok(value), _) => return Ok(self.inspector()?.value("result", value)),
            (_, "send" | "recv" | "moves" | "state" | "channels") if is_console => text,
            (_, "take") if is_console && rest.trim().parse::<usize>().is_ok() => rest,
            (Err(cause), _) => return Err(cause),
        };
        let before = session.steps();
        let lines = session.execute(command)?;
        if session.steps() != before {
            let tag = session.nearest(u32::MAX);
            self.pass_output();
            match tag {
                Some(tag) => self.halt(Stop::new("step", tag)),
                None => self.resume(Goal::Continue)?,
            }
        }
        Ok(json!({ "result": lines.join("\n"), "variablesReference": 0 }))
    }
}
