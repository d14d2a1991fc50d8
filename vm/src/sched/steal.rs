//! Work stealing: sharing work, waking other workers for it, searching and parking.

use std::mem;

use super::wake_policy::Window;
use super::{Core, Pause, Worker};
use crate::sync::{Awake, Permit, Relaxed, Wake, thread};

/// Nanoseconds that a worker looks for work before it parks: a few slices, and more than a wake costs.
const SEARCH: u64 = 150_000;

/// A worker's native stack, which is there for host functions. Loom counts in words, and needs little.
const STACK: usize = if cfg!(feature = "loom") { 1 << 16 } else { 8 << 20 };

impl Worker<'_> {
    /// After a slice: parks if this worker only slows the others down, or else offers them its surplus work.
    pub(super) fn share(&mut self, awake: &mut Awake<'_>, was_alone: bool) {
        let run = self.run;
        let now = run.control().real_time();
        self.local.window.migrations += u64::from(mem::take(&mut self.eval.contention.migrations));
        if was_alone {
            self.local.window = Window::at(now);
        } else if run.wake_policy.should_park(&mut self.local.window, now) {
            self.give_up_work();
            return self.park(awake);
        }
        if self.local.queue.len() + self.eval.ready.len() < 2 {
            return;
        }
        let searching = run.searching.load(Relaxed) > 0;
        let wake =
            !searching && awake.has_sleepers() && run.wake_policy.may_wake(now) && !run.collector.is_due();
        if searching || wake {
            self.promote(self.eval.ready.len() / 2);
        }
        if wake {
            self.wake_another(awake);
        }
    }

    /// Before a slow call: lets the others steal all that this worker has, and sees that one of them is looking.
    pub(super) fn hand_off(&mut self, awake: &mut Awake<'_>) {
        let run = self.run;
        self.eval.context.hands_off = false;
        self.promote(self.eval.ready.len());
        let needs_thief = !self.local.queue.is_empty() && run.searching.load(Relaxed) == 0;
        if needs_thief && awake.has_sleepers() && !run.collector.is_due() {
            self.wake_another(awake);
        }
    }

    fn wake_another(&mut self, awake: &mut Awake<'_>) {
        self.run.searching.fetch_add(1, Relaxed);
        let is_woken = match awake.wake() {
            Wake::Nobody => false,
            Wake::Parked => true,
            Wake::New(permit) => self.start_thread(permit),
        };
        if !is_woken {
            self.run.searching.fetch_sub(1, Relaxed);
        }
    }

    /// Says whether the system gave it one.
    fn start_thread(&mut self, permit: Permit) -> bool {
        let (run, seed) = (self.run.clone(), self.eval.context.rng.u64(..));
        let work = move || {
            Core::new(run, permit, seed).with(|worker, awake| {
                worker.on_wake(awake);
                worker.work(awake, None);
                // The first worker needs it for the residual.
                worker.give_up_work();
            });
        };
        // The list is locked first, so that `join` cannot miss a thread.
        let mut threads = self.run.threads.lock();
        let builder =
            thread::Builder::new().stack_size(STACK).name(format!("pivm-worker-{}", threads.len() + 1));
        builder.spawn(work).map(|thread| threads.push(thread)).is_ok()
    }

    /// With no work: steals some, parks, or as the last worker waits for the outside. `None` means try again.
    pub(super) fn find_work(&mut self, awake: &mut Awake<'_>, may_sleep: bool) -> Option<Pause> {
        let run = self.run;
        self.account();
        if let Some(solo) = awake.solo() {
            // Those who parked may have left work since this worker last looked.
            let found = run.injector.steal(&self.local.queue);
            return if found { None } else { self.in_mode(solo).idle(may_sleep) };
        }
        run.searching.fetch_add(1, Relaxed);
        if !self.search(awake) && awake.count() > 1 {
            run.wake_policy.close(&mut self.local.window, run.control().real_time());
            self.park(awake);
        }
        None
    }

    /// Looks for work for a while, and says whether it found any. The caller counts as searching until then.
    fn search(&mut self, awake: &Awake<'_>) -> bool {
        let (run, control) = (self.run, self.run.control());
        let began = control.real_time();
        let mut now = began;
        let found = loop {
            let (before, after) = run.stealers.split_at(self.local.index);
            if after[1..].iter().chain(before).any(|victim| victim.steal(&self.local.queue)) {
                run.steals.fetch_add(1, Relaxed);
                break true;
            }
            let due = run.timers.next().is_some_and(|deadline| deadline <= now);
            if run.injector.steal(&self.local.queue) || due || run.shared.remote.has_mail() {
                break true;
            }
            let needless = awake.count() == 1 || run.collector.is_due() || control.is_halted();
            if needless || cfg!(feature = "loom") || now > began + SEARCH {
                break false;
            }
            thread::yield_now();
            now = control.real_time();
        };
        self.local.window.searched += now - began;
        run.searching.fetch_sub(1, Relaxed);
        found
    }

    /// Leaves all its work in the injector.
    pub(super) fn give_up_work(&mut self) {
        self.promote(self.eval.ready.len());
        while let Some(process) = self.local.queue.pop() {
            self.run.injector.push(process);
        }
    }

    pub(super) fn park(&mut self, awake: &mut Awake<'_>) {
        self.account();
        self.flush();
        if awake.park() {
            self.on_wake(awake);
        }
    }

    fn on_wake(&mut self, awake: &Awake<'_>) {
        self.local.window = Window::at(self.run.control().real_time());
        self.search(awake);
    }
}
