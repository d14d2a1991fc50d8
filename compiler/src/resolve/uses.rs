//! The checks that need a file's whole dependency graph.

use pivm_bytecode::module::GlobalKind;
use pivm_bytecode::{Span, UnitId};

use super::{Use, World};
use crate::Diagnostic;
use crate::suggest::excerpt;
use crate::types::{Checker, FieldScope};

impl World {
    /// A `const` must not need itself or a later one, directly or through any function that it mentions.
    /// `uses` has an entry for each unit from `first` on.
    pub fn check_const_order(&mut self, first: usize, uses: &[Vec<Use>]) {
        let mut is_const = vec![false; uses.len()];
        for global in &self.program.globals {
            if let GlobalKind::Const(unit) = global.kind
                && let Some(index) = unit.index().checked_sub(first)
            {
                is_const[index] = true;
            }
        }
        // A function that is safe for one `const` is safe for all later ones, so each is searched once.
        let mut searched = vec![false; uses.len()];
        for current in (0..uses.len()).filter(|&index| is_const[index]) {
            let mut pending: Vec<_> = uses[current].iter().rev().map(|used| (used.span, used)).collect();
            while let Some((start, used)) = pending.pop() {
                let index = used.unit.index() - first;
                if used.in_process {
                    continue;
                } else if is_const[index] && index >= current {
                    self.too_early(first + current, start, used);
                    break;
                } else if !is_const[index] && !std::mem::replace(&mut searched[index], true) {
                    pending.extend(uses[index].iter().map(|used| (start, used)));
                }
            }
        }
    }

    fn too_early(&mut self, current: usize, start: Span, used: &Use) {
        let (user, needed) = (&self.program.defs[current], &self.program.defs[used.unit.index()]);
        let (name, other) = (excerpt(&user.name), excerpt(&needed.name));
        self.errors.report(|| {
            let error = match used.unit.index() == current {
                true => Diagnostic::error(start, format!("`{name}` needs its own value"))
                    .help("a `fn` can be recursive, but a `const` cannot"),
                false => {
                    Diagnostic::error(start, format!("`{name}` needs `{other}`, which has no value yet"))
                        .label(needed.span, "defined later")
                        .help(format!(
                            "each `const` is evaluated in file order: move `{other}` above `{name}`"
                        ))
                }
            };
            match start == used.span {
                true => error,
                false => {
                    error.here("through this function").label(used.span, format!("`{other}` is read here"))
                }
            }
        });
    }

    /// `main` is given for the root file.
    pub fn check_types(
        &mut self,
        first: usize,
        uses: &[Vec<Use>],
        fields: &FieldScope,
        main: Option<UnitId>,
    ) {
        let index = |used: &Use| used.unit.index() - first;
        let uses: Vec<Vec<_>> = uses.iter().map(|uses| uses.iter().map(index).collect()).collect();
        let mut checker = Checker::new(&self.program, &mut self.types, &mut self.errors, fields);
        checker.file(first, &uses);
        if let Some(main) = main {
            checker.main(main);
        }
        for (name, field) in checker.accesses {
            self.program.accesses.insert(name, field);
            self.refer_to_field(name, field);
        }
    }
}
