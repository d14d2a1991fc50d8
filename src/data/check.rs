//! Compares Rust types with declared ones, before any value passes.
//!
//! Serde describes a type only by deserialising a value of it. So a [`Tracer`] generates a sample of the declared
//! type, and checks that the Rust type asks for the same things. Each pass takes one variant of each enum, and passes
//! repeat until all variants have been seen. A type that rejects the sample, as `NonZeroU8` or a parsed string may,
//! makes its pass inconclusive. Such a type is *dynamic*, and so is one that accepts anything or stands for a
//! collection: its values are [coerced](crate::datum::coerce) as they pass.

use std::any;

use hashbrown::{HashMap, HashSet};
use pivm_bytecode::CtorId;
use pivm_bytecode::interface::{DataId, Interface, Type, TypeId};
use pivm_bytecode::module::Ctor;

use super::tracer::{TraceError, Tracer};
use super::{Bytes, Data};
use crate::datum::{Declared, Variant, count, deeper, type_text};
use crate::run::Run;

/// One Rust type.
#[derive(Clone, Copy)]
pub struct RustType {
    read: fn(Tracer<'_, '_>) -> Result<(), TraceError>,
    id: fn() -> any::TypeId,
}

impl RustType {
    pub const fn of<T: Data>() -> Self {
        Self { read: |tracer| T::deserialize(tracer).map(drop), id: any::TypeId::of::<T> }
    }

    pub fn id(self) -> any::TypeId {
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

/// How the result of a host function is converted.
pub struct Returns {
    /// The Rust function returns a `Result` and the declared one does not, so an `Err` is a fault.
    pub unwraps_result: bool,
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
    /// A type of the module, and the entry of [`TypeChecker::scopes`] that gives its parameters.
    Declared(TypeId, usize),
}

/// How much of one struct or enum the passes have checked, at one declared type.
#[derive(Default)]
struct Coverage {
    /// The variants before this one have been checked in full.
    next: usize,
    /// The current pass is inside it.
    open: bool,
}

pub struct TypeChecker<'r> {
    run: &'r Run,
    /// Whether a Rust type may instantiate a type parameter of the declaration.
    lenient: bool,
    /// Interned lists of type arguments. The first is empty.
    scopes: Vec<Vec<Ty>>,
    scope_ids: HashMap<Vec<Ty>, usize>,
    coverage: HashMap<(&'static str, Ty), Coverage>,
    /// How many enums in this pass have unchecked variants.
    unfinished: usize,
    /// This type has been covered already, so the sample should be as small as possible.
    pub(super) minimal: bool,
    depth: usize,
    fuel: usize,
    /// The payload types of channels, which are compared after the type that mentions them.
    payloads: Vec<(RustType, Ty)>,
    channels: HashSet<(any::TypeId, Ty)>,
    pub(super) matched_ctors: Vec<(Variant, CtorId)>,
    /// The Rust type behind each `extern type`.
    handles: HashMap<(DataId, usize), (any::TypeId, &'static str)>,
    /// See [`Tracer::fallible`].
    pub(super) unwraps_result: bool,
    /// Part of the current Rust type could not be checked, or stands for a collection.
    pub(super) is_dynamic: bool,
}

/// Bounds on a sample, for types whose smallest value is not found or does not exist.
const MAX_SAMPLE_DEPTH: usize = 64;
const MAX_SAMPLE_NODES: usize = 1 << 20;

impl<'r> TypeChecker<'r> {
    pub fn new(run: &'r Run) -> Self {
        Self {
            run,
            lenient: false,
            scopes: vec![Vec::new()],
            scope_ids: HashMap::from([(Vec::new(), 0)]),
            coverage: HashMap::new(),
            unfinished: 0,
            minimal: false,
            depth: 0,
            fuel: 0,
            payloads: Vec::new(),
            channels: HashSet::new(),
            matched_ctors: Vec::new(),
            handles: HashMap::new(),
            unwraps_result: false,
            is_dynamic: false,
        }
    }

    /// Checks the parameters of the process that starts a run, and says which have a dynamic Rust type.
    pub fn entry(&mut self, params: &[TypeId], args: &[RustType]) -> Result<Vec<bool>, String> {
        self.lenient = true;
        self.each("argument", params, args)
    }

    pub fn channel(&mut self, ty: TypeId, rust_types: &[RustType]) -> Result<(), String> {
        self.lenient = false;
        let Type::Chan(items) = &self.interface().types[ty.0 as usize] else { return Ok(()) };
        let dynamic = self.each("value", items, rust_types).map_err(|problem| self.declared(ty, &problem))?;
        for (&rust_type, _) in rust_types.iter().zip(dynamic).filter(|(_, is_dynamic)| *is_dynamic) {
            self.run.dynamic.record_dynamic(rust_type.id());
        }
        Ok(())
    }

    pub fn function(
        &mut self,
        ty: TypeId,
        args: &[RustType],
        result: RustType,
        lenient: bool,
    ) -> Result<Returns, String> {
        (self.lenient, self.unwraps_result) = (lenient, false);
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
        Ok(Returns {
            unwraps_result: self.unwraps_result,
            coerced: self.detach(returns, 0).filter(|_| is_dynamic),
        })
    }

    fn declared(&self, ty: TypeId, problem: &str) -> String {
        format!("is declared as {}, but {problem}", type_text(self.interface(), ty))
    }

    fn each(&mut self, noun: &str, types: &[TypeId], rust_types: &[RustType]) -> Result<Vec<bool>, String> {
        if types.len() != rust_types.len() {
            return Err(format!("Pi has {} where Rust has {}", count(types.len(), noun), rust_types.len()));
        }
        let is_dynamic = (1..).zip(types.iter().zip(rust_types)).map(|(number, (&ty, &rust_type))| {
            self.compare(rust_type, self.ty(ty, 0), false)
                .map_err(|problem| format!("in {noun} {number}, {problem}"))
        });
        is_dynamic.collect()
    }

    /// Compares a type, and then what the channels in it carry. Says whether the type itself is dynamic.
    fn compare(&mut self, rust_type: RustType, ty: Ty, fallible: bool) -> Result<bool, String> {
        self.fuel = MAX_SAMPLE_NODES;
        let is_dynamic = self.passes(rust_type, ty, fallible)?;
        while let Some((rust_type, ty)) = self.payloads.pop() {
            let is_dynamic = self.passes(rust_type, ty, false)?;
            self.run.dynamic.record_private(rust_type.id(), is_dynamic, self.detach(ty, 0), self.interface());
        }
        self.run.ctors.record(&std::mem::take(&mut self.matched_ctors))?;
        Ok(is_dynamic)
    }

    fn passes(&mut self, rust_type: RustType, ty: Ty, fallible: bool) -> Result<bool, String> {
        self.coverage.clear();
        self.is_dynamic = false;
        loop {
            self.unfinished = 0;
            match (rust_type.read)(Tracer { checker: self, ty, fallible }) {
                Ok(()) => {}
                Err(TraceError::Inconclusive) => self.is_dynamic = true,
                Err(TraceError::Mismatch(problem)) => return Err(problem),
            }
            if self.unfinished == 0 || self.fuel == 0 {
                return Ok(self.is_dynamic);
            }
        }
    }

    /// `ty` in a form that outlives this checker. Type arguments that lie too deep take any value.
    fn detach(&self, ty: Ty, depth: usize) -> Option<Declared> {
        match ty {
            Ty::Declared(ty, scope) if depth < Declared::LEVELS => {
                let args = self.scopes[scope].iter().map(|&arg| self.detach(arg, depth + 1)).collect();
                Some(Declared { ty, args })
            }
            _ => None,
        }
    }

    pub(super) fn interface(&self) -> &'r Interface {
        &self.run.module.interface
    }

    pub(super) fn ctor(&self, ctor: CtorId) -> &'r Ctor {
        &self.run.module.ctors[ctor.index()]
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

    pub(super) fn mismatch(&self, ty: Ty, rust: &str) -> TraceError {
        let pi = match ty {
            Ty::Declared(ty, _) if matches!(self.interface().types[ty.0 as usize], Type::Param(_)) => {
                "any type".into()
            }
            Ty::Declared(ty, _) => type_text(self.interface(), ty),
            _ => {
                return TraceError::Mismatch(format!(
                    "the error must be a String to become a fault, and Rust has {rust}"
                ));
            }
        };
        let hint = if pi == "Bytes" { " (use `pivm::Bytes`)" } else { "" };
        TraceError::Mismatch(format!("Pi has {pi} where Rust has {rust}{hint}"))
    }

    /// Generates one field or item of a sample.
    pub(super) fn descend<T>(
        &mut self,
        ty: Ty,
        make: impl FnOnce(Tracer<'_, 'r>) -> Result<T, TraceError>,
    ) -> Result<T, TraceError> {
        if self.depth == MAX_SAMPLE_DEPTH || self.fuel == 0 {
            return Err(TraceError::Inconclusive);
        }
        (self.depth, self.fuel) = (self.depth + 1, self.fuel - 1);
        let made = deeper(|| make(Tracer { checker: self, ty, fallible: false }));
        self.depth -= 1;
        made
    }

    /// Generates the next unchecked variant of the Rust type that `V` reads, or else the `smallest`.
    pub(super) fn choose<V, T>(
        &mut self,
        ty: Ty,
        variants: usize,
        smallest: usize,
        make: impl FnOnce(&mut Self, usize) -> Result<T, TraceError>,
    ) -> Result<T, TraceError> {
        let key = (any::type_name::<V>(), ty);
        let coverage = self.coverage.entry(key).or_default();
        if self.minimal || coverage.open || coverage.next >= variants {
            let minimal = std::mem::replace(&mut self.minimal, true);
            let made = make(self, smallest);
            self.minimal = minimal;
            return made;
        }
        coverage.open = true;
        let (variant, unfinished) = (coverage.next, self.unfinished);
        let made = make(self, variant);
        let next = variant + usize::from(self.unfinished == unfinished);
        self.coverage.insert(key, Coverage { next, open: false });
        self.unfinished += usize::from(next < variants);
        made
    }

    pub(super) fn check_payload(
        &mut self,
        ty: Ty,
        items: Vec<Ty>,
        rust: any::TypeId,
        rust_types: &[RustType],
    ) -> Result<(), TraceError> {
        if items.len() != rust_types.len() {
            return Err(self.mismatch(ty, &format!("a channel of {}", count(rust_types.len(), "value"))));
        }
        if self.channels.insert((rust, ty)) {
            self.payloads.extend(rust_types.iter().copied().zip(items));
        }
        Ok(())
    }

    pub(super) fn bind_handle(
        &mut self,
        ty: Ty,
        external: (DataId, usize),
        rust: (any::TypeId, &'static str),
    ) -> Result<(), TraceError> {
        match *self.handles.entry(external).or_insert(rust) {
            (known, _) if known == rust.0 => Ok(()),
            (_, other) => {
                Err(self.mismatch(ty, &format!("a Handle<{}>, and elsewhere a Handle<{other}>", rust.1)))
            }
        }
    }
}
