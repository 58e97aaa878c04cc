//! Tells a file's dialect from its text.

use crate::Dialect;

/// The dialect that a file shows signs of. KRoC's is a superset of occam 2.1 and the toolset's.
pub(crate) fn detect(_text: &str) -> Dialect {
    Dialect::Kroc
}
