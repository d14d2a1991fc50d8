//! Large inputs, and the short cuts that keep them cheap.

use std::rc::Rc;

use fastrand::Rng;
use pivm_vm::Limits;
use pivm_workbench::check::{self, By, Question, Search};
use pivm_workbench::labels::Labels;
use pivm_workbench::model::{Model, Move};
use pivm_workbench::stepper::{Status, Stepper};
use pivm_workbench::{Budget, trace};

use super::programs::{Features, generate, own_part};
use super::{budget, compile, space_within};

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
        let question = Question { by: By::Bisim, weak: false, preorder: false };
        let difference =
            check::compare([&mut local.lts, &mut whole.lts], ["A", "B"], question, labels, &budget());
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

fn stepper(source: &str, collecting: bool) -> Stepper {
    let module = compile(source);
    let model = Model::new(module.clone(), Limits::default(), 0);
    let mut stepper = Stepper::new(model, pivm_driver::entry(&module, None).unwrap(), Vec::new()).unwrap();
    stepper.collecting = collecting;
    stepper
}

#[test]
fn a_stepped_state_stays_small() {
    let rounds = [
        ("new g, s in (sync::Cell(g, s, n) | g?(_). L(n - 1))", Status::Finished),
        ("new c in (*c?() | c!(). L(n - 1))", Status::Finished),
        ("new c in (c?() | tau. L(n - 1))", Status::Deadlocked),
        ("new c in ((c?() ; tau) | tau. L(n - 1) | try c?() catch { Fault(_) => 0 })", Status::Deadlocked),
        ("(door(n)!() | door(n)?(). L(n - 1))", Status::Finished),
        ("let s = space::create() in space::out(s, [n]). L(n - 1)", Status::Finished),
    ];
    for (round, end) in rounds {
        let imports = "import port\nimport space\nimport sync\nconst door = port::family()";
        let source = format!("{imports}\nproc L(n) = [n > 0] {round}\nproc Main = L(1000)");
        let mut stepper = stepper(&source, true);
        stepper.run(100_000, false).unwrap();
        assert_eq!(stepper.status(), end, "{round}");
        let largest = stepper.history().iter().map(|moment| moment.parts.len()).max().unwrap();
        assert!(stepper.history().len() > 1000 && largest < 200, "{largest} parts for {round}");
    }
}

#[test]
fn a_trace_is_the_same_whether_or_not_stuck_processes_are_dropped() {
    // All cells offer at one place. The user gets some, the rest are lost, and a `try` cancels many of both.
    let source = "channel out: Chan<Chan<Int>>
        event Stop
        proc Cell(c, n) = c!(n). Cell(c, n)
        proc Make(n) = new c in (daemon Cell(c, n) | if n % 9 == 0 then out!(c). Make(n + 1) else tau. Make(n + 1))
        proc Round = try Make(1) | after(1). raise Stop catch { Stop => Round }
        proc Main = Make(1) | Round";
    for seed in 0..4 {
        let (mut rng, mut whole) = (Rng::with_seed(seed), stepper(source, false));
        for _ in 0..300 {
            let mut menu = whole.menu();
            menu.retain(|choice| !matches!(choice.step, Move::Timeout(..)) || rng.usize(..12) == 0);
            let own =
                menu.iter().find(|choice| matches!(choice.step, Move::Silent(_))).filter(|_| rng.bool());
            whole.take(&own.unwrap_or(&menu[rng.usize(..menu.len())]).step).unwrap();
        }
        let mut small = stepper(source, true);
        small.load(&whole.save()).unwrap();
        assert!(small.now().parts.len() < whole.now().parts.len());
        assert_eq!(trace::parse(&small.save()), trace::parse(&whole.save()));
        let values_given = |stepper: &Stepper| {
            let steps = stepper.history().iter().map(|moment| moment.description.clone());
            Vec::from_iter(steps.filter(|step| step.starts_with("Cell")))
        };
        assert_eq!(values_given(&small), values_given(&whole));
    }
}
