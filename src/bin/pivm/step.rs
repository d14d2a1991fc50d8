use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use pivm_checker::model::Model;
use pivm_checker::trace;
use pivm_driver::cli::{self, Input, Target, status};
use pivm_driver::{Argument, Error, read_text};
use pivm_vm::host::Stream;
use pivm_workbench::stepper::{COMMANDS, Reply, Stepper};

use crate::prompt::{self, Prompt};

/// Step through a program, and talk to it. Reads commands from a pipe too; `help` lists them
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    target: Target,

    /// The arguments of Main
    #[arg(last = true, value_name = "ARG")]
    arguments: Vec<String>,

    /// Start by taking the steps of a saved trace
    #[arg(long, value_name = "TRACE")]
    load: Option<PathBuf>,

    /// Carry out the commands in this file first; needed if the program is on standard input
    #[arg(long, value_name = "FILE")]
    script: Option<PathBuf>,

    /// Decides the random steps
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,

    #[command(flatten)]
    input: Input,
}

pub fn main(args: Args) -> Result<u8, Error> {
    pivm_compiler::with_stack(|| step(&args))
}

fn step(args: &Args) -> Result<u8, Error> {
    let module = Arc::new(args.input.load_from(args.target.origin())?);
    let entry = pivm_driver::entry(&module, args.input.entry.as_deref())?;
    let arguments = pivm_driver::arguments(&module, entry, &args.arguments)?;
    let (mut model, mut prompt) =
        (Model::new(module.clone(), Stepper::LIMITS, args.seed), Prompt::new("step-history"));
    model.probe.interrupt_by(prompt::interruption());
    let mut stepper = match Stepper::new(model, entry, arguments.iter().map(Argument::value).collect()) {
        Ok(stepper) => stepper,
        Err(halt) => {
            cli::report(format_args!("limit reached: {halt}"));
            return Ok(status::LIMIT);
        }
    };
    stepper.collecting = true;
    prompt::print(&stepper.current().lines)?;
    if let Some(path) = &args.load {
        load(&mut stepper, path)?.notes.iter().for_each(cli::report);
    }
    let script = args.script.as_deref().map(read_text).transpose()?.unwrap_or_default();
    let (mut script, mut shown) = (script.lines().map(String::from), None);
    loop {
        // On a terminal, each new state is shown.
        let at = Some((stepper.history().len(), stepper.current().description.clone()));
        if prompt.is_interactive() && std::mem::replace(&mut shown, at.clone()) != at {
            let lines =
                [String::new(), stepper.state(), String::new()].into_iter().chain(stepper.menu_lines());
            prompt::print(&lines.map(|line| (Stream::Out, line)).collect::<Vec<_>>())?;
        }
        let commands = COMMANDS.iter().filter_map(|(form, _)| form.split(' ').next()).map(String::from);
        let words = commands.chain(stepper.current().known.iter().map(|known| known.name.clone())).collect();
        let number = stepper.history().len() - 1;
        let line = match script.next() {
            None => prompt.read(&format!("step {number}> "), words)?,
            line => line,
        };
        let Some(line) = line else { break };
        prompt::interruption().store(false, Relaxed);
        let (word, rest) = line.trim().split_once(' ').unwrap_or((line.trim(), ""));
        let reply = match (word, rest.trim()) {
            ("quit" | "exit", _) => break,
            _ if word == Prompt::CANCELLED || word.starts_with("//") || word.starts_with('#') => continue,
            ("save" | "load", "") => Err(format!("`{word}` needs the name of a file")),
            ("save", path) => cli::save(path.as_ref(), stepper.save().as_bytes())
                .map(|()| Reply::default())
                .map_err(|error| error.to_string()),
            ("load", path) => load(&mut stepper, path.as_ref()).map_err(|error| error.to_string()),
            _ => stepper.execute(&line),
        };
        match reply {
            Ok(Reply { mut steps, lines, notes }) => {
                steps.extend(lines.into_iter().map(|line| (Stream::Out, line)));
                prompt::print(&steps)?;
                notes.iter().for_each(cli::report);
            }
            Err(cause) => cli::report(format_args!("error: {cause}")),
        }
    }
    Ok(status::SUCCESS)
}

fn load(stepper: &mut Stepper, path: &Path) -> Result<Reply, Error> {
    let place = |trace::Error(line, cause)| Error::file(format_args!("{}:{line}:1", path.display()), cause);
    stepper.load(&read_text(path)?).map_err(place)?;
    let notes =
        [format!("at step {}", stepper.history().len() - 1)].into_iter().chain(stepper.status().ending());
    Ok(Reply { notes: notes.collect(), ..Reply::default() })
}
