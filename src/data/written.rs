//! A module's types in source syntax, for messages.

use pivm_bytecode::interface::{Interface, TypeId};
use pivm_bytecode::type_text::TypePrinter;

pub fn written(Interface { types, data, .. }: &Interface, ty: TypeId) -> String {
    TypePrinter { types, data, names_params: true, max_items: 20, max_nodes: 40 }.print(ty)
}
