//! Running a `PLACED PAR`: grouping its placements by node, and lending each group its ends.

use std::collections::BTreeMap;
use std::sync::Arc;

use occrun_proto::bytecode::{Direction, PlacedPar, PlacedParId, Placement, ProcessorId};
use occrun_proto::job::NodeId;
use occrun_proto::peer::{self, PeerMessage, peer_message::Message};
use occrun_vm::{Captures, Channel, LinkId, Machine, Process, StartError, Ticket};
use prost::Message as _;
use rustc_hash::FxHashMap;

use crate::link::{Exchange, LinkKey, LoanError, MAX_MESSAGE};

/// The ticket of the program's entry. Each group has a later one.
pub(super) const ENTRY: Ticket = Ticket(0);

/// Why placements cannot start or end.
#[derive(Debug, thiserror::Error)]
pub(super) enum PlacementError {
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
struct Run {
    process: Process,
    groups: usize,
}

/// The placements of one run of a `PLACED PAR` that are on this node.
pub(super) struct Group {
    par: PlacedParId,
    variant: usize,
    placements: Vec<u32>,
    captures: Arc<Captures>,
    running: usize,
    /// The node that runs the `PLACED PAR`, and its number for the run.
    parent: (NodeId, u64),
    borrowed: Vec<(LinkKey, Direction)>,
    /// The links that stay links while it runs, because the job is observed.
    watched: Vec<LinkId>,
}

/// An element of a captured channel, of which a placement may use an end.
pub(super) struct Use {
    pub(super) processor: ProcessorId,
    pub(super) direction: Direction,
    pub(super) channel: Channel,
    element: peer::Element,
}

/// The `PLACED PAR`s that this node's processes run, and the placements that it runs.
pub(super) struct Placements {
    node: NodeId,
    mapping: FxHashMap<ProcessorId, NodeId>,
    serial: u64,
    runs: FxHashMap<u64, Run>,
    groups: FxHashMap<Ticket, Group>,
}

impl Placements {
    pub(super) fn new(node: NodeId) -> Placements {
        Placements {
            node,
            mapping: FxHashMap::default(),
            serial: ENTRY.0,
            runs: FxHashMap::default(),
            groups: FxHashMap::default(),
        }
    }

    pub(super) fn set_mapping(&mut self, mapping: impl Iterator<Item = (ProcessorId, NodeId)>) {
        self.mapping = mapping.collect();
    }

    pub(super) fn groups(&self) -> impl Iterator<Item = &Group> {
        self.groups.values()
    }

    /// Starts the placements of a `PLACED PAR`, and resumes the process when all have terminated.
    pub(super) fn place(
        &mut self,
        (machine, links): (&Machine, &mut Exchange<Machine>),
        par: PlacedParId,
        captures: Captures,
        process: Process,
    ) -> Result<(), PlacementError> {
        let code = machine.placed(par).ok_or(PlacementError::Mismatch)?;
        let variant = captures.variant(code).ok_or(PlacementError::Mismatch)?;
        let mut by_node: BTreeMap<NodeId, Vec<u32>> = BTreeMap::new();
        for (position, placement) in (0..).zip(&code.variants[variant].placements) {
            let node = self.mapping.get(&placement.processor).unwrap_or(&self.node);
            by_node.entry(*node).or_default().push(position);
        }
        if by_node.is_empty() {
            machine.resume(process);
            return Ok(());
        }
        let run = self.next_serial();
        self.runs.insert(
            run,
            Run {
                process,
                groups: by_node.len(),
            },
        );
        let captures = Arc::new(captures);
        let parent = (self.node, run);
        let mut groups: Vec<_> = (by_node.into_iter())
            .map(|(node, placements)| {
                let (captures, running, borrowed) =
                    (captures.clone(), placements.len(), Vec::new());
                (
                    node,
                    Group {
                        par,
                        variant,
                        placements,
                        captures,
                        running,
                        parent,
                        borrowed,
                        watched: Vec::new(),
                    },
                )
            })
            .collect();
        let own = groups.extract_if(.., |(node, _)| *node == self.node).next();
        send_groups(machine, links, code, &groups)?;
        own.map_or(Ok(()), |(_, group)| self.start((machine, links), group))
    }

    /// Takes a message from another node.
    pub(super) fn receive(
        &mut self,
        (machine, links): (&Machine, &mut Exchange<Machine>),
        from: NodeId,
        message: &[u8],
    ) -> Result<(), PlacementError> {
        match PeerMessage::decode(message)
            .ok()
            .and_then(|message| message.message)
        {
            Some(Message::Place(place)) => {
                let group = Group::unpack(machine, links, from, place)?;
                self.start((machine, links), group)
            }
            Some(Message::Finished(finished)) => {
                for loan in &finished.loans {
                    links.reclaim(machine, from, loan)?;
                }
                self.group_finished(machine, finished.run)
            }
            None => Err(PlacementError::Damaged),
        }
    }

    /// Notes that a placement has terminated.
    pub(super) fn finished(
        &mut self,
        (machine, links): (&Machine, &mut Exchange<Machine>),
        ticket: Ticket,
    ) -> Result<(), PlacementError> {
        let group = self
            .groups
            .get_mut(&ticket)
            .ok_or(PlacementError::Mismatch)?;
        group.running -= 1;
        if group.running > 0 {
            return Ok(());
        }
        let group = self
            .groups
            .remove(&ticket)
            .ok_or(PlacementError::Mismatch)?;
        links.unwatch(machine, &group.watched)?;
        let (parent, run) = group.parent;
        if parent == self.node {
            return self.group_finished(machine, run);
        }
        let loans = group
            .borrowed
            .iter()
            .map(|&(key, end)| links.give_back(key, end, parent));
        let finished = peer::Finished {
            run,
            loans: loans.collect::<Result<_, _>>()?,
        };
        send(machine, links, parent, Message::Finished(finished))
    }

    fn next_serial(&mut self) -> u64 {
        self.serial += 1;
        self.serial
    }

    fn start(
        &mut self,
        (machine, links): (&Machine, &mut Exchange<Machine>),
        mut group: Group,
    ) -> Result<(), PlacementError> {
        group.watched = super::watch::watch(machine, links, &group);
        let ticket = Ticket(self.next_serial());
        let group = self.groups.entry(ticket).or_insert(group);
        for placement in group.placements(machine) {
            machine.start_placement(placement, &group.captures, ticket)?;
        }
        Ok(())
    }

    fn group_finished(&mut self, machine: &Machine, id: u64) -> Result<(), PlacementError> {
        let run = self.runs.get_mut(&id).ok_or(PlacementError::Damaged)?;
        run.groups -= 1;
        if run.groups == 0
            && let Some(run) = self.runs.remove(&id)
        {
            machine.resume(run.process);
        }
        Ok(())
    }
}

/// Sends each group to its node. Input ends are lent first, so that each output end leaves
/// knowing where its input end has gone.
fn send_groups(
    machine: &Machine,
    links: &mut Exchange<Machine>,
    code: &PlacedPar,
    groups: &[(NodeId, Group)],
) -> Result<(), PlacementError> {
    let mut channels: Vec<_> = groups
        .iter()
        .map(|(_, group)| group.channels(machine))
        .collect();
    for direction in [Direction::Input, Direction::Output] {
        for ((node, group), channels) in groups.iter().zip(&mut channels) {
            for (&word, (end, channel)) in channels.iter_mut() {
                if *end == Some(direction) {
                    let name = || element_name(code, &group.captures, channel.elements[0]);
                    channel.loan = Some(links.lend(machine, word, direction, *node, name)?);
                }
            }
        }
    }
    for ((node, group), channels) in groups.iter().zip(channels) {
        let channels = channels.into_values().map(|(_, channel)| channel).collect();
        send(
            machine,
            links,
            *node,
            Message::Place(group.pack(machine, code, channels)),
        )?;
    }
    Ok(())
}

fn send(
    machine: &Machine,
    links: &mut Exchange<Machine>,
    to: NodeId,
    message: Message,
) -> Result<(), PlacementError> {
    let message = PeerMessage {
        message: Some(message),
    };
    if message.encoded_len() > MAX_MESSAGE {
        return Err(PlacementError::TooLarge(message.encoded_len()));
    }
    links.send_message(machine, to, &message.encode_to_vec());
    Ok(())
}

/// The name that a `PLACED PAR` knows a channel by, such as `ring[2]`.
fn element_name(code: &PlacedPar, captures: &Captures, element: peer::Element) -> String {
    let mut name = code
        .captures
        .get(element.capture as usize)
        .map_or(String::new(), |c| c.name.clone());
    let (length, mut position) = (name.len(), element.position);
    for &dimension in captures
        .dimensions(element.capture)
        .unwrap_or_default()
        .iter()
        .rev()
    {
        name.insert_str(length, &format!("[{}]", position % dimension.max(1)));
        position /= dimension.max(1);
    }
    name
}

impl Group {
    fn placements<'a>(&'a self, machine: &'a Machine) -> impl Iterator<Item = &'a Placement> {
        let variant = machine
            .placed(self.par)
            .and_then(|code| code.variants.get(self.variant));
        self.placements
            .iter()
            .filter_map(move |&position| variant?.placements.get(position as usize))
    }

    /// Every end that the placements may use.
    pub(super) fn uses<'a>(&'a self, machine: &'a Machine) -> impl Iterator<Item = Use> {
        let ends = self
            .placements(machine)
            .flat_map(|p| p.ends.iter().map(|end| (p.processor, end)));
        ends.flat_map(move |(processor, end)| {
            let dimensions = self.captures.dimensions(end.capture).unwrap_or_default();
            end.elements(dimensions)
                .into_iter()
                .filter_map(move |position| {
                    let channel = self.captures.channel(end.capture, position)?;
                    let element = peer::Element {
                        capture: end.capture,
                        position,
                    };
                    Some(Use {
                        processor,
                        direction: end.direction,
                        channel,
                        element,
                    })
                })
        })
    }

    pub(super) fn name(&self, machine: &Machine, used: &Use) -> Option<String> {
        Some(element_name(
            machine.placed(self.par)?,
            &self.captures,
            used.element,
        ))
    }

    /// Each channel that the placements may use, and its end, unless they may use both.
    fn channels(&self, machine: &Machine) -> BTreeMap<Channel, (Option<Direction>, peer::Channel)> {
        let mut channels = BTreeMap::new();
        for used in self.uses(machine) {
            let fresh = || (Some(used.direction), peer::Channel::default());
            let (end, channel) = channels.entry(used.channel).or_insert_with(fresh);
            *end = end.filter(|&end| end == used.direction);
            if !channel.elements.contains(&used.element) {
                channel.elements.push(used.element);
            }
        }
        channels
    }

    fn pack(
        &self,
        machine: &Machine,
        code: &PlacedPar,
        channels: Vec<peer::Channel>,
    ) -> peer::Place {
        let mut read = vec![false; code.captures.len()];
        for &capture in self
            .placements(machine)
            .flat_map(|placement| &placement.values)
        {
            read[capture as usize] = true;
        }
        let captures = (0..).zip(read).map(|(capture, read)| peer::Capture {
            dimensions: self
                .captures
                .dimensions(capture)
                .unwrap_or_default()
                .to_vec(),
            value: self
                .captures
                .value(capture)
                .filter(|_| read)
                .map(<[u8]>::to_vec),
        });
        peer::Place {
            run: self.parent.1,
            par: self.par.0,
            variant: self.variant as u32,
            placements: self.placements.clone(),
            captures: captures.collect(),
            channels,
        }
    }

    fn unpack(
        machine: &Machine,
        links: &mut Exchange<Machine>,
        from: NodeId,
        place: peer::Place,
    ) -> Result<Group, PlacementError> {
        use PlacementError::Mismatch;

        let (par, variant) = (PlacedParId(place.par), place.variant as usize);
        let code = machine.placed(par).ok_or(Mismatch)?;
        let known = code
            .variants
            .get(variant)
            .map_or(0, |variant| variant.placements.len());
        if place
            .placements
            .iter()
            .max()
            .is_none_or(|&last| last as usize >= known)
        {
            return Err(Mismatch);
        }
        let dimensions: Vec<_> = place
            .captures
            .iter()
            .map(|c| c.dimensions.clone())
            .collect();
        let mut captures = Captures::new(code, &dimensions)?;
        for (capture, sent) in (0..).zip(&place.captures) {
            if let Some(bytes) = &sent.value {
                let value = captures
                    .value_mut(capture)
                    .filter(|value| value.len() == bytes.len());
                value.ok_or(Mismatch)?.copy_from_slice(bytes);
            }
        }
        let mut borrowed = Vec::new();
        for channel in &place.channels {
            let word = match &channel.loan {
                Some(loan) => {
                    let end = if loan.output {
                        Direction::Output
                    } else {
                        Direction::Input
                    };
                    borrowed.push((LinkKey(loan.link), end));
                    links.borrow(machine, from, loan)?
                }
                None => captures.new_channel(),
            };
            for element in &channel.elements {
                captures
                    .set_channel(element.capture, element.position, word)
                    .ok_or(Mismatch)?;
            }
        }
        Ok(Group {
            par,
            variant,
            running: place.placements.len(),
            placements: place.placements,
            captures: Arc::new(captures),
            parent: (from, place.run),
            watched: Vec::new(),
            borrowed,
        })
    }
}
