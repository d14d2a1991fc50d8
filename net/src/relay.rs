//! The tasks that carry the links' packets to and from the server.

use std::mem;
use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use async_nats::connection::State;
use async_nats::{Client, Subscriber};
use futures_lite::{StreamExt, future};
use tokio::sync::Notify;
use tokio::task::yield_now;
use tokio::time::{sleep, timeout};

use crate::limits::MAX_REMOTE_BYTES;
use crate::link::{Event, Links, TICK};
use crate::status::Status;
use crate::wire::Key;
use crate::{Error, Options, lock, server};

/// How often a client looks for servers. A server looks for clients only when it starts.
const DISCOVERY_INTERVAL: Duration = Duration::from_secs(1);

/// The least time that an ending node waits for its `Bye` to be acknowledged, and then for its socket to drain.
const MIN_CLOSE_WAIT: Duration = Duration::from_millis(300);

/// Receives what the relay reports.
pub trait Listener: Send + Sync {
    fn events(&self, events: Vec<Event>);
    fn warning(&self, text: String);
    /// The node cannot go on.
    fn failure(&self, text: String);
    /// Called every [`TICK`].
    fn tick(&self);
}

pub struct Relay {
    pub links: Mutex<Links>,
    client: Client,
    status: Arc<Status>,
    flush_signal: Arc<Notify>,
    listener: Arc<dyn Listener>,
    /// Notified when packets arrive.
    received: Notify,
}

impl Relay {
    /// Connects, and starts the tasks.
    pub async fn start(
        options: Options,
        me: Key,
        flush_signal: Arc<Notify>,
        listener: Arc<dyn Listener>,
    ) -> Result<Arc<Self>, Error> {
        let status = Arc::new(Status::new(server::without_secrets(&options.url), listener.clone()));
        let client = server::connect(&options, status.clone()).await?;
        let links = Mutex::new(Links::new(me, options.timeout));
        let relay = Arc::new(Self { links, client, status, flush_signal, listener, received: Notify::new() });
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
        let servers = subjects(&options.connect, true);
        relay.discover(&[subjects(&options.serve, false), servers.clone()].concat()).await;
        relay.check_permissions(me, options.timeout).await?;
        tokio::spawn(relay.clone().write());
        tokio::spawn(relay.clone().tick());
        tokio::spawn(relay.clone().keep_discovering(servers));
        Ok(relay)
    }

    /// The server answers in order. So once a packet to this node itself has arrived, so has any denial.
    async fn check_permissions(&self, me: Key, max_wait: Duration) -> Result<(), Error> {
        let mut received = pin!(self.received.notified());
        self.discover(&[server::node_subject(me)]).await;
        let deadline = Instant::now() + max_wait;
        let is_awaited =
            || self.status.denial().is_none() && self.is_connected() && Instant::now() < deadline;
        while is_awaited() && timeout(TICK, &mut received).await.is_err() {}
        // The client reports errors from a task of its own.
        yield_now().await;
        self.status.denial().map_or(Ok(()), |denial| Err(Error::Connect(denial)))
    }

    /// What to add to the report of a failure, if the cause may be that there is no server.
    pub fn outage(&self) -> String {
        match self.status.reconnect_error() {
            _ if self.is_connected() => String::new(),
            Some(cause) => format!(", and the NATS server is out of reach: {cause}"),
            None => ", and the NATS server is out of reach".into(),
        }
    }

    fn is_connected(&self) -> bool {
        self.client.connection_state() == State::Connected
    }

    /// The most bytes in a message.
    pub fn limit(&self) -> usize {
        self.client.max_payload().min(MAX_REMOTE_BYTES)
    }

    /// Runs `work`, and then dispatches the packets and events that it has caused.
    fn with_links(&self, work: impl FnOnce(&mut Links)) {
        let mut links = lock(&self.links);
        work(&mut links);
        let (events, has_packets) = (mem::take(&mut links.events), links.has_packets());
        drop(links);
        if has_packets {
            self.flush_signal.notify_one();
        }
        if !events.is_empty() {
            self.listener.events(events);
        }
    }

    async fn read(self: Arc<Self>, mut subscription: Subscriber) {
        let mut batch = Vec::new();
        while let Some(first) = subscription.next().await {
            batch.push(first);
            while let Some(next) = future::poll_once(subscription.next()).await.flatten() {
                batch.push(next);
            }
            let (now, mut malformed) = (Instant::now(), None);
            self.with_links(|links| {
                malformed =
                    batch.drain(..).filter(|packet| links.receive(&packet.payload, now).is_err()).last();
            });
            if let Some(packet) = malformed {
                let place =
                    packet.subject.strip_prefix("pivm.node.").map_or(&*packet.subject, |_| "this node");
                self.listener.warning(format!(
                    "dropped a message for {place} that is not from a pivm of this version"
                ));
            }
            self.received.notify_waiters();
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
            self.flush_signal.notified().await;
        }
    }

    async fn tick(self: Arc<Self>) {
        loop {
            sleep(TICK).await;
            self.with_links(|links| links.tick(Instant::now()));
            self.listener.tick();
        }
    }

    async fn discover(&self, subjects: &[String]) {
        let discover = lock(&self.links).discover();
        for subject in subjects {
            self.publish(subject.clone(), discover.clone()).await;
        }
    }

    async fn keep_discovering(self: Arc<Self>, subjects: Vec<String>) {
        loop {
            sleep(DISCOVERY_INTERVAL).await;
            self.discover(&subjects).await;
        }
    }

    /// Waits until all that was written has been acknowledged, or else only all that is vital.
    async fn await_acks(&self, all: bool) {
        while !lock(&self.links).is_acknowledged(all) {
            _ = timeout(TICK, self.received.notified()).await;
        }
    }

    /// Waits for the vital frames to be acknowledged, and then closes every link.
    ///
    /// The wait ends after `max_wait`. With `is_renewed`, it restarts for as long as the backlog shrinks.
    pub async fn leave(self: Arc<Self>, max_wait: Duration, is_renewed: bool) {
        self.flush_signal.notify_one();
        loop {
            let backlog = lock(&self.links).backlog();
            let is_acknowledged = timeout(max_wait, self.await_acks(false)).await.is_ok();
            if is_acknowledged || !is_renewed || lock(&self.links).backlog() >= backlog {
                break;
            }
        }
        let round_trip = lock(&self.links).longest_rto().min(max_wait);
        _ = timeout(MIN_CLOSE_WAIT.max(round_trip), self.await_acks(true)).await;
        lock(&self.links).close_all();
        if self.is_connected() {
            _ = timeout(MIN_CLOSE_WAIT, async {
                self.flush().await;
                self.client.flush().await
            })
            .await;
        }
    }
}
