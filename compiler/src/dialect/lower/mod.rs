//! Trees to core terms: the definitions of a file, and the entries at which a run can start.
//!
//! There are no types. A name that nothing binds is a public channel, except among the values of `plr` and `klaim`.

mod calls;
mod ccs;
mod expr;
mod helpers;
mod hosted;
mod net;
mod process;
mod sorts;

use hashbrown::HashMap;
use pivm_bytecode::interface::{Entry, Type, TypeId};
use pivm_bytecode::module::{Ctor, Global, GlobalKind};
use pivm_bytecode::origin::PRELUDE;
use pivm_bytecode::{ExternId, GlobalId, Notation, Span, UnitId};

use super::ast::{self, Definition, Item, Name};
use crate::bindings::Bindings;
use crate::core::{Body, Def, Expr, ExprKind, Program, Term, TermKind, Var, VarInfo};
use crate::limits::MAX_ERRORS;
use crate::suggest::excerpt;
use crate::{Diagnostic, Severity};
use calls::Calls;
use helpers::Helper;
use sorts::{OTHERS, Sorts};

const UNKNOWN: TypeId = TypeId(0);

/// The program is complete only if no diagnostic is an error.
pub fn lower<'a>(notation: Notation, items: &'a [Item<'a>]) -> (Program, Vec<Diagnostic>) {
    let mut this = Lowering::default();
    this.program.notation = notation;
    this.program.ctors.push(Ctor::fault());
    this.program.interface.types.push(Type::Unknown);
    let bare = this.declare(items);
    let calls = Calls::new(&this.definitions, &this.units);
    this.diagnostics.extend(calls.unguarded(&this.definitions));
    if notation.is_ccs() {
        match Sorts::new(&this.definitions, &this.units, &this.sets) {
            Ok(sorts) => this.sorts = sorts,
            Err(error) => return (this.program, vec![error]),
        }
    }
    for index in 0..this.definitions.len() {
        this.define(index);
    }
    let entries: Vec<_> = (0..this.definitions.len()).map(|index| this.entry(index)).collect();
    let bare =
        if notation == Notation::Klaim { Some(this.net(items)) } else { bare.map(|term| this.term(term)) };
    match (notation, bare) {
        (_, Some(body)) => this.start_with(body),
        (Notation::Plr, _) => this.start_at(entries.into_iter().take(1).flatten().collect()),
        _ => this.start_at(calls.roots().into_iter().filter_map(|root| entries[root]).collect()),
    }
    (this.program, this.diagnostics)
}

#[derive(Default)]
struct Lowering<'a> {
    program: Program,
    diagnostics: Vec<Diagnostic>,
    /// How many errors and how many warnings there have been.
    reported: [usize; 2],
    /// Definition `i` becomes unit `i`.
    definitions: Vec<&'a Definition<'a>>,
    units: HashMap<&'a str, usize>,
    sets: HashMap<&'a str, &'a [Name<'a>]>,
    sorts: Sorts<'a>,
    globals: HashMap<&'a str, GlobalId>,
    externs: HashMap<String, (ExternId, UnitId)>,
    /// Generated definitions, which follow the file's own.
    generated: Vec<Def>,
    helpers: HashMap<(Helper, usize), UnitId>,
    /// How many `eval`s come before the term at hand.
    evals: usize,
    scope: Bindings<Key<'a>, Var>,
}

/// In CCS, labels and variables have separate namespaces.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Key<'a> {
    Variable(&'a str),
    Label(&'a str),
}

impl<'a> Lowering<'a> {
    /// `diagnostic` may be costly, so it is not called once the limit is reached.
    fn report(&mut self, severity: Severity, diagnostic: impl FnOnce(&Self) -> Diagnostic) {
        self.reported[severity as usize] += 1;
        if self.reported[severity as usize] <= MAX_ERRORS {
            self.diagnostics.push(Diagnostic { severity, ..diagnostic(self) });
        }
    }

    fn error(&mut self, error: Diagnostic) {
        self.report(Severity::Error, |_| error);
    }

    fn twice(&mut self, name: Name, first: Span, verb: &str) {
        let message = format!("`{}` is {verb} twice", excerpt(name.text));
        self.error(Diagnostic::error(name.span, message).label(first, format!("first {verb} here")));
    }

    /// Declares the names of the file, and returns its bare process.
    fn declare(&mut self, items: &'a [Item<'a>]) -> Option<&'a ast::Term<'a>> {
        let (mut bare, mut sets) = (None::<&ast::Term>, HashMap::new());
        for item in items {
            match item {
                Item::Definition(definition) => match self.units.get(definition.name.text) {
                    Some(&first) => self.twice(definition.name, self.definitions[first].name.span, "defined"),
                    None => {
                        self.units.insert(definition.name.text, self.definitions.len());
                        self.definitions.push(definition);
                    }
                },
                Item::Set(name, labels) => {
                    self.sets.insert(name.text, labels);
                    if let Some(first) = sets.insert(name.text, name.span) {
                        self.twice(*name, first, "defined");
                    }
                }
                Item::Bare(term) => {
                    if let Some(first) = bare.replace(term) {
                        let error = Diagnostic::error(term.span, "a file has only one bare process");
                        self.error(error.label(first.span, "this is the first").help("join them with `|`"));
                    }
                }
                Item::Located(..) => {}
            }
        }
        bare
    }

    fn define(&mut self, index: usize) {
        let Definition { name, params, body } = self.definitions[index];
        let mut params = self.bind_all(params);
        for label in self.sorts.parameters(index) {
            params.push(self.bind_label(label, name.span));
        }
        let body = Body::Process(self.term(body));
        self.scope.truncate(0);
        self.program.defs.push(Def { name: name.text.into(), span: name.span, params, body });
    }

    /// Adds a generated definition.
    fn add_generated(&mut self, def: Def) -> UnitId {
        let unit = UnitId((self.definitions.len() + self.generated.len()) as u32);
        self.generated.push(def);
        unit
    }

    /// Makes a definition an entry, if a run can start there, and returns the entry's index.
    fn entry(&mut self, index: usize) -> Option<u32> {
        let Definition { name, params, .. } = self.definitions[index];
        // The parameters of `plr` are values, which the command line can give.
        if !params.is_empty() && self.program.notation != Notation::Plr {
            return None;
        }
        let (mut unit, span) = (UnitId(index as u32), name.span);
        let labels = self.sorts.parameters(index);
        if !labels.is_empty() {
            let vars: Vec<_> = params.iter().map(|param| self.variable(param.text, param.span)).collect();
            let mut args: Vec<_> = vars.iter().map(|&var| synthetic(ExprKind::Var(var))).collect();
            let mut prefixes = Vec::new();
            args.extend(labels.into_iter().map(|label| match label {
                OTHERS => self.others(span, &mut prefixes),
                _ => self.label(label, Span::NOWHERE),
            }));
            let call = Box::new(Term { span, kind: TermKind::Call(unit, args) });
            let body = Body::Process(Term { span, kind: TermKind::Prefixed(prefixes, call) });
            unit = self.add_generated(Def { name: name.text.into(), span, params: vars, body });
        }
        let params = params.iter().map(|param| (param.text.into(), UNKNOWN)).collect();
        Some(self.add_entry(Entry { name: name.text.into(), unit, params }))
    }

    fn add_entry(&mut self, entry: Entry) -> u32 {
        self.program.interface.entries.push(entry);
        self.program.interface.entries.len() as u32 - 1
    }

    fn start_with(&mut self, body: Term) {
        // A notation that has a bare process allows no prime in a name, so `Main'` is free.
        let name = if self.units.contains_key("Main") { "Main'" } else { "Main" };
        let unit = self.add_generated(Def {
            name: name.into(),
            span: body.span,
            params: Vec::new(),
            body: Body::Process(body),
        });
        self.program.interface.starts =
            vec![self.add_entry(Entry { name: name.into(), unit, params: Vec::new() })];
        self.program.defs.append(&mut self.generated);
    }

    fn start_at(&mut self, candidates: Vec<u32>) {
        if let [only] = candidates[..]
            && !self.units.contains_key("Main")
        {
            self.add_entry(Entry {
                name: "Main".into(),
                ..self.program.interface.entries[only as usize].clone()
            });
        }
        self.program.interface.starts = candidates;
        self.program.defs.append(&mut self.generated);
    }

    // Names

    fn variable(&mut self, name: &str, span: Span) -> Var {
        self.program.vars.push(VarInfo { name: name.into(), span });
        Var(self.program.vars.len() as u32 - 1)
    }

    fn bind(&mut self, name: Name<'a>) -> Var {
        let var = self.variable(name.text, name.span);
        self.scope.bind(Key::Variable(name.text), var);
        var
    }

    /// Binds the names of one list, which must differ.
    fn bind_all(&mut self, names: &[Name<'a>]) -> Vec<Var> {
        let first = Var(self.program.vars.len() as u32);
        let bind = |&name: &Name<'a>| {
            if let Some(twin) = self.scope.get(Key::Variable(name.text)).filter(|&var| var >= first) {
                self.twice(name, self.program.vars[twin.0 as usize].span, "bound");
            }
            self.bind(name)
        };
        names.iter().map(bind).collect()
    }

    fn public(&mut self, name: &'a str) -> ExprKind {
        let globals = &mut self.program.globals;
        ExprKind::Global(*self.globals.entry(name).or_insert_with(|| {
            globals.push(Global {
                origin: PRELUDE,
                name: name.into(),
                kind: GlobalKind::Channel,
                ty: UNKNOWN,
            });
            GlobalId(globals.len() as u32 - 1)
        }))
    }
}

/// An expression with no span in the source.
fn synthetic(kind: ExprKind) -> Expr {
    Expr { span: Span::NOWHERE, kind }
}
