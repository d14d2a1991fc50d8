//! Formatting, as `picc fmt` does for Pi and `picc print` for the other notations.

use lsp_types::TextEdit;
use pivm_compiler::print;

use super::checked::Checked;

/// One edit, from the first line that changes to the last. A file with a syntax error gets none.
pub fn edits(checked: &Checked) -> Vec<TextEdit> {
    let text = &checked.root().text;
    let formatted = print::format_in(checked.index.notation, "", &text.string);
    let Some(new) = formatted.ok().filter(|new| !checked.is_project && *new != text.string) else {
        return Vec::new();
    };
    let lines = |text| str::split_inclusive(text, '\n');
    let same = |(a, b): (&str, &str)| (a == b).then_some(a.len());
    let start: usize = lines(&text.string).zip(lines(&new)).map_while(same).sum();
    let tail: usize =
        lines(&text.string[start..]).rev().zip(lines(&new[start..]).rev()).map_while(same).sum();
    let range = text.range(start as u32, (text.string.len() - tail) as u32);
    vec![TextEdit::new(range, new[start..new.len() - tail].into())]
}
