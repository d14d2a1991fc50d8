//! The stepper in a browser. The page is in `workbench/view/`, and asks for everything through one route.

mod graph;
mod http;
mod session;
mod snapshot;
mod words;

use std::io;
use std::net::{Ipv4Addr, TcpListener};
use std::sync::mpsc;

pub use session::{Document, Session};

pub struct Server {
    listener: TcpListener,
    access: http::AccessControl,
}

impl Server {
    /// Listens on loopback, at a free port if `port` is 0.
    pub fn bind(port: u16) -> io::Result<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port))?;
        let mut secret = [0; 16];
        getrandom::fill(&mut secret).map_err(|error| io::Error::other(error.to_string()))?;
        let (port, token) = (listener.local_addr()?.port(), format!("{:032x}", u128::from_le_bytes(secret)));
        let access = http::AccessControl { port, token };
        Ok(Self { listener, access })
    }

    pub fn url(&self) -> String {
        format!("http://127.0.0.1:{}/?token={}", self.access.port, self.access.token)
    }

    /// Serves for ever. The session stays on this thread, since values cannot leave theirs.
    pub fn serve(self, mut session: Session) {
        let (sender, requests) = mpsc::channel();
        std::thread::spawn(move || http::accept(&self.listener, &self.access, &sender));
        for (body, reply) in requests {
            let request = serde_json::from_slice(&body).map_err(|error| error.to_string());
            _ = reply
                .send(request.and_then(|request| session.answer(&request)).map(|answer| answer.to_string()));
        }
    }
}
