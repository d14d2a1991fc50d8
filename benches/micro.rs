//! The cost of one rendezvous, spawn, choice and compiled line: `cargo bench --bench micro`.

use std::fmt::Write;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use pivm::Vm;

const COUNT: u64 = 100_000;

fn machine(criterion: &mut Criterion) {
    let programs = [
        ("rendezvous", "c!(n). Loop(c, n - 1)", "c?(_). Partner(c)"),
        ("spawn", "(tau | Loop(c, n - 1))", "0"),
        ("replicated input", "c!(n). Loop(c, n - 1)", "*c?(_)"),
        ("choice", "new d in (c!(n). Loop(c, n - 1) + d?())", "c?(_). Partner(c) + c!(0)"),
        ("general choice", "(Pass(c, n) + Pass(c, n))", "c?(_). Partner(c)"),
        ("sequence", "(tau ; Loop(c, n - 1))", "0"),
        ("try", "try fail(\"\") catch { Fault(_) => Loop(c, n - 1) }", "0"),
    ];
    let mut group = criterion.benchmark_group("machine");
    group.throughput(Throughput::Elements(COUNT));
    for (name, body, partner) in programs {
        let source = format!(
            "proc Loop(c, n) = [n > 0] {body}
             proc Pass(c, n) = c!(n). Loop(c, n - 1)
             proc Partner(c) = {partner}
             proc Main = new c in (Loop(c, {COUNT}) | daemon Partner(c))"
        );
        let module = pivm::compile("bench.pi", &source).expect("it compiles");
        let run = || Vm::builder().threads(1).start(&module).expect("it starts").wait();
        assert!(matches!(run(), pivm::Outcome::Finished));
        group.bench_function(name, |bencher| bencher.iter(run));
    }
}

/// A program of `lines` definitions, each of which uses the one before.
fn generated(lines: u64) -> String {
    let mut source = String::from("fn f0(x) = x\nproc P1(c, n) = c!(n)\n");
    for line in (2..lines).step_by(2) {
        let (f, p) = (line - 2, line - 1);
        _ = writeln!(source, "fn f{line}(x) = if x % 3 == 0 then f{f}(x + {line}) else x * 2");
        _ = writeln!(source, "proc P{}(c, n) = c?(x). P{p}(c, f{line}(x)) + c!(n + 1)", line + 1);
    }
    source
}

fn compiler(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("compile");
    group.sample_size(10);
    for lines in [2, 10_000, 100_000] {
        let source = generated(lines);
        group.throughput(Throughput::Elements(lines));
        group.bench_function(format!("{lines} lines"), |bencher| {
            bencher.iter(|| pivm::compile("bench.pi", &source).expect("it compiles"));
        });
    }
}

criterion_group!(benches, machine, compiler);
criterion_main!(benches);
