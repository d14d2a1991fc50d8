//! A LaTeX document in the notation of textbooks. It needs only the base distribution and pdflatex.

use std::fmt::Write;

use pivm_bytecode::Notation;

use super::layout::{Line, lines};
use super::outline::{Class, Form, Node, Outline, Token};

/// The columns of source that fit across the page.
const WIDTH: usize = 104;
/// A string or a name is a box, which TeX cannot make much wider than a page. Longer ones are split.
const LONG_BOX: usize = 40;

const PREAMBLE: &str = r"\documentclass{article}
\usepackage[margin=2cm]{geometry}
\setlength{\parindent}{0pt}
\raggedright
% One line of the program, and how far it is indented.
\newcommand{\piline}[2]{\par\hangindent=\dimexpr 0.6em*#1+3em\relax\leavevmode\hspace*{\dimexpr 0.6em*#1\relax}#2\par}
% An operator at the start of a line, as wide as the indentation of its operands.
\newcommand{\pilead}[2]{\makebox[\dimexpr 0.6em*#1\relax][l]{$#2$}}
\newcommand{\pidef}{\stackrel{\mathrm{def}}{=}}
\newcommand{\pichar}[1]{{\upshape\ttfamily\char#1}}
\begin{document}
";

pub fn document(title: &str, outline: &Outline) -> String {
    let mut spelt: Vec<_> = outline.tokens.iter().map(|token| spell(outline.notation, token)).collect();
    let mut worklist = vec![&outline.root];
    while let Some(node) = worklist.pop() {
        respell(outline, node, &mut spelt);
        worklist.extend(&node.children);
    }
    let mut out = format!("{PREAMBLE}\\section*{{{}}}\n", escape(title));
    lines(outline, WIDTH).iter().for_each(|line| write_line(outline, line, &spelt, &mut out));
    out + "\\end{document}\n"
}

fn write_line(outline: &Outline, line: &Line, spelt: &[String], out: &mut String) {
    if line.pieces.is_empty() {
        return out.push_str("\\medskip\n");
    }
    _ = write!(out, "\\piline{{{}}}{{", line.indent);
    let (mut in_math, mut after_word) = (false, false);
    for (position, piece) in line.pieces.iter().enumerate() {
        let Some(index) = piece.token else {
            let gap = if std::mem::take(&mut in_math) { "$\\quad" } else { "" };
            _ = write!(out, "{gap}{{\\itshape {}}}", escape(piece.text));
            continue;
        };
        let token = &outline.tokens[index];
        let joins = matches!(token.owner, Form::Sequence | Form::Parallel | Form::Choice | Form::Net);
        if position == 0 && joins && token.nesting() == 0 {
            let width = piece.text.len() + line.pieces.get(1).map_or(1, |next| next.spaces);
            _ = write!(out, "\\pilead{{{width}}}{{{}}}", spelt[index]);
            continue;
        }
        if !std::mem::replace(&mut in_math, true) {
            out.push_str("$\\relax ");
        }
        // TeX spaces operators and punctuation itself, but not words.
        let is_word =
            token.class != Class::Sign && token.owner != Form::New || matches!(token.text, "{" | "}");
        let is_keyword = |token: &Token| token.class == Class::Keyword && token.owner != Form::New;
        let last = &outline.tokens[index.saturating_sub(1)];
        let apart = is_keyword(token) && after_word || is_keyword(last) || is_word && after_word;
        let is_spelt_out = outline.notation == Notation::Li;
        if position > 0 && piece.spaces > 0 && apart && !is_spelt_out {
            out.push_str("\\ ");
        }
        after_word = is_word || token.nesting() < 0;
        // A long string has a piece for each line.
        let line = (piece.text.len() < token.text.len()).then(|| boxed("texttt", piece.text));
        _ = write!(out, "{} ", line.as_ref().unwrap_or(&spelt[index]));
    }
    out.push_str(if in_math { "$}\n" } else { "}\n" });
}

/// A token in TeX's math mode.
fn spell(notation: Notation, token: &Token) -> String {
    use Form::{Action, Definition, Net, Nil, Operator, Replicate, Send, Sequence, Unary};
    let fixed = match (token.text, token.owner) {
        (_, Nil) => r"\mathbf{0}",
        ("tau" | "tao", Action) => r"\tau",
        ("tau", _) if notation == Notation::Caal => r"\tau",
        ("!" | "?" | "'", Send | Form::Receive) => "",
        ("=", Definition) => r"\pidef",
        ("*" | "!", Replicate) => "{!}",
        ("!", Unary) => r"\neg",
        ("!", _) => "{!}",
        ("*", _) => r"\times",
        ("||", Net) => r"\parallel",
        ("||" | "or", Operator) => r"\lor",
        ("&&" | "and", Operator) => r"\land",
        ("|", _) => r"\mid",
        ("|>", _) => r"\triangleright",
        (";", Sequence) => r"\mathbin{;}",
        (";", _) => "",
        ("<", Operator) => "<",
        (">", Operator) => ">",
        ("<", _) => r"\langle",
        (">", _) => r"\rangle",
        ("==", _) => "=",
        ("!=", _) => r"\neq",
        ("<=", _) => r"\leq",
        (">=", _) => r"\geq",
        ("=>", _) => r"\Rightarrow",
        ("->", _) => r"\rightarrow",
        ("++", _) => r"\mathbin{+\!\!+}",
        ("%", _) => r"\bmod",
        ("\\", _) => r"\setminus",
        ("{", _) => r"\{",
        ("}", _) => r"\}",
        (".", Form::Access) => ".",
        (".", _) => r".\,\allowbreak",
        (",", _) => r",\allowbreak",
        ("..", _) => r"\ldots",
        ("::", _) if notation == Notation::Pi => "{::}",
        (":", _) if notation == Notation::Plr => "{:}",
        _ => {
            return match token.class {
                Class::Sign => token.text.into(),
                Class::Number => boxed("textrm", token.text),
                Class::Keyword => boxed("textbf", token.text),
                Class::String => boxed("texttt", token.text),
                Class::Name => name(token.text),
            };
        }
    };
    fixed.into()
}

/// Turns an output into `ā⟨b⟩`, an input into `a(x)`, and a restriction into `(νa)`.
fn respell(outline: &Outline, node: &Node, spelt: &mut [String]) {
    let (Form::Send | Form::Receive | Form::New, [subject, objects @ ..]) = (node.form, &node.children[..])
    else {
        return;
    };
    let (first, last) = (node.range.start, node.range.end - 1);
    if outline.notation == Notation::Li {
        spelt[first].clear();
        let listed = &node.children[usize::from(node.form != Form::New)..];
        listed.iter().skip(1).for_each(|item| spelt[item.range.start].insert(0, ','));
    }
    if node.form == Form::New {
        node.own().filter(|&index| outline.tokens[index].text == "in").for_each(|index| spelt[index].clear());
        spelt[first] = r"(\nu\,".into();
        spelt[last] += r")\,";
        // In these notations a dot may follow.
        if outline.tokens.get(last + 1).is_some_and(|next| next.text == ".") {
            spelt[last + 1].clear();
        }
        return;
    }

    let (open, close) = if node.form == Form::Send { (r"\langle ", r"\rangle ") } else { ("(", ")") };
    for index in node.own() {
        match outline.tokens[index].nesting() {
            _ if objects.is_empty() && outline.tokens[index].class == Class::Sign => spelt[index].clear(),
            1 if index <= subject.range.end + 1 && !outline.tokens[index - 1].text.ends_with('(') => {
                spelt[index] = open.into()
            }
            -1 if index == last => spelt[index] = close.into(),
            _ => {}
        }
    }
    if node.form == Form::Send {
        // The last name of a path, a field or a callee carries the bar.
        let mut named = subject;
        while let Some(callee) = named.children.first().filter(|_| named.form != Form::Access) {
            named = callee;
        }
        let index = named.range.end - 1;
        if outline.notation == Notation::Plr {
            let written = outline.tokens[index].text;
            spelt[index] = name(&written[1..written.len() - 1]);
        }
        spelt[index] = format!("\\overline{{{}}}", spelt[index]);
    }
    if let (Notation::Li, [object, ..]) = (outline.notation, objects) {
        spelt[object.range.start].insert_str(0, open);
        spelt[last] += close;
    }
}

fn name(text: &str) -> String {
    let stem = text.trim_end_matches('\'');
    let font = if text.starts_with(char::is_uppercase) { "textsf" } else { "textit" };
    match text.len() - stem.len() {
        primes @ 1..=3 => format!("{{{}{}}}", boxed(font, stem), "'".repeat(primes)),
        _ => boxed(font, text),
    }
}

fn boxed(font: &str, text: &str) -> String {
    let chars: Vec<_> = text.chars().collect();
    let boxes =
        chars.chunks(LONG_BOX).map(|chunk| format!("\\{font}{{{}}}", escape(&String::from_iter(chunk))));
    boxes.collect::<Vec<_>>().join("\\allowbreak\n")
}

/// Any text, as text. A character that the standard fonts lack is shown by its code.
fn escape(text: &str) -> String {
    const GREEK: &str = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi mathit{o} pi rho \
                         varsigma sigma tau upsilon phi chi psi omega";
    let mut out = String::new();
    for (position, c) in text.chars().enumerate() {
        // TeX reads a line at a time, into a buffer of fixed size.
        if position % 256 == 255 {
            out.push_str("%\n");
        }
        match c {
            ' ' | '\t' => out.push_str("\\ "),
            '-' => out.push_str("{-}"),
            '_' => out.push_str("\\_"),
            _ if c.is_ascii_alphanumeric() || ".,:;!?()[]/*+=@'".contains(c) => out.push(c),
            '!'..='~' => _ = write!(out, "\\pichar{{{}}}", c as u32),
            'α'..='ω' => {
                _ = write!(
                    out,
                    "\\ensuremath{{\\{}}}",
                    GREEK.split(' ').nth(c as usize - 'α' as usize).unwrap_or_default()
                )
            }
            'À'..='ÿ' if !"×÷ÐðÞþ".contains(c) => out.push(c),
            '‘' | '’' | '“' | '”' | '–' | '—' | '…' => out.push(c),
            _ => _ = write!(out, "[U+{:04X}]", c as u32),
        }
    }
    out
}
