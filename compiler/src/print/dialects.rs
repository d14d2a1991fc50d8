//! The outline of a file in any notation but Pi.

use pivm_bytecode::{Notation, Span};

use super::outline::{Class, Form, Node, Outline, Token};
use crate::Diagnostic;
use crate::dialect::ast::{
    Expr, ExprKind, Field, Item, Name, Prefix, PrefixKind, Term, TermKind, WrapperKind,
};
use crate::dialect::grammar::parse;
use crate::dialect::lexer::{Kind, Lexed, lex};

pub fn outline(notation: Notation, text: &str) -> Result<Outline<'_>, Vec<Diagnostic>> {
    let Lexed { tokens: lexed, comments, mut errors } = lex(notation, text);
    let (items, more) = parse(notation, &lexed);
    errors.extend(more);
    errors.sort_by_key(Diagnostic::span);
    if let Some(first) = errors.first_mut() {
        first.notes.push(format!("this file is read in the `{notation}` dialect"));
        return Err(errors);
    }

    let tokens = lexed.iter().filter(|token| token.kind != Kind::End).map(|token| {
        let class = match token.kind {
            Kind::Word if token.text.bytes().all(|byte| byte.is_ascii_digit()) => Class::Number,
            Kind::Word => Class::Name,
            Kind::String => Class::String,
            _ => Class::Sign,
        };
        Token::new(token.text, token.start, class)
    });
    let tokens: Vec<_> = tokens.collect();

    // An item has no span of its own. It runs from its first word to the next item.
    let mut nodes: Vec<_> = items.iter().map(item).collect();
    let mut end = tokens.len();
    for node in nodes.iter_mut().rev() {
        let first = tokens.partition_point(|token| (token.start as usize) < node.range.start);
        let leads =
            |token: &&Token| token.text == "(" || notation == Notation::Caal && token.class == Class::Name;
        let first = first - tokens[..first].iter().rev().take_while(leads).count();
        let last = &tokens[end - 1 - usize::from(tokens[end - 1].text == "||")];
        (node.range, end) = (tokens[first].start as usize..last.end() as usize, first);
    }
    let mut outline = Outline::new(notation, text, tokens, comments, nodes);
    outline
        .tokens
        .iter_mut()
        .filter(|token| is_keyword(notation, token))
        .for_each(|token| token.class = Class::Keyword);
    Ok(outline)
}

/// Most keywords are contextual.
fn is_keyword(notation: Notation, token: &Token) -> bool {
    let reserved = match token.owner {
        Form::Definition | Form::Declaration => {
            notation == Notation::Caal && matches!(token.text, "agent" | "set")
        }
        Form::Send | Form::Receive | Form::New => notation == Notation::Li,
        Form::Action | Form::Nil | Form::If | Form::Operator | Form::Literal => true,
        _ => false,
    };
    reserved && token.class == Class::Name
}

fn item(item: &Item) -> Node {
    match item {
        Item::Definition(it) => {
            Node::new(Form::Definition, it.name.span, binders(&it.params).chain([term(&it.body)]))
        }
        Item::Set(set, labels) => Node::new(Form::Declaration, set.span, labels.iter().map(name)),
        Item::Bare(body) => Node::new(Form::Process, body.span, [term(body)]),
        Item::Located(at, body) => Node::new(Form::Locality, at.span, [term(body)]),
    }
}

fn term(whole: &Term) -> Node {
    let all = |parts: &[Term]| parts.iter().map(term).collect();
    let (form, children) = match &whole.kind {
        TermKind::Nil => (Form::Nil, Vec::new()),
        TermKind::Prefixed(prefixes, body) => {
            (Form::Prefixed, prefixes.iter().map(prefix).chain([term(body)]).collect())
        }
        TermKind::Par(parts) => (Form::Parallel, all(parts)),
        TermKind::Sum(parts) => (Form::Choice, all(parts)),
        // In `(P).Q`, the first part is an action.
        TermKind::Seq(parts) => (Form::Prefixed, all(parts)),
        TermKind::If(condition, yes, no) => (Form::If, vec![expr(condition), term(yes), term(no)]),
        TermKind::Replicate(body) => (Form::Replicate, vec![term(body)]),
        TermKind::Call(_, args) => (Form::Call, args.iter().map(expr).collect()),
        TermKind::Tuple(fields) => (Form::Tuple, fields.iter().map(expr).collect()),
        TermKind::Wrapped(body, wrappers) => {
            let wrappers = wrappers.iter().map(|wrapper| match wrapper.kind {
                WrapperKind::Relabel(_) | WrapperKind::RelabelBy(_) => leaf(Form::Relabel, wrapper.span),
                _ => leaf(Form::Restrict, wrapper.span),
            });
            (Form::Wrapped, [term(body)].into_iter().chain(wrappers).collect())
        }
    };
    Node::new(form, whole.span, children)
}

fn prefix(prefix: &Prefix) -> Node {
    let (form, children): (_, Vec<_>) = match &prefix.kind {
        PrefixKind::Send(subject, values) => {
            (Form::Send, [name(subject)].into_iter().chain(values.iter().map(expr)).collect())
        }
        PrefixKind::Receive(subject, names) => {
            (Form::Receive, [name(subject)].into_iter().chain(binders(names)).collect())
        }
        PrefixKind::Tau => (Form::Action, Vec::new()),
        PrefixKind::New(names) => (Form::New, binders(names).collect()),
        PrefixKind::Guard(condition) => (Form::Guard, vec![expr(condition)]),
        PrefixKind::Effect(call) => (Form::Action, vec![expr(call)]),
        PrefixKind::Out(fields, at) => (Form::Action, fields.iter().map(expr).chain([name(at)]).collect()),
        PrefixKind::Search { fields, at, .. } => {
            let fields = fields.iter().map(|field| match field {
                Field::Bind(bound) => leaf(Form::Binder, bound.span),
                Field::Is(value) => expr(value),
            });
            (Form::Action, fields.chain([name(at)]).collect())
        }
        PrefixKind::Eval(body, at) => (Form::Action, vec![term(body), name(at)]),
        PrefixKind::NewLocality(bound) => (Form::Action, vec![leaf(Form::Binder, bound.span)]),
    };
    Node::new(form, prefix.span, children)
}

fn expr(whole: &Expr) -> Node {
    let (form, children) = match &whole.kind {
        ExprKind::Constant(_) => (Form::Literal, Vec::new()),
        ExprKind::Name(_) => (Form::Name, Vec::new()),
        ExprKind::Negate(a) => (Form::Unary, vec![expr(a)]),
        ExprKind::Binary(a, _, b) | ExprKind::Xor(a, b) => (Form::Operator, vec![expr(a), expr(b)]),
        ExprKind::Method(_, args) => (Form::Apply, args.iter().map(expr).collect()),
    };
    Node::new(form, whole.span, children)
}

fn leaf(form: Form, span: Span) -> Node {
    Node::new(form, span, [])
}

fn name(name: &Name) -> Node {
    leaf(Form::Name, name.span)
}

fn binders(names: &[Name]) -> impl Iterator<Item = Node> {
    names.iter().map(|name| leaf(Form::Binder, name.span))
}
