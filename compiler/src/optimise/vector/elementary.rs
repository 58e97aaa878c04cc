//! The commonest elementary functions as straight arithmetic, so that they can run in lanes.
//!
//! Results are released, so each gives the very bits of the intrinsic: it has the coefficients and
//! the order of operations of the fdlibm method, which the `libm` crate follows, and makes a choice
//! of each branch. Arguments that need the method's slow paths are left to the scalar loop.

use std::cell::RefCell;
use std::ops::{Add, BitAnd, BitOr, Div, Mul, Neg, Sub};

use occrun_proto::bytecode::{BinaryOp, Comparison, Conversion, Intrinsic, Type, UnaryOp};

use crate::ir::{Graph, Value};

/// Adding this rounds to a whole number, which is then in the low bits.
const ROUNDER: f64 = (3u64 << 51) as f64;

/// The bits of coefficients and of constants in parts, most significant part first.
const LN_2: [u64; 2] = [0x3FE6_2E42_FEE0_0000, 0x3DEA_39EF_3579_3C76];
const EXP: [u64; 5] = [
    0x3FC5_5555_5555_553E,
    0xBF66_C16C_16BE_BD93,
    0x3F11_566A_AF25_DE2C,
    0xBEBB_BD41_C5D2_6BF1,
    0x3E66_3769_72BE_A4D0,
];
const LOG_ODD: [u64; 4] = [
    0x3FE5_5555_5555_5593,
    0x3FD2_4924_9422_9359,
    0x3FC7_4664_96CB_03DE,
    0x3FC2_F112_DF3E_5244,
];
const LOG_EVEN: [u64; 3] = [
    0x3FD9_9999_9997_FA04,
    0x3FCC_71C5_1D8E_78AF,
    0x3FC3_9A09_D078_C69F,
];
const COS: [u64; 6] = [
    0x3FA5_5555_5555_554C,
    0xBF56_C16C_16C1_5177,
    0x3EFA_01A0_19CB_1590,
    0xBE92_7E4F_809C_52AD,
    0x3E21_EE9E_BDB4_B1C4,
    0xBDA8_FAE9_BE88_38D4,
];
const SIN: [u64; 6] = [
    0xBFC5_5555_5555_5549,
    0x3F81_1111_1110_F8A6,
    0xBF2A_01A0_19C1_61D5,
    0x3EC7_1DE3_57B1_FE7D,
    0xBE5A_E5E6_8A2B_9CEB,
    0x3DE5_D93A_5ACF_D57C,
];
/// Successive pieces of half pi, each with what is left of it after that piece.
const HALF_PI: [[u64; 2]; 3] = [
    [0x3FF9_21FB_5440_0000, 0x3DD0_B461_1A62_6331],
    [0x3DD0_B461_1A60_0000, 0x3BA3_198A_2E03_7073],
    [0x3BA3_198A_2E00_0000, 0x397B_839A_2520_49C1],
];

/// The value of an intrinsic, and the condition under which that is right.
pub(super) fn expand(graph: &mut Graph, op: Intrinsic, argument: Value) -> Option<(Value, Value)> {
    use Intrinsic as I;
    let function: for<'a, 'g> fn(Node<'a, 'g>) -> [Node<'a, 'g>; 2] = match op {
        I::Exp32 | I::Exp64 => exp,
        I::Log32 | I::Log64 => log,
        I::Sin32 | I::Sin64 => |x| sine(x, false),
        I::Cos32 | I::Cos64 => |x| sine(x, true),
        _ => return None,
    };
    let (ty, graph) = (graph.ty(argument), RefCell::new(graph));
    let [result, ok] = function(Node(&graph, argument).convert(Conversion::RealToReal, Type::F64));
    Some((result.convert(Conversion::RealToReal, ty).1, ok.1))
}

/// An `F64`, an `I64` or a truth value, with operators.
#[derive(Clone, Copy)]
struct Node<'a, 'g>(&'a RefCell<&'g mut Graph>, Value);

macro_rules! operators {
    ($($name:ident $method:ident $op:ident,)*) => {$(
        impl $name for Node<'_, '_> {
            type Output = Self;

            fn $method(self, other: Self) -> Self {
                self.make(|graph| graph.binary(BinaryOp::$op, self.1, other.1))
            }
        }
    )*};
}

operators! { Add add Add, Sub sub Subtract, Mul mul Multiply, Div div Divide, BitAnd bitand And, BitOr bitor Or, }

impl Neg for Node<'_, '_> {
    type Output = Self;

    fn neg(self) -> Self {
        self.unary(UnaryOp::Negate)
    }
}

impl Node<'_, '_> {
    fn make(self, make: impl FnOnce(&mut Graph) -> Value) -> Self {
        Node(self.0, make(&mut self.0.borrow_mut()))
    }

    fn real(self, value: f64) -> Self {
        self.make(|graph| graph.real(Type::F64, value))
    }

    fn coefficient(self, bits: u64) -> Self {
        self.real(f64::from_bits(bits))
    }

    fn int(self, value: i64) -> Self {
        self.make(|graph| graph.int(Type::I64, value))
    }

    fn unary(self, op: UnaryOp) -> Self {
        self.make(|graph| graph.unary(op, self.1))
    }

    fn shift(self, op: BinaryOp, places: i64) -> Self {
        self.make(|graph| graph.with_int(op, self.1, places))
    }

    fn convert(self, op: Conversion, to: Type) -> Self {
        self.make(|graph| graph.convert(op, to, self.1))
    }

    fn bits(self) -> Self {
        self.convert(Conversion::Bits, Type::I64)
    }

    fn as_real(self) -> Self {
        self.convert(Conversion::Bits, Type::F64)
    }

    /// The high half of the bits of a real's magnitude.
    fn high_word(self) -> Self {
        self.unary(UnaryOp::Abs)
            .bits()
            .shift(BinaryOp::ShiftRight, 32)
    }

    fn below(self, other: Self) -> Self {
        self.make(|graph| graph.compare(Comparison::Less, self.1, other.1))
    }

    fn above(self, value: i64) -> Self {
        self.int(value).below(self)
    }

    fn is(self, value: i64) -> Self {
        self.make(|graph| graph.compare_int(Comparison::Equal, self.1, value))
    }

    fn choose(self, then: Self, otherwise: Self) -> Self {
        self.make(|graph| graph.select(self.1, then.1, otherwise.1))
    }

    /// A polynomial in this, by Horner's rule, from the constant term up.
    fn polynomial(self, coefficients: &[u64]) -> Self {
        let terms = coefficients
            .iter()
            .rev()
            .map(|&bits| self.coefficient(bits));
        let sum = terms.reduce(|sum, coefficient| coefficient + self * sum);
        sum.expect("it has a coefficient")
    }
}

fn exp<'a, 'g>(x: Node<'a, 'g>) -> [Node<'a, 'g>; 2] {
    let [zero, one] = [0.0, 1.0].map(|it| x.real(it));
    let (word, negative) = (x.high_word(), x.below(zero));
    let signed = |value: f64| negative.choose(x.real(-value), x.real(value));
    let nearest = (x.real(std::f64::consts::LOG2_E) * x + signed(0.5)).unary(UnaryOp::Truncate);
    let small = word.above(0x3FD6_2E42).choose(signed(1.0), zero);
    let twos = word.above(0x3FF0_A2B1).choose(nearest, small);
    let (high, low) = (
        x - twos * x.coefficient(LN_2[0]),
        twos * x.coefficient(LN_2[1]),
    );
    let rest = high - low;
    let correction = rest - rest * rest * (rest * rest).polynomial(&EXP);
    let power = one + (rest * correction / (x.real(2.0) - correction) - low + high);
    // Scaling in two steps rounds a subnormal result only once.
    let bias = negative.choose(x.real(ROUNDER + 1123.0), x.real(ROUNDER + 1023.0));
    let scale = (twos + bias)
        .bits()
        .shift(BinaryOp::ShiftLeft, 52)
        .as_real();
    let scaled = power * scale * negative.choose(x.real(2f64.powi(-100)), one);
    let result = word.above(0x3E30_0000).choose(scaled, one + x);
    let vanishes = x.below(x.coefficient(0xC087_4910_D52D_3051));
    [vanishes.choose(zero, result), x.below(x.real(709.0))]
}

fn log<'a, 'g>(x: Node<'a, 'g>) -> [Node<'a, 'g>; 2] {
    const ROOT_HALF: i64 = 0x3FE6_A09E << 32;
    let shifted = x.bits() + x.int((0x3FF << 52) - ROOT_HALF);
    let twos = shifted.shift(BinaryOp::ShiftRight, 52) - x.int(1023);
    let twos = twos.convert(Conversion::IntegerToReal, Type::F64);
    let excess = ((shifted & x.int((1 << 52) - 1)) + x.int(ROOT_HALF)).as_real() - x.real(1.0);
    let half_square = x.real(0.5) * excess * excess;
    let ratio = excess / (x.real(2.0) + excess);
    let (second, fourth) = (ratio * ratio, (ratio * ratio) * (ratio * ratio));
    let series = second * fourth.polynomial(&LOG_ODD) + fourth * fourth.polynomial(&LOG_EVEN);
    let low = ratio * (half_square + series) + twos * x.coefficient(LN_2[1]);
    let result = low - half_square + excess + twos * x.coefficient(LN_2[0]);
    [
        result,
        x.real(f64::MIN_POSITIVE).below(x) & x.below(x.real(f64::INFINITY)),
    ]
}

/// An angle as a whole number of right angles, and the rest in a high and a low part.
fn reduce<'a, 'g>(x: Node<'a, 'g>) -> [Node<'a, 'g>; 3] {
    let word = x.high_word();
    let limits = [0x3FE9_21FB, 0x4002_D97C, 0x400F_6A7A, 0x4015_FDBC]
        .into_iter()
        .zip(1..);
    let few = limits.fold(x.real(0.0), |few, (limit, count)| {
        word.above(limit).choose(x.real(f64::from(count)), few)
    });
    let few = x.below(x.real(0.0)).choose(-few, few);
    // A large angle, or one very near a multiple of a right angle, may need more pieces.
    let multiples = [0x3FF9_21FB, 0x4009_21FB, 0x4012_D97C, 0x4019_21FB].into_iter();
    let is_hard = multiples.fold(word.above(0x401C_463B), |any, it| any | word.is(it));
    let nearest = x * x.real(std::f64::consts::FRAC_2_PI) + x.real(ROUNDER) - x.real(ROUNDER);
    let turns = is_hard.choose(nearest, few);
    let [piece, remainder] = HALF_PI[0].map(|bits| turns * x.coefficient(bits));
    let (mut rest, mut owed, mut goes_on) = (x - piece, remainder, is_hard);
    let exponent = |real: Node<'a, 'g>| real.high_word().shift(BinaryOp::ShiftRight, 20);
    for (pieces, cancelled) in [(HALF_PI[1], 16), (HALF_PI[2], 49)] {
        goes_on = goes_on & (exponent(x) - exponent(rest - owed)).above(cancelled);
        let [piece, remainder] = pieces.map(|bits| turns * x.coefficient(bits));
        let less = rest - piece;
        owed = goes_on.choose(remainder - ((rest - less) - piece), owed);
        rest = goes_on.choose(less, rest);
    }
    [turns, rest - owed, (rest - (rest - owed)) - owed]
}

/// The sine, or that of one more right angle, which is the cosine.
fn sine<'a, 'g>(x: Node<'a, 'g>, is_cosine: bool) -> [Node<'a, 'g>; 2] {
    let ([turns, high, low], word) = (reduce(x), x.high_word());
    let (one, half, square) = (x.real(1.0), x.real(0.5), high * high);
    let (fourth, cube) = (square * square, square * high);
    let series =
        square * square.polynomial(&COS[..3]) + fourth * fourth * square.polynomial(&COS[3..]);
    let rough = one - half * square;
    let even = rough + (((one - rough) - half * square) + (square * series - high * low));
    let series = square.polynomial(&SIN[1..4]) + square * fourth * square.polynomial(&SIN[4..]);
    let first = x.coefficient(SIN[0]);
    let odd = high - ((square * (half * low - cube * series) - low) - cube * first);
    let quadrant = (turns + x.real(ROUNDER + f64::from(u8::from(is_cosine)))).bits();
    let result = (quadrant & x.int(1)).is(0).choose(odd, even);
    let result = (quadrant & x.int(2)).is(0).choose(result, -result);
    let result = if is_cosine {
        word.above(0x3E46_A09D).choose(result, one)
    } else {
        let small = high + cube * (first + square * series);
        let small = word.above(0x3E4F_FFFF).choose(small, x);
        word.above(0x3FE9_21FB).choose(result, small)
    };
    [result, word.below(x.int(0x4139_21FB))]
}
