//! How work grows with the data. It is counted at the native function that the work passes through.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use pivm_stdlib::Grants;
use pivm_vm::Value;

use crate::{check_values, compile, run_with, start};

/// The sum of `weigh` over the arguments of each call of `native`, in a run of `source`.
fn work(source: &str, native: &str, weigh: fn(&[Value]) -> usize) -> usize {
    let (module, total) = (compile(source), Arc::new(AtomicUsize::new(0)));
    let index = module.externs.iter().position(|function| function.name == native).unwrap();
    let running = start(&module, Grants::default(), |config| {
        let mut natives = config.natives.to_vec();
        let (inner, total) = (natives[index].clone(), total.clone());
        natives[index] = Arc::new(move |context, args| {
            total.fetch_add(weigh(args), Relaxed);
            inner(context, args)
        });
        (config.natives, config.seed) = (natives.into(), Some(1));
    });
    running.join().finished();
    total.load(Relaxed)
}

#[test]
fn a_merge_inserts_only_the_entries_of_the_smaller_map() {
    for merge in ["map::merge(one, all)", "map::merge(all, one)"] {
        let source = format!(
            "fn add(all, i) = let one = map::from_list([(i, i)]) in {merge}
            proc Main = assert(map::size(list::fold(list::range(0, 10_000), map::empty(), add)) == 10_000)"
        );
        // Computation counts as steps. Going through the larger map would take a million of them.
        run_with(&source, |config| config.limits.steps = Some(10_000)).finished();
    }
}

#[test]
fn the_later_map_wins_whichever_is_smaller() {
    check_values(
        r#"
        map::to_list(map::merge(map::from_list([(1, "a"), (4, "a")]), map::from_list([(1, "b"), (2, "b"), (3, "b")]))) ==> [(1, "b"), (2, "b"), (3, "b"), (4, "a")]
        map::to_list(map::merge(map::from_list([(1, "a"), (2, "a"), (3, "a")]), map::from_list([(1, "b"), (4, "b")]))) ==> [(1, "b"), (2, "a"), (3, "a"), (4, "b")]
        "#,
    );
}

#[test]
fn members_join_and_leave_a_broadcast_in_n_log_n() {
    let each = |members: &str, body: &str| format!("list::InTurn({members}, proc(m) {{ {body} }})");
    let newest_first = "list::reverse(all)";
    let styles = [
        each("all", "leave!(m)"),
        each(newest_first, "leave!(m)"),
        each("random::shuffle(all)", "leave!(m). join!(m)"),
        // These leave while a message is on its way.
        format!("publish!(0). {}", each(newest_first, "m?(_). leave!(m)")),
        format!("publish!(0). {}", each("all", "leave!(m)")),
        format!("publish!(0). {}", each(newest_first, "leave!(m)")),
    ];
    for style in styles {
        let [few, many] = [1000, 10_000].map(|n| {
            let source = format!(
                "proc Main = new publish, join, leave in let all = list::map(list::range(0, {n}), port::family()) in
                  (sync::Broadcast(publish, join, leave) | ({} ; {style}))",
                each("all", "join!(m)")
            );
            work(&source, "sync::without", |lists| lists.iter().map(|list| list.items().count()).sum())
        });
        assert!(few >= 1000 && many < 16 * few, "{few} and {many}: {style}");
    }
}

#[test]
fn a_large_broadcast_delivers_as_a_plain_list_of_members_would() {
    let source = "const member = port::family()
        fn drop(xs, i) = list::filter(xs, fn(x) => x != i)
        fn anyone() = random::int(0, 400)

        proc Idle(publish, join, leave, members, n) = [n > 0] let i = anyone() in
          if random::chance(0.01) then publish!(n). Busy(publish, join, leave, members, members, n)
          else if random::chance(0.7) then join!(member(i)). Idle(publish, join, leave, [i, ..members], n - 1)
          else leave!(member(i)). Idle(publish, join, leave, drop(members, i), n - 1)

        proc Busy(publish, join, leave, members, pending, n) = match pending {
          [] => Idle(publish, join, leave, members, n - 1),
          [next, ..rest] =>
            if random::chance(0.7) then member(next)?(x). assert(x == n). Busy(publish, join, leave, members, rest, n)
            else let i = if random::chance(0.3) then next else anyone() in
              leave!(member(i)). Busy(publish, join, leave, drop(members, i), drop(pending, i), n),
        }

        proc Main = new publish, join, leave in
          (sync::Broadcast(publish, join, leave) | (Idle(publish, join, leave, [], 5000) ; print(0)))";
    for seed in 0..5 {
        assert_eq!(run_with(source, |config| config.seed = Some(seed)).finished(), ["0"]);
    }
}
