//! `occrun verify`, and the runtime against the reference.
