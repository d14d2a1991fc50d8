//! The types of channels in a form that means the same in every program: no parameters, and constructors by name.

use std::collections::VecDeque;

use hashbrown::{HashMap, HashSet};
use pivm_bytecode::interface::{Type, TypeId};
use pivm_bytecode::limits::MAX_REMOTE_TYPE_PARTS;
use pivm_bytecode::{CtorId, Module};

use crate::wire::{Garbage, Reader, Write, printable};

/// An entry of [`Shapes`].
pub type ShapeId = usize;

/// A place of which nothing is known. Every table starts with it. Each type that a program leaves open has an entry
/// of its own, of the same form.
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

pub struct Shape {
    pub form: Form,
    /// Of a declared type or a constructor.
    pub name: String,
    pub parts: Vec<ShapeId>,
    /// Which constructor it is, in this program.
    pub ctor: CtorId,
}

/// A graph, which may have cycles.
pub struct Shapes(Vec<Shape>);

/// Steps in one comparison of two types, which can take the product of their sizes.
const EFFORT: usize = 10 * MAX_REMOTE_TYPE_PARTS;

impl Shape {
    fn new(form: Form, parts: Vec<ShapeId>) -> Self {
        Self { form, name: String::new(), parts, ctor: CtorId(0) }
    }
}

impl std::ops::Index<ShapeId> for Shapes {
    type Output = Shape;

    fn index(&self, id: ShapeId) -> &Shape {
        &self.0[id]
    }
}

impl Shapes {
    /// The table for `types`, and where each is in it. `None` if it would be too large.
    pub fn of(module: &Module, types: impl Iterator<Item = TypeId>) -> Option<(Self, Vec<ShapeId>)> {
        let shapes = vec![Shape::new(Form::Any, Vec::new())];
        let mut builder = Builder { module, shapes, known: HashMap::new(), agenda: Vec::new() };
        let roots = types.map(|ty| builder.reserve(ty, &[])).collect();
        while let Some((id, ty, args)) = builder.agenda.pop() {
            builder.shapes[id] = builder.shape(ty, &args);
            if builder.shapes.len() > MAX_REMOTE_TYPE_PARTS {
                return None;
            }
        }
        Some((Self(builder.shapes), roots))
    }

    pub fn is_open(&self, id: ShapeId) -> bool {
        self[id].form == Form::Any
    }

    /// Whether something is known of a type, but not all.
    pub fn is_partial(&self, id: ShapeId) -> bool {
        !self.fillings(id, self, id).is_empty()
    }

    /// Each open part of `ours`, with each thing that `theirs` has in its place. The two types do not differ.
    pub fn fillings(&self, ours: ShapeId, other: &Self, theirs: ShapeId) -> Vec<(ShapeId, ShapeId)> {
        let (mut agenda, mut seen, mut fillings) =
            (VecDeque::from([(ours, theirs)]), HashSet::new(), Vec::new());
        while let Some((ours, theirs)) = agenda.pop_front() {
            let pairs = self[ours].parts.iter().copied().zip(other[theirs].parts.iter().copied());
            for pair in pairs.filter(|&pair| seen.insert(pair)) {
                if self.is_open(pair.0) { fillings.push(pair) } else { agenda.push_back(pair) }
            }
        }
        fillings
    }

    /// The constructor of the declared type `data` that has this name.
    pub fn ctor(&self, data: ShapeId, name: &str) -> Option<&Shape> {
        let ctors = Some(&self[data]).filter(|data| data.form == Form::Data).map(|data| &data.parts)?;
        ctors.binary_search_by_key(&name, |&ctor| &self[ctor].name).ok().map(|index| &self[ctors[index]])
    }

    /// The first parts in which two types differ. What one of them leaves open agrees with anything.
    pub fn difference(&self, ours: ShapeId, other: &Self, theirs: ShapeId) -> Option<(ShapeId, ShapeId)> {
        self.any_difference(other, vec![(ours, theirs)])
    }

    /// As `difference`, for each of some pairs of types.
    pub fn any_difference(
        &self,
        other: &Self,
        mut agenda: Vec<(ShapeId, ShapeId)>,
    ) -> Option<(ShapeId, ShapeId)> {
        let mut seen = HashSet::new();
        while let Some(pair) = agenda.pop() {
            let (a, b) = (&self[pair.0], &other[pair.1]);
            if a.form == Form::Any || b.form == Form::Any || !seen.insert(pair) {
                continue;
            }
            let pairs = a.parts.iter().copied().zip(b.parts.iter().copied());
            if a.form != b.form
                || a.parts.len() != b.parts.len()
                || a.form == Form::Data && pairs.clone().any(|(a, b)| self[a].name != other[b].name)
                || seen.len() + agenda.len() > EFFORT
            {
                return Some(pair);
            }
            agenda.extend(pairs);
        }
        None
    }

    /// The constructors that `other` may send on a channel in a message, where `ours` leaves the type open.
    /// The two types do not differ.
    pub fn surprises<'o>(&self, ours: ShapeId, other: &'o Self, theirs: ShapeId) -> Vec<&'o Shape> {
        let (mut agenda, mut seen, mut ctors) = (vec![(ours, theirs, 0)], HashSet::new(), Vec::new());
        while let Some(place @ (ours, theirs, channels)) = agenda.pop().filter(|_| seen.len() < EFFORT) {
            let (a, b) = (&self[ours], &other[theirs]);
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
        let Shape { form, name, parts, .. } = &self[id];
        let all = |between| {
            let mut parts: Vec<_> = parts.iter().take(9).map(|&part| self.spell(part, depth + 1)).collect();
            parts.iter_mut().skip(8).for_each(|part| *part = "…".into());
            parts.join(between)
        };
        let name = printable(name);
        match form {
            _ if depth > 3 => "…".into(),
            Form::Any => "_".into(),
            Form::Tuple => format!("({})", all(", ")),
            Form::List | Form::Chan => format!("{form:?}<{}>", all(", ")),
            Form::Data if depth == 0 && !parts.is_empty() => format!("{name} = {}", all(" | ")),
            Form::Ctor if !parts.is_empty() => format!("{name}({})", all(", ")),
            Form::Data | Form::Ctor | Form::Code => name,
            plain => format!("{plain:?}"),
        }
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let mut out = Vec::new();
        out.number(self.0.len() as u64);
        for shape in &self.0 {
            out.push(shape.form as u8);
            out.bytes(shape.name.as_bytes());
            out.number(shape.parts.len() as u64);
            shape.parts.iter().for_each(|&part| out.number(part as u64));
        }
        out
    }

    /// Another node's table, which is fit only to be compared and written, and the entry `root` of it.
    pub fn from_bytes(bytes: &[u8], root: u64) -> Result<(Self, ShapeId), Garbage> {
        let mut input = Reader(bytes);
        let count = Some(input.count()?).filter(|&count| count <= MAX_REMOTE_TYPE_PARTS).ok_or(Garbage)?;
        let id = |id: u64| if id < count as u64 { Ok(id as usize) } else { Err(Garbage) };
        let shapes = (0..count).map(|_| {
            let (form, name) = (Form::of_tag(input.byte()?)?, input.text()?.into());
            Ok(Shape { name, ..Shape::new(form, input.many(|input| id(input.number()?))?) })
        });
        Ok((Self(shapes.collect::<Result<_, _>>()?), id(root)?))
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
                    self.shapes.push(Shape { form: Form::Ctor, name, parts, ctor });
                }
                ctors.sort_by_key(|&ctor| &self.shapes[ctor].name);
                Shape { name: data.name.clone(), ..Shape::new(Form::Data, ctors) }
            }
        }
    }
}
