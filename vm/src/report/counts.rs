//! Processes counted by where they are.

use std::collections::BTreeMap;
use std::fmt;

use pivm_bytecode::Label;

use super::{Site, Sites};

/// How many processes are at each position, and what they offer. A hash of the channels' names tells offers
/// apart; it is one byte, so that the table stays small whatever is counted.
#[derive(Clone, Default)]
pub struct Counts(BTreeMap<(Label, u8), (u64, String)>);

/// Groups of processes, in source order, one for each line.
#[derive(Clone, Debug, Default)]
pub struct Groups(pub Vec<Group>);

#[derive(Clone, Debug)]
pub struct Group {
    pub site: Site,
    pub count: u64,
    /// What they offer, such as `a?` or `a? + b!`.
    pub offers: Vec<String>,
}

/// The most lines in a list, and the most offers in a line.
const SHOWN: usize = 20;

impl Counts {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Counts a process at `position`, without saying what it offers.
    pub fn add(&mut self, position: Label) {
        self.0.entry((position, 0)).or_default().0 += 1;
    }

    pub fn total(&self) -> u64 {
        self.0.values().map(|(count, _)| count).sum()
    }

    /// Counts a process at `position`, which `offers` actions on channels whose `names` have this hash.
    pub(crate) fn add_offering(&mut self, position: Label, names: u8, offers: impl FnOnce() -> String) {
        self.0.entry((position, names)).or_insert_with(|| (0, offers())).0 += 1;
    }

    pub fn merge(&mut self, other: Self) {
        for (position, (count, offers)) in other.0 {
            self.0.entry(position).or_insert((0, offers)).0 += count;
        }
    }

    pub fn groups(self, sites: &Sites<'_>) -> Groups {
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
            let group = groups.last_mut().expect("there is one now");
            group.count += count;
            if !offers.is_empty() && group.offers.len() < SHOWN && !group.offers.contains(&offers) {
                group.offers.push(offers);
            }
        }
        Groups(groups)
    }
}

impl Groups {
    pub fn total(&self) -> u64 {
        self.0.iter().map(|group| group.count).sum()
    }
}

/// Each line is preceded by a line break. Of many groups it shows the largest.
impl fmt::Display for Groups {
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
