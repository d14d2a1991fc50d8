//! Runs a module in each tier, for tests that compare them.

use std::sync::Arc;

use pivm_bytecode::{UnitId, Verified};
use pivm_printer::InNotation;
use pivm_stdlib::{Grants, Library};
use pivm_vm::host::Native;
use pivm_vm::{Config, Jit, Machine, Object, Value};

use super::support::{Lines, Ran};

/// It holds a count of an `Arc`, so a test can see that each one is freed.
struct Token(#[expect(dead_code, reason = "it is only held")] Arc<()>);

impl Object for Token {
    fn name(&self) -> &str {
        "token"
    }
}

/// Runs `entry` with the standard library, `token()`, and `clock()`, whose virtual time shows the fuel of past slices.
/// Any other extern gives `()`. Also gives the term that is left.
pub fn run(
    module: &Arc<Verified>,
    jit: Option<&Jit>,
    entry: UnitId,
    configure: impl Fn(&mut Config),
) -> (Ran, String) {
    let (library, lines, tokens) =
        (Library::new(Grants::default()), Arc::new(Lines::default()), Arc::new(()));
    let mut config = Config::new(lines.clone(), &InNotation);
    let native = |name: &str| -> Native {
        let tokens = tokens.clone();
        match name {
            "token" => Arc::new(move |_, _| Ok(Value::object(Arc::new(Token(tokens.clone()))))),
            "clock" => {
                Arc::new(|it, _| Ok(Value::int(if it.is_seeded() { it.now().as_nanos() as i64 } else { 0 })))
            }
            _ => library.native(name).unwrap_or_else(|| Arc::new(|_, _| Ok(Value::UNIT))),
        }
    };
    config.natives = module.externs.iter().map(|it| native(&it.name)).collect();
    configure(&mut config);
    let mut machine =
        Machine::with_jit(module.clone(), jit.cloned(), entry, &config, |_| Ok(Vec::new())).ok().unwrap();
    let ran = Ran { outcome: machine.run().clone(), lines: lines.take(), stats: machine.stats() };
    let left = format!("{:?}", pivm_printer::residual(&mut machine));
    drop((machine, config));
    assert_eq!(Arc::strong_count(&tokens), 1, "a value was not freed");
    (ran, left)
}

/// All that a seed determines.
pub fn observed((ran, left): &(Ran, String)) -> (&[String], String, u64, &str) {
    (&ran.lines, format!("{:?}", ran.outcome), ran.stats.steps, left)
}
