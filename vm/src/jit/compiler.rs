//! Compiles a version, with all that it calls.

use cranelift_codegen::ir::{ExternalName, Function, UserExternalName};
use cranelift_module::FuncId;
use hashbrown::{HashMap, HashSet};
use pivm_bytecode::Label;

use super::backend::Backend;
use super::exit::Exit;
use super::facts::{Callable, Facts};
use super::shape::{Shape, Tag};
use super::translate::{self, Target, Translation};
use super::version::{Batch, Body, Key, Known};
use crate::limits::MAX_NATIVE_WORK;

/// IR instructions that one batch may take.
const MAX_BATCH: usize = 1_000_000;

pub struct Compiler {
    backend: Backend,
    known: Known,
    doubts: HashSet<Label>,
    /// What each callable that has had code was compiled for.
    arities: HashMap<usize, u64>,
    /// Old code may still be running, so these stay as long as the pages do.
    #[expect(clippy::vec_box, reason = "the code holds their addresses")]
    exits: Vec<Box<Exit>>,
    /// IR instructions so far, those that were thrown away included.
    work: usize,
}

impl Compiler {
    pub fn new(backend: Backend) -> Self {
        let (known, doubts, arities, exits) = Default::default();
        Self { backend, known, doubts, arities, exits, work: 0 }
    }

    /// Notes that the guess at `position` is wrong. What is compiled from now on calls no code that makes it.
    pub fn doubt(&mut self, facts: &Facts, position: Label) {
        self.doubts.insert(position);
        self.known.compiled.clear();
        self.arities.keys().for_each(|&index| facts.callables[index].withdraw());
    }

    /// Makes the indirect version `key` the callable at `index`.
    pub fn callable(&mut self, facts: &Facts, key: Key, index: usize) -> Option<()> {
        let args = key.params.len() - 1;
        let arity = Callable::arity(facts.module.units[key.unit.index()].params as usize - args, args);
        if *self.arities.entry(index).or_insert(arity) == arity {
            facts.callables[index].publish(arity, self.compile(facts, key)?);
        }
        Some(())
    }

    /// The address of the version `key` if it is indirect, and otherwise of [`Code`](super::runtime::Code) for it.
    pub fn compile(&mut self, facts: &Facts, key: Key) -> Option<usize> {
        let mut known = std::mem::take(&mut self.known);
        let mut batch = Batch::new(&mut known, MAX_BATCH.min(MAX_NATIVE_WORK.saturating_sub(self.work)));
        let root = batch.find(key);
        let used = self.translate(facts, &mut batch, root);
        self.work += batch.work;
        let code = used.and_then(|used| self.emit(facts, &mut batch, root, &used));
        if code.is_some() {
            batch.remember();
        }
        self.known = known;
        code
    }

    fn target<'a>(&'a self, facts: &'a Facts) -> Target<'a> {
        Target { facts, doubts: &self.doubts, call_conv: self.backend.call_conv() }
    }

    /// Translates until no assumption changes. Gives the versions that `root` then needs to be compiled.
    fn translate(&self, facts: &Facts, batch: &mut Batch<'_>, root: usize) -> Option<Vec<usize>> {
        loop {
            let used = reachable(batch, root);
            let mut missing: Vec<_> =
                used.iter().copied().filter(|&it| batch.versions[it].body.is_none()).collect();
            if missing.is_empty() {
                return Some(used);
            }
            batch.work += used.len();
            // The newest is the deepest, and its callers may have to be translated again for its result.
            missing.sort_unstable();
            missing.into_iter().rev().for_each(|index| translate::settle(self.target(facts), batch, index));
            if batch.is_over_budget() || batch.known.oversized.contains(&batch.versions[root].key.unit) {
                return None;
            }
        }
    }

    fn emit(&mut self, facts: &Facts, batch: &mut Batch<'_>, root: usize, used: &[usize]) -> Option<usize> {
        for &index in used {
            let version = &mut batch.versions[index];
            let signature = version.key.signature(version.result());
            version.compiled = Some(self.backend.declare(&name(facts, &version.key), &signature)?);
        }
        let mut functions = Vec::new();
        for &index in used {
            let (id, body) = (batch.versions[index].compiled?, batch.versions[index].body.take()?);
            functions.push((id, self.link(body, batch)?));
        }
        let mut entry = batch.versions[root].compiled?;
        if !batch.versions[root].key.is_indirect {
            let Translation { body, size, .. } = translate::entry(self.target(facts), batch, root);
            let function = self.link(body, batch)?;
            let name = format!("entry to {}", name(facts, &batch.versions[root].key));
            entry = self.backend.declare(&name, &function.signature)?;
            functions.push((entry, function));
            self.work += size;
        }
        // A batch that is half defined could not be linked, and neither could any after it.
        let work = std::mem::replace(&mut self.work, usize::MAX / 2);
        functions.into_iter().try_for_each(|(id, function)| self.backend.define(id, function))?;
        let code = self.backend.finish(entry)?;
        self.work = work;
        Some(code)
    }

    pub fn is_exhausted(&self) -> bool {
        self.work > MAX_NATIVE_WORK
    }

    /// Gives the callees of `body` their final names.
    fn link(&mut self, body: Body, batch: &Batch<'_>) -> Option<Function> {
        let mut function = body.function?;
        for callee in function.dfg.ext_funcs.values() {
            let ExternalName::User(name) = callee.name else { continue };
            let version = &batch.versions[function.params.user_named_funcs()[name].index as usize];
            assert!(function.dfg.signatures[callee.signature] == version.key.signature(version.result()));
        }
        let names: Vec<_> =
            function.params.user_named_funcs().iter().map(|(at, it)| (at, it.index)).collect();
        for (reference, version) in names {
            let id: FuncId = batch.versions[version as usize].compiled?;
            function.params.reset_user_func_name(reference, UserExternalName::new(0, id.as_u32()));
        }
        self.exits.extend(body.exits);
        Some(function)
    }
}

/// The versions that `root` leads to and that have not been compiled.
fn reachable(batch: &Batch<'_>, root: usize) -> Vec<usize> {
    let (mut seen, mut pending, mut found) = (HashSet::new(), vec![root], Vec::new());
    while let Some(index) = pending.pop() {
        let version = &batch.versions[index];
        if version.compiled.is_none() && seen.insert(index) {
            found.push(index);
            pending.extend(version.body.iter().flat_map(|body| &body.callees));
        }
    }
    found
}

/// Such as `fib(Int)`.
fn name(facts: &Facts, key: &Key) -> String {
    let param = |shape: &Shape| match shape.tag() {
        Tag::INT => "Int",
        Tag::FLOAT => "Float",
        Tag::BOOL => "Bool",
        _ => "_",
    };
    let params: Vec<_> = key.params.iter().map(param).collect();
    format!("{}({})", facts.module.units[key.unit.index()].name, params.join(", "))
}
