//! The syntax tree. It keeps all that was written, parentheses included, except layout and comments.
//!
//! A name is only its span. Where the parser found an error, a name is empty or a node is `Missing`.
//! Whatever can be long is a flat list, so depth is bounded by the limit on nesting.

use pivm_bytecode::Span;

pub use crate::core::Operator;
pub use crate::parsing::Node;

#[derive(Debug, Default)]
pub struct File {
    pub items: Vec<Item>,
    /// The bare process after the items, where one is allowed.
    pub term: Option<Term>,
}

pub type Type = Node<TypeKind>;
pub type Term = Node<TermKind>;
pub type Prefix = Node<PrefixKind>;
pub type Expr = Node<ExprKind>;
pub type Pattern = Node<PatternKind>;

#[derive(Debug)]
pub struct Item {
    pub span: Span,
    pub public: bool,
    pub kind: ItemKind,
}

#[derive(Debug)]
pub enum ItemKind {
    /// Without a path, a standard module.
    Import {
        path: Option<Node<String>>,
        name: Span,
    },
    Channel(Vec<Binder>),
    /// Without constructors, an `extern type`.
    Type {
        name: Span,
        params: Vec<Span>,
        ctors: Vec<Ctor>,
    },
    Alias {
        name: Span,
        params: Vec<Span>,
        ty: Type,
    },
    Event(Ctor),
    Const(Binder, Expr),
    /// Without a body, an `extern fn`.
    Function {
        name: Span,
        params: Vec<Pattern>,
        result: Option<Type>,
        body: Option<Expr>,
    },
    Process {
        name: Span,
        params: Option<Vec<Pattern>>,
        body: Term,
    },
}

#[derive(Debug)]
pub struct Binder {
    /// May be `_`.
    pub name: Span,
    pub ty: Option<Box<Type>>,
}

#[derive(Debug)]
pub struct Ctor {
    pub name: Span,
    pub fields: Vec<Field<Type>>,
}

/// A field of a constructor or event, where that is declared, applied or matched.
#[derive(Debug)]
pub struct Field<T> {
    pub name: Option<Span>,
    pub value: T,
}

impl<T> Field<Node<T>> {
    pub fn span(&self) -> Span {
        self.name.unwrap_or(self.value.span).to(self.value.span)
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Path {
    pub module: Option<Span>,
    pub name: Span,
}

impl Path {
    pub fn span(self) -> Span {
        self.module.unwrap_or(self.name).to(self.name)
    }
}

#[derive(Debug)]
pub enum TypeKind {
    Missing,
    Variable,
    Named(Path, Option<Vec<Type>>),
    /// With one item, only parentheses.
    Tuple(Vec<Type>),
    Function(Vec<Type>, Box<Type>),
}

#[derive(Debug)]
pub enum TermKind {
    Missing,
    Nil,
    Parens(Box<Term>),
    /// Without a term, the last prefix is an action with no `.` after it. A `let` with an `else` is a
    /// branch, so it is the last prefix of its list.
    Prefixed(Vec<Prefix>, Option<Box<Term>>),
    Seq(Vec<Term>),
    Par(Vec<Term>),
    Sum(Vec<Term>),
    If(Box<Expr>, Box<Term>, Option<Box<Term>>),
    Match(Box<Expr>, Vec<Arm<Term>>),
    Replicate(Box<Term>),
    Daemon(Box<Term>),
    Call(Path, Option<Vec<Expr>>),
    Run(Box<Expr>, Vec<Expr>),
    Raise(Path, Vec<Field<Expr>>),
    /// The arms' span includes their braces.
    Try(Box<Term>, Node<Vec<Arm<Term>>>),
}

/// An action's span stops before its `.`; those of `new` and `let` include their `in`.
#[derive(Debug)]
pub enum PrefixKind {
    Send(Box<Expr>, Vec<Expr>),
    Receive(Box<Expr>, Vec<Pattern>),
    Tau,
    After(Box<Expr>),
    Effect(Box<Expr>),
    New(Vec<Binder>),
    Let(Box<Binding<Term>>),
    Guard(Box<Expr>),
}

/// What stands between `let` and `in`.
#[derive(Debug)]
pub enum Binding<T> {
    /// With what follows its `else`.
    Value(Pattern, Expr, Option<T>),
    Function(LocalFunction),
}

#[derive(Debug)]
pub struct LocalFunction {
    pub name: Span,
    pub params: Vec<Pattern>,
    pub result: Option<Type>,
    pub body: Expr,
}

#[derive(Debug)]
pub struct Arm<T> {
    pub pattern: Pattern,
    pub guard: Option<Expr>,
    pub body: T,
}

#[derive(Debug)]
pub enum Literal {
    Bool(bool),
    /// May be too large for an `Int`, which depends on its sign.
    Int(u64),
    Float(f64),
    String(String),
}

#[derive(Debug)]
pub enum ExprKind {
    Missing,
    Literal(Literal),
    /// A string with at least one insertion.
    Format(Vec<Piece>),
    /// A variable, function, `const` or public channel.
    Lower(Path),
    /// A constructor or process.
    Upper(Path),
    /// With one item, only parentheses.
    Tuple(Vec<Expr>),
    List(Vec<Expr>, Option<Box<Expr>>),
    Call(Box<Expr>, Vec<Expr>),
    /// A constructor with a `..base`, or with a field that is named. Any other is a `Call`.
    Record(Path, Option<Box<Expr>>, Vec<Field<Expr>>),
    /// `value.field`
    Access(Box<Expr>, Span),
    /// A value, and what follows each `|>`.
    Pipeline(Box<Expr>, Vec<Expr>),
    Negate(Box<Expr>),
    Not(Box<Expr>),
    Binary(Box<Expr>, Operator, Box<Expr>),
    Function(Vec<Pattern>, Box<Expr>),
    Process(Vec<Pattern>, Box<Term>),
    Let(Box<Binding<Expr>>, Box<Expr>),
    If(Box<Expr>, Box<Expr>, Box<Expr>),
    Match(Box<Expr>, Vec<Arm<Expr>>),
}

#[derive(Debug)]
pub enum Piece {
    Text(Node<String>),
    Insert(Expr),
}

#[derive(Debug)]
pub enum PatternKind {
    Missing,
    Bind(Binder),
    Literal(Literal),
    /// `-` and a number.
    Negative(Literal),
    /// True if `..` stands for the other fields.
    Ctor(Path, Vec<Field<Pattern>>, bool),
    /// With one item, only parentheses.
    Tuple(Vec<Pattern>),
    List(Vec<Pattern>, Option<Box<Pattern>>),
    /// Two or more, with `|` between.
    Alternatives(Vec<Pattern>),
}
