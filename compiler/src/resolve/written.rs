//! Type annotations and aliases.

use hashbrown::HashMap;
use pivm_bytecode::Span;

use super::Resolver;
use super::names::{Binding, Want};
use crate::suggest::{excerpt, nearest};
use crate::syntax::ast::{Path, Type, TypeKind};
use crate::types::{Class, Head, Ty, too_large};
use crate::{Diagnostic, Symbol, deeper};

#[derive(Clone, Debug)]
pub(super) enum Alias {
    /// One of this file's, in [`Aliases::pending`].
    Pending,
    Known {
        params: Vec<Ty>,
        ty: Ty,
    },
    /// `Chan` or `Proc`, which take any number of types.
    Variadic(Head),
}

/// The aliases of one file, which may refer to each other in any order.
#[derive(Default)]
pub(super) struct Aliases<'a> {
    pub pending: HashMap<usize, Pending<'a>>,
    /// The expansion of each pending alias, by its arguments. Finding one here closes a cycle.
    expansions: HashMap<(usize, Vec<Ty>), Ty>,
}

#[derive(Clone, Copy)]
pub(super) struct Pending<'a> {
    pub name: Span,
    pub params: &'a [Span],
    pub body: &'a Type,
    pub expanding: bool,
}

/// The type variables of the current item.
#[derive(Default)]
pub(super) struct Variables<'a> {
    known: HashMap<&'a str, (Ty, Span)>,
    /// Why no others may be introduced. If `None`, writing one introduces it.
    closed: Option<&'static str>,
}

impl<'a> Variables<'a> {
    pub fn none(reason: &'static str) -> Self {
        Self { known: HashMap::new(), closed: Some(reason) }
    }
}

impl<'a> Resolver<'a> {
    /// The scope in which `names`, and no others, stand for `types`.
    pub fn parameters(&mut self, names: &[Span], types: &[Ty]) -> Variables<'a> {
        let mut variables =
            Variables::none("a type's parameters follow its name, as in `type Box<a> = Box(a)`");
        for (&span, &ty) in names.iter().zip(types) {
            let name = self.text(span);
            self.mention(span, span);
            if variables.known.insert(name, (ty, span)).is_some() {
                self.world
                    .errors
                    .report(|| Diagnostic::error(span, format!("`{}` is bound twice", excerpt(name))));
            }
        }
        variables
    }

    pub fn types(&mut self, types: &[Type]) -> Vec<Ty> {
        types.iter().map(|ty| self.ty(ty)).collect()
    }

    pub fn ty(&mut self, ty: &Type) -> Ty {
        self.world.types.table.spend(1);
        match &ty.kind {
            TypeKind::Missing => self.fresh(),
            TypeKind::Variable => self.type_variable(ty.span),
            TypeKind::Named(path, args) => {
                let args = self.types(args.as_deref().unwrap_or_default());
                self.named_type(*path, args, ty.span).unwrap_or_else(|| self.fresh())
            }
            TypeKind::Tuple(items) => match self.types(items)[..] {
                [only] => only,
                ref items => self.world.types.table.con(Head::Tuple, items, ty.span),
            },
            TypeKind::Function(params, result) => {
                let (params, result) = (self.types(params), self.ty(result));
                self.world.types.table.function(&params, result, ty.span)
            }
        }
    }

    fn mention(&mut self, variable: Span, first: Span) {
        self.world.refer(variable, Binding { symbol: Symbol::Parameter(first), span: first, public: false });
    }

    fn type_variable(&mut self, span: Span) -> Ty {
        let name = self.text(span);
        if let Some(&(ty, first)) = self.variables.known.get(name) {
            self.mention(span, first);
            return ty;
        }
        let Some(reason) = self.variables.closed else {
            let ty = self.world.types.table.var(Class::Rigid(self.world.items), span);
            self.mention(span, span);
            self.variables.known.insert(name, (ty, span));
            return ty;
        };
        self.world.errors.report(|| {
            let known =
                self.variables.known.keys().copied().chain(["Int", "Float", "Bool", "String", "Bytes"]);
            let help = nearest(name, known).map_or(reason.into(), |other| format!("did you mean `{other}`?"));
            Diagnostic::error(span, format!("unknown type variable `{}`", excerpt(name))).help(help)
        });
        self.fresh()
    }

    fn named_type(&mut self, path: Path, args: Vec<Ty>, span: Span) -> Option<Ty> {
        let fits = |this: &mut Self, takes| this.check_arity(path, takes, args.len(), "type").then_some(());
        match self.lookup(path, Want::Type)? {
            Symbol::Data(data) => {
                fits(self, self.world.types.data[data.0 as usize].params.len())?;
                Some(self.world.types.table.con(Head::Data(data), &args, span))
            }
            Symbol::Alias(alias) => match self.world.aliases[alias].clone() {
                Alias::Variadic(head) => Some(self.world.types.table.con(head, &args, span)),
                Alias::Known { params, ty } => {
                    fits(self, params.len())?;
                    let ty = self.world.types.table.substitute(ty, &params, &args);
                    Some(self.world.types.table.restate(ty, span))
                }
                Alias::Pending => {
                    fits(self, self.aliases.pending[&alias].params.len())?;
                    self.expand(alias, args, span)
                }
            },
            _ => None,
        }
    }

    /// Expands the aliases of this file. Those without parameters go first, so that a cycle through one of them is
    /// closed there.
    pub fn finish_aliases(&mut self) {
        let pending = self.aliases.pending.iter();
        let mut order: Vec<_> = pending.map(|(&alias, it)| (!it.params.is_empty(), alias)).collect();
        order.sort_unstable();
        order.into_iter().for_each(|(_, alias)| self.finish_alias(alias));
    }

    fn finish_alias(&mut self, alias: usize) {
        let Pending { name, params, .. } = self.aliases.pending[&alias];
        let params = self.world.params(params.len());
        let ty = self.expand(alias, params.clone(), name).unwrap_or_else(|| self.fresh());
        if !self.world.types.table.finish(ty) {
            let text = self.text(name);
            self.world.errors.report(|| too_large(name, text));
            self.world.types.table.abandon();
        }
        self.world.aliases[alias] = Alias::Known { params, ty };
        self.world.check_steps(name);
    }

    fn expand(&mut self, alias: usize, args: Vec<Ty>, span: Span) -> Option<Ty> {
        let key = (alias, args);
        if let Some(&ty) = self.aliases.expansions.get(&key) {
            return Some(ty);
        }
        let pending = self.aliases.pending[&alias];
        let name = excerpt(self.text(pending.name));
        if pending.expanding {
            self.world.errors.report(|| {
                Diagnostic::error(span, format!("the alias `{name}` refers to itself with other parameters"))
                    .help("pass its parameters on unchanged, or declare a `type`")
            });
        }
        if pending.expanding || self.world.types.table.exhausted() {
            return None;
        }
        let (placeholder, inner) = (self.fresh(), self.parameters(pending.params, &key.1));
        self.aliases.expansions.insert(key, placeholder);
        self.aliases.pending.insert(alias, Pending { expanding: true, ..pending });
        let outer = std::mem::replace(&mut self.variables, inner);
        let ty = deeper(|| self.ty(pending.body));
        self.variables = outer;
        self.aliases.pending.insert(alias, pending);

        let table = &mut self.world.types.table;
        if table.find(ty) == placeholder || table.unify(ty, placeholder).is_err() {
            self.world.errors.report(|| {
                Diagnostic::error(pending.name, format!("the alias `{name}` contains itself"))
                    .help("only a channel can carry its own type; for other recursive data, declare a `type`")
            });
        }
        Some(placeholder)
    }
}
