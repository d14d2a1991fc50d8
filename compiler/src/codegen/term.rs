//! Processes. The code of a term never falls through.

use std::cell::Cell;
use std::slice;

use pivm_bytecode::{Arg, Constant, Dst, Instr, Reg, Span, UnitKind};

use super::assert::{Comparison, asserted};
use super::builder::Generator;
use super::decide::Case;
use super::expr::Call;
use super::ir::{Source, register};
use super::pattern::Subject;
use crate::core::{
    Arm, Body, Def, Expr, ExprKind, Operator, Pattern, Prefix, PrefixKind, Term, TermKind, Var,
};
use crate::walk::Node;

/// A step whose expressions have been evaluated.
pub struct Step<'t> {
    pub kind: StepKind<'t>,
    pub span: Span,
    pub source: Source,
}

pub enum StepKind<'t> {
    Send(Reg, Box<[Arg]>),
    Receive(Reg, &'t [Pattern]),
    Tau,
    After(Reg),
    Effect(Call),
    Assert(Comparison),
    Raise(Arg),
}

/// The prefixes of a [`TermKind::Prefixed`] from some point on, with the term that they cover.
#[derive(Clone, Copy)]
pub struct Chain<'t> {
    pub prefixes: &'t [Prefix],
    pub body: &'t Term,
    /// The span of the whole term.
    pub whole: Span,
}

impl<'t> Chain<'t> {
    pub fn pop(&mut self) -> Option<&'t Prefix> {
        self.prefixes.split_off_first()
    }

    pub fn nodes(self) -> impl Iterator<Item = Node<'t>> {
        self.prefixes.iter().map(Node::Prefix).chain([Node::Term(self.body)])
    }

    fn span(self) -> Span {
        self.prefixes.first().map_or(self.body.span, |first| first.span.to(self.whole))
    }
}

impl Generator<'_> {
    pub fn term(&mut self, term: &Term) {
        let span = term.span;
        match &term.kind {
            TermKind::Nil => self.emit(Instr::End, span),
            TermKind::Prefixed(prefixes, body) => self.chain(Chain { prefixes, body, whole: span }),
            TermKind::Par(parts) => self.parallel(parts, span),
            TermKind::Sum(summands) => self.sum(summands, span),
            TermKind::Seq(parts) => self.sequence(parts, span),
            TermKind::If(condition, yes, no) => {
                if let Some(truth) = self.decide(condition) {
                    self.skip(Node::Term(if truth { no } else { yes }));
                    return self.term(if truth { yes } else { no });
                }
                let otherwise = self.label();
                self.jump_if(condition, false, otherwise);
                self.term(yes);
                self.place(otherwise);
                self.term(no);
            }
            TermKind::Match(subject, arms) => {
                let (cases, dead) = self.split_arms(subject, arms);
                dead.into_iter().for_each(|node| self.skip(node));
                self.cases(subject, &cases, span, Self::term);
            }
            TermKind::Replicate(body) => self.replicate(body, span),
            TermKind::Daemon(body) => {
                self.emit(Instr::Daemon, span);
                self.term(body);
            }
            &TermKind::Call(unit, ref args) => {
                let args = self.values(args);
                if self.is_current(unit) {
                    self.self_call(args, span);
                } else {
                    self.emit(Instr::Become { unit, args }, span);
                }
            }
            TermKind::Run(callee, args) => {
                let (callee, args) = (self.value(callee), self.values(args));
                self.emit(Instr::Run { callee, args }, span);
            }
            TermKind::Raise(event) => {
                let step = self.prepare_raise(event, span);
                self.take(step);
            }
            TermKind::Try { body, arms, catch } => {
                self.catch(arms, *catch, span);
                self.term(body);
            }
        }
    }

    /// `term` as a process value of no parameters.
    pub fn suspend(&mut self, term: &Term) -> Arg {
        self.closure(UnitKind::Process, term.span, |this| this.term(term))
    }

    pub fn chain(&mut self, mut chain: Chain<'_>) {
        while let Some(prefix) = chain.pop() {
            match &prefix.kind {
                &PrefixKind::New(var) => self.restrict(var, prefix.span),
                PrefixKind::Let(pattern, value) => drop(self.define(pattern, value)),
                PrefixKind::Guard(condition) => match self.decide(condition) {
                    Some(true) => {}
                    Some(false) => {
                        chain.nodes().for_each(|node| self.skip(node));
                        return self.emit(Instr::End, prefix.span);
                    }
                    None => {
                        let end = self.exit(Instr::End, prefix.span);
                        self.jump_if(condition, false, end);
                    }
                },
                _ => {
                    let step = self.prepare(prefix, chain.whole);
                    self.take(step);
                }
            }
        }
        self.term(chain.body);
    }

    pub fn restrict(&mut self, var: Var, span: Span) {
        let name = self.pool.intern(Constant::String(self.program.vars[var.0 as usize].name.clone()));
        let channel = self.produce(None, span, |dst| Instr::New { dst, name });
        self.bind(var, channel);
    }

    /// Evaluates the expressions of an action, which is one of the prefixes of the term `whole`.
    pub fn prepare<'t>(&mut self, prefix: &'t Prefix, whole: Span) -> Step<'t> {
        let mut evaluated = Vec::new();
        let mut operand = |this: &mut Self, expr: &Expr| {
            let reg = this.in_register(expr);
            evaluated.push((expr.span, Arg::Copy(reg)));
            reg
        };
        let kind = match &prefix.kind {
            PrefixKind::Send(channel, message) => {
                let (channel, values) = (operand(self, channel), self.values(message));
                evaluated.extend(paired(message, &values));
                StepKind::Send(channel, values)
            }
            PrefixKind::Receive(channel, patterns) => StepKind::Receive(operand(self, channel), patterns),
            PrefixKind::Tau => StepKind::Tau,
            PrefixKind::After(delay) => StepKind::After(operand(self, delay)),
            PrefixKind::Effect(expr) => self.effect(expr, &mut evaluated),
            PrefixKind::New(_) | PrefixKind::Let(..) | PrefixKind::Guard(_) => unreachable!("not an action"),
        };
        Step { kind, span: prefix.span, source: Source { term: prefix.span.to(whole), evaluated } }
    }

    /// Evaluates the operands of a call that is a step, and adds them to `evaluated`.
    fn effect(&mut self, expr: &Expr, evaluated: &mut Vec<(Span, Arg)>) -> StepKind<'static> {
        if let Some(condition @ (.., span)) = asserted(expr) {
            let comparison = self.comparison(condition);
            evaluated.extend([(span, Arg::Copy(comparison.holds)), (Span::NOWHERE, comparison.sides)]);
            return StepKind::Assert(comparison);
        }
        let call = self.call(expr);
        let (callee, args) = match &expr.kind {
            ExprKind::Builtin(_, arg) => (expr.span, slice::from_ref(&**arg)),
            ExprKind::Call(callee, args) => (callee.span, &args[..]),
            _ => unreachable!("an effect is a call"),
        };
        let values = match &call {
            Call::Builtin(_, value) => slice::from_ref(value),
            Call::Unit(_, values) | Call::Extern(_, values) | Call::Primitive(_, values) => values,
            Call::Value(function, values) => {
                evaluated.push((callee, *function));
                values
            }
        };
        // What a local function captures comes before its arguments.
        evaluated.extend(paired(args, &values[values.len() - args.len()..]));
        StepKind::Effect(call)
    }

    pub fn prepare_raise(&mut self, event: &Expr, span: Span) -> Step<'static> {
        let value = self.value(event);
        let source = Source { term: span, evaluated: vec![(event.span, value)] };
        Step { kind: StepKind::Raise(value), span, source }
    }

    /// Emits the step's action first, so that an arm of a choice can point at it.
    pub fn take(&mut self, Step { kind, span, source }: Step<'_>) {
        match kind {
            StepKind::Send(channel, message) => {
                self.emit_action(Instr::Send { channel, message }, span, source)
            }
            StepKind::Receive(channel, patterns) => {
                let message: Vec<Reg> = patterns.iter().map(|_| self.fresh()).collect();
                let into = message.iter().map(|reg| Dst(reg.0)).collect();
                self.emit_action(Instr::Receive { channel, into }, span, source);
                patterns.iter().zip(message).for_each(|(pattern, value)| self.destructure(pattern, value));
            }
            StepKind::Tau => self.emit_action(Instr::Tau, span, source),
            StepKind::After(delay) => self.emit_action(Instr::After { delay }, span, source),
            StepKind::Effect(call) => {
                self.emit_action(Instr::Tau, span, source);
                self.produce(None, span, |dst| call.into_instr(dst));
            }
            StepKind::Assert(comparison) => {
                self.emit_action(Instr::Tau, span, source);
                self.assert(comparison, span);
            }
            StepKind::Raise(event) => {
                self.emit_action(Instr::Tau, span, source);
                self.emit(Instr::Raise { event }, span);
            }
        }
    }

    /// A last part that is a call is usually the loop that spawns the others, so this process runs it. The others
    /// are spawned last to first, because the newest runs next.
    fn parallel(&mut self, parts: &[Term], span: Span) {
        let split = match parts.last() {
            Some(Term { kind: TermKind::Call(..), .. }) => parts.split_last(),
            _ => parts.split_first(),
        };
        let Some((own, others)) = split else { return self.emit(Instr::End, span) };
        for part in others.iter().rev() {
            let (unit, args) = match &part.kind {
                TermKind::Nil => continue,
                &TermKind::Call(unit, ref args) if args.iter().all(|arg| self.is_total(arg)) => {
                    (unit, self.values(args))
                }
                _ => self.anonymous(UnitKind::Process, part.span, |this| this.term(part)),
            };
            self.emit(Instr::Spawn { unit, args }, part.span);
        }
        self.term(own);
    }

    /// Whether `expr` can neither fault nor loop, so that it does not matter which process evaluates it.
    fn is_total(&self, expr: &Expr) -> bool {
        match &expr.kind {
            ExprKind::Constant(_) | ExprKind::Var(_) | ExprKind::Def(_) => true,
            ExprKind::Function(..) | ExprKind::Process(..) => true,
            // Every `const` has its value before any process starts.
            ExprKind::Global(_) => true,
            ExprKind::Tuple(items) | ExprKind::Construct(_, items) | ExprKind::List(items, None) => {
                items.iter().all(|item| self.is_total(item))
            }
            ExprKind::Record(_, None, fields) => fields.iter().all(|field| self.is_total(&field.1)),
            ExprKind::Access(value, _) => self.options.typecheck && self.is_total(value),
            ExprKind::Binary(a, Operator::Div | Operator::Rem, b) => {
                let divides = matches!(b.kind, ExprKind::Constant(Constant::Int(1..)));
                self.options.typecheck && divides && self.is_total(a)
            }
            _ => false,
        }
    }

    /// `P ; Q ; R` is `(P ; Q) ; R`, so each part captures only what it uses itself.
    fn sequence(&mut self, parts: &[Term], span: Span) {
        let Some((first, later)) = parts.split_first() else { return self.emit(Instr::End, span) };
        for part in later.iter().rev() {
            let next = self.suspend(part);
            self.emit(Instr::Then { next }, part.span);
        }
        self.term(first);
    }

    fn catch(&mut self, arms: &[Arm<Term>], catch: Span, span: Span) {
        let handler = self.closure(UnitKind::Process, catch, |this| {
            let event = Subject::Value(Arg::Copy(this.parameter()));
            let cases: Vec<_> = arms.iter().map(|arm| Case { arm, has_body: true }).collect();
            this.arms(&event, &cases, catch, Self::term);
        });
        let mut patterns = Vec::new();
        arms.iter().for_each(|arm| self.encode_pattern(&arm.pattern, &mut patterns));
        self.emit(Instr::Try { handler, patterns: patterns.into() }, span);
    }

    fn replicate(&mut self, body: &Term, span: Span) {
        match &body.kind {
            TermKind::Nil => return self.emit(Instr::End, span),
            TermKind::Replicate(inner) => return self.replicate(inner, span),
            TermKind::Daemon(inner) => {
                self.emit(Instr::Daemon, body.span);
                return self.replicate(inner, span);
            }
            TermKind::Prefixed(prefixes, last) => {
                if let [Prefix { kind: PrefixKind::Receive(channel, patterns), .. }, prefixes @ ..] =
                    &prefixes[..]
                {
                    return self.serve(
                        channel,
                        patterns,
                        Chain { prefixes, body: last, whole: body.span },
                        span,
                    );
                }
            }
            _ => {}
        }
        let twin = directions(body, &self.program.defs, &Cell::new(0)) == SENDS | RECEIVES;
        let body = self.suspend(body);
        self.emit(Instr::Replicate { body, twin }, span);
    }

    fn serve(&mut self, subject: &Expr, patterns: &[Pattern], rest: Chain<'_>, span: Span) {
        let channel = self.in_register(subject);
        let (unit, captures) = self.anonymous(UnitKind::Process, rest.span(), |this| {
            let message: Vec<Reg> = patterns.iter().map(|_| this.parameter()).collect();
            patterns.iter().zip(message).for_each(|(pattern, value)| this.destructure(pattern, value));
            this.chain(rest);
        });
        let captures = captures.into_iter().filter_map(register).collect();
        let source = Source { term: span, evaluated: vec![(subject.span, Arg::Copy(channel))] };
        self.emit_action(Instr::Serve { channel, unit, captures }, span, source);
    }
}

fn paired(exprs: &[Expr], values: &[Arg]) -> impl Iterator<Item = (Span, Arg)> {
    exprs.iter().map(|expr| expr.span).zip(values.iter().copied())
}

const SENDS: u8 = 1;
const RECEIVES: u8 = 2;

/// The most calls that [`directions`] follows for one replication.
const CALLS_FOLLOWED: u32 = 16;

/// Whether the first steps of `term` may send, and may receive. Two copies can meet only if they may do both.
fn directions(term: &Term, defs: &[Def], calls: &Cell<u32>) -> u8 {
    let directions = |term: &Term| directions(term, defs, calls);
    let of_arms = |arms: &[Arm<Term>]| arms.iter().fold(0, |all, arm| all | directions(&arm.body));
    match &term.kind {
        TermKind::Nil | TermKind::Raise(_) => 0,
        TermKind::Prefixed(prefixes, body) => match prefixes.iter().find(|prefix| is_action(prefix)) {
            Some(Prefix { kind: PrefixKind::Send(..), .. }) => SENDS,
            Some(Prefix { kind: PrefixKind::Receive(..), .. }) => RECEIVES,
            Some(_) => 0,
            None => directions(body),
        },
        // The first part of a sequence may end, and the body of a `try` may fault, without a step.
        TermKind::Par(parts) | TermKind::Sum(parts) | TermKind::Seq(parts) => {
            parts.iter().fold(0, |all, part| all | directions(part))
        }
        TermKind::Try { body, arms, .. } => directions(body) | of_arms(arms),
        TermKind::If(_, yes, no) => directions(yes) | directions(no),
        TermKind::Match(_, arms) => of_arms(arms),
        TermKind::Replicate(body) | TermKind::Daemon(body) => directions(body),
        TermKind::Call(unit, _) => match &defs[unit.index()].body {
            Body::Process(body) if calls.get() < CALLS_FOLLOWED => {
                calls.set(calls.get() + 1);
                directions(body)
            }
            _ => SENDS | RECEIVES,
        },
        TermKind::Run(..) => SENDS | RECEIVES,
    }
}

pub fn is_action(prefix: &Prefix) -> bool {
    !matches!(prefix.kind, PrefixKind::New(_) | PrefixKind::Let(..) | PrefixKind::Guard(_))
}
