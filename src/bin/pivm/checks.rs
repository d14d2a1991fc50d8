//! What `explore`, `equiv` and `verify` share: their options, their input files, and printing the result.

use std::cell::RefCell;
use std::io::{self, IsTerminal, Write};
use std::ops::RangeInclusive;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use pivm_bytecode::Verified;
use pivm_checker::labels::Labels;
use pivm_checker::lts::Lts;
use pivm_checker::space::EnvOptions;
use pivm_checker::subject::{Checker, Subject};
use pivm_checker::{Budget, Halt, aut};
use pivm_driver::cli::{self, Input, Origin, status};
use pivm_driver::{Argument, Error, Source};
use pivm_vm::report::Bytes;
use serde_json::{Value, json};

use crate::prompt;

/// Adds `.aut` to the help for FILE.
pub fn reads_aut(arg: clap::Arg) -> clap::Arg {
    let help = "A source file, a .pbc, an .aut, or - for standard input";
    if arg.get_id() == "file" { arg.help(help) } else { arg }
}

#[derive(clap::Args)]
pub struct Options {
    /// The arguments of the process that is started
    #[arg(last = true, value_name = "ARG")]
    arguments: Vec<String>,

    /// Take internal steps only, as `pivm run` would
    #[arg(long)]
    closed: bool,

    /// The integers that the environment may send, both ends included
    #[arg(long, value_name = "A..B", value_parser = parse_ints, allow_hyphen_values = true)]
    ints: Option<RangeInclusive<i64>>,

    /// The label of silent steps in .aut files. Repeat it to read several [default: read i and tau, write tau]
    #[arg(long, value_name = "LABEL", value_parser = clap::builder::NonEmptyStringValueParser::new())]
    pub silent: Vec<String>,

    /// Print the result as one JSON object
    #[arg(long)]
    pub json: bool,

    /// Give up after this many states
    #[arg(long, value_name = "N")]
    max_states: Option<u64>,

    /// Give up when the search holds more than this
    #[arg(long, value_name = "SIZE", value_parser = cli::parse_size, default_value = "4G")]
    max_memory: usize,

    /// Give up after this long
    #[arg(long, value_name = "SECONDS", value_parser = cli::parse_seconds)]
    timeout: Option<Duration>,

    #[command(flatten)]
    pub input: Input,

    /// The warnings and notes so far, for the JSON object.
    #[arg(skip)]
    remarks: RefCell<Vec<String>>,
}

fn parse_ints(text: &str) -> Result<RangeInclusive<i64>, String> {
    let ends = text
        .split_once("..")
        .and_then(|(low, high)| low.parse().ok().zip(high.trim_start_matches('=').parse().ok()));
    ends.map(|(low, high)| low..=high)
        .filter(|range| !range.is_empty())
        .ok_or("expected a range such as 0..3".into())
}

/// What a file holds.
#[derive(Clone)]
pub enum File {
    Program(Arc<Verified>),
    Aut(Lts),
}

impl File {
    pub fn program(&self) -> Option<&Arc<Verified>> {
        match self {
            Self::Program(module) => Some(module),
            Self::Aut(_) => None,
        }
    }
}

/// Why a check gave no answer.
pub enum CheckError {
    Error(Error),
    Inconclusive(String),
}

impl From<Error> for CheckError {
    fn from(error: Error) -> Self {
        Self::Error(error)
    }
}

impl From<Halt> for CheckError {
    fn from(halt: Halt) -> Self {
        match halt {
            Halt::Inconclusive(cause) => Self::Inconclusive(cause),
            Halt::Refused(cause) => Self::Error(Error::File(cause)),
        }
    }
}

/// A result, for people and for scripts.
pub struct CheckResult {
    pub status: u8,
    pub text: String,
    pub json: Value,
}

impl CheckResult {
    /// `true` or `false` on the first line, and then the `evidence`.
    pub fn verdict(holds: bool, evidence: &str, mut json: Value) -> Self {
        json["result"] = holds.to_string().into();
        let status = if holds { status::SUCCESS } else { status::REFUTED };
        Self { status, text: format!("{holds}\n{evidence}"), json }
    }

    pub fn inconclusive(cause: &str) -> Self {
        let json = json!({ "result": "inconclusive", "cause": cause });
        Self { status: status::LIMIT, text: format!("inconclusive\n{cause}\n"), json }
    }
}

impl Options {
    /// The labels that are silent in an .aut file that is read.
    pub fn silent_labels(&self) -> Vec<&str> {
        match &self.silent[..] {
            [] => aut::DEFAULT_SILENT.into(),
            named => named.iter().map(String::as_str).collect(),
        }
    }

    pub fn read(&self, origin: Origin, labels: &mut Labels) -> Result<File, Error> {
        let Origin::File(path) = origin else {
            return Ok(File::Program(Arc::new(self.input.load_from(origin)?)));
        };
        match pivm_driver::read(path)? {
            Source::Text(text) if aut::is_aut(&text) || pivm_driver::has_extension(path, "aut") => {
                let place = |aut::Error(line, column, cause)| {
                    Error::file(format_args!("{}:{line}:{column}", Input::name(path)), cause)
                };
                aut::parse(&text, labels, &self.silent_labels()).map(File::Aut).map_err(place)
            }
            source => Ok(File::Program(Arc::new(self.input.load_source(path, source)?))),
        }
    }

    /// Writes `text` to standard error, and keeps it for the JSON object.
    fn remark(&self, text: String) {
        clear_progress();
        cli::report(&text);
        self.remarks.borrow_mut().push(text);
    }

    pub fn remarks(&self) -> Vec<String> {
        self.remarks.borrow().clone()
    }

    /// A budget that shows progress on a terminal, and that Ctrl-C interrupts.
    pub fn budget(&self) -> Rc<Budget> {
        let mut budget = Budget::new(self.max_states, Some(self.max_memory), self.timeout);
        budget.interrupt = prompt::interruption();
        if io::stderr().is_terminal() {
            let (started, mut due) = (Instant::now(), Duration::from_millis(500));
            budget.on_progress(move |states, bytes| {
                if started.elapsed() > due {
                    due = started.elapsed() + Duration::from_millis(100);
                    let seconds = started.elapsed().as_secs();
                    _ = write!(io::stderr(), "\r\x1b[K{states} states, {}, {seconds} s", Bytes(bytes));
                }
            });
        }
        Rc::new(budget)
    }

    pub fn env_options(&self) -> EnvOptions {
        EnvOptions { closed: self.closed, ints: self.ints.clone(), ..EnvOptions::default() }
    }

    /// The process `entry` of `file`, with the arguments from the command line.
    pub fn subject(&self, file: &File, entry: Option<&str>) -> Result<Subject, Error> {
        let module = match file {
            File::Aut(lts) if entry.is_none() => return Ok(Subject::Aut(lts.clone())),
            File::Aut(_) => return Err(Error::Usage("an .aut file has no named processes".into())),
            File::Program(module) => module,
        };
        let entry = pivm_driver::entry(module, entry)?;
        let arguments = pivm_driver::arguments(module, entry, &self.arguments)?;
        let args = arguments.iter().map(Argument::value).collect();
        Ok(Subject::Program { module: module.clone(), entry: entry.clone(), args })
    }

    pub fn checker<'c>(&'c self, labels: &'c mut Labels) -> Checker<'c> {
        let remark = Box::new(|text| self.remark(text));
        Checker { options: self.env_options(), labels, budget: self.budget(), remark }
    }

    /// Runs `check` and prints its answer.
    pub fn finish(&self, check: impl FnOnce() -> Result<CheckResult, CheckError>) -> Result<u8, Error> {
        let result = pivm_compiler::with_stack(check);
        clear_progress();
        let mut answer = match result {
            Ok(answer) => answer,
            Err(CheckError::Inconclusive(cause)) => CheckResult::inconclusive(&cause),
            Err(CheckError::Error(error)) => return Err(error),
        };
        if answer.status == status::LIMIT && prompt::interruption().load(Relaxed) {
            answer.status = status::INTERRUPTED;
        }
        answer.json["remarks"] = self.remarks().into();
        let text = if self.json { format!("{:#}\n", answer.json) } else { answer.text };
        io::stdout().write_all(text.as_bytes())?;
        Ok(answer.status)
    }
}

pub fn clear_progress() {
    if io::stderr().is_terminal() {
        _ = write!(io::stderr(), "\r\x1b[K");
    }
}
