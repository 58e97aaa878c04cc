//! The events of a trace, and the bytes that carry them.
//!
//! A trace has millions, so they are packed as they happen and stay so until it is written. Each is
//! a fixed count of varints. The first is its time less the previous event's, in zigzag form.

use super::Occupation;

/// Something that packs into `N` numbers, of which the first is a time.
pub trait Event<const N: usize> {
    /// Its numbers.
    fn numbers(&self) -> [u64; N];

    /// The event that has these numbers.
    fn from_numbers(numbers: [u64; N]) -> Self;
}

/// Packs events of one kind.
#[derive(Debug, Default)]
pub struct Packer {
    bytes: Vec<u8>,
    time: u64,
}

impl Packer {
    /// Adds an event.
    pub fn push<const N: usize>(&mut self, event: &impl Event<N>) {
        let mut numbers = event.numbers();
        let step = numbers[0].wrapping_sub(self.time) as i64;
        self.time = numbers[0];
        numbers[0] = ((step << 1) ^ (step >> 63)) as u64;
        for number in numbers {
            varint(&mut self.bytes, number);
        }
    }

    /// Gives what has been added, and starts afresh.
    pub fn take(&mut self) -> Vec<u8> {
        std::mem::take(self).bytes
    }
}

/// Appends a number as a protobuf varint. prost's own encoder is not part of its public interface.
#[inline(always)]
pub fn varint(bytes: &mut Vec<u8>, mut value: u64) {
    while value >= 0x80 {
        bytes.push(value as u8 | 0x80);
        value >>= 7;
    }
    bytes.push(value as u8);
}

/// The events that a [`Packer`] gave, as far as the bytes are whole.
pub fn unpack<const N: usize, E: Event<N>>(mut bytes: &[u8]) -> impl Iterator<Item = E> {
    let mut time = 0_u64;
    std::iter::from_fn(move || {
        let mut numbers = [0; N];
        bytes = read(bytes, &mut numbers)?;
        time = time.wrapping_add((numbers[0] >> 1) ^ (numbers[0] & 1).wrapping_neg());
        numbers[0] = time;
        Some(E::from_numbers(numbers))
    })
}

/// Gives the bytes that are left.
fn read<'a>(bytes: &'a [u8], numbers: &mut [u64]) -> Option<&'a [u8]> {
    let mut bytes = bytes.iter();
    for number in numbers {
        let mut shift = 0;
        loop {
            let byte = *bytes.next()?;
            *number |= u64::from(byte & 0x7f).checked_shl(shift)?;
            if byte < 0x80 {
                break;
            }
            shift += 7;
        }
    }
    Some(bytes.as_slice())
}

/// Who did something, and where in the source.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Doer {
    /// None for the code outside every placement.
    pub processor: Option<i32>,
    /// None if it is not known.
    pub site: Option<u32>,
}

impl Doer {
    fn numbers(self) -> [u64; 2] {
        let number = |id: Option<u32>| id.map_or(0, |id| u64::from(id) + 1);
        [
            number(self.processor.map(|id| id as u32)),
            number(self.site),
        ]
    }

    fn from_numbers(processor: u64, site: u64) -> Self {
        Self {
            processor: processor.checked_sub(1).map(|id| id as i32),
            site: site.checked_sub(1).map(|id| id as u32),
        }
    }
}

/// A worker ran a processor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Run {
    /// The site is where it left off.
    pub doer: Doer,
    /// When it began.
    pub start: u64,
    /// How long it lasted.
    pub ns: u64,
}

impl Event<4> for Run {
    fn numbers(&self) -> [u64; 4] {
        let [processor, site] = self.doer.numbers();
        [self.start, self.ns, processor, site]
    }

    fn from_numbers([start, ns, processor, site]: [u64; 4]) -> Self {
        let doer = Doer::from_numbers(processor, site);
        Self { doer, start, ns }
    }
}

/// A process waited.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Wait {
    /// Who waited.
    pub doer: Doer,
    /// When it began.
    pub start: u64,
    /// How long it lasted.
    pub ns: u64,
    /// What it waited for.
    pub occupation: Occupation,
    /// The link's key. None for a timer, and for an `ALT` over several links.
    pub link: Option<u64>,
}

impl Event<6> for Wait {
    fn numbers(&self) -> [u64; 6] {
        let [processor, site] = self.doer.numbers();
        let kind = (self.occupation as u64) << 1 | u64::from(self.link.is_some());
        let link = self.link.unwrap_or(0);
        [self.start, self.ns, processor, site, kind, link]
    }

    fn from_numbers([start, ns, processor, site, kind, link]: [u64; 6]) -> Self {
        Self {
            doer: Doer::from_numbers(processor, site),
            start,
            ns,
            occupation: Occupation::try_from((kind >> 1) as i32).unwrap_or(Occupation::Idle),
            link: (kind & 1 == 1).then_some(link),
        }
    }
}

/// A process began to output a message, or finished the input of an item.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Transfer {
    /// Who did so.
    pub doer: Doer,
    /// When.
    pub time: u64,
    /// The link's key.
    pub link: u64,
    /// Whether it is the output.
    pub output: bool,
    /// Its place in all the bytes that the link has carried.
    pub offset: u64,
    /// Its size.
    pub bytes: u64,
}

impl Event<7> for Transfer {
    fn numbers(&self) -> [u64; 7] {
        let [processor, site] = self.doer.numbers();
        let (link, output) = (self.link, self.output.into());
        [
            self.time,
            processor,
            site,
            link,
            output,
            self.offset,
            self.bytes,
        ]
    }

    fn from_numbers([time, processor, site, link, output, offset, bytes]: [u64; 7]) -> Self {
        Self {
            doer: Doer::from_numbers(processor, site),
            time,
            link,
            output: output != 0,
            offset,
            bytes,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn events_come_back_as_far_as_their_bytes_are_whole() {
        let wait = |(start, processor, site, link)| Wait {
            doer: Doer { processor, site },
            start,
            ns: start / 3,
            occupation: Occupation::Timer,
            link,
        };
        let waits = [
            (500, None, None, None),
            (20, Some(0), Some(0), Some(0)),
            (u64::MAX, Some(-1), Some(u32::MAX), Some(u64::MAX)),
            (0, Some(i32::MIN), None, Some(128)),
        ]
        .map(wait);
        let mut packer = Packer::default();
        waits.iter().for_each(|wait| packer.push(wait));
        let bytes = packer.take();
        assert_eq!(unpack(&bytes).collect::<Vec<Wait>>(), waits);
        let cut = &bytes[..bytes.len() - 1];
        assert_eq!(unpack(cut).collect::<Vec<Wait>>(), waits[..3]);
        assert_eq!(unpack::<6, Wait>(&[0xff; 100]).count(), 0);
    }
}
