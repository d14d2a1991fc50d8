//! The sorting: one type for each name that the environment knows, the same for both sides of a comparison.
//!
//! A public channel's type is unified across both programs and the inputs that the formula names. The environment may
//! be any well-typed process, so the remaining variables are then bound to give as few sorts as possible: the more
//! names are interchangeable, the more the environment can distinguish.

use std::collections::BTreeMap;

use hashbrown::{HashMap, HashSet};
use pivm_bytecode::Module;
use pivm_bytecode::interface::{Type, TypeId};
use pivm_bytecode::module::GlobalKind;
use pivm_bytecode::union_find::UnionFind;

use super::EnvOptions;
use crate::model::{Types, parts_of};
use crate::{Budget, Halt, deeper};

pub struct Sorting {
    unifier: Unifier,
    pub names: BTreeMap<String, TypeId>,
    /// The other program's type for each name on which the two conflict. Such a name keeps its own type and is never
    /// sent.
    pub conflicting: BTreeMap<String, TypeId>,
    /// Whether a type variable defaults to `Int`, as in CCS.
    pub open_is_int: bool,
    /// The channel types and the type variables, in an order that is the same from both sides.
    channels: Vec<TypeId>,
    variables: Vec<TypeId>,
}

/// Two channel types, by index, that are unified before any others.
#[derive(Clone, Copy, Debug)]
pub struct Merge(usize, usize);

impl Sorting {
    pub fn new(module: &Module, env_options: &EnvOptions) -> Self {
        let mut unifier = Unifier { types: Types::new(module), links: UnionFind::default() };
        let (mut names, mut conflicting) = (unifier.channels(module), BTreeMap::new());
        let other = env_options.other.as_deref().filter(|other| !std::ptr::eq(&***other, module));
        for (name, theirs) in other.map(|other| unifier.channels(other)).unwrap_or_default() {
            if !unifier.unify(*names.entry(name.clone()).or_insert(theirs), theirs, false) {
                conflicting.insert(name, theirs);
            }
        }
        let open_is_int = module.notation.is_ccs() || other.is_some_and(|other| other.notation.is_ccs());
        let is_typed = names.values().any(|&ty| matches!(unifier.resolve(ty), Type::Chan(_)));
        for (channel, words) in env_options.inputs.iter().filter(|_| !open_is_int) {
            let payload = words.iter().map(|word| match word.as_str() {
                "true" | "false" if is_typed => unifier.types.add(Type::Bool),
                _ if is_typed && word.parse::<i64>().is_ok() => unifier.types.add(Type::Int),
                _ if is_name(word, is_typed) => {
                    *names.entry(word.clone()).or_insert_with(|| unifier.types.add(Type::Unknown))
                }
                _ => unifier.types.add(Type::Unknown),
            });
            let used = Type::Chan(payload.collect());
            if let Some(&ty) = names.get(channel).filter(|_| is_typed) {
                let used = unifier.types.add(used);
                unifier.unify(ty, used, false);
            }
        }
        let agreed = names.iter().filter(|(name, _)| !open_is_int && !conflicting.contains_key(*name));
        let mut within = unifier.within(agreed.map(|(_, &ty)| ty).collect());
        let variables = within.extract_if(.., |id| *unifier.resolve(*id) == Type::Unknown).collect();
        within.retain(|&id| matches!(unifier.resolve(id), Type::Chan(_)));
        Self { unifier, names, conflicting, open_is_int, channels: within, variables }
    }

    /// Unifies each channel type with the first earlier one that it can be unified with.
    fn merged(&self, merge: Option<Merge>) -> Unifier {
        let (mut unifier, mut sorts) = (self.unifier.clone(), Vec::new());
        if let Some(Merge(a, b)) = merge {
            unifier.unify(self.channels[a], self.channels[b], true);
        }
        for &id in &self.channels {
            if !sorts.iter().any(|&sort| unifier.unify(sort, id, true)) {
                sorts.push(id);
            }
        }
        // In an untyped program a name of unknown type may be used for input, so its sort must carry names.
        let carries_names = |&sort: &TypeId| {
            let is_name = |&part: &TypeId| matches!(unifier.resolve(part), Type::Unknown | Type::Chan(_));
            matches!(unifier.resolve(sort), Type::Chan(payload) if payload.iter().all(is_name))
        };
        let unknown = unifier.types.unknown;
        let sort = sorts.into_iter().find(carries_names).unwrap_or(unknown);
        for &id in self.variables.iter().chain([&unknown]) {
            if *unifier.resolve(id) == Type::Unknown {
                unifier.unify(sort, id, true);
            }
        }
        unifier
    }

    pub fn types(&self, merge: Option<Merge>) -> Types {
        let mut unifier = self.merged(merge);
        for id in (0..unifier.links.count() as u32).map(TypeId) {
            let ty = unifier.resolve(id).clone();
            unifier.types.set(id, ty);
        }
        unifier.types
    }

    /// Each name on which the two programs differ, with its type in this one and in the other.
    pub fn conflicts(&self) -> Vec<[String; 3]> {
        let types = self.types(None);
        let conflict =
            |(name, &theirs): (&String, _)| [name.clone(), types.text(self.names[name]), types.text(theirs)];
        self.conflicting.iter().map(conflict).collect()
    }

    /// Unifiability is not transitive, so one sorting may not be enough. With these merges, any two unifiable types
    /// are unified in some sorting.
    pub fn merges(&self, budget: &Budget) -> Result<Vec<Merge>, Halt> {
        let roots = |unifier: Unifier| Vec::from_iter(self.channels.iter().map(|&id| unifier.root(id)));
        let (mut merges, mut sortings) = (Vec::new(), vec![roots(self.merged(None))]);
        let mut unifier = self.unifier.clone();
        for b in (0..self.channels.len()).filter(|_| !self.variables.is_empty()) {
            budget.charge_work(b)?;
            for a in 0..b {
                if sortings.iter().all(|roots| roots[a] != roots[b])
                    && unifier.unify(self.channels[a], self.channels[b], true)
                {
                    unifier.links.roll_back();
                    merges.push(Merge(a, b));
                    sortings.push(roots(self.merged(Some(Merge(a, b)))));
                }
            }
        }
        Ok(merges)
    }
}

/// Whether a value in a formula is a name that the environment could have of its own.
fn is_name(word: &str, is_typed: bool) -> bool {
    let is_ctor = is_typed && word.starts_with(char::is_uppercase);
    !["", "_"].contains(&word) && !is_ctor && word.chars().all(|c| c.is_alphanumeric() || "_'".contains(c))
}

/// Unification of regular trees, in which each `Unknown` is a variable.
#[derive(Clone)]
struct Unifier {
    types: Types,
    /// One node for each of `types`. Only the links of the last unification are provisional.
    links: UnionFind<()>,
}

impl Unifier {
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

    fn root(&self, id: TypeId) -> TypeId {
        TypeId(self.links.find(id.0 as usize) as u32)
    }

    fn resolve(&self, id: TypeId) -> &Type {
        self.types.get(self.root(id))
    }

    /// Unifies `a` and `b`, or fails and changes nothing. If `as_names`, a variable can be bound only to a channel
    /// type.
    fn unify(&mut self, a: TypeId, b: TypeId, as_names: bool) -> bool {
        while self.links.count() < self.types.count() {
            self.links.push(());
        }
        self.links.commit();
        let mut worklist = vec![(a, b)];
        while let Some((a, b)) = worklist.pop() {
            let (a, b) = (self.root(a), self.root(b));
            let can_bind = |ty: &Type| !as_names || matches!(ty, Type::Unknown | Type::Chan(_));
            let (from, to) = match (self.types.get(a), self.types.get(b)) {
                _ if a == b => continue,
                (ty, Type::Unknown) if can_bind(ty) => (b, a),
                (Type::Unknown, ty) if can_bind(ty) => (a, b),
                (left, right) => {
                    let Some(parts) = Types::zip(left, right) else {
                        self.links.roll_back();
                        return false;
                    };
                    worklist.extend(parts);
                    (b, a)
                }
            };
            self.links.link(from.0 as usize, to.0 as usize);
        }
        true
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
