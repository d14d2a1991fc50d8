//! The comments that silence warnings: `allow(name, …)` and `allow-file(name, …)`.

use hashbrown::HashSet;
use pivm_bytecode::Span;
use pivm_bytecode::debug::SourceFile;
use pivm_bytecode::lines::{self, ends_line};

use super::Lint;
use crate::Diagnostic;
use crate::suggest::{excerpt, nearest};

/// What one file silences.
pub struct Allowed {
    line_starts: Vec<u32>,
    /// Each with its line, or `None` for the whole file.
    lints: HashSet<(Lint, Option<usize>)>,
}

impl Allowed {
    /// A near miss of a lint's name adds to `warnings`. Any other unknown name may be prose, and is ignored.
    pub fn new(index: u32, file: &SourceFile, everywhere: &[Lint], warnings: &mut Vec<Diagnostic>) -> Self {
        let text = &file.text;
        let mut this = Self {
            line_starts: lines::starts(text).map(|start| start as u32).collect(),
            lints: everywhere.iter().map(|&lint| (lint, None)).collect(),
        };
        for &(start, end) in &file.comments {
            let before =
                text[..start as usize].chars().rfind(|&c| ends_line(c) || !crate::pasted::is_blank(c));
            let own = this.line(start);
            let next = if before.is_none_or(ends_line) { this.line(end) + 1 } else { own };
            for (opening, lines) in [("allow(", [Some(own), Some(next)]), ("allow-file(", [None, None])] {
                for name in names(&text[start as usize..end as usize], opening) {
                    if let Ok(lint) = name.parse() {
                        this.lints.extend(lines.map(|line| (lint, line)));
                    } else if let Some(near) = nearest(name, Lint::ALL.into_iter().map(Lint::name)) {
                        let message = format!("there is no warning `{}`", excerpt(name));
                        let warning = Diagnostic::warning(Span { file: index, start, end }, message);
                        warnings.push(warning.help(format!("did you mean `{near}`?")));
                    }
                }
            }
        }
        this
    }

    pub fn covers(&self, lint: Lint, offset: u32) -> bool {
        [None, Some(self.line(offset))].into_iter().any(|line| self.lints.contains(&(lint, line)))
    }

    fn line(&self, offset: u32) -> usize {
        self.line_starts.partition_point(|&start| start <= offset)
    }
}

/// The names in each list that starts with `opening`.
fn names<'a>(comment: &'a str, opening: &'a str) -> impl Iterator<Item = &'a str> {
    let lists = comment.split(opening).skip(1).filter_map(|rest| rest.split_once(')'));
    lists.flat_map(|(list, _)| list.split(',')).map(str::trim)
}
