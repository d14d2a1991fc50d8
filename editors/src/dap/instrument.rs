//! Adds *notes* to a program: calls of one host function, with a place and the variables in scope there.
//!
//! A note takes no step, so the program can do just what it could. Notes let the debugger see the calls that
//! happen within a step, and they keep alive the variables that the compiler would drop after their last use.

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

use super::binder::Binder;
use crate::limits::MAX_DEBUG_VARIABLES;

/// The host function. It takes the index of a [`Note`], and a list with a value for each of its variables.
pub const HOOK: &str = "debugger::note";

#[derive(Default)]
pub struct Notes {
    pub notes: Vec<Note>,
    /// By the span of the prefix.
    pub actions: BTreeMap<Span, Action>,
    /// Indexed by [`Var`].
    pub vars: Vec<VarInfo>,
    pub definitions: Vec<String>,
}

pub struct Note {
    pub span: Span,
    pub purpose: Purpose,
    /// An index into [`Notes::definitions`].
    pub definition: usize,
    /// Outermost first.
    pub vars: Vec<Var>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// A definition has been called.
    Entry,
    /// Before a call, a `let` or a branch, where a breakpoint can be.
    Line,
    /// Only records the variables, in case of a fault.
    Record,
}

pub struct Action {
    /// Alive while a process waits there.
    pub vars: Vec<Var>,
    /// For each value that it receives. A search of KLAIM receives its tuple.
    pub receives: Vec<Binder>,
}

pub fn instrument(program: &mut Program) -> Notes {
    let (mut defs, mut seen) = (mem::take(&mut program.defs), HashSet::new());
    let definitions = defs.iter().map(|def| def.name.clone()).collect();
    let mut writer = Writer {
        is_pi: program.notation == Notation::Pi,
        program,
        out: Notes { definitions, ..Notes::default() },
        hook: UnitId(defs.len() as u32),
        definition: 0,
        scope: Vec::new(),
    };
    for (index, def) in defs.iter_mut().enumerate() {
        // The other notations add definitions at the places of the user's own, which come first.
        let is_users = def.span != Span::NOWHERE && !writer.program.standard.contains(&def.span.file);
        if is_users && seen.insert(def.span) {
            writer.definition = index;
            writer.scoped(|writer| writer.definition(def));
        }
    }
    let mut notes = writer.out;
    let (ty, id) = (TypeId(program.interface.types.len() as u32), ExternId(program.externs.len() as u32));
    program.interface.types.push(Type::Unknown);
    program.externs.push(Extern { name: HOOK.into(), arity: 2, ty });
    defs.push(Def { name: HOOK.into(), span: Span::NOWHERE, params: Vec::new(), body: Body::Extern(id) });
    program.defs = defs;
    notes.vars = program.vars.iter().map(|var| VarInfo { name: var.name.clone(), span: var.span }).collect();
    notes
}

struct Writer<'p> {
    program: &'p mut Program,
    is_pi: bool,
    out: Notes,
    hook: UnitId,
    definition: usize,
    scope: Vec<Var>,
}

fn unwritten(kind: ExprKind) -> Expr {
    Expr { span: Span::NOWHERE, kind }
}

fn pattern(kind: PatternKind) -> Pattern {
    Pattern { span: Span::NOWHERE, kind }
}

/// `let _ = note in`, standing at `offset`.
fn discard(note: Expr, file: u32, offset: u32) -> Prefix {
    Prefix {
        span: Span { file, start: offset, end: offset },
        kind: PrefixKind::Let(pattern(PatternKind::Any), note),
    }
}

/// Replaces `expr` by `let PATTERN = VALUE in BODY`, as `parts` makes them from it.
fn enclose(expr: &mut Expr, parts: impl FnOnce(Expr) -> (PatternKind, Expr, Expr)) {
    let (binder, value, body) = parts(Expr {
        span: expr.span,
        kind: mem::replace(&mut expr.kind, ExprKind::Constant(Constant::Unit)),
    });
    expr.kind = ExprKind::Let(Box::new(pattern(binder)), Box::new(value), Box::new(body));
}

impl Writer<'_> {
    fn scoped(&mut self, inner: impl FnOnce(&mut Self)) {
        let outer = self.scope.len();
        inner(self);
        self.scope.truncate(outer);
    }

    fn bind(&mut self, var: Var) {
        self.scope.extend(self.program.implicit.binary_search(&var).is_err().then_some(var));
    }

    fn bind_pattern(&mut self, pattern: &Pattern) {
        pattern.each_variable(&mut |var| self.bind(var));
    }

    /// The innermost of the first `count` variables in scope, and all later ones.
    fn kept(&self, count: usize) -> &[Var] {
        &self.scope[count.saturating_sub(MAX_DEBUG_VARIABLES)..]
    }

    fn note(&mut self, span: Span, purpose: Purpose, count: usize) -> Expr {
        let vars = self.kept(count).to_vec();
        let values = ExprKind::List(vars.iter().map(|&var| unwritten(ExprKind::Var(var))).collect(), None);
        let id = ExprKind::Constant(Constant::Int(self.out.notes.len() as i64));
        self.out.notes.push(Note { span, purpose, definition: self.definition, vars });
        unwritten(ExprKind::Call(
            Box::new(unwritten(ExprKind::Def(self.hook))),
            [id, values].map(unwritten).into(),
        ))
    }

    fn before_term(&mut self, term: &mut Term, span: Span, purpose: Purpose) {
        let note = discard(self.note(span, purpose, self.scope.len()), term.span.file, term.span.start);
        let inner = Term { span: term.span, kind: mem::replace(&mut term.kind, TermKind::Nil) };
        term.kind = TermKind::Prefixed(vec![note], Box::new(inner));
    }

    fn before_expr(&mut self, expr: &mut Expr, span: Span, purpose: Purpose) {
        let note = self.note(span, purpose, self.scope.len());
        enclose(expr, |inner| (PatternKind::Any, note, inner));
    }

    /// Whether the text at `span` starts with the name of this definition.
    fn names(&self, span: Span, definition: usize) -> bool {
        let text = self.program.text(span);
        self.is_pi || text.is_some_and(|text| text.starts_with(&self.out.definitions[definition]))
    }

    fn definition(&mut self, def: &mut Def) {
        def.params.iter().for_each(|&var| self.bind(var));
        match &mut def.body {
            Body::Process(body) => {
                self.term(body);
                if self.names(def.span, self.definition) {
                    self.before_term(body, def.span, Purpose::Entry);
                }
            }
            Body::Function(body) if self.is_pi => {
                self.branch(body, true);
                self.before_expr(body, def.span, Purpose::Entry);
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
                        self.before_term(part, part.span, Purpose::Record);
                    }
                }
            }
            TermKind::Sum(parts) => parts.iter_mut().for_each(|part| self.term(part)),
            TermKind::Replicate(body) | TermKind::Daemon(body) => self.term(body),
            TermKind::If(condition, yes, no) => {
                self.expr(condition, false);
                [yes, no].into_iter().for_each(|branch| self.term(branch));
                is_line = true;
            }
            TermKind::Match(value, arms) => {
                self.expr(value, false);
                self.term_arms(arms);
                is_line = true;
            }
            TermKind::Call(unit, args) => {
                self.exprs(args);
                is_line = self.names(term.span, unit.index());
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
            self.before_term(term, term.span, Purpose::Line);
        }
    }

    fn term_arms(&mut self, arms: &mut [Arm<Term>]) {
        self.arms(arms, |this, body| {
            this.term(body);
            this.before_term(body, body.span, Purpose::Line);
        });
    }

    fn arms<T>(&mut self, arms: &mut [Arm<T>], body: impl Fn(&mut Self, &mut T)) {
        for arm in arms {
            self.scoped(|this| {
                this.bind_pattern(&arm.pattern);
                arm.guard.iter_mut().for_each(|guard| this.expr(guard, false));
                body(this, &mut arm.body);
            });
        }
    }

    /// `end` is where the term that they cover starts.
    fn prefixes(&mut self, prefixes: Vec<Prefix>, end: u32) -> Vec<Prefix> {
        let (mut out, mut prefixes) = (Vec::<Prefix>::new(), prefixes.into_iter().peekable());
        while let Some(mut prefix) = prefixes.next() {
            let (span, outer, mut receives) = (prefix.span, self.scope.len(), Vec::new());
            // The machine knows a search of KLAIM by the `let` that directly follows its receive.
            let is_search = |prefix: &Prefix| matches!(prefix.kind, PrefixKind::Receive(..));
            let is_klaim = self.program.notation == Notation::Klaim;
            let (starts_search, ends_search) =
                (is_klaim && is_search(&prefix), out.last().is_some_and(is_search));
            let is_action =
                !matches!(prefix.kind, PrefixKind::New(_) | PrefixKind::Let(..) | PrefixKind::Guard(_));
            if self.is_pi && matches!(prefix.kind, PrefixKind::Let(..)) {
                out.push(discard(self.note(span, Purpose::Line, outer), span.file, span.start));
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
                        receives.push(Binder::new(pattern));
                    }
                }
                PrefixKind::Let(pattern, value) => {
                    self.expr(value, false);
                    self.bind_pattern(pattern);
                    if let Some(search) = self.out.actions.get_mut(&span).filter(|_| ends_search) {
                        search.receives.push(Binder::new(pattern));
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
                out.push(discard(self.note(span, Purpose::Record, outer), span.file, next));
            }
        }
        out
    }

    fn exprs(&mut self, exprs: &mut [Expr]) {
        exprs.iter_mut().for_each(|expr| self.expr(expr, false));
    }

    /// An expression that gets a note whatever it is.
    fn branch(&mut self, expr: &mut Expr, tail: bool) {
        self.parts(expr, tail);
        self.on_return(expr, tail);
        self.before_expr(expr, expr.span, Purpose::Line);
    }

    fn expr(&mut self, expr: &mut Expr, tail: bool) {
        match expr.kind {
            ExprKind::Call(..) | ExprKind::Builtin(..) | ExprKind::Let(..) if self.is_pi => {
                self.branch(expr, tail)
            }
            _ => self.parts(expr, tail),
        }
    }

    /// After a call returns, the last note must be the caller's again. A tail call stays one.
    fn on_return(&mut self, expr: &mut Expr, tail: bool) {
        if matches!(expr.kind, ExprKind::Call(..)) && !tail {
            let result = Var(self.program.vars.len() as u32);
            self.program.vars.push(VarInfo { name: String::new(), span: Span::NOWHERE });
            let mut rest = unwritten(ExprKind::Var(result));
            self.before_expr(&mut rest, expr.span, Purpose::Record);
            enclose(expr, |call| (PatternKind::Bind(result), call, rest));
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
            ExprKind::Builtin(_, a) | ExprKind::Negate(a) | ExprKind::Not(a) => self.expr(a, false),
            ExprKind::Binary(a, operator, b) => {
                self.expr(a, false);
                self.expr(b, tail && matches!(operator, Operator::And | Operator::Or));
            }
            // A constructor or a built-in as a value has no body in the source.
            ExprKind::Function(_, body) if body.span == expr.span => {}
            ExprKind::Function(params, body) => self.scoped(|this| {
                params.iter().for_each(|&var| this.bind(var));
                this.branch(body, true);
            }),
            ExprKind::Process(params, body) => self.scoped(|this| {
                params.iter().for_each(|&var| this.bind(var));
                this.term(body);
                this.before_term(body, body.span, Purpose::Record);
            }),
            ExprKind::Let(pattern, value, body) => self.scoped(|this| {
                this.expr(value, false);
                this.bind_pattern(pattern);
                this.branch(body, tail);
            }),
            ExprKind::If(condition, yes, no) => {
                self.expr(condition, false);
                [yes, no].into_iter().for_each(|branch| self.branch(branch, tail));
            }
            ExprKind::Match(value, arms) => {
                self.expr(value, false);
                self.arms(arms, |this, body| this.branch(body, tail));
            }
        }
    }
}
