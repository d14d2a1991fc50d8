//! Processes counted by where they are.

use std::collections::BTreeMap;
use std::fmt;

use pivm_bytecode::{Instr, Label, Module, Notation, Reg};

use super::notation::label;
use super::term::Printer;
use super::{Site, Sites};
use crate::ops;
use crate::program::Program;
use crate::raw::{Process, Role, Side, Value};

/// How many processes are at each position, and what they offer. A hash of the channels' names tells offers
/// apart; it is one byte, so that the census stays small whatever is counted.
#[derive(Clone, Default)]
pub struct Census(BTreeMap<(Label, u8), (u64, String)>);

/// Groups of processes, in source order, one for each line.
#[derive(Clone, Debug, Default)]
pub struct Crowd(pub Vec<Group>);

#[derive(Clone, Debug)]
pub struct Group {
    pub site: Site,
    pub count: u64,
    /// What they offer, such as `a?` or `a? + b!`.
    pub offers: Vec<String>,
}

/// The most lines in a list, and the most offers in a line.
const SHOWN: usize = 20;

impl Census {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Counts a process at `position`, without saying what it offers.
    pub fn add(&mut self, position: Label) {
        self.0.entry((position, 0)).or_default().0 += 1;
    }

    pub(crate) fn count(&mut self, process: &Process, program: &Program) {
        let names = actions(process, program).flatten().map(|(channel, ..)| channel.id());
        let names = names.fold(1u8, |hash, name| hash.wrapping_mul(31).wrapping_add(name as u8));
        self.0
            .entry((process.position(program), names))
            .or_insert_with(|| (0, offers(process, program)))
            .0 += 1;
    }

    pub fn merge(&mut self, other: Self) {
        for (position, (count, offers)) in other.0 {
            self.0.entry(position).or_insert((0, offers)).0 += count;
        }
    }

    pub fn crowd(self, program: &Program) -> Crowd {
        let sites = Sites::new(program);
        let mut counted: Vec<_> =
            self.0.into_iter().map(|((position, _), entry)| (sites.site(position), entry)).collect();
        counted.sort_by(|(a, (_, a_offers)), (b, (_, b_offers))| (a, a_offers).cmp(&(b, b_offers)));
        let line = |site: &Site| {
            (site.place.as_ref().map(|place| (place.path.clone(), place.line)), site.definition.clone())
        };
        let mut groups = Vec::<Group>::new();
        for (site, (count, offers)) in counted {
            if groups.last().is_none_or(|last| line(&last.site) != line(&site)) {
                groups.push(Group { site, count: 0, offers: Vec::new() });
            }
            let group = groups.last_mut().expect("just seen to");
            group.count += count;
            if !offers.is_empty() && group.offers.len() < SHOWN && !group.offers.contains(&offers) {
                group.offers.push(offers);
            }
        }
        Crowd(groups)
    }
}

/// The first few enabled actions of `process`, each with its channel and position unless it is an `after`.
fn actions<'p>(
    process: &'p Process,
    program: &'p Program,
) -> impl Iterator<Item = Option<(&'p Value, Role, Label)>> {
    let register = |reg: Reg| &process.registers()[reg.index()];
    let (single, arms) = match process.instr(program) {
        // In the middle of a call the frame is not the one that the position belongs to.
        _ if process.stack().is_some() => (None, &[][..]),
        Instr::Choose { arms } => (None, &arms[..]),
        _ => (Some(process.position(program)), &[][..]),
    };
    let enabled =
        arms.iter().filter(move |arm| arm.guard.is_none_or(|guard| register(guard).as_bool() == Some(true)));
    let actions = single.into_iter().chain(enabled.map(|arm| arm.action));
    let actions = actions.map(|position| (position, &program.module.code[position.index()]));
    actions.take(SHOWN).filter_map(move |(position, action)| match Role::of(action, &program.module) {
        Some((channel, role)) => {
            // A route of CCS starts at the process's own label, and one of KLAIM ends at the locality.
            let mut hops = ops::route(register(channel)).ok()?.hops.into_iter();
            let hop = if program.module.notation.is_ccs() { hops.next() } else { hops.next_back() };
            hop.map(|hop| Some((hop.channel, role, position)))
        }
        None => matches!(action, Instr::After { .. }).then_some(None),
    })
}

/// The variable that the action at `position` starts with.
fn subject(module: &Module, position: Label) -> Option<&str> {
    let debug = module.debug.as_ref()?;
    let text = debug.text(debug.spans[position.index()])?;
    let name = text.split_once(['!', '?'])?.0.trim_start_matches('*').trim();
    name.chars().all(super::source::is_name_part).then_some(name)
}

fn offers(process: &Process, program: &Program) -> String {
    let notation = program.module.notation;
    if notation == Notation::Klaim
        && let (Some(mut printer), Instr::Receive { .. }) = (Printer::new(program), process.instr(program))
    {
        return printer.action(process.position(program), process.registers()).unwrap_or_default();
    }
    let offer = |action: Option<(&Value, Role, Label)>| {
        let Some((channel, role, position)) = action else { return "after".into() };
        if !notation.is_typed() {
            let args = if role.arity() > 0 || notation == Notation::Klaim { &["…"][..] } else { &[] };
            let label = label(notation, role.side() == Side::Send, &program.channel_name(channel), args);
            return if role.serves() { format!("! {label}") } else { label };
        }
        let (star, mark) =
            (if role.serves() { "*" } else { "" }, if role.side() == Side::Send { '!' } else { '?' });
        // A channel of another node has no name in this program but that of the variable.
        let variable = program.is_invented(channel).then(|| subject(&program.module, position)).flatten();
        format!("{star}{}{mark}", variable.unwrap_or(&program.channel_name(channel)))
    };
    actions(process, program).map(offer).collect::<Vec<_>>().join(" + ")
}

impl Crowd {
    pub fn total(&self) -> u64 {
        self.0.iter().map(|group| group.count).sum()
    }
}

/// Each line is preceded by a line break. Of many groups it shows the largest.
impl fmt::Display for Crowd {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut shown: Vec<_> = self.0.iter().enumerate().collect();
        shown.sort_by_key(|(_, group)| std::cmp::Reverse(group.count));
        shown.truncate(SHOWN);
        shown.sort_by_key(|&(index, _)| index);
        for (_, Group { site, count, offers }) in &shown {
            write!(f, "\n  {site}: {count} process{}", if *count == 1 { "" } else { "es" })?;
            if !offers.is_empty() {
                write!(f, " at {}", offers.join(", "))?;
            }
        }
        match self.0.len() - shown.len() {
            0 => Ok(()),
            more => write!(f, "\n  and others on {more} more lines"),
        }
    }
}
