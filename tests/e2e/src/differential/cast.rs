//! The actors of one episode, and the many ways in which they can send and receive.
//!
//! An actor is a branch of a `PAR` in one of the script's processes. So the same pattern comes out
//! with links, with local channels, and with any mixture of the two.

use super::computation::{Code, Writer, code, nest};
use super::reception::Reception;

/// `g` is a digest of all that the actor has seen.
const VARIABLES: &str = "INT g, n:\n[4]INT v:";

/// Inputs of `INT; INT`. The first list cannot fail, and the second can at its last item.
const PAIRS: [&[&str]; 2] = [
    &["n; v[0]", "n; v[(g /\\ 1) + 1]", "n; v[n /\\ 3]"],
    &[
        "n; v[(g /\\ 3) + 3]",
        "n; v[n \\/ 4]",
        "n; v[(g \\/ 1) * #40000000]",
    ],
];

/// The same for a counted array of at most three.
const LISTS: [&[&str]; 2] = [
    &[
        "n::v",
        "n::[v FROM g /\\ 1 FOR 3]",
        "n::[v FROM 1 FOR n]",
        "n::[v FROM (g /\\ 1) * (n /\\ 1)]",
    ],
    &[
        "n::[v FOR 1]",
        "n::[v FOR g /\\ 1]",
        "n::[v FROM 3 FOR n]",
        "n::[v FROM (g /\\ 1) + 2 FOR 3]",
        "n::[v FROM n + 1]",
    ],
];

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Actor(usize);

#[derive(Clone)]
pub(super) struct Channel {
    pub(super) name: String,
    protocol: &'static str,
}

/// What the episodes of one case have declared.
#[derive(Default)]
pub(super) struct Stage {
    pub(super) declarations: Code,
    channels: usize,
    /// How many placements have been added to those of the processes.
    moves: usize,
}

pub(super) struct Cast<'a> {
    pub(super) writer: &'a mut Writer,
    stage: &'a mut Stage,
    /// The name and the declaration of each channel.
    channels: Vec<(String, Code)>,
    processes: usize,
    /// The process of each, and its statements.
    actors: Vec<(usize, Vec<Code>)>,
    /// The process whose actors share a name. Nothing may then upset the order of their uses.
    pub(super) sharer: Option<usize>,
}

impl<'a> Cast<'a> {
    pub(super) fn new(writer: &'a mut Writer, stage: &'a mut Stage, processes: usize) -> Self {
        Cast {
            writer,
            stage,
            processes,
            channels: Vec::new(),
            actors: Vec::new(),
            sharer: None,
        }
    }

    fn actor_in(&mut self, process: usize) -> Actor {
        self.actors.push((process, Vec::new()));
        Actor(self.actors.len() - 1)
    }

    pub(super) fn process(&self, actor: Actor) -> usize {
        self.actors[actor.0].0
    }

    pub(super) fn anywhere(&mut self) -> Actor {
        let process = self.writer.random.usize(..self.processes);
        self.actor_in(process)
    }

    pub(super) fn beside(&mut self, other: Actor) -> Actor {
        self.actor_in(self.process(other))
    }

    pub(super) fn away_from(&mut self, other: Actor) -> Actor {
        let distance = self.writer.random.usize(1..self.processes);
        self.actor_in((self.process(other) + distance) % self.processes)
    }

    pub(super) fn channel(&mut self) -> Channel {
        let protocol = (self.writer).pick(&[
            "INT", "INT", "INT", "TWO", "TWO", "LIST", "LIST", "ORDER", "ORDER", "EMPTY",
        ]);
        self.channel_of(protocol)
    }

    pub(super) fn channel_of(&mut self, protocol: &'static str) -> Channel {
        self.stage.channels += 1;
        let name = format!("k{}", self.stage.channels);
        let declaration = code(format!("CHAN OF {protocol} {name}:"));
        self.channels.push((name.clone(), declaration));
        Channel { name, protocol }
    }

    pub(super) fn shared_channel(&mut self) -> Channel {
        let channel = self.channel_of("INT");
        let pragma = format!("#PRAGMA SHARED {}", channel.name);
        let last = self.channels.len() - 1;
        self.channels[last].1.push(pragma);
        channel
    }

    pub(super) fn act(&mut self, actor: Actor, statement: Code) {
        self.actors[actor.0].1.push(statement);
    }

    /// One message on a channel of its own.
    pub(super) fn tell(&mut self, from: Actor, to: Actor) {
        let channel = self.channel();
        let (output, input) = (self.send(&channel), self.receive(&channel));
        self.act(from, output);
        self.act(to, input);
    }

    /// Long enough for the others to get as far as they can.
    pub(super) fn pause(&mut self) -> Code {
        code(format!("pause ({})", self.writer.pick(&[500, 1500, 3000])))
    }

    /// A bare output, which changes no variable.
    pub(super) fn output(&mut self, channel: &Channel) -> Code {
        let message = match channel.protocol {
            "INT" => "g",
            "EMPTY" => "[v FOR 0]",
            "TWO" => "g >> 3; g",
            "LIST" => self.writer.pick(&["(g /\\ 3)::v", "3::v"]),
            _ => (self.writer).pick(&["halt", "job; g", "job; g", "rows; g; (g /\\ 3)::v"]),
        };
        code(format!("{} ! {message}", channel.name))
    }

    /// An output, perhaps from another processor, or with something after it that must wait.
    pub(super) fn send(&mut self, channel: &Channel) -> Code {
        let mut output = self.output(channel);
        if self.may_move() {
            output = self.moved("VAL INT g IS g:\nVAL [4]INT v IS v:", output);
        }
        let after = match self.writer.random.u8(..30) {
            0 => "pause (0)",
            1 => "PRI ALT\n  TRUE & SKIP\n    g := g PLUS 1",
            2 => "ALT\n  TRUE & SKIP\n    g := g PLUS 1",
            _ => "g := g TIMES 5",
        };
        nest("SEQ", [output, code(after)])
    }

    /// An input that cannot fail, or else one that can in the middle of a message.
    pub(super) fn reception(&mut self, channel: &Channel, may_fail: bool) -> Reception {
        const SEEN: &str = "g := mix (g PLUS n, total (v))";
        let [pair, list] = [PAIRS, LISTS].map(|all| self.writer.pick(all[usize::from(may_fail)]));
        let (target, body) = match channel.protocol {
            "INT" => ("n", "g := mix (g, n)".to_owned()),
            "EMPTY" => ("[v FOR 0]", "g := g PLUS 1".into()),
            "TWO" => (pair, SEEN.into()),
            "LIST" => (list, SEEN.into()),
            _ => {
                let mut variants = vec![
                    "halt\n  g := g PLUS 1".to_owned(),
                    "INT w:\njob; w\n  g := mix (g, w)".into(),
                    format!("INT w:\nrows; w; {list}\n  g := mix (g PLUS w, total (v))"),
                ];
                if may_fail {
                    variants.remove(self.writer.random.usize(..2));
                }
                ("CASE", variants.join("\n"))
            }
        };
        Reception {
            specifications: Vec::new(),
            input: format!("{} ? {target}", channel.name),
            body: code(body),
        }
    }

    /// An input as a process, a guard, an extended input, a call, or on another processor.
    pub(super) fn receive(&mut self, channel: &Channel) -> Code {
        let reception = self.reception(channel, false);
        if self.may_move() {
            let start = code("g, n, v := h, 0, [1, 2, 3, 4]");
            let body = nest("SEQ", [start, reception.process(), code("back ! g")]);
            let moved = self.moved("VAL INT h IS h:", [code(VARIABLES), body].concat());
            let back = nest("SEQ", [code("back ? n"), code("g := mix (g, n)")]);
            return [code("CHAN OF INT back:"), nest("PAR", [moved, back])].concat();
        }
        match self.writer.random.u8(..16) {
            0 | 1 => nest("ALT", [reception.guard("TRUE", "SKIP")]),
            2 => nest("PRI ALT", [reception.guard("TRUE", "SKIP")]),
            3 => reception.extended(),
            4..=7 if channel.protocol == "LIST" => {
                code(format!("take ({}, [v FROM 1], g)", channel.name))
            }
            _ => reception.process(),
        }
    }

    /// An `ALT` that takes `count` messages, and follows each with its channel's statement. The
    /// digest shows their order.
    pub(super) fn gather(&mut self, count: usize, channels: &[(Channel, Code)]) -> Code {
        let mut guards = Vec::new();
        for ((channel, then), mark) in channels.iter().zip(1..) {
            let then = [code(format!("g := mix (g, {mark})")), then.clone()].concat();
            let reception = self.reception(channel, false);
            guards.push(reception.guard("TRUE", &then.join("\n")));
        }
        self.writer.random.shuffle(&mut guards);
        let keyword = self.writer.pick(&["ALT", "ALT", "ALT", "PRI ALT"]);
        nest(format!("SEQ turn = 0 FOR {count}"), [nest(keyword, guards)])
    }

    fn may_move(&mut self) -> bool {
        self.sharer.is_none() && self.writer.chance(4)
    }

    /// Runs on a processor of its own, which borrows the channel ends.
    fn moved(&mut self, values: &str, process: Code) -> Code {
        self.stage.moves += 1;
        let processor = format!("PROCESSOR {}", 5 + self.stage.moves);
        [
            code(values),
            nest("PLACED PAR", [nest(processor, [process])]),
        ]
        .concat()
    }

    /// Swaps two statements of an actor or drops one, which may well deadlock.
    pub(super) fn spoil(&mut self) {
        let actor = self.writer.random.usize(..self.actors.len());
        self.writer.spoil(&mut self.actors[actor].1);
    }

    /// Each process's part, which leaves its actors' digests in `a`.
    pub(super) fn parts(self) -> Vec<Code> {
        let mut branches = vec![Vec::new(); self.processes];
        for (number, (process, statements)) in self.actors.into_iter().enumerate() {
            let start = code(format!("g, n, v := h PLUS {number}, 0, [1, 2, 3, h]"));
            let slot = branches[process].len();
            let end = code(format!("a[{slot}] := a[{slot}] PLUS g"));
            let body = nest("SEQ", [start, statements.concat(), end]);
            branches[process].push([code(VARIABLES), body].concat());
        }
        let part = |(process, branches): (usize, Vec<Code>)| match branches.len() {
            0 | 1 => branches.concat(),
            _ if self.sharer == Some(process) => {
                let body = nest("SEQ", [code("flag := 0"), nest("PAR", branches)]);
                [code("INT flag:\n#PRAGMA SHARED flag"), body].concat()
            }
            _ => nest("PAR", branches),
        };
        let mut parts = Vec::from_iter(branches.into_iter().enumerate().map(part));
        for (name, mut declaration) in self.channels {
            let mentions = |line: &String| line.split([' ', '(', ',']).any(|word| word == name);
            let mut users = parts.iter_mut().filter(|part| part.iter().any(mentions));
            match (users.next(), users.next()) {
                (Some(only), None) => drop(only.splice(..0, declaration)),
                _ => self.stage.declarations.append(&mut declaration),
            }
        }
        parts
    }
}
