//! The moves of a state.

use pivm_bytecode::{Instr, Label, Module};
use pivm_vm::probe::Frame;
use pivm_vm::{Value, ops};
use smallvec::{SmallVec, smallvec};

use super::{Granularity, Model, Part, PartKind, store};
use crate::deeper;

/// An action of some process in a state.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ActionSite {
    /// The index of the top-level part. Then, for each choice or replication on the way down, the index of the group
    /// and that of the part in it.
    pub path: SmallVec<[u32; 3]>,
    pub action: Label,
}

impl ActionSite {
    /// The index of the top-level part that it is in.
    pub fn root(&self) -> usize {
        self.path[0] as usize
    }

    /// The innermost part on its path.
    pub fn part<'p>(&self, parts: &'p [Part]) -> &'p Part {
        let within = |part: &'p Part, at: &[u32]| &part.groups()[at[0] as usize][at[1] as usize];
        self.path[1..].chunks(2).fold(&parts[self.root()], within)
    }
}

/// A send or a receive that is waiting for a partner.
#[derive(Clone)]
pub struct Offer<C = Value> {
    pub site: ActionSite,
    pub channel: C,
    /// The relabelling that it comes through. Two offers that come through the same one cannot synchronise.
    pub via: Option<C>,
    pub sends: bool,
    pub arity: usize,
}

#[derive(Clone)]
pub enum Move {
    Silent(ActionSite),
    /// After this many milliseconds.
    Timeout(ActionSite, u64),
    Fault(ActionSite),
    Rendezvous {
        send: ActionSite,
        receive: ActionSite,
        channel: Value,
    },
    /// A search of a tuple space finds the part with this index.
    Find(ActionSite, usize),
    /// A process has its effect. If that is a read, it misses the tuples that are the parts with these indices.
    Effect(ActionSite, Box<[usize]>),
    /// The environment takes the message.
    Output(ActionSite, Value),
    /// The environment gives this message.
    Input(ActionSite, Value, Vec<Value>),
}

/// What a state can do: its internal moves, and the offers that a partner could accept.
#[derive(Default)]
pub struct Enabled {
    pub moves: Vec<Move>,
    pub offers: Vec<Offer>,
}

impl Enabled {
    fn of(moves: impl IntoIterator<Item = Move>) -> Self {
        Self { moves: Vec::from_iter(moves), offers: Vec::new() }
    }

    /// A choice or a copy offers nothing until the expressions before its first actions have been evaluated.
    fn effects_first(mut self) -> Self {
        if self.moves.iter().any(Move::is_effect) {
            self.moves.retain(Move::precedes_choice);
            self.offers.clear();
        }
        self
    }
}

impl Move {
    fn is_effect(&self) -> bool {
        matches!(self, Self::Effect(..))
    }

    /// Whether it is part of evaluating the expressions before a first action, so that it commits no enclosing
    /// choice.
    fn precedes_choice(&self) -> bool {
        matches!(self, Self::Effect(..) | Self::Fault(_))
    }

    pub fn sites(&self) -> impl Iterator<Item = &ActionSite> {
        use Move::*;
        let (first, second) = match self {
            Rendezvous { send, receive, .. } => (send, Some(receive)),
            Silent(site) | Timeout(site, _) | Fault(site) | Find(site, _) => (site, None),
            Effect(site, _) | Output(site, _) | Input(site, ..) => (site, None),
        };
        std::iter::once(first).chain(second)
    }

    /// Whether the two are the same move, ignoring the message of an input.
    pub fn is(&self, other: &Self) -> bool {
        let detail = |step: &Self| match step {
            Self::Rendezvous { channel, .. } | Self::Output(_, channel) | Self::Input(_, channel, _) => {
                channel.address()
            }
            Self::Find(_, entry) => *entry as u64,
            _ => 0,
        };
        if let (Self::Effect(_, ours), Self::Effect(_, theirs)) = (self, other)
            && ours != theirs
        {
            return false;
        }
        std::mem::discriminant(self) == std::mem::discriminant(other)
            && detail(self) == detail(other)
            && self.sites().eq(other.sites())
    }

    pub(crate) fn sites_mut(&mut self) -> SmallVec<[&mut ActionSite; 2]> {
        use Move::*;
        match self {
            Rendezvous { send, receive, .. } => [send, receive].into(),
            Silent(site) | Timeout(site, _) | Fault(site) | Find(site, _) => smallvec![site],
            Effect(site, _) | Output(site, _) | Input(site, ..) => smallvec![site],
        }
    }
}

/// The actions that a frame is at. Its guards are known to be booleans.
pub fn enabled_actions(module: &Module, frame: &Frame) -> SmallVec<[Label; 4]> {
    let Instr::Choose { arms } = &module.code[frame.position.index()] else {
        return smallvec![frame.position];
    };
    let open = |guard: pivm_bytecode::Reg| frame.registers[guard.index()].as_bool() == Some(true);
    arms.iter().filter(|arm| arm.guard.is_none_or(open)).map(|arm| arm.action).collect()
}

impl Model {
    pub fn enabled(&self, parts: &[Part]) -> Enabled {
        self.enabled_in(parts, &[], parts)
    }

    /// Every internal move, and then a move with the environment for each offer. An input has no message yet.
    pub fn all_moves(&self, parts: &[Part]) -> Vec<Move> {
        let Enabled { mut moves, offers } = self.enabled(parts);
        moves.extend(offers.into_iter().map(|offer| match offer.sends {
            true => Move::Output(offer.site, offer.channel),
            false => Move::Input(offer.site, offer.channel, Vec::new()),
        }));
        moves
    }

    /// Whether a send and a receive with these arities can synchronise. In Pi they always do, and a mismatch is a
    /// fault.
    pub fn arities_match(&self, send: usize, receive: usize) -> bool {
        send == receive || self.is_pi()
    }

    /// Adds a rendezvous for each matching pair of `senders` and `receivers` that `are_apart`.
    fn pair_offers(
        &self,
        senders: &[Offer],
        receivers: &[Offer],
        are_apart: impl Fn(&ActionSite, &ActionSite) -> bool,
        moves: &mut Vec<Move>,
    ) {
        let mut receivers: Vec<_> = receivers.iter().filter(|offer| !offer.sends).collect();
        receivers.sort_by_key(|offer| offer.channel.address());
        for send in senders.iter().filter(|offer| offer.sends) {
            let channel = send.channel.address();
            let here =
                receivers[receivers.partition_point(|offer| offer.channel.address() < channel)..].iter();
            for receive in here.take_while(|offer| offer.channel.address() == channel) {
                let via = |offer: &Offer| offer.via.as_ref().map(Value::address);
                let same_via = send.via.is_some() && via(send) == via(receive);
                if !same_via
                    && are_apart(&send.site, &receive.site)
                    && self.arities_match(send.arity, receive.arity)
                {
                    let (channel, send, receive) =
                        (send.channel.clone(), send.site.clone(), receive.site.clone());
                    moves.push(Move::Rendezvous { send, receive, channel });
                }
            }
        }
    }

    fn enabled_in(&self, parts: &[Part], prefix: &[u32], state: &[Part]) -> Enabled {
        let mut enabled = Enabled::default();
        for (index, part) in parts.iter().enumerate() {
            let path: SmallVec<_> = prefix.iter().copied().chain([index as u32]).collect();
            let group = |index: usize| {
                let prefix: Vec<_> = path.iter().copied().chain([index as u32]).collect();
                deeper(|| self.enabled_in(&part.groups()[index], &prefix, state))
            };
            let mut own = match &part.kind {
                PartKind::Ready(frame) => {
                    let (actions, claim) = (enabled_actions(&self.program.module, frame), self.claim(frame));
                    let sites = actions.into_iter().map(|action| ActionSite { path: path.clone(), action });
                    choose(sites.map(|site| self.enabled_at(frame, claim, site, state)), |_| false)
                }
                PartKind::Failing { position, .. } => {
                    Enabled::of([Move::Fault(ActionSite { path, action: *position })])
                }
                PartKind::Effect(effect) => {
                    let site = ActionSite { path, action: effect.site };
                    let missed = self.missable(effect, state).into_iter();
                    Enabled::of(missed.map(|set| Move::Effect(site.clone(), set.into())))
                }
                PartKind::Choice(branches) => {
                    let may_fail =
                        |step: &Move| matches!(step, Move::Find(site, _) if self.may_miss(site, state));
                    choose((0..branches.len()).map(group), may_fail)
                }
                PartKind::Replication { copies, .. } => {
                    self.enabled_in_copies(group(0), (copies.len() > 1).then(|| group(1)))
                }
                _ => continue,
            };
            enabled.moves.append(&mut own.moves);
            enabled.offers.append(&mut own.offers);
        }
        let are_apart = |a: &ActionSite, b: &ActionSite| a.path[prefix.len()] != b.path[prefix.len()];
        self.pair_offers(&enabled.offers, &enabled.offers, are_apart, &mut enabled.moves);
        enabled
    }

    /// The moves of a replication. Its second copy, the `spare`, takes no action except with the first.
    fn enabled_in_copies(&self, first: Enabled, spare: Option<Enabled>) -> Enabled {
        let mut first = first.effects_first();
        let Some(spare) = spare.map(Enabled::effects_first) else { return first };
        self.pair_offers(&first.offers, &spare.offers, |_, _| true, &mut first.moves);
        // Unless they can read a tuple space the copies are identical, so only the first needs to send.
        if self.stateful && self.granularity == Granularity::Effects {
            self.pair_offers(&spare.offers, &first.offers, |_, _| true, &mut first.moves);
        }
        first.moves.extend(spare.moves.into_iter().filter(Move::is_effect));
        first
    }

    fn enabled_at(
        &self,
        frame: &Frame,
        claim: Option<&[Value]>,
        site: ActionSite,
        state: &[Part],
    ) -> Enabled {
        let module = &self.program.module;

        let (channel, sends, arity) = match module.code[site.action.index()] {
            Instr::Send { channel, ref message } => (channel, true, message.len()),
            Instr::Receive { channel, ref into } => (channel, false, into.len()),
            Instr::Serve { channel, unit, ref captures } => {
                (channel, false, module.serve_arity(unit, captures.len()))
            }
            Instr::After { delay } => {
                let delay = frame.registers[delay.index()].as_int().unwrap_or(0).max(0);
                return Enabled::of([Move::Timeout(site, delay as u64)]);
            }
            _ => return Enabled::of([Move::Silent(site)]),
        };
        if let Some(any) = claim {
            let claim = self.program.traits.claim(site.action);
            let claim = claim.and_then(|claim| frame.registers.get(claim.index())).map(Value::fields);
            let claim = claim.filter(|fields| fields.len() == any.len()).unwrap_or(any);
            return Enabled::of(store::search(claim, state).map(|entry| Move::Find(site.clone(), entry)));
        }
        let Ok(route) = ops::route(&frame.registers[channel.index()]) else { return Enabled::default() };
        let offer = |hop: &ops::Hop<'_>| Offer {
            site: site.clone(),
            channel: hop.channel.clone(),
            via: hop.via.cloned(),
            sends,
            arity,
        };
        let moves = route.silent.then(|| Move::Silent(site.clone())).into_iter().collect();
        Enabled { offers: route.hops.iter().map(offer).collect(), moves }
    }
}

/// The moves of a choice among `summands`. Effects and faults come first. A timeout is disabled by any shorter
/// timeout, and by any move of another summand unless that `may_fail`.
fn choose(summands: impl Iterator<Item = Enabled>, may_fail: impl Fn(&Move) -> bool) -> Enabled {
    let summands: Vec<_> = summands.collect();
    let moves = || summands.iter().flat_map(|summand| &summand.moves);
    let early: Vec<_> = moves().filter(|step| step.precedes_choice()).cloned().collect();
    if !early.is_empty() {
        return Enabled::of(early);
    }
    let has_timeout = moves().any(|step| matches!(step, Move::Timeout(..)));
    let all = || {
        let numbered = summands.iter().enumerate().filter(|_| has_timeout);
        let moves = numbered.flat_map(|(index, summand)| summand.moves.iter().map(move |step| (index, step)));
        moves.filter(|(_, step)| !may_fail(step))
    };
    let delay = |step: &Move| if let Move::Timeout(_, delay) = step { Some(*delay) } else { None };
    let soonest = all().map(|(index, step)| (delay(step), index)).min();
    let others = all().filter(|&(index, _)| Some(index) != soonest.map(|(_, first)| first));
    let soonest_other = others.map(|(_, step)| delay(step)).min();
    let mut enabled = Enabled::default();
    for (index, mut summand) in summands.into_iter().enumerate() {
        let rival =
            soonest.and_then(|(soonest, first)| if first == index { soonest_other } else { Some(soonest) });
        summand.moves.retain(|step| rival.is_none_or(|rival| delay(step) <= rival));
        enabled.moves.append(&mut summand.moves);
        enabled.offers.append(&mut summand.offers);
    }
    enabled
}
