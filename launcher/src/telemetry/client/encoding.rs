//! The bodies of requests and replies, in OTLP's two encodings.

use opentelemetry_proto::tonic::collector::trace::v1::{
    ExportTraceServiceRequest, ExportTraceServiceResponse,
};
use prost::Message;
use serde_json::Value;

const PROTOBUF: &str = "application/x-protobuf";

#[derive(Clone, Copy)]
pub(in crate::telemetry) enum Encoding {
    Protobuf,
    Json,
}

/// The one field of `google.rpc.Status` that is shown. `opentelemetry-proto` lacks that type.
#[derive(Message)]
struct Status {
    #[prost(string, tag = "2")]
    message: String,
}

impl Encoding {
    pub(super) fn media_type(self) -> &'static str {
        match self {
            Self::Protobuf => PROTOBUF,
            Self::Json => "application/json",
        }
    }

    pub(super) fn encode(self, request: &ExportTraceServiceRequest) -> Vec<u8> {
        match self {
            Self::Protobuf => request.encode_to_vec(),
            Self::Json => serde_json::to_vec(request).expect("every key is a string"),
        }
    }
}

/// From the body of a success: how many spans the collector rejected, and its message.
pub(super) fn partial_success(media_type: &str, body: &[u8]) -> (i64, String) {
    if media_type.starts_with(PROTOBUF) {
        let reply = ExportTraceServiceResponse::decode(body).unwrap_or_default();
        let partial = reply.partial_success.unwrap_or_default();
        return (partial.rejected_spans, partial.error_message);
    }
    let reply: Value = serde_json::from_slice(body).unwrap_or_default();
    let partial = &reply["partialSuccess"];
    // A 64-bit integer may come as a string or as a number.
    let count = &partial["rejectedSpans"];
    let count = count.as_i64().or_else(|| count.as_str()?.parse().ok());
    let message = partial["errorMessage"].as_str().unwrap_or_default();
    (count.unwrap_or(0), message.into())
}

/// From the body of an error. A gateway in front of the collector may send any text.
pub(super) fn error_message(media_type: &str, body: &[u8]) -> String {
    if media_type.starts_with(PROTOBUF) {
        return Status::decode(body).unwrap_or_default().message;
    }
    let reply: Value = serde_json::from_slice(body).unwrap_or_default();
    match reply["message"].as_str() {
        Some(message) => message.into(),
        None => String::from_utf8_lossy(body).into(),
    }
}
