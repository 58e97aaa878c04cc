//! Logs, which go to standard error.

use std::io::IsTerminal;

use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::cli::{LogFormat, Logging};
use crate::exit::Error;

/// Levels such as `warn,occrun=debug`, which replace those that `-v` gives.
const FILTER_VARIABLE: &str = "OCCRUN_LOG";

pub(crate) fn start(logging: &Logging) -> Result<(), Error> {
    let logs = tracing_subscriber::registry().with(filter(logging.verbose)?);
    let lines = tracing_subscriber::fmt::layer()
        .log_internal_errors(false)
        .with_writer(std::io::stderr);
    match logging.log_format {
        LogFormat::Json => logs.with(lines.json().flatten_event(true)).init(),
        LogFormat::Text => logs
            .with(lines.with_target(false).with_ansi(colour()))
            .init(),
    }
    Ok(())
}

fn filter(verbose: u8) -> Result<Targets, Error> {
    if let Ok(text) = std::env::var(FILTER_VARIABLE) {
        return (text.parse()).map_err(|error| Error::usage(format!("{FILTER_VARIABLE}: {error}")));
    }
    let levels = [LevelFilter::WARN, LevelFilter::INFO, LevelFilter::DEBUG];
    let level = levels.get(usize::from(verbose));
    let level = level.copied().unwrap_or(LevelFilter::TRACE);
    // A daemon's log is its only voice, so it is never quiet.
    let daemon = level.max(LevelFilter::INFO);
    Ok(Targets::new().with_targets([
        ("occrun", level),
        ("occrun::daemon", daemon),
        ("occrun_node_daemon::daemon", daemon),
    ]))
}

/// Whether standard error should be coloured.
pub(crate) fn colour() -> bool {
    std::io::stderr().is_terminal()
        && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
        && std::env::var_os("TERM").is_none_or(|name| name != "dumb")
}
