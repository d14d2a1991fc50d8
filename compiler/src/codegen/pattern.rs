//! Patterns: as tests and bindings, and as the data that a `Try` holds.

use pivm_bytecode::{Arg, Constant, Dst, Instr, Label, PatternNode, Reg, Span, Test};

use super::builder::Generator;
use super::decide::Case;
use super::ir::{Op, register};
use crate::core::{Expr, ExprKind, Pattern, PatternKind};

/// What is matched.
pub enum Subject {
    Value(Arg),
    /// The items of a tuple that every pattern destructures, so that it need not be built.
    Items(Box<[Arg]>),
}

impl Generator<'_> {
    /// `let pattern = value`. Returns the value, unless it is never built.
    pub fn define(&mut self, pattern: &Pattern, value: &Expr) -> Option<Arg> {
        let subject = self.subject(value, std::iter::once(pattern));
        let mismatch = self.mismatch(pattern);
        self.test_subject(pattern, &subject, mismatch);
        match subject {
            Subject::Value(value) => Some(value),
            Subject::Items(_) => None,
        }
    }

    /// Binds the variables of an irrefutable pattern. Without type checking it can still fault.
    pub fn destructure(&mut self, pattern: &Pattern, value: Reg) {
        let mismatch = self.mismatch(pattern);
        self.test(pattern, Arg::Copy(value), mismatch);
    }

    fn mismatch(&mut self, pattern: &Pattern) -> Label {
        match pattern.kind {
            PatternKind::Any | PatternKind::Bind(_) => self.label(),
            _ => self.exit(Instr::NoMatch, pattern.span),
        }
    }

    /// A `match`. The code that `body` writes for an arm must not fall through.
    pub fn cases<'t, T>(
        &mut self,
        subject: &Expr,
        cases: &[Case<'t, T>],
        span: Span,
        body: impl FnMut(&mut Self, &'t T),
    ) {
        let subject = self.subject(subject, cases.iter().map(|case| &case.arm.pattern));
        self.arms(&subject, cases, span, body);
    }

    pub fn arms<'t, T>(
        &mut self,
        subject: &Subject,
        cases: &[Case<'t, T>],
        span: Span,
        mut body: impl FnMut(&mut Self, &'t T),
    ) {
        let Some((last, others)) = cases.split_last() else { return self.emit(Instr::NoMatch, span) };
        let mut attempt = |this: &mut Self, &Case { arm, has_body }: &Case<'t, T>, next| {
            this.test_subject(&arm.pattern, subject, next);
            if let Some(guard) = &arm.guard
                && this.decide(guard).is_none()
            {
                this.jump_if(guard, false, next);
            }
            match has_body {
                true => body(this, &arm.body),
                false => this.emit(Instr::Jump { to: next }, span),
            }
        };
        for case in others {
            let next = self.label();
            attempt(self, case, next);
            self.place(next);
        }
        let none = self.exit(Instr::NoMatch, span);
        attempt(self, last, none);
    }

    fn subject<'p>(&mut self, expr: &Expr, mut patterns: impl Iterator<Item = &'p Pattern>) -> Subject {
        let takes_apart = |pattern: &Pattern, count| match &pattern.kind {
            PatternKind::Any => true,
            PatternKind::Tuple(items) => items.len() == count,
            _ => false,
        };
        let subject = match &expr.kind {
            ExprKind::Tuple(items)
                if self.options.optimise && patterns.all(|p| takes_apart(p, items.len())) =>
            {
                Subject::Items(self.values(items))
            }
            _ => Subject::Value(self.value(expr)),
        };
        let values = match &subject {
            Subject::Value(value) => std::slice::from_ref(value),
            Subject::Items(items) => items,
        };
        for reg in values.iter().copied().filter_map(register) {
            self.push(Op::Mention(reg), expr.span);
        }
        subject
    }

    fn test_subject(&mut self, pattern: &Pattern, subject: &Subject, fail: Label) {
        match (subject, &pattern.kind) {
            (&Subject::Value(value), _) => self.test(pattern, value, fail),
            (Subject::Items(values), PatternKind::Tuple(items)) => {
                items.iter().zip(values).for_each(|(item, &value)| self.test(item, value, fail));
            }
            (Subject::Items(_), _) => {}
        }
    }

    /// Binds the variables of `pattern`, or jumps to `fail`.
    fn test(&mut self, pattern: &Pattern, value: Arg, fail: Label) {
        let span = pattern.span;
        match &pattern.kind {
            PatternKind::Any | PatternKind::Constant(Constant::Unit) => {}
            &PatternKind::Bind(var) => self.bind(var, value),
            PatternKind::Constant(constant) if self.foldable(value) == Some(constant) => {}
            PatternKind::Constant(constant) => {
                let constant = self.constant(constant.clone());
                self.unless(value, Test::Eq, constant, fail, span);
            }
            PatternKind::Tuple(items) => self.test_fields(items, value, fail, span),
            PatternKind::Ctor(ctor, fields) => {
                let src = self.load(value, span);
                self.emit(Instr::UnlessCtor { src, ctor: *ctor, to: fail }, span);
                if !fields.iter().all(|field| matches!(field.kind, PatternKind::Any)) {
                    self.test_fields(fields, Arg::Copy(src), fail, span);
                }
            }
            PatternKind::List(items, rest) => {
                let mut src = self.load(value, span);
                for item in items {
                    let (head, tail) = (self.fresh(), self.fresh());
                    self.emit(Instr::IfEmpty { src, to: fail }, span);
                    self.emit(
                        Instr::Unpack { src: Arg::Copy(src), into: [Dst(head.0), Dst(tail.0)].into() },
                        span,
                    );
                    self.test(item, Arg::Copy(head), fail);
                    src = tail;
                }
                match rest {
                    Some(rest) => self.test(rest, Arg::Copy(src), fail),
                    None => self.emit(Instr::UnlessEmpty { src, to: fail }, span),
                }
            }
        }
    }

    fn test_fields(&mut self, fields: &[Pattern], src: Arg, fail: Label, span: Span) {
        let into: Box<[Dst]> = fields.iter().map(|_| Dst(self.fresh().0)).collect();
        self.emit(Instr::Unpack { src, into: into.clone() }, span);
        for (field, dst) in fields.iter().zip(into) {
            self.test(field, Arg::Copy(Reg(dst.0)), fail);
        }
    }

    /// Appends `pattern` in prefix order.
    pub fn encode_pattern(&mut self, pattern: &Pattern, parts: &mut Vec<PatternNode>) {
        match &pattern.kind {
            PatternKind::Any | PatternKind::Bind(_) => parts.push(PatternNode::Any),
            PatternKind::Constant(constant) => {
                parts.push(PatternNode::Equal(self.pool.intern(constant.clone())))
            }
            PatternKind::Tuple(items) => {
                parts.push(PatternNode::Tuple(items.len() as u32));
                items.iter().for_each(|item| self.encode_pattern(item, parts));
            }
            PatternKind::Ctor(ctor, fields) => {
                parts.push(PatternNode::Ctor(*ctor));
                fields.iter().for_each(|field| self.encode_pattern(field, parts));
            }
            PatternKind::List(items, rest) => {
                for item in items {
                    parts.push(PatternNode::Cons);
                    self.encode_pattern(item, parts);
                }
                match rest {
                    Some(rest) => self.encode_pattern(rest, parts),
                    None => parts.push(PatternNode::Equal(self.pool.intern(Constant::EmptyList))),
                }
            }
        }
    }
}
