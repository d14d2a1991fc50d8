//! KLAIM: nets of tuples and processes at localities.

use chumsky::prelude::choice;

use super::*;
use crate::dialect::ast::{Expr, Field, PrefixKind};

pub(super) fn grammar<'a>() -> Grammar<'a> {
    let name = |noun| word(noun, |word| is_upper(word) || is_lower(word));
    let expr = recursive(|expr| expr::arithmetic(name("a value").map(Expr::from).rule(), expr));
    let variable = word("a variable", |word| is_lower(word) && word != "self");
    let binder = sign("!").ignore_then(variable.clone()).rule();
    let field = binder.clone().map(Field::Bind).or(expr.clone().map(Field::Is)).rule();
    let at = sign("@").ignore_then(name("a locality")).rule();

    let process = recursive(|process| {
        let search = sign("in").or(sign("read")).then(within("(", commas(field), ")")).then(at.clone());
        let action = choice([
            (sign("out").ignore_then(within("(", commas(expr.clone()), ")")).then(at.clone()))
                .map(|(fields, at)| PrefixKind::Out(fields, at))
                .rule(),
            search
                .map(|((verb, fields), at)| PrefixKind::Search { removes: verb.text == "in", fields, at })
                .rule(),
            (sign("eval").ignore_then(within("(", process.clone(), ")")).then(at))
                .map(|(body, at)| PrefixKind::Eval(Box::new(body), at))
                .rule(),
            (sign("newloc").ignore_then(within("(", binder.or(variable).rule(), ")")))
                .map(PrefixKind::NewLocality)
                .rule(),
        ]);
        let term = recursive(|term| {
            let replicated = sign("*").ignore_then(term).map(Box::new).map(TermKind::Replicate);
            let last = choice([nil("nil"), nil("0"), node(replicated), within("(", process, ")")]);
            prefixed(perhaps_dotted(node(action)), last.rule())
        });
        sum_of_pars(term)
    });

    let tuple = node(within("<", commas(expr), ">").map(TermKind::Tuple));
    let component = labelled("a tuple or a process", tuple.or(process).rule());
    let located = word("a locality", is_upper).then_ignore(sign("::")).then(component);
    let boundary = sign("||").then_ignore(word("a locality", is_upper).rewind()).or(end());
    Grammar {
        item: located.then_ignore(boundary).map(|(at, term)| Item::Located(at, term)).rule(),
        starts_item: |tokens, at| tokens[at + 1].text == "::",
    }
}
