//! Exporting types to a module's interface, and importing them from a library's.

use hashbrown::HashMap;
use pivm_bytecode::Span;
use pivm_bytecode::interface::{DataId, Type, TypeId};

use super::{Class, Head, Table, Ty, TyKind};
use crate::deeper;

#[derive(Debug, Default)]
pub(crate) struct Exporter {
    pub types: Vec<Type>,
    /// Types were not inferred, so a variable that is not written in the source is exported as unknown.
    unchecked: bool,
    /// The types that have no arguments. The table has a node for each literal, but each is exported once.
    leaves: Vec<(Head, TypeId)>,
    fixed: HashMap<Ty, TypeId>,
    /// The other nodes, and the number of parameters, of the current definition.
    own: HashMap<Ty, TypeId>,
    params: u32,
}

impl Exporter {
    pub fn new(checked: bool) -> Self {
        Self { unchecked: !checked, ..Self::default() }
    }

    /// Starts a definition whose first parameters are `params`.
    pub fn start(&mut self, table: &mut Table, params: &[Ty]) {
        (self.own, self.params) = (HashMap::new(), 0);
        self.all(table, params);
    }

    /// Exports the whole type of one definition.
    pub fn scheme(&mut self, table: &mut Table, ty: Ty) -> TypeId {
        self.start(table, &[]);
        self.part(table, ty)
    }

    pub fn all(&mut self, table: &mut Table, types: &[Ty]) -> Vec<TypeId> {
        types.iter().map(|&ty| self.part(table, ty)).collect()
    }

    pub fn part(&mut self, table: &mut Table, ty: Ty) -> TypeId {
        let ty = table.find(ty);
        let fixed = table.is_fixed(ty);
        let id = TypeId(self.types.len() as u32);
        if let TyKind::Con(head, args) = table.kind(ty)
            && args.len() == 0
            && !matches!(head, Head::Data(_))
        {
            match self.leaves.iter().find(|leaf| leaf.0 == head) {
                Some(&(_, seen)) => return seen,
                None => self.leaves.push((head, id)),
            }
        }
        let seen = *if fixed { &mut self.fixed } else { &mut self.own }.entry(ty).or_insert(id);
        if seen != id {
            return seen;
        }
        self.types.push(Type::Unknown);
        self.types[id.0 as usize] = match table.kind(ty) {
            TyKind::Var(class) if fixed || self.unchecked && class == Class::Any => Type::Unknown,
            TyKind::Var(_) => {
                self.params += 1;
                Type::Param(self.params - 1)
            }
            TyKind::Con(head, args) => {
                let args = table.args(args).to_vec();
                let mut args = deeper(|| self.all(table, &args));
                match head {
                    Head::Int => Type::Int,
                    Head::Float => Type::Float,
                    Head::Bool => Type::Bool,
                    Head::String => Type::String,
                    Head::Bytes => Type::Bytes,
                    Head::Tuple => Type::Tuple(args),
                    Head::List => Type::List(args[0]),
                    Head::Data(data) => Type::Data(data, args),
                    Head::Function => {
                        let result = args.pop().expect("a function has a result");
                        Type::Function(args, result)
                    }
                    Head::Chan => Type::Chan(args),
                    Head::Proc => Type::Proc(args),
                }
            }
        };
        id
    }
}

/// The types of one definition of a verified library, whose declared types are `data` here.
/// `params` stand for its first parameters.
pub(crate) fn import(
    table: &mut Table,
    types: &[Type],
    data: &[DataId],
    params: &[Ty],
    roots: &[TypeId],
) -> Vec<Ty> {
    table.spend(params.len());
    let params = if table.exhausted() { HashMap::new() } else { (0..).zip(params.iter().copied()).collect() };
    Importer { table, types, data, params, seen: HashMap::new() }.all(roots)
}

struct Importer<'a> {
    table: &'a mut Table,
    types: &'a [Type],
    data: &'a [DataId],
    params: HashMap<u32, Ty>,
    seen: HashMap<TypeId, Ty>,
}

impl Importer<'_> {
    fn all(&mut self, ids: &[TypeId]) -> Vec<Ty> {
        self.table.spend(ids.len());
        deeper(|| ids.iter().map(|&id| self.one(id)).collect())
    }

    fn one(&mut self, id: TypeId) -> Ty {
        if let Some(&ty) = self.seen.get(&id) {
            return ty;
        }
        let (head, args, last) = match &self.types[id.0 as usize] {
            _ if self.table.exhausted() => return self.table.fresh(),
            Type::Unknown => return self.table.fresh(),
            Type::Param(index) => return *self.params.entry(*index).or_insert_with(|| self.table.fresh()),
            Type::Int => return Ty::INT,
            Type::Float => return Ty::FLOAT,
            Type::Bool => return Ty::BOOL,
            Type::String => return Ty::STRING,
            Type::Bytes => return Ty::BYTES,
            Type::Tuple(items) => (Head::Tuple, &items[..], None),
            Type::List(item) => (Head::List, &[][..], Some(*item)),
            Type::Data(data, args) => (Head::Data(self.data[data.0 as usize]), &args[..], None),
            Type::Function(params, result) => (Head::Function, &params[..], Some(*result)),
            Type::Chan(items) => (Head::Chan, &items[..], None),
            Type::Proc(params) => (Head::Proc, &params[..], None),
        };
        // A placeholder, in case a cycle leads back to this type.
        let placeholder = self.table.fresh();
        self.seen.insert(id, placeholder);
        let args = self.all(&[args, last.as_slice()].concat());
        let ty = self.table.con(head, &args, Span::NOWHERE);
        self.table.link(placeholder, ty);
        ty
    }
}
