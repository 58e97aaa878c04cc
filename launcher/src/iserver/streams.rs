//! A program's open files, and the standard streams beside them.

use std::collections::{BTreeMap, VecDeque};
use std::fs::{File, OpenOptions};
use std::io::{self, BufRead, BufReader, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::Arc;

use super::packet::Refusal;
use crate::console::{Console, Reading, Sink};

/// Well within the usual limit on a process's files, which the launcher needs some of.
const MOST_STREAMS: usize = 256;

const BYTE_ORDER_MARK: &[u8] = b"\xEF\xBB\xBF";

/// Ctrl-Z, which DOS editors leave at the end of a text.
const DOS_END: u8 = 0x1A;

/// The number by which a program knows a stream.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct StreamId(pub(super) i32);

enum Device {
    Input,
    Output,
    Error,
    /// Writes go straight to the file, so none is lost however the run ends.
    File(BufReader<File>),
}

struct Stream {
    device: Device,
    at_end: bool,
    last_error: Option<(i32, String)>,
}

impl Stream {
    fn new(device: Device) -> Self {
        Self {
            device,
            at_end: false,
            last_error: None,
        }
    }

    fn note<T>(&mut self, result: io::Result<T>) -> Result<T, Refusal> {
        if let Err(error) = &result {
            self.last_error = Some((error.raw_os_error().unwrap_or(0), error.to_string()));
        }
        Ok(result?)
    }

    fn file(&mut self) -> io::Result<&mut BufReader<File>> {
        match &mut self.device {
            Device::File(file) => Ok(file),
            _ => Err(io::ErrorKind::Unsupported.into()),
        }
    }
}

pub(super) struct Streams {
    open: BTreeMap<StreamId, Stream>,
    console: Arc<dyn Console>,
    pub(super) output_error: Option<io::Error>,
    /// Read from standard input, but not yet taken.
    typed: VecDeque<u8>,
    /// The last key was a carriage return, so a line feed would belong to the same line end.
    after_return: bool,
}

impl Streams {
    pub(super) fn new(console: Arc<dyn Console>) -> Self {
        let standard = [Device::Input, Device::Output, Device::Error].map(Stream::new);
        Self {
            open: (0..).map(StreamId).zip(standard).collect(),
            console,
            output_error: None,
            typed: VecDeque::new(),
            after_return: false,
        }
    }

    /// Opens a file with one of the `spm.` modes.
    pub(super) fn open(&mut self, path: &Path, text: bool, mode: u8) -> Result<StreamId, Refusal> {
        if self.open.len() >= MOST_STREAMS {
            return Err(Refusal::NoResource);
        }
        let mut options = OpenOptions::new();
        match mode {
            1 => options.read(true),
            2 | 5 => options
                .read(mode == 5)
                .write(true)
                .create(true)
                .truncate(true),
            3 | 6 => options.read(mode == 6).append(true).create(true),
            4 => options.read(true).write(true),
            _ => return Err(Refusal::BadParameters),
        };
        let mut file = BufReader::new(options.open(path)?);
        if file.get_ref().metadata()?.is_dir() {
            return Err(Refusal::Failed);
        }
        if mode == 3 {
            file.seek(SeekFrom::End(0))?;
        }
        if text && mode == 1 && file.fill_buf()?.starts_with(BYTE_ORDER_MARK) {
            file.consume(BYTE_ORDER_MARK.len());
        }
        let id = (3..).map(StreamId).find(|id| !self.open.contains_key(id));
        let id = id.ok_or(Refusal::NoResource)?;
        self.open.insert(id, Stream::new(Device::File(file)));
        Ok(id)
    }

    pub(super) fn close(&mut self, id: StreamId) -> Result<(), Refusal> {
        self.open.remove(&id).map(drop).ok_or(Refusal::BadStream)
    }

    fn stream(&mut self, id: StreamId) -> Result<&mut Stream, Refusal> {
        self.open.get_mut(&id).ok_or(Refusal::BadStream)
    }

    /// Fails unless the stream is open, and says whether it is a terminal.
    pub(super) fn is_terminal(&mut self, id: StreamId) -> Result<bool, Refusal> {
        let is_file = self.stream(id)?.file().is_ok();
        Ok(!is_file && self.console.is_terminal(id.0))
    }

    /// Moves to `bytes` the first `choose(available)` of the bytes that can be had now, and gives
    /// how many that is. It waits for at least one to be available, unless the stream has ended.
    fn take(
        &mut self,
        id: StreamId,
        bytes: &mut Vec<u8>,
        choose: impl FnOnce(&[u8]) -> usize,
    ) -> Result<usize, Refusal> {
        let stream = self.open.get_mut(&id).ok_or(Refusal::BadStream)?;
        let at_end = stream.at_end;
        let take = |source: &mut dyn BufRead| {
            let available = source.fill_buf()?;
            stream.at_end = available.is_empty();
            let count = choose(available);
            bytes.extend(&available[..count]);
            source.consume(count);
            Ok(count)
        };
        let result = match &mut stream.device {
            Device::File(file) => take(file),
            Device::Input => {
                // A terminal would wait again after its end.
                if self.typed.is_empty() && !at_end {
                    self.typed
                        .extend(self.console.read(Reading::Lines).unwrap_or_default());
                }
                take(&mut self.typed)
            }
            Device::Output | Device::Error => Err(io::ErrorKind::Unsupported.into()),
        };
        stream.note(result)
    }

    /// Fewer than `count` bytes only at the end.
    pub(super) fn read(&mut self, id: StreamId, count: usize) -> Result<Vec<u8>, Refusal> {
        let mut bytes = Vec::with_capacity(count);
        while let room @ 1.. = count - bytes.len()
            && self.take(id, &mut bytes, |available| available.len().min(room))? > 0
        {}
        Ok(bytes)
    }

    /// A line that ends in LF, CR LF or CR, or its first `count` bytes.
    pub(super) fn read_line(&mut self, id: StreamId, count: usize) -> Result<Vec<u8>, Refusal> {
        let is_end = |byte: &u8| b"\r\n".contains(byte);
        let mut line = Vec::new();
        while let room @ 1.. = count - line.len() {
            let through_end = |available: &[u8]| {
                let fitting = &available[..available.len().min(room)];
                let end = fitting.iter().position(is_end);
                end.map_or(fitting.len(), |end| end + 1)
            };
            if self.take(id, &mut line, through_end)? == 0 {
                line.pop_if(|byte| *byte == DOS_END);
                return Some(line)
                    .filter(|line| !line.is_empty())
                    .ok_or(Refusal::EndOfFile);
            }
            match line.pop_if(|byte| is_end(byte)) {
                None => continue,
                Some(b'\r') => {
                    let feed = |available: &[u8]| available.starts_with(b"\n").into();
                    self.take(id, &mut Vec::new(), feed)?;
                    self.stream(id)?.at_end = false;
                }
                Some(_) => {}
            }
            break;
        }
        Ok(line)
    }

    /// The end of a line is a carriage return, as the Return key gave it.
    pub(super) fn key(&mut self, reading: Reading) -> Result<u8, Refusal> {
        loop {
            if self.typed.is_empty() {
                self.typed
                    .extend(self.console.read(reading).ok_or(Refusal::NotAvailable)?);
            }
            let key = self.typed.pop_front().ok_or(Refusal::EndOfFile)?;
            match (std::mem::replace(&mut self.after_return, key == b'\r'), key) {
                (true, b'\n') => {}
                (_, b'\n') => return Ok(b'\r'),
                _ => return Ok(key),
            }
        }
    }

    pub(super) fn write(&mut self, id: StreamId, bytes: &[u8]) -> Result<(), Refusal> {
        let stream = self.open.get_mut(&id).ok_or(Refusal::BadStream)?;
        let mut write_console = |sink| {
            self.console.write(sink, bytes).map_err(|error| {
                let kind = error.kind();
                self.output_error = Some(error);
                io::Error::from(kind)
            })
        };
        let result = match stream.device {
            Device::Output => write_console(Sink::Stdout),
            Device::Error => write_console(Sink::Stderr),
            _ => stream.file().and_then(|file| {
                if !file.buffer().is_empty() {
                    // Gives back what was read ahead.
                    let position = file.stream_position()?;
                    file.seek(SeekFrom::Start(position))?;
                }
                file.get_mut().write_all(bytes)
            }),
        };
        stream.note(result)
    }

    pub(super) fn seek(&mut self, id: StreamId, to: SeekFrom) -> Result<(), Refusal> {
        let stream = self.stream(id)?;
        let result = stream.file().and_then(|file| file.seek(to));
        stream.note(result)?;
        stream.at_end = false;
        Ok(())
    }

    pub(super) fn tell(&mut self, id: StreamId) -> Result<i32, Refusal> {
        let stream = self.stream(id)?;
        let result = stream.file().and_then(Seek::stream_position);
        stream
            .note(result)?
            .try_into()
            .map_err(|_| Refusal::Truncated)
    }

    pub(super) fn at_end(&mut self, id: StreamId) -> Result<bool, Refusal> {
        Ok(self.stream(id)?.at_end)
    }

    pub(super) fn last_error(&mut self, id: StreamId) -> Result<(i32, String), Refusal> {
        self.stream(id)?.last_error.clone().ok_or(Refusal::Failed)
    }
}
