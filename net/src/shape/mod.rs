//! The types of channels in a form that means the same in every program: no parameters, and constructors by name.

mod pins;

use hashbrown::{HashMap, HashSet};
pub use pins::Full;
use pivm_bytecode::interface::{Type, TypeId};
use pivm_bytecode::{CtorId, Module};

use crate::limits::MAX_REMOTE_TYPE_PARTS;
use crate::wire::{Garbage, Reader, Write, printable};

/// An entry of [`Shapes`].
pub type ShapeId = usize;

/// A place that takes anything, always. Every table starts with it. Each type that a program leaves open has an entry
/// of its own, of the same form until it is pinned.
pub const ANY: ShapeId = 0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    Any,
    Int,
    Float,
    Bool,
    String,
    Bytes,
    Tuple,
    List,
    Chan,
    /// Its parts are its constructors, in order of name.
    Data,
    Ctor,
    /// A function or process.
    Code,
}

impl Form {
    /// The inverse of `as u8`.
    pub fn of_tag(tag: u8) -> Result<Self, Garbage> {
        use Form::*;
        let forms = [Any, Int, Float, Bool, String, Bytes, Tuple, List, Chan, Data, Ctor, Code];
        forms.get(usize::from(tag)).copied().ok_or(Garbage)
    }
}

#[derive(Clone)]
pub struct Shape {
    pub form: Form,
    /// Of a declared type or a constructor.
    pub name: String,
    pub parts: Vec<ShapeId>,
    /// Which constructor it is, if this program declares the type.
    pub ctor: Option<CtorId>,
    /// Known only from values: a channel that may carry anything, or a declared type that may have more constructors.
    pub is_sketch: bool,
    /// The entry that it has turned out to be.
    pin: Option<ShapeId>,
}

/// A graph, which may have cycles.
#[derive(Default)]
pub struct Shapes {
    entries: Vec<Shape>,
    /// The entries from here on are provisional.
    kept: usize,
    /// What the others were before a provisional change.
    trail: HashMap<ShapeId, Shape>,
}

/// Steps in one comparison of two types, which can take the product of their sizes.
const EFFORT: usize = 10 * MAX_REMOTE_TYPE_PARTS;

impl Shape {
    fn new(form: Form, parts: Vec<ShapeId>) -> Self {
        Self { form, name: String::new(), parts, ctor: None, is_sketch: false, pin: None }
    }
}

impl std::ops::Index<ShapeId> for Shapes {
    type Output = Shape;

    fn index(&self, id: ShapeId) -> &Shape {
        &self.entries[self.find(id)]
    }
}

impl Shapes {
    /// The table for `types`, and where each is in it. `None` if it would be too large.
    pub fn of(module: &Module, types: impl Iterator<Item = TypeId>) -> Option<(Self, Vec<ShapeId>)> {
        let shapes = vec![Shape::new(Form::Any, Vec::new())];
        let mut builder = Builder { module, shapes, known: HashMap::new(), agenda: Vec::new() };
        let roots: Vec<_> = types.map(|ty| builder.reserve(ty, &[])).collect();
        while let Some((id, ty, args)) = builder.agenda.pop() {
            builder.shapes[id] = builder.shape(ty, &args);
            if builder.shapes.len() > MAX_REMOTE_TYPE_PARTS {
                return None;
            }
        }
        let table = Self { kept: builder.shapes.len(), entries: builder.shapes, trail: HashMap::new() };
        // Nothing at all is known in a program with no types, where one channel can carry many.
        let roots = roots.into_iter().map(|root| if table.is_open(root) { ANY } else { root }).collect();
        Some((table, roots))
    }

    pub fn is_open(&self, id: ShapeId) -> bool {
        self[id].form == Form::Any
    }

    /// Whether something is known of a type, but not all.
    pub fn is_partial(&self, id: ShapeId) -> bool {
        self.reach(id).0[1..].iter().any(|&part| self.is_open(part) || self[part].is_sketch)
    }

    /// The entries of a type, itself first, and where each is among them.
    fn reach(&self, id: ShapeId) -> (Vec<ShapeId>, HashMap<ShapeId, usize>) {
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
    pub fn ctor(&self, data: ShapeId, name: &str) -> Option<ShapeId> {
        let ctors = Some(&self[data]).filter(|data| data.form == Form::Data).map(|data| &data.parts)?;
        ctors.binary_search_by_key(&name, |&ctor| &self[ctor].name).ok().map(|index| ctors[index])
    }

    /// The constructors that `theirs` has for a channel in a message, where `ours` leaves the type open.
    pub fn surprises(&self, ours: ShapeId, theirs: ShapeId) -> Vec<&Shape> {
        let (mut agenda, mut seen, mut ctors) = (vec![(ours, theirs, 0)], HashSet::new(), Vec::new());
        while let Some(place @ (ours, theirs, channels)) =
            agenda.pop().filter(|_| seen.len() + agenda.len() < EFFORT)
        {
            let (a, b) = (&self[ours], &self[theirs]);
            if seen.insert(place) {
                ctors.extend(Some(b).filter(|_| (a.form, b.form, channels) == (Form::Any, Form::Ctor, 2)));
                let channels = 2.min(channels + u8::from(b.form == Form::Chan));
                let parts = a.parts.iter().copied().chain(std::iter::repeat(ANY)).zip(&b.parts);
                agenda.extend(parts.map(|(ours, &theirs)| (ours, theirs, channels)));
            }
        }
        ctors
    }

    /// As it would be written, cut short where it is long or recursive. A declared type is spelt out if it is all.
    pub fn written(&self, id: ShapeId) -> String {
        printable(&self.spell(id, 0))
    }

    fn spell(&self, id: ShapeId, depth: usize) -> String {
        let Shape { form, name, parts, is_sketch, .. } = &self[id];
        let all = |between| {
            let mut parts: Vec<_> = parts.iter().take(9).map(|&part| self.spell(part, depth + 1)).collect();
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
            Form::List | Form::Chan => format!("{form:?}<{}>", all(", ")),
            Form::Data if depth == 0 && !parts.is_empty() => format!("{name} = {}", all(" | ")),
            Form::Ctor if !parts.is_empty() => format!("{name}({})", all(", ")),
            Form::Data | Form::Ctor | Form::Code => name,
            plain => format!("{plain:?}"),
        }
    }

    /// One type, as far as it is known by now.
    pub fn to_bytes(&self, id: ShapeId) -> Vec<u8> {
        let (mut out, (order, places)) = (Vec::new(), self.reach(id));
        out.number(order.len() as u64);
        for shape in order.into_iter().map(|id| &self[id]) {
            out.extend([shape.form as u8, shape.is_sketch.into()]);
            out.bytes(shape.name.as_bytes());
            out.number(shape.parts.len() as u64);
            shape.parts.iter().for_each(|&part| out.number(places[&self.find(part)] as u64));
        }
        out
    }

    /// Adds another node's type, provisionally.
    pub fn adopt(&mut self, bytes: &[u8]) -> Result<ShapeId, Garbage> {
        let (mut input, root) = (Reader(bytes), self.entries.len());
        let count = Some(input.count()?)
            .filter(|count| (1..=MAX_REMOTE_TYPE_PARTS).contains(count))
            .ok_or(Garbage)?;
        let id = |id: u64| if id < count as u64 { Ok(root + id as usize) } else { Err(Garbage) };
        let shapes = (0..count).map(|_| {
            let (form, is_sketch, name) =
                (Form::of_tag(input.byte()?)?, input.byte()? != 0, input.text()?.into());
            Ok(Shape { name, is_sketch, ..Shape::new(form, input.many(|input| id(input.number()?))?) })
        });
        self.entries.extend(shapes.collect::<Result<Vec<_>, _>>()?);
        if self.entries[root..].iter().all(|shape| self.is_well_formed(shape)) {
            return Ok(root);
        }
        self.undo();
        Err(Garbage)
    }

    /// Messages may come to be checked against it.
    fn is_well_formed(&self, Shape { form, parts, is_sketch, .. }: &Shape) -> bool {
        match form {
            Form::Data => {
                parts.iter().all(|&ctor| self[ctor].form == Form::Ctor)
                    && parts.is_sorted_by(|&a, &b| self[a].name < self[b].name)
            }
            _ if *is_sketch => *form == Form::Chan && parts.is_empty(),
            Form::Tuple | Form::Chan | Form::Ctor => true,
            Form::List => parts.len() == 1,
            _ => parts.is_empty(),
        }
    }
}

struct Builder<'m> {
    module: &'m Module,
    shapes: Vec<Shape>,
    /// By a type of the module, and the arguments for its parameters.
    known: HashMap<(TypeId, Vec<ShapeId>), ShapeId>,
    /// Entries that are still blank.
    agenda: Vec<(ShapeId, TypeId, Vec<ShapeId>)>,
}

impl Builder<'_> {
    fn reserve(&mut self, ty: TypeId, args: &[ShapeId]) -> ShapeId {
        if let Type::Param(index) = self.module.interface.types[ty.0 as usize] {
            return args.get(index as usize).copied().unwrap_or(ANY);
        }
        // Arguments that make no difference must not tell entries apart, or `T<a> = N(T<Int>)` would have no end.
        let args = if args.is_empty() || !self.has_params(ty) { &[] } else { args };
        *self.known.entry((ty, args.into())).or_insert_with(|| {
            self.agenda.push((self.shapes.len(), ty, args.into()));
            self.shapes.push(Shape::new(Form::Any, Vec::new()));
            self.shapes.len() - 1
        })
    }

    fn has_params(&self, ty: TypeId) -> bool {
        let (mut agenda, mut seen) = (vec![ty], HashSet::new());
        while let Some(ty) = agenda.pop() {
            match &self.module.interface.types[ty.0 as usize] {
                Type::Param(_) => return true,
                Type::List(item) if seen.insert(ty) => agenda.push(*item),
                Type::Tuple(parts) | Type::Chan(parts) | Type::Data(_, parts) if seen.insert(ty) => {
                    agenda.extend(parts)
                }
                _ => {}
            }
        }
        false
    }

    fn all(&mut self, types: &[TypeId], args: &[ShapeId]) -> Vec<ShapeId> {
        types.iter().map(|&ty| self.reserve(ty, args)).collect()
    }

    fn shape(&mut self, ty: TypeId, args: &[ShapeId]) -> Shape {
        let (module, plain) = (self.module, |form| Shape::new(form, Vec::new()));
        match &module.interface.types[ty.0 as usize] {
            Type::Unknown | Type::Param(_) => plain(Form::Any),
            Type::Int => plain(Form::Int),
            Type::Float => plain(Form::Float),
            Type::Bool => plain(Form::Bool),
            Type::String => plain(Form::String),
            Type::Bytes => plain(Form::Bytes),
            Type::Function(..) => Shape { name: "fn(…)".into(), ..plain(Form::Code) },
            Type::Proc(_) => Shape { name: "Proc<…>".into(), ..plain(Form::Code) },
            Type::Tuple(items) => Shape::new(Form::Tuple, self.all(items, args)),
            Type::List(item) => Shape::new(Form::List, self.all(&[*item], args)),
            Type::Chan(items) => Shape::new(Form::Chan, self.all(items, args)),
            Type::Data(data, params) => {
                let (data, args) = (&module.interface.data[data.0 as usize], self.all(params, args));
                let mut ctors = Vec::new();
                for &(ctor, ref fields) in &data.ctors {
                    let (name, parts) = (module.ctors[ctor.index()].name.clone(), self.all(fields, &args));
                    ctors.push(self.shapes.len());
                    self.shapes.push(Shape { name, ctor: Some(ctor), ..Shape::new(Form::Ctor, parts) });
                }
                ctors.sort_by_key(|&ctor| &self.shapes[ctor].name);
                Shape { name: data.public_name().into(), ..Shape::new(Form::Data, ctors) }
            }
        }
    }
}
