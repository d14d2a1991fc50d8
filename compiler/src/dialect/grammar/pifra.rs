//! The monadic π-calculus of pifra.

use chumsky::prelude::choice;
use pivm_bytecode::Test;

use super::*;
use crate::core::Operator;
use crate::dialect::ast::{Definition, Expr, ExprKind, PrefixKind};

pub(super) fn grammar<'a>() -> Grammar<'a> {
    let name = word("a name", |_| true);
    let process = recursive(|process| {
        let object = |open, close| name.clone().then(within(open, name.clone(), close)).rule();
        let primed = name.clone().then_ignore(sign("'")).then(within("<", name.clone(), ">"));
        let action = choice([
            object("(", ")").map(|(channel, name)| PrefixKind::Receive(channel, vec![name])).rule(),
            (primed.or(object("<", ">")))
                .map(|(channel, name)| PrefixKind::Send(channel, vec![name.into()]))
                .rule(),
            sign("$").ignore_then(name.clone()).map(|name| PrefixKind::New(vec![name])).rule(),
        ]);
        let matched = (guard(name.clone(), &[("=", Test::Eq), ("!=", Test::Ne)]).then(process.clone()))
            .map(|(guard, body)| TermKind::Prefixed(vec![guard], Box::new(body)));
        let call = (name.clone().then(arguments(name.clone().map(Expr::from).rule())))
            .map(|(name, args)| TermKind::Call(name, args));
        let last = choice([nil("0"), node(matched), within("(", process, ")"), node(call)]);
        par_of_sums(prefixed(dotted(node(action)), last.rule()))
    });
    let head = name.clone().then(arguments(name)).then_ignore(sign("="));
    // An item ends where another can start, so that a mistake in the middle of one is reported there.
    let boundary = token(Wanted::Noun("another definition"), |next| {
        matches!(next.kind, Kind::Word | Kind::End) || matches!(next.text, "(" | "[" | "$")
    });
    let item = head.rule().or_not().then(process).map(|(head, body)| match head {
        Some((name, params)) => Item::Definition(Definition { name, params, body }),
        None => Item::Bare(body),
    });
    Grammar {
        item: labelled("a definition or a process", item.then_ignore(boundary.rewind()).rule()),
        starts_item: starts_definition,
    }
}

/// `[a = b]`, with any of `tests` in the middle.
pub(super) fn guard<'a>(name: Rule<'a, Name<'a>>, tests: &[(&'static str, Test)]) -> Rule<'a, Prefix<'a>> {
    let test = choice(Vec::from_iter(tests.iter().map(|&(text, test)| sign(text).to(test))));
    let name = name.map(|name| Box::new(Expr::from(name)));
    let condition = name
        .clone()
        .then(test)
        .then(name)
        .map(|((a, test), b)| ExprKind::Binary(a, Operator::Compare(test), b));
    node(within("[", node(condition), "]").map(PrefixKind::Guard))
}
