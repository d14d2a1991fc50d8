//! The syntax tree, for Graphviz.

use std::fmt::Write;

use pivm_bytecode::lines::ends_line;

use super::outline::{Class, Form, Node, Outline, Token};
use super::spacing::is_spaced;

/// The most characters in a label. Graphviz refuses a very long one.
const LONG_LABEL: usize = 200;

pub fn graph(outline: &Outline) -> String {
    let mut out =
        String::from("digraph syntax {\n  ordering=out\n  node [shape=box, fontname=\"Helvetica\"]\n");
    let mut worklist = vec![(&outline.root, None)];
    for id in 0.. {
        let Some((node, parent)) = worklist.pop() else { break };
        let (form, words) = (format!("{:?}", node.form).to_lowercase(), escape(&words(outline, node)));
        _ = match node.form {
            Form::Name | Form::Literal | Form::Nil => {
                writeln!(out, "  n{id} [label=\"{words}\", style=rounded]")
            }
            _ if words.is_empty() => writeln!(out, "  n{id} [label=\"{form}\"]"),
            _ => writeln!(out, "  n{id} [label=\"{form}\\n{words}\"]"),
        };
        if let Some(parent) = parent {
            _ = writeln!(out, "  n{parent} -> n{id}");
        }
        worklist.extend(node.children.iter().rev().map(|child| (child, Some(id))));
    }
    out + "}\n"
}

/// The node's own tokens, without the punctuation that its form implies.
pub fn words(outline: &Outline, node: &Node) -> String {
    let is_informative = |token: &&Token| match node.form {
        _ if node.children.is_empty() => true,
        Form::Operator | Form::Unary => token.nesting() == 0,
        Form::Definition | Form::Declaration | Form::Action => token.class != Class::Sign,
        _ => {
            token.class == Class::Name
                || token.text == ".."
                || token.text == "::" && node.form != Form::Locality
        }
    };
    let (mut words, mut last) = (String::new(), None);
    for token in node.own().map(|index| &outline.tokens[index]).filter(is_informative) {
        if last.replace(token).is_some_and(|last| is_spaced(outline.notation, last, token)) {
            words.push(' ');
        }
        words += token.text;
    }
    words.char_indices().nth(LONG_LABEL).map(|(end, _)| format!("{}…", &words[..end])).unwrap_or(words)
}

/// Graphviz reads entities in a label, as well as escapes.
fn escape(text: &str) -> String {
    text.replace(ends_line, " ")
        .replace(char::is_control, "\u{fffd}")
        .replace('\\', "\\\\")
        .replace('"', "\\\"")
        .replace('&', "&amp;")
}
