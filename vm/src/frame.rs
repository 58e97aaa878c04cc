//! The frame of a blocking function, which also stands for the process that is suspended in it.
//!
//! A frame is a [`Header`], then a tag if the machine uses tags, the function's locals, the homes
//! of its registers, and the frames of whatever it calls or runs in parallel.

use std::sync::atomic::{AtomicU64, Ordering};

use occrun_proto::bytecode::{ProcessorId, Type};

use crate::channel::Channel;

/// The words at the start of a frame.
#[derive(Debug)]
#[repr(C)]
pub(crate) struct Header {
    /// The next frame in a run queue; or, during an input or output, the channel.
    pub(crate) next: usize,
    /// The code to go on with, which also identifies the point in the program. Zero once a branch
    /// has terminated.
    pub(crate) resume: usize,
    /// A message word, the address of a [`Transfer`], the result of a request, the number of
    /// branches still running, or the alternation that the process waits in.
    pub(crate) data: u64,
    /// The frame of the caller or of the `PAR`. Zero in a root.
    pub(crate) up: usize,
}

/// The bytes that an input or output has still to transfer.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub(crate) struct Transfer {
    /// Null for an input that throws them away.
    pub(crate) address: *mut u8,
    pub(crate) bytes: usize,
}

impl Transfer {
    pub(crate) const EMPTY: Transfer = Transfer {
        address: std::ptr::dangling_mut(),
        bytes: 0,
    };

    pub(crate) fn after(self, done: usize) -> Transfer {
        let step = if self.address.is_null() { 0 } else { done };
        Transfer {
            address: self.address.wrapping_add(step),
            bytes: self.bytes - done,
        }
    }

    /// # Safety
    /// `source` must have `count` bytes, and this must be a live input with at least that many.
    pub(crate) unsafe fn write(self, source: *const u8, count: usize) {
        if !self.address.is_null() {
            // SAFETY: the caller's promise.
            unsafe { self.address.copy_from(source, count) };
        }
    }
}

/// Where a register is kept while its process is suspended.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Home {
    pub(crate) offset: u64,
    pub(crate) ty: Type,
}

/// The processor and priority of a process, which frames carry when the machine needs them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Tag(pub(crate) u64);

impl Tag {
    const PLACED: u64 = 1 << 31;

    /// The highest priority on a processor.
    pub(crate) fn first(processor: Option<ProcessorId>) -> Tag {
        Tag(processor.map_or(0, |id| u64::from(id.0 as u32) << 32 | Tag::PLACED))
    }

    pub(crate) fn processor(self) -> Option<ProcessorId> {
        (self.0 & Tag::PLACED != 0).then_some(ProcessorId((self.0 >> 32) as i32))
    }

    /// Zero is the highest.
    pub(crate) fn priority(self) -> u64 {
        self.0 & (Tag::PLACED - 1)
    }

    pub(crate) fn lowered(self, levels: u64) -> Tag {
        let priority = self.priority().saturating_add(levels).min(Tag::PLACED - 1);
        Tag(self.0 - self.priority() + priority)
    }
}

/// The address of a live frame that the holder has to itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[repr(transparent)]
pub(crate) struct Frame(usize);

macro_rules! header_words {
    ($($field:ident, $set:ident: $ty:ty;)*) => {$(
        pub(crate) fn $field(self) -> $ty {
            // SAFETY: a frame starts with a header.
            unsafe { (*(self.0 as *const Header)).$field }
        }

        pub(crate) fn $set(self, value: $ty) {
            // SAFETY: a frame starts with a header.
            unsafe { (*(self.0 as *mut Header)).$field = value }
        }
    )*};
}

impl Frame {
    /// # Safety
    /// `address` must be that of a frame, or of a task's header, for as long as the result is used.
    pub(crate) unsafe fn at(address: usize) -> Frame {
        Frame(address)
    }

    pub(crate) fn address(self) -> usize {
        self.0
    }

    header_words! {
        next, set_next: usize;
        resume, set_resume: usize;
        data, set_data: u64;
        up, set_up: usize;
    }

    pub(crate) fn parent(self) -> Option<Frame> {
        Some(Frame(self.up())).filter(|parent| parent.0 != 0)
    }

    /// Its parent, that one's parent, and so on up to a root.
    pub(crate) fn ancestors(self) -> impl Iterator<Item = Frame> {
        std::iter::successors(self.parent(), |frame| frame.parent())
    }

    /// The frame that the layout puts at this offset.
    pub(crate) fn child(self, offset: u64) -> Frame {
        Frame(self.0 + offset as usize)
    }

    pub(crate) fn channel(self) -> Channel {
        Channel::at(self.next())
    }

    /// Counts off a branch of this frame's `PAR`. True if it was the last.
    pub(crate) fn join(self) -> bool {
        // SAFETY: the word is aligned, and during a `PAR` only its branches touch it.
        let count = unsafe { AtomicU64::from_ptr(&raw mut (*(self.0 as *mut Header)).data) };
        count.fetch_sub(1, Ordering::AcqRel) == 1
    }

    pub(crate) fn transfer(self) -> Transfer {
        // SAFETY: in an input or output of bytes, `data` is the address of one.
        unsafe { *(self.data() as *const Transfer) }
    }

    pub(crate) fn set_transfer(self, transfer: Transfer) {
        // SAFETY: as for `transfer`.
        unsafe { *(self.data() as *mut Transfer) = transfer }
    }

    /// The message word, seen as bytes.
    pub(crate) fn word_transfer(self, bytes: u8) -> Transfer {
        let address = (self.0 + std::mem::offset_of!(Header, data)) as *mut u8;
        Transfer {
            address,
            bytes: bytes.into(),
        }
    }

    pub(crate) fn tag(self) -> Tag {
        // SAFETY: the callers know that frames have tags.
        Tag(unsafe { *((self.0 + size_of::<Header>()) as *const u64) })
    }

    pub(crate) fn set_tag(self, tag: Tag) {
        // SAFETY: as for `tag`.
        unsafe { *((self.0 + size_of::<Header>()) as *mut u64) = tag.0 }
    }

    /// Sets a scalar register of a process that has yet to start.
    pub(crate) fn set_home(self, home: Home, bits: u64) {
        let address = self.0 + home.offset as usize;
        // SAFETY: the layout gave the register at least four aligned bytes, or eight if it is wider.
        unsafe {
            match home.ty.bytes() {
                ..=4 => *(address as *mut u32) = bits as u32,
                _ => *(address as *mut u64) = bits,
            }
        }
    }
}
