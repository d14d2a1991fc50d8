//! The types of channels and messages, with the parameters of declared types filled in.

use hashbrown::HashMap;
use pivm_bytecode::CtorId;
use pivm_bytecode::Module;
use pivm_bytecode::interface::{Data, DataId, Type, TypeId};
use pivm_bytecode::type_text::TypePrinter;
use pivm_vm::{Kind, Value};

use crate::deeper;

#[derive(Clone)]
pub struct Types {
    /// The module's, and then instances of them.
    types: Vec<Type>,
    data: Vec<Data>,
    instances: HashMap<(TypeId, Vec<TypeId>), TypeId>,
    pub unknown: TypeId,
}

pub(crate) fn parts_of(ty: &mut Type) -> Vec<&mut TypeId> {
    match ty {
        Type::List(item) => vec![item],
        Type::Tuple(items) | Type::Data(_, items) | Type::Chan(items) | Type::Proc(items) => {
            items.iter_mut().collect()
        }
        Type::Function(params, result) => params.iter_mut().chain([result]).collect(),
        _ => Vec::new(),
    }
}

impl Types {
    pub fn new(module: &Module) -> Self {
        let mut types = module.interface.types.clone();
        let unknown = TypeId(types.len() as u32);
        types.push(Type::Unknown);
        Self { types, data: module.interface.data.clone(), instances: HashMap::new(), unknown }
    }

    pub fn get(&self, id: TypeId) -> &Type {
        &self.types[id.0 as usize]
    }

    pub(crate) fn count(&self) -> usize {
        self.types.len()
    }

    pub(crate) fn add(&mut self, ty: Type) -> TypeId {
        self.types.push(ty);
        TypeId(self.types.len() as u32 - 1)
    }

    pub(crate) fn set(&mut self, id: TypeId, ty: Type) {
        self.types[id.0 as usize] = ty;
    }

    /// This module's type for a declaration of any: the same, or one of its name, or one without constructors.
    pub(crate) fn declared(&mut self, data: &Data) -> DataId {
        let named =
            || (0..).zip(&self.data).filter(|(_, own)| (&own.name, own.params) == (&data.name, data.params));
        let found = named().find(|(_, own)| own.origin == data.origin).or(named().next());
        DataId(found.map(|(index, _)| index).unwrap_or_else(|| {
            self.data.push(Data { ctors: Vec::new(), ..data.clone() });
            self.data.len() as u32 - 1
        }))
    }

    /// The types of the values that a channel of type `id` carries, which are `arity` if that is not known.
    pub fn payload(&self, id: TypeId, arity: usize) -> Vec<TypeId> {
        match self.get(id) {
            Type::Chan(payload) if payload.len() == arity => payload.clone(),
            _ => vec![self.unknown; arity],
        }
    }

    /// The constructors of a declared type, each with the types of its fields.
    pub fn ctors(&mut self, id: TypeId) -> Vec<(CtorId, Vec<TypeId>)> {
        let Type::Data(data, args) = self.get(id).clone() else { return Vec::new() };
        let mut ctors = self.data[data.0 as usize].ctors.clone();
        for field in ctors.iter_mut().flat_map(|(_, fields)| fields).filter(|_| !args.is_empty()) {
            *field = self.instance(*field, &args);
        }
        ctors
    }

    fn instance(&mut self, id: TypeId, args: &[TypeId]) -> TypeId {
        let mut ty = self.get(id).clone();
        if let Type::Param(index) = ty {
            return args.get(index as usize).copied().unwrap_or(self.unknown);
        }
        let parts = parts_of(&mut ty);
        if parts.is_empty() {
            return id;
        }
        // It is entered first, since a type may lead back to itself.
        let new = TypeId(self.types.len() as u32);
        let entered = *self.instances.entry((id, args.to_vec())).or_insert(new);
        if entered == new {
            self.types.push(Type::Unknown);
            parts.into_iter().for_each(|part| *part = deeper(|| self.instance(*part, args)));
            self.types[new.0 as usize] = ty;
        }
        entered
    }

    /// The types of the fields of `value`, which has the type `id`.
    pub fn fields(&mut self, value: &Value, id: TypeId) -> Vec<TypeId> {
        let fields = match (self.get(id).clone(), value.kind()) {
            (Type::Tuple(items), Kind::Tuple) => items,
            (Type::List(item), Kind::List) => vec![item, id],
            (_, Kind::Data) => self
                .ctors(id)
                .into_iter()
                .find(|(ctor, _)| ctor.0 == value.id())
                .map(|(_, fields)| fields)
                .unwrap_or_default(),
            _ => Vec::new(),
        };
        if fields.len() == value.fields().len() { fields } else { vec![self.unknown; value.fields().len()] }
    }

    /// Shows `visit` each channel in `value`, from left to right, with its type.
    pub fn channels(&mut self, value: &Value, id: TypeId, visit: &mut impl FnMut(&Self, &Value, TypeId)) {
        let mut worklist = vec![(value, id)];
        let mut seen = hashbrown::HashSet::new();
        while let Some((value, id)) = worklist.pop() {
            if value.kind() == Kind::Channel {
                visit(self, value, id);
            } else if !value.fields().is_empty() && seen.insert(value.address()) {
                worklist.extend(value.fields().iter().zip(self.fields(value, id)).rev());
            }
        }
    }

    /// Whether two types are the same, where an unknown one is the same as any.
    pub fn agree(&self, a: TypeId, b: TypeId) -> bool {
        let (mut worklist, mut assumed) = (vec![(a, b)], hashbrown::HashSet::new());
        while let Some((a, b)) = worklist.pop() {
            match (self.get(a), self.get(b)) {
                _ if !assumed.insert((a, b)) => {}
                (Type::Unknown | Type::Param(_), _) | (_, Type::Unknown | Type::Param(_)) => {}
                (a, b) => match Self::zip(a, b) {
                    Some(parts) => worklist.extend(parts),
                    None => return false,
                },
            }
        }
        true
    }

    /// The parts of two types side by side, unless they differ at the top.
    pub(crate) fn zip(a: &Type, b: &Type) -> Option<Vec<(TypeId, TypeId)>> {
        let (mut a, mut b) = (a.clone(), b.clone());
        let take = |part: &mut TypeId| std::mem::replace(part, TypeId(0));
        let [left, right] = [&mut a, &mut b].map(|ty| Vec::from_iter(parts_of(ty).into_iter().map(take)));
        (a == b).then(|| left.into_iter().zip(right).collect())
    }

    /// The type in source syntax, with `…` for what is deeply nested or recursive.
    pub fn text(&self, id: TypeId) -> String {
        let Self { types, data, .. } = self;
        TypePrinter { types, data, names_params: false, max_items: 12, max_nodes: usize::MAX }.print(id)
    }
}
