//! Logs, which go to standard error.

use std::io::IsTerminal;
use std::sync::atomic::{AtomicBool, Ordering};

use tracing::Level;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use super::cli::{LogFormat, Logging};
use super::daemon::LOG_TARGET;
use super::exit::Failure;
use crate::telemetry::Exporter;

/// Levels such as `warn,occrun=debug`, which replace those that `-v` gives.
const FILTER_VARIABLE: &str = "OCCRUN_LOG";

/// Whether each step of a run is logged. It is set once.
static IS_VERBOSE: AtomicBool = AtomicBool::new(false);

pub(super) fn start(logging: &Logging, exporter: Option<&Exporter>) -> Result<(), Failure> {
    let targets = filter(logging.verbose)?;
    IS_VERBOSE.store(
        targets.would_enable("occrun", &Level::INFO),
        Ordering::Relaxed,
    );
    let lines = tracing_subscriber::fmt::layer()
        .log_internal_errors(false)
        .with_writer(std::io::stderr);
    let lines = match logging.log_format {
        LogFormat::Json => lines.json().flatten_event(true).boxed(),
        LogFormat::Text => lines.with_target(false).with_ansi(colour()).boxed(),
    };
    // The filter is on the lines alone, since the exporter wants spans at any verbosity.
    tracing_subscriber::registry()
        .with(exporter.map(Exporter::layer))
        .with(lines.with_filter(targets))
        .init();
    Ok(())
}

pub(super) fn is_verbose() -> bool {
    IS_VERBOSE.load(Ordering::Relaxed)
}

fn filter(verbose: u8) -> Result<Targets, Failure> {
    if let Ok(text) = std::env::var(FILTER_VARIABLE) {
        return (text.parse())
            .map_err(|error| Failure::usage(format!("{FILTER_VARIABLE}: {error}")));
    }
    let levels = [LevelFilter::WARN, LevelFilter::INFO, LevelFilter::DEBUG];
    let level = levels.get(usize::from(verbose));
    let level = level.copied().unwrap_or(LevelFilter::TRACE);
    // A daemon has no other output, so it always logs its jobs.
    let daemon = level.max(LevelFilter::INFO);
    Ok(Targets::new().with_targets([
        ("occrun", level),
        (LOG_TARGET, daemon),
        ("occrun_node_daemon::daemon", daemon),
    ]))
}

/// Whether standard error should be coloured.
pub(super) fn colour() -> bool {
    std::io::stderr().is_terminal()
        && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
        && std::env::var_os("TERM").is_none_or(|name| name != "dumb")
}
