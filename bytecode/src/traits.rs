//! What follows from a module's notation. It is worked out once, so that the machine need know no notation.

use crate::{Arg, Instr, Label, Module, Notation, Reg};

pub struct Traits {
    /// See [`Notation::has_routes`].
    pub has_routes: bool,
    /// See [`Notation::is_typed`].
    pub is_typed: bool,
    /// What can follow a name to make another.
    pub prime: char,
    /// Sorted by position.
    claims: Vec<(Label, Reg)>,
}

impl Traits {
    pub fn of(module: &Module) -> Self {
        let notation = module.notation;
        let code = if notation == Notation::Klaim { &module.code[..] } else { &[] };
        let claims = (0..code.len()).filter_map(|at| Some((Label(at as u32), redeemed(&code[at..])?)));
        Self {
            has_routes: notation.has_routes(),
            is_typed: notation.is_typed(),
            prime: if matches!(notation, Notation::Pi | Notation::Li) { '\'' } else { '_' },
            claims: claims.collect(),
        }
    }

    /// For the step of KLAIM's `in` or `read`, the register with its claim on a tuple.
    pub fn claim(&self, action: Label) -> Option<Reg> {
        let index = self.claims.binary_search_by_key(&action, |claim| claim.0).ok()?;
        Some(self.claims[index].1)
    }
}

/// A search is a `Receive`, and then a call that redeems the claim in its first argument.
fn redeemed(code: &[Instr]) -> Option<Reg> {
    let [Instr::Receive { .. }, rest @ ..] = code else { return None };
    let Instr::Call { args, .. } = rest.iter().find(|instr| !matches!(instr, Instr::Drop { .. }))? else {
        return None;
    };
    let (Arg::Copy(claim) | Arg::Move(claim)) = *args.first()? else { return None };
    Some(claim)
}
