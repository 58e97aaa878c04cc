//! Whole programs, and the images that nodes load.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{
    ConstantId, FileId, Function, FunctionId, Network, Ownership, PlacedPar, PlacedParId, Remark,
    SiteId,
};

/// A compiled program: all that the launcher needs to run it and to explain a failure.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Program {
    /// All its code.
    pub image: Image,
    /// Its processors and links.
    pub network: Network,
    /// The source position of each [`SiteId`].
    pub sites: Vec<Site>,
    /// The text of each [`FileId`].
    pub files: Vec<SourceFile>,
    /// Who owns each channel end. A file of version 1 does not say.
    #[serde(default)]
    pub ownership: Option<Ownership>,
    /// Which loops have vectors. A file of version 1 does not say.
    #[serde(default)]
    pub remarks: Vec<Remark>,
}

/// Code that a node can load.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Image {
    /// Where the program starts. Only the first node's image has it.
    pub entry: Option<Entry>,
    /// What an invalid process does.
    pub error_mode: ErrorMode,
    /// Whether every usage check was made, so that a sender may run ahead.
    pub usage_checked: bool,
    /// The functions. Those of placements on other nodes are left out.
    pub functions: BTreeMap<FunctionId, Function>,
    /// The constant bytes that the functions use.
    pub constants: BTreeMap<ConstantId, Vec<u8>>,
    /// Each `PLACED PAR` that this node may run, or may be given a placement of.
    pub placed: BTreeMap<PlacedParId, PlacedPar>,
}

/// The process that is the program.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Entry {
    /// Its code. Each parameter is the address of a channel word.
    pub function: FunctionId,
    /// What each parameter is connected to.
    pub channels: Vec<ConsoleChannel>,
}

/// A channel between the program and the launcher. It carries words or bytes alike, as bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum ConsoleChannel {
    /// Standard input.
    Keyboard,
    /// Standard output.
    Screen,
    /// Standard error.
    Error,
    /// The host server's replies.
    FromServer,
    /// Requests to the host server.
    ToServer,
}

/// What an invalid process does.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum ErrorMode {
    /// The whole program ends.
    #[default]
    Halt,
    /// That process stops and the others go on.
    Stop,
    /// Anything: checks that guard no memory are left out.
    Undefined,
}

/// A position in the source.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Site {
    /// The file.
    pub file: FileId,
    /// The offset of the first byte in the file's text.
    pub start: u32,
    /// The offset after the last byte.
    pub end: u32,
    /// The `PROC` or `FUNCTION` that it is in.
    pub routine: String,
    /// The call that this copy of the routine was inlined into, always an earlier site.
    pub inlined_at: Option<SiteId>,
}

/// A source file.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SourceFile {
    /// The name that messages show.
    pub name: String,
    /// The decoded text.
    pub text: String,
    /// Whether it is part of a built-in library.
    pub built_in: bool,
}
