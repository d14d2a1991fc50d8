//! The requests that come before a run: the program, and its breakpoints.

use std::sync::Arc;

use pivm_vm::host::Stream;
use serde_json::{Value, json};

use super::breakpoints::{Breakpoint, Origin, Request, Target};
use super::client::Client;
use super::program::Program;
use super::session::{Goal, Launch, Stop};
use super::{Adapter, field};
use crate::text::Position;

impl Adapter {
    pub(super) fn launch(&mut self, arguments: &Value) -> Result<Value, String> {
        if self.launch.is_some() {
            return Err("a program has been launched already".into());
        }
        let folder = Client::path(field::<Option<_>>(arguments, "cwd")?.unwrap_or("."));
        let path = std::path::absolute(folder.join(Client::path(field(arguments, "program")?)));
        let dialect = field::<Option<&str>>(arguments, "dialect")?.map(str::parse).transpose()?;
        let words = field::<Option<Vec<Value>>>(arguments, "args")?.unwrap_or_default();
        let words: Vec<_> =
            words.iter().map(|word| word.as_str().map_or(word.to_string(), String::from)).collect();
        let seed = field::<Option<_>>(arguments, "seed")?.unwrap_or(0);

        let program = Program::load(&path.map_err(|error| error.to_string())?, dialect).map_err(|error| {
            self.client.print(&[(Stream::Err, error.to_string())]);
            let pivm_driver::Error::Compile(failure) = &error else { return error.to_string() };
            let first = &failure.diagnostics[0];
            let place = pivm_compiler::diagnostic::place(&failure.files, first.span());
            place.map_or(first.message.clone(), |place| format!("{place}: {}", first.message))
        })?;
        let entry =
            pivm_driver::entry(&program.module, field(arguments, "entry")?).map_err(|it| it.to_string())?;
        let values = pivm_driver::arguments(&program.module, entry, &words).map_err(|it| it.to_string())?;
        self.goal = Some(match [&arguments["noDebug"], &arguments["stopOnEntry"]].map(|flag| flag == true) {
            [true, _] => Goal::End,
            [_, true] => Goal::Reached(Stop::new("entry", 0)),
            _ => Goal::Continue,
        });
        self.launch =
            Some(Launch { entry: entry.clone(), arguments: values, seed, program: Arc::new(program) });

        // Those that came early were judged by their own file alone.
        for answer in self.arm() {
            self.client.event("breakpoint", json!({ "reason": "changed", "breakpoint": answer }));
        }
        Ok(Value::Null)
    }

    /// Replaces the breakpoints of a source or, without one, those by name.
    pub(super) fn set_breakpoints(
        &mut self,
        source: Option<Origin>,
        arguments: &Value,
    ) -> Result<Value, String> {
        let lines = field::<Option<Vec<Value>>>(arguments, "lines")?.unwrap_or_default();
        let given = field::<Option<Vec<Value>>>(arguments, "breakpoints")?;
        let given = given.unwrap_or_else(|| lines.iter().map(|line| json!({ "line": line })).collect());
        let mut requests = Vec::new();
        for (one, id) in given.iter().zip(self.breakpoint_ids + 1..) {
            let text =
                |key| Ok::<_, String>(field::<Option<String>>(one, key)?.filter(|it| !it.trim().is_empty()));
            let target = match source.clone() {
                None => Target::Name(field::<&str>(one, "name")?.trim().into()),
                Some(source) => Target::Line {
                    source,
                    line: field::<u32>(one, "line")?.saturating_sub(self.client.first.line),
                    column: field::<Option<u32>>(one, "column")?
                        .map(|it| it.saturating_sub(self.client.first.character)),
                },
            };
            let (condition, hits, log) = (text("condition")?, text("hitCondition")?, text("logMessage")?);
            requests.push(Request { id, target, condition, hits, log });
        }
        self.breakpoint_ids += requests.len() as u64;
        let is_replaced = |old: &mut Request| match &old.target {
            Target::Line { source: old, .. } => Some(old) == source.as_ref(),
            Target::Name(_) => source.is_none(),
        };
        // A client sends them all when one changes. The others keep their ids, and so their counts.
        let mut replaced: Vec<_> = self.requests.extract_if(.., is_replaced).collect();
        replaced.reverse();
        for request in &mut requests {
            if let Some(at) = replaced.iter().rposition(|old| old.is(request)) {
                request.id = replaced.remove(at).id;
            }
        }
        let kept = self.requests.len();
        self.requests.extend(requests);
        let answers = match self.launch {
            Some(_) => self.arm().split_off(kept),
            None => self.judge(self.program_for(source.as_ref()).as_deref(), &self.requests[kept..]).1,
        };
        Ok(json!({ "breakpoints": answers }))
    }

    /// Where a breakpoint can be, between two positions that both count.
    pub(super) fn breakpoint_locations(&self, arguments: &Value) -> Result<Value, String> {
        let (source, base) = (Client::origin(&arguments["source"])?, self.client.first);
        let line = field::<u32>(arguments, "line")?;
        let optional = |name, default| field::<Option<u32>>(arguments, name).map(|it| it.unwrap_or(default));
        let position = |line: u32, column: u32| Position {
            line: line.saturating_sub(base.line),
            character: column.saturating_sub(base.character),
        };
        let first = position(line, optional("column", 0)?);
        let last = position(optional("endLine", line)?, optional("endColumn", u32::MAX)?);
        let mut locations = Vec::new();
        if let Some(program) = self.program_for(Some(&source))
            && let Some(file) = source.file(&program)
        {
            let starts = program.places_from(file, first).iter().filter_map(|(span, _)| program.start(*span));
            for Position { line, character } in starts.take_while(|&start| start <= last) {
                locations.push(json!({ "line": line + base.line, "column": character + base.character }));
            }
        }
        locations.dedup();
        Ok(json!({ "breakpoints": locations }))
    }

    /// The one that has been launched, or until then the source by itself.
    fn program_for(&self, source: Option<&Origin>) -> Option<Arc<Program>> {
        match (&self.launch, source) {
            (Some(launch), _) => Some(launch.program.clone()),
            (_, Some(Origin::Path(path))) => Program::load(path, None).ok().map(Arc::new),
            _ => None,
        }
    }

    /// Has the run stop at every request, and gives an answer to each.
    fn arm(&self) -> Vec<Value> {
        let (breakpoints, answers) = self.judge(self.program_for(None).as_deref(), &self.requests);
        self.watch.get().set(breakpoints);
        answers
    }

    fn judge(&self, program: Option<&Program>, requests: &[Request]) -> (Vec<Breakpoint>, Vec<Value>) {
        let mut breakpoints = Vec::new();
        let answer = |request: &Request| {
            let mut answer = json!({ "id": request.id, "verified": false });
            match program.map(|program| (program, Breakpoint::new(program, request))) {
                None => answer["message"] = "no program has been launched yet".into(),
                Some((_, Err(cause))) => answer["message"] = cause.into(),
                Some((program, Ok(breakpoint))) => {
                    answer["verified"] = true.into();
                    breakpoint
                        .places
                        .iter()
                        .take(1)
                        .for_each(|it| self.client.locate(&mut answer, program, it.0));
                    // An editor would draw a breakpoint on a whole line at that column.
                    if let (Target::Line { column: None, .. }, Some(answer)) =
                        (&request.target, answer.as_object_mut())
                    {
                        answer.retain(|key, _| !matches!(&**key, "column" | "endLine" | "endColumn"));
                    }
                    breakpoints.push(breakpoint);
                }
            }
            answer
        };
        let answers = requests.iter().map(answer).collect();
        (breakpoints, answers)
    }
}
