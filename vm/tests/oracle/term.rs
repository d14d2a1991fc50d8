//! The oracle's own terms, and how they are written in Pi.

use std::fmt::{self, Display, Formatter};

/// Every binder of a program has a variable of its own, so substitution never captures.
pub type Var = u32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Sort {
    Int,
    /// `Proc<Int>`
    Job,
    /// `Chan<>`
    Signal,
    /// `Chan<Int>`
    Data,
    /// `Chan<Chan<Int>, Int>`
    Link,
    /// `Chan<Proc<Int>>`
    Mail,
}

impl Sort {
    /// What a channel of this sort carries.
    pub fn payload(self) -> Option<&'static [Sort]> {
        match self {
            Sort::Int | Sort::Job => None,
            Sort::Signal => Some(&[]),
            Sort::Data => Some(&[Sort::Int]),
            Sort::Link => Some(&[Sort::Data, Sort::Int]),
            Sort::Mail => Some(&[Sort::Job]),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Name {
    /// The one public channel, of sort `Data`.
    Public,
    /// The nth channel made by the `new` of this variable.
    Fresh(Var, u32),
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Value {
    Int(i64),
    Bool(bool),
    Chan(Name),
    Job(Var, Box<Term>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Operator {
    Subtract,
    Divide,
    Equal,
    Less,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Expr {
    /// Always closed.
    Value(Value),
    Var(Var),
    Binary(Operator, Box<Expr>, Box<Expr>),
    Job(Var, Box<Term>),
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Action {
    Send(Expr, Vec<Expr>),
    Receive(Expr, Vec<Var>),
    Tau,
    /// `after(0)`
    After,
    /// Prints a label that tells the sites apart, and a number.
    Print(u32, Expr),
    Exit(i64),
    Fail,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Event {
    A,
    B,
    Fault,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Pattern {
    Any,
    Bind(Var),
    Is(i64),
}

pub type Handler = (Event, Pattern, Term);

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Term {
    Nil,
    Prefix(Action, Box<Term>),
    New(Var, Sort, Box<Term>),
    Let(Var, Expr, Box<Term>),
    Guard(Expr, Box<Term>),
    If(Expr, Box<Term>, Box<Term>),
    Match(Expr, Vec<(Pattern, Term)>),
    Par(Vec<Term>),
    Sum(Vec<Term>),
    Sequence(Box<Term>, Box<Term>),
    Replicate(Box<Term>),
    Daemon(Box<Term>),
    Call(usize, Vec<Expr>),
    Run(Expr, Expr),
    Raise(Event, Expr),
    Try(Box<Term>, Vec<Handler>),
}

#[derive(Clone, Debug)]
pub struct Definition {
    pub parameters: Vec<(Var, Sort)>,
    pub body: Term,
}

#[derive(Clone, Debug)]
pub struct Program {
    pub definitions: Vec<Definition>,
    pub main: Term,
}

impl Term {
    /// The expressions and the terms directly below this one.
    pub fn parts(&mut self) -> (Vec<&mut Expr>, Vec<&mut Term>) {
        match self {
            Term::Nil => (vec![], vec![]),
            Term::Prefix(Action::Send(channel, values), next) => {
                ([channel].into_iter().chain(values).collect(), vec![next])
            }
            Term::Prefix(Action::Receive(expr, _) | Action::Print(_, expr), next)
            | Term::Let(_, expr, next)
            | Term::Guard(expr, next) => (vec![expr], vec![next]),
            Term::Prefix(_, next) | Term::New(_, _, next) | Term::Replicate(next) | Term::Daemon(next) => {
                (vec![], vec![next])
            }
            Term::If(condition, yes, no) => (vec![condition], vec![yes, no]),
            Term::Match(expr, arms) => (vec![expr], arms.iter_mut().map(|arm| &mut arm.1).collect()),
            Term::Par(terms) | Term::Sum(terms) => (vec![], terms.iter_mut().collect()),
            Term::Sequence(first, second) => (vec![], vec![first, second]),
            Term::Call(_, arguments) => (arguments.iter_mut().collect(), vec![]),
            Term::Run(job, argument) => (vec![job, argument], vec![]),
            Term::Raise(_, expr) => (vec![expr], vec![]),
            Term::Try(body, arms) => {
                (vec![], [&mut **body].into_iter().chain(arms.iter_mut().map(|arm| &mut arm.2)).collect())
            }
        }
    }

    /// P{v/x}
    pub fn substitute(&mut self, var: Var, value: &Value) {
        let (exprs, terms) = self.parts();
        exprs.into_iter().for_each(|expr| expr.substitute(var, value));
        terms.into_iter().for_each(|term| term.substitute(var, value));
    }
}

impl Expr {
    pub fn int(n: i64) -> Expr {
        Expr::Value(Value::Int(n))
    }

    fn substitute(&mut self, var: Var, value: &Value) {
        match self {
            Expr::Var(other) if *other == var => *self = Expr::Value(value.clone()),
            Expr::Value(_) | Expr::Var(_) => {}
            Expr::Binary(_, left, right) => [left, right].into_iter().for_each(|e| e.substitute(var, value)),
            Expr::Job(_, body) => body.substitute(var, value),
        }
    }
}

fn join<T: Display>(items: impl IntoIterator<Item = T>, separator: &str) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(separator)
}

impl Display for Sort {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match self.payload() {
            Some(payload) => write!(f, "Chan<{}>", join(payload, ", ")),
            None => f.write_str(if *self == Sort::Int { "Int" } else { "Proc<Int>" }),
        }
    }
}

impl Display for Expr {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match self {
            Expr::Value(Value::Int(n)) => write!(f, "{n}"),
            Expr::Value(Value::Bool(b)) => write!(f, "{b}"),
            Expr::Value(Value::Chan(Name::Public)) => write!(f, "public"),
            Expr::Value(Value::Chan(Name::Fresh(var, nth))) => write!(f, "x{var}_{nth}"),
            Expr::Value(Value::Job(var, body)) | Expr::Job(var, body) => {
                write!(f, "proc(x{var}: Int) {{ {body} }}")
            }
            Expr::Var(var) => write!(f, "x{var}"),
            Expr::Binary(operator, left, right) => {
                write!(f, "({left} {} {right})", ["-", "/", "==", "<"][*operator as usize])
            }
        }
    }
}

impl Display for Action {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match self {
            Action::Send(channel, values) => write!(f, "{channel}!({})", join(values, ", ")),
            Action::Receive(channel, vars) => {
                write!(f, "{channel}?({})", join(vars.iter().map(|&var| Expr::Var(var)), ", "))
            }
            Action::Tau => write!(f, "tau"),
            Action::After => write!(f, "after(0)"),
            Action::Print(label, expr) => write!(f, "print(({label}, {expr}))"),
            Action::Exit(code) => write!(f, "exit({code})"),
            Action::Fail => write!(f, "fail(\"on purpose\")"),
        }
    }
}

impl Display for Pattern {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match self {
            Pattern::Any => write!(f, "_"),
            Pattern::Bind(var) => write!(f, "x{var}"),
            Pattern::Is(n) => write!(f, "{n}"),
        }
    }
}

impl Display for Term {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match self {
            Term::Nil => write!(f, "0"),
            Term::Prefix(action, next) if **next == Term::Nil => write!(f, "{action}"),
            Term::Prefix(action, next) => write!(f, "{action}. {next}"),
            Term::New(var, sort, body) => write!(f, "new x{var}: {sort} in {body}"),
            Term::Let(var, expr, body) => write!(f, "let x{var} = {expr} in {body}"),
            Term::Guard(condition, body) => write!(f, "[{condition}] {body}"),
            Term::If(condition, yes, no) => write!(f, "if {condition} then {yes} else {no}"),
            Term::Match(expr, arms) => {
                let arms = arms.iter().map(|(pattern, body)| format!("{pattern} => {body}"));
                write!(f, "match {expr} {{ {} }}", join(arms, ", "))
            }
            Term::Par(terms) => write!(f, "({})", join(terms, " | ")),
            Term::Sum(terms) => write!(f, "({})", join(terms, " + ")),
            Term::Sequence(first, second) => write!(f, "({first} ; {second})"),
            Term::Replicate(body) => write!(f, "*{body}"),
            Term::Daemon(body) => write!(f, "daemon {body}"),
            Term::Call(index, arguments) => write!(f, "P{index}({})", join(arguments, ", ")),
            Term::Run(job, argument) => write!(f, "run {job}({argument})"),
            Term::Raise(event, expr) => write!(f, "raise {event:?}({expr})"),
            Term::Try(body, arms) => {
                let arms = arms.iter().map(|(event, pattern, arm)| format!("{event:?}({pattern}) => {arm}"));
                write!(f, "try {body} catch {{ {} }}", join(arms, ", "))
            }
        }
    }
}

impl Display for Program {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        writeln!(f, "event A(Int) event B(Int) channel public: Chan<Int>")?;
        for (index, Definition { parameters, body }) in self.definitions.iter().enumerate() {
            let parameters = parameters.iter().map(|(var, sort)| format!("x{var}: {sort}"));
            writeln!(f, "proc P{index}({}) = {body}", join(parameters, ", "))?;
        }
        writeln!(f, "proc Main = {}", self.main)
    }
}
