//! Imports of source files, standard modules and compiled libraries.

use std::collections::HashMap;
use std::sync::Arc;

use pivm_bytecode::interface::Item;
use pivm_bytecode::{Module, Verified};
use pivm_compiler::{Contents, Diagnostic, Loaded, Loader, Options, compile};

use crate::{errors_with, only};

/// Files in memory. One whose name has no `.` is a standard module.
#[derive(Clone, Default)]
pub struct Files(HashMap<String, Contents>);

impl Files {
    pub fn source(mut self, path: &str, text: &str) -> Self {
        self.0.insert(path.into(), Contents::Source(text.into()));
        self
    }

    fn module(mut self, path: &str, module: Verified) -> Self {
        self.0.insert(path.into(), Contents::Library(Arc::new(module)));
        self
    }

    /// Adds `text` as `NAME.pi`, and compiled as `NAME.pbc`.
    pub fn both(self, name: &str, text: &str) -> Self {
        let module = self.compile(text);
        self.source(&format!("{name}.pi"), text).module(&format!("{name}.pbc"), module)
    }

    #[track_caller]
    fn compile(&self, text: &str) -> Verified {
        compile("test.pi", text, &mut self.clone(), &Options::default())
            .unwrap_or_else(|error| panic!("{error}"))
    }

    pub fn errors(&self, text: &str) -> Vec<Diagnostic> {
        errors_with(text, &mut self.clone(), &Options::default())
    }
}

impl Loader for Files {
    fn load(&mut self, _importer: &str, path: &str) -> Result<Loaded, String> {
        let key = path.trim_start_matches("./");
        let contents = self.0.get(key).ok_or("no such file")?.clone();
        Ok(Loaded { path: key.into(), key: key.into(), contents })
    }

    fn standard(&mut self, name: &str) -> Result<Loaded, String> {
        self.load("", name)
    }

    fn standard_names(&self) -> Vec<String> {
        self.0.keys().filter(|name| !name.contains('.')).cloned().collect()
    }
}

pub const QUEUE: &str = "
    pub type Queue<a> = Empty | Item(a, Queue<a>)
    type Secret = Secret(Int)
    pub alias Token = Secret
    pub alias Stream<a, b> = Chan<b, Stream<a, b>>
    pub event Full(Int)
    pub const limit = 3
    channel log
    pub extern fn hash(x: a) -> Int
    pub fn push(queue, x) = Item(x, queue)
    pub fn token() -> Token = Secret(hidden())
    fn hidden() = 1
    pub proc Forward(from, to) = from?(x). log!(1). to!(x)
";

#[test]
fn a_library_has_the_names_and_types_of_its_source() {
    let files = Files::default().both("queue", QUEUE);
    for path in ["queue.pi", "queue.pbc"] {
        let import = |text: &str| format!("import \"{path}\" as q {text}");
        files.compile(&import(
            "const both: (q::Queue<Int>, q::Token) = (q::push(q::Empty, q::limit), q::token())
             fn size(x) = match q::push(x, \"\") { q::Empty => q::hash(1), q::Item(_, _) => q::hash(true) }
             proc P(s: q::Stream<Int, Bool>) = s!(true, s). try raise q::Full(1) catch { q::Full(n) => print(n + 1) }
             proc Main = new a, b in (q::Forward(a, a) | q::Forward(b, b) | a!(1) | b!(true))",
        ));
        for (text, words) in [
            ("const x = q::push(q::push(q::Empty, 1), true)", "expected `Int`, found `Bool`"),
            ("const x = q::limit ++ \"\"", "found `Int`"),
            ("fn f(x) = match x { q::Empty => 0 }", "misses a case: `Item(_, _)`"),
            ("proc P = raise q::Full(true)", "expected `Int`"),
            ("proc P(s: q::Stream<Int, Bool>) = s!(1, s)", "expected `Bool`"),
            ("proc P = q::Forward(1)", "takes 2 arguments"),
            ("const x = q::hidden()", "`hidden`"),
            ("const x = q::Secret(1)", "`Secret`"),
            ("const x = push", "unknown name `push`"),
            ("channel log  proc P = log!(true)", "expected `Int`"),
            ("channel log: Chan<>", "another type elsewhere"),
            ("extern fn hash(x: Int) -> Bool", "another type elsewhere"),
        ] {
            only(files.errors(&import(text)), words);
        }
        let misspelt = only(files.errors(&import("const x = q::limt")), "no public name `limt`");
        assert_eq!(misspelt.help.unwrap(), "did you mean `q::limit`?");
    }
}

#[test]
fn the_fields_in_scope_are_those_of_the_public_types_of_imports() {
    let shapes = "pub type Point<a> = Point(x: a, y: a)
        type Secret = Secret(code: Int)  pub alias Token = Secret
        pub event Moved(by: Int)
        pub const origin = Point(x = 0, y = 0)  pub fn token() = Secret(code = 1)";
    let files = Files::default()
        .both("shapes", shapes)
        .both("middle", "import \"shapes.pi\" as s  pub fn corner() = s::origin");
    for kind in ["pi", "pbc"] {
        let import =
            |text: &str| format!("import \"shapes.{kind}\" as s  import \"shapes.pi\" as again {text}");
        files.compile(&import(
            "fn right(p) = s::Point(..p, x = p.x + s::origin.y)
             proc P = try raise s::Moved(by = 1) catch { s::Moved(by = n) => print(n) }",
        ));
        for (text, words) in [
            ("const c = s::token().code", "fields of `Secret` are not in scope"),
            ("fn f(t: s::Token) = t.code", "fields of `Secret` are not in scope"),
            ("fn f(t) = t.code", "no type in scope has a field `code`"),
            ("type Own = Own(x: Int)  fn f(p) = p.x", "several types"),
            ("const c = s.origin", "is a module"),
        ] {
            only(files.errors(&import(text)), words);
        }
        assert_eq!(only(files.errors(&import("const c = s::token().cod")), "no field `cod`").help, None);
        only(
            files.errors(&format!("import \"middle.{kind}\" as m  const x = m::corner().x")),
            "not in scope",
        );
    }
}

#[test]
fn a_module_reached_many_ways_declares_each_thing_once() {
    let files = Files::default()
        .both("queue", QUEUE)
        .both("left", "import \"queue.pi\" as q  pub fn make() = q::Item(q::token(), q::Empty)")
        .both("right", "import \"queue.pbc\" as q  pub fn take(x: q::Queue<q::Token>) = q::limit");
    let tables = |module: &Module| (module.ctors.len(), module.globals.len(), module.externs.len());
    for [left, right, queue] in [["pbc", "pbc", "pi"], ["pi", "pi", "pbc"], ["pi", "pbc", "pi"]] {
        let module = files.compile(&format!(
            "import \"left.{left}\" as l  import \"right.{right}\" as r  import \"./queue.{queue}\" as q
             channel log  proc Main = log!(r::take(q::push(l::make(), q::token())))"
        ));
        assert_eq!(tables(&module), tables(&files.compile(QUEUE)));
    }
}

#[test]
fn a_library_outlives_the_text_of_a_standard_module() {
    let old = Files::default().source("coin", "pub type Side = Heads | Tails  pub event Dropped");
    let new = old
        .both("toss", "import coin  pub fn toss() = coin::Heads")
        .source("coin", "/// Coins.\npub type Side = Heads | Tails  pub event Dropped  pub fn edge() = 0");
    let module =
        new.compile("import coin  import \"toss.pbc\" as old  const won = old::toss() == coin::Tails");
    assert_eq!(module.ctors.iter().filter(|ctor| ctor.name == "Dropped").count(), 1);
}

#[test]
fn types_of_one_name_from_two_modules_differ() {
    let files = Files::default().both("a", "pub type T = X").both("b", "pub type T = X | Y");
    let error = only(
        files.errors("import \"a.pbc\" as a  import \"b.pbc\" as b  const same = a::X == b::X"),
        "expected",
    );
    assert_eq!(error.notes, ["these are two types that are both written `T`"]);
}

#[test]
fn the_interface_is_that_of_the_root_file() {
    let files = Files::default().both("queue", QUEUE);
    let interface = &files.compile(QUEUE).interface;
    let names: Vec<_> = interface.exports.iter().map(|export| &export.name).collect();
    assert_eq!(names, ["Queue", "Token", "Stream", "Full", "limit", "hash", "push", "token", "Forward"]);
    assert!(matches!(interface.exports[2].item, Item::Alias { params: 2, .. }));

    let interface = &files.compile("import \"queue.pi\" as q  proc Main(n: Int) = 0").interface;
    assert_eq!((interface.exports.len(), interface.entries.len()), (0, 1));
    assert_eq!(interface.entries[0].params[0].0, "n");
}

#[test]
fn an_extern_of_a_standard_module_has_the_modules_name() {
    let files = Files::default().source("math", "pub extern fn root(x: Float) -> Float");
    let module = files.compile("import math  extern fn root(x: Int) -> Int");
    assert_eq!(module.externs.iter().map(|it| &it.name).collect::<Vec<_>>(), ["math::root", "root"]);
    assert_eq!(
        only(files.errors("import maths"), "no standard module").help.unwrap(),
        "did you mean `math`?"
    );
}

#[test]
fn an_import_cycle_is_named() {
    let files =
        Files::default().source("a.pi", "import \"b.pi\" as b").source("b.pi", "import \"./a.pi\" as a");
    let error = only(files.errors("import \"a.pi\" as a"), "import each other");
    assert_eq!(error.notes, ["a.pi imports b.pi imports a.pi"]);

    let root = "import \"test.pi\" as me";
    assert_eq!(only(files.source("test.pi", root).errors(root), "import each other").span().file, 0);
}

#[test]
fn a_failed_import_is_one_error() {
    only(Files::default().errors("import \"gone.pi\" as g  proc Main = g::P(g::x)"), "no such file");
    let files = Files::default().source("bad.pi", "pub fn f( = 1");
    assert_eq!(only(files.errors("import \"bad.pi\" as b  const x = b::f(1, 2)"), "expected").span().file, 1);
}

#[test]
fn a_library_whose_declarations_lie_is_refused() {
    let files = Files::default().both("box", "pub type Box<a> = Box(a)  pub alias Same<a> = a");
    let changes: [fn(&mut Module); 3] = [
        |module| module.interface.data[2].params = 2,
        |module| module.interface.data[2].params = u32::MAX,
        |module| {
            module.interface.exports[1].item =
                Item::Alias { params: u32::MAX, ty: module.interface.data[0].ctors[0].1[0] }
        },
    ];
    for change in changes {
        let mut module = files.compile("pub type Box<a> = Box(a)  pub alias Same<a> = a").into_inner();
        change(&mut module);
        let files = files.clone().module("forged.pbc", module.verify().unwrap());
        only(files.errors("import \"box.pi\" as a  import \"forged.pbc\" as b"), "contradict");
    }
}
