//! Timers and limits do not wait for a slice of long calls.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use pivm_stdlib::Grants;
use pivm_vm::Context;
use pivm_vm::report::Outcome;

use crate::{compile, start};

/// How often a run of `source` on one worker calls `native`. `before` is done at each call.
fn count_calls(source: &str, native: &str, before: fn(&Context)) -> usize {
    let (module, calls) = (compile(source), Arc::new(AtomicUsize::new(0)));
    let index = module.externs.iter().position(|function| function.name == native).unwrap();
    let running = start(&module, Grants::ALL, |config| {
        let mut natives = config.natives.to_vec();
        let (inner, calls) = (natives[index].clone(), calls.clone());
        natives[index] = Arc::new(move |context, args| {
            calls.fetch_add(1, Relaxed);
            before(context);
            inner(context, args)
        });
        (config.natives, config.threads) = (natives.into(), 1);
    });
    let outcome = running.join().outcome;
    assert!(matches!(outcome, Outcome::Exit(0) | Outcome::Stopped(_)), "{source}: {outcome}");
    calls.load(Relaxed)
}

#[test]
fn a_timer_waits_for_about_one_slow_call_to_the_system() {
    let source = r#"proc Loop = env::get("NO_SUCH_NAME"). Loop  proc Main = Loop | after(20). exit(0)"#;
    // A busy machine makes the calls longer, and so only fewer.
    let calls = count_calls(source, "env::get", |_| thread::sleep(Duration::from_millis(5)));
    assert!(calls <= 8, "{calls}");
}

/// The turns that a loop with `call` in it takes once the run has been told to stop.
fn turns_after_a_stop(call: &str) -> usize {
    let source = format!(
        r#"proc Loop(text, data, numbers) = math::bit_and(1, 1). let result = {call} in Loop(text, data, numbers)
        proc Main = let text = string::repeat("1", 320_000) in
          Loop(text, bytes::from_string(text), string::to_codes(string::repeat("1", 10_000)))"#
    );
    count_calls(&source, "math::bit_and", |context| context.remote().stop())
}

#[test]
fn a_stop_waits_for_one_long_pure_call() {
    let string = |functions: &str, args: &str| -> Vec<_> {
        functions.split(' ').map(|function| format!("string::{function}({args})")).collect()
    };
    let others = [
        "string::slice(text, 319_000, 319_001)",
        r#"string::replace(text, "x", "y")"#,
        r#"string::repeat("1", 320_000)"#,
        r#"string::join([text], "")"#,
        "string::from_codes(numbers)",
        "bytes::from_string(text)",
        "bytes::from_hex(text)",
        "bytes::from_list(numbers)",
        "bytes::to_string(data)",
        "bytes::to_hex(data)",
        "bytes::slice(data, 1, 320_000)",
        "bytes::find(data, bytes::from_list([0]))",
        "bytes::concat([data, data])",
        "list::sort(numbers)",
        "map::insert(map::empty(), text, 1)",
        "json::parse(text)",
        "json::encode(json::String(text))",
        "random::choose(numbers)",
        "random::shuffle(numbers)",
        "port::family()(text)",
        "space::out(space::create(), numbers)",
        "space::try_read(space::create(), [space::Is(text)])",
    ];
    let calls = [
        string("length is_digits is_letters lines words trim trim_end upper lower to_int to_float", "text"),
        string("find starts_with ends_with split split_once", "text, text"),
        others.map(String::from).into(),
    ];
    for call in calls.concat() {
        assert_eq!(turns_after_a_stop(&call), 1, "{call}");
    }
    assert!(turns_after_a_stop("bytes::length(data)") > 10);
}
