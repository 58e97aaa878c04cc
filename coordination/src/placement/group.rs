//! The placements of one run of a `PLACED PAR` on one node, and the message that starts them.

use std::collections::BTreeMap;
use std::sync::Arc;

use occrun_proto::bytecode::{Direction, PlacedParId, Placement, ProcessorId};
use occrun_proto::job::NodeId;
use occrun_proto::peer;

use super::PlacementError::{self, Mismatch};
use crate::link::{Exchange, LinkKey};
use crate::runtime::{Captures, LinkId, Runtime};

/// The placements of one run of a `PLACED PAR` that are on one node.
pub struct Group<R: Runtime> {
    par: PlacedParId,
    variant: usize,
    placements: Vec<u32>,
    pub(super) captures: Arc<R::Captures>,
    pub(super) running: usize,
    /// The node that runs the `PLACED PAR`, and its number for the run.
    pub(super) parent: (NodeId, u64),
    pub(super) borrowed: Vec<(LinkKey, Direction)>,
    /// The links that stay links while it runs, because the job is observed.
    pub(super) pinned: Vec<LinkId>,
}

/// An element of a captured channel, of which a placement may use an end.
pub struct Use<Word> {
    /// The placement's processor.
    pub processor: ProcessorId,
    /// The end.
    pub direction: Direction,
    /// The channel.
    pub word: Word,
    element: peer::Element,
}

/// Each channel that a group may use, with its end, unless the group may use both.
pub(super) type Channels<Word> = BTreeMap<Word, (Option<Direction>, peer::Channel)>;

impl<R: Runtime> Group<R> {
    pub(super) fn new(
        par: PlacedParId,
        variant: usize,
        placements: Vec<u32>,
        captures: Arc<R::Captures>,
        parent: (NodeId, u64),
    ) -> Group<R> {
        Group {
            par,
            variant,
            running: placements.len(),
            placements,
            captures,
            parent,
            borrowed: Vec::new(),
            pinned: Vec::new(),
        }
    }

    pub(super) fn placements<'a>(&'a self, runtime: &'a R) -> impl Iterator<Item = &'a Placement> {
        let code = runtime.placed(self.par);
        let variant = code.and_then(|code| code.variants.get(self.variant));
        (self.placements.iter()).filter_map(move |&at| variant?.placements.get(at as usize))
    }

    /// Every end that the placements may use.
    pub fn uses<'a>(&'a self, runtime: &'a R) -> impl Iterator<Item = Use<R::Word>> {
        let placements = self.placements(runtime);
        let ends = placements.flat_map(|p| p.ends.iter().map(|end| (p.processor, end)));
        ends.flat_map(move |(processor, end)| {
            let (capture, direction) = (end.capture, end.direction);
            let dimensions = self.captures.dimensions(capture).unwrap_or_default();
            (end.elements(dimensions).into_iter()).filter_map(move |position| {
                Some(Use {
                    processor,
                    direction,
                    word: self.captures.channel(capture, position)?,
                    element: peer::Element { capture, position },
                })
            })
        })
    }

    /// The name that the `PLACED PAR` knows a channel by, such as `ring[2]`.
    pub fn name(&self, runtime: &R, used: &Use<R::Word>) -> String {
        self.element_name(runtime, used.element)
    }

    pub(super) fn element_name(&self, runtime: &R, element: peer::Element) -> String {
        let code = runtime.placed(self.par);
        let capture = code.and_then(|code| code.captures.get(element.capture as usize));
        let mut name = capture.map_or(String::new(), |capture| capture.name.clone());
        let (length, mut position) = (name.len(), element.position);
        let dimensions = self.captures.dimensions(element.capture);
        for &dimension in dimensions.unwrap_or_default().iter().rev() {
            name.insert_str(length, &format!("[{}]", position % dimension.max(1)));
            position /= dimension.max(1);
        }
        name
    }

    pub(super) fn channels(&self, runtime: &R) -> Channels<R::Word> {
        let mut channels = BTreeMap::new();
        for used in self.uses(runtime) {
            let fresh = || (Some(used.direction), peer::Channel::default());
            let (end, channel) = channels.entry(used.word).or_insert_with(fresh);
            *end = end.filter(|&end| end == used.direction);
            if !channel.elements.contains(&used.element) {
                channel.elements.push(used.element);
            }
        }
        channels
    }

    pub(super) fn pack(&self, runtime: &R, channels: Vec<peer::Channel>) -> peer::Launch {
        let mut read = vec![
            false;
            runtime
                .placed(self.par)
                .map_or(0, |code| code.captures.len())
        ];
        for &capture in self.placements(runtime).flat_map(|p| &p.values) {
            read[capture as usize] = true;
        }
        let captures = (0..).zip(read).map(|(capture, read)| {
            let dimensions = self.captures.dimensions(capture).unwrap_or_default();
            let value = self.captures.value(capture).filter(|_| read);
            peer::Capture {
                dimensions: dimensions.to_vec(),
                value: value.map(<[u8]>::to_vec),
            }
        });
        peer::Launch {
            run: self.parent.1,
            par: self.par.0,
            variant: self.variant as u32,
            placements: self.placements.clone(),
            captures: captures.collect(),
            channels,
        }
    }

    pub(super) fn unpack(
        runtime: &R,
        links: &mut Exchange<R>,
        from: NodeId,
        launch: peer::Launch,
    ) -> Result<Group<R>, PlacementError> {
        let (par, variant) = (PlacedParId(launch.par), launch.variant as usize);
        let code = runtime.placed(par).ok_or(Mismatch)?;
        let known = code.variants.get(variant).ok_or(Mismatch)?.placements.len();
        let last = launch.placements.iter().max();
        if last.is_none_or(|&last| last as usize >= known) {
            return Err(Mismatch);
        }
        let dimensions = launch.captures.iter().map(|sent| sent.dimensions.clone());
        let mut captures = runtime.new_captures(code, &dimensions.collect::<Vec<_>>())?;
        for (capture, sent) in (0..).zip(&launch.captures) {
            if let Some(bytes) = &sent.value {
                let value = captures.value_mut(capture);
                let value = value.filter(|value| value.len() == bytes.len());
                value.ok_or(Mismatch)?.copy_from_slice(bytes);
            }
        }
        let mut borrowed = Vec::new();
        for channel in &launch.channels {
            let word = match &channel.loan {
                Some(loan) => {
                    let end = match loan.output {
                        true => Direction::Output,
                        false => Direction::Input,
                    };
                    borrowed.push((LinkKey(loan.link), end));
                    links.borrow(runtime, from, loan)?
                }
                None => captures.new_channel(),
            };
            for element in &channel.elements {
                (captures.set_channel(element.capture, element.position, word)).ok_or(Mismatch)?;
            }
        }
        let (captures, parent) = (Arc::new(captures), (from, launch.run));
        Ok(Group {
            borrowed,
            ..Group::new(par, variant, launch.placements, captures, parent)
        })
    }
}
