//! Types as a graph, and their unification.
//!
//! Invariants:
//! - Every cycle passes through a `Chan`.
//! - Everything that a *fixed* node reaches is fixed. Such a node is monomorphic: it has no variables, or belongs
//!   to a `channel` or `const`. The rest of a finished definition's type is generic: it is copied at each use, and
//!   never itself unified.
//! - Types can be far deeper than the source is nested, so every recursion here grows the stack as needed.

use std::ops::Range;

use pivm_bytecode::Span;
use pivm_bytecode::interface::DataId;

use crate::deeper;
use crate::limits::{MAX_TYPE_PARTS, TYPE_STEPS, TYPE_STEPS_PER_BYTE};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Ty(u32);

impl Ty {
    pub const INT: Self = Self(0);
    pub const FLOAT: Self = Self(1);
    pub const BOOL: Self = Self(2);
    pub const STRING: Self = Self(3);
    pub const BYTES: Self = Self(4);
    pub const UNIT: Self = Self(5);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Head {
    Int,
    Float,
    Bool,
    String,
    Bytes,
    Tuple,
    List,
    Data(DataId),
    /// The result is the last argument.
    Function,
    Chan,
    Proc,
}

/// The constraint on a type variable.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Class {
    Any,
    /// `Int` or `Float`.
    Number,
    /// `String` or a list.
    Sequence,
    /// A `Chan` of any arity.
    Channel,
    /// A skolem: the variable is written in the source, at the node's origin, in the item that has this number.
    Rigid(u32),
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum TyKind {
    Var(Class),
    Con(Head, Args),
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Args {
    start: u32,
    len: u32,
}

impl Args {
    pub fn len(self) -> usize {
        self.len as usize
    }

    fn range(self) -> Range<usize> {
        self.start as usize..self.start as usize + self.len()
    }
}

#[derive(Clone, Copy, Debug)]
struct Node {
    /// The node that this one was unified with, or itself.
    parent: Ty,
    kind: TyKind,
    fixed: bool,
    /// The text that determined the type.
    origin: Span,
    /// The number of the last walk that visited the node, and that walk's value for it.
    mark: (u32, u32),
}

/// Why two types are not the same.
#[derive(Clone, Copy, Debug)]
pub(crate) enum UnifyError {
    /// The innermost parts that differ.
    Differ { expected: Ty, found: Ty },
    /// A type would contain itself, and not through a channel.
    Infinite,
}

#[derive(Debug)]
pub(crate) struct Table {
    nodes: Vec<Node>,
    args: Vec<Ty>,
    /// The undo log of the current unification. A failure is undone, so that the error can show both types.
    trail: Vec<(Ty, Node)>,
    unifying: bool,
    walk: u32,
    /// How many more nodes may be copied or searched.
    steps: usize,
    abandoned: bool,
}

impl Default for Table {
    fn default() -> Self {
        let mut table = Self {
            nodes: Vec::new(),
            args: Vec::new(),
            trail: Vec::new(),
            unifying: false,
            walk: 0,
            steps: TYPE_STEPS,
            abandoned: false,
        };
        for head in [Head::Int, Head::Float, Head::Bool, Head::String, Head::Bytes, Head::Tuple] {
            table.con(head, &[], Span::NOWHERE);
        }
        table
    }
}

impl Table {
    /// Raises the limit on steps for this much more source.
    pub fn allow(&mut self, bytes: usize) {
        if !self.exhausted() {
            self.steps += bytes * TYPE_STEPS_PER_BYTE;
        }
    }

    /// Whether the steps have run out. If so, results are meaningless and the program must be refused.
    pub fn exhausted(&self) -> bool {
        self.steps == 0
    }

    /// Stops all work, because the program has been refused. True if it had been already.
    pub fn abandon(&mut self) -> bool {
        self.steps = 0;
        std::mem::replace(&mut self.abandoned, true)
    }

    pub fn spend(&mut self, steps: usize) {
        self.steps = self.steps.saturating_sub(steps);
    }

    fn add(&mut self, kind: TyKind, fixed: bool, origin: Span) -> Ty {
        let ty = Ty(self.nodes.len() as u32);
        self.nodes.push(Node { parent: ty, kind, fixed, origin, mark: (0, 0) });
        ty
    }

    pub fn var(&mut self, class: Class, origin: Span) -> Ty {
        self.add(TyKind::Var(class), false, origin)
    }

    pub fn fresh(&mut self) -> Ty {
        self.var(Class::Any, Span::NOWHERE)
    }

    pub fn con(&mut self, head: Head, args: &[Ty], origin: Span) -> Ty {
        let fixed = args.iter().all(|&arg| self.is_fixed(arg));
        let start = self.args.len() as u32;
        self.args.extend(args);
        self.add(TyKind::Con(head, Args { start, len: args.len() as u32 }), fixed, origin)
    }

    pub fn function(&mut self, params: &[Ty], result: Ty, origin: Span) -> Ty {
        self.con(Head::Function, &[params, &[result]].concat(), origin)
    }

    fn node(&self, ty: Ty) -> &Node {
        &self.nodes[ty.0 as usize]
    }

    fn change(&mut self, ty: Ty) -> &mut Node {
        let node = &mut self.nodes[ty.0 as usize];
        if self.unifying {
            self.trail.push((ty, *node));
        }
        node
    }

    /// The representative of `ty`.
    pub fn root(&self, mut ty: Ty) -> Ty {
        while self.node(ty).parent != ty {
            ty = self.node(ty).parent;
        }
        ty
    }

    /// As [`Self::root`], with path compression.
    pub fn find(&mut self, mut ty: Ty) -> Ty {
        let root = self.root(ty);
        while self.node(ty).parent != root {
            ty = std::mem::replace(&mut self.change(ty).parent, root);
        }
        root
    }

    pub fn kind(&self, ty: Ty) -> TyKind {
        self.node(self.root(ty)).kind
    }

    pub fn origin(&self, ty: Ty) -> Span {
        self.node(self.root(ty)).origin
    }

    pub fn is_fixed(&mut self, ty: Ty) -> bool {
        let ty = self.find(ty);
        self.node(ty).fixed
    }

    pub fn args(&self, args: Args) -> &[Ty] {
        &self.args[args.range()]
    }

    /// A copy of the node with another `origin`.
    pub fn restate(&mut self, ty: Ty, origin: Span) -> Ty {
        let ty = self.find(ty);
        match *self.node(ty) {
            Node { kind: TyKind::Con(Head::Chan, _) | TyKind::Var(_), .. } => ty,
            Node { kind, fixed, .. } => self.add(kind, fixed, origin),
        }
    }

    /// The arguments of `ty`, if it is known to have this head.
    pub fn parts(&mut self, ty: Ty, head: Head) -> Option<Vec<Ty>> {
        let ty = self.find(ty);
        match self.node(ty).kind {
            TyKind::Con(found, args) if found == head => Some(self.args(args).to_vec()),
            _ => None,
        }
    }

    /// Makes `ty` monomorphic.
    pub fn fix(&mut self, ty: Ty) {
        let ty = self.find(ty);
        if !self.node(ty).fixed {
            self.change(ty).fixed = true;
            if let TyKind::Con(_, args) = self.node(ty).kind {
                deeper(|| args.range().for_each(|arg| self.fix(self.args[arg])));
            }
        }
    }

    /// Makes the two types the same, or else changes nothing.
    pub fn unify(&mut self, expected: Ty, found: Ty) -> Result<(), UnifyError> {
        if self.find(expected) == self.find(found) {
            return Ok(());
        }
        self.unifying = true;
        let result = self.merge(expected, found);
        self.unifying = false;
        if result.is_err() {
            self.trail.iter().rev().for_each(|&(ty, node)| self.nodes[ty.0 as usize] = node);
        }
        self.trail.clear();
        result
    }

    fn merge(&mut self, expected: Ty, found: Ty) -> Result<(), UnifyError> {
        let (expected, found) = (self.find(expected), self.find(found));
        if expected == found || self.exhausted() {
            return Ok(());
        }
        let (a, b) = (self.node(expected).kind, self.node(found).kind);
        match (a, b) {
            (_, TyKind::Var(class)) if admits(class, a) => self.bind(found, expected),
            (TyKind::Var(class), _) if admits(class, b) => self.bind(expected, found),
            // They are not linked, so that each keeps its own origin.
            (TyKind::Con(head, a), TyKind::Con(other, b)) if head == other && a.len + b.len == 0 => Ok(()),
            (TyKind::Con(head, a), TyKind::Con(other, b)) if head == other && a.len == b.len => {
                // Linking channels before their arguments terminates on a cycle. Doing so for any other type would
                // hide a cycle from the occurs check.
                if head == Head::Chan {
                    self.link(found, expected);
                }
                self.spend(a.len());
                deeper(|| {
                    a.range().zip(b.range()).try_for_each(|(a, b)| self.merge(self.args[a], self.args[b]))
                })?;
                self.link(found, expected);
                Ok(())
            }
            _ => Err(UnifyError::Differ { expected, found }),
        }
    }

    fn bind(&mut self, var: Ty, ty: Ty) -> Result<(), UnifyError> {
        self.walk += 1;
        if self.occurs(var, ty) {
            return Err(UnifyError::Infinite);
        }
        self.link(var, ty);
        Ok(())
    }

    /// Makes `from` stand for `to`. The caller knows that any cycle this closes has a `Chan` in it.
    pub fn link(&mut self, from: Ty, to: Ty) {
        let (from, to) = (self.find(from), self.find(to));
        self.change(from).parent = to;
        if self.node(from).fixed {
            self.fix(to);
        }
    }

    /// The current walk's value for `ty`, if it has visited it.
    fn marked(&self, ty: Ty) -> Option<u32> {
        let (walk, value) = self.node(ty).mark;
        (walk == self.walk).then_some(value)
    }

    fn mark(&mut self, ty: Ty, value: u32) {
        self.nodes[ty.0 as usize].mark = (self.walk, value);
    }

    /// Whether `var` is in `ty`, outside any channel.
    fn occurs(&mut self, var: Ty, ty: Ty) -> bool {
        let ty = self.find(ty);
        let Node { kind: TyKind::Con(head, args), fixed, .. } = *self.node(ty) else { return ty == var };
        if head == Head::Chan || (fixed && !self.node(var).fixed) || self.marked(ty).is_some() {
            return false;
        }
        self.mark(ty, 0);
        self.spend(args.len());
        deeper(|| args.range().any(|arg| self.occurs(var, self.args[arg])))
    }

    /// A copy of all that is not fixed in `ty`, with `values` for `params` and new variables for the rest.
    pub fn substitute(&mut self, ty: Ty, params: &[Ty], values: &[Ty]) -> Ty {
        if self.exhausted() {
            return self.fresh();
        }
        self.walk += 1;
        params.iter().zip(values).for_each(|(&param, value)| self.mark(param, value.0));
        // As in Cheney's collector, the arguments that were copied last are the work list.
        let mut next = self.args.len();
        let copy = self.forward(ty);
        while next < self.args.len() {
            self.args[next] = self.forward(self.args[next]);
            next += 1;
        }
        copy
    }

    /// The type of one use of a finished definition.
    pub fn instantiate(&mut self, ty: Ty) -> Ty {
        self.substitute(ty, &[], &[])
    }

    fn forward(&mut self, ty: Ty) -> Ty {
        let ty = self.find(ty);
        let Node { kind, fixed, origin, .. } = *self.node(ty);
        if let Some(copy) = self.marked(ty).map(Ty).or(fixed.then_some(ty)) {
            return copy;
        }
        let kind = match kind {
            TyKind::Var(Class::Rigid(_)) => TyKind::Var(Class::Any),
            TyKind::Var(_) => kind,
            TyKind::Con(head, args) => {
                let start = self.args.len() as u32;
                self.args.extend_from_within(args.range());
                self.spend(args.len());
                TyKind::Con(head, Args { start, ..args })
            }
        };
        let copy = self.add(kind, false, origin);
        self.mark(ty, copy.0);
        copy
    }

    /// Finishes the type of a definition. False if it is past the limit on size.
    pub fn finish(&mut self, ty: Ty) -> bool {
        self.walk += 1;
        let mut polymorphic = false;
        let fits = self.measure(ty, &mut polymorphic) <= MAX_TYPE_PARTS;
        if !polymorphic {
            self.fix(ty);
        }
        fits
    }

    /// How many parts `ty` has when written out, with each channel in full only once.
    fn measure(&mut self, ty: Ty, polymorphic: &mut bool) -> u32 {
        let ty = self.find(ty);
        let Node { kind, fixed, .. } = *self.node(ty);
        *polymorphic |= !fixed && (matches!(kind, TyKind::Var(_)) || self.exhausted());
        let TyKind::Con(head, args) = kind else { return 1 };
        if let Some(size) = self.marked(ty).or((self.exhausted() || fixed && head == Head::Chan).then_some(1))
        {
            return size;
        }
        self.mark(ty, 1);
        self.spend(args.len());
        let size = deeper(|| {
            args.range()
                .fold(1u32, |size, arg| size.saturating_add(self.measure(self.args[arg], polymorphic)))
        });
        if head != Head::Chan {
            self.mark(ty, size);
        }
        size
    }
}

/// Whether a variable of this class may be bound to a type of this kind.
fn admits(class: Class, kind: TyKind) -> bool {
    match (class, kind) {
        (Class::Any, _) => true,
        (Class::Number, TyKind::Con(Head::Int | Head::Float, _) | TyKind::Var(Class::Number)) => true,
        (Class::Sequence, TyKind::Con(Head::String | Head::List, _) | TyKind::Var(Class::Sequence)) => true,
        (Class::Channel, TyKind::Con(Head::Chan, _) | TyKind::Var(Class::Channel)) => true,
        // Definitions that call each other may give one type two names.
        (Class::Rigid(item), TyKind::Var(Class::Rigid(other))) => item != other,
        _ => false,
    }
}
