//! The memory that a placement's processes live in.

use std::sync::Arc;

use memmap2::{MmapOptions, MmapRaw};
use occrun_proto::bytecode::ProcessorId;

use crate::{Captures, StartError, Ticket};

/// Below this a workspace comes from the heap, since a mapping costs system calls.
const MAPPED_FROM: u64 = 128 << 10;
/// From here on huge pages pay: filling a workspace is then mostly page faults.
#[cfg(target_os = "linux")]
const HUGE_FROM: u64 = 4 << 20;

/// Zeroed, 8-aligned memory that never moves.
#[derive(Debug)]
pub(crate) enum Workspace {
    Heap(Vec<u64>),
    Mapped(MmapRaw),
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
            return Ok(Workspace::Heap(vec![0; bytes.div_ceil(8) as usize]));
        }
        let map = MmapOptions::new().len(bytes as usize).map_anon();
        map.map(|map| Workspace::Mapped(map.into()))
            .map_err(|_| StartError::Memory(bytes))
    }

    pub(crate) fn address(&self) -> usize {
        match self {
            Workspace::Heap(words) => words.as_ptr() as usize,
            Workspace::Mapped(map) => map.as_mut_ptr() as usize,
        }
    }
}

/// A process that the host started, and what it needs kept.
pub(crate) struct Root {
    pub(crate) _workspace: Workspace,
    pub(crate) _captures: Option<Arc<Captures>>,
    pub(crate) processor: Option<ProcessorId>,
    pub(crate) ticket: Ticket,
}
