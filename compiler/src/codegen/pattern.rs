//! Patterns: as tests and bindings, and as the data that a `Try` holds.

use std::collections::BTreeMap;

use pivm_bytecode::{Arg, Constant, Dst, Instr, Label, PatternNode, Reg, Span, Test};

use super::builder::Generator;
use super::decide::Case;
use super::ir::{Op, register};
use crate::core::{Expr, ExprKind, Pattern, PatternKind, Var};

/// What is matched.
pub enum Subject {
    Value(Arg),
    /// The items of a tuple that every pattern destructures, so that it need not be built.
    Items(Box<[Arg]>),
}

/// The variables of a pattern that has matched so far, and their values.
type Bound = Vec<(Var, Arg)>;

impl Generator<'_> {
    /// `let pattern = value`. Returns the value, unless it is never built.
    pub fn define(&mut self, pattern: &Pattern, value: &Expr) -> Option<Arg> {
        if let ExprKind::LocalFunction(var, params, body) = &value.kind {
            self.lift(*var, params, body, value.span);
            return None;
        }
        let subject = self.subject(value, std::iter::once(pattern));
        let mismatch = self.mismatch(pattern);
        self.matches(pattern, &subject, mismatch);
        match subject {
            Subject::Value(value) => Some(value),
            Subject::Items(_) => None,
        }
    }

    /// Binds the variables of an irrefutable pattern. Without type checking it can still fault.
    pub fn destructure(&mut self, pattern: &Pattern, value: Reg) {
        let mismatch = self.mismatch(pattern);
        self.matches(pattern, &Subject::Value(Arg::Copy(value)), mismatch);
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
            this.matches(&arm.pattern, subject, next);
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

    /// Binds the variables of `pattern`, or jumps to `fail`.
    fn matches(&mut self, pattern: &Pattern, subject: &Subject, fail: Label) {
        let mut bound = Bound::new();
        self.test_subject(pattern, subject, fail, &mut bound);
        bound.into_iter().for_each(|(var, value)| self.bind(var, value));
    }

    fn test_subject(&mut self, pattern: &Pattern, subject: &Subject, fail: Label, bound: &mut Bound) {
        match (subject, &pattern.kind) {
            (&Subject::Value(value), _) => self.test(pattern, value, fail, bound),
            (Subject::Items(values), PatternKind::Tuple(items)) => {
                items.iter().zip(values).for_each(|(item, &value)| self.test(item, value, fail, bound));
            }
            (Subject::Items(_), PatternKind::Alternatives(all)) => self.test_each(all, subject, fail, bound),
            (Subject::Items(_), _) => {}
        }
    }

    /// Tries each alternative. They all move their values to the same registers, so what follows has one copy.
    fn test_each(&mut self, alternatives: &[Pattern], subject: &Subject, fail: Label, bound: &mut Bound) {
        let (span, join, mut shared) = (alternatives[0].span, self.label(), BTreeMap::new());
        alternatives[0].each_variable(&mut |var| {
            // A `_` with a type is a variable of one alternative alone.
            if self.program.vars[var.0 as usize].name != "_" {
                let reg = self.fresh();
                self.draft.virtuals[reg.index()].reserved = true;
                shared.insert(var, reg);
            }
        });
        self.push(Op::Reserve(shared.values().copied().collect()), span);
        for (index, alternative) in alternatives.iter().enumerate() {
            let (next, mut own) = (self.label(), Bound::new());
            self.test_subject(
                alternative,
                subject,
                if index + 1 < alternatives.len() { next } else { fail },
                &mut own,
            );
            for (reg, src) in own.into_iter().filter_map(|(var, src)| Some((shared.get(&var)?, src))) {
                self.emit(Instr::Move { dst: Dst(reg.0), src }, alternative.span);
            }
            self.emit(Instr::Jump { to: join }, alternative.span);
            self.place(next);
        }
        self.place(join);
        // A choice may reserve a variable's register from further back, so each gets one that is written once.
        for (var, reg) in shared {
            bound.push((var, self.produce(None, span, |dst| Instr::Move { dst, src: Arg::Copy(reg) })));
        }
    }

    /// Adds the variables of `pattern` to `bound`, or jumps to `fail`.
    fn test(&mut self, pattern: &Pattern, value: Arg, fail: Label, bound: &mut Bound) {
        let span = pattern.span;
        match &pattern.kind {
            PatternKind::Any | PatternKind::Constant(Constant::Unit) => {}
            &PatternKind::Bind(var) => {
                // A residual that renames the variable must do so in the later alternatives too.
                let binder = self.program.vars[var.0 as usize].span;
                if binder.file == span.file && binder.end <= span.start {
                    self.record_mention(var, Span { end: span.start + (binder.end - binder.start), ..span });
                }
                bound.push((var, value));
            }
            PatternKind::Alternatives(all) => self.test_each(all, &Subject::Value(value), fail, bound),
            PatternKind::Constant(constant) if self.foldable(value) == Some(constant) => {}
            PatternKind::Constant(constant) => {
                let constant = self.constant(constant.clone());
                self.unless(value, Test::Eq, constant, fail, span);
            }
            PatternKind::Tuple(items) => self.test_fields(items, value, fail, span, bound),
            PatternKind::Ctor(ctor, fields) => {
                let src = self.load(value, span);
                self.emit(Instr::UnlessCtor { src, ctor: *ctor, to: fail }, span);
                if !fields.iter().all(|field| matches!(field.kind, PatternKind::Any)) {
                    self.test_fields(fields, Arg::Copy(src), fail, span, bound);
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
                    self.test(item, Arg::Copy(head), fail, bound);
                    src = tail;
                }
                match rest {
                    Some(rest) => self.test(rest, Arg::Copy(src), fail, bound),
                    None => self.emit(Instr::UnlessEmpty { src, to: fail }, span),
                }
            }
        }
    }

    fn test_fields(&mut self, fields: &[Pattern], src: Arg, fail: Label, span: Span, bound: &mut Bound) {
        let into: Box<[Dst]> = fields.iter().map(|_| Dst(self.fresh().0)).collect();
        self.emit(Instr::Unpack { src, into: into.clone() }, span);
        for (field, dst) in fields.iter().zip(into) {
            self.test(field, Arg::Copy(Reg(dst.0)), fail, bound);
        }
    }

    /// Appends `pattern` in prefix order. Alternatives stand only at the top, and become one pattern each.
    pub fn encode_pattern(&mut self, pattern: &Pattern, parts: &mut Vec<PatternNode>) {
        match &pattern.kind {
            PatternKind::Any | PatternKind::Bind(_) => parts.push(PatternNode::Any),
            PatternKind::Alternatives(all) => all.iter().for_each(|each| self.encode_pattern(each, parts)),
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

/// Whether `pattern` needs only the items of a tuple of `count`, and not the tuple.
fn takes_apart(pattern: &Pattern, count: usize) -> bool {
    match &pattern.kind {
        PatternKind::Any => true,
        PatternKind::Tuple(items) => items.len() == count,
        PatternKind::Alternatives(all) => all.iter().all(|each| takes_apart(each, count)),
        _ => false,
    }
}
