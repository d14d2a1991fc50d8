//! Reading commands: with editing, history and completion on a terminal, and plainly from a pipe.

use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};
use std::{env, fs, process};

use pivm_driver::Error;
use pivm_driver::cli::{self, StdinLines, status};
use pivm_vm::host::Stream;
use rustyline::error::ReadlineError;
use rustyline::history::FileHistory;
use rustyline::{Context, Editor};

pub struct Prompt {
    editor: Option<Editor<Candidates, FileHistory>>,
    history: Option<PathBuf>,
    piped: StdinLines,
}

/// What Tab can complete to.
struct Candidates(Vec<String>);

impl rustyline::completion::Completer for Candidates {
    type Candidate = String;

    fn complete(&self, line: &str, at: usize, _: &Context<'_>) -> rustyline::Result<(usize, Vec<String>)> {
        let start = line[..at].trim_end_matches(|c: char| c.is_alphanumeric() || "_'".contains(c)).len();
        Ok((start, self.0.iter().filter(|word| word.starts_with(&line[start..at])).cloned().collect()))
    }
}

impl rustyline::hint::Hinter for Candidates {
    type Hint = String;
}
impl rustyline::highlight::Highlighter for Candidates {}
impl rustyline::validate::Validator for Candidates {}
impl rustyline::Helper for Candidates {}

impl Prompt {
    /// `name` is that of the history file.
    pub fn new(name: &str) -> Self {
        let config = rustyline::Config::builder().completion_type(rustyline::CompletionType::List).build();
        let mut editor = io::stdin().is_terminal().then(|| Editor::with_config(config).ok()).flatten();
        let state = env::var_os("XDG_STATE_HOME")
            .map(PathBuf::from)
            .or_else(|| Some(env::home_dir()?.join(".local/state")));
        let history = state.map(|state| state.join("pivm").join(name));
        // A history that cannot be read is no error.
        if let (Some(editor), Some(history)) = (&mut editor, &history) {
            _ = editor.load_history(history);
        }
        Self { editor, history, piped: StdinLines::default() }
    }

    pub fn is_interactive(&self) -> bool {
        self.editor.is_some()
    }

    /// Prints lines above the one that is being typed.
    pub fn printer(&mut self) -> Option<Box<dyn FnMut(String)>> {
        let mut printer = self.editor.as_mut()?.create_external_printer().ok()?;
        Some(Box::new(move |line| _ = rustyline::ExternalPrinter::print(&mut printer, line + "\n")))
    }

    /// The next line, or `None` at the end. Ctrl-C gives `CANCELLED`.
    pub fn read(&mut self, prompt: &str, words: Vec<String>) -> Result<Option<String>, Error> {
        let Some(editor) = &mut self.editor else { return self.piped.read() };
        editor.set_helper(Some(Candidates(words)));
        match editor.readline(prompt) {
            Ok(line) => {
                if let (Ok(true), Some(history)) = (editor.add_history_entry(&line), &self.history) {
                    if let Some(folder) = history.parent() {
                        _ = fs::create_dir_all(folder);
                    }
                    _ = editor.append_history(history);
                }
                Ok(Some(line))
            }
            Err(ReadlineError::Interrupted) => Ok(Some(Self::CANCELLED.into())),
            Err(ReadlineError::Eof) => Ok(None),
            Err(error) => Err(Error::file("standard input", error)),
        }
    }

    pub const CANCELLED: &str = "\u{3}";
}

/// Signals this close together count as one. A wrapper such as `timeout` signals both the process and its group.
const SAME_INTERRUPT: Duration = Duration::from_millis(50);

/// The flag that Ctrl-C sets from now on. If it is still set at the next Ctrl-C, the program ends.
pub fn interruption() -> Arc<AtomicBool> {
    static FLAG: LazyLock<Arc<AtomicBool>> = LazyLock::new(|| {
        let mut set_at = Instant::now();
        _ = ctrlc::set_handler(move || {
            if !FLAG.swap(true, Relaxed) {
                set_at = Instant::now();
            } else if set_at.elapsed() > SAME_INTERRUPT {
                process::exit(status::INTERRUPTED.into());
            }
        });
        Arc::default()
    });
    FLAG.clone()
}

pub fn print(lines: &[(Stream, String)]) -> Result<(), Error> {
    for (stream, line) in lines {
        if *stream == Stream::Out { writeln!(io::stdout(), "{line}")? } else { cli::report(line) }
    }
    Ok(())
}
