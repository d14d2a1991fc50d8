//! A stopped run as threads, frames and variables.
//!
//! A process has no stack. Its frames are the actions that it offers or, after a fault, the calls that led there.

use std::collections::BTreeMap;

use hashbrown::{HashMap, HashSet};
use pivm_bytecode::Span;
use pivm_bytecode::module::GlobalKind;
use pivm_vm::ops::brief;
use pivm_vm::report::Site;
use pivm_vm::{Kind, Value};
use pivm_workbench::stepper::Pending;

use super::client::Client;
use super::processes::thread;
use super::program::Bindings;
use super::protocol::{
    self, Children, Evaluation, Filter, Scope, SourceRange, StackFrame, Thread, Variable, VariablesArguments,
};
use super::session::Session;

/// Bytes shown of one value.
const MAX_VALUE_BYTES: usize = 400;

/// What the ids of frames and variables refer to. They are valid until the run resumes.
#[derive(Default)]
pub struct Handles(Vec<Handle>);

enum Handle {
    Bindings(Bindings),
    Value(Value),
    /// The fields of a record, by name.
    Record(Bindings),
    Texts(Vec<(String, String)>),
}

impl Handle {
    /// The variables of a scope and the fields of a record are named. The parts of any other value are indexed.
    fn children(&self) -> Filter {
        if matches!(self, Self::Value(_)) { Filter::Indexed } else { Filter::Named }
    }
}

impl Handles {
    fn add(&mut self, handle: Handle) -> usize {
        self.0.push(handle);
        self.0.len()
    }

    fn get(&self, id: usize) -> Result<&Handle, String> {
        self.0.get(id.wrapping_sub(1)).ok_or_else(|| format!("{id} names nothing at this stop"))
    }

    pub fn frame(&self, id: usize) -> Result<&Bindings, String> {
        if let Handle::Bindings(scope) = self.get(id)? { Ok(scope) } else { Err(format!("{id} is no frame")) }
    }
}

pub struct Inspector<'a> {
    session: &'a Session,
    handles: &'a mut Handles,
    actions: Vec<Pending<'a>>,
    /// By a channel's address, the indices of the pending actions on it.
    waiters: HashMap<u64, Vec<usize>>,
}

impl<'a> Inspector<'a> {
    pub fn new(session: &'a Session, handles: &'a mut Handles) -> Self {
        let (actions, mut waiters) = (session.pending_actions(), HashMap::<_, Vec<_>>::new());
        for (index, pending) in actions.iter().enumerate() {
            for channel in &pending.channels {
                waiters.entry(channel.address()).or_default().push(index);
            }
        }
        Self { session, handles, actions, waiters }
    }

    pub fn threads(&self) -> Vec<Thread> {
        let firsts = self.actions.chunk_by(|a, b| a.tag == b.tag).map(|process| &process[0]);
        let mut names: BTreeMap<_, _> = firsts.map(|first| (first.tag, self.session.title(first))).collect();
        if let Some(call) = self.session.paused_call() {
            names.entry(call.tag).or_insert(format!("{} #{}", self.definition(call.hook), thread(call.tag)));
        }
        names.into_iter().map(|(tag, name)| Thread { id: thread(tag), name }).collect()
    }

    fn definition(&self, hook: usize) -> &'a str {
        let metadata = &self.session.program.metadata;
        &metadata.definitions[metadata.hooks[hook].definition]
    }

    pub fn frames(&mut self, client: &Client, tag: u32) -> Vec<StackFrame> {
        let (session, program) = (self.session, &self.session.program);
        let mut frames = Vec::<(String, Span, Bindings)>::new();
        if let Some(call) = session.paused_call().filter(|call| call.tag == tag) {
            let span = program.metadata.hooks[call.hook].span;
            frames.push((
                self.definition(call.hook).into(),
                span,
                program.hook_bindings(call.hook, &call.values),
            ));
        } else {
            let is_next =
                |it: &Pending| session.next.iter().flat_map(|next| next.sites()).any(|site| *site == it.site);
            let mut own: Vec<_> = self.actions.iter().filter(|pending| pending.tag == tag).collect();
            own.sort_by_key(|pending| !is_next(pending));
            for pending in own {
                let (site, span) = (&pending.site, program.span(pending.site.action));
                let definition = session.stepper.model.site(site.action).definition;
                match pending.failure {
                    Some(failure) => frames.extend(self.calls(tag, (definition, span), &failure.calls)),
                    None => {
                        let name = format!("{definition}: {}", session.action(pending));
                        frames.push((name, span, session.bindings_at(site, session.next.as_ref())));
                    }
                }
            }
        }
        let frame = |(name, span, scope)| StackFrame {
            id: self.handles.add(Handle::Bindings(scope)),
            name,
            range: client.range(program, span).unwrap_or(SourceRange::at(0, 0)),
        };
        frames.into_iter().map(frame).collect()
    }

    /// The frames of a fault. The innermost one in the user's code has the variables of the last hook.
    fn calls(
        &self,
        tag: u32,
        innermost: (String, Span),
        calls: &[(Site, usize)],
    ) -> Vec<(String, Span, Bindings)> {
        let program = &self.session.program;
        let callers = calls.iter().map(|(site, _)| (site.definition.clone(), program.span_of(site)));
        let mut last = self.session.failed.get(&tag);
        let frame = |(name, span): (String, Span)| {
            let own = last.take_if(|(hook, _)| self.definition(*hook) == name);
            (name, span, own.map_or(Bindings::new(), |(hook, values)| program.hook_bindings(*hook, values)))
        };
        [innermost].into_iter().chain(callers).map(frame).collect()
    }

    pub fn scopes(&mut self, frame: usize) -> Result<Vec<Scope>, String> {
        self.handles.frame(frame)?;
        let (stepper, mut seen) = (&self.session.stepper, HashSet::new());
        let program = &stepper.model.program;
        let known =
            stepper.current().known.iter().map(|known| &known.value).filter(|it| it.kind() == Kind::Channel);
        let channels = self.actions.iter().flat_map(|pending| pending.channels.iter().copied()).chain(known);
        let channels = channels.filter(|channel| seen.insert(channel.address()));
        let channels: Bindings =
            channels.map(|channel| (brief(program, channel, MAX_VALUE_BYTES), channel.clone())).collect();
        let constants = program.globals().filter_map(|(id, value)| {
            let global = &program.module.globals[id.index()];
            (stepper.model.is_pi() && global.kind != GlobalKind::Channel)
                .then(|| (global.name.clone(), value.clone()))
        });
        let constants: Bindings = constants.collect();
        let spaces = stepper.spaces().into_iter();
        let tuples: Vec<_> =
            spaces.flat_map(|(space, all)| all.into_iter().map(move |it| (space.clone(), it))).collect();

        let scope = |name, variables_reference| Scope {
            name,
            variables_reference,
            expensive: false,
            presentation_hint: None,
        };
        let mut scopes =
            vec![scope("Locals", frame), scope("Channels", self.handles.add(Handle::Bindings(channels)))];
        scopes[0].presentation_hint = Some("locals");
        if !constants.is_empty() {
            scopes.push(scope("Constants", self.handles.add(Handle::Bindings(constants))));
        }
        if !tuples.is_empty() {
            scopes.push(scope("Tuples", self.handles.add(Handle::Texts(tuples))));
        }
        Ok(scopes)
    }

    pub fn variables(&mut self, arguments: VariablesArguments) -> Result<Vec<Variable>, String> {
        let VariablesArguments { variables_reference: id, filter, start, count } = arguments;
        let (start, count) = protocol::page(start, count);
        let plain = |(name, value)| Variable { name, value, children: Children::default() };
        let numbered = |(index, item): (usize, &Value)| (index.to_string(), item.clone());
        let parts: Bindings = match self.handles.get(id)? {
            handle if filter.is_some_and(|filter| filter != handle.children()) => Bindings::new(),
            Handle::Texts(rows) => {
                return Ok(rows.iter().skip(start).take(count).cloned().map(plain).collect());
            }
            Handle::Value(channel) if channel.kind() == Kind::Channel => {
                let waiters = self.waiters(channel).skip(start).take(count);
                return Ok(waiters
                    .map(|it| plain((self.session.title(it), self.session.action(it))))
                    .collect());
            }
            Handle::Value(list) if list.kind() == Kind::List => {
                list.items().enumerate().skip(start).take(count).map(numbered).collect()
            }
            Handle::Value(map) if map.kind() == Kind::Map => {
                let (program, mut parts) = (&self.session.stepper.model.program, map.parts());
                let entries = std::iter::from_fn(|| parts.next().zip(parts.next())).skip(start).take(count);
                entries.map(|(key, value)| (brief(program, key, MAX_VALUE_BYTES), value.clone())).collect()
            }
            Handle::Value(whole) => whole.parts().enumerate().skip(start).take(count).map(numbered).collect(),
            Handle::Record(fields) => fields.iter().skip(start).take(count).cloned().collect(),
            Handle::Bindings(scope) => {
                let last: HashMap<_, _> =
                    scope.iter().enumerate().map(|(at, local)| (&*local.0, at)).collect();
                let visible =
                    scope.iter().enumerate().filter(|(at, local)| last[&*local.0] == *at && local.0 != "_");
                visible.skip(start).take(count).map(|(_, local)| local.clone()).collect()
            }
        };
        let named = |(name, value): (String, Value)| {
            let Evaluation { result, children } = self.value(value);
            Variable { name, value: result, children }
        };
        Ok(parts.into_iter().map(named).collect())
    }

    fn waiters(&self, channel: &Value) -> impl Iterator<Item = &Pending<'a>> {
        self.waiters.get(&channel.address()).into_iter().flatten().map(|&index| &self.actions[index])
    }

    /// The value as text, and a reference to its parts. Those of a channel are its waiters.
    pub fn value(&mut self, value: Value) -> Evaluation {
        let program = &self.session.stepper.model.program;
        let (mut text, mut children) = (brief(program, &value, MAX_VALUE_BYTES), Children::default());
        let parts = match value.kind() {
            Kind::List => value.items().count(),
            Kind::Map => value.part_count() / 2,
            Kind::Tuple | Kind::Data | Kind::Array | Kind::Set | Kind::Queue => value.part_count(),
            Kind::Channel => {
                let (sends, all) =
                    (self.waiters(&value).filter(|it| it.sends).count(), self.waiters(&value).count());
                let counts = [(sends, "sender"), (all - sends, "receiver")].into_iter().filter(|it| it.0 > 0);
                let counts = counts
                    .map(|(count, noun)| format!("{count} {noun}{}", if count == 1 { "" } else { "s" }));
                if all > 0 {
                    text += &format!(" ({} waiting)", counts.collect::<Vec<_>>().join(", "));
                }
                all
            }
            _ => 0,
        };
        if let Some(record) = program.ctor_of(&value).filter(|ctor| !ctor.fields.is_empty()) {
            let fields = record.fields.iter().cloned().zip(value.parts().cloned());
            children.variables_reference = self.handles.add(Handle::Record(fields.collect()));
        } else if parts > 0 {
            children.indexed_variables = Some(parts);
            children.variables_reference = self.handles.add(Handle::Value(value));
        }
        Evaluation { result: text, children }
    }
}
