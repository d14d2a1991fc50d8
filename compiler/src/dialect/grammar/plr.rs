//! The value-passing CCS of the Process Language Runtime.

use chumsky::prelude::choice;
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
    let method = method.rule();
    let call = |expr: Rule<'a, Expr<'a>>| {
        let string = token(Wanted::Noun("a value"), |token| token.kind == Kind::String)
            .map(|Name { text, .. }| ExprKind::Constant(Constant::String(text[1..text.len() - 1].into())));
        let args = arguments(node(string).or(expr).rule());
        node(method.clone().then(args).map(|(name, args)| ExprKind::Method(name, args)))
    };
    let expr = recursive(|expr| {
        let truth = word("a value", |word| matches!(word, "true" | "false"))
            .map(|word| ExprKind::Constant(Constant::Bool(word.text == "true")));
        let atom = choice([node(truth), variable.clone().map(Expr::from).rule(), call(expr.clone())]);
        expr::logic(expr::arithmetic(atom.rule(), expr))
    });

    let colabel = word("an output", |word| output(word).is_some()).map(|Name { text, span }| Name {
        text: &text[1..text.len() - 1],
        span: Span { start: span.start + 1, end: span.end - 1, ..span },
    });
    let action = choice([
        (label.clone().then(arguments(variable.clone())))
            .map(|(label, names)| PrefixKind::Receive(label, names))
            .rule(),
        colabel.then(arguments(expr.clone())).map(|(label, values)| PrefixKind::Send(label, values)).rule(),
        call(expr.clone()).map(PrefixKind::Effect).rule(),
    ]);
    let [restriction, relabelling] =
        [WrapperKind::RestrictBy, WrapperKind::RelabelBy].map(|kind| method.clone().map(kind).rule());
    let wrapper = caal::wrapper(label.clone(), label, restriction, Some(relabelling));

    let process = recursive(|process| {
        let call = name.clone().then(arguments(expr.clone())).map(|(name, args)| TermKind::Call(name, args));
        let atom = choice([nil("0"), node(call), within("(", process.clone(), ")")]).rule();
        let branch = |keyword| sign(keyword).ignore_then(process.clone()).map(Box::new);
        let conditional = (sign("if").ignore_then(expr).then(branch("then")).then(branch("else")))
            .map(|((condition, yes), no)| TermKind::If(condition, yes, no));
        let last = node(conditional).or(caal::wrapped(atom, wrapper));
        sum_of_pars(prefixed(dotted(node(action)), last.rule()))
    });
    let boundary =
        token(Wanted::Noun("another definition"), |next| next.kind == Kind::End || is_upper(next.text));
    let definition = (name.then(arguments(variable)).then_ignore(sign("=")).then(process))
        .map(|((name, params), body)| Item::Definition(Definition { name, params, body }));
    Grammar {
        item: labelled("a definition such as `P = a . 0`", definition.then_ignore(boundary.rewind()).rule()),
        starts_item: starts_definition,
    }
}
