//! The connection to a NATS server: addresses, logins and subjects.

use std::fs;
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use async_nats::{Client, ConnectErrorKind, ConnectOptions, ReconnectToServer, ServerAddr};
use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use crate::link::{RETRY, SUBSCRIPTION_CAPACITY};
use crate::status::Status;
use crate::wire::{Key, printable};
use crate::{Error, Login, Options, cluster, lock};

/// Where the packets for one node go.
pub fn node_subject(node: Key) -> String {
    format!("pivm.node.{node:032x}")
}

/// The subject to which a channel's servers subscribe, or else its clients.
pub fn channel_subject(name: &str, servers: bool) -> String {
    let name = utf8_percent_encode(name, &const { NON_ALPHANUMERIC.remove(b'_') }).to_string();
    format!("pivm.{}.{name}", if servers { "serve" } else { "connect" })
}

/// The servers in `urls`, and the login that the first to have one gives.
///
/// The client ignores a login in a URL. It is cut out before `url` parses the rest, so that a `/`, `?` or `#` in a
/// password cannot make a part of it pass for a host, and no error quotes it.
fn parse(urls: &str) -> Result<(Vec<ServerAddr>, Option<Login>), Error> {
    let invalid =
        || Error::Usage("the NATS URL is not of the form nats://[LOGIN@]HOST[:PORT] or tls://…".into());
    let starts = |text: &str| text.starts_with("nats://") || text.starts_with("tls://");
    let (mut servers, mut login, mut rest) = (Vec::new(), None, urls);
    while servers.is_empty() || !rest.is_empty() {
        let comma = rest.match_indices(',').map(|found| found.0).find(|&at| starts(&rest[at + 1..]));
        let url;
        (url, rest) = comma.map_or((rest, ""), |at| (&rest[..at], &rest[at + 1..]));
        let (scheme, url) = url.split_once("://").unwrap_or(("nats", url));
        let (secret, host) = url.rsplit_once('@').map_or((None, url), |(secret, host)| (Some(secret), host));
        let host = host.trim_end_matches('/');
        if !["nats", "tls"].contains(&scheme) || host.is_empty() || host.contains(['/', '?', '#', ',']) {
            return Err(invalid());
        }
        servers.push(format!("{scheme}://{host}").parse().map_err(|_| invalid())?);
        let plain = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
        login = login.or(secret.map(|secret| match secret.split_once(':') {
            Some((user, password)) => Login::Password(plain(user), plain(password)),
            None => Login::Token(plain(secret)),
        }));
    }
    Ok((servers, login))
}

/// The servers in `urls`, without their logins.
pub fn without_secrets(urls: &str) -> String {
    let shown =
        |servers: Vec<ServerAddr>| Vec::from_iter(servers.iter().map(ServerAddr::as_url_str)).join(",");
    parse(urls).map_or_else(|_| "an invalid URL".into(), |(servers, _)| shown(servers))
}

/// The text of an error, without the system's error number.
fn plain(cause: impl ToString) -> String {
    printable(cause.to_string().split(" (os error ").next().unwrap_or_default())
}

fn read(path: &Path) -> Result<Vec<u8>, Error> {
    fs::read(path).map_err(|cause| Error::Connect(format!("{}: {}", path.display(), plain(cause))))
}

/// Seeds and tokens are ASCII. Dropping the other bytes and NUL reads them after a byte-order mark, and in UTF-16.
fn read_ascii(path: &Path) -> Result<String, Error> {
    Ok(read(path)?.into_iter().filter(|byte| (1..0x80).contains(byte)).map(char::from).collect())
}

fn log_in(settings: ConnectOptions, login: Login) -> Result<ConnectOptions, Error> {
    // The parsers' own errors could quote the secret.
    let lacks = |path: &Path, what| Error::Connect(format!("{}: this does not hold {what}", path.display()));
    Ok(match login {
        Login::Password(user, password) => settings.user_and_password(user, password),
        Login::Token(token) => settings.token(token),
        Login::Credentials(path) => settings
            .credentials(&read_ascii(&path)?)
            .map_err(|_| lacks(&path, "a NATS user's JWT and seed"))?,
        Login::Nkey(path) => {
            let text = read_ascii(&path)?;
            let seed = text.lines().map(str::trim).find(|line| line.starts_with("SU"));
            settings.nkey(seed.ok_or_else(|| lacks(&path, "a NATS user's seed"))?.into())
        }
    })
}

const NOT_ACCEPTED: &str = "it did not accept the credentials";
const NO_ANSWER: &str = "it did not answer in time";

/// Why an attempt to reconnect failed. The client keeps only the text of such an error.
fn reconnect_cause(error: &str) -> String {
    match error {
        _ if error.starts_with(&ConnectErrorKind::AuthorizationViolation.to_string()) => NOT_ACCEPTED.into(),
        _ if error == ConnectErrorKind::TimedOut.to_string() => NO_ANSWER.into(),
        _ => plain(error.split_once(": ").map_or(error, |(_, cause)| cause.trim_start_matches("nats: "))),
    }
}

/// Makes the client reconnect to a server that answers, and tells `status` why an attempt has failed.
fn with_reconnect_policy(
    settings: ConnectOptions,
    status: Arc<Status>,
    max_wait: Duration,
) -> ConnectOptions {
    let tried = Arc::new(Mutex::new(None));
    settings.reconnect_to_server_callback(move |servers, last| {
        let (status, tried) = (status.clone(), tried.clone());
        let choice = tokio::spawn(async move {
            // At the start the client must try every server, and it does so only if none is chosen for it.
            if last.server_id.is_empty() {
                return None;
            }
            // A success clears the server's error.
            let previous = servers.iter().find(|server| lock(&tried).as_ref() == Some(&server.addr));
            if let Some(error) = previous.and_then(|server| server.last_error.as_deref()) {
                status.on_failed_attempt(reconnect_cause(error));
            }
            let addr = match &servers[..] {
                [only] => only.addr.clone(),
                _ => cluster::await_responsive(servers, max_wait).await?,
            };
            *lock(&tried) = Some(addr.clone());
            Some(ReconnectToServer { addr, delay: None })
        });
        // The callback's own future must be `Sync`, which a task's handle is.
        async { choice.await.ok().flatten() }
    })
}

/// Tries each server once. After that the client reconnects for ever, and reports to `status`.
pub async fn connect(options: &Options, status: Arc<Status>) -> Result<Client, Error> {
    let (mut servers, login) = parse(&options.url)?;
    let max_wait = options.timeout.min(Duration::from_secs(5));
    let mut settings = with_reconnect_policy(ConnectOptions::new(), status.clone(), max_wait)
        .name("pivm")
        .subscription_capacity(SUBSCRIPTION_CAPACITY)
        .client_capacity(256)
        .skip_subject_validation(true)
        .connection_timeout(max_wait)
        .retain_servers_order()
        // A silent connection is given up after three of these, which leaves time to replace it and save the links.
        .ping_interval(options.timeout.min(Duration::from_secs(60)) / 5)
        .reconnect_delay_callback(|attempts| RETRY / 10 * attempts.saturating_sub(1).min(10) as u32)
        .event_callback(move |event| {
            status.on_event(event);
            async {}
        })
        .require_tls(
            servers.iter().any(ServerAddr::tls_required)
                || options.root_certificates.is_some()
                || options.client_certificate.is_some(),
        );
    if let Some(login) = login.or(options.login.clone()) {
        settings = log_in(settings, login)?;
    }
    if let Some(roots) = options.root_certificates.clone() {
        settings = read(&roots).map(|_| settings.add_root_certificates(roots))?;
    }
    if let Some((certificate, key)) = options.client_certificate.clone() {
        settings =
            read(&certificate).and(read(&key)).map(|_| settings.add_client_certificate(certificate, key))?;
    }
    if servers.len() > 1 {
        cluster::prefer_responsive(&mut servers, max_wait).await;
    }
    settings.connect(servers).await.map_err(|error| {
        let cause = match (error.kind(), std::error::Error::source(&error)) {
            (ConnectErrorKind::AuthorizationViolation, _) => NOT_ACCEPTED.into(),
            (ConnectErrorKind::Authentication, _) => "the seed is not valid".into(),
            (ConnectErrorKind::TimedOut, _) => NO_ANSWER.into(),
            (ConnectErrorKind::Tls, Some(cause)) if cause.to_string().contains("private key") => {
                "the key file holds no private key in PEM".into()
            }
            (_, Some(cause)) => plain(cause),
            (kind, None) => kind.to_string(),
        };
        Error::Connect(format!(
            "cannot connect to the NATS server at {}: {cause}",
            without_secrets(&options.url)
        ))
    })
}
