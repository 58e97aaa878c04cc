//! The stacks that native code runs on.
//!
//! A blocked process has no stack. But one that is preempted in a loop keeps the stack that it was
//! running on, and its worker takes another. So a function that never blocks can be an ordinary
//! native function, and its loops need no way to be entered from the side.

use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};

use corosensei::stack::DefaultStack;
use corosensei::{Coroutine, CoroutineResult};
use occrun_proto::bytecode::{Fault, SiteId};

use super::{Context, Guards};
use crate::sync::lock;

/// Each stack takes two of the 65,530 mappings that Linux allows by default. Past this many,
/// processes that are not preempted wait for one that is to block or end.
const MOST_STACKS: usize = 8192;
/// How many unused stacks are kept.
const MOST_SPARE: usize = 32;

/// Runs a frame's code with a worker's context, and gives a code that says why it returned.
pub(crate) type Enter = unsafe extern "C" fn(*const Context, usize) -> u32;

/// What a stack is resumed with: the worker's context, and a frame unless it is preempted.
pub(crate) type Entry = (*const Context, usize);
pub(crate) type Yielder = corosensei::Yielder<Entry, Exit>;

/// Why native code stopped running.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Exit {
    /// It returned this code, and left nothing on the stack.
    Returned(u32),
    /// A loop saw the attention flag. `base` is the frame of the function that it is in.
    Polled { safepoint: u32, base: usize },
    /// A check failed.
    Failed {
        safepoint: u32,
        base: usize,
        values: [u64; Fault::MAX_VALUES],
    },
}

pub(crate) struct Stack(Coroutine<Entry, Exit, ()>);

// SAFETY: only native code and its helpers run on it. They keep nothing of a thread across a
// switch, and get the new worker's context each time.
unsafe impl Send for Stack {}

impl Stack {
    pub(crate) fn run(&mut self, context: &Context, frame: usize) -> Exit {
        match self.0.resume((context, frame)) {
            CoroutineResult::Yield(exit) => exit,
            CoroutineResult::Return(()) => unreachable!("a stack's loop has no end"),
        }
    }
}

impl Drop for Stack {
    fn drop(&mut self) {
        // SAFETY: nothing on the stack has a destructor, and native frames cannot be unwound.
        unsafe { self.0.force_reset() };
    }
}

/// Leaves native code from inside a helper, and gives the context of the worker that resumes it.
///
/// # Safety
/// `context` must be the one that the calling native code runs with.
pub(crate) unsafe fn suspend(context: *const Context, exit: Exit) -> *const Context {
    // SAFETY: the yielder is this stack's, and each context belongs to the thread that we are on
    // when we use it.
    unsafe {
        let yielder = (*context).local().yielder;
        let (context, _) = (*yielder).suspend(exit);
        (*context).local().yielder = yielder;
        context
    }
}

/// A process in the middle of a loop.
pub(crate) struct Preempted {
    pub(crate) stack: Stack,
    pub(crate) site: SiteId,
    /// What `Context::within` held, for a profile.
    pub(crate) within: u32,
    pub(crate) guards: Option<Guards>,
    /// How many ticks it has run through since it last made a request.
    pub(crate) ticks: u32,
    /// Whether it has been noted as waiting for its debt to be settled.
    pub(crate) settling: bool,
}

impl std::fmt::Debug for Preempted {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Preempted")
            .field("site", &self.site)
            .finish_non_exhaustive()
    }
}

/// A machine's supply of stacks.
pub(crate) struct Stacks {
    bytes: usize,
    made: AtomicUsize,
    spare: Mutex<Vec<Stack>>,
}

impl Stacks {
    pub(crate) fn new(bytes: usize) -> Stacks {
        Stacks {
            bytes,
            made: AtomicUsize::new(0),
            spare: Mutex::default(),
        }
    }

    pub(crate) fn take(&self, enter: Enter) -> std::io::Result<Stack> {
        if let Some(stack) = lock(&self.spare).pop() {
            return Ok(stack);
        }
        if self.made.load(Ordering::Relaxed) >= MOST_STACKS {
            return Err(std::io::ErrorKind::OutOfMemory.into());
        }
        let memory = DefaultStack::new(self.bytes)?;
        self.made.fetch_add(1, Ordering::Relaxed);
        Ok(Stack(Coroutine::with_stack(
            memory,
            move |yielder: &Yielder, mut entry: Entry| {
                loop {
                    let (context, frame) = entry;
                    // SAFETY: a worker passes its own context, and a frame that is ready to go on.
                    let code = unsafe {
                        (*context).local().yielder = yielder;
                        enter(context, frame)
                    };
                    entry = yielder.suspend(Exit::Returned(code));
                }
            },
        )))
    }

    /// Takes back a stack that has nothing on it.
    pub(crate) fn give_back(&self, stack: Stack) {
        let mut spare = lock(&self.spare);
        if spare.len() < MOST_SPARE {
            spare.push(stack);
        } else {
            self.discard(stack);
        }
    }

    pub(crate) fn discard(&self, stack: Stack) {
        drop(stack);
        self.made.fetch_sub(1, Ordering::Relaxed);
    }
}
