//! An event loop that sleeps as a `SteppedVm` tells it to misses nothing.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::task::{Wake, Waker};
use std::thread;
use std::time::Duration;

use pivm::{Limit, Outcome, Progress, SteppedVm, Vm};

use super::module;

#[derive(Default)]
struct Flag(AtomicBool);

impl Wake for Flag {
    fn wake(self: Arc<Self>) {
        self.0.store(true, SeqCst);
    }
}

fn is_woken_at_once(vm: &SteppedVm) -> bool {
    let flag = Arc::new(Flag::default());
    vm.wake_on_input(&Waker::from(flag.clone()));
    flag.0.load(SeqCst)
}

/// Sleeps for as long as each step says, which must say.
fn drive(mut vm: SteppedVm) -> Outcome {
    for _ in 0..100 {
        match vm.step(1000) {
            Progress::Ended(outcome) => return outcome,
            Progress::Idle(Some(delay)) if delay < Duration::from_secs(1) => thread::sleep(delay),
            other => panic!("{other:?}"),
        }
    }
    panic!("sleeping does not help")
}

#[test]
fn input_that_try_recv_has_read_still_wakes() {
    let source = module("channel ask, tell, other: Chan<>  proc Main = *ask?(n). tell!(2 * n). print(n)");
    for host in [Vm::builder(), Vm::builder().seed(1)] {
        let mut vm = host.on_print(|_| ()).start_stepped(&source).unwrap();
        let [ask, tell] = ["ask", "tell"].map(|name| vm.channel::<(i64,)>(name).unwrap());
        assert_eq!(vm.step(1000), Progress::Idle(None));
        assert_eq!((vm.try_recv(&tell).unwrap(), is_woken_at_once(&vm)), (None, false));

        ask.post((21,)).unwrap();
        assert_eq!((vm.try_recv(&tell).unwrap(), is_woken_at_once(&vm)), (None, true));
        assert_eq!((vm.step(1000), is_woken_at_once(&vm)), (Progress::Idle(None), false));

        // The sender can go on.
        assert_eq!((vm.try_recv(&tell).unwrap(), is_woken_at_once(&vm)), (Some((42,)), true));
        assert_eq!((vm.step(1000), is_woken_at_once(&vm)), (Progress::Idle(None), false));

        // The run can end.
        drop(ask);
        vm.release_channels();
        assert_eq!((vm.try_recv(&tell).unwrap(), is_woken_at_once(&vm)), (None, true));
        assert_eq!(vm.step(1000), Progress::Ended(Outcome::Finished));
    }
}

#[test]
fn an_idle_run_tells_of_its_time_limit() {
    for source in ["proc Main = after(100_000)", "channel c  proc Main = c?()"] {
        let vm = Vm::builder().timeout(Duration::from_millis(30)).start_stepped(&module(source)).unwrap();
        assert!(matches!(drive(vm), Outcome::LimitReached(Limit::Time, _)));
    }
}

#[test]
fn a_timeout_fires_beside_a_host_call_under_a_seed() {
    let source = module("extern fn hang()  proc Main = hang() | after(20). exit(7)");
    let vm = Vm::builder().seed(1).async_function("hang", std::future::pending::<()>).start_stepped(&source);
    assert_eq!(drive(vm.unwrap()), Outcome::Exited(7));
}
