mod notebook;
mod world;

use std::path::PathBuf;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use pivm_compiler::syntax::token::Kind;
use pivm_driver::Error;
use pivm_driver::cli::{self, status};

use self::world::World;
use crate::prompt::{self, Prompt};

/// Define processes, start them and talk to them. `help` says how
#[derive(clap::Args)]
pub struct Args {
    /// Files of Pi whose definitions to start with
    files: Vec<PathBuf>,

    /// Decides the order of steps
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
}

const HELP: &str = "\
proc, fn, type, …   define something, or define it anew
EXPRESSION          show its value and its type
PROCESS             start it, and wait until it has ended or can only wait; free names are public channels
PROCESS &           start it in the background
send c(1, 2)        the same as c!(1, 2)
recv c(x, y)        receive, and show what arrives
list                show the processes
channels            show the public channels and their types
defs                show the definitions
kill                end every process
load FILE           read the definitions in a file
quit                leave
A line goes on while a bracket is open, or if it ends with an operator. Ctrl-C stops what is running.";

/// Those of `pivm` that someone may try here.
const SHELL_COMMANDS: [&str; 5] = ["explore", "equiv", "verify", "step", "view"];

pub fn main(args: Args) -> Result<u8, Error> {
    pivm_compiler::with_stack(|| repl(&args))
}

fn repl(args: &Args) -> Result<u8, Error> {
    let mut prompt = Prompt::new("repl-history");
    let interrupted = prompt.interrupted.clone();
    let mut world = World::new(args.seed, interrupted.clone())?;
    args.files.iter().try_for_each(|path| world.load(path))?;
    let (interactive, mut printer) = (prompt.is_interactive(), prompt.printer());
    // Lines are read on another thread, so that processes run while the user types.
    let ((ask, asked), (answer, answers)) = (mpsc::channel::<(&str, Vec<String>)>(), mpsc::channel());
    thread::spawn(move || {
        asked.iter().try_for_each(|(mark, words)| {
            answer.send(prompt.read(mark, words).map_err(|error| error.to_string()))
        })
    });
    let mut text = String::new();
    loop {
        let commands = commands().map(String::from);
        _ = ask
            .send((if text.is_empty() { "pi> " } else { "  | " }, commands.chain(world.names()).collect()));
        let line = loop {
            let wait = if interactive { world.idle() } else { None };
            for (_, line) in std::mem::take(&mut world.lines) {
                printer.as_mut().map_or_else(|| cli::report(&line), |print| print(line.clone()));
            }
            match answers.recv_timeout(wait.unwrap_or(Duration::from_secs(3600))) {
                Ok(line) => break line.map_err(Error::File)?,
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => break None,
            }
        };
        interrupted.store(false, Relaxed);
        match line.as_deref() {
            Some(Prompt::CANCELLED) => text.clear(),
            None if text.is_empty() => return Ok(status::SUCCESS),
            line => text.extend([line.unwrap_or_default(), "\n"]),
        }
        if line.is_some_and(|line| !line.is_empty()) && notebook::goes_on(&text) {
            continue;
        }
        let entry = std::mem::take(&mut text);
        if ["quit", "exit"].contains(&entry.trim().trim_start_matches(':')) {
            return Ok(status::SUCCESS);
        }
        let result = execute(&mut world, entry.trim());
        prompt::print(&std::mem::take(&mut world.lines))?;
        match result {
            Err(Error::Compile(failure)) => cli::report(failure.render(cli::colour()).trim_end()),
            Err(error @ Error::Output(_)) => return Err(error),
            Err(error) => cli::report(format_args!("error: {error}")),
            Ok(()) => {}
        }
    }
}

fn execute(world: &mut World, entry: &str) -> Result<(), Error> {
    let (word, rest) =
        entry.split_once(char::is_whitespace).map_or((entry, ""), |(word, rest)| (word, rest.trim()));
    // A command's argument starts with a name, so `send (1)` is still a call.
    let named = rest.starts_with(char::is_alphabetic);
    let (channel, inside) = rest
        .split_once('(')
        .map_or((rest, ""), |(channel, inside)| (channel, inside.strip_suffix(')').unwrap_or(inside)));
    match (word.trim_start_matches(':'), rest) {
        ("help", "") => world.say(HELP),
        ("list" | "ps" | "state", "") => world.list(),
        ("channels", "") => world.channels(),
        ("defs", "") => world.definitions(),
        ("kill", "" | "all") => world.kill(),
        ("load", path) if !path.is_empty() => return world.load(path.trim_matches('"').as_ref()),
        ("send", _) if named => return world.start(&format!("{channel}!({inside})"), true),
        ("recv", _) if named => {
            let names = inside.split(',').map(str::trim).filter(|name| !["", "_"].contains(name));
            let prints: String =
                names.map(|name| format!(". print(\"{name} = {{show({name})}}\")")).collect();
            return world.start(&format!("{channel}?({inside}){prints}"), true);
        }
        (word, "") if SHELL_COMMANDS.contains(&word) && !is_defined(world, word) => {
            return Err(no_such_command(word));
        }
        (word, _) => {
            return world.enter(entry).map_err(|error| match error {
                Error::Compile(_) if looks_like_command(word, rest) && !is_defined(world, word) => {
                    no_such_command(word)
                }
                error => error,
            });
        }
    }
    Ok(())
}

fn is_defined(world: &World, word: &str) -> bool {
    world.names().iter().any(|name| name == word)
}

/// Whether an entry starts with a word and then a name or an option, as nothing in Pi does but after a keyword.
fn looks_like_command(word: &str, rest: &str) -> bool {
    let is_word = word.starts_with(char::is_lowercase) && word.chars().all(char::is_alphanumeric);
    let is_operand = rest.starts_with(|c: char| c.is_alphanumeric() || c == '"') || rest.starts_with("--");
    is_word && Kind::keyword(word).is_none() && (is_operand || SHELL_COMMANDS.contains(&word))
}

fn no_such_command(word: &str) -> Error {
    Error::Usage(if SHELL_COMMANDS.contains(&word) {
        format!("there is no command `{word}` here; `pivm {word} FILE` is one for the shell")
    } else if commands().any(|command| command == word) {
        format!("that is not how `{word}` is written; `help` shows the commands")
    } else {
        format!("there is no command `{word}`; `help` lists them")
    })
}

fn commands() -> impl Iterator<Item = &'static str> {
    HELP.lines().skip(4).take(8).filter_map(|line| line.split(' ').next())
}
