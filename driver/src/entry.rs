//! The process that a run starts at, and its arguments.

use pivm_bytecode::interface::{Entry, Interface, Type};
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
}

impl Argument {
    pub fn value(&self) -> Value {
        match *self {
            Self::Int(int) => Value::int(int),
            Self::Float(float) => Value::float(float),
            Self::Bool(truth) => Value::bool(truth),
            Self::String(ref text) => Value::string(text),
        }
    }
}

/// Parses `words` as the arguments of `entry`. If a parameter's type is unknown, the word's syntax decides.
pub fn arguments(module: &Module, entry: &Entry, words: &[String]) -> Result<Vec<Argument>, Error> {
    let types = entry.params.iter().map(|(name, ty)| (name, &module.interface.types[ty.0 as usize]));
    let wrong = |problem: String| {
        let params = types.clone().map(|(name, ty)| match ty {
            Type::Int | Type::Float | Type::Bool | Type::String => format!("{name}: {ty:?}"),
            _ => name.clone(),
        });
        Error::Usage(format!("`{}({})` {problem}", entry.name, params.collect::<Vec<_>>().join(", ")))
    };
    if words.len() != entry.params.len() {
        let (count, given) = (entry.params.len(), words.len());
        let plural = if count == 1 { "" } else { "s" };
        return Err(wrong(format!("takes {count} argument{plural} after `--`, but was given {given}")));
    }
    let read = |((name, ty), word): ((&String, &Type), &String)| {
        let int = || word.parse().ok().map(Argument::Int);
        let float = || word.parse().ok().map(Argument::Float);
        let truth = || word.parse().ok().map(Argument::Bool);
        let text = || Argument::String(word.clone());
        let (argument, wanted) = match ty {
            Type::Int => (int(), "a 64-bit integer"),
            Type::Float => (float(), "a number"),
            Type::Bool => (truth(), "true or false"),
            Type::String => return Ok(text()),
            Type::Unknown | Type::Param(_) => {
                let fraction = || float().filter(|_| word.contains('.'));
                return Ok(int().or_else(fraction).or_else(truth).unwrap_or_else(text));
            }
            _ => return Err(wrong(format!("cannot start a run: `{name}` is no Int, Float, Bool or String"))),
        };
        argument.ok_or_else(|| wrong(format!("needs {wanted} for `{name}`, not `{word}`")))
    };
    types.clone().zip(words).map(read).collect()
}
