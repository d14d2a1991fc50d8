#![cfg(unix)]

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};

use pivm_vm::Limit;
use pivm_vm::report::Outcome;

use crate::{check_values, run_with};

/// `@` in the table is a directory that holds `secret`, and `root` with links in it.
fn check_in_a_directory(table: &str) -> tempfile::TempDir {
    let directory = tempfile::tempdir().unwrap();
    let top = directory.path().canonicalize().unwrap();
    fs::create_dir(top.join("root")).unwrap();
    fs::create_dir(top.join("root2")).unwrap();
    for name in ["secret", "root/page", "root2/page"] {
        fs::write(top.join(name), name).unwrap();
    }
    fs::set_permissions(top.join("root/page"), fs::Permissions::from_mode(0o640)).unwrap();
    for (target, link) in
        [("../secret", "root/out"), ("..", "root/up"), ("page", "root/in"), ("root", "alias")]
    {
        symlink(target, top.join(link)).unwrap();
    }
    assert!(std::process::Command::new("mkfifo").arg(top.join("pipe")).status().unwrap().success());
    check_values(&table.replace('@', top.to_str().unwrap()));
    directory
}

#[test]
fn files_are_written_read_moved_and_removed() {
    let directory = check_in_a_directory(
        r#"
        (fs::make_directory("@/a/b"), fs::write_text("@/a/f", "one"), fs::append_text("@/a/f", " two")) ==> (Ok(()), Ok(()), Ok(()))
        (fs::read_text("@/a/f"), fs::list("@/a")) ==> (Ok("one two"), Ok(["b", "f"]))
        list::map(["@/a/f", "@/a", "@/pipe"], fs::kind) ==> [Ok(Regular(7)), Ok(Directory), Ok(Special)]
        (fs::rename("@/a/f", "@/a/g"), fs::remove("@/a/b"), fs::remove("@/a/g"), fs::list("@/a")) ==> (Ok(()), Ok(()), Ok(()), Ok([]))
        (fs::write_text("@/root/in", "new"), fs::read_text("@/root/page"), fs::canonical("@/alias/in")) ==> (Ok(()), Ok("new"), Ok("@/root/page"))
        let data = bytes::from_list(list::map(list::range(0, 70_000), fn(n) => n % 251)) in (fs::write("@/big", data), fs::read("@/big") == Ok(data)) ==> (Ok(()), true)
        match fs::open("@/big") { Ok(f) => [fs::read_at(f, 69_999, 9), fs::read_at(f, 1, 1), fs::read_at(f, 70_001, 1)], _ => [] } ==> [Ok(<bytes dd>), Ok(<bytes 01>), Ok(<bytes>)]
        fs::read_text("@/big") ==> Err("@/big: not UTF-8 text")
        "#,
    );
    assert_eq!(directory.path().join("root/page").metadata().unwrap().permissions().mode() & 0o777, 0o640);
}

#[test]
fn errors_are_values_that_name_the_path() {
    check_in_a_directory(
        r#"
        fs::read("@/none") ==> Err("@/none: No such file or directory")
        fs::write_text("@/none/f", "") ==> Err("@/none/f: No such file or directory")
        [fs::read("@/root"), fs::read("@/pipe")] ==> [Err("@/root: not a regular file"), Err("@/pipe: not a regular file")]
        fs::write_text("@/pipe", "") ==> Err("@/pipe: not a regular file")
        fs::remove("@/root") ==> Err("@/root: Directory not empty")
        (fs::exists("@/secret\u{0}"), fs::exists("")) ==> (false, false)
        "#,
    );
}

#[test]
fn nothing_leads_out_of_a_root() {
    check_in_a_directory(
        r#"
        [fs::open_within("@/root", "in"), fs::open_within("@/alias", "page")] ==> [Ok(<file>), Ok(<file>)]
        fs::open_within("@/root", "../secret") ==> Err("../secret: not within @/root")
        fs::open_within("@/root", "../root2/page") ==> Err("../root2/page: not within @/root")
        fs::open_within("@/root", "@/secret") ==> Err("@/secret: not within @/root")
        fs::open_within("@/root", "out") ==> Err("out: not within @/root")
        fs::open_within("@/alias", "up/secret") ==> Err("up/secret: not within @/alias")
        fs::open_within("", "@/secret") ==> Err("@/secret: No such file or directory")
        "#,
    );
}

#[test]
fn data_on_its_way_to_a_file_counts_as_memory() {
    let directory = tempfile::tempdir().unwrap();
    let program = |start: &str| {
        let path = directory.path().join("log");
        format!(
            r#"const data = bytes::from_string(string::repeat("x", 1_000_000))
            proc Write(n) = [n > 0] fs::write({path:?}, data). Write(n - 1)
            proc Main = {start}"#
        )
    };
    let starts = ["Write(40)", "list::Each(list::range(0, 40), proc(_) { Write(1) })"];
    let [in_turn, at_once] =
        starts.map(|start| run_with(&program(start), |config| config.limits.memory = Some(8 << 20)));
    in_turn.finished();
    assert!(matches!(at_once.outcome, Outcome::Limit(Limit::Memory(_), _)), "{}", at_once.outcome);
}
