//! An input, which can stand as a process or as a guard.

use super::computation::{Code, code, nest};

pub(super) struct Reception {
    pub(super) specifications: Code,
    pub(super) input: String,
    /// What follows it, or its variants.
    pub(super) body: Code,
}

impl Reception {
    fn has_variants(&self) -> bool {
        self.input.ends_with("CASE")
    }

    pub(super) fn process(self) -> Code {
        let process = match self.has_variants() {
            true => nest(self.input, [self.body]),
            false => nest("SEQ", [code(self.input), self.body]),
        };
        [self.specifications, process].concat()
    }

    /// What follows it runs while the sender waits.
    pub(super) fn extended(self) -> Code {
        let input = self.input.replacen(" ? ", " ?? ", 1);
        [self.specifications, nest(input, [self.body])].concat()
    }

    pub(super) fn guard(self, condition: &str, then: &str) -> Code {
        let followed = |process: Code| nest("SEQ", [process, code(then)]);
        let body = match self.has_variants() {
            false => followed(self.body),
            true => (self.body.iter())
                .flat_map(|line| match line.strip_prefix("  ") {
                    Some(process) => nest("", [followed(code(process))]).split_off(1),
                    None => code(line),
                })
                .collect(),
        };
        let guard = nest(format!("{condition} & {}", self.input), [body]);
        [self.specifications, guard].concat()
    }
}
