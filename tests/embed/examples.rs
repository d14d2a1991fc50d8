//! Each Rust example prints what it should. They are compiled in, and each runs in a process of its own.

use std::env;
use std::process::Command;

/// Whether this is the process that runs the example. Otherwise starts that, and checks what it prints.
fn is_child(test: &str, expected: &str) -> bool {
    if env::var_os("PIVM_EXAMPLE").is_some() {
        return true;
    }
    let mut child = Command::new(env::current_exe().unwrap());
    let output = child.args(["--exact", test, "--nocapture"]).env("PIVM_EXAMPLE", "1").output().unwrap();
    let stdout = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success(), "{stdout}{}", String::from_utf8_lossy(&output.stderr));
    assert_eq!(stdout.split("~~~\n").nth(1), Some(expected));
    false
}

macro_rules! example {
    ($name:ident, $expected:literal) => {
        #[test]
        fn $name() {
            if is_child(concat!("examples::", stringify!($name)), $expected) {
                println!("~~~");
                $name::main().unwrap();
                println!("~~~");
            }
        }
    };
}

#[path = "../../examples/blocking.rs"]
mod blocking;
#[path = "../../examples/cash_machine.rs"]
mod cash_machine;
#[path = "../../examples/csp.rs"]
mod csp;
#[path = "../../examples/async.rs"]
mod futures;
#[path = "../../examples/stepped.rs"]
mod stepped;

example!(blocking, "2 tea: 6\n3 cake: 15\nwe have no soup\n");
example!(cash_machine, "wrong PIN\n400 is too much\n200 is too much\ntook 100, and 30 is left\n");
example!(futures, "index from near\nnews from near\n");
example!(csp, "coin\ntea\ncoin\ncoffee\nfinished\n");
example!(
    stepped,
    "frame 1: walks to 1\nframe 2: walks to 2\nframe 3: walks to 1\nframe 4: who made that creak?\n"
);
