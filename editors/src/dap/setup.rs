//! The requests that come before a run: the program, and its breakpoints.

use std::sync::Arc;

use pivm_vm::host::Stream;

use super::Adapter;
use super::breakpoints::{Breakpoint, BreakpointSpec, SourceId, Target};
use super::client::Client;
use super::program::Program;
use super::protocol::{
    Body, BreakpointLocationsArguments, BreakpointStatus, Event, LaunchArguments, RequestedBreakpoint,
    SetBreakpointsArguments, SourceRange, StopReason,
};
use super::session::{Goal, Launch, Stop};
use crate::text::Position;

impl Adapter {
    pub(super) fn launch(&mut self, arguments: LaunchArguments) -> Result<(), String> {
        if self.launch.is_some() {
            return Err("a program has been launched already".into());
        }
        let folder = Client::path(arguments.cwd.as_deref().unwrap_or("."));
        let path = std::path::absolute(folder.join(Client::path(&arguments.program)));
        let dialect = arguments.dialect.as_deref().map(str::parse).transpose()?;
        let words = arguments.args.iter().flatten();
        let words: Vec<_> = words.map(|word| word.as_str().map_or(word.to_string(), String::from)).collect();
        let seed = arguments.seed.unwrap_or(0);

        let program = Program::load(&path.map_err(|error| error.to_string())?, dialect).map_err(|error| {
            self.client.print(&[(Stream::Err, error.to_string())]);
            let pivm_driver::Error::Compile(failure) = &error else { return error.to_string() };
            let first = &failure.diagnostics[0];
            let place = pivm_compiler::diagnostic::place(&failure.files, first.span());
            place.map_or(first.message.clone(), |place| format!("{place}: {}", first.message))
        })?;
        let entry =
            pivm_driver::entry(&program.module, arguments.entry.as_deref()).map_err(|it| it.to_string())?;
        let values = pivm_driver::arguments(&program.module, entry, &words).map_err(|it| it.to_string())?;
        self.goal = Some(match (arguments.no_debug, arguments.stop_on_entry) {
            (Some(true), _) => Goal::End,
            (_, Some(true)) => Goal::Stop(Stop::new(StopReason::Entry, 0)),
            _ => Goal::Continue,
        });
        self.launch =
            Some(Launch { entry: entry.clone(), arguments: values, seed, program: Arc::new(program) });

        // Breakpoints that were set before the launch were resolved against their own file alone.
        for breakpoint in self.install_breakpoints() {
            self.client.event(Event::Breakpoint { reason: "changed", breakpoint });
        }
        Ok(())
    }

    /// Replaces the breakpoints of a source or, without one, those by name.
    pub(super) fn set_breakpoints(
        &mut self,
        source: Option<SourceId>,
        arguments: SetBreakpointsArguments,
    ) -> Result<Body, String> {
        let lines = arguments.lines.into_iter().flatten();
        let lines = lines.map(|line| RequestedBreakpoint { line: Some(line), ..Default::default() });
        let (mut specs, base) = (Vec::new(), self.client.base);
        for (given, id) in
            arguments.breakpoints.unwrap_or(lines.collect()).into_iter().zip(self.last_breakpoint_id + 1..)
        {
            let target = match source.clone() {
                None => Target::Name(given.name.ok_or("a function breakpoint has a `name`")?.trim().into()),
                Some(source) => Target::Line {
                    source,
                    line: given.line.ok_or("a breakpoint has a `line`")?.saturating_sub(base.line),
                    column: given.column.map(|column| column.saturating_sub(base.character)),
                },
            };
            let [condition, hit_condition, log] = [given.condition, given.hit_condition, given.log_message]
                .map(|text| text.filter(|text| !text.trim().is_empty()));
            specs.push(BreakpointSpec { id, target, condition, hit_condition, log });
        }
        self.last_breakpoint_id += specs.len() as u64;
        let is_replaced = |old: &mut BreakpointSpec| match &old.target {
            Target::Line { source: old, .. } => Some(old) == source.as_ref(),
            Target::Name(_) => source.is_none(),
        };
        // A client resends all when one changes. Those that have not changed keep their ids and hit counts.
        let mut replaced: Vec<_> = self.breakpoints.extract_if(.., is_replaced).collect();
        replaced.reverse();
        for spec in &mut specs {
            if let Some(at) = replaced.iter().rposition(|old| old.same_as(spec)) {
                spec.id = replaced.remove(at).id;
            }
        }
        let kept = self.breakpoints.len();
        self.breakpoints.extend(specs);
        let breakpoints = match self.launch {
            Some(_) => self.install_breakpoints().split_off(kept),
            None => self.resolve(self.program_for(source.as_ref()).as_deref(), &self.breakpoints[kept..]).1,
        };
        Ok(Body::Breakpoints { breakpoints })
    }

    /// Both ends of the range are included.
    pub(super) fn breakpoint_locations(
        &self,
        arguments: BreakpointLocationsArguments,
    ) -> Result<Body, String> {
        let BreakpointLocationsArguments { source, line, column, end_line, end_column } = arguments;
        let (source, base) = (Client::source_id(source)?, self.client.base);
        let position = |line: u32, column: u32| Position {
            line: line.saturating_sub(base.line),
            character: column.saturating_sub(base.character),
        };
        let first = position(line, column.unwrap_or(0));
        let last = position(end_line.unwrap_or(line), end_column.unwrap_or(u32::MAX));
        let mut locations = Vec::new();
        if let Some(program) = self.program_for(Some(&source))
            && let Some(file) = source.file(&program)
        {
            let starts =
                program.locations_from(file, first).iter().filter_map(|(span, _)| program.start(*span));
            for Position { line, character } in starts.take_while(|&start| start <= last) {
                locations.push(SourceRange::at(line + base.line, character + base.character));
            }
        }
        locations.dedup();
        Ok(Body::BreakpointLocations { breakpoints: locations })
    }

    /// The launched program or, before the launch, `source` compiled alone.
    fn program_for(&self, source: Option<&SourceId>) -> Option<Arc<Program>> {
        match (&self.launch, source) {
            (Some(launch), _) => Some(launch.program.clone()),
            (_, Some(SourceId::Path(path))) => Program::load(path, None).ok().map(Arc::new),
            _ => None,
        }
    }

    /// Resolves every breakpoint against the launched program, and makes the run stop at them.
    fn install_breakpoints(&self) -> Vec<BreakpointStatus> {
        let (breakpoints, statuses) = self.resolve(self.program_for(None).as_deref(), &self.breakpoints);
        self.tracer.get().set(breakpoints);
        statuses
    }

    /// Returns the breakpoints that are valid, and the status of each of `specs`.
    fn resolve(
        &self,
        program: Option<&Program>,
        specs: &[BreakpointSpec],
    ) -> (Vec<Breakpoint>, Vec<BreakpointStatus>) {
        let (mut breakpoints, mut statuses) = (Vec::new(), Vec::new());
        for spec in specs {
            let mut status = BreakpointStatus { id: spec.id, verified: false, message: None, range: None };
            match program.map(|program| (program, Breakpoint::new(program, spec))) {
                None => status.message = Some("no program has been launched yet".into()),
                Some((_, Err(cause))) => status.message = Some(cause),
                Some((program, Ok(breakpoint))) => {
                    status.verified = true;
                    status.range =
                        breakpoint.locations.first().and_then(|it| self.client.range(program, it.0));
                    // Given a column, an editor would draw a breakpoint on a whole line there.
                    if let (Target::Line { column: None, .. }, Some(range)) =
                        (&spec.target, &mut status.range)
                    {
                        (range.column, range.end_line, range.end_column) = (None, None, None);
                    }
                    breakpoints.push(breakpoint);
                }
            }
            statuses.push(status);
        }
        (breakpoints, statuses)
    }
}
