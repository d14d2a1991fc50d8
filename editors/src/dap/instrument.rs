//! Adds *hooks* to a program: calls of one host function, each with its index and the variables in scope.
//!
//! A hook takes no step, so the program behaves as before. Hooks let the debugger see the calls within a step, and
//! keep alive the variables that the compiler would drop after their last use.

use std::collections::BTreeMap;
use std::mem;

use hashbrown::HashSet;
use pivm_bytecode::interface::{Type, TypeId};
use pivm_bytecode::module::Extern;
use pivm_bytecode::{Constant, ExternId, Notation, Span, UnitId};
use pivm_compiler::core::{
    Arm, Body, Def, Expr, ExprKind, Operator, Pattern, PatternKind, Prefix, PrefixKind, Program, Term,
    TermKind, Var, VarInfo,
};

use super::pattern::InputPattern;
use crate::limits::MAX_DEBUG_VARIABLES;

/// The host function. It takes the index of a [`Hook`], and a list with a value for each of its variables.
pub const HOOK_FUNCTION: &str = "debugger::hook";

#[derive(Default)]
pub struct Metadata {
    pub hooks: Vec<Hook>,
    /// By the span of the prefix.
    pub actions: BTreeMap<Span, Action>,
    /// Indexed by [`Var`].
    pub vars: Vec<VarInfo>,
    pub definitions: Vec<String>,
}

pub struct Hook {
    pub span: Span,
    pub kind: HookKind,
    /// An index into [`Metadata::definitions`].
    pub definition: usize,
    /// Outermost first.
    pub vars: Vec<Var>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum HookKind {
    /// A definition has been called.
    Entry,
    /// Before a call, a `let` or a branch, where a breakpoint can be.
    Line,
    /// Only records the variables, in case of a fault.
    Record,
}

pub struct Action {
    /// Kept alive while a process waits at this action.
    pub vars: Vec<Var>,
    /// For each value that it receives. A search of KLAIM receives its tuple.
    pub receives: Vec<InputPattern>,
}

pub fn instrument(program: &mut Program) -> Metadata {
    let mut defs = mem::take(&mut program.defs);
    let mut seen = HashSet::new();
    let definitions = defs.iter().map(|def| def.name.clone()).collect();
    let mut instrumenter = Instrumenter {
        is_pi: program.notation == Notation::Pi,
        program,
        out: Metadata { definitions, ..Metadata::default() },
        function: UnitId(defs.len() as u32),
        definition: 0,
        scope: Vec::new(),
    };
    for (index, def) in defs.iter_mut().enumerate() {
        // The other notations add definitions at the places of the user's own, which come first.
        let is_users = def.span != Span::NOWHERE && !instrumenter.program.standard.contains(&def.span.file);
        if is_users && seen.insert(def.span) {
            instrumenter.definition = index;
            instrumenter.scoped(|instrumenter| instrumenter.definition(def));
        }
    }
    let mut metadata = instrumenter.out;
    let (ty, id) = (TypeId(program.interface.types.len() as u32), ExternId(program.externs.len() as u32));
    program.interface.types.push(Type::Unknown);
    program.externs.push(Extern { name: HOOK_FUNCTION.into(), arity: 2, ty });
    defs.push(Def {
        name: HOOK_FUNCTION.into(),
        span: Span::NOWHERE,
        params: Vec::new(),
        body: Body::Extern(id),
    });
    program.defs = defs;
    metadata.vars =
        program.vars.iter().map(|var| VarInfo { name: var.name.clone(), span: var.span }).collect();
    metadata
}

struct Instrumenter<'p> {
    program: &'p mut Program,
    is_pi: bool,
    out: Metadata,
    function: UnitId,
    definition: usize,
    scope: Vec<Var>,
}

fn synthetic(kind: ExprKind) -> Expr {
    Expr { span: Span::NOWHERE, kind }
}

fn pattern(kind: PatternKind) -> Pattern {
    Pattern { span: Span::NOWHERE, kind }
}

/// `let _ = hook in`, with an empty span at `offset`.
fn discard(hook: Expr, file: u32, offset: u32) -> Prefix {
    Prefix {
        span: Span { file, start: offset, end: offset },
        kind: PrefixKind::Let(pattern(PatternKind::Any), hook),
    }
}

/// Replaces `expr` by `let PATTERN = VALUE in BODY`, as `parts` makes them from it.
fn wrap_in_let(expr: &mut Expr, parts: impl FnOnce(Expr) -> (PatternKind, Expr, Expr)) {
    let (binder, value, body) = parts(Expr {
        span: expr.span,
        kind: mem::replace(&mut expr.kind, ExprKind::Constant(Constant::Unit)),
    });
    expr.kind = ExprKind::Let(Box::new(pattern(binder)), Box::new(value), Box::new(body));
}

impl Instrumenter<'_> {
    fn scoped(&mut self, inner: impl FnOnce(&mut Self)) {
        let outer = self.scope.len();
        inner(self);
        self.scope.truncate(outer);
    }

    fn bind(&mut self, var: Var) {
        if self.program.implicit.binary_search(&var).is_err() {
            self.scope.push(var);
        }
    }

    fn bind_pattern(&mut self, pattern: &Pattern) {
        pattern.each_variable(&mut |var| self.bind(var));
    }

    fn bind_params(&mut self, params: &[Var]) {
        let mut vars = Vec::new();
        self.program.each_parameter(params, &mut |var| vars.push(var));
        vars.into_iter().for_each(|var| self.bind(var));
    }

    /// `let pattern = value`. A local function is no more a variable than any other definition.
    fn binding(&mut self, pattern: &Pattern, value: &mut Expr) {
        self.expr(value, false);
        if !matches!(value.kind, ExprKind::LocalFunction(..)) {
            self.bind_pattern(pattern);
        }
    }

    /// The innermost of the first `count` variables in scope, and all later ones.
    fn kept(&self, count: usize) -> &[Var] {
        &self.scope[count.saturating_sub(MAX_DEBUG_VARIABLES)..]
    }

    fn hook(&mut self, span: Span, kind: HookKind, count: usize) -> Expr {
        let vars = self.kept(count).to_vec();
        let values = ExprKind::List(vars.iter().map(|&var| synthetic(ExprKind::Var(var))).collect(), None);
        let id = ExprKind::Constant(Constant::Int(self.out.hooks.len() as i64));
        self.out.hooks.push(Hook { span, kind, definition: self.definition, vars });
        synthetic(ExprKind::Call(
            Box::new(synthetic(ExprKind::Def(self.function))),
            [id, values].map(synthetic).into(),
        ))
    }

    fn before_term(&mut self, term: &mut Term, span: Span, kind: HookKind) {
        let hook = discard(self.hook(span, kind, self.scope.len()), term.span.file, term.span.start);
        let inner = Term { span: term.span, kind: mem::replace(&mut term.kind, TermKind::Nil) };
        term.kind = TermKind::Prefixed(vec![hook], Box::new(inner));
    }

    fn before_expr(&mut self, expr: &mut Expr, span: Span, kind: HookKind) {
        let hook = self.hook(span, kind, self.scope.len());
        wrap_in_let(expr, |inner| (PatternKind::Any, hook, inner));
    }

    /// Whether the text at `span` starts with the name of this definition.
    fn starts_with_name(&self, span: Span, definition: usize) -> bool {
        let text = self.program.text(span);
        self.is_pi || text.is_some_and(|text| text.starts_with(&self.out.definitions[definition]))
    }

    fn definition(&mut self, def: &mut Def) {
        self.bind_params(&def.params);
        match &mut def.body {
            Body::Process(body) => {
                self.term(body);
                if self.starts_with_name(def.span, self.definition) {
                    self.before_term(body, def.span, HookKind::Entry);
                }
            }
            Body::Function(body) if self.is_pi => {
                self.branch(body, true);
                self.before_expr(body, def.span, HookKind::Entry);
            }
            _ => {}
        }
    }

    fn term(&mut self, term: &mut Term) {
        let mut is_line = false;
        match &mut term.kind {
            TermKind::Nil => {}
            TermKind::Prefixed(prefixes, body) => self.scoped(|this| {
                *prefixes = this.prefixes(mem::take(prefixes), body.span.start);
                this.term(body);
            }),
            TermKind::Par(parts) | TermKind::Seq(parts) => {
                for part in parts {
                    self.term(part);
                    if self.is_pi {
                        self.before_term(part, part.span, HookKind::Record);
                    }
                }
            }
            TermKind::Sum(parts) => parts.iter_mut().for_each(|part| self.term(part)),
            TermKind::Replicate(body) | TermKind::Daemon(body) => self.term(body),
            TermKind::If(condition, yes, no) => {
                self.expr(condition, false);
                self.term(yes);
                self.term(no);
                is_line = true;
            }
            TermKind::Match(value, arms) => {
                self.expr(value, false);
                self.term_arms(arms);
                is_line = true;
            }
            TermKind::Call(unit, args) => {
                self.exprs(args);
                is_line = self.starts_with_name(term.span, unit.index());
            }
            TermKind::Run(callee, args) => {
                self.expr(callee, false);
                self.exprs(args);
                is_line = true;
            }
            TermKind::Raise(event) => self.expr(event, false),
            TermKind::Try { body, arms, .. } => {
                self.term(body);
                self.term_arms(arms);
            }
        }
        if is_line {
            self.before_term(term, term.span, HookKind::Line);
        }
    }

    fn term_arms(&mut self, arms: &mut [Arm<Term>]) {
        self.arms(arms, |this, body| {
            this.term(body);
            this.before_term(body, body.span, HookKind::Line);
        });
    }

    fn arms<T>(&mut self, arms: &mut [Arm<T>], body: impl Fn(&mut Self, &mut T)) {
        for arm in arms {
            self.scoped(|this| {
                this.bind_pattern(&arm.pattern);
                if let Some(guard) = &mut arm.guard {
                    this.expr(guard, false);
                }
                body(this, &mut arm.body);
            });
        }
    }

    /// `end` is where the term that they cover starts.
    fn prefixes(&mut self, prefixes: Vec<Prefix>, end: u32) -> Vec<Prefix> {
        let (mut out, mut prefixes) = (Vec::<Prefix>::new(), prefixes.into_iter().peekable());
        while let Some(mut prefix) = prefixes.next() {
            let (span, outer, mut receives) = (prefix.span, self.scope.len(), Vec::new());
            // A search of KLAIM is recognised by the `let` that directly follows its receive.
            let is_search = |prefix: &Prefix| matches!(prefix.kind, PrefixKind::Receive(..));
            let is_klaim = self.program.notation == Notation::Klaim;
            let (starts_search, ends_search) =
                (is_klaim && is_search(&prefix), out.last().is_some_and(is_search));
            let is_action =
                !matches!(prefix.kind, PrefixKind::New(_) | PrefixKind::Let(..) | PrefixKind::Guard(_));
            if self.is_pi && matches!(prefix.kind, PrefixKind::Let(..)) {
                out.push(discard(self.hook(span, HookKind::Line, outer), span.file, span.start));
            }
            match &mut prefix.kind {
                PrefixKind::Tau => {}
                PrefixKind::New(var) => self.bind(*var),
                PrefixKind::After(expr) | PrefixKind::Guard(expr) => self.expr(expr, false),
                PrefixKind::Effect(call) => self.parts(call, false),
                PrefixKind::Send(subject, values) => {
                    self.expr(subject, false);
                    self.exprs(values);
                }
                PrefixKind::Receive(subject, patterns) => {
                    self.expr(subject, false);
                    for pattern in patterns {
                        self.bind_pattern(pattern);
                        receives.push(InputPattern::new(pattern));
                    }
                }
                PrefixKind::Let(pattern, value) => {
                    self.binding(pattern, value);
                    if let Some(search) = self.out.actions.get_mut(&span).filter(|_| ends_search) {
                        search.receives.push(InputPattern::new(pattern));
                    }
                }
            }
            if is_action {
                let vars = self.scope[outer.saturating_sub(MAX_DEBUG_VARIABLES)..outer].to_vec();
                self.out.actions.insert(span, Action { vars, receives });
            }
            let records =
                is_action && !starts_search || ends_search || self.is_pi && self.scope.len() > outer;
            out.push(prefix);
            if records {
                let next = prefixes.peek().map_or(end, |next| next.span.start);
                out.push(discard(self.hook(span, HookKind::Record, outer), span.file, next));
            }
        }
        out
    }

    fn exprs(&mut self, exprs: &mut [Expr]) {
        exprs.iter_mut().for_each(|expr| self.expr(expr, false));
    }

    /// An expression that always gets a hook.
    fn branch(&mut self, expr: &mut Expr, tail: bool) {
        self.parts(expr, tail);
        self.on_return(expr, tail);
        self.before_expr(expr, expr.span, HookKind::Line);
    }

    fn expr(&mut self, expr: &mut Expr, tail: bool) {
        match expr.kind {
            ExprKind::Call(..) | ExprKind::Builtin(..) | ExprKind::Let(..) if self.is_pi => {
                self.branch(expr, tail)
            }
            _ => self.parts(expr, tail),
        }
    }

    /// After a call returns, the last hook must be the caller's again. A tail call stays one.
    fn on_return(&mut self, expr: &mut Expr, tail: bool) {
        if matches!(expr.kind, ExprKind::Call(..)) && !tail {
            let result = Var(self.program.vars.len() as u32);
            self.program.vars.push(VarInfo { name: String::new(), span: Span::NOWHERE });
            let mut rest = synthetic(ExprKind::Var(result));
            self.before_expr(&mut rest, expr.span, HookKind::Record);
            wrap_in_let(expr, |call| (PatternKind::Bind(result), call, rest));
        }
    }

    fn parts(&mut self, expr: &mut Expr, tail: bool) {
        match &mut expr.kind {
            _ if !self.is_pi => {}
            ExprKind::Constant(_) | ExprKind::Var(_) | ExprKind::Global(_) | ExprKind::Def(_) => {}
            ExprKind::Route(parts) => self.exprs(&mut parts[..]),
            ExprKind::Tuple(items) | ExprKind::Construct(_, items) | ExprKind::Format(items) => {
                self.exprs(items)
            }
            ExprKind::List(items, rest) => {
                items.iter_mut().chain(rest.as_deref_mut()).for_each(|item| self.expr(item, false))
            }
            ExprKind::Call(callee, args) => {
                self.expr(callee, false);
                self.exprs(args);
            }
            ExprKind::Record(_, base, fields) => {
                let base = base.iter_mut().map(|base| &mut base.value);
                base.chain(fields.iter_mut().map(|field| &mut field.1))
                    .for_each(|part| self.expr(part, false))
            }
            ExprKind::Access(a, _) | ExprKind::Builtin(_, a) | ExprKind::Negate(a) | ExprKind::Not(a) => {
                self.expr(a, false)
            }
            ExprKind::Binary(a, operator, b) => {
                self.expr(a, false);
                self.expr(b, tail && matches!(operator, Operator::And | Operator::Or));
            }
            // A constructor or a built-in as a value has no body in the source.
            ExprKind::Function(_, body) if body.span == expr.span => {}
            ExprKind::Function(params, body) | ExprKind::LocalFunction(_, params, body) => {
                self.scoped(|this| {
                    this.bind_params(params);
                    this.branch(body, true);
                })
            }
            ExprKind::Process(params, body) => self.scoped(|this| {
                this.bind_params(params);
                this.term(body);
                this.before_term(body, body.span, HookKind::Record);
            }),
            ExprKind::Let(pattern, value, body) => self.scoped(|this| {
                this.binding(pattern, value);
                this.branch(body, tail);
            }),
            ExprKind::If(condition, yes, no) => {
                self.expr(condition, false);
                self.branch(yes, tail);
                self.branch(no, tail);
            }
            ExprKind::Match(value, arms) => {
                self.expr(value, false);
                self.arms(arms, |this, body| this.branch(body, tail));
            }
        }
    }
}
