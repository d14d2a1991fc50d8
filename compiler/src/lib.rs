//! Source text to core terms to bytecode. This crate does no I/O and knows nothing of the machine.

mod analysis;
mod bindings;
pub mod codegen;
pub mod core;
mod cycles;
pub mod diagnostic;
mod dialect;
mod fold;
pub mod index;
mod known;
pub mod limits;
pub mod lint;
mod loader;
mod parsing;
pub mod pasted;
pub mod print;
mod resolve;
mod suggest;
pub mod syntax;
mod types;
mod walk;

use pivm_bytecode::Notation;
use pivm_bytecode::debug::SourceFile;

pub use analysis::{Analysis, Reference, Symbol};
pub use diagnostic::{Diagnostic, Failure, Label, Severity};
pub use dialect::{detect, parses};
pub use loader::{Contents, Loaded, Loader, NoImports};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Options {
    /// If false, type errors and missing cases are left to run time.
    pub typecheck: bool,
    /// The root text is items and then a bare process, which becomes `Main`.
    /// Its undeclared names are public channels.
    pub term: bool,
    pub optimise: bool,
    /// Keep the source and the debug tables in the module.
    pub debug: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self { typecheck: true, term: false, optimise: true, debug: true }
    }
}

/// Parses and checks a Pi file with all that it imports. Drop the result under [`with_stack`].
pub fn analyse(
    path: &str,
    text: &str,
    loader: &mut dyn Loader,
    options: &Options,
) -> Result<core::Program, Failure> {
    with_stack(|| resolve::resolve(path, text, loader, options, false).into_program())
}

/// As [`analyse`], but keeps the trees, references and types, even if there are errors.
pub fn inspect(path: &str, text: &str, loader: &mut dyn Loader, options: &Options) -> Analysis {
    with_stack(|| resolve::resolve(path, text, loader, options, true))
}

/// Compiles a Pi file with all that it imports.
pub fn compile(
    path: &str,
    text: &str,
    loader: &mut dyn Loader,
    options: &Options,
) -> Result<pivm_bytecode::Verified, Failure> {
    with_stack(|| assemble(analyse(path, text, loader, options)?, options))
}

/// A module, and the warnings that compiling it gave.
#[derive(Debug)]
pub struct Compiled {
    pub module: pivm_bytecode::Verified,
    pub warnings: Vec<Diagnostic>,
    /// What the warnings point into.
    pub files: Vec<SourceFile>,
}

/// As [`analyse`], in any notation.
pub fn analyse_in(
    notation: Notation,
    path: &str,
    text: &str,
    loader: &mut dyn Loader,
    options: &Options,
) -> Result<core::Program, Failure> {
    match notation {
        Notation::Pi => analyse(path, text, loader, options),
        _ => with_stack(|| dialect::analyse(notation, path, text)),
    }
}

/// As [`compile`], in any notation. With `lints`, their warnings are among the rest.
pub fn compile_in(
    notation: Notation,
    path: &str,
    text: &str,
    loader: &mut dyn Loader,
    options: &Options,
    lints: Option<&lint::Settings>,
) -> Result<Compiled, Failure> {
    let options = &Options { typecheck: options.typecheck && notation.is_typed(), ..*options };
    with_stack(|| {
        let mut program = analyse_in(notation, path, text, loader, options)?;
        let mut warnings = std::mem::take(&mut program.warnings);
        warnings.extend(lints.into_iter().flat_map(|settings| lint::check(&program, settings)));
        let files = if warnings.is_empty() { Vec::new() } else { program.files.clone() };
        Ok(Compiled { module: assemble(program, options)?, warnings, files })
    })
}

/// Generates and verifies the module of a program in any notation. Call this under [`with_stack`].
pub fn assemble(program: core::Program, options: &Options) -> Result<pivm_bytecode::Verified, Failure> {
    let verify = |module: pivm_bytecode::Module| {
        module.verify().map_err(|error| {
            Diagnostic::error(pivm_bytecode::Span::NOWHERE, format!("the compiler made {error}"))
        })
    };
    let module = codegen::generate(&program, options).and_then(verify);
    module.map_err(|error| Failure { diagnostics: vec![error], files: program.files })
}

/// Runs `f` with stack enough to recurse over any tree within the limit on nesting, on any thread.
/// The stack is only reserved: pages that are never reached cost nothing.
pub fn with_stack<T>(f: impl FnOnce() -> T) -> T {
    const NEEDED: usize = 96 << 20;
    // The margin lets a nested call stay on the stack that the outer one made.
    stacker::maybe_grow(NEEDED, NEEDED + (32 << 20), f)
}

/// One step of a recursion that the limit on nesting does not bound. The stack grows as needed.
fn deeper<T>(f: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(256 << 10, 8 << 20, f)
}
