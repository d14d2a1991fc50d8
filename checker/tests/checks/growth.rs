//! Large inputs, and the short cuts that keep them cheap.

use std::rc::Rc;

use pivm_checker::Budget;
use pivm_checker::check::{self, Query, Relation, Search};
use pivm_checker::labels::Labels;

use super::programs::{Features, generate, own_part};
use super::{budget, space_within};

/// The search of `source`, and its work in the units that the budget counts between two reports.
fn work(source: &str) -> (Search, u64) {
    let (budget, reports) = (budget(), Rc::new(std::cell::Cell::new(0)));
    let counter = reports.clone();
    budget.on_progress(move |_, _| counter.set(counter.get() + 1));
    let mut space = space_within(source, "Main", false, &budget).unwrap();
    let search = check::explore(&mut space, false, &mut Labels::default(), &budget);
    assert_eq!(search.halt, None);
    (search, reports.get())
}

#[test]
fn a_wide_choice_takes_linear_work() {
    let forms = [
        ("a!(I). Main", "proc Main = SUM"),
        ("a!(I). P", "proc P = SUM\nproc Main = P | daemon *a?(_)"),
        ("[n <= I] a!(I). P(n)", "proc P(n) = SUM\nproc Main = P(0)"),
        ("a!(I). P", "import port\nproc P = SUM\nproc Main = P | daemon port::family()(1)?()"),
        ("print(I). Main", "proc Main = SUM"),
        ("a!(I)", "proc Main = (SUM) ; Main"),
    ];
    for (summand, program) in forms {
        let [small, large] = [500, 2000].map(|width| {
            let sum = Vec::from_iter((0..width).map(|index| summand.replace('I', &index.to_string())));
            let (search, work) = work(&format!("channel a\n{}", program.replace("SUM", &sum.join(" + "))));
            assert!(search.states == 1 && search.transitions >= width, "{program}");
            work
        });
        assert!(large <= 5 * (small + 1), "{small} and then {large} for {program}");
    }
}

/// A waiting search of a tuple space makes the explorer take each step on the whole state, and remember nothing.
#[test]
fn remembered_steps_are_those_of_the_whole_state() {
    let search = |source: &str, entry, labels: &mut Labels| {
        let budget = Rc::new(Budget::new(Some(60), Some(8 << 20), None));
        let (mut space, mut search) = (space_within(source, entry, false, &budget).ok()?, Search::new(true));
        while search.advance(&mut space, labels, &budget) {
            if search.lts.transitions() > 200 {
                return None;
            }
        }
        search.halt.is_none().then_some(search)
    };
    let mut compared = 0;
    for seed in 0..200 {
        let features = [Features::WideChoices, Features::State][seed as usize % 2];
        let (source, labels) = (generate(seed, 1 + seed as usize / 2 % 4, features), &mut Labels::default());
        let Some(mut local) = search(&source, "Main", labels) else { continue };
        let search_for_ever = "daemon space::In(space::create(), [space::Is(0)], proc(_) { 0 })";
        let searching = format!("{source}proc Whole = Main | {search_for_ever}");
        let Some(mut whole) = search(&searching, "Whole", labels) else { continue };
        let flaws = |search: &Search| (search.deadlocks.is_empty(), search.errors);
        assert_eq!(flaws(&local), flaws(&whole), "{}", own_part(&source));
        let query = Query { by: Relation::Bisim, weak: false, preorder: false };
        let difference =
            check::compare([&mut local.lts, &mut whole.lts], ["A", "B"], query, labels, &budget());
        assert!(difference.unwrap().is_none(), "{}", own_part(&source));
        compared += 1;
    }
    assert!(compared > 130, "{compared}");
}

#[test]
fn deep_scopes_are_explored_to_the_end() {
    let forms = [("tau. Down(n - 1) ; tau", 801), ("try tau. Down(n - 1) catch { Fault(_) => 0 }", 401)];
    for (body, states) in forms {
        let source = format!("proc Down(n) = if n == 0 then 0 else ({body})\nproc Main = Down(400)");
        let (search, _) = work(&source);
        assert_eq!((search.states, search.transitions, search.deadlocks.len()), (states, states - 1, 0));
    }
}
