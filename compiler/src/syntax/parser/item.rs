//! Items, and the file.

use chumsky::prelude::{IterParser, Parser, choice};

use super::expr::expr;
use super::pattern::{basics, binders, signature};
use super::process::process;
use super::string::plain_string;
use super::*;
use crate::syntax::ast::{Ctor, Item, ItemKind, Term};

pub(super) fn file<'a>(bare_term: bool) -> Rule<'a, File> {
    let basics = basics();
    let expr = expr(&basics);
    let process = process(expr.clone(), &basics);
    let item = item(basics, expr, process.clone()).or_not();
    rule(move |input: &mut Input<'a, '_>| {
        let mut file = File::default();
        while peek(input) != Kind::End {
            let start = position(input);
            input.state().start_item();
            let expected = match input.parse(&item)? {
                Some(item) => {
                    file.items.push(item);
                    None
                }
                None if peek(input) == Kind::Pub => {
                    input.skip();
                    Some(Expected::Definition)
                }
                None if bare_term && file.term.is_none() => {
                    file.term = Some(input.parse(&process)?);
                    (peek(input) != Kind::End).then_some(Expected::Token(Kind::End))
                }
                None => Some(Expected::Item),
            };
            if let Some(expected) = expected {
                report_expected(input, expected);
            }
            if input.state().item_is_broken() {
                let at = position(input).max(start + 1);
                let resume = input.state().next_boundary(at);
                skip_to(input, resume);
            }
        }
        Ok(file)
    })
}

fn item<'a>(basics: Basics<'a>, expr: Rule<'a, Expr>, process: Rule<'a, Term>) -> Rule<'a, Item> {
    let (signature, Basics { ty, binder, pattern }) = (signature(&basics), basics);
    let (lower, upper, equal) = (expect(Kind::Lower), expect(Kind::Upper), expect(Kind::Equal));
    let path = node(plain_string()).then_ignore(expect(Kind::As));
    let import = token(Kind::Import).ignore_then(path.or_not()).then(lower);
    let unexported = (import.map(|(path, name)| ItemKind::Import { path, name }))
        .or(token(Kind::Channel).ignore_then(binders(binder.clone())).map(ItemKind::Channel));

    let params = within(Kind::Less, some(lower.rule()), Kind::Greater).or_not();
    let head = upper.then(params.map(Option::unwrap_or_default)).rule();
    let ctor = upper.then(fields(Kind::Colon, ty.clone())).map(|(name, fields)| Ctor { name, fields }).rule();
    let ctors = ctor.clone().separated_by(token(Kind::Bar)).allow_leading().collect();
    let function = |((name, params, result), body)| ItemKind::Function { name, params, result, body };
    let data = |((name, params), ctors)| ItemKind::Type { name, params, ctors };
    let external = (token(Kind::Type).ignore_then(head.clone()).map(move |head| data((head, Vec::new()))))
        .or(expect(Kind::Fn).ignore_then(signature.clone()).map(move |head| function((head, None))));
    let body = equal.ignore_then(expr);
    let definition = choice([
        (token(Kind::Proc).ignore_then(upper).then(parens(commas(pattern)).or_not()))
            .then(equal.ignore_then(process))
            .map(|((name, params), body)| ItemKind::Process { name, params, body })
            .rule(),
        token(Kind::Fn).ignore_then(signature).then(body.clone().map(Some)).map(function).rule(),
        token(Kind::Type).ignore_then(head.clone()).then(equal.ignore_then(ctors)).map(data).rule(),
        (token(Kind::Alias).ignore_then(head).then(equal.ignore_then(ty)))
            .map(|((name, params), ty)| ItemKind::Alias { name, params, ty })
            .rule(),
        token(Kind::Event).ignore_then(ctor).map(ItemKind::Event).rule(),
        (token(Kind::Const).ignore_then(binder).then(body))
            .map(|(binder, value)| ItemKind::Const(binder, value))
            .rule(),
        token(Kind::Extern).ignore_then(external).rule(),
    ]);
    let public = token(Kind::Pub).or_not().map(|keyword| keyword.is_some());
    node(public.then(definition).or(unexported.map(|kind| (false, kind))))
        .map(|Node { span, kind: (public, kind) }| Item { span, public, kind })
        .rule()
}
