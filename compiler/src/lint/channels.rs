//! Channels on which nothing can ever meet, because all their uses go one way.
//!
//! A name inherits the uses of each parameter and alias that it is given to. CCS relabelling is an alias by
//! now. Any mention that is not understood lets the name escape, after which anything may use it.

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
    /// Uses that are yet to be recorded: the name, the way, and the place.
    found: Vec<(usize, usize, Span)>,
    /// For each name, those that are given to it.
    sources: Vec<Vec<usize>>,
    /// The mentions that their context has accounted for.
    understood: HashSet<*const Expr>,
    restricted: Vec<Var>,
}

impl Linter<'_> {
    pub fn one_sided_channels(&mut self, reached: &[bool]) {
        let program = self.program;
        let mut flow = Flow {
            program,
            found: Vec::new(),
            sources: vec![Vec::new(); program.vars.len() + program.globals.len()],
            understood: HashSet::new(),
            restricted: Vec::new(),
        };
        for (def, _) in program.defs.iter().zip(reached).filter(|(_, reached)| **reached) {
            each(def, |node| flow.visit(node));
        }
        let uses = flow.uses();

        let restricted = flow.restricted.iter().map(|var| var.0 as usize);
        let restricted =
            restricted.map(|index| (index, &program.vars[index].name, Some(program.vars[index].span)));
        // In the other notations, a free name is how a process talks to its surroundings.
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

    /// If `expr` is a name, this mention will not count as an escape.
    fn understand(&mut self, expr: &Expr) -> Option<usize> {
        self.name(expr).inspect(|_| _ = self.understood.insert(expr))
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
                ExprKind::Binary(a, Operator::Compare(_), b) => _ = (self.understand(a), self.understand(b)),
                _ => {
                    if let Some(name) = self.name(expr).filter(|_| !self.understood.remove(&&raw const *expr))
                    {
                        self.found.push((name, ESCAPE, expr.span));
                    }
                }
            },
        }
    }

    fn act(&mut self, subject: &Expr, way: usize, span: Span) {
        if let Some(name) = self.understand(subject) {
            self.found.push((name, way, span));
        }
    }

    fn call(&mut self, unit: UnitId, args: &[Expr]) {
        let def = &self.program.defs[unit.index()];
        if let Body::Process(_) = def.body {
            def.params.iter().zip(args).for_each(|(&param, arg)| self.give(arg, param));
        }
    }

    fn bind(&mut self, pattern: &Pattern, value: &Expr) {
        let PatternKind::Bind(var) = pattern.kind else { return };
        match &value.kind {
            // A route, which acts as its last name does. The other two are the lowering's own.
            ExprKind::Route(route) => self.give(&route[2], var),
            _ => self.give(value, var),
        }
    }

    fn give(&mut self, value: &Expr, to: Var) {
        if let Some(name) = self.understand(value) {
            self.sources[to.0 as usize].push(name);
        }
    }

    /// For each name, a place for each way in which it is used. Each way travels each edge once.
    fn uses(&mut self) -> Vec<[Option<Span>; 3]> {
        let mut uses = vec![[None; 3]; self.sources.len()];
        self.found.reverse();
        while let Some((name, way, span)) = self.found.pop() {
            if uses[name][way].is_none() {
                uses[name][way] = Some(span);
                self.found.extend(self.sources[name].iter().map(|&source| (source, way, span)));
            }
        }
        uses
    }
}
