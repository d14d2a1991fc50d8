//! A process as a term: its source text, taken from the debug information, with values filled in.

use std::borrow::Cow;
use std::cell::OnceCell;
use std::collections::BTreeMap;

use hashbrown::{HashMap, HashSet};
use pivm_bytecode::debug::{DebugInfo, SourceFile};
use pivm_bytecode::{Arg, Instr, Label, Notation, Span, UnitId};
use pivm_vm::ops::{Shown, brief};
use pivm_vm::{Kind, Program, Value};

use crate::local::mentions;
use crate::relabel::{self, Labels, Renaming};
use crate::source::{Edit, collapse_spaces, is_name_part, one_line_with};
use crate::{notation, strings};

/// The precedence of a term's outermost operator, lowest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Level {
    Seq,
    /// A sum, in the notations where that has a lower precedence than `|`.
    Choice,
    Par,
    Sum,
    Atom,
}

/// Text in which channels are still to be named.
#[derive(Clone)]
pub struct Term {
    pub(crate) pieces: Vec<Piece>,
    pub level: Level,
    /// The relabellings that are still to be written around it.
    pub(crate) renamings: Vec<Renaming>,
}

#[derive(Clone)]
pub(crate) enum Piece {
    Text(String),
    /// An index into the printer's channels.
    Channel(usize),
    /// A CCS process, and the channel for each of its labels. `None` is `tau`.
    Relabelled(Box<Term>, Vec<(String, Option<usize>)>),
}

/// Closures within closures that are written out. Deeper ones become `…`.
const MAX_DEPTH: usize = 32;

/// Bytes of values in one process. The rest become `…`.
const MAX_BYTES: usize = 1 << 20;

impl Term {
    pub fn atom(text: impl Into<String>) -> Self {
        Self { pieces: vec![Piece::Text(text.into())], level: Level::Atom, renamings: Vec::new() }
    }

    pub fn push(&mut self, text: &str) {
        match self.pieces.last_mut() {
            Some(Piece::Text(last)) => last.push_str(text),
            _ => self.pieces.push(Piece::Text(text.into())),
        }
    }

    /// Appends `other`, in brackets if its precedence is below `level`.
    pub fn append(&mut self, other: Self, level: Level) {
        let bracket = other.level < level;
        self.push(if bracket { "(" } else { "" });
        self.pieces.extend(other.pieces);
        self.renamings.extend(other.renamings);
        self.push(if bracket { ")" } else { "" });
    }

    /// `prefix`, and then this term as its operand.
    pub fn with_prefix(self, prefix: &str) -> Self {
        let mut term = Self::atom(prefix);
        term.append(self, Level::Atom);
        term
    }

    /// This term in brackets, and then `suffix`.
    pub fn with_suffix(self, suffix: &str) -> Self {
        let mut term = Self::atom("(");
        term.append(self, Level::Seq);
        term.push(")");
        term.push(suffix);
        term
    }

    /// The `parts` joined by `operator`, which has `level`. With no parts, `0`.
    pub fn join(mut parts: Vec<Self>, operator: &str, level: Level) -> Self {
        if parts.len() < 2 {
            return parts.pop().unwrap_or_else(|| Self::atom("0"));
        }
        let mut term = Self { level, ..Self::atom("") };
        for (index, part) in parts.into_iter().enumerate() {
            term.push(if index == 0 { "" } else { operator });
            term.append(part, level);
        }
        term
    }

    /// About how many bytes it is.
    pub fn width(&self) -> usize {
        let width = |piece: &Piece| match piece {
            Piece::Text(text) => text.len(),
            Piece::Channel(_) => 4,
            Piece::Relabelled(term, _) => term.width(),
        };
        self.pieces.iter().map(width).sum()
    }
}

pub struct Printer<'p> {
    pub(crate) program: &'p Program,
    pub(crate) debug: &'p DebugInfo,
    /// Each channel that has been printed, and its name.
    pub(crate) channels: Vec<(Value, String)>,
    pub(crate) indices: HashMap<u64, usize>,
    pub(crate) labels: Labels,
    pub(crate) local_definitions: OnceCell<HashMap<(u32, u32), Span>>,
    global_names: OnceCell<HashSet<&'p str>>,
    bytes_left: usize,
}

impl<'p> Printer<'p> {
    /// `None` if the module was stripped.
    pub fn new(program: &'p Program) -> Option<Self> {
        let (debug, (channels, indices, labels)) = (program.module.debug.as_ref()?, Default::default());
        Some(Self {
            program,
            debug,
            channels,
            indices,
            labels,
            local_definitions: OnceCell::new(),
            global_names: OnceCell::new(),
            bytes_left: 0,
        })
    }

    /// The process at `position` with the frame `registers`.
    pub fn process(&mut self, position: Label, registers: &[Value]) -> Term {
        self.bytes_left = MAX_BYTES;
        let module = &self.program.module;
        let unit = module.unit_at(position);
        if let Instr::Choose { arms } = &module.code[position.index()] {
            let enabled = |guard: pivm_bytecode::Reg| registers[guard.index()].as_bool() == Some(true);
            let arms = arms.iter().filter(|arm| arm.guard.is_none_or(enabled));
            return notation::sum(
                module.notation,
                arms.map(|arm| self.process(arm.action, registers)).collect(),
            );
        }
        match self.debug.actions.binary_search_by_key(&position, |action| action.position) {
            Ok(index) => {
                let action = &self.debug.actions[index];
                self.substitute(action.term, unit, registers, &action.evaluated, 0)
            }
            Err(_) => self.computing(position),
        }
    }

    /// The action at `position` alone, without what follows it.
    pub fn action(&mut self, position: Label, registers: &[Value]) -> Option<String> {
        self.bytes_left = MAX_BYTES;
        let (debug, unit) = (self.debug, self.program.module.unit_at(position));
        let index = debug.actions.binary_search_by_key(&position, |action| action.position).ok()?;
        let term = self.substitute(
            debug.spans[position.index()],
            unit,
            registers,
            &debug.actions[index].evaluated,
            0,
        );
        Some(self.render(&term))
    }

    /// The placeholder for a process that is in the middle of an expression.
    pub fn computing(&self, position: Label) -> Term {
        let site = self.program.sites().site(position).to_string().replace("*/", "* /").replace("/*", "/ *");
        Term::atom(format!("tau /* computing at {site} */"))
    }

    /// The source of an anonymous `unit`, such as a summand or the arms of a `catch`, with its `captures`.
    pub fn body(&mut self, unit: UnitId, captures: &[Value]) -> Term {
        self.bytes_left = MAX_BYTES;
        self.substitute(self.debug.units[unit.index()].span, unit, captures, &[], 0)
    }

    pub fn value(&mut self, value: &Value) -> Term {
        self.bytes_left = MAX_BYTES;
        let mut term = Term::atom("");
        self.write(value, &mut term, 0);
        term
    }

    /// The source at `span`, with values in place of its free variables and its `evaluated` expressions.
    pub(crate) fn fill(
        &mut self,
        span: Span,
        unit: UnitId,
        registers: &[Value],
        evaluated: &[(Span, Arg)],
        depth: usize,
    ) -> Term {
        let (program, debug) = (self.program, self.debug);
        let Some(file) = debug.files.get(span.file as usize) else { return Term::atom("…") };
        let value = |arg: Arg| match arg {
            Arg::Copy(reg) | Arg::Move(reg) => registers.get(reg.index()),
            Arg::Const(id) => Some(program.constant(id)),
        };
        let locals = &debug.units[unit.index()].locals;
        let (notation, mut labels) = (program.module.notation, BTreeMap::new());
        let (mut free, mut bound) = (Vec::new(), Vec::new());
        for mention in mentions(debug, span) {
            let implicit = debug.implicit(mention.binder);
            let local = locals.binary_search_by_key(&mention.binder, |&(binder, _)| binder).ok();
            let outside = !(span.start..span.end).contains(&implicit.map_or(mention.binder, |entry| entry.1));
            match (local.filter(|_| outside).and_then(|local| value(locals[local].1)), implicit) {
                (Some(value), None) => {
                    let (read, field) = self.follow_fields(file, mention.span, value);
                    free.push((read, field, true))
                }
                // A term of KLAIM does not say where it runs.
                (Some(value), Some(_))
                    if file.text.get(mention.span.range()) == Some("self") && !notation.is_ccs() =>
                {
                    free.push((mention.span, value, true))
                }
                (Some(subject), Some((label, _))) if notation.is_ccs() => {
                    labels.insert(label.as_str(), subject);
                }
                (None, None) if !outside => bound.push(mention.span),
                _ => {}
            }
        }
        let whole = evaluated.iter().filter_map(|&(span, arg)| Some((span, value(arg)?, false)));
        let whole =
            whole.filter(|hole| !(notation.is_ccs() && matches!(hole.1.kind(), Kind::Channel | Kind::Tuple)));
        let mut holes: Vec<_> =
            whole.chain(free).filter(|(hole, ..)| hole.file == span.file && hole.end <= span.end).collect();
        holes.sort_by_key(|&(hole, _, variable)| (hole.start, variable));

        let (mut term, mut lets, mut words) = (Term::atom(""), Vec::<(String, Term)>::new(), String::new());
        let mut edits = self.primes(file, span, bound, holes.iter().map(|hole| hole.1));
        if notation == Notation::Pi {
            edits.extend(strings::shorten(file, span));
            edits.sort_by_key(|(old, _)| old.end);
        }
        let (mut at, mut quoted) = (span.start, false);
        for (hole, value, variable) in holes {
            if hole.start < at {
                continue;
            }
            let between = collapse_spaces(&one_line_with(file, at, hole.start, &edits), &mut quoted);
            term.push(&between);
            words.extend([&between, " "]);
            at = hole.end;
            // A closure that is read from a field gets a name such as `server'log`.
            let name = file.text.get(hole.range()).unwrap_or_default().replace('.', "'");
            let closure = matches!(value.kind(), Kind::Function | Kind::Process);
            // The subject of an action or a `run` must be a name, so a closure is bound around the term.
            if closure && depth == 0 && self.is_anonymous(value) && name.chars().all(is_name_part) {
                term.push(&name);
                if lets.iter().all(|(bound, _)| *bound != name) {
                    let mut binding = Term::atom(format!("let {name} = "));
                    self.write(value, &mut binding, depth);
                    lets.push((name, binding));
                }
                continue;
            }
            let negative = value.as_int().is_some_and(i64::is_negative)
                || value.as_float().is_some_and(f64::is_sign_negative);
            let bracket = variable && (negative || closure && self.is_anonymous(value));
            term.push(if bracket { "(" } else { "" });
            self.write(value, &mut term, depth);
            term.push(if bracket { ")" } else { "" });
        }
        let rest = collapse_spaces(&one_line_with(file, at, span.end, &edits), &mut quoted);
        term.push(&rest);
        words.push_str(&rest);
        term.level = notation::level(notation, &words);
        if !labels.is_empty() {
            return self.relabel(term, labels);
        }
        self.avoid_capture(&term, &words);
        lets.into_iter().rfold(term, |term, (_, mut binding)| {
            binding.push(" in ");
            binding.append(term, Level::Atom);
            binding
        })
    }

    /// Extends the mention at `span` over each `.field` that follows it, and reads those fields of its `value`.
    fn follow_fields<'v>(
        &self,
        file: &SourceFile,
        mut span: Span,
        mut value: &'v Value,
    ) -> (Span, &'v Value) {
        let next = |end: u32, value: &'v Value| {
            let rest = file.text.get(end as usize..)?.trim_start().strip_prefix('.')?;
            let name = rest.split(|c| !is_name_part(c)).next()?;
            let field = self.program.field(value, name)?;
            Some(((file.text.len() - rest.len() + name.len()) as u32, field))
        };
        while let Some(further) = next(span.end, value) {
            (span.end, value) = further;
        }
        (span, value)
    }

    fn is_anonymous(&self, closure: &Value) -> bool {
        self.program.module.units[closure.id() as usize].name.contains('.')
    }

    /// A public channel keeps its name, so a variable of that name that is `bound` within `term` is renamed.
    /// Returns what to add at the end of each mention of such a variable.
    fn primes<'v>(
        &self,
        file: &SourceFile,
        term: Span,
        bound: Vec<Span>,
        values: impl Iterator<Item = &'v Value>,
    ) -> Vec<Edit> {
        // The values can be large, and each closure within them comes here again.
        let globals = &self.program.module.globals;
        let global_names =
            || self.global_names.get_or_init(|| globals.iter().map(|it| it.name.as_str()).collect());
        let may_clash = bound.iter().any(|span| global_names().contains(&file.text[span.range()]));
        let (mut unvisited, mut public) = (Vec::from_iter(values.filter(|_| may_clash)), HashSet::new());
        let mut seen = HashSet::new();
        while let Some(value) = unvisited.pop().filter(|_| seen.len() < MAX_BYTES) {
            if value.kind() == Kind::Channel {
                if self.program.public(value).is_some() {
                    public.insert(self.program.channel_name(value));
                }
            } else if !value.fields().is_empty() && seen.insert(value.address()) {
                unvisited.extend(value.fields());
            }
        }
        let (text, prime) = (&file.text[term.range()], self.program.traits.prime);
        let mut suffixes = HashMap::new();
        let suffix = |name: &str| {
            let is_taken = |name: String| text.contains(&name) || public.contains(&*name);
            (1..).map(|count| prime.to_string().repeat(count)).find(|it| !is_taken(format!("{name}{it}")))
        };
        let clashing = bound.iter().map(|span| (span.end, &file.text[span.range()]));
        clashing
            .filter(|(_, name)| public.contains(*name))
            .filter_map(|(end, name)| {
                Some((end..end, suffixes.entry(name).or_insert_with(|| suffix(name)).clone()?))
            })
            .collect()
    }

    /// Renames each private channel in `term` whose name the surrounding `words` use for something else.
    fn avoid_capture(&mut self, term: &Term, words: &str) {
        let code = words.split('"').step_by(2);
        let taken: HashSet<_> = code.flat_map(|code| code.split(|c| !is_name_part(c))).collect();
        for piece in &term.pieces {
            if let &Piece::Channel(index) = piece {
                let (channel, name) = &mut self.channels[index];
                while self.program.public(channel).is_none() && taken.contains(name.as_str()) {
                    name.push(self.program.traits.prime);
                }
            }
        }
    }

    fn write(&mut self, value: &Value, term: &mut Term, depth: usize) {
        let (mut shown, mut text) = (Shown::new(self.program, value), String::new());
        loop {
            self.bytes_left = self.bytes_left.saturating_sub(text.len().max(1));
            term.push(&text);
            text.clear();
            if self.bytes_left == 0 || depth > MAX_DEPTH {
                return term.push("…");
            }
            match shown
                .intercept(|value| matches!(value.kind(), Kind::Channel | Kind::Function | Kind::Process))
            {
                Some(channel) if channel.kind() == Kind::Channel => {
                    let index = *self.indices.entry(channel.address()).or_insert_with(|| {
                        self.channels.push((channel.clone(), brief(self.program, channel, usize::MAX)));
                        self.channels.len() - 1
                    });
                    term.pieces.push(Piece::Channel(index));
                }
                Some(closure) if self.is_anonymous(closure) => {
                    let source = self.closure(closure, depth + 1);
                    self.bytes_left = self.bytes_left.saturating_sub(source.width());
                    term.append(source, Level::Seq);
                }
                Some(named) => text.push_str(&self.program.module.units[named.id() as usize].name),
                None if shown.advance(&mut text) => {}
                None => return,
            }
        }
    }

    /// The channels that have been printed, each with its name.
    pub fn channels(&self) -> impl Iterator<Item = (&Value, &str)> {
        self.channels.iter().map(|(channel, name)| (channel, name.as_str()))
    }

    /// The parallel composition of `parts`, under a restriction of each channel that is not free.
    pub fn state(&self, parts: Vec<Term>, is_free: impl Fn(&Value) -> bool) -> String {
        /// A wider state gets a line for each part.
        const LINE: usize = 80;
        let routes = relabel::count_hops(&parts);
        let parts = if routes.is_empty() { parts } else { relabel::enclose(parts, &routes) };
        let wide = parts.len() > 1 && parts.iter().map(Term::width).sum::<usize>() > LINE;
        let mut term = Term::join(parts, if wide { "\n| " } else { " | " }, Level::Par);
        let visible = self.channels().enumerate().filter(|(index, _)| !self.labels.inner.contains(index));
        let private: Vec<_> =
            visible.filter(|(_, (channel, _))| !is_free(channel)).map(|(_, (_, name))| name).collect();
        if wide && private.is_empty() {
            return format!("  {}", self.render(&term));
        } else if wide {
            term = Term { level: Level::Par, ..Term::atom(format!("\n  {}\n", self.render(&term))) };
        }
        self.render(&notation::restrict(self.program.module.notation, &private, term))
    }

    /// Call this once all terms are made, since a later one can rename a channel.
    pub fn render(&self, term: &Term) -> String {
        let pieces = term.pieces.iter().map(|piece| match piece {
            Piece::Text(text) => Cow::from(text),
            Piece::Channel(index) => Cow::from(&self.channels[*index].1),
            Piece::Relabelled(term, pairs) => self.render_relabelled(term, pairs).into(),
        });
        pieces.collect()
    }
}
