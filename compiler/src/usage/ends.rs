//! A channel has two ends, and each may have a name of its own, as in `bounce (c, c)`.

use std::collections::HashMap;

use super::access::Mode;
use super::uses::Uses;
use crate::Diagnostic;
use crate::tree::NameId;

/// The parameters and abbreviations that are used for only one end of their channels.
#[derive(Debug, Default)]
pub(super) struct Ends {
    known: HashMap<NameId, Mode>,
    /// Two names for one channel, and the error unless they turn out to be its two ends.
    deferred: Vec<([NameId; 2], Diagnostic)>,
}

impl Ends {
    /// Notes how `name` is used in the whole of its scope.
    pub(super) fn learn<'a>(&mut self, name: NameId, scope: impl Iterator<Item = &'a Uses>) {
        let mut modes = scope.flat_map(|uses| uses.of(name)).map(|it| it.mode);
        if let Some(first @ (Mode::Input | Mode::Output)) = modes.next()
            && modes.all(|mode| mode == first)
        {
            self.known.insert(name, first);
        }
    }

    pub(super) fn are_opposite(&self, names: [NameId; 2]) -> bool {
        matches!(names.map(|name| self.known.get(&name)), [Some(a), Some(b)] if a != b)
    }

    pub(super) fn defer(&mut self, names: [NameId; 2], error: Diagnostic) {
        self.deferred.push((names, error));
    }

    /// The deferred errors whose names are not opposite ends. Every scope must have closed.
    pub(super) fn errors(mut self) -> Vec<Diagnostic> {
        let deferred = std::mem::take(&mut self.deferred).into_iter();
        let standing = deferred.filter(|(names, _)| !self.are_opposite(*names));
        standing.map(|(_, error)| error).collect()
    }
}
