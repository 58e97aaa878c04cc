//! From the intermediate form to bytecode: blocks for the constructs, registers for the values.

mod behaviour;
mod loops;
mod values;

use std::collections::HashMap;

use occrun_proto::bytecode::{
    Block, BlockId, Fault, Function, Instruction, Reg, SiteId, Terminator, Type,
};

pub(crate) use behaviour::{Behaviour, Behaviours};

use crate::ir::{Construct, Graph, Label, Procedure, Shape, Statement, Value};
use behaviour::LoopBehaviour;
use values::Schedule;

/// Straight code goes on in a new block after this many instructions. The VM compiles a large
/// function in pieces, and cuts it only between blocks.
const LONG_BLOCK: usize = 500;

/// Makes a function of a procedure. `callees` covers every procedure that it calls.
pub(crate) fn emit(procedure: Procedure, callees: &Behaviours) -> (Function, Behaviour) {
    let (behaviour, loops) = behaviour::analyse(&procedure.code, callees);
    let mut emitter = Emitter {
        function: Function {
            name: procedure.name,
            parameters: procedure.parameters.len() as u32,
            results: procedure.results,
            locals: procedure.locals,
            channels: procedure.channels,
            ..Function::default()
        },
        graph: procedure.graph,
        callees,
        loops,
        current: BlockId(0),
        within: Vec::new(),
        cold: false,
        loop_sites: Vec::new(),
        variables: Vec::new(),
        targets: HashMap::new(),
        schedule: Schedule::default(),
    };
    emitter.block();
    for parameter in procedure.parameters {
        emitter.define(parameter);
    }
    emitter.variables = procedure
        .variables
        .iter()
        .map(|&ty| emitter.register(ty))
        .collect();
    emitter.region(&procedure.code);
    (emitter.function, behaviour)
}

/// Where the jumps to a construct go.
#[derive(Clone)]
struct Target {
    block: BlockId,
    registers: Vec<Reg>,
}

struct Emitter<'a> {
    function: Function,
    graph: Graph,
    callees: &'a Behaviours,
    loops: HashMap<Label, LoopBehaviour>,
    current: BlockId,
    /// The code that is being emitted leads only to a run-time error.
    cold: bool,
    /// The site of each loop around the code that is being emitted.
    loop_sites: Vec<SiteId>,
    /// For each open loop, its site unless it can block.
    within: Vec<Option<SiteId>>,
    variables: Vec<Reg>,
    targets: HashMap<Label, Target>,
    schedule: Schedule,
}

/// Whether control goes through a region to its failure, with no branch on the way.
fn always_fails(region: &[Statement]) -> bool {
    let is_straight = |statement: &Statement| statement.regions().next().is_none();
    matches!(region.last(), Some(Statement::Fail(_))) && region.iter().all(is_straight)
}

impl Emitter<'_> {
    fn register(&mut self, ty: Type) -> Reg {
        self.function.registers.push(ty);
        Reg(self.function.registers.len() as u32 - 1)
    }

    /// A new block. Until it is ended it loops for ever, which is valid where nothing reaches it.
    fn block(&mut self) -> BlockId {
        let id = BlockId(self.function.blocks.len() as u32);
        let terminator = Terminator::Jump(id);
        self.function.blocks.push(Block {
            instructions: Vec::new(),
            terminator,
            poll: None,
            within: self.within.last().copied().flatten(),
            cold: self.cold,
        });
        id
    }

    fn push(&mut self, instruction: Instruction) {
        self.function.blocks[self.current.index()]
            .instructions
            .push(instruction);
    }

    fn end(&mut self, terminator: Terminator) {
        self.function.blocks[self.current.index()].terminator = terminator;
    }

    /// Ends this block with a jump to the next.
    fn continue_in(&mut self, block: BlockId) {
        self.end(Terminator::Jump(block));
        self.current = block;
    }

    fn region(&mut self, region: &[Statement]) {
        let outer = self.schedule.enter_scope();
        region
            .iter()
            .for_each(|statement| self.statement(statement));
        self.schedule.leave_scope(outer);
    }

    /// Emits a region that starts a block of its own.
    fn arm(&mut self, region: &[Statement]) -> BlockId {
        let (from, start) = (self.current, self.block());
        self.current = start;
        let was_cold = self.cold;
        self.cold |= always_fails(region);
        self.function.blocks[start.index()].cold = self.cold;
        self.region(region);
        self.cold = was_cold;
        self.current = from;
        start
    }

    fn statement(&mut self, statement: &Statement) {
        match statement {
            Statement::Do(instruction) => self.instruction(instruction.clone()),
            Statement::Let(value) => self.anchor(*value),
            Statement::Assume(_) => {}
            Statement::Get { to, variable } => {
                let to = self.define(*to);
                self.push(Instruction::Copy {
                    to,
                    from: self.variables[variable.0],
                });
            }
            Statement::Set { variable, value } => {
                let from = self.value(*value);
                self.push(Instruction::Copy {
                    to: self.variables[variable.0],
                    from,
                });
            }
            Statement::If { condition, then } => self.branch(*condition, then),
            Statement::Switch {
                selector,
                cases,
                default,
            } => {
                let selector = self.value(*selector);
                let mut table = Vec::new();
                for (values, region) in cases {
                    let block = self.arm(region);
                    table.extend(values.iter().map(|&value| (value, block)));
                }
                let default = self.arm(default);
                self.end(Terminator::Switch {
                    selector,
                    cases: table,
                    default,
                });
            }
            Statement::Construct(construct) => match construct.shape {
                Shape::Block => self.exit_block(construct),
                Shape::Loop(trips) => self.open_loop(construct, trips.site),
                Shape::For(trips, counter) => self.counted_loop(construct, counter, trips.site),
            },
            Statement::Jump { label, arguments } => self.jump(*label, arguments),
            Statement::Return(values) => {
                let values = self.values(values);
                self.end(Terminator::Return(values));
            }
            Statement::Fail(fault) => {
                let values = self.values(&fault.values);
                self.end(Terminator::Fail(Fault { values, ..*fault }));
            }
        }
    }

    fn instruction(&mut self, mut instruction: Instruction) {
        if let Instruction::Call { function, site, .. } = instruction
            && self.callees.is_long(function)
        {
            self.poll(self.loop_sites.last().copied().unwrap_or(site));
        } else if self.function.blocks[self.current.index()]
            .instructions
            .len()
            > LONG_BLOCK
        {
            let block = self.block();
            self.continue_in(block);
        }
        if let Instruction::Load {
            address, offset, ..
        }
        | Instruction::Store {
            address, offset, ..
        } = &mut instruction
        {
            (*address, *offset) = self.displaced(*address);
        }
        if let Instruction::Check { ok, fault } = &mut instruction {
            *ok = self.value(*ok);
            let was_cold = std::mem::replace(&mut self.cold, true);
            fault.values = self.values(&fault.values);
            self.cold = was_cold;
        } else {
            instruction.for_each_read_mut(|value| *value = self.value(*value));
        }
        if self.callees.blocks(&instruction) {
            self.schedule.pass_blocking_point();
        }
        for value in instruction.writes_mut() {
            *value = self.define(*value);
        }
        self.push(instruction);
    }

    fn branch(&mut self, condition: Value, region: &[Statement]) {
        let condition = self.value(condition);
        let (then, next) = (self.arm(region), self.block());
        self.end(Terminator::Branch {
            condition,
            then,
            otherwise: next,
        });
        self.current = next;
    }

    fn jump(&mut self, label: Label, arguments: &[Value]) {
        let Target { block, registers } = self.targets[&label].clone();
        let sources = self.values(arguments);
        let first = registers.first().map_or(0, |reg| reg.0);
        let mut moves: Vec<(Reg, Reg)> = registers.iter().copied().zip(sources).collect();
        moves.retain(|(to, from)| to != from);
        // The targets are consecutive, and are set in order: save any that is read after that.
        for (to, from) in &mut moves {
            if (first..to.0).contains(&from.0) {
                let saved = self.register(self.function.registers[from.index()]);
                self.push(Instruction::Copy {
                    to: saved,
                    from: *from,
                });
                *from = saved;
            }
        }
        moves
            .into_iter()
            .for_each(|(to, from)| self.push(Instruction::Copy { to, from }));
        self.end(Terminator::Jump(block));
    }

    /// Makes the registers that a construct carries, and the block that its jumps go to.
    fn target(&mut self, construct: &Construct) -> Target {
        let results = construct.carried.iter().map(|carried| carried.result);
        let registers = results.map(|result| self.define(result)).collect();
        let target = Target {
            block: self.block(),
            registers,
        };
        self.targets.insert(construct.label, target.clone());
        target
    }

    fn exit_block(&mut self, construct: &Construct) {
        let target = self.target(construct);
        self.region(&construct.body);
        self.current = target.block;
    }
}
