//! Random expressions and sequential statements, over the variables that every generated process
//! has.

use fastrand::Rng;

/// Lines of occam, indented from zero.
pub(super) type Code = Vec<String>;

/// `head`, with `parts` indented below it.
pub(super) fn nest(head: impl Into<String>, parts: impl IntoIterator<Item = Code>) -> Code {
    let lines = parts.into_iter().flatten().map(|line| format!("  {line}"));
    std::iter::once(head.into()).chain(lines).collect()
}

pub(super) fn code(text: impl AsRef<str>) -> Code {
    text.as_ref().lines().map(str::to_owned).collect()
}

/// `h` is a digest of all that the process has seen.
pub(super) const VARIABLES: &str = "\
INT h, x, y:
BYTE b:
INT16 s:
INT64 l:
REAL32 r:
REAL64 d:
[8]INT a:
TIMER clock:";

pub(super) const DIGEST: &str = "\
h := mix (mix (mix (h, x), y), total (a))
h := mix (mix (h, (INT b) + (INT s)), fold (l))
h := mix (h, bits (d) >< bits (REAL64 r))";

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Integer {
    name: &'static str,
    bits: u32,
    variables: &'static [&'static str],
}

const fn integer(name: &'static str, bits: u32, variables: &'static [&'static str]) -> Integer {
    Integer {
        name,
        bits,
        variables,
    }
}

pub(super) const BYTE: Integer = integer("BYTE", 8, &["b"]);
pub(super) const INT16: Integer = integer("INT16", 16, &["s"]);
pub(super) const INT: Integer = integer("INT", 32, &["x", "y", "h", "a[3]"]);
pub(super) const INT64: Integer = integer("INT64", 64, &["l"]);

pub(super) struct Writer {
    pub(super) random: Rng,
    /// How often, in a hundred, an operation is one that may fail.
    pub(super) risk: u8,
}

impl Writer {
    pub(super) fn pick<T: Copy>(&mut self, options: &[T]) -> T {
        options[self.random.usize(..options.len())]
    }

    pub(super) fn chance(&mut self, percent: u8) -> bool {
        self.random.u8(..100) < percent
    }

    /// Swaps two statements, or drops one.
    pub(super) fn spoil(&mut self, statements: &mut Vec<Code>) {
        if statements.is_empty() {
            return;
        }
        let [this, that] = [(); 2].map(|()| self.random.usize(..statements.len()));
        match this == that {
            true => drop(statements.remove(this)),
            false => statements.swap(this, that),
        }
    }

    fn is_risky(&mut self) -> bool {
        self.chance(self.risk)
    }

    /// Most are at or next to an edge.
    pub(super) fn literal(&mut self, ty: Integer) -> String {
        let edge = match self.random.u8(..6) {
            0 | 1 => 0,
            2 | 3 => 1 << (ty.bits - 1),
            4 => 1 << self.random.u32(..ty.bits),
            _ => self.random.u64(..),
        };
        let value = edge.wrapping_add_signed(self.random.i64(-2..=2));
        format!("#{:X}({})", value & u64::MAX >> (64 - ty.bits), ty.name)
    }

    pub(super) fn initialisation(&mut self) -> Code {
        let [h, x, y] = [INT; 3].map(|ty| self.literal(ty));
        let [b, s, l] = [BYTE, INT16, INT64].map(|ty| self.literal(ty));
        code(format!(
            "h, x, y := {h} PLUS round, {x}, {y}\n\
             b, s, l, r, d := {b}, {s}, {l}, 1.5, -0.1\n\
             SEQ i = 0 FOR 8\n  a[i] := x PLUS i"
        ))
    }

    /// An operand that is not constant, so that the compiler has nothing to refuse.
    pub(super) fn integer(&mut self, ty: Integer, depth: u8) -> String {
        let Some(depth) = depth.checked_sub(1).filter(|_| self.chance(80)) else {
            return self.pick(ty.variables).into();
        };
        let (name, left) = (ty.name, self.integer(ty, depth));
        let right = match self.chance(50) {
            true => self.literal(ty),
            false => self.integer(ty, depth),
        };
        let other = self.pick(&[BYTE, INT16, INT, INT64]);
        let (shift, rounding) = (self.pick(&["<<", ">>"]), self.pick(&["ROUND", "TRUNC"]));
        if self.is_risky() {
            return match self.random.u8(..9) {
                0..=2 => format!("({left} {} {right})", self.pick(&["+", "-", "*"])),
                3 => format!("({right} {} {left})", self.pick(&["/", "\\"])),
                4 if ty != BYTE => format!("(-{left})"),
                5 => format!("({left} {shift} ((x /\\ 127) - 2))"),
                6 => format!("({name} {rounding} {})", self.real(depth)),
                7 if ty == INT => format!("a[({left} /\\ 15) - 1]"),
                _ => format!("({name} {})", self.integer(other, depth)),
            };
        }
        match self.random.u8(..14) {
            0..=3 => {
                let op = self.pick(&["PLUS", "MINUS", "TIMES", "/\\", "\\/", "><"]);
                format!("({left} {op} {right})")
            }
            4 => format!(
                "(({left} /\\ 15) {} ({right} /\\ 15))",
                self.pick(&["+", "*"])
            ),
            5 => format!(
                "({left} {} {})",
                self.pick(&["/", "\\"]),
                self.pick(&[1, 2, 3, 7, 8, 100])
            ),
            6 => format!(
                "({right} {} (({left} /\\ 63) + 1))",
                self.pick(&["/", "\\"])
            ),
            7 => format!(
                "({left} {shift} {})",
                self.pick(&[0, 1, 5, ty.bits - 1, ty.bits])
            ),
            8 => format!("({left} {shift} ((y /\\ {}) + 1))", ty.bits - 1),
            9 => format!("({} {left})", self.pick(&["~", "MINUS"])),
            10 if other.bits < ty.bits => format!("({name} {})", self.integer(other, depth)),
            10 => format!("({name} ({} /\\ 127))", self.integer(other, depth)),
            11 => format!("({name} {})", self.condition(depth)),
            12 if ty != BYTE => format!("({name} {rounding} ({} REM 999.0))", self.real(depth)),
            _ if ty == INT => format!("a[{left} /\\ 7]"),
            _ => left,
        }
    }

    /// A `REAL64`.
    pub(super) fn real(&mut self, depth: u8) -> String {
        let Some(depth) = depth.checked_sub(1) else {
            return self.pick(&["d", "(REAL64 r)"]).into();
        };
        let (left, rounding) = (self.real(depth), self.pick(&["ROUND", "TRUNC"]));
        if self.is_risky() {
            return match self.random.u8(..3) {
                0 => format!("(({left} * 1.0E+300) * {})", self.real(depth)),
                1 => format!("({left} / (REAL64 ROUND (x /\\ 1)))"),
                _ => format!("(REAL64 (REAL32 {rounding} ({left} * 1.0E+30)))"),
            };
        }
        let ty = self.pick(&[INT16, INT, INT64]);
        match self.random.u8(..6) {
            0 => format!("({left} {} {})", self.pick(&["+", "-"]), self.real(depth)),
            1 => format!("({left} {} 0.7)", self.pick(&["*", "/", "+"])),
            2 => format!("(-{left})"),
            3 => format!("(REAL64 ((REAL32 {rounding} {left}) / 3.0))"),
            4 => format!("(REAL64 (REAL32 {rounding} {}))", self.integer(ty, depth)),
            _ => format!("(REAL64 {rounding} {})", self.integer(ty, depth)),
        }
    }

    pub(super) fn condition(&mut self, depth: u8) -> String {
        let ty = self.pick(&[BYTE, INT16, INT, INT, INT64]);
        let relation = self.pick(&["=", "<>", "<", "<=", ">", ">="]);
        let inner = depth.saturating_sub(1);
        match self.random.u8(..if depth == 0 { 3 } else { 6 }) {
            0 => format!(
                "({} {relation} {})",
                self.integer(ty, inner),
                self.literal(ty)
            ),
            1 => format!(
                "({} {relation} {})",
                self.integer(ty, inner),
                self.integer(ty, inner)
            ),
            2 => format!("({} AFTER {})", self.integer(ty, inner), self.literal(ty)),
            3 => format!("({} {relation} {})", self.real(inner), self.real(inner)),
            4 => format!("(NOT {})", self.condition(inner)),
            _ => {
                let (left, op) = (self.condition(inner), self.pick(&["AND", "OR"]));
                format!("({left} {op} {})", self.condition(inner))
            }
        }
    }

    /// A process that terminates or fails, and does not communicate.
    pub(super) fn statement(&mut self, depth: u8) -> Code {
        let value = self.integer(INT, 2);
        // Without the risk, the bounds stay within `a`.
        let mask = if self.is_risky() { 7 } else { 3 };
        let inner = depth.saturating_sub(1);
        match self.random.u8(..if depth == 0 { 11 } else { 17 }) {
            0..=2 => {
                let ty = self.pick(&[BYTE, INT16, INT, INT, INT64]);
                code(format!(
                    "{} := {}",
                    self.pick(ty.variables),
                    self.integer(ty, 3)
                ))
            }
            3 => code(format!("d := {}", self.real(2))),
            4 => code(format!("r := REAL32 TRUNC {}", self.real(2))),
            5 => code(format!("x, y, a[h /\\ 7] := y, {value}, x")),
            6 => code(format!("x, y := halves ({})", self.integer(INT64, 2))),
            7 => code(format!(
                "rotate ([a FROM x /\\ {mask} FOR h /\\ {mask}], y)"
            )),
            8 => code(format!("[a FOR x /\\ {mask}] := [a FROM 4 FOR x /\\ 3]")),
            9 => code(format!(
                "SEQ i = x /\\ {mask} FOR (y /\\ {mask}) + 1\n  a[i + 1] := a[i] >< {value}"
            )),
            10 => code(format!(
                "[]BYTE bytes RETYPES a:\nb, bytes[y /\\ 31] := bytes[x /\\ {}], b",
                mask * 8 + 7
            )),
            11 | 12 => {
                let mut choices = vec![nest(self.condition(2), [self.statement(inner)])];
                if self.chance(30) {
                    let search = format!("IF i = 0 FOR 8\n  a[i] > {value}\n    y := i");
                    choices.push(code(search));
                }
                if !self.is_risky() {
                    choices.push(nest("TRUE", [self.statement(inner)]));
                }
                nest("IF", choices)
            }
            13 => {
                let labels = ["0", "1, 3", if self.is_risky() { "5" } else { "ELSE" }];
                let options = labels.map(|label| nest(label, [self.statement(inner)]));
                nest(format!("CASE {value} /\\ 3"), options)
            }
            14 => {
                let body = [self.statement(inner), code("h := mix (h, x PLUS i)")];
                nest(format!("SEQ i = 0 FOR {value} /\\ 3"), [nest("SEQ", body)])
            }
            15 => {
                let body = nest("SEQ", [self.statement(inner), code("left := left - 1")]);
                let header = format!("WHILE (left > 0) AND {}", self.condition(1));
                let run = nest("SEQ", [code("left := 3"), nest(header, [body])]);
                [code("INT left:"), run].concat()
            }
            _ => nest("SEQ", [self.statement(inner), self.statement(inner)]),
        }
    }
}
