//! The dynamic semantics: which transitions a configuration has, and where each leads.
//!
//! There is a module for each of the report's transition systems: `expression` (with `arithmetic`
//! and `element`), `declaration`, and `command` (with `communication` and `alternation`). Each use
//! of a rule is marked `self.by(Rule::…)`. `event` and `scene` log a run in the program's own names.

pub(crate) mod alternation;
pub(crate) mod arithmetic;
mod command;
pub(crate) mod communication;
pub(crate) mod configuration;
mod declaration;
mod element;
mod event;
mod expression;
mod halt;
mod scene;
pub(crate) mod store;

use std::collections::HashMap;
use std::rc::Rc;

use indexmap::{IndexMap, IndexSet};
use occrun_compiler::Span;
use occrun_compiler::tree::Direction;
use rustc_hash::FxBuildHasher;

use alternation::Senders;
use communication::Device;
use configuration::{Channel, Control, Frame, Node, Thread};
pub use configuration::{Configuration, ThreadId};
pub use event::Event;
pub(crate) use event::Log;
pub use halt::{Doubt, Fault};
use halt::{Fallible, Halt};
pub use scene::Actor;
pub(crate) use scene::Scene;
use store::{CHANNEL, Cell, Location};

use crate::meter::Meter;
use crate::{Limit, Limits, Model, Rule};

/// A step that a configuration can take. A communication counts as a step of its input.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Transition {
    pub(crate) thread: ThreadId,
    /// Which guard it chooses, if it is at an `ALT`. Otherwise zero.
    pub(crate) guard: u32,
}

/// The transition system of one program.
pub struct Semantics<'p> {
    pub(crate) model: &'p Model,
    pub(crate) meter: Meter<'p>,
    /// If present, each rule that is used is added.
    pub rules: Option<Vec<Rule>>,
    /// If present, each communication is added.
    pub(crate) log: Option<Log>,
    /// Whether to keep [`Thread::heard`].
    pub(crate) tracks_causes: bool,
    /// Threads that a step may have let go on.
    pub(crate) woken: Vec<ThreadId>,
    /// Threads whose output or `PAR` the present step has ended.
    ended: Vec<ThreadId>,
    /// In the order in which they lie at the start of the main thread's store.
    devices: Vec<Device>,
    constants: IndexMap<Node<'p, [u8]>, Vec<Cell>, FxBuildHasher>,
    shapes: IndexSet<Box<[u32]>, FxBuildHasher>,
    /// The first id of the branches of a thread's `PAR`s of each size.
    families: HashMap<(ThreadId, u32), u32, FxBuildHasher>,
    thread_ids: u32,
}

/// One thread while it takes a step.
pub(crate) struct Step<'a, 'p> {
    pub(crate) world: &'a mut Semantics<'p>,
    pub(crate) id: ThreadId,
    this: &'a mut Thread<'p>,
    /// All the other threads.
    rest: &'a mut Configuration<'p>,
}

impl<'p> Semantics<'p> {
    /// The transition system, and its first configuration.
    pub fn start(model: &'p Model, limits: Limits) -> (Self, Configuration<'p>) {
        let console = &model.program.console;
        let devices = [
            (console.keyboard, Device::Keyboard),
            (console.screen, Device::Screen(0)),
            (console.error, Device::Screen(1)),
            (console.from_server, Device::Server),
            (console.to_server, Device::Server),
        ];
        let devices = devices.map(|(name, device)| Some((name?, device)));
        let mut semantics = Self {
            model,
            meter: Meter::new(limits),
            rules: None,
            log: None,
            tracks_causes: false,
            woken: vec![ThreadId::MAIN],
            ended: Vec::new(),
            devices: devices.iter().flatten().map(|it| it.1).collect(),
            constants: IndexMap::default(),
            shapes: IndexSet::default(),
            families: HashMap::default(),
            thread_ids: 1,
        };
        let main = Node(&model.program.main);
        let thread = Thread {
            control: Control::Run(main),
            frames: Vec::new(),
            bindings: Vec::new(),
            store: Vec::new(),
            parent: None,
            origin: main,
            replica: None,
            heard: 0,
        };
        let mut configuration = Configuration::new(vec![Some(Rc::new(thread))], 0);
        semantics.with_thread(&mut configuration, ThreadId::MAIN, |step| {
            for (name, _) in devices.into_iter().flatten() {
                step.declare(name).expect("one channel is within any limit");
            }
        });
        (semantics, configuration)
    }

    pub(crate) fn device(&self, channel: Channel) -> Option<Device> {
        let first = Location::identity(ThreadId::MAIN, 0);
        let position = (channel.0 - first.0) as usize / CHANNEL.size() as usize;
        self.devices.get(position).copied()
    }

    fn can_input(&self, configuration: &Configuration, channel: Channel) -> bool {
        configuration.sender(channel).is_some() || self.device(channel) == Some(Device::Keyboard)
    }

    /// Whether a thread has a transition that is no choice. It then has just the one.
    pub(crate) fn can_proceed(&self, configuration: &Configuration, thread: &Thread) -> bool {
        match &thread.control {
            Control::Run(_) => true,
            Control::Input(request) => self.can_input(configuration, request.channel),
            Control::Output(offer) => matches!(self.device(offer.channel), Some(Device::Screen(_))),
            _ => false,
        }
    }

    /// Every transition, by the rules. There is none at termination, abortion or deadlock.
    pub fn transitions(&self, configuration: &Configuration) -> Vec<Transition> {
        let mut all = Vec::new();
        for (thread, state) in configuration.live() {
            if let Control::Alternation(alternation) = &state.control {
                let guards = self.eligible_guards(configuration, alternation, Senders::Seen);
                all.extend(guards.map(|guard| Transition { thread, guard }));
            } else if self.can_proceed(configuration, state) {
                all.push(Transition { thread, guard: 0 });
            }
        }
        all
    }

    /// Takes one of the [`Self::transitions`]. After a limit the configuration is of no more use.
    pub fn take(
        &mut self,
        configuration: &mut Configuration<'p>,
        transition: Transition,
    ) -> Result<(), Limit> {
        self.advance(configuration, transition, 0)
    }

    /// Takes a transition, then up to `more` steps of its thread that involve no other.
    pub(crate) fn advance(
        &mut self,
        configuration: &mut Configuration<'p>,
        transition: Transition,
        more: u32,
    ) -> Result<(), Limit> {
        self.with_thread(configuration, transition.thread, |step| {
            step.transition(transition.guard, more)
                .or_else(|halt| step.halt(*halt))
        })?;
        while let Some(id) = self.ended.pop() {
            self.with_thread(configuration, id, |step| step.end());
            self.woken.push(id);
        }
        Ok(())
    }

    fn with_thread<T>(
        &mut self,
        configuration: &mut Configuration<'p>,
        id: ThreadId,
        act: impl FnOnce(&mut Step<'_, 'p>) -> T,
    ) -> T {
        let thread = configuration.threads[id.index()].take();
        let mut thread = thread.expect("only a live thread has a transition");
        let mut step = Step {
            world: self,
            id,
            this: Rc::make_mut(&mut thread),
            rest: configuration,
        };
        let result = act(&mut step);
        match step.this.control {
            Control::Ended => step.leave_parallel(),
            _ => configuration.threads[id.index()] = Some(thread),
        }
        result
    }
}

impl<'p> Step<'_, 'p> {
    /// Notes that a rule is used.
    #[inline]
    fn by(&mut self, rule: Rule) {
        if let Some(rules) = &mut self.world.rules {
            rules.push(rule);
        }
    }

    #[inline]
    fn record(&mut self, event: impl FnOnce(&Self) -> Event) {
        if self.world.log.as_mut().is_some_and(Log::wants_next) {
            let event = event(self);
            self.world.log.get_or_insert_default().events.push(event);
        }
    }

    fn transition(&mut self, guard: u32, more: u32) -> Fallible<()> {
        self.world.meter.count_step()?;
        if self.world.rules.is_some() {
            self.by_context();
        }
        match &self.this.control {
            &Control::Run(command) => self.command(command.0)?,
            Control::Output(_) => self.output_to_screen()?,
            Control::Input(request) => {
                let request = request.clone();
                let end = (request.channel, Direction::Input);
                self.rest.waiting.remove(&end);
                self.receive(request)?;
            }
            Control::Alternation(alternation) => self.choose(&alternation.clone(), guard)?,
            _ => unreachable!("this thread has no transition"),
        }
        for _ in 0..more {
            let Control::Run(command) = self.this.control else {
                break;
            };
            self.world.meter.count_step()?;
            self.command(command.0)?;
        }
        Ok(())
    }

    /// The rules that make a step of the running command into a step of the whole program.
    fn by_context(&mut self) {
        let rules = self.this.frames.iter().filter_map(|frame| match frame {
            Frame::Then(_) | Frame::Replicas { .. } => Some(Rule::SeqStep),
            Frame::Block(_) => Some(Rule::BlockStep),
            _ => None,
        });
        let parallel = self.this.parent.map(|_| Rule::ParStep);
        if let Some(used) = &mut self.world.rules {
            used.extend(parallel.into_iter().chain(rules));
        }
    }

    fn halt(&mut self, halt: Halt) -> Result<(), Limit> {
        self.this.control = match halt {
            Halt::Limit(limit) => return Err(limit),
            Halt::Fault(fault) => {
                let span = self.in_user_source(fault.span);
                Control::Aborted(Rc::new(Fault { span, ..fault }))
            }
            Halt::Doubt(doubt) => {
                let span = self.in_user_source(doubt.span);
                Control::Lost(Rc::new(Doubt { span, ..doubt }))
            }
        };
        Ok(())
    }

    fn in_user_source(&self, span: Span) -> Span {
        self.in_scene(|scene| scene.in_user_source(self.id, span))
    }

    /// `c₀ ‖ c₁ → c₁` when `c₀` ends, and the `PAR` itself ends with its last branch.
    fn leave_parallel(&mut self) {
        let Some(id) = self.this.parent else {
            return;
        };
        self.by(Rule::ParEnd);
        self.record(|step| Event::Order(step.id, id));
        let parent = self.rest.thread_mut(id);
        parent.heard = parent.heard.max(self.this.heard);
        if let Control::Join(left) = &mut parent.control {
            *left -= 1;
            if *left == 0 {
                self.world.ended.push(id);
            }
        }
    }
}
