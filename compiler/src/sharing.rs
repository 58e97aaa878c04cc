//! Which code can reach a name that parallel processes may share.
//!
//! Through such a name a process could see that another has run ahead of a link, or has reordered
//! its stores. So that code gives up both, and the rest of the program keeps them.

use std::collections::{BTreeMap, HashMap, HashSet};

use crate::Span;
use crate::placement::PlacedPar;
use crate::tree::{
    Allocation, Argument, Call, Callee, Element, ElementKind, Expression, Guarded, NameId, Par,
    ParId, Process, ProcessKind, Program, Role, RoutineId, Specification, SpecificationKind,
    Visitor,
};

/// The code that touches a name under `#PRAGMA SHARED`, `PERMITALIASES` or `PLACE AT`, or an alias
/// of one. A procedure is a routine, a branch of a `PAR`, a placement or the main process.
#[derive(Debug, Default)]
pub(crate) struct SharedCode {
    procedures: HashSet<Span>,
    /// The inputs, guards and `ALT`s of those procedures.
    actions: HashSet<Span>,
    /// Those that are routines and communicate.
    pub(crate) entries: Vec<RoutineId>,
}

impl SharedCode {
    pub(crate) fn of(program: &Program, placed: &BTreeMap<ParId, PlacedPar>) -> SharedCode {
        let mut walk = Walk {
            program,
            placed,
            current: Procedure::default(),
            routines: Vec::new(),
            others: Vec::new(),
            aliases: Vec::new(),
            exempt: Vec::new(),
        };
        for routine in &program.routines {
            let walked = walk.procedure(routine.span, |it| it.walk_routine_body(&routine.body));
            walk.routines.push(walked);
        }
        walk.branch(program.main.span, &program.main);
        walk.finish()
    }

    /// Whether the procedure with this span touches a shared name.
    pub(crate) fn reaches(&self, procedure: Span) -> bool {
        self.procedures.contains(&procedure)
    }

    /// Whether an input, a guard or an `ALT` is in such a procedure.
    pub(crate) fn contains(&self, action: Span) -> bool {
        self.actions.contains(&action)
    }
}

/// What a procedure does itself, apart from the branches that it starts.
#[derive(Default)]
struct Procedure {
    span: Option<Span>,
    names: Vec<NameId>,
    calls: Vec<RoutineId>,
    actions: Vec<Span>,
    communicates: bool,
}

struct Walk<'a> {
    program: &'a Program,
    placed: &'a BTreeMap<ParId, PlacedPar>,
    current: Procedure,
    /// By id.
    routines: Vec<Procedure>,
    others: Vec<Procedure>,
    /// Each abbreviation or formal parameter, with a name that it may stand for.
    aliases: Vec<(NameId, NameId)>,
    exempt: Vec<NameId>,
}

impl Walk<'_> {
    fn procedure(&mut self, span: Span, walk: impl FnOnce(&mut Self)) -> Procedure {
        let outer = std::mem::take(&mut self.current);
        self.current.span = Some(span);
        walk(self);
        std::mem::replace(&mut self.current, outer)
    }

    fn branch(&mut self, span: Span, process: &Process) {
        let walked = self.procedure(span, |this| this.visit_process(process));
        self.others.push(walked);
    }

    fn reference(&mut self, name: NameId, element: &Element) {
        let mut parts = vec![element];
        while let Some(part) = parts.pop() {
            match &part.kind {
                ElementKind::Name(root) => self.aliases.push((name, *root)),
                ElementKind::Subscript { array: whole, .. }
                | ElementKind::Segment { array: whole, .. }
                | ElementKind::Field { record: whole, .. } => parts.push(whole),
                ElementKind::Table(entries) => parts.extend(entries),
                ElementKind::Value(_) => {}
            }
        }
        self.visit_element(element, Role::Reference);
    }

    /// A scalar is copied. An array or record may lie in any array or record that it mentions.
    fn value(&mut self, name: NameId, value: &Expression) {
        let first = self.current.names.len();
        self.visit_expression(value);
        let is_copied = |name: NameId| self.program[name].ty.scalar().is_some();
        if !is_copied(name) {
            let roots = (self.current.names[first..].iter()).filter(|&&root| !is_copied(root));
            self.aliases.extend(roots.map(|&root| (name, root)));
        }
    }

    /// What the exempt names stand for, and all that stands for any of those.
    fn shared_names(&self) -> HashSet<NameId> {
        let names = self.program.names.iter().zip(0..);
        let exempt = names.filter(|(name, _)| name.shared || name.permit_aliases);
        let exempt = exempt.map(|(_, id)| NameId(id));
        let roots = closure(exempt.chain(self.exempt.clone()), self.aliases.clone());
        closure(roots, self.aliases.iter().map(|&(new, old)| (old, new)))
    }

    fn finish(self) -> SharedCode {
        let (shared, mut code) = (self.shared_names(), SharedCode::default());
        // For each routine: whether it communicates, and whether it touches a shared name.
        let mut summaries: Vec<(bool, bool)> = Vec::new();
        for procedure in self.routines.iter().chain(&self.others) {
            let mut communicates = procedure.communicates;
            let mut reaches = procedure.names.iter().any(|name| shared.contains(name));
            for callee in &procedure.calls {
                let (callee_communicates, callee_reaches) = summaries[callee.0 as usize];
                communicates |= callee_communicates;
                // An expression may call it, where nothing can wait. So its caller does the waiting.
                reaches |= callee_reaches && !callee_communicates;
            }
            if reaches {
                code.procedures.extend(procedure.span);
                code.actions.extend(&procedure.actions);
            }
            if reaches && communicates && summaries.len() < self.routines.len() {
                code.entries.push(RoutineId(summaries.len() as u32));
            }
            summaries.push((communicates, reaches));
        }
        code
    }
}

/// Some names, and all that the edges lead to from them.
fn closure(
    names: impl IntoIterator<Item = NameId>,
    edges: impl IntoIterator<Item = (NameId, NameId)>,
) -> HashSet<NameId> {
    let mut next: HashMap<NameId, Vec<NameId>> = HashMap::new();
    (edges.into_iter()).for_each(|(from, to)| next.entry(from).or_default().push(to));
    let (mut found, mut pending) = (HashSet::new(), Vec::from_iter(names));
    while let Some(name) = pending.pop() {
        found.insert(name);
        pending.extend(next.remove(&name).unwrap_or_default());
    }
    found
}

impl Visitor<'_> for Walk<'_> {
    fn visit_process(&mut self, process: &Process) {
        use ProcessKind as P;
        if let P::Input(_) | P::Output { .. } | P::Alt { .. } | P::Par(_) = process.kind {
            self.current.communicates = true;
            self.current.actions.push(process.span);
        }
        self.walk_process(process);
    }

    fn visit_guarded(&mut self, guarded: &Guarded) {
        self.current.actions.push(guarded.span);
        self.walk_guarded(guarded);
    }

    fn visit_par(&mut self, par: &Par) {
        if let Some(placed) = self.placed.get(&par.id) {
            (placed.keys.iter()).for_each(|key| self.visit_expression(key));
            return (placed.bodies.iter()).for_each(|body| self.branch(body.span, &body.process));
        }
        match &par.replicator {
            None if par.branches.len() < 2 => return self.walk_par(par),
            None => {}
            Some(replicator) => self.visit_replicator(replicator),
        }
        (par.branches.iter()).for_each(|branch| self.branch(branch.span, branch));
    }

    fn visit_specification(&mut self, specification: &Specification) {
        match &specification.kind {
            SpecificationKind::Abbreviate {
                name,
                element,
                lengths,
                ..
            } => {
                self.walk_lengths(lengths);
                self.reference(*name, element);
            }
            SpecificationKind::Value {
                name,
                value,
                lengths,
                ..
            } => {
                self.walk_lengths(lengths);
                self.value(*name, value);
            }
            // To place a channel or a timer has no effect.
            SpecificationKind::Place(name, Allocation::At(address))
                if self.program[*name].ty.size().is_some() =>
            {
                self.exempt.push(*name);
                self.visit_expression(address);
            }
            _ => self.walk_specification(specification),
        }
    }

    fn visit_call(&mut self, call: &Call) {
        let Callee::Routine(id) = call.callee else {
            return self.walk_call(call);
        };
        self.current.calls.push(id);
        for (&formal, argument) in self.program[id].parameters.iter().zip(&call.arguments) {
            match argument {
                Argument::Value(value) => self.value(formal, value),
                Argument::Reference(element) => self.reference(formal, element),
            }
        }
    }

    fn visit_element(&mut self, element: &Element, role: Role) {
        if let ElementKind::Name(name) = element.kind {
            self.current.names.push(name);
        }
        self.walk_element(element, role);
    }
}
