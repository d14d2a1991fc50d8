//! The pool of interned constants.

use hashbrown::HashMap;
use pivm_bytecode::{Arg, ConstId, Constant};

#[derive(Default)]
pub struct Pool {
    pub values: Vec<Constant>,
    ids: HashMap<Key, ConstId>,
}

/// A constant with floats as their bits, so that `0.0` and `-0.0` differ and NaN equals itself.
#[derive(PartialEq, Eq, Hash)]
enum Key {
    Unit,
    Bool(bool),
    Int(i64),
    Float(u64),
    String(String),
    EmptyList,
}

impl Pool {
    pub fn intern(&mut self, value: Constant) -> ConstId {
        let key = match &value {
            Constant::Unit => Key::Unit,
            Constant::Bool(truth) => Key::Bool(*truth),
            Constant::Int(n) => Key::Int(*n),
            Constant::Float(x) => Key::Float(x.to_bits()),
            Constant::String(text) => Key::String(text.clone()),
            Constant::EmptyList => Key::EmptyList,
        };
        *self.ids.entry(key).or_insert_with(|| {
            self.values.push(value);
            ConstId(self.values.len() as u32 - 1)
        })
    }

    pub fn get(&self, arg: Arg) -> Option<&Constant> {
        match arg {
            Arg::Const(id) => Some(&self.values[id.index()]),
            Arg::Copy(_) | Arg::Move(_) => None,
        }
    }

    pub fn int(&self, arg: Arg) -> Option<i64> {
        match self.get(arg) {
            Some(&Constant::Int(n)) => Some(n),
            _ => None,
        }
    }
}
