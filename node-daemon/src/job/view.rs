//! What a node's processes are doing, as the launcher is told it.

use std::collections::HashMap;
use std::mem::discriminant;

use occrun_coordination::link::{LinkKey, TruePosition};
use occrun_coordination::runtime::Party;
use occrun_proto::bytecode::Direction;
use occrun_proto::job::{self, Activity, Crowd, HeldEnd, NodeId, Snapshot};
use occrun_vm::{Channel, DeclaredChannels, Machine, ProcessId, ProcessView, State};
use ref_cast::RefCast;
use rustc_hash::FxHashMap;

use super::embedder::{Node, Protocols, lock};
use super::vm::{self, Vm};

/// The most processes, and ends, that are listed one by one. The rest are counted in crowds.
const MAX_LISTED: usize = 20_000;

/// This many at each site are listed even so, since the odd ones out are often the cause.
const ALWAYS_LISTED: usize = 32;

/// The most guards of one `ALT` that are listed.
const MAX_GUARDS: usize = 256;

pub(super) fn snapshot(id: NodeId, node: &Node, machine: &Machine) -> Snapshot {
    let mut seen = machine.snapshot();
    seen.channels.sort_by_key(|declared| declared.address);
    let (state, vm) = (&lock(&node.state).protocols, Vm::ref_cast(machine));
    let mut names = Names::new(id, &seen.channels, state);
    let mut snapshot = Snapshot::default();
    for group in state.groups() {
        for used in group.uses(vm) {
            let key = names.key(used.word);
            names
                .given
                .entry(key)
                .or_insert_with(|| group.name(vm, &used));
            let (output, processor) = (used.direction == Direction::Output, used.processor.0);
            snapshot.ends.push(HeldEnd {
                key,
                output,
                processor,
            });
        }
    }
    snapshot.ends.truncate(4 * MAX_LISTED);
    let homes = state
        .links
        .views()
        .filter(|link| link.key.home() == id && !link.is_console);
    snapshot.names = homes
        .take(MAX_LISTED)
        .map(|link| names.describe(link.word))
        .collect();

    let waiters = state.links.waiters();
    let debts: HashMap<ProcessId, _> = waiters.map(|it| (it.id(), it.debt())).collect();
    let mut crowds: FxHashMap<_, (usize, Crowd)> = FxHashMap::default();
    for view in &seen.processes {
        let debt = match view.state {
            State::Alternation { debt, .. } => vm::debt(debt),
            _ => debts.get(&view.id).copied().flatten(),
        };
        let position = debt.and_then(|debt| state.links.true_position(debt));
        let position = position.as_ref();
        let site = position.map(|position| position.origin.site).or(view.site);
        let (listed, crowd) = crowds.entry((site, discriminant(&view.state))).or_default();
        if snapshot.processes.len() < MAX_LISTED || *listed < ALWAYS_LISTED {
            snapshot
                .processes
                .extend(describe(machine, view, position, &names));
            *listed += 1;
        } else {
            crowd.count += 1;
            if crowd.sample.is_none() {
                crowd.sample = describe(machine, view, position, &names);
            }
        }
    }
    let crowds = crowds.into_values().map(|(_, crowd)| crowd);
    snapshot.crowds = crowds.filter(|crowd| crowd.sample.is_some()).collect();
    snapshot
}

/// A process that has run ahead is shown where it would be if it had not.
fn describe(
    machine: &Machine,
    view: &ProcessView,
    position: Option<&TruePosition<'_, Channel>>,
    names: &Names<'_>,
) -> Option<job::Process> {
    let path = view.path.iter().map(|step| job::Step {
        site: step.site.0,
        branch: step.branch.map(|(branch, _)| branch),
        replica: step.branch.map_or(0, |(_, replica)| replica),
    });
    let mut process = job::Process {
        path: path.collect(),
        processor: view.processor.map(|id| id.0),
        ..Default::default()
    };
    if let Some(&TruePosition {
        origin,
        word,
        is_output,
    }) = position
    {
        process.set_activity(if is_output {
            Activity::Output
        } else {
            Activity::Input
        });
        process.site = origin.site.0;
        // Since then it may have left a call or entered one, but never a `PAR`.
        let branch = process.path.iter().rposition(|step| step.branch.is_some());
        process.path.truncate(branch.map_or(0, |branch| branch + 1));
        let calls = origin.callers.iter().rev().skip(process.path.len());
        let calls = calls.filter_map(|&caller| machine.site_at(caller));
        process.path.extend(calls.map(|site| job::Step {
            site: site.0,
            ..Default::default()
        }));
        process.channels.push(names.describe(word));
        return Some(process);
    }
    let (activity, channels) = match &view.state {
        State::Placing => return None,
        State::Running | State::Settling => (Activity::Running, &[][..]),
        State::Output(channel) => (Activity::Output, std::slice::from_ref(channel)),
        State::Input(channel) => (Activity::Input, std::slice::from_ref(channel)),
        State::Alternation { channels, .. } => (Activity::Alt, &channels[..]),
        State::Delay => (Activity::Delay, &[][..]),
        State::Stopped => (Activity::Stopped, &[][..]),
    };
    process.set_activity(activity);
    process.site = view.site.or(view.path.last().map(|step| step.site))?.0;
    process.channels = channels
        .iter()
        .take(MAX_GUARDS)
        .map(|&c| names.describe(c))
        .collect();
    Some(process)
}

/// The keys and names of a node's channels. No word is read: a live job may have freed it.
struct Names<'a> {
    node: NodeId,
    /// In order of address.
    declared: &'a [DeclaredChannels],
    links: HashMap<Channel, LinkKey>,
    /// The names that placements know channels by, for those declared on other nodes.
    given: HashMap<u64, String>,
}

impl<'a> Names<'a> {
    fn new(node: NodeId, declared: &'a [DeclaredChannels], state: &Protocols) -> Names<'a> {
        let links = || state.links.views();
        Names {
            node,
            declared,
            links: links().map(|link| (link.word, link.key)).collect(),
            given: links().map(|link| (link.key.0, link.name.into())).collect(),
        }
    }

    /// A link's key, or else the word's node and address with the top bit set.
    fn key(&self, channel: Channel) -> u64 {
        let plain = 1 << 63 | u64::from(self.node.0) << 48 | channel.address() as u64 >> 3;
        self.links.get(&channel).map_or(plain, |key| key.0)
    }

    fn describe(&self, channel: Channel) -> job::Channel {
        let (key, address) = (self.key(channel), channel.address());
        let before = self
            .declared
            .partition_point(|declared| declared.address <= address);
        let declared = self.declared[..before]
            .last()
            .and_then(|declared| declared.name_of(address));
        job::Channel {
            key,
            name: declared
                .or_else(|| self.given.get(&key).cloned())
                .unwrap_or_default(),
        }
    }
}
