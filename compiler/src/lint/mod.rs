//! Warnings about programs that compile, but are unlikely to mean what they say.
//!
//! They read only the core, so every notation gets them. Each takes time linear in the program.

mod allow;
mod branches;
mod channels;
mod recursion;
mod timeouts;
mod unused;

use std::fmt;
use std::str::FromStr;

use hashbrown::HashMap;
use pivm_bytecode::Span;
use pivm_bytecode::debug::SourceFile;

use crate::Diagnostic;
use crate::core::{Expr, ExprKind, Program};
use crate::known::Values;
use crate::limits::MAX_ERRORS;
use crate::walk::{Node, each};
use allow::Allowed;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Lint {
    UnusedVariable,
    UnusedDefinition,
    RedundantNil,
    OneSidedChannel,
    DeadBranch,
    UnguardedRecursion,
}

impl Lint {
    pub const ALL: [Self; 6] = [
        Self::UnusedVariable,
        Self::UnusedDefinition,
        Self::RedundantNil,
        Self::OneSidedChannel,
        Self::DeadBranch,
        Self::UnguardedRecursion,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::UnusedVariable => "unused-variable",
            Self::UnusedDefinition => "unused-definition",
            Self::RedundantNil => "redundant-nil",
            Self::OneSidedChannel => "one-sided-channel",
            Self::DeadBranch => "dead-branch",
            Self::UnguardedRecursion => "unguarded-recursion",
        }
    }
}

impl fmt::Display for Lint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl FromStr for Lint {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let found = Self::ALL.into_iter().find(|lint| lint.name() == name);
        found.ok_or_else(|| format!("the warnings are {}", Self::ALL.map(Self::name).join(", ")))
    }
}

#[derive(Clone, Debug, Default)]
pub struct Settings {
    /// Silenced in every file.
    pub allow: Vec<Lint>,
    /// The process at which a run will start, if not the usual one.
    pub entry: Option<String>,
}

/// The warnings for a program without errors, sorted by span. Call this under [`crate::with_stack`].
pub fn check(program: &Program, settings: &Settings) -> Vec<Diagnostic> {
    let mut linter = Linter::new(program, settings);
    linter.each_node();
    let reached = linter.unused_definitions(settings.entry.as_deref());
    linter.one_sided_channels(&reached);
    linter.unguarded_recursion();

    let mut warnings = linter.warnings;
    warnings.sort_by_key(Diagnostic::span);
    if warnings.len() > MAX_ERRORS {
        let note = format!("only the first {MAX_ERRORS} of {} warnings are shown", warnings.len());
        warnings.truncate(MAX_ERRORS);
        warnings[MAX_ERRORS - 1].notes.push(note);
    }
    warnings
}

struct Linter<'a> {
    program: &'a Program,
    /// For each file, what it silences. A standard module has no entry, and gets no warnings.
    allowed: Vec<Option<Allowed>>,
    warnings: Vec<Diagnostic>,
}

impl<'a> Linter<'a> {
    fn new(program: &'a Program, settings: &Settings) -> Self {
        let mut warnings = Vec::new();
        let read = |(index, file): (u32, &SourceFile)| {
            let is_users = !program.standard.contains(&index);
            is_users.then(|| Allowed::new(index, file, &settings.allow, &mut warnings))
        };
        Self { program, allowed: (0..).zip(&program.files).map(read).collect(), warnings }
    }

    /// The local checks share one walk, which is most of their cost.
    fn each_node(&mut self) {
        let program = self.program;
        let (mut values, mut needed) = (Values::of_globals(program), vec![false; program.vars.len()]);
        let mut local_functions = HashMap::new();
        for def in &program.defs {
            each(def, |node| {
                values.learn(node);
                self.dead_branch(&values, node);
                match node {
                    Node::Term(term) => self.redundant_nils(term),
                    Node::Expr(&Expr { kind: ExprKind::LocalFunction(var, ..), span }) => {
                        local_functions.insert(var, span);
                    }
                    // A function's mention of itself is no use of it.
                    Node::Expr(&Expr { kind: ExprKind::Var(var), span }) => {
                        needed[var.0 as usize] |=
                            local_functions.get(&var).is_none_or(|own| own.end < span.end);
                    }
                    _ => {}
                }
            });
        }
        self.dead_timeouts(&values);
        self.unused_variables(needed);
    }

    /// What is silenced in the file of `span`, if that is one of the user's.
    fn users_file(&self, span: Span) -> Option<&Allowed> {
        self.allowed.get(span.file as usize)?.as_ref()
    }

    fn text(&self, span: Span) -> &'a str {
        self.program.text(span).unwrap_or("")
    }

    fn warn(&mut self, lint: Lint, warning: Diagnostic) {
        let span = warning.span();
        if self.users_file(span).is_some_and(|allowed| !allowed.covers(lint, span.start)) {
            self.warnings.push(Diagnostic { lint: Some(lint), ..warning });
        }
    }
}
