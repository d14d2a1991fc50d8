//! Everything that has been entered, as one program. It is compiled whole, so that each channel has one type.

use std::path::Path;

use pivm_bytecode::Verified;
use pivm_compiler::syntax::ast::{Item, ItemKind};
use pivm_compiler::syntax::lex;
use pivm_compiler::syntax::token::{Kind, Token};
use pivm_compiler::{Failure, Options};
use pivm_driver::Files;
use pivm_vm::ops::write_string;

#[derive(Clone, Default)]
pub struct SourceBuffer {
    /// Each definition's key, such as `proc Cell`, and its text.
    pub definitions: Vec<(String, String)>,
    /// The terms that have been started.
    pub jobs: Vec<String>,
}

const ITEM_KEYWORDS: [&str; 10] =
    ["proc", "fn", "type", "alias", "event", "const", "channel", "import", "extern", "pub"];

/// The key of the definition that `text` starts with, if any. `fn(x) => …` and `proc(x) { … }` are values.
pub fn defines(text: &str) -> Option<String> {
    let text = text.strip_prefix("pub ").unwrap_or(text).trim_start();
    let (keyword, rest) =
        text.split_once(char::is_whitespace).filter(|(keyword, _)| ITEM_KEYWORDS.contains(keyword))?;
    let name = rest.trim_start().split(|c: char| !c.is_alphanumeric() && !"_'".contains(c)).next()?;
    match keyword {
        "import" | "extern" => Some(text.trim().into()),
        _ if name.is_empty() => None,
        "fn" | "const" => Some(format!("value {name}")),
        "type" | "alias" => Some(format!("type {name}")),
        _ => Some(format!("{keyword} {name}")),
    }
}

/// Whether any item in `text` is `Main`, however it is laid out.
fn defines_main(text: &str) -> bool {
    let is_main =
        |item: &Item| matches!(item.kind, ItemKind::Process { name, .. } if &text[name.range()] == "Main");
    text.contains("Main") && pivm_compiler::syntax::parse(0, text, true).tree.items.iter().any(is_main)
}

/// Makes the imports of a file in `folder` relative to the current folder, where the REPL resolves them.
pub fn rebase_imports(text: &str, folder: &Path) -> String {
    let mut quoted = String::new();
    write_string(&folder.join("").to_string_lossy(), &mut quoted);
    let rebase = |line: &str| {
        let path = line.strip_prefix("import")?.trim_start().strip_prefix('"')?;
        Path::new(path).is_relative().then(|| format!("import {}{path}", &quoted[..quoted.len() - 1]))
    };
    let each = |(line, is_code)| rebase(line).filter(|_| is_code).unwrap_or_else(|| line.into()) + "\n";
    lines(text).map(each).collect()
}

/// Each line, and whether it starts in code and not in a long string.
fn lines(text: &str) -> impl Iterator<Item = (&str, bool)> {
    let (tokens, mut start) = (lex(0, text).tokens, 0);
    text.split_inclusive('\n').zip(text.lines()).map(move |(whole, line)| {
        let before = tokens[..tokens.partition_point(|token| token.start < start)].last();
        let is_code = !before.is_some_and(|token| token.kind == Kind::Text && start <= token.end);
        start += whole.len() as u32;
        (line, is_code)
    })
}

/// Whether the entry `text` goes on. It does in a long string. Otherwise it does if it has an open bracket or ends
/// with an operator, until a blank line.
pub fn is_incomplete(text: &str, last_line: &str) -> bool {
    use Kind::*;
    let tokens = lex(0, text).tokens;
    let [.., last, _] = tokens[..] else { return false };
    let written = &text[last.start as usize..last.end as usize];
    let depth = |token: &Token| match token.kind {
        LeftParen | LeftBracket | LeftBrace => 1,
        RightParen | RightBracket | RightBrace => -1,
        _ => 0,
    };
    let awaits = matches!(last.kind, In | Then | Else | FatArrow | Catch | Pipe)
        || last.kind != Error && written.ends_with(['=', '.', '|', '+', ';', ',']);
    let is_open =
        tokens.iter().map(depth).sum::<isize>() > 0 || awaits && !text.trim_start().starts_with("load ");
    last.kind == Error && written.starts_with(r#"""""#) || is_open && !last_line.is_empty()
}

impl SourceBuffer {
    /// Adds the definitions in `text`, replacing older ones with the same key. Returns whether any of those changed.
    pub fn define(&mut self, text: &str) -> bool {
        let mut items = Vec::<(String, String)>::new();
        for (line, is_code) in lines(text) {
            match (
                defines(line).filter(|_| is_code && !line.starts_with(char::is_whitespace)),
                items.last_mut(),
            ) {
                (None, Some((_, item))) => item.extend(["\n", line]),
                (name, _) => items.push((name.unwrap_or_else(|| line.into()), line.into())),
            }
        }
        let mut changed = false;
        for (name, item) in items {
            match self.definitions.iter_mut().find(|(old, _)| *old == name) {
                Some((_, old)) => changed |= std::mem::replace(old, item.clone()) != item,
                None => self.definitions.push((name, item)),
            }
        }
        changed
    }

    /// A process that does nothing, to start when only the `const`s are wanted.
    pub const IDLE: &str = "Idle'";

    /// The name of the process for job number `index`.
    pub fn job(index: usize) -> String {
        format!("Job'{}", index + 1)
    }

    /// Compiles the program, followed by the item `last`.
    pub fn compile(&self, last: &str) -> Result<Verified, Failure> {
        let definitions = self.definitions.iter().map(|(_, text)| format!("{text}\n"));
        let jobs =
            (0..).zip(&self.jobs).map(|(index, term)| format!("proc {} =\n{term}\n", Self::job(index)));
        // Free names are channels only in a term, and that must have a `Main`.
        let has_main = self.definitions.iter().any(|(_, text)| defines_main(text));
        let main = if has_main { "" } else { "proc Main = 0\n" };
        let source =
            format!("proc {} = 0\n{main}{}{last}", Self::IDLE, definitions.chain(jobs).collect::<String>());
        let compile = |term| {
            pivm_compiler::compile("<repl>", &source, &mut Files, &Options { term, ..Options::default() })
        };
        // A term after an item would be reported as a second `Main`. Compiling as a file reports the syntax error.
        let has_leftover = || pivm_compiler::syntax::parse(0, &source, true).tree.term.is_some();
        compile(true).or_else(|failure| if has_leftover() { compile(false) } else { Err(failure) })
    }
}
