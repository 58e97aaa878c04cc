//! What a daemon counts, in Prometheus's text format.

use std::sync::atomic::{AtomicU64, Ordering};

use super::Shared;
use crate::control::VERSION;

#[derive(Debug, Default)]
pub(super) struct Counter(AtomicU64);

impl Counter {
    pub(super) fn add(&self, count: u64) {
        self.0.fetch_add(count, Ordering::Relaxed);
    }

    fn get(&self) -> f64 {
        self.0.load(Ordering::Relaxed) as f64
    }
}

#[derive(Debug, Default)]
pub(super) struct Metrics {
    pub(super) started: Counter,
    pub(super) refused: Counter,
    pub(super) failed: Counter,
    pub(super) failed_handshakes: Counter,
    pub(super) job_milliseconds: Counter,
}

/// The body of `/metrics`.
pub(super) fn render(shared: &Shared) -> String {
    let (metrics, load) = (&shared.metrics, shared.admission.load());
    let mut text = String::new();
    let mut add = |sample: &str, value: f64, help: &str| {
        let name = sample.split('{').next().unwrap_or(sample);
        let kind = if name.ends_with("_total") {
            "counter"
        } else {
            "gauge"
        };
        text += &format!("# HELP {name} {help}\n# TYPE {name} {kind}\n{sample} {value}\n");
    };
    let build = format!("occrun_build_info{{version=\"{VERSION}\"}}");
    add(&build, 1.0, "The daemon's version.");
    add("occrun_jobs", load.jobs.into(), "Jobs running now.");
    add(
        "occrun_jobs_limit",
        shared.settings.limits.jobs.into(),
        "Jobs that may run at once.",
    );
    add(
        "occrun_job_threads",
        load.threads as f64,
        "Worker threads of the running jobs.",
    );
    add(
        "occrun_draining",
        load.draining.into(),
        "1 once new jobs are refused.",
    );
    add(
        "occrun_jobs_started_total",
        metrics.started.get(),
        "Jobs admitted.",
    );
    add(
        "occrun_jobs_refused_total",
        metrics.refused.get(),
        "Jobs refused to a key holder.",
    );
    add(
        "occrun_jobs_failed_total",
        metrics.failed.get(),
        "Jobs that died or broke a limit.",
    );
    let seconds = metrics.job_milliseconds.get() / 1000.0;
    add(
        "occrun_job_seconds_total",
        seconds,
        "Elapsed time of the jobs that have ended.",
    );
    let handshakes = metrics.failed_handshakes.get();
    add(
        "occrun_handshakes_failed_total",
        handshakes,
        "Clients that did not prove the key.",
    );
    if let Some(bytes) = resident_bytes(std::process::id()) {
        add(
            "process_resident_memory_bytes",
            bytes as f64,
            "The daemon's memory, without its jobs.",
        );
    }
    if let Ok(descriptors) = std::fs::read_dir("/proc/self/fd") {
        add(
            "process_open_fds",
            descriptors.count() as f64,
            "The daemon's open descriptors.",
        );
    }
    text
}

/// The memory that a process holds, where the system has /proc.
pub(super) fn resident_bytes(pid: u32) -> Option<u64> {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
    let line = status
        .lines()
        .find_map(|line| line.strip_prefix("VmRSS:"))?;
    let kilobytes: u64 = line.split_whitespace().next()?.parse().ok()?;
    Some(kilobytes << 10)
}
