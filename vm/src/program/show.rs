//! Values as they would be written in source, without recursion.

use std::fmt::Write;

use super::Program;
use crate::value::{Kind, Parts, Value};

/// A value being written piece by piece, so that the caller can stop one that is too long.
pub struct Shown<'v> {
    program: &'v Program,
    next: Option<&'v Value>,
    /// The brackets that are open, and what each has left.
    open: Vec<Open<'v>>,
}

enum Open<'v> {
    /// The names, if there are any, go with the fields.
    Fields(&'v [Value], &'v [String]),
    List(&'v Value),
    Items(Parts<'v>),
    /// The parts of a map. An entry is open, and its key has been written if the number left is odd.
    Entries(Parts<'v>),
}

impl<'v> Shown<'v> {
    pub fn new(program: &'v Program, value: &'v Value) -> Self {
        Self { program, next: Some(value), open: Vec::new() }
    }

    /// Takes the next value, if it is one that `wanted` picks, for the caller to write in its own way.
    pub fn intercept(&mut self, wanted: impl FnOnce(&Value) -> bool) -> Option<&'v Value> {
        self.next.take_if(|value| wanted(value))
    }

    /// Writes the next piece, and says whether there was one.
    pub fn advance(&mut self, out: &mut String) -> bool {
        if let Some(value) = self.next.take() {
            self.begin(value, out);
            return true;
        }
        match self.open.pop() {
            None => return false,
            Some(Open::Fields(fields, names)) => self.field(", ", fields, names, out),
            Some(Open::Items(mut rest)) => match rest.next() {
                Some(item) => self.enter(", ", item, Open::Items(rest), out),
                None => out.push_str("])"),
            },
            Some(Open::Entries(mut rest)) => match (rest.len() % 2, rest.next()) {
                (1, Some(value)) => self.enter(", ", value, Open::Entries(rest), out),
                (_, Some(key)) => self.enter("), (", key, Open::Entries(rest), out),
                (_, None) => out.push_str(")])"),
            },
            Some(Open::List(list)) => match list.fields() {
                [head, tail] => self.enter(", ", head, Open::List(tail), out),
                _ => out.push(']'),
            },
        }
        true
    }

    fn enter(&mut self, mark: &str, next: &'v Value, rest: Open<'v>, out: &mut String) {
        out.push_str(mark);
        self.next = Some(next);
        self.open.push(rest);
    }

    fn field(&mut self, mark: &str, fields: &'v [Value], mut names: &'v [String], out: &mut String) {
        let [first, rest @ ..] = fields else { return out.push(')') };
        let name = names.split_off_first();
        self.enter(mark, first, Open::Fields(rest, names), out);
        if let Some(name) = name {
            _ = write!(out, "{name} = ");
        }
    }

    fn begin(&mut self, value: &'v Value, out: &mut String) {
        let module = &self.program.module;
        if let Some(collection) = value.kind().collection() {
            _ = write!(out, "{}::from_list([", collection.module());
            let mut parts = value.parts();
            return match parts.next() {
                Some(key) if value.kind() == Kind::Map => self.enter("(", key, Open::Entries(parts), out),
                Some(item) => self.enter("", item, Open::Items(parts), out),
                None => out.push_str("])"),
            };
        }
        let mut names = &[][..];
        if value.kind() == Kind::Data {
            let ctor = &module.ctors[value.id() as usize];
            out.push_str(&ctor.name);
            names = &ctor.fields;
        }
        match (value.kind(), value.fields()) {
            (Kind::Tuple | Kind::Data, fields @ [_, ..]) => self.field("(", fields, names, out),
            (Kind::List, [head, tail]) => self.enter("[", head, Open::List(tail), out),
            (Kind::Tuple, _) => out.push_str("()"),
            (Kind::List, _) => out.push_str("[]"),
            (Kind::Data, _) => {}
            (Kind::Function, _) => _ = write!(out, "<fn {}>", module.units[value.id() as usize].name),
            (Kind::Process, _) => _ = write!(out, "<proc {}>", module.units[value.id() as usize].name),
            (Kind::Channel, _) => {
                out.push_str(&self.program.channel_name(value));
                if let ordinal @ 2.. = self.program.ordinal(value) {
                    _ = write!(out, "{}{ordinal}", self.program.traits.prime);
                }
            }
            _ => write_scalar(value, out),
        }
    }
}

pub fn write_scalar(value: &Value, out: &mut String) {
    if let Some(int) = value.as_int() {
        out.push_str(itoa::Buffer::new().format(int));
    } else if let Some(truth) = value.as_bool() {
        _ = write!(out, "{truth}");
    } else if let Some(float) = value.as_float() {
        write_float(float, out);
    } else if let Some(text) = value.as_str() {
        write_string(text, out);
    } else if let Some(bytes) = value.as_bytes() {
        out.push_str("<bytes");
        bytes.iter().for_each(|byte| _ = write!(out, " {byte:02x}"));
        out.push('>');
    } else if let Some(object) = value.as_object() {
        _ = write!(out, "<{}>", object.name());
    }
}

/// With digits on both sides of the point, as the language wants.
pub fn write_float(float: f64, out: &mut String) {
    let text = format!("{float:?}");
    out.push_str(&if text.contains('.') { text } else { text.replace('e', ".0e") });
}

pub fn write_string(text: &str, out: &mut String) {
    out.push('"');
    for c in text.chars() {
        match c {
            '\n' => out.push_str("\\n"),
            '\r' => out.push_str("\\r"),
            '\t' => out.push_str("\\t"),
            '\\' | '"' | '{' | '}' => out.extend(['\\', c]),
            _ if c.is_control() => _ = write!(out, "\\u{{{:x}}}", c as u32),
            _ => out.push(c),
        }
    }
    out.push('"');
}

/// The value for a report, cut short after about `room` bytes.
pub fn brief(program: &Program, value: &Value, room: usize) -> String {
    let (mut shown, mut out) = (Shown::new(program, value), String::new());
    while out.len() <= room && shown.advance(&mut out) {}
    if out.len() > room {
        out.truncate((0..=room).rfind(|&end| out.is_char_boundary(end)).unwrap_or(0));
        out.push('…');
    }
    out
}
