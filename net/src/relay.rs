//! The tasks that carry the links' packets to and from the server.

use std::mem;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use async_nats::connection::State;
use async_nats::{Client, Subscriber};
use futures_lite::{StreamExt, future};
use pivm_bytecode::limits::MAX_REMOTE_BYTES;
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

use crate::link::{Event, Links, TICK};
use crate::wire::{Key, printable};
use crate::{Error, Options, lock, server};

/// How often a client calls for servers. They call for clients only as they start.
const CALL_EVERY: Duration = Duration::from_secs(1);

/// How long a node that has ended waits to hear that its goodbye has arrived, and then for its socket to drain.
const COURTESY: Duration = Duration::from_millis(300);

/// Where the relay's news goes.
pub trait Listener: Send + Sync {
    fn events(&self, events: Vec<Event>);
    fn warning(&self, text: String);
    /// Called every [`TICK`].
    fn tick(&self);
}

pub struct Relay {
    pub links: Mutex<Links>,
    client: Client,
    bell: Arc<Notify>,
    listener: Arc<dyn Listener>,
    /// Packets have come.
    heard: Notify,
}

impl Relay {
    /// Connects, and starts the tasks.
    pub async fn start(
        options: Options,
        me: Key,
        bell: Arc<Notify>,
        listener: Arc<dyn Listener>,
    ) -> Result<Arc<Self>, Error> {
        let (told, server) = (listener.clone(), server::without_secrets(&options.url));
        let client = server::connect(&options, move |event| match event {
            async_nats::Event::Disconnected => {
                told.warning(format!("lost the NATS server at {server}; trying again"))
            }
            async_nats::Event::ServerError(error) => {
                told.warning(format!("the NATS server says: {}", printable(&error.to_string())))
            }
            _ => {}
        });
        let links = Mutex::new(Links::new(me, options.timeout));
        let relay = Arc::new(Self { links, client: client.await?, bell, listener, heard: Notify::new() });
        let subjects = |names: &[String], servers| -> Vec<_> {
            names.iter().map(|name| server::channel_subject(name, servers)).collect()
        };
        let own = [
            vec![server::node_subject(me)],
            subjects(&options.serve, true),
            subjects(&options.connect, false),
        ];
        for subject in own.concat() {
            let packets = relay.client.subscribe(subject).await;
            let packets = packets.map_err(|error| Error::Connect(format!("cannot subscribe: {error}")))?;
            tokio::spawn(relay.clone().read(packets));
        }
        tokio::spawn(relay.clone().write());
        tokio::spawn(relay.clone().tick());
        tokio::spawn(relay.clone().call(subjects(&options.serve, false), subjects(&options.connect, true)));
        Ok(relay)
    }

    pub fn is_connected(&self) -> bool {
        self.client.connection_state() == State::Connected
    }

    /// The most bytes in a message.
    pub fn limit(&self) -> usize {
        self.client.max_payload().min(MAX_REMOTE_BYTES)
    }

    /// Passes on what `work` has led to.
    fn with_links(&self, work: impl FnOnce(&mut Links)) {
        let mut links = lock(&self.links);
        work(&mut links);
        let (events, has_packets) = (mem::take(&mut links.events), links.has_packets());
        drop(links);
        if has_packets {
            self.bell.notify_one();
        }
        if !events.is_empty() {
            self.listener.events(events);
        }
    }

    async fn read(self: Arc<Self>, mut subscription: Subscriber) {
        let mut batch = Vec::new();
        while let Some(first) = subscription.next().await {
            batch.push(first);
            while let Some(Some(next)) = future::poll_once(subscription.next()).await {
                batch.push(next);
            }
            let (now, mut garbage) = (Instant::now(), None);
            self.with_links(|links| {
                garbage =
                    batch.drain(..).filter(|packet| links.receive(&packet.payload, now).is_err()).last();
            });
            if let Some(packet) = garbage {
                let place =
                    packet.subject.strip_prefix("pivm.node.").map_or(&*packet.subject, |_| "this node");
                self.listener.warning(format!(
                    "dropped a message for {place} that is not from a pivm of this version"
                ));
            }
            self.heard.notify_waiters();
        }
    }

    /// While there is no server, packets are dropped, as the network might have done.
    async fn publish(&self, subject: String, packet: Vec<u8>) {
        if self.is_connected() {
            _ = self.client.publish(subject, packet.into()).await;
        }
    }

    async fn flush(&self) {
        let mut packets = Vec::new();
        lock(&self.links).flush(self.limit(), Instant::now(), |to, packet| packets.push((to, packet)));
        for (to, packet) in packets {
            self.publish(server::node_subject(to), packet).await;
        }
    }

    async fn write(self: Arc<Self>) {
        loop {
            self.flush().await;
            self.bell.notified().await;
        }
    }

    async fn tick(self: Arc<Self>) {
        loop {
            sleep(TICK).await;
            self.with_links(|links| links.tick(Instant::now()));
            self.listener.tick();
        }
    }

    async fn call(self: Arc<Self>, mut once: Vec<String>, again: Vec<String>) {
        let call = lock(&self.links).call();
        loop {
            for subject in mem::take(&mut once).into_iter().chain(again.clone()) {
                self.publish(subject, call.clone()).await;
            }
            sleep(CALL_EVERY).await;
        }
    }

    /// Waits for the other nodes to have what is vital, for at most `patience`, and then breaks every link.
    pub async fn leave(self: Arc<Self>, patience: Duration) {
        self.bell.notify_one();
        for (all, patience) in [(false, patience), (true, COURTESY)] {
            _ = timeout(patience, async {
                while !lock(&self.links).is_settled(all) {
                    _ = timeout(TICK, self.heard.notified()).await;
                }
            })
            .await;
        }
        lock(&self.links).close_all();
        if self.is_connected() {
            _ = timeout(COURTESY, async {
                self.flush().await;
                self.client.flush().await
            })
            .await;
        }
    }
}
