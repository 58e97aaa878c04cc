//! `ALT`, and `PRIALT` by refusal and acceptance sets.

use std::hash::{Hash, Hasher};
use std::ops::Range;
use std::rc::Rc;

use occrun_compiler::Span;
use occrun_compiler::tree::{Alternative, Guarded, Input};

use super::communication::Device;
use super::configuration::{Channel, Configuration, Control, Frame, Node, Request};
use super::halt::{Fallible, doubt};
use super::{Semantics, Step};
use crate::Rule;

/// An `ALT` whose conditions have been evaluated.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Alternation<'p> {
    pub(crate) span: Span,
    alternatives: Node<'p, [Alternative]>,
    /// Those whose conditions are true, in the order of the text.
    pub(crate) guards: Vec<Guard>,
    turns: Vec<Turn>,
}

/// The guards follow from the rest of the configuration.
impl Hash for Alternation<'_> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.alternatives.hash(state);
    }
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Guard {
    pub(crate) accepts: Accepts,
    /// The way to it through the nested and replicated `ALT`s, in [`Alternation::turns`].
    route: Range<usize>,
}

/// The acceptance set of one guard: `acc` (i).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Accepts {
    Channel(Channel),
    /// A delay, which may or may not be over.
    Timeout,
    /// `SKIP` or the reading of a timer, which nothing can refuse.
    Always,
}

/// Which component of a list or replicator leads to a guard.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct Turn {
    position: u32,
    /// Whether earlier components have priority.
    ordered: bool,
}

/// Whether a process that is at `chi ! n` is seen to be.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Senders {
    /// As in the report.
    Seen,
    /// Any of them may still be at `chi ! a`, as it would be if it had been slower. No process can
    /// know otherwise.
    MayBeLate,
}

impl Alternation<'_> {
    pub(crate) fn size(&self) -> usize {
        size_of::<Self>() + size_of_val(&self.guards[..]) + size_of_val(&self.turns[..])
    }

    pub(crate) fn channels(&self) -> impl Iterator<Item = Channel> {
        self.guards.iter().filter_map(|guard| match guard.accepts {
            Accepts::Channel(channel) => Some(channel),
            _ => None,
        })
    }

    fn route(&self, guard: &Guard) -> &[Turn] {
        &self.turns[guard.route.clone()]
    }

    /// Whether the two are in `gc₀` and `gc₁` of some `PRIALT gc₀ [] gc₁`.
    fn outranks(&self, earlier: &Guard, later: &Guard) -> bool {
        let mut turns = self.route(earlier).iter().zip(self.route(later));
        turns.find(|(a, b)| a != b).is_some_and(|(a, _)| a.ordered)
    }
}

impl<'p> Semantics<'p> {
    /// Whether the guard could take a step, priority aside.
    pub(crate) fn is_ready(&self, configuration: &Configuration, guard: &Guard) -> bool {
        match guard.accepts {
            Accepts::Channel(channel) => self.can_input(configuration, channel),
            Accepts::Timeout | Accepts::Always => true,
        }
    }

    /// The positions of the guards that may be chosen. In a `PRIALT`, the guards before one accept
    /// a set `A` (`acc` (ii)), and the rest of the program must refuse all of `A`. The keyboard and
    /// the clock are outside the program, and may always refuse.
    pub(crate) fn eligible_guards(
        &self,
        configuration: &Configuration,
        alternation: &Alternation,
        senders: Senders,
    ) -> impl Iterator<Item = u32> {
        let guards = &alternation.guards;
        let is_eligible = move |&position: &usize| {
            let guard = &guards[position];
            let is_refused = |rival: &Guard| match rival.accepts {
                Accepts::Channel(_) if rival.accepts == guard.accepts => false,
                Accepts::Channel(channel) => {
                    senders == Senders::MayBeLate || configuration.sender(channel).is_none()
                }
                Accepts::Timeout => true,
                Accepts::Always => false,
            };
            let mut rivals = guards[..position].iter();
            self.is_ready(configuration, guard)
                && rivals.all(|rival| is_refused(rival) || !alternation.outranks(rival, guard))
        };
        (0..guards.len()).filter(is_eligible).map(|at| at as u32)
    }
}

impl<'p> Step<'_, 'p> {
    pub(super) fn alternation(
        &mut self,
        span: Span,
        priority: bool,
        alternatives: &'p [Alternative],
    ) -> Fallible<()> {
        let mut alternation = Alternation {
            span,
            alternatives: Node(alternatives),
            guards: Vec::new(),
            turns: Vec::new(),
        };
        self.gather_list(alternatives, priority, &mut Vec::new(), &mut alternation)?;
        self.by(Rule::Guards);
        self.this.control = Control::Alternation(Rc::new(alternation));
        Ok(())
    }

    fn gather_list(
        &mut self,
        alternatives: &'p [Alternative],
        ordered: bool,
        route: &mut Vec<Turn>,
        all: &mut Alternation<'p>,
    ) -> Fallible<()> {
        for (alternative, position) in alternatives.iter().zip(0..) {
            route.push(Turn { position, ordered });
            self.gather(alternative, ordered, route, all)?;
            route.pop();
        }
        Ok(())
    }

    fn gather(
        &mut self,
        alternative: &'p Alternative,
        ordered: bool,
        route: &mut Vec<Turn>,
        all: &mut Alternation<'p>,
    ) -> Fallible<()> {
        let scope = self.scope();
        match alternative {
            Alternative::Guarded(guarded) => {
                if let Some(accepts) = self.acceptance(guarded)? {
                    let start = all.turns.len();
                    all.turns.extend_from_slice(route);
                    let route = start..all.turns.len();
                    all.guards.push(Guard { accepts, route });
                }
            }
            Alternative::Nested {
                priority,
                alternatives,
            } => self.gather_list(alternatives, *priority, route, all)?,
            Alternative::Replicated(replicator, inner) => {
                let indices = self.indices(replicator)?;
                for position in 0..indices.count {
                    self.world.meter.count_step()?;
                    self.world.meter.afford(all.size() as u64)?;
                    self.bind_number(replicator.index, indices.nth(position));
                    route.push(Turn { position, ordered });
                    self.gather(inner, ordered, route, all)?;
                    route.pop();
                    self.close(scope);
                }
            }
            Alternative::Block(specifications, inner) => {
                self.declarations(specifications)?;
                self.gather(inner, ordered, route, all)?;
            }
        }
        self.close(scope);
        Ok(())
    }

    /// `None` if the guard's condition is false.
    fn acceptance(&mut self, guarded: &'p Guarded) -> Fallible<Option<Accepts>> {
        if let Some(condition) = &guarded.condition
            && self.decide(condition)? == 0
        {
            return Ok(None);
        }
        Ok(Some(match &guarded.input {
            Some(Input::Channel { channel, .. } | Input::Variant { channel, .. }) => {
                let channel = self.channel(channel)?;
                if self.world.device(channel) == Some(Device::Server) {
                    return doubt(
                        guarded.span,
                        "the host's files and services are not modelled",
                    );
                }
                Accepts::Channel(channel)
            }
            Some(Input::Delay { timer, time }) => {
                self.locate(timer)?;
                self.word(time)?;
                Accepts::Timeout
            }
            Some(Input::Time { .. } | Input::Port { .. }) | None => Accepts::Always,
        }))
    }

    /// `⟨ALT … chi ? X → c …, σ⟩ —ch?n→ ⟨c, σ[ρ(X) ↦ n]⟩`
    pub(super) fn choose(&mut self, alternation: &Alternation<'p>, position: u32) -> Fallible<()> {
        let guard = &alternation.guards[position as usize];
        let route = alternation.route(guard);
        self.open_block();
        // The way to the guard is gone again, to bind the names that its process may use.
        let rules = self.world.rules.take();
        let guarded = self.follow(alternation.alternatives.0, route);
        self.world.rules = rules;
        let guarded = guarded?;
        self.by(match route.iter().any(|turn| turn.ordered) {
            true => Rule::PriAlt,
            false => Rule::Alt,
        });
        self.this.frames.push(Frame::then(&guarded.body));
        match (guard.accepts, &guarded.input) {
            (Accepts::Channel(channel), Some(input)) => {
                self.receive(Request::new(channel, input, guarded.span))
            }
            (accepts, input) => {
                self.record(|step| step.guard_event(guarded.span, accepts == Accepts::Timeout));
                match input {
                    Some(input) => self.input(input, guarded.span)?,
                    None => self.end(),
                }
                Ok(())
            }
        }
    }

    fn follow(&mut self, list: &'p [Alternative], route: &[Turn]) -> Fallible<&'p Guarded> {
        let mut positions = route.iter().map(|turn| turn.position);
        let mut next = || positions.next().expect("a route ends at its guard");
        let mut here = &list[next() as usize];
        loop {
            here = match here {
                Alternative::Guarded(guarded) => return Ok(guarded),
                Alternative::Nested { alternatives, .. } => &alternatives[next() as usize],
                Alternative::Replicated(replicator, inner) => {
                    let indices = self.indices(replicator)?;
                    self.bind_number(replicator.index, indices.nth(next()));
                    inner
                }
                Alternative::Block(specifications, inner) => {
                    self.declarations(specifications)?;
                    inner
                }
            };
        }
    }
}
