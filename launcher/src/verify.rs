//! `occrun verify`.
