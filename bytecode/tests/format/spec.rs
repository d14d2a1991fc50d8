//! Holds `bytecode-spec.md` to the code. `UPDATE_SPEC=1 cargo test -p pivm-bytecode` rewrites its tables.

use pivm_bytecode::container::{HEADER_BYTES, decode, encode};
use pivm_bytecode::instr::{AllowedIn, Flow, TABLE};
use pivm_bytecode::interface::{Entry, Interface};
use pivm_bytecode::module::Ctor;
use pivm_bytecode::*;

use crate::sample::unit;

const PATH: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../bytecode-spec.md");
const SPEC: &str = include_str!("../../../bytecode-spec.md");

/// What stands between `<!-- name -->` and `<!-- end -->`.
fn section(name: &str) -> &'static str {
    let (_, rest) = SPEC.split_once(&format!("<!-- {name} -->\n")).unwrap();
    rest.split_once("<!-- end -->").unwrap().0
}

#[test]
fn the_tables_of_instructions_and_primitives_are_current() {
    let mut table =
        String::from("| Opcode | Name | Operands | In | Ends | Effect |\n|---|---|---|---|---|---|\n");
    for (opcode, info) in TABLE.iter().enumerate() {
        let operands: Vec<_> = info.operands.iter().map(|(name, ty)| format!("`{name}: {ty}`")).collect();
        let allowed_in = match info.allowed_in {
            AllowedIn::Any => "any",
            AllowedIn::Function => "function",
            AllowedIn::Process => "process",
        };
        let ends = if info.flow == Flow::Ends { "yes" } else { "" };
        let cells =
            [&opcode.to_string(), &format!("`{}`", info.name), &operands.join(", "), allowed_in, ends];
        table += &format!("| {} | {} |\n", cells.join(" | "), info.effect.trim());
    }
    let mut primitives = String::from("| Number | Primitive | Gives |\n|---|---|---|\n");
    for (number, primitive) in Primitive::ALL.iter().enumerate() {
        let (name, params, effect) =
            (primitive.name(), primitive.params().join(", "), primitive.effect().trim());
        primitives += &format!("| {number} | `{name}({params})` | {effect} |\n");
    }
    let mut spec = SPEC.to_owned();
    for (name, table) in [("instructions", table), ("primitives", primitives)] {
        let marker = format!("<!-- {name} -->\n");
        spec = spec.replacen(&(marker.clone() + section(name)), &(marker + &table), 1);
    }
    if std::env::var_os("UPDATE_SPEC").is_some() {
        std::fs::write(PATH, spec).unwrap();
    } else {
        assert!(spec == SPEC, "a table is stale: run this test with UPDATE_SPEC=1");
    }
}

#[test]
fn the_worked_example_is_what_the_encoder_writes() {
    let module = Module {
        code: vec![
            Instr::Tau,
            Instr::Builtin { dst: Dst(0), builtin: Builtin::Print, arg: Arg::Const(ConstId(0)) },
            Instr::End,
        ],
        units: vec![unit("Main", UnitKind::Process, 0, 1, 0)],
        constants: vec![Constant::Int(300)],
        ctors: vec![Ctor::fault()],
        interface: Interface {
            entries: vec![Entry { name: "Main".into(), unit: UnitId(0), params: vec![] }],
            ..Interface::default()
        },
        ..Module::default()
    };
    let hex = section("example")
        .lines()
        .filter_map(|line| line.split_once(';'))
        .flat_map(|(hex, _)| hex.split_whitespace());
    let bytes: Vec<u8> = hex.map(|byte| u8::from_str_radix(byte, 16).unwrap()).collect();
    assert_eq!(format!("{bytes:02x?}"), format!("{:02x?}", encode(&module)));
    assert_eq!(*decode(&bytes).unwrap(), module);
}

/// `Test` has other discriminants in memory than in a file.
#[test]
fn comparisons_are_numbered_as_the_specification_says() {
    let tests = [Test::Lt, Test::Eq, Test::Le, Test::Gt, Test::Ne, Test::Ge];
    let mut numbered = Vec::new();
    for test in tests {
        let code = vec![Instr::Compare { dst: Dst(9), a: Reg(9), test, b: Reg(9) }];
        let tag = encode(&Module { code, ..Module::default() })[HEADER_BYTES + 4];
        numbered.push(format!("{tag} {}", test.symbol()));
    }
    let line = format!("Test     = {}", numbered.join(" | "));
    assert!(SPEC.contains(&line), "{line}");
}
