//! The debug adapter.
//!
//! One thread answers requests, and between them takes steps. A request that arrives during a long step
//! interrupts it; the step has then had no effect, and is taken again.

mod breakpoints;
mod client;
mod expression;
mod inspect;
mod instrument;
mod pattern;
mod processes;
mod program;
mod protocol;
mod session;
mod setup;
mod tracer;

use std::io::{self, Read, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::mpsc::TryRecvError;
use std::time::{Duration, Instant};

use self::breakpoints::BreakpointSpec;
use self::client::Client;
use self::expression::Expression;
use self::inspect::{Handles, Inspector};
use self::processes::thread;
use self::protocol::{
    Body, Children, EvaluateArguments, Evaluation, Event, Request, ScopesArguments, SetBreakpointsArguments,
    SetExceptionBreakpointsArguments, Source, SourceArguments, StopReason, Stopped, Thread, ThreadArguments,
};
use self::session::{Goal, Launch, Progress, Session, Stop};
use self::tracer::{SharedTracer, Tracer};
use crate::wire;

/// How long output is buffered while the program runs.
const OUTPUT_INTERVAL: Duration = Duration::from_millis(20);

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
                Some(Err(cause)) => (Request::default(), Err(cause)),
                Some(Ok(message)) => {
                    let request = Request::new(&message);
                    let result = adapter.on_request(&request);
                    (request, result)
                }
            };
            adapter.client.respond(&request, result);
            if request.command == "disconnect" {
                return adapter.client.flush(&mut output);
            }
        }
    })
}

#[derive(Default)]
struct Adapter {
    client: Client,
    interrupt: Arc<AtomicBool>,
    breakpoints: Vec<BreakpointSpec>,
    last_breakpoint_id: u64,
    tracer: SharedTracer,
    /// Whether to stop, and not exit, when the program waits only on public channels.
    stops_when_waiting: bool,
    is_configured: bool,
    launch: Option<Launch>,
    /// Set once the program has reached its first actions.
    session: Option<Session>,
    /// At most one of these two is set: the program runs, or has stopped.
    goal: Option<Goal>,
    stop: Option<Stop>,
    handles: Handles,
}

impl Drop for Adapter {
    fn drop(&mut self) {
        *self.tracer.get() = Tracer::default();
    }
}

impl Adapter {
    fn on_request(&mut self, request: &Request) -> Result<Option<Body>, String> {
        Ok(Some(match &*request.command {
            "initialize" => {
                self.client.initialize(request.arguments()?);
                protocol::capabilities()
            }
            "setBreakpoints" => {
                let mut arguments: SetBreakpointsArguments = request.arguments()?;
                let source = Client::source_id(arguments.source.take().unwrap_or_default())?;
                self.set_breakpoints(Some(source), arguments)?
            }
            "setFunctionBreakpoints" => self.set_breakpoints(None, request.arguments()?)?,
            "breakpointLocations" => self.breakpoint_locations(request.arguments()?)?,
            "continue" => {
                self.resume(Goal::Continue)?;
                Body::Continue { all_threads_continued: true }
            }
            "threads" => Body::Threads { threads: self.threads() },
            "stackTrace" => self.stack_trace(request.arguments()?)?,
            "scopes" => {
                let ScopesArguments { frame_id } = request.arguments()?;
                Body::Scopes { scopes: self.inspector()?.scopes(frame_id)? }
            }
            "variables" => Body::Variables { variables: self.inspector()?.variables(request.arguments()?)? },
            "evaluate" => Body::Evaluate(self.evaluate(request.arguments()?)?),
            "exceptionInfo" => {
                let cause = self.stop.as_ref().and_then(|stop| stop.cause.clone());
                let (exception_id, description) = cause.ok_or("nothing has failed")?;
                Body::ExceptionInfo { exception_id, description, break_mode: "unhandled" }
            }
            "source" => Body::Source { content: self.source(request.arguments()?)? },
            _ => return self.on_command(request).map(|()| None),
        }))
    }

    /// The requests whose response has no body.
    fn on_command(&mut self, request: &Request) -> Result<(), String> {
        let tag = || request.arguments().map(|it: ThreadArguments| it.thread_id.wrapping_sub(1));
        match &*request.command {
            "launch" => self.launch(request.arguments()?)?,
            "setExceptionBreakpoints" => {
                let SetExceptionBreakpointsArguments { filters } = request.arguments()?;
                self.stops_when_waiting = filters.iter().any(|filter| filter == "waiting");
            }
            "configurationDone" => self.is_configured = true,
            "disconnect" => {}
            "terminate" => self.terminate(None),
            command @ ("next" | "stepIn" | "stepOut") => {
                let (tag, into, session) =
                    (self.check_thread(tag()?)?, command == "stepIn", self.session.as_ref());
                self.resume(match command {
                    _ if session.is_some_and(|it| it.paused_call().is_some()) => Goal::Finish { tag, into },
                    "stepOut" => Goal::Out {
                        tag,
                        definition: session.and_then(|it| it.definition_of(tag)).unwrap_or_default(),
                    },
                    _ => Goal::Step { tag, into },
                })?
            }
            command @ ("stepBack" | "reverseContinue") => {
                let stop =
                    self.stopped_session()?.back(command == "reverseContinue", tag().unwrap_or_default());
                self.stop_at(stop)
            }
            "pause" => self.pause(tag().unwrap_or_default())?,
            "" => return Err("a request is an object with a `command`".into()),
            command => return Err(format!("there is no request `{command}`")),
        }
        Ok(())
    }

    /// Takes steps for one [`OUTPUT_INTERVAL`], or until a request arrives.
    fn run(&mut self) {
        let (Some(launch), Some(goal)) = (&self.launch, &mut self.goal) else { return };
        let Some(session) = &mut self.session else {
            match Session::start(launch, self.tracer.clone(), self.interrupt.clone(), goal) {
                Ok((session, stop)) => {
                    self.session = Some(session);
                    self.send_output();
                    if let Some(stop) = stop {
                        self.stop_at(stop);
                    }
                }
                Err(_) if self.interrupt.load(SeqCst) => {}
                // Paused before the first actions, so there is no state to show.
                Err(_) if goal.is_pause() => self.stop_at(Stop::new(StopReason::Pause, 0)),
                Err(lines) => {
                    self.client.print(&lines);
                    self.terminate(Some(4));
                }
            }
            return;
        };
        session.stops_when_waiting = self.stops_when_waiting;
        let started = Instant::now();
        let mut progress = session.advance(goal);
        while matches!(progress, Progress::Running)
            && !self.interrupt.load(SeqCst)
            && started.elapsed() < OUTPUT_INTERVAL
        {
            progress = session.advance(goal);
        }
        self.send_output();
        match progress {
            Progress::Running | Progress::Flush => {}
            Progress::Stopped(stop) => self.stop_at(stop),
            Progress::Exited(code) => self.terminate(Some(code)),
        }
    }

    fn send_output(&mut self) {
        if let Some(session) = &mut self.session {
            self.client.print(&std::mem::take(&mut session.output));
        }
    }

    fn stop_at(&mut self, stop: Stop) {
        self.send_output();
        let cause = stop.cause.as_ref();
        self.client.event(Event::Stopped(Stopped {
            reason: stop.reason,
            thread_id: thread(stop.tag),
            all_threads_stopped: true,
            description: cause.map(|(heading, _)| *heading),
            text: cause.and_then(|(_, details)| details.lines().next()).map(String::from),
            hit_breakpoint_ids: stop.breakpoints.clone(),
        }));
        (self.goal, self.stop, self.handles) = (None, Some(stop), Handles::default());
    }

    fn terminate(&mut self, code: Option<u8>) {
        if let Some(exit_code) = code {
            self.client.event(Event::Exited { exit_code });
        }
        self.client.event(Event::Terminated {});
        (self.goal, self.stop, self.session) = (None, None, None);
    }

    fn resume(&mut self, goal: Goal) -> Result<(), String> {
        self.stop.take().ok_or("the program has not stopped")?;
        (self.goal, self.handles) = (Some(goal), Handles::default());
        Ok(())
    }

    fn pause(&mut self, tag: u32) -> Result<(), String> {
        match (&self.goal, self.session.as_ref().and_then(Session::paused_call)) {
            (Some(_), Some(call)) => self.stop_at(Stop::new(StopReason::Pause, call.tag)),
            (Some(_), None) => self.goal = Some(Goal::Stop(Stop::new(StopReason::Pause, tag))),
            (None, _) if self.stop.is_none() => return Err("no program is running".into()),
            (None, _) => {}
        }
        Ok(())
    }

    fn stopped_session(&mut self) -> Result<&mut Session, String> {
        self.session
            .as_mut()
            .filter(|_| self.stop.is_some())
            .ok_or("the program has not stopped at an action".into())
    }

    fn inspector(&mut self) -> Result<Inspector<'_>, String> {
        let session = self.session.as_ref().ok_or("the program is at no action")?;
        Ok(Inspector::new(session, &mut self.handles))
    }

    fn check_thread(&self, tag: u32) -> Result<u32, String> {
        let is_focus = self.stop.as_ref().is_some_and(|stop| stop.tag == tag);
        let is_alive = self.session.as_ref().is_some_and(|session| session.nearest(tag) == Some(tag));
        (is_focus || is_alive)
            .then_some(tag)
            .ok_or_else(|| format!("there is no thread {}", tag.wrapping_add(1)))
    }

    /// Until its first actions, a program is one thread.
    fn threads(&mut self) -> Vec<Thread> {
        let first = self.launch.iter().filter(|_| self.goal.is_some() || self.stop.is_some());
        let first = first.map(|launch| Thread { id: 1, name: format!("{} #1", launch.entry.name) }).collect();
        self.inspector().map_or(first, |inspector| inspector.threads())
    }

    fn stack_trace(&mut self, arguments: ThreadArguments) -> Result<Body, String> {
        let tag = self.check_thread(arguments.thread_id.wrapping_sub(1))?;
        let frames = match &self.session {
            Some(session) => Inspector::new(session, &mut self.handles).frames(&self.client, tag),
            None => Vec::new(),
        };
        let (start, levels) = protocol::page(arguments.start_frame, arguments.levels);
        let total_frames = frames.len();
        Ok(Body::StackTrace {
            stack_frames: frames.into_iter().skip(start).take(levels).collect(),
            total_frames,
        })
    }

    fn source(
        &self,
        SourceArguments { source, source_reference }: SourceArguments,
    ) -> Result<String, String> {
        let source = Client::source_id(Source { source_reference, ..Source::default() })
            .or_else(|_| Client::source_id(source.unwrap_or_default()))?;
        let program = &self.launch.as_ref().ok_or("no program has been launched")?.program;
        let file = source.file(program).and_then(|file| program.files.get(file as usize));
        Ok(file.ok_or("the program has no such source")?.text.string.clone())
    }

    /// In the console, text that has no value may be a command of the stepper.
    fn evaluate(&mut self, arguments: EvaluateArguments) -> Result<Evaluation, String> {
        let (text, is_console) = (&*arguments.expression, arguments.context.as_deref() == Some("repl"));
        let frame = arguments.frame_id.filter(|&id| id > 0);
        let scope = frame.map(|frame| self.handles.frame(frame).cloned()).transpose()?.unwrap_or_default();
        let session = self.stopped_session()?;
        let value =
            Expression::parse(text).and_then(|it| it.value(session.stepper.model.probe.context(), &scope));
        let (word, rest) = text.trim().split_once(' ').unwrap_or((text.trim(), ""));
        let command = match (value, word) {
            (Ok(value), _) => return Ok(self.inspector()?.value(value)),
            (_, "send" | "recv" | "moves" | "state" | "channels") if is_console => text,
            (_, "take") if is_console && rest.trim().parse::<usize>().is_ok() => rest,
            (Err(cause), _) => return Err(cause),
        };
        let before = session.steps();
        let lines = session.execute(command)?;
        if session.steps() != before {
            let tag = session.nearest(u32::MAX);
            self.send_output();
            match tag {
                Some(tag) => self.stop_at(Stop::new(StopReason::Step, tag)),
                None => self.resume(Goal::Continue)?,
            }
        }
        Ok(Evaluation { result: lines.join("\n"), children: Children::default() })
    }
}
