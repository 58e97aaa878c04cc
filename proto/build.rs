//! Generates the message types from the `.proto` files.

fn main() {}
