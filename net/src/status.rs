//! What the NATS client reports of its connection, and what that means for the node.

use std::sync::{Arc, Mutex};

use async_nats::{Event, ServerError};

use crate::lock;
use crate::relay::Listener;
use crate::wire::printable;

pub struct Status {
    /// The server's address, without a login.
    server: String,
    listener: Arc<dyn Listener>,
    /// Why the last attempt to reconnect failed, until one succeeds.
    reconnect_error: Mutex<Option<String>>,
    /// The first fatal error from the server.
    denial: Mutex<Option<String>>,
}

impl Status {
    pub fn new(server: String, listener: Arc<dyn Listener>) -> Self {
        Self { server, listener, reconnect_error: Mutex::default(), denial: Mutex::default() }
    }

    pub fn reconnect_error(&self) -> Option<String> {
        lock(&self.reconnect_error).clone()
    }

    pub fn denial(&self) -> Option<String> {
        lock(&self.denial).clone()
    }

    pub fn on_event(&self, event: Event) {
        let server = &self.server;
        match event {
            Event::Connected => *lock(&self.reconnect_error) = None,
            Event::Disconnected => {
                self.listener.warning(format!("lost the NATS server at {server}; trying again"))
            }
            Event::ServerError(ServerError::Other(error)) if is_fatal(&error) => {
                let text = format!("the NATS server at {server} denies this node: {}", printable(&error));
                let first = lock(&self.denial).get_or_insert(text).clone();
                self.listener.failure(first);
            }
            Event::ServerError(error) => {
                let error = error.to_string();
                let error = printable(error.trim_start_matches("nats: "));
                self.listener.warning(format!("the NATS server says: {error}"))
            }
            _ => {}
        }
    }

    /// The client keeps retrying, so each cause is reported once.
    pub fn on_failed_attempt(&self, cause: String) {
        if lock(&self.reconnect_error).replace(cause.clone()).as_ref() != Some(&cause) {
            self.listener.warning(format!("cannot reconnect to the NATS server at {}: {cause}", self.server));
        }
    }
}

/// Whether an error of the server stops the node from sending or receiving. The connection stays open even so.
fn is_fatal(error: &str) -> bool {
    let error = error.to_lowercase();
    // A client that cannot hear servers announce themselves still finds them by its own discovery.
    let is_needed = !error.contains("\"pivm.connect.");
    error.starts_with("permissions violation") && is_needed || error.starts_with("maximum subscriptions")
}
