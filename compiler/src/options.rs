//! What the command line can tell the compiler.

use std::path::PathBuf;
use std::str::FromStr;

pub use occrun_proto::bytecode::ErrorMode;

/// How to compile a program.
#[derive(Debug, Clone, Default)]
pub struct Options {
    /// `-D NAME` and `-D NAME=VALUE`.
    pub defines: Vec<(String, Option<String>)>,
    /// `-I DIR`: searched in order, after the folder of the file that asks.
    pub include_dirs: Vec<PathBuf>,
    /// What a run-time error does.
    pub error_mode: ErrorMode,
    /// `None` detects it from the source.
    pub dialect: Option<Dialect>,
    /// Leave out the optimiser.
    pub unoptimised: bool,
    /// The letters of an `#OPTION` that every file is to be read with.
    pub toolset_options: String,
    /// What runs.
    pub entry: Entry,
}

/// Where a program starts.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub enum Entry {
    /// At its bare process, or else at its last `PROC`.
    #[default]
    Main,
    /// The same, but a file that has no such start is a library, and does nothing.
    MainIfAny,
    /// The same again, but a constant assertion that is false is left for its test to fail on.
    Tests,
    /// At this one of [`crate::tree::Program::tests`].
    Test(usize),
}

/// A version of the language.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Dialect {
    /// Proto occam and occam 1.
    Occam1,
    /// The preliminary definition of occam 2.
    Draft,
    /// occam 2.1 exactly as its manual has it.
    Occam21,
    /// occam 2.1 with the INMOS toolset's additions.
    Toolset,
    /// The toolset's language with KRoC's static conveniences.
    Kroc,
}

impl FromStr for Dialect {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        match name.to_ascii_lowercase().as_str() {
            "occam1" | "proto" | "1" => Ok(Self::Occam1),
            "draft" | "occam2.0" | "2.0" => Ok(Self::Draft),
            "occam2.1" | "2.1" => Ok(Self::Occam21),
            "toolset" | "inmos" | "occam2" | "2" => Ok(Self::Toolset),
            "kroc" => Ok(Self::Kroc),
            _ => Err("the dialects are occam1, draft, occam2.1, toolset and kroc".into()),
        }
    }
}

impl std::fmt::Display for Dialect {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::Occam1 => "occam 1",
            Self::Draft => "the occam 2.0 draft",
            Self::Occam21 => "occam 2.1",
            Self::Toolset => "the INMOS toolset",
            Self::Kroc => "KRoC",
        })
    }
}
