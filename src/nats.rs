//! The settings that join a run to others.

use std::fmt;
use std::path::PathBuf;
use std::sync::{Arc, Weak};
use std::time::Duration;

use pivm_net::{Login, Node, Options};
use pivm_vm::Machine;

use crate::error::{Error, Result};
use crate::run::Run;

/// A NATS server, and the public channels that reach other runs through it. [`Builder::nats`](crate::Builder::nats)
/// takes it.
///
/// A send on a connected channel is taken by exactly one of the runs that serve it, and channels in a message work
/// wherever they arrive. `docs/distribution.md` gives the semantics. Neither errors nor `Debug` show a secret.
///
/// ```no_run
/// use pivm::{Channel, Nats, Vm};
///
/// let module = pivm::compile("client.pi", "channel jobs: Chan<Int, Chan<Int>>  proc Main = 0")?;
/// let vm = Vm::builder().nats(Nats::new("nats://127.0.0.1:4222").connect("jobs")).start(&module)?;
/// let reply = vm.new_channel();
/// vm.channel::<(i64, Channel<(i64,)>)>("jobs")?.send((7, reply.clone()))?;
/// println!("{}", reply.recv()?.0);
/// # Ok::<(), pivm::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Nats(Options);

impl Nats {
    /// The server at `nats://HOST:PORT`, or at `tls://HOST:PORT` to insist on TLS. `USER:PASSWORD@` or `TOKEN@` may
    /// stand before the host, and then goes before any other login. Commas separate the servers of a cluster.
    pub fn new(url: &str) -> Self {
        Self(Options::new(url))
    }

    /// Takes messages from other runs on the public channel of this name.
    pub fn serve(mut self, channel: &str) -> Self {
        self.0.serve.push(channel.into());
        self
    }

    /// Sends the messages of the public channel of this name to the runs that serve it.
    pub fn connect(mut self, channel: &str) -> Self {
        self.0.connect.push(channel.into());
        self
    }

    /// How long another run may be silent before it counts as gone, and a sender may wait for any run to serve
    /// its channel. It is 10 seconds by default, and from 0.2 seconds to a day.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.0.timeout = timeout;
        self
    }

    /// Logs in with a password. Of the ways to log in, the last that is set counts.
    pub fn user_and_password(self, user: &str, password: &str) -> Self {
        self.login(Login::Password(user.into(), password.into()))
    }

    /// Logs in with a token.
    pub fn token(self, token: &str) -> Self {
        self.login(Login::Token(token.into()))
    }

    /// Logs in with the JWT and seed in a `.creds` file.
    pub fn credentials_file(self, path: impl Into<PathBuf>) -> Self {
        self.login(Login::Credentials(path.into()))
    }

    /// Logs in with the NKey seed in a file.
    pub fn nkey_file(self, path: impl Into<PathBuf>) -> Self {
        self.login(Login::Nkey(path.into()))
    }

    /// Insists on TLS, and trusts the certificates in this PEM file in place of the system's.
    pub fn root_certificates(mut self, path: impl Into<PathBuf>) -> Self {
        self.0.root_certificates = Some(path.into());
        self
    }

    /// Insists on TLS, and shows the server this certificate. Both files are PEM.
    pub fn client_certificate(mut self, certificate: impl Into<PathBuf>, key: impl Into<PathBuf>) -> Self {
        self.0.client_certificate = Some((certificate.into(), key.into()));
        self
    }

    fn login(mut self, login: Login) -> Self {
        self.0.login = Some(login);
        self
    }
}

impl fmt::Debug for Nats {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Nats")
            .field("url", &pivm_net::without_secrets(&self.0.url))
            .field("serve", &self.0.serve)
            .field("connect", &self.0.connect)
            .field("timeout", &self.0.timeout)
            .finish_non_exhaustive()
    }
}

impl Nats {
    /// Attaches a node to `machine`. The node keeps the run from ending until the host releases it.
    pub(crate) fn join(&self, machine: &mut Machine, run: &Arc<Run>) -> Result<Weak<Node>> {
        let failed = run.clone();
        let on_failure = move |cause| _ = failed.fault.set(cause);
        let node = Node::join(machine, &run.module, &self.0, on_failure).map_err(|error| match error {
            pivm_net::Error::Usage(message) => Error::link(message),
            pivm_net::Error::Connect(message) => Error::network(message),
        })?;
        node.hold(true);
        Ok(Arc::downgrade(&node))
    }
}
