//! The core calculus. Every notation lowers to it, and nothing after it knows the notation.
//!
//! Names are resolved, and types are gone except in the tables that pass into the module. Whatever
//! can be long is a flat list, so depth is bounded by the limit on nesting.
//!
//! A span excludes parentheses around its own node and includes those around its parts, so the text of a term's
//! span is that term.

use std::sync::Arc;

use hashbrown::HashMap;
use pivm_bytecode::debug::SourceFile;
use pivm_bytecode::interface::Interface;
use pivm_bytecode::module::{Ctor, Extern, Global};
use pivm_bytecode::{Builtin, Constant, CtorId, ExternId, GlobalId, Notation, Span, Test, UnitId, Verified};

use crate::Diagnostic;

/// A root file with everything it imports.
///
/// A [`UnitId`] here, also in the tables, is an index into `defs`.
#[derive(Debug, Default)]
pub struct Program {
    /// Indexed by [`Span::file`].
    pub files: Vec<SourceFile>,
    pub defs: Vec<Def>,
    /// Indexed by [`Var`].
    pub vars: Vec<VarInfo>,
    /// The parameters that are written as patterns, which cannot fail. Nothing mentions such a parameter itself.
    pub patterns: HashMap<Var, Pattern>,
    /// Indexed by [`FieldId`].
    pub fields: Vec<Field>,
    /// What each [`ExprKind::Access`] reads, by the span of the name. That can depend on types.
    pub accesses: HashMap<Span, FieldId>,
    /// As in the module. These three tables include the entries of `libraries`, each once.
    pub ctors: Vec<Ctor>,
    pub globals: Vec<Global>,
    pub externs: Vec<Extern>,
    pub interface: Interface,
    pub libraries: Vec<Library>,
    pub notation: Notation,
    /// The variables that the source binds without naming them, such as the labels of CCS. Sorted.
    pub implicit: Vec<Var>,
    /// The names of the `pub` items of every file.
    pub public: Vec<Span>,
    /// The files that are standard modules.
    pub standard: Vec<u32>,
    pub warnings: Vec<Diagnostic>,
}

impl Program {
    /// What `span` covers, unless it is in no file.
    pub fn text(&self, span: Span) -> Option<&str> {
        self.files.get(span.file as usize)?.text.get(span.range())
    }

    /// Visits the variables that `params` bring into scope.
    pub fn each_parameter(&self, params: &[Var], visit: &mut impl FnMut(Var)) {
        for param in params {
            match self.patterns.get(param) {
                Some(pattern) => pattern.each_variable(visit),
                None => visit(*param),
            }
        }
    }
}

/// A compiled library, and the program's index for each entry of its tables.
#[derive(Debug)]
pub struct Library {
    pub module: Arc<Verified>,
    /// For each of its units, the definition whose body is [`Body::Linked`] to it.
    pub units: Vec<UnitId>,
    pub ctors: Vec<CtorId>,
    pub globals: Vec<GlobalId>,
    pub externs: Vec<ExternId>,
}

#[derive(Debug)]
pub struct Def {
    pub name: String,
    /// The name, where it is defined.
    pub span: Span,
    pub params: Vec<Var>,
    pub body: Body,
}

#[derive(Debug)]
pub enum Body {
    /// A `fn`, or the value of a `const`.
    Function(Expr),
    Process(Term),
    /// An `extern fn`.
    Extern(ExternId),
    /// A unit of a compiled library. The definition's `params` are empty.
    Linked {
        library: usize,
        unit: UnitId,
    },
}

/// A local variable. Each is bound in one place in the whole program, or in each alternative of one pattern.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Var(pub u32);

#[derive(Debug)]
pub struct VarInfo {
    pub name: String,
    /// Where it is bound.
    pub span: Span,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FieldId(pub u32);

/// The fields of one name in the constructors of a type, or in an event. Without type checking, one may also gather
/// those of several types.
#[derive(Debug)]
pub struct Field {
    pub name: String,
    /// Where it is first declared.
    pub span: Span,
    /// Each constructor that has it, and its index there.
    pub places: Vec<(CtorId, u32)>,
    /// The index, if that is the same in all of them.
    pub index: Option<u32>,
}

#[derive(Debug)]
pub struct Term {
    pub span: Span,
    pub kind: TermKind,
}

#[derive(Debug)]
pub enum TermKind {
    Nil,
    /// Each prefix scopes over the later ones and the term.
    Prefixed(Vec<Prefix>, Box<Term>),
    Par(Vec<Term>),
    Sum(Vec<Term>),
    Seq(Vec<Term>),
    If(Expr, Box<Term>, Box<Term>),
    Match(Expr, Vec<Arm<Term>>),
    Replicate(Box<Term>),
    Daemon(Box<Term>),
    Call(UnitId, Vec<Expr>),
    Run(Expr, Vec<Expr>),
    /// The expression is an [`ExprKind::Construct`] or [`ExprKind::Record`] of the event.
    Raise(Expr),
    /// The arms have no guards, and `catch` spans them with their braces.
    Try {
        body: Box<Term>,
        arms: Vec<Arm<Term>>,
        catch: Span,
    },
}

#[derive(Debug)]
pub struct Prefix {
    /// The prefix alone, without its continuation.
    pub span: Span,
    pub kind: PrefixKind,
}

#[derive(Debug)]
pub enum PrefixKind {
    Send(Expr, Vec<Expr>),
    Receive(Expr, Vec<Pattern>),
    Tau,
    After(Expr),
    /// A silent step that makes a call: an [`ExprKind::Call`] or [`ExprKind::Builtin`].
    Effect(Expr),
    New(Var),
    Let(Pattern, Expr),
    Guard(Expr),
}

#[derive(Debug)]
pub struct Arm<T> {
    pub pattern: Pattern,
    pub guard: Option<Expr>,
    pub body: T,
}

#[derive(Debug)]
pub struct Expr {
    pub span: Span,
    pub kind: ExprKind,
}

#[derive(Debug)]
pub enum ExprKind {
    Constant(Constant),
    Var(Var),
    Global(GlobalId),
    /// A top-level function or process as a value.
    Def(UnitId),
    /// Two or more items.
    Tuple(Vec<Expr>),
    /// The `inner`, `via` and `outer` of a subject under a relabelling.
    Route(Box<[Expr; 3]>),
    /// Items, and the list that follows them.
    List(Vec<Expr>, Option<Box<Expr>>),
    /// Exactly as many fields as the constructor has. One used as a function is wrapped in a `Function`.
    Construct(CtorId, Vec<Expr>),
    /// A constructor with fields by their index, in the order of evaluation. Without a base, it has them all.
    Record(CtorId, Option<Box<Base>>, Vec<(u32, Expr)>),
    /// `value.field`. See [`Program::accesses`].
    Access(Box<Expr>, Span),
    /// A string with insertions.
    Format(Vec<Expr>),
    Call(Box<Expr>, Vec<Expr>),
    /// One used as a value is wrapped in a `Function`.
    Builtin(Builtin, Box<Expr>),
    Negate(Box<Expr>),
    Not(Box<Expr>),
    Binary(Box<Expr>, Operator, Box<Expr>),
    Function(Vec<Var>, Box<Expr>),
    /// A function that calls itself by the variable. It stands only as the value of a `let` that binds that variable,
    /// and its span starts at the name.
    LocalFunction(Var, Vec<Var>, Box<Expr>),
    Process(Vec<Var>, Box<Term>),
    Let(Box<Pattern>, Box<Expr>, Box<Expr>),
    If(Box<Expr>, Box<Expr>, Box<Expr>),
    Match(Box<Expr>, Vec<Arm<Expr>>),
}

/// The value that supplies the other fields of an [`ExprKind::Record`].
#[derive(Debug)]
pub struct Base {
    pub value: Expr,
    /// Whether its type has other constructors. It is a fault if one of those made it.
    pub may_differ: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operator {
    Or,
    And,
    Compare(Test),
    Concat,
    Add,
    Sub,
    Mul,
    Div,
    Rem,
}

#[derive(Debug)]
pub struct Pattern {
    pub span: Span,
    pub kind: PatternKind,
}

#[derive(Debug)]
pub enum PatternKind {
    Any,
    Bind(Var),
    Constant(Constant),
    /// Two or more items.
    Tuple(Vec<Pattern>),
    /// Items, and a pattern for the rest if there may be more.
    List(Vec<Pattern>, Option<Box<Pattern>>),
    /// Exactly as many fields as the constructor has.
    Ctor(CtorId, Vec<Pattern>),
    /// Two or more, which bind the same variables. The first that matches binds them.
    Alternatives(Vec<Pattern>),
}
