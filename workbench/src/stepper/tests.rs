use std::sync::Arc;

use fastrand::Rng;
use pivm_checker::model::{Model, Move};
use pivm_checker::trace;
use pivm_compiler::Options;
use pivm_vm::Limits;

use super::{Status, Stepper};

fn stepper(source: &str, collecting: bool) -> Stepper {
    let module = pivm_compiler::compile("test.pi", source, &mut pivm_driver::Standard, &Options::default());
    let module = Arc::new(module.unwrap());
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
        let largest = stepper.history().iter().map(|entry| entry.state.parts.len()).max().unwrap();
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
            menu.retain(|item| !matches!(item.step, Move::Timeout(..)) || rng.usize(..12) == 0);
            let own = menu.iter().find(|item| matches!(item.step, Move::Silent(_))).filter(|_| rng.bool());
            whole.take(&own.unwrap_or(&menu[rng.usize(..menu.len())]).step).unwrap();
        }
        let mut small = stepper(source, true);
        small.load(&whole.save()).unwrap();
        assert!(small.parts().len() < whole.parts().len());
        assert_eq!(trace::parse(&small.save()), trace::parse(&whole.save()));
        let values_given = |stepper: &Stepper| {
            let steps = stepper.history().iter().map(|entry| entry.description.clone());
            Vec::from_iter(steps.filter(|step| step.starts_with("Cell")))
        };
        assert_eq!(values_given(&small), values_given(&whole));
    }
}
