//! A valid module with a row in every table, for the tests to damage.

use pivm_bytecode::debug::{ActionSource, DebugInfo, Mention, SourceFile, UnitSource};
use pivm_bytecode::interface::{Data, DataId, Entry, Export, Interface, Item, Type, TypeId};
use pivm_bytecode::module::{Ctor, Extern, Global, GlobalKind};
use pivm_bytecode::*;

const SOURCE: &str = "// π\nproc Main = new c in\n  c!(7) + tau\nfn seven() = 7\n";

pub const MAIN: UnitId = UnitId(0);
/// A function of no parameters and one register.
pub const SEVEN: UnitId = UnitId(1);
/// A process of one parameter and one register.
pub const INIT: UnitId = UnitId(2);

/// A position in `MAIN`, which has two registers, where any instruction may be put.
pub const SLOT: usize = 1;

fn span(text: &str) -> Span {
    let start = SOURCE.find(text).unwrap();
    Span { file: 0, start: start as u32, end: (start + text.len()) as u32 }
}

pub fn unit(name: &str, kind: UnitKind, params: u32, registers: u32, start: u32) -> Unit {
    Unit { name: name.into(), kind, params, registers, start: Label(start) }
}

pub fn module() -> Module {
    let seven = Arg::Const(ConstId(1));
    let arms = [Arm { guard: None, action: Label(3) }, Arm { guard: Some(Reg(1)), action: Label(4) }];
    let code = [
        (Instr::New { dst: Dst(0), name: ConstId(0) }, span("new c")),
        (Instr::Global { dst: Dst(1), global: GlobalId(0) }, span("new c")),
        (Instr::Choose { arms: arms.into() }, span("c!(7) + tau")),
        (Instr::Send { channel: Reg(0), message: [seven].into() }, span("c!(7)")),
        (Instr::Tau, span("tau")),
        (Instr::End, Span::NOWHERE),
        (Instr::Return { src: seven }, span("seven")),
        (Instr::Run { callee: Arg::Move(Reg(0)), args: [].into() }, Span::NOWHERE),
    ];
    let (code, spans) = code.into_iter().unzip();
    let int = TypeId(0);
    let export = |name: &str, item| Export { name: name.into(), item };
    Module {
        code,
        units: vec![
            unit("Main", UnitKind::Process, 0, 2, 0),
            unit("seven", UnitKind::Function, 0, 1, 6),
            unit("init", UnitKind::Process, 1, 1, 7),
        ],
        constants: vec![Constant::String("c".into()), Constant::Int(7), Constant::Float(2.0)],
        ctors: vec![
            Ctor::fault(),
            Ctor {
                origin: u64::MAX,
                name: "Pair".into(),
                arity: 2,
                fields: vec!["left".into(), "right".into()],
            },
        ],
        globals: vec![
            Global { origin: 1, name: "k".into(), kind: GlobalKind::Const(SEVEN), ty: int },
            Global { origin: 0, name: "link".into(), kind: GlobalKind::Channel, ty: TypeId(1) },
        ],
        externs: vec![Extern { name: "now".into(), arity: 0, ty: TypeId(3) }],
        init: Some(INIT),
        notation: pivm_bytecode::Notation::Pi,
        interface: Interface {
            starts: vec![0],
            types: vec![
                Type::Int,
                Type::Chan(vec![TypeId(2)]),
                Type::List(TypeId(1)),
                Type::Function(vec![], int),
                Type::Data(DataId(0), vec![]),
            ],
            data: vec![Data {
                origin: 1,
                name: "P".into(),
                params: 0,
                ctors: vec![(CtorId(1), vec![int, int])],
            }],
            exports: vec![
                export("seven", Item::Unit(SEVEN, TypeId(3))),
                export("k", Item::Const(GlobalId(0))),
            ],
            entries: vec![Entry { name: "Main".into(), unit: MAIN, params: vec![] }],
        },
        debug: Some(DebugInfo {
            implicit: vec![("a".into(), 0)],
            files: vec![SourceFile { path: "a.pi".into(), text: SOURCE.into(), comments: vec![(0, 5)] }],
            spans,
            units: vec![
                UnitSource { span: span("Main"), locals: vec![(span("c in").start, Arg::Copy(Reg(0)))] },
                UnitSource { span: span("seven"), locals: vec![] },
                UnitSource { span: Span::NOWHERE, locals: vec![] },
            ],
            actions: vec![
                ActionSource { position: Label(3), term: span("c!(7)"), evaluated: vec![(span("7"), seven)] },
                ActionSource { position: Label(4), term: span("tau"), evaluated: vec![] },
            ],
            mentions: vec![Mention { span: span("c!"), binder: span("c in").start }],
        }),
    }
}
