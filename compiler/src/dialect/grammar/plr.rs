//! The value-passing CCS of the Process Language Runtime.

use chumsky::prelude::{choice, recursive};
use pivm_bytecode::Constant;

use super::*;
use crate::dialect::ast::{Definition, Expr, ExprKind, PrefixKind, WrapperKind};

fn is_name(word: &str) -> bool {
    is_lower(word) && !matches!(word, "if" | "then" | "else" | "and" | "or" | "xor" | "true" | "false")
}

/// The label in `_a_`.
fn output(word: &str) -> Option<&str> {
    word.strip_prefix('_')?.strip_suffix('_').filter(|label| is_name(label))
}

pub(super) fn grammar<'a>() -> Grammar<'a> {
    let name = word("the name of a process", is_upper);
    let (label, variable) = (word("a label", is_name), word("a variable", is_name));
    let method = sign(":").ignore_then(word("the name of a method", |word| is_upper(word) || is_lower(word)));
    let method = method.boxed();
    let call = |expr: Rule<'a, Expr<'a>>| {
        let string = token(Wanted::Noun("a value"), |token| token.kind == Kind::String)
            .map(|Name { text, .. }| ExprKind::Constant(Constant::String(text[1..text.len() - 1].into())));
        let args = arguments(node(string.boxed()).or(expr).boxed());
        node(method.clone().then(args).map(|(name, args)| ExprKind::Method(name, args)).boxed())
    };
    let expr = recursive(|expr| {
        let truth = word("a value", |word| matches!(word, "true" | "false"))
            .map(|word| ExprKind::Constant(Constant::Bool(word.text == "true")));
        let atom = choice([
            node(truth.boxed()),
            variable.clone().map(Expr::from).boxed(),
            call(expr.clone().boxed()),
        ]);
        expr::logic(expr::arithmetic(atom.boxed(), expr.boxed()))
    })
    .boxed();

    let colabel = word("an output", |word| output(word).is_some()).map(|Name { text, span }| Name {
        text: &text[1..text.len() - 1],
        span: Span { start: span.start + 1, end: span.end - 1, ..span },
    });
    let action = choice([
        (label.clone().then(arguments(variable.clone())))
            .map(|(label, names)| PrefixKind::Receive(label, names))
            .boxed(),
        colabel.then(arguments(expr.clone())).map(|(label, values)| PrefixKind::Send(label, values)).boxed(),
        call(expr.clone()).map(PrefixKind::Effect).boxed(),
    ]);
    let [restriction, relabelling] =
        [WrapperKind::RestrictBy, WrapperKind::RelabelBy].map(|kind| method.clone().map(kind).boxed());
    let wrapper = caal::wrapper(label.clone(), label, restriction, Some(relabelling));

    let process = recursive(|process| {
        let process = process.boxed();
        let call = name.clone().then(arguments(expr.clone())).map(|(name, args)| TermKind::Call(name, args));
        let atom = choice([nil("0"), node(call.boxed()), within("(", process.clone(), ")")]).boxed();
        let branch = |keyword| sign(keyword).ignore_then(process.clone()).map(Box::new);
        let conditional = (sign("if").ignore_then(expr).then(branch("then")).then(branch("else")))
            .map(|((condition, yes), no)| TermKind::If(condition, yes, no));
        let last = node(conditional.boxed()).or(caal::wrapped(atom, wrapper));
        sum_of_pars(prefixed(dotted(node(action.boxed())), last.boxed()))
    });
    let boundary =
        token(Wanted::Noun("another definition"), |next| next.kind == Kind::End || is_upper(next.text));
    let definition = (name.then(arguments(variable)).then_ignore(sign("=")).then(process.boxed()))
        .map(|((name, params), body)| Item::Definition(Definition { name, params, body }));
    Grammar {
        item: called("a definition such as `P = a . 0`", definition.then_ignore(boundary.rewind()).boxed()),
        starts_item: starts_definition,
    }
}
