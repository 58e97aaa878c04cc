//! One node's processes, and the threads that run them.

use std::cell::Cell;
use std::collections::{BTreeMap, HashMap};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use occrun_proto::bytecode::{
    Entry, FunctionId, Image, Instruction, PlacedPar, PlacedParId, Placement, ProcessorId, SiteId,
};

use super::priority::Priorities;
use super::profile::{Profile, Profiling, Recorder};
use super::sharing::Mail;
use super::snapshot::{self, Snapshot, State};
use super::task;
use super::timers::Timers;
use super::worker::Worker;
use crate::bypass::Bypass;
use crate::context::stack::Stacks;
use crate::context::{Context, Links};
use crate::frame::Frame;
use crate::inbox::Inbox;
use crate::native::{Code, LoadError};
use crate::pool::{Bell, Pool};
use crate::process::Action;
use crate::rendezvous::{BYPASS_TAG, Word};
use crate::run_queue::Batch;
use crate::sync::lock;
use crate::workspace::Workspace;
use crate::{
    Alternative, Captures, Channel, Debt, Embedder, LinkId, Process, StartError, Ticket, Tracer,
};

/// A root's workspace has its processor before its frame, in room that keeps the frame's alignment.
const ROOT_OFFSET: usize = 64;

/// How to run an image.
#[derive(Clone, Debug)]
pub struct Options {
    /// How many workers there are.
    pub threads: usize,
    /// What is recorded for [`Machine::take_profile`].
    pub profiling: Profiling,
    /// Is told of every wait, and of every transfer on a link.
    pub tracer: Option<Arc<dyn Tracer>>,
}

impl Default for Options {
    fn default() -> Options {
        Options {
            threads: 1,
            profiling: Profiling::Off,
            tracer: None,
        }
    }
}

/// A loaded image and its processes. Every method may be called from any thread, unless its
/// comment says otherwise.
pub struct Machine {
    pub(crate) code: Code,
    pub(crate) embedder: Arc<dyn Embedder>,
    pub(crate) contexts: Box<[Context]>,
    pub(crate) pool: Pool<Mail>,
    pub(crate) inboxes: Box<[Inbox]>,
    /// How many workers spin, and want any process.
    pub(crate) hungry_spinners: AtomicUsize,
    pub(crate) timers: Timers,
    pub(crate) stacks: Stacks,
    pub(crate) priorities: Option<Priorities>,
    /// The processes that the embedder started, by the address of their first frame.
    pub(crate) roots: Mutex<BTreeMap<usize, Root>>,
    /// Processes whose frames do not say where they are: stopped, or settling in mid-loop.
    pub(crate) aside: Mutex<HashMap<Frame, (State, SiteId)>>,
    /// The microseconds that the clock has ticked through. It changes only at a tick.
    pub(crate) ticks: AtomicU64,
    pub(crate) recorder: Option<Recorder>,
    pub(crate) tracer: Option<Arc<dyn Tracer>>,
    entry: Option<Entry>,
    placed: BTreeMap<PlacedParId, PlacedPar>,
    memory_maps: Mutex<HashMap<Option<ProcessorId>, Workspace>>,
    channels: Mutex<Vec<Workspace>>,
    /// None if links cannot be bypassed, since a process outside a group might use its channels.
    bypasses: Option<Mutex<HashMap<Channel, Box<Bypass>>>>,
    has_run: AtomicBool,
}

/// A process that the embedder started, and what it needs kept.
pub(crate) struct Root {
    pub(crate) _workspace: Workspace,
    pub(crate) _captures: Option<Arc<Captures>>,
    pub(crate) processor: Option<ProcessorId>,
    pub(crate) ticket: Ticket,
}

/// What the current thread is to a machine.
#[derive(Clone, Copy)]
pub(crate) struct Seat {
    pub(crate) machine: *const Machine,
    pub(crate) worker: usize,
    /// Whether it may use its run queue.
    pub(crate) active: bool,
}

thread_local! {
    pub(crate) static SEAT: Cell<Option<Seat>> = const { Cell::new(None) };
}

impl Machine {
    /// Verifies an image and compiles it to native code.
    ///
    /// # Safety
    /// The verifier checks types and ids, but not the addresses that the code computes. So the
    /// image must be one that occrun's compiler made, or this process must be one that the image's
    /// author may do anything in.
    pub unsafe fn load(
        image: Image,
        options: Options,
        embedder: Arc<dyn Embedder>,
    ) -> Result<Machine, LoadError> {
        let threads = options.threads.max(1);
        let code = Code::compile(&image, options.profiling != Profiling::Off, threads)?;
        Ok(Machine {
            embedder,
            contexts: (0..threads).map(|_| Context::new()).collect(),
            pool: Pool::new(threads),
            inboxes: (0..threads).map(|_| Inbox::new()).collect(),
            hungry_spinners: AtomicUsize::new(0),
            timers: Timers::new(),
            stacks: Stacks::new(code.stack_bytes),
            priorities: code.prioritised.then(Priorities::new),
            roots: Mutex::default(),
            aside: Mutex::default(),
            ticks: AtomicU64::new(0),
            recorder: Recorder::new(options.profiling, threads),
            tracer: options.tracer,
            entry: image.entry,
            placed: image.placed,
            memory_maps: Mutex::default(),
            channels: Mutex::default(),
            bypasses: (image.usage_checked && !code.nests_placements).then(Mutex::default),
            has_run: AtomicBool::new(false),
            code,
        })
    }

    /// Where the program starts, if it starts on this node.
    pub fn entry(&self) -> Option<&Entry> {
        self.entry.as_ref()
    }

    /// A `PLACED PAR` of the image.
    pub fn placed(&self, par: PlacedParId) -> Option<&PlacedPar> {
        self.placed.get(&par)
    }

    /// Runs processes until [`Machine::stop`]. The calling thread is the first worker.
    /// It fails if the system refuses a thread or a stack, or if the machine has been run before.
    pub fn run(&self) -> std::io::Result<()> {
        // Each context must have just one worker.
        if self.has_run.swap(true, Ordering::Relaxed) {
            return Err(std::io::Error::other("a machine can be run only once"));
        }
        std::thread::scope(|scope| {
            let result = (|| {
                let named = |name: String| std::thread::Builder::new().name(name);
                named("clock".into()).spawn_scoped(scope, || self.timers.keep_time(self))?;
                for index in 1..self.contexts.len() {
                    let worker = Worker::new(self, index)?;
                    named(format!("worker {index}")).spawn_scoped(scope, || worker.run())?;
                }
                Worker::new(self, 0).map(Worker::run)
            })();
            self.stop();
            result
        })
    }

    /// Makes [`Machine::run`] return soon, whatever the processes are doing.
    pub fn stop(&self) {
        self.pool.stop(self);
        self.timers.stop();
    }

    /// Makes an empty channel that lives as long as the machine.
    pub fn new_channel(&self) -> Channel {
        let word = Workspace::word();
        let channel = Channel::at(word.address());
        lock(&self.channels).push(word);
        channel
    }

    /// Starts the program, with a channel for each of [`Entry::channels`].
    ///
    /// # Safety
    /// The channels must stay live until the program has terminated.
    pub unsafe fn start_entry(
        &self,
        channels: &[Channel],
        ticket: Ticket,
    ) -> Result<(), StartError> {
        let function = self.entry.as_ref().ok_or(StartError::Mismatch)?.function;
        let arguments: Vec<u64> = channels.iter().map(|c| c.address() as u64).collect();
        self.start(function, &arguments, None, None, ticket)
    }

    /// Starts a placement.
    ///
    /// # Safety
    /// The placement must be of this image, and the captures of its `PLACED PAR`, with every value
    /// that it uses. Every channel that it uses must be set, and stay live until it has terminated.
    pub unsafe fn start_placement(
        &self,
        placement: &Placement,
        captures: &Arc<Captures>,
        ticket: Ticket,
    ) -> Result<(), StartError> {
        let indices = placement.indices.iter().map(|&index| index as u64);
        let arguments: Vec<u64> = [captures.address()].into_iter().chain(indices).collect();
        let processor = Some(placement.processor);
        self.start(
            placement.function,
            &arguments,
            processor,
            Some(captures.clone()),
            ticket,
        )
    }

    fn start(
        &self,
        function: FunctionId,
        arguments: &[u64],
        processor: Option<ProcessorId>,
        captures: Option<Arc<Captures>>,
        ticket: Ticket,
    ) -> Result<(), StartError> {
        let unit = self
            .code
            .root(function)
            .filter(|unit| unit.parameters.len() == arguments.len());
        let unit = unit.ok_or(StartError::Mismatch)?;
        let workspace = Workspace::new(ROOT_OFFSET as u64 + unit.bytes)?;
        // SAFETY: the workspace has room for both, and stays until the process terminates.
        let frame = unsafe {
            (workspace.address() as *mut Option<ProcessorId>).write(processor);
            Frame::at(workspace.address() + ROOT_OFFSET)
        };
        frame.set_resume(unit.start);
        for (home, &argument) in unit.parameters.iter().zip(arguments) {
            home.inspect(|&home| frame.set_register(home, argument));
        }
        if let Some(priorities) = &self.priorities {
            frame.set_tag(priorities.first(&self.code, processor));
        }
        let root = Root {
            _workspace: workspace,
            _captures: captures,
            processor,
            ticket,
        };
        lock(&self.roots).insert(frame.address(), root);
        if let Some(tracer) = &self.tracer {
            tracer.started(self.nanos(), processor);
        }
        self.wake(frame);
        Ok(())
    }

    pub(crate) fn processor_of(&self, frame: Frame) -> Option<ProcessorId> {
        let root = frame.ancestors().last().unwrap_or(frame);
        // SAFETY: `start` put it there.
        unsafe { *((root.address() - ROOT_OFFSET) as *const Option<ProcessorId>) }
    }

    /// Lets a process that the embedder held go on, its request done.
    pub fn resume(&self, process: Process) {
        self.retry(process.done());
    }

    /// Lets a process that the embedder held make its request again.
    pub fn retry(&self, process: Process) {
        self.answer(process.frame, matches!(process.action, Action::Continue));
        self.wake(task::enqueueable(&self.code, process));
    }

    /// Wakes an `ALT` so that it tests its guards again. It does no harm if none is ready.
    pub fn signal(&self, alternative: Alternative) {
        if let Some(task) = self.raise(alternative) {
            self.wake(task);
        }
    }

    /// Signals an `ALT`. Gives the task that ends its wait, if that is the caller's to wake.
    pub(crate) fn raise(&self, alternative: Alternative) -> Option<Frame> {
        let task = alternative.signal()?;
        self.answer(task::process_frame(&self.code, task), true);
        Some(task)
    }

    /// Turns a channel into a link. A process that waits on it makes its request again, which
    /// takes it to the embedder.
    ///
    /// # Safety
    /// The channel must be live. Either no process has it yet, or the call comes from a worker,
    /// for a suspended process that has one of its ends.
    pub unsafe fn mark(&self, channel: Channel, link: LinkId) {
        match channel.replace(Word::Link(link.0)) {
            Word::Input(frame) | Word::Output(frame) => {
                // SAFETY: the word held a suspended process, which is now ours.
                let frame = unsafe { Frame::at(frame) };
                if let Some(point) = self.code.point_at(frame.resume()) {
                    self.retry(Process::new(frame, Action::Request(point.into()), None));
                }
            }
            // SAFETY: the word held an enabled alternative, which is now ours.
            Word::Alt(alt) => self.signal(unsafe { Alternative::at(alt) }),
            Word::Empty | Word::Link(_) => {}
        }
    }

    /// Lets the two ends of a link meet without the embedder, if the tracer has a meter for it. The
    /// channel then does not show as marked. That lasts until a process in debt comes to it.
    ///
    /// # Safety
    /// The channel must be live and marked, and the link unused. The placements that have its ends
    /// must not have started, and it must not be unmarked until they have terminated.
    pub unsafe fn bypass(&self, channel: Channel, link: LinkId) {
        if let (Some(bypasses), Some(tracer)) = (&self.bypasses, &self.tracer)
            && let Some(meter) = tracer.meter(link)
        {
            let bypass = Box::new(Bypass {
                word: AtomicUsize::new(Word::Empty.encode()),
                link: link.0,
                meter,
            });
            let bits = &raw const *bypass as usize | BYPASS_TAG;
            lock(bypasses).insert(channel, bypass);
            channel.own_word().store(bits, Ordering::Release);
        }
    }

    /// Turns a link back into an empty channel. Retry or signal whatever waited on the link.
    ///
    /// # Safety
    /// The channel must be live, and marked.
    pub unsafe fn unmark(&self, channel: Channel) {
        let was_bypassed = channel.bypass().is_some();
        (channel.own_word()).store(Word::Empty.encode(), Ordering::Release);
        if let Some(bypasses) = self.bypasses.as_ref().filter(|_| was_bypassed) {
            lock(bypasses).remove(&channel);
        }
    }

    /// Whether only the embedder can make anything happen: no process can run, and none awaits a timer.
    pub fn is_quiescent(&self) -> bool {
        self.timers.if_none(|| self.pool.is_idle())
    }

    /// Says what every process is doing, holding the workers still meanwhile.
    ///
    /// It waits for busy workers to leave the embedder's methods. So of those methods only
    /// [`Embedder::wait`] and [`Embedder::idle`] may call it, and no lock that the others take may be held.
    pub fn snapshot(&self) -> Snapshot {
        self.pool
            .while_paused(self, |mail| snapshot::take(self, mail))
    }

    /// The site of one of [`Process::callers`].
    pub fn site_at(&self, caller: usize) -> Option<SiteId> {
        self.code.point_at(caller)?.site
    }

    /// Takes what has been recorded since the last call.
    pub fn take_profile(&self) -> Profile {
        self.recorder
            .as_ref()
            .map(Recorder::take)
            .unwrap_or_default()
    }

    /// Nanoseconds since the Unix epoch, as of when the machine was loaded. It never goes back.
    pub fn nanos(&self) -> u64 {
        self.timers.nanos()
    }

    /// Makes a suspended process, or a task, runnable.
    pub(crate) fn wake(&self, frame: Frame) {
        let seat = SEAT.get().filter(|seat| std::ptr::eq(seat.machine, self));
        if let Some(seat) = seat.filter(|seat| seat.active) {
            // SAFETY: this thread is that worker, and holds no borrow of a queue.
            unsafe { self.enqueue(seat.worker, frame, None) };
            // Native code may be waiting for this call to return.
            if self.contexts[seat.worker].is_outranked() {
                self.attend(seat.worker);
            }
        } else {
            let (batch, is_counted) = (Batch::of(frame), false);
            let from = seat.map(|seat| seat.worker);
            self.pool.deliver(self, Mail { batch, is_counted }, from);
        }
    }

    /// The address of a processor's memory map.
    pub(crate) fn memory_map(&self, processor: Option<ProcessorId>) -> Result<usize, StartError> {
        let mut maps = lock(&self.memory_maps);
        if let Some(map) = maps.get(&processor) {
            return Ok(map.address());
        }
        let map = Workspace::sparse(Instruction::MEMORY_MAP_BYTES)?;
        Ok(maps.entry(processor).or_insert(map).address())
    }
}

impl Links for Machine {
    fn is_ready(&self, link: LinkId, debt: Option<Debt>) -> bool {
        self.embedder.ready(self, link, debt)
    }

    fn expect(&self, link: LinkId, acceptance: &[u64]) {
        self.embedder.expect(link, acceptance);
    }
}

impl Bell for Machine {
    fn attend(&self, worker: usize) {
        self.contexts[worker].attention.store(1, Ordering::Release);
    }

    fn interrupt(&self) {
        self.embedder.interrupt();
    }

    fn start_clock(&self) {
        self.timers.wake_clock();
    }
}
