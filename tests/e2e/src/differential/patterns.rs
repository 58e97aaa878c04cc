//! The patterns of communication in which a process may run ahead of a link.
//!
//! Several are traps: one actor holds back, and another would see it if a third had got past it.

use super::cast::{Actor, Cast, Channel};
use super::computation::{Code, code, nest};

fn repeat(times: usize, body: impl IntoIterator<Item = Code>) -> Code {
    nest(format!("SEQ turn = 0 FOR {times}"), [nest("SEQ", body)])
}

impl Cast<'_> {
    pub(super) fn pattern(&mut self) {
        match self.writer.random.u8(..24) {
            0..=7 => self.chain(),
            8 | 9 => self.ordered_outputs(),
            10..=12 => self.farm(),
            13 | 14 => self.halo(),
            15 | 16 => self.broadcast(),
            17..=19 => self.buffers(),
            20 | 21 => self.mishap(),
            _ => return self.sharing(),
        }
        if self.writer.chance(5) {
            self.spoil();
        }
    }

    /// Has `slow` pause from when `quick` gets here.
    fn hold_back(&mut self, slow: Actor, quick: Actor) {
        if self.writer.chance(70) {
            self.tell(quick, slow);
        }
        let pause = self.pause();
        self.act(slow, pause);
    }

    fn send_by(&mut self, actor: Actor) -> Channel {
        let channel = self.channel();
        let output = self.send(&channel);
        self.act(actor, output);
        channel
    }

    fn receive_by(&mut self, actor: Actor, channel: &Channel) {
        let input = self.receive(channel);
        self.act(actor, input);
    }

    /// An output is taken only after its taker has told a watcher. What follows that output reaches
    /// the watcher too, through a chain of messages in either direction, and must come second.
    fn chain(&mut self) {
        let mut holder = self.anywhere();
        let taker = self.away_from(holder);
        self.hold_back(taker, holder);
        let first = self.send_by(holder);
        for _ in 0..self.writer.random.usize(..=2) {
            let (next, is_forward) = match self.writer.random.u8(..10) {
                0..=2 => (self.beside(holder), true),
                3 => (self.beside(holder), false),
                4..=6 => (self.beside(taker), false),
                _ => (self.anywhere(), self.writer.chance(70)),
            };
            match is_forward {
                true => self.tell(holder, next),
                false => self.tell(next, holder),
            }
            holder = next;
        }
        let watcher = match self.writer.random.u8(..3) {
            0 => self.beside(holder),
            1 => self.beside(taker),
            _ => self.anywhere(),
        };
        let (last, told) = (self.send_by(holder), self.send_by(taker));
        self.receive_by(taker, &first);
        if self.writer.chance(12) {
            // The wrong order is a deadlock.
            self.receive_by(watcher, &last);
            return self.receive_by(watcher, &told);
        }
        let watch = self.gather(2, &[(last, Vec::new()), (told, Vec::new())]);
        self.act(watcher, watch);
    }

    /// An `ALT` must see one actor's outputs in their order.
    fn ordered_outputs(&mut self) {
        let sender = self.anywhere();
        let receiver = self.away_from(sender);
        self.hold_back(receiver, sender);
        let count = self.writer.random.usize(2..=3);
        let channels = Vec::from_iter((0..count).map(|_| (self.channel(), Vec::new())));
        let outputs = Vec::from_iter(channels.iter().map(|(channel, _)| self.send(channel)));
        let times = self.writer.random.usize(1..=2);
        self.act(sender, repeat(times, outputs));
        let watch = self.gather(times * count, &channels);
        self.act(receiver, watch);
    }

    /// A farmer answers whichever worker asks.
    fn farm(&mut self) {
        let farmer = self.anywhere();
        let (workers, times) = self.writer.pick(&[(1, 3), (2, 1), (2, 2), (3, 1)]);
        let mut guards = Vec::new();
        for _ in 0..workers {
            let (worker, up, down) = (self.away_from(farmer), self.channel(), self.channel());
            let work = [self.send(&up), self.receive(&down)];
            self.act(worker, repeat(times, work));
            guards.push((up, self.send(&down)));
        }
        let serve = self.gather(workers * times, &guards);
        self.act(farmer, serve);
    }

    /// Each actor in a line exchanges with its neighbours in `PAR`.
    fn halo(&mut self) {
        let mut slabs = vec![(self.anywhere(), Vec::new())];
        for left in 0..self.writer.random.usize(1..=2) {
            slabs.push((self.away_from(slabs[left].0), Vec::new()));
            for (from, to, side) in [(left, left + 1, 0), (left + 1, left, 1)] {
                let channel = self.channel();
                slabs[from].1.push(self.output(&channel));
                let start = code("g, n, v := h, 0, [1, 2, 3, 4]");
                let end = code(format!("edge[{side}] := g"));
                let input = nest(
                    "SEQ",
                    [start, self.reception(&channel, false).process(), end],
                );
                slabs[to]
                    .1
                    .push([code("INT g, n:\n[4]INT v:"), input].concat());
            }
        }
        let times = self.writer.random.usize(1..=3);
        for (slab, branches) in slabs {
            let (start, end) = (code("edge := [0, 0]"), code("g := mix (g, total (edge))"));
            let steps = repeat(times, [start, nest("PAR", branches), end]);
            self.act(slab, [code("[2]INT edge:"), steps].concat());
        }
    }

    /// One actor tells each of the others in turn, and may then hear each.
    fn broadcast(&mut self) {
        let (root, is_poll) = (self.anywhere(), self.writer.chance(70));
        let times = self.writer.random.usize(1..=3);
        let (mut outputs, mut inputs) = (Vec::new(), Vec::new());
        for _ in 0..self.writer.random.usize(2..=3) {
            let (leaf, down) = (self.away_from(root), self.channel());
            outputs.push(self.send(&down));
            let mut work = vec![self.receive(&down)];
            if is_poll {
                let up = self.channel();
                work.push(self.send(&up));
                inputs.push(self.receive(&up));
            }
            self.act(leaf, repeat(times, work));
        }
        self.writer.random.shuffle(&mut inputs);
        self.act(root, repeat(times, [outputs, inputs].concat()));
    }

    /// Local actors feed a link: through a buffer or a multiplexor, which may tell another actor of
    /// each output.
    fn buffers(&mut self) {
        let buffer = self.anywhere();
        let consumer = self.away_from(buffer);
        let (producers, times) = self.writer.pick(&[(1, 2), (1, 5), (1, 40), (2, 1), (2, 2)]);
        let (link, count) = (self.channel(), producers * times);
        let mut onward = self.send(&link);
        if self.writer.chance(40) {
            let (counter, told) = (self.beside(buffer), self.channel());
            onward.extend(self.send(&told));
            let input = self.receive(&told);
            self.act(counter, repeat(count, [input]));
        }
        let mut sources = Vec::new();
        for _ in 0..producers {
            let (producer, source) = (self.beside(buffer), self.channel());
            let output = self.send(&source);
            self.act(producer, repeat(times, [output]));
            sources.push((source, onward.clone()));
        }
        let copy = match &sources[..] {
            [(only, _)] if self.writer.chance(70) => repeat(count, [self.receive(only), onward]),
            _ => self.gather(count, &sources),
        };
        self.act(buffer, copy);
        if self.writer.chance(50) {
            let pause = self.pause();
            self.act(consumer, pause);
        }
        let input = self.receive(&link);
        self.act(consumer, repeat(count, [input]));
    }

    /// An input waits, and may fail in the middle of its message. Its sender then never goes on.
    fn mishap(&mut self) {
        let sender = self.anywhere();
        let (receiver, witness) = (self.away_from(sender), self.anywhere());
        self.hold_back(sender, receiver);
        let protocol = self.writer.pick(&["TWO", "LIST", "ORDER"]);
        let channel = self.channel_of(protocol);
        let input = match protocol == "LIST" && self.writer.chance(25) {
            true => code(format!("take ({}, [v FOR h /\\ 1], g)", channel.name)),
            false => self.reception(&channel, true).process(),
        };
        let output = self.send(&channel);
        self.act(receiver, input);
        self.act(sender, output);
        self.tell(sender, witness);
    }

    /// Two actors share a name, and only a rendezvous elsewhere puts their uses in order.
    fn sharing(&mut self) {
        let early = self.anywhere();
        self.sharer = Some(self.process(early));
        let (late, remote) = (self.beside(early), self.away_from(early));
        let read = code("g := mix (g, flag)");
        let kind = self.writer.random.u8(..6);
        if kind == 0 {
            // The input is stored by the time that its sender goes on.
            let channel = self.channel_of("INT");
            self.hold_back(remote, early);
            self.act(early, code(format!("{} ? flag", channel.name)));
            self.act(remote, code(format!("{} ! g", channel.name)));
            self.tell(remote, late);
            return self.act(late, read);
        }
        self.hold_back(early, late);
        let first = self.send_by(late);
        match kind {
            1 => {
                let channel = self.shared_channel();
                let (reader, output) = (self.anywhere(), self.output(&channel));
                self.act(early, output.clone());
                self.act(late, output);
                let input = self.receive(&channel);
                self.act(reader, repeat(2, [input]));
            }
            2 => {
                let (writer, channel) = (self.beside(early), self.channel_of("INT"));
                self.act(late, code(format!("{} ! g", channel.name)));
                self.act(writer, code(format!("{} ? flag", channel.name)));
            }
            3 => self.act(late, code("INT alias IS flag:\nalias := g")),
            4 => self.act(late, code("store (g, flag)")),
            _ => self.act(late, code("flag := g")),
        }
        self.act(early, read);
        self.tell(early, remote);
        self.receive_by(remote, &first);
    }
}
