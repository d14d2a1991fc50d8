//! A page with the text, highlighted. It needs no other file and runs no script.

use super::layout::{Line, render};
use super::outline::{Class, Form, Outline, Token};

const STYLE: &str = "\
:root { color-scheme: light dark }
body { margin: 2rem }
h1 { font: 600 1rem system-ui, sans-serif }
pre { font: 0.95rem/1.5 ui-monospace, monospace }
.keyword { color: light-dark(#7b2fa0, #d6a2f0); font-weight: 600 }
.process { color: light-dark(#14569c, #8cc2f5) }
.literal { color: light-dark(#1d6b38, #8fd6a5) }
.action { color: light-dark(#a8430c, #f2ab7c); font-weight: 600 }
.comment { color: light-dark(#666, #aaa); font-style: italic }
";

pub fn page(title: &str, outline: &Outline, lines: &[Line]) -> String {
    let body = render(lines, |piece, out| {
        match piece.token.map_or(Some("comment"), |at| style(&outline.tokens[at])) {
            Some(style) => *out += &format!("<span class=\"{style}\">{}</span>", escape(piece.text)),
            None => *out += &escape(piece.text),
        }
    });
    let title = escape(title);
    format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width\">\n<title>{title}</title>\n\
         <style>\n{STYLE}</style>\n</head>\n<body>\n<h1>{title}</h1>\n<pre>{body}</pre>\n</body>\n</html>\n"
    )
}

fn style(token: &Token) -> Option<&'static str> {
    match token.class {
        Class::Keyword => Some("keyword"),
        Class::Number | Class::String => Some("literal"),
        Class::Name => token.text.starts_with(char::is_uppercase).then_some("process"),
        Class::Sign => {
            let acts =
                matches!(token.owner, Form::Send | Form::Receive) && matches!(token.text, "!" | "?" | "'");
            acts.then_some("action")
        }
    }
}

fn escape(text: &str) -> String {
    let text = text.replace(|c: char| c.is_control() && c != '\t', "\u{fffd}");
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}
