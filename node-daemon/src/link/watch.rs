//! Channels within a node that are links only so that they can be observed.

use occrun_vm::LinkId;

use super::{Exchange, LoanError, Runtime};
use crate::observe::Ledger;

impl<R: Runtime> Exchange<R> {
    /// Makes a channel a link, as a loan would, although both its ends may stay here.
    pub(crate) fn watch(
        &mut self,
        runtime: &R,
        word: R::Word,
        name: impl FnOnce() -> String,
    ) -> LinkId {
        let id = runtime.link_of(word).unwrap_or_else(|| {
            let link = self.home_link(word, name());
            self.insert(runtime, link)
        });
        if let Some(link) = self.links.get_mut(&id) {
            link.loans += 1;
        }
        id
    }

    /// Undoes [`Exchange::watch`]. Call it before the channels' words can be freed.
    pub(crate) fn unwatch(&mut self, runtime: &R, ids: &[LinkId]) -> Result<(), LoanError> {
        if !ids.is_empty() {
            ids.iter().try_for_each(|&id| self.end_loan(id))?;
            self.run(runtime);
        }
        Ok(())
    }

    /// Tells the ledger something, if there is one.
    pub(crate) fn note(&self, tell: impl FnOnce(&Ledger)) {
        if let Some(ledger) = &self.ledger {
            tell(ledger);
        }
    }
}
