//! What each construct adds to the uses of its parts: conditions, repetition and scope.

use super::access::{GUARDS, Mode};
use super::term::Term;
use super::walk::Walker;
use crate::tree::*;

impl<'p> Visitor<'p> for Walker<'p> {
    fn visit_process(&mut self, process: &'p Process) {
        match &process.kind {
            ProcessKind::Assign { targets, values } => {
                self.visit_values(values);
                self.assign(targets);
            }
            ProcessKind::If(choices) => self.choices(choices),
            ProcessKind::While(condition, body) => {
                self.visit_expression(condition);
                let mut uses = self.collect_uses(|this| this.visit_process(body));
                uses.repeat();
                self.uses.merge(uses);
            }
            ProcessKind::Par(par) if par.kind == ParKind::Placed => self.placed(par, process.span),
            ProcessKind::Par(par) => self.parallel(par, process.span),
            ProcessKind::Processor { body, .. } => self.visit_process(body),
            _ => self.walk_process(process),
        }
    }

    fn visit_scope(&mut self, specifications: &'p [Specification], body: impl FnOnce(&mut Self)) {
        let scope = self.open(specifications);
        let mut uses = self.collect_uses(body);
        self.close(scope, &mut [&mut uses]);
        self.uses.merge(uses);
    }

    fn visit_replicated(&mut self, replicator: &'p Replicator, body: impl FnOnce(&mut Self)) {
        let binder = self.bind(replicator);
        let mut uses = self.collect_uses(body);
        self.environment.unbind();
        uses.replicate(&binder);
        uses.repeat();
        self.uses.merge(uses);
    }

    fn visit_choice(&mut self, choice: &'p Choice) {
        match choice {
            Choice::Guarded(..) => self.choices(std::slice::from_ref(choice)),
            Choice::Nested(choices) => self.choices(choices),
            _ => self.walk_choice(choice),
        }
    }

    fn visit_case(&mut self, case: &'p Case) {
        self.visit_expression(&case.selector);
        let selector = self.term(&case.selector);
        let mut unmatched = Vec::new();
        for option in &case.options {
            let matches = option.values.iter().fold(Term::from(0), |any, &value| {
                any.plus(&Term::apply(Dyadic::Equal, &selector, &value.into()))
            });
            unmatched.push(matches.negation());
            self.guarded(&[matches], |this| this.visit_process(&option.body));
        }
        if let Some(otherwise) = &case.otherwise {
            self.guarded(&unmatched, |this| this.visit_process(otherwise));
        }
    }

    fn visit_guarded(&mut self, guarded: &'p Guarded) {
        let condition = guarded.condition.as_ref().map(|condition| {
            self.visit_expression(condition);
            self.term(condition)
        });
        self.guarded(condition.as_slice(), |this| {
            guarded
                .input
                .iter()
                .for_each(|input| this.visit_input(input));
            this.visit_process(&guarded.body);
        });
    }

    fn visit_variant(&mut self, variant: &'p Variant) {
        self.visit_scope(&variant.specifications, |this| {
            this.walk_message(&variant.items, &variant.during);
            this.guarded(&[], |this| this.visit_process(&variant.body));
        });
    }

    fn visit_call(&mut self, call: &'p Call) {
        match call.callee {
            Callee::Routine(routine) => self.call(routine, call),
            Callee::Primitive(_) => self.walk_call(call),
        }
    }

    fn visit_value_process(&mut self, valof: &'p ValueProcess) {
        let mut uses = self.collect_uses(|this| drop(this.value_process(valof)));
        // Their subscripts may mention the value process's own names.
        uses.accesses
            .values_mut()
            .flatten()
            .for_each(|access| access.element = None);
        self.uses.merge(uses);
    }

    fn visit_expression(&mut self, expression: &'p Expression) {
        match &expression.kind {
            ExpressionKind::Dyadic(Dyadic::And | Dyadic::Or, left, right) => {
                self.visit_expression(left);
                self.guarded(&[], |this| this.visit_expression(right));
            }
            _ => self.walk_expression(expression),
        }
    }

    fn visit_element(&mut self, element: &'p Element, role: Role) {
        let mode = match role {
            Role::Read => Mode::Read,
            // Abbreviations and calls of routines track their own references, and do not get here.
            Role::Write | Role::Reference => Mode::Write,
            Role::Input => Mode::Input,
            Role::Output => Mode::Output,
            Role::PortInput | Role::PortOutput => Mode::Port,
            Role::Measure | Role::Timer => return drop(self.locate(element)),
        };
        self.record_use(element, mode);
    }
}

impl<'p> Walker<'p> {
    /// Walks code that may be skipped, and that runs only if all of `conditions` hold.
    fn guarded(&mut self, conditions: &[Term], body: impl FnOnce(&mut Self)) {
        let mut conjuncts = Vec::new();
        conditions
            .iter()
            .for_each(|condition| split(condition, &mut conjuncts));

        let mut uses = self.collect_uses(body);
        conjuncts.iter().for_each(|condition| uses.guard(condition));
        uses.make_optional();
        self.uses.merge(uses);
    }

    /// Each choice of an `IF` is guarded by its own condition and the negations of those before.
    fn choices(&mut self, choices: &'p [Choice]) {
        let mut known = Vec::new();
        for (position, choice) in choices.iter().enumerate() {
            let Choice::Guarded(condition, body) = choice else {
                self.guarded(&known, |this| this.visit_choice(choice));
                continue;
            };
            match position {
                0 => self.visit_expression(condition),
                _ => self.guarded(&known, |this| this.visit_expression(condition)),
            }
            let holds = self.term(condition);
            known.insert(0, holds.clone());
            self.guarded(&known, |this| this.visit_process(body));
            // What follows a `TRUE` choice is still held to the rules.
            known[0] = if holds.as_constant().is_some() {
                Term::unknown()
            } else {
                holds.negation()
            };
            known.retain(Term::is_rigid);
            known.truncate(GUARDS);
        }
    }
}

/// Adds the parts of a conjunction that can be known, so that a variable in one does not hide
/// the others.
fn split(condition: &Term, conjuncts: &mut Vec<Term>) {
    match condition.operands_of(Dyadic::And) {
        Some((left, right)) if condition.constant_part() == 0 => {
            split(left, conjuncts);
            split(right, conjuncts);
        }
        _ if condition.is_rigid() && condition.as_constant() != Some(1) => {
            conjuncts.push(condition.clone());
        }
        _ => {}
    }
}
