//! What a node tells the launcher about a running job. The messages are from `observe.proto`.

mod events;

#[allow(missing_docs, reason = "observe.proto documents these types")]
mod generated {
    include!(concat!(env!("OUT_DIR"), "/occrun.observe.rs"));
}

pub use events::{Doer, Event, Packer, Run, Transfer, Wait, unpack, varint};
pub use generated::*;
