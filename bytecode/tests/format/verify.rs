//! A refused case for each rule, and the nearest accepted one where the rule has an edge.

use pivm_bytecode::debug::{DebugInfo, Mention};
use pivm_bytecode::interface::{DataId, Item, Type, TypeId};
use pivm_bytecode::limits::MAX_REGISTERS;
use pivm_bytecode::module::{Ctor, GlobalKind};
use pivm_bytecode::*;

use crate::sample::{self, INIT, MAIN, SEVEN, SLOT};

const R0: Arg = Arg::Copy(Reg(0));

fn verify(change: impl FnOnce(&mut Module)) -> Result<(), String> {
    let mut module = sample::module();
    change(&mut module);
    module.verify().map(drop).map_err(|error| error.to_string())
}

#[track_caller]
fn accepts(change: impl FnOnce(&mut Module)) {
    assert_eq!(verify(change), Ok(()));
}

#[track_caller]
fn refuses(cause: &str, change: impl FnOnce(&mut Module)) {
    let error = verify(change).expect_err(cause);
    assert!(error.contains(cause), "{error:?} does not say {cause:?}");
}

fn put(instr: Instr) -> impl FnOnce(&mut Module) {
    |module| module.code[SLOT] = instr
}

/// Replaces the one instruction of the function `SEVEN`.
fn in_function(instr: Instr) -> impl FnOnce(&mut Module) {
    |module| module.code[6] = instr
}

fn debug(change: impl FnOnce(&mut DebugInfo)) -> impl FnOnce(&mut Module) {
    |module| change(module.debug.as_mut().unwrap())
}

#[test]
fn units_divide_the_code() {
    accepts(|_| {});
    accepts(|m| *m = Module { ctors: vec![Ctor::fault()], ..Module::default() });
    refuses("belongs to no unit", |m| m.units.clear());
    refuses("belongs to no unit", |m| m.units[0].start = Label(1));
    refuses("unit 2: it does not start after", |m| m.units[2].start = Label(6));
    refuses("unit 2: it does not start after", |m| m.units[2].start = Label(5));
    refuses("unit 2: it starts past the end", |m| m.units[2].start = Label(8));
    refuses("unit 0: it starts past the end", |m| m.code.clear());
}

#[test]
fn frames_are_bounded() {
    accepts(|m| m.units[0].registers = MAX_REGISTERS);
    refuses("unit 0: it has more than", |m| m.units[0].registers = MAX_REGISTERS + 1);
    refuses("more parameters than registers", |m| m.units[2].registers = 0);
}

#[test]
fn control_stays_in_the_unit() {
    refuses("instruction 5 (Tau): control runs off", |m| m.code[5] = Instr::Tau);
    refuses("instruction 7 (Tau): control runs off", |m| m.code[7] = Instr::Tau);
    accepts(put(Instr::Jump { to: Label(5) }));
    refuses("outside the unit", put(Instr::Jump { to: Label(6) }));
    refuses("outside the unit", put(Instr::Unless { condition: Reg(0), to: Label(u32::MAX) }));
    refuses("not forward", put(Instr::Jump { to: Label(1) }));
    refuses("not forward", put(Instr::IfEmpty { src: Reg(0), to: Label(0) }));
    accepts(in_function(Instr::Loop { to: Label(6) }));
    refuses("not the start", in_function(Instr::Loop { to: Label(0) }));
    refuses("not the start", put(Instr::Loop { to: Label(2) }));
}

#[test]
fn instructions_are_in_the_right_kind_of_unit() {
    refuses("may not stand in a process", put(Instr::Return { src: R0 }));
    refuses("may not stand in a function", in_function(Instr::End));
}

#[test]
fn registers_are_in_the_frame() {
    let outside = "register 2 is outside a frame of 2";
    accepts(put(Instr::Not { dst: Dst(1), a: Reg(1) }));
    refuses(outside, put(Instr::Not { dst: Dst(2), a: Reg(1) }));
    refuses(outside, put(Instr::Not { dst: Dst(1), a: Reg(2) }));
    refuses(outside, put(Instr::Raise { event: Arg::Copy(Reg(2)) }));
    refuses(outside, put(Instr::Tuple { dst: Dst(0), items: [Arg::Move(Reg(2)), R0].into() }));
    refuses(outside, put(Instr::Receive { channel: Reg(0), into: [Dst(0), Dst(2)].into() }));
    let drop = |first, count| put(Instr::Drop { registers: Range { first, count } });
    accepts(drop(0, 2));
    refuses("outside a frame", drop(1, 2));
    refuses("outside a frame", drop(3, 0));
    refuses("outside a frame", drop(1, u32::MAX));
}

#[test]
fn arms_are_actions() {
    let choose = |guard, action| put(Instr::Choose { arms: [Arm { guard, action: Label(action) }].into() });
    accepts(choose(Some(Reg(1)), 4));
    refuses("register 2", choose(Some(Reg(2)), 4));
    refuses("not an action", choose(None, 5));
    refuses("not forward", choose(None, 0));
    refuses("outside the unit", choose(None, 99));
}

#[test]
fn indices_are_in_their_tables() {
    let dst = Dst(0);
    refuses("no constant 3", put(Instr::Move { dst, src: Arg::Const(ConstId(3)) }));
    refuses("no constant 3", put(Instr::New { dst, name: ConstId(3) }));
    refuses("no unit 3", put(Instr::Closure { dst, unit: UnitId(3), captures: [].into() }));
    refuses("no constructor 2", put(Instr::UnlessCtor { src: Reg(0), ctor: CtorId(2), to: Label(2) }));
    refuses("no global 2", put(Instr::Global { dst, global: GlobalId(2) }));
    refuses("no extern 1", put(Instr::Extern { dst, function: ExternId(1), args: [].into() }));
}

#[test]
fn callees_have_the_right_kind_and_arity() {
    let (dst, none, one) = (Dst(0), || List::from([]), || List::from([R0]));
    accepts(put(Instr::Spawn { unit: INIT, args: one() }));
    refuses("arity 1, not 0", put(Instr::Spawn { unit: INIT, args: none() }));
    refuses("arity 0, not 1", put(Instr::Become { unit: MAIN, args: one() }));
    refuses("not a process", put(Instr::Spawn { unit: SEVEN, args: none() }));
    refuses("not a process", put(Instr::Become { unit: SEVEN, args: none() }));
    accepts(put(Instr::Call { dst, unit: SEVEN, args: none() }));
    refuses("arity 0, not 1", put(Instr::Call { dst, unit: SEVEN, args: one() }));
    refuses("arity 0, not 1", in_function(Instr::TailCall { unit: SEVEN, args: one() }));
    refuses("not a function", put(Instr::Call { dst, unit: MAIN, args: none() }));
    refuses("not a function", in_function(Instr::TailCall { unit: MAIN, args: none() }));
    refuses("arity 2, not 1", put(Instr::Construct { dst, ctor: CtorId(1), fields: one() }));
    refuses("arity 0, not 1", put(Instr::Extern { dst, function: ExternId(0), args: one() }));
}

#[test]
fn captures_fit_the_parameters() {
    let serve =
        |unit, count| put(Instr::Serve { channel: Reg(0), unit, captures: vec![Reg(0); count].into() });
    accepts(serve(INIT, 0));
    accepts(serve(INIT, 1));
    refuses("2 captures exceed 1", serve(INIT, 2));
    refuses("not a process", serve(SEVEN, 0));
    accepts(put(Instr::Closure { dst: Dst(0), unit: INIT, captures: [R0].into() }));
    refuses("1 captures exceed 0", put(Instr::Closure { dst: Dst(0), unit: SEVEN, captures: [R0].into() }));
}

#[test]
fn a_channel_is_named_by_a_string() {
    refuses("not a string", put(Instr::New { dst: Dst(0), name: ConstId(1) }));
}

#[test]
fn patterns_are_complete() {
    use PatternNode::*;
    let catch = |nodes: &[PatternNode]| put(Instr::Try { handler: R0, patterns: nodes.into() });
    accepts(catch(&[]));
    accepts(catch(&[Ctor(CtorId(1)), Cons, Any, Any, Tuple(0), Ctor(CtorId(0)), Equal(ConstId(0))]));
    refuses("incomplete", catch(&[Ctor(CtorId(1)), Any]));
    refuses("incomplete", catch(&[Any, Any, Cons, Any]));
    refuses("incomplete", catch(&[Tuple(u32::MAX), Tuple(2)]));
    refuses("no constant 3", catch(&[Equal(ConstId(3))]));
    refuses("no constructor 2", catch(&[Ctor(CtorId(2))]));
}

#[test]
fn roots_are_what_the_machine_expects() {
    refuses("not Fault", |m| m.ctors.clear());
    refuses("not Fault", |m| m.ctors[0].arity = 0);
    refuses("init: there is no unit 3", |m| m.init = Some(UnitId(3)));
    refuses("init: unit 1 is not a process", |m| m.init = Some(SEVEN));
    refuses("init: unit 0 has arity 0, not 1", |m| m.init = Some(MAIN));
    refuses("global 0: unit 0 is not a function", |m| m.globals[0].kind = GlobalKind::Const(MAIN));
    refuses("global 0: unit 1 has arity 1, not 0", |m| m.units[1].params = 1);
}

#[test]
fn types_form_a_guarded_graph() {
    let (int, own, missing) = (TypeId(0), TypeId(5), TypeId(6));
    let add = |ty| |m: &mut Module| m.interface.types.push(ty);
    let around = |id| {
        [Type::List(id), Type::Tuple(vec![int, id]), Type::Proc(vec![id]), Type::Function(vec![id], int)]
            .into_iter()
            .chain([Type::Function(vec![], id)])
    };
    around(missing).chain([Type::Chan(vec![missing])]).for_each(|ty| refuses("no type 6", add(ty)));
    around(own).for_each(|ty| refuses("passes through no Chan", add(ty)));
    accepts(add(Type::Chan(vec![own])));
    refuses("passes through no Chan", |m| m.interface.types[1] = Type::List(TypeId(2)));
    // Only a channel leads to this cycle, but the cycle itself has none.
    refuses("passes through no Chan", |m| m.interface.types[2] = Type::List(TypeId(2)));
    refuses("no data type 1", add(Type::Data(DataId(1), vec![])));
    refuses("arity 0, not 1", add(Type::Data(DataId(0), vec![int])));
}

#[test]
fn a_million_nested_types_need_no_stack() {
    accepts(|m| m.interface.types.extend((4..1_000_000).map(|id| Type::Tuple(vec![TypeId(id); 2]))));
}

#[test]
fn the_interface_names_what_exists() {
    let missing = TypeId(5);
    refuses("global 1: there is no type 5", |m| m.globals[1].ty = missing);
    refuses("extern 0: there is no type 5", |m| m.externs[0].ty = missing);
    refuses("data type 0: there is no type 5", |m| m.interface.data[0].ctors[0].1[1] = missing);
    refuses("data type 0: there is no constructor 2", |m| m.interface.data[0].ctors[0].0 = CtorId(2));
    refuses("data type 0: constructor 1 has arity 2, not 0", |m| m.interface.data[0].ctors[0].1.clear());
    for (cause, item) in [
        ("no unit 3", Item::Unit(UnitId(3), TypeId(0))),
        ("no type 5", Item::Unit(MAIN, missing)),
        ("no global 2", Item::Const(GlobalId(2))),
        ("not a const", Item::Const(GlobalId(1))),
        ("no data type 1", Item::Data(DataId(1))),
        ("no type 5", Item::Alias { params: 0, ty: missing }),
        ("no constructor 2", Item::Event(CtorId(2), vec![])),
        ("arity 1, not 0", Item::Event(CtorId(0), vec![])),
        ("no type 5", Item::Event(CtorId(0), vec![missing])),
    ] {
        refuses(cause, |m| m.interface.exports[0].item = item);
    }
    refuses("entry 0: unit 1 is not a process", |m| m.interface.entries[0].unit = SEVEN);
    refuses("entry 0: unit 2 has arity 1, not 0", |m| m.interface.entries[0].unit = INIT);
    refuses("entry 0: there is no type 5", |m| {
        m.interface.entries[0].unit = INIT;
        m.interface.entries[0].params.push(("n".into(), missing));
    });
}

#[test]
fn spans_cut_the_source_cleanly() {
    let bytes = |start, end| Span { file: 0, start, end };
    // Bytes 3 and 4 are one letter.
    let broken = [bytes(0, 4), bytes(4, 5), bytes(2, 1), bytes(0, 999), Span { end: 1, ..Span::NOWHERE }];
    for span in broken.into_iter().chain([Span { file: 1, start: 0, end: 0 }]) {
        refuses("span 0:", debug(|d| d.spans[0] = span));
        refuses("unit source 1:", debug(|d| d.units[1].span = span));
        refuses("action source 1:", debug(|d| d.actions[1].term = span));
        refuses("action source 0:", debug(|d| d.actions[0].evaluated[0].0 = span));
        refuses("mention 0:", debug(|d| d.mentions[0].span = span));
    }
    refuses("file 0: bytes 0..4", debug(|d| d.files[0].comments[0].1 = 4));
}

#[test]
fn debug_tables_match_the_code() {
    accepts(|m| m.debug = None);
    refuses("one span for each instruction", debug(|d| d.spans.truncate(7)));
    refuses("one source for each unit", debug(|d| d.units.truncate(2)));
    refuses("no instruction 8", debug(|d| d.actions[1].position = Label(8)));
    refuses("unit source 1: register 1", debug(|d| d.units[1].locals.push((0, Arg::Copy(Reg(1))))));
    refuses(
        "unit source 1: there is no constant",
        debug(|d| d.units[1].locals.push((0, Arg::Const(ConstId(3))))),
    );
    let evaluated_at = |position| {
        debug(move |d| {
            d.actions[1].position = Label(position);
            d.actions[1].evaluated.push((Span::NOWHERE, Arg::Copy(Reg(1))));
        })
    };
    accepts(evaluated_at(5));
    refuses("action source 1: register 1", evaluated_at(6));
}

#[test]
fn debug_tables_are_sorted() {
    refuses("comments are not sorted", debug(|d| d.files[0].comments.insert(0, (6, 7))));
    refuses("action sources are not sorted", debug(|d| d.actions.reverse()));
    refuses("locals are not sorted", debug(|d| d.units[0].locals.push((0, R0))));
    refuses(
        "mentions are not sorted",
        debug(|d| d.mentions.push(Mention { span: Span::default(), binder: 0 })),
    );
    accepts(debug(|d| d.mentions.push(d.mentions[0])));
}

#[test]
fn a_primitive_has_its_arguments() {
    let get = |args: &[Arg]| {
        put(Instr::Primitive { dst: Dst(0), primitive: Primitive::ArrayGet, args: args.into() })
    };
    accepts(get(&[R0, R0]));
    refuses("has arity 2, not 1", get(&[R0]));
    refuses("has arity 2, not 3", get(&[R0, R0, R0]));
}

#[test]
fn a_constructor_names_each_field_differently_or_none() {
    accepts(|m| m.ctors[1].fields.clear());
    refuses("does not name each", |m| m.ctors[1].fields.truncate(1));
    refuses("have one name", |m| m.ctors[1].fields[1] = "left".into());
    refuses("not Fault", |m| m.ctors[0].fields.push("message".into()));
}
