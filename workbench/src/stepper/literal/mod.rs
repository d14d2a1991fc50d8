//! Parses the values that the user types, as the channel's payload type.

mod collection;
mod constructor;

use pivm_bytecode::interface::{Type, TypeId};
use pivm_checker::deeper;
use pivm_checker::model::Types;
use pivm_compiler::limits::MAX_NESTING;
use pivm_vm::{Meter, Program, Value};

use super::Binding;

pub struct LiteralParser<'r> {
    pub rest: &'r str,
    pub program: &'r Program,
    pub types: &'r mut Types,
    pub meter: &'r mut Meter,
    /// Each new channel is added here.
    pub known: &'r mut Vec<Binding>,
}

pub fn is_name_part(c: char) -> bool {
    c.is_alphanumeric() || "_'#".contains(c)
}

impl<'r> LiteralParser<'r> {
    fn eat(&mut self, mark: char) -> bool {
        let Some(rest) = self.rest.trim_start().strip_prefix(mark) else { return false };
        self.rest = rest;
        true
    }

    fn eat_word(&mut self, word: &str) -> bool {
        let rest = self.rest.trim_start().strip_prefix(word);
        rest.inspect(|rest| self.rest = rest).is_some()
    }

    fn expect(&mut self, mark: char) -> Result<(), String> {
        if self.eat(mark) { Ok(()) } else { Err(format!("expected `{mark}`, found {}", self.found())) }
    }

    /// A closing bracket, which a comma may precede.
    fn close(&mut self) -> Result<(), String> {
        self.eat(',');
        self.expect(')')
    }

    /// Values of `types`, up to the end of the text.
    pub fn message(&mut self, types: &[TypeId]) -> Result<Vec<Value>, String> {
        let values = self.list(None, 0, |index| types.get(index).copied())?;
        if values.len() != types.len() {
            return Err(format!("expected {}, found {}", count(types.len()), values.len()));
        }
        Ok(values)
    }

    /// Values up to `close` or the end, each of the type that `expected` gives for its index.
    fn list(
        &mut self,
        close: Option<char>,
        depth: usize,
        expected: impl Fn(usize) -> Option<TypeId>,
    ) -> Result<Vec<Value>, String> {
        self.separated(close, |this, index| this.part(expected(index), depth))
    }

    /// Calls `item` with each index, for as long as items follow, up to `close` or the end.
    fn separated<T>(
        &mut self,
        close: Option<char>,
        mut item: impl FnMut(&mut Self, usize) -> Result<T, String>,
    ) -> Result<Vec<T>, String> {
        let (mut items, mut separated) = (Vec::new(), true);
        while !close.map_or(self.rest.trim().is_empty(), |close| self.eat(close)) {
            if !separated {
                return Err(format!("expected `,` or `{}`, found {}", close.unwrap_or(')'), self.found()));
            }
            items.push(item(self, items.len())?);
            separated = self.eat(',');
        }
        Ok(items)
    }

    /// A value inside one at `depth`.
    fn part(&mut self, ty: Option<TypeId>, depth: usize) -> Result<Value, String> {
        check_depth(depth)?;
        deeper(|| self.value(ty.unwrap_or(self.types.unknown), depth + 1))
    }

    fn found(&self) -> String {
        self.rest.trim_start().chars().next().map_or("the end".into(), |c| format!("`{c}`"))
    }

    fn value(&mut self, id: TypeId, depth: usize) -> Result<Value, String> {
        let (ty, start) = (self.types.get(id).clone(), self.rest.trim_start());
        let any = matches!(ty, Type::Unknown | Type::Param(_));
        let (value, fits) = if self.eat('"') {
            (self.string()?, ty == Type::String)
        } else if self.eat('[') {
            let item = if let Type::List(item) = ty { Some(item) } else { None };
            (Value::list(self.list(Some(']'), depth, |_| item)?.into_iter()), item.is_some())
        } else if self.eat('(') {
            let types = if let Type::Tuple(types) = &ty { &types[..] } else { &[] };
            let items = self.list(Some(')'), depth, |index| types.get(index).copied())?;
            let fits = matches!(ty, Type::Tuple(_)) && items.len() == types.len();
            (Value::tuple(items.into_iter()), fits)
        } else {
            let numeric = start.starts_with(|c: char| c == '-' || c.is_ascii_digit());
            let end = start.find(|c| !(is_name_part(c) || numeric && ".-+".contains(c)));
            let (word, rest) = start.split_at(end.unwrap_or(start.len()));
            self.rest = rest;
            self.word(word, id, depth)?
        };
        let text = &start[..start.len() - self.rest.len()];
        if fits || any { Ok(value) } else { Err(format!("expected {}, found `{text}`", self.types.text(id))) }
    }

    /// A value that starts with `word`, and whether it has the type `id`.
    fn word(&mut self, word: &str, id: TypeId, depth: usize) -> Result<(Value, bool), String> {
        let (ty, digits) = (self.types.get(id).clone(), word.replace('_', ""));
        if self.eat_word("::") {
            return self.collection(word, id, depth);
        }
        if let Some(known) = self.known.iter().find(|known| known.name == word) {
            return Ok((known.value.clone(), self.types.agree(known.ty, id)));
        }
        let ctors = &self.program.module.ctors;
        Ok(match word.chars().next() {
            None => return Err(format!("expected a value, found {}", self.found())),
            Some('-' | '0'..='9') => match (digits.parse(), digits.parse()) {
                (Ok(int), _) => (Value::int(int), ty == Type::Int),
                (_, Ok(float)) if word.contains('.') => (Value::float(float), ty == Type::Float),
                _ => return Err(format!("`{word}` is no number that fits")),
            },
            Some(_) if word == "true" || word == "false" => (Value::bool(word == "true"), ty == Type::Bool),
            Some(_) if self.starts_tree(word, id) => (self.tree_map(id, depth)?, true),
            Some(first) if first.is_uppercase() && ctors.iter().any(|ctor| ctor.name == word) => {
                self.constructor(word, id, depth)?
            }
            Some(_) => {
                let value = self.program.named_channel(word);
                self.program.prefer_name(&value);
                self.known.push(Binding { name: word.into(), value: value.clone(), ty: id });
                (value, matches!(ty, Type::Chan(_)))
            }
        })
    }

    /// The rest of a string, after its quote.
    fn string(&mut self) -> Result<Value, String> {
        let (mut text, mut chars) = (String::new(), self.rest.chars());
        loop {
            let c = match chars.next().ok_or("a string is never closed")? {
                '"' => break,
                '\\' => match chars.next() {
                    Some('n') => Some('\n'),
                    Some('r') => Some('\r'),
                    Some('t') => Some('\t'),
                    Some('u') => {
                        let code: String = chars.by_ref().skip(1).take_while(|&c| c != '}').collect();
                        u32::from_str_radix(&code, 16).ok().and_then(char::from_u32)
                    }
                    other => other.filter(|&c| "\\\"{}".contains(c)),
                },
                c => Some(c),
            };
            text.push(c.ok_or("a string has an escape that Pi does not")?);
        }
        self.rest = chars.as_str();
        Ok(Value::string(&text))
    }
}

fn check_depth(depth: usize) -> Result<(), String> {
    if depth > MAX_NESTING { Err(format!("a value may nest at most {MAX_NESTING} deep")) } else { Ok(()) }
}

pub fn count(values: usize) -> String {
    format!("{values} value{}", if values == 1 { "" } else { "s" })
}
