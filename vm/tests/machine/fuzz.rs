//! Whatever the verifier accepts must run safely, and native code must do what the interpreter does.
//!
//! `PIVM_FUZZ_SECONDS` makes each test run for that long, and `PIVM_FUZZ_SEED` sets the first seed.

use std::collections::BTreeSet;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use fastrand::Rng;
use pivm_bytecode::instr::Flow;
use pivm_bytecode::{
    Arg, Instr, Label, Module, Operand, OperandMut, Primitive, UnitId, UnitKind, Verified, container, disasm,
};
use pivm_compiler::Options;
use pivm_vm::report::Outcome;
use pivm_vm::{Config, Jit, Limit, Limits, Policy};

use super::{generate, support, tiers};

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
        let registers = module.units[module.unit_at(Label(at as u32)).index()].registers.max(1);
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

/// Whether the module may read a register that has no value, or a part that it has dropped. It then has no one meaning.
fn is_unspecified(module: &Module, original: &Module) -> bool {
    let mut unset = vec![BTreeSet::new(); module.code.len() + 1];
    module.units.iter().for_each(|unit| unset[unit.start.index()].extend(unit.params..unit.registers));
    module.code.iter().enumerate().any(|(at, instr)| {
        let (mut here, mut next, mut is_bad) = (unset[at].clone(), Vec::new(), false);
        let mut written = Vec::new();
        instr.operands(|operand| match operand {
            Operand::Reg(reg) | Operand::Arg(Arg::Copy(reg)) => is_bad |= here.contains(&reg.0),
            Operand::Arg(Arg::Move(reg)) => is_bad |= !here.insert(reg.0),
            Operand::Range(range) => here.extend(range.first..range.first + range.count),
            Operand::Dst(dst) => written.push(dst.0),
            Operand::Label(to) => next.push(to.index()),
            Operand::Arm(arm) => {
                is_bad |= arm.guard.is_some_and(|guard| here.contains(&guard.0));
                next.push(arm.action.index());
            }
            _ => {}
        });
        here.retain(|reg| !written.contains(reg));
        next.extend((instr.info().flow == Flow::Next).then_some(at + 1));
        let unit = module.unit_at(Label(at as u32)).index();
        let code = module.units[unit].start.index()
            ..module.units.get(unit + 1).map_or(module.code.len(), |it| it.start.index());
        is_bad |= matches!(instr, Instr::DropPart { .. })
            && (module.code.get(code.clone()) != original.code.get(code)
                || module.constants != original.constants);
        is_bad
            || next.into_iter().any(|to| {
                let is_new_at_start = to <= at && !here.is_subset(&unset[to]);
                unset[to].extend(&here);
                is_new_at_start
            })
    })
}

/// Runs the module in both tiers, and says whether the two could be compared. It may be a mutant of an `original`.
fn run(module: Verified, original: Option<&Module>, rng: &mut Rng) -> bool {
    assert!(!disasm::disassemble(&module).is_empty());
    let processes = || module.units.iter().enumerate().filter(|(_, it)| it.kind == UnitKind::Process);
    let Some((main, _)) = processes().find(|(_, unit)| unit.name == "Main").or(processes().next()) else {
        return false;
    };
    let is_specified = !is_unspecified(&module, original.unwrap_or(&module));
    assert!(is_specified || original.is_some());
    let (module, main) = (Arc::new(module), UnitId(main as u32));
    let (way, steps, seed, collect) = (rng.u8(..6), rng.u64(..600), rng.u64(..), rng.u8(..8) == 0);
    // Native code needs some fuel in hand. Short slices also keep a run off the careful path near the step limit.
    let slice = if rng.bool() { rng.u32(1..40) } else { rng.u32(40..400) };
    let configure = |config: &mut Config| {
        config.limits = Limits { steps: Some(steps), memory: Some(1 << 20), time: None };
        (config.stress.collect, config.stress.slice) = (collect, Some(slice));
        match way {
            0 => config.threads = 2,
            1 => {}
            _ => (config.seed, config.trace) = (Some(seed), way == 2),
        }
        // Outside virtual time a damaged `after` could sleep for ever.
        config.limits.time = config.seed.is_none().then_some(Duration::from_millis(50));
    };
    let jit = Jit::new(module.clone(), Policy::Everything, true);
    let mut runs = [None, Some(&jit)].map(|jit| tiers::run(&module, jit, main, configure));
    // A mutant's debug information may show registers that have no value.
    runs.iter_mut().filter(|_| original.is_some()).for_each(|(_, left)| left.clear());
    assert!(runs.iter().all(|run| !run.0.outcome.to_string().is_empty()));
    // Native code allocates less.
    let is_out_of_memory =
        runs.iter().any(|run| matches!(run.0.outcome, Outcome::Limit(Limit::Memory(_), _)));
    let is_comparable = is_specified && way > 1 && !is_out_of_memory;
    if is_comparable {
        assert_eq!(tiers::observed(&runs[0]), tiers::observed(&runs[1]));
    }
    is_comparable
}

/// Calls `check`, which says whether it compared the tiers, with so many seeds or for the time that is asked.
fn with_seeds(count: u64, check: impl Fn(&mut Rng) -> bool) {
    let setting = |name| std::env::var(name).ok().map(|number| number.parse::<u64>().unwrap());
    let (seconds, first, started) =
        (setting("PIVM_FUZZ_SECONDS"), setting("PIVM_FUZZ_SEED").unwrap_or(0), Instant::now());
    let more =
        |&seed: &u64| seconds.map_or(seed < first + count, |seconds| started.elapsed().as_secs() < seconds);
    let (mut tried, mut compared) = (0, 0);
    for seed in (first..).take_while(more) {
        let result = catch_unwind(AssertUnwindSafe(|| check(&mut Rng::with_seed(seed))));
        (tried, compared) =
            (tried + 1, compared + u64::from(result.unwrap_or_else(|_| panic!("seed {seed}"))));
    }
    println!("{compared} of {tried} programs were compared");
    assert!(compared > tried / 25);
}

#[test]
fn accepted_bytecode_runs_safely_and_alike_in_both_tiers() {
    let corpus = corpus();
    with_seeds(300, |rng| {
        let generated = rng.bool().then(|| support::compile(&generate::program(rng)));
        let original = generated.as_ref().unwrap_or(&corpus[rng.usize(..corpus.len())]);
        let bytes = if rng.u8(..3) == 0 { mutate_bytes(original, rng) } else { mutate_code(original, rng) };
        container::decode(&bytes).is_ok_and(|module| run(module, Some(original), rng))
    });
}

#[test]
fn random_programs_run_alike_in_both_tiers() {
    with_seeds(60, |rng| {
        let (source, options) =
            (generate::program(rng), Options { optimise: rng.u8(..4) > 0, ..Options::default() });
        let module = Arc::unwrap_or_clone(support::compile_with(&source, &options));
        catch_unwind(AssertUnwindSafe(|| run(module, None, rng)))
            .unwrap_or_else(|_| panic!("optimised: {}\n{source}", options.optimise))
    });
}
