//! The migration from format 1.
//!
//! Its constructors have no names for their fields. And its maps are trees of constructors, which the module works
//! with its own copy of `map`. That copy is rewritten to use the machine's maps, so that every map in a run is of one
//! kind. Each unit keeps its extent, so positions in the debug tables stay true.

use serde::Deserialize;

use crate::debug::DebugInfo;
use crate::interface::{Collection, Interface};
use crate::module::{Ctor, Extern, Global};
use crate::origin::{self, Origin};
use crate::{
    Arg, Constant, Dst, Instr, Label, Module, Notation, Operand, Primitive, Reg, Unit, UnitId, Verified,
};

/// A [`Module`], as format 1 lays it out.
#[derive(Deserialize)]
pub(crate) struct Payload<'a> {
    code: Vec<Instr>,
    units: Vec<Unit>,
    constants: Vec<Constant>,
    #[serde(borrow)]
    ctors: Vec<(Origin, &'a str, u32)>,
    globals: Vec<Global>,
    externs: Vec<Extern>,
    init: Option<UnitId>,
    notation: Notation,
    interface: Interface,
    debug: Option<DebugInfo>,
}

impl Payload<'_> {
    /// `None` if it has an instruction of a later format.
    pub fn into_module(self) -> Option<Module> {
        let Self { code, units, constants, ctors, globals, externs, init, notation, interface, debug } = self;
        if code.iter().any(|instr| instr.opcode() > LAST_OPCODE) {
            return None;
        }
        let ctors = ctors.into_iter().map(|(origin, name, arity)| Ctor::positional(origin, name, arity));
        let ctors = ctors.collect();
        Some(Module { code, units, constants, ctors, globals, externs, init, notation, interface, debug })
    }
}

const LAST_OPCODE: usize = 57;

/// The host function that shaped the trees.
const RANK: &str = "map::rank";

/// Replaces the trees of `map` by the machine's maps. The result must be verified again.
pub(crate) fn with_native_maps(module: Verified) -> Module {
    let mut module = module.into_inner();
    for unit in (0..module.units.len()).map(|index| UnitId(index as u32)) {
        if works_on_trees(&module, unit) {
            rewrite(&mut module, unit);
        }
    }
    module.remove_externs(|function| function.name == RANK);
    let map = origin::standard("map");
    for data in module.interface.data.iter_mut().filter(|data| data.origin == map && data.name == "Counted") {
        (data.name, data.ctors) = (Collection::Map.name().into(), Vec::new());
    }
    module
}

/// The constructors and `rank` are private to `map`, so no other unit names them.
fn works_on_trees(module: &Module, unit: UnitId) -> bool {
    let (map, mut found) = (origin::standard("map"), false);
    for instr in &module.code[module.extent(unit)] {
        instr.operands(|operand| match operand {
            Operand::Ctor(ctor) => found |= module.ctors[ctor.index()].origin == map,
            Operand::Extern(function) => found |= module.externs[function.index()].name == RANK,
            _ => {}
        });
    }
    found
}

fn rewrite(module: &mut Module, id: UnitId) {
    let extent = module.extent(id);
    let unit = &mut module.units[id.index()];
    let code = &mut module.code[extent];
    let moved = |register| Arg::Move(Reg(register));
    let on_parameters = |primitive: Primitive| Instr::Primitive {
        dst: Dst(0),
        primitive,
        args: (0..primitive.params().len() as u32).map(moved).collect(),
    };
    let primitive = Primitive::named(&format!("map::{}", unit.name), unit.params);
    let (registers, new) = match (primitive, &*unit.name) {
        (Some(primitive), _) => (1, vec![on_parameters(primitive), Instr::Return { src: moved(0) }]),
        // It ends in a call of `ascend`, which is given the entries as a list in place of the tree.
        (_, "fold") => {
            let ascend = code.iter().filter_map(|instr| match *instr {
                Instr::TailCall { unit, .. } => {
                    Some(Instr::TailCall { unit, args: (0..3).map(moved).collect() })
                }
                _ => None,
            });
            (3, [on_parameters(Primitive::MapToList)].into_iter().chain(ascend).collect())
        }
        (_, "ascend") => (5, fold_entries(unit.start)),
        // Nothing calls the other private functions any more.
        _ => (0, Vec::new()),
    };
    unit.registers = unit.registers.max(registers);
    let mut new = new.into_iter();
    code.fill_with(|| new.next().unwrap_or(Instr::NoMatch));
}

/// A loop over the parameters `(entries, state, f)`.
fn fold_entries(start: Label) -> Vec<Instr> {
    let [entries, state, f, key, value] = [0, 1, 2, 3, 4].map(Reg);
    let dst = |register: Reg| Dst(register.0);
    vec![
        Instr::IfEmpty { src: entries, to: Label(start.0 + 5) },
        Instr::Unpack { src: Arg::Move(entries), into: [key, entries].map(dst).into() },
        Instr::Unpack { src: Arg::Move(key), into: [key, value].map(dst).into() },
        Instr::Apply {
            dst: dst(state),
            callee: Arg::Copy(f),
            args: [state, key, value].map(Arg::Move).into(),
        },
        Instr::Loop { to: start },
        Instr::Return { src: Arg::Move(state) },
    ]
}
