//! Expressions.

use pivm_bytecode::{Constant, CtorId, Span};

use super::Resolver;
use super::names::Want;
use super::pattern::or_else;
use crate::core::{Expr, ExprKind, Pattern, PatternKind, Var};
use crate::suggest::excerpt;
use crate::syntax::ast::{self, Binding, Literal, LocalFunction, Path, Piece};
use crate::{Diagnostic, Symbol};

impl Resolver<'_> {
    pub fn exprs(&mut self, exprs: &[ast::Expr]) -> Vec<Expr> {
        exprs.iter().map(|expr| self.expr(expr)).collect()
    }

    pub fn boxed(&mut self, expr: &ast::Expr) -> Box<Expr> {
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
            Ast::Call(callee, args) => self.call(callee, None, args),
            Ast::Record(path, base, fields) => self.record(*path, Want::Ctor, base.as_deref(), fields),
            Ast::Access(value, name) => self.access(value, *name),
            Ast::Pipeline(first, stages) => {
                let first = self.expr(first);
                let pipe = |value, stage: &ast::Expr| Expr {
                    span: span.to(stage.span),
                    kind: self.stage(value, stage),
                };
                return stages.iter().fold(first, pipe);
            }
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
                self.scoped(|this| ExprKind::Function(this.params(params), this.boxed(body)))
            }
            Ast::Process(params, body) => {
                let outer = std::mem::replace(&mut self.in_process, true);
                let kind =
                    self.scoped(|this| ExprKind::Process(this.params(params), Box::new(this.term(body))));
                self.in_process = outer;
                kind
            }
            Ast::Let(binding, body) => self.scoped(|this| {
                let (pattern, value, fallback) = this.binding(binding, Self::expr);
                let body = this.expr(body);
                match fallback {
                    None => ExprKind::Let(Box::new(pattern), Box::new(value), Box::new(body)),
                    Some(it) => ExprKind::Match(Box::new(value), or_else(pattern, body, it.span, it)),
                }
            }),
            Ast::If(condition, yes, no) => {
                ExprKind::If(self.boxed(condition), self.boxed(yes), self.boxed(no))
            }
            Ast::Match(value, arms) => {
                ExprKind::Match(self.boxed(value), self.arms(arms, Want::Ctor, Self::expr))
            }
        };
        Expr { span, kind }
    }

    /// The pattern, the value and the fallback of a `let`. This brings its variables into scope.
    pub fn binding<A, B>(
        &mut self,
        binding: &Binding<A>,
        lower: fn(&mut Self, &A) -> B,
    ) -> (Pattern, Expr, Option<B>) {
        match binding {
            Binding::Value(pattern, value, fallback) => {
                let (value, fallback) = (self.expr(value), fallback.as_ref().map(|it| lower(self, it)));
                (self.pattern(pattern, self.group()), value, fallback)
            }
            Binding::Function(function) => {
                let var = self.bind(&ast::Binder { name: function.name, ty: None }, self.group());
                let value = self.scoped(|this| this.local_function(var, function));
                (Pattern { span: function.name, kind: PatternKind::Bind(var) }, value, None)
            }
        }
    }

    fn local_function(
        &mut self,
        var: Var,
        LocalFunction { name, params, result, body }: &LocalFunction,
    ) -> Expr {
        let ((params, types), result) = (self.typed_params(params), self.ty_or_fresh(result.as_ref()));
        self.world.types.vars[var.0 as usize] = Some(self.world.types.table.function(&types, result, *name));
        Expr { span: name.to(body.span), kind: ExprKind::LocalFunction(var, params, self.boxed(body)) }
    }

    fn piece(&mut self, piece: &Piece) -> Expr {
        match piece {
            Piece::Text(text) => {
                Expr { span: text.span, kind: ExprKind::Constant(Constant::String(text.kind.clone())) }
            }
            Piece::Insert(expr) => self.expr(expr),
        }
    }

    pub fn constant(&mut self, literal: &Literal, negated: bool, span: Span) -> Constant {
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

    /// `value |> stage`
    fn stage(&mut self, value: Expr, stage: &ast::Expr) -> ExprKind {
        use ast::ExprKind as Ast;
        let help = match &stage.kind {
            Ast::Call(callee, args) => return self.call(callee, Some(value), args),
            Ast::Binary(..) => "`|>` binds more loosely than any other operator: write `(x |> f) == y`",
            Ast::Record(..) => "it would give a field by position, beside others by name",
            _ => return self.call(stage, Some(value), &[]),
        };
        self.world.errors.report(|| Diagnostic::error(stage.span, "this cannot follow `|>`").help(help));
        self.failed(stage.span, vec![value])
    }

    /// A placeholder for a call that had an error. Its arguments are still checked.
    pub fn failed(&mut self, span: Span, args: Vec<Expr>) -> ExprKind {
        ExprKind::Call(Box::new(self.hole(span)), args)
    }

    /// What is `piped` in is the first argument.
    fn call(&mut self, callee: &ast::Expr, piped: Option<Expr>, args: &[ast::Expr]) -> ExprKind {
        let given = usize::from(piped.is_some()) + args.len();
        let args =
            |this: &mut Self| Vec::from_iter(piped.into_iter().chain(args.iter().map(|it| this.expr(it))));
        let (path, want) = match callee.kind {
            ast::ExprKind::Lower(path) => (path, Want::Function),
            ast::ExprKind::Upper(path) => (path, Want::CtorOrProcess),
            _ => return ExprKind::Call(self.boxed(callee), args(self)),
        };
        let symbol = self.lookup(path, want).filter(|&symbol| match symbol {
            Symbol::Builtin(_) => self.check_arity(path, 1, given, "argument"),
            Symbol::Ctor(ctor) => {
                self.is_wanted(path, ctor, Want::Ctor) && self.is_saturated(path, ctor, given)
            }
            Symbol::Unit(unit) if want == Want::Function => {
                self.check_arity(path, self.world.arities[unit.index()], given, "argument")
            }
            _ => true,
        });
        match symbol {
            Some(Symbol::Builtin(builtin)) => ExprKind::Builtin(builtin, Box::new(args(self).remove(0))),
            Some(Symbol::Ctor(ctor)) => ExprKind::Construct(ctor, args(self)),
            _ => ExprKind::Call(Box::new(self.value(path, symbol)), args(self)),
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

    pub fn is_saturated(&mut self, path: Path, ctor: CtorId, given: usize) -> bool {
        self.check_arity(path, self.world.program.ctors[ctor.index()].arity as usize, given, "field")
    }

    /// The constructor or event that `path` names.
    pub fn ctor(&mut self, path: Path, want: Want) -> Option<CtorId> {
        let Symbol::Ctor(ctor) = self.lookup(path, want)? else { return None };
        self.is_wanted(path, ctor, want).then_some(ctor)
    }
}
