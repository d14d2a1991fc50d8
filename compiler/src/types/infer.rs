//! Hindley-Milner inference on core terms.
//!
//! Definitions are checked by strongly connected components, each after all that it uses. Within its component a
//! definition is monomorphic, and afterwards it is generalised.

use pivm_bytecode::{Constant, Span, UnitId};

use super::{Class, FieldScope, Head, Ty, TyKind, Types, too_large};
use crate::Diagnostic;
use crate::analysis::Errors;
use crate::core::*;
use crate::suggest::excerpt;

// What to do about a pattern that can fail.
const INPUT: &str = "an input takes whatever is sent: bind the value to a name, and use `match` on that";
const PARAMETER: &str =
    "a parameter takes whatever it is given: bind the value to a name, and use `match` on that";
const LET: &str = "say what happens if it does, as in `let Some(x) = e else 0 in …`, or use `match`";

pub(crate) struct Checker<'a> {
    pub(super) program: &'a Program,
    pub(super) types: &'a mut Types,
    pub(super) errors: &'a mut Errors,
    pub(super) fields: &'a FieldScope,
    /// What each `value.field` reads, with the span of the field's name.
    pub accesses: Vec<(Span, FieldId)>,
    /// The units of the current component, sorted.
    group: Vec<usize>,
    /// The operand types of arithmetic and `++`, which have a default.
    operands: Vec<Ty>,
}

impl<'a> Checker<'a> {
    pub fn new(
        program: &'a Program,
        types: &'a mut Types,
        errors: &'a mut Errors,
        fields: &'a FieldScope,
    ) -> Self {
        Self { program, types, errors, fields, accesses: Vec::new(), group: Vec::new(), operands: Vec::new() }
    }

    /// Checks the units from `first` on. `uses` gives, for each, those that it mentions, counted from `first`.
    pub fn file(&mut self, first: usize, uses: &[Vec<usize>]) {
        // Another definition may yet decide the type of a `channel` or `const`.
        let mut shared = Vec::new();
        for group in pivm_bytecode::scc::groups(uses) {
            self.group = group.iter().map(|index| first + index).collect();
            group.iter().for_each(|index| self.definition(first + index));
            for ty in std::mem::take(&mut self.operands) {
                if self.types.table.is_fixed(ty) { shared.push(ty) } else { self.default(ty) }
            }
            group.iter().for_each(|index| self.finish(first + index));
        }
        shared.into_iter().for_each(|ty| self.default(ty));
    }

    /// The parameters of `Main` come from the command line. The last may be a list. What could be anything is a string.
    pub fn main(&mut self, main: UnitId) {
        let types = self.types.table.parts(self.types.units[main.index()], Head::Proc).unwrap_or_default();
        let params = &self.program.defs[main.index()].params;
        for (ty, var) in types.into_iter().zip(params) {
            let items = self.types.table.parts(ty, Head::List).filter(|_| params.last() == Some(var));
            let word = items.map_or(ty, |items| items[0]);
            let simple = [Ty::STRING, Ty::INT, Ty::FLOAT, Ty::BOOL];
            if !simple.into_iter().any(|simple| self.types.table.unify(simple, word).is_ok()) {
                let VarInfo { name, span } = &self.program.vars[var.0 as usize];
                self.errors.report(|| {
                    let [ty] = self.types.show(&self.program.files, [ty]);
                    Diagnostic::error(*span, format!("`{}` cannot come from the command line", excerpt(name)))
                        .here(format!("this is {ty}"))
                        .help(
                            "the parameters of `Main` are `Int`, `Float`, `Bool` or `String`, and the last may be a list of those; \
                               channels come from `new` or `channel`",
                        )
                });
            }
        }
    }

    fn definition(&mut self, unit: usize) {
        let def = &self.program.defs[unit];
        self.params(&def.params);
        match &def.body {
            Body::Function(body) => self.result(body, self.types.units[unit]),
            Body::Process(body) => self.term(body),
            Body::Extern(_) | Body::Linked { .. } => {}
        }
    }

    /// Checks the `body` of a function of type `ty`.
    fn result(&mut self, body: &Expr, ty: Ty) {
        let parts = self.types.table.parts(ty, Head::Function);
        let result = parts.and_then(|mut parts| parts.pop()).unwrap_or_else(|| self.fresh());
        self.check(body, result);
    }

    fn default(&mut self, ty: Ty) {
        let ty = self.types.table.find(ty);
        let head = match self.types.table.kind(ty) {
            TyKind::Var(Class::Number) => Head::Int,
            TyKind::Var(Class::Sequence) => Head::String,
            _ => return,
        };
        let default = self.con(head, &[], self.types.table.origin(ty));
        self.types.table.link(ty, default);
    }

    fn finish(&mut self, unit: usize) {
        let def = &self.program.defs[unit];
        if !self.types.table.finish(self.types.units[unit]) {
            self.errors.report(|| too_large(def.span, &def.name));
            self.types.table.abandon();
        }
        self.types.check_steps(def.span, self.errors);
    }

    pub(super) fn fresh(&mut self) -> Ty {
        self.types.table.fresh()
    }

    pub(super) fn con(&mut self, head: Head, args: &[Ty], origin: Span) -> Ty {
        self.types.table.con(head, args, origin)
    }

    fn unit(&mut self, unit: UnitId) -> Ty {
        let ty = self.types.units[unit.index()];
        match self.group.binary_search(&unit.index()) {
            Ok(_) => ty,
            Err(_) => self.types.table.instantiate(ty),
        }
    }

    /// The parameter and result types of a constructor, field or built-in function, instantiated for its use at `span`.
    pub(super) fn signature(&mut self, ty: Ty, params: usize, span: Span) -> (Vec<Ty>, Ty) {
        let ty = self.types.table.instantiate(ty);
        let mut parts = self.open(ty, Head::Function, params + 1, span, span);
        let result = parts.pop().expect("a function has a result");
        (parts, self.types.table.restate(result, span))
    }

    /// The `count` arguments of `ty`, which is the type of `subject` and which `usage` needs to have this `head`.
    fn open(&mut self, ty: Ty, head: Head, count: usize, subject: Span, usage: Span) -> Vec<Ty> {
        self.types.table.parts(ty, head).filter(|parts| parts.len() == count).unwrap_or_else(|| {
            let parts: Vec<_> = (0..count).map(|_| self.fresh()).collect();
            let needed = self.con(head, &parts, usage);
            if self.types.table.unify(ty, needed).is_err() {
                self.misuse(subject, ty, needed);
            }
            parts
        })
    }

    pub(super) fn expect(&mut self, span: Span, expected: Ty, found: Ty) {
        if let Err(cause) = self.types.table.unify(expected, found) {
            self.mismatch(span, expected, found, cause);
        }
    }

    fn term(&mut self, term: &Term) {
        match &term.kind {
            TermKind::Nil => {}
            TermKind::Prefixed(prefixes, last) => {
                prefixes.iter().for_each(|prefix| self.prefix(prefix));
                self.term(last);
            }
            TermKind::Par(parts) | TermKind::Sum(parts) | TermKind::Seq(parts) => {
                parts.iter().for_each(|part| self.term(part));
            }
            TermKind::If(condition, yes, no) => {
                self.check(condition, Ty::BOOL);
                self.term(yes);
                self.term(no);
            }
            TermKind::Match(value, arms) => self.cases(value, arms, Self::term),
            TermKind::Replicate(body) | TermKind::Daemon(body) => self.term(body),
            TermKind::Call(unit, args) => {
                let ty = self.unit(*unit);
                let params = self.open(ty, Head::Proc, args.len(), term.span, term.span);
                self.check_all(args, &params);
            }
            TermKind::Run(process, args) => {
                let params = self.subject(process, Head::Proc, args.len(), term.span);
                self.check_all(args, &params);
            }
            TermKind::Raise(event) => self.check(event, Ty::UNIT),
            TermKind::Try { body, arms, .. } => {
                self.term(body);
                self.arms(Ty::UNIT, arms, Self::term);
            }
        }
    }

    fn subject(&mut self, subject: &Expr, head: Head, count: usize, usage: Span) -> Vec<Ty> {
        let ty = self.infer(subject);
        self.open(ty, head, count, subject.span, usage)
    }

    fn prefix(&mut self, prefix: &Prefix) {
        match &prefix.kind {
            PrefixKind::Send(channel, values) => {
                let carried = self.subject(channel, Head::Chan, values.len(), prefix.span);
                self.check_all(values, &carried);
            }
            PrefixKind::Receive(channel, patterns) => {
                let carried = self.subject(channel, Head::Chan, patterns.len(), prefix.span);
                for (pattern, ty) in patterns.iter().zip(carried) {
                    self.irrefutable(pattern, ty, INPUT);
                }
            }
            PrefixKind::Tau => {}
            PrefixKind::After(delay) => self.check(delay, Ty::INT),
            PrefixKind::Effect(call) => _ = self.infer(call),
            PrefixKind::New(var) => {
                let span = self.program.vars[var.0 as usize].span;
                let channel = self.types.table.var(Class::Channel, span);
                self.bind(*var, channel, span);
            }
            PrefixKind::Let(pattern, value) => self.binding(pattern, value),
            PrefixKind::Guard(condition) => self.check(condition, Ty::BOOL),
        }
    }

    fn binding(&mut self, pattern: &Pattern, value: &Expr) {
        let ty = self.infer(value);
        self.irrefutable(pattern, ty, LET);
    }

    fn irrefutable(&mut self, pattern: &Pattern, ty: Ty, help: &str) {
        let before = self.errors.count;
        self.pattern(pattern, ty);
        if self.errors.count == before {
            self.check_irrefutable(pattern, help);
        }
    }

    fn cases<T>(&mut self, value: &Expr, arms: &[Arm<T>], body: impl FnMut(&mut Self, &T)) {
        let ty = self.infer(value);
        if self.arms(ty, arms, body) {
            self.check_exhaustive(value.span, arms);
        }
    }

    /// True if the patterns fit `ty`.
    fn arms<T>(&mut self, ty: Ty, arms: &[Arm<T>], mut body: impl FnMut(&mut Self, &T)) -> bool {
        let before = self.errors.count;
        arms.iter().for_each(|arm| self.pattern(&arm.pattern, ty));
        let fit = self.errors.count == before;
        for arm in arms {
            if let Some(guard) = &arm.guard {
                self.check(guard, Ty::BOOL);
            }
            body(self, &arm.body);
        }
        fit
    }

    fn bind(&mut self, var: Var, ty: Ty, span: Span) {
        let written = *self.types.vars[var.0 as usize].get_or_insert(ty);
        self.expect(span, ty, written);
    }

    fn pattern(&mut self, pattern: &Pattern, ty: Ty) {
        let span = pattern.span;
        let (found, parts, types) = match &pattern.kind {
            PatternKind::Any => return,
            &PatternKind::Bind(var) if self.program.vars[var.0 as usize].span.start != span.start => {
                return self.types.rebind(var, ty, span, self.program, self.errors);
            }
            &PatternKind::Bind(var) => return self.bind(var, ty, span),
            PatternKind::Alternatives(all) => return all.iter().for_each(|each| self.pattern(each, ty)),
            PatternKind::Constant(constant) => (self.constant(constant, span), &[][..], Vec::new()),
            PatternKind::Tuple(items) => {
                let types: Vec<_> = items.iter().map(|_| self.fresh()).collect();
                (self.con(Head::Tuple, &types, span), &items[..], types)
            }
            PatternKind::List(items, _) => {
                let item = self.fresh();
                (self.con(Head::List, &[item], span), &items[..], vec![item; items.len()])
            }
            PatternKind::Ctor(ctor, fields) => {
                let (types, result) = self.signature(self.types.ctors[ctor.index()].ty, fields.len(), span);
                (result, &fields[..], types)
            }
        };
        self.expect(span, ty, found);
        parts.iter().zip(types).for_each(|(part, ty)| self.pattern(part, ty));
        if let PatternKind::List(_, Some(rest)) = &pattern.kind {
            self.pattern(rest, found);
        }
    }

    fn constant(&mut self, constant: &Constant, span: Span) -> Ty {
        let head = match constant {
            Constant::Unit => Head::Tuple,
            Constant::Bool(_) => Head::Bool,
            Constant::Int(_) => Head::Int,
            Constant::Float(_) => Head::Float,
            Constant::String(_) => Head::String,
            Constant::EmptyList => return self.list(&[], None, span),
        };
        self.con(head, &[], span)
    }

    fn check_all(&mut self, exprs: &[Expr], types: &[Ty]) {
        exprs.iter().zip(types).for_each(|(expr, &ty)| self.check(expr, ty));
    }

    /// Passing the type down to each branch puts an error at the branch that is wrong.
    fn check(&mut self, expr: &Expr, expected: Ty) {
        match &expr.kind {
            ExprKind::Let(pattern, value, body) => {
                self.binding(pattern, value);
                self.check(body, expected);
            }
            ExprKind::If(condition, yes, no) => {
                self.check(condition, Ty::BOOL);
                self.check(yes, expected);
                self.check(no, expected);
            }
            ExprKind::Match(value, arms) => self.cases(value, arms, |this, body| this.check(body, expected)),
            _ => {
                self.foresee_params(expr, expected);
                let found = self.infer(expr);
                self.expect(expr.span, expected, found);
            }
        }
    }

    fn infer_all(&mut self, exprs: &[Expr]) -> Vec<Ty> {
        exprs.iter().map(|expr| self.infer(expr)).collect()
    }

    /// If `expr` is a function or process, tells it the types of its parameters, on which a field may depend.
    fn foresee_params(&mut self, expr: &Expr, expected: Ty) {
        let (params, head) = match &expr.kind {
            ExprKind::Function(params, _) => (params, Head::Function),
            ExprKind::Process(params, _) => (params, Head::Proc),
            _ => return,
        };
        let parts = self.types.table.parts(expected, head).unwrap_or_default();
        if parts.len() == params.len() + usize::from(head == Head::Function) {
            // One whose type is written is compared later, as a part of the whole.
            params
                .iter()
                .zip(parts)
                .for_each(|(var, ty)| _ = self.types.vars[var.0 as usize].get_or_insert(ty));
        }
    }

    /// The types of parameters. This checks those that are patterns.
    fn params(&mut self, params: &[Var]) -> Vec<Ty> {
        let param = |var: &Var| {
            let ty = self.types.of_var(*var);
            if let Some(pattern) = self.program.patterns.get(var) {
                self.irrefutable(pattern, ty, PARAMETER);
            }
            ty
        };
        params.iter().map(param).collect()
    }

    pub(super) fn infer(&mut self, expr: &Expr) -> Ty {
        let span = expr.span;
        match &expr.kind {
            ExprKind::Constant(constant) => self.constant(constant, span),
            ExprKind::Var(var) => self.types.of_var(*var),
            ExprKind::Global(global) => self.types.globals[global.index()],
            ExprKind::Def(unit) => self.unit(*unit),
            ExprKind::Tuple(items) => {
                let items = self.infer_all(items);
                self.con(Head::Tuple, &items, span)
            }
            ExprKind::Route(_) => unreachable!("a notation with relabelling has no types"),
            ExprKind::List(items, rest) => self.list(items, rest.as_deref(), span),
            ExprKind::Construct(ctor, fields) => {
                let (types, result) = self.signature(self.types.ctors[ctor.index()].ty, fields.len(), span);
                self.check_all(fields, &types);
                result
            }
            ExprKind::Record(ctor, base, fields) => {
                let arity = self.program.ctors[ctor.index()].arity as usize;
                let (types, result) = self.signature(self.types.ctors[ctor.index()].ty, arity, span);
                if let Some(base) = base {
                    self.check(&base.value, result);
                }
                fields.iter().for_each(|(index, value)| self.check(value, types[*index as usize]));
                result
            }
            ExprKind::Access(value, name) => self.access(value, *name),
            ExprKind::Format(pieces) => {
                self.infer_all(pieces);
                self.con(Head::String, &[], span)
            }
            ExprKind::Call(function, args) => {
                let parts = self.subject(function, Head::Function, args.len() + 1, span);
                self.check_all(args, &parts);
                parts[args.len()]
            }
            ExprKind::Builtin(builtin, argument) => {
                let (takes, result) = self.signature(self.types.builtins[*builtin as usize], 1, span);
                self.check(argument, takes[0]);
                result
            }
            ExprKind::Negate(operand) => self.operand(operand, Class::Number, span),
            ExprKind::Not(operand) => {
                self.check(operand, Ty::BOOL);
                self.con(Head::Bool, &[], span)
            }
            ExprKind::Binary(left, operator, right) => self.binary(left, *operator, right, span),
            ExprKind::Function(params, body) => {
                let (params, result) = (self.params(params), self.infer(body));
                self.types.table.function(&params, result, span)
            }
            ExprKind::LocalFunction(var, params, body) => {
                let ty = self.types.of_var(*var);
                self.params(params);
                self.result(body, ty);
                ty
            }
            ExprKind::Process(params, body) => {
                let params = self.params(params);
                self.term(body);
                self.con(Head::Proc, &params, span)
            }
            ExprKind::Let(..) | ExprKind::If(..) | ExprKind::Match(..) => {
                let ty = self.fresh();
                self.check(expr, ty);
                ty
            }
        }
    }

    fn list(&mut self, items: &[Expr], rest: Option<&Expr>, span: Span) -> Ty {
        let item = match items.first() {
            Some(first) => self.infer(first),
            None => self.fresh(),
        };
        items.iter().skip(1).for_each(|other| self.check(other, item));
        let list = self.con(Head::List, &[item], span);
        if let Some(rest) = rest {
            self.check(rest, list);
        }
        list
    }

    /// The type of the first operand of the operation at `span`, which must be of this class.
    fn operand(&mut self, operand: &Expr, class: Class, span: Span) -> Ty {
        let ty = self.types.table.var(class, span);
        self.check(operand, ty);
        self.operands.push(ty);
        ty
    }

    fn binary(&mut self, left: &Expr, operator: Operator, right: &Expr, span: Span) -> Ty {
        let before = self.errors.count;
        let operands = match operator {
            Operator::Or | Operator::And => {
                self.check(left, Ty::BOOL);
                Ty::BOOL
            }
            Operator::Compare(_) => self.infer(left),
            Operator::Concat => self.operand(left, Class::Sequence, span),
            _ => self.operand(left, Class::Number, span),
        };
        // If the operator does not fit the left operand, suppress the errors that would follow.
        let unsure = self.errors.count > before && matches!(self.types.table.kind(operands), TyKind::Var(_));
        let operands = if unsure { self.fresh() } else { operands };
        self.check(right, operands);
        match operator {
            Operator::Or | Operator::And | Operator::Compare(_) => self.con(Head::Bool, &[], span),
            _ if unsure => self.fresh(),
            _ => operands,
        }
    }
}
