//! Turns an image into [`Code`]: declares every piece, has each translated, and links them.

use std::collections::{HashMap, HashSet};

use cranelift_codegen::ir::Signature;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::isa::CallConv;
use cranelift_jit::JITModule;
use cranelift_module::FuncId;
use occrun_proto::bytecode::{ConstantId, FunctionId, Image, Instruction, ProcessorId, Reg};

use super::LoadError;
use super::code::{BranchFrames, Code, Par, Point, Request, Safepoint, UnitCode};
use super::flow::SegmentId;
use super::helpers::{Stubs, piece_signature, signature};
use super::layout::{Layout, Role, Unit, UnitId, instructions};
use super::module::Linker;
use super::translate::{native_type, translate};
use crate::context::stack::Enter;

/// The stack that Rust helpers may use, on top of what native code needs.
const HELPER_STACK_BYTES: usize = 256 << 10;

/// All that native code refers to by address.
pub(super) struct Memory {
    module: Option<JITModule>,
    _constants: HashMap<ConstantId, Vec<u64>>,
}

// SAFETY: nothing uses the module once it is finalised, but to free it.
unsafe impl Sync for Memory {}

impl Drop for Memory {
    fn drop(&mut self) {
        if let Some(module) = self.module.take() {
            // SAFETY: the machine that ran this code is being dropped.
            unsafe { module.free_memory() };
        }
    }
}

/// What the translation of any piece may refer to, or add to.
pub(super) struct Symbols {
    pub(super) stubs: Stubs,
    pub(super) prioritised: bool,
    pub(super) profiled: bool,
    pub(super) pieces: HashMap<(UnitId, SegmentId), FuncId>,
    /// The point that each piece resumes from, if it does.
    pub(super) points: HashMap<(UnitId, SegmentId), usize>,
    /// The point at which each unit terminates.
    pub(super) ends: Vec<usize>,
    pub(super) constants: HashMap<ConstantId, Vec<u64>>,
    pub(super) safepoints: Vec<Safepoint>,
}

fn words(bytes: &[u8]) -> Vec<u64> {
    let word = |chunk: &[u8]| {
        chunk
            .iter()
            .rev()
            .fold(0, |word, &byte| word << 8 | u64::from(byte))
    };
    bytes.chunks(8).map(word).collect()
}

fn unit_signature(unit: &Unit) -> Signature {
    if unit.role != Role::Plain {
        return piece_signature();
    }
    let parameters = unit.function.registers[..unit.function.parameters as usize].iter();
    let parameters: Vec<_> = [I64]
        .into_iter()
        .chain(parameters.copied().map(native_type))
        .collect();
    let results: Vec<_> = unit
        .function
        .results
        .iter()
        .copied()
        .map(native_type)
        .collect();
    signature(CallConv::Tail, &parameters, &results)
}

/// The point at the start of a piece, if a process can be suspended there.
fn point(layout: &Layout, id: UnitId, segment: SegmentId) -> Option<Point> {
    use Instruction as I;
    let unit = layout.unit(id);
    let Some(instruction) = unit.flow.segments[segment].resumes else {
        return (segment == 0).then_some(Point {
            request: Request::Start,
            site: None,
            unit: id,
        });
    };
    let word = |reg: &Reg| Some(unit.function.registers[reg.index()].bytes() as u8);
    let (request, site) = match instruction {
        I::Call { site, .. } => (Request::Call { offset: unit.below }, site),
        I::Output {
            value, more, site, ..
        } => (
            Request::Output {
                word: word(value),
                more: *more,
            },
            site,
        ),
        I::Input { to, hold, site, .. } => (
            Request::Input {
                word: word(to),
                hold: *hold,
            },
            site,
        ),
        I::OutputBytes { more, site, .. } => (
            Request::Output {
                word: None,
                more: *more,
            },
            site,
        ),
        I::InputBytes { hold, site, .. } => (
            Request::Input {
                word: None,
                hold: *hold,
            },
            site,
        ),
        I::Now { site, .. } => (Request::Now, site),
        I::Delay { site, .. } => (Request::Delay, site),
        I::AltStart {
            runs_ahead: true,
            site,
        } => (Request::AltStart, site),
        I::AltStart { site, .. } | I::Settle { site } => (Request::Settle, site),
        I::AltWait { site } => (Request::AltWait, site),
        I::PlacedPar { par, site, .. } => (Request::PlacedPar(*par), site),
        I::Yield { site } => (Request::Yield, site),
        I::MemoryMap { site, .. } => (Request::MemoryMap, site),
        I::Par {
            branches,
            prioritised,
            site,
        } => {
            let frames = |(unit, count, offset)| BranchFrames {
                unit,
                offset,
                stride: layout.unit(unit).bytes,
                count,
            };
            let branches = layout
                .branches(branches, unit.below)
                .into_iter()
                .map(frames)
                .collect();
            (
                Request::Par(Par {
                    branches,
                    prioritised: *prioritised,
                }),
                site,
            )
        }
        _ => return None,
    };
    Some(Point {
        request,
        site: Some(*site),
        unit: id,
    })
}

/// Each placement's processor and code.
fn placements(image: &Image) -> impl Iterator<Item = (Option<ProcessorId>, FunctionId)> {
    let variants = image.placed.values().flat_map(|par| &par.variants);
    let placements = variants.flat_map(|variant| &variant.placements);
    placements.map(|placement| (Some(placement.processor), placement.function))
}

/// How many priorities each processor has, if it has several.
fn levels(image: &Image, layout: &Layout) -> HashMap<Option<ProcessorId>, u64> {
    let roots = layout.units.iter().filter(|unit| unit.role == Role::Root);
    let several = roots.filter(|unit| unit.levels > 1);
    let several: HashMap<FunctionId, u64> = several.map(|unit| (unit.id, unit.levels)).collect();
    let entry = image.entry.iter().map(|entry| (None, entry.function));
    let mut levels = HashMap::new();
    for (processor, function) in entry.chain(placements(image)) {
        if let Some(&count) = several.get(&function) {
            let most = levels.entry(processor).or_insert(count);
            *most = count.max(*most);
        }
    }
    levels
}

fn nests_placements(image: &Image, layout: &Layout) -> bool {
    let mut placers = HashSet::new();
    for unit in &layout.units {
        let places = |instruction: &Instruction| match instruction {
            Instruction::PlacedPar { .. } => true,
            Instruction::Call { function, .. } => placers.contains(function),
            Instruction::Par { branches, .. } => {
                (branches.iter()).any(|branch| placers.contains(&branch.function))
            }
            _ => false,
        };
        if instructions(unit.function).any(places) {
            placers.insert(unit.id);
        }
    }
    placements(image).any(|(_, function)| placers.contains(&function))
}

impl Code {
    /// If it is `profiled`, loops say where they are.
    pub(crate) fn compile(
        image: &Image,
        profiled: bool,
        threads: usize,
    ) -> Result<Code, LoadError> {
        image
            .verify()
            .map_err(|error| LoadError::Invalid(error.to_string()))?;
        let mut all = image.functions.values().flat_map(instructions);
        let prioritised = all.any(|i| {
            matches!(
                i,
                Instruction::Par {
                    prioritised: true,
                    ..
                }
            )
        });
        let layout = Layout::new(image, prioritised)?;
        let units = || (0..).map(UnitId).zip(&layout.units);

        let mut linker = Linker::new(threads)?;
        let mut points = Vec::new();
        let mut symbols = Symbols {
            stubs: Stubs::define(&mut linker)?,
            prioritised,
            profiled,
            pieces: HashMap::new(),
            points: HashMap::new(),
            ends: Vec::new(),
            constants: image
                .constants
                .iter()
                .map(|(&id, bytes)| (id, words(bytes)))
                .collect(),
            safepoints: Vec::new(),
        };
        for (id, unit) in units() {
            for &segment in unit.pieces.keys() {
                symbols
                    .pieces
                    .insert((id, segment), linker.declare(&unit_signature(unit))?);
                if let Some(point) = point(&layout, id, segment) {
                    symbols.points.insert((id, segment), points.len());
                    points.push(point);
                }
            }
            symbols.ends.push(points.len());
            points.push(Point {
                request: Request::End,
                site: None,
                unit: id,
            });
        }
        for (id, unit) in units() {
            for &entry in unit.pieces.keys() {
                linker.define(
                    symbols.pieces[&(id, entry)],
                    &unit.function.name,
                    |module, builder, arguments| {
                        translate(module, builder, arguments, &layout, &mut symbols, id, entry);
                    },
                )?;
            }
        }

        let module = linker.finish()?;
        let address = |id: FuncId| module.get_finalized_function(id) as usize;
        let unit_code = |(id, unit): (UnitId, &Unit)| UnitCode {
            start: address(symbols.pieces[&(id, 0)]),
            bytes: unit.bytes,
            levels: unit.levels,
            is_called: unit.role == Role::Called,
            parameters: unit.parameter_homes(),
            channels: unit.function.channels.clone(),
        };
        let deepest = layout.units.iter().map(|unit| unit.stack as usize).max();
        let resumes = symbols.points.iter();
        let roots = units().filter(|(_, unit)| unit.role == Role::Root);
        Ok(Code {
            // SAFETY: the stub was defined with this signature.
            enter: unsafe { std::mem::transmute::<usize, Enter>(address(symbols.stubs.enter)) },
            task_stub: address(symbols.stubs.task),
            stack_bytes: HELPER_STACK_BYTES + deepest.unwrap_or(0),
            prioritised,
            levels: levels(image, &layout),
            nests_placements: nests_placements(image, &layout),
            header: layout.header,
            points,
            points_by_address: resumes
                .map(|(key, &i)| (address(symbols.pieces[key]), i))
                .collect(),
            units: units().map(unit_code).collect(),
            roots: roots.map(|(id, unit)| (unit.id, id)).collect(),
            safepoints: symbols.safepoints,
            _memory: Memory {
                module: Some(module),
                _constants: symbols.constants,
            },
        })
    }
}
