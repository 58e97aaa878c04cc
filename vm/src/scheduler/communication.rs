//! An input or an output that native code has left to its worker.

use occrun_proto::bytecode::FaultKind;

use super::worker::Worker;
use crate::frame::Frame;
use crate::native::{Point, Request};
use crate::rendezvous::{self, Arrival, Word};
use crate::{Alternative, LinkId, Process, Visit, Want};

/// What came of a visit to a channel word.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Meeting {
    Done,
    /// The process is in the word, and may already have been woken.
    Waits,
    /// The channel is a link, so the rest of the item is for the embedder.
    Link(LinkId),
    /// An extended input wants to see more than the output that waits.
    TooShort,
    /// Another process is at the same end.
    Clash,
}

impl Worker<'_> {
    pub(crate) fn communicate(&mut self, process: Process, point: &Point) -> Option<Process> {
        let (machine, channel) = (self.machine, process.frame.channel());
        let outputs = matches!(point.request, Request::Output { .. });
        if process.remaining() == 0 {
            self.pass_empty_item(&process, outputs);
            return Some(process.done());
        }
        // Once the process waits, it may be woken and end, and its channel be freed.
        let bypass = channel.bypass();
        let meeting = match (channel.marked(), process.debt) {
            (Some(link), _) => Some(Meeting::Link(link)),
            (None, None) => Some(self.meet(process.frame, point)),
            (None, Some(_)) => None,
        };
        let link = match (meeting, bypass) {
            (Some(Meeting::Done), _) => return Some(process.done()),
            (Some(Meeting::Waits), _) => return None,
            (Some(Meeting::Clash), _) => return self.invalid(process, FaultKind::ChannelShared),
            (Some(Meeting::Link(link)), _) => link,
            (Some(Meeting::TooShort) | None, Some(bypass)) => {
                // SAFETY: this is a worker, and the process has one of the ends.
                unsafe { machine.mark(channel, LinkId(bypass.link)) };
                bypass.meter.withdraws(self.now, !outputs);
                LinkId(bypass.link)
            }
            (Some(Meeting::TooShort) | None, None) => {
                let step =
                    (machine.embedder).communicate_locally(machine, channel, outputs, process);
                return self.take_back(step);
            }
        };
        let want = |process: &Process| Want::transfer(link, process, outputs);
        self.hand_over(process, want, |process| {
            (machine.embedder).communicate(machine, link, outputs, process)
        })
    }

    /// Brings a process to its channel's word. It must have no debt, and something to transfer.
    pub(crate) fn meet(&mut self, frame: Frame, point: &Point) -> Meeting {
        let (outputs, word, holds, counts) = match point.request {
            Request::Output { word, more } => (true, word, false, !more),
            Request::Input { word, hold } => (false, word, hold, true),
            _ => return Meeting::Done,
        };
        let me = match outputs {
            true => Word::Output(frame.address()),
            false => Word::Input(frame.address()),
        };
        let (channel, site) = (frame.channel().word(), point.site);
        let meter = frame.channel().bypass().map(|bypass| &*bypass.meter);
        let visit = Visit {
            outputs,
            site,
            counts,
        };
        if self.spreads() && self.forecast.computes(&self.machine.code, frame) {
            frame.set_worker(Some(self.index));
        }
        loop {
            // Once it is in the word, its partner may end the wait at any moment.
            let may_wait = |_: &_| !matches!(Word::load(channel), Word::Input(_) | Word::Output(_));
            let told = meter.filter(may_wait);
            told.inspect(|meter| meter.waits(self.now, visit));
            let arrival = rendezvous::arrive(channel, me, self.access);
            if !matches!(arrival, Arrival::First | Arrival::Chooser(_)) {
                told.inspect(|meter| meter.withdraws(self.now, outputs));
            }
            let partner = match arrival {
                Arrival::First => return Meeting::Waits,
                Arrival::Chooser(alternation) => {
                    // SAFETY: we took it out of the word.
                    self.signal(unsafe { Alternative::at(alternation) });
                    return Meeting::Waits;
                }
                Arrival::Link(link) => return Meeting::Link(LinkId(link)),
                Arrival::Clash => return Meeting::Clash,
                // SAFETY: it is suspended until we release it.
                Arrival::Partner(partner) => unsafe { Frame::at(partner) },
            };
            if self.spreads() {
                partner.prefetch_neighbours();
            }
            let (from, to) = if outputs {
                (frame, partner)
            } else {
                (partner, frame)
            };
            let (bytes, [is_done, is_served]) = match word {
                Some(bytes) => {
                    to.set_data(from.data());
                    (bytes.into(), [true; 2])
                }
                None if holds && from.transfer().bytes < to.transfer().bytes => {
                    return Meeting::TooShort;
                }
                None => copy_bytes(from, to, [frame, partner], holds),
            };
            if holds {
                return Meeting::Done;
            }
            meter.inspect(|meter| meter.meets(self.now, visit, bytes, [is_done, is_served]));
            if is_served {
                rendezvous::release(channel);
                self.send_back(partner);
            }
            if is_done {
                return Meeting::Done;
            }
        }
    }

    fn signal(&mut self, alternative: Alternative) {
        if let Some(task) = self.machine.raise(alternative) {
            self.wake(task);
        }
    }
}

/// Copies as many bytes as both frames have left. Gives that count, and whether each of `ends` is
/// now done. If the input `holds`, the bytes are not taken.
fn copy_bytes(from: Frame, to: Frame, ends: [Frame; 2], holds: bool) -> (usize, [bool; 2]) {
    let (source, destination) = (from.transfer(), to.transfer());
    let count = source.bytes.min(destination.bytes);
    // SAFETY: both processes are at this rendezvous, and gave these ranges.
    unsafe { destination.write(source.address, count) };
    if !holds {
        from.set_transfer(source.after(count));
        to.set_transfer(destination.after(count));
    }
    (count, ends.map(|end| end.transfer().bytes == 0))
}
