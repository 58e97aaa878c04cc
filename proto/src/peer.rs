//! The messages about placements that nodes send to each other, generated from `peer.proto`.
#![allow(missing_docs, reason = "peer.proto documents these types")]

include!(concat!(env!("OUT_DIR"), "/occrun.peer.rs"));
