//! CCS as CAAL and the Edinburgh Concurrency Workbench write it.

use chumsky::prelude::choice;

use super::*;
use crate::dialect::ast::{Definition, PrefixKind, WrapperKind};

pub(super) fn grammar<'a>() -> Grammar<'a> {
    let name = word("the name of a process", is_upper);
    let label = word("a label", |word| is_lower(word) && word != "tau");
    let set = word("the name of a set", is_upper);
    let labels = within("{", commas(label.clone()), "}");

    let process = recursive(|process| {
        let action = choice([
            sign("tau").map(|_| PrefixKind::Tau).rule(),
            label.clone().map(|label| PrefixKind::Receive(label, Vec::new())).rule(),
            sign("'").ignore_then(label.clone()).map(|label| PrefixKind::Send(label, Vec::new())).rule(),
        ]);
        let call = node(name.clone().map(|name| TermKind::Call(name, Vec::new())));
        let atom = choice([nil("0"), call, within("(", process, ")")]).rule();
        let named = set.clone().map(WrapperKind::RestrictSet).rule();
        let wrapper = wrapper(label.clone(), word("a label", is_lower), named, None);
        sum_of_pars(prefixed(dotted(node(action)), wrapped(atom, wrapper)))
    });

    let definition = (sign("agent").or_not().ignore_then(name).then_ignore(sign("=")).then(process))
        .map(|(name, body)| Item::Definition(Definition { name, params: Vec::new(), body }));
    let set = sign("set").ignore_then(set).then_ignore(sign("=")).then(labels);
    let statement = choice([definition.rule(), set.map(|(name, labels)| Item::Set(name, labels)).rule()]);
    Grammar {
        item: labelled("a definition such as `P = a.0;`", statement.then_ignore(sign(";")).rule()),
        starts_item: |tokens, at| {
            tokens[at - 1].text == ";"
                || matches!(tokens[at].text, "agent" | "set") && starts_definition(tokens, at + 1)
                || starts_definition(tokens, at) && tokens[at - 1].text != "set"
        },
    }
}

/// `\a`, `\{a, b}` or `[new/old, …]`, or what else the dialect allows in either.
pub(super) fn wrapper<'a>(
    label: Rule<'a, Name<'a>>,
    target: Rule<'a, Name<'a>>,
    restriction: Rule<'a, WrapperKind<'a>>,
    relabelling: Option<Rule<'a, WrapperKind<'a>>>,
) -> Rule<'a, WrapperKind<'a>> {
    let labels = within("{", commas(label.clone()), "}").or(label.clone().map(|label| vec![label]));
    let restriction = labels.map(WrapperKind::Restrict).rule().or(restriction);
    let pairs = commas(target.then_ignore(sign("/")).then(label).rule()).map(WrapperKind::Relabel).rule();
    let relabelling = choice(Vec::from_iter(relabelling.into_iter().chain([pairs]))).rule();
    sign("\\").ignore_then(restriction).or(within("[", relabelling, "]")).rule()
}

pub(super) fn wrapped<'a>(
    atom: Rule<'a, Term<'a>>,
    wrapper: Rule<'a, WrapperKind<'a>>,
) -> Rule<'a, Term<'a>> {
    let wrappers = node(wrapper).repeated().collect::<Vec<_>>();
    rule(move |input: &mut Input<'a, '_>| {
        let start = position(input);
        let (atom, wrappers) = (input.parse(&atom)?, input.parse(&wrappers)?);
        Ok(match wrappers.is_empty() {
            true => atom,
            false => Node { span: since(input, start), kind: TermKind::Wrapped(Box::new(atom), wrappers) },
        })
    })
}
