//! Native code for kernels, at the width of this machine's vectors.
//!
//! A kernel becomes a leaf function of one argument: the address of some words. They hold the
//! kernel's arguments, each extended as its type says, and it leaves its results in them.
//!
//! - `legalise` turns a kernel into a `lanes` program, using only what the width offers. `ranges`
//!   tells it how narrow the lanes can be.
//! - `x86` emits that program for AVX2 or AVX-512, and `portable` has Cranelift do so at 128 bits.

mod lanes;
mod legalise;
pub(crate) mod portable;
mod ranges;
#[cfg(target_arch = "x86_64")]
mod x86;

pub(crate) use lanes::{Program, Width};
pub(crate) use legalise::legalise;

/// The variable that sets the width.
const SWITCH: &str = "OCCRUN_VECTOR_BITS";

/// Machine code that needs no relocation.
pub(crate) struct MachineCode {
    pub(crate) bytes: Vec<u8>,
    /// Where in the bytes the function starts.
    pub(crate) entry: usize,
}

/// The code of a program for AVX2 or AVX-512. `None` if it would take too much stack.
pub(crate) fn assemble(program: &Program) -> Option<MachineCode> {
    #[cfg(target_arch = "x86_64")]
    return x86::assemble(program);
    #[cfg(not(target_arch = "x86_64"))]
    unreachable!("this machine has no vectors of {:?}", program.width)
}

/// Whether a program is to be used. Two lanes that are moved one at a time are slower than scalars.
pub(crate) fn is_wanted(program: &Program) -> bool {
    use lanes::{Op, Place};
    let is_sparse = |op: &Op| match op {
        Op::Load(place, ..) | Op::Store(place, ..) => {
            matches!(place, Place::Strided(_) | Place::Gathered { .. })
        }
        _ => false,
    };
    program.lanes() > 2 || switch().is_some() || !program.ops.iter().any(is_sparse)
}

fn switch() -> Option<std::ffi::OsString> {
    std::env::var_os(SWITCH).filter(|text| !text.is_empty())
}

fn widest() -> Width {
    #[cfg(target_arch = "x86_64")]
    {
        use std::arch::is_x86_feature_detected as has;
        if has!("avx512f") && has!("avx512bw") && has!("avx512dq") && has!("avx512vl") {
            return Width::Avx512;
        }
        if has!("avx2") {
            return Width::Avx2;
        }
    }
    Width::Portable
}

/// The width that the switch asks for, or else the widest. `None` leaves every trip to scalar code.
pub(crate) fn chosen_width() -> Result<Option<Width>, String> {
    let Some(text) = switch() else {
        return Ok(Some(widest()));
    };
    let width = match text.to_str().map(str::trim) {
        Some("0") => return Ok(None),
        Some("128") => Width::Portable,
        Some("256") => Width::Avx2,
        Some("512") => Width::Avx512,
        _ => {
            return Err(format!(
                "{SWITCH} is {text:?}; it may be 0, 128, 256 or 512"
            ));
        }
    };
    let (asked, most) = (8 * width.bytes(), 8 * widest().bytes());
    if asked > most {
        return Err(format!(
            "{SWITCH} is {asked}, but this machine's vectors have {most} bits"
        ));
    }
    Ok(Some(width))
}
