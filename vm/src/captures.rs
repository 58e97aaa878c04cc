//! The values and channels that the placements of a `PLACED PAR` take from outside.

use occrun_proto::bytecode::{CaptureKind, PlacedPar};

use crate::channel::Channel;
use crate::workspace::{StartError, Workspace};

/// The record that [`PlacedPar`] describes: either one that a process made, or a copy for
/// placements that came from another node.
///
/// Captures are numbered as in [`PlacedPar::captures`]. Methods give `None` for a number or an
/// element that is out of range or of the wrong kind.
#[derive(Debug)]
pub struct Captures {
    record: *const u64,
    entries: Vec<Entry>,
    /// The record of a copy, then the memory of each capture.
    memory: Vec<Workspace>,
    channels: Vec<Workspace>,
}

#[derive(Debug)]
struct Entry {
    kind: CaptureKind,
    address: usize,
    dimensions: Vec<u64>,
}

// SAFETY: the record does not change while placements run.
unsafe impl Send for Captures {}
// SAFETY: as above.
unsafe impl Sync for Captures {}

impl Entry {
    fn elements(&self) -> Option<u64> {
        self.dimensions
            .iter()
            .try_fold(1, |product: u64, &length| product.checked_mul(length))
    }

    fn bytes(&self) -> Option<u64> {
        self.elements()?.checked_mul(match self.kind {
            CaptureKind::Value { bytes } => bytes,
            CaptureKind::Channel => 8,
        })
    }
}

impl Captures {
    /// Reads the record that a process made.
    ///
    /// # Safety
    /// `record` must be laid out for `par`, and outlive the result.
    pub(crate) unsafe fn read(par: &PlacedPar, record: *const u64) -> Captures {
        let mut next = record;
        // SAFETY: the caller promises a word for each address and each dimension.
        let mut word = || unsafe {
            next = next.add(1);
            next.sub(1).read_unaligned()
        };
        let entries = par.captures.iter().map(|capture| Entry {
            kind: capture.kind,
            address: word() as usize,
            dimensions: (0..capture.rank).map(|_| word()).collect(),
        });
        Captures {
            record,
            entries: entries.collect(),
            memory: Vec::new(),
            channels: Vec::new(),
        }
    }

    /// Makes a record with these dimensions for each capture, every value zero and no channel
    /// set. Large captures cost memory only where they are set.
    pub fn new(par: &PlacedPar, dimensions: &[Vec<u64>]) -> Result<Captures, StartError> {
        let ranks = par.captures.iter().map(|capture| capture.rank as usize);
        if !ranks.eq(dimensions.iter().map(Vec::len)) {
            return Err(StartError::Mismatch);
        }
        let words = dimensions
            .iter()
            .map(|lengths| lengths.len() as u64 + 1)
            .sum::<u64>();
        let mut memory = vec![Workspace::new(words * 8)?];
        let mut record = Vec::new();
        let mut entries = Vec::new();
        for (capture, lengths) in par.captures.iter().zip(dimensions) {
            let mut entry = Entry {
                kind: capture.kind,
                address: 0,
                dimensions: lengths.clone(),
            };
            let bytes = Workspace::sparse(entry.bytes().ok_or(StartError::Mismatch)?)?;
            entry.address = bytes.address();
            record.push(entry.address as u64);
            record.extend(lengths);
            memory.push(bytes);
            entries.push(entry);
        }
        let address = memory[0].address() as *mut u64;
        // SAFETY: the first workspace was made for exactly these words.
        unsafe { address.copy_from_nonoverlapping(record.as_ptr(), record.len()) };
        Ok(Captures {
            record: address,
            entries,
            memory,
            channels: Vec::new(),
        })
    }

    pub(crate) fn address(&self) -> u64 {
        self.record as u64
    }

    /// The length of each dimension of a capture.
    pub fn dimensions(&self, capture: u32) -> Option<&[u64]> {
        Some(&self.entries.get(capture as usize)?.dimensions)
    }

    /// The bytes of a value.
    pub fn value(&self, capture: u32) -> Option<&[u8]> {
        let (address, bytes) = self.value_range(capture)?;
        // SAFETY: the record gives the range, and no process may assign to a captured value.
        Some(unsafe { std::slice::from_raw_parts(address, bytes) })
    }

    /// The bytes of a value, to set them. Only a record from [`Captures::new`] allows it.
    pub fn value_mut(&mut self, capture: u32) -> Option<&mut [u8]> {
        let (address, bytes) = self.value_range(capture).filter(|_| self.is_copy())?;
        // SAFETY: `self` owns the range, and no placement has it before `self` is shared.
        Some(unsafe { std::slice::from_raw_parts_mut(address, bytes) })
    }

    /// An element of a captured channel, by its row-major position, if it is set.
    pub fn channel(&self, capture: u32, element: u64) -> Option<Channel> {
        // SAFETY: the slot is within the table.
        let address = unsafe { self.slot(capture, element)?.read_unaligned() };
        (address != 0).then(|| Channel::at(address))
    }

    /// Sets an element of a captured channel. Only a record from [`Captures::new`] allows it.
    pub fn set_channel(&mut self, capture: u32, element: u64, channel: Channel) -> Option<()> {
        let slot = self.slot(capture, element).filter(|_| self.is_copy())?;
        // SAFETY: `self` owns the table, and the slot is within it.
        unsafe { slot.write(channel.address()) };
        Some(())
    }

    /// Makes an empty channel that lives as long as this record.
    pub fn new_channel(&mut self) -> Channel {
        let word = Workspace::word();
        let channel = Channel::at(word.address());
        self.channels.push(word);
        channel
    }

    fn is_copy(&self) -> bool {
        !self.memory.is_empty()
    }

    fn value_range(&self, capture: u32) -> Option<(*mut u8, usize)> {
        let entry = self
            .entries
            .get(capture as usize)
            .filter(|e| e.kind != CaptureKind::Channel)?;
        Some(match entry.bytes()? {
            0 => (std::ptr::dangling_mut(), 0),
            bytes => (entry.address as *mut u8, bytes as usize),
        })
    }

    fn slot(&self, capture: u32, element: u64) -> Option<*mut usize> {
        let entry = self
            .entries
            .get(capture as usize)
            .filter(|e| e.kind == CaptureKind::Channel)?;
        (element < entry.elements()?).then(|| (entry.address + 8 * element as usize) as *mut usize)
    }
}
