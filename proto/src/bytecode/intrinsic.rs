//! Functions that the VM provides because occam cannot express them exactly.
//!
//! They work on bits and use only portable code, so every node gives the same result, down to
//! which NaN it is.

mod arithmetic;
mod decimal;
mod elementary;
mod format;

use serde::{Deserialize, Serialize};

use super::Type;
use format::Format::{self, Double, Single};

/// Each row gives a variant, its name in occam, its signature and its value.
macro_rules! intrinsics {
    ($($variant:ident $name:literal ($($argument:ident: $ty:ident),*) -> $result:ident
        = $value:expr;)*) => {
        /// A pure function of scalars with one result. None can fail: the code checks around it.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
        pub enum Intrinsic {
            $(#[doc = concat!("`", $name, "`")] $variant,)*
        }

        impl Intrinsic {
            /// Every intrinsic.
            pub const ALL: &[Intrinsic] = &[$(Intrinsic::$variant),*];

            /// What occam source calls it. A name in lower case is for the libraries alone.
            pub fn name(self) -> &'static str {
                match self {
                    $(Intrinsic::$variant => $name,)*
                }
            }

            /// The types of the arguments, at most four, and of the result.
            pub fn signature(self) -> (&'static [Type], Type) {
                match self {
                    $(Intrinsic::$variant => (&[$(Type::$ty),*], Type::$result),)*
                }
            }

            /// Applies the function. Each value is its bits, in the low bytes of a `u64`; the other
            /// bytes of an argument, and arguments past the last, are zero.
            #[inline(always)]
            pub fn apply(self, arguments: [u64; 4]) -> u64 {
                match self {
                    $(Intrinsic::$variant => {
                        let [$($argument,)* ..] = arguments;
                        $value
                    })*
                }
            }

            /// [`Intrinsic::apply`] for this one alone, for native code to call.
            pub fn function(self) -> extern "C" fn(u64, u64, u64, u64) -> u64 {
                match self {
                    $(Intrinsic::$variant => {
                        extern "C" fn function(a: u64, b: u64, c: u64, d: u64) -> u64 {
                            Intrinsic::$variant.apply([a, b, c, d])
                        }
                        function
                    })*
                }
            }
        }
    };
}

intrinsics! {
    Remainder32 "REAL32REM" (x: F32, y: F32) -> F32 = arithmetic::remainder(Single, x, y);
    Remainder64 "REAL64REM" (x: F64, y: F64) -> F64 = arithmetic::remainder(Double, x, y);
    Operate32 "operate.32" (x: F32, rounding: I32, op: I32, y: F32) -> F32
        = arithmetic::operate(Single, x, rounding, op, y);
    Operate64 "operate.64" (x: F64, rounding: I32, op: I32, y: F64) -> F64
        = arithmetic::operate(Double, x, rounding, op, y);
    Compare32 "IEEECOMPARE" (x: F32, y: F32) -> I32 = word(arithmetic::compare(Single, x, y));
    Compare64 "DIEEECOMPARE" (x: F64, y: F64) -> I32 = word(arithmetic::compare(Double, x, y));
    Scale32 "scale.32" (x: F32, n: I32) -> F32 = arithmetic::scale(Single, x, n as i32);
    Scale64 "scale.64" (x: F64, n: I32) -> F64 = arithmetic::scale(Double, x, n as i32);
    Logb32 "LOGB" (x: F32) -> F32 = arithmetic::logb(Single, x);
    Logb64 "DLOGB" (x: F64) -> F64 = arithmetic::logb(Double, x);
    NextAfter32 "NEXTAFTER" (x: F32, y: F32) -> F32 = arithmetic::next_after(Single, x, y);
    NextAfter64 "DNEXTAFTER" (x: F64, y: F64) -> F64 = arithmetic::next_after(Double, x, y);
    BinaryExponent "binary.exponent" (x: F64) -> I32 = word(libm::ilogb(Double.value(x)));

    Log32 "ALOG" (x: F32) -> F32 = elementary::logarithm(Single, x, libm::log);
    Log64 "DALOG" (x: F64) -> F64 = elementary::logarithm(Double, x, libm::log);
    CommonLog32 "ALOG10" (x: F32) -> F32 = elementary::logarithm(Single, x, libm::log10);
    CommonLog64 "DALOG10" (x: F64) -> F64 = elementary::logarithm(Double, x, libm::log10);
    Exp32 "EXP" (x: F32) -> F32 = elementary::total(Single, x, libm::exp);
    Exp64 "DEXP" (x: F64) -> F64 = elementary::total(Double, x, libm::exp);
    Power32 "POWER" (x: F32, y: F32) -> F32 = elementary::power(Single, x, y);
    Power64 "DPOWER" (x: F64, y: F64) -> F64 = elementary::power(Double, x, y);
    Sin32 "SIN" (x: F32) -> F32 = elementary::periodic(Single, x, libm::sin);
    Sin64 "DSIN" (x: F64) -> F64 = elementary::periodic(Double, x, libm::sin);
    Cos32 "COS" (x: F32) -> F32 = elementary::periodic(Single, x, libm::cos);
    Cos64 "DCOS" (x: F64) -> F64 = elementary::periodic(Double, x, libm::cos);
    Tan32 "TAN" (x: F32) -> F32 = elementary::periodic(Single, x, libm::tan);
    Tan64 "DTAN" (x: F64) -> F64 = elementary::periodic(Double, x, libm::tan);
    Asin32 "ASIN" (x: F32) -> F32 = elementary::inverse(Single, x, libm::asin);
    Asin64 "DASIN" (x: F64) -> F64 = elementary::inverse(Double, x, libm::asin);
    Acos32 "ACOS" (x: F32) -> F32 = elementary::inverse(Single, x, libm::acos);
    Acos64 "DACOS" (x: F64) -> F64 = elementary::inverse(Double, x, libm::acos);
    Atan32 "ATAN" (x: F32) -> F32 = elementary::total(Single, x, libm::atan);
    Atan64 "DATAN" (x: F64) -> F64 = elementary::total(Double, x, libm::atan);
    PolarAngle32 "ATAN2" (x: F32, y: F32) -> F32 = elementary::polar_angle(Single, x, y);
    PolarAngle64 "DATAN2" (x: F64, y: F64) -> F64 = elementary::polar_angle(Double, x, y);
    Sinh32 "SINH" (x: F32) -> F32 = elementary::total(Single, x, libm::sinh);
    Sinh64 "DSINH" (x: F64) -> F64 = elementary::total(Double, x, libm::sinh);
    Cosh32 "COSH" (x: F32) -> F32 = elementary::total(Single, x, libm::cosh);
    Cosh64 "DCOSH" (x: F64) -> F64 = elementary::total(Double, x, libm::cosh);
    Tanh32 "TANH" (x: F32) -> F32 = elementary::total(Single, x, libm::tanh);
    Tanh64 "DTANH" (x: F64) -> F64 = elementary::total(Double, x, libm::tanh);

    DecimalExponent "decimal.exponent" (x: F64) -> I32 = word(decimal::exponent(Double.value(x)));
    ToDecimal "to.decimal" (x: F64, places: I32) -> I64
        = decimal::scaled(Double.value(x), places as i32);
    FromDecimal "from.decimal" (digits: I64, exponent: I32, single: I8) -> I64
        = decimal::nearest(Format::new(single != 0), digits, exponent as i32);
}

fn word(value: i32) -> u64 {
    value.cast_unsigned().into()
}
