//! Compiles a version, with all that it calls.

use cranelift_codegen::ir::{Function, UserExternalName};
use cranelift_module::FuncId;
use hashbrown::{HashMap, HashSet};
use pivm_bytecode::{Label, UnitId};

use super::backend::Backend;
use super::exit::Exit;
use super::facts::{Callable, Facts};
use super::shape::{Shape, Tag};
use super::translate::{self, Target, Translation};
use super::version::{Batch, Body, Compiled, Key};
use crate::limits::MAX_NATIVE_WORK;

/// IR instructions that a batch may take before it stops following calls, and before it is given up.
const ROOMY_BATCH: usize = 150_000;
const MAX_BATCH: usize = 600_000;

pub struct Compiler {
    backend: Backend,
    /// What later batches may call.
    compiled: Compiled,
    doubts: HashSet<Label>,
    oversized: HashSet<UnitId>,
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
        let (compiled, doubts, oversized, arities, exits) = Default::default();
        Self { backend, compiled, doubts, oversized, arities, exits, work: 0 }
    }

    /// Notes that the guess at `position` is wrong. What is compiled from now on calls no code that makes it.
    pub fn doubt(&mut self, facts: &Facts, position: Label) {
        self.doubts.insert(position);
        self.compiled.clear();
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
        let mut compiled = std::mem::take(&mut self.compiled);
        let mut batch = Batch::new(&compiled);
        let root = batch.find(key);
        let code = self
            .translate(facts, &mut batch, root)
            .and_then(|used| self.emit(facts, &mut batch, root, &used));
        if code.is_some() {
            for version in batch.versions {
                let result = version.result().cloned();
                compiled.extend(version.compiled.map(|id| (version.key, (id, result))));
            }
        }
        self.compiled = compiled;
        code
    }

    fn target<'a>(&'a self, facts: &'a Facts, has_room: bool) -> Target<'a> {
        Target {
            facts,
            doubts: &self.doubts,
            oversized: &self.oversized,
            call_conv: self.backend.call_conv(),
            has_room,
        }
    }

    /// Translates until no assumption changes. Gives the versions that `root` then needs to be compiled.
    fn translate(&mut self, facts: &Facts, batch: &mut Batch<'_>, root: usize) -> Option<Vec<usize>> {
        let start = self.work;
        loop {
            let used = reachable(batch, root);
            // The newest is the deepest, and its callers would have to be translated again for its result.
            let Some(&next) = used.iter().filter(|&&index| batch.versions[index].body.is_none()).max() else {
                return Some(used);
            };
            self.work += used.len();
            let (unit, before) = (batch.versions[next].key.unit, batch.versions[next].result().cloned());
            while batch.versions[next].body.is_none() && !self.oversized.contains(&unit) {
                if self.work > MAX_NATIVE_WORK.min(start + MAX_BATCH) {
                    return None;
                }
                let target = self.target(facts, self.work - start < ROOMY_BATCH);
                let Translation { body, size, is_stale, is_too_large } =
                    translate::version(target, batch, next);
                self.work += size;
                self.oversized.extend(is_too_large.then_some(unit));
                batch.versions[next].body = (!is_stale && !is_too_large).then_some(body);
            }
            let has_failed = batch.versions[next].body.is_none();
            if has_failed && next == root {
                return None;
            }
            if has_failed || batch.versions[next].result() != before.as_ref() {
                for (_, caller) in batch.versions.iter_mut().enumerate().filter(|(index, _)| *index != next) {
                    caller.body.take_if(|body| body.callees.contains(&next));
                }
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
            let Translation { body, size, .. } = translate::entry(self.target(facts, true), batch, root);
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
