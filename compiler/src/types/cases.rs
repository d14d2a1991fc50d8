//! Exhaustiveness checking, after Maranget's "Warnings for pattern matching".
//!
//! A row is the patterns that one arm has yet to match. The rows are split by the constructor of their
//! first pattern, until none is left (a missing case) or one has only wildcards. A row that starts with
//! alternatives becomes a row for each.

use std::collections::BTreeMap;

use hashbrown::HashSet;
use pivm_bytecode::{Constant, Span};

use super::{Checker, Types};
use crate::core::{Arm, Pattern, PatternKind, Program};
use crate::limits::MAX_MATCH_STEPS;
use crate::suggest::excerpt;
use crate::{Diagnostic, deeper};

impl Checker<'_> {
    pub(super) fn check_exhaustive<T>(&mut self, value: Span, arms: &[Arm<T>]) {
        let certain = arms.iter().filter(|arm| arm.guard.is_none());
        self.search(value, certain.map(|arm| &arm.pattern), |example| {
            let mut error = Diagnostic::error(value, format!("this `match` misses a case: `{example}`"))
                .here(format!("this may be `{example}`"))
                .help("add an arm for it, or one with `_` for all the rest");
            if arms.iter().any(|arm| arm.guard.is_some()) {
                error = error.note("an arm with `if` does not count, since its condition may be false");
            }
            error
        });
    }

    pub(super) fn check_irrefutable(&mut self, pattern: &Pattern, help: &str) {
        if !matches!(pattern.kind, PatternKind::Any | PatternKind::Bind(_)) {
            self.search(pattern.span, std::iter::once(pattern), |example| {
                Diagnostic::error(pattern.span, format!("this pattern can fail: it misses `{example}`"))
                    .help(help)
            });
        }
    }

    fn search<'p>(
        &mut self,
        span: Span,
        patterns: impl Iterator<Item = &'p Pattern>,
        error: impl FnOnce(&str) -> Diagnostic,
    ) {
        let mut search = Search {
            program: self.program,
            types: self.types,
            links: Vec::new(),
            pushed: 0,
            covered: HashSet::new(),
            steps: 0,
        };
        let rows = patterns.map(|pattern| search.push(Row::EMPTY, Cell::of(pattern))).collect();
        match search.missing(rows, 1) {
            Ok(None) => {}
            Ok(Some(mut example)) => self.errors.report(|| {
                let mut text = String::new();
                search.write(&mut example, &mut text);
                error(&text)
            }),
            Err(TooHard) => self.errors.report(|| {
                let message =
                    format!("checking these patterns takes more than the limit of {MAX_MATCH_STEPS} steps");
                Diagnostic::error(span, message).help("end with an arm `_`, or split it into smaller matches")
            }),
        }
    }
}

/// The outermost part of a value. A list is `Empty`, or the `Cons` of an item and a list.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Case {
    Bool(bool),
    Int(i64),
    Tuple(usize),
    Empty,
    Cons,
    Ctor(u32),
    /// In a pattern, a string or float. In an example, anything.
    Other,
}

/// A pattern, or what is left of a list pattern.
#[derive(Clone, Copy)]
enum Cell<'p> {
    Any,
    Leaf(Case),
    Fields(Case, &'p [Pattern]),
    /// At least one item, and the rest.
    Items(&'p [Pattern], Option<&'p Pattern>),
    Alternatives(&'p [Pattern]),
}

impl<'p> Cell<'p> {
    fn of(pattern: &'p Pattern) -> Self {
        match &pattern.kind {
            PatternKind::Any | PatternKind::Bind(_) | PatternKind::Constant(Constant::Unit) => Self::Any,
            PatternKind::Constant(Constant::Bool(value)) => Self::Leaf(Case::Bool(*value)),
            PatternKind::Constant(Constant::Int(value)) => Self::Leaf(Case::Int(*value)),
            PatternKind::Constant(Constant::EmptyList) => Self::Leaf(Case::Empty),
            PatternKind::Constant(Constant::Float(_) | Constant::String(_)) => Self::Leaf(Case::Other),
            PatternKind::Tuple(items) => Self::Fields(Case::Tuple(items.len()), items),
            PatternKind::List(items, rest) => Self::list(items, rest.as_deref()),
            PatternKind::Ctor(ctor, fields) => Self::Fields(Case::Ctor(ctor.0), fields),
            PatternKind::Alternatives(all) => Self::Alternatives(all),
        }
    }

    fn list(items: &'p [Pattern], rest: Option<&'p Pattern>) -> Self {
        if items.is_empty() {
            rest.map_or(Self::Leaf(Case::Empty), Self::of)
        } else {
            Self::Items(items, rest)
        }
    }

    fn case(self) -> Option<Case> {
        match self {
            Self::Any => None,
            Self::Leaf(case) | Self::Fields(case, _) => Some(case),
            Self::Items(..) => Some(Case::Cons),
            Self::Alternatives(_) => unreachable!("they have been expanded"),
        }
    }
}

/// A stack of cells in [`Search::links`]. Rows share their tails, so splitting copies none.
#[derive(Clone, Copy)]
struct Row {
    top: usize,
    /// Unlike `top`, this is never used for another row.
    id: u32,
    wildcards_only: bool,
}

impl Row {
    const EMPTY: Self = Self { top: usize::MAX, id: 0, wildcards_only: true };
}

struct TooHard;

struct Search<'a, 'p> {
    program: &'a Program,
    types: &'a Types,
    links: Vec<(Cell<'p>, Row)>,
    pushed: u32,
    /// The sets of rows that start with alternatives and miss no case, by their sorted ids.
    covered: HashSet<Vec<u32>>,
    steps: usize,
}

/// After this many bytes, the rest of an example is left out.
const LONG_EXAMPLE: usize = 120;

impl<'p> Search<'_, 'p> {
    fn push(&mut self, row: Row, cell: Cell<'p>) -> Row {
        self.links.push((cell, row));
        self.pushed += 1;
        let wildcards_only = row.wildcards_only && matches!(cell, Cell::Any);
        Row { top: self.links.len() - 1, id: self.pushed, wildcards_only }
    }

    fn spend(&mut self, steps: usize) -> Result<(), TooHard> {
        self.steps += steps;
        if self.steps > MAX_MATCH_STEPS { Err(TooHard) } else { Ok(()) }
    }

    fn arity(&self, case: Case) -> usize {
        match case {
            Case::Tuple(items) => items,
            Case::Cons => 2,
            Case::Ctor(ctor) => self.program.ctors[ctor as usize].arity as usize,
            _ => 0,
        }
    }

    /// The cases of the type that has `case`. Of the integers, enough that one is not among `seen`.
    fn siblings(&self, case: Case, seen: usize) -> Vec<Case> {
        match case {
            Case::Bool(_) => vec![Case::Bool(false), Case::Bool(true)],
            Case::Int(_) => (0..=seen as i64).map(Case::Int).collect(),
            Case::Tuple(_) | Case::Other => vec![case],
            Case::Empty | Case::Cons => vec![Case::Empty, Case::Cons],
            Case::Ctor(ctor) => match self.types.ctors[ctor as usize].data {
                Some(data) => {
                    self.types.data[data.0 as usize].ctors.iter().map(|it| Case::Ctor(it.0)).collect()
                }
                None => vec![case],
            },
        }
    }

    /// `width` values that match no row, as their cases in reverse prefix order.
    fn missing(&mut self, rows: Vec<Row>, width: usize) -> Result<Option<Vec<Case>>, TooHard> {
        self.spend(rows.len())?;
        if rows.is_empty() {
            return Ok(Some(vec![Case::Other; width]));
        } else if rows.iter().any(|row| row.wildcards_only) {
            return Ok(None);
        } else if rows.iter().any(|row| matches!(self.links[row.top].0, Cell::Alternatives(_))) {
            return self.expand(rows, width);
        }
        let mut by_case: BTreeMap<Case, Vec<(Cell, Row)>> = BTreeMap::new();
        let mut wild = Vec::new();
        for (cell, rest) in rows.into_iter().map(|row| self.links[row.top]) {
            match cell.case() {
                Some(case) => by_case.entry(case).or_default().push((cell, rest)),
                None => wild.push(rest),
            }
        }
        let cases = self.siblings(by_case.keys().next().copied().unwrap_or(Case::Other), by_case.len());
        self.spend(cases.len())?;

        // A case that no row names is matched only by wildcards, so it is missing if any case is.
        if let Some(&case) = cases.iter().find(|&case| *case == Case::Other || !by_case.contains_key(case)) {
            let mut example = deeper(|| self.missing(wild, width - 1))?;
            if let Some(example) = &mut example {
                example.extend(std::iter::repeat_n(Case::Other, self.arity(case)).chain([case]));
            }
            return Ok(example);
        }
        for case in cases {
            let (arity, mark) = (self.arity(case), self.links.len());
            self.spend(arity * (by_case[&case].len() + wild.len()))?;
            let wild = wild.iter().map(|&rest| (Cell::Any, rest));
            let rows = by_case[&case]
                .iter()
                .copied()
                .chain(wild)
                .map(|(cell, rest)| self.specialise(cell, rest, arity));
            let rows = rows.collect();
            if let Some(mut example) = deeper(|| self.missing(rows, width - 1 + arity))? {
                example.push(case);
                return Ok(Some(example));
            }
            self.links.truncate(mark);
        }
        Ok(None)
    }

    /// As [`Self::missing`], for rows of which some start with alternatives. Each alternative leads to the same rest
    /// of its row, which is searched once, so that `(A | B, A | B, …)` takes linear time.
    fn expand(&mut self, mut rows: Vec<Row>, width: usize) -> Result<Option<Vec<Case>>, TooHard> {
        rows.sort_unstable_by_key(|row| row.id);
        rows.dedup_by_key(|row| row.id);
        let ids: Vec<_> = rows.iter().map(|row| row.id).collect();
        if self.covered.contains(&ids) {
            return Ok(None);
        }
        let mut expanded = Vec::new();
        while let Some(row) = rows.pop() {
            match self.links[row.top] {
                (Cell::Alternatives(all), rest) => {
                    self.spend(all.len())?;
                    rows.extend(all.iter().map(|each| self.push(rest, Cell::of(each))));
                }
                _ => expanded.push(row),
            }
        }
        let example = self.missing(expanded, width)?;
        if example.is_none() {
            self.covered.insert(ids);
        }
        Ok(example)
    }

    /// Specialises a row: pushes the patterns for the fields of `cell` onto `rest`.
    fn specialise(&mut self, cell: Cell<'p>, rest: Row, arity: usize) -> Row {
        match cell {
            Cell::Any | Cell::Leaf(_) | Cell::Alternatives(_) => {
                (0..arity).fold(rest, |row, _| self.push(row, Cell::Any))
            }
            Cell::Fields(_, fields) => {
                fields.iter().rfold(rest, |row, field| self.push(row, Cell::of(field)))
            }
            Cell::Items(items, tail) => {
                let row = self.push(rest, Cell::list(&items[1..], tail));
                self.push(row, Cell::of(&items[0]))
            }
        }
    }

    /// Takes one value off `example`, and writes it as a pattern.
    fn write(&self, example: &mut Vec<Case>, out: &mut String) {
        if out.len() > LONG_EXAMPLE {
            example.clear();
        }
        let Some(case) = example.pop() else { return out.push('…') };
        match case {
            Case::Bool(value) => *out += &value.to_string(),
            Case::Int(value) => *out += &value.to_string(),
            Case::Other => out.push('_'),
            Case::Empty => *out += "[]",
            Case::Cons => {
                out.push('[');
                self.write(example, out);
                while let Some(tail) = example.pop().filter(|&tail| tail != Case::Empty) {
                    *out += if tail == Case::Cons { ", " } else { ", .._" };
                    if tail != Case::Cons {
                        break;
                    }
                    self.write(example, out);
                }
                out.push(']');
            }
            Case::Tuple(_) | Case::Ctor(_) => {
                if let Case::Ctor(ctor) = case {
                    *out += &excerpt(&self.program.ctors[ctor as usize].name);
                }
                let arity = self.arity(case);
                for index in 0..arity {
                    *out += if index == 0 { "(" } else { ", " };
                    let cut = out.len() > LONG_EXAMPLE;
                    self.write(example, out);
                    if cut {
                        break;
                    }
                }
                *out += if arity > 0 { ")" } else { "" };
            }
        }
    }
}
