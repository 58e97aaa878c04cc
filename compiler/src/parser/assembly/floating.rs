//! The instructions of the T800's floating-point unit, as calls of `library/predefined/fpu.occ`.

use super::{Block, cannot_run};
use crate::Span;
use crate::parser::Parser;
use crate::session::Fallible;

/// The unit's state, around a block that uses it.
pub(super) const REGISTERS: &str = "[3]REAL64 f:\n[5]INT s:\nSEQ\n  fpu.reset (f, s)\n  P0";

impl Parser<'_, '_> {
    pub(super) fn floating_point(
        &mut self,
        block: &mut Block,
        mnemonic: &str,
        span: Span,
    ) -> Fallible<()> {
        block.uses_fpu = true;
        // Later transputers have the FPU... instructions without the U.
        let name = mnemonic[2..].strip_prefix('U').unwrap_or(&mnemonic[2..]);
        let parts: &[&str] = match name {
            "LDNLSNI" => &["WSUB", "FPLDNLSN"],
            "LDNLDBI" => &["WSUBDB", "FPLDNLDB"],
            "LDNLADDSN" => &["FPLDNLSN", "FPADD"],
            "LDNLADDDB" => &["FPLDNLDB", "FPADD"],
            "LDNLMULSN" => &["FPLDNLSN", "FPMUL"],
            "LDNLMULDB" => &["FPLDNLDB", "FPMUL"],
            "RTOI32" => &["FPINT", "FPCHKI32"],
            "REMFIRST" => &["FPREM", "FPREMSTEP"],
            _ => &[],
        };
        if !parts.is_empty() {
            return parts
                .iter()
                .try_for_each(|part| match part.starts_with("FP") {
                    true => self.floating_point(block, part, span),
                    false => self.without_operand(block, part, span),
                });
        }
        if let Some((mode, call)) = transfer(name) {
            let base = self.take_address(block, span)?;
            let source =
                format!("SEQ\n  {mode}[]BYTE memory RETYPES E0:\n  {call}\n  a, b := b, c");
            return self.emit(block, &source, [base], span);
        }
        if let Some(call) = test(name) {
            block.push(None);
            return self.emit(block, &format!("SEQ\n  b, c := a, b\n  {call}"), [], span);
        }
        match operation(name) {
            Some(call) => self.emit(block, call, [], span),
            None => Err(self.session.report(cannot_run(mnemonic, span))),
        }
    }
}

/// A load from or store to the address in `a`, and how it abbreviates the memory.
fn transfer(name: &str) -> Option<(&'static str, &'static str)> {
    Some(match name {
        "LDNLSN" => ("VAL ", "fpu.load (f, s, [memory FROM a FOR 4])"),
        "LDNLDB" => ("VAL ", "fpu.load (f, s, [memory FROM a FOR 8])"),
        "I32TOR32" => (
            "VAL ",
            "fpu.load.int (f, s, [memory FROM a FOR 4], TRUE, FALSE)",
        ),
        "I32TOR64" => (
            "VAL ",
            "fpu.load.int (f, s, [memory FROM a FOR 4], TRUE, TRUE)",
        ),
        "B32TOR64" => (
            "VAL ",
            "fpu.load.int (f, s, [memory FROM a FOR 4], FALSE, TRUE)",
        ),
        "STNLSN" => ("", "fpu.store (f, s, [memory FROM a FOR 4])"),
        "STNLDB" => ("", "fpu.store (f, s, [memory FROM a FOR 8])"),
        "STNLI32" => ("", "fpu.store.int (f, s, [memory FROM a FOR 4])"),
        _ => return None,
    })
}

/// An instruction that leaves a truth value in `a`.
fn test(name: &str) -> Option<&'static str> {
    Some(match name {
        "GT" => "fpu.compare (f, s, 1, a)",
        "EQ" => "fpu.compare (f, s, 0, a)",
        "ORDERED" => "a := INT DORDERED (f[0], f[1])",
        "NAN" => "a := INT DISNAN (f[0])",
        "NOTFINITE" => "a := INT DNOTFINITE (f[0])",
        "TESTERR" => "fpu.test.error (s, a)",
        // The first step has done it all.
        "REMSTEP" => "a := 1",
        _ => return None,
    })
}

fn operation(name: &str) -> Option<&'static str> {
    Some(match name {
        "ADD" => "fpu.operate (f, s, 0)",
        "SUB" => "fpu.operate (f, s, 1)",
        "MUL" => "fpu.operate (f, s, 2)",
        "DIV" => "fpu.operate (f, s, 3)",
        "REM" => "fpu.remainder (f, s)",
        "SQRTFIRST" | "SQRTSTEP" => "SKIP",
        "SQRTLAST" | "SQRT" => "fpu.root (f, s)",
        "ABS" => "fpu.magnitude (f, s)",
        "MULBY2" => "fpu.scale (f, s, 2.0)",
        "DIVBY2" => "fpu.scale (f, s, 0.5)",
        "EXPINC32" => "fpu.scale (f, s, 4294967296.0)",
        "EXPDEC32" => "fpu.scale (f, s, 1.0 / 4294967296.0)",
        "INT" => "fpu.whole (f, s)",
        "CHKI32" => "fpu.check.range (f, s, 2147483648.0)",
        "CHKI64" => "fpu.check.range (f, s, 9223372036854775808.0)",
        "R32TOR64" => "fpu.convert (f, s, TRUE)",
        "R64TOR32" => "fpu.convert (f, s, FALSE)",
        "NOROUND" => "SEQ\n  fpu.round (s, 0)\n  fpu.convert (f, s, FALSE)",
        "LDZEROSN" => "fpu.push (f, s, 0.0, FALSE)",
        "LDZERODB" => "fpu.push (f, s, 0.0, TRUE)",
        "DUP" => "fpu.duplicate (f, s)",
        "REV" => "fpu.reverse (f, s)",
        "RZ" => "fpu.round (s, 0)",
        "RN" => "fpu.round (s, 1)",
        "RP" => "fpu.round (s, 2)",
        "RM" => "fpu.round (s, 3)",
        "SETERR" => "fpu.set.error (s, TRUE)",
        "CLRERR" => "fpu.set.error (s, FALSE)",
        "CHKERR" => "fpu.check.error (s)",
        _ => return None,
    })
}
