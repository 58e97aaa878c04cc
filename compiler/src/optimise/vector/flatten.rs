//! If-conversion: makes straight code of a trip, in which masks stand for the branches.
//!
//! What a trip stores is held back until its end, where each address gets one store. Until then a
//! load from that address takes the value that is held.

use std::collections::HashMap;

use occrun_proto::bytecode::{BinaryOp, CheckedOp, Comparison, Conversion, Instruction, Type};

use super::Obstacle;
use super::conditions::Conditions;
use crate::ir::{Construct, Counter, Graph, Label, Op, Statement, Value, walk};
use crate::optimise::reals::finite_check;

/// The most statements in a trip.
const MOST_STATEMENTS: usize = 400;

/// What a trip does besides storing and pure arithmetic.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Action {
    Load(Type, Value),
    Checked(CheckedOp, Value, Value),
    /// By a divisor that has been checked.
    Divide(BinaryOp, Value, Value),
    /// A check that an integer is not zero.
    Check(Value),
    /// A check that a real is finite.
    Finite(Value),
}

#[derive(Clone, Copy)]
pub(super) struct Effect {
    pub(super) action: Action,
    /// On which trips it happens.
    pub(super) mask: Value,
    /// Its value. For a check, what is checked.
    pub(super) result: Value,
    /// How many addresses had been stored to when it was last done.
    pub(super) stores_before: usize,
}

/// An address that a trip may store to.
#[derive(Clone, Copy)]
pub(super) struct Cell {
    pub(super) address: Value,
    pub(super) value: Value,
    /// On which trips it has been stored to.
    pub(super) written: Value,
}

/// A value that one trip passes to the next.
#[derive(Clone, Copy)]
pub(super) struct Passed {
    /// Before the loop, in a register or else in memory.
    pub(super) initial: Value,
    /// The memory that it is in before the loop and after it, if it is.
    pub(super) home: Option<Value>,
    pub(super) current: Value,
    pub(super) next: Value,
}

/// One trip, as straight code.
pub(super) struct Trip<'g> {
    pub(super) graph: &'g mut Graph,
    pub(super) conditions: Conditions,
    pub(super) counter: Counter,
    pub(super) effects: Vec<Effect>,
    /// In the order of their first stores. None has the same address on every trip.
    pub(super) stores: Vec<Cell>,
    pub(super) passed: Vec<Passed>,
}

impl Trip<'_> {
    pub(super) fn is_invariant(&self, value: Value) -> bool {
        self.graph.age(value) < self.graph.age(self.counter.index)
    }

    pub(super) fn all(&mut self, parts: &[Value]) -> Value {
        self.conditions.all(self.graph, parts)
    }

    pub(super) fn any(&mut self, parts: &[Value]) -> Value {
        self.conditions.any(self.graph, parts)
    }

    pub(super) fn truth(&mut self, value: Value) -> Value {
        self.conditions.of(self.graph, value)
    }
}

/// A jump to a construct.
struct Arrival {
    /// When it is taken, given that the construct is entered.
    condition: Value,
    arguments: Vec<Value>,
    cells: Vec<Cell>,
}

struct Open {
    label: Label,
    /// The length of the path where it begins.
    depth: usize,
    arrivals: Vec<Arrival>,
    /// Some jump from inside it goes further out.
    is_left: bool,
}

struct Flattener<'g> {
    trip: Trip<'g>,
    /// What the values of the body have become.
    values: HashMap<Value, Value>,
    /// The conditions under which control gets here.
    path: Vec<Value>,
    open: Vec<Open>,
    /// What has been stored on the way here.
    cells: Vec<Cell>,
    /// Every address that has been stored to on any way, in order, with its type.
    stored: Vec<(Value, Type)>,
    /// The addresses that are stored to and do not move, until they are first used.
    homes: Vec<Value>,
    /// For each action, the effects that do it, with their paths.
    done: HashMap<Action, Vec<(usize, Vec<Value>)>>,
}

/// Finds what rules out vectors at a glance.
fn survey(construct: &Construct) -> Result<(), Obstacle> {
    use Instruction as I;
    let (mut size, mut outcome) = (0, Ok(()));
    walk(&construct.body, &mut |statement| {
        size += usize::from(!matches!(
            statement,
            Statement::Let(_) | Statement::Assume(_)
        ));
        outcome = outcome.and(match statement {
            Statement::Do(I::Load { .. } | I::Store { .. } | I::Intrinsic { .. }) => Ok(()),
            Statement::Do(I::Checked { .. } | I::Check { .. } | I::Binary { .. }) => Ok(()),
            Statement::Do(I::Move { .. } | I::Fill { .. }) => Err(Obstacle::Copies),
            Statement::Do(I::Call { .. }) => Err(Obstacle::Calls),
            Statement::Do(_) => Err(Obstacle::Communicates),
            _ => Ok(()),
        });
    });
    outcome.and(
        (size <= MOST_STATEMENTS)
            .then_some(())
            .ok_or(Obstacle::Long),
    )
}

pub(super) fn flatten<'g>(
    graph: &'g mut Graph,
    construct: &Construct,
    counter: Counter,
) -> Result<Trip<'g>, Obstacle> {
    survey(construct)?;
    let passed = construct.carried.iter().map(|carried| Passed {
        initial: carried.initial,
        home: None,
        current: carried.current,
        next: carried.current,
    });
    let mut this = Flattener {
        trip: Trip {
            graph,
            conditions: Conditions::default(),
            counter,
            effects: Vec::new(),
            stores: Vec::new(),
            passed: passed.collect(),
        },
        values: HashMap::new(),
        path: Vec::new(),
        open: Vec::new(),
        cells: Vec::new(),
        stored: Vec::new(),
        homes: Vec::new(),
        done: HashMap::new(),
    };
    walk(&construct.body, &mut |statement| {
        if let Statement::Do(Instruction::Store { address, .. }) = *statement
            && this.trip.is_invariant(address)
            && !this.homes.contains(&address)
        {
            this.homes.push(address);
        }
    });
    let mut next = this
        .construct(construct)?
        .ok_or(Obstacle::Leaves)?
        .into_iter();
    for passed in &mut this.trip.passed {
        let home = this.cells.iter().find(|it| Some(it.address) == passed.home);
        let next = home.map(|cell| cell.value).or_else(|| next.next());
        passed.next = next.expect("each has a next value");
    }
    for (address, _) in this.stored {
        let cell = this.cells.iter().find(|cell| cell.address == address);
        this.trip.stores.extend(cell);
    }
    Ok(this.trip)
}

impl Flattener<'_> {
    fn value(&mut self, old: Value) -> Value {
        let op = self.trip.graph.op(old);
        if let Some(&new) = self.values.get(&old) {
            return new;
        } else if op == Op::Pinned || self.trip.is_invariant(old) {
            return old;
        }
        let op = op.map(|operand| self.value(operand));
        let new = self.trip.graph.make(self.trip.graph.ty(old), op);
        self.values.insert(old, new);
        new
    }

    /// Gives what the jumps to a construct carry, unless there are none.
    fn construct(&mut self, construct: &Construct) -> Result<Option<Vec<Value>>, Obstacle> {
        let depth = self.path.len();
        self.open.push(Open {
            label: construct.label,
            depth,
            arrivals: Vec::new(),
            is_left: false,
        });
        self.region(&construct.body)?;
        self.path.truncate(depth);
        let mut open = self.open.pop().expect("it is open");
        if open.is_left {
            let ways: Vec<Value> = open.arrivals.iter().map(|it| it.condition).collect();
            self.path.push(self.trip.any(&ways));
        }
        let Some(mut merged) = open.arrivals.pop() else {
            return Ok(None);
        };
        for arrival in open.arrivals.into_iter().rev() {
            self.merge(&mut merged, arrival);
        }
        self.cells = merged.cells;
        Ok(Some(merged.arguments))
    }

    /// Takes what one jump brings on the trips that make it, and else what the later ones do.
    fn merge(&mut self, later: &mut Arrival, mut earlier: Arrival) {
        let (condition, trip) = (earlier.condition, &mut self.trip);
        for (later, &earlier) in later.arguments.iter_mut().zip(&earlier.arguments) {
            *later = trip.graph.select(condition, earlier, *later);
        }
        let (never, otherwise) = (trip.any(&[]), trip.graph.not(condition));
        for cell in &mut later.cells {
            let position = earlier
                .cells
                .iter()
                .position(|it| it.address == cell.address);
            let other = position.map(|position| earlier.cells.remove(position));
            let (value, written) = other.map_or((cell.value, never), |it| (it.value, it.written));
            cell.value = trip.graph.select(condition, value, cell.value);
            if written != cell.written {
                let ways =
                    [[condition, written], [otherwise, cell.written]].map(|it| trip.all(&it));
                cell.written = trip.any(&ways);
            }
        }
        for mut cell in earlier.cells {
            cell.written = trip.all(&[condition, cell.written]);
            later.cells.push(cell);
        }
    }

    /// Follows a region that control enters if a condition holds, and does not come back from.
    fn arm(&mut self, condition: Value, region: &[Statement]) -> Result<(), Obstacle> {
        let (depth, cells) = (self.path.len(), self.cells.clone());
        let jumps = |this: &Self| this.open.iter().map(|it| it.arrivals.len()).sum::<usize>();
        let before = jumps(self);
        self.path.push(condition);
        self.region(region)?;
        self.path.truncate(depth);
        self.cells = cells;
        // If it can only fail, what follows may as well be done on every trip.
        if jumps(self) > before {
            self.path.push(self.trip.graph.not(condition));
        }
        Ok(())
    }

    fn region(&mut self, region: &[Statement]) -> Result<(), Obstacle> {
        region.iter().try_for_each(|it| self.statement(it))
    }

    fn statement(&mut self, statement: &Statement) -> Result<(), Obstacle> {
        if let Some(fault) = finite_check(statement) {
            let real = self.value(fault.values[0]);
            self.act(Action::Finite(real), real);
            return Ok(());
        }
        match statement {
            Statement::Do(instruction) => self.instruction(instruction.clone())?,
            Statement::If { condition, then } => {
                let condition = self.value(*condition);
                let condition = self.trip.truth(condition);
                self.arm(condition, then)?;
            }
            Statement::Switch {
                selector,
                cases,
                default,
            } => {
                let selector = self.value(*selector);
                for (values, region) in cases {
                    let equal = |&it| self.trip.graph.compare_int(Comparison::Equal, selector, it);
                    let matches: Vec<Value> = values.iter().map(equal).collect();
                    let condition = self.trip.any(&matches);
                    self.arm(condition, region)?;
                }
                self.region(default)?;
            }
            Statement::Construct(block) => {
                let results = self.construct(block)?.ok_or(Obstacle::Leaves)?;
                let names = block.carried.iter().map(|carried| carried.result);
                self.values.extend(names.zip(results));
            }
            Statement::Jump { label, arguments } => self.jump(*label, arguments)?,
            Statement::Fail(_) => {
                let never = self.trip.any(&[]);
                self.act(Action::Check(never), never);
            }
            Statement::Let(_) | Statement::Assume(_) => {}
            _ => return Err(Obstacle::Leaves),
        }
        Ok(())
    }

    fn jump(&mut self, label: Label, arguments: &[Value]) -> Result<(), Obstacle> {
        let position = self.open.iter().position(|open| open.label == label);
        let position = position.ok_or(Obstacle::Leaves)?;
        let arrival = Arrival {
            condition: self.trip.all(&self.path[self.open[position].depth..]),
            arguments: arguments.iter().map(|&value| self.value(value)).collect(),
            cells: self.cells.clone(),
        };
        self.open[position].arrivals.push(arrival);
        (self.open[position + 1..].iter_mut()).for_each(|inner| inner.is_left = true);
        Ok(())
    }

    fn instruction(&mut self, mut instruction: Instruction) -> Result<(), Obstacle> {
        use Instruction as I;
        instruction.for_each_read_mut(|value| *value = self.value(*value));
        let result = match instruction {
            I::Store { value, address, .. } => return self.store(address, value),
            I::Load { to, address, .. } => self.load(to, address)?,
            I::Check { ok, .. } => self.act(Action::Check(ok), ok),
            I::Checked {
                op,
                to,
                left,
                right,
                ..
            } => self.act(Action::Checked(op, left, right), to),
            I::Binary {
                op,
                to,
                left,
                right,
            } => self.act(Action::Divide(op, left, right), to),
            I::Intrinsic {
                op, ref arguments, ..
            } => {
                let expanded = super::elementary::expand(self.trip.graph, op, arguments[0]);
                let (result, ok) = expanded.ok_or(Obstacle::Operation(op.name()))?;
                self.act(Action::Check(ok), ok);
                result
            }
            _ => unreachable!("the survey allows no other"),
        };
        (self.values).extend(instruction.writes().iter().map(|&to| (to, result)));
        Ok(())
    }

    /// Does an action here, unless every trip that gets here has done it. Gives its result.
    fn act(&mut self, action: Action, result: Value) -> Value {
        let (earlier, stores_before) = (self.done.entry(action).or_default(), self.stored.len());
        if let Some((position, _)) = earlier.iter().find(|it| self.path.starts_with(&it.1)) {
            self.trip.effects[*position].stores_before = stores_before;
            return self.trip.effects[*position].result;
        }
        earlier.push((self.trip.effects.len(), self.path.clone()));
        let mask = self.trip.all(&self.path);
        self.trip.effects.push(Effect {
            action,
            mask,
            result,
            stores_before,
        });
        result
    }

    /// At the first use of an address that is stored to and does not move, has the loop carry its
    /// contents instead. That reads it before the loop, so nothing may guard this use.
    fn adopt(&mut self, address: Value, ty: Type) -> Result<(), Obstacle> {
        let Some(position) = self.homes.iter().position(|&home| home == address) else {
            return Ok(());
        };
        let mut effects = self.trip.effects.iter();
        let is_guarded = effects.any(|effect| matches!(effect.action, Action::Check(_)));
        let is_nested = self.open.iter().any(|open| !open.arrivals.is_empty());
        if is_guarded || is_nested || !self.path.is_empty() {
            return Err(Obstacle::Depends);
        }
        self.homes.remove(position);
        let [initial, current] = [ty; 2].map(|ty| self.trip.graph.pinned(ty));
        self.trip.passed.push(Passed {
            initial,
            home: Some(address),
            current,
            next: current,
        });
        let written = self.trip.all(&[]);
        self.cells.push(Cell {
            address,
            value: current,
            written,
        });
        Ok(())
    }

    /// The same bits as another type.
    fn retype(&mut self, ty: Type, value: Value) -> Result<Value, Obstacle> {
        let fits = self.trip.graph.ty(value).bytes() == ty.bytes();
        let retyped = fits.then(|| self.trip.graph.convert(Conversion::Bits, ty, value));
        retyped.ok_or(Obstacle::Depends)
    }

    fn load(&mut self, to: Value, address: Value) -> Result<Value, Obstacle> {
        let ty = self.trip.graph.ty(to);
        self.adopt(address, ty)?;
        let Some(&cell) = self.cells.iter().find(|cell| cell.address == address) else {
            return Ok(self.act(Action::Load(ty, address), to));
        };
        let held = self.retype(ty, cell.value)?;
        if self.trip.graph.as_int(cell.written) == Some(1) {
            return Ok(held);
        }
        let loaded = self.act(Action::Load(ty, address), to);
        Ok(self.trip.graph.select(cell.written, held, loaded))
    }

    fn store(&mut self, address: Value, value: Value) -> Result<(), Obstacle> {
        let mut ty = self.trip.graph.ty(value);
        self.adopt(address, ty)?;
        let mut passed = self.trip.passed.iter();
        if let Some(passed) = passed.find(|passed| passed.home == Some(address)) {
            ty = self.trip.graph.ty(passed.current);
        } else if let Some(first) = self.stored.iter().find(|it| it.0 == address) {
            ty = first.1;
        } else {
            self.stored.push((address, ty));
        }
        let cell = Cell {
            address,
            value: self.retype(ty, value)?,
            written: self.trip.all(&[]),
        };
        self.cells.retain(|cell| cell.address != address);
        self.cells.push(cell);
        Ok(())
    }
}
