//! The index of the other notations, from their trees.
//!
//! A restriction in CCS reaches into every definition that its term calls, so all labels of one name are one entity.

use hashbrown::HashMap;
use pivm_bytecode::debug::SourceFile;
use pivm_bytecode::{Notation, Span};

use super::lexemes::{self, Class};
use super::{Heading, Index, Kind, Occurrence, Role, STARTS, Scope, warnings};
use crate::bindings::Bindings;
use crate::dialect::ast::{
    Expr, ExprKind, Field, Item, Name, Prefix, PrefixKind, Term, TermKind, WrapperKind,
};
use crate::dialect::lexer::{self, Token};
use crate::dialect::{self, grammar};
use crate::limits::MAX_SOURCE_BYTES;

pub fn index(notation: Notation, path: &str, text: &str) -> Index {
    let lexer::Lexed { tokens, comments, mut errors } =
        lexer::lex(notation, if text.len() > MAX_SOURCE_BYTES { "" } else { text });
    let (items, more) = grammar::parse(notation, &tokens);
    errors.extend(more);

    let mut walker = Walker::default();
    (walker.index.notation, walker.index.parsed) = (notation, errors.is_empty());
    items.iter().for_each(|item| walker.item(item, &tokens));
    if !walker.index.parsed {
        walker.guess(&tokens);
    }
    let file = SourceFile { path: path.into(), text: text.into(), comments };
    let mut index = walker.finish();
    index.files = vec![file.clone()];
    let program = match text.len() > MAX_SOURCE_BYTES {
        true => dialect::analyse(notation, path, text),
        false => dialect::finish(notation, file, &items, errors),
    };
    index.diagnostics = program.map_or_else(|failure| failure.diagnostics, |program| warnings(&program));
    index
}

#[derive(Default)]
struct Walker<'a> {
    index: Index,
    /// Processes, sets, host functions and free names.
    globals: HashMap<(Kind, &'a str), usize>,
    locals: Bindings<&'a str, usize>,
    /// The spans of the items that parsed.
    items: Vec<Span>,
    /// Whether a host function is passed the names of labels.
    hosted: bool,
}

impl<'a> Walker<'a> {
    fn finish(mut self) -> Index {
        for entity in &mut self.index.entities {
            entity.fixed = match (entity.kind, &*entity.name) {
                (Kind::Function, _) => Some("the host supplies it under this name"),
                (Kind::Channel, _) if self.hosted => Some("a host function is given the names of labels"),
                (Kind::Process, "Main") => Some(STARTS),
                (Kind::Locality | Kind::Constant, "Screen") => Some("what is put there is printed"),
                _ => None,
            };
        }
        self.index.occurrences.sort_by_key(|occurrence| occurrence.span);
        self.index.outline.sort_by_key(|heading| heading.name);
        self.index
    }

    fn global(&mut self, kind: Kind, name: Name<'a>, role: Role) -> usize {
        // In KLAIM any constant can be a locality.
        let space = if kind == Kind::Locality { Kind::Constant } else { kind };
        let add = || self.index.add(name.text, kind, Span::NOWHERE, Scope::Everywhere);
        let id = *self.globals.entry((space, name.text)).or_insert_with(add);
        let entity = &mut self.index.entities[id];
        if kind == Kind::Locality {
            entity.kind = kind;
        }
        if role == Role::Definition && entity.definition == Span::NOWHERE {
            entity.definition = name.span;
        }
        self.index.occurrences.push(Occurrence { span: name.span, entity: id, role });
        id
    }

    fn define(&mut self, kind: Kind, name: Name<'a>, whole: Span) {
        let entity = self.global(kind, name, Role::Definition);
        self.index.outline.push(Heading { entity, name: name.span, whole, parts: Vec::new() });
    }

    fn bind(&mut self, name: Name<'a>, kind: Kind, scope: Scope) {
        let entity = self.index.add(name.text, kind, name.span, scope);
        self.index.occurrences.push(Occurrence { span: name.span, entity, role: Role::Definition });
        self.locals.bind(name.text, entity);
    }

    /// A variable or, if nothing binds it, a free name of this `kind`.
    fn value(&mut self, name: Name<'a>, kind: Kind, role: Role) {
        match (self.locals.get(name.text), self.index.notation) {
            (Some(entity), _) => self.index.occurrences.push(Occurrence { span: name.span, entity, role }),
            (None, Notation::Pifra | Notation::Li) => _ = self.global(Kind::Channel, name, role),
            (None, _) if name.is_upper() => _ = self.global(kind, name, role),
            (None, _) => {}
        }
    }

    fn subject(&mut self, name: Name<'a>, role: Role) {
        match self.index.notation.is_ccs() {
            true => _ = self.global(Kind::Channel, name, role),
            false => self.value(name, Kind::Locality, role),
        }
    }

    fn labels(&mut self, labels: impl IntoIterator<Item = Name<'a>>) {
        for label in labels.into_iter().filter(|label| label.text != "tau") {
            self.global(Kind::Channel, label, Role::Other);
        }
    }

    fn item(&mut self, item: &Item<'a>, tokens: &[Token<'a>]) {
        let whole = match item {
            Item::Definition(definition) => {
                let whole = definition.name.span.to(definition.body.span);
                self.define(Kind::Process, definition.name, whole);
                let scope = Scope::Local(whole.start, whole.end);
                definition.params.iter().for_each(|&param| self.bind(param, Kind::Parameter, scope));
                self.term(&definition.body);
                whole
            }
            Item::Set(name, labels) => {
                let rest = &tokens[tokens.partition_point(|token| token.start < name.span.end)..];
                let whole =
                    name.span.to(rest.iter().find(|it| it.text == "}").map_or(name.span, |it| it.span()));
                self.define(Kind::Set, *name, whole);
                self.labels(labels.iter().copied());
                whole
            }
            Item::Bare(term) => {
                self.term(term);
                term.span
            }
            Item::Located(at, term) => {
                self.define(Kind::Locality, *at, at.span.to(term.span));
                self.term(term);
                at.span.to(term.span)
            }
        };
        self.items.push(whole);
        self.locals.truncate(0);
    }

    fn term(&mut self, term: &Term<'a>) {
        let outside = self.locals.depth();
        match &term.kind {
            TermKind::Nil => {}
            TermKind::Prefixed(prefixes, body) => {
                prefixes.iter().for_each(|prefix| self.prefix(prefix, term.span.end));
                self.term(body);
            }
            TermKind::Par(parts) | TermKind::Sum(parts) | TermKind::Seq(parts) => {
                parts.iter().for_each(|part| self.term(part))
            }
            TermKind::If(condition, yes, no) => {
                self.expr(condition);
                self.term(yes);
                self.term(no);
            }
            TermKind::Replicate(body) => self.term(body),
            TermKind::Call(name, args) => {
                self.global(Kind::Process, *name, Role::Other);
                self.exprs(args);
            }
            TermKind::Wrapped(body, wrappers) => {
                self.term(body);
                wrappers.iter().for_each(|wrapper| self.wrapper(&wrapper.kind));
            }
            TermKind::Tuple(fields) => self.exprs(fields),
        }
        self.locals.truncate(outside);
    }

    fn wrapper(&mut self, wrapper: &WrapperKind<'a>) {
        match wrapper {
            WrapperKind::Restrict(labels) => self.labels(labels.iter().copied()),
            WrapperKind::Relabel(pairs) => self.labels(pairs.iter().flat_map(|&(new, old)| [new, old])),
            WrapperKind::RestrictSet(name) => _ = self.global(Kind::Set, *name, Role::Other),
            WrapperKind::RestrictBy(name) | WrapperKind::RelabelBy(name) => {
                self.hosted |= name.text != "RestrictAll";
                self.global(Kind::Function, *name, Role::Other);
            }
        }
    }

    fn prefix(&mut self, prefix: &Prefix<'a>, end: u32) {
        let scope = Scope::Local(prefix.span.end, end);
        match &prefix.kind {
            PrefixKind::Tau => {}
            PrefixKind::Send(subject, values) | PrefixKind::Out(values, subject) => {
                self.subject(*subject, Role::Send);
                self.exprs(values);
            }
            PrefixKind::Receive(subject, names) => {
                self.subject(*subject, Role::Receive);
                names.iter().for_each(|&name| self.bind(name, Kind::Variable, scope));
            }
            PrefixKind::New(names) => names.iter().for_each(|&name| self.bind(name, Kind::Channel, scope)),
            PrefixKind::NewLocality(name) => self.bind(*name, Kind::Locality, scope),
            PrefixKind::Guard(expr) | PrefixKind::Effect(expr) => self.expr(expr),
            PrefixKind::Search { fields, at, .. } => {
                self.subject(*at, Role::Receive);
                let mut binders = Vec::new();
                for field in fields {
                    match field {
                        Field::Is(value) => self.expr(value),
                        Field::Bind(name) => binders.push(*name),
                    }
                }
                binders.into_iter().for_each(|name| self.bind(name, Kind::Variable, scope));
            }
            PrefixKind::Eval(body, at) => {
                self.subject(*at, Role::Other);
                self.term(body);
            }
        }
    }

    fn exprs(&mut self, exprs: &[Expr<'a>]) {
        exprs.iter().for_each(|expr| self.expr(expr));
    }

    fn expr(&mut self, expr: &Expr<'a>) {
        match &expr.kind {
            ExprKind::Constant(_) => {}
            ExprKind::Name(name) => self.value(*name, Kind::Constant, Role::Other),
            ExprKind::Negate(operand) => self.expr(operand),
            ExprKind::Binary(a, _, b) | ExprKind::Xor(a, b) => {
                self.expr(a);
                self.expr(b);
            }
            ExprKind::Method(name, args) => {
                self.global(Kind::Function, *name, Role::Other);
                self.exprs(args);
            }
        }
    }

    /// An item with a syntax error has no tree, so its names are classified by their spelling and their neighbours.
    fn guess(&mut self, tokens: &[Token<'a>]) {
        let (notation, items) = (self.index.notation, std::mem::take(&mut self.items));
        let mut read = items.iter().peekable();
        let mut first_local = self.index.entities.len();
        for (at, &token) in tokens.iter().enumerate() {
            while read.next_if(|item| item.end <= token.start).is_some() {}
            let is_read = read.peek().is_some_and(|item| item.start <= token.start);
            let head = match notation {
                _ if token.kind != lexer::Kind::Word => None,
                Notation::Li => None,
                Notation::Klaim => (tokens[at + 1].text == "::").then_some(Kind::Locality),
                _ if !grammar::starts_definition(tokens, at) => None,
                _ => Some(if at > 0 && tokens[at - 1].text == "set" { Kind::Set } else { Kind::Process }),
            };
            if is_read || head.is_some() {
                for entity in &mut self.index.entities[first_local..] {
                    if let Scope::Local(_, end) = &mut entity.scope {
                        *end = token.start;
                    }
                }
                first_local = self.index.entities.len();
                self.locals.truncate(0);
            }
            let name = Name { text: token.text, span: token.span() };
            match head {
                _ if is_read || lexemes::of(notation, token) != Class::Name => {}
                Some(kind) => self.define(kind, name, name.span),
                None => self.guess_one(name, &tokens[at.saturating_sub(1)], &tokens[at + 1]),
            }
        }
    }

    fn guess_one(&mut self, name: Name<'a>, before: &Token, after: &Token) {
        let notation = self.index.notation;
        let output = name.text.strip_prefix('_').and_then(|text| text.strip_suffix('_'));
        let known = [Kind::Process, Kind::Set, Kind::Channel, Kind::Constant];
        let known = known.into_iter().find(|&kind| self.globals.contains_key(&(kind, name.text)));
        let kind = match (notation, output, known) {
            _ if self.locals.get(name.text).is_some() => {
                return self.value(name, Kind::Constant, Role::Other);
            }
            (Notation::Plr, Some(text), _) if !text.is_empty() => {
                let span = Span { start: name.span.start + 1, end: name.span.end - 1, ..name.span };
                return self.subject(Name { text, span }, Role::Send);
            }
            (.., Some(kind)) => kind,
            (Notation::Plr, ..) if before.text == ":" => Kind::Function,
            (Notation::Caal | Notation::Plr, ..) if name.is_upper() => Kind::Process,
            (Notation::Klaim, ..) if name.is_upper() => Kind::Constant,
            (Notation::Caal, ..) => Kind::Channel,
            (Notation::Plr, ..) if matches!(after.text, "(" | ".") => Kind::Channel,
            _ => return self.bind(name, Kind::Variable, Scope::Local(name.span.end, u32::MAX)),
        };
        self.global(kind, name, Role::Other);
    }
}
