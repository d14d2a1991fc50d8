//! The stepper's commands, which the terminal and the browser share.

use pivm_vm::host::Stream;
use pivm_vm::report::{Place, Site};

use super::{Breakpoint, HistoryEntry, Pause, Status, Stepper};
use crate::limits::MAX_STEPS_OVER;

/// Each command's syntax and description. The caller implements `save`, `load` and `quit`.
pub const COMMANDS: &[(&str, &str)] = &[
    ("moves", "list every possible next step"),
    ("N", "take move number N"),
    ("random [N]", "take one of the program's own steps, or N, at random"),
    ("send c(a, 1)", "send on a channel that you know; a new name makes a new channel"),
    ("recv c(x, y)", "receive, and name what arrives"),
    ("over [N]", "run until only you can move, for at most N steps"),
    ("run [N]", "the same, but stop before a step at a breakpoint"),
    ("break [LINE | CHANNEL]", "set a breakpoint, or list them"),
    ("clear", "remove the breakpoints"),
    ("back [N]", "undo one step, or N"),
    ("restart", "undo every step"),
    ("state", "show the processes and the tuple spaces"),
    ("channels", "show the channels that you know, and who waits on them"),
    ("trace", "show the steps so far"),
    ("output", "show what the program has printed"),
    ("save FILE", "write the steps so far to a file"),
    ("load FILE", "start again, and take the steps in a file"),
    ("help", "show this"),
    ("quit", "leave"),
];

#[derive(Debug, Default)]
pub struct Reply {
    /// The steps taken, and what the program printed in them.
    pub steps: Vec<(Stream, String)>,
    /// What was asked for, or received.
    pub lines: Vec<String>,
    /// Status notes, for standard error.
    pub notes: Vec<String>,
}

fn trace_line((index, entry): (usize, &HistoryEntry)) -> String {
    format!("{index:>4}  {}", entry.description)
}

impl Stepper {
    /// An error changes nothing, except that a run keeps the steps that it has taken.
    pub fn execute(&mut self, line: &str) -> Result<Reply, String> {
        let (word, rest) = line.trim().split_once(char::is_whitespace).unwrap_or((line.trim(), ""));
        let rest = rest.trim_start();
        let number = |default: usize| match rest {
            "" => Ok(default),
            text => text.parse().map_err(|_| format!("`{word}` takes a number, not `{text}`")),
        };
        let (mut reply, before) = (Reply::default(), self.history.len());
        let (mut received, mut show_steps) = (Vec::new(), false);
        match word {
            "" => {}
            "moves" => reply.lines.extend(self.menu_lines()),
            "send" => self.send(rest)?,
            "recv" => received = self.receive(rest)?,
            "over" | "run" | "random" => {
                show_steps = word == "random";
                let pause = self.run(number(if show_steps { 1 } else { MAX_STEPS_OVER })?, word == "run");
                let taken = self.history.len() - before;
                if !show_steps {
                    reply.notes.push(format!("{taken} step{}", if taken == 1 { "" } else { "s" }));
                }
                match pause {
                    Ok(Pause::Breakpoint(index)) => reply
                        .lines
                        .push(format!("breakpoint before {}", self.menu_lines()[index].trim_start())),
                    Ok(Pause::Limit) if !show_steps => {
                        reply.notes.push("that is the limit, and the program can go on".into())
                    }
                    Ok(_) => {}
                    Err(cause) => reply.notes.push(format!("stopped: {cause}")),
                }
            }
            "break" if rest.is_empty() => {
                reply.lines.extend(self.breakpoints.iter().map(|breakpoint| match breakpoint {
                    Breakpoint::Line(line) => format!("line {line}"),
                    Breakpoint::Channel(name) => format!("channel {name}"),
                }))
            }
            "break" => {
                self.breakpoints.push(rest.parse().map_or(Breakpoint::Channel(rest.into()), Breakpoint::Line))
            }
            "clear" => self.breakpoints.clear(),
            "back" | "restart" => {
                self.back(if word == "back" { number(1)? } else { usize::MAX });
                reply.notes.push(format!("at step {}", self.history.len() - 1));
            }
            "state" => {
                reply.lines.push(self.state());
                reply.lines.extend(self.model.tuples(self.parts()));
                reply.notes.extend(self.current().state.collector.note());
            }
            "channels" => reply.lines.extend(self.channel_lines()),
            "trace" => reply.lines.extend(self.history.iter().enumerate().skip(1).map(trace_line)),
            "output" => reply.steps.extend(self.history.iter().flat_map(|entry| entry.lines.clone())),
            "help" => {
                reply.lines.extend(COMMANDS.iter().map(|(form, purpose)| format!("{form:24}{purpose}")))
            }
            _ => {
                let number: usize =
                    line.trim().parse().map_err(|_| format!("`{word}` is no command; `help` lists them"))?;
                let menu = self.menu();
                let item = menu
                    .get(number.wrapping_sub(1))
                    .ok_or(format!("there is no move {number}; `moves` lists {}", menu.len()))?;
                received = self.take(&item.step)?;
                show_steps = true;
            }
        }
        for (index, entry) in self.history.iter().enumerate().skip(before) {
            if show_steps {
                reply.steps.push((Stream::Out, trace_line((index, entry))));
            }
            reply.steps.extend(entry.lines.iter().cloned());
        }
        reply.lines.extend(received);
        if self.history.len() > before || ["moves", "over", "run", "random"].contains(&word) {
            reply.notes.extend(self.status().ending());
        }
        Ok(reply)
    }

    pub fn menu_lines(&mut self) -> Vec<String> {
        let menu = self.menu();
        let place = |site: &Site| {
            let Place { path, line, .. } = site.place.as_ref()?;
            Some(if self.line(site).is_some() { line.to_string() } else { format!("{line} of {path}") })
        };
        let line = |(index, item): (usize, super::MenuItem)| {
            let lines: Vec<_> = item.sites.iter().filter_map(place).collect();
            let place =
                if lines.is_empty() { String::new() } else { format!("  (line {})", lines.join(" to ")) };
            format!("{:>3}) {}{place}", index + 1, item.text)
        };
        menu.into_iter().enumerate().map(line).collect()
    }

    fn channel_lines(&self) -> Vec<String> {
        let rows = self.channels();
        let width = |length: fn(&super::ChannelInfo) -> &str| {
            rows.iter().map(|row| length(row).chars().count()).max().unwrap_or(0)
        };
        let (names, types) = (width(|row| &row.name), width(|row| &row.ty));
        let line = |row: &super::ChannelInfo| {
            let waiting = [(row.inputs, "input"), (row.outputs, "output")].into_iter().filter(|it| it.0 > 0);
            let phrase =
                |(count, kind)| format!("{count} {kind}{}", if count == 1 { " waits" } else { "s wait" });
            let waiting: Vec<_> = waiting.map(phrase).collect();
            format!("{:names$}  {:types$}  {}", row.name, row.ty, waiting.join(", ")).trim_end().to_owned()
        };
        rows.iter().map(line).collect()
    }
}

impl Status {
    /// What to tell the user, if the run is over.
    pub fn ending(&self) -> Option<String> {
        match self {
            Self::Running | Self::Waiting => None,
            Self::Finished => Some("finished".into()),
            Self::Deadlocked => Some("deadlock: no step is possible".into()),
            Self::Stuck => Some("deadlock: some processes wait for ever, whatever you do".into()),
            Self::Exited(code) => Some(format!("exited with code {code}")),
            Self::Faulted(report) => Some(report.clone()),
        }
    }
}
