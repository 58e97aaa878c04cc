//! All that occrun stores or sends: bytecode and messages.
