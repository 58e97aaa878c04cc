//! The far ends of the console's channels, which are on the first node.

use std::collections::VecDeque;

use crate::runtime::LinkId;
use occrun_proto::job::{FromJob, Output, Stream, WantInput};

/// On the keyboard, the end of input; on the screen and error channels, a flush.
const MARK: u8 = 0xFF;

/// Output is not gathered past this many bytes.
const BATCH: usize = 32 << 10;

/// How many end marks answer one demand for the keyboard.
const END_MARKS: usize = 64;

#[derive(Debug, Default)]
struct Port {
    link: Option<LinkId>,
    /// For an output stream, the bytes that await credit.
    outstanding: u64,
    /// For an input stream, the bytes not yet pushed on its link.
    pending: VecDeque<u8>,
}

/// Bytes on their way between the program's channels and the launcher.
#[derive(Debug, Default)]
pub(super) struct Console {
    ports: [Port; 5],
    credit: u64,
    /// What has been output, in order across the streams.
    output: Vec<Output>,
    gathered: usize,
    keyboard: Keyboard,
}

#[derive(Debug, Default, PartialEq)]
enum Keyboard {
    #[default]
    Quiet,
    Wanted,
    Asked,
    Ended,
}

impl Console {
    pub(super) fn new(credit: u64) -> Console {
        Console {
            credit,
            ..Console::default()
        }
    }

    pub(super) fn attach(&mut self, stream: Stream, link: LinkId) {
        self.ports[stream as usize].link = Some(link);
    }

    pub(super) fn link(&self, stream: Stream) -> Option<LinkId> {
        self.ports[stream as usize].link
    }

    /// Takes as much output as there is credit for, and says how much that was.
    pub(super) fn take(&mut self, stream: Stream, bytes: &[u8]) -> usize {
        let bytes = &bytes[..bytes.len().min(self.room(stream))];
        if bytes.is_empty() {
            return 0;
        }
        if self
            .output
            .last()
            .is_none_or(|last| last.stream != stream as i32)
        {
            self.output.push(Output {
                stream: stream.into(),
                bytes: Vec::new(),
            });
        }
        if let Some(Output { bytes: output, .. }) = self.output.last_mut() {
            let before = output.len();
            // Output leaves within a millisecond in any case, so a flush need do no more.
            output.extend(
                bytes
                    .iter()
                    .filter(|&&b| b != MARK || stream == Stream::ToServer),
            );
            self.gathered += output.len() - before;
            self.ports[stream as usize].outstanding += (output.len() - before) as u64;
        }
        bytes.len()
    }

    /// Requests are not taken while replies back up, or a program that never read its replies
    /// would fill the memory with them.
    fn room(&self, stream: Stream) -> usize {
        let replies = &self.ports[Stream::FromServer as usize].pending;
        if stream == Stream::ToServer && !replies.is_empty() {
            return 0;
        }
        self.credit
            .saturating_sub(self.ports[stream as usize].outstanding) as usize
    }

    pub(super) fn credit(&mut self, stream: Stream, bytes: u64) {
        let outstanding = &mut self.ports[stream as usize].outstanding;
        *outstanding = outstanding.saturating_sub(bytes);
    }

    /// Whether some stream is out of credit, which the launcher will send in time.
    pub(super) fn awaits_credit(&self) -> bool {
        self.ports
            .iter()
            .any(|port| port.outstanding >= self.credit)
    }

    pub(super) fn input(&mut self, stream: Stream, bytes: &[u8], end: bool) {
        self.ports[stream as usize].pending.extend(bytes);
        if stream == Stream::Keyboard && self.keyboard != Keyboard::Ended {
            self.keyboard = if end {
                Keyboard::Ended
            } else {
                Keyboard::Quiet
            };
        }
    }

    /// Says that a process has read all that the keyboard has given, and wants more.
    pub(super) fn demand_keyboard(&mut self) {
        let pending = &mut self.ports[Stream::Keyboard as usize].pending;
        match self.keyboard {
            _ if !pending.is_empty() => {}
            Keyboard::Quiet => self.keyboard = Keyboard::Wanted,
            Keyboard::Ended => pending.extend([MARK; END_MARKS]),
            Keyboard::Wanted | Keyboard::Asked => {}
        }
    }

    /// Gives at most `room` bytes of an input stream.
    pub(super) fn give(&mut self, stream: Stream, room: usize) -> Vec<u8> {
        let pending = &mut self.ports[stream as usize].pending;
        pending.drain(..room.min(pending.len())).collect()
    }

    pub(super) fn has_messages(&self) -> bool {
        !self.output.is_empty() || self.keyboard == Keyboard::Wanted
    }

    pub(super) fn is_full(&self) -> bool {
        self.gathered >= BATCH
    }

    /// Gives the messages for the launcher. A prompt goes before the demand for its answer.
    pub(super) fn drain(&mut self, mut report: impl FnMut(FromJob)) {
        self.gathered = 0;
        for output in self
            .output
            .drain(..)
            .filter(|output| !output.bytes.is_empty())
        {
            report(output.into());
        }
        if self.keyboard == Keyboard::Wanted {
            self.keyboard = Keyboard::Asked;
            report(WantInput {}.into());
        }
    }
}
