//! Random programs that compute. They are well typed, and each recursion counts down.

use fastrand::Rng;

/// Each type by its letter.
const TYPES: &[(char, &str)] = &[
    ('I', "Int"),
    ('F', "Float"),
    ('B', "Bool"),
    ('S', "String"),
    ('L', "List<Int>"),
    ('P', "(Int, String)"),
    ('V', "(Float, (Float, List<Int>))"),
    ('R', "Rec"),
    ('T', "Tree"),
    ('O', "Option<Rec>"),
    ('A', "array::Array<Int>"),
    ('G', "array::Array<Rec>"),
    ('M', "map::Map<Int, Tree>"),
    ('C', "fn(Int) -> Int"),
    ('K', "Token"),
];

const PRELUDE: &str = r#"
import array import list import map import math
extern type Token
extern fn token() -> Token
extern fn clock() -> Int
type Rec = Rec(n: Int, items: array::Array<Int>, name: String, key: Token)
type Tree = Leaf | Tip(Token) | Node(Tree, Int, Tree)
const primes = [2, 3, 5]
const half = 0.5
fn twice(x, f) = f(f(x))
fn size(t) = match t { Node(a, n, b) => size(a) + n % 9 + size(b), _ => 1 }
fn place(xs, i) = math::modulo(i, array::length(xs))
"#;

/// `$X` is an expression of a type, and `@X` binds a variable of it for the rest. `_` is the type wanted, and `?` any one.
const LEAVES: &[(char, &[&str])] = &[
    ('I', &["0", "1", "7", "(-3)", "1000003", "clock()", "$I", "2", "4611686018427387904"]),
    ('F', &["0.0", "1.5", "half", "(-2.25)"]),
    ('B', &["true", "false"]),
    ('S', &[r#""""#, r#""ab""#, r#""a text that is too long to be short""#]),
    ('L', &["[]", "primes", "[$I, $I]"]),
    ('P', &["($I, $S)"]),
    ('V', &["($F, ($F, $L))"]),
    ('R', &["Rec($I, $A, $S, $K)"]),
    ('T', &["Leaf", "Tip($K)"]),
    ('O', &["None", "Some($R)"]),
    ('A', &["array::make(3, $I)", "array::make(90, 1)"]),
    ('G', &["array::make(2, $R)"]),
    ('M', &["map::empty()"]),
    ('C', &["math::abs", "(fn(@I) => $I)"]),
    ('K', &["token()"]),
];

#[rustfmt::skip]
const FORMS: &[(char, &[&str])] = &[
    ('_', &[
        "(if $B then $_ else $_)", "(match $? { @? => $_ })", "(match $L { [] => $_, [@I, ..@L] => $_ })",
        "(match $P { (@I, @S) => $_ })", "(match $V { (@F, (@F, @L)) => $_ })", "(match $O { None => $_, Some(@R) => $_ })",
        "(match $T { Leaf => $_, Tip(_) => $_, Node(@T, @I, @T) => $_ })", "(match $R { Rec(@I, @A, @S, @K) => $_ })",
        "twice($_, fn(@_) => $_)", "list::fold($L, $_, fn(@_, @I) => $_)", "array::get(array::make(1, $_), 0)",
    ]),
    ('I', &[
        "($I + $I)", "($I - $I)", "($I * $I % 1009)", "($I / 3)", "($I / 4)", "($I % 8)", "($I + 1)", "($I - 1)", "(-$I)",
        "($I / math::max(1, $I))", "($I % ($I * 2 - 1))", "size($T)", "list::length($L)", "array::length($A)", "($R).n",
        "(match $A { @A => array::get(#, place(#, $I)) })", "($C)($I)", "map::size($M)", "math::bit_xor($I, $I)",
        "math::shift_right($I, 3)", "math::floor(math::sin($F) * 9.0)", "math::round($F)", "math::min($I, $I)",
    ]),
    ('F', &[
        "($F + $F)", "($F - $F)", "($F * $F)", "($F / $F)", "($F % $F)", "(-$F)", "math::sqrt($F)", "math::to_float($I)",
        "math::max($F, $F)", "math::atan2($F, $F)",
    ]),
    ('B', &[
        "($I < $I)", "($I % 2 == 0)", "($F <= $F)", "($F != $F)", "($S == $S)", "($P < $P)", "($L == [])", "($T != Leaf)",
        "(!$B)", "($B && $B)", "($B || $B)", "($B == $B)", "map::contains($M, $I)", "($A >= $A)",
    ]),
    ('S', &[r#"($S ++ "more")"#, "show($I)", r#"(match $F { @F => "<{#}>" })"#, "($R).name"]),
    ('L', &[
        "[$I, ..$L]", "[$I, $I, ..$L]", "list::map($L, $C)", "list::filter($L, fn(@I) => $B)", "list::reverse($L)",
        "list::take($L ++ $L, 9)", "list::range(0, 12)",
    ]),
    ('R', &[
        "Rec(..$R, n = $I)", "(match $R { @R => Rec(..#, items = array::set(#.items, 0, $I)) })", "array::get($G, 1)",
        "Rec(..$R, name = $S, key = $K)",
    ]),
    ('T', &["Node($T, $I, $T)", "map::get_or($M, $I, $T)"]),
    ('O', &["array::at($G, $I % 3)"]),
    ('A', &[
        "array::set($A, 1, $I)", "array::swap($A, 0, 2)", "array::push($A, $I)", "($R).items", "array::update($A, 0, $C)",
        "(match array::pop(array::push($A, 1)) { None => $A, Some((_, @A)) => # })",
    ]),
    ('G', &["array::set($G, 0, $R)", "array::update($G, 1, fn(@R) => $R)", "array::swap($G, 0, 1)"]),
    ('M', &["map::insert($M, $I % 5, $T)", "map::remove($M, $I)"]),
    ('C', &["(fn(@I) => $I)", "(match $C { @C => fn(y) => twice(y, #) })"]),
    ('K', &["($R).key"]),
];

struct Generator<'r> {
    rng: &'r mut Rng,
    /// The result and parameters of each function, after the number that counts down.
    functions: Vec<(char, Vec<char>)>,
    /// The type of `v0`, `v1` and so on.
    scope: Vec<char>,
    calls_left: u32,
}

/// A program whose `Main` prints what its functions give. It needs the host functions `token` and `clock`.
pub fn program(rng: &mut Rng) -> String {
    let mut this = Generator { rng, functions: Vec::new(), scope: Vec::new(), calls_left: 0 };
    for _ in 0..this.rng.usize(1..4) {
        let params = (0..this.rng.usize(1..5)).map(|_| this.any_type()).collect::<Vec<_>>();
        let result = if this.rng.bool() { params[0] } else { this.any_type() };
        this.functions.push((result, params));
    }
    let (mut text, mut prints) = (PRELUDE.to_owned(), String::new());
    for (index, (result, params)) in this.functions.clone().into_iter().enumerate() {
        let declared: String =
            params.iter().enumerate().map(|(at, &it)| format!(", v{at}: {}", name(it))).collect();
        (this.scope, this.calls_left) = (params, 0);
        let base = this.expression(result, 1);
        this.calls_left = 2;
        let step = if this.rng.bool() { this.call(index, 2) } else { this.expression(result, 3) };
        let declared = format!("n: Int{declared}");
        text += &format!("fn f{index}({declared}) -> {} = if n <= 0 then {base} else {step}\n", name(result));
        (this.scope, this.calls_left) = (Vec::new(), 0);
        prints += &format!("try print({}) catch {{ Fault(why) => print(why) }} ; ", this.call(index, 1));
    }
    let ty = this.any_type();
    (this.scope, this.calls_left) = (vec![ty], 1);
    let (ty_name, next) = (name(ty), this.expression(ty, 2));
    text += &format!("proc Go(n: Int, v0: {ty_name}) = if n <= 0 then print(v0) else Go(n - 1, {next})\n");
    (this.scope, this.calls_left) = (Vec::new(), 0);
    text + &format!("proc Main = let n = 6 in ({prints}Go(n, {}) ; print(clock()))\n", this.expression(ty, 1))
}

fn name(ty: char) -> &'static str {
    TYPES.iter().find(|it| it.0 == ty).unwrap().1
}

impl Generator<'_> {
    fn any_type(&mut self) -> char {
        TYPES[self.rng.usize(..TYPES.len())].0
    }

    fn call(&mut self, index: usize, depth: u32) -> String {
        self.calls_left = self.calls_left.saturating_sub(1);
        let params = self.functions[index].1.clone();
        let args: String = params.into_iter().map(|ty| format!(", {}", self.expression(ty, depth))).collect();
        format!("f{index}(n - 1{args})")
    }

    fn expression(&mut self, ty: char, depth: u32) -> String {
        let variable =
            self.rng.choice((0..self.scope.len()).filter(|&it| self.scope[it] == ty).collect::<Vec<_>>());
        let function = self.functions.iter().position(|it| it.0 == ty).filter(|_| self.calls_left > 0);
        let forms =
            |table: &[(char, &'static [&'static str])], ty| table.iter().find(|it| it.0 == ty).map(|it| it.1);
        let forms = match (variable, function) {
            (_, Some(index)) if depth > 0 && self.rng.u8(..3) == 0 => return self.call(index, depth - 1),
            (Some(index), _) if self.rng.u32(..8) > 2 * depth => return format!("v{index}"),
            _ if depth == 0 => forms(LEAVES, ty),
            _ if self.rng.u8(..3) == 0 => forms(FORMS, '_'),
            _ => forms(FORMS, ty).or(forms(LEAVES, ty)),
        };
        let form = *self.rng.choice(forms.unwrap()).unwrap();
        self.fill(form, ty, depth.saturating_sub(1))
    }

    /// `#` is the variable that was bound last.
    fn fill(&mut self, form: &str, wanted: char, depth: u32) -> String {
        let (outer, any, mut text, mut chars) =
            (self.scope.len(), self.any_type(), String::new(), form.chars());
        while let Some(next) = chars.next() {
            let mut ty = || {
                chars
                    .next()
                    .map(|it| {
                        if it == '_' {
                            wanted
                        } else if it == '?' {
                            any
                        } else {
                            it
                        }
                    })
                    .unwrap()
            };
            match next {
                '$' => text += &self.expression(ty(), depth),
                '@' | '#' => {
                    self.scope.extend((next == '@').then(ty));
                    text += &format!("v{}", self.scope.len() - 1);
                }
                _ => text.push(next),
            }
        }
        self.scope.truncate(outer);
        text
    }
}
