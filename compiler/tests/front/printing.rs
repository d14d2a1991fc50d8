//! Properties of the printers, on random programs in every notation.

use fastrand::Rng;
use pivm_bytecode::Notation::{self, Caal, Klaim, Li, Pi, Pifra, Plr};
use pivm_bytecode::module::Module;
use pivm_compiler::print::{Format, format, print};
use pivm_compiler::{NoImports, Options, compile_in};

use crate::series;

/// A letter before `%` names a list of templates, the first of which does not recurse. Spaces separate tokens.
/// Within one, `·` is a space and `¶` a line break.
type Grammar = &'static [(char, &'static [&'static str])];

const PI: Grammar = &[
    (
        'S',
        &[
            "channel a , b type T < t > = | A ( t , Int , ) | B | R ( left : Int , right : t ) event E ( Int ) const k : List < Int > = [ ] \
             fn f ( x , y : fn ( Int ) -> ( Int , Int ) ) = E% proc Main = let x = 1 in ( P% ) proc Q ( x ) = P%",
        ],
    ),
    ('P', &["T%", "T% | T% | P%", "T% + P%", "T% + T% | T% + T%", "T% ; P%"]),
    (
        'T',
        &[
            "a ! ( x )",
            "0",
            "Q ( E% )",
            "( P% )",
            "( P% )",
            "b ? ( x , ( _ , [ y , .. z ] ) ) . T%",
            "a ! ( E% , E% ) . T%",
            "tau . after ( E% ) . T%",
            "new c , d : Chan < > in T%",
            "let x = E% in T%",
            "[ E% ] T%",
            "* T%",
            "daemon T%",
            "if E% then T%",
            "if E% then T% else T%",
            "match E% { - 1 => P% , A ( x , _ ) if E% => P% , _ => P% , }",
            "try P% catch { E ( x ) => P% }",
            "raise E ( E% )",
            "run x ( E% )",
            "print ( E% ) . T%",
            "x .left .right ! ( E% ) . x .left ( ) . T%",
            "let R ( left = x , .. ) = E% else P% in T%",
            "let fn g ( ( x , _ ) ) -> Int = E% in T%",
        ],
    ),
    (
        'E',
        &[
            "x",
            "1_000",
            "\"a{x/*b*/}\\n\"",
            "( E% >= 2.5 )",
            "( ( E% ) < - x )",
            "E% * ! E% - - E%",
            "f ( E% , E% )",
            "[ E% , .. k ]",
            "( E% , E% )",
            "fn ( x ) => E%",
            "proc ( ) { P% }",
            "let x = E% in E%",
            "if E% then E% else E%",
            "match E% { B => E% , _ => E% }",
            "E% ++ E% || E%",
            "( E% |> f ( E% ) |> ( E% ) |> show )",
            "R ( right = E% , left = E% , )",
            "R ( .. E% , left = E% ) .right",
            "let A ( x , _ ) | R ( right = x , left = 1 | 2 ) = E% else E% in E%",
            "let fn g ( x ) = E% in E%",
            "\"\"\"¶·{x}\"¶¶··b¶\"\"\"",
        ],
    ),
];
const CAAL: Grammar = &[
    ('S', &["set L = { a , b } ; agent A = a . ( P% ) ; B = tau . ( P% ) ;"]),
    ('P', &["T%", "T% | P%", "T% + P%"]),
    ('T', &["B", "0", "a . T%", "' b . tau . T%", "( P% )", "( P% ) \\ L [ a / b , tau / c ] \\ { a }"]),
];
const PLR: Grammar = &[
    ('S', &["A = a ( x ) . ( P% ) B ( x ) = b . ( P% )"]),
    ('P', &["T%", "T% | P%", "T% + P%"]),
    (
        'T',
        &[
            "B ( x )",
            "a ( x ) . T%",
            "_b_ ( E% ) . T%",
            ": Print ( \"#\" , E% ) . T%",
            "( P% ) \\ a [ a / b ]",
            "if E% < 1 xor true then P% else P%",
        ],
    ),
    ('E', &["x", "- 1", "E% - - E%", "( E% + E% ) * : Rand ( E% )"]),
];
const KLAIM: Grammar = &[
    ('S', &["L :: < A , 1 > || M :: in ( ! x ) @ L . ( P% ) || N :: newloc ( ! x ) . ( P% )"]),
    ('P', &["T%", "T% | P%", "T% + P%"]),
    (
        'T',
        &[
            "nil",
            "out ( x * - 2 ) @ self",
            "read ( A , ! x ) @ L . T%",
            "eval ( P% ) @ M . T%",
            "* T%",
            "( P% )",
        ],
    ),
];
const PIFRA: Grammar = &[
    ('S', &["A ( x ) = x ( y ) . ( P% ) + 0 ( P% ) | P%"]),
    ('P', &["T%", "T% | P%", "T% + P%"]),
    (
        'T',
        &["A ( a )", "0", "a ( x ) . T%", "x ' < b > . a < x > . T%", "$ x . T%", "[ x != a ] P%", "( P% )"],
    ),
];
const LI: Grammar = &[
    ('S', &["P%"]),
    ('P', &["T%", "T% | P%", "T% + P%"]),
    (
        'T',
        &[
            "tao",
            "0",
            "in a x y . T%",
            "out x b . T%",
            "new x y . T%",
            "[ x = a ] T%",
            "! T%",
            "( P% )",
            "( P% ) . T%",
        ],
    ),
];

fn write(rng: &mut Rng, grammar: Grammar, rule: char, fuel: u32, gaps: &[&str], out: &mut String) {
    let templates = grammar.iter().find(|it| it.0 == rule).unwrap().1;
    for word in templates[if fuel == 0 { 0 } else { rng.usize(..templates.len()) }].split_whitespace() {
        match word.strip_suffix('%') {
            Some(rule) => write(rng, grammar, rule.parse().unwrap(), fuel.saturating_sub(1), gaps, out),
            None => {
                let word = word.replace('·', " ").replace('¶', "\n");
                *out += &format!("{word}{}", if rng.u8(..10) == 0 { rng.choice(gaps).unwrap() } else { " " })
            }
        }
    }
}

/// The compiled program, without the fingerprints of its text.
fn meaning(notation: Notation, text: &str) -> Module {
    let options = Options { typecheck: false, debug: false, optimise: false, term: false };
    let compiled = compile_in(notation, "t", text, &mut NoImports, &options, None);
    let mut module = compiled.unwrap_or_else(|failure| panic!("{failure}\n{text}")).module.into_inner();
    module.ctors.iter_mut().for_each(|ctor| ctor.origin = 0);
    module.globals.iter_mut().for_each(|global| global.origin = 0);
    module.interface.data.iter_mut().for_each(|data| data.origin = 0);
    module
}

fn check(notation: Notation, grammar: Grammar, comments: &[&str], cases: u64) {
    let blanks = [" ", "\t ", "\n", "\r\n   ", "\n\n\n"];
    for seed in 0..cases {
        let gaps = [&blanks[..1], &blanks, &[&blanks, comments].concat()][seed as usize % 3].to_vec();
        let mut text = String::new();
        write(&mut Rng::with_seed(seed), grammar, 'S', 2 + seed as u32 % 7, &gaps, &mut text);
        let show = |text: &str, format| {
            print(notation, "t", text, format).unwrap_or_else(|failure| panic!("{failure}"))
        };
        let (printed, bare) = (show(&text, Format::Text), |text: &str| text.replace(char::is_whitespace, ""));
        let again = show(&printed, Format::Text);
        assert!(again == printed, "seed {seed}:\n{printed}\nbecomes\n{again}");
        assert_eq!(bare(&printed), bare(&text), "seed {seed}");
        assert!(meaning(notation, &printed) == meaning(notation, &text), "seed {seed}:\n{text}");
        assert_eq!(show(&printed, Format::Dot), show(&text, Format::Dot), "seed {seed}");
        let latex = show(&text, Format::Latex);
        assert_eq!(latex.matches(r"\langle").count(), latex.matches(r"\rangle").count(), "seed {seed}");
    }
}

#[test]
fn formatting_pi_is_idempotent_and_keeps_the_program() {
    check(Pi, PI, &[" // c |\n", "\n// c\n", " /* c */ ", "\n/* c\n d */ ", " /* c */ // d\r"], 120);
}

#[test]
fn printed_text_parses_back_in_every_notation() {
    check(Caal, CAAL, &[" * c\n", "\n* c\n"], 30);
    check(Plr, PLR, &[" # c\n", "\nuse Library\n"], 30);
    check(Klaim, KLAIM, &[" # c\n"], 30);
    check(Pifra, PIFRA, &[], 30);
    check(Li, LI, &[], 30);
}

#[test]
fn operators_line_up() {
    let text = "proc Cell(g,s,v)=g!(v).Cell(g,s,v)+\ns?(n).Cell(g,s,n)\n\n\n\
                proc Main=new g,s in(daemon Cell(g,s,0) // state\n|s!(1)\n+tau.\nmatch 1{0=>0,\n_=>if 1>=2 then 0\nelse 0})";
    let expected = "\
proc Cell(g, s, v) =
    g!(v). Cell(g, s, v)
  + s?(n). Cell(g, s, n)

proc Main = new g, s in (
    daemon Cell(g, s, 0) // state
  |   s!(1)
    + tau.
        match 1 {
          0 => 0,
          _ => if 1 >= 2 then 0
            else 0
        }
)
";
    assert_eq!(format("t", text).unwrap(), expected);
    let saved = |text: &str| format!("\u{feff}{}", text.replace('\n', "\r\n"));
    assert_eq!(format("t", &saved(text)).unwrap(), saved(expected));
    assert_eq!(format("t", " \n").unwrap(), "");
}

#[test]
fn pipelines_and_records_break_at_every_part() {
    let text = "type P=P(x:Int, // across\ny:Int)\nfn f(p)=p .x|>g(1)|>\nh\n\
                fn g(p)=\nP(..p,x=1)\n|>f\nconst p=P(x=1,\ny=P(x=2,y=3).x)\n\
                proc Q(s)=s.log(1).s.c!().f(s).g(s).let [x]|[_,x]=s\nelse 0 in 0";
    let expected = "\
type P = P(
  x: Int, // across
  y: Int
)
fn f(p) = p.x
  |> g(1)
  |> h
fn g(p) =
  P(..p, x = 1)
  |> f
const p = P(
  x = 1,
  y = P(x = 2, y = 3).x
)
proc Q(s) = s.log(1). s.c!(). f(s). g(s). let [x] | [_, x] = s
  else 0 in 0
";
    assert_eq!(format("t", text).unwrap(), expected);
    let wide = format!("const p = P({})", series(20, ", ", |i| format!("field{i} = {i}")));
    assert_eq!(format("t", &wide).unwrap().lines().count(), 22);
}

#[test]
fn a_choice_at_the_edge_of_the_line_is_laid_out_once() {
    for length in 90..110 {
        let text = format!("proc P = 0 ; {}!() + tau. tau |\n0", "a".repeat(length));
        let once = format("t", &text).unwrap();
        assert_eq!(format("t", &once).unwrap(), once);
    }
}

#[test]
fn a_long_string_keeps_its_lines() {
    let string = "\"\"\"\n\t  a  \n\n\t    {1+1}\n \"\"\"";
    let (text, expected) =
        (format!("const s=\n      f({string},1)"), format!("const s =\n  f({string}, 1)\n"));
    assert_eq!(format("t", &text).unwrap(), expected);
    assert_eq!(format("t", &text.replace('\n', "\r\n")).unwrap(), expected.replace('\n', "\r\n"));
    assert_eq!(print(Pi, "t", &text, Format::Latex).unwrap().matches("1+1").count(), 1);
}

#[test]
fn long_and_deep_programs_print_in_proportion() {
    let wide = format!("proc Main = {}0", "a!(1, 2). b?(x). tau. ".repeat(2_000));
    assert!(format("t", &wide).unwrap().lines().all(|line| line.len() <= 121));
    let deep = format!("proc Main = {}0{}", "(tau |\n".repeat(1_500), ")".repeat(1_500));
    for format in [Format::Text, Format::Latex, Format::Html, Format::Dot] {
        assert!(print(Pi, "t", &deep, format).unwrap().len() < 50 * deep.len());
    }
}
