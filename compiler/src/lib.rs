//! The occam compiler: source to placed bytecode.
