//! Processes counted by where they are.

use std::collections::BTreeMap;
use std::fmt;

use pivm_bytecode::{Instr, Label, Module};

use super::{Site, Sites};
use crate::program::Program;
use crate::raw::{Process, Role, Side};

/// For each position, how many processes are there and what the first of them offers.
#[derive(Clone, Default)]
pub struct Census(BTreeMap<Label, (u64, String)>);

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

    pub fn add(&mut self, position: Label, offers: impl FnOnce() -> String) {
        self.0.entry(position).or_insert_with(|| (0, offers())).0 += 1;
    }

    pub(crate) fn count(&mut self, process: &Process, program: &Program) {
        // In the middle of a call the frame is not the one that the position belongs to.
        self.add(process.position(program), || {
            if process.stack().is_some() { String::new() } else { offers(process, program) }
        });
    }

    pub fn merge(&mut self, other: Self) {
        for (position, (count, offers)) in other.0 {
            self.0.entry(position).or_insert((0, offers)).0 += count;
        }
    }

    pub fn crowd(self, module: &Module) -> Crowd {
        let sites = Sites::new(module);
        let mut counted: Vec<_> =
            self.0.into_iter().map(|(position, entry)| (sites.site(position), entry)).collect();
        counted.sort();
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

fn offers(process: &Process, program: &Program) -> String {
    let offer = |action: &Instr| match Role::of(action, program) {
        Some((channel, role)) => {
            let channel =
                Some(&process.registers()[channel.index()]).filter(|value| value.as_channel().is_some())?;
            let (star, mark) =
                (if role.serves { "*" } else { "" }, if role.side == Side::Send { '!' } else { '?' });
            Some(format!("{star}{}{mark}", program.channel_name(channel)))
        }
        None => matches!(action, Instr::After { .. }).then(|| "after".into()),
    };
    match process.instr(program) {
        Instr::Choose { arms } => {
            let enabled = |arm: &&pivm_bytecode::Arm| {
                arm.guard.is_none_or(|guard| process.registers()[guard.index()].as_bool() == Some(true))
            };
            let offers =
                arms.iter().filter(enabled).filter_map(|arm| offer(&program.module.code[arm.action.index()]));
            offers.take(SHOWN).collect::<Vec<_>>().join(" + ")
        }
        action => offer(action).unwrap_or_default(),
    }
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
