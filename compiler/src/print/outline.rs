//! A concrete syntax tree that is the same for every notation: tokens, and nodes that group them.

use std::ops::Range;

use pivm_bytecode::{Notation, Span};

pub struct Outline<'a> {
    pub notation: Notation,
    pub text: &'a str,
    pub tokens: Vec<Token<'a>>,
    /// The start and end of each comment that is not inside a token, sorted.
    pub comments: Vec<(u32, u32)>,
    pub root: Node,
}

#[derive(Clone, Copy)]
pub struct Token<'a> {
    /// A string is one token, with all its insertions and lines.
    pub text: &'a str,
    pub start: u32,
    pub class: Class,
    /// The form of the smallest node that holds it.
    pub owner: Form,
}

impl<'a> Token<'a> {
    pub fn new(text: &'a str, start: u32, class: Class) -> Self {
        Self { text, start, class, owner: Form::File }
    }

    pub fn end(&self) -> u32 {
        self.start + self.text.len() as u32
    }

    /// 1 for an opening bracket, and -1 for a closing one.
    pub fn nesting(&self) -> isize {
        let angles = self.owner != Form::Operator;
        match self.text {
            "(" | "[" | "{" => 1,
            ")" | "]" | "}" => -1,
            "<" if angles => 1,
            ">" if angles => -1,
            _ => 0,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Class {
    Keyword,
    Name,
    Number,
    String,
    Sign,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    File,
    Net,

    // Items
    Definition,
    Declaration,
    Locality,
    Process,

    // Terms
    Nil,
    Prefixed,
    Sequence,
    Parallel,
    Choice,
    Replicate,
    Daemon,
    Call,
    Run,
    Raise,
    Try,
    /// A term with its restrictions and relabellings.
    Wrapped,
    Restrict,
    Relabel,

    // Prefixes
    Send,
    Receive,
    Action,
    New,
    Guard,

    // In terms and expressions alike
    Let,
    If,
    Match,
    Arm,

    // Values
    Name,
    Literal,
    Tuple,
    List,
    Apply,
    /// A constructor with named fields, in a declaration, an expression or a pattern.
    Record,
    /// A name, and what it is given.
    Field,
    /// `value.field`
    Access,
    Pipeline,
    Unary,
    Operator,
    Function,
    Binder,
    Pattern,
    Alternatives,
    Type,
}

/// A node owns the tokens that lie in none of its children, including the parentheses around a child.
pub struct Node {
    pub form: Form,
    /// Indexes [`Outline::tokens`]. Until the outline is made, it counts bytes.
    pub range: Range<usize>,
    pub children: Vec<Node>,
}

#[derive(Clone, Copy)]
pub enum Part<'a> {
    Own(usize),
    Child(&'a Node),
}

impl Part<'_> {
    pub fn range(self) -> Range<usize> {
        match self {
            Self::Own(index) => index..index + 1,
            Self::Child(child) => child.range.clone(),
        }
    }
}

impl Node {
    /// Drops the children that have no text.
    pub fn new(form: Form, span: Span, children: impl IntoIterator<Item = Self>) -> Self {
        let children = children.into_iter().filter(|child| !child.range.is_empty()).collect();
        Self { form, range: span.range(), children }
    }

    pub fn parts(&self) -> impl Iterator<Item = Part<'_>> {
        let (mut at, mut children) = (self.range.start, self.children.iter().peekable());
        std::iter::from_fn(move || match children.next_if(|child| child.range.start <= at) {
            Some(child) => {
                at = child.range.end;
                Some(Part::Child(child))
            }
            None => (at < self.range.end).then(|| {
                at += 1;
                Part::Own(at - 1)
            }),
        })
    }

    pub fn own(&self) -> impl Iterator<Item = usize> {
        self.parts().filter_map(|part| if let Part::Own(index) = part { Some(index) } else { None })
    }

    fn claim(&mut self, tokens: &mut [Token]) {
        let Range { start, end } = self.range;
        self.range = tokens.partition_point(|token| token.end() as usize <= start)
            ..tokens.partition_point(|token| (token.start as usize) < end);
        self.children.iter_mut().for_each(|child| child.claim(tokens));
        self.own().for_each(|index| tokens[index].owner = self.form);
    }
}

impl<'a> Outline<'a> {
    pub fn new(
        notation: Notation,
        text: &'a str,
        mut tokens: Vec<Token<'a>>,
        mut comments: Vec<(u32, u32)>,
        items: Vec<Node>,
    ) -> Self {
        let form = if notation == Notation::Klaim { Form::Net } else { Form::File };
        let mut root = Node { form, range: 0..text.len(), children: items };
        root.claim(&mut tokens);
        comments.retain(|&(start, _)| {
            tokens[..tokens.partition_point(|token| token.start < start)]
                .last()
                .is_none_or(|last| last.end() <= start)
        });
        Self { notation, text, tokens, comments, root }
    }
}
