//! Expressions: as values, as the result of a function, and as conditions.

use pivm_bytecode::{
    Arg, Builtin, Constant, Dst, ExternId, Instr, Label, List, Primitive, Reg, Span, Test, UnitId, UnitKind,
};

use super::assert::asserted;
use super::builder::Generator;
use crate::core::{Body, Expr, ExprKind, Operator};
use crate::fold;
use crate::walk::Node;

/// Where the value of an expression goes, and where control goes next.
#[derive(Clone, Copy)]
pub enum Sink {
    Return,
    Store { dst: Reg, join: Label },
}

/// A call whose operands have been evaluated.
pub enum Call {
    Unit(UnitId, List<Arg>),
    Extern(ExternId, List<Arg>),
    Primitive(Primitive, List<Arg>),
    Value(Arg, List<Arg>),
    Builtin(Builtin, Arg),
}

impl Call {
    pub fn into_instr(self, dst: Dst) -> Instr {
        match self {
            Self::Unit(unit, args) => Instr::Call { dst, unit, args },
            Self::Extern(function, args) => Instr::Extern { dst, function, args },
            Self::Primitive(primitive, args) => Instr::Primitive { dst, primitive, args },
            Self::Value(callee, args) => Instr::Apply { dst, callee, args },
            Self::Builtin(builtin, arg) => Instr::Builtin { dst, builtin, arg },
        }
    }
}

impl Generator<'_> {
    pub fn value(&mut self, expr: &Expr) -> Arg {
        self.compute(expr, None)
    }

    pub fn values(&mut self, exprs: &[Expr]) -> List<Arg> {
        exprs.iter().map(|expr| self.value(expr)).collect()
    }

    pub fn in_register(&mut self, expr: &Expr) -> Reg {
        let value = self.value(expr);
        self.load(value, expr.span)
    }

    /// Evaluates `expr`. If that ends in an instruction, it writes `dst`.
    fn compute(&mut self, expr: &Expr, dst: Option<Reg>) -> Arg {
        let span = expr.span;
        match &expr.kind {
            ExprKind::Constant(value) => self.constant(value.clone()),
            &ExprKind::Var(var) => self.mention(var, span),
            &ExprKind::Global(global) => match self.literal(global) {
                Some(value) => self.constant(value),
                None => self.produce(dst, span, |dst| Instr::Global { dst, global }),
            },
            &ExprKind::Def(unit) => {
                self.produce(dst, span, |dst| Instr::Closure { dst, unit, captures: [].into() })
            }
            ExprKind::Tuple(items) => {
                let items = self.values(items);
                self.produce(dst, span, |dst| Instr::Tuple { dst, items })
            }
            ExprKind::Route(parts) => {
                let [inner, via, outer] = parts.each_ref().map(|part| self.value(part));
                self.produce(dst, span, |dst| Instr::Route { dst, inner, via, outer })
            }
            ExprKind::List(items, rest) => {
                let items = self.values(items);
                let rest = match rest {
                    Some(rest) => self.value(rest),
                    None => self.constant(Constant::EmptyList),
                };
                if items.is_empty() {
                    return rest;
                }
                self.produce(dst, span, |dst| Instr::Prepend { dst, items, rest })
            }
            ExprKind::Construct(ctor, fields) => {
                let fields = self.values(fields);
                self.produce(dst, span, |dst| Instr::Construct { dst, ctor: *ctor, fields })
            }
            ExprKind::Record(ctor, None, fields) => self.record(*ctor, fields, dst, span),
            ExprKind::Record(ctor, Some(base), fields) => self.update(*ctor, base, fields, span),
            ExprKind::Access(value, name) => self.access(value, *name, dst, span),
            ExprKind::Format(parts) => {
                let parts = self.values(parts);
                self.produce(dst, span, |dst| Instr::Format { dst, parts })
            }
            ExprKind::Call(..) | ExprKind::Builtin(..) => {
                if let Some(comparison) = asserted(expr).map(|it| self.comparison(it)) {
                    self.assert(comparison, span);
                    return self.constant(Constant::Unit);
                }
                let call = self.call(expr);
                self.produce(dst, span, |dst| call.into_instr(dst))
            }
            ExprKind::Negate(a) => self.unary(a, dst, span, fold::negate, |dst, a| Instr::Negate { dst, a }),
            ExprKind::Not(a) => self.unary(a, dst, span, fold::not, |dst, a| Instr::Not { dst, a }),
            ExprKind::If(..) | ExprKind::Match(..) | ExprKind::Binary(_, Operator::And | Operator::Or, _) => {
                let (dst, join) = (self.fresh(), self.label());
                self.deliver(expr, Sink::Store { dst, join });
                self.place(join);
                Arg::Copy(dst)
            }
            ExprKind::Binary(a, operator, b) => {
                let (a, b) = (self.value(a), self.value(b));
                self.binary(a, *operator, b, dst, span)
            }
            ExprKind::Function(params, body) => {
                let (unit, captures) = self.anonymous(UnitKind::Function, span, |this| {
                    this.parameters(params);
                    this.deliver(body, Sink::Return);
                });
                self.produce(dst, span, |dst| Instr::Closure { dst, unit, captures })
            }
            ExprKind::LocalFunction(..) => unreachable!("it stands only in a `let`"),
            ExprKind::Process(params, body) => {
                let (unit, captures) = self.anonymous(UnitKind::Process, span, |this| {
                    this.parameters(params);
                    this.term(body);
                });
                self.produce(dst, span, |dst| Instr::Closure { dst, unit, captures })
            }
            ExprKind::Let(pattern, value, body) => {
                self.define(pattern, value);
                self.compute(body, dst)
            }
        }
    }

    /// Evaluates `expr` into `sink`. Control does not fall through.
    pub fn deliver(&mut self, expr: &Expr, sink: Sink) {
        let span = expr.span;
        match (&expr.kind, sink) {
            (ExprKind::Let(pattern, value, body), _) => {
                self.define(pattern, value);
                self.deliver(body, sink);
            }
            (ExprKind::If(condition, yes, no), _) => {
                if let Some(truth) = self.decide(condition) {
                    self.skip(Node::Expr(if truth { no } else { yes }));
                    return self.deliver(if truth { yes } else { no }, sink);
                }
                let otherwise = self.label();
                self.jump_if(condition, false, otherwise);
                self.deliver(yes, sink);
                self.place(otherwise);
                self.deliver(no, sink);
            }
            (ExprKind::Binary(a, operator @ (Operator::And | Operator::Or), b), _) => {
                let (decisive, decided) = (*operator == Operator::Or, self.label());
                self.jump_if(a, decisive, decided);
                self.deliver(b, sink);
                self.place(decided);
                let value = self.constant(Constant::Bool(decisive));
                self.store(value, sink, span);
            }
            (ExprKind::Match(subject, arms), _) => {
                let (cases, dead) = self.split_arms(subject, arms);
                dead.into_iter().for_each(|node| self.skip(node));
                self.cases(subject, &cases, span, |this, body| this.deliver(body, sink));
            }
            (ExprKind::Call(..), Sink::Return) => match self.call(expr) {
                Call::Unit(unit, args) if self.is_current(unit) => self.self_call(args, span),
                Call::Unit(unit, args) => self.emit(Instr::TailCall { unit, args }, span),
                Call::Value(callee, args) => self.emit(Instr::TailApply { callee, args }, span),
                call => {
                    let value = self.produce(None, span, |dst| call.into_instr(dst));
                    self.store(value, sink, span);
                }
            },
            (_, Sink::Return) => {
                let value = self.value(expr);
                self.store(value, sink, span);
            }
            (_, Sink::Store { dst, .. }) => {
                let value = self.compute(expr, Some(dst));
                self.store(value, sink, span);
            }
        }
    }

    fn store(&mut self, src: Arg, sink: Sink, span: Span) {
        match sink {
            Sink::Return => self.emit(Instr::Return { src }, span),
            Sink::Store { dst, join } => {
                if src != Arg::Copy(dst) {
                    self.emit(Instr::Move { dst: Dst(dst.0), src }, span);
                }
                self.emit(Instr::Jump { to: join }, span);
            }
        }
    }

    /// Evaluates the operands of an [`ExprKind::Call`] or [`ExprKind::Builtin`].
    pub fn call(&mut self, expr: &Expr) -> Call {
        match &expr.kind {
            ExprKind::Builtin(builtin, arg) => Call::Builtin(*builtin, self.value(arg)),
            ExprKind::Call(callee, args) => match callee.kind {
                // Without type checking the arity may be wrong. The call then goes through a value, and faults at
                // run time.
                ExprKind::Def(unit) if self.signature(unit) == (UnitKind::Function, args.len()) => {
                    match self.program.defs[unit.index()].body {
                        Body::Extern(function) => {
                            let args = self.values(args);
                            self.external(function, args)
                        }
                        _ => Call::Unit(unit, self.values(args)),
                    }
                }
                _ => self
                    .lifted_call(callee, args)
                    .unwrap_or_else(|| Call::Value(self.value(callee), self.values(args))),
            },
            _ => unreachable!("an effect is a call"),
        }
    }

    /// A call of an `extern fn`, which may be one that the machine supplies itself.
    pub fn external(&self, function: ExternId, args: List<Arg>) -> Call {
        match self.program.externs[function.index()].primitive() {
            Some(primitive) => Call::Primitive(primitive, args),
            None => Call::Extern(function, args),
        }
    }

    pub fn foldable(&self, value: Arg) -> Option<&Constant> {
        self.pool.get(value).filter(|_| self.options.optimise)
    }

    fn unary(
        &mut self,
        operand: &Expr,
        dst: Option<Reg>,
        span: Span,
        fold: fn(&Constant) -> Option<Constant>,
        instr: fn(Dst, Reg) -> Instr,
    ) -> Arg {
        let a = self.value(operand);
        if let Some(result) = self.foldable(a).and_then(fold) {
            return self.constant(result);
        }
        let a = self.load(a, span);
        self.produce(dst, span, |dst| instr(dst, a))
    }

    fn binary(&mut self, a: Arg, operator: Operator, b: Arg, dst: Option<Reg>, span: Span) -> Arg {
        if let Some(result) =
            self.foldable(a).zip(self.foldable(b)).and_then(|(a, b)| fold::binary(a, operator, b))
        {
            return self.constant(result);
        }
        if operator == Operator::Concat {
            return self.produce(dst, span, |dst| Instr::Concat { dst, a, b });
        }
        let commutes = matches!(operator, Operator::Add | Operator::Mul);
        let swap = commutes && self.pool.int(a).is_some() && self.pool.get(b).is_none();
        let (a, b) = if swap { (b, a) } else { (a, b) };
        let a = self.load(a, span);
        match (operator, self.pool.int(b)) {
            (Operator::Add, Some(b)) => self.produce(dst, span, |dst| Instr::AddInt { dst, a, b }),
            (Operator::Sub, Some(b)) => self.produce(dst, span, |dst| Instr::SubInt { dst, a, b }),
            (Operator::Mul, Some(b)) => self.produce(dst, span, |dst| Instr::MulInt { dst, a, b }),
            (Operator::Div, Some(b)) => self.produce(dst, span, |dst| Instr::DivInt { dst, a, b }),
            (Operator::Rem, Some(b)) => self.produce(dst, span, |dst| Instr::RemInt { dst, a, b }),
            _ => {
                let b = self.load(b, span);
                self.produce(dst, span, |dst| match operator {
                    Operator::Add => Instr::Add { dst, a, b },
                    Operator::Sub => Instr::Sub { dst, a, b },
                    Operator::Mul => Instr::Mul { dst, a, b },
                    Operator::Div => Instr::Div { dst, a, b },
                    Operator::Rem => Instr::Rem { dst, a, b },
                    Operator::Compare(test) => Instr::Compare { dst, a, test, b },
                    Operator::Or | Operator::And | Operator::Concat => unreachable!("not arithmetic"),
                })
            }
        }
    }

    /// Jumps if `condition` is `truth`, and falls through if not.
    pub fn jump_if(&mut self, condition: &Expr, truth: bool, to: Label) {
        let span = condition.span;
        match &condition.kind {
            ExprKind::Not(inner) => self.jump_if(inner, !truth, to),
            ExprKind::Binary(a, operator @ (Operator::And | Operator::Or), b) => {
                let (decisive, past) = (*operator == Operator::Or, self.label());
                self.jump_if(a, decisive, if decisive == truth { to } else { past });
                self.jump_if(b, truth, to);
                self.place(past);
            }
            &ExprKind::Binary(ref a, Operator::Compare(test), ref b) => {
                let (a, b) = (self.value(a), self.value(b));
                let has_opposite =
                    matches!(test, Test::Eq | Test::Ne) || self.pool.int(a).or(self.pool.int(b)).is_some();
                match truth {
                    false => self.unless(a, test, b, to, span),
                    true if has_opposite => self.unless(a, fold::opposite(test), b, to, span),
                    true => self.inverted(to, span, |this, past| this.unless(a, test, b, past, span)),
                }
            }
            _ => {
                let condition = self.in_register(condition);
                match truth {
                    false => self.emit(Instr::Unless { condition, to }, span),
                    true => {
                        self.inverted(to, span, |this, to| this.emit(Instr::Unless { condition, to }, span))
                    }
                }
            }
        }
    }

    /// Jumps to `to` when the jump that `branch` emits is not taken.
    fn inverted(&mut self, to: Label, span: Span, branch: impl FnOnce(&mut Self, Label)) {
        let past = self.label();
        branch(self, past);
        self.emit(Instr::Jump { to }, span);
        self.place(past);
    }

    /// Jumps unless `a test b` holds.
    pub fn unless(&mut self, a: Arg, test: Test, b: Arg, to: Label, span: Span) {
        let swap = self.pool.int(a).is_some() && self.pool.get(b).is_none();
        let (a, test, b) = if swap { (b, fold::mirror(test), a) } else { (a, test, b) };
        let a = self.load(a, span);
        let instr = match (test, self.pool.get(b)) {
            (_, Some(&Constant::Int(b))) => Instr::UnlessInt { a, test, b, to },
            (Test::Eq, Some(Constant::Bool(true))) => Instr::Unless { condition: a, to },
            (Test::Eq, Some(Constant::EmptyList)) => Instr::UnlessEmpty { src: a, to },
            (Test::Ne, Some(Constant::EmptyList)) => Instr::IfEmpty { src: a, to },
            _ => Instr::UnlessCompare { a, test, b: self.load(b, span), to },
        };
        self.emit(instr, span);
    }
}
