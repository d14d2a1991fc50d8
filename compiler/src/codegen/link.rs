//! Copies units out of compiled libraries, and joins all units into a module.

use pivm_bytecode::debug::{ActionSource, DebugInfo, Mention, UnitSource};
use pivm_bytecode::{Arg, Arm, ConstId, Instr, Label, Module, OperandMut, PatternNode, Span, UnitId};

use super::builder::Generator;
use super::constants::Pool;
use super::ir::{Compiled, Placed, Source};
use super::prune::prune;
use crate::Diagnostic;
use crate::core::Program;

/// For each library, the relocations that [`crate::core::Library`] leaves to code generation.
pub struct Imports(Vec<Import>);

struct Import {
    constants: Vec<ConstId>,
    /// A library's source files follow the program's own.
    first_file: u32,
}

impl Imports {
    pub fn new(program: &Program, pool: &mut Pool) -> Self {
        let mut files = program.files.len();
        let imports = program.libraries.iter().map(|library| {
            let first_file = files as u32;
            files += library.module.debug.as_ref().map_or(0, |debug| debug.files.len());
            let constants = library.module.constants.iter().map(|value| pool.intern(value.clone())).collect();
            Import { constants, first_file }
        });
        Self(imports.collect())
    }
}

impl Import {
    fn span(&self, span: Span) -> Span {
        if span == Span::NOWHERE { span } else { Span { file: self.first_file + span.file, ..span } }
    }
}

impl Generator<'_> {
    /// Makes unit `id` a copy of a library's `unit`.
    pub fn import(&mut self, id: UnitId, library: usize, unit: UnitId) {
        let (import, library) = (&self.imports.0[library], &self.program.libraries[library]);
        let module = &library.module;
        let extent = module.extent(unit);
        let copy = |instr: &Instr| {
            let mut instr = instr.clone();
            instr.operands_mut(|operand| match operand {
                OperandMut::Unit(id) => *id = library.units[id.index()],
                OperandMut::Ctor(id) | OperandMut::PatternNode(PatternNode::Ctor(id)) => {
                    *id = library.ctors[id.index()]
                }
                OperandMut::Global(id) => *id = library.globals[id.index()],
                OperandMut::Extern(id) => *id = library.externs[id.index()],
                _ => {}
            });
            Placed { instr, span: Span::NOWHERE, source: None }
        };
        let mut compiled = Compiled {
            unit: module.units[unit.index()].clone(),
            source: UnitSource { span: Span::NOWHERE, locals: Vec::new() },
            code: module.code[extent.clone()].iter().map(copy).collect(),
        };
        if let Some(debug) = &module.debug {
            let source = &debug.units[unit.index()];
            compiled.source = UnitSource { span: import.span(source.span), locals: source.locals.clone() };
            for (placed, &span) in compiled.code.iter_mut().zip(&debug.spans[extent.clone()]) {
                placed.span = import.span(span);
            }
            let first = debug.actions.partition_point(|action| action.position.index() < extent.start);
            for action in
                debug.actions[first..].iter().take_while(|action| action.position.index() < extent.end)
            {
                let evaluated =
                    action.evaluated.iter().map(|&(span, value)| (import.span(span), value)).collect();
                let source = Source { term: import.span(action.term), evaluated };
                compiled.code[action.position.index() - extent.start].source = Some(Box::new(source));
            }
        }
        compiled.relocate(Label(0), |id| import.constants[id.index()]);
        self.units[id.index()] = Some(compiled);
    }

    pub fn link(self, init: Option<UnitId>) -> Result<Module, Diagnostic> {
        let Self { program, options, pool, imports, units, mentions, error, .. } = self;
        if let Some(error) = error {
            return Err(error);
        }
        let mut module = Module {
            ctors: program.ctors.clone(),
            globals: program.globals.clone(),
            externs: program.externs.clone(),
            interface: program.interface.clone(),
            init,
            notation: program.notation,
            ..Module::default()
        };
        let mut units: Vec<_> = units.into_iter().map(|unit| unit.expect("every unit is finished")).collect();
        if options.optimise {
            prune(&mut units, &mut module, &program.defs);
        }
        module.code.reserve_exact(units.iter().map(|compiled| compiled.code.len()).sum());
        let mut debug = DebugInfo { mentions, ..DebugInfo::default() };

        // The pool also has constants that were folded away or became immediates. Only those in use are kept.
        let mut kept = vec![None; pool.values.len()];
        for mut compiled in units {
            if !options.debug {
                compiled.source.locals.clear();
                compiled.code.iter_mut().for_each(|placed| placed.source = None);
            }
            compiled.relocate(Label(module.code.len() as u32), |id| {
                *kept[id.index()].get_or_insert_with(|| {
                    module.constants.push(pool.values[id.index()].clone());
                    ConstId(module.constants.len() as u32 - 1)
                })
            });
            for Placed { instr, span, source } in compiled.code {
                if let Some(Source { term, evaluated }) = source.map(|source| *source) {
                    debug.actions.push(ActionSource {
                        position: Label(module.code.len() as u32),
                        term,
                        evaluated,
                    });
                }
                module.code.push(instr);
                debug.spans.push(span);
            }
            module.units.push(compiled.unit);
            debug.units.push(compiled.source);
        }

        module.remove_externs(|function| function.primitive().is_some());

        if options.debug {
            debug.files.clone_from(&program.files);
            let implicit = program.implicit.iter().map(|var| &program.vars[var.0 as usize]);
            debug.implicit = implicit.map(|var| (var.name.clone(), var.span.start)).collect();
            for (library, import) in program.libraries.iter().zip(&imports.0) {
                let Some(theirs) = &library.module.debug else { continue };
                debug.files.extend_from_slice(&theirs.files);
                let moved = |mention: &Mention| Mention { span: import.span(mention.span), ..*mention };
                debug.mentions.extend(theirs.mentions.iter().map(moved));
            }
            debug.mentions.sort();
            debug.mentions.dedup();
            module.debug = Some(debug);
        }
        Ok(module)
    }
}

impl Compiled {
    /// Moves the unit to `start`, and renumbers its constants.
    fn relocate(&mut self, start: Label, mut constant: impl FnMut(ConstId) -> ConstId) {
        let old = std::mem::replace(&mut self.unit.start, start);
        for placed in &mut self.code {
            placed.instr.operands_mut(|operand| match operand {
                OperandMut::Label(to) | OperandMut::Arm(Arm { action: to, .. }) => {
                    to.0 = to.0 - old.0 + start.0;
                }
                OperandMut::Const(id)
                | OperandMut::Arg(Arg::Const(id))
                | OperandMut::PatternNode(PatternNode::Equal(id)) => {
                    *id = constant(*id);
                }
                _ => {}
            });
        }
        let sources = self.code.iter_mut().filter_map(|placed| placed.source.as_mut());
        let evaluated = sources.flat_map(|source| &mut source.evaluated).map(|operand| &mut operand.1);
        for value in evaluated.chain(self.source.locals.iter_mut().map(|local| &mut local.1)) {
            if let Arg::Const(id) = value {
                *id = constant(*id);
            }
        }
    }
}
