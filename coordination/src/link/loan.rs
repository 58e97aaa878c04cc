//! Lending the ends of channels to placements on other nodes, and taking them back.
//!
//! An output end moves only when all its bytes are taken, so that two nodes never send on one link
//! at once. An input end may move at any time: what has come for it, and what comes later, is
//! passed on after it.

use occrun_proto::bytecode::Direction;
use occrun_proto::job::{NodeId, Stream};
use occrun_proto::peer::Loan;

use super::debt::Dependant;
use super::ends::{Link, Reader, Writer};
use super::frame::{MAX_OFFSET, Piece};
use super::{Exchange, Lane, LinkKey};
use crate::runtime::{LinkId, Runtime};

/// Why an end cannot move.
#[derive(Debug, PartialEq, thiserror::Error)]
pub(crate) enum LoanError {
    #[error("the {1} end of `{0}` is used on two processors at once")]
    Shared(String, &'static str),
    #[error("another node lent or gave back a channel end that it does not have")]
    Unknown,
}

impl<R: Runtime> Exchange<R> {
    /// Makes a channel with the console at its far end.
    pub(crate) fn open_console(&mut self, runtime: &R, stream: Stream, name: &str) -> R::Word {
        let word = runtime.new_word();
        let id = self.make_link(runtime, word);
        self.name_link(id, || name.into());
        if let Some(link) = self.links.get_mut(id) {
            link.console = Some(stream);
            let source = Some(stream).filter(|_| link.is_console_input());
            link.reader = Some(Reader::at(0, self.settings.node, source));
        }
        self.console.attach(stream, id);
        word
    }

    /// Whether an output end that is here could move now. It cannot while promised bytes are under
    /// way, but they will be acknowledged whatever the processes do.
    pub(crate) fn is_quiet(&self, key: LinkKey) -> bool {
        let writer = self.links.find(key).and_then(|id| self.links.writer(id));
        writer.is_none_or(|writer| writer.taken >= writer.paid)
    }

    /// The key of the link that a channel is.
    pub(crate) fn key_of(&self, runtime: &R, word: R::Word) -> Option<LinkKey> {
        Some(self.links.get(runtime.link_of(word)?)?.key)
    }

    /// Lends an end of a channel to another node, making the channel a link if it is not one.
    ///
    /// Send the loan with [`Exchange::send_message`], which also passes on the bytes that wait.
    pub(crate) fn lend(
        &mut self,
        runtime: &R,
        word: R::Word,
        direction: Direction,
        to: NodeId,
        name: impl FnOnce() -> String,
    ) -> Result<Loan, LoanError> {
        let id = self.make_link(runtime, word);
        self.name_link(id, name);
        let loan = self.take_end(id, direction, to)?;
        let link = self.links.get_mut(id).ok_or(LoanError::Unknown)?;
        link.loans += 1;
        if direction == Direction::Input {
            link.lent_to.push(to);
        }
        Ok(Loan {
            name: link.name().into(),
            ..loan
        })
    }

    /// Takes an end that the node `from` has lent, and gives the word to reach it by.
    pub(crate) fn borrow(
        &mut self,
        runtime: &R,
        from: NodeId,
        loan: &Loan,
    ) -> Result<R::Word, LoanError> {
        let key = LinkKey(loan.link);
        let id = match self.links.find(key) {
            Some(id) => id,
            None if !self.is_peer(key.home()) => return Err(LoanError::Unknown),
            None => {
                let word = self.spare_words.pop().unwrap_or_else(|| runtime.new_word());
                let id = self.links.insert(Link::new(key, word));
                runtime.mark(word, id);
                self.name_link(id, || loan.name.clone());
                id
            }
        };
        let link = self.put_end(id, from, loan)?;
        link.loans += 1;
        let word = link.word;
        self.run(runtime);
        Ok(word)
    }

    /// Gives up a borrowed end, for [`Exchange::send_message`] to take to its lender.
    pub(crate) fn give_back(
        &mut self,
        key: LinkKey,
        direction: Direction,
        to: NodeId,
    ) -> Result<Loan, LoanError> {
        let id = self.links.find(key).ok_or(LoanError::Unknown)?;
        let loan = self.take_end(id, direction, to)?;
        self.end_loan(id)?;
        Ok(loan)
    }

    /// Takes back an end that was lent. Call this before waking the process that lent it.
    pub(crate) fn reclaim(
        &mut self,
        runtime: &R,
        from: NodeId,
        loan: &Loan,
    ) -> Result<(), LoanError> {
        let id = (self.links.find(LinkKey(loan.link))).ok_or(LoanError::Unknown)?;
        let link = self.put_end(id, from, loan)?;
        if !loan.output {
            link.lent_to.pop();
        }
        self.end_loan(id)?;
        self.run(runtime);
        Ok(())
    }

    pub(super) fn end_loan(&mut self, id: LinkId) -> Result<(), LoanError> {
        let link = self.links.get_mut(id).ok_or(LoanError::Unknown)?;
        link.loans = link.loans.checked_sub(1).ok_or(LoanError::Unknown)?;
        self.changed.push(Dependant::Link(id));
        Ok(())
    }

    /// Removes an end that is going to the node `to`.
    fn take_end(
        &mut self,
        id: LinkId,
        direction: Direction,
        to: NodeId,
    ) -> Result<Loan, LoanError> {
        self.report(id);
        let link = self.links.get_mut(id).ok_or(LoanError::Unknown)?;
        let mut loan = Loan {
            link: link.key.0,
            ..Loan::default()
        };
        let shared = |link: &Link<R>, end| LoanError::Shared(link.name().into(), end);
        if direction == Direction::Output {
            let is_console = link.is_console_input();
            let free = |w: &mut Writer<_>| w.waiter.is_none() && w.is_quiet() && !is_console;
            let writer = link
                .writer
                .take_if(free)
                .ok_or_else(|| shared(link, "output"))?;
            let here = link.reader.as_ref().map(|_| self.settings.node);
            (loan.output, loan.offset) = (true, writer.sent);
            loan.other_end = here.or(link.hint).map(|node| node.0);
            // A report of a lost peer names the links that the peer was last known to write.
            if let Some(reader) = &mut link.reader {
                reader.sender = to;
            }
        } else {
            let is_console = link.is_console_output();
            let free = |reader: &mut Reader<R>| !reader.is_awaited() && !is_console;
            let reader = link
                .reader
                .take_if(free)
                .ok_or_else(|| shared(link, "input"))?;
            (loan.offset, loan.source) = (reader.inbox.start(), reader.source.map(Into::into));
            loan.other_end = Some(reader.sender.0);
            link.hint = Some(to);
            loan.cleared = reader.cleared;
            let (link, sender, mut gates) = (link.key, reader.sender, reader.gates);
            for (mut offset, mut bytes) in reader.inbox.into_pieces() {
                // Each gate starts a piece of its own.
                while !bytes.is_empty() {
                    let gate = gates
                        .pop_front_if(|gate| gate.0 <= offset)
                        .map(|gate| gate.1);
                    let length = gates
                        .front()
                        .map_or(u64::MAX, |next| next.0.saturating_sub(offset));
                    let part = bytes.split_to((length.max(1) as usize).min(bytes.len()));
                    let piece = Piece {
                        link,
                        offset,
                        sender,
                        gate,
                    };
                    offset += part.len() as u64;
                    self.passing.push((to, piece, part));
                }
            }
            // An output that waited to meet its input must now be sent.
            self.changed.push(Dependant::Link(id));
        }
        Ok(loan)
    }

    /// Installs an end that has come from the node `from`.
    fn put_end(
        &mut self,
        id: LinkId,
        from: NodeId,
        loan: &Loan,
    ) -> Result<&mut Link<R>, LoanError> {
        self.observer()
            .inspect(|observer| observer.moved(id, loan.output, loan.offset));
        let other_end = loan
            .other_end
            .map(NodeId)
            .filter(|node| node.0 < self.settings.nodes);
        let link = self.links.get_mut(id).ok_or(LoanError::Unknown)?;
        match loan.output {
            _ if loan.offset > MAX_OFFSET => return Err(LoanError::Unknown),
            true if link.writer.is_none() => {
                link.writer = Some(Writer::at(loan.offset));
                link.hint = link.lent_to.last().copied().or(other_end);
            }
            false if link.reader.is_none() => {
                let source = loan.source.and_then(|source| Stream::try_from(source).ok());
                let mut reader = Reader::at(loan.offset, other_end.unwrap_or(from), source);
                reader.cleared = loan.cleared;
                let reader = link.reader.insert(reader);
                // The end may have overtaken its own last acknowledgement.
                if let Some(writer) = &mut link.writer {
                    let opened = writer.opened.take().map_or(0, |gate| gate + 1);
                    reader.cleared = reader.cleared.max(opened);
                    self.under_way -= writer.acknowledge(loan.offset);
                    self.changed.push(Dependant::Link(id));
                }
            }
            _ => return Err(LoanError::Unknown),
        }
        Ok(link)
    }

    /// Sends a message about placements to another node, and after it the bytes that waited at
    /// the ends which the message lends or gives back.
    pub(crate) fn send_message(&mut self, runtime: &R, to: NodeId, message: &[u8]) {
        let lane = Lane::for_backlog(message.len() as u64, self.settings.limits.reserve);
        self.outbox.put(to, lane, |frames| frames.message(message));
        for (_, piece, bytes) in self.passing.extract_if(.., |piece| piece.0 == to) {
            (self.outbox).put(to, lane, |frames| frames.data(piece, &bytes));
        }
        self.run(runtime);
    }
}
