//! Whether every schedule writes the same.
//!
//! It does if each run's output is a prefix of one text, and all the runs that reach a state have
//! written as much. So a state need only keep two lengths, and states that differ in nothing but
//! the output before them are one.

use super::states::StateId;

/// How much has been written to the screen, and to the error channel.
pub(super) type Lengths = [u32; 2];

/// What is known of a program's output.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Output {
    /// It is the same under every schedule: this, on the screen and on the error channel. If the
    /// program writes for ever, this is how it starts.
    Same([Vec<u8>; 2]),
    /// Two schedules write different things.
    Differs,
    /// The program goes on writing for ever, and no difference has been seen.
    Endless,
}

#[derive(Default)]
pub(super) struct Transcript {
    longest: [Vec<u8>; 2],
    differs: bool,
    /// A state that two runs reach with more output and less.
    pub(super) uneven: Option<StateId>,
    /// The lengths at termination.
    pub(super) end: Option<Lengths>,
}

impl Transcript {
    pub(super) fn write(&mut self, before: Lengths, output: &[Vec<u8>; 2]) -> Lengths {
        [0, 1].map(|stream| {
            let (longest, bytes) = (&mut self.longest[stream], &output[stream]);
            if !self.differs {
                let known = &longest[before[stream] as usize..];
                let common = known.len().min(bytes.len());
                self.differs = known[..common] != bytes[..common];
                longest.extend_from_slice(&bytes[common..]);
            }
            before[stream].wrapping_add(bytes.len() as u32)
        })
    }

    pub(super) fn terminate(&mut self, lengths: Lengths) {
        self.differs |= self.end.replace(lengths).is_some_and(|it| it != lengths);
        self.differs |= lengths != self.longest.each_ref().map(|text| text.len() as u32);
    }

    /// `can_end` tells whether the program can terminate from the [`Self::uneven`] state.
    pub(super) fn conclude(mut self, can_end: bool) -> Output {
        if let Some(end) = self.end {
            self.terminate(end);
        }
        match self.uneven {
            _ if self.differs || can_end => Output::Differs,
            Some(_) => Output::Endless,
            None => Output::Same(self.longest),
        }
    }
}
