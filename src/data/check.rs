//! Compares Rust types with declared ones, before any value passes.
//!
//! Serde describes a type only by reading a value of it. So a [`Probe`] makes up a value of the declared
//! type and sees whether the Rust type asks for the same things. One pass takes one variant of each enum,
//! and passes are repeated until all have been seen. A type that rejects the made-up value, as `NonZeroU8`
//! or a parsed string may, ends its pass without a verdict. That, like reading whatever comes, makes it
//! *dynamic*: its values are [coerced](super::coerce) as they pass.

use std::any;

use hashbrown::{HashMap, HashSet};
use pivm_bytecode::CtorId;
use pivm_bytecode::interface::{DataId, Interface, Type, TypeId};

use super::names::Variant;
use super::probe::{Probe, Stop};
use super::written::written;
use super::{Bytes, Data, Declared, count, deeper};
use crate::run::Run;

/// One Rust type.
#[derive(Clone, Copy)]
pub struct Part {
    read: fn(Probe<'_, '_>) -> Result<(), Stop>,
    id: fn() -> any::TypeId,
}

impl Part {
    pub const fn of<T: Data>() -> Self {
        Self { read: |probe| T::deserialize(probe).map(drop), id: any::TypeId::of::<T> }
    }

    pub(super) fn id(self) -> any::TypeId {
        (self.id)()
    }

    /// Its Pi type, if that has no parts.
    pub fn scalar(self) -> Option<&'static str> {
        macro_rules! is {
            ($($ty:ty)|*) => { [$(any::TypeId::of::<$ty>()),*].contains(&self.id()) };
        }
        let scalars = [
            (is!(i8 | i16 | i32 | i64 | i128 | isize | u8 | u16 | u32 | u64 | u128 | usize), "Int"),
            (is!(f32 | f64), "Float"),
            (is!(bool), "Bool"),
            (is!(String | char), "String"),
            (is!(Bytes), "Bytes"),
            (is!(()), "()"),
        ];
        scalars.into_iter().find_map(|(is, name)| is.then_some(name))
    }
}

/// What becomes of the result of a host function.
pub struct Returns {
    /// It is a `Result` that the program does not expect, whose `Err` is a fault.
    pub unwraps: bool,
    /// Its declared type, if its Rust type is dynamic.
    pub coerced: Option<Declared>,
}

/// A declared type.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Ty {
    /// Anything fits.
    Any,
    /// The text of a fault.
    Text,
    /// A type of the module, and the entry of [`Checker::scopes`] that gives its parameters.
    Declared(TypeId, usize),
}

/// How far the passes have got with one struct or enum at one declared type.
#[derive(Default)]
struct Progress {
    /// The variants before this one have been seen through.
    next: usize,
    /// The current pass is inside it.
    open: bool,
}

pub struct Checker<'r> {
    run: &'r Run,
    /// Whether the declarations' own type parameters may be any one type, and need not be all types.
    lenient: bool,
    /// Interned lists of type arguments. The first is empty.
    scopes: Vec<Vec<Ty>>,
    scope_ids: HashMap<Vec<Ty>, usize>,
    progress: HashMap<(&'static str, Ty), Progress>,
    /// The enums of this pass that have variants to go.
    unfinished: usize,
    /// Nothing new is to be seen here, so the value should be as small as possible.
    pub(super) brief: bool,
    depth: usize,
    fuel: usize,
    /// What channels carry, which is compared after the type that mentions them.
    agenda: Vec<(Part, Ty)>,
    channels: HashSet<(any::TypeId, Ty)>,
    pub(super) learnt: Vec<(Variant, CtorId)>,
    /// The Rust type behind each `extern type`.
    handles: HashMap<(DataId, usize), (any::TypeId, &'static str)>,
    /// See [`Probe::fallible`].
    pub(super) unwraps: bool,
    /// Some of the Rust type at hand could not be judged.
    pub(super) is_dynamic: bool,
}

/// Bounds on made-up values, for types whose smallest value is not found or does not exist.
const DEPTH: usize = 64;
const FUEL: usize = 1 << 20;

impl<'r> Checker<'r> {
    pub fn new(run: &'r Run) -> Self {
        Self {
            run,
            lenient: false,
            scopes: vec![Vec::new()],
            scope_ids: HashMap::from([(Vec::new(), 0)]),
            progress: HashMap::new(),
            unfinished: 0,
            brief: false,
            depth: 0,
            fuel: 0,
            agenda: Vec::new(),
            channels: HashSet::new(),
            learnt: Vec::new(),
            handles: HashMap::new(),
            unwraps: false,
            is_dynamic: false,
        }
    }

    /// Checks the parameters of the process that starts a run, and says which have a dynamic Rust type.
    pub fn entry(&mut self, params: &[TypeId], args: &[Part]) -> Result<Vec<bool>, String> {
        self.lenient = true;
        self.each("argument", params, args)
    }

    pub fn channel(&mut self, ty: TypeId, parts: &[Part]) -> Result<(), String> {
        self.lenient = false;
        let Type::Chan(items) = &self.interface().types[ty.0 as usize] else { return Ok(()) };
        let dynamic = self.each("value", items, parts).map_err(|problem| self.declared(ty, &problem))?;
        for (&part, _) in parts.iter().zip(dynamic).filter(|(_, is_dynamic)| *is_dynamic) {
            self.run.dynamic.learn(part, None);
        }
        Ok(())
    }

    pub fn function(
        &mut self,
        ty: TypeId,
        args: &[Part],
        result: Part,
        lenient: bool,
    ) -> Result<Returns, String> {
        (self.lenient, self.unwraps) = (lenient, false);
        let returns = match &self.interface().types[ty.0 as usize] {
            Type::Function(params, returns) => {
                self.each("argument", params, args).map_err(|problem| self.declared(ty, &problem))?;
                self.ty(*returns, 0)
            }
            _ => Ty::Any,
        };
        let is_dynamic = self
            .compare(result, returns, true)
            .map_err(|problem| self.declared(ty, &format!("in the result, {problem}")))?;
        Ok(Returns { unwraps: self.unwraps, coerced: self.close(returns, 0).filter(|_| is_dynamic) })
    }

    fn declared(&self, ty: TypeId, problem: &str) -> String {
        format!("is declared as {}, but {problem}", written(self.interface(), ty))
    }

    fn each(&mut self, noun: &str, types: &[TypeId], parts: &[Part]) -> Result<Vec<bool>, String> {
        if types.len() != parts.len() {
            return Err(format!("Pi has {} where Rust has {}", count(types.len(), noun), parts.len()));
        }
        let verdicts = (1..).zip(types.iter().zip(parts)).map(|(number, (&ty, &part))| {
            self.compare(part, self.ty(ty, 0), false)
                .map_err(|problem| format!("in {noun} {number}, {problem}"))
        });
        verdicts.collect()
    }

    /// Compares a type, and then what the channels in it carry. Says whether the type itself is dynamic.
    fn compare(&mut self, part: Part, ty: Ty, fallible: bool) -> Result<bool, String> {
        self.fuel = FUEL;
        let is_dynamic = self.passes(part, ty, fallible)?;
        while let Some((part, ty)) = self.agenda.pop() {
            if self.passes(part, ty, false)? {
                self.run.dynamic.learn(part, self.close(ty, 0));
            }
        }
        self.run.names.learn(&std::mem::take(&mut self.learnt))?;
        Ok(is_dynamic)
    }

    fn passes(&mut self, part: Part, ty: Ty, fallible: bool) -> Result<bool, String> {
        self.progress.clear();
        self.is_dynamic = false;
        loop {
            self.unfinished = 0;
            match (part.read)(Probe { checker: self, ty, fallible }) {
                Ok(()) => {}
                Err(Stop::NoVerdict) => self.is_dynamic = true,
                Err(Stop::Mismatch(problem)) => return Err(problem),
            }
            if self.unfinished == 0 || self.fuel == 0 {
                return Ok(self.is_dynamic);
            }
        }
    }

    /// `ty` in a form that outlives this checker.
    fn close(&self, ty: Ty, depth: usize) -> Option<Declared> {
        /// Type arguments can double at each level. Past this many, they take any value.
        const LEVELS: usize = 6;
        match ty {
            Ty::Declared(ty, scope) if depth < LEVELS => {
                let args = self.scopes[scope].iter().map(|&arg| self.close(arg, depth + 1)).collect();
                Some(Declared { ty, args })
            }
            _ => None,
        }
    }

    pub(super) fn interface(&self) -> &'r Interface {
        &self.run.module.interface
    }

    pub(super) fn ctor_name(&self, ctor: CtorId) -> &'r str {
        &self.run.module.ctors[ctor.index()].name
    }

    pub(super) fn ty(&self, ty: TypeId, scope: usize) -> Ty {
        match self.interface().types[ty.0 as usize] {
            Type::Unknown => Ty::Any,
            Type::Param(index) if scope != 0 => {
                self.scopes[scope].get(index as usize).copied().unwrap_or(Ty::Any)
            }
            Type::Param(_) if self.lenient => Ty::Any,
            _ => Ty::Declared(ty, scope),
        }
    }

    pub(super) fn types(&self, types: &[TypeId], scope: usize) -> Vec<Ty> {
        types.iter().map(|&ty| self.ty(ty, scope)).collect()
    }

    /// The scope inside a declared type that is given `args`.
    pub(super) fn scope(&mut self, args: &[TypeId], outer: usize) -> usize {
        *self.scope_ids.entry(self.types(args, outer)).or_insert_with_key(|args| {
            self.scopes.push(args.clone());
            self.scopes.len() - 1
        })
    }

    pub(super) fn mismatch(&self, ty: Ty, rust: &str) -> Stop {
        let pi = match ty {
            Ty::Declared(ty, _) if matches!(self.interface().types[ty.0 as usize], Type::Param(_)) => {
                "any type".into()
            }
            Ty::Declared(ty, _) => written(self.interface(), ty),
            _ => {
                return Stop::Mismatch(format!(
                    "the error must be a String to become a fault, and Rust has {rust}"
                ));
            }
        };
        let hint = if pi == "Bytes" { " (use `pivm::Bytes`)" } else { "" };
        Stop::Mismatch(format!("Pi has {pi} where Rust has {rust}{hint}"))
    }

    /// Makes one part of a value.
    pub(super) fn descend<T>(
        &mut self,
        ty: Ty,
        make: impl FnOnce(Probe<'_, 'r>) -> Result<T, Stop>,
    ) -> Result<T, Stop> {
        if self.depth == DEPTH || self.fuel == 0 {
            return Err(Stop::NoVerdict);
        }
        (self.depth, self.fuel) = (self.depth + 1, self.fuel - 1);
        let made = deeper(|| make(Probe { checker: self, ty, fallible: false }));
        self.depth -= 1;
        made
    }

    /// Makes the next of the `variants` of the Rust type that `V` reads, or if none is due, the `smallest`.
    pub(super) fn choose<V, T>(
        &mut self,
        ty: Ty,
        variants: usize,
        smallest: usize,
        make: impl FnOnce(&mut Self, usize) -> Result<T, Stop>,
    ) -> Result<T, Stop> {
        let key = (any::type_name::<V>(), ty);
        let progress = self.progress.entry(key).or_default();
        if self.brief || progress.open || progress.next >= variants {
            let brief = std::mem::replace(&mut self.brief, true);
            let made = make(self, smallest);
            self.brief = brief;
            return made;
        }
        progress.open = true;
        let (variant, unfinished) = (progress.next, self.unfinished);
        let made = make(self, variant);
        let next = variant + usize::from(self.unfinished == unfinished);
        self.progress.insert(key, Progress { next, open: false });
        self.unfinished += usize::from(next < variants);
        made
    }

    pub(super) fn carries(
        &mut self,
        ty: Ty,
        items: Vec<Ty>,
        rust: any::TypeId,
        parts: &[Part],
    ) -> Result<(), Stop> {
        if items.len() != parts.len() {
            return Err(self.mismatch(ty, &format!("a channel of {}", count(parts.len(), "value"))));
        }
        if self.channels.insert((rust, ty)) {
            self.agenda.extend(parts.iter().copied().zip(items));
        }
        Ok(())
    }

    pub(super) fn stands_for(
        &mut self,
        ty: Ty,
        external: (DataId, usize),
        rust: (any::TypeId, &'static str),
    ) -> Result<(), Stop> {
        match *self.handles.entry(external).or_insert(rust) {
            (known, _) if known == rust.0 => Ok(()),
            (_, other) => {
                Err(self.mismatch(ty, &format!("a Handle<{}>, and elsewhere a Handle<{other}>", rust.1)))
            }
        }
    }
}
