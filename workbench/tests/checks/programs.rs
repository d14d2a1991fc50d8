//! Random well-typed programs with public channels, timeouts, replication, tuple spaces and port families.

use fastrand::Rng;

/// Every process has these in scope, and takes them as its parameters.
const PARAMETERS: &str = "a, b, n, s, own";

const PRELUDE: &str = "import port
import space
import sync
channel p, q, give: Chan<Chan<>>
event Stop
const shared = space::create()
const door = port::family()
fn put_twice(s, x) = let _ = space::out(s, [x]) in space::out(s, [x + 1])
fn bump(s) = match space::try_in(s, [space::Any]) { Some([x]) => space::out(s, [(x + 1) % 3]), _ => () }
fn first(found) = match found { Some([x]) => x, _ => 0 }
fn oldest(s) = match space::tuples(s) { [[x], .._] => x, _ => 0 }
fn sizes(s) = space::size(s) + space::size(s)
fn say(x) = let _ = print(x) in x
proc Serve(c) = c?(). Serve(c)
proc Offer(c) = c!(). Offer(c)
proc Relay(from, to) = from?(). to!(). Relay(from, to)
proc Hold(c, it) = c?(). Hold(c, it)
proc Drain(s) = space::In(s, [space::Any], proc(_) { Drain(s) })
";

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
];

struct Generator {
    rng: Rng,
    definitions: Vec<String>,
}

/// The source of a program with about `size` process forms.
pub fn generate(seed: u64, size: usize) -> String {
    let mut generator = Generator { rng: Rng::with_seed(seed), definitions: Vec::new() };
    let start = ["", "", "space::out(s, [1]). ", "space::out(s, [2]). space::out(s, [1]). "]
        [generator.rng.usize(..4)];
    let body = generator.fill(if size > 3 { "($P | $P | $P)" } else { "($P | $P)" }, size);
    let main = "proc Main = new a, b in let n = 0 in let s = space::create() in let own = port::family() in";
    format!("{PRELUDE}{}{main}\n  {start}{body}\n", generator.definitions.concat())
}

/// `source` without what all programs share.
pub fn own_part(source: &str) -> &str {
    &source[PRELUDE.len()..]
}

impl Generator {
    fn one_of(&mut self, forms: &[&str], size: usize) -> String {
        let form = forms[self.rng.usize(..forms.len())];
        self.fill(form, size)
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
                "D" => {
                    let (body, name) = (self.process(size), format!("P{}", self.definitions.len()));
                    let typed = "a: Chan<>, b: Chan<>, n: Int, s: space::Space<Int>, own: fn(Int) -> Chan<>";
                    self.definitions.push(format!("proc {name}({typed}) = {body}\n"));
                    format!("{name}({PARAMETERS})")
                }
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
