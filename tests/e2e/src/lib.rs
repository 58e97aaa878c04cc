//! Internal to occrun: the end-to-end tests and their harness.
