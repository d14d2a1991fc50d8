use pivm_bytecode::Span;
use pivm_bytecode::debug::{DebugInfo, Places, SourceFile};

fn debug(text: &str) -> DebugInfo {
    let file = SourceFile { path: "a.pi".into(), text: text.into(), comments: vec![] };
    DebugInfo { files: vec![file], ..DebugInfo::default() }
}

fn at(offset: usize) -> Span {
    Span { file: 0, start: offset as u32, end: offset as u32 }
}

#[test]
fn every_offset_agrees_with_counting_from_the_start() {
    for text in [String::new(), "x".repeat(256), format!("a\n\n{}\r\nend\n", "π→x😀".repeat(200))] {
        let debug = debug(&text);
        let places = Places::new(&debug);
        for offset in 0..=text.len() + 1 {
            let expected = text.get(..offset).map(|before| {
                let column = before.rsplit('\n').next().unwrap().chars().count() + 1;
                format!("a.pi:{}:{column}", before.split('\n').count())
            });
            assert_eq!(places.locate(at(offset)).map(|place| place.to_string()), expected);
        }
        assert_eq!(places.locate(Span::NOWHERE), None);
    }
}

#[test]
fn a_line_comes_without_its_ending() {
    let debug = debug("one\r\ntwo\nend");
    let places = Places::new(&debug);
    assert_eq!([0, 4, 5, 12].map(|offset| places.line(at(offset)).unwrap()), ["one", "one", "two", "end"]);
}
