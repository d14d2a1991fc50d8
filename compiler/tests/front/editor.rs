//! What can be learnt from a file that has errors.

use pivm_compiler::syntax::doc_comment;

use crate::look;

#[test]
fn a_half_written_file_has_names_and_types() {
    let text = "fn double(n) = n * 2\nproc P(jobs) = jobs?(job). (print(double(job)) | nowhere!(job +\nconst last = [double]";
    let analysis = look(text);
    assert_eq!(analysis.diagnostics.len(), 1);
    assert_eq!(analysis.trees[0].items.len(), 3);
    let about = |needle: &str| {
        let reference = analysis.reference_at(0, text.rfind(needle).unwrap() as u32 + 1).unwrap();
        (reference.definition.start as usize, analysis.type_of(reference.symbol).unwrap())
    };
    assert_eq!(about("job +"), (text.find("job)").unwrap(), "Int".into()));
    assert_eq!(about("jobs?"), (text.find("jobs").unwrap(), "Chan<Int>".into()));
    assert_eq!(about("last").1, "List<fn(Int) -> Int>");
    assert_eq!(about("print").1, "fn(a) -> ()");
    assert_eq!(analysis.reference_at(0, text.find("nowhere").unwrap() as u32), None);
}

#[test]
fn doc_comments_are_the_lines_directly_above() {
    let text = "/// Apart.\n\n/// One.\r\n///\n///  Two.\npub fn f() = 1 /// Beside.\nfn g() = 1\n// Plain.\nfn h() = 1";
    let analysis = look(text);
    let docs = analysis.references.iter().map(|name| doc_comment(&analysis.files()[0], name.span.start));
    assert_eq!(docs.collect::<Vec<_>>(), [Some("One.\n\n Two.".into()), None, None]);
}
