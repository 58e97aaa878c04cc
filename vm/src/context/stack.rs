//! The stacks that native code runs on.
//!
//! A blocked process has no stack. But one that is preempted in a loop keeps the stack that it was
//! running on, and its worker takes another. So a function that never blocks can be an ordinary
//! native function, and its loops need no way to be entered from the side.

use std::ptr::NonNull;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};

use corosensei::stack::{DefaultStack, STACK_ALIGNMENT, StackPointer};
use corosensei::{Coroutine, CoroutineResult};
use memmap2::MmapMut;
use occrun_proto::bytecode::{Fault, SiteId};

use super::{Context, Guards};
use crate::sync::lock;

/// Past this many stacks, processes that have none wait for a preempted one to block or end. It
/// bounds their memory, and each takes two of the 65,530 mappings that Linux allows by default.
const MOST_STACKS: usize = 8192;
/// But each priority of a processor may keep this many, so that no other can shut it out.
const RESERVE: usize = 1024;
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

enum Memory {
    Guarded(DefaultStack),
    /// With no guard page between them, the system counts neighbours as one mapping. The loader
    /// bounds what code needs, so the guard is only a second line of defence.
    Bare(MmapMut),
}

// SAFETY: both kinds are aligned, and stay mapped until they are dropped.
unsafe impl corosensei::stack::Stack for Memory {
    fn base(&self) -> StackPointer {
        match self {
            Memory::Guarded(stack) => stack.base(),
            Memory::Bare(map) => self.limit().saturating_add(map.len()),
        }
    }

    fn limit(&self) -> StackPointer {
        match self {
            Memory::Guarded(stack) => stack.limit(),
            Memory::Bare(map) => NonNull::from(&map[0]).addr(),
        }
    }
}

pub(crate) struct Stack(Coroutine<Entry, Exit, (), Memory>);

// SAFETY: only native code and its helpers run on it. They keep nothing of a thread across a
// switch, and get the new worker's context each time.
unsafe impl Send for Stack {}

impl Stack {
    #[inline]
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

    /// `kept` is how many the priority that wants it has, in an image with several.
    pub(crate) fn take(&self, enter: Enter, kept: Option<usize>) -> std::io::Result<Stack> {
        if let Some(stack) = lock(&self.spare).pop() {
            return Ok(stack);
        }
        let has_reserve = kept.is_some_and(|kept| kept < RESERVE);
        if self.made.load(Ordering::Relaxed) >= MOST_STACKS && !has_reserve {
            return Err(std::io::ErrorKind::OutOfMemory.into());
        }
        let memory = match self.made.load(Ordering::Relaxed) {
            ..MOST_STACKS => Memory::Guarded(DefaultStack::new(self.bytes)?),
            _ => Memory::Bare(MmapMut::map_anon(
                self.bytes.next_multiple_of(STACK_ALIGNMENT),
            )?),
        };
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

#[cfg(test)]
mod tests {
    use super::*;

    unsafe extern "C" fn echo(_: *const Context, frame: usize) -> u32 {
        frame as u32
    }

    #[test]
    fn a_priority_gets_a_working_stack_when_another_has_all_the_rest() {
        let stacks = Stacks::new(64 << 10);
        let low: Vec<Stack> = (0..)
            .map_while(|kept| stacks.take(echo, Some(kept)).ok())
            .collect();
        assert_eq!(low.len(), MOST_STACKS);
        assert!(stacks.take(echo, None).is_err());
        let mut high = stacks.take(echo, Some(0)).unwrap();
        assert!(matches!(high.run(&Context::new(), 7), Exit::Returned(7)));
        assert!(stacks.take(echo, Some(RESERVE)).is_err());
    }
}
