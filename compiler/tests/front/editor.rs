//! What can be learnt from a file that has errors.

use pivm_bytecode::Notation;
use pivm_compiler::NoImports;
use pivm_compiler::index::Index;

fn index(text: &str) -> Index {
    Index::new(Notation::Pi, "test.pi", text, &mut NoImports)
}

#[test]
fn a_half_written_file_has_names_and_types() {
    let text = "fn double(n) = n * 2\nproc P(jobs) = jobs?(job). (print(double(job)) | nowhere!(job +\nconst last = [double]";
    let index = index(text);
    assert_eq!((index.diagnostics.len(), index.outline.len()), (1, 3));
    let about = |needle: &str| {
        let entity = index.at(text.rfind(needle).unwrap() as u32 + 1).unwrap().entity;
        (index.entities[entity].definition.start as usize, index.signature(entity))
    };
    assert_eq!(about("job +"), (text.find("job)").unwrap(), "job: Int".into()));
    assert_eq!(about("jobs?"), (text.find("jobs").unwrap(), "jobs: Chan<Int>".into()));
    assert_eq!(about("last").1, "const last: List<fn(Int) -> Int>");
    assert_eq!(index.at(text.find("nowhere").unwrap() as u32), None);
}

#[test]
fn doc_comments_are_the_lines_directly_above() {
    let text = "/// Apart.\n\n/// One.\r\n///\n///  Two.\npub fn f() = 1 /// Beside.\nfn g() = 1\n// Plain.\nfn h() = 1";
    let index = index(text);
    let docs = index.outline.iter().map(|heading| index.documentation(heading.entity));
    assert_eq!(docs.collect::<Vec<_>>(), [Some("One.\n\n Two.".into()), None, None]);
}
