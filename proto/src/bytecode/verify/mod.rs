//! The verifier: the rules that an image must obey before a node may translate it.
//!
//! It checks structure, ids, types and sizes. It does not prove that addresses are sound: whoever
//! may send a node bytecode may run any code there.

mod calls;
mod kernel;
#[cfg(test)]
mod tests;
mod typing;

use super::{CaptureKind, Function, FunctionId, Image, PlacedPar, Program, Type};

/// The bytes of locals in one function, and in all processes of a program together.
pub const MAX_WORKSPACE_BYTES: u64 = 1 << 40;
/// The longest chain of calls and `PAR`s.
pub const MAX_CALL_DEPTH: u32 = 10_000;
/// The parameters, and the results, of one function.
pub const MAX_PARAMETERS: usize = 30_000;
/// The registers, the blocks, and the instructions of one function.
pub const MAX_FUNCTION_ITEMS: usize = 1 << 24;
/// The dimensions of an array.
const MAX_RANK: u32 = 1 << 10;

/// A rule that an image breaks.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum VerifyError {
    /// The code or its tables are ill-formed.
    #[error("{location}: {problem}")]
    Malformed {
        /// The function, instruction or table.
        location: String,
        /// What is wrong with it.
        problem: String,
    },
    /// The code is well-formed, but past one of the limits.
    #[error("`{name}` is too large: {limit}")]
    TooLarge {
        /// The function.
        function: FunctionId,
        /// Its name.
        name: String,
        /// The limit, in words.
        limit: String,
    },
}

/// The outcome of checking one rule. The caller knows the location.
type Rule = Result<(), String>;

fn require(holds: bool, problem: &str) -> Rule {
    if holds {
        Ok(())
    } else {
        Err(problem.to_owned())
    }
}

fn at(location: impl ToString) -> impl FnOnce(String) -> VerifyError {
    move |problem| VerifyError::Malformed {
        location: location.to_string(),
        problem,
    }
}

fn too_large(id: FunctionId, function: &Function, limit: String) -> VerifyError {
    VerifyError::TooLarge {
        function: id,
        name: function.name.clone(),
        limit,
    }
}

impl Image {
    /// Checks every rule that the bytecode's types state, in time linear in the image.
    pub fn verify(&self) -> Result<(), VerifyError> {
        for (&id, function) in &self.functions {
            limits(function).map_err(|limit| too_large(id, function, limit))?;
            frame(function).map_err(at(format_args!("f{} `{}`", id.0, function.name)))?;
        }
        for (&id, function) in &self.functions {
            typing::function(self, id, function)?;
        }
        if let Some(entry) = &self.entry {
            let parameters = vec![Type::ADDRESS; entry.channels.len()];
            self.process(entry.function, &parameters)
                .map_err(at("the entry"))?;
        }
        for (id, par) in &self.placed {
            self.placed_par(par)
                .map_err(at(format_args!("PLACED PAR p{}", id.0)))?;
        }
        calls::verify(self)
    }

    /// The function must be here, and be fit to start as a process with these parameters.
    fn process(&self, id: FunctionId, parameters: &[Type]) -> Rule {
        let function = self.functions.get(&id).ok_or("its function is missing")?;
        require(function.results.is_empty(), "a process has no results")?;
        let actual = &function.registers[..function.parameters as usize];
        require(
            actual == parameters,
            "its function has the wrong parameters",
        )
    }

    fn placed_par(&self, par: &PlacedPar) -> Rule {
        let capture = |index: u32| par.captures.get(index as usize).ok_or("no such capture");
        for capture in &par.captures {
            require(
                capture.rank <= MAX_RANK,
                "a capture has too many dimensions",
            )?;
            if let CaptureKind::Value { bytes } = capture.kind {
                require(bytes <= MAX_WORKSPACE_BYTES, "a capture is too large")?;
            }
        }
        for &key in &par.keys {
            let key = capture(key)?;
            let is_int = key.rank == 0 && key.kind == CaptureKind::Value { bytes: 4 };
            require(is_int, "a key is not an INT")?;
        }
        for variant in &par.variants {
            require(
                variant.key.len() == par.keys.len(),
                "a variant has the wrong keys",
            )?;
            for placement in &variant.placements {
                if self.functions.contains_key(&placement.function) {
                    let mut parameters = vec![Type::ADDRESS];
                    parameters.resize(1 + placement.indices.len(), Type::I32);
                    self.process(placement.function, &parameters)?;
                }
                for &value in &placement.values {
                    require(
                        capture(value)?.kind != CaptureKind::Channel,
                        "a value is a channel",
                    )?;
                }
                for end in &placement.ends {
                    let channel = capture(end.capture)?;
                    require(
                        channel.kind == CaptureKind::Channel,
                        "an end is not of a channel",
                    )?;
                    let fits = end.extents.len() <= channel.rank as usize;
                    require(fits, "an end has too many subscripts")?;
                }
            }
        }
        Ok(())
    }
}

fn limits(function: &Function) -> Rule {
    let instructions = function
        .blocks
        .iter()
        .map(|block| block.instructions.len())
        .sum();
    let items = function
        .registers
        .len()
        .max(function.blocks.len())
        .max(instructions);
    if items > MAX_FUNCTION_ITEMS {
        Err(format!(
            "the limit is {MAX_FUNCTION_ITEMS} instructions in one routine"
        ))
    } else if function.results.len().max(function.parameters as usize) > MAX_PARAMETERS {
        Err(format!(
            "the limit is {MAX_PARAMETERS} parameters and free names"
        ))
    } else if function.locals > MAX_WORKSPACE_BYTES {
        Err(workspace_limit())
    } else {
        Ok(())
    }
}

fn workspace_limit() -> String {
    format!(
        "the limit on workspace is {} GiB",
        MAX_WORKSPACE_BYTES >> 30
    )
}

fn frame(function: &Function) -> Rule {
    require(!function.blocks.is_empty(), "it has no code")?;
    let parameters = function.registers.get(..function.parameters as usize);
    let mut passed = parameters
        .ok_or("a parameter has no register")?
        .iter()
        .chain(&function.results);
    require(
        passed.all(|ty| !ty.is_vector()),
        "a parameter or result is a vector",
    )?;
    let mut extents = Vec::new();
    for channel in &function.channels {
        let lengths = channel.dimensions.iter();
        let bytes = lengths.fold(8u64, |bytes, &length| bytes.saturating_mul(length.into()));
        let end = channel.offset.saturating_add(bytes);
        require(channel.offset.is_multiple_of(8), "a channel is not aligned")?;
        require(end <= function.locals, "a channel lies outside the locals")?;
        extents.push((channel.offset, end));
    }
    extents.sort_unstable();
    require(
        extents.windows(2).all(|pair| pair[0].1 <= pair[1].0),
        "two channels overlap",
    )
}

impl Program {
    /// Checks the image, and that the program is whole: it has an entry, every placement's code,
    /// and source for its positions.
    pub fn verify(&self) -> Result<(), VerifyError> {
        self.image.verify()?;
        require(self.image.entry.is_some(), "it has no entry").map_err(at("the program"))?;
        let variants = self.image.placed.values().flat_map(|par| &par.variants);
        for placement in variants.flat_map(|variant| &variant.placements) {
            require(
                self.image.functions.contains_key(&placement.function),
                "it has no code",
            )
            .map_err(at(format_args!("processor {}", placement.processor)))?;
        }
        for (index, site) in self.sites.iter().enumerate() {
            let file = self.files.get(site.file.index());
            let text = file.and_then(|file| file.text.get(site.start as usize..site.end as usize));
            let earlier = site.inlined_at.is_none_or(|call| call.index() < index);
            require(text.is_some(), "it lies outside the source")
                .and(require(earlier, "it is inlined into a later site"))
                .map_err(at(format_args!("site {index}")))?;
        }
        let mut sites = self.remarks.iter().map(|remark| remark.site.index());
        require(sites.all(|site| site < self.sites.len()), "no such site").map_err(at("a remark"))
    }
}
