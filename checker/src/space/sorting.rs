//! One type for each name that the environment knows, so that it does the same to both sides of a comparison.
//!
//! A public channel gets the type that fits each program, and each input of the formula. Then, as the environment
//! may be any that is well typed, what is still open is filled in so that names have as few types as can be: the more
//! names can stand for each other, the more it can tell apart.

use std::collections::BTreeMap;

use hashbrown::{HashMap, HashSet};
use pivm_bytecode::Module;
use pivm_bytecode::interface::{Type, TypeId};
use pivm_bytecode::module::GlobalKind;

use super::Openness;
use crate::model::{Types, parts_of};
use crate::{Budget, Halt, deeper};

pub struct Sorting {
    solver: Solver,
    pub names: BTreeMap<String, TypeId>,
    /// The other program's type for each name on which the two differ. These keep their own, and are never sent.
    pub disputed: BTreeMap<String, TypeId>,
    /// An open type is `Int`, as in CCS.
    pub open_is_int: bool,
    /// The types of names, and the open ones, in an order that is the same from both sides.
    channels: Vec<TypeId>,
    open: Vec<TypeId>,
}

/// Two types of names that are made one before any others.
#[derive(Clone, Copy, Debug)]
pub struct Alias(usize, usize);

impl Sorting {
    pub fn new(module: &Module, openness: &Openness) -> Self {
        let mut solver = Solver { types: Types::new(module), links: HashMap::new(), trail: Vec::new() };
        let (mut names, mut disputed) = (solver.channels(module), BTreeMap::new());
        let other = openness.other.as_deref().filter(|other| !std::ptr::eq(&***other, module));
        for (name, theirs) in other.map(|other| solver.channels(other)).unwrap_or_default() {
            if !solver.unify(*names.entry(name.clone()).or_insert(theirs), theirs, false) {
                disputed.insert(name, theirs);
            }
        }
        let open_is_int = module.notation.is_ccs() || other.is_some_and(|other| other.notation.is_ccs());
        let is_typed = names.values().any(|&ty| matches!(solver.shape(ty), Type::Chan(_)));
        for (channel, words) in openness.inputs.iter().filter(|_| !open_is_int) {
            let payload = words.iter().map(|word| match word.as_str() {
                "true" | "false" if is_typed => solver.types.add(Type::Bool),
                _ if is_typed && word.parse::<i64>().is_ok() => solver.types.add(Type::Int),
                _ if is_name(word, is_typed) => {
                    *names.entry(word.clone()).or_insert_with(|| solver.types.add(Type::Unknown))
                }
                _ => solver.types.add(Type::Unknown),
            });
            let used = Type::Chan(payload.collect());
            if let Some(&ty) = names.get(channel).filter(|_| is_typed) {
                let used = solver.types.add(used);
                solver.unify(ty, used, false);
            }
        }
        let agreed = names.iter().filter(|(name, _)| !open_is_int && !disputed.contains_key(*name));
        let mut within = solver.within(agreed.map(|(_, &ty)| ty).collect());
        let open = within.extract_if(.., |id| *solver.shape(*id) == Type::Unknown).collect();
        within.retain(|&id| matches!(solver.shape(id), Type::Chan(_)));
        Self { solver, names, disputed, open_is_int, channels: within, open }
    }

    /// Makes each type of a name one with the first before it that it fits.
    fn merged(&self, alias: Option<Alias>) -> Solver {
        let (mut solver, mut sorts) = (self.solver.clone(), Vec::new());
        alias.into_iter().for_each(|Alias(a, b)| _ = solver.unify(self.channels[a], self.channels[b], true));
        for &id in &self.channels {
            if !sorts.iter().any(|&sort| solver.unify(sort, id, true)) {
                sorts.push(id);
            }
        }
        // Where types were not checked, a name of which nothing is known may be listened on, and must then get names.
        let carries_names = |&sort: &TypeId| {
            let is_name = |&part: &TypeId| matches!(solver.shape(part), Type::Unknown | Type::Chan(_));
            matches!(solver.shape(sort), Type::Chan(payload) if payload.iter().all(is_name))
        };
        let unknown = solver.types.unknown;
        let sort = sorts.into_iter().find(carries_names).unwrap_or(unknown);
        for &id in self.open.iter().chain([&unknown]) {
            if *solver.shape(id) == Type::Unknown {
                solver.unify(sort, id, true);
            }
        }
        solver
    }

    pub fn types(&self, alias: Option<Alias>) -> Types {
        let mut solver = self.merged(alias);
        for &id in solver.links.keys() {
            let ty = solver.shape(id).clone();
            solver.types.set(id, ty);
        }
        solver.types
    }

    /// Each name on which the two programs differ, with its type in this one and in the other.
    pub fn disputes(&self) -> Vec<[String; 3]> {
        let types = self.types(None);
        let dispute =
            |(name, &theirs): (&String, _)| [name.clone(), types.text(self.names[name]), types.text(theirs)];
        self.disputed.iter().map(dispute).collect()
    }

    /// A type can fit two that do not fit each other. With these, any two that fit are one in some sorting.
    pub fn aliases(&self, budget: &Budget) -> Result<Vec<Alias>, Halt> {
        let roots = |solver: Solver| Vec::from_iter(self.channels.iter().map(|&id| solver.root(id)));
        let (mut aliases, mut sortings) = (Vec::new(), vec![roots(self.merged(None))]);
        let mut solver = self.solver.clone();
        for b in (0..self.channels.len()).filter(|_| !self.open.is_empty()) {
            budget.work(b)?;
            for a in 0..b {
                if sortings.iter().all(|roots| roots[a] != roots[b])
                    && solver.unify(self.channels[a], self.channels[b], true)
                {
                    solver.undo();
                    aliases.push(Alias(a, b));
                    sortings.push(roots(self.merged(Some(Alias(a, b)))));
                }
            }
        }
        Ok(aliases)
    }
}

/// Whether a value in a formula is a name that the environment could have of its own.
fn is_name(word: &str, is_typed: bool) -> bool {
    let is_ctor = is_typed && word.starts_with(char::is_uppercase);
    !["", "_"].contains(&word) && !is_ctor && word.chars().all(|c| c.is_alphanumeric() || "_'".contains(c))
}

/// Unification of regular trees, in which each `Unknown` is a variable.
#[derive(Clone)]
struct Solver {
    types: Types,
    links: HashMap<TypeId, TypeId>,
    /// The links that the last attempt made.
    trail: Vec<TypeId>,
}

impl Solver {
    /// A copy of the type of each public channel of `module`.
    fn channels(&mut self, module: &Module) -> BTreeMap<String, TypeId> {
        let channels = module.globals.iter().filter(|global| global.kind == GlobalKind::Channel);
        let copies = &mut HashMap::new();
        channels.map(|global| (global.name.clone(), self.copy(module, global.ty, copies))).collect()
    }

    fn copy(&mut self, module: &Module, id: TypeId, copies: &mut HashMap<TypeId, TypeId>) -> TypeId {
        if let Some(&copy) = copies.get(&id) {
            return copy;
        }
        let (copy, mut ty) = (self.types.add(Type::Unknown), module.interface.types[id.0 as usize].clone());
        copies.insert(id, copy);
        match &mut ty {
            Type::Param(_) => return copy,
            Type::Data(data, _) => *data = self.types.declared(&module.interface.data[data.0 as usize]),
            _ => {}
        }
        parts_of(&mut ty).into_iter().for_each(|part| *part = deeper(|| self.copy(module, *part, copies)));
        self.types.set(copy, ty);
        copy
    }

    fn root(&self, mut id: TypeId) -> TypeId {
        while let Some(&next) = self.links.get(&id) {
            id = next;
        }
        id
    }

    fn shape(&self, id: TypeId) -> &Type {
        self.types.get(self.root(id))
    }

    /// Makes the two one, or changes nothing. If `as_names`, a variable may become only a channel.
    fn unify(&mut self, a: TypeId, b: TypeId, as_names: bool) -> bool {
        self.trail.clear();
        let mut later = vec![(a, b)];
        while let Some((a, b)) = later.pop() {
            let (a, b) = (self.root(a), self.root(b));
            let fills = |ty: &Type| !as_names || matches!(ty, Type::Unknown | Type::Chan(_));
            let (from, to) = match (self.types.get(a), self.types.get(b)) {
                _ if a == b => continue,
                (ty, Type::Unknown) if fills(ty) => (b, a),
                (Type::Unknown, ty) if fills(ty) => (a, b),
                (left, right) => {
                    let Some(parts) = Types::zip(left, right) else {
                        self.undo();
                        return false;
                    };
                    later.extend(parts);
                    (b, a)
                }
            };
            self.links.insert(from, to);
            self.trail.push(from);
        }
        true
    }

    fn undo(&mut self) {
        self.trail.drain(..).for_each(|id| _ = self.links.remove(&id));
    }

    /// Each type in `roots` and their parts, depth first.
    fn within(&self, mut roots: Vec<TypeId>) -> Vec<TypeId> {
        roots.reverse();
        let (mut found, mut seen) = (Vec::new(), HashSet::new());
        while let Some(id) = roots.pop().map(|id| self.root(id)) {
            if seen.insert(id) {
                found.push(id);
                roots.extend(parts_of(&mut self.types.get(id).clone()).into_iter().rev().map(|part| *part));
            }
        }
        found
    }
}
