//! Which trace a run belongs to, and whether that trace is sampled.

use std::collections::HashMap;

use opentelemetry::propagation::TextMapPropagator;
use opentelemetry::trace::{SpanKind, TraceContextExt};
use opentelemetry::{Context, SpanId, TraceId};
use opentelemetry_sdk::propagation::TraceContextPropagator;
use opentelemetry_sdk::trace::{
    IdGenerator, RandomIdGenerator, Sampler, SamplingDecision, ShouldSample,
};

use super::variables::Variables;

pub(super) struct Trace {
    pub(super) id: TraceId,
    /// The span that `TRACEPARENT` names.
    pub(super) parent: Option<SpanId>,
}

impl Trace {
    /// None if it is not sampled. That is decided before the run, so that such a run costs nothing.
    pub(super) fn sampled(variables: &mut Variables<'_>) -> Option<Self> {
        let header = variables.get("TRACEPARENT").unwrap_or_default();
        let carrier = HashMap::from([("traceparent".to_owned(), header.to_lowercase())]);
        let context = TraceContextPropagator::new().extract_with_context(&Context::new(), &carrier);
        let parent = Some(context.span().span_context().clone()).filter(|it| it.is_valid());
        let id = match &parent {
            Some(parent) => parent.trace_id(),
            None => RandomIdGenerator::default().new_trace_id(),
        };
        let kind = SpanKind::Internal;
        let result =
            sampler(variables).should_sample(Some(&context), id, "occrun", &kind, &[], &[]);
        let parent = parent.map(|parent| parent.span_id());
        (result.decision == SamplingDecision::RecordAndSample).then_some(Self { id, parent })
    }
}

fn sampler(variables: &mut Variables<'_>) -> Sampler {
    const DEFAULT: &str = "parentbased_always_on";
    let name = variables.get("OTEL_TRACES_SAMPLER");
    let name = name.as_deref().unwrap_or(DEFAULT).to_lowercase();
    let root_name = name.strip_prefix("parentbased_");
    let root = match root_name.unwrap_or(&name) {
        "always_on" => Sampler::AlwaysOn,
        "always_off" => Sampler::AlwaysOff,
        "traceidratio" => Sampler::TraceIdRatioBased(ratio(variables)),
        _ => {
            variables.warn(format!(
                "OTEL_TRACES_SAMPLER is `{name}`, which occrun lacks; using {DEFAULT}"
            ));
            return Sampler::ParentBased(Box::new(Sampler::AlwaysOn));
        }
    };
    match root_name {
        Some(_) => Sampler::ParentBased(Box::new(root)),
        None => root,
    }
}

fn ratio(variables: &mut Variables<'_>) -> f64 {
    const NAME: &str = "OTEL_TRACES_SAMPLER_ARG";
    let Some(text) = variables.get(NAME) else {
        return 1.0;
    };
    let ratio = text.parse().ok().filter(|it| (0.0..=1.0).contains(it));
    ratio.unwrap_or_else(|| {
        variables.warn(format!(
            "{NAME} is `{text}`, not a number from 0 to 1; using 1"
        ));
        1.0
    })
}
