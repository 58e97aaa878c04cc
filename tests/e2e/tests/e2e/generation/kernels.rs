//! Random sequential programs, of the shapes that the optimiser works on.
//!
//! Each kernel runs on several arguments, as a process of its own. It ends in a run-time error if
//! nothing else stops it: a `CASE` with no options, whose message shows a hash of all its variables.

use super::Random;

const TYPES: [&str; 8] = [
    "INT", "INT", "INT16", "INT64", "BYTE", "REAL32", "REAL64", "REAL64",
];
const RUNS: usize = 6;

struct Kernel<'a> {
    random: &'a mut Random,
    /// The type of its arrays `a`, `b` and `grid`, and of its scalars `x` and `y`.
    ty: &'static str,
    /// The counters of the loops around the line at hand.
    indices: Vec<String>,
    text: String,
}

/// A program of `count` kernels, to be run in stop mode.
pub(super) fn program(random: &mut Random, count: usize) -> String {
    let mut text = String::new();
    let mut calls = String::from("PAR\n");
    for number in 0..count {
        let mut kernel = Kernel {
            ty: random.pick(&TYPES),
            random,
            indices: Vec::new(),
            text: String::new(),
        };
        kernel.write(number);
        text += &kernel.text;
        calls += &format!("  PAR run = 0 FOR {RUNS}\n    try.{number} (run)\n");
    }
    text + &calls
}

impl Kernel<'_> {
    fn is_real(&self) -> bool {
        self.ty.starts_with("REAL")
    }

    fn line(&mut self, depth: usize, line: &str) {
        self.text += &format!("{}{line}\n", "  ".repeat(depth));
    }

    fn one_in(&mut self, chances: usize) -> bool {
        self.random.below(chances) == 0
    }

    fn write(&mut self, number: usize) {
        let ty = self.ty;
        let (length, columns) = self.random.pick(&[("", ""), ("96", "8")]);
        let (operator, relation) = (self.operator(), self.relation());
        self.text += &format!(
            "PROC try.{number} (VAL INT run)
  {ty} FUNCTION mix (VAL {ty} s, t)
    {ty} r:
    VALOF
      IF
        s {relation} t
          r := s {operator} t
        TRUE
          r := t
      RESULT r
  :
  PROC kernel (VAL INT p, q, INT u, v, {ty} x, y, [{length}]{ty} a, b, [][{columns}]{ty} grid)
    PROC bump (VAL INT at)
      a[at], u := x, u + 1
    :
    SEQ\n"
        );
        for _ in 0..3 {
            self.process(3, 3);
        }
        let (convert, extreme) = match ty {
            "REAL32" => ("ROUND", "3.0E+38".into()),
            "REAL64" => ("ROUND", "1.0E+308".into()),
            _ => ("", format!("MOSTPOS {ty}")),
        };
        let (spike, p) = (self.random.below(290), self.random.below(30));
        let q = self
            .random
            .pick(&["run - 1", "run * 9", "(MOSTPOS INT) - (run * 3)"]);
        self.text += &format!(
            "  :
  [290]{ty} data:
  INT u, v:
  INT64 hash:
  SEQ
    SEQ i = 0 FOR SIZE data
      data[i] := {ty} {convert} (1 + (((i * 7) + run) REM 11))
    IF
      run = 0
        data[{spike}] := {extreme}
      TRUE
        SKIP
    u, v := run, 3
    [12][8]{ty} grid RESHAPES [data FROM 192 FOR 96]:
    kernel ({p} + (run * 7), {q}, u, v, data[288], data[289],
            [data FOR 96], [data FROM 96 FOR 96], grid)
    hash := (INT64 u) TIMES (INT64 (v \\/ 1))
    VAL []BYTE bytes RETYPES data:
    SEQ i = 0 FOR SIZE bytes
      hash := (hash TIMES 31) PLUS (INT64 bytes[i])
    CASE hash
:\n"
        );
    }

    fn operator(&mut self) -> &'static str {
        match self.is_real() {
            true => self.random.pick(&["+", "+", "-", "*", "/"]),
            false => self.random.pick(&[
                "+", "+", "+", "-", "*", "PLUS", "MINUS", "TIMES", "/\\", "\\/", "><", "/", "REM",
            ]),
        }
    }

    fn relation(&mut self) -> &'static str {
        self.random.pick(&["<", "<=", ">", ">=", "=", "<>"])
    }

    /// An `INT` that is not a constant.
    fn name(&mut self) -> String {
        if self.indices.is_empty() || self.one_in(4) {
            return self.random.pick(&["p", "p", "q", "u", "v"]).into();
        }
        match self.one_in(3) {
            true => self.random.pick(&self.indices),
            false => self.indices[self.indices.len() - 1].clone(),
        }
    }

    fn integer(&mut self, depth: usize) -> String {
        if depth == 0 || self.one_in(4) {
            return self.name();
        }
        let (left, small) = (self.integer(depth - 1), 1 + self.random.below(7));
        let operators = [
            "+", "+", "-", "*", "/", "REM", "/\\", "\\/", "PLUS", "TIMES",
        ];
        let operator = self.random.pick(&operators);
        match self.random.below(12) {
            0 => format!("({left} {} {small})", self.random.pick(&["<<", ">>"])),
            1 => format!("({} - {left})", self.random.pick(&[0, 40, 95, 96])),
            2 => format!("(INT {})", self.condition(0)),
            3 => format!("({left} {operator} (-{small}))"),
            4..8 => format!("({left} {operator} {})", self.integer(depth - 1)),
            _ => format!("({left} {operator} {small})"),
        }
    }

    /// Most are in range, and many only just.
    fn subscript(&mut self) -> String {
        let (name, small) = (self.name(), self.random.below(6));
        match self.random.below(12) {
            0 => self.integer(2),
            1 => format!("{} /\\ 63", self.integer(2)),
            2 => format!("{} REM (SIZE a)", self.integer(1)),
            3 => format!("(SIZE a) - ({name} + 1)"),
            4 => format!("({name} * 2) + {small}"),
            5 => format!("{name} + {}", self.name()),
            6 => format!("({name} * v) + {small}"),
            7 | 8 => format!("{name} + {small}"),
            _ => name,
        }
    }

    fn element(&mut self) -> String {
        match self.random.below(7) {
            0 => format!("grid[{} / 8][{} /\\ 7]", self.name(), self.name()),
            _ => format!("{}[{}]", self.random.pick(&["a", "b"]), self.subscript()),
        }
    }

    fn constant(&mut self) -> &'static str {
        match self.is_real() {
            true => self.random.pick(&["2.0", "0.25", "3.5", "1.0E+9"]),
            false => self.random.pick(&["1", "2", "3", "100"]),
        }
    }

    fn combine(&mut self, depth: usize, leaf: fn(&mut Self, usize) -> String) -> String {
        if depth == 0 || self.one_in(5) {
            return leaf(self, depth);
        }
        let (left, operator) = (self.combine(depth - 1, leaf), self.operator());
        match self.one_in(4) {
            true => format!("({left} {operator} {})", self.constant()),
            false => format!("({left} {operator} {})", self.combine(depth - 1, leaf)),
        }
    }

    fn value(&mut self) -> String {
        self.combine(2, |this, depth| match this.random.below(8) {
            0 if depth == 0 => format!("mix (x, {})", this.element()),
            1 if this.is_real() => format!("({} TRUNC {})", { this.ty }, this.integer(1)),
            1 => format!("({} {})", { this.ty }, this.integer(1)),
            2 | 3 => this.random.pick(&["x", "y"]).into(),
            _ => this.element(),
        })
    }

    /// A component that vector code can reach.
    fn stream(&mut self) -> String {
        let offset = self
            .random
            .pick(&["0", "0", "0", "0", "1", "2", "v", "p", "45"]);
        let (array, index) = (self.random.pick(&["a", "b"]), self.indices.len() - 1);
        format!("{array}[i{index} + {offset}]")
    }

    fn condition(&mut self, depth: usize) -> String {
        let relation = self.relation();
        match self.random.below(6) {
            0 | 1 if depth > 0 => {
                let (left, right) = (self.condition(depth - 1), self.condition(depth - 1));
                format!("({left} {} {right})", self.random.pick(&["AND", "OR"]))
            }
            2 if depth > 0 => format!("({} {relation} {})", self.element(), self.constant()),
            3 => format!("({} {relation} {})", self.name(), self.integer(1)),
            _ => {
                let bound = self.random.pick(&[0, 1, 3, 10, 40, 95, 96]);
                format!("({} {relation} {bound})", self.name())
            }
        }
    }

    fn replicator(&mut self) -> String {
        let start = match self.random.below(6) {
            0 => self.name(),
            _ => self.random.pick(&["0", "0", "1", "2"]).into(),
        };
        let count = match self.random.below(8) {
            0 => format!("{} REM 50", self.integer(1)),
            1 => format!("(SIZE a) - {}", self.random.below(4)),
            2..5 => "p".into(),
            _ => self.random.pick(&["1", "3", "8", "30", "47"]).into(),
        };
        let index = format!("i{}", self.indices.len());
        self.indices.push(index.clone());
        format!("{index} = {start} FOR {count}")
    }

    fn assignment(&mut self) -> String {
        match self.random.below(10) {
            0 => format!("u, v := v, {}", self.integer(2)),
            1 => format!(
                "u := u {} {}",
                self.random.pick(&["+", "-"]),
                self.integer(1)
            ),
            2 => format!("bump ({} /\\ 127)", self.random.pick(&["p", "v", "q"])),
            3 => format!("x, y := y, {}", self.value()),
            4 => format!("x := {}", self.value()),
            _ => format!("{} := {}", self.element(), self.value()),
        }
    }

    fn process(&mut self, depth: usize, levels: usize) {
        let around = self.indices.len();
        match self.random.below(12) {
            0 | 1 if levels > 0 => {
                let replicator = self.replicator();
                self.line(depth, &format!("SEQ {replicator}"));
                self.process(depth + 1, levels - 1);
            }
            2..5 if levels > 0 => self.simple_loop(depth),
            5 | 6 if levels > 0 => self.conditional(depth, levels),
            7 if levels > 0 => self.counting_loop(depth, levels),
            8 | 9 if levels > 0 => {
                self.line(depth, "SEQ");
                (0..3).for_each(|_| self.process(depth + 1, levels - 1));
            }
            _ => {
                let assignment = self.assignment();
                self.line(depth, &assignment);
            }
        }
        self.indices.truncate(around);
    }

    fn simple_loop(&mut self, depth: usize) {
        let replicator = self.replicator();
        self.line(depth, &format!("SEQ {replicator}"));
        self.line(depth + 1, "SEQ");
        for _ in 0..=self.random.below(2) {
            let value = self.combine(2, |this, _| match this.random.below(8) {
                0 => "x".into(),
                1 => this.random.pick(&["a[v]", "b[p]", "a[90]"]).into(),
                _ => this.stream(),
            });
            let target = self.stream();
            self.line(depth + 2, &format!("{target} := {value}"));
        }
    }

    fn conditional(&mut self, depth: usize, levels: usize) {
        self.line(depth, "IF");
        let (around, mut inner) = (self.indices.len(), depth + 1);
        if self.one_in(4) {
            let replicator = self.replicator();
            self.line(inner, &format!("IF {replicator}"));
            inner += 1;
        }
        let condition = self.condition(2);
        self.line(inner, &condition);
        self.process(inner + 1, levels - 1);
        self.indices.truncate(around);
        self.line(depth + 1, "TRUE");
        self.process(depth + 2, 0);
    }

    fn counting_loop(&mut self, depth: usize, levels: usize) {
        let (index, start) = (format!("i{}", self.indices.len()), self.integer(1));
        let (test, step) = self.random.pick(&[
            ("< 96", "+ 1"),
            ("<= 96", "+ 8"),
            ("< p", "+ (1 + (v /\\ 3))"),
            (">= 0", "- 1"),
            ("> (-3)", "- 2"),
        ]);
        self.line(depth, &format!("INT {index}:"));
        self.line(depth, "SEQ");
        self.line(depth + 1, &format!("{index} := {start} REM 100"));
        self.line(depth + 1, &format!("WHILE {index} {test}"));
        self.line(depth + 2, "SEQ");
        self.indices.push(index.clone());
        self.process(depth + 3, levels - 1);
        self.line(depth + 3, &format!("{index} := {index} {step}"));
    }
}
