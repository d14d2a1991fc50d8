//! Breakpoints: resolving them to locations, and evaluating their conditions.

use pivm_bytecode::module::GlobalKind;
use pivm_bytecode::{Constant, Instr, Span};
use pivm_vm::{Context, ops};

use super::expression::Expression;
use super::program::{Bindings, Location, Program};
use crate::text::Position;

/// A breakpoint as the client gave it.
#[derive(Clone)]
pub struct BreakpointSpec {
    pub id: u64,
    pub target: Target,
    pub condition: Option<String>,
    pub hit_condition: Option<String>,
    pub log: Option<String>,
}

impl BreakpointSpec {
    /// Whether the two differ in nothing but their ids.
    pub fn same_as(&self, other: &Self) -> bool {
        (&self.target, &self.condition, &self.hit_condition, &self.log)
            == (&other.target, &other.condition, &other.hit_condition, &other.log)
    }
}

#[derive(Clone, PartialEq, Eq)]
pub enum Target {
    /// A whole line, or the first place from a column on.
    Line { source: SourceId, line: u32, column: Option<u32> },
    /// A definition or a channel.
    Name(String),
}

#[derive(Clone, PartialEq, Eq)]
pub enum SourceId {
    Path(std::path::PathBuf),
    /// By its [`Span::file`], for a source that is not on disk.
    File(u32),
}

impl SourceId {
    pub fn file(&self, program: &Program) -> Option<u32> {
        match self {
            Self::Path(path) => program.file_at(path),
            Self::File(file) => Some(*file),
        }
    }
}

pub struct Breakpoint {
    pub id: u64,
    pub locations: Vec<(Span, Location)>,
    /// It also stops at each message on a channel of this name.
    pub channel: Option<String>,
    pub is_by_name: bool,
    condition: Option<Expression>,
    hit_condition: Option<HitCondition>,
    log: Option<Expression>,
    /// How often it has been reached with its condition true, if it has a hit count.
    pub count: u64,
}

struct HitCondition {
    test: fn(u64, u64) -> bool,
    number: u64,
}

pub enum Decision {
    Continue,
    Log(String),
    /// With the cause, if the condition could not be evaluated.
    Stop(Option<String>),
}

impl Breakpoint {
    /// An error says why it can never stop the program.
    pub fn new(program: &Program, spec: &BreakpointSpec) -> Result<Self, String> {
        let condition = spec.condition.as_deref().map(Expression::parse).transpose()?;
        let log = spec.log.as_deref().map(Expression::message).transpose()?;
        let hit_condition = spec.hit_condition.as_deref().map(HitCondition::parse).transpose()?;
        let mut locations: Vec<_>;
        let mut channel = None;
        match &spec.target {
            Target::Name(name) => {
                locations = program.entries(name);
                channel = is_channel(program, name).then(|| name.clone());
                if locations.is_empty() && channel.is_none() {
                    return Err(format!(
                        "no source of the program defines a process, function or channel `{name}`"
                    ));
                }
            }
            Target::Line { source, line, column } => {
                let file = source.file(program).ok_or("the program does not have this file, as it is now")?;
                locations =
                    program.line_from(file, Position { line: *line, character: column.unwrap_or(0) }).into();
                let start = locations.first().ok_or("nothing runs from here on")?.0.start;
                locations.retain(|(span, _)| column.is_none() || span.start == start);
            }
        }
        let is_global = |name: &str| program.module.globals.iter().any(|global| global.name == name);
        for name in condition.iter().chain(&log).flat_map(|it| &it.names).filter(|name| !is_global(name)) {
            locations.retain(|&(_, location)| program.names(location).contains(&&**name));
            if locations.is_empty() && channel.is_none() {
                return Err(format!("there is no `{name}` here"));
            }
        }
        // A line stops at each of its actions or, if it has none, once.
        let is_by_name = matches!(spec.target, Target::Name(_));
        let is_action = |(_, location): &(Span, Location)| matches!(location, Location::Action(_));
        if locations.iter().any(is_action) {
            locations.retain(is_action);
        } else if !is_by_name {
            locations.truncate(1);
        }
        Ok(Self { id: spec.id, locations, channel, is_by_name, condition, hit_condition, log, count: 0 })
    }

    /// `scopes` are the variables of the processes that have reached it together.
    pub fn evaluate(&mut self, context: &mut Context, scopes: &[Bindings], logs: bool) -> Decision {
        let holds = |scope| self.condition.as_ref().map_or(Ok(true), |it| it.holds(context, scope));
        let results: Vec<_> = scopes.iter().map(holds).collect();
        let scope = match (results.iter().position(|result| *result == Ok(true)), results.first()) {
            (Some(at), _) => &scopes[at],
            (None, Some(Err(cause))) if results.iter().all(Result::is_err) => {
                return Decision::Stop(Some(format!("the condition of a breakpoint failed: {cause}")));
            }
            _ => return Decision::Continue,
        };
        self.count += u64::from(self.hit_condition.is_some());
        match &self.log {
            _ if self.hit_condition.as_ref().is_some_and(|it| !(it.test)(self.count, it.number)) => {
                Decision::Continue
            }
            None => Decision::Stop(None),
            Some(_) if !logs => Decision::Continue,
            Some(log) => Decision::Log(match log.value(context, scope) {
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

impl HitCondition {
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
