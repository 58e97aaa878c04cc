//! `occrun fmt` and `occrun lsp` as commands. What they compute is tested in `editor/`.

mod fmt;
mod lsp;
