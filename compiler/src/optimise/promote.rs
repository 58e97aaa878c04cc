//! Scalar replacement of aggregates: keeps a small record or array in registers.
//!
//! An object qualifies if its address is used only to load and store at fixed offsets, in parts
//! that do not overlap. Each part becomes a variable, for the next rewriting to put in single
//! assignment.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use occrun_proto::bytecode::{Conversion, Instruction, Type};

use crate::ir::{Graph, Op, Procedure, Region, Statement, Value, Variable, walk};

/// An object, and an offset in it.
type Part = (Value, i64);

fn part(graph: &Graph, address: Value) -> Option<Part> {
    let (base, offset) = graph.split_offset(address);
    matches!(graph.op(base), Op::Object { .. }).then_some((base, offset))
}

/// The address of a load or a store, and the value that it moves.
fn transfer(statement: &Statement) -> Option<(Value, Value)> {
    match *statement {
        Statement::Do(Instruction::Load {
            address, to: value, ..
        })
        | Statement::Do(Instruction::Store { address, value, .. }) => Some((address, value)),
        _ => None,
    }
}

/// The parts of the objects that qualify, each with the type of its first use.
fn parts(procedure: &Procedure) -> BTreeMap<Part, Type> {
    let graph = &procedure.graph;
    let (mut parts, mut barred) = (BTreeMap::new(), HashSet::new());
    let mut escapes: Vec<Value> = Vec::new();
    for value in graph.values().filter(|&it| part(graph, it).is_none()) {
        (graph.op(value)).for_each_operand(|operand| escapes.push(operand));
    }
    walk(&procedure.code, &mut |statement| match statement {
        _ if let Some((address, value)) = transfer(statement) => {
            escapes.push(value);
            if let Some(part) = part(graph, address)
                && parts.entry(part).or_insert(graph.ty(value)).bytes() != graph.ty(value).bytes()
            {
                barred.insert(part.0);
            }
        }
        Statement::Do(instruction) => instruction.for_each_read(|value| escapes.push(value)),
        Statement::Construct(construct) => {
            escapes.extend(construct.carried.iter().map(|carried| carried.initial));
        }
        Statement::Jump {
            arguments: values, ..
        }
        | Statement::Return(values) => {
            escapes.extend(values);
        }
        _ => {}
    });
    barred.extend(
        escapes
            .into_iter()
            .filter_map(|it| Some(part(graph, it)?.0)),
    );
    for ((&(object, offset), ty), &(next, start)) in parts.iter().zip(parts.keys().skip(1)) {
        if object == next && offset + i64::from(ty.bytes()) > start {
            barred.insert(object);
        }
    }
    parts.retain(|part, _| !barred.contains(&part.0));
    parts
}

/// The procedure with variables for its small objects, if any qualifies. It must have none yet.
pub(super) fn promote(procedure: &Procedure) -> Option<Procedure> {
    let parts = Some(parts(procedure)).filter(|parts| !parts.is_empty())?;
    let mut new = procedure.clone();
    new.variables = parts.values().copied().collect();
    let mut promoter = Promoter {
        graph: &mut new.graph,
        variables: (parts.into_iter().zip(0..))
            .map(|((part, ty), position)| (part, (Variable(position), ty)))
            .collect(),
    };
    promoter.region(&mut new.code);
    let start = |&(variable, ty): &(Variable, Type)| Statement::Set {
        variable,
        value: promoter.graph.int(ty, 0),
    };
    new.code.splice(..0, promoter.variables.values().map(start));
    Some(new)
}

struct Promoter<'a> {
    graph: &'a mut Graph,
    variables: BTreeMap<Part, (Variable, Type)>,
}

impl Promoter<'_> {
    /// Gives the variables that the region sets.
    fn region(&mut self, region: &mut Region) -> BTreeSet<Variable> {
        let mut assigned = BTreeSet::new();
        for mut statement in std::mem::take(region) {
            let found = transfer(&statement).and_then(|(address, _)| part(self.graph, address));
            match (&mut statement, found.and_then(|it| self.variables.get(&it))) {
                (Statement::Do(Instruction::Store { value, .. }), Some(&(variable, ty))) => {
                    assigned.insert(variable);
                    let value = self.graph.convert(Conversion::Bits, ty, *value);
                    statement = Statement::Set { variable, value };
                }
                (&mut Statement::Do(Instruction::Load { to, .. }), Some(&(variable, _))) => {
                    statement = Statement::Get { to, variable };
                }
                (Statement::Construct(construct), _) => {
                    construct.assigned = self.region(&mut construct.body).into_iter().collect();
                    assigned.extend(&construct.assigned);
                }
                (other, _) => (other.regions_mut()).for_each(|it| assigned.extend(self.region(it))),
            }
            region.push(statement);
        }
        assigned
    }
}
