//! Links in a job that keeps statistics.

use occrun_proto::bytecode::ProcessorId;

use super::{Exchange, LinkKey, LoanError};
use crate::runtime::{Debt, LinkId, Runtime};

/// Is told of a node's links as they come and go.
pub trait LinkObserver: Send + Sync {
    /// A link has come to this node. No process can use it yet.
    fn opened(&self, id: LinkId, key: LinkKey, name: &str);
    /// An end has come to this node, after the link has carried `offset` bytes.
    fn moved(&self, id: LinkId, output: bool, offset: u64);
    /// A placement has been given an end. It shows where a link leads even if it is never used.
    fn given(&self, id: LinkId, processor: ProcessorId, output: bool);
    /// The process with this debt has come to owe something to this link.
    fn owes(&self, debt: Debt, id: LinkId);
    /// A link has left this node. The process that made its last transfer may not have gone on yet.
    fn closed(&self, id: LinkId);
}

impl<R: Runtime> Exchange<R> {
    /// Makes a channel a link and keeps it one, although both its ends may stay on this node.
    pub(crate) fn pin(
        &mut self,
        runtime: &R,
        word: R::Word,
        name: impl FnOnce() -> String,
    ) -> LinkId {
        let id = self.make_link(runtime, word);
        self.name_link(id, name);
        if let Some(link) = self.links.get_mut(id) {
            link.loans += 1;
        }
        id
    }

    /// Undoes [`Exchange::pin`]. Call it before the channels' words can be freed.
    pub(crate) fn unpin(&mut self, runtime: &R, ids: &[LinkId]) -> Result<(), LoanError> {
        if !ids.is_empty() {
            ids.iter().try_for_each(|&id| self.end_loan(id))?;
            self.run(runtime);
        }
        Ok(())
    }

    /// The observer of the links, if the job has one.
    pub(crate) fn observer(&self) -> Option<&dyn LinkObserver> {
        self.observer.as_deref()
    }
}
