use pivm_bytecode::Verified;
use pivm_compiler::{NoImports, Options};
use pivm_vm::Value;

use super::Codec;
use crate::frame::{Frame, Name, Offer, Target};
use crate::pins::Pins;
use crate::shape::{ShapeId, Shapes};

/// A program with one public channel.
struct Program(Verified, Shapes, ShapeId);

impl Program {
    fn new(source: &str) -> Option<Self> {
        let module = pivm_compiler::compile("t.pi", source, &mut NoImports, &Options::default()).unwrap();
        let (shapes, roots) = Shapes::of(&module, [module.globals[0].ty].into_iter())?;
        Some(Self(module, shapes, roots[0]))
    }

    fn codec(&self) -> Codec<'_> {
        Codec { module: &self.0, shapes: &self.1 }
    }
}

fn objection(client: &str, server: &str) -> Option<String> {
    let [client, server] = [client, server].map(|source| Program::new(source).unwrap());
    let (theirs, shape) = Shapes::from_bytes(&server.1.to_bytes(), server.2 as u64).unwrap();
    client.codec().objection("c", client.2, &theirs, shape)
}

#[test]
fn types_agree_by_structure() {
    let pairs = [
        ("type A = X | Y(Int)  channel c: Chan<A>", "type B = Y(Int) | X  channel c: Chan<B>"),
        ("type T<a> = L | N(T<a>, a)  channel c: Chan<T<Int>>", "type T = L | N(T, Int)  channel c: Chan<T>"),
        ("alias S = Chan<S>  channel c: S", "alias S = Chan<Chan<S>>  channel c: S"),
        (
            "type T<a> = L(a) | N(T<Int>)  channel c: Chan<T<Int>>",
            "type T = L(Int) | N(T)  channel c: Chan<T>",
        ),
        ("channel c  proc Main = c!([])", "type P = P  channel c: Chan<List<P>>"),
        ("channel c  proc Main = new r in c!(r). r?(_)", "channel c: Chan<Chan<Option<Int>>>"),
    ];
    for (client, server) in pairs {
        assert_eq!(objection(client, server), None, "{client}");
    }
}

#[test]
fn a_difference_is_shown_where_it_is() {
    let cases = [
        ("channel c: Chan<Int>", "channel c: Chan<Int, Int>", "is a Chan<Int> here, but a Chan<Int, Int> at"),
        (
            "type A = X | Y  channel c: Chan<A>",
            "type A = X | Z  channel c: Chan<A>",
            "has A = X | Y here, but A = X | Z at",
        ),
        (
            "type A = X(Int)  channel c: Chan<A>",
            "type A = X(Bool)  channel c: Chan<A>",
            "has Int here, but Bool at",
        ),
        (
            "channel c  proc Main = new r in c!(r). r?(_)",
            "type P = Q  channel c: Chan<Chan<List<P>>>",
            "lacks the constructor `Q`",
        ),
    ];
    for (client, server, words) in cases {
        let objection = objection(client, server).unwrap();
        assert!(objection.contains(words), "{objection}");
    }
}

#[test]
fn an_open_part_is_one_type_in_every_place_and_at_every_server() {
    let client = "channel c  proc Main = new a, b in c!(a, a, b). a?(_). b?(_)";
    let (client, mut pins) = (Program::new(client).unwrap(), Pins::default());
    let mut admit = |items: [&str; 3]| {
        let [a, b, c] = items;
        let server = Program::new(&format!("channel c: Chan<Chan<{a}>, Chan<{b}>, Chan<{c}>>")).unwrap();
        pins.admit("c", (&client.1, client.2), (server.1, server.2))
    };
    assert!(admit(["Bool", "Float", "Int"]).unwrap_err().ends_with("both Bool and Float"));
    assert_eq!(admit(["Int", "Int", "List<String>"]), Ok(()));
    assert!(admit(["Int", "Int", "List<Int>"]).unwrap_err().ends_with("both String and Int"));
    assert_eq!(admit(["Int", "Int", "List<String>"]), Ok(()));
}

#[test]
fn a_type_with_no_end_is_refused() {
    assert!(Program::new("type T<a> = L(a) | N(T<(a, a)>)  channel c: Chan<T<Int>>").is_none());
}

#[test]
fn damaged_frames_are_refused_or_have_the_right_type() {
    let program = Program::new("channel c: Chan<List<(Int, Option<String>)>, Float>").unwrap();
    let codec = program.codec();
    let some = |text| Value::data(codec.any_ctor("Some", 1).unwrap(), [Value::string(text)].into_iter());
    let items = (0..5).map(|n| Value::tuple([Value::int(n << 40), some("π")].into_iter()));
    let (mut body, mut frames) = (Vec::new(), Vec::new());
    codec.encode(&[Value::list(items), Value::float(0.5)], program.2, 1000, &mut body).unwrap();
    let names = [Name { home: 1, key: 2 }].into();
    Frame::Offer(Offer {
        id: 1,
        target: Target::Served("c"),
        sole: 0,
        is_patient: false,
        names,
        body: &body,
    })
    .write(&mut frames);
    Frame::Serves { name: "c", shape: program.2 as u64, shapes: &program.1.to_bytes() }.write(&mut frames);

    let (mut rng, mut accepted, mut refused) = (fastrand::Rng::with_seed(1), 0, 0);
    for _ in 0..20_000 {
        let mut damaged = frames.clone();
        (0..rng.usize(1..4)).for_each(|_| damaged[rng.usize(..frames.len())] = rng.u8(..) >> rng.u8(..8));
        let mut stream = &damaged[..];
        while let Ok(Some(frame)) = Frame::read(&mut stream) {
            match frame {
                Frame::Offer(offer) => match codec.decode(offer.body, program.2, &[]) {
                    Ok((message, _)) => {
                        let fits =
                            |pair: &[Value]| pair[0].as_int().and(pair[1].fields()[0].as_str()).is_some();
                        assert!(
                            message[0].items().all(|item| fits(item.fields()))
                                && message[1].as_float().is_some()
                        );
                        accepted += 1;
                    }
                    Err(_) => refused += 1,
                },
                Frame::Serves { shape, shapes, .. } => {
                    let theirs = Shapes::from_bytes(shapes, shape);
                    theirs
                        .into_iter()
                        .for_each(|(theirs, shape)| _ = codec.objection("c", program.2, &theirs, shape));
                }
                _ => {}
            }
        }
    }
    assert!(accepted > 1000 && refused > 1000, "{accepted} and {refused}");
}
