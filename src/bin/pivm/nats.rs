//! The options of `pivm run` that join it to other runs.

use std::env;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use pivm_bytecode::Verified;
use pivm_driver::{Error, cli};
use pivm_net::{Login, Node, Options};
use pivm_vm::Machine;

#[derive(clap::Args)]
#[command(next_help_heading = "Other machines", group = clap::ArgGroup::new("channels").multiple(true))]
#[group(skip)]
pub struct Args {
    /// Join other runs through this NATS server: nats://HOST:PORT or tls://HOST:PORT. A login may stand in the URL,
    /// or in NATS_USER and NATS_PASSWORD, or in NATS_TOKEN
    #[arg(long, value_name = "URL", requires = "channels", conflicts_with_all = ["seed", "sandbox"])]
    nats: Option<String>,

    /// Take messages from other runs on these public channels
    #[arg(long, value_name = "CHANNEL", value_delimiter = ',', requires = "nats", group = "channels")]
    serve: Vec<String>,

    /// Send the messages of these public channels to the runs that serve them
    #[arg(long, value_name = "CHANNEL", value_delimiter = ',', requires = "nats", group = "channels")]
    connect: Vec<String>,

    /// How long another run may be silent, or a connected channel have no server [default: 10]
    #[arg(long, value_name = "SECONDS", value_parser = cli::parse_seconds, requires = "nats")]
    nats_timeout: Option<Duration>,

    /// Log in with the JWT and seed in this .creds file
    #[arg(long, value_name = "FILE", requires = "nats")]
    nats_creds: Option<PathBuf>,

    /// Log in with the NKey seed in this file
    #[arg(long, value_name = "FILE", requires = "nats", conflicts_with = "nats_creds")]
    nats_nkey: Option<PathBuf>,

    /// Insist on TLS, and trust these certificates in place of the system's
    #[arg(long, value_name = "FILE", requires = "nats")]
    nats_ca: Option<PathBuf>,

    /// Insist on TLS, and show the server this certificate
    #[arg(long, value_name = "FILE", requires = "nats", requires = "nats_key")]
    nats_cert: Option<PathBuf>,

    /// The key of that certificate
    #[arg(long, value_name = "FILE", requires = "nats_cert")]
    nats_key: Option<PathBuf>,
}

/// Why the node had to stop the run, if it did.
#[derive(Clone, Default)]
pub struct NodeFailure(Arc<OnceLock<String>>);

impl NodeFailure {
    pub fn check(&self) -> Result<(), Error> {
        self.0.get().map_or(Ok(()), |cause| Err(Error::File(cause.clone())))
    }
}

impl Args {
    /// Does nothing without `--nats`.
    pub fn join(self, machine: &mut Machine, module: &Arc<Verified>) -> Result<NodeFailure, Error> {
        let failure = NodeFailure::default();
        let Some(url) = &self.nats else {
            // An option that conflicts with `--nats` excuses it from being required.
            if self.serve.is_empty() && self.connect.is_empty() {
                return Ok(failure);
            }
            return Err(Error::Usage("--serve and --connect need --nats".into()));
        };
        let defaults = Options::new(url);
        let files = self.nats_creds.map(Login::Credentials).or(self.nats_nkey.map(Login::Nkey));
        let options = Options {
            serve: self.serve,
            connect: self.connect,
            timeout: self.nats_timeout.unwrap_or(defaults.timeout),
            login: files.or_else(login_from_environment),
            root_certificates: self.nats_ca,
            client_certificate: self.nats_cert.zip(self.nats_key),
            ..defaults
        };
        let NodeFailure(slot) = failure.clone();
        let node = Node::join(machine, module, &options, move |cause| _ = slot.set(cause));
        node.map_err(|error| match error {
            pivm_net::Error::Usage(message) => Error::Usage(message),
            pivm_net::Error::Connect(message) => Error::File(message),
        })?;
        #[cfg(unix)]
        leave_when_terminated(machine.remote().clone());
        Ok(failure)
    }
}

/// Service managers stop a node with SIGTERM, and the others should not have to wait out the timeout.
#[cfg(unix)]
fn leave_when_terminated(remote: pivm_vm::host::Remote) {
    use signal_hook::consts::SIGTERM;

    /// Longer than the node waits for its leave message to be acknowledged.
    const GRACE: Duration = Duration::from_secs(3);

    // Without the handler the signal still ends the program, but the other nodes are not told.
    let Ok(mut signals) = signal_hook::iterator::Signals::new([SIGTERM]) else { return };
    std::thread::spawn(move || {
        signals.forever().next();
        remote.stop();
        std::thread::sleep(GRACE);
        _ = signal_hook::low_level::emulate_default_handler(SIGTERM);
    });
}

/// Other users of a machine can read a command line, but not an environment.
fn login_from_environment() -> Option<Login> {
    let [user, password, token] =
        ["NATS_USER", "NATS_PASSWORD", "NATS_TOKEN"].map(|name| env::var(name).ok());
    user.zip(password).map(|(user, password)| Login::Password(user, password)).or(token.map(Login::Token))
}
