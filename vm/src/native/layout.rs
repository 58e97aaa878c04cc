//! Finds how each function is run, and lays out its frame.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap, HashMap};

use occrun_proto::bytecode::{Branch, Function, FunctionId, Image, Instruction, Reg};

use super::LoadError;
use super::flow::{Flow, SegmentId, postorder};
use super::liveness::Liveness;
use super::regions;
use crate::frame::{Header, Home, Transfer};

/// No address space is larger, and sums of sizes below it cannot overflow.
const MOST_FRAME_BYTES: u64 = 1 << 46;
/// The frame of a plain function starts with a word that says which call made it.
pub(super) const PLAIN_HEADER_BYTES: u64 = 8;
/// The room for each result of a blocking function, which leaves them just after its header.
pub(super) const RESULT_BYTES: u64 = 16;

/// How a function is entered and left.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Role {
    /// It never blocks, and is called as native functions are.
    Plain,
    /// It may block, and returns by resuming its caller's frame.
    Called,
    /// It is a branch of a `PAR`.
    Branch,
    /// The embedder starts it.
    Root,
}

/// A position in [`Layout::units`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct UnitId(pub(super) usize);

/// A function in one role.
pub(super) struct Unit<'a> {
    pub(super) id: FunctionId,
    pub(super) function: &'a Function,
    pub(super) role: Role,
    pub(super) flow: Flow<'a>,
    pub(super) liveness: Liveness<'a>,
    pub(super) pieces: BTreeMap<SegmentId, Vec<SegmentId>>,
    pub(super) homes: HashMap<Reg, Home>,
    /// The offset of the locals.
    pub(super) locals: u64,
    /// The offset of the word in which an `ALT` counts its scans, if the function has one.
    pub(super) patience: u64,
    /// The offset of the frames below. An input or output of bytes keeps its `Transfer` there.
    pub(super) below: u64,
    pub(super) bytes: u64,
    /// How many priorities its processes use.
    pub(super) levels: u64,
    /// A bound on the native stack that it needs.
    pub(super) stack: u64,
}

impl Unit<'_> {
    /// The home of each parameter that is used.
    pub(super) fn parameter_homes(&self) -> Vec<Option<Home>> {
        let used = |reg: &Reg| self.liveness.live_in[0].binary_search(reg).is_ok();
        let home = |reg: Reg| self.homes.get(&reg).copied().filter(|_| used(&reg));
        (0..self.function.parameters).map(Reg).map(home).collect()
    }
}

pub(super) struct Layout<'a> {
    /// Each comes after those that it calls or starts.
    pub(super) units: Vec<Unit<'a>>,
    /// The size of a blocking function's header, with its tag if frames have one.
    pub(super) header: u64,
    ids: HashMap<(FunctionId, Role), UnitId>,
    blocking: HashMap<FunctionId, bool>,
}

pub(super) fn instructions(function: &Function) -> impl Iterator<Item = &Instruction> {
    function.blocks.iter().flat_map(|block| &block.instructions)
}

/// The functions that a function calls, and (with `true`) that it starts as branches.
fn targets(function: &Function) -> impl Iterator<Item = (FunctionId, bool)> {
    instructions(function).flat_map(|instruction| match instruction {
        Instruction::Call { function, .. } => vec![(*function, false)],
        Instruction::Par { branches, .. } => branches.iter().map(|b| (b.function, true)).collect(),
        _ => Vec::new(),
    })
}

/// The functions that the embedder may start.
fn roots(image: &Image) -> Vec<FunctionId> {
    let variants = image.placed.values().flat_map(|par| &par.variants);
    let placements = variants
        .flat_map(|variant| &variant.placements)
        .map(|p| p.function);
    let mut roots: Vec<FunctionId> = image
        .entry
        .iter()
        .map(|e| e.function)
        .chain(placements)
        .collect();
    roots.sort();
    roots.dedup();
    roots.retain(|id| image.functions.contains_key(id));
    roots
}

/// The functions that can be reached from the roots, callees first.
fn callees_first(image: &Image, roots: &[FunctionId]) -> Vec<FunctionId> {
    let ids: Vec<FunctionId> = image.functions.keys().copied().collect();
    let position = |id: FunctionId| ids.binary_search(&id).ok();
    let edges = |function| {
        targets(function)
            .filter_map(|(id, _)| position(id))
            .collect()
    };
    let mut graph: Vec<Vec<usize>> = image.functions.values().map(edges).collect();
    graph.push(roots.iter().filter_map(|&id| position(id)).collect());
    let order = postorder(ids.len(), graph.len(), |node| &graph[node]);
    order
        .into_iter()
        .filter_map(|node| ids.get(node).copied())
        .collect()
}

impl<'a> Layout<'a> {
    pub(super) fn new(image: &'a Image, tagged: bool) -> Result<Layout<'a>, LoadError> {
        let header = size_of::<Header>() as u64 + if tagged { 8 } else { 0 };
        let mut layout = Layout {
            units: Vec::new(),
            header,
            ids: HashMap::new(),
            blocking: HashMap::new(),
        };
        let starts = roots(image);
        let order = callees_first(image, &starts);
        let mut roles: HashMap<FunctionId, Vec<Role>> =
            starts.iter().map(|&id| (id, vec![Role::Root])).collect();
        for id in &order {
            let function = &image.functions[id];
            // Only a function that is run as if it blocks can be in pieces.
            let blocks = regions::is_large(function)
                || instructions(function).any(|i| i.may_block(|f| layout.blocking[&f]));
            layout.blocking.insert(*id, blocks);
            for (target, branch) in targets(function) {
                let role = if branch {
                    Role::Branch
                } else {
                    layout.call_role(target)
                };
                let known = roles.entry(target).or_default();
                if !known.contains(&role) {
                    known.push(role);
                }
            }
        }
        for id in order {
            for &role in &roles[&id] {
                let unit = layout.lay_out(id, &image.functions[&id], role)?;
                layout.ids.insert((id, role), UnitId(layout.units.len()));
                layout.units.push(unit);
            }
        }
        Ok(layout)
    }

    fn call_role(&self, function: FunctionId) -> Role {
        if self.blocking[&function] {
            Role::Called
        } else {
            Role::Plain
        }
    }

    pub(super) fn callee(&self, function: FunctionId) -> UnitId {
        self.ids[&(function, self.call_role(function))]
    }

    pub(super) fn unit(&self, id: UnitId) -> &Unit<'a> {
        &self.units[id.0]
    }

    /// The unit of each branch, how many replicas it has, and the offset of its first frame when
    /// the frames start at `offset`.
    pub(super) fn branches(&self, branches: &[Branch], mut offset: u64) -> Vec<(UnitId, u32, u64)> {
        let allocate = |branch: &Branch| {
            let unit = self.ids[&(branch.function, Role::Branch)];
            let count = branch
                .replicas
                .as_ref()
                .map_or(1, |replicas| replicas.count);
            let end = offset.saturating_add(self.unit(unit).bytes.saturating_mul(count.into()));
            (unit, count, std::mem::replace(&mut offset, end))
        };
        branches.iter().map(allocate).collect()
    }

    fn lay_out(
        &self,
        id: FunctionId,
        function: &'a Function,
        role: Role,
    ) -> Result<Unit<'a>, LoadError> {
        let too_large = || LoadError::TooLarge(function.name.clone());
        if function.locals > MOST_FRAME_BYTES {
            return Err(too_large());
        }
        let flow = Flow::new(function, |callee| self.blocking[&callee]);
        let liveness = Liveness::new(function, &flow);
        let pieces = regions::pieces(&flow);
        let locals = if role == Role::Plain {
            PLAIN_HEADER_BYTES
        } else {
            self.header
        };
        let mut below = locals + function.locals.next_multiple_of(8);
        let mut homes = HashMap::new();
        if role != Role::Plain {
            let entries = flow.order.iter().filter(|id| pieces.contains_key(id));
            let live = entries.map(|&id| &liveness.live_in[id][..]);
            below = assign_homes(function, live, below, &mut homes);
        }
        let patience = below;
        let alternates = |i: &Instruction| {
            matches!(
                i,
                Instruction::AltStart { .. } | Instruction::AltWait { .. }
            )
        };
        if instructions(function).any(alternates) {
            below += 8;
        }

        let (mut bytes, mut levels, mut stack) = (below, 1, 0);
        if role == Role::Called {
            bytes = bytes.max(locals + RESULT_BYTES * function.results.len() as u64);
        }
        for instruction in instructions(function) {
            let (end, used) = match instruction {
                Instruction::Call { function, .. } => {
                    let callee = self.unit(self.callee(*function));
                    stack = stack.max(callee.stack);
                    (below + callee.bytes, callee.levels)
                }
                Instruction::Par {
                    branches,
                    prioritised,
                    ..
                } => self.par_needs(branches, *prioritised, below),
                Instruction::OutputBytes { .. } | Instruction::InputBytes { .. } => {
                    (below + size_of::<Transfer>() as u64, 1)
                }
                _ => continue,
            };
            (bytes, levels) = (bytes.max(end), levels.max(used));
        }
        if bytes > MOST_FRAME_BYTES {
            return Err(too_large());
        }
        // Every value that the function makes could be spilled.
        stack += 256 + 16 * (function.registers.len() + instructions(function).count()) as u64;
        Ok(Unit {
            id,
            function,
            role,
            flow,
            liveness,
            pieces,
            homes,
            locals,
            patience,
            below,
            bytes,
            levels,
            stack,
        })
    }

    /// Where the frames of a `PAR` end, and how many priorities they use.
    fn par_needs(&self, branches: &[Branch], prioritised: bool, below: u64) -> (u64, u64) {
        let (mut end, mut levels) = (below, 0_u64);
        for (unit, count, offset) in self.branches(branches, below) {
            let unit = self.unit(unit);
            end = offset.saturating_add(unit.bytes.saturating_mul(count.into()));
            levels = match prioritised {
                true => levels.saturating_add(unit.levels.saturating_mul(count.into())),
                false => levels.max(unit.levels),
            };
        }
        (end, levels)
    }
}

/// Gives a home to each register that is live at the start of a piece, from `offset` on, and says
/// where the homes end. Registers whose spans of pieces do not overlap share one.
fn assign_homes<'l>(
    function: &Function,
    live: impl Iterator<Item = &'l [Reg]>,
    mut offset: u64,
    homes: &mut HashMap<Reg, Home>,
) -> u64 {
    let mut spans: HashMap<Reg, (usize, usize)> = HashMap::new();
    for (piece, registers) in live.enumerate() {
        registers
            .iter()
            .for_each(|&reg| spans.entry(reg).or_insert((piece, piece)).1 = piece);
    }
    let mut spans: Vec<((usize, usize), Reg)> =
        spans.into_iter().map(|(r, span)| (span, r)).collect();
    spans.sort();
    for size in [16, 8, 4] {
        let mut taken: BinaryHeap<Reverse<(usize, u64)>> = BinaryHeap::new();
        for &((first, last), reg) in &spans {
            let ty = function.registers[reg.index()];
            if u64::from(ty.bytes().max(4)) != size {
                continue;
            }
            let home = match taken.peek() {
                Some(&Reverse((until, free))) if until < first => {
                    taken.pop();
                    free
                }
                _ => {
                    offset += size;
                    offset - size
                }
            };
            taken.push(Reverse((last, home)));
            homes.insert(reg, Home { offset: home, ty });
        }
    }
    offset.next_multiple_of(8)
}
