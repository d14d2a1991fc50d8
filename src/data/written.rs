//! A module's types as they would be written, for messages.

use pivm_bytecode::interface::{Interface, Type, TypeId};

/// Cut short where it is long or recursive.
pub fn written(interface: &Interface, ty: TypeId) -> String {
    Writer { interface, room: 40 }.one(ty, 0)
}

struct Writer<'i> {
    interface: &'i Interface,
    room: usize,
}

impl Writer<'_> {
    fn one(&mut self, ty: TypeId, depth: usize) -> String {
        if depth > 4 || self.room == 0 {
            return "…".into();
        }
        self.room -= 1;
        let interface = self.interface;
        let mut all = |types: &[TypeId]| {
            types.iter().take(20).map(|&ty| self.one(ty, depth + 1)).collect::<Vec<_>>().join(", ")
        };
        match &interface.types[ty.0 as usize] {
            Type::Unknown => "_".into(),
            Type::Param(index) => char::from(b'a' + (index % 26) as u8).into(),
            plain @ (Type::Int | Type::Float | Type::Bool | Type::String | Type::Bytes) => {
                format!("{plain:?}")
            }
            Type::Tuple(items) => format!("({})", all(items)),
            Type::List(item) => format!("List<{}>", all(&[*item])),
            Type::Data(data, args) if args.is_empty() => interface.data[data.0 as usize].public_name().into(),
            Type::Data(data, args) => {
                format!("{}<{}>", interface.data[data.0 as usize].public_name(), all(args))
            }
            Type::Function(params, result) => format!("fn({}) -> {}", all(params), all(&[*result])),
            Type::Chan(items) => format!("Chan<{}>", all(items)),
            Type::Proc(params) => format!("Proc<{}>", all(params)),
        }
    }
}
