//! What the client has asked to stop at, where that is in a program, and whether it applies now.

use pivm_bytecode::module::GlobalKind;
use pivm_bytecode::{Constant, Instr, Span};
use pivm_vm::{Context, ops};

use super::expression::Expression;
use super::program::{Bindings, Place, Program};
use crate::text::Position;

/// A breakpoint as the client gave it.
#[derive(Clone)]
pub struct BreakpointSpec {
    pub id: u64,
    pub target: Target,
    pub condition: Option<String>,
    pub hits: Option<String>,
    pub log: Option<String>,
}

impl BreakpointSpec {
    /// Whether the two differ in nothing but their ids.
    pub fn is(&self, other: &Self) -> bool {
        (&self.target, &self.condition, &self.hits, &self.log)
            == (&other.target, &other.condition, &other.hits, &other.log)
    }
}

#[derive(Clone, PartialEq, Eq)]
pub enum Target {
    /// A whole line, or the first place from a column on.
    Line { source: Origin, line: u32, column: Option<u32> },
    /// A definition or a channel.
    Name(String),
}

#[derive(Clone, PartialEq, Eq)]
pub enum Origin {
    Path(std::path::PathBuf),
    /// By its [`Span::file`], for a text that is not on the disk.
    File(u32),
}

impl Origin {
    pub fn file(&self, program: &Program) -> Option<u32> {
        match self {
            Self::Path(path) => program.file_at(path),
            Self::File(file) => Some(*file),
        }
    }
}

pub struct Breakpoint {
    pub id: u64,
    pub places: Vec<(Span, Place)>,
    /// It also stops at each message on a channel of this name.
    pub channel: Option<String>,
    pub is_by_name: bool,
    condition: Option<Expression>,
    hits: Option<Hits>,
    log: Option<Expression>,
    /// How often it has been reached with its condition true, if it has a hit count.
    pub count: u64,
}

struct Hits {
    test: fn(u64, u64) -> bool,
    number: u64,
}

pub enum Verdict {
    Pass,
    Log(String),
    /// With the cause, if the condition could not be evaluated.
    Stop(Option<String>),
}

impl Breakpoint {
    /// An error says why it can never stop the program.
    pub fn new(program: &Program, spec: &BreakpointSpec) -> Result<Self, String> {
        let condition = spec.condition.as_deref().map(Expression::parse).transpose()?;
        let log = spec.log.as_deref().map(Expression::message).transpose()?;
        let hits = spec.hits.as_deref().map(Hits::parse).transpose()?;
        let (mut places, mut channel) = (Vec::new(), None);
        match &spec.target {
            Target::Name(name) => {
                places = program.entries(name);
                channel = is_channel(program, name).then(|| name.clone());
                if places.is_empty() && channel.is_none() {
                    return Err(format!(
                        "no source of the program defines a process, function or channel `{name}`"
                    ));
                }
            }
            Target::Line { source, line, column } => {
                let file = source.file(program).ok_or("the program does not have this file, as it is now")?;
                places.extend(
                    program.line_from(file, Position { line: *line, character: column.unwrap_or(0) }),
                );
                let start = places.first().ok_or("nothing runs from here on")?.0.start;
                places.retain(|(span, _)| column.is_none() || span.start == start);
            }
        }
        let is_global = |name: &str| program.module.globals.iter().any(|global| global.name == name);
        for name in condition.iter().chain(&log).flat_map(|it| &it.names).filter(|name| !is_global(name)) {
            places.retain(|&(_, place)| program.names(place).contains(&&**name));
            if places.is_empty() && channel.is_none() {
                return Err(format!("there is no `{name}` here"));
            }
        }
        // A line stops at each of its actions or, if it has none, once.
        let is_by_name = matches!(spec.target, Target::Name(_));
        let is_action = |(_, place): &(Span, Place)| matches!(place, Place::Action(_));
        if places.iter().any(is_action) {
            places.retain(is_action);
        } else if !is_by_name {
            places.truncate(1);
        }
        Ok(Self { id: spec.id, places, channel, is_by_name, condition, hits, log, count: 0 })
    }

    /// `scopes` are those of the processes that have reached it together.
    pub fn judge(&mut self, context: &mut Context, scopes: &[Bindings], logs: bool) -> Verdict {
        let holds = |scope| self.condition.as_ref().map_or(Ok(true), |it| it.holds(context, scope));
        let results: Vec<_> = scopes.iter().map(holds).collect();
        let scope = match (results.iter().position(|result| *result == Ok(true)), results.first()) {
            (Some(at), _) => &scopes[at],
            (None, Some(Err(cause))) if results.iter().all(Result::is_err) => {
                return Verdict::Stop(Some(format!("the condition of a breakpoint failed: {cause}")));
            }
            _ => return Verdict::Pass,
        };
        self.count += u64::from(self.hits.is_some());
        match &self.log {
            _ if self.hits.as_ref().is_some_and(|it| !(it.test)(self.count, it.number)) => Verdict::Pass,
            None => Verdict::Stop(None),
            Some(_) if !logs => Verdict::Pass,
            Some(log) => Verdict::Log(match log.value(context, scope) {
                Ok(text) => {
                    text.as_str().map_or_else(|| ops::brief(context.program(), &text, 200), String::from)
                }
                Err(cause) => cause,
            }),
        }
    }
}

fn is_channel(program: &Program, name: &str) -> bool {
    let module = &program.module;
    let is_named = |id: usize| matches!(&module.constants[id], Constant::String(text) if text == name);
    module.globals.iter().any(|global| global.kind == GlobalKind::Channel && global.name == name)
        || module.code.iter().any(|instr| matches!(instr, Instr::New { name, .. } if is_named(name.index())))
}

impl Hits {
    fn parse(text: &str) -> Result<Self, String> {
        let wrong = || format!("a hit count is such as `3`, `>= 3` or `% 3`, and not `{text}`");
        let (sign, number) = text.split_at(text.find(|c: char| c.is_ascii_digit()).ok_or_else(wrong)?);
        let test: fn(u64, u64) -> bool = match sign.trim() {
            "" | "=" | "==" => |count, number| count == number,
            ">" => |count, number| count > number,
            ">=" => |count, number| count >= number,
            "<" => |count, number| count < number,
            "<=" => |count, number| count <= number,
            "%" => u64::is_multiple_of,
            _ => return Err(wrong()),
        };
        Ok(Self { test, number: number.trim().parse().map_err(|_| wrong())? })
    }
}
