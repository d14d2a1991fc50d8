use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::Arc;

use pivm_driver::cli::{self, Input, status};
use pivm_driver::{Error, Project, Source};
use pivm_workbench::view::{Program, Server, Session};

use crate::step::text_of;

/// Step through a program in a browser, with a picture of its processes and channels
#[derive(clap::Args)]
pub struct Args {
    /// A source file, a .pbc, or - for standard input [default: an example]
    file: Option<PathBuf>,

    /// The arguments of Main
    #[arg(last = true, value_name = "ARG")]
    arguments: Vec<String>,

    /// Start by taking the steps of a saved trace
    #[arg(long, value_name = "TRACE")]
    load: Option<PathBuf>,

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

pub fn main(args: Args) -> Result<u8, Error> {
    let own = args.file.as_ref().map(|path| {
        let (name, notation) = (Input::name(path), args.input.dialect);
        Ok::<_, Error>(match pivm_driver::read(path)? {
            Source::Text(text) => {
                let text = Project::parse(&name, &text)?.map_or(text, |project| project.ccs);
                Program { name, text, notation, own: true, compiled: None }
            }
            Source::Compiled(module) => {
                let source = module.debug.as_ref().and_then(|debug| debug.files.first());
                let (name, text) =
                    source.map_or((name, String::new()), |file| (file.path.clone(), file.text.clone()));
                Program {
                    name,
                    text,
                    notation: Some(module.notation),
                    own: false,
                    compiled: Some(Arc::from(module)),
                }
            }
        })
    });
    let examples = EXAMPLES.iter().map(|&(name, text)| Program {
        name: name.into(),
        text: text.into(),
        notation: None,
        own: false,
        compiled: None,
    });
    let programs = own.transpose()?.into_iter().chain(examples).collect();
    pivm_compiler::with_stack(|| {
        let mut session = Session::new(programs, args.input.entry.as_deref(), &args.arguments);
        if let Some(path) = &args.load {
            session.replay(&text_of(path)?).map_err(|cause| Error::file(path.display(), cause))?;
        }
        let server =
            Server::bind(args.port.unwrap_or(0)).map_err(|error| Error::file("cannot listen", error))?;
        writeln!(io::stdout(), "{}", server.url())?;
        if io::stderr().is_terminal() {
            cli::report("Ctrl-C stops the server. Edits in the page are not written to the file.");
        }
        if !args.no_open && io::stdout().is_terminal() {
            let opener = if cfg!(target_os = "macos") {
                "open"
            } else if cfg!(windows) {
                "explorer"
            } else {
                "xdg-open"
            };
            // Without a browser the user still has the address.
            _ = Command::new(opener).arg(server.url()).stdout(Stdio::null()).stderr(Stdio::null()).spawn();
        }
        server.serve(session);
        Ok(status::SUCCESS)
    })
}
