//! The local functions of Pi. One is no value unless it is used as one, so its definition is printed around the term.
//!
//! The span of its unit starts at its name, which is a binder. A term that mentions it holds all that it captures.

use std::collections::BTreeSet;

use hashbrown::HashMap;
use pivm_bytecode::debug::{DebugInfo, Mention};
use pivm_bytecode::{Arg, Notation, Span, UnitId, UnitKind};
use pivm_vm::Value;

use crate::term::{Level, Printer, Term};

/// The mentions that start within `span`.
pub fn mentions(debug: &DebugInfo, span: Span) -> &[Mention] {
    let before =
        |offset| debug.mentions.partition_point(|it| (it.span.file, it.span.start) < (span.file, offset));
    &debug.mentions[before(span.start)..before(span.end.max(span.start))]
}

impl<'p> Printer<'p> {
    /// As [`fill`](Self::fill), under the definitions of the local functions that it needs.
    pub(crate) fn substitute(
        &mut self,
        span: Span,
        unit: UnitId,
        registers: &[Value],
        evaluated: &[(Span, Arg)],
        depth: usize,
    ) -> Term {
        let functions = self.local_functions(span, unit, evaluated);
        let body = self.fill(span, unit, registers, evaluated, depth);
        if functions.is_empty() {
            return body;
        }
        let mut term = self.definitions(functions, unit, registers, depth);
        term.append(body, Level::Atom);
        term
    }

    /// The source of an anonymous function or process, with what it has captured.
    pub(crate) fn closure(&mut self, closure: &Value, depth: usize) -> Term {
        let (unit, captures) = (UnitId(closure.id()), closure.fields());
        let span = self.debug.units[unit.index()].span;
        let Some(name) = self.local_name(unit) else {
            return self.substitute(span, unit, captures, &[], depth);
        };
        let mut needed = self.local_functions(span, unit, &[]);
        needed.insert(span);
        let mut term = self.definitions(needed, unit, captures, depth);
        term.push(name);
        term
    }

    /// `let fn … in ` for each of the local `functions`.
    fn definitions(
        &mut self,
        functions: BTreeSet<Span>,
        unit: UnitId,
        registers: &[Value],
        depth: usize,
    ) -> Term {
        let mut term = Term::atom("");
        for function in functions {
            term.push("let fn ");
            term.append(self.fill(function, unit, registers, &[], depth + 1), Level::Seq);
            term.push(" in ");
        }
        term
    }

    /// The name of `unit`, if it is a local function.
    fn local_name(&self, unit: UnitId) -> Option<&'p str> {
        let (module, span) = (&self.program.module, self.debug.units[unit.index()].span);
        let is_function =
            module.notation == Notation::Pi && module.units[unit.index()].kind == UnitKind::Function;
        let first = mentions(self.debug, span).first().filter(|_| is_function)?;
        self.debug.text(first.span).filter(|_| first.binder == span.start)
    }

    /// The definitions, outside `term`, of the local functions that it needs and that `unit` does not hold as values.
    /// What has been `evaluated` needs none.
    fn local_functions(&self, term: Span, unit: UnitId, evaluated: &[(Span, Arg)]) -> BTreeSet<Span> {
        let locals = &self.debug.units[unit.index()].locals;
        let (mut found, mut unvisited) = (BTreeSet::new(), vec![term]);
        while let Some(span) = unvisited.pop() {
            let unheld = mentions(self.debug, span).iter().filter(|mention| {
                mention.binder < span.start
                    && locals.binary_search_by_key(&mention.binder, |it| it.0).is_err()
            });
            let definitions = unheld.filter_map(|mention| {
                let definition = *self.local_spans().get(&(span.file, mention.binder))?;
                let covers = |(done, _): &(Span, Arg)| done.range().contains(&(mention.span.start as usize));
                (!evaluated.iter().any(covers)).then_some(definition)
            });
            unvisited.extend(definitions.filter(|&definition| found.insert(definition)));
        }
        found
    }

    /// The span of each local function, by its file and binder.
    fn local_spans(&self) -> &HashMap<(u32, u32), Span> {
        self.local_definitions.get_or_init(|| {
            let local = (0..).zip(&self.debug.units).filter(|(id, _)| self.local_name(UnitId(*id)).is_some());
            local.map(|(_, source)| ((source.span.file, source.span.start), source.span)).collect()
        })
    }
}
