//! End-to-end tests of the `occrun` binary. Their data is in the top-level `tests` folder.

#[allow(dead_code, reason = "each module uses a part of it")]
mod harness;
