//! Text as other systems save it, and files that the commands write over.

use crate::support::{PIVM, Scratch};

const READER: &str = r#"import fs import io import json import result
    proc Main(path) = let text = result::unwrap(fs::read_text(path)) in
      print([text]). print(json::parse(text)). print(io::read_line()). print(io::read_line())"#;

#[test]
fn marks_and_wide_encodings_read_as_a_clean_file_does() {
    let (scratch, clean) = (Scratch::new(), "{\"n\": \"é😀\"}\r\n");
    let read = |bytes: &[u8]| {
        scratch.write("data", bytes).feed(PIVM, &["run", "p.pi", "--", "data"], bytes).ok().to_owned()
    };
    scratch.write("p.pi", READER);
    let expected = read(clean.as_bytes());
    assert!(expected.contains(r#"Ok(Object([("n", String("é😀"))]))"#), "{expected}");
    for text in [format!("\u{feff}{clean}"), clean.into()] {
        let encodings: [Vec<u8>; 4] = [
            text.bytes().collect(),
            text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            text.chars().flat_map(|c| u32::from(c).to_le_bytes()).collect(),
        ];
        for bytes in encodings {
            assert_eq!(read(&bytes), expected, "{bytes:x?}");
        }
    }
}

#[test]
fn piped_commands_may_be_marked_or_wide() {
    let scratch = Scratch::new();
    for (command, clean) in
        [(&["repl"][..], "1 + 2\r\n\"é\""), (&["step", "-e", "print(1)"], "moves\r\nstate")]
    {
        let (marked, expected) = (format!("\u{feff}{clean}"), scratch.feed(PIVM, command, clean.as_bytes()));
        for bytes in
            [marked.bytes().collect(), Vec::from_iter(marked.encode_utf16().flat_map(u16::to_le_bytes))]
        {
            assert_eq!(scratch.feed(PIVM, command, &bytes).ok(), expected.ok());
        }
    }
}

#[test]
fn json_ignores_a_mark_and_broken_utf16_is_an_error() {
    let scratch = Scratch::new();
    let program =
        r#"import fs import json proc Main = print(json::parse("\u{feff}1")). print(fs::read_text("half"))"#;
    scratch.write("p.pi", program).write("half", b"\xff\xfea\0b");
    assert_eq!(scratch.pivm(&["p.pi"]).ok(), "Ok(Int(1))\nErr(\"half: not UTF-16 text\")\n");
}

#[test]
#[cfg(unix)]
fn an_output_keeps_its_links_and_is_never_the_input() {
    use std::fs;

    let scratch = Scratch::new();
    scratch.write("p.pi", "proc   Main = print(1)\n");
    std::os::unix::fs::symlink("real.pbc", scratch.path("link.pbc")).unwrap();
    scratch.picc(&["p.pi", "-o", "link.pbc"]).ok();
    assert!(scratch.path("link.pbc").is_symlink());
    assert_eq!(scratch.pivm(&["real.pbc"]).ok(), "1\n");

    fs::hard_link(scratch.path("p.pi"), scratch.path("same")).unwrap();
    scratch.picc(&["p.pi", "-o", "same"]).failed(2, "would be overwritten");
    scratch.picc(&["fmt", "p.pi"]).ok();
    assert_eq!(fs::read_to_string(scratch.path("same")).unwrap(), "proc Main = print(1)\n");
}
