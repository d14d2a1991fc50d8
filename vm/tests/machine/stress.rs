//! Every protocol at once, on more threads than cores. `PIVM_STRESS_ROUNDS` makes it longer.

use super::run_with;

/// Tokens pass through every kind of rendezvous while their carriers are cancelled, and none may be lost.
pub const PROGRAM: &str = r#"
    import sync
    event Stop
    proc Each(i, count, job) = [i < count] (run job(i) | Each(i + 1, count, job))
    proc Take(a, b, out) = a?(x). out!(x) + b?(x). out!(x)
    proc Poll(a, out) = a?(x). out!(x) + after(0). Poll(a, out)
    proc Put(c, token) = c!(token)
    proc Get(c, out) = c?(x). out!(x)
    proc Again(n, p) = if n == 0 then run p() else Again(n - 1, p)

    proc Carry(kind, token, out) = new a, b in match kind % 11 {
        0 => a!(token) + b!(token) | Take(a, b, out),
        1 => a!(token) | Poll(a, out),
        2 => (a!(token) | b?(_)) + b?(_) | a?(x). b!(x). out!(x),
        3 => *a!(token) | Again(1, proc() { b?(x). out!(x) }) + a?(x). out!(x),
        4 => try Take(a, b, out) | *a?(x). out!(x) | tau. raise Stop catch { Stop => a!(token) | Take(a, b, out) },
        5 => (a!(token) | a?(_)) ; out!(token),
        6 => Put(a, token) + Put(b, token) | Get(a, out) + Get(b, out) + after(0). Get(a, out),
        7 => try a!(token). raise Stop catch { Stop => b!(token) } | a?(_). Get(b, out),
        8 => try *a?(x). b!(x) | a!(token) | b?(x). out!(x). raise Stop catch { Stop => 0 },
        9 => try sync::Buffer(a, b, 4) | a!(0). a!(1). a!(token). a!(3). a!(4) | b?(_). b?(_). b?(x). out!(x). raise Stop
            catch { Stop => 0 },
        _ => *a?(x). out!(x) | a!(token) | daemon b?(x). out!(x),
    }
    proc Relay(from, to, kind) = from?(token). (Carry(kind, token, to) | Relay(from, to, kind + 1))
    proc Line(from, to, left) =
        if left == 0 then Relay(from, to, 0) else new next in (Relay(from, next, left) | Line(next, to, left - 1))
    proc Sum(from, left, sum) = if left == 0 then print(sum) else from?(x). Sum(from, left - 1, sum + x)

    proc Main = new put, from, to in (
        daemon Each(0, 3, proc(i) { Line(from, to, 6 + i) })
      | sync::Buffer(put, from, 16) | Each(0, 300, proc(i) { put!(i) })
      | Sum(to, 300, 0))
"#;

#[test]
fn no_token_is_lost_or_doubled() {
    let rounds = std::env::var("PIVM_STRESS_ROUNDS").map_or(30, |rounds| rounds.parse().unwrap());
    let mut steals = 0;
    for round in 0..rounds {
        let ran = run_with(PROGRAM, |config| {
            config.threads = [3, 8, 16][round as usize % 3];
            config.stress.slice = Some(1 << (round % 10));
            config.stress.collect = round % 10 == 9;
        });
        assert_eq!(ran.finished(), ["44850"]);
        steals += ran.stats.steals;
    }
    assert!(steals > 0);
}
