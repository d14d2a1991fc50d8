//! Where the futures of async host functions are polled.

use std::io;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};

use async_executor::Executor;
use futures_channel::oneshot;

use crate::run::{Run, lock};

pub type Task = Pin<Box<dyn Future<Output = ()> + Send>>;

pub type Spawner = Arc<dyn Fn(Task) + Send + Sync>;

/// The host's executor, or else a thread of the run's own, which starts with the first task.
pub struct Tasks {
    run: Arc<Run>,
    spawner: Option<Spawner>,
    own: Mutex<Option<Poller>>,
}

struct Poller {
    executor: Arc<Executor<'static>>,
    /// The thread ends when this is dropped.
    stop: oneshot::Sender<()>,
    thread: JoinHandle<()>,
}

impl Tasks {
    pub fn new(run: Arc<Run>, spawner: Option<Spawner>) -> Self {
        Self { run, spawner, own: Mutex::default() }
    }

    pub fn spawn(&self, task: Task) -> io::Result<()> {
        if let Some(spawner) = &self.spawner {
            spawner(task);
            return Ok(());
        }
        let mut own = lock(&self.own);
        let poller = match own.take() {
            Some(poller) => poller,
            None => Poller::start(self.run.clone())?,
        };
        own.insert(poller).executor.spawn(task).detach();
        Ok(())
    }
}

impl Poller {
    fn start(run: Arc<Run>) -> io::Result<Self> {
        let (executor, (stop, stopped)) = (Arc::new(Executor::new()), oneshot::channel());
        let tasks = executor.clone();
        let poll = move || run.as_worker(|| _ = futures_lite::future::block_on(tasks.run(stopped)));
        Ok(Self { executor, stop, thread: thread::Builder::new().name("pivm-async".into()).spawn(poll)? })
    }
}

impl Drop for Tasks {
    fn drop(&mut self) {
        if let Some(Poller { stop, thread, .. }) = lock(&self.own).take() {
            drop(stop);
            _ = thread.join();
        }
    }
}
