//! Random well-typed programs. Most of them end; the reducer finds out which.

use super::term::{
    Action, Definition, Event, Expr, Name, Operator, Pattern, Program, Sort, Term, Value, Var,
};

/// A program of about `size` process forms.
pub fn generate(seed: u64, size: usize) -> Program {
    let mut random = fastrand::Rng::with_seed(seed);
    // Each program leaves some forms out, so that the others crowd together.
    let forms = FORMS.iter().filter(|(form, _)| *form == Form::Talk || random.u8(..5) < 3);
    let forms = forms.flat_map(|&(form, weight)| vec![form; weight]).collect();
    let mut generator = Generator { random, forms, vars: 0, scope: vec![], definitions: vec![], fuel: None };
    if generator.forms.contains(&Form::Call) {
        generator.define(2 + size / 4);
    }
    let mut sorts = vec![Sort::Data];
    sorts.extend([Sort::Signal, Sort::Data, Sort::Link, Sort::Mail].iter().filter(|_| generator.one_in(4)));
    let vars: Vec<_> = sorts.iter().map(|&sort| generator.bind(sort)).collect();
    let body = Term::Par(generator.several(size, Generator::term));
    let main =
        vars.into_iter().zip(sorts).fold(body, |body, (var, sort)| Term::New(var, sort, Box::new(body)));
    Program { definitions: generator.definitions, main }
}

#[derive(Clone, Copy, PartialEq)]
enum Form {
    Talk,
    Print,
    Tau,
    After,
    Exit,
    Fail,
    New,
    Let,
    Guard,
    If,
    Match,
    Par,
    Sum,
    Sequence,
    Replicate,
    Daemon,
    Call,
    Run,
    Raise,
    Try,
    Divide,
    Public,
}

#[rustfmt::skip]
const FORMS: [(Form, usize); 22] = [
    (Form::Talk, 16), (Form::Print, 6), (Form::Tau, 2), (Form::After, 3), (Form::Exit, 1), (Form::Fail, 1),
    (Form::New, 2), (Form::Let, 1), (Form::Guard, 2), (Form::If, 1), (Form::Match, 1), (Form::Par, 6),
    (Form::Sum, 12), (Form::Sequence, 6), (Form::Replicate, 6), (Form::Daemon, 5), (Form::Call, 3),
    (Form::Run, 2), (Form::Raise, 3), (Form::Try, 7), (Form::Divide, 1), (Form::Public, 1),
];

struct Generator {
    random: fastrand::Rng,
    /// Each allowed form, as often as its weight.
    forms: Vec<Form>,
    vars: Var,
    scope: Vec<(Var, Sort)>,
    definitions: Vec<Definition>,
    /// Inside a definition, the parameter that each recursive call counts down.
    fuel: Option<Var>,
}

impl Generator {
    fn one_in(&mut self, n: u32) -> bool {
        self.random.u32(..n) == 0
    }

    fn sometimes(&mut self, form: Form, one_in: u32) -> bool {
        self.forms.contains(&form) && self.one_in(one_in)
    }

    fn pick<T: Copy>(&mut self, items: &[T]) -> Option<T> {
        self.random.choice(items).copied()
    }

    fn bind(&mut self, sort: Sort) -> Var {
        self.vars += 1;
        self.scope.push((self.vars, sort));
        self.vars
    }

    fn variable(&mut self, wanted: impl Fn(Sort) -> bool) -> Option<(Var, Sort)> {
        let candidates: Vec<_> = self.scope.iter().copied().filter(|&(_, sort)| wanted(sort)).collect();
        self.pick(&candidates)
    }

    /// Runs `make`, and forgets the variables that it bound.
    fn scoped<T>(&mut self, make: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.scope.len();
        let made = make(self);
        self.scope.truncate(outer);
        made
    }

    fn define(&mut self, size: usize) {
        let parameters = [Sort::Int, Sort::Data, Sort::Data].map(|sort| (self.bind(sort), sort)).to_vec();
        let fuel = parameters[0].0;
        self.fuel = Some(fuel);
        let is_left = binary(Operator::Less, Expr::int(0), Expr::Var(fuel));
        let body = Term::Guard(is_left, Box::new(self.term(size)));
        self.definitions.push(Definition { parameters, body });
        self.fuel = None;
        self.scope.clear();
    }

    fn expr(&mut self, sort: Sort) -> Expr {
        match (sort, self.variable(|other| other == sort)) {
            (Sort::Int, _) if self.sometimes(Form::Divide, 8) => {
                binary(Operator::Divide, Expr::int(2), self.expr(sort))
            }
            (Sort::Data, _) if self.sometimes(Form::Public, 6) => Expr::Value(Value::Chan(Name::Public)),
            (Sort::Int | Sort::Job, Some((var, _))) if !self.one_in(4) => Expr::Var(var),
            (Sort::Int, _) => Expr::int(self.random.i64(0..3)),
            (Sort::Job, _) => self.scoped(|this| Expr::Job(this.bind(Sort::Int), Box::new(this.term(1)))),
            (_, found) => Expr::Var(found.expect("a channel is in scope").0),
        }
    }

    fn condition(&mut self) -> Expr {
        let choices =
            [(Operator::Equal, Sort::Data), (Operator::Equal, Sort::Int), (Operator::Less, Sort::Int)];
        let (operator, sort) = choices[self.random.usize(..3)];
        binary(operator, self.expr(sort), self.expr(sort))
    }

    fn pattern(&mut self) -> Pattern {
        if self.one_in(4) { Pattern::Is(self.random.i64(0..3)) } else { Pattern::Bind(self.bind(Sort::Int)) }
    }

    fn print(&mut self) -> Action {
        self.vars += 1;
        Action::Print(self.vars, self.expr(Sort::Int))
    }

    fn talk(&mut self, sends: bool) -> Action {
        let (var, sort) = self.variable(|sort| sort.payload().is_some()).expect("a channel is in scope");
        let subject = if sort == Sort::Data { self.expr(sort) } else { Expr::Var(var) };
        let payload = sort.payload().into_iter().flatten();
        match sends {
            true => Action::Send(subject, payload.map(|&sort| self.expr(sort)).collect()),
            false => Action::Receive(subject, payload.map(|&sort| self.bind(sort)).collect()),
        }
    }

    /// Two or three terms that share `size`.
    fn several(&mut self, size: usize, make: impl Fn(&mut Self, usize) -> Term) -> Vec<Term> {
        let mut sizes = vec![1; if size > 2 && self.one_in(3) { 3 } else { 2 }];
        for _ in sizes.len()..size {
            let index = self.random.usize(..sizes.len());
            sizes[index] += 1;
        }
        sizes.into_iter().map(|size| make(self, size)).collect()
    }

    fn two(&mut self, size: usize) -> (Box<Term>, Box<Term>) {
        let first = self.random.usize(size / 2..=size);
        (Box::new(self.term(first)), Box::new(self.term(size - first)))
    }

    /// A term whose first steps all need a partner, so that it is seldom replicated without end.
    fn patient(&mut self, size: usize) -> Term {
        let rest = size.saturating_sub(1);
        self.scoped(|this| match this.random.u8(..if rest == 0 { 1 } else { 12 }) {
            1 | 2 => Term::Sum(this.several(rest, Self::patient)),
            3 => Term::Par(this.several(rest, Self::patient)),
            4 => Term::Sequence(Box::new(this.patient(1)), Box::new(this.term(rest))),
            5 => Term::New(this.bind(Sort::Data), Sort::Data, Box::new(this.patient(rest))),
            6 | 7 => this.term(size),
            _ => {
                let sends = this.one_in(3);
                Term::Prefix(this.talk(sends), Box::new(this.term(rest)))
            }
        })
    }

    fn term(&mut self, size: usize) -> Term {
        self.scoped(|this| match size {
            0 if this.one_in(2) => Term::Nil,
            0 => Term::Prefix(this.print(), Box::new(Term::Nil)),
            _ => loop {
                let form = this.forms[this.random.usize(..this.forms.len())];
                if let Some(term) = this.form(form, size - 1) {
                    break term;
                }
            },
        })
    }

    /// A term of this form above `rest` others, if one fits here.
    fn form(&mut self, form: Form, rest: usize) -> Option<Term> {
        let prefix = |action, this: &mut Self| Term::Prefix(action, Box::new(this.term(rest)));
        Some(match form {
            Form::Talk => {
                let sends = self.one_in(2);
                prefix(self.talk(sends), self)
            }
            Form::Print => prefix(self.print(), self),
            Form::Tau => prefix(Action::Tau, self),
            Form::After => prefix(Action::After, self),
            Form::Exit if rest == 0 => Term::Prefix(Action::Exit(self.random.i64(0..2)), Box::new(Term::Nil)),
            Form::Fail if rest == 0 => Term::Prefix(Action::Fail, Box::new(Term::Nil)),
            Form::Raise if rest == 0 => {
                Term::Raise(self.pick(&[Event::A, Event::A, Event::B])?, self.expr(Sort::Int))
            }
            Form::Call if rest <= 1 => {
                let fuel = match self.fuel {
                    Some(var) => binary(Operator::Subtract, Expr::Var(var), Expr::int(1)),
                    None => Expr::int(self.random.i64(1..3)),
                };
                Term::Call(0, vec![fuel, self.expr(Sort::Data), self.expr(Sort::Data)])
            }
            Form::Run => match self.variable(|sort| sort == Sort::Job) {
                Some((job, _)) if rest <= 1 => Term::Run(Expr::Var(job), self.expr(Sort::Int)),
                _ => {
                    let job = self.scoped(|this| Expr::Job(this.bind(Sort::Int), Box::new(this.term(rest))));
                    let var = self.bind(Sort::Job);
                    Term::Let(var, job, Box::new(Term::Run(Expr::Var(var), self.expr(Sort::Int))))
                }
            },
            _ if rest == 0 => return None,
            Form::New => {
                let sort = self.pick(&[Sort::Data, Sort::Data, Sort::Signal])?;
                Term::New(self.bind(sort), sort, Box::new(self.term(rest)))
            }
            Form::Let => {
                let sort = self.pick(&[Sort::Int, Sort::Data])?;
                let expr = self.expr(sort);
                Term::Let(self.bind(sort), expr, Box::new(self.term(rest)))
            }
            Form::Guard => Term::Guard(self.condition(), Box::new(self.term(rest))),
            Form::If => {
                let (yes, no) = self.two(rest);
                Term::If(self.condition(), yes, no)
            }
            Form::Match => {
                let (expr, first) = (self.expr(Sort::Int), (Pattern::Is(1), self.term(rest / 2)));
                Term::Match(
                    expr,
                    vec![first, (Pattern::Bind(self.bind(Sort::Int)), self.term(rest - rest / 2))],
                )
            }
            Form::Par => Term::Par(self.several(rest, Self::term)),
            Form::Sum => Term::Sum(self.several(rest, Self::term)),
            Form::Sequence => {
                let (first, second) = self.two(rest);
                Term::Sequence(first, second)
            }
            Form::Replicate => Term::Replicate(Box::new(self.patient(rest))),
            Form::Daemon => Term::Daemon(Box::new(self.term(rest))),
            Form::Try => {
                let size = self.random.usize(..=rest / 3);
                let mut body = self.term(rest - size);
                if self.one_in(2) {
                    body = Term::Par(vec![body, self.form(Form::Raise, 0)?]);
                }
                let pattern = |this: &mut Self| (Event::A, this.pattern(), this.term(size));
                let mut arms = vec![self.scoped(pattern)];
                if self.one_in(2) {
                    arms.push((
                        self.pick(&[Event::B, Event::Fault, Event::Fault])?,
                        Pattern::Any,
                        self.term(0),
                    ));
                }
                Term::Try(Box::new(body), arms)
            }
            Form::Exit | Form::Fail | Form::Raise | Form::Call | Form::Divide | Form::Public => return None,
        })
    }
}

fn binary(operator: Operator, left: Expr, right: Expr) -> Expr {
    Expr::Binary(operator, Box::new(left), Box::new(right))
}
