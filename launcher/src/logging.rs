//! Logs, which go to standard error.

use std::io::IsTerminal;

use tracing::level_filters::LevelFilter;
use tracing_subscriber::EnvFilter;

use crate::cli::{LogFormat, Logging};

/// A `tracing` filter, which replaces the one that `-v` gives.
const FILTER_VARIABLE: &str = "OCCRUN_LOG";

pub(crate) fn start(logging: &Logging) {
    let filter = std::env::var(FILTER_VARIABLE).unwrap_or_else(|_| {
        let levels = [LevelFilter::WARN, LevelFilter::INFO, LevelFilter::DEBUG];
        let level = levels.get(usize::from(logging.verbose));
        let level = level.copied().unwrap_or(LevelFilter::TRACE);
        // A daemon's log is its only voice, so it is never quiet.
        let daemon = level.max(LevelFilter::INFO);
        format!("occrun={level},occrun::daemon={daemon},occrun_node_daemon::daemon={daemon}")
    });
    let builder = tracing_subscriber::fmt()
        .with_env_filter(EnvFilter::new(filter))
        .log_internal_errors(false)
        .with_writer(std::io::stderr);
    match logging.log_format {
        LogFormat::Json => builder.json().flatten_event(true).init(),
        LogFormat::Text => builder.with_target(false).with_ansi(colour()).init(),
    }
}

/// Whether standard error should be coloured.
pub(crate) fn colour() -> bool {
    std::io::stderr().is_terminal()
        && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
        && std::env::var_os("TERM").is_none_or(|name| name != "dumb")
}
