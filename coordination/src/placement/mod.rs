//! Running a `PLACED PAR`: grouping its placements by node, and lending each group its ends.
//!
//! - `group`: the placements of one run on one node, and the message that starts them.
//! - `observed`: the links that a group needs only so that they can be counted.

mod group;
mod observed;

use std::collections::BTreeMap;
use std::sync::Arc;

use occrun_proto::bytecode::{Direction, PlacedPar, PlacedParId, ProcessorId};
use occrun_proto::job::NodeId;
use occrun_proto::peer::{self, PeerMessage, peer_message::Message};
use prost::Message as _;
use rustc_hash::FxHashMap;

use crate::link::{Exchange, LinkKey, LoanError, MAX_MESSAGE};
use crate::runtime::{Captures, Runtime, StartError, Ticket};
pub use group::{Group, Use};

/// The ticket of the program's entry. Each group has a later one.
pub(crate) const ENTRY: Ticket = Ticket(0);

/// Why placements cannot start or end.
#[derive(Debug, thiserror::Error)]
pub(crate) enum PlacementError {
    #[error(transparent)]
    Loan(#[from] LoanError),
    #[error(transparent)]
    Start(#[from] StartError),
    #[error("a PLACED PAR does not match this node's code")]
    Mismatch,
    #[error(
        "the values that a PLACED PAR sends to one node come to {0} bytes, over the limit of {MAX_MESSAGE}"
    )]
    TooLarge(usize),
    #[error("another node sent a damaged message about placements")]
    Damaged,
}

/// A process that waits for the groups of its `PLACED PAR`.
struct Run<Process> {
    process: Process,
    groups: usize,
}

/// A step that moves output ends, and so waits until their links are quiet.
enum Move<R: Runtime> {
    /// Start the groups of a run, each on its node.
    Launch(Vec<(NodeId, Group<R>)>),
    /// Give back the ends of a group that has terminated.
    Return(Group<R>),
}

/// The `PLACED PAR`s that this node's processes run, and the placements that it runs.
pub(crate) struct Placements<R: Runtime> {
    node: NodeId,
    mapping: FxHashMap<ProcessorId, NodeId>,
    serial: u64,
    runs: FxHashMap<u64, Run<R::Process>>,
    groups: FxHashMap<Ticket, Group<R>>,
    /// Each with the links that it may still be waiting for.
    moves: Vec<(Vec<LinkKey>, Move<R>)>,
}

impl<R: Runtime> Placements<R> {
    pub(crate) fn new(node: NodeId) -> Placements<R> {
        Placements {
            node,
            mapping: FxHashMap::default(),
            serial: ENTRY.0,
            runs: FxHashMap::default(),
            groups: FxHashMap::default(),
            moves: Vec::new(),
        }
    }

    pub(crate) fn set_mapping(&mut self, mapping: impl Iterator<Item = (ProcessorId, NodeId)>) {
        self.mapping = mapping.collect();
    }

    pub(crate) fn groups(&self) -> impl Iterator<Item = &Group<R>> {
        self.groups.values()
    }

    /// Starts the placements of a `PLACED PAR`, and resumes the process when all have terminated.
    pub(crate) fn run(
        &mut self,
        runtime: &R,
        links: &mut Exchange<R>,
        (par, captures): (PlacedParId, R::Captures),
        process: R::Process,
    ) -> Result<(), PlacementError> {
        let code = runtime.placed(par).ok_or(PlacementError::Mismatch)?;
        let variant = variant_of(code, &captures).ok_or(PlacementError::Mismatch)?;
        let mut by_node: BTreeMap<NodeId, Vec<u32>> = BTreeMap::new();
        for (position, placement) in (0..).zip(&code.variants[variant].placements) {
            let node = self.mapping.get(&placement.processor).unwrap_or(&self.node);
            by_node.entry(*node).or_default().push(position);
        }
        if by_node.is_empty() {
            runtime.resume(process);
            return Ok(());
        }
        let (run, groups) = (self.next_serial(), by_node.len());
        self.runs.insert(run, Run { process, groups });
        let (captures, parent) = (Arc::new(captures), (self.node, run));
        let group = |placements| Group::new(par, variant, placements, captures.clone(), parent);
        let groups = by_node.into_iter().map(|(node, list)| (node, group(list)));
        let groups: Vec<_> = groups.collect();
        let leaving = groups.iter().filter(|(node, _)| *node != self.node);
        let outputs = leaving.flat_map(|(_, group)| group.uses(runtime));
        let outputs = outputs.filter(|used| used.direction == Direction::Output);
        let keys = outputs.filter_map(|used| links.key_of(runtime, used.word));
        self.moves.push((keys.collect(), Move::Launch(groups)));
        self.make_moves(runtime, links).map(drop)
    }

    /// Makes each move whose links have become quiet. Says whether there was one.
    pub(crate) fn make_moves(
        &mut self,
        runtime: &R,
        links: &mut Exchange<R>,
    ) -> Result<bool, PlacementError> {
        let is_due = |(keys, _): &mut (Vec<LinkKey>, _)| {
            while keys.pop_if(|key| links.is_quiet(*key)).is_some() {}
            keys.is_empty()
        };
        let due: Vec<_> = self.moves.extract_if(.., is_due).collect();
        let any = !due.is_empty();
        for (_, step) in due {
            match step {
                Move::Launch(mut groups) => {
                    let own = groups.extract_if(.., |group| group.0 == self.node).next();
                    send_groups(runtime, links, &groups)?;
                    own.map_or(Ok(()), |(_, group)| self.start(runtime, links, group))?;
                }
                Move::Return(group) => {
                    let ((parent, run), ends) = (group.parent, group.borrowed.iter());
                    let loans = ends.map(|&(key, end)| links.give_back(key, end, parent));
                    let loans = loans.collect::<Result<_, _>>()?;
                    let finished = Message::Finished(peer::Finished { run, loans });
                    send(runtime, links, parent, finished)?;
                }
            }
        }
        Ok(any)
    }

    /// Takes a message from another node.
    pub(crate) fn receive(
        &mut self,
        runtime: &R,
        links: &mut Exchange<R>,
        from: NodeId,
        message: &[u8],
    ) -> Result<(), PlacementError> {
        let message = PeerMessage::decode(message).ok();
        match message.and_then(|message| message.message) {
            Some(Message::Launch(launch)) => {
                let group = Group::unpack(runtime, links, from, launch)?;
                self.start(runtime, links, group)
            }
            Some(Message::Finished(finished)) => {
                for loan in &finished.loans {
                    links.reclaim(runtime, from, loan)?;
                }
                self.group_finished(runtime, finished.run)
            }
            None => Err(PlacementError::Damaged),
        }
    }

    /// Notes that a placement has terminated.
    pub(crate) fn finished(
        &mut self,
        runtime: &R,
        links: &mut Exchange<R>,
        ticket: Ticket,
    ) -> Result<(), PlacementError> {
        let group = self.groups.get_mut(&ticket);
        let group = group.ok_or(PlacementError::Mismatch)?;
        group.running -= 1;
        if group.running > 0 {
            return Ok(());
        }
        let group = self.groups.remove(&ticket);
        let group = group.ok_or(PlacementError::Mismatch)?;
        links.unpin(runtime, &group.pinned)?;
        let (parent, run) = group.parent;
        if parent == self.node {
            return self.group_finished(runtime, run);
        }
        let outputs = group
            .borrowed
            .iter()
            .filter(|end| end.1 == Direction::Output);
        let keys = outputs.map(|end| end.0).collect();
        self.moves.push((keys, Move::Return(group)));
        self.make_moves(runtime, links).map(drop)
    }

    fn next_serial(&mut self) -> u64 {
        self.serial += 1;
        self.serial
    }

    fn start(
        &mut self,
        runtime: &R,
        links: &mut Exchange<R>,
        mut group: Group<R>,
    ) -> Result<(), PlacementError> {
        group.pinned = observed::pin_channels(runtime, links, &group);
        let ticket = Ticket(self.next_serial());
        let group = self.groups.entry(ticket).or_insert(group);
        for placement in group.placements(runtime) {
            runtime.start_placement(placement, &group.captures, ticket)?;
        }
        Ok(())
    }

    fn group_finished(&mut self, runtime: &R, id: u64) -> Result<(), PlacementError> {
        let run = self.runs.get_mut(&id).ok_or(PlacementError::Damaged)?;
        run.groups -= 1;
        if run.groups == 0
            && let Some(run) = self.runs.remove(&id)
        {
            runtime.resume(run.process);
        }
        Ok(())
    }
}

/// The position in [`PlacedPar::variants`] of the variant for the captured values of its keys.
fn variant_of<Word>(par: &PlacedPar, captures: &impl Captures<Word>) -> Option<usize> {
    let key = |&capture: &u32| Some(i32::from_le_bytes(*captures.value(capture)?.as_array()?));
    let key = par.keys.iter().map(key).collect::<Option<Vec<i32>>>()?;
    par.variants.iter().position(|variant| variant.key == key)
}

/// Sends each group to its node. Each end leaves knowing where the other has gone.
fn send_groups<R: Runtime>(
    runtime: &R,
    links: &mut Exchange<R>,
    groups: &[(NodeId, Group<R>)],
) -> Result<(), PlacementError> {
    let channels = groups.iter().map(|(_, group)| group.channels(runtime));
    let mut channels: Vec<_> = channels.collect();
    for direction in [Direction::Input, Direction::Output] {
        for ((node, group), channels) in groups.iter().zip(&mut channels) {
            for (&word, (end, channel)) in channels.iter_mut() {
                if *end == Some(direction) {
                    let name = || group.element_name(runtime, channel.elements[0]);
                    channel.loan = Some(links.lend(runtime, word, direction, *node, name)?);
                }
            }
        }
    }
    let mut writers = BTreeMap::new();
    for ((node, _), channels) in groups.iter().zip(&channels) {
        let outputs = (channels.iter()).filter(|(_, (end, _))| *end == Some(Direction::Output));
        writers.extend(outputs.map(|(&word, _)| (word, node.0)));
    }
    for ((node, group), channels) in groups.iter().zip(channels) {
        let channels = channels.into_iter().map(|(word, (_, mut channel))| {
            if let Some(loan) = channel.loan.as_mut().filter(|loan| !loan.output) {
                loan.other_end = writers.get(&word).copied().or(loan.other_end);
            }
            channel
        });
        let channels = channels.collect();
        let launch = Message::Launch(group.pack(runtime, channels));
        send(runtime, links, *node, launch)?;
    }
    Ok(())
}

fn send<R: Runtime>(
    runtime: &R,
    links: &mut Exchange<R>,
    to: NodeId,
    message: Message,
) -> Result<(), PlacementError> {
    let message = PeerMessage {
        message: Some(message),
    };
    if message.encoded_len() > MAX_MESSAGE {
        return Err(PlacementError::TooLarge(message.encoded_len()));
    }
    links.send_message(runtime, to, &message.encode_to_vec());
    Ok(())
}
