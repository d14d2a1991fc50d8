//! What only the last worker awake does: it collects garbage, sleeps until something outside happens, or ends the run.

use std::time::{Duration, Instant};

use super::{Pause, Worker};
use crate::control::Halt;
use crate::gc::is_wanted;
use crate::host::Wait;
use crate::sync::Solo;
use crate::value::Value;

impl Worker<'_, Solo<'_>> {
    pub(super) fn collect(&mut self) {
        let (run, began) = (self.run, self.run.control().real_time());
        // Nothing is freed until the marking is over, since freeing changes the forest.
        for (process, is_deadlock) in self.mark(|marker| marker.garbage()) {
            self.leak(process, is_deadlock);
        }
        self.run_effects();
        self.account();
        run.collector.record(run.control(), run.arena.reserved(), began);
    }

    /// For when there is nothing to run. `None` means that there may be work now.
    pub(super) fn idle(&mut self, may_sleep: bool) -> Option<Pause> {
        let (run, control, remote) = (self.run, self.run.control(), &self.run.shared.remote);
        self.flush();
        let timer = run.timers.next().map(|deadline| deadline.saturating_sub(control.now()));
        let watcher = run.shared.watcher.get();
        let calling = self.is_calling();
        if let Some(delay) = timer.filter(|&delay| delay == 0 || run.seeded && !calling) {
            control.advance(delay);
            return None;
        }
        if timer.is_none() && !calling && !self.awaits_message() {
            if remote.close_if_empty() {
                control.halt(Halt::Quiescent);
            }
            return None;
        }
        if let Some(limit) = control.overrun() {
            control.halt(Halt::Limit(limit));
            return None;
        }
        let holds_remote = watcher.is_some_and(|watcher| watcher.holds_remote_channels());
        let collect_in = run
            .collector
            .idle_delay(control.spent(), holds_remote || !run.shared.waits.lock().passive.is_empty());
        let timer_delay = timer.map(Duration::from_nanos);
        if !may_sleep {
            return self.pause(timer_delay, collect_in);
        }
        let timeout = [timer_delay, control.time_left(), collect_in].into_iter().flatten().min();
        let began = control.real_time();
        let has_mail = match watcher {
            Some(watcher) => {
                watcher.await_mail(remote, timeout);
                remote.has_mail()
            }
            None => self.spin_for_mail(began, timeout) || remote.await_mail(timeout),
        };
        if !has_mail {
            // Virtual time keeps pace with a host that the program is waiting for.
            let slept = control.real_time() - began;
            control.advance(slept.min(timer.unwrap_or(0)));
            if collect_in.is_some_and(|collect_in| Duration::from_nanos(slept) >= collect_in) {
                self.collect();
            }
        }
        None
    }

    /// For a run that may not sleep: tells its caller how long to, and does what was due if the caller has.
    fn pause(&mut self, timer: Option<Duration>, collect_in: Option<Duration>) -> Option<Pause> {
        let (run, control) = (self.run, self.run.control());
        if run.shared.remote.has_mail() {
            return None;
        }
        let virtual_timer = timer.filter(|_| run.seeded);
        let mut slept = Duration::ZERO;
        if virtual_timer.or(collect_in).is_some() {
            slept = self.local.idle_since.get_or_insert_with(Instant::now).elapsed();
        }
        // Virtual time jumps only once the whole delay has passed, so a host that answers sooner never moves it.
        if let Some(delay) = virtual_timer.filter(|&delay| slept >= delay) {
            control.advance(delay.as_nanos() as u64);
            return None;
        }
        if collect_in.is_some_and(|collect_in| slept >= collect_in) {
            self.collect();
            return None;
        }
        let timer = virtual_timer.map(|delay| delay - slept).or(timer);
        let collect_in = collect_in.map(|delay| delay - slept);
        Some(Pause::Idle([timer, control.time_left(), collect_in].into_iter().flatten().min()))
    }

    /// Whether the only worker of a run would do anything if it were asked to work now, but for timers.
    pub fn has_work(&self) -> bool {
        let run = self.run;
        let can_end = || run.timers.next().is_none() && !self.is_calling() && !self.awaits_message();
        !self.is_out_of_work() || run.control().is_halted() || run.collector.is_due() || can_end()
    }

    /// Whether a process waits on a channel that the host or another run can use.
    fn awaits_message(&self) -> bool {
        let shared = &self.run.shared;
        let mut wanted = |channel: &Value| is_wanted(channel, self.stopped());
        shared.roots.lock().any_held(&shared.remote, wanted)
            || shared.watcher.get().is_some_and(|watcher| watcher.any_channel(&mut wanted))
    }

    /// A host that has just been answered often asks again at once, sooner than a sleeper could wake.
    fn spin_for_mail(&self, began: u64, timeout: Option<Duration>) -> bool {
        const NANOSECONDS: u64 = 20_000;
        let (remote, control) = (&self.run.shared.remote, self.run.control());
        let spin = timeout.map_or(NANOSECONDS, |timeout| NANOSECONDS.min(timeout.as_nanos() as u64));
        while !cfg!(feature = "loom") && !remote.has_mail() && control.real_time() < began + spin {
            std::thread::yield_now();
        }
        remote.has_mail()
    }

    /// Whether a host call is in progress whose answer could matter, or the watcher is busy.
    fn is_calling(&self) -> bool {
        self.expects_reply() || self.run.shared.watcher.get().is_some_and(|watcher| watcher.is_busy())
    }

    fn expects_reply(&self) -> bool {
        let waits = self.run.shared.waits.lock();
        let stopped = self.stopped();
        let matters =
            |wait: &Wait| stopped.process(&wait.handle).values().any(|value| is_wanted(value, stopped));
        !waits.calls.is_empty() || waits.passive.values().any(matters)
    }
}
