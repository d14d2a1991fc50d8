//! Logins and TLS, against a server that demands them.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use nkeys::KeyPair;
use pivm::{Error, Nats, Vm};
use serde_json::{Value, json};

use super::{Broker, Node};
use crate::support::{Done, PIVM, Scratch};

const PROGRAM: &str = "channel jobs: Chan<Int>  proc Worker = jobs?(n). print(n)  proc Main = jobs!(7)";

struct Guarded {
    broker: Broker,
    scratch: Scratch,
}

impl Guarded {
    fn new(scratch: Scratch, config: &str) -> Self {
        scratch.write("p.pi", PROGRAM).write("server.conf", config);
        Self { broker: Broker::start(None, &["-c", scratch.path("server.conf").to_str().unwrap()]), scratch }
    }

    fn address(&self) -> String {
        format!("127.0.0.1:{}", self.broker.port)
    }

    /// `args` has HOST for the server's address.
    fn start(&self, role: &str, args: &str) -> Node {
        Node::start(&self.scratch, &format!("p.pi {role} --nats {}", args.replace("HOST", &self.address())))
    }

    fn worker(&self, args: &str) -> Node {
        self.start("--entry Worker --serve jobs", args)
    }

    /// A message passes from a client in Rust to a worker with these options.
    #[track_caller]
    fn admits(&self, args: &str, login: impl Fn(Nats) -> Nats) {
        let (worker, module) = (self.worker(args), pivm::compile("p.pi", PROGRAM).unwrap());
        let nats = login(Nats::new(&self.address()).connect("jobs"));
        Vm::builder().nats(nats).start(&module).unwrap().wait().into_result().unwrap();
        assert_eq!(worker.wait().ok(), "7\n");
    }

    #[track_caller]
    fn refuses(&self, args: &str, words: &str) -> Done {
        let done = self.worker(args).wait();
        done.failed(1, words);
        assert!(!done.err.contains("hunter"), "{}", done.err);
        done
    }

    #[track_caller]
    fn admits_with_environment(&self, variables: &[(&str, &str)], worker: &str) {
        let worker = self.worker(worker);
        let mut client =
            self.scratch.command(PIVM, &["run", "p.pi", "--connect", "jobs", "--nats", &self.address()]);
        assert!(client.envs(variables.iter().copied()).output().unwrap().status.success());
        assert_eq!(worker.wait().ok(), "7\n");
    }
}

const DENIED: &str = "it did not accept the credentials";

#[test]
#[ignore = "needs nats-server"]
fn a_password() {
    let server = Guarded::new(Scratch::new(), r#"authorization { user: me, password: "hunter/2@x" }"#);
    server.admits("nats://me:hunter%2F2%40x@HOST", |nats| nats.user_and_password("me", "hunter/2@x"));
    server.admits_with_environment(
        &[("NATS_USER", "me"), ("NATS_PASSWORD", "hunter/2@x")],
        "me:hunter/2@x@HOST",
    );
    server.refuses("nats://me:hunter3@HOST", DENIED);
    server.refuses("nats://HOST", DENIED);

    let nats = Nats::new(&format!("nats://me:hunter3@{}", server.address())).token("hunter4").serve("jobs");
    let shown = format!("{nats:?}");
    let builder = Vm::builder().nats(nats);
    let error = builder.start(&pivm::compile("p.pi", PROGRAM).unwrap()).unwrap_err();
    assert!(matches!(&error, Error::Network(why) if why.message().contains(DENIED)));
    assert!(!format!("{shown} {builder:?} {error:?}").contains("hunter"));
}

#[test]
#[ignore = "needs nats-server"]
fn a_token() {
    let server = Guarded::new(Scratch::new(), "authorization { token: hunter2 }");
    server.admits("nats://hunter2@HOST", |nats| nats.token("hunter2"));
    server.admits_with_environment(&[("NATS_TOKEN", "hunter2")], "nats://hunter2@HOST");
    server.refuses("nats://hunter3@HOST", DENIED);
}

#[test]
#[ignore = "needs nats-server"]
fn an_nkey() {
    let (scratch, [user, stranger]) = (Scratch::new(), [(); 2].map(|()| KeyPair::new_user()));
    scratch.write("user.nk", user.seed().unwrap()).write("stranger.nk", stranger.seed().unwrap());
    let wide = format!("\u{feff}{}\r\n", user.seed().unwrap());
    scratch.write("wide.nk", Vec::from_iter(wide.encode_utf16().flat_map(u16::to_le_bytes)));
    scratch.write("bad.nk", "SUhunter2");
    let server =
        Guarded::new(scratch, &format!("authorization {{ users: [{{ nkey: {} }}] }}", user.public_key()));
    server.admits("HOST --nats-nkey user.nk", |nats| nats.nkey_file(server.scratch.path("user.nk")));
    server.admits("HOST --nats-nkey wide.nk", |nats| nats.nkey_file(server.scratch.path("wide.nk")));
    server.refuses("HOST --nats-nkey stranger.nk", DENIED);
    server.refuses("HOST --nats-nkey bad.nk", "the seed is not valid");
    server.refuses("HOST --nats-nkey missing.nk", "missing.nk: No such file");
}

fn jwt(issuer: &KeyPair, subject: &KeyPair, mut nats: Value) -> String {
    nats["version"] = 2.into();
    let claims = json!({ "iss": issuer.public_key(), "sub": subject.public_key(), "iat": 1, "nats": nats });
    let parts = [json!({ "typ": "JWT", "alg": "ed25519-nkey" }), claims];
    let signed = parts.map(|part| URL_SAFE_NO_PAD.encode(part.to_string())).join(".");
    format!("{signed}.{}", URL_SAFE_NO_PAD.encode(issuer.sign(signed.as_bytes()).unwrap()))
}

#[test]
#[ignore = "needs nats-server"]
fn a_credentials_file() {
    let (scratch, operator, account) = (Scratch::new(), KeyPair::new_operator(), KeyPair::new_account());
    for (file, issuer) in [("user.creds", &account), ("stranger.creds", &KeyPair::new_account())] {
        let user = KeyPair::new_user();
        let token = jwt(issuer, &user, json!({ "type": "user", "subs": -1, "data": -1, "payload": -1 }));
        let block = |name, text| format!("-----BEGIN {name}-----\n{text}\n------END {name}------\n\n");
        scratch.write(file, block("NATS USER JWT", token) + &block("USER NKEY SEED", user.seed().unwrap()));
    }
    scratch.write("bad.creds", "hunter2");
    let limits = json!({ "subs": -1, "data": -1, "payload": -1, "conn": -1, "wildcards": true });
    let config = format!(
        "operator: \"{}\"\nresolver: MEMORY\nresolver_preload: {{ {}: \"{}\" }}",
        jwt(&operator, &operator, json!({ "type": "operator" })),
        account.public_key(),
        jwt(&operator, &account, json!({ "type": "account", "limits": limits })),
    );
    let server = Guarded::new(scratch, &config);
    server.admits("HOST --nats-creds user.creds", |nats| {
        nats.credentials_file(server.scratch.path("user.creds"))
    });
    server.refuses("HOST --nats-creds stranger.creds", DENIED);
    server.refuses("HOST --nats-creds bad.creds", "bad.creds: this does not hold");
}

#[test]
#[ignore = "needs nats-server"]
fn tls_with_a_certificate_on_each_side() {
    let scratch = Scratch::new();
    let signed =
        "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1";
    for (name, more) in [("ca", ""), ("other", ""), ("server", signed), ("client", signed)] {
        let args = format!(
            "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN={name} \
             -keyout {name}.key -out {name}.pem {more}"
        );
        scratch.feed("openssl", &Vec::from_iter(args.split_whitespace()), b"").ok();
    }
    let [ca, certificate, key, client, client_key] =
        ["ca.pem", "server.pem", "server.key", "client.pem", "client.key"].map(|name| scratch.path(name));
    scratch.write("bad.key", "-----BEGIN PRIVATE KEY-----\nhunter2!\n");
    let config =
        format!("tls {{ cert_file: {certificate:?}, key_file: {key:?}, ca_file: {ca:?}, verify: true }}");
    let server = Guarded::new(scratch, &config);
    server.admits("tls://HOST --nats-ca ca.pem --nats-cert client.pem --nats-key client.key", |nats| {
        nats.root_certificates(&ca).client_certificate(&client, &client_key)
    });
    server.refuses(
        "tls://HOST --nats-ca other.pem --nats-cert client.pem --nats-key client.key",
        "certificate",
    );
    server.refuses("tls://HOST --nats-ca ca.pem", "cannot connect");
    server.refuses("tls://HOST --nats-ca ca.pem --nats-cert client.pem --nats-key bad.key", "no private key");

    // A server without TLS is not told the password.
    let plain = Guarded::new(Scratch::new(), "");
    plain.refuses("tls://me:hunter2@HOST", "cannot connect");
    plain.refuses(&format!("nats://HOST --nats-ca {}", ca.display()), "cannot connect");
}
