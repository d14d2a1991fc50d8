//! Channels that have only senders or only receivers.
//!
//! A name inherits the uses of each parameter and alias that it flows to. CCS relabelling has been lowered to
//! aliases. Any other mention makes the name escape, after which it may have any use.

use hashbrown::HashSet;
use pivm_bytecode::module::GlobalKind;
use pivm_bytecode::{Notation, Span, UnitId};

use super::{Lint, Linter};
use crate::Diagnostic;
use crate::core::{Body, Expr, ExprKind, Operator, Pattern, PatternKind, PrefixKind, Program, TermKind, Var};
use crate::suggest::excerpt;
use crate::walk::{Node, each};

const SEND: usize = 0;
const RECEIVE: usize = 1;
const ESCAPE: usize = 2;

/// Names are numbered: the variables, and then the globals.
struct Flow<'a> {
    program: &'a Program,
    /// Uses that are yet to be propagated: the name, the kind of use, and its span.
    found: Vec<(usize, usize, Span)>,
    /// For each name, the names that flow to it.
    sources: Vec<Vec<usize>>,
    /// The mentions that are not escapes.
    harmless: HashSet<*const Expr>,
    restricted: Vec<Var>,
}

impl Linter<'_> {
    pub fn one_sided_channels(&mut self, reached: &[bool]) {
        let program = self.program;
        let mut flow = Flow {
            program,
            found: Vec::new(),
            sources: vec![Vec::new(); program.vars.len() + program.globals.len()],
            harmless: HashSet::new(),
            restricted: Vec::new(),
        };
        for (def, _) in program.defs.iter().zip(reached).filter(|(_, reached)| **reached) {
            each(def, |node| flow.visit(node));
        }
        let uses = flow.uses();

        let restricted = flow.restricted.iter().map(|var| var.0 as usize);
        let restricted =
            restricted.map(|index| (index, &program.vars[index].name, Some(program.vars[index].span)));
        // In the other notations, the environment may use a free name.
        let is_closed = matches!(program.notation, Notation::Plr | Notation::Li);
        let free = (program.vars.len()..).zip(&program.globals);
        let free = free.filter(|(_, global)| is_closed && global.kind == GlobalKind::Channel);
        for (index, name, binder) in restricted.chain(free.map(|(index, global)| (index, &global.name, None)))
        {
            let (used, problem, action) = match uses[index] {
                _ if name.starts_with('_') => continue,
                [Some(used), None, None] => (used, "senders but no receiver", "send"),
                [None, Some(used), None] => (used, "receivers but no sender", "receive"),
                _ => continue,
            };
            let message = format!("the channel `{}` has {problem}", excerpt(name));
            let never = format!("this {action} can never happen");
            let warning = match binder {
                Some(binder) => Diagnostic::warning(binder, message).here("made here").label(used, never),
                None => Diagnostic::warning(used, message).here(never),
            };
            self.warn(Lint::OneSidedChannel, warning);
        }
    }
}

impl Flow<'_> {
    fn name(&self, expr: &Expr) -> Option<usize> {
        match expr.kind {
            ExprKind::Var(var) => Some(var.0 as usize),
            ExprKind::Global(global) => Some(self.program.vars.len() + global.index()),
            _ => None,
        }
    }

    /// If `expr` is a name, marks this mention as not an escape.
    fn mark_harmless(&mut self, expr: &Expr) -> Option<usize> {
        let name = self.name(expr)?;
        self.harmless.insert(expr);
        Some(name)
    }

    fn visit(&mut self, node: Node) {
        match node {
            Node::Term(term) => {
                if let TermKind::Call(unit, args) = &term.kind {
                    self.call(*unit, args);
                }
            }
            Node::Prefix(prefix) => match &prefix.kind {
                PrefixKind::Send(subject, _) => self.act(subject, SEND, prefix.span),
                PrefixKind::Receive(subject, _) => self.act(subject, RECEIVE, prefix.span),
                PrefixKind::New(var) => self.restricted.push(*var),
                PrefixKind::Let(pattern, value) => self.bind(pattern, value),
                _ => {}
            },
            Node::Expr(expr) => match &expr.kind {
                ExprKind::Let(pattern, value, _) => self.bind(pattern, value),
                ExprKind::Binary(a, Operator::Compare(_), b) => {
                    self.mark_harmless(a);
                    self.mark_harmless(b);
                }
                _ => {
                    if let Some(name) = self.name(expr).filter(|_| !self.harmless.remove(&&raw const *expr)) {
                        self.found.push((name, ESCAPE, expr.span));
                    }
                }
            },
        }
    }

    fn act(&mut self, subject: &Expr, kind: usize, span: Span) {
        if let Some(name) = self.mark_harmless(subject) {
            self.found.push((name, kind, span));
        }
    }

    fn call(&mut self, unit: UnitId, args: &[Expr]) {
        let def = &self.program.defs[unit.index()];
        if let Body::Process(_) = def.body {
            def.params.iter().zip(args).for_each(|(&param, arg)| self.flow_to(arg, param));
        }
    }

    fn bind(&mut self, pattern: &Pattern, value: &Expr) {
        let PatternKind::Bind(var) = pattern.kind else { return };
        match &value.kind {
            // A route acts as its outer name does. The other two are generated.
            ExprKind::Route(route) => self.flow_to(&route[2], var),
            _ => self.flow_to(value, var),
        }
    }

    fn flow_to(&mut self, value: &Expr, to: Var) {
        if let Some(name) = self.mark_harmless(value) {
            self.sources[to.0 as usize].push(name);
        }
    }

    /// For each name, the span of one use of each kind. Each kind is propagated along each edge once.
    fn uses(&mut self) -> Vec<[Option<Span>; 3]> {
        let mut uses = vec![[None; 3]; self.sources.len()];
        self.found.reverse();
        while let Some((name, kind, span)) = self.found.pop() {
            if uses[name][kind].is_none() {
                uses[name][kind] = Some(span);
                self.found.extend(self.sources[name].iter().map(|&source| (source, kind, span)));
            }
        }
        uses
    }
}
