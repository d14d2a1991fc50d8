//! Formulas against their meaning as sets of states.

use fastrand::Rng;
use pivm_checker::formula::Formula;
use pivm_checker::labels::{Label, Labels};
use pivm_checker::lts::Lts;

use super::{budget, random_lts, space, strongly, weakly};

/// From the values of the variables to the states that satisfy a formula.
type Meaning<'l> = Box<dyn Fn(&[Vec<bool>]) -> Vec<bool> + 'l>;

fn random<'l>(rng: &mut Rng, lts: &'l Lts, variables: usize, depth: u32) -> (String, Meaning<'l>) {
    let all = rng.bool();
    match if depth == 0 { 0 } else { rng.u8(..5) } {
        0 if rng.bool() => (if all { "tt" } else { "F" }.into(), Box::new(move |_| vec![all; lts.len()])),
        0 => {
            let index = rng.usize(..variables);
            (format!("X{index}"), Box::new(move |values| values[index].clone()))
        }
        1 | 2 => {
            let ((a, left), (b, right)) =
                (random(rng, lts, variables, depth - 1), random(rng, lts, variables, depth - 1));
            let meaning = move |values: &[_]| {
                left(values)
                    .into_iter()
                    .zip(right(values))
                    .map(|(a, b)| if all { a && b } else { a || b })
                    .collect()
            };
            (format!("({a} {} {b})", if all { "and" } else { "or" }), Box::new(meaning))
        }
        _ => {
            let (actions, labels) =
                [("tau", 0..1), ("a", 1..2), ("b, a", 1..3), ("-", 0..3)][rng.usize(..4)].clone();
            let (weak, (text, body)) = (rng.bool(), random(rng, lts, variables, depth - 1));
            let meaning = move |values: &[_]| {
                let body = body(values);
                let after = |state| {
                    labels
                        .clone()
                        .flat_map(move |label| if weak { weakly } else { strongly }(lts, state, Label(label)))
                };
                (0..lts.len() as u32)
                    .map(|state| after(state).all(|end| body[end as usize] == all) == all)
                    .collect()
            };
            let [open, close] =
                if all { ["[", "]"] } else { ["<", ">"] }.map(|mark| mark.repeat(1 + usize::from(weak)));
            (format!("{open}{actions}{close}{text}"), Box::new(meaning))
        }
    }
}

#[test]
fn verdicts_are_those_of_the_fixed_points() {
    for seed in 0..1500 {
        let (rng, labels) = (&mut Rng::with_seed(seed), &mut Labels::default());
        let lts = random_lts(rng, labels);
        let (mut text, mut values) = (String::new(), Vec::new());
        // Each may use itself and the earlier ones.
        for index in 0..3 {
            let (greatest, (body, meaning)) = (rng.bool(), random(rng, &lts, index + 1, 3));
            text += &format!("X{index} {}= {body};\n", if greatest { "max" } else { "min" });
            values.push(vec![greatest; lts.len()]);
            (0..=lts.len()).for_each(|_| values[index] = meaning(&values));
        }
        let verdict =
            Formula::parse(&format!("{text}X2")).unwrap().check(&mut lts.clone(), labels, &budget()).unwrap();
        assert_eq!(verdict.holds, values[2][0], "seed {seed}\n{text}");
    }
}

#[test]
fn a_formula_without_recursion_is_decided_on_an_infinite_system() {
    let source = "channel out: Chan<Int> proc Count(n) = out!(n). Count(n + 1) + tau. Count(n + 1) proc Main = Count(0)";
    for (text, expected) in [
        ("<'out><out!(1)>tt", true),
        ("[-][-]<out!( 1 )>tt", false),
        ("<<out!(40)>>tt", true),
        ("[['out]]ff", false),
    ] {
        let verdict = Formula::parse(text).unwrap().check(
            &mut space(source, "Main"),
            &mut Labels::default(),
            &budget(),
        );
        assert_eq!(verdict.unwrap().holds, expected, "{text}");
    }
}

#[test]
fn mistakes_have_a_place_and_a_cause() {
    let cases = [
        ("", 0, "found the end"),
        ("<a>tt and", 9, "expected `tt`"),
        ("<a tt", 3, "expected `,` or `>`"),
        ("<c!(1>tt", 3, "never closed"),
        ("<a>X", 3, "`X` is not defined"),
        ("X min= Y; Y max= <a>X", 7, "depend on each other"),
        ("X min= tt; X min= ff", 11, "defined twice"),
    ];
    for (text, offset, words) in cases {
        let error = Formula::parse(text).err().unwrap();
        assert!(error.offset == offset && error.message.contains(words), "{text}: {error:?}");
    }
    assert!(Formula::parse(&("<a>".repeat(10_000) + "tt")).is_ok());
    assert!(Formula::parse(&"(".repeat(1_000_000)).err().unwrap().message.contains("at most 10000"));
}
