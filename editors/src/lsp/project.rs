//! The program in a CAAL project, with each character where it stands in the JSON.

use pivm_driver::Project;

/// `None` unless `text` is a project. All that is not the program becomes spaces, as does what an escape saves.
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

/// `program`, padded to the JSON string that starts `written`, if that is as long.
fn aligned(program: &str, mut written: &str) -> Option<String> {
    // An escape can stand inside a name, so its padding waits for the end of that.
    let (mut out, mut owed) = (String::new(), 0);
    for c in program.chars() {
        let length = match written.as_bytes() {
            [b'\\', b'u', ..] => 6 * c.len_utf16(),
            [b'\\', ..] => 2,
            _ => c.len_utf8(),
        };
        written = written.get(length..)?;
        if !c.is_alphanumeric() && !"?!_'-#^".contains(c) {
            out.extend(std::iter::repeat_n(' ', std::mem::take(&mut owed)));
        }
        out.push(c);
        owed += length - c.len_utf8();
        if c.is_whitespace() || "\\/".contains(c) {
            out.extend(std::iter::repeat_n(' ', std::mem::take(&mut owed)));
        }
    }
    written.starts_with('"').then_some(out)
}
