//! The outline of a file of Pi.

use hashbrown::HashSet;
use pivm_bytecode::{Notation, Span, Test};

use super::outline::{Class, Form, Node, Outline, Token};
use crate::Diagnostic;
use crate::syntax::ast::{
    self, Arm, Binder, Binding, Ctor, Expr, ExprKind, Field, Item, ItemKind, Operator, Pattern, PatternKind,
    Prefix, PrefixKind, Term, TermKind, Type, TypeKind,
};
use crate::syntax::token::{self, Kind};
use crate::syntax::{Parsed, lex, parse};

pub fn outline(text: &str) -> Result<Outline<'_>, Vec<Diagnostic>> {
    let Parsed { tree, comments, errors } = parse(0, text, false);
    if !errors.is_empty() {
        return Err(errors);
    }
    let mut builder = Builder { lexed: lex(0, text).tokens, compared: HashSet::new() };
    let items = tree.items.iter().map(|item| builder.item(item)).collect();
    Ok(Outline::new(Notation::Pi, text, builder.tokens(text), comments, items))
}

struct Builder {
    lexed: Vec<token::Token>,
    /// Where each right operand of `>=` starts. The lexer makes two tokens of that operator.
    compared: HashSet<u32>,
}

impl Builder {
    fn tokens<'a>(&self, text: &'a str) -> Vec<Token<'a>> {
        let (mut tokens, mut strings) = (Vec::<Token>::new(), 0);
        for (token, next) in self.lexed.iter().zip(&self.lexed[1..]) {
            let joins = strings > 0 || token.kind == Kind::Equal && self.compared.contains(&next.start);
            strings += i32::from(token.kind == Kind::StringStart) - i32::from(token.kind == Kind::StringEnd);
            let class = match token.kind {
                Kind::Lower | Kind::Upper => Class::Name,
                Kind::Int | Kind::Float => Class::Number,
                Kind::StringStart => Class::String,
                kind if kind.is_keyword() => Class::Keyword,
                _ => Class::Sign,
            };
            match tokens.last_mut().filter(|_| joins) {
                Some(last) => last.text = &text[last.start as usize..token.end as usize],
                None => tokens.push(Token::new(
                    &text[token.start as usize..token.end as usize],
                    token.start,
                    class,
                )),
            }
        }
        tokens
    }

    fn item(&mut self, item: &Item) -> Node {
        let (form, children) = match &item.kind {
            ItemKind::Import { .. } => (Form::Declaration, Vec::new()),
            ItemKind::Channel(names) => (Form::Declaration, binders(names)),
            ItemKind::Type { ctors, .. } => (Form::Declaration, self.ctors(ctors)),
            ItemKind::Alias { ty: named, .. } => (Form::Declaration, vec![ty(named)]),
            ItemKind::Event(ctor) => (Form::Declaration, self.ctors(std::slice::from_ref(ctor))),
            ItemKind::Const(name, value) => (Form::Definition, vec![binder(name), self.expr(value)]),
            ItemKind::Function { params, result, body, .. } => {
                let rest = result.iter().map(ty).chain(body.iter().map(|body| self.expr(body)));
                (Form::Definition, params.iter().map(pattern).chain(rest).collect())
            }
            ItemKind::Process { params, body, .. } => {
                (Form::Definition, params.iter().flatten().map(pattern).chain([self.term(body)]).collect())
            }
        };
        Node::new(form, item.span, children)
    }

    /// Several constructors are aligned as the summands of a choice are.
    fn ctors(&self, ctors: &[Ctor]) -> Vec<Node> {
        let span = |Ctor { name, fields }: &Ctor| {
            let rest =
                |last: &Type| &self.lexed[self.lexed.partition_point(|token| token.start < last.span.end)..];
            let close = fields
                .last()
                .and_then(|last| rest(&last.value).iter().find(|token| token.kind == Kind::RightParen));
            Span { end: close.map_or(name.end, |close| close.end), ..*name }
        };
        let each = ctors.iter().map(|ctor| {
            let form = if is_named(&ctor.fields) { Form::Record } else { Form::Type };
            Node::new(form, span(ctor), fields(&ctor.fields, ty))
        });
        let [first, .., last] = ctors else { return each.collect() };
        let before = self.lexed[self.lexed.partition_point(|token| token.start < first.name.start) - 1];
        let start = if before.kind == Kind::Bar { before.start } else { first.name.start };
        vec![Node::new(Form::Choice, Span { start, ..span(last) }, each)]
    }

    fn term(&mut self, term: &Term) -> Node {
        let mut all = |parts: &[Term]| parts.iter().map(|part| self.term(part)).collect();
        let (form, children) = match &term.kind {
            TermKind::Missing | TermKind::Nil => (Form::Nil, Vec::new()),
            TermKind::Parens(inner) => return self.term(inner),
            TermKind::Seq(parts) => (Form::Sequence, all(parts)),
            TermKind::Par(parts) => (Form::Parallel, all(parts)),
            TermKind::Sum(parts) => (Form::Choice, all(parts)),
            TermKind::Prefixed(prefixes, None) if prefixes.len() == 1 => return self.prefix(&prefixes[0]),
            TermKind::Prefixed(prefixes, last) => {
                let last = last.as_ref().map(|last| self.term(last));
                (Form::Prefixed, prefixes.iter().map(|prefix| self.prefix(prefix)).chain(last).collect())
            }
            TermKind::If(condition, yes, no) => {
                let first = [self.expr(condition), self.term(yes)];
                (Form::If, first.into_iter().chain(no.as_ref().map(|no| self.term(no))).collect())
            }
            TermKind::Match(value, arms) => {
                (Form::Match, join(self.expr(value), self.arms(arms, Self::term)))
            }
            TermKind::Replicate(body) => (Form::Replicate, vec![self.term(body)]),
            TermKind::Daemon(body) => (Form::Daemon, vec![self.term(body)]),
            TermKind::Call(_, args) => (Form::Call, self.exprs(args.iter().flatten())),
            TermKind::Run(callee, args) => (Form::Run, join(self.expr(callee), self.exprs(args))),
            TermKind::Raise(_, given) => (Form::Raise, fields(given, |value| self.expr(value))),
            TermKind::Try(body, arms) => {
                (Form::Try, join(self.term(body), self.arms(&arms.kind, Self::term)))
            }
        };
        Node::new(form, term.span, children)
    }

    fn prefix(&mut self, prefix: &Prefix) -> Node {
        let (form, children) = match &prefix.kind {
            PrefixKind::Send(subject, values) => (Form::Send, join(self.expr(subject), self.exprs(values))),
            PrefixKind::Receive(subject, parts) => {
                (Form::Receive, join(self.expr(subject), parts.iter().map(pattern)))
            }
            PrefixKind::Tau => (Form::Action, Vec::new()),
            PrefixKind::After(expr) | PrefixKind::Effect(expr) => (Form::Action, vec![self.expr(expr)]),
            PrefixKind::New(names) => (Form::New, binders(names)),
            PrefixKind::Let(binding) => (Form::Let, self.binding(binding, Self::term)),
            PrefixKind::Guard(condition) => (Form::Guard, vec![self.expr(condition)]),
        };
        Node::new(form, prefix.span, children)
    }

    fn binding<T>(&mut self, binding: &Binding<T>, lower: fn(&mut Self, &T) -> Node) -> Vec<Node> {
        match binding {
            Binding::Value(bound, value, fallback) => {
                let first = [pattern(bound), self.expr(value)];
                first.into_iter().chain(fallback.as_ref().map(|it| lower(self, it))).collect()
            }
            Binding::Function(function) => {
                let head = function.params.iter().map(pattern).chain(function.result.iter().map(ty));
                head.chain([self.expr(&function.body)]).collect()
            }
        }
    }

    fn arms<T>(
        &mut self,
        arms: &[Arm<ast::Node<T>>],
        body: fn(&mut Self, &ast::Node<T>) -> Node,
    ) -> Vec<Node> {
        let arm = |arm: &Arm<ast::Node<T>>| {
            let head = join(pattern(&arm.pattern), self.exprs(&arm.guard));
            Node::new(
                Form::Arm,
                arm.pattern.span.to(arm.body.span),
                head.into_iter().chain([body(self, &arm.body)]),
            )
        };
        arms.iter().map(arm).collect()
    }

    fn exprs<'e>(&mut self, exprs: impl IntoIterator<Item = &'e Expr>) -> Vec<Node> {
        exprs.into_iter().map(|expr| self.expr(expr)).collect()
    }

    fn expr(&mut self, expr: &Expr) -> Node {
        let (form, children) = match &expr.kind {
            ExprKind::Missing | ExprKind::Literal(_) | ExprKind::Format(_) => (Form::Literal, Vec::new()),
            ExprKind::Lower(_) | ExprKind::Upper(_) => (Form::Name, Vec::new()),
            ExprKind::Tuple(items) => (Form::Tuple, self.exprs(items)),
            ExprKind::List(items, rest) => (Form::List, self.exprs(items.iter().chain(rest.as_deref()))),
            ExprKind::Call(callee, args) => (Form::Apply, join(self.expr(callee), self.exprs(args))),
            ExprKind::Record(_, base, given) => {
                let base = self.exprs(base.as_deref());
                (Form::Record, base.into_iter().chain(fields(given, |value| self.expr(value))).collect())
            }
            ExprKind::Access(value, _) => (Form::Access, vec![self.expr(value)]),
            ExprKind::Pipeline(first, stages) => (Form::Pipeline, join(self.expr(first), self.exprs(stages))),
            ExprKind::Negate(a) | ExprKind::Not(a) => (Form::Unary, vec![self.expr(a)]),
            ExprKind::Binary(a, operator, b) => {
                if *operator == Operator::Compare(Test::Ge) {
                    self.compared.insert(b.span.start);
                }
                (Form::Operator, self.exprs([&**a, b]))
            }
            ExprKind::Function(params, body) => {
                (Form::Function, params.iter().map(pattern).chain([self.expr(body)]).collect())
            }
            ExprKind::Process(params, body) => {
                (Form::Function, params.iter().map(pattern).chain([self.term(body)]).collect())
            }
            ExprKind::Let(binding, body) => {
                (Form::Let, self.binding(binding, Self::expr).into_iter().chain([self.expr(body)]).collect())
            }
            ExprKind::If(condition, yes, no) => (Form::If, self.exprs([&**condition, yes, no])),
            ExprKind::Match(value, arms) => {
                (Form::Match, join(self.expr(value), self.arms(arms, Self::expr)))
            }
        };
        Node::new(form, expr.span, children)
    }
}

fn join(first: Node, rest: impl IntoIterator<Item = Node>) -> Vec<Node> {
    [first].into_iter().chain(rest).collect()
}

fn is_named<T>(fields: &[Field<T>]) -> bool {
    fields.iter().any(|field| field.name.is_some())
}

fn fields<T>(fields: &[Field<ast::Node<T>>], mut value: impl FnMut(&ast::Node<T>) -> Node) -> Vec<Node> {
    let each = |field: &Field<ast::Node<T>>| match field.name {
        Some(_) => Node::new(Form::Field, field.span(), [value(&field.value)]),
        None => value(&field.value),
    };
    fields.iter().map(each).collect()
}

fn binders(names: &[Binder]) -> Vec<Node> {
    names.iter().map(binder).collect()
}

fn binder(Binder { name, ty: written }: &Binder) -> Node {
    let span = written.as_ref().map_or(*name, |written| name.to(written.span));
    Node::new(Form::Binder, span, written.as_deref().map(ty))
}

fn pattern(whole: &Pattern) -> Node {
    let (items, rest) = match &whole.kind {
        PatternKind::Bind(name) => return binder(name),
        PatternKind::Missing | PatternKind::Literal(_) | PatternKind::Negative(_) => {
            return Node::new(Form::Literal, whole.span, []);
        }
        PatternKind::Ctor(_, given, _) => {
            let form = if is_named(given) { Form::Record } else { Form::Pattern };
            return Node::new(form, whole.span, fields(given, pattern));
        }
        PatternKind::Alternatives(all) => {
            return Node::new(Form::Alternatives, whole.span, all.iter().map(pattern));
        }
        PatternKind::Tuple(items) => (items, None),
        PatternKind::List(items, rest) => (items, rest.as_deref()),
    };
    Node::new(Form::Pattern, whole.span, items.iter().chain(rest).map(pattern))
}

fn ty(whole: &Type) -> Node {
    let (items, result) = match &whole.kind {
        TypeKind::Missing | TypeKind::Variable | TypeKind::Named(_, None) => (&[][..], None),
        TypeKind::Named(_, Some(items)) | TypeKind::Tuple(items) => (&items[..], None),
        TypeKind::Function(params, result) => (&params[..], Some(&**result)),
    };
    Node::new(Form::Type, whole.span, items.iter().chain(result).map(ty))
}
