//! Restriction and relabelling by a host function, which is called for each label at run time.
//!
//! Such a relabelling may produce a name that the file never mentions. All such names are passed as one extra
//! label, [`OTHERS`], whose value is a function from a name to its subject.

use pivm_bytecode::{Constant, Span};

use super::ccs::Rebinding;
use super::sorts::{OTHERS, Sort};
use super::{Lowering, synthetic};
use crate::core::{Arm, Expr, ExprKind, Pattern, PatternKind, Prefix, Var};
use crate::dialect::ast::Name;

/// One label of a sort, or [`OTHERS`].
struct Subject {
    /// For [`OTHERS`], the parameter that holds the name.
    name: Option<Var>,
    /// A channel that is new to this wrapper.
    private: Expr,
}

impl<'a> Lowering<'a> {
    /// With no `predicate`, every name is restricted.
    pub(super) fn restrict_by(
        &mut self,
        predicate: Option<Name<'a>>,
        sort: &Sort<'a>,
        out: &mut Rebinding<'a>,
    ) {
        for (label, _) in sort.labels() {
            let Subject { name, private } = self.subject_of(label, out);
            let value = match predicate {
                None => private,
                Some(predicate) => {
                    let outer = self.label(label, out.span);
                    let outer = if let Some(name) = name { apply(outer, var(name)) } else { outer };
                    let asked = self.call_for_label(predicate, label, name);
                    let [asked, private, outer] = [asked, private, outer].map(Box::new);
                    Expr { span: predicate.span, kind: ExprKind::If(asked, private, outer) }
                }
            };
            self.rebind(label, function_of(name, value), out);
        }
    }

    pub(super) fn relabel_by(&mut self, function: Name<'a>, sort: &Sort<'a>, out: &mut Rebinding<'a>) {
        if sort.labels().next().is_none() {
            return;
        }
        let find = self.finder(out.span);
        let find = self.let_implicit("find", find, out.span, &mut out.prefixes);
        for (label, _) in sort.labels() {
            let Subject { name, private } = self.subject_of(label, out);
            let outer = apply(var(find), self.call_for_label(function, label, name));
            let value = if sort.has_parallel_parts() { self.route(private, outer, out) } else { outer };
            self.rebind(label, function_of(name, value), out);
        }
    }

    /// The value of [`OTHERS`] where nothing has bound it: a channel for each name.
    pub(super) fn others(&mut self, span: Span, prefixes: &mut Vec<Prefix>) -> Expr {
        let Subject { name, private } = self.channel_table(span, prefixes);
        function_of(name, private)
    }

    fn subject_of(&mut self, label: &'a str, out: &mut Rebinding<'a>) -> Subject {
        match label {
            OTHERS => self.channel_table(out.span, &mut out.prefixes),
            _ => Subject { name: None, private: var(self.fresh(label, out)) },
        }
    }

    fn channel_table(&mut self, span: Span, prefixes: &mut Vec<Prefix>) -> Subject {
        let table = synthetic(self.host("port::table", span, Vec::new()));
        let (table, name) = (self.let_implicit("table", table, span, prefixes), self.implicit("name", span));
        let private = synthetic(self.host("port::channel_at", span, vec![var(table), var(name)]));
        Subject { name: Some(name), private }
    }

    fn call_for_label(&mut self, method: Name<'a>, label: &str, name: Option<Var>) -> Expr {
        let name = name.map_or_else(|| synthetic(ExprKind::Constant(Constant::String(label.into()))), var);
        Expr { span: method.span, kind: self.method(method, vec![name]) }
    }

    /// The function from any name to its subject here.
    fn finder(&mut self, span: Span) -> Expr {
        let name = self.implicit("name", span);
        let arm = |kind, body| Arm { pattern: Pattern { span, kind }, guard: None, body };
        let alphabet = self.sorts.alphabet();
        let known = |label: &'a str| {
            arm(PatternKind::Constant(Constant::String(label.into())), self.label(label, span))
        };
        let mut arms: Vec<_> = alphabet.into_iter().map(known).collect();
        arms.push(arm(PatternKind::Any, apply(self.label(OTHERS, span), var(name))));
        function_of(Some(name), Expr { span, kind: ExprKind::Match(Box::new(var(name)), arms) })
    }
}

pub fn var(var: Var) -> Expr {
    synthetic(ExprKind::Var(var))
}

fn apply(function: Expr, arg: Expr) -> Expr {
    synthetic(ExprKind::Call(Box::new(function), vec![arg]))
}

/// `body` as a function of `name`, if there is one.
fn function_of(name: Option<Var>, body: Expr) -> Expr {
    match name {
        Some(name) => synthetic(ExprKind::Function(vec![name], Box::new(body))),
        None => body,
    }
}
