//! The code for a few representative programs.

use pivm_bytecode::disasm::disassemble;
use pivm_bytecode::{Instr, Module};
use pivm_compiler::{NoImports, Options};

use crate::{code, compile, compile_with, frames};

/// The disassembly without its tables.
fn listing(module: &Module) -> String {
    let text = disassemble(module);
    let units =
        text.split("\n\n").filter(|part| part.starts_with("process ") || part.starts_with("function "));
    units.collect::<Vec<_>>().join("\n\n")
}

macro_rules! listings {
    ($($name:ident: $text:literal,)+) => {$(
        #[test]
        fn $name() {
            let module = compile($text);
            assert_eq!(frames::check(&module), Ok(()));
            insta::assert_snapshot!(listing(&module));
        }
    )+};
}

listings! {
    loops_keep_their_arguments_in_place: "
fn steps(x, total) =
  if x == 1 then total
  else steps(if x % 2 == 0 then x / 2 else 3 * x + 1, total + 1)
proc Server(requests) = requests?(x, reply). reply!(x + 1). Server(requests)
proc Client(requests, x, left) = [left > 0]
  new reply in requests!(x, reply). reply?(y). Client(requests, y, left - 1)
proc Swap(a, b) = a!(). Swap(b, a)",

    a_sum_is_one_choice: "
proc Buffer(put, get, stop, items, room) =
    [room > 0] put?(x). Buffer(put, get, stop, items ++ [x], room - 1)
  + match items {
      [first, ..rest] => get!(first). Buffer(put, get, stop, rest, room + 1),
      [] => after(100). stop!()
    }",

    scopes_take_closures: r#"
event Stop(List<Int>)
proc Wait(c) = c?()
proc Main = new a, b in
  try
    (Wait(a) + b!() | *a?(). b!() | *(a!() + a?()))
  ; raise Stop([1])
  ; print("done")
  catch { Stop([1, .._]) => a!() }"#,

    a_local_function_is_called_directly: "
fn total(last, step) =
  let fn go(i, sum) = if i > last then sum else go(i + step, sum + i) in
  let fn twice(i) = go(i, 0) + go(i, 0) in
  twice(1)",

    alternatives_share_their_arm: "
type Shape = Circle(r: Int, name: String) | Square(name: String, side: Int) | Line(name: String)
fn size(shape) = match shape { Circle(n, _) | Square(_, n) => n * n, Line(..) => 0 }
fn name(shape) = shape.name",

    constants_fold_unless_they_fault: "
const big = 6 * 7
extern fn roll(sides: Int) -> Int
proc Main = let n = 2 + 3 in
  (print(n * 2). print(n / 0) | print(roll(n) + big))",
}

#[test]
fn a_twin_stands_only_if_copies_could_meet() {
    let twin = |body: &str| {
        let module =
            compile(&format!("channel a, b\nproc P = a!()\nproc Both = P + a?()\nproc Main = *{body}"));
        code(&module, "Main").iter().find_map(|instr| match instr {
            Instr::Replicate { twin, .. } => Some(*twin),
            _ => None,
        })
    };
    for body in ["a!(). a?()", "(a?() + b?())", "P", "tau. Both", "*a!()", "new c in a?()"] {
        assert_eq!(twin(body), Some(false), "{body}");
    }
    for body in ["(a!() + a?())", "(a!() | [true] b?())", "Both", "(P | b?())", "(0 ; a!() + a?())"] {
        assert_eq!(twin(body), Some(true), "{body}");
    }
    for body in ["0", "a?()", "*a?()", "daemon a?()"] {
        assert_eq!(twin(body), None, "{body}");
    }
}

#[test]
fn a_part_that_may_fault_is_evaluated_in_its_own_process() {
    let spawned = |argument: &str| {
        let module = compile(&format!("proc P(_x) = 0\nproc Main(n: Int) = P({argument}) | P(0)"));
        code(&module, "Main").iter().find_map(|instr| match instr {
            Instr::Spawn { unit, .. } => Some(module.units[unit.index()].name.clone()),
            _ => None,
        })
    };
    for (argument, unit) in [("(n, [1])", "P"), ("n / 10", "P"), ("n / 0", "Main.1"), ("n + 1", "Main.1")] {
        assert_eq!(spawned(argument).as_deref(), Some(unit), "{argument}");
    }
}

#[test]
fn without_types_a_call_that_does_not_fit_is_left_to_fault() {
    let text = "fn f(x) = x\nproc Main = print((f)(1, 2))";
    let module = compile_with(text, &mut NoImports, Options { typecheck: false, ..Options::default() });
    let names: Vec<&str> = code(&module, "Main").iter().map(|instr| instr.info().name).collect();
    assert_eq!(names[..2], ["Closure", "Apply"]);
}
