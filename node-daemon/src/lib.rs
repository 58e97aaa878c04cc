//! Jobs on a node, and the links between nodes.
//!
//! - [`credentials`]: keys, and mutual TLS between their holders.

pub mod credentials;
