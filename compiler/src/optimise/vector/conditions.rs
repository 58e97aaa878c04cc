//! Truth values, as the masks of a trip are made of them.

use std::collections::{HashMap, HashSet};

use occrun_proto::bytecode::{BinaryOp, Comparison, Type};

use crate::ir::{Graph, Op, Value};

/// A truth table has a bit for each way that this many conditions can fall.
const ATOMS: usize = 7;

/// Makes values that are 0 or 1, and knows them again.
#[derive(Default)]
pub(super) struct Conditions {
    made: HashSet<Value>,
}

/// How a condition is made of others.
pub(super) enum Form {
    Not(Value),
    And(Value, Value),
    Or(Value, Value),
    Atom,
}

impl Conditions {
    pub(super) fn is_truth(&self, graph: &Graph, value: Value) -> bool {
        self.made.contains(&value) || graph.is_truth(value)
    }

    /// Whether an integer is other than zero.
    pub(super) fn of(&self, graph: &mut Graph, value: Value) -> Value {
        match self.is_truth(graph, value) {
            true => value,
            false => graph.compare_int(Comparison::NotEqual, value, 0),
        }
    }

    pub(super) fn all(&mut self, graph: &mut Graph, parts: &[Value]) -> Value {
        self.join(graph, BinaryOp::And, parts)
    }

    pub(super) fn any(&mut self, graph: &mut Graph, parts: &[Value]) -> Value {
        self.join(graph, BinaryOp::Or, parts)
    }

    fn join(&mut self, graph: &mut Graph, op: BinaryOp, parts: &[Value]) -> Value {
        let neutral = graph.int(Type::I8, (op == BinaryOp::And).into());
        let mut whole = neutral;
        for &part in parts {
            whole = match (graph.as_int(whole), graph.as_int(part)) {
                _ if part == neutral || part == whole => whole,
                _ if whole == neutral => part,
                (Some(_), _) => whole,
                (_, Some(_)) => part,
                (None, None) => graph.binary(op, whole, part),
            };
            self.made.insert(whole);
        }
        whole
    }

    pub(super) fn form(&self, graph: &Graph, condition: Value) -> Form {
        match graph.op(condition) {
            Op::Compare(Comparison::Equal, a, b)
                if graph.as_int(b) == Some(0) && self.is_truth(graph, a) =>
            {
                Form::Not(a)
            }
            Op::Binary(BinaryOp::And, a, b) => Form::And(a, b),
            Op::Binary(BinaryOp::Or, a, b) => Form::Or(a, b),
            _ => Form::Atom,
        }
    }

    /// Whether one condition is sure to hold when another does.
    pub(super) fn implies(&self, graph: &mut Graph, given: Value, wanted: Value) -> bool {
        let (mut tables, mut atoms) = (HashMap::new(), 0);
        let mut table = |condition| self.table(graph, condition, &mut tables, &mut atoms);
        given == wanted || (table(given).zip(table(wanted))).is_some_and(|(a, b)| a & !b == 0)
    }

    fn table(
        &self,
        graph: &mut Graph,
        condition: Value,
        tables: &mut HashMap<Value, u128>,
        atoms: &mut usize,
    ) -> Option<u128> {
        if let Some(&table) = tables.get(&condition) {
            return Some(table);
        }
        let (form, known) = (self.form(graph, condition), graph.as_int(condition));
        let mut part = |part| self.table(graph, part, tables, atoms);
        let table = match (form, known) {
            (_, Some(0)) => 0,
            (_, Some(_)) => u128::MAX,
            (Form::Not(a), _) => !part(a)?,
            (Form::And(a, b), _) => part(a)? & part(b)?,
            (Form::Or(a, b), _) => part(a)? | part(b)?,
            (Form::Atom, _) if *atoms == ATOMS => return None,
            (Form::Atom, _) => {
                let table = (0..128).fold(0, |table, row: u128| table | (row >> *atoms & 1) << row);
                *atoms += 1;
                tables.insert(graph.not(condition), !table);
                table
            }
        };
        tables.insert(condition, table);
        Some(table)
    }
}
