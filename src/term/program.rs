//! Terms gathered into a module.

use std::fmt::{self, Write};
use std::sync::Arc;

use hashbrown::HashMap;
use pivm_compiler::{NoImports, Options};

use super::Term;
use super::text::{Text, closure_name, lower, lowers, text, upper};
use crate::error::{Error, Result};
use crate::function::{Function, Functions};
use crate::module::Module;

/// Public channels and process definitions. It displays as Pi source, which is what errors and reports quote.
#[derive(Clone, Default)]
#[must_use]
pub struct Program {
    text: Text,
    /// The names that the host will ask for, by their spelling in the source.
    names: HashMap<String, String>,
}

impl Program {
    /// A program with nothing in it.
    pub fn new() -> Self {
        Self::default()
    }

    /// Declares a public channel, whose type is inferred.
    pub fn channel(mut self, name: &str) -> Self {
        self.names.insert(lower(name), name.into());
        Self { text: text!(self.text, "channel ", lower(name), "\n"), ..self }
    }

    /// Defines a process. Definitions may [`call`](super::call) themselves and each other, in any order.
    pub fn define(mut self, name: &str, params: &[&str], body: Term) -> Self {
        self.names.insert(upper(name), name.into());
        Self {
            text: text!(self.text, "proc ", upper(name), "(", lowers(params), ") = ", body.text, "\n"),
            ..self
        }
    }

    /// Checks the program's names and types, and compiles it. `name` is what errors and reports call it.
    pub fn compile(&self, name: &str) -> Result<Module> {
        let (source, closures) = self.render();
        let mut code = pivm_compiler::compile(name, &source, &mut NoImports, &Options::default())
            .map_err(Error::compile)?
            .into_inner();
        let channels = code.globals.iter_mut().map(|global| &mut global.name);
        for name in channels.chain(code.interface.entries.iter_mut().map(|entry| &mut entry.name)) {
            if let Some(own) = self.names.get(name) {
                name.clone_from(own);
            }
        }
        let code = code.verify().map_err(Error::load)?;
        let closures: Functions = (0..).map(closure_name).zip(closures.into_iter().cloned()).collect();
        Ok(Module { closures: Arc::new(closures), ..Module::new(code) })
    }

    fn render(&self) -> (String, Vec<&Function>) {
        let mut closures = Vec::new();
        let mut source = self.text.render(&mut closures);
        for (number, closure) in closures.iter().enumerate() {
            let params = closure.args.iter().enumerate().map(|(index, part)| {
                format!("x{index}: {}", part.scalar().map_or(format!("a{index}"), String::from))
            });
            let (params, result) =
                (params.collect::<Vec<_>>().join(", "), closure.result.scalar().unwrap_or("r"));
            _ = writeln!(source, "extern fn {}({params}) -> {result}", closure_name(number));
        }
        (source, closures)
    }
}

impl fmt::Display for Program {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.render().0)
    }
}

impl fmt::Debug for Program {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
