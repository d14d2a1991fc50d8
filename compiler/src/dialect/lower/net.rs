//! KLAIM, on the functions behind the standard module `space`.
//!
//! A net is one space, in which each tuple starts with its locality. Constants and localities are channels, which
//! gives them identity and a name. A locality's own channel never carries a message.

use pivm_bytecode::module::{Ctor, Global, GlobalKind};
use pivm_bytecode::origin::PRELUDE;
use pivm_bytecode::{Constant, CtorId, GlobalId, Span};

use super::helpers::Helper;
use super::hosted::var;
use super::process::binding;
use super::{Key, Lowering, UNKNOWN, synthetic};
use crate::Diagnostic;
use crate::core::{Body, Def, Expr, ExprKind, Pattern, PatternKind, Prefix, PrefixKind, Term, TermKind};
use crate::dialect::ast::{self, Field, Item, Name};
use crate::limits::MAX_NESTING;

const NET: GlobalId = GlobalId(0);

/// As `space::Field`.
const IS: CtorId = CtorId(1);
const ANY: CtorId = CtorId(2);

impl<'a> Lowering<'a> {
    /// The process that puts the tuples in place, and then starts all the others.
    pub(super) fn net(&mut self, items: &'a [Item<'a>]) -> Term {
        let span = Span { file: 0, start: 0, end: 0 };
        let create = Body::Function(synthetic(self.host("space::create", span, Vec::new())));
        let kind = GlobalKind::Const(self.add_generated(Def {
            name: "net".into(),
            span,
            params: Vec::new(),
            body: create,
        }));
        self.program.globals.push(Global { origin: PRELUDE, name: "net".into(), kind, ty: UNKNOWN });
        let ctors = [("Is", 1), ("Any", 0)].map(|(name, arity)| Ctor::positional(PRELUDE, name, arity));
        self.program.ctors.extend(ctors);

        let (mut tuples, mut processes) = (Vec::new(), Vec::new());
        for item in items {
            let Item::Located(at, term) = item else { continue };
            let (span, here) = (term.span, self.name(*at));
            if let ast::TermKind::Tuple(fields) = &term.kind {
                self.move_to(here, at.span, &mut tuples);
                let fields = [self.name(Name { text: "self", ..*at })].into_iter().chain(self.exprs(fields));
                let put = self.put(fields.collect(), span);
                tuples.push(Prefix {
                    span,
                    kind: PrefixKind::Let(Pattern { span, kind: PatternKind::Any }, put),
                });
            } else {
                let body = Body::Process(self.located(here, at.span, term));
                let unit =
                    self.add_generated(Def { name: at.text.into(), span: at.span, params: Vec::new(), body });
                processes.push(Term { span, kind: TermKind::Call(unit, Vec::new()) });
            }
            self.scope.truncate(0);
        }
        Term {
            span,
            kind: TermKind::Prefixed(tuples, Box::new(Term { span, kind: TermKind::Par(processes) })),
        }
    }

    fn move_to(&mut self, locality: Expr, span: Span, out: &mut Vec<Prefix>) {
        let here = self.let_implicit("self", locality, span, out);
        self.scope.bind(Key::Variable("self"), here);
    }

    /// `term` with `self` as `locality`.
    fn located(&mut self, locality: Expr, span: Span, term: &'a ast::Term<'a>) -> Term {
        let (outside, mut prefixes) = (self.scope.depth(), Vec::new());
        self.move_to(locality, span, &mut prefixes);
        let body = Box::new(self.term(term));
        self.scope.truncate(outside);
        Term { span: term.span, kind: TermKind::Prefixed(prefixes, body) }
    }

    /// The process that an `eval` starts. The continuation runs in parallel with it, and so is one level deeper.
    pub(super) fn eval(&mut self, term: &'a ast::Term<'a>, at: Name<'a>) -> Term {
        self.evals += 1;
        if self.evals == MAX_NESTING + 1 {
            self.error(Diagnostic::error(
                term.span,
                format!("more than {MAX_NESTING} `eval`s stand in a row"),
            ));
        }
        let locality = self.name(at);
        self.located(locality, at.span, term)
    }

    pub(super) fn out(&mut self, fields: &'a [ast::Expr<'a>], at: Name<'a>, span: Span) -> PrefixKind {
        let args: Vec<_> = [self.name(at)].into_iter().chain(self.exprs(fields)).collect();
        PrefixKind::Effect(self.call_helper(Helper::Out, args, span))
    }

    /// A search claims its tuple, and takes one step to redeem the claim. If the tuple is there, the step is
    /// silent. If not, it waits for a wake-up, and also on the locality, so that it counts as open if that is
    /// public.
    pub(super) fn search(
        &mut self,
        removes: bool,
        fields: &'a [Field<'a>],
        at: Name<'a>,
        span: Span,
        out: &mut Vec<Prefix>,
    ) {
        let wake = self.implicit("wake", span);
        out.push(Prefix { span, kind: PrefixKind::New(wake) });
        let is = |value| synthetic(ExprKind::Construct(IS, vec![value]));
        let (mut pattern, mut shown, mut binders) = (vec![is(self.name(at))], vec![at], Vec::new());
        for field in fields {
            pattern.push(match field {
                Field::Is(value) => {
                    names_in(value, &mut shown);
                    is(self.expr(value))
                }
                Field::Bind(name) => {
                    binders.push(*name);
                    synthetic(ExprKind::Construct(ANY, Vec::new()))
                }
            });
        }
        let signal = vec![Prefix { span, kind: PrefixKind::Send(var(wake), Vec::new()) }];
        let signal = TermKind::Prefixed(signal, Box::new(Term { span, kind: TermKind::Nil }));
        let args = [
            ExprKind::Global(NET),
            ExprKind::List(pattern, None),
            ExprKind::Constant(Constant::Bool(removes)),
            ExprKind::Process(Vec::new(), Box::new(Term { span, kind: signal })),
        ];
        let claim = Expr { span, kind: self.host("space::claim", span, args.map(synthetic).into()) };
        let claim = self.let_implicit("claim", claim, span, out);

        let met = self.host("space::is_met", span, vec![var(claim)]);
        let waits = ExprKind::Tuple(vec![var(wake), var(wake), self.name(at)]);
        let [met, now, waits] = [met, ExprKind::Constant(Constant::Unit), waits].map(synthetic).map(Box::new);
        out.push(Prefix {
            span,
            kind: PrefixKind::Receive(synthetic(ExprKind::If(met, now, waits)), Vec::new()),
        });

        shown.retain(|name| self.scope.get(Key::Variable(name.text)).is_some());
        let args = [var(claim)].into_iter().chain(shown.into_iter().map(|name| self.name(name))).collect();
        let tuple = self.call_helper(Helper::Redeem, args, span);
        let mut bound =
            binders.iter().zip(self.bind_all(&binders)).map(|(name, var)| binding(var, name.span));
        let any = || Pattern { span, kind: PatternKind::Any };
        let parts =
            fields.iter().map(|field| matches!(field, Field::Bind(_)).then(|| bound.next()).flatten());
        let parts = [None].into_iter().chain(parts).map(|part| part.unwrap_or_else(any)).collect();
        out.push(Prefix {
            span,
            kind: PrefixKind::Let(Pattern { span, kind: PatternKind::List(parts, None) }, tuple),
        });
    }

    pub(super) fn put(&mut self, fields: Vec<Expr>, span: Span) -> Expr {
        let args = [ExprKind::Global(NET), ExprKind::List(fields, None)].map(synthetic);
        Expr { span, kind: self.host("space::out", span, args.into()) }
    }
}

fn names_in<'a>(expr: &ast::Expr<'a>, names: &mut Vec<Name<'a>>) {
    match &expr.kind {
        ast::ExprKind::Name(name) => names.push(*name),
        ast::ExprKind::Negate(operand) => names_in(operand, names),
        ast::ExprKind::Binary(a, _, b) => {
            names_in(a, names);
            names_in(b, names);
        }
        _ => {}
    }
}
