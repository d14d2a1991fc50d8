//! Patterns: in arms, in `let` and inputs, and as parameters.

use hashbrown::HashSet;
use pivm_bytecode::{Constant, Span};

use super::Resolver;
use super::names::Want;
use crate::Diagnostic;
use crate::core::{Arm, Pattern, PatternKind, Var};
use crate::suggest::excerpt;
use crate::syntax::ast::{self, Field, Path};
use crate::types::Ty;

/// The arms of the `match` that `let pattern = … else fallback in body` stands for. The fallback is at `span`.
pub fn or_else<T>(pattern: Pattern, body: T, span: Span, fallback: T) -> Vec<Arm<T>> {
    let otherwise = Pattern { span, kind: PatternKind::Any };
    vec![Arm { pattern, guard: None, body }, Arm { pattern: otherwise, guard: None, body: fallback }]
}

impl<'a> Resolver<'a> {
    /// `want` says whether a name at the top of a pattern is a constructor or an event.
    pub fn arms<A, B>(
        &mut self,
        arms: &[ast::Arm<A>],
        want: Want,
        body: fn(&mut Self, &A) -> B,
    ) -> Vec<Arm<B>> {
        let arm = |this: &mut Self, arm: &ast::Arm<A>| Arm {
            pattern: this.pattern_of(&arm.pattern, this.group(), want),
            guard: arm.guard.as_ref().map(|guard| this.expr(guard)),
            body: body(this, &arm.body),
        };
        arms.iter().map(|each| self.scoped(|this| arm(this, each))).collect()
    }

    pub fn params(&mut self, params: &[ast::Pattern]) -> Vec<Var> {
        let group = self.group();
        params.iter().map(|param| self.param(param, group)).collect()
    }

    pub fn typed_params(&mut self, params: &[ast::Pattern]) -> (Vec<Var>, Vec<Ty>) {
        let vars = self.params(params);
        let types = vars.iter().map(|&var| self.world.types.of_var(var)).collect();
        (vars, types)
    }

    /// A parameter that is a pattern has that text as its name.
    fn param(&mut self, param: &ast::Pattern, group: Var) -> Var {
        if let ast::PatternKind::Bind(binder) = &param.kind {
            return self.bind(binder, group);
        }
        let name = Vec::from_iter(excerpt(self.text(param.span)).split_whitespace()).join(" ");
        let (var, pattern) = (self.variable(&name, param.span, None), self.pattern(param, group));
        self.world.program.patterns.insert(var, pattern);
        var
    }

    pub fn patterns(&mut self, patterns: &[ast::Pattern], group: Var) -> Vec<Pattern> {
        patterns.iter().map(|pattern| self.pattern(pattern, group)).collect()
    }

    pub fn pattern(&mut self, pattern: &ast::Pattern, group: Var) -> Pattern {
        self.pattern_of(pattern, group, Want::Ctor)
    }

    fn pattern_of(&mut self, pattern: &ast::Pattern, group: Var, want: Want) -> Pattern {
        use ast::PatternKind as Ast;
        let span = pattern.span;
        let kind = match &pattern.kind {
            Ast::Missing => PatternKind::Any,
            Ast::Bind(binder) if binder.ty.is_none() && self.text(binder.name) == "_" => PatternKind::Any,
            Ast::Bind(binder) => PatternKind::Bind(self.bind(binder, group)),
            Ast::Literal(literal) => PatternKind::Constant(self.constant(literal, false, span)),
            Ast::Negative(number) => PatternKind::Constant(self.constant(number, true, span)),
            Ast::Ctor(path, fields, has_others) => self.ctor_pattern(*path, want, fields, *has_others, group),
            Ast::Tuple(items) => match &items[..] {
                [] => PatternKind::Constant(Constant::Unit),
                [only] => return self.pattern(only, group),
                _ => PatternKind::Tuple(self.patterns(items, group)),
            },
            Ast::List(items, rest) => PatternKind::List(
                self.patterns(items, group),
                rest.as_ref().map(|rest| Box::new(self.pattern(rest, group))),
            ),
            Ast::Alternatives(all) => PatternKind::Alternatives(self.alternatives(all, group, want)),
        };
        Pattern { span, kind }
    }

    fn ctor_pattern(
        &mut self,
        path: Path,
        want: Want,
        fields: &[Field<ast::Pattern>],
        has_others: bool,
        group: Var,
    ) -> PatternKind {
        let arranged = self.arrange(path, want, fields, has_others);
        let given: Vec<_> = fields.iter().map(|field| self.pattern(&field.value, group)).collect();
        if let Some(span) = given.iter().filter(|_| want == Want::Event).find_map(first_alternatives) {
            self.world.errors.report(|| {
                Diagnostic::error(span, "in `catch`, alternatives stand between whole events")
                    .help("write `E(1) | E(2)`, not `E(1 | 2)`")
            });
        }
        let Some((ctor, indices)) = arranged else { return PatternKind::Any };
        let any = |_| Pattern { span: path.span(), kind: PatternKind::Any };
        let mut all: Vec<_> = (0..self.world.program.ctors[ctor.index()].arity).map(any).collect();
        indices.into_iter().zip(given).for_each(|(index, pattern)| all[index as usize] = pattern);
        PatternKind::Ctor(ctor, all)
    }

    /// The first alternative makes the variables, and each of the others must bind just those.
    fn alternatives(&mut self, written: &[ast::Pattern], group: Var, want: Want) -> Vec<Pattern> {
        let lower = |this: &mut Self, alternative| {
            this.scoped(|this| {
                let outer = this.locals.depth();
                let pattern = this.pattern_of(alternative, group, want);
                (pattern, Vec::from_iter(this.locals.since(outer)))
            })
        };
        let ((first, wanted), outer) = (lower(self, &written[0]), self.first_alternative.depth());
        wanted.iter().for_each(|&(name, var)| _ = self.first_alternative.bind(name, var));
        let (mut lowered, mut strays) = (vec![first], Vec::new());
        for alternative in &written[1..] {
            let (pattern, bound) = lower(self, alternative);
            // Stopping at the first difference keeps this linear.
            if let Some(var) = lacking(&bound, &wanted) {
                self.unbalanced(var, pattern.span);
            } else if let Some(var) = lacking(&wanted, &bound) {
                self.unbalanced(var, lowered[0].span);
                strays.extend(bound);
            }
            lowered.push(pattern);
        }
        self.first_alternative.truncate(outer);
        strays.into_iter().chain(wanted).for_each(|(name, var)| _ = self.locals.bind(name, var));
        lowered
    }

    fn unbalanced(&mut self, var: Var, alternative: Span) {
        let info = &self.world.program.vars[var.0 as usize];
        self.world.errors.report(|| {
            Diagnostic::error(
                alternative,
                format!("this alternative does not bind `{}`", excerpt(&info.name)),
            )
            .label(info.span, "another binds it here")
            .help("all alternatives bind the same names; write `_` for a part that is not needed")
        });
    }

    /// A later alternative binds `var` at `span`, perhaps with a type.
    pub fn bind_again(&mut self, var: Var, written: Option<Ty>, span: Span) -> Var {
        if let Some(written) = written.filter(|_| self.world.options.typecheck) {
            self.world.types.rebind(var, written, span, &self.world.program, &mut self.world.errors);
        }
        var
    }
}

/// The first of the variables that are `wanted` and not `bound`.
fn lacking(bound: &[(&str, Var)], wanted: &[(&str, Var)]) -> Option<Var> {
    let bound: HashSet<_> = bound.iter().map(|it| it.1).collect();
    wanted.iter().map(|it| it.1).find(|var| !bound.contains(var))
}

fn first_alternatives(pattern: &Pattern) -> Option<Span> {
    match &pattern.kind {
        PatternKind::Any | PatternKind::Bind(_) | PatternKind::Constant(_) => None,
        PatternKind::Tuple(parts) | PatternKind::Ctor(_, parts) => parts.iter().find_map(first_alternatives),
        PatternKind::List(items, rest) => items.iter().chain(rest.as_deref()).find_map(first_alternatives),
        PatternKind::Alternatives(_) => Some(pattern.span),
    }
}
