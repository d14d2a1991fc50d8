//! KLAIM: nets of tuples and processes at localities.

use chumsky::prelude::{choice, recursive};

use super::*;
use crate::dialect::ast::{Expr, Field, PrefixKind};

pub(super) fn grammar<'a>() -> Grammar<'a> {
    let name = |noun| word(noun, |word| is_upper(word) || is_lower(word));
    let expr =
        recursive(|expr| expr::arithmetic(name("a value").map(Expr::from).boxed(), expr.boxed())).boxed();
    let variable = word("a variable", |word| is_lower(word) && word != "self");
    let binder = sign("!").ignore_then(variable.clone()).boxed();
    let field = binder.clone().map(Field::Bind).or(expr.clone().map(Field::Is)).boxed();
    let at = sign("@").ignore_then(name("a locality")).boxed();

    let process = recursive(|process| {
        let process = process.boxed();
        let search = sign("in").or(sign("read")).then(within("(", commas(field), ")")).then(at.clone());
        let action = choice([
            (sign("out").ignore_then(within("(", commas(expr.clone()), ")")).then(at.clone()))
                .map(|(fields, at)| PrefixKind::Out(fields, at))
                .boxed(),
            search
                .map(|((verb, fields), at)| PrefixKind::Search { removes: verb.text == "in", fields, at })
                .boxed(),
            (sign("eval").ignore_then(within("(", process.clone(), ")")).then(at))
                .map(|(body, at)| PrefixKind::Eval(Box::new(body), at))
                .boxed(),
            (sign("newloc").ignore_then(within("(", binder.or(variable).boxed(), ")")))
                .map(PrefixKind::NewLocality)
                .boxed(),
        ]);
        let term = recursive(|term| {
            let replicated = sign("*").ignore_then(term.boxed()).map(Box::new).map(TermKind::Replicate);
            let last = choice([nil("nil"), nil("0"), node(replicated.boxed()), within("(", process, ")")]);
            prefixed(perhaps_dotted(node(action.boxed())), last.boxed())
        });
        sum_of_pars(term.boxed())
    });

    let tuple = node(within("<", commas(expr), ">").map(TermKind::Tuple).boxed());
    let component = called("a tuple or a process", tuple.or(process).boxed());
    let located = word("a locality", is_upper).then_ignore(sign("::")).then(component);
    let boundary = sign("||").then_ignore(word("a locality", is_upper).rewind()).or(end());
    Grammar {
        item: located.then_ignore(boundary).map(|(at, term)| Item::Located(at, term)).boxed(),
        starts_item: |tokens, at| tokens[at + 1].text == "::",
    }
}
