use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;
use std::process::{Command, Stdio};

use pivm_driver::cli::{self, Input, Origin, status};
use pivm_driver::{Error, read, read_text};
use pivm_workbench::view::{Document, Server, Session};

/// Step through a program in a browser, with a picture of its processes and channels
#[derive(clap::Args)]
pub struct Args {
    /// A source file, a .pbc, or - for standard input [default: an example]
    file: Option<PathBuf>,

    /// A term in place of FILE. Its free names are public channels
    #[arg(short = 'e', value_name = "TERM", allow_hyphen_values = true, conflicts_with = "file")]
    term: Option<String>,

    /// The arguments of Main
    #[arg(last = true, value_name = "ARG")]
    arguments: Vec<String>,

    /// Start by taking the steps of a saved trace
    #[arg(long, value_name = "TRACE")]
    load: Option<PathBuf>,

    /// Decides the random steps
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,

    /// The port on loopback [default: a free one]
    #[arg(long, value_name = "N")]
    port: Option<u16>,

    /// Only print the address
    #[arg(long)]
    no_open: bool,

    #[command(flatten)]
    input: Input,
}

macro_rules! examples {
    ($($name:literal)*) => { [$(($name, include_str!(concat!("../../../examples/", $name)))),*] };
}

const EXAMPLES: &[(&str, &str)] = &examples!(
    "handover.pi" "cell.pi" "printer.pi" "stack.pi" "two_stacks.pi" "sieve.pi" "philosophers.pi"
    "philosophers_deadlock.pi" "coffee.ccs" "peterson.ccs" "alternating_bit.ccs" "invoices.klaim" "agent.klaim"
);

fn open(origin: Origin, input: &Input) -> Result<Document, Error> {
    let (name, options) = (origin.name(), input.options());
    match origin {
        Origin::Term(text) => Ok(Document::term(name, text, input.dialect.unwrap_or_default(), options)),
        Origin::File(path) => Document::file(name, read(path)?, input.dialect, options),
    }
}

pub fn main(args: Args) -> Result<u8, Error> {
    let origin = args.file.as_deref().map(Origin::File).or(args.term.as_deref().map(Origin::Term));
    let own = origin.map(|origin| open(origin, &args.input)).transpose()?;
    let example = |&(name, text): &(&str, &str)| Document {
        name: name.into(),
        text: text.into(),
        ..Document::default()
    };
    let documents = own.into_iter().chain(EXAMPLES.iter().map(example)).collect();
    pivm_compiler::with_stack(|| {
        let mut session = Session::new(documents, args.input.entry.as_deref(), &args.arguments, args.seed);
        if let Some(path) = &args.load {
            session.replay(&read_text(path)?).map_err(|cause| Error::file(path.display(), cause))?;
        }
        let server =
            Server::bind(args.port.unwrap_or(0)).map_err(|error| Error::file("cannot listen", error))?;
        writeln!(io::stdout(), "{}", server.url())?;
        if io::stderr().is_terminal() {
            cli::report("Ctrl-C stops the server. Edits in the page are not written to the file.");
        }
        if !args.no_open && io::stdout().is_terminal() {
            let opener = match std::env::consts::OS {
                "macos" => "open",
                "windows" => "explorer",
                _ => "xdg-open",
            };
            // Without a browser the user still has the address.
            _ = Command::new(opener).arg(server.url()).stdout(Stdio::null()).stderr(Stdio::null()).spawn();
        }
        server.serve(session);
        Ok(status::SUCCESS)
    })
}
