//! The program in a CAAL project, padded so that each character keeps its offset in the JSON.

use pivm_driver::Project;

/// `None` unless `text` is a project. Spaces replace the rest of the JSON, and pad each escape.
pub fn program(name: &str, text: &str) -> Option<Result<String, String>> {
    let project = match Project::parse(name, text).transpose()? {
        Ok(project) => project,
        Err(error) => return Some(Err(error.to_string())),
    };
    let value = |(at, key): (usize, &str)| {
        text[at + key.len()..].trim_start().strip_prefix(':')?.trim_start().strip_prefix('"')
    };
    let program = text.match_indices("\"ccs\"").filter_map(value).find_map(|rest| {
        aligned(&project.ccs, rest).map(|program| " ".repeat(text.len() - rest.len()) + &program)
    });
    Some(program.ok_or_else(|| "the key `ccs` is written with escapes".into()))
}

/// `program`, padded to match the JSON string at the start of `written`. `None` if their lengths differ.
fn aligned(program: &str, mut written: &str) -> Option<String> {
    // An escape can stand inside a name, so its padding is put after the name.
    let (mut out, mut padding) = (String::new(), 0);
    for c in program.chars() {
        let length = match written.as_bytes() {
            [b'\\', b'u', ..] => 6 * c.len_utf16(),
            [b'\\', ..] => 2,
            _ => c.len_utf8(),
        };
        written = written.get(length..)?;
        if !c.is_alphanumeric() && !"?!_'-#^".contains(c) {
            out.extend(std::iter::repeat_n(' ', std::mem::take(&mut padding)));
        }
        out.push(c);
        padding += length - c.len_utf8();
        if c.is_whitespace() || "\\/".contains(c) {
            out.extend(std::iter::repeat_n(' ', std::mem::take(&mut padding)));
        }
    }
    written.starts_with('"').then_some(out)
}
