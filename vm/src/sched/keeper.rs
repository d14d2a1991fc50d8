//! The last worker awake, when it has nothing to run: it sleeps until something outside happens, or ends the run.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use super::{Pause, Worker, WorldStopped};
use crate::control::Halt;
use crate::raw::Value;

/// Whether some part of the program waits on `channel`.
pub(crate) fn is_wanted(channel: &Value, stopped: &WorldStopped) -> bool {
    channel.as_channel().is_some_and(|channel| {
        let wants = |waiter: crate::raw::ProcessRef<'_>| match waiter.is_proxy() {
            true => ControlFlow::Continue(()),
            false => ControlFlow::Break(()),
        };
        channel.waiters(stopped, wants).is_break()
    })
}

impl Worker<'_> {
    /// `None` means that there may be work now.
    pub(super) fn keep(&mut self, stopped: &WorldStopped, may_sleep: bool) -> Option<Pause> {
        let (run, control, remote) = (self.run, self.run.control(), &self.run.shared.remote);
        self.flush();
        let timer = run.timers.next().map(|deadline| deadline.saturating_sub(control.now()));
        let watcher = run.shared.watcher.get();
        let calling = self.is_calling(stopped);
        if let Some(delay) = timer.filter(|&delay| delay == 0 || run.seeded && !calling) {
            control.advance(delay);
            return None;
        }
        if timer.is_none() && !calling && !self.awaits_message(stopped) {
            if remote.close_if_empty() {
                control.halt(Halt::Quiescent);
            }
            return None;
        }
        if let Some(limit) = control.overrun() {
            control.halt(Halt::Limit(limit));
            return None;
        }
        let indebted = watcher.is_some_and(|watcher| watcher.holds_remote_channels());
        let tidy = run
            .collector
            .idle_delay(control.spent(), indebted || !run.shared.waits.lock().passive.is_empty());
        let timer_delay = timer.map(Duration::from_nanos);
        if !may_sleep {
            return self.pause(stopped, timer_delay, tidy);
        }
        let timeout = [timer_delay, control.time_left(), tidy].into_iter().flatten().min();
        let began = control.real_time();
        let has_mail = match watcher {
            Some(watcher) => {
                watcher.await_mail(remote, timeout);
                remote.has_mail()
            }
            None => self.spin_for_mail(began, timeout) || remote.await_mail(timeout),
        };
        if !has_mail {
            // Virtual time keeps wake_policy with a host that the program is waiting for.
            let slept = control.real_time() - began;
            control.advance(slept.min(timer.unwrap_or(0)));
            if tidy.is_some_and(|tidy| Duration::from_nanos(slept) >= tidy) {
                self.collect(stopped);
            }
        }
        None
    }

    /// For a run that may not sleep: tells its caller how long to, and does what was due if the caller has.
    fn pause(
        &mut self,
        stopped: &WorldStopped,
        timer: Option<Duration>,
        tidy: Option<Duration>,
    ) -> Option<Pause> {
        let (run, control) = (self.run, self.run.control());
        if run.shared.remote.has_mail() {
            return None;
        }
        let virtual_timer = timer.filter(|_| run.seeded);
        let mut slept = Duration::ZERO;
        if virtual_timer.or(tidy).is_some() {
            slept = self.local.idle_since.get_or_insert_with(Instant::now).elapsed();
        }
        // Virtual time jumps only once the whole delay has passed, so a host that answers sooner never moves it.
        if let Some(delay) = virtual_timer.filter(|&delay| slept >= delay) {
            control.advance(delay.as_nanos() as u64);
            return None;
        }
        if tidy.is_some_and(|tidy| slept >= tidy) {
            self.collect(stopped);
            return None;
        }
        let timer = virtual_timer.map(|delay| delay - slept).or(timer);
        let tidy = tidy.map(|delay| delay - slept);
        Some(Pause::Idle([timer, control.time_left(), tidy].into_iter().flatten().min()))
    }

    /// Whether the only worker of a run would do anything if it were asked to work now, but for timers.
    pub(crate) fn has_work(&self) -> bool {
        let (run, stopped) = (self.run, &WorldStopped(()));
        assert_eq!(run.stealers.len(), 1);
        let can_end =
            || run.timers.next().is_none() && !self.is_calling(stopped) && !self.awaits_message(stopped);
        !self.is_out_of_work() || run.control().is_halted() || run.collector.is_due() || can_end()
    }

    /// Whether a process waits on a channel that the host or another run can use.
    fn awaits_message(&self, stopped: &WorldStopped) -> bool {
        let shared = &self.run.shared;
        let mut wanted = |channel: &Value| is_wanted(channel, stopped);
        shared.roots.lock().any_held(&shared.remote, wanted)
            || shared.watcher.get().is_some_and(|watcher| watcher.any_channel(&mut wanted))
    }

    /// A host that has just been answered often asks again at once, sooner than a sleeper could wake.
    fn spin_for_mail(&self, began: u64, timeout: Option<Duration>) -> bool {
        const NANOSECONDS: u64 = 20_000;
        let (remote, control) = (&self.run.shared.remote, self.run.control());
        let patience = timeout.map_or(NANOSECONDS, |timeout| NANOSECONDS.min(timeout.as_nanos() as u64));
        while !cfg!(feature = "loom") && !remote.has_mail() && control.real_time() < began + patience {
            std::thread::yield_now();
        }
        remote.has_mail()
    }

    /// Whether a host call is in progress whose answer could matter, or the watcher is busy.
    fn is_calling(&self, stopped: &WorldStopped) -> bool {
        self.expects_reply(stopped) || self.run.shared.watcher.get().is_some_and(|watcher| watcher.is_busy())
    }

    fn expects_reply(&self, stopped: &WorldStopped) -> bool {
        let waits = self.run.shared.waits.lock();
        let matters = |handle: &crate::raw::WakeHandle| {
            handle.resident(stopped).values().any(|value| is_wanted(value, stopped))
        };
        !waits.calls.is_empty() || waits.passive.values().any(matters)
    }
}
