use pivm_bytecode::Verified;
use pivm_compiler::{NoImports, Options};
use pivm_vm::Value;

use super::{Codec, Rejection};
use crate::frame::{Frame, MessageOffer, Name, Target};
use crate::types::{ANY, TypeTable, WireTypeId};

/// A program with one public channel.
struct Program(Verified, TypeTable, WireTypeId);

impl Program {
    fn new(source: &str) -> Option<Self> {
        let module = pivm_compiler::compile("t.pi", source, &mut NoImports, &Options::default()).unwrap();
        let (types, roots) = TypeTable::of(&module, [module.globals[0].ty].into_iter())?;
        Some(Self(module, types, roots[0]))
    }

    fn codec(&mut self) -> Codec<'_> {
        Codec { module: &self.0, types: &mut self.1 }
    }

    fn adopt(&mut self, source: &str) -> (WireTypeId, WireTypeId) {
        let other = Self::new(source).unwrap();
        (self.2, self.1.adopt(&other.1.to_bytes(other.2)).unwrap())
    }

    fn objection(&mut self, server: &str) -> Option<String> {
        let (ours, theirs) = self.adopt(server);
        self.codec().admit_server("c", ours, theirs).err().map(|why| why.0)
    }

    /// Why it rejects a message of one value.
    fn rejection(&mut self, value: Value) -> Option<String> {
        let (channel, mut codec, mut body) = (self.2, self.codec(), Vec::new());
        codec.encode(&[value], ANY, 1 << 20, &mut body).unwrap();
        let outcome = codec.decode(&body, channel, &[]);
        codec.commit_or_undo(outcome).err().map(|Rejection(why)| why)
    }
}

fn objection(client: &str, server: &str) -> Option<String> {
    Program::new(client).unwrap().objection(server)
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
    let mut client = Program::new(client).unwrap();
    let mut admit =
        |[a, b, c]: [&str; 3]| client.objection(&format!("channel c: Chan<Chan<{a}>, Chan<{b}>, Chan<{c}>>"));
    assert!(
        admit(["Bool", "Float", "Int"]).unwrap().contains("is a Chan<Chan<Bool>, Chan<Bool>, Chan<_>> here")
    );
    assert_eq!(admit(["Int", "Int", "List<String>"]), None);
    assert!(admit(["Int", "Int", "List<Int>"]).unwrap().contains("Chan<List<String>>> here"));
    assert_eq!(admit(["Int", "Int", "List<String>"]), None);
}

#[test]
fn values_pin_as_much_as_they_show_and_a_rejected_one_nothing() {
    let mut server = Program::new("channel c  proc Main = c?(x). print((x, Some(1), None))").unwrap();
    let [some, none] =
        [("Some", 1), ("None", 0)].map(|(name, arity)| server.codec().any_ctor(name, arity).unwrap());
    let (some, none) = (|x| Value::data(some, [x].into_iter()), || Value::data(none, [].into_iter()));
    let (int, text) = (|| Value::int(1), || Value::string("a"));
    let cases = [
        (vec![], None),
        (vec![int(), text()], Some("it has a String where the type is Int")),
        (vec![Value::tuple(vec![int(); 100_000].into_iter())], Some("would have over 100000 parts")),
        (vec![none()], None),
        (vec![some(text()), none()], None),
        (vec![some(int())], Some("it has an Int where the type is String")),
        (vec![int()], Some("it has an Int where the type is None | Some(String) | …")),
    ];
    for (items, words) in cases {
        let why = server.rejection(Value::list(items.into_iter()));
        assert!(
            why.as_ref()
                .zip(words)
                .map_or(why.is_none() && words.is_none(), |(why, words)| why.ends_with(words)),
            "{why:?}"
        );
    }
    for (item, fits) in [("Option<Int>", false), ("Result<Int, Int>", false), ("Option<String>", true)] {
        let (ours, theirs) = server.adopt(&format!("channel c: Chan<List<{item}>>"));
        assert_eq!(server.codec().admit_client(ours, theirs).is_ok(), fits, "{item}");
    }
    assert_eq!(server.1.written(server.2), "Chan<List<Option>>");
}

#[test]
fn a_type_that_tells_nothing_takes_no_room() {
    let echo = "channel c  proc Main = *c?(x, reply). reply!(x)";
    let mut client = Program::new(echo).unwrap();
    let next = client.adopt(echo).1;
    client.1.undo();
    assert_eq!(client.objection(echo), None);
    assert_eq!(client.adopt(echo).1, next);
}

#[test]
fn a_type_with_no_end_is_refused() {
    assert!(Program::new("type T<a> = L(a) | N(T<(a, a)>)  channel c: Chan<T<Int>>").is_none());
}

#[test]
fn damaged_frames_are_refused_or_have_the_right_type() {
    let mut program = Program::new("channel c: Chan<List<(Int, Option<String>)>, Float>").unwrap();
    let (ours, mut codec) = (program.2, program.codec());
    let some = |text| Value::data(codec.any_ctor("Some", 1).unwrap(), [Value::string(text)].into_iter());
    let items = (0..5).map(|n| Value::tuple([Value::int(n << 40), some("π")].into_iter()));
    let (mut body, mut frames) = (Vec::new(), Vec::new());
    codec.encode(&[Value::list(items), Value::float(0.5)], ours, 1000, &mut body).unwrap();
    let names = [Name { home: 1, key: 2 }].into();
    Frame::Offer(MessageOffer {
        id: 1,
        target: Target::Served("c"),
        sole: 0,
        may_delay_verdict: false,
        names,
        body: &body,
    })
    .write(&mut frames);
    Frame::Serves("c", &codec.types.to_bytes(ours)).write(&mut frames);

    let (mut rng, mut accepted, mut refused) = (fastrand::Rng::with_seed(1), 0, 0);
    for _ in 0..20_000 {
        let mut damaged = frames.clone();
        (0..rng.usize(1..4)).for_each(|_| damaged[rng.usize(..frames.len())] = rng.u8(..) >> rng.u8(..8));
        let mut stream = &damaged[..];
        while let Ok(Some(frame)) = Frame::read(&mut stream) {
            match frame {
                Frame::Offer(offer) => match codec.decode(offer.body, ours, &[]) {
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
                Frame::Serves(_, ty) => {
                    _ = codec.types.adopt(ty).map(|theirs| codec.admit_server("c", ours, theirs));
                }
                _ => {}
            }
        }
    }
    assert!(accepted > 1000 && refused > 1000, "{accepted} and {refused}");
}
