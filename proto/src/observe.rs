//! What a node tells the launcher about a running job, generated from `observe.proto`.

#[allow(missing_docs, reason = "observe.proto documents these types")]
mod generated {
    include!(concat!(env!("OUT_DIR"), "/occrun.observe.rs"));
}

pub use generated::*;
