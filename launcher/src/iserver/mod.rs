//! The iserver: files, keys, time and exit status for a program that has `CHAN OF SP fs, ts`.
//!
//! It takes the bytes of `ts`, cut in any way, and gives those of `fs`: one reply for each request.

mod commands;
mod folders;
mod grants;
mod packet;
mod streams;
#[cfg(test)]
mod tests;

use std::ffi::{OsStr, OsString};
use std::io::{self, SeekFrom};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};

use std::sync::Arc;

use crate::console::{Console, Reading};
pub(crate) use commands::Commands;
use folders::Folders;
pub(crate) use grants::{Grants, Permissions};
pub(crate) use packet::MOST_DATA;
use packet::{Fields, Framer, Refusal, Reply};
use streams::{StreamId, Streams};

/// The first byte of a request: the `sp.*.tag` constants of `hostio.inc`.
mod tag {
    pub(super) const OPEN: u8 = 10;
    pub(super) const CLOSE: u8 = 11;
    pub(super) const READ: u8 = 12;
    pub(super) const WRITE: u8 = 13;
    pub(super) const GETS: u8 = 14;
    pub(super) const PUTS: u8 = 15;
    pub(super) const FLUSH: u8 = 16;
    pub(super) const SEEK: u8 = 17;
    pub(super) const TELL: u8 = 18;
    pub(super) const EOF: u8 = 19;
    pub(super) const FERROR: u8 = 20;
    pub(super) const REMOVE: u8 = 21;
    pub(super) const RENAME: u8 = 22;
    pub(super) const GET_BLOCK: u8 = 23;
    pub(super) const PUT_BLOCK: u8 = 24;
    pub(super) const IS_A_TTY: u8 = 25;
    pub(super) const GET_KEY: u8 = 30;
    pub(super) const POLL_KEY: u8 = 31;
    pub(super) const GETENV: u8 = 32;
    pub(super) const TIME: u8 = 33;
    pub(super) const SYSTEM: u8 = 34;
    pub(super) const EXIT: u8 = 35;
    pub(super) const COMMAND_LINE: u8 = 40;
    pub(super) const CORE: u8 = 41;
    pub(super) const VERSION: u8 = 42;
    pub(super) const FILE_EXISTS: u8 = 80;
}

/// `sps.success`
const SUCCESS: i32 = 999_999_999;

/// `spt.text`
const TEXT: u8 = 2;

/// The reply to `so.version`: iserver 1.5, on an unknown machine, system and board.
const VERSION: [u8; 4] = [15, 0, 0, 0];

/// Something that the program asked for and cannot have.
#[derive(Debug)]
pub(crate) enum Denial {
    File(PathBuf),
    Command(OsString),
    /// The command line or a variable, by its description, and its length.
    TooLong(String, usize),
}

pub(crate) struct Server {
    grants: Grants,
    framer: Framer,
    streams: Streams,
    /// What the program has given to `so.exit`.
    pub(crate) exit_status: Option<u8>,
    /// Many programs ignore a result, so these are kept for the caller to pass on.
    pub(crate) denials: Vec<Denial>,
}

impl Server {
    pub(crate) fn new(grants: Grants, console: Arc<dyn Console>) -> Self {
        Self {
            grants,
            framer: Framer::default(),
            streams: Streams::new(console),
            exit_status: None,
            denials: Vec::new(),
        }
    }

    /// Why standard output or error could not be written. `so.write.string` and its kin have no
    /// result, so this must end the job.
    pub(crate) fn take_output_error(&mut self) -> Option<io::Error> {
        self.streams.output_error.take()
    }

    /// The replies to the requests that these bytes complete. It blocks while it serves them.
    pub(crate) fn serve(&mut self, bytes: &[u8]) -> Vec<u8> {
        let mut replies = Vec::new();
        for request in self.framer.push(bytes) {
            if self.exit_status.is_none() {
                replies.extend(packet::encode(self.answer(Fields(&request))));
            }
        }
        replies
    }

    fn answer(&mut self, mut request: Fields) -> Result<Reply, Refusal> {
        let reply = Reply::default();
        Ok(match request.byte()? {
            tag::OPEN => {
                let path = self.locate(request.string()?, Folders::target)?;
                let (kind, mode) = (request.byte()?, request.byte()?);
                reply.int(self.streams.open(&path, kind == TEXT, mode)?.0)
            }
            tag::FILE_EXISTS => {
                self.locate(request.string()?, Folders::target)?
                    .metadata()?;
                reply
            }
            tag::REMOVE => {
                std::fs::remove_file(self.locate(request.string()?, Folders::entry)?)?;
                reply
            }
            tag::RENAME => {
                let old = self.locate(request.string()?, Folders::entry)?;
                std::fs::rename(old, self.locate(request.string()?, Folders::entry)?)?;
                reply
            }
            tag::GET_KEY => reply.bytes(&[self.streams.key(Reading::Keys)?]),
            tag::POLL_KEY => reply.bytes(&[self.streams.key(Reading::KeysIfAny)?]),
            tag::GETENV => {
                let name = request.string()?;
                let value = self
                    .grants
                    .environment
                    .get(name)
                    .ok_or(Refusal::Failed)?
                    .clone();
                self.whole(&value, &format!("the variable {}", name.escape_ascii()))?
            }
            tag::TIME => {
                let (local, universal) = now();
                reply.int(local as i32).int(universal as i32)
            }
            tag::SYSTEM => reply.int(self.run_command(request.string()?)?),
            tag::EXIT => {
                self.exit_status = Some(exit_status(request.int()?));
                reply
            }
            tag::COMMAND_LINE => {
                let line = match request.byte()? {
                    0 => self.grants.short_command_line.clone(),
                    _ => self.grants.whole_command_line.clone(),
                };
                self.whole(&line, "the command line")?
            }
            tag::CORE => return Err(Refusal::NotAvailable),
            tag::VERSION => reply.bytes(&VERSION),
            tag @ tag::CLOSE..=tag::IS_A_TTY => self.answer_for_stream(tag, request)?,
            _ => return Err(Refusal::NotImplemented),
        })
    }

    fn answer_for_stream(&mut self, tag: u8, mut request: Fields) -> Result<Reply, Refusal> {
        let (reply, streams) = (Reply::default(), &mut self.streams);
        let id = StreamId(request.int()?);
        match tag {
            tag::CLOSE => streams.close(id).map(|()| reply),
            tag::READ | tag::GET_BLOCK => {
                Ok(reply.string(&streams.read(id, request.count()?.min(MOST_DATA))?))
            }
            tag::GETS => Ok(reply.string(&streams.read_line(id, request.count()?.min(MOST_DATA))?)),
            tag::WRITE | tag::PUT_BLOCK => {
                let data = request.string()?;
                streams.write(id, data).map(|()| reply.count(data.len()))
            }
            tag::PUTS => {
                let line = [request.string()?, b"\n"].concat();
                streams.write(id, &line).map(|()| reply)
            }
            // No output is ever held back.
            tag::FLUSH => streams.is_terminal(id).map(|_| reply),
            tag::SEEK => {
                let to = match (request.int()?, request.int()?) {
                    (offset @ 0.., 1) => SeekFrom::Start(offset as u64),
                    (offset, 2) => SeekFrom::Current(offset.into()),
                    (offset, 3) => SeekFrom::End(offset.into()),
                    _ => return Err(Refusal::BadParameters),
                };
                streams.seek(id, to).map(|()| reply)
            }
            tag::TELL => Ok(reply.int(streams.tell(id)?)),
            tag::EOF => streams.at_end(id)?.then_some(reply).ok_or(Refusal::Failed),
            tag::FERROR => {
                let (number, message) = streams.last_error(id)?;
                Ok(reply.int(number).string(message.as_bytes()))
            }
            tag::IS_A_TTY => Ok(reply.bytes(&[streams.is_terminal(id)?.into()])),
            _ => Err(Refusal::NotImplemented),
        }
    }

    fn locate(
        &mut self,
        name: &[u8],
        find: fn(&Folders, &Path) -> io::Result<Option<PathBuf>>,
    ) -> Result<PathBuf, Refusal> {
        let name = Path::new(OsStr::from_bytes(name));
        find(&self.grants.folders, name)?.ok_or_else(|| self.deny(Denial::File(name.into())))
    }

    /// A reply of one string, which cannot be asked for in parts.
    fn whole(&mut self, text: &[u8], what: &str) -> Result<Reply, Refusal> {
        if text.len() > MOST_DATA {
            self.denials.push(Denial::TooLong(what.into(), text.len()));
            return Err(Refusal::Truncated);
        }
        Ok(Reply::default().string(text))
    }

    fn deny(&mut self, denial: Denial) -> Refusal {
        self.denials.push(denial);
        Refusal::NoPrivilege
    }

    fn run_command(&mut self, command: &[u8]) -> Result<i32, Refusal> {
        // An empty command only asks whether there is a shell.
        if command.is_empty() {
            return Ok(self.grants.system.into());
        }
        let command = OsStr::from_bytes(command);
        if !self.grants.system {
            return Err(self.deny(Denial::Command(command.into())));
        }
        let status = self
            .grants
            .commands
            .run(command, self.grants.folders.working())?;
        Ok(status.code().unwrap_or(128 + status.signal().unwrap_or(0)))
    }
}

/// A status that a process cannot give, such as `sps.failure`, must not be cut down to success.
fn exit_status(status: i32) -> u8 {
    match status {
        SUCCESS => 0,
        _ => status.try_into().unwrap_or(1),
    }
}

/// The local and the universal seconds since 1970.
fn now() -> (i64, i64) {
    let now = jiff::Zoned::now();
    let universal = now.timestamp().as_second();
    (universal + i64::from(now.offset().seconds()), universal)
}
