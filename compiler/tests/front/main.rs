//! The front end: from text to a checked program, or to errors.

mod dialects;
mod editor;
mod errors;
mod fuzz;
mod hazards;
mod limits;
mod manual;
mod modules;
mod printing;
mod syntax;
mod types;

use pivm_compiler::{Analysis, Diagnostic, Loader, NoImports, Options, compile, inspect};

fn look(text: &str) -> Analysis {
    inspect("test.pi", text, &mut NoImports, &Options::default())
}

/// The errors of the whole compiler, so that whatever is accepted also passes the verifier.
fn errors_with(text: &str, loader: &mut dyn Loader, options: &Options) -> Vec<Diagnostic> {
    compile("test.pi", text, loader, options).err().map_or(Vec::new(), |failure| failure.diagnostics)
}

fn errors(text: &str) -> Vec<Diagnostic> {
    errors_with(text, &mut NoImports, &Options::default())
}

#[track_caller]
fn accepts(text: &str) {
    assert_eq!(errors(text), []);
}

/// There is exactly one error, and its message has these words.
#[track_caller]
fn only(mut errors: Vec<Diagnostic>, words: &str) -> Diagnostic {
    assert!(errors.len() == 1 && errors[0].message.contains(words), "expected `{words}`, found {errors:#?}");
    errors.remove(0)
}

#[track_caller]
fn refuses(text: &str, words: &str) -> Diagnostic {
    only(errors(text), words)
}

/// `each(0)`, `each(1)` and so on, with `separator` between.
fn series(count: usize, separator: &str, each: impl Fn(usize) -> String) -> String {
    (0..count).map(each).collect::<Vec<_>>().join(separator)
}
