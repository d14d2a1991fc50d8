//! The types of channels and messages, with the parameters of declared types filled in.

use hashbrown::{HashMap, HashSet};
use pivm_bytecode::interface::{Collection, Data, DataId, Type, TypeId};
use pivm_bytecode::type_text::TypePrinter;
use pivm_bytecode::{CtorId, Module};
use pivm_vm::{Kind, Value};

use crate::deeper;

#[derive(Clone)]
pub struct Types {
    /// The module's types, followed by instances of them.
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

    /// This module's counterpart of a declaration from any module: the same one, or one of the same name, or else a
    /// new one without constructors.
    pub(crate) fn declared(&mut self, data: &Data) -> DataId {
        let is_alike = |own: &Data| {
            (&own.name, own.params, own.collection()) == (&data.name, data.params, data.collection())
        };
        let named = || (0..).zip(&self.data).filter(|(_, own)| is_alike(own));
        let found = named().find(|(_, own)| own.origin == data.origin).or(named().next());
        DataId(found.map(|(index, _)| index).unwrap_or_else(|| {
            self.data.push(Data { ctors: Vec::new(), ..data.clone() });
            self.data.len() as u32 - 1
        }))
    }

    /// The payload types of a channel of type `id`. If they are not known, `arity` unknown types.
    pub fn payload(&self, id: TypeId, arity: usize) -> Vec<TypeId> {
        match self.get(id) {
            Type::Chan(payload) if payload.len() == arity => payload.clone(),
            _ => vec![self.unknown; arity],
        }
    }

    /// Which collection the type `id` is, if any, and the type of its items, or those of its keys and values.
    pub fn collection(&self, id: TypeId) -> Option<(Collection, &[TypeId])> {
        let Type::Data(data, args) = self.get(id) else { return None };
        Some((self.data[data.0 as usize].collection()?, args))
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
        // The instance is registered before its parts, since a type may be recursive.
        let new = TypeId(self.types.len() as u32);
        let entered = *self.instances.entry((id, args.to_vec())).or_insert(new);
        if entered == new {
            self.types.push(Type::Unknown);
            parts.into_iter().for_each(|part| *part = deeper(|| self.instance(*part, args)));
            self.types[new.0 as usize] = ty;
        }
        entered
    }

    /// The types of the parts of `value`, which has the type `id`.
    fn parts(&mut self, value: &Value, id: TypeId) -> Vec<TypeId> {
        let count = value.part_count();
        let parts = match (self.get(id).clone(), value.kind()) {
            (Type::Tuple(items), Kind::Tuple) => items,
            (Type::List(item), Kind::List) => vec![item, id],
            (_, Kind::Data) => {
                let ctor = self.ctors(id).into_iter().find(|(ctor, _)| ctor.0 == value.id());
                ctor.map(|(_, fields)| fields).unwrap_or_default()
            }
            (_, kind) => match self.collection(id) {
                Some((collection, args)) if kind == collection.into() => {
                    args.iter().copied().cycle().take(count).collect()
                }
                _ => Vec::new(),
            },
        };
        if parts.len() == count { parts } else { vec![self.unknown; count] }
    }

    /// The channels in `value`, from left to right, with their types.
    pub fn channels(&mut self, value: &Value, id: TypeId) -> Vec<(Value, TypeId)> {
        let (mut worklist, mut seen, mut channels) = (vec![(value, id)], HashSet::new(), Vec::new());
        while let Some((value, id)) = worklist.pop() {
            if value.kind() == Kind::Channel {
                channels.push((value.clone(), id));
            } else if !value.fields().is_empty() && seen.insert(value.address()) {
                let later = worklist.len();
                worklist.extend(value.parts().zip(self.parts(value, id)));
                worklist[later..].reverse();
            }
        }
        channels
    }

    /// As [`channels`](Self::channels), without types.
    pub fn untyped_channels(&mut self, value: &Value) -> Vec<Value> {
        self.channels(value, self.unknown).into_iter().map(|(channel, _)| channel).collect()
    }

    /// Whether two types are the same, where an unknown one is the same as any.
    pub fn agree(&self, a: TypeId, b: TypeId) -> bool {
        let (mut worklist, mut assumed) = (vec![(a, b)], HashSet::new());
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

    /// Pairs up the parts of two types, unless their outermost constructors differ.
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
