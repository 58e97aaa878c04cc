//! The warning for a variable that is read before it is set. It is given only when no part of the
//! variable can have been set, so it follows the first access to each name and nothing else.

use super::access::{Access, Mode};
use super::uses::Uses;
use crate::Diagnostic;
use crate::tree::Name;

/// Whether an access is a read that comes before every other access to its name.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum UnsetRead {
    No,
    /// If it happens at all. A loop might skip it until a later turn.
    IfReached,
    Always,
}

impl Uses {
    /// Notes that the process may be skipped.
    pub(super) fn make_optional(&mut self) {
        for first in self
            .accesses
            .values_mut()
            .filter_map(|list| list.first_mut())
        {
            if first.unset_read == UnsetRead::Always {
                first.unset_read = UnsetRead::IfReached;
            }
        }
    }

    /// Notes that the process runs any number of times.
    pub(super) fn repeat(&mut self) {
        for list in self.accesses.values_mut() {
            let is_written = list.iter().any(|access| access.mode == Mode::Write);
            if is_written && list[0].unset_read == UnsetRead::IfReached {
                list[0].unset_read = UnsetRead::No;
            }
        }
        self.make_optional();
    }
}

/// `accesses` are all those in the scope of a declaration.
pub(super) fn warning(name: &Name, accesses: &[Access]) -> Option<Diagnostic> {
    let read = accesses
        .first()
        .filter(|first| first.unset_read != UnsetRead::No && !name.shared)?;
    let message = format!("`{}` is read before it is set", name.text);
    let warning = Diagnostic::warning(read.span, message).label("read here");
    Some(
        warning
            .also(name.span, "declared here")
            .help("a declaration gives a variable no value: assign one first"),
    )
}
