//! Which process has each end of each channel.
//!
//! A channel word says who waits on it, but not who is to come. So the bytecode is run once more,
//! here, with every input unknown and both ways out of each unknown choice taken, and the channels
//! that each process touches are noted. By the usage rules, a process that could touch an end owns
//! it. An end whose address depends on input is missed.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::rc::Rc;

use occrun_proto::bytecode::{
    Branch, ConstantId, Function, FunctionId, Image, Instruction, PlacedPar, Reg, SiteId,
    Terminator, Type,
};

use super::values::{Memory, Value, evaluate};

/// The instructions that are run in all, which bounds the time that a report takes.
const FUEL: u64 = 10_000_000;

/// The deepest nest of calls and `PAR`s that is followed.
const DEPTH: usize = 200;

/// A position in [`Rehearsal::users`]. The program's entry is 0.
pub(super) type UserId = usize;

/// How a process was started by its parent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Origin {
    /// The `PAR` or `PLACED PAR`.
    pub(super) site: u32,
    pub(super) branch: u32,
    pub(super) replica: u32,
}

/// The program's entry, a placement, or a branch of a `PAR`.
#[derive(Debug, Default)]
pub(super) struct User {
    pub(super) parent: Option<(UserId, Origin)>,
    pub(super) ends: BTreeSet<End>,
}

/// An end of a channel, by the address that the rehearsal gave its word.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct End {
    pub(super) word: u64,
    pub(super) output: bool,
}

/// The processes that a program can have, and the ends that each uses itself.
pub(super) struct Rehearsal<'a> {
    image: &'a Image,
    pub(super) users: Vec<User>,
    pub(super) children: HashMap<(UserId, Origin), UserId>,
    /// The placements of each processor.
    pub(super) placements: HashMap<i32, BTreeSet<UserId>>,
    /// The functions that declare channels, by the address of their locals.
    frames: BTreeMap<u64, &'a Function>,
    memory: Memory<'a>,
    constants: HashMap<ConstantId, u64>,
    orders: HashMap<FunctionId, Rc<Order>>,
    communicates: HashMap<FunctionId, bool>,
    /// Loops longer than the longest array of channels tell nothing more.
    trips: u64,
    fuel: u64,
}

/// One run of a function.
#[derive(Clone, Copy)]
struct Activation {
    user: UserId,
    locals: u64,
    /// The locals of the function that runs the `PAR`.
    outer: u64,
    depth: usize,
    /// How many trips of each loop are followed one by one.
    trips: u64,
}

/// Each block's place in reverse postorder, in which the arms of a choice meet before they go on.
struct Order(Vec<usize>);

impl<'a> Rehearsal<'a> {
    pub(super) fn new(image: &'a Image) -> Rehearsal<'a> {
        let declarations = image.functions.values().flat_map(|f| &f.channels);
        let lengths = declarations.map(|declaration| elements(&declaration.dimensions));
        let mut rehearsal = Rehearsal {
            image,
            users: vec![User::default()],
            children: HashMap::new(),
            placements: HashMap::new(),
            frames: BTreeMap::new(),
            memory: Memory::default(),
            constants: HashMap::new(),
            orders: HashMap::new(),
            communicates: HashMap::new(),
            trips: lengths.max().unwrap_or(0).saturating_add(2),
            fuel: FUEL,
        };
        if let Some(entry) = &image.entry {
            let trips = rehearsal.trips;
            let caller = Activation {
                user: 0,
                locals: 0,
                outer: 0,
                depth: 0,
                trips,
            };
            rehearsal.run(entry.function, &[], caller);
        }
        rehearsal
    }

    /// The declared name of a word, such as `ring[2]`.
    pub(super) fn name(&self, word: u64) -> Option<String> {
        let (locals, function) = self.frames.range(..=word).next_back()?;
        function.channels.iter().find_map(|declaration| {
            let mut element = (word - locals).checked_sub(declaration.offset)? / 8;
            if element >= elements(&declaration.dimensions) {
                return None;
            }
            let mut name = declaration.name.clone();
            for &length in declaration.dimensions.iter().rev() {
                let subscript = format!("[{}]", element % u64::from(length));
                name.insert_str(declaration.name.len(), &subscript);
                element /= u64::from(length);
            }
            Some(name)
        })
    }

    fn run(&mut self, id: FunctionId, arguments: &[Value], caller: Activation) {
        let Some(function) = self.image.functions.get(&id) else {
            return;
        };
        if caller.depth >= DEPTH || self.fuel == 0 || !self.communicates(id, 0) {
            return;
        }
        let locals = self.memory.reserve(function.locals);
        if !function.channels.is_empty() {
            self.frames.insert(locals, function);
        }
        let here = Activation {
            locals,
            outer: caller.locals,
            depth: caller.depth + 1,
            ..caller
        };
        let order = self
            .orders
            .entry(id)
            .or_insert_with(|| Order::of(function).into())
            .clone();
        let mut registers = arguments.to_vec();
        registers.resize(function.registers.len(), None);
        let mut pending = BTreeMap::from([((0, 0), registers)]);
        // For the head of each loop, its trips so far and the registers at the last.
        let mut loops: HashMap<usize, (u64, Vec<Value>)> = HashMap::new();
        while let Some(((rank, block), mut registers)) = pending.pop_first() {
            let block = &function.blocks[block];
            let cost = block.instructions.len() + registers.len() / 8 + 1;
            self.fuel = self.fuel.saturating_sub(cost as u64);
            let mut steps = block.instructions.iter();
            if self.fuel == 0 || !steps.all(|step| self.step(step, function, &mut registers, here))
            {
                continue;
            }
            for next in successors(&block.terminator, function, &registers) {
                let mut registers = registers.clone();
                if order.0[next] <= rank {
                    let (trips, last) = loops.entry(next).or_default();
                    *trips += 1;
                    if *trips > here.trips {
                        join(&mut registers, last);
                    }
                    if registers == *last && *trips > 1 {
                        continue;
                    }
                    last.clone_from(&registers);
                }
                let waiting = pending.entry((order.0[next], next));
                waiting
                    .and_modify(|other| join(other, &registers))
                    .or_insert(registers);
            }
        }
    }

    /// Runs an instruction, and says whether the process gets past it.
    fn step(
        &mut self,
        instruction: &Instruction,
        function: &Function,
        registers: &mut [Value],
        here: Activation,
    ) -> bool {
        use Instruction as I;
        let get = |reg: &Reg| registers[reg.index()];
        let ty = |reg: &Reg| function.registers[reg.index()];
        let at = |reg, offset: i32| Some(get(reg)?.wrapping_add_signed(offset.into()));
        if let Some((channel, output)) = channel_of(instruction) {
            let end = get(&channel).map(|word| End { word, output });
            self.users[here.user].ends.extend(end);
        }
        let mut result = None;
        match instruction {
            I::Check { ok, .. } => return get(ok) != Some(0),
            I::Local { offset, .. } => result = here.locals.checked_add(*offset),
            I::Outer { offset, .. } => result = here.outer.checked_add(*offset),
            I::Constant { constant, .. } => result = self.constant(*constant),
            I::Load {
                to,
                address,
                offset,
            } => result = self.memory.load(at(address, *offset), ty(to)),
            I::Store {
                value,
                address,
                offset,
            } => {
                self.memory
                    .store(at(address, *offset), ty(value), get(value));
            }
            I::Move {
                destination,
                source,
                bytes,
            } => {
                self.memory.copy(get(destination), get(source), get(bytes));
            }
            I::Fill {
                destination: address,
                bytes,
                ..
            }
            | I::InputBytes { address, bytes, .. } => {
                self.memory.copy(get(address), None, get(bytes));
            }
            I::Call {
                function,
                arguments,
                ..
            } => {
                self.run(
                    *function,
                    &arguments.iter().map(get).collect::<Vec<_>>(),
                    here,
                );
            }
            I::Par { branches, site, .. } => self.par(branches, *site, registers, here),
            I::Place { par, captures, .. } => {
                if let Some((par, record)) = self.image.placed.get(par).zip(get(captures)) {
                    self.place(par, record, here);
                }
            }
            _ => result = evaluate(instruction, &function.registers, registers),
        }
        for reg in instruction.writes() {
            registers[reg.index()] = result;
        }
        true
    }

    fn par(&mut self, branches: &[Branch], site: SiteId, registers: &[Value], here: Activation) {
        for (branch, Branch { function, replicas }) in (0..).zip(branches) {
            let count = replicas.as_ref().map_or(1, |replicas| replicas.count);
            for replica in 0..count {
                if self.fuel == 0 {
                    return;
                }
                let index = replicas.as_ref().map(|replicas| {
                    let (base, step) = (
                        registers[replicas.base.index()]?,
                        registers[replicas.step.index()]?,
                    );
                    Some(
                        (base as u32)
                            .wrapping_add(replica.wrapping_mul(step as u32))
                            .into(),
                    )
                });
                let child = self.child(
                    here,
                    Origin {
                        site: site.0,
                        branch,
                        replica,
                    },
                    count.into(),
                );
                self.run(*function, index.as_slice(), child);
            }
        }
    }

    fn place(&mut self, par: &PlacedPar, record: u64, here: Activation) {
        let key = |&capture: &u32| {
            let before = par.captures.iter().take(capture as usize);
            let words: u64 = before.map(|capture| 1 + u64::from(capture.rank)).sum();
            let address = self
                .memory
                .load(record.checked_add(8 * words), Type::ADDRESS);
            Some(self.memory.load(address, Type::I32)? as i32)
        };
        let key: Option<Vec<i32>> = par.keys.iter().map(key).collect();
        let Some(variant) = par
            .variants
            .iter()
            .find(|variant| Some(&variant.key) == key.as_ref())
        else {
            return;
        };
        for placement in &variant.placements {
            let processor = placement.processor.0;
            let origin = Origin {
                site: par.site.0,
                branch: processor as u32,
                replica: 0,
            };
            let child = self.child(here, origin, variant.placements.len() as u64);
            self.placements
                .entry(processor)
                .or_default()
                .insert(child.user);
            let indices = placement
                .indices
                .iter()
                .map(|&index| Some((index as u32).into()));
            let arguments: Vec<_> = [Some(record)].into_iter().chain(indices).collect();
            self.run(placement.function, &arguments, child);
        }
    }

    /// One of `fellows` processes. Many replicas share the trips, unless they are cheap.
    fn child(&mut self, parent: Activation, origin: Origin, fellows: u64) -> Activation {
        self.fuel = self.fuel.saturating_sub(20);
        let user = *self
            .children
            .entry((parent.user, origin))
            .or_insert_with(|| {
                self.users.push(User {
                    parent: Some((parent.user, origin)),
                    ends: BTreeSet::new(),
                });
                self.users.len() - 1
            });
        let share = (self.fuel / 256 / fellows.max(1)).max(2);
        Activation {
            user,
            trips: parent.trips.min(share),
            ..parent
        }
    }

    fn constant(&mut self, id: ConstantId) -> Value {
        let bytes = self.image.constants.get(&id)?;
        Some(
            *self
                .constants
                .entry(id)
                .or_insert_with(|| self.memory.add_constant(bytes)),
        )
    }

    /// Whether a function, or anything that it starts, may use a channel.
    fn communicates(&mut self, id: FunctionId, depth: usize) -> bool {
        if let Some(&known) = self.communicates.get(&id) {
            return known;
        }
        let blocks = self
            .image
            .functions
            .get(&id)
            .into_iter()
            .flat_map(|f| &f.blocks);
        let answer = depth >= DEPTH
            || blocks
                .flat_map(|block| &block.instructions)
                .any(|instruction| match instruction {
                    Instruction::Call { function, .. } => self.communicates(*function, depth + 1),
                    Instruction::Par { .. } | Instruction::Place { .. } => true,
                    other => channel_of(other).is_some(),
                });
        self.communicates.insert(id, answer);
        answer
    }
}

impl Order {
    fn of(function: &Function) -> Order {
        let count = function.blocks.len();
        let (mut ranks, mut seen) = (vec![0; count], vec![false; count]);
        let visit = |block: usize| (block, function.blocks[block].terminator.successors());
        let (mut stack, mut rank) = (vec![visit(0)], count);
        seen[0] = true;
        while let Some((block, successors)) = stack.last_mut() {
            match successors.pop().map(|next| next.index()) {
                Some(next) if std::mem::replace(&mut seen[next], true) => {}
                Some(next) => stack.push(visit(next)),
                None => {
                    rank -= 1;
                    ranks[*block] = rank;
                    stack.pop();
                }
            }
        }
        Order(ranks)
    }
}

fn elements(dimensions: &[u32]) -> u64 {
    dimensions
        .iter()
        .fold(1, |product, &length| product.saturating_mul(length.into()))
}

/// The channel that an instruction uses, and whether it outputs.
fn channel_of(instruction: &Instruction) -> Option<(Reg, bool)> {
    use Instruction as I;
    match *instruction {
        I::Output { channel, .. } | I::OutputBytes { channel, .. } => Some((channel, true)),
        I::Input { channel, .. } | I::InputBytes { channel, .. } | I::Enable { channel } => {
            Some((channel, false))
        }
        _ => None,
    }
}

/// The blocks that control may go to, given what is known.
fn successors(terminator: &Terminator, function: &Function, registers: &[Value]) -> Vec<usize> {
    let known = terminator.reads().first().and_then(|reg| {
        Some(super::values::signed(
            function.registers[reg.index()],
            registers[reg.index()]?,
        ))
    });
    let blocks = match (terminator, known) {
        (Terminator::Branch { otherwise, .. }, Some(0)) => vec![*otherwise],
        (Terminator::Branch { then, .. }, Some(_)) => vec![*then],
        (Terminator::Switch { cases, default, .. }, Some(selector)) => {
            let case = cases.iter().find(|case| case.0 == selector);
            vec![case.map_or(*default, |case| case.1)]
        }
        _ => terminator.successors(),
    };
    blocks.into_iter().map(|block| block.index()).collect()
}

/// Forgets each register in which the two differ.
fn join(registers: &mut [Value], other: &[Value]) {
    for (value, other) in registers.iter_mut().zip(other) {
        *value = value.filter(|_| value == other);
    }
}
