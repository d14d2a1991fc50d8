//! Expressions and patterns.

use pivm_bytecode::{Constant, CtorId, Span};

use super::Resolver;
use super::names::Want;
use crate::core::{Arm, Expr, ExprKind, Pattern, PatternKind, Var};
use crate::suggest::excerpt;
use crate::syntax::ast::{self, Literal, Path, Piece};
use crate::{Diagnostic, Symbol};

impl Resolver<'_> {
    pub fn exprs(&mut self, exprs: &[ast::Expr]) -> Vec<Expr> {
        exprs.iter().map(|expr| self.expr(expr)).collect()
    }

    fn boxed(&mut self, expr: &ast::Expr) -> Box<Expr> {
        Box::new(self.expr(expr))
    }

    /// A placeholder for an expression that had an error. It has any type.
    pub fn hole(&mut self, span: Span) -> Expr {
        Expr { span, kind: ExprKind::Var(self.variable("", span, None)) }
    }

    pub fn expr(&mut self, expr: &ast::Expr) -> Expr {
        use ast::ExprKind as Ast;
        let span = expr.span;
        let kind = match &expr.kind {
            Ast::Missing => return self.hole(span),
            Ast::Literal(literal) => ExprKind::Constant(self.constant(literal, false, span)),
            Ast::Format(pieces) => ExprKind::Format(pieces.iter().map(|piece| self.piece(piece)).collect()),
            Ast::Lower(path) => {
                let symbol = self.lookup(*path, Want::Value);
                return self.value(*path, symbol);
            }
            Ast::Upper(path) => {
                let symbol = self.lookup(*path, Want::CtorOrProcess);
                return self.value(*path, symbol);
            }
            Ast::Tuple(items) => match &items[..] {
                [] => ExprKind::Constant(Constant::Unit),
                [only] => return self.expr(only),
                _ => ExprKind::Tuple(self.exprs(items)),
            },
            Ast::List(items, rest) => {
                ExprKind::List(self.exprs(items), rest.as_ref().map(|rest| self.boxed(rest)))
            }
            Ast::Call(callee, args) => self.call(callee, args),
            Ast::Negate(operand) => match &operand.kind {
                Ast::Literal(number @ (Literal::Int(_) | Literal::Float(_))) => {
                    ExprKind::Constant(self.constant(number, true, span))
                }
                _ => ExprKind::Negate(self.boxed(operand)),
            },
            Ast::Not(operand) => ExprKind::Not(self.boxed(operand)),
            Ast::Binary(left, operator, right) => {
                ExprKind::Binary(self.boxed(left), *operator, self.boxed(right))
            }
            Ast::Function(params, body) => {
                self.scoped(|this| ExprKind::Function(this.bind_all(params), this.boxed(body)))
            }
            Ast::Process(params, body) => {
                let outer = std::mem::replace(&mut self.in_process, true);
                let kind =
                    self.scoped(|this| ExprKind::Process(this.bind_all(params), Box::new(this.term(body))));
                self.in_process = outer;
                kind
            }
            Ast::Let(pattern, value, body) => {
                let value = self.boxed(value);
                self.scoped(|this| {
                    ExprKind::Let(Box::new(this.pattern(pattern, this.group())), value, this.boxed(body))
                })
            }
            Ast::If(condition, yes, no) => {
                ExprKind::If(self.boxed(condition), self.boxed(yes), self.boxed(no))
            }
            Ast::Match(value, arms) => {
                ExprKind::Match(self.boxed(value), self.arms(arms, Want::Ctor, Self::expr))
            }
        };
        Expr { span, kind }
    }

    fn piece(&mut self, piece: &Piece) -> Expr {
        match piece {
            Piece::Text(text) => {
                Expr { span: text.span, kind: ExprKind::Constant(Constant::String(text.kind.clone())) }
            }
            Piece::Insert(expr) => self.expr(expr),
        }
    }

    fn constant(&mut self, literal: &Literal, negated: bool, span: Span) -> Constant {
        match *literal {
            Literal::Bool(value) => Constant::Bool(value),
            Literal::Float(value) => Constant::Float(if negated { -value } else { value }),
            Literal::String(ref value) => Constant::String(value.clone()),
            Literal::Int(size) => {
                let value = if negated { 0i64.checked_sub_unsigned(size) } else { size.try_into().ok() };
                if value.is_none() {
                    self.world.errors.report(|| {
                        Diagnostic::error(span, "this number does not fit in an `Int`").note(format!(
                            "an `Int` is from {} to {}",
                            i64::MIN,
                            i64::MAX
                        ))
                    });
                }
                Constant::Int(value.unwrap_or_default())
            }
        }
    }

    /// A name that is not called.
    fn value(&mut self, path: Path, symbol: Option<Symbol>) -> Expr {
        let span = path.span();
        let kind = match symbol {
            Some(Symbol::Local(var)) => ExprKind::Var(var),
            Some(Symbol::Unit(unit)) => ExprKind::Def(unit),
            Some(Symbol::Global(global)) => ExprKind::Global(global),
            Some(Symbol::Builtin(builtin)) => {
                self.wrap(span, 1, |mut args| ExprKind::Builtin(builtin, Box::new(args.remove(0))))
            }
            Some(Symbol::Ctor(ctor)) if self.is_wanted(path, ctor, Want::Ctor) => {
                match self.world.program.ctors[ctor.index()].arity {
                    0 => ExprKind::Construct(ctor, Vec::new()),
                    arity => self.wrap(span, arity, |args| ExprKind::Construct(ctor, args)),
                }
            }
            _ => return self.hole(span),
        };
        Expr { span, kind }
    }

    /// Eta-expansion: a function that passes its parameters to `body`.
    fn wrap(&mut self, span: Span, arity: u32, body: impl FnOnce(Vec<Expr>) -> ExprKind) -> ExprKind {
        let params: Vec<Var> = (0..arity).map(|_| self.variable("_", Span::NOWHERE, None)).collect();
        let args = params.iter().map(|&var| Expr { span: Span::NOWHERE, kind: ExprKind::Var(var) }).collect();
        ExprKind::Function(params, Box::new(Expr { span, kind: body(args) }))
    }

    fn call(&mut self, callee: &ast::Expr, args: &[ast::Expr]) -> ExprKind {
        let (path, want) = match callee.kind {
            ast::ExprKind::Lower(path) => (path, Want::Function),
            ast::ExprKind::Upper(path) => (path, Want::CtorOrProcess),
            _ => return ExprKind::Call(self.boxed(callee), self.exprs(args)),
        };
        let symbol = self.lookup(path, want).filter(|&symbol| match symbol {
            Symbol::Builtin(_) => self.check_arity(path, 1, args.len(), "argument"),
            Symbol::Ctor(ctor) => self.is_saturated(path, ctor, Want::Ctor, args.len()),
            Symbol::Unit(unit) if want == Want::Function => {
                self.check_arity(path, self.world.arities[unit.index()], args.len(), "argument")
            }
            _ => true,
        });
        match symbol {
            Some(Symbol::Builtin(builtin)) => ExprKind::Builtin(builtin, self.boxed(&args[0])),
            Some(Symbol::Ctor(ctor)) => ExprKind::Construct(ctor, self.exprs(args)),
            _ => ExprKind::Call(Box::new(self.value(path, symbol)), self.exprs(args)),
        }
    }

    /// Whether `ctor` is the kind that is wanted, an event or a constructor. If not, reports an error.
    fn is_wanted(&mut self, path: Path, ctor: CtorId, want: Want) -> bool {
        let is_event = self.world.types.ctors[ctor.index()].data.is_none();
        if is_event != (want == Want::Event) {
            let name = excerpt(self.text(path.span()));
            self.world.errors.report(|| match is_event {
                true => Diagnostic::error(path.span(), format!("`{name}` is an event, not a value"))
                    .help("an event stands only after `raise`, or in an arm of `catch`"),
                false => Diagnostic::error(path.span(), format!("`{name}` is a constructor, not an event"))
                    .help("only what is declared with `event` can be raised and caught"),
            });
        }
        is_event == (want == Want::Event)
    }

    fn is_saturated(&mut self, path: Path, ctor: CtorId, want: Want, given: usize) -> bool {
        let takes = self.world.program.ctors[ctor.index()].arity as usize;
        self.is_wanted(path, ctor, want) && self.check_arity(path, takes, given, "field")
    }

    /// The constructor or event that `path` names, if it has this many fields.
    pub fn ctor(&mut self, path: Path, want: Want, fields: usize) -> Option<CtorId> {
        let Symbol::Ctor(ctor) = self.lookup(path, want)? else { return None };
        self.is_saturated(path, ctor, want, fields).then_some(ctor)
    }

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
            Ast::Ctor(path, fields) => {
                let (ctor, fields) = (self.ctor(*path, want, fields.len()), self.patterns(fields, group));
                ctor.map_or(PatternKind::Any, |ctor| PatternKind::Ctor(ctor, fields))
            }
            Ast::Tuple(items) => match &items[..] {
                [] => PatternKind::Constant(Constant::Unit),
                [only] => return self.pattern(only, group),
                _ => PatternKind::Tuple(self.patterns(items, group)),
            },
            Ast::List(items, rest) => PatternKind::List(
                self.patterns(items, group),
                rest.as_ref().map(|rest| Box::new(self.pattern(rest, group))),
            ),
        };
        Pattern { span, kind }
    }
}
