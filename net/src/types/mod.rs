//! Channel types in a form that means the same in every program: no type parameters, and constructors by name.

mod form;
mod signature;
mod unify;

pub use form::Form;
use hashbrown::{HashMap, HashSet};
use pivm_bytecode::interface::{Collection, Type, TypeId};
use pivm_bytecode::union_find::UnionFind;
use pivm_bytecode::{CtorId, Module};
use signature::Signature;
pub use unify::Full;

use crate::limits::MAX_REMOTE_TYPE_PARTS;
use crate::wire::{Malformed, Reader, Write, printable};

/// A node of a [`TypeTable`].
pub type WireTypeId = usize;

/// The type that matches anything and is never bound. It is the first node of every table. Other nodes of the form
/// `Any` are type variables, one for each type that the program leaves open.
pub const ANY: WireTypeId = 0;

#[derive(Clone)]
pub struct WireType {
    pub form: Form,
    /// Of a declared type, or of the [`Signature`] of a constructor.
    pub name: String,
    pub parts: Vec<WireTypeId>,
    /// Which constructor it is, if this program declares the type.
    pub ctor: Option<CtorId>,
    /// Inferred from values alone: a channel of unknown payload, or a declared type that may have more constructors.
    pub is_sketch: bool,
}

/// A graph of types, which may have cycles.
#[derive(Default)]
pub struct TypeTable {
    nodes: UnionFind<WireType>,
    /// One for each constructor of the module.
    pub signatures: Vec<Signature>,
}

/// The most steps in one comparison of two types, which could otherwise take the product of their sizes.
const MAX_STEPS: usize = 10 * MAX_REMOTE_TYPE_PARTS;

impl WireType {
    fn new(form: Form, parts: Vec<WireTypeId>) -> Self {
        Self { form, name: String::new(), parts, ctor: None, is_sketch: false }
    }
}

impl std::ops::Index<WireTypeId> for TypeTable {
    type Output = WireType;

    fn index(&self, id: WireTypeId) -> &WireType {
        &self.nodes[id]
    }
}

impl TypeTable {
    /// The table for `types`, and where each is in it. `None` if it would be too large.
    pub fn of(module: &Module, roots: impl Iterator<Item = TypeId>) -> Option<(Self, Vec<WireTypeId>)> {
        let nodes = vec![WireType::new(Form::Any, Vec::new())];
        let signatures = module.ctors.iter().map(Signature::of).collect();
        let mut builder = Builder { module, signatures, nodes, known: HashMap::new(), worklist: Vec::new() };
        let roots: Vec<_> = roots.map(|ty| builder.reserve(ty, &[])).collect();
        while let Some((id, ty, args)) = builder.worklist.pop() {
            builder.nodes[id] = builder.convert(ty, &args);
            if builder.nodes.len() > MAX_REMOTE_TYPE_PARTS {
                return None;
            }
        }
        let table = Self { nodes: UnionFind::new(builder.nodes), signatures: builder.signatures };
        // In an untyped program one channel can carry values of many types, so its type must never be bound.
        let roots = roots.into_iter().map(|root| if table.is_open(root) { ANY } else { root }).collect();
        Some((table, roots))
    }

    pub fn is_open(&self, id: WireTypeId) -> bool {
        self[id].form == Form::Any
    }

    /// Whether something is known of a type, but not all.
    pub fn is_partial(&self, id: WireTypeId) -> bool {
        self.reach(id).0[1..].iter().any(|&part| self.is_open(part) || self[part].is_sketch)
    }

    /// The nodes of a type in breadth-first order, and the index of each in that order.
    fn reach(&self, id: WireTypeId) -> (Vec<WireTypeId>, HashMap<WireTypeId, usize>) {
        let (mut order, mut index) = (vec![self.find(id)], 0);
        let mut places = HashMap::from([(order[0], 0)]);
        while let Some(&id) = order.get(index) {
            for part in self[id].parts.iter().map(|&part| self.find(part)) {
                places.entry(part).or_insert_with(|| {
                    order.push(part);
                    order.len() - 1
                });
            }
            index += 1;
        }
        (order, places)
    }

    /// The constructor of the declared type `data` that has this name.
    pub fn ctor(&self, data: WireTypeId, name: &str) -> Option<WireTypeId> {
        let ctors = Some(&self[data]).filter(|data| data.form == Form::Data).map(|data| &data.parts)?;
        ctors.binary_search_by_key(&name, |&ctor| &self[ctor].name).ok().map(|index| ctors[index])
    }

    /// The constructors in `theirs` that stand under a nested channel, at places where `ours` leaves the type open.
    pub fn unexpected_ctors(&self, ours: WireTypeId, theirs: WireTypeId) -> Vec<&WireType> {
        let (mut worklist, mut seen, mut ctors) = (vec![(ours, theirs, 0)], HashSet::new(), Vec::new());
        while let Some(place @ (ours, theirs, channels)) =
            worklist.pop().filter(|_| seen.len() + worklist.len() < MAX_STEPS)
        {
            let (a, b) = (&self[ours], &self[theirs]);
            if seen.insert(place) {
                ctors.extend(Some(b).filter(|_| (a.form, b.form, channels) == (Form::Any, Form::Ctor, 2)));
                let channels = 2.min(channels + u8::from(b.form == Form::Chan));
                let parts = a.parts.iter().copied().chain(std::iter::repeat(ANY)).zip(&b.parts);
                worklist.extend(parts.map(|(ours, &theirs)| (ours, theirs, channels)));
            }
        }
        ctors
    }

    /// The end of a message on two types that differ, which names the field if that is how they do.
    pub fn odd_field(&self, (a, b): (WireTypeId, WireTypeId)) -> String {
        let ctors =
            |id| self[id].parts.iter().map(|&ctor| &self[ctor]).filter(|ctor| ctor.form == Form::Ctor);
        let odd = ctors(a).zip(ctors(b)).find_map(|(a, b)| signature::odd_field(&a.name, &b.name));
        odd.map_or(String::new(), |(ctor, field)| {
            format!("; only one `{}` has the field `{}`", printable(ctor), printable(field))
        })
    }

    /// The type in source syntax, cut short if it is long or recursive. A declared type at the top shows its constructors.
    pub fn written(&self, id: WireTypeId) -> String {
        printable(&self.spell(id, 0))
    }

    fn spell(&self, id: WireTypeId, depth: usize) -> String {
        let WireType { form, name, parts, is_sketch, .. } = &self[id];
        let (ctor, mut fields) = signature::split(name);
        let mut spell_part = |&part| match fields.next() {
            Some(field) => format!("{}: {}", printable(field), self.spell(part, depth + 1)),
            None => self.spell(part, depth + 1),
        };
        let mut all = |between| {
            let mut parts: Vec<_> = parts.iter().take(9).map(&mut spell_part).collect();
            parts.iter_mut().skip(8).for_each(|part| *part = "…".into());
            parts.join(between)
        };
        let name = printable(name);
        match form {
            _ if depth > 3 => "…".into(),
            Form::Any => "_".into(),
            Form::Chan if *is_sketch => "Chan<…>".into(),
            Form::Data if *is_sketch => format!("{} | …", all(" | ")),
            Form::Tuple => format!("({})", all(", ")),
            Form::List | Form::Chan | Form::Array | Form::Map | Form::Set | Form::Queue => {
                format!("{form:?}<{}>", all(", "))
            }
            Form::Data if depth == 0 && !parts.is_empty() => format!("{name} = {}", all(" | ")),
            Form::Ctor if !parts.is_empty() => format!("{}({})", printable(ctor), all(", ")),
            Form::Data | Form::Ctor | Form::Code => name,
            plain => format!("{plain:?}"),
        }
    }

    /// Serialises a type with its current bindings.
    pub fn to_bytes(&self, id: WireTypeId) -> Vec<u8> {
        let (mut out, (order, places)) = (Vec::new(), self.reach(id));
        out.number(order.len() as u64);
        for node in order.into_iter().map(|id| &self[id]) {
            let collection = node.form.collection().map(qualified_name);
            out.extend([
                if collection.is_some() { Form::Ctor } else { node.form } as u8,
                node.is_sketch.into(),
            ]);
            out.bytes(collection.as_ref().unwrap_or(&node.name).as_bytes());
            out.number(node.parts.len() as u64);
            node.parts.iter().for_each(|&part| out.number(places[&self.find(part)] as u64));
        }
        out
    }

    /// Adds another node's type, provisionally.
    pub fn adopt(&mut self, bytes: &[u8]) -> Result<WireTypeId, Malformed> {
        let (mut input, root) = (Reader(bytes), self.nodes.count());
        let count = Some(input.count()?)
            .filter(|count| (1..=MAX_REMOTE_TYPE_PARTS).contains(count))
            .ok_or(Malformed)?;
        let id = |id: u64| if id < count as u64 { Ok(root + id as usize) } else { Err(Malformed) };
        let nodes = (0..count).map(|_| {
            let (form, is_sketch, name) =
                (Form::of_tag(input.byte()?)?, input.byte()? != 0, String::from(input.text()?));
            let collection =
                Collection::ALL.into_iter().find(|&it| form == Form::Ctor && name == qualified_name(it));
            let form = collection.map_or(form, Form::from);
            Ok(WireType { name, is_sketch, ..WireType::new(form, input.many(|input| id(input.number()?))?) })
        });
        for node in nodes.collect::<Result<Vec<_>, _>>()? {
            self.nodes.push(node);
        }
        if (root..root + count).all(|id| self.is_well_formed(&self[id])) {
            return Ok(root);
        }
        self.undo();
        Err(Malformed)
    }

    /// Whether a received node has the invariants that decoding a message relies on.
    fn is_well_formed(&self, WireType { form, parts, is_sketch, .. }: &WireType) -> bool {
        match form {
            Form::Data => {
                parts.iter().all(|&ctor| self[ctor].form == Form::Ctor)
                    && parts.is_sorted_by(|&a, &b| self[a].name < self[b].name)
            }
            _ if *is_sketch => *form == Form::Chan && parts.is_empty(),
            Form::Tuple | Form::Chan | Form::Ctor => true,
            _ => parts.len() == form.params().unwrap_or(0),
        }
    }
}

/// The type of a collection travels as a constructor of this name. A node of release 0.1 can read that, and so reports a
/// type that differs where an unknown tag would break its link.
fn qualified_name(collection: Collection) -> String {
    format!("{}::{}", collection.module(), collection.name())
}

struct Builder<'m> {
    module: &'m Module,
    signatures: Vec<Signature>,
    nodes: Vec<WireType>,
    /// The node for each type of the module with given type arguments.
    known: HashMap<(TypeId, Vec<WireTypeId>), WireTypeId>,
    /// Nodes that are reserved but not yet converted.
    worklist: Vec<(WireTypeId, TypeId, Vec<WireTypeId>)>,
}

impl Builder<'_> {
    fn reserve(&mut self, ty: TypeId, args: &[WireTypeId]) -> WireTypeId {
        if let Type::Param(index) = self.module.interface.types[ty.0 as usize] {
            return args.get(index as usize).copied().unwrap_or(ANY);
        }
        // Unused arguments must not be part of the key, or `T<a> = N(T<Int>)` would expand for ever.
        let args = if args.is_empty() || !self.has_params(ty) { &[] } else { args };
        *self.known.entry((ty, args.into())).or_insert_with(|| {
            self.worklist.push((self.nodes.len(), ty, args.into()));
            self.nodes.push(WireType::new(Form::Any, Vec::new()));
            self.nodes.len() - 1
        })
    }

    fn has_params(&self, ty: TypeId) -> bool {
        let (mut worklist, mut seen) = (vec![ty], HashSet::new());
        while let Some(ty) = worklist.pop() {
            match &self.module.interface.types[ty.0 as usize] {
                Type::Param(_) => return true,
                Type::List(item) if seen.insert(ty) => worklist.push(*item),
                Type::Tuple(parts) | Type::Chan(parts) | Type::Data(_, parts) if seen.insert(ty) => {
                    worklist.extend(parts)
                }
                _ => {}
            }
        }
        false
    }

    fn all(&mut self, types: &[TypeId], args: &[WireTypeId]) -> Vec<WireTypeId> {
        types.iter().map(|&ty| self.reserve(ty, args)).collect()
    }

    fn convert(&mut self, ty: TypeId, args: &[WireTypeId]) -> WireType {
        let (module, plain) = (self.module, |form| WireType::new(form, Vec::new()));
        match &module.interface.types[ty.0 as usize] {
            Type::Unknown | Type::Param(_) => plain(Form::Any),
            Type::Int => plain(Form::Int),
            Type::Float => plain(Form::Float),
            Type::Bool => plain(Form::Bool),
            Type::String => plain(Form::String),
            Type::Bytes => plain(Form::Bytes),
            Type::Function(..) => WireType { name: "fn(…)".into(), ..plain(Form::Code) },
            Type::Proc(_) => WireType { name: "Proc<…>".into(), ..plain(Form::Code) },
            Type::Tuple(items) => WireType::new(Form::Tuple, self.all(items, args)),
            Type::List(item) => WireType::new(Form::List, self.all(&[*item], args)),
            Type::Chan(items) => WireType::new(Form::Chan, self.all(items, args)),
            Type::Data(data, params) => {
                let (data, args) = (&module.interface.data[data.0 as usize], self.all(params, args));
                if let Some(collection) = data.collection() {
                    return WireType::new(collection.into(), args);
                }
                let mut ctors = Vec::new();
                for &(ctor, ref fields) in &data.ctors {
                    let (declared, signature) = (self.all(fields, &args), &self.signatures[ctor.index()]);
                    let (name, parts) =
                        (signature.name.clone(), signature.to_wire(&declared).copied().collect());
                    ctors.push(self.nodes.len());
                    self.nodes.push(WireType { name, ctor: Some(ctor), ..WireType::new(Form::Ctor, parts) });
                }
                ctors.sort_by_key(|&ctor| &self.nodes[ctor].name);
                WireType { name: data.public_name().into(), ..WireType::new(Form::Data, ctors) }
            }
        }
    }
}
