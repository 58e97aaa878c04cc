//! The code that the compiler generates: folding, the optimiser and the stored format.
