//! The memory that a placement's processes live in.

use std::ptr::NonNull;

use memmap2::{MmapOptions, MmapRaw};

/// Why a process could not be started.
#[derive(Debug, thiserror::Error)]
pub enum StartError {
    /// The system refused the memory.
    #[error("there is not enough memory for a workspace of {0} bytes")]
    Memory(u64),
    /// The image has no such code, or the arguments do not fit it.
    #[error("the process to start does not match this node's code")]
    Mismatch,
}

/// Below this a workspace comes from the heap, since a mapping costs system calls.
const MAPPED_FROM: u64 = 128 << 10;
/// From here on huge pages pay: filling a workspace is then mostly page faults.
#[cfg(target_os = "linux")]
const HUGE_FROM: u64 = 4 << 20;

/// Zeroed, 8-aligned memory that never moves.
#[derive(Debug)]
pub(crate) enum Workspace {
    Heap(HeapWords),
    Mapped(MmapRaw),
}

/// Words on the heap. Only a raw pointer is kept, so native code may write through their address.
#[derive(Debug)]
pub(crate) struct HeapWords(NonNull<[u64]>);

// SAFETY: it owns plain words, and gives out only their address.
unsafe impl Send for HeapWords {}
// SAFETY: as above.
unsafe impl Sync for HeapWords {}

impl Drop for HeapWords {
    fn drop(&mut self) {
        // SAFETY: the pointer is from a leaked box, and is freed only here.
        drop(unsafe { Box::from_raw(self.0.as_ptr()) });
    }
}

impl Workspace {
    /// Memory that is likely to be used in full.
    pub(crate) fn new(bytes: u64) -> Result<Workspace, StartError> {
        let workspace = Workspace::sparse(bytes)?;
        #[cfg(target_os = "linux")]
        if let (Workspace::Mapped(map), HUGE_FROM..) = (&workspace, bytes) {
            // A kernel without huge pages refuses, and ordinary pages serve.
            let _ = map.advise(memmap2::Advice::HugePage);
        }
        Ok(workspace)
    }

    /// Memory that costs only where it is touched.
    pub(crate) fn sparse(bytes: u64) -> Result<Workspace, StartError> {
        if bytes < MAPPED_FROM {
            return Ok(Workspace::heap(bytes.div_ceil(8) as usize));
        }
        let map = MmapOptions::new().len(bytes as usize).map_anon();
        map.map(|map| Workspace::Mapped(map.into()))
            .map_err(|_| StartError::Memory(bytes))
    }

    /// Memory for one channel word.
    pub(crate) fn word() -> Workspace {
        Workspace::heap(1)
    }

    fn heap(words: usize) -> Workspace {
        let words = vec![0; words].into_boxed_slice();
        Workspace::Heap(HeapWords(Box::leak(words).into()))
    }

    pub(crate) fn address(&self) -> usize {
        match self {
            Workspace::Heap(words) => words.0.cast::<u64>().as_ptr() as usize,
            Workspace::Mapped(map) => map.as_mut_ptr() as usize,
        }
    }
}
