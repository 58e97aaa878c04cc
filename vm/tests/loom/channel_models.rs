use loom::sync::{Arc, Notify};
use loom::thread;

use crate::rendezvous::{self, Access, Arrival, Enabled, Word};
use crate::signals::Signals;
use crate::sync::{AtomicUsize, Ordering};
use crate::{Unguarded, check};

const ALT: usize = 64;

/// A process: its message word, and its place in a run queue.
#[derive(Default)]
struct Frame {
    data: Unguarded,
    wakes: AtomicUsize,
    woken: Notify,
}

impl Frame {
    fn wake(&self) {
        assert_eq!(self.wakes.fetch_add(1, Ordering::Release), 0, "woken twice");
        self.woken.notify();
    }

    fn sleep(&self) {
        while self.wakes.swap(0, Ordering::Acquire) == 0 {
            self.woken.wait();
        }
    }
}

struct Node {
    channels: [AtomicUsize; 2],
    frames: [Frame; 3],
    signals: Signals,
}

// SAFETY: loom checks every access.
unsafe impl Sync for Node {}
// SAFETY: as above.
unsafe impl Send for Node {}

fn address(frame: usize) -> usize {
    8 * (frame + 1)
}

impl Node {
    fn new() -> Arc<Node> {
        let (channels, frames) = Default::default();
        Arc::new(Node {
            channels,
            frames,
            signals: Signals::new(),
        })
    }

    /// Frame 0 is the one that chooses.
    fn signal(&self) {
        if self.signals.raise() {
            self.frames[0].wake();
        }
    }

    fn meet(&self, channel: usize, frame: usize, me: Word) -> Arrival {
        let (word, mine) = (&self.channels[channel], &self.frames[frame]);
        let arrival = rendezvous::arrive(word, me, Access::Shared);
        match arrival {
            Arrival::First => mine.sleep(),
            Arrival::Chooser(_) => {
                self.signal();
                mine.sleep();
            }
            Arrival::Partner(partner) => {
                let partner = &self.frames[partner / 8 - 1];
                let (from, to) = if matches!(me, Word::Output(_)) {
                    (mine, partner)
                } else {
                    (partner, mine)
                };
                to.data.0.set(from.data.0.get());
                rendezvous::release(word);
                partner.wake();
            }
            Arrival::Link(_) => {}
            Arrival::Clash => panic!("each end has one process"),
        }
        arrival
    }

    fn output(&self, channel: usize, frame: usize, value: u32) -> Arrival {
        self.frames[frame].data.0.set(value);
        self.meet(channel, frame, Word::Output(address(frame)))
    }

    fn input(&self, channel: usize) -> u32 {
        self.meet(channel, 0, Word::Input(address(0)));
        self.frames[0].data.0.get()
    }

    /// An `ALT` over both channels.
    fn choose(&self) -> u32 {
        loop {
            let is_ready = |word| matches!(Word::load(word), Word::Output(_));
            if let Some(channel) = self.channels.iter().position(is_ready) {
                return self.input(channel);
            }
            let enable = |word: &&AtomicUsize| {
                rendezvous::enable(word, ALT, Access::Shared) == Enabled::Waiting
            };
            let enabled: Vec<_> = self.channels.iter().take_while(enable).collect();
            if enabled.len() == self.channels.len() && self.signals.sleep() {
                self.frames[0].sleep();
            }
            let taken = enabled
                .iter()
                .filter(|word| !rendezvous::disable(word, ALT, Access::Shared));
            self.signals.reset(taken.count());
        }
    }
}

#[test]
fn messages_arrive_once_and_in_order() {
    check(|| {
        let node = Node::new();
        let sender = node.clone();
        let sender = thread::spawn(move || [1, 2, 3].map(|value| sender.output(0, 1, value)));
        assert_eq!([node.input(0), node.input(0), node.input(0)], [1, 2, 3]);
        sender.join().unwrap();
        assert_eq!(Word::load(&node.channels[0]), Word::Empty);
    });
}

#[test]
fn an_alt_loses_and_repeats_nothing() {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(2);
    builder.check(|| {
        let node = Node::new();
        let senders = [0, 1].map(|channel| {
            let node = node.clone();
            thread::spawn(move || node.output(channel, channel + 1, 10 + channel as u32))
        });
        let mut values = [node.choose(), node.choose()];
        values.sort();
        assert_eq!(values, [10, 11]);
        for sender in senders {
            sender.join().unwrap();
        }
        assert_eq!(node.channels.each_ref().map(Word::load), [Word::Empty; 2]);
    });
}

#[test]
fn an_output_that_races_with_marking_reaches_the_host_once() {
    check(|| {
        let node = Node::new();
        let sender = node.clone();
        let sender = thread::spawn(move || sender.output(0, 1, 7));
        let found = Word::decode(node.channels[0].swap(Word::Link(5).encode(), Ordering::AcqRel));
        if found != Word::Empty {
            assert_eq!(node.frames[1].data.0.get(), 7);
            node.frames[1].wake();
        }
        let expected = match sender.join().unwrap() {
            Arrival::Link(5) => Word::Empty,
            _ => Word::Output(address(1)),
        };
        assert_eq!(found, expected);
        assert_eq!(Word::load(&node.channels[0]), Word::Link(5));
    });
}
