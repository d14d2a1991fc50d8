use std::cell::RefCell;
use std::{fmt, iter};

use pivm_bytecode::CtorId;
use pivm_vm::{Abort, Context, Kind, Value, ops};
use serde::de::{self, DeserializeSeed, MapAccess, SeqAccess, Visitor};

use super::Table;
use crate::call::{self, Answer, Call, Make, pair};

pub const TABLE: Table = &[("read", read), ("write", write)];

/// The constructors of `Json`, in the order of the samples.
#[derive(Clone, Copy)]
enum Form {
    Null,
    Bool,
    Int,
    Float,
    String,
    Array,
    Object,
}

fn ill_typed() -> Abort {
    Abort::fault("type error: expected a Json")
}

fn ctors(call: &mut Call, index: usize) -> Answer<[u32; 7]> {
    call.items(index, |sample| Ok(ops::expect(sample, Kind::Data)?.id()))?.try_into().map_err(|_| ill_typed())
}

fn read(call: &mut Call) -> Answer {
    let (text, ctors) = (call.text(0)?, ctors(call, 1)?);
    let budget = RefCell::new(Budget { context: call.context, made: 0, abort: None });
    // RFC 8259 lets a parser ignore a byte-order mark.
    let mut parser = serde_json::Deserializer::from_str(text.strip_prefix('\u{feff}').unwrap_or(text));
    let parsed = Reader { ctors: &ctors, budget: &budget }.deserialize(&mut parser);
    let parsed = parsed.and_then(|json| parser.end().map(|()| json));
    match budget.into_inner().abort {
        Some(abort) => Err(abort),
        None => call.result(parsed.map_err(|error| error.to_string()), |_, json| Ok(json)),
    }
}

/// A document takes many times the memory of its text, so the limits are checked as it grows.
struct Budget<'a> {
    context: &'a mut Context,
    made: usize,
    abort: Option<Abort>,
}

/// A constructor, a cell of a list and a slot in a vector.
const BYTES_PER_NODE: usize = 24 + 40 + 16;

#[derive(Clone, Copy)]
struct Reader<'r, 'a> {
    ctors: &'r [u32; 7],
    budget: &'r RefCell<Budget<'a>>,
}

impl Reader<'_, '_> {
    fn make<E: de::Error>(self, form: Form, field: Option<Value>) -> Result<Value, E> {
        let Budget { context, made, abort } = &mut *self.budget.borrow_mut();
        *made += 1;
        let checked = if made.is_power_of_two() {
            context.afford(*made * 2 * BYTES_PER_NODE)
        } else {
            context.spend(4)
        };
        *abort = checked.err();
        match abort {
            None => Ok(Value::data(CtorId(self.ctors[form as usize]), field.into_iter())),
            Some(_) => Err(E::custom("stopped")),
        }
    }
}

impl<'de> DeserializeSeed<'de> for Reader<'_, '_> {
    type Value = Value;

    fn deserialize<D: de::Deserializer<'de>>(self, parser: D) -> Result<Value, D::Error> {
        parser.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Reader<'_, '_> {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a JSON value")
    }

    fn visit_unit<E: de::Error>(self) -> Result<Value, E> {
        self.make(Form::Null, None)
    }

    fn visit_bool<E: de::Error>(self, truth: bool) -> Result<Value, E> {
        self.make(Form::Bool, Some(Value::bool(truth)))
    }

    fn visit_i64<E: de::Error>(self, n: i64) -> Result<Value, E> {
        self.make(Form::Int, Some(Value::int(n)))
    }

    fn visit_u64<E: de::Error>(self, n: u64) -> Result<Value, E> {
        i64::try_from(n).map_or_else(|_| self.visit_f64(n as f64), |n| self.visit_i64(n))
    }

    fn visit_f64<E: de::Error>(self, x: f64) -> Result<Value, E> {
        self.make(Form::Float, Some(Value::float(x)))
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Value, E> {
        self.make(Form::String, Some(Value::string(text)))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut array: A) -> Result<Value, A::Error> {
        let items =
            iter::from_fn(|| array.next_element_seed(self).transpose()).collect::<Result<Vec<_>, _>>()?;
        self.make(Form::Array, Some(Value::list(items.into_iter())))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut object: A) -> Result<Value, A::Error> {
        let mut members = Vec::new();
        while let Some(key) = object.next_key::<String>()? {
            members.push(pair(Value::string(&key), object.next_value_seed(self)?));
        }
        self.make(Form::Object, Some(Value::list(members.into_iter())))
    }
}

/// Writes without recursion, since a program can build a document of any depth.
fn write(call: &mut Call) -> Answer {
    let (mut next, indent, ctors) = (Some(call.value(0)?), call.count(1)?.min(8), ctors(call, 2)?);
    let (mut out, mut paid) = (String::new(), 0);
    // The arrays and objects that are open: what each has left, and its closing bracket.
    let mut open: Vec<(&Value, char)> = Vec::new();
    let new_line = |out: &mut String, depth: usize| {
        out.extend(iter::once('\n').chain(iter::repeat_n(' ', indent * depth)).take_while(|_| indent > 0));
    };
    loop {
        call.check_length(out.len())?;
        call.scan(out.len() - std::mem::replace(&mut paid, out.len()))?;
        let is_first = next.is_some();
        if let Some(json) = next.take() {
            match ops::expect(json, Kind::Data)?.fields() {
                [items] if items.kind() == Kind::List => {
                    let is_array = json.id() == ctors[Form::Array as usize];
                    out.push(if is_array { '[' } else { '{' });
                    open.push((items, if is_array { ']' } else { '}' }));
                }
                fields => {
                    write_scalar(fields.first(), &mut out)?;
                    continue;
                }
            }
        }
        let Some((items, bracket)) = open.pop() else { return call.string(&out) };
        let [item, rest] = items.fields() else {
            if !is_first {
                new_line(&mut out, open.len());
            }
            out.push(bracket);
            continue;
        };
        open.push((rest, bracket));
        out.push_str(if is_first { "" } else { "," });
        new_line(&mut out, open.len());
        next = Some(item);
        if bracket == '}' {
            let [key, value] = item.fields() else { return Err(ill_typed()) };
            out.push_str(&serde_json::Value::from(call::str(key)?).to_string());
            out.push_str(if indent > 0 { ": " } else { ":" });
            next = Some(value);
        }
    }
}

fn write_scalar(field: Option<&Value>, out: &mut String) -> Answer<()> {
    let scalar = match field {
        None => serde_json::Value::Null,
        Some(field) => match field.kind() {
            Kind::Bool => ops::truth(field)?.into(),
            Kind::Int => ops::integer(field)?.into(),
            Kind::Float => call::float(field)?.into(),
            _ => call::str(field)?.into(),
        },
    };
    out.push_str(&scalar.to_string());
    Ok(())
}
