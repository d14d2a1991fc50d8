//! The syntax of formulas, which is CAAL's with labels that may carry values.

use hashbrown::HashMap;
use pivm_bytecode::lines::ends_line;
use pivm_bytecode::scc;
use pivm_compiler::pasted;

use super::action::{Action, Actions};
use super::{Formula, Node};
use crate::deeper;
use crate::labels::{is_name_part, scan};
use crate::limits::MAX_FORMULA_DEPTH;

#[derive(Debug, PartialEq, Eq)]
pub struct SyntaxError {
    /// In bytes.
    pub offset: usize,
    pub message: String,
}

type Parsed<T = u32> = Result<T, SyntaxError>;

fn error<T>(offset: usize, message: impl Into<String>) -> Parsed<T> {
    Err(SyntaxError { offset, message: message.into() })
}

struct Parser<'t> {
    text: &'t str,
    at: usize,
    nodes: Vec<Node>,
    /// Each variable's node, and where it was first named.
    variables: HashMap<&'t str, (u32, usize)>,
}

impl Formula {
    pub fn parse(text: &str) -> Parsed<Self> {
        let mut parser = Parser { text, at: 0, nodes: Vec::new(), variables: HashMap::new() };
        let root = parser.file()?;
        let Parser { nodes, variables, .. } = parser;
        let mut variables: Vec<_> =
            variables.into_iter().map(|(name, (node, offset))| (offset, name, node as usize)).collect();
        variables.sort_unstable();
        let blocks = scc::components(nodes.len(), |node| nodes[node as usize].children().iter().copied());
        let mut signs = vec![None; nodes.len()];
        for (offset, name, node) in variables {
            let Node::Variable { greatest: Some(greatest), .. } = nodes[node] else {
                let advice = format!("write `{name} min= …;` or `{name} max= …;` first");
                return error(offset, format!("`{name}` is not defined; {advice}"));
            };
            let &mut (sign, other) = signs[blocks[node] as usize].get_or_insert((greatest, name));
            if sign != greatest {
                let cause = "depend on each other, but one is a min and one a max";
                return error(offset, format!("`{other}` and `{name}` {cause}"));
            }
        }
        let mut greatest = vec![false; nodes.len()];
        for (node, &block) in nodes.iter().zip(&blocks) {
            greatest[block as usize] = signs[block as usize].map_or(node.is_all(), |(sign, _)| sign);
        }
        Ok(Self { nodes, root, blocks, greatest })
    }
}

impl<'t> Parser<'t> {
    /// Skips white space and comments, and returns the remaining text.
    fn rest(&mut self) -> &'t str {
        let mut rest = self.text[self.at..].trim_start();
        while rest.starts_with('*') {
            rest = rest.split_once(ends_line).map_or("", |(_, rest)| rest).trim_start();
        }
        self.at = self.text.len() - rest.len();
        rest
    }

    fn eat(&mut self, mark: &str) -> bool {
        let found = self.rest().starts_with(mark);
        if found {
            self.at += mark.len();
        }
        found
    }

    fn word(&mut self) -> &'t str {
        self.rest().split(|c| !is_name_part(c)).next().unwrap_or_default()
    }

    fn keyword(&mut self, keyword: &str) -> bool {
        self.word() == keyword && self.eat(keyword)
    }

    fn expected<T>(&mut self, what: &str) -> Parsed<T> {
        let found = match (self.word(), self.rest().chars().next()) {
            ("", None) => "the end".into(),
            ("", Some(c)) => format!("`{c}`"),
            (word, _) => format!("`{word}`"),
        };
        let advice = match (self.word(), self.rest().chars().next()) {
            ("true" | "false", _) => "; the constants are `tt` and `ff`",
            ("not" | "!", _) | (_, Some('~' | '¬')) => {
                "; there is no negation, so swap `tt` with `ff`, `and` with `or`, `<>` with `[]`, and `min` with `max`"
            }
            (_, Some('&' | '|' | '∧' | '∨')) => "; the connectives are `and` and `or`",
            ("mu" | "nu" | "μ" | "ν", _) | (_, Some('=')) => {
                "; a fixed point is `X min= f;` or `X max= f;`"
            }
            _ => "",
        };
        let plain = self.rest().chars().next().and_then(pasted::plain).filter(|_| advice.is_empty());
        let advice = plain.map_or(advice.into(), |plain| format!("; write `{plain}`"));
        error(self.at, format!("expected {what}, found {found}{advice}"))
    }

    fn add(&mut self, node: Node) -> u32 {
        self.nodes.push(node);
        self.nodes.len() as u32 - 1
    }

    fn variable(&mut self) -> Option<u32> {
        let name = Some(self.word())
            .filter(|word| word.starts_with(char::is_uppercase) && !["T", "F"].contains(word))?;
        let next = self.nodes.len() as u32;
        let (node, _) = *self.variables.entry(name).or_insert((next, self.at));
        if node == next {
            self.add(Node::Variable { greatest: None, body: next });
        }
        self.at += name.len();
        Some(node)
    }

    fn file(&mut self) -> Parsed {
        let mut first = None;
        let root = loop {
            let (name, start) = (self.word(), self.at);
            let defined = self.variable().and_then(|node| {
                let greatest =
                    [("min", false), ("max", true)].into_iter().find(|(word, _)| self.keyword(word))?.1;
                Some((node, greatest))
            });
            let Some((node, greatest)) = defined else {
                self.at = start;
                break match first {
                    Some(first) if self.rest().is_empty() => first,
                    _ => self.junction(false, 0)?,
                };
            };
            if !self.eat("=") {
                return self.expected("`=`");
            }
            let body = self.junction(false, 0)?;
            if matches!(self.nodes[node as usize], Node::Variable { greatest: Some(_), .. }) {
                return error(start, format!("`{name}` is defined twice"));
            }
            self.nodes[node as usize] = Node::Variable { greatest: Some(greatest), body };
            first.get_or_insert(node);
            if !self.eat(";") && !self.rest().is_empty() {
                return self.expected("`and`, `or` or `;`");
            }
        };
        let what = if self.eat(";") { "the end" } else { "`and`, `or` or the end" };
        if self.rest().is_empty() { Ok(root) } else { self.expected(what) }
    }

    fn junction(&mut self, all: bool, depth: usize) -> Parsed {
        let mut parts = Vec::new();
        while parts.is_empty() || self.keyword(if all { "and" } else { "or" }) {
            parts.push(if all { self.modal(depth)? } else { self.junction(true, depth)? });
        }
        Ok(if let [only] = parts[..] { only } else { self.add(Node::Junction { all, parts }) })
    }

    fn modal(&mut self, depth: usize) -> Parsed {
        if depth > MAX_FORMULA_DEPTH {
            return error(self.at, format!("a formula may nest at most {MAX_FORMULA_DEPTH} deep"));
        }
        let brackets = [("<<", ">>"), ("[[", "]]"), ("<", ">"), ("[", "]")];
        let Some((open, close)) = brackets.into_iter().find(|(open, _)| self.eat(open)) else {
            return self.atom(depth);
        };
        let actions = self.actions()?;
        if !self.eat(close) {
            return self.expected(&format!("`,` or `{close}`"));
        }
        let (all, body) = (open.starts_with('['), deeper(|| self.modal(depth + 1))?);
        if open.len() == 1 {
            return Ok(self.add(Node::Modal { all, actions, body }));
        }
        let (silent, after) = (actions.has_silent(), self.add(Node::TauClosure { all, body }));
        let step = self.add(Node::Modal { all, actions, body: after });
        let before = self.add(Node::TauClosure { all, body: step });
        Ok(if silent { self.add(Node::Junction { all, parts: vec![after, before] }) } else { before })
    }

    fn atom(&mut self, depth: usize) -> Parsed {
        let constants = [("tt", true), ("T", true), ("ff", false), ("F", false)];
        if let Some((_, all)) = constants.into_iter().find(|(word, _)| self.keyword(word)) {
            return Ok(self.add(Node::Junction { all, parts: Vec::new() }));
        }
        if !self.eat("(") {
            let what = "`tt`, `ff`, a variable, a modality or `(`";
            return self.variable().map_or_else(|| self.expected(what), Ok);
        }
        let inner = deeper(|| self.junction(false, depth + 1))?;
        if self.eat(")") { Ok(inner) } else { self.expected("`and`, `or` or `)`") }
    }

    fn actions(&mut self) -> Parsed<Actions> {
        if self.keyword("-") {
            return Ok(Actions(None));
        }
        let mut actions = Vec::new();
        while actions.is_empty() || self.eat(",") {
            let (rest, name) = (self.rest(), self.word());
            let quoted = rest.starts_with('"');
            if name.is_empty() && !quoted {
                return self.expected("an action, or `-` for any");
            }
            if let Some(advice) = typeset_advice(name) {
                let message =
                    format!("`{name}` would be a channel's name; {advice}, or put it in double quotes");
                return error(self.at, message);
            }
            let enclosed = quoted || rest[name.len()..].starts_with('(');
            let Some(length) = (if enclosed { balanced(&rest[name.len()..]) } else { Some(0) }) else {
                return error(self.at + name.len(), "this is never closed");
            };
            let text = &rest[..name.len() + length];
            self.at += text.len();
            let text = if quoted { &unescape(&text[1..length - 1]) } else { text };
            actions.push(Action::new(text, quoted));
        }
        Ok(Actions(Some(actions)))
    }
}

/// What to write for an action that has been copied from a typeset page.
pub(super) fn typeset_advice(name: &str) -> Option<String> {
    match name {
        "τ" | "𝜏" => Some("write `tau`".into()),
        _ if pasted::is_barred(name) => Some("write an output as `'a`".into()),
        _ => name.chars().find_map(|c| Some(format!("write `{}` for `{c}`", pasted::plain(c)?))),
    }
}

/// The length of the string or the bracketed text that `text` starts with.
pub(super) fn balanced(text: &str) -> Option<usize> {
    let mut depth = 0;
    let closes = |&(_, c, _): &(usize, char, bool)| {
        depth += i32::from(c == '(') - i32::from(c == ')');
        depth == 0
    };
    scan(text).filter(|&(.., quoted)| !quoted).find(closes).map(|(at, ..)| at + 1)
}

fn unescape(text: &str) -> String {
    let mut escaped = false;
    let is_kept = |&c: &char| {
        escaped = c == '\\' && !escaped;
        !escaped
    };
    text.chars().filter(is_kept).collect()
}
