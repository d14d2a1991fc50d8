//! Random well-typed programs with public channels, timeouts, replication, tuple spaces and port families.

use fastrand::Rng;

/// What a program may use.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Features {
    Channels,
    /// Choices of many summands too.
    WideChoices,
    /// Tuple spaces and port families too.
    State,
}

const PRELUDE: &str = "import space
import sync
channel p, q, give: Chan<Chan<>>
event Stop
fn say(x) = let _ = print(x) in x
proc Serve(c) = c?(). Serve(c)
proc Offer(c) = c!(). Offer(c)
proc Relay(from, to) = from?(). to!(). Relay(from, to)
proc Hold(c, it) = c?(). Hold(c, it)
";

const STATE_PRELUDE: &str = "import port
const shared = space::create()
const door = port::family()
fn put_twice(s, x) = let _ = space::out(s, [x]) in space::out(s, [x + 1])
fn bump(s) = match space::try_in(s, [space::Any]) { Some([x]) => space::out(s, [(x + 1) % 3]), _ => () }
fn first(found) = match found { Some([x]) => x, _ => 0 }
fn oldest(s) = match space::tuples(s) { [[x], .._] => x, _ => 0 }
fn sizes(s) = space::size(s) + space::size(s)
proc Drain(s) = space::In(s, [space::Any], proc(_) { Drain(s) })
";

/// Ends what all programs share.
const DIVIDER: &str = "// The random part\n";

/// A form needs state if it has one of these.
const STATE_WORDS: [&str; 3] = ["$S", "door", "own"];

/// Enough for the explorer to take a choice as wide.
const WIDE_SUMMANDS: usize = 36;

/// The forms of each kind. In a form, a capital letter after `$` stands for something of that kind, and `$P` for a
/// process. Tuples have one small number.
const CHANNELS: &[&str] = &["a", "a", "a", "b", "b", "p", "q", "door(0)", "own(1)", "door($N % 2)"];
const SPACES: &[&str] = &["s", "s", "s", "s", "shared"];
const PATTERNS: &[&str] = &["[space::Any]", "[space::Any]", "[space::Is(1)]"];
const NUMBERS: &[&str] = &["0", "1", "1", "2", "n", "n", "$R"];
const READS: &[&str] = &[
    "space::size($S)",
    "space::size($S)",
    "first(space::try_in($S, $T))",
    "first(space::try_read($S, $T))",
    "oldest($S)",
    "sizes($S)",
    "say(n)",
];
const EFFECTS: &[&str] = &[
    "space::out($S, [$N])",
    "space::out($S, [1])",
    "space::out($S, [2])",
    "put_twice($S, 1)",
    "bump($S)",
    "print($N)",
];
const LEAVES: &[&str] = &[
    "0",
    "$C!()",
    "$C?()",
    "$E",
    "$E",
    "print($R)",
    "assert($R != 1)",
    "assert($N < 2)",
    "Serve($C)",
    "Serve(p)",
    "Hold(q, $C)",
    "Hold(p, $S)",
    "Hold(p, own)",
    "Hold(p, door)",
    "daemon Offer($C)",
    "daemon Relay($C, $C)",
    "daemon Drain($S)",
    "sync::Mutex(a, b)",
    "*$C?()",
    "*$C!()",
    "give!($C)",
    "raise Stop",
    "let _ = exit(0) in 0",
];
const FORMS: &[&str] = &[
    "$C!(). $P",
    "$C?(). $P",
    "give?(a). $P",
    "tau. $P",
    "after(0). $P",
    "$E. $P",
    "$E. $P",
    "let _ = $E in $P",
    "let n = $R in $P",
    "let n = $R in $P",
    "[$N > 0] $P",
    "(if $N == 1 then $P else $P)",
    "($P | $P)",
    "($P | $P)",
    "($P | $P)",
    "($P + $P)",
    "($P + $P)",
    "($P + after(0). $P)",
    "($P + after(5). $P)",
    "($P ; $P)",
    "((daemon $P + $P) ; $P)",
    "(($P | after(0). $P) + $P)",
    "daemon $P",
    "*$C?(). $P",
    "*$P",
    "new a in $P",
    "(try $P catch { Stop => $P })",
    "(try $P catch { Fault(_) => $P })",
    "space::In($S, $T, proc(t) { let n = first(Some(t)) in $P })",
    "(space::In($S, $T, proc(_) { $P }) + $P)",
    "(space::In($S, $T, proc(_) { 0 }) + after(0). $P)",
    "space::Read($S, $T, proc(t) { let n = first(Some(t)) in $P })",
    "$D",
    "($W + $P)",
    "$L",
];
/// The first steps of the summands of `$W`, a wide choice, and of `$L`, a definition that loops through one.
const FIRST_STEPS: &[&str] = &["$C!()", "$C?()", "[n > 0] $C?()", "give?(a)", "give!($C)", "tau", "print(n)"];

struct Generator {
    rng: Rng,
    features: Features,
    definitions: Vec<String>,
}

/// The source of a program with about `size` process forms.
pub fn generate(seed: u64, size: usize, features: Features) -> String {
    let mut generator = Generator { rng: Rng::with_seed(seed), features, definitions: Vec::new() };
    let (mut prelude, mut main) = (PRELUDE.to_owned(), "proc Main = new a, b in let n = 0 in".to_owned());
    if features == Features::State {
        prelude.insert_str(0, STATE_PRELUDE);
        main += " let s = space::create() in let own = port::family() in";
        main += ["", "", " space::out(s, [1]).", " space::out(s, [2]). space::out(s, [1])."]
            [generator.rng.usize(..4)];
    }
    let body = match features {
        Features::WideChoices => generator.one_of(&["($L | $P)", "(($W) | $P)", "((($W) ; $P) | $P)"], size),
        _ => generator.fill(if size > 3 { "($P | $P | $P)" } else { "($P | $P)" }, size),
    };
    format!("{prelude}{DIVIDER}{}{main}\n  {body}\n", generator.definitions.concat())
}

/// `source` without what all programs share.
pub fn own_part(source: &str) -> &str {
    source.split_once(DIVIDER).map_or(source, |(_, own)| own)
}

impl Generator {
    fn one_of(&mut self, forms: &[&str], size: usize) -> String {
        let has = |form: &str, words: &[&str]| words.iter().any(|word| form.contains(word));
        let allowed = forms.iter().filter(|form| {
            (self.features == Features::State || !has(form, &STATE_WORDS))
                && (self.features == Features::WideChoices || !has(form, &["$W", "$L"]))
        });
        let allowed: Vec<_> = allowed.collect();
        let form = allowed[self.rng.usize(..allowed.len())];
        self.fill(form, size)
    }

    /// Defines a process that takes all that is in scope, and returns a call of it. `body` is given that call.
    fn define(&mut self, body: impl FnOnce(&mut Self, &str) -> String) -> String {
        let (more, more_types) = match self.features {
            Features::State => (", s, own", ", s: space::Space<Int>, own: fn(Int) -> Chan<>"),
            _ => ("", ""),
        };
        let index = self.definitions.len();
        self.definitions.push(String::new());
        let call = format!("P{index}(a, b, n{more})");
        let body = body(self, &call);
        self.definitions[index] =
            format!("proc P{index}(a: Chan<>, b: Chan<>, n: Int{more_types}) = {body}\n");
        call
    }

    /// Many summands of a few kinds, each of which goes on as one of `continuations`.
    fn wide_choice(&mut self, continuations: &[&str]) -> String {
        let kinds = [(); 3].map(|()| self.one_of(FIRST_STEPS, 0) + ". " + &self.one_of(continuations, 0));
        Vec::from_iter((0..WIDE_SUMMANDS).map(|_| &*kinds[self.rng.usize(..kinds.len())])).join(" + ")
    }

    fn process(&mut self, size: usize) -> String {
        if size == 0 { self.one_of(LEAVES, 0) } else { self.one_of(FORMS, size - 1) }
    }

    /// `form` with its holes filled, by processes of `size` in all.
    fn fill(&mut self, form: &str, mut size: usize) -> String {
        let (mut pieces, mut processes) = (form.split('$'), form.matches("$P").count());
        let mut text = pieces.next().unwrap_or_default().to_owned();
        for piece in pieces {
            let (hole, rest) = piece.split_at(1);
            text += &match hole {
                "C" => self.one_of(CHANNELS, 0),
                "S" => self.one_of(SPACES, 0),
                "T" => self.one_of(PATTERNS, 0),
                "N" => self.one_of(NUMBERS, 0),
                "R" => self.one_of(READS, 0),
                "E" => self.one_of(EFFECTS, 0),
                "D" => self.define(|generator, _| generator.process(size)),
                "W" => self.wide_choice(&["0", "($P)"]),
                "L" => self.define(|generator, call| generator.wide_choice(&[call, call, "($P)"])),
                _ => {
                    processes -= 1;
                    let share = if processes == 0 { size } else { self.rng.usize(..=size) };
                    size -= share;
                    self.process(share)
                }
            };
            text += rest;
        }
        text
    }
}
