//! Conditions, watches and log messages: expressions of Pi without effects, whatever the program's notation.

use std::collections::BTreeMap;

use pivm_bytecode::module::Ctor;
use pivm_bytecode::{CtorId, Span, Test};
use pivm_compiler::syntax::ast::{Expr, ExprKind, Field, ItemKind, Literal, Operator, Piece};
use pivm_compiler::syntax::{self, Parsed};
use pivm_vm::ops::{self, Arithmetic, Order};
use pivm_vm::{Abort, Context, Kind, Value};

use super::program::Bindings;

pub struct Expression {
    text: String,
    tree: Expr,
    /// The variables in it.
    pub names: Vec<String>,
}

impl Expression {
    pub fn parse(written: &str) -> Result<Self, String> {
        let text = format!("const it = {written}");
        let Parsed { mut tree, errors, .. } = syntax::parse(0, &text, false);
        match (errors.into_iter().next(), tree.items.pop().map(|item| item.kind)) {
            (None, Some(ItemKind::Const(_, expr))) if tree.items.is_empty() => {
                let mut names = Vec::new();
                validate(&expr, &mut |name| names.push(text[name.range()].to_owned()))?;
                Ok(Self { text, tree: expr, names })
            }
            (Some(error), _) => Err(error.message),
            _ => Err("this is not one expression".into()),
        }
    }

    /// Text in which each `{…}` is an expression.
    pub fn message(written: &str) -> Result<Self, String> {
        let (mut string, mut depth) = (String::from('"'), 0usize);
        for c in written.chars() {
            match c {
                '{' => depth += 1,
                '}' => depth = depth.saturating_sub(1),
                '"' | '\\' if depth == 0 => string.push('\\'),
                _ => {}
            }
            string.push(c);
        }
        Self::parse(&(string + "\""))
    }

    pub fn value(&self, context: &mut Context, scope: &Bindings) -> Result<Value, String> {
        Evaluator { text: &self.text, context, scope }.value(&self.tree).map_err(cause)
    }

    pub fn holds(&self, context: &mut Context, scope: &Bindings) -> Result<bool, String> {
        ops::truth(&self.value(context, scope)?).map_err(cause)
    }
}

fn cause(abort: Abort) -> String {
    abort.message().unwrap_or("it was interrupted").into()
}

/// Refuses what could have an effect or not terminate, and calls `variable` on each name.
fn validate(expr: &Expr, variable: &mut impl FnMut(Span)) -> Result<(), String> {
    let parts: Vec<&Expr> = match &expr.kind {
        ExprKind::Literal(_) | ExprKind::Upper(_) => Vec::new(),
        ExprKind::Lower(path) => {
            variable(path.name);
            Vec::new()
        }
        ExprKind::Format(pieces) => pieces
            .iter()
            .filter_map(|piece| if let Piece::Insert(expr) = piece { Some(expr) } else { None })
            .collect(),
        ExprKind::Tuple(items) => items.iter().collect(),
        ExprKind::List(items, rest) => items.iter().chain(rest.as_deref()).collect(),
        ExprKind::Call(callee, fields) if matches!(callee.kind, ExprKind::Upper(_)) => {
            fields.iter().collect()
        }
        ExprKind::Record(_, base, fields) => {
            base.as_deref().into_iter().chain(fields.iter().map(|it| &it.value)).collect()
        }
        ExprKind::Access(a, _) | ExprKind::Negate(a) | ExprKind::Not(a) => vec![a],
        ExprKind::Binary(a, _, b) => vec![a, b],
        ExprKind::If(condition, yes, no) => vec![condition, yes, no],
        _ => {
            return Err(
                "the debugger evaluates variables, values, operators and `if`, and calls no function".into(),
            );
        }
    };
    parts.into_iter().try_for_each(|part| validate(part, variable))
}

struct Evaluator<'a> {
    text: &'a str,
    context: &'a mut Context,
    scope: &'a Bindings,
}

impl Evaluator<'_> {
    fn values(&mut self, exprs: &[Expr]) -> Result<Vec<Value>, Abort> {
        exprs.iter().map(|expr| self.value(expr)).collect()
    }

    fn truth(&mut self, expr: &Expr) -> Result<bool, Abort> {
        ops::truth(&self.value(expr)?)
    }

    fn value(&mut self, expr: &Expr) -> Result<Value, Abort> {
        Ok(match &expr.kind {
            ExprKind::Literal(Literal::Bool(truth)) => Value::bool(*truth),
            ExprKind::Literal(Literal::Float(float)) => Value::float(*float),
            ExprKind::Literal(Literal::String(text)) => Value::string(text),
            ExprKind::Literal(Literal::Int(int)) => Value::int(
                (*int).try_into().map_err(|_| Abort::fault("this number is too large for an `Int`"))?,
            ),
            ExprKind::Format(pieces) => {
                let mut text = String::new();
                for piece in pieces {
                    match piece {
                        Piece::Text(piece) => text += &piece.kind,
                        Piece::Insert(expr) => {
                            let value = self.value(expr)?;
                            text += &self.context.text(&value)?;
                        }
                    }
                }
                Value::string(&text)
            }
            ExprKind::Lower(path) | ExprKind::Upper(path) => self.named(path.name, Vec::new())?,
            ExprKind::Call(callee, fields) => {
                let ExprKind::Upper(path) = callee.kind else { unreachable!("it has been validated") };
                let fields = self.values(fields)?;
                self.named(path.name, fields)?
            }
            ExprKind::Record(path, base, fields) => self.record(path.name, base.as_deref(), fields)?,
            ExprKind::Access(value, name) => {
                let (value, name) = (self.value(value)?, &self.text[name.range()]);
                let field = self.context.program().field(&value, name).cloned();
                field.ok_or_else(|| Abort::fault(format!("this value has no field `{name}`")))?
            }
            ExprKind::Tuple(items) if items.len() == 1 => self.value(&items[0])?,
            ExprKind::Tuple(items) => Value::tuple(self.values(items)?.into_iter()),
            ExprKind::List(items, rest) => {
                let items = self.values(items)?;
                prepend(items, rest.as_ref().map_or(Ok(Value::EMPTY_LIST), |rest| self.value(rest))?)?
            }
            ExprKind::Negate(a) => ops::negate(&self.value(a)?)?,
            ExprKind::Not(a) => Value::bool(!self.truth(a)?),
            ExprKind::If(condition, yes, no) => {
                let branch = if self.truth(condition)? { yes } else { no };
                self.value(branch)?
            }
            ExprKind::Binary(a, Operator::And, b) => Value::bool(self.truth(a)? && self.truth(b)?),
            ExprKind::Binary(a, Operator::Or, b) => Value::bool(self.truth(a)? || self.truth(b)?),
            ExprKind::Binary(a, operator, b) => {
                let (a, b) = (self.value(a)?, self.value(b)?);
                self.binary(&a, *operator, b)?
            }
            _ => unreachable!("it has been validated"),
        })
    }

    fn binary(&mut self, a: &Value, operator: Operator, b: Value) -> Result<Value, Abort> {
        let arithmetic = match (operator, a.as_str()) {
            (Operator::Compare(test), _) => {
                let order = if matches!(test, Test::Eq | Test::Ne) { Order::Equality } else { Order::Full };
                let ordering = self.context.order(a, &b, order)?;
                return Ok(Value::bool(ordering.map_or(test == Test::Ne, |ordering| test.admits(ordering))));
            }
            (Operator::Concat, Some(a)) => {
                return Ok(Value::joined(&[a, b.as_str().ok_or_else(|| ops::mismatch(Kind::String, &b))?]));
            }
            (Operator::Concat, None) => {
                return prepend(ops::expect(a, Kind::List)?.items().cloned().collect(), b);
            }
            (Operator::Add, _) => Arithmetic::Add,
            (Operator::Sub, _) => Arithmetic::Sub,
            (Operator::Mul, _) => Arithmetic::Mul,
            (Operator::Div, _) => Arithmetic::Div,
            _ => Arithmetic::Rem,
        };
        arithmetic.apply(a, &b).ok_or_else(|| arithmetic.fault(a, &b))
    }

    /// The constructor `name` with these `fields`, and the others from `base`.
    fn record(&mut self, name: Span, base: Option<&Expr>, fields: &[Field<Expr>]) -> Result<Value, Abort> {
        let (name, base) = (&self.text[name.range()], base.map(|base| self.value(base)).transpose()?);
        let mut given = BTreeMap::new();
        for Field { name, value } in fields {
            given.insert(name.map_or("", |name| &self.text[name.range()]), self.value(value)?);
        }
        let build = |(id, ctor): (usize, &Ctor)| {
            let old = match &base {
                Some(base) => {
                    (base.kind() == Kind::Data && base.id() as usize == id).then(|| base.fields())?
                }
                None => &[],
            };
            let named = |index: usize| ctor.fields.get(index).and_then(|name| given.get(name.as_str()));
            let uses_all = (0..ctor.fields.len()).filter_map(named).count() == fields.len();
            let values = (0..ctor.arity as usize).map(|index| named(index).or(old.get(index)).cloned());
            let values = values.collect::<Option<Vec<_>>>().filter(|_| uses_all)?;
            Some(Value::data(CtorId(id as u32), values.into_iter()))
        };
        let ctors = self.context.program().module.ctors.iter().enumerate().rev();
        let built = ctors.filter(|(_, ctor)| ctor.name == name).find_map(build);
        built.ok_or_else(|| Abort::fault(format!("there is no `{name}` with these fields")))
    }

    /// A variable, a global, or a constructor with these `fields`.
    fn named(&self, name: Span, fields: Vec<Value>) -> Result<Value, Abort> {
        let (name, program) = (&self.text[name.range()], self.context.program());
        let local = self.scope.iter().rev().find(|local| local.0 == name).map(|local| &local.1);
        let global =
            program.globals().filter(|(id, _)| program.module.globals[id.index()].name == name).last();
        let ctor =
            program.module.ctors.iter().rposition(|it| it.name == name && it.arity as usize == fields.len());
        match (local.or(global.map(|global| global.1)).filter(|_| fields.is_empty()), ctor) {
            (Some(value), _) => Ok(value.clone()),
            (_, Some(ctor)) => Ok(Value::data(CtorId(ctor as u32), fields.into_iter())),
            _ => Err(Abort::fault(format!("there is no `{name}` here"))),
        }
    }
}

fn prepend(items: Vec<Value>, rest: Value) -> Result<Value, Abort> {
    ops::expect(&rest, Kind::List)?;
    Ok(items.into_iter().rfold(rest, |rest, item| Value::cons(item, rest)))
}
