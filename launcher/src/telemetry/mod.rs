//! Exports a run's `tracing` spans as one OpenTelemetry trace, in OTLP over HTTP.
//!
//! The command installs [`Exporter::layer`], which keeps the spans until the run ends. Nodes report
//! their times with their observations, so only the launcher needs to reach the collector, and all
//! spans are on one clock.
//!
//! - `settings`, `sampling` and `variables` read the flag and the standard variables.
//! - `buffer` keeps the spans, and `request` adds what the nodes measured.
//! - `client` posts the request to a `url`.
//!
//! The exporter of `opentelemetry-otlp` is not used: it has one resource, and so would need a
//! request for each node.

mod buffer;
mod client;
mod request;
mod sampling;
mod settings;
mod url;
mod variables;

#[cfg(test)]
mod mock;
#[cfg(test)]
mod tests;

use std::time::SystemTime;

use occrun_report::record::Record;
use opentelemetry::trace::TracerProvider as _;
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::trace::{Sampler, SdkTracerProvider};
use tracing::{Level, Metadata, Subscriber};
use tracing_subscriber::Layer;
use tracing_subscriber::filter::filter_fn;
use tracing_subscriber::registry::LookupSpan;

use buffer::Buffer;
use request::Run;
use settings::Settings;
pub(crate) use url::Url;
use variables::{Lookup, Variables};

/// Gathers the spans of one run, and sends them when it has ended.
pub(crate) struct Exporter {
    settings: Settings,
    provider: SdkTracerProvider,
    spans: Buffer,
}

impl Exporter {
    /// An exporter if the flag or the variables ask for a trace, and lines for standard error.
    /// Telemetry never stops a run, so a bad variable is only a warning.
    pub(crate) fn new(flag: Option<&Url>) -> (Option<Self>, String) {
        Self::with_variables(flag, &|name| std::env::var(name).ok())
    }

    fn with_variables(flag: Option<&Url>, lookup: Lookup<'_>) -> (Option<Self>, String) {
        let mut variables = Variables::new(lookup);
        let settings = Settings::read(flag, &mut variables).unwrap_or_else(|why| {
            variables.warn(format!("no trace will be exported: {why}"));
            None
        });
        let exporter = settings.map(|settings| {
            let spans = Buffer::default();
            // The settings have made the sampling decision, and `request` adds the resources.
            let provider = SdkTracerProvider::builder()
                .with_sampler(Sampler::AlwaysOn)
                .with_resource(Resource::builder_empty().build())
                .with_span_processor(spans.clone())
                .build();
            Self {
                settings,
                provider,
                spans,
            }
        });
        (exporter, variables.warnings)
    }

    /// Takes the spans of this crate, whatever the level of the log. It enables no event.
    pub(crate) fn layer<S>(&self) -> impl Layer<S> + use<S>
    where
        S: Subscriber + for<'a> LookupSpan<'a>,
    {
        let is_exported = |metadata: &Metadata<'_>| {
            let krate = metadata.target().split("::").next();
            metadata.is_span() && *metadata.level() <= Level::INFO && krate == Some("occrun")
        };
        tracing_opentelemetry::layer()
            .with_tracer(self.provider.tracer("occrun"))
            .with_location(false)
            .with_target(false)
            .with_threads(false)
            .with_tracked_inactivity(false)
            .with_filter(filter_fn(is_exported).with_max_level_hint(Level::INFO))
    }

    /// Sends the trace. The record must be closed, and its times count from `began_at`. `exit` and
    /// `message` are the command's exit status and what it prints about that. An error is a warning
    /// for the user.
    pub(crate) fn export(
        &self,
        record: &Record,
        began_at: SystemTime,
        exit: i32,
        message: &str,
    ) -> Result<(), String> {
        let run = Run {
            record,
            began_at,
            exit,
            message,
        };
        let request = request::build(self.spans.take(), &run, &self.settings);
        let client = &self.settings.client;
        match client.send(&request) {
            Ok(None) => Ok(()),
            Ok(Some(complaint)) => Err(format!("{} took the trace, but {complaint}", client.url)),
            Err(why) => Err(format!("cannot export the trace to {}: {why}", client.url)),
        }
    }
}
