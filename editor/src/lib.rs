//! What an editor needs for occam, on top of the compiler's front end.
//!
//! This crate is internal to occrun, and any release may change it.
//!
//! - [`format`](mod@format): the formatter behind `occrun fmt`. It does no I/O.
//! - [`server`]: the language server behind `occrun lsp`.

#![forbid(unsafe_code)]

pub mod format;
pub mod server;

use std::path::Path;

/// Whether a file that is found in a folder is taken for occam source.
pub fn is_occam_file(path: &Path) -> bool {
    let extension = path.extension().unwrap_or_default();
    let mut known = ["occ", "inc", "pgm", "module"].into_iter();
    known.any(|known| extension.eq_ignore_ascii_case(known))
}
