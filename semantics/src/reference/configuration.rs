//! The report's configurations `⟨c, σ⟩`, with their environments.
//!
//! The report rewrites one term. Here each branch of a `‖` that is running is a [`Thread`]: the
//! command at which its next step happens, and the [`Frame`]s of `;` and blocks around that. Each
//! thread holds the part of the store that it declared. Equal configurations have equal
//! representations, so a search can tell that it has been somewhere before.

use std::hash::{Hash, Hasher};
use std::ops::Deref;
use std::rc::Rc;

use occrun_compiler::Span;
use occrun_compiler::tree::{Call, Direction, Input, NameId, Process};
use rustc_hash::FxBuildHasher;

use super::alternation::Alternation;
use super::halt::{Doubt, Fault};
use super::store::{Cell, Datum};

/// A piece of the program, known by where it is.
#[derive(Debug)]
pub(crate) struct Node<'p, T: ?Sized>(pub(crate) &'p T);

impl<T: ?Sized> Clone for Node<'_, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T: ?Sized> Copy for Node<'_, T> {}

impl<T: ?Sized> PartialEq for Node<'_, T> {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self.0, other.0)
    }
}

impl<T: ?Sized> Eq for Node<'_, T> {}

impl<T: ?Sized> Hash for Node<'_, T> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        std::ptr::from_ref(self.0).addr().hash(state);
    }
}

impl<T: ?Sized> Deref for Node<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.0
    }
}

/// A position in the tree of running `PAR`s. It does not depend on the schedule.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ThreadId(pub(crate) u32);

impl ThreadId {
    pub(crate) const MAIN: Self = Self(0);

    pub(crate) fn index(self) -> usize {
        self.0 as usize
    }
}

/// An abstract channel `ch`, known by where it was declared.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Channel(pub(crate) i64);

/// One sequential process.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct Thread<'p> {
    pub(crate) control: Control<'p>,
    /// Innermost last.
    pub(crate) frames: Vec<Frame<'p>>,
    /// `ρ` and `γ`, latest last. They extend those of the parent.
    pub(crate) bindings: Vec<(NameId, Datum)>,
    pub(crate) store: Vec<Cell>,
    pub(crate) parent: Option<ThreadId>,
    /// The branch that it runs.
    pub(crate) origin: Node<'p, Process>,
    /// Its index, if the `PAR` is replicated.
    pub(crate) replica: Option<i32>,
    /// How many bytes on the screen must come before its next step, if that is being tracked.
    pub(crate) heard: u32,
}

/// The command at which a thread's next step happens.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) enum Control<'p> {
    /// It is yet to be evaluated.
    Run(Node<'p, Process>),
    /// `chi ! n`
    Output(Offer<'p>),
    /// An output whose message an extended input has taken, and not yet released.
    Held(Span),
    /// `chi ? X`
    Input(Request<'p>),
    /// `ALT gc` or `PRIALT gc`
    Alternation(Rc<Alternation<'p>>),
    /// A `PAR` with this many branches left.
    Join(u32),
    /// The terminal configuration `σ`.
    Ended,
    /// The terminal configuration `abortion`. The `PAR`s around it can never end, which is the
    /// report's `c₁; stop`.
    Aborted(Rc<Fault>),
    /// The semantics does not say what happens next.
    Lost(Rc<Doubt>),
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct Offer<'p> {
    pub(crate) channel: Channel,
    pub(crate) output: Node<'p, Process>,
    /// What has not been taken yet.
    pub(crate) message: Vec<Cell>,
}

/// An input. It waits more than once only if the other end cuts the bytes differently.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct Request<'p> {
    pub(crate) channel: Channel,
    pub(crate) input: Node<'p, Input>,
    pub(crate) span: Span,
    /// The position of the variant whose tag has come.
    pub(crate) variant: Option<u16>,
    /// How many items are complete.
    pub(crate) items: u32,
    /// The start of the next item.
    pub(crate) pending: Vec<Cell>,
}

/// What surrounds a running command.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Frame<'p> {
    /// `□; c₁; c₂ …`
    Then(Node<'p, [Process]>),
    /// The replicas of a `SEQ` that are left. Its index is the latest binding.
    Replicas {
        body: Node<'p, Process>,
        left: u32,
        step: i32,
    },
    /// `(ρ₀, γ₀); □`
    Block(Scope),
    /// The body of a procedure.
    Call(Node<'p, Call>),
    /// The process of an extended input, for which this sender waits.
    Release(ThreadId),
    /// The body of a value process, for which an expression waits.
    Result,
}

impl<'p> Frame<'p> {
    pub(crate) fn then(process: &'p Process) -> Self {
        Self::Then(Node(std::slice::from_ref(process)))
    }
}

/// How much of a thread's bindings and store was there before a block.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Scope {
    pub(crate) bindings: u32,
    pub(crate) store: u32,
}

/// A whole program between two steps. Copies share the threads that neither has changed.
#[derive(Debug, Clone, Default)]
pub struct Configuration<'p> {
    /// Indexed by [`ThreadId`].
    pub(crate) threads: Vec<Option<Rc<Thread<'p>>>>,
    /// Who is at a plain input or an output on each channel. It follows from `threads`.
    pub(crate) waiting: std::collections::HashMap<(Channel, Direction), ThreadId, FxBuildHasher>,
    /// How much of the keyboard's input has been read.
    pub(crate) typed: u32,
    /// What has been written to the screen, and to the error channel.
    pub output: [Vec<u8>; 2],
}

impl<'p> Configuration<'p> {
    pub(crate) fn new(threads: Vec<Option<Rc<Thread<'p>>>>, typed: u32) -> Self {
        let mut this = Self {
            threads,
            typed,
            ..Self::default()
        };
        let ends = this
            .live()
            .filter_map(|(id, thread)| match &thread.control {
                Control::Output(offer) => Some(((offer.channel, Direction::Output), id)),
                Control::Input(request) => Some(((request.channel, Direction::Input), id)),
                _ => None,
            });
        this.waiting = ends.collect();
        this
    }

    pub(crate) fn live(&self) -> impl Iterator<Item = (ThreadId, &Thread<'p>)> {
        let threads = self.threads.iter().zip(0..);
        threads.filter_map(|(thread, id)| Some((ThreadId(id), thread.as_deref()?)))
    }

    pub(crate) fn get(&self, id: ThreadId) -> Option<&Thread<'p>> {
        self.threads.get(id.index())?.as_deref()
    }

    pub(crate) fn thread(&self, id: ThreadId) -> &Thread<'p> {
        self.get(id)
            .expect("a thread outlives all that refers to it")
    }

    pub(crate) fn thread_mut(&mut self, id: ThreadId) -> &mut Thread<'p> {
        let thread = self.threads[id.index()].as_mut();
        Rc::make_mut(thread.expect("a thread outlives all that refers to it"))
    }

    /// The process that is at `chi ! n` on this channel. If there is none, the whole configuration
    /// refuses the channel: by the report's `ref` (i) to (xiv), nothing else fails to.
    pub(crate) fn sender(&self, channel: Channel) -> Option<ThreadId> {
        self.waiting.get(&(channel, Direction::Output)).copied()
    }

    /// Whether the program has terminated.
    pub fn has_ended(&self) -> bool {
        self.get(ThreadId::MAIN).is_none()
    }

    /// The run-time errors at which processes have stopped.
    pub fn faults(&self) -> impl Iterator<Item = (ThreadId, &Fault)> {
        self.live()
            .filter_map(|(id, thread)| match &thread.control {
                Control::Aborted(fault) => Some((id, &**fault)),
                _ => None,
            })
    }

    /// Why some process cannot be followed any further.
    pub fn doubt(&self) -> Option<&Doubt> {
        self.live().find_map(|(_, thread)| match &thread.control {
            Control::Lost(doubt) => Some(&**doubt),
            _ => None,
        })
    }

    /// Roughly, in bytes.
    pub(crate) fn size(&self) -> u64 {
        let output: usize = self.output.iter().map(Vec::capacity).sum();
        self.live().map(|(_, thread)| thread.size()).sum::<u64>() + output as u64
    }
}

impl Thread<'_> {
    /// Roughly, in bytes, with what the allocator adds.
    pub(crate) fn size(&self) -> u64 {
        let message = match &self.control {
            Control::Output(offer) => size_of_val(&offer.message[..]),
            Control::Alternation(alternation) => alternation.size(),
            _ => 0,
        };
        let bytes = 2 * size_of::<Self>()
            + self.frames.capacity() * size_of::<Frame>()
            + self.bindings.capacity() * size_of::<(NameId, Datum)>()
            + self.store.capacity() * size_of::<Cell>();
        (bytes + message) as u64
    }
}
