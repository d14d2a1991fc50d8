//! Types as they are written in source.

use pivm_bytecode::debug::SourceFile;

use super::{Class, Head, Ty, TyKind, Types};
use crate::suggest::excerpt;

/// After this many bytes, the rest of a type is left out.
const LONG_TYPE: usize = 200;

impl Types {
    /// Several types as a message names them, with one name for each variable among them.
    pub fn show<const N: usize>(&self, files: &[SourceFile], types: [Ty; N]) -> [String; N] {
        let mut texts = self.write(files, types).into_iter();
        types.map(|ty| match (self.table.kind(ty), texts.next().unwrap_or_default()) {
            (TyKind::Var(Class::Number), _) => "a number".into(),
            (TyKind::Var(Class::Sequence), _) => "a string or list".into(),
            (TyKind::Var(Class::Channel), _) => "a channel".into(),
            (_, text) => format!("`{text}`"),
        })
    }

    /// Where a channel carries its own type or is never used, or a type is very long, `…` stands for the rest.
    pub fn write<const N: usize>(&self, files: &[SourceFile], types: [Ty; N]) -> [String; N] {
        self.write_all(files, &types).try_into().expect("one text for each type")
    }

    /// As [`write`](Self::write), for any number.
    pub fn write_all(&self, files: &[SourceFile], types: &[Ty]) -> Vec<String> {
        let mut printer =
            Printer { types: self, files, names: Vec::new(), inside: Vec::new(), out: String::new() };
        // The first pass finds the names that were written, so that the second invents others.
        for &ty in types {
            printer.print(ty);
        }
        printer.names.retain(|&(var, _)| printer.types.written_name(files, var).is_some());
        types.iter().map(|&ty| printer.print(ty)).collect()
    }

    fn written_name<'f>(&self, files: &'f [SourceFile], var: Ty) -> Option<&'f str> {
        let origin = self.table.origin(var);
        let file = files.get(origin.file as usize)?;
        matches!(self.table.kind(var), TyKind::Var(Class::Rigid(_))).then(|| &file.text[origin.range()])
    }
}

struct Printer<'a> {
    types: &'a Types,
    files: &'a [SourceFile],
    names: Vec<(Ty, String)>,
    /// The types whose arguments are being printed.
    inside: Vec<Ty>,
    out: String,
}

impl Printer<'_> {
    fn print(&mut self, ty: Ty) -> String {
        self.ty(ty);
        std::mem::take(&mut self.out)
    }

    fn ty(&mut self, ty: Ty) {
        let table = &self.types.table;
        let ty = table.root(ty);
        let (head, args) = match table.kind(ty) {
            _ if self.inside.contains(&ty) => return self.out.push('…'),
            TyKind::Var(class) => return self.variable(ty, class),
            TyKind::Con(head, args) => (head, table.args(args)),
        };
        self.inside.push(ty);
        match (head, args) {
            (Head::Tuple, _) => self.list("(", args, ")"),
            (Head::Function, [params @ .., result]) => {
                self.list("fn(", params, ") -> ");
                self.list("", &[*result], "");
            }
            _ => {
                self.out += &match head {
                    Head::Data(data) => excerpt(self.types.name_of(data)),
                    _ => format!("{head:?}"),
                };
                if !args.is_empty() || matches!(head, Head::Chan | Head::Proc) {
                    self.list("<", args, ">");
                }
            }
        }
        self.inside.pop();
    }

    fn list(&mut self, open: &str, items: &[Ty], close: &str) {
        self.out += open;
        for (index, &item) in items.iter().enumerate() {
            self.out += if index == 0 { "" } else { ", " };
            if self.out.len() > LONG_TYPE {
                self.out.push('…');
                break;
            }
            self.ty(item);
        }
        self.out += close;
    }

    fn variable(&mut self, var: Ty, class: Class) {
        if let Some((_, name)) = self.names.iter().find(|(other, _)| *other == var) {
            return self.out.push_str(name);
        }
        let invented = (0..).flat_map(|round| ('a'..='z').map(move |c| format!("{c}{}", "'".repeat(round))));
        let mut unused = invented.filter(|name| self.names.iter().all(|(_, other)| other != name));
        let name = match class {
            Class::Number => "Int or Float".into(),
            Class::Sequence => "String or List".into(),
            Class::Channel => "Chan<…>".into(),
            _ => self
                .types
                .written_name(self.files, var)
                .map(excerpt)
                .or_else(|| unused.next())
                .unwrap_or_default(),
        };
        self.out += &name;
        self.names.push((var, name));
    }
}
