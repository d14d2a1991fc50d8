//! Following imports. Each file is loaded once, and is finished before the file that imports it.

use hashbrown::HashMap;
use pivm_bytecode::Span;
use pivm_bytecode::debug::SourceFile;
use pivm_bytecode::origin::{self, FINGERPRINT, Origin, PRELUDE, fingerprint};

use super::names::Namespace;
use super::{Resolver, World};
use crate::limits::MAX_IMPORT_DEPTH;
use crate::suggest::{excerpt, nearest};
use crate::syntax::ast::{self, ItemKind};
use crate::{Contents, Diagnostic, Loaded, Loader, deeper, syntax};

pub(super) struct Modules<'l> {
    loader: &'l mut dyn Loader,
    /// By whether it is a standard module, and its key.
    states: HashMap<(bool, String), State>,
    /// The paths of the files that are being loaded, each imported by the one before.
    chain: Vec<String>,
}

#[derive(Clone, Copy)]
enum State {
    /// At this index of the chain.
    Loading(usize),
    Done(Option<Module>),
}

#[derive(Clone, Copy)]
struct Module {
    index: usize,
    origin: Origin,
    /// `None` for a compiled library.
    file: Option<u32>,
}

impl<'l> Modules<'l> {
    pub fn new(loader: &'l mut dyn Loader) -> Self {
        Self { loader, states: HashMap::new(), chain: Vec::new() }
    }

    pub fn root(&mut self, world: &mut World, path: &str, text: &str) -> Namespace {
        self.source(world, path, text, None).0
    }

    fn source(
        &mut self,
        world: &mut World,
        path: &str,
        text: &str,
        standard: Option<&str>,
    ) -> (Namespace, Origin) {
        let root = self.chain.is_empty();
        let open = root && world.options.term;
        let file = world.program.files.len();
        let syntax::Parsed { tree, comments, errors } = syntax::parse(file as u32, text, open);
        world.program.files.push(SourceFile { path: path.into(), text: text.into(), comments });
        world.program.standard.extend(standard.map(|_| file as u32));
        world.trees.push(ast::File::default());
        world.errors.syntax(errors);
        world.types.table.allow(text.len());

        // Equal texts that import different things are different modules.
        let mut origin = fingerprint(FINGERPRINT, text.as_bytes());
        let mut imports = Vec::new();
        self.chain.push(path.into());
        for item in &tree.items {
            if let ItemKind::Import { path: written, name } = &item.kind {
                let module = self.import(world, path, written.as_ref(), *name, &text[name.range()]);
                origin = fingerprint(origin, &module.map_or(0, |module| module.origin).to_le_bytes());
                world.imports.extend(module.and_then(|module| Some((*name, module.file?))));
                imports.push((*name, module.map(|module| module.index)));
            }
        }
        self.chain.pop();

        let origin = standard.map_or(origin.max(PRELUDE + 1), origin::standard);
        let names = Resolver::new(world, text, origin, standard, open).file(&tree, &imports, root);
        if world.editor {
            world.trees[file] = tree;
        }
        (names, origin)
    }

    fn import(
        &mut self,
        world: &mut World,
        importer: &str,
        path: Option<&ast::Node<String>>,
        name_span: Span,
        name: &str,
    ) -> Option<Module> {
        let span = path.map_or(name_span, |path| path.span);
        let loaded = match path {
            _ if self.chain.len() > MAX_IMPORT_DEPTH => {
                let message = format!("imports are nested more deeply than the limit of {MAX_IMPORT_DEPTH}");
                Err(Diagnostic::error(span, message))
            }
            Some(path) => self.loader.load(importer, &path.kind).map_err(|cause| {
                Diagnostic::error(span, format!("cannot import \"{}\": {cause}", excerpt(&path.kind)))
            }),
            None => self.standard(span, name),
        };
        let loaded =
            loaded.and_then(|loaded| self.enter(world, loaded, path.is_none().then_some(name), span));
        loaded.unwrap_or_else(|error| {
            world.errors.report(|| error);
            None
        })
    }

    fn standard(&mut self, span: Span, name: &str) -> Result<Loaded, Diagnostic> {
        let names = self.loader.standard_names();
        if names.iter().any(|known| known == name) {
            return self.loader.standard(name).map_err(|cause| Diagnostic::error(span, cause));
        }
        let name = excerpt(name);
        let help = match nearest(&name, names.iter().map(String::as_str)) {
            Some(other) => format!("did you mean `{other}`?"),
            None => format!("a file of your own is imported by its path: `import \"{name}.pi\" as {name}`"),
        };
        let error = Diagnostic::error(span, format!("there is no standard module `{name}`")).help(help);
        Err(if names.is_empty() { error } else { error.note(format!("there are {}", names.join(", "))) })
    }

    fn enter(
        &mut self,
        world: &mut World,
        Loaded { path, key, contents }: Loaded,
        standard: Option<&str>,
        span: Span,
    ) -> Result<Option<Module>, Diagnostic> {
        let key = (standard.is_some(), key);
        // The root has no key, so it is known by its path and text.
        let root = &world.program.files[0];
        let is_root = root.path == path && matches!(&contents, Contents::Source(text) if *text == root.text);
        match if is_root { Some(State::Loading(0)) } else { self.states.get(&key).copied() } {
            Some(State::Done(module)) => return Ok(module),
            Some(State::Loading(start)) => {
                return Err(Diagnostic::error(span, "these files import each other")
                    .note(format!("{} imports {path}", self.chain[start..].join(" imports ")))
                    .help("move what they share into a file of its own"));
            }
            None => self.states.insert(key.clone(), State::Loading(self.chain.len())),
        };
        let file = matches!(contents, Contents::Source(_)).then_some(world.program.files.len() as u32);
        let made = match contents {
            Contents::Source(text) => Some(deeper(|| self.source(world, &path, &text, standard))),
            Contents::Library(library) => world.library(library, span),
        };
        let module = made.map(|(names, origin)| {
            world.modules.push(names);
            Module { index: world.modules.len() - 1, origin, file }
        });
        self.states.insert(key, State::Done(module));
        Ok(module)
    }
}
