//! The `occrun` command.

fn main() {}
