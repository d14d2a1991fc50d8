//! Liwu Li's ASCII π-calculus.

use chumsky::prelude::choice;
use pivm_bytecode::Test;

use super::*;
use crate::dialect::ast::{Expr, PrefixKind};

pub(super) fn grammar<'a>() -> Grammar<'a> {
    let name = word("a name", |word| !matches!(word, "in" | "out" | "tao" | "new" | "0"));
    let names = name.clone().repeated().collect::<Vec<_>>().rule();
    let action = choice([
        (sign("in").ignore_then(name.clone()).then(names.clone()))
            .map(|(channel, names)| PrefixKind::Receive(channel, names))
            .rule(),
        (sign("out").ignore_then(name.clone()).then(names.clone()))
            .map(|(channel, names)| PrefixKind::Send(channel, names.into_iter().map(Expr::from).collect()))
            .rule(),
        sign("tao").map(|_| PrefixKind::Tau).rule(),
    ]);
    let new = sign("new").then(name.clone().rewind()).ignore_then(names).map(PrefixKind::New);
    let covering = node(new).or(pifra::guard(name, &[("=", Test::Eq)]));
    let covering = covering.then_ignore(sign(".").or_not()).map(|prefix| (prefix, true));
    let prefix = perhaps_dotted(node(action)).or(covering).rule();

    let process = recursive(|process| {
        let sequence = recursive(|sequence| {
            let replicated = sign("!").ignore_then(sequence.clone()).map(Box::new).map(TermKind::Replicate);
            let group = within("(", process, ")").then(sign(".").ignore_then(sequence).or_not());
            let group = node(group).map(|Node { span, kind }| match kind {
                (first, None | Some(Node { kind: TermKind::Nil, .. })) => first,
                (first, Some(next)) => Node { span, kind: TermKind::Seq(vec![first, next]) },
            });
            prefixed(prefix, choice([nil("0"), node(replicated), group.rule()]).rule())
        });
        par_of_sums(sequence)
    });
    Grammar { item: process.then_ignore(end()).map(Item::Bare).rule(), starts_item: |_, _| false }
}
