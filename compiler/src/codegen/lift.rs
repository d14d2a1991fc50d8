//! Local functions, by lambda lifting.
//!
//! The unit of a local function takes what it captures as its first parameters, as that of any closure does. A call
//! passes those itself, and a closure is made only where the function is used as a value. So the function never
//! holds itself, and there is no cycle of references.

use std::collections::BTreeSet;
use std::rc::Rc;

use pivm_bytecode::{Arg, Instr, Span, UnitId, UnitKind};

use super::builder::Generator;
use super::expr::{Call, Sink};
use super::ir::register;
use crate::core::{Expr, ExprKind, Var};
use crate::walk::{Node, within};

/// A function that captures more than this is made a closure, once. Otherwise a row of functions that each call the
/// one before could take quadratic space.
const MOST_CAPTURES: usize = 32;

#[derive(Clone)]
pub struct Lifted {
    unit: UnitId,
    arity: usize,
    /// With those of the local functions that it mentions.
    pub captures: Rc<[Var]>,
}

impl Generator<'_> {
    /// `let fn var(params) = body`
    pub fn lift(&mut self, var: Var, params: &[Var], body: &Expr, span: Span) {
        let captures = self.free_variables(body);
        self.record_mention(var, self.program.vars[var.0 as usize].span);
        let (_, values) = self.anonymous(UnitKind::Function, span, |this| {
            // Captures become parameters in the order of their first use.
            captures.iter().for_each(|&captured| _ = this.variable(captured));
            this.lifted.insert(
                var,
                Lifted { unit: this.current(), arity: params.len(), captures: captures.clone() },
            );
            this.parameters(params);
            this.deliver(body, Sink::Return);
        });
        // Even if nothing calls it, a process that has yet to reach the definition is printed with these.
        for src in values {
            self.produce(None, span, |dst| Instr::Move { dst, src });
        }
        if captures.len() > MOST_CAPTURES {
            let closure = self.lifted_closure(var, span);
            self.lifted.remove(&var);
            self.bind(var, closure);
        }
    }

    /// `body` has no code yet, so a variable that has a value is bound outside it.
    fn free_variables(&self, body: &Expr) -> Rc<[Var]> {
        let mut free = BTreeSet::new();
        within(Node::Expr(body), |node| {
            if let Node::Expr(&Expr { kind: ExprKind::Var(var), .. }) = node {
                match self.lifted.get(&var) {
                    Some(lifted) => free.extend(lifted.captures.iter()),
                    None => free.extend(self.value_of(var).map(|_| var)),
                }
            }
        });
        free.into_iter().collect()
    }

    /// The values that are passed for what a function captures. A constant is not.
    fn captured(&mut self, lifted: &Lifted) -> Vec<Arg> {
        let values = lifted.captures.iter().map(|&var| self.variable(var));
        values.filter(|&value| register(value).is_some()).collect()
    }

    /// The local function `var` as a value.
    pub fn lifted_closure(&mut self, var: Var, span: Span) -> Arg {
        let lifted = self.lifted[&var].clone();
        let captures = self.captured(&lifted).into();
        self.produce(None, span, |dst| Instr::Closure { dst, unit: lifted.unit, captures })
    }

    /// A direct call, if `callee` is a local function that takes these `args`.
    pub fn lifted_call(&mut self, callee: &Expr, args: &[Expr]) -> Option<Call> {
        let ExprKind::Var(var) = callee.kind else { return None };
        let lifted = self.lifted.get(&var).filter(|lifted| lifted.arity == args.len())?.clone();
        self.record_mention(var, callee.span);
        let mut values = self.captured(&lifted);
        values.extend(self.values(args));
        Some(Call::Unit(lifted.unit, values.into()))
    }
}
