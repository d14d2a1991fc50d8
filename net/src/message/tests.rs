use std::sync::Arc;

use pivm_bytecode::Verified;
use pivm_bytecode::interface::Collection;
use pivm_compiler::Options;
use pivm_driver::{Console, Standard};
use pivm_printer::InNotation;
use pivm_stdlib::{Grants, Library};
use pivm_vm::{Config, Context, Machine, Value, ops};

use super::{Codec, Rejection};
use crate::frame::{Frame, MessageOffer, Name, Target};
use crate::limits::MAX_REMOTE_KEY_DEPTH;
use crate::types::{ANY, Form, TypeTable, WireTypeId};
use crate::wire::Write;

/// A program with one public channel.
struct Program(Verified, TypeTable, WireTypeId);

impl Program {
    fn new(source: &str) -> Option<Self> {
        let source = format!("{source}  proc Idle = 0");
        let module = pivm_compiler::compile("t.pi", &source, &mut Standard, &Options::default()).unwrap();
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
        let body = self.body(value);
        self.receive(&body).err()
    }

    fn body(&mut self, value: Value) -> Vec<u8> {
        let mut body = Vec::new();
        self.codec().encode(&[value], ANY, 1 << 20, &mut body).unwrap();
        body
    }

    /// The one value of a message as it prints, or why it is rejected.
    fn receive(&mut self, body: &[u8]) -> Result<String, String> {
        self.on_worker(|mut codec, channel, context| {
            let outcome = codec.decode(body, channel, &[], context);
            let (message, _) = codec.commit_or_undo(outcome).map_err(|Rejection(why)| why)?;
            Ok(ops::brief(context.program(), &message[0], 200))
        })
    }

    /// Does `work` as a run of this program starts.
    fn on_worker<T: Send>(
        &mut self,
        work: impl FnOnce(Codec<'_>, WireTypeId, &mut Context) -> T + Send,
    ) -> T {
        let (module, channel, mut result) = (Arc::new(self.0.clone()), self.2, None);
        let idle = pivm_driver::entry(&module, Some("Idle")).unwrap().unit;
        let natives =
            pivm_driver::link(&module, Some(idle), &Library::new(Grants::default()), |_| None).unwrap();
        let config = Config { natives, ..Config::new(Arc::new(Console::default()), &InNotation) };
        let started = Machine::new(module, idle, &config, |context| {
            result = Some(work(self.codec(), channel, context));
            Ok(Vec::new())
        });
        assert!(started.is_ok());
        result.unwrap()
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

fn channel_of(ty: &str) -> String {
    format!("import array import map import queue import set  type T = T(set::Set<T>)  channel c: Chan<{ty}>")
}

/// Its keys are left in the order given, as a hostile node could write them.
fn collection(collection: Collection, parts: impl IntoIterator<Item = Value>) -> Value {
    Value::collection(collection, Vec::from_iter(parts).into_iter())
}

#[test]
fn collections_agree_by_kind_and_by_what_they_hold() {
    let types =
        ["List<Int>", "array::Array<Int>", "set::Set<Int>", "queue::Queue<Int>", "queue::Queue<Bool>"];
    for (ours, theirs) in types.into_iter().flat_map(|ours| types.map(|theirs| (ours, theirs))) {
        assert_eq!(
            objection(&channel_of(ours), &channel_of(theirs)).is_none(),
            ours == theirs,
            "{ours}, {theirs}"
        );
    }
    assert_eq!(
        objection(&channel_of("map::Map<Int, T>"), &channel_of("map::Map<Bool, T>")).unwrap(),
        "`c` is a Chan<Map<Int, T>> here, but a Chan<Map<Bool, T>> at a node that serves it"
    );
}

#[test]
fn the_type_of_a_collection_has_only_tags_of_release_0_1() {
    let program = Program::new(&channel_of("set::Set<Int>")).unwrap();
    let nodes = [&[3, 8, 0, 0, 1, 1][..], &[10, 0, 8], b"set::Set", &[1, 2], &[1, 0, 0, 0]];
    assert_eq!(program.1.to_bytes(program.2), nodes.concat());
}

#[test]
fn a_collection_pins_an_open_type() {
    let mut server = Program::new("channel c  proc Main = c?(x). print(x)").unwrap();
    assert_eq!(server.rejection(collection(Collection::Map, [Value::int(1), Value::bool(true)])), None);
    let why = server.rejection(collection(Collection::Set, [])).unwrap();
    assert_eq!(why, "it has a set where the type is Map<Int, Bool>");
}

#[test]
fn hostile_keys_are_put_in_order_or_refused() {
    let mut server = Program::new(&channel_of("map::Map<Float, Float>")).unwrap();
    let mut receive = |parts: &[f64]| {
        let body = server.body(collection(Collection::Map, parts.iter().copied().map(Value::float)));
        server.receive(&body)
    };
    assert_eq!(receive(&[2.0, 0.0, 1.0, 0.0, 2.0, 5.0]).unwrap(), "map::from_list([(1.0, 0.0), (2.0, 5.0)])");
    assert_eq!(receive(&[1.0, 0.0, f64::NAN, 0.0]).unwrap_err(), "NaN cannot be a key");

    for count in [1, 20, u64::MAX] {
        let mut body = vec![1, Form::Map as u8];
        body.number(count);
        body.extend([Form::Float as u8, 0, 0, 0, 0, 0, 0, 0, 0]);
        assert_eq!(server.receive(&body).unwrap_err(), "it is not a well-formed message");
    }

    let mut untyped = Program::new("channel c").unwrap();
    let mixed = collection(Collection::Set, [Value::int(1), Value::string("a")]);
    assert!(untyped.rejection(mixed).unwrap().contains("type error"));
}

#[test]
fn keys_may_nest_as_deep_as_the_limit() {
    let mut server = Program::new(&channel_of("T")).unwrap();
    let ctor = server.codec().any_ctor("T", 1).unwrap();
    let wrap = |inner: Option<Value>| Value::data(ctor, [collection(Collection::Set, inner)].into_iter());
    let nested = |depth| (1..depth).fold(wrap(None), |inner, _| wrap(Some(inner)));
    assert_eq!(server.rejection(nested(MAX_REMOTE_KEY_DEPTH)), None);
    for depth in [MAX_REMOTE_KEY_DEPTH + 1, 100_000] {
        assert!(server.rejection(nested(depth)).unwrap().contains("nests more than"));
    }
}

fn record(fields: &str) -> String {
    format!("type R = R({fields}) | Other  channel c: Chan<R>")
}

#[test]
fn records_agree_by_the_names_of_their_fields() {
    let objection = |theirs| objection(&record("b: Int, a: Bool"), &record(theirs));
    assert_eq!(objection("a: Bool, b: Int"), None);
    assert!(objection("a: Int, b: Bool").unwrap().contains("has Bool here, but Int at"));
    assert_eq!(
        objection("c: Int, a: Bool").unwrap(),
        "the type of `c` has R = Other | R(a: Bool, b: Int) here, but R = Other | R(a: Bool, c: Int) at a node that \
         serves it; only one `R` has the field `b`"
    );
    assert!(objection("Bool, Int").unwrap().ends_with("only one `R` has the field `a`"));
    assert!(objection("a: Bool, b: Int, z: Int").unwrap().ends_with("only one `R` has the field `z`"));
}

#[test]
fn a_record_arrives_by_name_also_where_the_type_is_open() {
    let mut client = Program::new(&record("c: Int, a: Int, b: Int")).unwrap();
    let ctor = client.codec().any_ctor("R(a, b, c)", 3).unwrap();
    let body = client.body(Value::data(ctor, [3, 1, 2].map(Value::int).into_iter()));
    for channel in ["c: Chan<R>", "c  proc Main = c?(x). print(x)", "c"] {
        let receive = |fields| {
            Program::new(&format!("type R = R({fields})  channel {channel}")).unwrap().receive(&body)
        };
        assert_eq!(receive("b: Int, c: Int, a: Int").unwrap(), "R(b = 2, c = 3, a = 1)");
        for other in ["Int, Int, Int", "a: Int, b: Int, d: Int"] {
            assert!(receive(other).unwrap_err().contains("the constructor `R(a, b, c)`"), "{other}");
        }
    }
}

#[test]
fn a_type_with_no_end_is_refused() {
    assert!(Program::new("type T<a> = L(a) | N(T<(a, a)>)  channel c: Chan<T<Int>>").is_none());
}

#[test]
fn damaged_frames_are_refused_or_have_the_right_type() {
    let mut program = Program::new("channel c: Chan<List<(Int, Option<String>)>, Float>").unwrap();
    let (ours, codec) = (program.2, program.codec());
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

    program.on_worker(|mut codec, ours, context| {
        let (mut rng, mut accepted, mut refused) = (fastrand::Rng::with_seed(1), 0, 0);
        for _ in 0..20_000 {
            let mut damaged = frames.clone();
            (0..rng.usize(1..4)).for_each(|_| damaged[rng.usize(..frames.len())] = rng.u8(..) >> rng.u8(..8));
            let mut stream = &damaged[..];
            while let Ok(Some(frame)) = Frame::read(&mut stream) {
                match frame {
                    Frame::Offer(offer) => match codec.decode(offer.body, ours, &[], context) {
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
    });
}
