//! Linking a compiled library.

use std::sync::Arc;

use pivm_bytecode::{Arg, Instr, Module, Operand, PatternNode, UnitId};
use pivm_compiler::{Contents, Loaded, Loader, NoImports, Options};

use crate::{code, compile_with, frames};

const LIBRARY: &str = r#"
channel log
pub type Shape = Dot | Line(Int)
pub event Full(String)
pub const limit = 40 + 2
extern fn clock() -> Int
pub fn size(shape) = match shape { Dot => clock(), Line(n) => n * limit }
pub proc Keep(c, x) = let tag = "kept" in
  try (c!(size(x)). Keep(c, x) + [x == Dot] log!(tag). raise Full(tag) | *c?(_). log!("seen"))
  catch { Full("kept") => print(1.5) }
"#;

const USER: &str = r#"
import "lib.pbc" as lib
channel mine
type Own = Own
extern fn own() -> Int
const greeting = "hello"
proc Main = new c in (mine!(Own, greeting, own(), lib::limit) | lib::Keep(c, lib::Line(2)))
"#;

struct Only(Contents);

impl Loader for Only {
    fn load(&mut self, _importer: &str, path: &str) -> Result<Loaded, String> {
        Ok(Loaded { path: path.into(), key: path.into(), contents: self.0.clone() })
    }
}

/// A unit with each index replaced by what it stands for, and each span by its text.
fn meaning(module: &Module, unit: UnitId) -> Vec<String> {
    let debug = module.debug.as_ref().unwrap();
    let text =
        |span: pivm_bytecode::Span| debug.files.get(span.file as usize).map(|file| &file.text[span.range()]);
    let value = |arg: Arg| match arg {
        Arg::Const(id) => format!("{:?}", module.constants[id.index()]),
        _ => format!("{arg:?}"),
    };
    let (extent, source) = (module.extent(unit), &debug.units[unit.index()]);
    let mut words = vec![format!("{:?}", text(source.span))];
    words.extend(source.locals.iter().map(|&(binder, location)| format!("{binder} {}", value(location))));
    for position in extent.clone() {
        words.push(format!("{} {:?}", module.code[position].info().name, text(debug.spans[position])));
        module.code[position].operands(|operand| {
            words.push(match operand {
                Operand::Arg(&arg) => value(arg),
                Operand::Const(&id) | Operand::PatternNode(&PatternNode::Equal(id)) => value(Arg::Const(id)),
                Operand::Label(label) => (label.index() - extent.start).to_string(),
                Operand::Arm(arm) => format!("{:?} {}", arm.guard, arm.action.index() - extent.start),
                Operand::Unit(id) => module.units[id.index()].name.clone(),
                Operand::Ctor(id) | Operand::PatternNode(PatternNode::Ctor(id)) => {
                    module.ctors[id.index()].name.clone()
                }
                Operand::Global(id) => module.globals[id.index()].name.clone(),
                Operand::Extern(id) => module.externs[id.index()].name.clone(),
                other => format!("{other:?}"),
            });
        });
    }
    for action in debug.actions.iter().filter(|action| extent.contains(&action.position.index())) {
        words.push(format!("{} {:?}", action.position.index() - extent.start, text(action.term)));
        words.extend(
            action.evaluated.iter().map(|&(span, location)| format!("{:?} {}", text(span), value(location))),
        );
    }
    words
}

#[test]
fn each_unit_keeps_its_meaning() {
    let library = Arc::new(compile_with(LIBRARY, &mut NoImports, Options::default()));
    let unpruned = Options { optimise: false, ..Options::default() };
    let module = compile_with(USER, &mut Only(Contents::Library(library.clone())), unpruned);
    assert_eq!(frames::check(&module), Ok(()));
    for (index, unit) in (0..).zip(&library.units) {
        assert_eq!(meaning(&module, crate::unit(&module, &unit.name)), meaning(&library, UnitId(index)));
    }
    let init = &module.code[module.extent(module.init.unwrap())];
    assert_eq!(init.iter().filter(|instr| matches!(instr, Instr::Define { .. })).count(), 2);
}

#[test]
fn either_side_may_be_stripped() {
    for stripped in [true, false] {
        let options = |debug| Options { debug, ..Options::default() };
        let library = Arc::new(compile_with(LIBRARY, &mut NoImports, options(!stripped)));
        let module = compile_with(USER, &mut Only(Contents::Library(library.clone())), options(stripped));
        assert_eq!(module.debug.as_ref().map(|debug| debug.files.len()), stripped.then_some(1));
        assert_eq!(code(&module, "Keep").len(), code(&library, "Keep").len());
    }
}
