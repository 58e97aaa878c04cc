//! The reference semantics of occam, and the state explorer.
