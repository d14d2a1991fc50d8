//! The process that a run starts at, and its arguments.

use pivm_bytecode::interface::{Entry, Interface, Type, TypeId};
use pivm_bytecode::{Builtin, Instr, Module};
use pivm_vm::Value;

use crate::Error;

/// The process called `name`, or else the one that the notation starts at.
pub fn entry<'m>(module: &'m Module, name: Option<&str>) -> Result<&'m Entry, Error> {
    let entries = &module.interface.entries;
    let starts = module.interface.starts.iter().map(|&start| &entries[start as usize]);
    if name.is_none() && !module.notation.is_typed() {
        return start(module, starts.collect());
    }
    entries.iter().find(|entry| entry.name == name.unwrap_or("Main")).ok_or_else(|| {
        let names: Vec<_> = entries.iter().take(20).map(|entry| entry.name.as_str()).collect();
        let choice = match names.is_empty() {
            true => "it defines no process".to_owned(),
            false if name.is_some() => format!("it has {}", names.join(", ")),
            false => format!("--entry can name one of {}", names.join(", ")),
        };
        match name {
            Some(name) => Error::Usage(format!("the program has no process `{name}`; {choice}")),
            None => Error::File(format!("the program has no `Main`, so it is a library; {choice}")),
        }
    })
}

fn start<'m>(module: &'m Module, mut candidates: Vec<&'m Entry>) -> Result<&'m Entry, Error> {
    const SHOWN: usize = 50;
    let cause = match candidates[..] {
        [only] => return Ok(only),
        [] if module.interface.entries.is_empty() => {
            return Err(Error::File("the program has no process to start".into()));
        }
        [] => {
            candidates.extend(&module.interface.entries);
            "every definition is used by another"
        }
        _ => "several definitions are used by no other",
    };
    let mut names: Vec<_> = candidates.iter().take(SHOWN).map(|entry| entry.name.as_str()).collect();
    names.extend((candidates.len() > SHOWN).then_some("…"));
    Err(Error::File(format!("{cause}, so --entry must name the one to start: {}", names.join(", "))))
}

/// Makes the process called `name` the module's `Main`.
pub fn set_main(module: &mut Module, name: &str) -> Result<(), Error> {
    let main = Entry { name: "Main".into(), ..entry(module, Some(name))?.clone() };
    let Interface { entries, starts, .. } = &mut module.interface;
    entries.retain(|entry| entry.name != main.name);
    entries.insert(0, main);
    *starts = vec![0];
    Ok(())
}

/// Whether the module has a `print` or an `eprint` anywhere.
pub fn may_print(module: &Module) -> bool {
    let prints =
        |instr: &Instr| matches!(instr, Instr::Builtin { builtin: Builtin::Print | Builtin::Eprint, .. });
    module.code.iter().any(prints)
}

/// A value from the command line.
#[derive(Clone, Debug, PartialEq)]
pub enum Argument {
    Int(i64),
    Float(f64),
    Bool(bool),
    String(String),
    List(Vec<Argument>),
}

impl Argument {
    pub fn value(&self) -> Value {
        match *self {
            Self::Int(int) => Value::int(int),
            Self::Float(float) => Value::float(float),
            Self::Bool(truth) => Value::bool(truth),
            Self::String(ref text) => Value::string(text),
            Self::List(ref items) => Value::list(items.iter().map(Self::value)),
        }
    }
}

/// Parses `words` as the arguments of `entry`. If its last parameter is a list, that takes the remaining words.
pub fn arguments(module: &Module, entry: &Entry, words: &[String]) -> Result<Vec<Argument>, Error> {
    let type_of = |id: TypeId| &module.interface.types[id.0 as usize];
    let wrong = |problem: String| {
        let params = entry.params.iter().map(|&(ref name, id)| match type_of(id) {
            ty if is_scalar(ty) => format!("{name}: {ty:?}"),
            &Type::List(item) if is_scalar(type_of(item)) => format!("{name}: List<{:?}>", type_of(item)),
            _ => name.clone(),
        });
        Error::Usage(format!("`{}({})` {problem}", entry.name, params.collect::<Vec<_>>().join(", ")))
    };
    let rest = entry.params.last().and_then(|&(ref name, id)| match *type_of(id) {
        Type::List(item) => Some((name, type_of(item))),
        _ => None,
    });
    let (count, given) = (entry.params.len() - usize::from(rest.is_some()), words.len());
    if given < count || given > count && rest.is_none() {
        let (least, plural) =
            (if rest.is_some() { "at least " } else { "" }, if count == 1 { "" } else { "s" });
        return Err(wrong(format!(
            "takes {least}{count} argument{plural} after `--`, but was given {given}"
        )));
    }
    let read = |name: &String, ty: &Type, word: &String| {
        parse(ty, word).map_err(|wanted| wrong(format!("needs {wanted} for `{name}`, not `{word}`")))
    };
    let is_readable = |ty: &Type| is_scalar(ty) || matches!(ty, Type::Unknown | Type::Param(_));
    let mut arguments = Vec::new();
    for (&(ref name, id), word) in entry.params[..count].iter().zip(words) {
        arguments.push(match type_of(id) {
            ty if is_readable(ty) => read(name, ty, word)?,
            Type::List(_) => {
                return Err(wrong(format!(
                    "cannot start a run: `{name}` is a list, and not the last parameter"
                )));
            }
            _ => return Err(wrong(format!("cannot start a run: `{name}` is no Int, Float, Bool or String"))),
        });
    }
    if let Some((name, item)) = rest {
        if !is_readable(item) {
            return Err(wrong(format!(
                "cannot start a run: `{name}` is no list of Int, Float, Bool or String"
            )));
        }
        let items = words[count..].iter().map(|word| read(name, item, word));
        arguments.push(Argument::List(items.collect::<Result<_, _>>()?));
    }
    Ok(arguments)
}

fn is_scalar(ty: &Type) -> bool {
    matches!(ty, Type::Int | Type::Float | Type::Bool | Type::String)
}

/// If the type is unknown, the word's syntax decides. The error is what the word should have been.
fn parse(ty: &Type, word: &str) -> Result<Argument, &'static str> {
    let int = || word.parse().ok().map(Argument::Int);
    let float = || word.parse().ok().map(Argument::Float);
    let truth = || word.parse().ok().map(Argument::Bool);
    let text = || Argument::String(word.into());
    match ty {
        Type::Int => int().ok_or("a 64-bit integer"),
        Type::Float => float().ok_or("a number"),
        Type::Bool => truth().ok_or("true or false"),
        Type::String => Ok(text()),
        _ => Ok(int().or_else(|| float().filter(|_| word.contains('.'))).or_else(truth).unwrap_or_else(text)),
    }
}
