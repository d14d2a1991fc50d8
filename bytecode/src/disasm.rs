//! The disassembler. The module need not be verified, so that a listing can show what is wrong with one.
//!
//! Whatever can be shown many times is cropped, which keeps the listing linear in the module.

use std::fmt::{self, Display, Formatter};

use crate::debug::Places;
use crate::interface::{Item, Type, TypeId};
use crate::module::GlobalKind;
use crate::{
    Arg, ConstId, Constant, CtorId, GlobalId, Instr, Module, Operand, PatternNode, Range, Span, UnitId,
};

/// The most characters shown of a name or a string, and of a path or a source line.
const NAME_WIDTH: usize = 48;
const LINE_WIDTH: usize = 120;

/// The tables of `module`, then each unit's code beside its source lines.
pub fn disassemble(module: &Module) -> String {
    Listing { module, places: module.debug.as_ref().map(Places::new) }.to_string()
}

struct Listing<'a> {
    module: &'a Module,
    places: Option<Places<'a>>,
}

impl Display for Listing<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(f, "module (units: {}, instructions: {})", self.module.units.len(), self.module.code.len())?;
        if let Some(init) = self.module.init {
            writeln!(f, "init {}", self.unit(init))?;
        }
        self.tables(f)?;
        (0..self.module.units.len()).try_for_each(|index| self.code(f, UnitId(index as u32)))
    }
}

impl Listing<'_> {
    fn tables(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Module { constants, ctors, globals, externs, interface, .. } = self.module;
        table(f, "constants", constants, constant)?;
        table(f, "constructors", ctors, |ctor| match &ctor.fields[..] {
            [] => format!("{}/{}", name(&ctor.name), ctor.arity),
            fields => format!("{}({})", name(&ctor.name), join(fields.iter().map(|it| name(it)), ", ")),
        })?;
        table(f, "globals", globals, |global| match global.kind {
            GlobalKind::Channel => format!("channel {}: t{}", name(&global.name), global.ty.0),
            GlobalKind::Const(by) => {
                format!("const {}: t{} = {}", name(&global.name), global.ty.0, self.unit(by))
            }
        })?;
        table(f, "externs", externs, |host| format!("{}/{}: t{}", name(&host.name), host.arity, host.ty.0))?;
        table(f, "types", &interface.types, |ty| self.ty(ty))?;
        table(f, "data types", &interface.data, |data| {
            let ctors =
                data.ctors.iter().map(|(id, fields)| format!("{}({})", self.ctor(*id), types(fields)));
            format!("{}/{} = {}", name(&data.name), data.params, join(ctors, " | "))
        })?;
        table(f, "exports", &interface.exports, |export| {
            let item = match &export.item {
                Item::Unit(unit, ty) => format!("{}: t{}", self.unit(*unit), ty.0),
                Item::Const(global) => format!("const {}", self.global(*global)),
                Item::Data(data) => format!("data type {}", data.0),
                Item::Alias { params, ty } => format!("alias/{params} of t{}", ty.0),
                Item::Event(ctor, fields) => format!("event {}({})", self.ctor(*ctor), types(fields)),
            };
            format!("{} = {item}", name(&export.name))
        })?;
        table(f, "entries", &interface.entries, |entry| {
            let params = entry.params.iter().map(|(param, ty)| format!("{}: t{}", name(param), ty.0));
            format!("{}({}) = {}", name(&entry.name), join(params, ", "), self.unit(entry.unit))
        })
    }

    fn code(&self, f: &mut Formatter<'_>, id: UnitId) -> fmt::Result {
        let unit = &self.module.units[id.index()];
        let (kind, params, registers) = (unit.kind.name(), unit.params, unit.registers);
        writeln!(f, "\n{kind} {} (params: {params}, registers: {registers})", self.unit(id))?;
        let code = self.module.code.get(self.module.extent(id)).unwrap_or_default();
        let mut shown = None;
        for (instr, position) in code.iter().zip(unit.start.index()..) {
            if let Some((key @ (_, number), path, line)) = self.source(position)
                && shown.replace(key) != Some(key)
            {
                writeln!(f, "  ; {}:{number}  {}", crop(path, LINE_WIDTH), crop(line, LINE_WIDTH).trim())?;
            }
            writeln!(f, "{position:>6}  {}", self.instr(instr))?;
        }
        Ok(())
    }

    /// The file and line number of an instruction, with that file's path and that line's text.
    fn source(&self, position: usize) -> Option<((u32, usize), &str, &str)> {
        let span: Span = *self.module.debug.as_ref()?.spans.get(position)?;
        let places = self.places.as_ref()?;
        let place = places.locate(span)?;
        Some(((span.file, place.line), place.path, places.line(span)?))
    }

    fn instr(&self, instr: &Instr) -> String {
        let mut text = format!("{:<14}", instr.info().name);
        let mut first = true;
        instr.operands(|operand| {
            if !first && !matches!(operand, Operand::Close) {
                text += ", ";
            }
            first = matches!(operand, Operand::Open);
            text += &self.operand(operand);
        });
        text.truncate(text.trim_end().len());
        text
    }

    fn operand(&self, operand: Operand<'_>) -> String {
        match operand {
            Operand::Reg(reg) | Operand::Arg(Arg::Copy(reg)) => format!("r{}", reg.0),
            Operand::Dst(dst) => format!("r{}", dst.0),
            Operand::Arg(Arg::Move(reg)) => format!("move r{}", reg.0),
            Operand::Const(id)
            | Operand::Arg(Arg::Const(id))
            | Operand::PatternNode(PatternNode::Equal(id)) => self.constant(*id),
            Operand::Range(&Range { first, count }) => {
                format!("r{first}..r{}", u64::from(first) + u64::from(count))
            }
            Operand::Label(to) => format!("@{}", to.0),
            Operand::Arm(arm) => match arm.guard {
                Some(guard) => format!("@{} if r{}", arm.action.0, guard.0),
                None => format!("@{}", arm.action.0),
            },
            Operand::Unit(id) => self.unit(*id),
            Operand::Ctor(id) | Operand::PatternNode(PatternNode::Ctor(id)) => self.ctor(*id),
            Operand::Global(id) => self.global(*id),
            Operand::Extern(id) => row(&self.module.externs, id.0, |host| name(&host.name)),
            Operand::PatternNode(PatternNode::Any) => "_".into(),
            Operand::PatternNode(PatternNode::Tuple(items)) => format!("tuple/{items}"),
            Operand::PatternNode(PatternNode::Cons) => "cons".into(),
            Operand::Test(test) => test.symbol().into(),
            Operand::Builtin(builtin) => builtin.name().into(),
            Operand::Primitive(primitive) => primitive.name().into(),
            Operand::Index(index) => index.to_string(),
            Operand::Int(value) => value.to_string(),
            Operand::Bool(value) => value.to_string(),
            Operand::Open => "[".into(),
            Operand::Close => "]".into(),
        }
    }

    /// A type with its parts as numbers, since it may be cyclic.
    fn ty(&self, ty: &Type) -> String {
        match ty {
            Type::Unknown => "?".into(),
            Type::Param(index) => format!("parameter {index}"),
            Type::Int | Type::Float | Type::Bool | Type::String | Type::Bytes => format!("{ty:?}"),
            Type::Tuple(items) => format!("({})", types(items)),
            Type::List(item) => format!("List<t{}>", item.0),
            Type::Data(id, args) => {
                format!(
                    "{}<{}>",
                    row(&self.module.interface.data, id.0, |data| name(&data.name)),
                    types(args)
                )
            }
            Type::Function(params, result) => format!("fn({}) -> t{}", types(params), result.0),
            Type::Chan(items) => format!("Chan<{}>", types(items)),
            Type::Proc(params) => format!("Proc<{}>", types(params)),
        }
    }

    /// Several units come from one definition, so the name alone is not enough.
    fn unit(&self, id: UnitId) -> String {
        row(&self.module.units, id.0, |unit| format!("{}#{}", name(&unit.name), id.0))
    }

    fn constant(&self, id: ConstId) -> String {
        row(&self.module.constants, id.0, constant)
    }

    fn ctor(&self, id: CtorId) -> String {
        row(&self.module.ctors, id.0, |ctor| name(&ctor.name))
    }

    fn global(&self, id: GlobalId) -> String {
        row(&self.module.globals, id.0, |global| name(&global.name))
    }
}

fn table<T>(f: &mut Formatter<'_>, title: &str, rows: &[T], show: impl Fn(&T) -> String) -> fmt::Result {
    if !rows.is_empty() {
        writeln!(f, "\n{title}")?;
    }
    rows.iter().enumerate().try_for_each(|(index, row)| writeln!(f, "{index:>6}  {}", show(row)))
}

fn row<T>(rows: &[T], index: u32, show: impl Fn(&T) -> String) -> String {
    rows.get(index as usize).map_or_else(|| format!("<missing {index}>"), show)
}

fn constant(constant: &Constant) -> String {
    match constant {
        Constant::Unit => "()".into(),
        Constant::Bool(value) => value.to_string(),
        Constant::Int(value) => value.to_string(),
        Constant::Float(value) => format!("{value:?}"),
        Constant::String(text) => {
            let (head, ellipsis) = head(text, NAME_WIDTH);
            format!("{head:?}{ellipsis}")
        }
        Constant::EmptyList => "[]".into(),
    }
}

fn types(ids: &[TypeId]) -> String {
    join(ids.iter().map(|id| format!("t{}", id.0)), ", ")
}

fn join(items: impl Iterator<Item = String>, separator: &str) -> String {
    items.collect::<Vec<_>>().join(separator)
}

fn name(text: &str) -> String {
    crop(text, NAME_WIDTH)
}

/// The start of `text` on one line, without control characters.
fn crop(text: &str, width: usize) -> String {
    let (head, ellipsis) = head(text, width);
    head.replace(char::is_control, " ") + ellipsis
}

fn head(text: &str, width: usize) -> (&str, &'static str) {
    text.char_indices().nth(width).map_or((text, ""), |(end, _)| (&text[..end], "…"))
}
