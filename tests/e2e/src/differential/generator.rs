//! Writes a well-formed concurrent program from a seed.
//!
//! It draws up a script of episodes among a few processes, and gives each process its own part of
//! each, in the script's order. Such a program cannot deadlock. Some scripts are then spoilt, so
//! that it may.
//!
//! Most scripts have only the `patterns` that try the link protocol, which keeps them small.

use std::collections::BTreeMap;

use super::cast::{Cast, Stage};
use super::computation::{BYTE, Code, DIGEST, INT, INT16, INT64, VARIABLES, Writer, code, nest};
use super::reception::Reception;

/// The definitions that every case uses.
const PRELUDE: &str = include_str!("prelude.occ");

const PROTOCOLS: &[&str] = &[
    "INT",
    "INT",
    "INT",
    "BYTE",
    "INT16",
    "INT64",
    "REAL64",
    "[8]INT",
    "[3000]INT",
    "TRIPLE",
    "LIST",
    "MIXED",
    "ANY",
];

/// One generated program, as a procedure that writes a line to the screen.
#[derive(Debug, Clone)]
pub struct Case {
    /// What it was made from.
    pub seed: u64,
    pub(super) lines: Code,
}

impl Case {
    /// The same seed always gives the same program.
    pub fn generate(seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let computes = random.u8(..8) == 0;
        let processes = random.usize(2..=if computes { 4 } else { 3 });
        let risk = [0, 0, 0, 0, 0, 3, 12][random.usize(..7)];
        let mut script = Script {
            writer: Writer { random, risk },
            parts: vec![Vec::new(); processes],
            channels: BTreeMap::new(),
            stage: Stage::default(),
            computes,
        };
        if computes {
            for _ in 0..script.writer.random.usize(3..=8) {
                script.episode();
            }
            if script.writer.chance(12) {
                let process = script.writer.random.usize(..processes);
                script.writer.spoil(&mut script.parts[process]);
            }
        } else {
            (0..script.writer.pick(&[1, 1, 1, 1, 2])).for_each(|_| script.pattern());
        }
        let heading = format!("PROC case.{seed} (VAL INT round, CHAN OF BYTE screen)");
        let lines = [nest(heading, [script.finish()]), code(":")].concat();
        Self { seed, lines }
    }

    /// A whole program that runs the case alone.
    pub fn source(&self) -> String {
        program(std::slice::from_ref(self))
    }
}

/// A program that runs the cases in order. The last has the line numbers that it has alone.
pub(super) fn program(cases: &[Case]) -> String {
    let definitions = cases.iter().rev().flat_map(|case| case.lines.clone());
    // A value that the compiler cannot know.
    let start = code("BYTE key:\nSEQ\n  keyboard ? key");
    let run = |case: &Case| format!("  case.{} (INT key, screen)\n  screen ! '*n'", case.seed);
    let body = [start, cases.iter().map(run).flat_map(code).collect()];
    let main = nest("PROC main (CHAN OF BYTE keyboard, screen, error)", body);
    let lines = definitions.chain(main).map(|line| line + "\n");
    format!("{PRELUDE}{}:\n", lines.collect::<String>())
}

struct Script {
    writer: Writer,
    /// The statements of each process. Process 0 has the screen.
    parts: Vec<Vec<Code>>,
    /// The protocol of each.
    channels: BTreeMap<String, &'static str>,
    stage: Stage,
    /// Whether the processes have all the variables, or only those that patterns use.
    computes: bool,
}

impl Script {
    fn other_than(&mut self, process: usize) -> usize {
        (process + self.writer.random.usize(1..self.parts.len())) % self.parts.len()
    }

    /// Episodes share channels, so that one channel is used in several ways.
    fn channel(&mut self, from: usize, to: usize, protocol: &'static str, slot: usize) -> String {
        if (protocol, slot) == ("INT", 0) {
            return format!("grid[{to}][{from}]");
        }
        let kind = PROTOCOLS.iter().position(|it| *it == protocol).unwrap_or(0);
        let name = format!("c{from}{to}.{kind}.{slot}");
        self.channels.insert(name.clone(), protocol);
        name
    }

    /// An output, and the input for it: its specifications, its first line, and what follows.
    fn transfer(&mut self, channel: &str, protocol: &str) -> (Code, Reception) {
        let writer = &mut self.writer;
        let plain = |value: String, target: &str, seen: &str| {
            let body = format!("h := mix (h, {seen})");
            (format!("{channel} ! {value}"), "", target.to_owned(), body)
        };
        let (output, specifications, target, body) = match protocol {
            "BYTE" => plain(writer.integer(BYTE, 2), "b", "INT b"),
            "INT16" => plain(writer.integer(INT16, 2), "s", "INT s"),
            "INT64" => plain(writer.integer(INT64, 2), "l", "fold (l)"),
            "REAL64" => plain(writer.real(2), "d", "bits (d)"),
            "[8]INT" => plain("a".into(), "a", "total (a)"),
            "TRIPLE" => plain("h; b; d".into(), "y; b; d", "y"),
            "LIST" => plain("(h /\\ 7)::a".into(), "y::a", "total ([a FOR y])"),
            "ANY" => match writer.random.u8(..3) {
                0 => plain("l".into(), "x; y", "x"),
                1 => plain("h; s; s".into(), "l", "fold (l)"),
                _ => plain("a".into(), "[a FOR 7]; x", "total (a)"),
            },
            "[3000]INT" => (
                format!(
                    "[3000]INT big:\nSEQ\n  SEQ k = 0 FOR 3000\n    big[k] := h PLUS k\n  {channel} ! big"
                ),
                "[3000]INT big:",
                "big".into(),
                "h := mix (h, big[0] >< big[2999])".into(),
            ),
            "MIXED" => {
                let messages = [
                    "nothing",
                    "number; h",
                    "list; (b /\\ 7)::a",
                    "pair; [b, l]; x > y",
                ];
                let variants = "nothing\n  h := h PLUS 1\nnumber; x\n  h := mix (h, x)\n\
                    list; b::a\n  h := mix (h, total (a))\n\
                    PAIR p:\nBOOL t:\npair; p; t\n  b, l, y := p[small], p[large], INT t";
                let output = format!("{channel} ! {}", writer.pick(&messages));
                (output, "", "CASE".into(), variants.into())
            }
            _ => plain(
                writer.integer(INT, 2),
                writer.pick(&["x", "y", "a[h /\\ 7]"]),
                "x PLUS y",
            ),
        };
        let reception = Reception {
            specifications: code(specifications),
            input: format!("{channel} ? {target}"),
            body: code(body),
        };
        (code(output), reception)
    }

    fn episode(&mut self) {
        let this = self.writer.random.usize(..self.parts.len());
        let that = self.other_than(this);
        match self.writer.random.u8(..21) {
            0..=3 => self.stream(this, that),
            4..=7 => self.gather(this),
            8 => self.gather_by_replicator(this),
            9 => self.exchange(this, that),
            10 => self.pipeline(this, that),
            11 => self.dialogue(this, that),
            12 => self.network(this),
            13 => self.parts[0].push(code("screen ! 'a' + (BYTE (h /\\ 15))")),
            14 if self.writer.risk > 0 => self.parts[this].push(code("STOP")),
            15 => self.pattern(),
            _ => {
                let statements = [2, 1].map(|depth| self.writer.statement(depth));
                self.parts[this].extend(statements);
            }
        }
    }

    fn pattern(&mut self) {
        let mut cast = Cast::new(&mut self.writer, &mut self.stage, self.parts.len());
        cast.pattern();
        for (part, more) in self.parts.iter_mut().zip(cast.parts()) {
            part.extend((!more.is_empty()).then_some(more));
        }
    }

    fn repeat(times: usize, body: Vec<Code>) -> Code {
        nest(format!("SEQ turn = 0 FOR {times}"), [nest("SEQ", body)])
    }

    fn stream(&mut self, from: usize, to: usize) {
        let (protocol, times) = (
            self.writer.pick(PROTOCOLS),
            self.writer.pick(&[1, 1, 2, 3, 9]),
        );
        let channel = self.channel(from, to, protocol, 0);
        let (output, reception) = self.transfer(&channel, protocol);
        self.parts[from].push(Self::repeat(times, vec![output, code("h := h TIMES 5")]));
        self.parts[to].push(Self::repeat(times, vec![reception.process()]));
    }

    /// An `ALT` in a loop takes a known number of messages from each of a few channels. Where one
    /// sender must follow another, the order that it sees shows whether outputs wait.
    fn gather(&mut self, to: usize) {
        let (mut guards, mut counts, mut previous) = (Vec::new(), Vec::new(), None);
        for slot in 0..self.writer.random.usize(2..=3) {
            let (from, protocol) = (self.other_than(to), self.writer.pick(PROTOCOLS));
            if let Some(previous) = previous.replace(from).filter(|&it| it != from)
                && self.writer.chance(40)
            {
                self.stream(previous, from);
            }
            let channel = self.channel(from, to, protocol, slot);
            let (output, reception) = self.transfer(&channel, protocol);
            let times = self.writer.pick(&[1, 1, 2]);
            self.parts[from].push(Self::repeat(times, vec![output]));
            counts.push(times);
            let count = format!(
                "left[{slot}], h := left[{slot}] - 1, h TIMES {}",
                2 * slot + 3
            );
            guards.push(reception.guard(&format!("(left[{slot}] > 0)"), &count));
        }
        self.writer.random.shuffle(&mut guards);
        if guards.len() > 2 && self.writer.chance(50) {
            let inner = guards.split_off(1);
            guards.push(nest(self.writer.pick(&["ALT", "PRI ALT"]), inner));
        }
        let idle = self
            .writer
            .pick(&["", "", "SKIP", "clock ? AFTER now PLUS 300"]);
        if !idle.is_empty() {
            let guard = format!("patient & {idle}\n  patient, h := FALSE, h PLUS 1");
            guards.insert(self.writer.random.usize(..=guards.len()), code(guard));
        }
        let more = (0..counts.len()).map(|slot| format!("(left[{slot}] > 0)"));
        let more = format!("WHILE {}", Vec::from_iter(more).join(" OR "));
        let start = code(format!("left, patient := {counts:?}, TRUE\nclock ? now"));
        let pause = code(self.writer.pick(&["", "clock ? AFTER now PLUS 1500"]));
        let alternation = nest(self.writer.pick(&["ALT", "PRI ALT"]), guards);
        let declarations = code(format!(
            "[{}]INT left:\nBOOL patient:\nINT now:",
            counts.len()
        ));
        let body = nest("SEQ", [start, pause, nest(more, [alternation])]);
        self.parts[to].push([declarations, body].concat());
    }

    fn gather_by_replicator(&mut self, to: usize) {
        let mut counts = vec![0; self.parts.len()];
        for _ in 0..self.writer.random.usize(1..=3) {
            let from = self.other_than(to);
            let value = self.writer.integer(INT, 1);
            self.parts[from].push(code(format!("grid[{to}][{from}] ! {value}")));
            counts[from] += 1;
        }
        let (size, all) = (counts.len(), counts.iter().sum::<usize>());
        let keyword = self.writer.pick(&["ALT", "PRI ALT"]);
        self.parts[to].push(code(format!(
            "[{size}]INT left:\nSEQ\n  left := {counts:?}\n  SEQ turn = 0 FOR {all}\n    \
             {keyword} i = 0 FOR {size}\n      (left[i] > 0) & grid[{to}][i] ? x\n        \
             left[i], h := left[i] - 1, mix (h, x PLUS i)"
        )));
    }

    fn exchange(&mut self, this: usize, that: usize) {
        let times = self.writer.random.usize(1..=3);
        for (from, to) in [(this, that), (that, this)] {
            let keyword = self.writer.pick(&["PAR", "PAR", "PAR", "PRI PAR"]);
            let both = format!("{keyword}\n  grid[{to}][{from}] ! h\n  grid[{from}][{to}] ? x");
            self.parts[from].push(Self::repeat(
                times,
                vec![code(both), code("h := mix (h, x)")],
            ));
        }
    }

    fn pipeline(&mut self, from: usize, via: usize) {
        let to = self.other_than(via);
        if to == from {
            return self.dialogue(from, via);
        }
        let times = self.writer.pick(&[2, 5, 20]);
        let (near, far) = (
            self.channel(from, via, "INT", 0),
            self.channel(via, to, "INT", 0),
        );
        let (output, _) = self.transfer(&near, "INT");
        let (_, reception) = self.transfer(&far, "INT");
        self.parts[from].push(Self::repeat(times, vec![output, code("x := x PLUS turn")]));
        self.parts[via].push(code(format!("relay ({times}, {near}, {far})")));
        self.parts[to].push(Self::repeat(times, vec![reception.process()]));
    }

    fn dialogue(&mut self, client: usize, server: usize) {
        let times = self.writer.random.usize(1..=4);
        let [(ask, hear), (answer, learn)] =
            [(client, server), (server, client)].map(|(from, to)| {
                let protocol = self.writer.pick(PROTOCOLS);
                let channel = self.channel(from, to, protocol, 0);
                self.transfer(&channel, protocol)
            });
        let work = self.writer.statement(1);
        self.parts[client].push(Self::repeat(times, vec![ask, learn.process()]));
        self.parts[server].push(Self::repeat(times, vec![hear.process(), work, answer]));
    }

    /// Processes and channels inside one process.
    fn network(&mut self, this: usize) {
        let size = self.writer.random.usize(2..=4);
        let keyword = self.writer.pick(&["ALT", "PRI ALT"]);
        let text = match self.writer.random.u8(..4) {
            // Whether the two branches are distinct is known only at run time.
            3 => format!(
                "VAL INT row IS (h /\\ 3) + {}:\nPAR\n  a[row] := x\n  y := total ([a FOR 3])",
                if self.writer.risk > 0 { 2 } else { 3 }
            ),
            0 => format!(
                "[{size} + 1]CHAN OF INT c:\nPAR\n  SEQ i = 0 FOR 3\n    c[0] ! x PLUS i\n  \
                 PAR i = 0 FOR {size}\n    relay (3, c[i], c[i + 1])\n  \
                 SEQ i = 0 FOR 3\n    c[{size}] ? a[i]"
            ),
            1 => format!(
                "[{size}]CHAN OF INT c:\nPAR i = 0 FOR {size}\n  PAR\n    \
                 c[(i + 1) \\ {size}] ! h PLUS i\n    c[i] ? a[i]"
            ),
            _ => format!(
                "[2]CHAN OF INT c:\nPAR\n  PAR i = 0 FOR 2\n    c[i] ! x >< i\n  \
                 SEQ turn = 0 FOR 2\n    {keyword} i = 0 FOR 2\n      c[i] ? y\n        \
                 h := mix (h, y)"
            ),
        };
        self.parts[this].push(code(text));
    }

    /// Has process 0 show every digest, and places the processes.
    fn finish(mut self) -> Code {
        let count = self.parts.len();
        let mut processes = Vec::new();
        for (process, part) in std::mem::take(&mut self.parts).into_iter().enumerate() {
            let report = match process {
                0 => format!(
                    "show (h, screen)\nSEQ i = 1 FOR {count} - 1\n  SEQ\n    digest[i] ? h\n    \
                     show (h, screen)"
                ),
                _ => format!("digest[{process}] ! h"),
            };
            let (variables, start, digest) = match self.computes {
                true => (VARIABLES, self.writer.initialisation(), DIGEST),
                false => {
                    let h = self.writer.random.u16(..);
                    let start = format!("h, a := {h} PLUS round, {:?}", [0; 8]);
                    ("INT h:\n[8]INT a:", code(start), "h := total (a)")
                }
            };
            let body = nest("SEQ", [start, part.concat(), code(digest), code(report)]);
            processes.push([code(variables), body].concat());
        }
        let mut lines = code(format!(
            "[{count}][{count}]CHAN OF INT grid:\n[{count}]CHAN OF INT digest:"
        ));
        let channels = self.channels.iter();
        lines.extend(channels.map(|(name, protocol)| format!("CHAN OF {protocol} {name}:")));
        lines.append(&mut self.stage.declarations);
        for (process, body) in processes.iter_mut().enumerate() {
            if self.writer.chance(30) {
                let call = format!("part.{process} ()");
                let body = std::mem::replace(body, code(&call));
                lines.extend([nest(format!("PROC {call}"), [body]), code(":")].concat());
            }
        }
        lines.extend(self.place(processes));
        lines
    }

    fn place(&mut self, mut processes: Vec<Code>) -> Code {
        let writer = &mut self.writer;
        writer.random.shuffle(&mut processes);
        let unplaced = processes.pop_if(|_| writer.chance(25));
        if processes.len() > 2 && writer.chance(25) {
            let together = processes.split_off(processes.len() - 2);
            processes.push(nest("PAR", together));
        }
        let mut numbers = [0, 1, 2, 3, 4, 5];
        writer.random.shuffle(&mut numbers);
        let placements = processes.into_iter().zip(numbers);
        let placements =
            placements.map(|(body, number)| nest(format!("PROCESSOR {number}"), [body]));
        let mut whole = nest("PLACED PAR", placements);
        if let Some(unplaced) = unplaced {
            whole = nest("PAR", [unplaced, whole]);
        }
        match writer.chance(10) {
            true => nest("SEQ round = round FOR 2", [whole]),
            false => whole,
        }
    }
}
