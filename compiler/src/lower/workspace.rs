//! The layout of one procedure's locals.

use occrun_proto::bytecode::{ChannelDeclaration, SiteId};

/// The bytes in a channel, and in an address.
pub(super) const WORD: u64 = 8;

/// Locals are laid out as a stack, so those of disjoint scopes overlay each other.
#[derive(Default)]
pub(super) struct Workspace {
    top: u64,
    size: u64,
    /// Where the last channel ends. No two channels overlap, so that an address tells a name.
    channels_end: u64,
    channels: Vec<ChannelDeclaration>,
}

/// A height of the stack.
#[derive(Clone, Copy)]
pub(super) struct Mark(u64);

impl Workspace {
    /// The offset of new bytes. Past any limit sizes saturate, for the verifier to refuse.
    pub(super) fn allocate(&mut self, bytes: u64) -> u64 {
        const CEILING: u64 = 1 << 60;
        let offset = self.top.next_multiple_of(if bytes > 4 { WORD } else { 4 });
        self.top = (offset + bytes.min(CEILING)).min(CEILING);
        self.size = self.size.max(self.top);
        offset
    }

    /// The offset and size of new channels.
    pub(super) fn allocate_channels(
        &mut self,
        name: &str,
        site: SiteId,
        dimensions: Vec<u32>,
    ) -> (u64, u64) {
        let bytes = dimensions
            .iter()
            .fold(WORD, |bytes, &n| bytes.saturating_mul(n.into()));
        self.top = self.top.max(self.channels_end).next_multiple_of(WORD);
        let offset = self.allocate(bytes);
        self.channels_end = self.top;
        self.channels.push(ChannelDeclaration {
            name: name.to_owned(),
            site,
            offset,
            dimensions,
        });
        (offset, self.top - offset)
    }

    pub(super) fn mark(&self) -> Mark {
        Mark(self.top)
    }

    pub(super) fn release(&mut self, mark: Mark) {
        self.top = mark.0;
    }

    /// The size of the locals, and the channels among them.
    pub(super) fn finish(self) -> (u64, Vec<ChannelDeclaration>) {
        (self.size, self.channels)
    }
}
