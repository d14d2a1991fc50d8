//! Values, and calls of the host.

use pivm_bytecode::module::Extern;
use pivm_bytecode::{Constant, ExternId, Notation, Span, Test};

use super::helpers::Helper;
use super::{Key, Lowering, UNKNOWN, synthetic};
use crate::core::{Body, Def, Expr, ExprKind, Operator};
use crate::dialect::ast::{self, Name};
use crate::suggest::{count, excerpt, nearest};
use crate::{Diagnostic, Severity};

impl<'a> Lowering<'a> {
    pub(super) fn exprs(&mut self, exprs: &'a [ast::Expr<'a>]) -> Vec<Expr> {
        exprs.iter().map(|expr| self.expr(expr)).collect()
    }

    pub(super) fn expr(&mut self, expr: &'a ast::Expr<'a>) -> Expr {
        let span = expr.span;
        let mut boxed = |expr| Box::new(self.expr(expr));
        let kind = match &expr.kind {
            ast::ExprKind::Constant(constant) => ExprKind::Constant(constant.clone()),
            ast::ExprKind::Name(name) => return self.name(*name),
            ast::ExprKind::Negate(operand) => ExprKind::Negate(boxed(operand)),
            ast::ExprKind::Binary(a, operator, b) => ExprKind::Binary(boxed(a), *operator, boxed(b)),
            // Negating both makes sure that they are booleans.
            ast::ExprKind::Xor(a, b) => {
                let [a, b] =
                    [a, b].map(|operand| Box::new(Expr { span, kind: ExprKind::Not(boxed(operand)) }));
                ExprKind::Binary(a, Operator::Compare(Test::Ne), b)
            }
            ast::ExprKind::Method(name, args) => {
                let args = self.exprs(args);
                self.method(*name, args)
            }
        };
        Expr { span, kind }
    }

    pub(super) fn name(&mut self, name: Name<'a>) -> Expr {
        let kind = match self.scope.get(Key::Variable(name.text)) {
            Some(var) => ExprKind::Var(var),
            None if matches!(self.program.notation, Notation::Pifra | Notation::Li) || name.is_upper() => {
                self.public(name.text)
            }
            None => {
                self.report(Severity::Error, |this| this.unbound(name));
                ExprKind::Constant(Constant::Unit)
            }
        };
        Expr { span: name.span, kind }
    }

    fn unbound(&self, name: Name) -> Diagnostic {
        let variables = self.scope.names().filter_map(|key| match key {
            Key::Variable(variable) => Some(variable),
            Key::Label(_) => None,
        });
        let text = excerpt(name.text);
        let help = match (nearest(name.text, variables), self.program.notation) {
            (Some(near), _) => format!("did you mean `{near}`?"),
            (_, Notation::Klaim) => {
                format!("`!{text}` binds it, and a constant starts with an upper-case letter")
            }
            _ => format!("an input such as `a({text})` or a parameter binds it"),
        };
        Diagnostic::error(name.span, format!("the variable `{text}` is used before it is bound")).help(help)
    }

    /// `:Name(args)`
    pub(super) fn method(&mut self, name: Name<'a>, args: Vec<Expr>) -> ExprKind {
        let helper = match name.text {
            "Print" | "Println" | "WRITE" => Helper::Print,
            "Rand" => Helper::Rand,
            "Prob" => Helper::Prob,
            _ => return self.host(name.text, name.span, args),
        };
        if helper != Helper::Print && args.len() != 1 {
            let message = format!("`:{}` takes 1 argument, but is given {}", name.text, args.len());
            self.error(Diagnostic::error(name.span, message));
            return ExprKind::Constant(Constant::Unit);
        }
        self.call_helper(helper, args, name.span).kind
    }

    /// A call of the extern `name`, which its first use declares.
    pub(super) fn host(&mut self, name: &str, span: Span, args: Vec<Expr>) -> ExprKind {
        let (id, unit) = self.externs.get(name).copied().unwrap_or_else(|| {
            let id = ExternId(self.program.externs.len() as u32);
            self.program.externs.push(Extern { name: name.into(), arity: args.len() as u32, ty: UNKNOWN });
            let unit = self.add_generated(Def {
                name: name.into(),
                span,
                params: Vec::new(),
                body: Body::Extern(id),
            });
            self.externs.insert(name.into(), (id, unit));
            (id, unit)
        });
        let arity = self.program.externs[id.index()].arity as usize;
        if arity != args.len() {
            let first = self.generated[unit.index() - self.definitions.len()].span;
            let message = format!("`:{}` is given {} here", excerpt(name), count(args.len(), "argument"));
            self.error(Diagnostic::error(span, message).label(first, format!("but {arity} here")));
        }
        ExprKind::Call(Box::new(synthetic(ExprKind::Def(unit))), args)
    }
}
