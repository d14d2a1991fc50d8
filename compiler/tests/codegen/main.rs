//! Code generation from outside: what the bytecode looks like, and what holds of every frame.

mod frames;
mod library;
mod listings;
mod programs;
mod random;
mod wide;

use pivm_bytecode::{Instr, Module, UnitId, Verified};
use pivm_compiler::{Loader, NoImports, Options};

fn compile_with(text: &str, loader: &mut dyn Loader, options: Options) -> Verified {
    pivm_compiler::compile("test.pi", text, loader, &options)
        .unwrap_or_else(|failure| panic!("{}", failure.render(false)))
}

fn compile(text: &str) -> Verified {
    compile_with(text, &mut NoImports, Options::default())
}

fn levels() -> [Options; 2] {
    [true, false].map(|optimise| Options { optimise, ..Options::default() })
}

fn unit(module: &Module, name: &str) -> UnitId {
    let index = module.units.iter().position(|unit| unit.name == name);
    UnitId(index.unwrap_or_else(|| panic!("there is no unit {name}")) as u32)
}

fn code<'a>(module: &'a Module, name: &str) -> &'a [Instr] {
    &module.code[module.extent(unit(module, name))]
}
