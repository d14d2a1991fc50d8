//! One tree for all five notations. Each grammar makes only the nodes that its notation has.
//!
//! As in the core, a span leaves out the node's own parentheses.

use pivm_bytecode::{Constant, Span};

use crate::core::Operator;
pub use crate::parsing::Node;

#[derive(Clone, Copy, Debug)]
pub struct Name<'a> {
    pub text: &'a str,
    pub span: Span,
}

impl Name<'_> {
    pub fn is_upper(self) -> bool {
        self.text.starts_with(char::is_uppercase)
    }
}

#[derive(Debug)]
pub enum Item<'a> {
    Definition(Definition<'a>),
    /// A named set of labels.
    Set(Name<'a>, Vec<Name<'a>>),
    /// The process that a run starts with.
    Bare(Term<'a>),
    /// What stands at a locality of a net.
    Located(Name<'a>, Term<'a>),
}

#[derive(Debug)]
pub struct Definition<'a> {
    pub name: Name<'a>,
    pub params: Vec<Name<'a>>,
    pub body: Term<'a>,
}

pub type Term<'a> = Node<TermKind<'a>>;
pub type Prefix<'a> = Node<PrefixKind<'a>>;
pub type Wrapper<'a> = Node<WrapperKind<'a>>;
pub type Expr<'a> = Node<ExprKind<'a>>;

#[derive(Debug)]
pub enum TermKind<'a> {
    Nil,
    Prefixed(Vec<Prefix<'a>>, Box<Term<'a>>),
    Par(Vec<Term<'a>>),
    Sum(Vec<Term<'a>>),
    Seq(Vec<Term<'a>>),
    If(Expr<'a>, Box<Term<'a>>, Box<Term<'a>>),
    Replicate(Box<Term<'a>>),
    Call(Name<'a>, Vec<Expr<'a>>),
    /// Restrictions and relabellings, innermost first.
    Wrapped(Box<Term<'a>>, Vec<Wrapper<'a>>),
    /// A tuple that is in a net from the start.
    Tuple(Vec<Expr<'a>>),
}

#[derive(Debug)]
pub enum PrefixKind<'a> {
    Send(Name<'a>, Vec<Expr<'a>>),
    Receive(Name<'a>, Vec<Name<'a>>),
    Tau,
    New(Vec<Name<'a>>),
    Guard(Expr<'a>),
    /// A call of a host function, as a silent step.
    Effect(Expr<'a>),
    Out(Vec<Expr<'a>>, Name<'a>),
    /// `in` if it removes the tuple, and otherwise `read`.
    Search {
        removes: bool,
        fields: Vec<Field<'a>>,
        at: Name<'a>,
    },
    Eval(Box<Term<'a>>, Name<'a>),
    NewLocality(Name<'a>),
}

#[derive(Debug)]
pub enum Field<'a> {
    Bind(Name<'a>),
    Is(Expr<'a>),
}

#[derive(Debug)]
pub enum WrapperKind<'a> {
    Restrict(Vec<Name<'a>>),
    RestrictSet(Name<'a>),
    /// By a predicate of the host.
    RestrictBy(Name<'a>),
    /// Each pair is the new name and the old.
    Relabel(Vec<(Name<'a>, Name<'a>)>),
    /// By a function of the host.
    RelabelBy(Name<'a>),
}

#[derive(Debug)]
pub enum ExprKind<'a> {
    Constant(Constant),
    Name(Name<'a>),
    Negate(Box<Expr<'a>>),
    Binary(Box<Expr<'a>>, Operator, Box<Expr<'a>>),
    Xor(Box<Expr<'a>>, Box<Expr<'a>>),
    Method(Name<'a>, Vec<Expr<'a>>),
}

impl<'a> From<Name<'a>> for Expr<'a> {
    fn from(name: Name<'a>) -> Self {
        Self { span: name.span, kind: ExprKind::Name(name) }
    }
}
