//! Escape analysis: which scalars can live in registers, and which must have an address. The same
//! walk finds the free names of each routine and branch, and which channels need a table.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use crate::Analysis;
use crate::tree::{
    Allocation, Argument, Call, Callee, Element, ElementKind, NameId, NameKind, Par, ParId,
    Program, Protocol, Replicator, Role, RoutineId, Specification, SpecificationKind, Type, View,
    Visitor,
};

/// The names from outside that some code mentions, and whether it may change each.
pub(super) type Uses = BTreeMap<NameId, bool>;

#[derive(Default)]
pub(super) struct EscapeAnalysis {
    /// The free names of each routine.
    pub(super) free: Vec<Uses>,
    /// The free names of each branch of a `PAR`, apart from its own index.
    pub(super) branches: HashMap<(ParId, usize), Uses>,
    /// Whether the program can call each routine.
    pub(super) called: Vec<bool>,
    /// The formal parameters that their routines may change.
    pub(super) changed: HashSet<NameId>,
    /// The scalars that must be in memory, and be passed by address.
    pub(super) addressed: HashSet<NameId>,
    /// The declared arrays of channels that need a table of their elements' addresses.
    pub(super) tabled: HashSet<NameId>,
    /// The protocols that meet another on some channel, and so must travel as plain bytes.
    pub(super) untyped: HashSet<Arc<Protocol>>,
}

impl EscapeAnalysis {
    pub(super) fn of(program: &Program, analysis: &Analysis) -> EscapeAnalysis {
        let mut walk = Walk {
            program,
            analysis,
            escapes: EscapeAnalysis::default(),
            uses: Uses::new(),
            calls: Vec::new(),
            aliases: HashMap::new(),
            escaping: Vec::new(),
        };
        let mut calls = Vec::new();
        for routine in &program.routines {
            walk.walk_routine_body(&routine.body);
            for &parameter in &routine.parameters {
                if walk.uses.remove(&parameter) == Some(true) {
                    walk.escapes.changed.insert(parameter);
                }
            }
            let free = walk.take_uses(Uses::new());
            walk.escapes.free.push(free);
            calls.push(std::mem::take(&mut walk.calls));
        }
        walk.visit_process(&program.main);
        walk.spread_to_aliases();
        let mut escapes = walk.escapes;
        escapes.called = vec![false; program.routines.len()];
        while let Some(RoutineId(id)) = walk.calls.pop() {
            escapes.called[id as usize] = true;
            walk.calls.append(&mut calls[id as usize]);
        }
        escapes
    }
}

struct Walk<'a> {
    program: &'a Program,
    analysis: &'a Analysis,
    escapes: EscapeAnalysis,
    /// Of the routine or branch that is being walked.
    uses: Uses,
    calls: Vec<RoutineId>,
    /// For each variable, the others that may be, or contain, or be part of it.
    aliases: HashMap<NameId, Vec<NameId>>,
    /// Variables that may be changed through another name, or by another process.
    escaping: Vec<NameId>,
}

impl Walk<'_> {
    /// A copy in a register is sound only where the alias and usage rules hold, so a variable that
    /// escapes them puts all its aliases in memory.
    fn spread_to_aliases(&mut self) {
        let names = self.program.names.iter().zip(0..);
        let exempt = names.filter(|(name, _)| name.shared || name.permit_aliases);
        self.escaping.extend(exempt.map(|(_, id)| NameId(id)));
        if !self.program.checks.alias {
            self.escaping.extend(self.aliases.keys());
        }
        while let Some(name) = self.escaping.pop() {
            self.escapes.addressed.insert(name);
            self.escaping
                .extend(self.aliases.remove(&name).unwrap_or_default());
        }
    }

    fn take_uses(&mut self, next: Uses) -> Uses {
        std::mem::replace(&mut self.uses, next)
    }

    fn mention(&mut self, name: NameId, changed: bool) {
        *self.uses.entry(name).or_default() |= changed;
    }

    /// An element that gets another name, as an abbreviation or a formal parameter.
    fn reference(&mut self, name: NameId, element: &Element, changed: bool) {
        self.visit_element(element, if changed { Role::Write } else { Role::Read });
        self.needs_table(element);
        match (
            self.program[name].ty.base(),
            element.ty.base(),
            element.root(),
        ) {
            (Type::Channel(new), Type::Channel(old), _) if new != old => {
                self.escapes.untyped.extend([new.clone(), old.clone()]);
            }
            (Type::Scalar(_) | Type::Record(_), _, Some(root)) => {
                self.aliases.entry(name).or_default().push(root);
                self.aliases.entry(root).or_default().push(name);
            }
            _ => {}
        }
    }

    /// A declared array that is abbreviated or passed on is reached through a table of addresses.
    fn needs_table(&mut self, element: &Element) {
        if element.ty.component().is_some() {
            let root = element.root();
            self.escapes
                .tabled
                .extend(root.filter(|&id| self.program[id].kind == NameKind::Declared));
        }
    }
}

impl Visitor<'_> for Walk<'_> {
    fn visit_par(&mut self, par: &Par) {
        if let Some(placed) = self.analysis.placed.get(&par.id) {
            let outer = self.take_uses(Uses::new());
            placed
                .bodies
                .iter()
                .for_each(|body| self.visit_process(&body.process));
            self.uses = outer;
            placed
                .keys
                .iter()
                .for_each(|key| self.visit_expression(key));
            placed
                .captures
                .iter()
                .for_each(|&name| self.mention(name, false));
            return self.escapes.tabled.extend(&placed.captures);
        }
        let mut written = HashSet::new();
        for (position, branch) in par.branches.iter().enumerate() {
            let outer = self.take_uses(Uses::new());
            self.visit_process(branch);
            let mut uses = self.take_uses(outer);
            par.replicator
                .iter()
                .for_each(|replicator| _ = uses.remove(&replicator.index));
            uses.iter()
                .for_each(|(&name, &changed)| self.mention(name, changed));
            if !self.program.checks.usage {
                self.escaping.extend(uses.keys());
            }
            // If several branches assign a scalar, the usage check has shown that their conditions
            // let at most one do so. It stays in memory, or the others would write back stale copies.
            for (&name, &changed) in &uses {
                let is_scalar = self.program[name].ty.scalar().is_some();
                if changed && is_scalar && (par.replicator.is_some() || !written.insert(name)) {
                    self.escaping.push(name);
                }
            }
            self.escapes.branches.insert((par.id, position), uses);
        }
        par.replicator
            .iter()
            .for_each(|replicator| self.visit_replicator(replicator));
    }

    fn visit_replicated(&mut self, replicator: &Replicator, inner: impl FnOnce(&mut Self)) {
        inner(self);
        self.uses.remove(&replicator.index);
        self.visit_replicator(replicator);
    }

    /// The scope goes first, so that each specification knows how its name is used.
    fn visit_scope(&mut self, specifications: &[Specification], inner: impl FnOnce(&mut Self)) {
        inner(self);
        for specification in specifications.iter().rev() {
            self.visit_specification(specification);
        }
    }

    fn visit_specification(&mut self, specification: &Specification) {
        match &specification.kind {
            SpecificationKind::Declare(name) => _ = self.uses.remove(name),
            SpecificationKind::Abbreviate {
                name,
                element,
                view,
                lengths,
            } => {
                self.walk_lengths(lengths);
                let changed = self.uses.remove(name) == Some(true);
                self.reference(*name, element, changed);
                if *view == View::Retyped || self.escapes.addressed.contains(name) {
                    self.escapes.addressed.extend(element.root());
                }
                if *view == View::Retyped && self.program[*name].ty.component().is_some() {
                    self.escapes.tabled.extend(element.root());
                }
            }
            SpecificationKind::Value {
                name,
                value,
                lengths,
                ..
            } => {
                self.walk_lengths(lengths);
                self.uses.remove(name);
                self.visit_expression(value);
            }
            SpecificationKind::Place(name, Allocation::At(address)) => {
                self.escaping.push(*name);
                self.visit_expression(address);
            }
            SpecificationKind::Routine(_) | SpecificationKind::Place(..) => {}
        }
    }

    fn visit_call(&mut self, call: &Call) {
        let Callee::Routine(id) = call.callee else {
            return self.walk_call(call);
        };
        self.calls.push(id);
        for (&formal, argument) in self.program[id].parameters.iter().zip(&call.arguments) {
            match argument {
                Argument::Value(value) => self.visit_expression(value),
                Argument::Reference(element) => {
                    self.reference(formal, element, self.escapes.changed.contains(&formal));
                }
            }
        }
        for (&name, &changed) in &self.escapes.free[id.0 as usize] {
            *self.uses.entry(name).or_default() |= changed;
        }
    }

    fn visit_element(&mut self, element: &Element, role: Role) {
        for check in self.analysis.overlaps.of(element) {
            self.visit_expression(&check.overlaps);
        }
        match &element.kind {
            ElementKind::Name(name) => {
                self.mention(*name, matches!(role, Role::Write | Role::PortOutput));
            }
            ElementKind::Table(parts) => parts.iter().for_each(|part| self.needs_table(part)),
            _ => {}
        }
        self.walk_element(element, role);
    }
}
