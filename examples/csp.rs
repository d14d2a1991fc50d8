//! A notation of one's own, on the term builder: a little of CSP.
//!
//! ```text
//! line    ::= Name "=" process
//! process ::= choice ("||" choice)*
//! choice  ::= prefix ("[]" prefix)*
//! prefix  ::= name "!" "->" prefix | name "?" "->" prefix | "STOP" | Name | "(" process ")"
//! ```
//!
//! As in Hoare's first CSP, an event joins one output with one input. Each is printed as it happens.

use std::error::Error;
use std::iter::Peekable;

use pivm::Vm;
use pivm::term::{Program, Term, call, nil, recv, send, step};

const VENDING: &str = "
Machine = coin? -> ( tea! -> Machine [] coffee! -> Machine )
Customer = coin! -> tea? -> coin! -> coffee? -> STOP
Main = Machine || Customer
";

struct Parser<'s> {
    words: Peekable<std::str::SplitWhitespace<'s>>,
    events: &'s mut Vec<String>,
}

impl Parser<'_> {
    fn process(&mut self) -> Result<Term, String> {
        let mut term = self.choice()?;
        while self.words.next_if_eq(&"||").is_some() {
            term = term | self.choice()?;
        }
        Ok(term)
    }

    fn choice(&mut self) -> Result<Term, String> {
        let mut term = self.prefix()?;
        while self.words.next_if_eq(&"[]").is_some() {
            term = term + self.prefix()?;
        }
        Ok(term)
    }

    fn prefix(&mut self) -> Result<Term, String> {
        let word = self.words.next().ok_or("a process is missing")?;
        let Some(event) = word.strip_suffix(['!', '?']) else {
            return match word {
                "(" => self.process().and_then(|term| self.expect(")").map(|()| term)),
                "STOP" => Ok(nil()),
                name => Ok(call(name, [])),
            };
        };
        self.events.push(event.into());
        self.expect("->")?;
        // The input logs the event and then lets the output go on, so the log is in the order of events.
        let (name, logged) = (event.to_owned(), format!("{event} logged"));
        let action = match word.ends_with('!') {
            true => send(event, []).then(recv(&logged, &[])),
            false => recv(event, &[]).then(step(move || println!("{name}"), [])).then(send(&logged, [])),
        };
        self.events.push(logged);
        Ok(action.then(self.prefix()?))
    }

    fn expect(&mut self, word: &str) -> Result<(), String> {
        self.words.next_if_eq(&word).map(drop).ok_or_else(|| format!("`{word}` is missing"))
    }
}

fn translate(source: &str) -> Result<Program, String> {
    let (mut program, mut events) = (Program::new(), Vec::new());
    for line in source.lines().filter(|line| !line.trim().is_empty()) {
        let (name, body) = line.split_once('=').ok_or_else(|| format!("`=` is missing in: {line}"))?;
        let mut parser = Parser { words: body.split_whitespace().peekable(), events: &mut events };
        let body = parser.process().map_err(|problem| format!("{problem} in: {line}"))?;
        if let Some(word) = parser.words.next() {
            return Err(format!("`{word}` is out of place in: {line}"));
        }
        program = program.define(name.trim(), &[], body);
    }
    events.sort();
    events.dedup();
    Ok(events.iter().fold(program, |program, event| program.channel(event)))
}

pub fn main() -> Result<(), Box<dyn Error>> {
    let module = translate(VENDING)?.compile("vending.csp")?;
    println!("{}", Vm::builder().start(&module)?.wait());
    Ok(())
}
