//! Restriction and relabelling, by passing names.
//!
//! A label that either can affect is a variable, and a definition takes those of its sort as parameters. Then
//! restriction is `new`, and relabelling is `let`. That alone would let two labels meet once they are given one
//! name, so where that could happen each is bound to a *route*: see "Routes" in `bytecode-spec.md`.

use hashbrown::HashMap;
use pivm_bytecode::{Constant, Span};

use super::sorts::{Effect, INPUT, OUTPUT, Sort};
use super::{Key, Lowering, synthetic};
use crate::core::{Expr, ExprKind, Prefix, PrefixKind, Var};
use crate::dialect::ast::{Wrapper, WrapperKind};
use crate::suggest::{excerpt, nearest};
use crate::{Diagnostic, Severity};

/// The prefixes that one wrapper becomes. The bindings are simultaneous: every value is from the outer scope.
pub struct Rebinding<'a> {
    pub span: Span,
    pub prefixes: Vec<Prefix>,
    bound: Vec<(&'a str, Var)>,
    /// The channel that stands for this instance of a relabelling, once a route needs it.
    via: Option<Var>,
}

impl<'a> Lowering<'a> {
    pub(super) fn label(&mut self, label: &'a str, span: Span) -> Expr {
        let kind = match self.scope.get(Key::Label(label)) {
            Some(var) => ExprKind::Var(var),
            None => self.public(label),
        };
        Expr { span, kind }
    }

    /// A variable that the source does not name.
    pub(super) fn implicit(&mut self, name: &str, span: Span) -> Var {
        let var = self.variable(name, span);
        self.program.implicit.push(var);
        var
    }

    pub(super) fn bind_label(&mut self, label: &'a str, span: Span) -> Var {
        let var = self.implicit(label, span);
        self.scope.bind(Key::Label(label), var);
        var
    }

    /// Binds the labels inside `wrapper`, and returns the prefixes that do so.
    pub(super) fn wrapper(&mut self, wrapper: &'a Wrapper<'a>) -> Vec<Prefix> {
        self.check(wrapper);
        let (effect, sort) = self.sorts.take(wrapper);
        let mut out = Rebinding { span: wrapper.span, prefixes: Vec::new(), bound: Vec::new(), via: None };
        match effect {
            Effect::Restrict(labels) => {
                for (label, _) in sort.labels().filter(|(label, _)| labels.contains(label)) {
                    let var = self.fresh(label, &mut out);
                    out.bound.push((label, var));
                }
            }
            Effect::Relabel(map) => self.relabel(&map, &sort, &mut out),
            Effect::RestrictAll => self.restrict_by(None, &sort, &mut out),
            Effect::RestrictBy(predicate) => self.restrict_by(Some(predicate), &sort, &mut out),
            Effect::RelabelBy(function) => self.relabel_by(function, &sort, &mut out),
        }
        for (label, var) in out.bound {
            self.scope.bind(Key::Label(label), var);
        }
        out.prefixes
    }

    fn check(&mut self, wrapper: &'a Wrapper<'a>) {
        match &wrapper.kind {
            WrapperKind::RestrictSet(name) if !self.sets.contains_key(name.text) => {
                self.report(Severity::Error, |this| {
                    let message = format!("the set `{}` is not defined", excerpt(name.text));
                    let help = nearest(name.text, this.sets.keys().copied())
                        .map(|it| format!("did you mean `{it}`?"));
                    Diagnostic { help, ..Diagnostic::error(name.span, message) }
                });
            }
            WrapperKind::Relabel(pairs) => {
                let mut seen = HashMap::new();
                for (new, old) in pairs {
                    self.check_label(*new);
                    match seen.insert(old.text, (new.text, old.span)) {
                        Some((other, first)) if other != new.text => self.twice(*old, first, "relabelled"),
                        _ => {}
                    }
                }
            }
            _ => {}
        }
    }

    fn relabel(&mut self, map: &HashMap<&'a str, Option<&'a str>>, sort: &Sort<'a>, out: &mut Rebinding<'a>) {
        let image = |label| map.get(label).copied().unwrap_or(Some(label));
        // For each new name, how many labels map to it, and the union of their directions.
        let mut classes = HashMap::<_, (usize, u8)>::new();
        for (label, directions) in sort.labels() {
            let class = classes.entry(image(label)).or_default();
            *class = (class.0 + 1, class.1 | directions);
        }
        for (label, directions) in sort.labels() {
            let new = image(label);
            let routed = sort.has_parallel_parts()
                && match new {
                    Some(_) => matches!(classes[&new], (2.., directions) if directions == INPUT | OUTPUT),
                    // A hidden label can still meet its own complement.
                    None => directions == INPUT | OUTPUT,
                };
            if routed || new != Some(label) {
                let outer = match new {
                    Some(new) => self.label(new, out.span),
                    None => synthetic(ExprKind::Constant(Constant::Unit)),
                };
                let value = if routed {
                    let inner = self.fresh(label, out);
                    self.route(synthetic(ExprKind::Var(inner)), outer, out)
                } else {
                    outer
                };
                self.rebind(label, value, out);
            }
        }
    }

    pub(super) fn route(&mut self, inner: Expr, outer: Expr, out: &mut Rebinding<'a>) -> Expr {
        let via = out.via.unwrap_or_else(|| self.fresh("via", out));
        out.via = Some(via);
        synthetic(ExprKind::Route(Box::new([inner, synthetic(ExprKind::Var(via)), outer])))
    }

    pub(super) fn fresh(&mut self, name: &str, out: &mut Rebinding<'a>) -> Var {
        let var = self.implicit(name, out.span);
        out.prefixes.push(Prefix { span: out.span, kind: PrefixKind::New(var) });
        var
    }

    pub(super) fn rebind(&mut self, label: &'a str, value: Expr, out: &mut Rebinding<'a>) {
        let var = self.let_implicit(label, value, out.span, &mut out.prefixes);
        out.bound.push((label, var));
    }
}
