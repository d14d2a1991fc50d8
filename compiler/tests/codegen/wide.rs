//! Very wide programs. Quadratic work or output would take minutes.

use pivm_bytecode::limits::MAX_REGISTERS;
use pivm_bytecode::{Instr, Verified};
use pivm_compiler::{NoImports, Options};

use crate::{code, compile, unit};

#[derive(Clone, Copy)]
struct Width(usize);

const FULL: Width = Width(100_000);
/// For the rarer shapes, to keep the tests quick.
const PART: Width = Width(20_000);

impl Width {
    /// `item` for each index, which stands for `#`.
    fn repeat(self, item: &str, separator: &str) -> String {
        let items: Vec<String> = (0..self.0).map(|index| item.replace('#', &index.to_string())).collect();
        items.join(separator)
    }

    /// Compiles `body` as `Main`, and checks that the code has at most `each` instructions for each item.
    fn main_with(self, body: &str, each: usize) -> Verified {
        let module = compile(&format!("channel out\nproc Main(n: Int) = {body}"));
        assert!(module.code.len() <= each * self.0 + 20, "{} instructions", module.code.len());
        module
    }

    fn with_channels(self, body: &str, each: usize) -> Verified {
        self.main_with(&format!("new {} in ({body})", self.repeat("c#", ", ")), each + 1)
    }
}

fn registers(module: &Verified) -> usize {
    module.units[unit(module, "Main").index()].registers as usize
}

fn arms(module: &Verified) -> Option<usize> {
    code(module, "Main").iter().find_map(|instr| match instr {
        Instr::Choose { arms } => Some(arms.len()),
        _ => None,
    })
}

#[test]
fn prefixes_reuse_their_registers() {
    let module = FULL.main_with(&format!("new c in {}", FULL.repeat("c?(x#). c!(x# + 1)", ". ")), 3);
    assert_eq!(registers(&module), 2);
}

#[test]
fn summands_each_drop_all_the_others() {
    assert_eq!(arms(&FULL.with_channels(&FULL.repeat("c#?(). out!(#)", " + "), 5)), Some(FULL.0));
}

#[test]
fn guarded_summands() {
    assert_eq!(arms(&PART.with_channels(&PART.repeat("[n > #] c#!(n + 1)", " + "), 6)), Some(PART.0));
}

#[test]
fn a_summand_with_many_cases() {
    let cases = PART.repeat("# => c#!(n + 1)", ", ");
    assert_eq!(
        arms(&PART.with_channels(&format!("tau + match n {{ {cases}, _ => 0 }}"), 7)),
        Some(PART.0 + 1)
    );
}

#[test]
fn parallel_parts() {
    assert_eq!(FULL.with_channels(&FULL.repeat("c#!()", " | "), 3).units.len(), FULL.0);
}

#[test]
fn parts_of_a_sequence_capture_only_their_own() {
    assert!(PART.with_channels(&PART.repeat("c#!()", " ; "), 4).units.iter().all(|unit| unit.params == 1));
}

#[test]
fn values_that_are_live_across_many_branches() {
    let sends = FULL.repeat("[n != #] c#!(if n > # then 1 else 2)", ". ");
    assert_eq!(registers(&FULL.with_channels(&sends, 8)), FULL.0 + 2);
}

#[test]
fn cases_that_each_lose_many_values_and_keep_many() {
    let (lets, cases) = (PART.repeat("let k# = n + # in", " "), PART.repeat("# => k#", ", "));
    let body = format!("{lets} out!(match n {{ {cases}, _ => 0 }}). {}", PART.repeat("c#!()", ". "));
    assert_eq!(registers(&PART.with_channels(&body, 6)), 2 * PART.0 + 2);
}

#[test]
fn too_many_values_at_once_are_refused() {
    let text = format!("proc Main = new c in c?({})", "_,".repeat(MAX_REGISTERS as usize + 1));
    let options = Options { typecheck: false, ..Options::default() };
    let failure = pivm_compiler::compile("test.pi", &text, &mut NoImports, &options).unwrap_err();
    assert_eq!(
        failure.diagnostics[0].message,
        "`Main` needs 1048577 values at once, and the limit is 1048576"
    );
}
