//! Programs that state their own outcome, in the tests, the examples and the docs.
//!
//! ```text
//! // expect: LINE    the next line of standard output
//! // exit: N         the exit code, if it is not 0
//! // stderr: TEXT    standard error contains this
//! // args: A B       Main's arguments
//! // stdin: LINE     the next line of standard input
//! ```

use std::fs;
use std::path::Path;

use crate::support::{PIVM, Scratch, files, root};

pub fn stated<'t>(text: &'t str, key: &str) -> Vec<&'t str> {
    let value = |line: &'t str| line.strip_prefix("// ")?.strip_prefix(key)?.strip_prefix(':');
    text.lines().filter_map(value).map(|value| value.strip_prefix(' ').unwrap_or(value)).collect()
}

/// Runs the program from source on 1 and on 8 threads, and from a `.pbc` made without optimisation, and all as
/// native code.
fn check(path: &Path) {
    let (text, scratch) = (fs::read_to_string(path).unwrap(), Scratch::new());
    let code = stated(&text, "exit").first().map_or(0, |code| code.parse().unwrap());
    let input: String = stated(&text, "stdin").iter().map(|line| format!("{line}\n")).collect();
    let source = path.to_str().unwrap();
    let mut ways =
        vec![(source, "1", Some("--no-jit")), (source, "8", None), (source, "2", Some("--jit-all"))];
    match scratch.picc(&["compile", "-O0", source, "-o", "program.pbc"]) {
        compiled if compiled.code == 0 => ways.push(("program.pbc", "2", None)),
        refused => assert_eq!(code, 1, "{}", refused.err),
    }
    for (file, threads, tier) in ways {
        let mut args = vec!["run", "--timeout", "60", "--threads", threads, file];
        args.extend(tier.into_iter().chain(["--"]));
        args.extend(stated(&text, "args").iter().flat_map(|args| args.split_whitespace()));
        let done = scratch.feed(PIVM, &args, input.as_bytes());
        let context = format!("{source} as {file} on {threads} threads, {tier:?}\n{}", done.err);
        assert_eq!((done.code, done.out.lines().collect()), (code, stated(&text, "expect")), "{context}");
        assert!(stated(&text, "stderr").iter().all(|words| done.err.contains(words)), "{context}");
    }
}

#[test]
fn test_programs() {
    files("tests/programs", "pi").iter().for_each(|path| check(path));
}

/// One that states nothing serves for ever, and has a test of its own.
#[test]
fn examples() {
    let states_outcome =
        |text: String| !stated(&text, "expect").is_empty() || !stated(&text, "exit").is_empty();
    for path in files("examples", "pi") {
        if states_outcome(fs::read_to_string(&path).unwrap()) {
            check(&path);
        } else {
            Scratch::new().picc(&["check", path.to_str().unwrap()]).ok();
        }
    }
}

#[test]
fn programs_in_the_docs() {
    let scratch = Scratch::new();
    for page in files("docs", "md").into_iter().chain([root().join("README.md")]) {
        let text = fs::read_to_string(&page).unwrap();
        for (index, rest) in text.split("\n```pi\n").skip(1).enumerate() {
            let name = format!("{}-{}.pi", page.file_stem().unwrap().display(), index + 1);
            check(&scratch.write(&name, rest.split("\n```").next().unwrap()).path(&name));
        }
    }
}

#[test]
#[cfg(unix)]
fn sessions_in_the_docs() {
    for page in files("docs", "md").into_iter().chain([root().join("README.md")]) {
        let scratch = Scratch::new();
        std::os::unix::fs::symlink(root().join("examples"), scratch.path("examples")).unwrap();
        check_sessions(&page, &scratch);
    }
}

/// A `console` block is commands after `$ `, each followed by all that it prints. `…` stands for any lines.
/// Returns how many commands the page has.
#[cfg(unix)]
pub fn check_sessions(page: &Path, scratch: &Scratch) -> usize {
    let (binaries, mut commands) = (Path::new(PIVM).parent().unwrap().display(), 0);
    for block in fs::read_to_string(page).unwrap().split("\n```").skip(1).step_by(2) {
        // A block whose first line is a comment with only a file's name in it is that file.
        let body = block.split_once('\n').map_or("", |(_, body)| body);
        let title = body
            .lines()
            .next()
            .and_then(|line| line.split_once(' '))
            .filter(|(mark, _)| ["//", "*", "#"].contains(mark));
        if let Some((_, name)) = title.filter(|(_, name)| name.contains('.') && !name.contains(' ')) {
            scratch.write(name, format!("{body}\n"));
            // One that a block of Rust includes is kept beside the page too.
            if let Ok(kept) = fs::read_to_string(page.with_file_name(name)) {
                assert_eq!(kept.trim_end(), body);
            }
        }
        for exchange in
            block.strip_prefix("console").into_iter().flat_map(|session| session.split("\n$ ").skip(1))
        {
            let (command, expected) = exchange.split_once('\n').unwrap_or((exchange, ""));
            let done =
                scratch.feed("sh", &["-c", &format!("PATH='{binaries}':$PATH; exec 2>&1; {command}")], b"");
            assert!(fits(done.out.trim_end(), expected), "{}: {command}\n{}", page.display(), done.out);
            commands += 1;
        }
    }
    commands
}

#[cfg(unix)]
fn fits(output: &str, expected: &str) -> bool {
    match expected.split_once('…') {
        None => output == expected,
        Some((head, tail)) => output.strip_prefix(head).is_some_and(|rest| {
            (0..=rest.len()).filter_map(|start| rest.get(start..)).any(|rest| fits(rest, tail))
        }),
    }
}

#[test]
fn the_benchmarks_give_their_answers() {
    let cases = [
        ("ring", "1000", "498"),
        ("pingpong", "1000", "1000"),
        ("pairs", "6400", "6400"),
        ("skynet", "10000", "49995000"),
        ("sieve", "100", "541"),
        ("rpc", "6400", "6400"),
        ("choice", "4000", "2002000"),
        ("idle", "10000", "10000"),
        ("collatz", "10", "67"),
    ];
    for (name, size, answer) in cases {
        let path = root().join(format!("benches/peers/pi/{name}.pi"));
        assert_eq!(
            Scratch::new().pivm(&["run", path.to_str().unwrap(), "--", size]).ok().trim(),
            answer,
            "{name}"
        );
    }
}
