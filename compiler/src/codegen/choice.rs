//! Sums. One whose first steps are all known statically becomes a single `Choose`:
//!
//! ```text
//!        the expressions before each first step, and a guard for each that is under a condition
//!        Choose  first, second, ...
//! first: its action, and all that follows it
//! ```

use pivm_bytecode::{Arg, Arm, Constant, Dst, Instr, Reg, Span};

use super::builder::Generator;
use super::ir::{Line, Op, Source, register};
use super::term::{Chain, Step, is_action};
use crate::core::{Expr, PrefixKind, Term, TermKind};
use crate::walk::Node;

#[derive(Default)]
struct Choice<'t> {
    branches: Vec<Branch<'t>>,
    /// The expressions before the first steps, and their values.
    evaluated: Vec<(Span, Arg)>,
    /// The flags that the current conditional summand sets to enable its branches.
    flags: Vec<Reg>,
    /// Code that a constant rules out. Its variables stay live while the process waits, as without optimisation.
    dead: Vec<Node<'t>>,
}

struct Branch<'t> {
    guard: Option<Reg>,
    step: Step<'t>,
    /// `None` after a `raise`.
    rest: Option<Chain<'t>>,
}

/// When control reaches a summand.
#[derive(Clone, Copy, PartialEq)]
enum Reached {
    Always,
    /// Exactly when this register is true, so it serves as the guard.
    When(Reg),
    Sometimes,
}

impl Generator<'_> {
    pub fn sum(&mut self, summands: &[Term], span: Span) {
        if !summands.iter().all(is_flat) {
            let summands = summands.iter().map(|summand| self.suspend(summand)).collect();
            return self.emit(Instr::Sum { summands }, span);
        }
        let mut choice = Choice::default();
        summands.iter().for_each(|summand| self.summand(&mut choice, summand, Reached::Always));
        let Choice { branches, evaluated, mut dead, .. } = choice;
        if branches.is_empty() {
            return self.emit(Instr::End, span);
        }
        let arms: Box<[Arm]> =
            branches.iter().map(|branch| Arm { guard: branch.guard, action: self.label() }).collect();
        self.emit_action(Instr::Choose { arms: arms.clone() }, span, Source { term: span, evaluated });
        for (branch, arm) in branches.into_iter().zip(arms) {
            self.place(arm.action);
            self.take(branch.step);
            // A reserved register belongs to one summand, and may be empty in this one.
            for node in dead.drain(..) {
                self.hold(node, |value| !value.reserved);
            }
            if let Some(rest) = branch.rest {
                self.chain(rest);
            }
        }
    }

    /// Evaluates a flat summand up to its first steps, and falls through.
    fn summand<'t>(&mut self, choice: &mut Choice<'t>, term: &'t Term, reached: Reached) {
        let span = term.span;
        match &term.kind {
            TermKind::Nil => {}
            TermKind::Sum(summands) => summands.iter().for_each(|inner| self.summand(choice, inner, reached)),
            TermKind::Prefixed(prefixes, body) => {
                self.prefixed(choice, Chain { prefixes, body, whole: span }, reached);
            }
            TermKind::Raise(event) => {
                let step = self.prepare_raise(event, span);
                self.add_branch(choice, step, None, reached);
            }
            TermKind::If(condition, yes, no) => {
                if let Some(truth) = self.decide_and_record(choice, condition) {
                    choice.dead.push(Node::Term(if truth { no } else { yes }));
                    return self.summand(choice, if truth { yes } else { no }, reached);
                }
                let yes = |this: &mut Self, choice: &mut _, reached| this.summand(choice, yes, reached);
                let no = Some(&**no).filter(|no| !matches!(no.kind, TermKind::Nil));
                self.conditional(choice, condition, reached, yes, no);
            }
            TermKind::Match(subject, arms) => self.reserving(choice, reached, span, |this, choice| {
                let (done, (cases, dead)) = (this.label(), this.split_arms(subject, arms));
                choice.dead.extend(dead);
                this.cases(subject, &cases, span, |this, body| {
                    this.summand(choice, body, Reached::Sometimes);
                    this.emit(Instr::Jump { to: done }, span);
                });
                this.place(done);
            }),
            _ => unreachable!("the summand is flat"),
        }
    }

    fn prefixed<'t>(&mut self, choice: &mut Choice<'t>, mut chain: Chain<'t>, mut reached: Reached) {
        let mut skip = None;
        loop {
            let Some(prefix) = chain.pop() else { break self.summand(choice, chain.body, reached) };
            match &prefix.kind {
                &PrefixKind::New(var) => self.restrict(var, prefix.span),
                PrefixKind::Let(pattern, value) => {
                    choice.evaluated.extend(self.define(pattern, value).map(|result| (value.span, result)));
                }
                PrefixKind::Guard(condition) => match self.decide_and_record(choice, condition) {
                    Some(true) => {}
                    Some(false) => break choice.dead.extend(chain.nodes()),
                    None if reached == Reached::Always => {
                        let rest =
                            |this: &mut Self, choice: &mut _, reached| this.prefixed(choice, chain, reached);
                        break self.conditional(choice, condition, reached, rest, None);
                    }
                    // Later guards stay in this loop, since there may be any number of them.
                    None => {
                        let skip = *skip.get_or_insert_with(|| self.label());
                        self.jump_if(condition, false, skip);
                        reached = Reached::Sometimes;
                    }
                },
                _ => {
                    let step = self.prepare(prefix, chain.whole);
                    break self.add_branch(choice, step, Some(chain), reached);
                }
            }
        }
        if let Some(skip) = skip {
            self.place(skip);
        }
    }

    /// As [`decide`](Self::decide), and records the condition's value for reports.
    fn decide_and_record<'t>(&mut self, choice: &mut Choice<'t>, condition: &Expr) -> Option<bool> {
        let truth = self.decide(condition)?;
        choice.evaluated.push((condition.span, self.constant(Constant::Bool(truth))));
        Some(truth)
    }

    fn conditional<'t>(
        &mut self,
        choice: &mut Choice<'t>,
        condition: &Expr,
        reached: Reached,
        yes: impl FnOnce(&mut Self, &mut Choice<'t>, Reached),
        no: Option<&'t Term>,
    ) {
        let span = condition.span;
        let guard = (reached == Reached::Always).then(|| self.in_register(condition));
        choice.evaluated.extend(guard.map(|guard| (span, Arg::Copy(guard))));
        self.reserving(choice, reached, span, |this, choice| {
            let (otherwise, done) = (this.label(), this.label());
            match guard {
                Some(condition) => this.emit(Instr::Unless { condition, to: otherwise }, span),
                None => this.jump_if(condition, false, otherwise),
            }
            let start = this.draft.lines.len();
            yes(this, choice, guard.map_or(Reached::Sometimes, Reached::When));
            // If the jump skips nothing, it only checks that the guard is a boolean, which typing has shown.
            if guard.is_some() && no.is_none() && this.draft.lines.len() == start && this.options.typecheck {
                this.draft.lines.pop();
                return;
            }
            this.emit(Instr::Jump { to: done }, span);
            this.place(otherwise);
            if let Some(no) = no {
                this.summand(choice, no, Reached::Sometimes);
            }
            this.place(done);
        });
    }

    /// Runs `emit`, which emits conditional code. Before the outermost such code, this reserves the registers
    /// that it writes for later use, and clears its flags.
    fn reserving<'t>(
        &mut self,
        choice: &mut Choice<'t>,
        reached: Reached,
        span: Span,
        emit: impl FnOnce(&mut Self, &mut Choice<'t>),
    ) {
        if reached != Reached::Always {
            return emit(self, choice);
        }
        let (start, first) = (self.draft.lines.len(), self.draft.virtuals.len());
        let (locals, branches) = (self.draft.locals.len(), choice.branches.len());
        emit(self, choice);

        let src = self.constant(Constant::Bool(false));
        let variables = self.draft.locals[locals..].iter().map(|local| local.1);
        let operands = choice.branches[branches..].iter().flat_map(|branch| &branch.step.source.evaluated);
        let values = variables.chain(operands.map(|operand| operand.1)).filter_map(register);
        let mut reserved = Vec::new();
        for reg in values.chain(choice.flags.iter().copied()) {
            let info = &mut self.draft.virtuals[reg.index()];
            if reg.index() >= first && !info.captured && !info.reserved {
                info.reserved = true;
                reserved.push(reg);
            }
        }
        let clear = choice.flags.drain(..).map(|flag| Op::Instr(Instr::Move { dst: Dst(flag.0), src }));
        let ops = std::iter::once(Op::Reserve(reserved)).chain(clear);
        self.draft.lines.splice(start..start, ops.map(|op| Line { op, span, source: None }));
    }

    fn add_branch<'t>(
        &mut self,
        choice: &mut Choice<'t>,
        step: Step<'t>,
        rest: Option<Chain<'t>>,
        reached: Reached,
    ) {
        let guard = match reached {
            Reached::Always => None,
            Reached::When(guard) => Some(guard),
            Reached::Sometimes => {
                let set = self.constant(Constant::Bool(true));
                let flag = self.load(set, step.span);
                choice.flags.push(flag);
                Some(flag)
            }
        };
        choice.evaluated.extend(&step.source.evaluated);
        choice.branches.push(Branch { guard, step, rest });
    }
}

/// Whether `term` is one process whose first steps are known statically.
fn is_flat(term: &Term) -> bool {
    match &term.kind {
        TermKind::Nil | TermKind::Raise(_) => true,
        TermKind::Prefixed(prefixes, body) => prefixes.iter().any(is_action) || is_flat(body),
        TermKind::Sum(summands) => summands.iter().all(is_flat),
        TermKind::If(_, yes, no) => is_flat(yes) && is_flat(no),
        TermKind::Match(_, arms) => arms.iter().all(|arm| is_flat(&arm.body)),
        TermKind::Par(_)
        | TermKind::Seq(_)
        | TermKind::Replicate(_)
        | TermKind::Daemon(_)
        | TermKind::Call(..)
        | TermKind::Run(..)
        | TermKind::Try { .. } => false,
    }
}
