//! The stated limits on a program's source. Going past one is an error that names it.

/// The bytes of source in one program, counting a file each time that it is included.
pub const SOURCE_BYTES: usize = 64 << 20;

/// How deep processes, expressions and types may nest.
pub const NESTING: usize = 1000;

/// How deep `#INCLUDE` and `#USE` may nest.
pub const INCLUDE_DEPTH: usize = 64;

/// The bytes in one variable, and the components in one array: `SIZE` and `BYTESIN` are `INT`s.
pub const OBJECT_BYTES: u64 = i32::MAX as u64;

/// The bytes in all constant tables that the compiler builds.
pub const CONSTANT_BYTES: usize = 256 << 20;

/// The errors that one run reports.
pub const ERRORS: usize = 50;

/// The warnings that one run reports about names and text.
pub const WARNINGS: usize = 100;

/// The cases that the usage check and placement may go through one at a time.
pub const USAGE_CASES: usize = 1 << 26;

/// The placements of one `PLACED PAR`, over all the ways in which the program reaches it.
pub const PLACEMENTS: usize = 1 << 20;
