//! The variables of an input's pattern, and the values that a message would give them.

use pivm_compiler::core::{Pattern, PatternKind, Var};
use pivm_vm::Value;

/// A pattern without its tests, since that of an input cannot fail.
pub enum InputPattern {
    Wildcard,
    Bind(Var),
    Fields(Vec<InputPattern>),
    /// The first items of a list, and the rest.
    Items(Vec<InputPattern>, Box<InputPattern>),
    /// The variables of alternatives, whose values only the tests would tell.
    Undecided(Vec<Var>),
}

impl InputPattern {
    pub fn new(pattern: &Pattern) -> Self {
        let all = |parts: &[Pattern]| parts.iter().map(Self::new).collect();
        match &pattern.kind {
            PatternKind::Any | PatternKind::Constant(_) => Self::Wildcard,
            PatternKind::Bind(var) => Self::Bind(*var),
            PatternKind::Tuple(parts) | PatternKind::Ctor(_, parts) => Self::Fields(all(parts)),
            PatternKind::Alternatives(_) => {
                let mut vars = Vec::new();
                pattern.each_variable(&mut |var| vars.push(var));
                Self::Undecided(vars)
            }
            PatternKind::List(items, rest) => {
                Self::Items(all(items), Box::new(rest.as_deref().map_or(Self::Wildcard, Self::new)))
            }
        }
    }

    /// Calls `visit` on each variable, with its part of `value` if there is one.
    pub fn each<'v>(&self, mut value: Option<&'v Value>, visit: &mut impl FnMut(Var, Option<&'v Value>)) {
        let field = |value: Option<&'v Value>, index: usize| value?.fields().get(index);
        match self {
            Self::Wildcard => {}
            Self::Bind(var) => visit(*var, value),
            Self::Undecided(vars) => vars.iter().for_each(|&var| visit(var, None)),
            Self::Fields(parts) => {
                parts.iter().enumerate().for_each(|(at, it)| it.each(field(value, at), visit))
            }
            Self::Items(items, rest) => {
                for item in items {
                    item.each(field(value, 0), visit);
                    value = field(value, 1);
                }
                rest.each(value, visit);
            }
        }
    }
}
