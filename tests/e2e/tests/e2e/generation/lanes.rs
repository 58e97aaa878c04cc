//! Random loops of the forms that run in vectors, over arrays of every type at once.
//!
//! Each runs on several sets of data, as a process of its own: small numbers, small numbers with an
//! extreme one here and there, and numbers of every size. It ends in a run-time error if nothing
//! else stops it: a `CASE` with no options, whose message shows a hash of all its variables.

use super::Random;

/// Each type, with the letter that its variables start with.
const TYPES: [Type; 6] = [
    ("BYTE", 'b'),
    ("INT16", 'h'),
    ("INT", 'w'),
    ("INT64", 'l'),
    ("REAL32", 'f'),
    ("REAL64", 'd'),
];
const INT: Type = TYPES[2];
const RUNS: usize = 12;

type Type = (&'static str, char);

const SHARED: &str = include_str!("lanes.inc");

struct Loop<'a> {
    random: &'a mut Random,
    /// The types that it mostly uses.
    types: Vec<Type>,
    /// It avoids what can fail, so that it gets through data of every size.
    is_gentle: bool,
    /// The scalars that it has no other use for, and so may pass from trip to trip.
    spare: Vec<Type>,
    /// The names that it has abbreviated or made recurrences of.
    names: Vec<(Type, String)>,
    /// The subscript by which it assigns.
    target: &'static str,
    text: String,
}

fn is_real(ty: Type) -> bool {
    ty.0.starts_with("REAL")
}

/// A program of `count` loops, to be run in stop mode.
pub(super) fn program(random: &mut Random, count: usize) -> String {
    let (mut text, mut calls) = (String::from(SHARED), String::from("PAR\n"));
    for number in 0..count {
        let mut this = Loop {
            types: (0..=random.below(3)).map(|_| random.pick(&TYPES)).collect(),
            is_gentle: random.below(2) == 0,
            spare: TYPES.to_vec(),
            names: Vec::new(),
            target: random.pick(&["i", "i", "i", "i", "i + p", "(2 * i) + 1", "300 - i"]),
            text: String::new(),
            random,
        };
        this.write(number);
        text += &this.text;
        calls += &format!("  PAR run = 0 FOR {RUNS}\n    try.{number} (run)\n");
    }
    text + &calls
}

impl Loop<'_> {
    fn line(&mut self, depth: usize, line: &str) {
        self.text += &format!("{}{line}\n", "  ".repeat(depth));
    }

    fn one_in(&mut self, chances: usize) -> bool {
        self.random.below(chances) == 0
    }

    fn some_type(&mut self) -> Type {
        self.random.pick(&self.types)
    }

    fn write(&mut self, number: usize) {
        let each = |form: fn(Type) -> String| TYPES.map(form).join(", ");
        let formals = each(|(ty, x)| format!("VAL []{ty} {x}.in, []{ty} {x}.out, {ty} {x}.acc"));
        self.line(0, &format!("PROC try.{number} (VAL INT run)"));
        self.line(
            1,
            &format!("PROC loop (VAL INT p, n, VAL []POINT r, {formals})"),
        );
        let (start, count) = (
            self.random.pick(&["0", "1", "p"]),
            self.random.pick(&["n", "n", "131"]),
        );
        self.line(2, &format!("SEQ i = {start} FOR {count}"));
        self.line(3, "SEQ");
        if self.one_in(5) {
            self.recurrence(4);
        }
        for _ in 0..=self.random.below(3) {
            self.process(4, 2);
        }
        let actuals = each(|(_, x)| format!("s[{x}][0], s[{x}][1], s[{x}][2][0]"));
        let seed = self.random.below(1 << 20);
        self.text += &format!(
            "  :
  STATE s:
  SEQ
    prepare (run, {seed}, s)
    loop ((run * 5) \\ 9, counts[run], s[r], {actuals})
    CASE hash (s)
:\n"
        );
    }

    fn constant(&mut self, ty: Type) -> String {
        let choices: &[&str] = match ty.1 {
            'b' => &["1", "2", "3", "7", "10", "100", "128", "255"],
            'h' => &["1", "2", "3", "7", "9", "100", "1000", "32767"],
            'w' => &["1", "2", "3", "7", "16", "100", "65537", "2147483647"],
            'l' => &[
                "1",
                "2",
                "3",
                "7",
                "64",
                "1000",
                "2147483647",
                "6364136223846793005",
            ],
            _ => &["2.0", "0.25", "3.5", "0.1", "1.0", "1.0E+9"],
        };
        let reach = if self.is_gentle {
            choices.len()
        } else {
            choices.len() - 1
        };
        format!("{}({})", choices[self.random.below(reach)], ty.0)
    }

    fn element(&mut self, ty: Type) -> String {
        let (x, target) = (ty.1, self.target);
        let subscript = match self.random.below(24) {
            0..3 => return format!("{x}.out[{target}]"),
            3 if self.one_in(3) => {
                let near = self
                    .random
                    .pick(&["i + 1", "i + 70", "i + p", "n", "i + (n / 2)"]);
                return format!("{x}.out[{}]", near);
            }
            13 if self.one_in(4) => return format!("{x}.out[({target}) - 1]"),
            4 => return format!("r[i][{x}]"),
            5 => "INT b.in[i]",
            6 => "w.in[i] /\\ 127",
            7 if !self.is_gentle => {
                self.random
                    .pick(&["w.in[i] + 20", "i * 3", "i - 1", "i + 200"])
            }
            8 => self
                .random
                .pick(&["i * 2", "(i * 2) + 1", "310 - i", "310 - (2 * i)"]),
            9 => self.random.pick(&["p", "n"]),
            10..13 => self.random.pick(&["i + 1", "i + p"]),
            _ => "i",
        };
        format!("{x}.in[{subscript}]")
    }

    fn conversion(&mut self, to: Type, depth: usize) -> String {
        let (from, rounding) = (
            self.some_type(),
            self.random.pick(&["ROUND", "ROUND", "TRUNC"]),
        );
        let value = self.value(from, depth);
        match (is_real(from), is_real(to)) {
            _ if from == to => value,
            (false, false) if self.is_gentle && from.0 != "BYTE" && self.one_in(2) => {
                format!("({} ({value} /\\ 127))", to.0)
            }
            (false, false) => format!("({} {value})", to.0),
            (true, false) if to.0 == "BYTE" => format!("(BYTE (INT {rounding} {value}))"),
            (false, true) if from.0 == "BYTE" => format!("({} {rounding} (INT {value}))", to.0),
            _ => format!("({} {rounding} {value})", to.0),
        }
    }

    fn value(&mut self, ty: Type, depth: usize) -> String {
        let names = self.names.iter().filter(|name| name.0 == ty);
        let names: Vec<String> = names.map(|name| name.1.clone()).collect();
        match self.random.below(12) {
            0..3 if !names.is_empty() => self.random.pick(&names),
            0 if ty == INT => self.random.pick(&["i", "i", "p"]).into(),
            _ if depth == 0 => self.element(ty),
            1..4 => self.conversion(ty, depth - 1),
            4 if !is_real(ty) && self.one_in(2) => format!("({} {})", ty.0, self.condition(0)),
            _ if is_real(ty) => self.real(ty, depth - 1),
            _ => self.integer(ty, depth - 1),
        }
    }

    fn operand(&mut self, ty: Type, depth: usize) -> String {
        match self.one_in(3) {
            true => self.constant(ty),
            false => self.value(ty, depth),
        }
    }

    fn real(&mut self, ty: Type, depth: usize) -> String {
        let (left, d) = (self.value(ty, depth), if ty.1 == 'd' { "D" } else { "" });
        match self.random.below(12) {
            0 => format!("(-{left})"),
            1 => format!(
                "{d}{} ({left})",
                self.random.pick(&["ABS", "SQRT", "FPINT", "ALOG"])
            ),
            2 => format!(
                "{d}{} ({d}ABS ({left}))",
                self.random.pick(&["SQRT", "ALOG"])
            ),
            3 => format!("{d}{} ({left})", self.random.pick(&["EXP", "SIN", "COS"])),
            _ => {
                let operator = self.random.pick(&["+", "+", "-", "*", "*", "/"]);
                format!("({left} {operator} {})", self.operand(ty, depth))
            }
        }
    }

    fn integer(&mut self, ty: Type, depth: usize) -> String {
        let left = self.value(ty, depth);
        let operator = match self.random.below(12) {
            0 => return format!("({} {left})", self.random.pick(&["~", "MINUS"])),
            1 => {
                let places = self
                    .random
                    .pick(&["1", "3", "7", "p", "((BYTESIN ($) * 8) - 3)"]);
                let (shift, places) = (self.random.pick(&["<<", ">>"]), places.replace('$', ty.0));
                return format!("({left} {shift} {places})");
            }
            2 | 3 => {
                let operator = self.random.pick(&["/", "REM"]);
                return format!("({left} {operator} {})", self.constant(ty));
            }
            4 => {
                let (operator, right) = (self.random.pick(&["/", "REM"]), self.value(ty, depth));
                return format!(
                    "({left} {operator} ({right} \\/ {}))",
                    u8::from(self.is_gentle)
                );
            }
            5..10 if !self.is_gentle => self.random.pick(&["+", "+", "-", "*", "*"]),
            _ => self
                .random
                .pick(&["PLUS", "MINUS", "TIMES", "/\\", "\\/", "><"]),
        };
        format!("({left} {operator} {})", self.operand(ty, depth))
    }

    fn condition(&mut self, depth: usize) -> String {
        let (ty, relation) = (
            self.some_type(),
            self.random.pick(&["<", "<=", ">", ">=", "=", "<>"]),
        );
        match self.random.below(8) {
            0 | 1 if depth > 0 => {
                let (left, right) = (self.condition(depth - 1), self.condition(depth - 1));
                format!("({left} {} {right})", self.random.pick(&["AND", "OR"]))
            }
            2 => format!(
                "({} {relation} {})",
                self.random.pick(&["i", "p"]),
                self.random.pick(&[4, 50])
            ),
            _ => format!(
                "({} {relation} {})",
                self.value(ty, depth),
                self.operand(ty, 0)
            ),
        }
    }

    /// A scalar of one of its types that nothing else uses.
    fn take_spare(&mut self) -> Option<Type> {
        let ty = self.some_type();
        let position = self.spare.iter().position(|&spare| spare == ty)?;
        // Now and then one is used twice, in ways that may not go together.
        Some(if self.one_in(3) {
            ty
        } else {
            self.spare.remove(position)
        })
    }

    fn recurrence(&mut self, depth: usize) {
        let Some(ty) = self.take_spare().filter(|&ty| !is_real(ty)) else {
            return;
        };
        let (name, times, plus) = (
            format!("{}.acc", ty.1),
            self.constant(ty),
            self.constant(ty),
        );
        match self.one_in(3) {
            true => self.line(depth, &format!("{name} := {name} + {plus}")),
            false => self.line(
                depth,
                &format!("{name} := ({name} TIMES {times}) PLUS {plus}"),
            ),
        }
        self.names.push((ty, name));
    }

    fn reduction(&mut self, depth: usize, ty: Type) {
        let home = self.random.pick(&["acc", "acc", "acc", "out[319]"]);
        let (name, term) = (format!("{}.{home}", ty.1), self.value(ty, 1));
        if self.one_in(3) {
            let relation = self.random.pick(&["<", "<=", ">", ">="]);
            let mut test = format!("({term} {relation} {name})");
            if self.one_in(3) {
                test = format!("{} AND {test}", self.condition(0));
            }
            let mut arms = [format!("{name} := {term}"), "SKIP".into()];
            arms.rotate_left(self.one_in(5).into());
            for (depth, line) in [
                (0, "IF"),
                (1, &test),
                (2, &arms[0]),
                (1, "TRUE"),
                (2, &arms[1]),
            ]
            .map(|it| (depth + it.0, it.1))
            {
                self.line(depth, line);
            }
            return;
        }
        let operator = match () {
            () if is_real(ty) || !self.is_gentle => self.random.pick(&["+", "+", "-"]),
            () => self.random.pick(&["PLUS", "MINUS", "/\\", "\\/", "><"]),
        };
        let sum = match self.random.below(5) {
            0 => format!("{term} {operator} {name}"),
            1 => format!(
                "({name} {operator} {term}) {operator} {}",
                self.value(ty, 0)
            ),
            _ => format!("{name} {operator} {term}"),
        };
        self.line(depth, &format!("{name} := {sum}"));
    }

    fn process(&mut self, depth: usize, levels: usize) {
        let ty = self.some_type();
        match self.random.below(12) {
            0..3 if levels > 0 => self.conditional(depth, levels - 1),
            3 if levels > 0 => {
                let (name, value) = (format!("v{}", self.names.len()), self.value(ty, 2));
                self.line(depth, &format!("{} {name}:", ty.0));
                self.line(depth, "SEQ");
                self.line(depth + 1, &format!("{name} := {value}"));
                self.names.push((ty, name));
                (0..2).for_each(|_| self.process(depth + 1, levels - 1));
                self.names.pop();
            }
            7 if levels > 0 && self.one_in(2) => self.guarded_gather(depth, ty),
            4..7 if let Some(ty) = self.take_spare() => self.reduction(depth, ty),
            _ => {
                let target = if self.one_in(12) {
                    "i + n"
                } else {
                    self.target
                };
                let value = self.value(ty, 2);
                self.line(depth, &format!("{}.out[{target}] := {value}", ty.1));
            }
        }
    }

    /// With data of every size, a lane that is masked off has a subscript far outside all memory.
    fn guarded_gather(&mut self, depth: usize, ty: Type) {
        self.line(depth, "IF");
        self.line(depth + 1, "(w.in[i] >= 0) AND (w.in[i] < 300)");
        let (name, component) = (ty.1, format!("{}.in[w.in[i]]", ty.1));
        let (plus, value) = (if is_real(ty) { "+" } else { "PLUS" }, self.value(ty, 1));
        let sum = format!("{name}.acc := {name}.acc {plus} ({component} {plus} {value})");
        self.line(depth + 2, &sum);
        self.line(depth + 1, "TRUE");
        self.line(depth + 2, "SKIP");
    }

    fn conditional(&mut self, depth: usize, levels: usize) {
        let (head, mut guards, last) = match self.one_in(6) {
            true => {
                let head = format!("CASE {} /\\ 7", self.value(INT, 0));
                (head, vec!["0, 5".into(), "2".into()], "ELSE")
            }
            false => {
                let guards = (0..=self.random.below(2)).map(|_| self.condition(1));
                ("IF".into(), guards.collect::<Vec<String>>(), "TRUE")
            }
        };
        self.line(depth, &head);
        if self.is_gentle || !self.one_in(8) {
            guards.push(last.into());
        }
        for guard in guards {
            self.line(depth + 1, &guard);
            match guard == last && self.one_in(2) {
                true => self.line(depth + 2, "SKIP"),
                false => self.process(depth + 2, levels),
            }
        }
    }
}
