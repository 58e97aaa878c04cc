//! The walk of the checked tree, which every pass that goes through all of it shares.
//!
//! Each `visit_x` method calls `walk_x`, which visits the children in the order of evaluation. A
//! pass overrides the `visit_x` methods that it cares about, and calls `walk_x` from them to go on.
//! The body of a routine is not a child of its definition or of a call.

use super::{
    Allocation, Alternative, Argument, Call, Case, CaseOption, Choice, ComputedLength, Element,
    ElementKind, Expression, ExpressionKind, Guarded, Input, InputItem, OutputItem, Par, Process,
    ProcessKind, Replicator, RoutineBody, Specification, SpecificationKind, ValueProcess, Values,
    Variant,
};

/// What the construct around an element does with it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// Takes its value.
    Read,
    /// Assigns it, or inputs to it.
    Write,
    /// Takes its `SIZE` or `BYTESIN`, and not its contents.
    Measure,
    /// Gives it another name, as an abbreviation or a reference parameter.
    Reference,
    /// Inputs from the channel.
    Input,
    /// Outputs on the channel.
    Output,
    /// Reads the timer, or waits for it.
    Timer,
    /// Inputs from the port.
    PortInput,
    /// Outputs to the port.
    PortOutput,
}

/// Each `visit_x` method that only calls its `walk_x`.
macro_rules! hooks {
    ([$($reference:tt)+] $visit:ident $walk:ident $node:ident) => {
        #[doc = concat!("Visits one [`", stringify!($node), "`].")]
        fn $visit(&mut self, node: $($reference)+ $node) {
            self.$walk(node);
        }
    };
    ($reference:tt $($visit:ident $walk:ident $node:ident),+) => {
        $(hooks! { $reference $visit $walk $node })+
    };
}

/// The methods of a visitor that holds the tree by references of the given form.
macro_rules! visitor_methods {
    ($($reference:tt)+) => {
        hooks! { [$($reference)+]
            visit_process walk_process Process,
            visit_par walk_par Par,
            visit_case walk_case Case,
            visit_choice walk_choice Choice,
            visit_alternative walk_alternative Alternative,
            visit_guarded walk_guarded Guarded,
            visit_input walk_input Input,
            visit_variant walk_variant Variant,
            visit_specification walk_specification Specification,
            visit_replicator walk_replicator Replicator,
            visit_call walk_call Call,
            visit_values walk_values Values,
            visit_value_process walk_value_process ValueProcess,
            visit_expression walk_expression Expression
        }

        /// Visits an element. The array or record that it is a part of has the same role.
        fn visit_element(&mut self, element: $($reference)+ Element, role: Role) {
            self.walk_element(element, role);
        }

        /// Visits specifications, and by `inner` their scope: a process, a choice, an alternative,
        /// a variant or a value process.
        fn visit_scope(
            &mut self,
            specifications: $($reference)+ [Specification],
            inner: impl FnOnce(&mut Self),
        ) {
            for specification in specifications {
                self.visit_specification(specification);
            }
            inner(self);
        }

        /// Visits the replicator of a `SEQ`, `PAR`, `IF` or `ALT`, and by `inner` what it repeats.
        fn visit_replicated(
            &mut self,
            replicator: $($reference)+ Replicator,
            inner: impl FnOnce(&mut Self),
        ) {
            self.visit_replicator(replicator);
            inner(self);
        }

        /// Visits the process or the value process of a routine.
        fn walk_routine_body(&mut self, body: $($reference)+ RoutineBody) {
            match body {
                RoutineBody::Process(process) => self.visit_process(process),
                RoutineBody::Function(value_process) => self.visit_value_process(value_process),
            }
        }

        /// Visits the children of a process.
        fn walk_process(&mut self, Process { kind, .. }: $($reference)+ Process) {
            match kind {
                ProcessKind::Skip | ProcessKind::Stop => {}
                ProcessKind::Assign { targets, values } => {
                    self.visit_values(values);
                    for target in targets {
                        self.visit_element(target, Role::Write);
                    }
                }
                ProcessKind::Input(input) => self.visit_input(input),
                ProcessKind::Output { channel, items, .. } => {
                    self.visit_element(channel, Role::Output);
                    for item in items {
                        match item {
                            OutputItem::Value(value) => self.visit_expression(value),
                            OutputItem::Counted { count, array } => {
                                self.visit_expression(count);
                                self.visit_expression(array);
                            }
                        }
                    }
                }
                ProcessKind::PortOutput { port, value } => {
                    self.visit_element(port, Role::PortOutput);
                    self.visit_expression(value);
                }
                ProcessKind::Seq(processes) => {
                    for process in processes {
                        self.visit_process(process);
                    }
                }
                ProcessKind::ReplicatedSeq(replicator, body) => {
                    self.visit_replicated(replicator, |this| this.visit_process(body));
                }
                ProcessKind::If(choices) => {
                    for choice in choices {
                        self.visit_choice(choice);
                    }
                }
                ProcessKind::Case(case) => self.visit_case(case),
                ProcessKind::While(value, body) | ProcessKind::Processor { number: value, body } => {
                    self.visit_expression(value);
                    self.visit_process(body);
                }
                ProcessKind::Par(par) => self.visit_par(par),
                ProcessKind::Alt { alternatives, .. } => {
                    for alternative in alternatives {
                        self.visit_alternative(alternative);
                    }
                }
                ProcessKind::Call(call) => self.visit_call(call),
                ProcessKind::Block(specifications, body) => {
                    self.visit_scope(specifications, |this| this.visit_process(body));
                }
            }
        }

        /// Visits the replicator and the branches of a `PAR`.
        fn walk_par(&mut self, Par { replicator, branches, .. }: $($reference)+ Par) {
            let inner = move |this: &mut Self| {
                for branch in branches {
                    this.visit_process(branch);
                }
            };
            match replicator {
                Some(replicator) => self.visit_replicated(replicator, inner),
                None => inner(self),
            }
        }

        /// Visits the selector and the options of a `CASE`.
        fn walk_case(&mut self, Case { selector, options, otherwise }: $($reference)+ Case) {
            self.visit_expression(selector);
            for CaseOption { body, .. } in options {
                self.visit_process(body);
            }
            if let Some(body) = otherwise {
                self.visit_process(body);
            }
        }

        /// Visits the children of a component of an `IF`.
        fn walk_choice(&mut self, choice: $($reference)+ Choice) {
            match choice {
                Choice::Guarded(condition, body) => {
                    self.visit_expression(condition);
                    self.visit_process(body);
                }
                Choice::Nested(choices) => {
                    for choice in choices {
                        self.visit_choice(choice);
                    }
                }
                Choice::Replicated(replicator, inner) => {
                    self.visit_replicated(replicator, |this| this.visit_choice(inner));
                }
                Choice::Block(specifications, inner) => {
                    self.visit_scope(specifications, |this| this.visit_choice(inner));
                }
            }
        }

        /// Visits the children of a component of an `ALT`.
        fn walk_alternative(&mut self, alternative: $($reference)+ Alternative) {
            match alternative {
                Alternative::Guarded(guarded) => self.visit_guarded(guarded),
                Alternative::Nested { alternatives, .. } => {
                    for alternative in alternatives {
                        self.visit_alternative(alternative);
                    }
                }
                Alternative::Replicated(replicator, inner) => {
                    self.visit_replicated(replicator, |this| this.visit_alternative(inner));
                }
                Alternative::Block(specifications, inner) => {
                    self.visit_scope(specifications, |this| this.visit_alternative(inner));
                }
            }
        }

        /// Visits a guard and its process.
        fn walk_guarded(&mut self, Guarded { condition, input, body, .. }: $($reference)+ Guarded) {
            if let Some(condition) = condition {
                self.visit_expression(condition);
            }
            if let Some(input) = input {
                self.visit_input(input);
            }
            self.visit_process(body);
        }

        /// Visits the children of an input.
        fn walk_input(&mut self, input: $($reference)+ Input) {
            match input {
                Input::Channel { channel, items, during } => {
                    self.visit_element(channel, Role::Input);
                    self.walk_message(items, during);
                }
                Input::Variant { channel, variants } => {
                    self.visit_element(channel, Role::Input);
                    for variant in variants {
                        self.visit_variant(variant);
                    }
                }
                Input::Time { timer, target } => {
                    self.visit_element(timer, Role::Timer);
                    self.visit_element(target, Role::Write);
                }
                Input::Delay { timer, time } => {
                    self.visit_element(timer, Role::Timer);
                    self.visit_expression(time);
                }
                Input::Port { port, target } => {
                    self.visit_element(port, Role::PortInput);
                    self.visit_element(target, Role::Write);
                }
            }
        }

        /// Visits the children of one case of a variant input.
        fn walk_variant(&mut self, variant: $($reference)+ Variant) {
            let Variant { specifications, items, during, body, .. } = variant;
            self.visit_scope(specifications, |this| {
                this.walk_message(items, during);
                this.visit_process(body);
            });
        }

        /// Visits the variables that receive a message, and the process of an extended input.
        fn walk_message(
            &mut self,
            items: $($reference)+ [InputItem],
            during: $($reference)+ Option<Process>,
        ) {
            for item in items {
                match item {
                    InputItem::Variable(variable) => self.visit_element(variable, Role::Write),
                    InputItem::Counted { count, array } => {
                        self.visit_element(count, Role::Write);
                        self.visit_element(array, Role::Write);
                    }
                }
            }
            if let Some(during) = during {
                self.visit_process(during);
            }
        }

        /// Visits the children of a specification.
        fn walk_specification(&mut self, Specification { kind, .. }: $($reference)+ Specification) {
            match kind {
                SpecificationKind::Abbreviate { element, lengths, .. } => {
                    self.walk_lengths(lengths);
                    self.visit_element(element, Role::Reference);
                }
                SpecificationKind::Value { value, lengths, .. } => {
                    self.walk_lengths(lengths);
                    self.visit_expression(value);
                }
                SpecificationKind::Place(_, Allocation::At(address)) => {
                    self.visit_expression(address);
                }
                SpecificationKind::Declare(_)
                | SpecificationKind::Routine(_)
                | SpecificationKind::Place(_, Allocation::Workspace | Allocation::Vecspace) => {}
            }
        }

        /// Visits the lengths that a retyping computes at run time.
        fn walk_lengths(&mut self, lengths: $($reference)+ [ComputedLength]) {
            for ComputedLength { length, .. } in lengths {
                self.visit_expression(length);
            }
        }

        /// Visits the start, the count and the step of a replicator.
        fn walk_replicator(&mut self, replicator: $($reference)+ Replicator) {
            let Replicator { start, count, step, .. } = replicator;
            for part in [start, count].into_iter().chain(step) {
                self.visit_expression(part);
            }
        }

        /// Visits the arguments of a call.
        fn walk_call(&mut self, Call { arguments, .. }: $($reference)+ Call) {
            for argument in arguments {
                match argument {
                    Argument::Value(value) => self.visit_expression(value),
                    Argument::Reference(element) => self.visit_element(element, Role::Reference),
                }
            }
        }

        /// Visits what gives the values of an assignment or of a `RESULT`.
        fn walk_values(&mut self, values: $($reference)+ Values) {
            match values {
                Values::List(list) => {
                    for value in list {
                        self.visit_expression(value);
                    }
                }
                Values::Call(call) => self.visit_call(call),
                Values::ValueProcess(value_process) => self.visit_value_process(value_process),
            }
        }

        /// Visits the children of a `VALOF`.
        fn walk_value_process(&mut self, value_process: $($reference)+ ValueProcess) {
            let ValueProcess { specifications, body, results } = value_process;
            self.visit_scope(specifications, |this| {
                this.visit_process(body);
                this.visit_values(results);
            });
        }

        /// Visits the operands of an expression.
        fn walk_expression(&mut self, Expression { kind, .. }: $($reference)+ Expression) {
            match kind {
                ExpressionKind::Constant(_) => {}
                ExpressionKind::Element(element) => self.visit_element(element, Role::Read),
                ExpressionKind::Size(array) | ExpressionKind::BytesIn(array) => {
                    self.visit_element(array, Role::Measure);
                }
                ExpressionKind::Monadic(_, operand) | ExpressionKind::Convert(_, operand) => {
                    self.visit_expression(operand);
                }
                ExpressionKind::Dyadic(_, left, right) => {
                    self.visit_expression(left);
                    self.visit_expression(right);
                }
                ExpressionKind::Table(items) => {
                    for item in items {
                        self.visit_expression(item);
                    }
                }
                ExpressionKind::Call(call) => self.visit_call(call),
                ExpressionKind::ValueProcess(inner) => self.visit_value_process(inner),
            }
        }

        /// Visits what an element is a part of, and its subscripts.
        fn walk_element(&mut self, Element { kind, .. }: $($reference)+ Element, role: Role) {
            match kind {
                ElementKind::Name(_) => {}
                ElementKind::Subscript { array, index } => {
                    self.visit_element(array, role);
                    self.visit_expression(index);
                }
                ElementKind::Field { record, .. } => self.visit_element(record, role),
                ElementKind::Segment { array, start, count } => {
                    self.visit_element(array, role);
                    self.visit_expression(start);
                    if let Some(count) = count {
                        self.visit_expression(count);
                    }
                }
                ElementKind::Table(entries) => {
                    for entry in entries {
                        self.visit_element(entry, role);
                    }
                }
                ElementKind::Value(value) => self.visit_expression(value),
            }
        }
    };
}

/// A pass that reads the tree, and may keep references into it.
pub trait Visitor<'t>: Sized {
    visitor_methods!(&'t);
}

/// A pass that rewrites the tree in place.
pub trait VisitorMut: Sized {
    visitor_methods!(&mut);
}
