//! Random well-typed programs that use every form, through the check of frames.

use fastrand::Rng;
use pivm_bytecode::disasm::disassemble;
use pivm_compiler::NoImports;

use crate::{compile_with, frames, levels};

struct Writer {
    rng: Rng,
    /// The variables in scope: `n…` are integers, and `c…` channels of integers.
    scope: Vec<String>,
}

/// In a template, `N` is an integer, `B` a condition, `C` a channel, `T` a term and `A` a term that starts
/// with an action. `#` binds an integer and `@` a channel, from the next `^` up to the next `$`. `%` binds
/// it again, in another alternative.
const INTS: &[&str] = &[
    "(N + N)",
    "(N * 3)",
    "(2 - N)",
    "(N / 2)",
    "f(N, N)",
    "(if B then N else N)",
    "(let # = N + 1 in ^N$)",
    "(match [N, N] { [] => N, [#] if ^B => N$, [#, .._] => ^N$ })",
    "(match Some(N) { Some(0) => N, Some(#) => ^N$, None => N })",
    "(fn(#: Int) => ^N$)(N)",
    "(N |> f(N))",
    "(match (N, Some(N)) { (#, None) | (0 | 1, Some(%)) if ^B => N$, _ => N })",
    "(let [#, 1] = [N, N] else N in ^N$)",
    "(let fn go(#) = ^if B then N else go(N) + go(N)$ in go(N) + (go |> fn(g) => g(N)))",
    "(let fn go((#, _)) = ^if B then N else go((N, N))$ in go((N, N)))",
    "(Left(y = N, x = N).x)",
    "(Left(..Right(N, N), y = N).y)",
];
const CONDITIONS: &[&str] = &["(N < N)", "(N == 1)", "(C == C)", "(B && B)", "(B || B)", "!B"];
const ACTIONS: &[&str] = &[
    "C!(N). T",
    "C?(#). ^T$",
    "tau. T",
    "after(N). T",
    "print(N). T",
    "f(N, N). T",
    "raise E(N)",
    "[B] A",
    "[B] [B] A",
    "new @ in ^A$",
    "let # = N + 1 in ^A$",
    "(if B then A else A)",
    "match N { 0 => A, 1 => 0, # => ^A$ }",
    "(A + A)",
    "(A + A + A)",
    "assert(N < N). T",
    "let fn go(#) = ^N$ in go(N). T",
    "let fn unused(#) = ^N$ in A",
    "(let Some(#) = Some(N) else A in ^A$)",
    "match Right(N, N) { Left(x = #, ..) | Right(y = %, ..) => ^A$ }",
];
const TERMS: &[&str] = &[
    "A",
    "A",
    "A",
    "P(C, C, N, N)",
    "(T | T | T)",
    "(T + T)",
    "(T ; T ; T)",
    "*C?(#). ^T$",
    "*T",
    "daemon T",
    "(if B then T else T)",
    "try T catch { E(0) | E(1) => T, E(#) => ^T$ }",
];

impl Writer {
    fn variable(&mut self, kind: char) -> String {
        let fitting: Vec<&String> = self.scope.iter().filter(|name| name.starts_with(kind)).collect();
        fitting[self.rng.usize(..fitting.len())].clone()
    }

    fn one_of(&mut self, templates: &[&str], leaves: &[&str], fuel: u32) -> String {
        let choices = if fuel == 0 { leaves } else { templates };
        let template = choices[self.rng.usize(..choices.len())];
        self.fill(template, fuel.saturating_sub(1))
    }

    fn fill(&mut self, template: &str, fuel: u32) -> String {
        let (mut text, mut binder) = (String::new(), String::new());
        let mut symbols = template.chars().peekable();
        while let Some(symbol) = symbols.next() {
            let small = self.rng.u32(..=fuel.min(3));
            match symbol {
                _ if symbols.peek().is_some_and(char::is_ascii_lowercase) && symbol != '^' => {
                    text.push(symbol)
                }
                'V' => text += &self.variable('n'),
                'C' => text += &self.variable('c'),
                'N' => text += &self.one_of(INTS, &["V", "V", "V", "7"], small),
                'B' => text += &self.one_of(CONDITIONS, &["(V > V)", "(0 < V)"], small),
                'A' => text += &self.one_of(ACTIONS, &["C!(V)", "C?(_)"], fuel),
                'T' => text += &self.one_of(TERMS, &["0", "P(C, C, V, N)", "C!(V)"], fuel),
                '#' | '@' => {
                    binder = format!("{}{}", if symbol == '#' { 'n' } else { 'c' }, self.scope.len());
                    text += &binder;
                }
                '%' => text += &binder,
                '^' => self.scope.push(binder.clone()),
                '$' => drop(self.scope.pop()),
                _ => text.push(symbol),
            }
        }
        text
    }
}

#[test]
fn frames_are_sound() {
    for seed in 0..400 {
        let mut writer =
            Writer { rng: Rng::with_seed(seed), scope: ["c", "n0", "n1"].map(String::from).into() };
        let function = writer.fill("if B then N else f(N, N)", 3);
        writer.scope.extend(["c0", "c1"].map(String::from));
        // With many values in scope, branches lose many at once.
        let binders = "new @ in ^let # = V + 1 in ^".repeat(seed as usize % 5 * 10);
        let process = writer.fill(&format!("{binders}(A + A + A + A)"), 2 + seed as u32 % 6);
        let text = format!(
            "channel c: Chan<Int>\nevent E(Int)\ntype Side = Left(x: Int, y: Int) | Right(y: Int, x: Int)\n\
             fn f(n0: Int, n1: Int) -> Int = {function}\n\
             proc P(c0: Chan<Int>, c1: Chan<Int>, n0: Int, n1: Int) = {process}\nproc Main = 0"
        );
        for options in levels() {
            let module = compile_with(&text, &mut NoImports, options);
            if let Err(fault) = frames::check(&module) {
                panic!("seed {seed}: {fault}\n{}", disassemble(&module));
            }
        }
    }
}
