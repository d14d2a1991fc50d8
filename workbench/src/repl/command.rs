//! The REPL's commands.

use pivm_compiler::syntax::token::Kind;
use pivm_driver::Error;

use super::Repl;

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

/// The subcommands of `pivm` that a user might type here by mistake.
const SHELL_COMMANDS: [&str; 5] = ["explore", "equiv", "verify", "step", "view"];

/// Carries out one entry: a command, a definition, an expression or a process.
pub fn execute(repl: &mut Repl, entry: &str) -> Result<(), Error> {
    let (word, rest) =
        entry.split_once(char::is_whitespace).map_or((entry, ""), |(word, rest)| (word, rest.trim()));
    // A command's argument starts with a name, so `send (1)` is still a call.
    let named = rest.starts_with(char::is_alphabetic);
    let (channel, inside) = rest
        .split_once('(')
        .map_or((rest, ""), |(channel, inside)| (channel, inside.strip_suffix(')').unwrap_or(inside)));
    match (word.trim_start_matches(':'), rest) {
        ("help", "") => repl.print_line(HELP),
        ("list" | "ps" | "state", "") => repl.list(),
        ("channels", "") => repl.channels(),
        ("defs", "") => repl.definitions(),
        ("kill", "" | "all") => repl.kill(),
        ("load", path) if !path.is_empty() => return repl.load(path.trim_matches('"').as_ref()),
        ("send", _) if named => return repl.start(&format!("{channel}!({inside})"), true),
        ("recv", _) if named => {
            let names = inside.split(',').map(str::trim).filter(|name| !["", "_"].contains(name));
            let prints: String =
                names.map(|name| format!(". print(\"{name} = {{show({name})}}\")")).collect();
            return repl.start(&format!("{channel}?({inside}){prints}"), true);
        }
        (word, "") if SHELL_COMMANDS.contains(&word) && !is_defined(repl, word) => {
            return Err(no_such_command(word));
        }
        (word, _) => {
            return repl.enter(entry).map_err(|error| match error {
                Error::Compile(_) if looks_like_command(word, rest) && !is_defined(repl, word) => {
                    no_such_command(word)
                }
                error => error,
            });
        }
    }
    Ok(())
}

fn is_defined(repl: &Repl, word: &str) -> bool {
    repl.names().iter().any(|name| name == word)
}

/// Whether an entry starts with a word and then an operand. In Pi, only a keyword can be followed by one.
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

pub(super) fn commands() -> impl Iterator<Item = &'static str> {
    HELP.lines().skip(4).take(8).filter_map(|line| line.split(' ').next())
}
