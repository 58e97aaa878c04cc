//! Internal to occrun: the protocols of a job, as state machines.

pub mod mapping;
