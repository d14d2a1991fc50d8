//! The types of an interface in source syntax, for messages.

use crate::interface::{Data, Type, TypeId};

/// The levels of a type that are shown. This also cuts a recursive type short.
const MAX_DEPTH: usize = 5;

pub struct TypePrinter<'t> {
    pub types: &'t [Type],
    pub data: &'t [Data],
    /// Whether type parameters are shown as `a`, `b`, … rather than as `_`.
    pub names_params: bool,
    /// The most items shown of one tuple or argument list.
    pub max_items: usize,
    /// The most nodes shown in all.
    pub max_nodes: usize,
}

impl TypePrinter<'_> {
    /// `ty`, with `…` for what exceeds the limits.
    pub fn print(mut self, ty: TypeId) -> String {
        self.node(ty, 0)
    }

    fn node(&mut self, ty: TypeId, depth: usize) -> String {
        if depth == MAX_DEPTH || self.max_nodes == 0 {
            return "…".into();
        }
        self.max_nodes -= 1;
        let Self { types, data, names_params, max_items, .. } = *self;
        let mut list = |items: &[TypeId]| {
            Vec::from_iter(items.iter().take(max_items).map(|&item| self.node(item, depth + 1))).join(", ")
        };
        match &types[ty.0 as usize] {
            Type::Param(index) if names_params => char::from(b'a' + (index % 26) as u8).into(),
            Type::Unknown | Type::Param(_) => "_".into(),
            plain @ (Type::Int | Type::Float | Type::Bool | Type::String | Type::Bytes) => {
                format!("{plain:?}")
            }
            Type::Tuple(items) => format!("({})", list(items)),
            Type::List(item) => format!("List<{}>", list(&[*item])),
            Type::Data(id, args) if args.is_empty() => data[id.0 as usize].public_name().into(),
            Type::Data(id, args) => format!("{}<{}>", data[id.0 as usize].public_name(), list(args)),
            Type::Function(params, result) => format!("fn({}) -> {}", list(params), list(&[*result])),
            Type::Chan(items) => format!("Chan<{}>", list(items)),
            Type::Proc(params) => format!("Proc<{}>", list(params)),
        }
    }
}
