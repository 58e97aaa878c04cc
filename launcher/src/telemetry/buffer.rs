//! Keeps spans in memory until the run ends.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, SystemTime};

use opentelemetry::{Context, SpanId};
use opentelemetry_sdk::error::OTelSdkResult;
use opentelemetry_sdk::trace::{Span, SpanData, SpanProcessor};

#[derive(Clone, Debug, Default)]
pub(super) struct Buffer(Arc<Mutex<Spans>>);

#[derive(Debug, Default)]
struct Spans {
    /// As they were when they started. A background task may hold a span open past the export.
    open: HashMap<SpanId, SpanData>,
    ended: Vec<SpanData>,
}

impl Buffer {
    /// Every span, in order of starting. One that is still open ends now.
    pub(super) fn take(&self) -> Vec<SpanData> {
        let Spans { open, mut ended } = std::mem::take(&mut *self.lock());
        let end_time = SystemTime::now();
        ended.extend(open.into_values().map(|span| SpanData { end_time, ..span }));
        ended.sort_by_key(|span| span.start_time);
        ended
    }

    fn lock(&self) -> MutexGuard<'_, Spans> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl SpanProcessor for Buffer {
    fn on_start(&self, span: &mut Span, _: &Context) {
        if let Some(span) = span.exported_data() {
            self.lock().open.insert(span.span_context.span_id(), span);
        }
    }

    fn on_end(&self, span: SpanData) {
        let mut spans = self.lock();
        spans.open.remove(&span.span_context.span_id());
        spans.ended.push(span);
    }

    fn force_flush(&self) -> OTelSdkResult {
        Ok(())
    }

    fn shutdown_with_timeout(&self, _: Duration) -> OTelSdkResult {
        Ok(())
    }
}
