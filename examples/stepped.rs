//! A game loop gives a guard's script a budget of steps in each frame, on the game's own thread.

use pivm::{Progress, Vm};
use serde::{Deserialize, Serialize};

const GUARD: &str = r#"
type Move = Walk(Int) | Shout(String)

channel moves: Chan<Move>, noise: Chan<String>

proc Patrol(x, step) =
  let step = if x + step < 0 || x + step > 2 then -step else step in (
      noise?(what). moves!(Shout("who made that {what}?"))
    + moves!(Walk(x + step)). Patrol(x + step, step)
  )

proc Main = Patrol(0, 1)
"#;

#[derive(Serialize, Deserialize)]
enum Move {
    Walk(i32),
    Shout(String),
}

pub fn main() -> pivm::Result<()> {
    let mut vm = Vm::builder().start_stepped(&pivm::compile("guard.pi", GUARD)?)?;
    let (moves, noise) = (vm.channel::<(Move,)>("moves")?, vm.channel::<(String,)>("noise")?);

    for frame in 1.. {
        if frame == 4 {
            noise.post(("creak".into(),))?;
        }
        // Even a script that loops for ever cannot hold up the frame.
        if let Progress::Ended(outcome) = vm.step(1_000) {
            return outcome.into_result();
        }
        match vm.try_recv(&moves)? {
            Some((Move::Walk(x),)) => println!("frame {frame}: walks to {x}"),
            Some((Move::Shout(words),)) => println!("frame {frame}: {words}"),
            None => println!("frame {frame}: thinks"),
        }
    }
    Ok(())
}
