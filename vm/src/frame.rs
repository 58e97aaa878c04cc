//! The frame of a blocking function, which also stands for the process that is suspended in it.
//!
//! A frame is a [`Header`], then a tag if the image has a `PRI PAR`, the function's locals, the homes
//! of its registers, and the frames of whatever it calls or runs in parallel.

use std::sync::atomic::{AtomicU64, Ordering};

use occrun_proto::bytecode::Type;

use crate::channel::Channel;

/// The words at the start of a frame.
#[derive(Debug)]
#[repr(C)]
pub(crate) struct Header {
    /// The next frame in a run queue; or, during an input or output, the channel. While it waits
    /// there or in a `PAR`, the bits above an address may name a worker: see [`Frame::worker`].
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

/// How many bits an address may have.
const ADDRESS_BITS: u32 = 48;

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
        Channel::at(self.next() & ((1 << ADDRESS_BITS) - 1))
    }

    /// The worker that a waiting process would like to go on with. After a `PAR` that native code
    /// started it may be any number, since that leaves the word as it was.
    pub(crate) fn worker(self) -> Option<usize> {
        (self.next() >> ADDRESS_BITS).checked_sub(1)
    }

    pub(crate) fn set_worker(self, worker: Option<usize>) {
        let number = worker.and_then(|worker| u16::try_from(worker + 1).ok());
        self.set_next(self.channel().address() | usize::from(number.unwrap_or(0)) << ADDRESS_BITS);
    }

    /// Starts to fetch the frames around this one, which are those of its caller or its `PAR`. If
    /// another core has them, they then come together and not one after another.
    pub(crate) fn prefetch_neighbours(self) {
        #[cfg(target_arch = "x86_64")]
        for line in -3..=3 {
            let address = self.0.wrapping_add_signed(64 * line);
            // SAFETY: a prefetch has no effect that a program can see, whatever its address.
            unsafe {
                std::arch::asm!("prefetchw [{}]", in(reg) address, options(nostack, readonly, preserves_flags));
            }
        }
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

    /// The address of its level.
    pub(crate) fn tag(self) -> usize {
        // SAFETY: the callers know that frames have tags.
        unsafe { *((self.0 + size_of::<Header>()) as *const usize) }
    }

    pub(crate) fn set_tag(self, tag: usize) {
        // SAFETY: as for `tag`.
        unsafe { *((self.0 + size_of::<Header>()) as *mut usize) = tag }
    }

    /// Sets a scalar register of a process that has yet to start.
    pub(crate) fn set_register(self, home: Home, bits: u64) {
        let address = self.0 + home.offset as usize;
        // SAFETY: the layout gave the register at least four aligned bytes, or eight if it is wider.
        unsafe {
            match home.ty {
                Type::I64 | Type::F64 => *(address as *mut u64) = bits,
                _ => *(address as *mut u32) = bits as u32,
            }
        }
    }
}
