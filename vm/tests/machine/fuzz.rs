//! Whatever the verifier accepts must run safely. `PIVM_FUZZ_SECONDS` makes this run for that long instead.

use std::sync::Arc;
use std::time::{Duration, Instant};

use fastrand::Rng;
use pivm_bytecode::{Arg, Module, OperandMut, Primitive, UnitKind, Verified, container, disasm};
use pivm_printer::InNotation;
use pivm_vm::host::Native;
use pivm_vm::{Config, Limits, Machine, Value};

use super::support::{self, Lines};

fn corpus() -> Vec<Arc<Verified>> {
    let everything = r#"
        channel open
        event Lost(Int, List<(Int, String)>)
        const table = [(1, "one"), (2, "two")]
        fn map(f, list) = match list { [] => [], [x, ..rest] => [f(x), ..map(f, rest)] }
        proc Main = new c in try (
            print(map(fn(pair) => let (n, s) = pair in "{-n * 2 % 3}" ++ s, table)). c!(1.5 / 2.0 < 1.0)
          | c?(b). [!b || table != []] raise Lost(1, table ++ table) | *open?(p). run p(c)
        ) catch { Lost(1, [(_, "one"), .._]) => open!(proc(d) { d!(true) + after(1) }) }"#;
    let fused = r#"
        import sync
        proc Give(c, n) = c!("a text of some length {n}"). Source(c, n + 1)
        proc Source(c, n) = [n < 40] (Give(c, n) + [n > 9] Give(c, n + 1) + let job = proc(d) { d?(_) } in run job(c))
        proc Sink(c) = try c?(x). fail(x) catch { Fault(_) => Sink(c) }
        proc Main = new put, get in (Sink(get) | Source(put, 0) | sync::Buffer(put, get, 8))"#;
    let collections = r#"
        import array import map import queue import set
        type State = State(items: array::Array<String>, seen: map::Map<(Int, String), set::Set<Int>>)
        fn step(s, i) = let key = (i % 40, "a rather long key") in State(..s,
          items = array::swap(array::set(array::push(s.items, "{i}"), 0, array::get(s.items, 0) ++ "more text"), 0, i),
          seen = map::remove(map::insert(s.seen, key, set::insert(map::get_or(s.seen, key, set::empty()), i)), (i / 2, "")))
        proc Go(s, q, i) = tau. if i < 60 then Go(step(s, i), queue::push(q, s), i + 1)
          else print((array::pop(s.items), map::first(s.seen), queue::pop(q) == None, array::slice(s.items, 1, 3), s < s))
        proc Main = Go(State(array::make(1, ""), map::empty()), queue::empty(), 0)"#;
    [everything, super::stress::PROGRAM, collections, fused].map(support::compile).into()
}

/// Damage to the encoding, which mostly tries the decoder and the verifier.
fn mutate_bytes(module: &Module, rng: &mut Rng) -> Vec<u8> {
    let mut payload = container::encode(module).split_off(container::HEADER_BYTES);
    for _ in 0..rng.usize(1..4) {
        let at = rng.usize(..payload.len());
        match rng.u8(..8) {
            0 => payload.insert(at, rng.u8(..)),
            1 => _ = payload.remove(at),
            2..5 => payload[at] = rng.u8(..),
            _ => payload[at] = rng.u8(..6),
        }
    }
    container::seal(&payload)
}

/// Changes that often pass the verifier, and so try the machine with ill-typed code.
fn mutate_code(module: &Module, rng: &mut Rng) -> Vec<u8> {
    let mut module = module.clone();
    for _ in 0..rng.usize(1..5) {
        let (at, other) = (rng.usize(..module.code.len()), rng.usize(..module.code.len()));
        let registers =
            module.units[module.unit_at(pivm_bytecode::Label(at as u32)).index()].registers.max(1);
        if rng.u8(..4) == 0 {
            module.code[at] = module.code[other].clone();
        }
        let (units, constants) = (module.units.len() as u32, module.constants.len() as u32);
        module.code[at].operands_mut(|operand| match operand {
            _ if rng.bool() => {}
            OperandMut::Reg(reg) => reg.0 = rng.u32(..registers),
            OperandMut::Dst(dst) => dst.0 = rng.u32(..registers),
            OperandMut::Arg(arg) if rng.bool() => *arg = Arg::Move(pivm_bytecode::Reg(rng.u32(..registers))),
            OperandMut::Arg(arg) if rng.bool() => *arg = Arg::Copy(pivm_bytecode::Reg(rng.u32(..registers))),
            OperandMut::Arg(arg) => *arg = Arg::Const(pivm_bytecode::ConstId(rng.u32(..constants))),
            OperandMut::Unit(unit) => unit.0 = rng.u32(..units),
            OperandMut::Int(int) => *int = [0, -1, 1, i64::MIN, i64::MAX][rng.usize(..5)],
            OperandMut::Index(index) => *index = rng.u32(..4),
            OperandMut::Primitive(primitive) => {
                let alike: Vec<_> = Primitive::ALL
                    .iter()
                    .filter(|it| it.params().len() == primitive.params().len())
                    .collect();
                *primitive = *alike[rng.usize(..alike.len())];
            }
            OperandMut::Bool(flag) => *flag = !*flag,
            _ => {}
        });
    }
    container::encode(&module)
}

fn run(module: Verified, rng: &mut Rng) {
    assert!(!disasm::disassemble(&module).is_empty());
    let processes = || module.units.iter().enumerate().filter(|(_, unit)| unit.kind == UnitKind::Process);
    let Some((main, _)) = processes().find(|(_, unit)| unit.name == "Main").or(processes().next()) else {
        return;
    };
    let unit: Native = Arc::new(|_, _| Ok(Value::UNIT));
    let mut config = Config::new(Arc::new(Lines::default()), &InNotation);
    config.limits = Limits { steps: Some(rng.u64(..600)), memory: Some(1 << 20), time: None };
    config.natives = vec![unit; module.externs.len()].into();
    config.stress.collect = rng.u8(..8) == 0;
    match rng.u8(..4) {
        0 => (config.seed, config.trace) = (Some(rng.u64(..)), rng.bool()),
        1 => (config.threads, config.stress.slice) = (2, Some(rng.u32(1..20))),
        // Off the careful path near the step limit, so that the fast path is tried too.
        _ => config.stress.slice = Some(8),
    }
    // Outside virtual time a damaged `after` could sleep for ever.
    config.limits.time = config.seed.is_none().then_some(Duration::from_millis(50));
    if let Ok(mut machine) =
        Machine::new(Arc::new(module), pivm_bytecode::UnitId(main as u32), &config, |_| Ok(Vec::new()))
    {
        assert!(!machine.run().to_string().is_empty());
        pivm_printer::residual(&mut machine);
    }
}

#[test]
fn accepted_bytecode_runs_safely() {
    let seconds = std::env::var("PIVM_FUZZ_SECONDS").ok().map(|seconds| seconds.parse().unwrap());
    let (corpus, started) = (corpus(), Instant::now());
    let more = |&seed: &u64| seconds.map_or(seed < 300, |seconds| started.elapsed().as_secs() < seconds);
    let (mut tried, mut accepted) = (0, 0);
    for seed in (0..).take_while(more) {
        let rng = &mut Rng::with_seed(seed);
        let original = &corpus[rng.usize(..corpus.len())];
        let bytes = if rng.bool() { mutate_bytes(original, rng) } else { mutate_code(original, rng) };
        tried += 1;
        if let Ok(module) = container::decode(&bytes) {
            accepted += 1;
            let survived = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| run(module, rng)));
            assert!(survived.is_ok(), "seed {seed}");
        }
    }
    println!("{accepted} of {tried} mutants were accepted and run");
    assert!(accepted > tried / 10);
}
