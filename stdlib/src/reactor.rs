//! One thread that learns from the system which sockets are ready.
//!
//! It moves no data. A worker tries the operation itself, and if that would block, its process waits for the
//! next event and then asks again. So a process that is cancelled while it waits takes nothing with it.
//!
//! Events are edges. Each one advances a count, and an attempt may conclude "not ready" only if the count is
//! what it was before the attempt. No event can then be lost between a failed attempt and the wait.

use std::io::{self, ErrorKind};
use std::mem;
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};

use mio::event::Source;
use mio::{Events, Interest, Poll, Registry, Token, Waker};
use pivm_vm::host::{Deferred, Reply};
use slab::Slab;

use crate::call::{Answer, Make};
use crate::library::lock;

const STOP: Token = Token(usize::MAX);

#[derive(Default)]
pub struct Reactor {
    state: Mutex<State>,
    sources: Sources,
}

/// By token. A late event may reach the next holder of its token, which costs only one failed attempt.
type Sources = Arc<Mutex<Slab<Arc<Readiness>>>>;

#[derive(Default)]
enum State {
    #[default]
    Unstarted,
    Running(Registry, Waker, JoinHandle<()>),
    Stopped,
}

#[derive(Clone, Copy)]
pub enum Direction {
    Read,
    Write,
}

/// One side for each [`Direction`].
#[derive(Default)]
struct Readiness([Mutex<Side>; 2]);

#[derive(Default)]
struct Side {
    events: u64,
    /// The count of events at which this side was last found not to be ready.
    drained: Option<u64>,
    /// The peer has hung up. No further event will say so.
    hung_up: bool,
    /// The reactor has stopped, so nobody may wait.
    orphaned: bool,
    waiters: Slab<Reply>,
}

/// A source's place in the reactor.
pub struct Watch {
    readiness: Arc<Readiness>,
    token: usize,
    sources: Sources,
}

impl Reactor {
    /// A watch that gets no events until it is registered.
    pub fn watch(&self) -> Watch {
        let readiness = Arc::<Readiness>::default();
        let token = lock(&self.sources).insert(readiness.clone());
        Watch { readiness, token, sources: self.sources.clone() }
    }

    /// The registration ends when `source` is closed.
    pub fn register(&self, watch: &Watch, source: &mut impl Source, interest: Interest) -> io::Result<()> {
        let mut state = lock(&self.state);
        if let State::Unstarted = *state {
            let (poll, sources) = (Poll::new()?, self.sources.clone());
            let (registry, waker) = (poll.registry().try_clone()?, Waker::new(poll.registry(), STOP)?);
            let thread =
                thread::Builder::new().name("pivm-reactor".into()).spawn(move || serve(poll, &sources))?;
            *state = State::Running(registry, waker, thread);
        }
        let State::Running(registry, ..) = &*state else { return Err(io::Error::other("the run has ended")) };
        registry.register(source, Token(watch.token), interest)
    }

    pub fn stop(&self) {
        let state = mem::replace(&mut *lock(&self.state), State::Stopped);
        if let State::Running(_, waker, thread) = state
            && waker.wake().is_ok()
            && thread.thread().id() != thread::current().id()
        {
            _ = thread.join();
        }
    }
}

fn serve(mut poll: Poll, sources: &Sources) {
    let mut events = Events::with_capacity(1024);
    while poll.poll(&mut events, None).err().is_none_or(|error| error.kind() == ErrorKind::Interrupted)
        && events.iter().all(|event| event.token() != STOP)
    {
        for event in &events {
            let Some(readiness) = lock(sources).get(event.token().0).cloned() else { continue };
            let sides = [
                (event.is_readable(), event.is_read_closed()),
                (event.is_writable(), event.is_write_closed()),
            ];
            for (side, (ready, closed)) in readiness.0.iter().zip(sides) {
                if ready || closed || event.is_error() {
                    wake(side, closed || event.is_error());
                }
            }
        }
    }
    let all: Vec<_> = lock(sources).iter().map(|(_, readiness)| readiness.clone()).collect();
    for side in all.iter().flat_map(|readiness| &readiness.0) {
        lock(side).orphaned = true;
        wake(side, true);
    }
}

fn wake(side: &Mutex<Side>, hung_up: bool) {
    let mut side = lock(side);
    side.events += 1;
    side.hung_up |= hung_up;
    let waiters = mem::take(&mut side.waiters);
    drop(side);
    waiters.into_iter().for_each(|(_, reply)| ask_again(reply));
}

fn ask_again(reply: Reply) {
    reply.send(|context| context.option(None));
}

impl Watch {
    /// Tries `operation`. If it would block, the calling native fails with a wait, whose answer is `None`.
    ///
    /// With its result, `operation` says whether it has exhausted the source, which saves the next attempt.
    pub fn attempt<T>(
        &self,
        direction: Direction,
        passive: bool,
        mut operation: impl FnMut() -> io::Result<(T, bool)>,
    ) -> Answer<io::Result<T>> {
        let side = &self.readiness.0[direction as usize];
        let state = lock(side);
        let (events, hung_up, drained) = (state.events, state.hung_up, state.drained);
        drop(state);
        if drained != Some(events) {
            let result = loop {
                match operation() {
                    Err(error) if error.kind() == ErrorKind::Interrupted => {}
                    result => break result,
                }
            };
            let blocked = result.as_ref().is_err_and(|error| error.kind() == ErrorKind::WouldBlock);
            if blocked || matches!(result, Ok((_, true))) && !hung_up {
                lock(side).drained = Some(events);
            }
            if !blocked {
                return Ok(result.map(|(result, _)| result));
            }
        }
        if lock(side).orphaned {
            return Ok(Err(io::Error::other("the run has ended")));
        }
        let wait = self.wait(direction, events);
        Err(if passive { wait.passive() } else { wait }.into())
    }

    /// Waits for the count of events to pass `seen`.
    fn wait(&self, direction: Direction, seen: u64) -> Deferred {
        let readiness = self.readiness.clone();
        Deferred::new(move |reply| {
            let mut side = lock(&readiness.0[direction as usize]);
            if side.events != seen {
                drop(side);
                ask_again(reply);
                return None;
            }
            let key = side.waiters.insert(reply);
            drop(side);
            Some(Box::new(move || {
                let mut side = lock(&readiness.0[direction as usize]);
                let reply = (side.events == seen).then(|| side.waiters.remove(key));
                drop(side);
                drop(reply);
            }))
        })
    }

    /// Makes every waiter retry, since the source has been closed.
    pub fn hang_up(&self) {
        self.readiness.0.iter().for_each(|side| wake(side, true));
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        lock(&self.sources).remove(self.token);
    }
}
