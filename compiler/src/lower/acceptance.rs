//! What a plain input promises to a link: the messages that it is sure to take whole.
//!
//! The sender of such a message goes on without waiting to hear of it, so a promise must never hide
//! a failure. Each target is therefore tried in advance, by the code that will reach it later, with
//! every check turned into a jump past the promise.

use std::collections::HashSet;

use occrun_proto::acceptance::{Clause, MAX_CLAUSES};
use occrun_proto::bytecode::{Comparison, Instruction, Type};

use super::Lowering;
use super::communication::Channel;
use super::workspace::WORD;
use crate::ir::{Label, Shape, Statement, Value, wrapping};
use crate::tree::{
    self, Allocation, Call, Callee, Element, ElementKind, Expression, ExpressionKind, Input,
    InputItem, NameId, Role, Specification, SpecificationKind, Tag, Visitor,
};

/// One form of message that an input has targets for.
struct Form<'t> {
    tag: Option<Tag>,
    specifications: &'t [Specification],
    items: &'t [InputItem],
}

impl Form<'_> {
    /// The position of each count among the message's scalars.
    fn counts(&self) -> impl Iterator<Item = usize> {
        let scalars = self.items.iter().filter_map(|item| match item {
            InputItem::Variable(variable) => variable.ty.scalar().map(|_| false),
            InputItem::Counted { .. } => Some(true),
        });
        let positions = scalars.zip(usize::from(self.tag.is_some())..);
        positions.filter_map(|(is_count, position)| is_count.then_some(position))
    }
}

/// The forms of message that an input takes in more than one transfer, and without holding any.
fn forms(input: &Input) -> Vec<Form<'_>> {
    match input {
        Input::Channel {
            items,
            during: None,
            ..
        } => {
            let transfers = items.iter().map(|item| match item {
                InputItem::Variable(variable) => usize::from(variable.ty.size() != Some(0)),
                InputItem::Counted { .. } => 2,
            });
            let form = Form {
                tag: None,
                specifications: &[],
                items,
            };
            Vec::from_iter((transfers.sum::<usize>() > 1).then_some(form))
        }
        Input::Variant { variants, .. } => {
            let plain = variants.iter().filter(|variant| variant.during.is_none());
            // The promise of the tag itself covers a message that has nothing more.
            let long = plain.filter(|variant| !variant.items.is_empty());
            let forms = long.map(|variant| Form {
                tag: Some(variant.tag),
                specifications: &variant.specifications,
                items: &variant.items,
            });
            forms.collect()
        }
        _ => Vec::new(),
    }
}

/// The array of a counted item, as long as the count can make it: `[a FROM i]` for the usual
/// `n::[a FROM i FOR n]`.
fn room(count: &Element, array: &Element) -> Element {
    let mut room = array.clone();
    if let ElementKind::Name(name) = count.kind
        && let ElementKind::Segment { count: length, .. } = &mut room.kind
    {
        length.take_if(|length| match &length.kind {
            ExpressionKind::Element(element) => {
                matches!(element.kind, ElementKind::Name(other) if other == name)
            }
            _ => false,
        });
    }
    room
}

impl Lowering<'_> {
    /// Tells a link what the input that follows will take.
    pub(super) fn expect(&mut self, channel: Channel<'_>, input: &Input) {
        let mut forms = forms(input);
        let mut clauses = 0;
        forms.retain(|form| {
            let with_it = clauses + 1 + form.counts().count();
            let is_kept = with_it <= MAX_CLAUSES
                && form.counts().all(|position| position <= u8::MAX.into())
                && self.can_be_tried(form);
            clauses = if is_kept { with_it } else { clauses };
            is_kept
        });
        if forms.is_empty() {
            return;
        }
        let (done, word) = (self.code.begin(), channel.word);
        let is_link = |to| Instruction::IsLink { to, channel: word };
        let is_link = self.code.define(Type::I8, is_link);
        self.code.begin_region();
        self.scoped(|this| {
            let address = this.allocate(clauses as u64 * WORD);
            let mut next = address;
            for form in &forms {
                this.scoped(|this| next = this.write_clauses(channel, form, next));
            }
            this.code.run(Instruction::Expect {
                channel: word,
                address,
                clauses: clauses as u8,
            });
        });
        self.code.jump(done);
        self.code.end_if(is_link);
        self.code.end(Shape::Block);
    }

    /// Whether the targets are the same before the message as when their turn comes, and reaching
    /// them has no effect.
    fn can_be_tried(&self, form: &Form<'_>) -> bool {
        let mut trial = Trial {
            lowering: self,
            written: HashSet::new(),
            is_sound: true,
        };
        (form.specifications.iter()).for_each(|next| trial.visit_specification(next));
        for item in form.items {
            match item {
                InputItem::Variable(variable) => trial.target(variable),
                InputItem::Counted { count, array } => {
                    trial.target(count);
                    trial.target(&room(count, array));
                }
            }
        }
        trial.is_sound
    }

    /// Writes a form's limits, and admits it if its targets are valid. Gives the address after.
    fn write_clauses(&mut self, channel: Channel<'_>, form: &Form<'_>, admit: Value) -> Value {
        let tag = form.tag.map(|Tag(tag)| tag);
        let mut limits = Vec::new();
        self.store_clause(admit, None);
        for (position, number) in form.counts().zip(1..) {
            let address = self.code.offset(admit, number * WORD as i64);
            let (position, most) = (position as u8, 0);
            let limit = Clause::Limit {
                tag,
                position,
                most,
            };
            self.store_clause(address, Some(limit));
            limits.push(self.code.offset(address, Clause::MOST_OFFSET as i64));
        }
        let end = (self.code).offset(admit, (1 + limits.len() as i64) * WORD as i64);
        let refused = self.code.begin();
        self.attempt(refused, |this| {
            this.specifications(form.specifications);
            let mut limits = limits.into_iter();
            for (position, item) in form.items.iter().enumerate() {
                let stated = channel.item(form.tag, position);
                if let Some((most, limit)) =
                    (this.try_item(item, stated)).and_then(|most| Some((most, limits.next()?)))
                {
                    this.code.store(limit, most);
                }
            }
        });
        self.store_clause(admit, Some(Clause::Admit(tag)));
        self.code.end(Shape::Block);
        end
    }

    fn store_clause(&mut self, address: Value, clause: Option<Clause>) {
        let bits = clause.map_or(0, Clause::to_bits);
        let bits = self.code.int(Type::I64, bits as i64);
        self.code.store(address, bits);
    }

    /// Makes an item's checks, all but that of its count. Gives the greatest count, if it has one.
    fn try_item(&mut self, item: &InputItem, stated: Option<&tree::Type>) -> Option<Value> {
        let (target, is_counted) = match item {
            InputItem::Variable(variable) => (variable, false),
            InputItem::Counted { count, array } => {
                self.element(count);
                (&room(count, array), true)
            }
        };
        let mut lengths = self.element(target).lengths;
        if let Some(stated) = stated {
            self.conform(&mut lengths[is_counted.into()..], stated, target.span);
        }
        is_counted.then(|| lengths[0])
    }

    /// Lowers something so that it jumps to `failed` wherever it might fail or loop.
    fn attempt(&mut self, failed: Label, lower: impl FnOnce(&mut Self)) {
        self.code.begin_region();
        lower(self);
        self.code.push(Statement::Return(Vec::new()));
        for statement in self.code.end_region() {
            match statement {
                Statement::Return(_) => {}
                Statement::Do(Instruction::Check { ok, .. }) => self.code.jump_unless(ok, failed),
                Statement::Do(Instruction::Checked {
                    op, left, right, ..
                }) if self.code.ty(left) != Type::I64 => {
                    let [a, b] = [left, right].map(|operand| self.code.widen(operand));
                    let exact = self.code.binary(wrapping(op), a, b);
                    let wrapped = self.code.binary(wrapping(op), left, right);
                    let wrapped = self.code.widen(wrapped);
                    let fits = self.code.compare(Comparison::Equal, exact, wrapped);
                    self.code.jump_unless(fits, failed);
                    self.code.push(statement);
                }
                _ if self.is_total(&statement) => self.code.push(statement),
                _ => self.code.jump(failed),
            }
        }
    }

    /// Whether a statement always ends, and without an error.
    fn is_total(&self, statement: &Statement) -> bool {
        use Instruction as I;
        let is_total_itself = match statement {
            Statement::Fail(_) => false,
            Statement::Construct(construct) => matches!(construct.shape, Shape::Block),
            Statement::Do(I::Call { function, .. }) => {
                let code = &self.output.procedures[function.index()].code;
                let is_call = |next: &Statement| matches!(next, Statement::Do(I::Call { .. }));
                let mut is_leaf = true;
                crate::ir::walk(code, &mut |next| is_leaf &= !is_call(next));
                is_leaf && code.iter().all(|next| self.is_total(next))
            }
            Statement::Do(instruction) => matches!(
                instruction,
                I::Load { .. }
                    | I::Store { .. }
                    | I::Move { .. }
                    | I::Fill { .. }
                    | I::Binary { .. }
                    | I::Intrinsic { .. }
            ),
            _ => true,
        };
        is_total_itself && (statement.regions().flatten()).all(|inner| self.is_total(inner))
    }
}

/// A walk of a form's targets, in the order in which they are input to.
struct Trial<'l, 'a> {
    lowering: &'l Lowering<'a>,
    /// The variables that earlier items change.
    written: HashSet<NameId>,
    is_sound: bool,
}

impl Trial<'_, '_> {
    fn target(&mut self, element: &Element) {
        self.visit_element(element, Role::Write);
        self.written.extend(element.root());
    }
}

impl Visitor<'_> for Trial<'_, '_> {
    fn visit_specification(&mut self, specification: &Specification) {
        self.is_sound &= match specification.kind {
            SpecificationKind::Declare(name) => self.lowering.program[name].ty.is_data(),
            SpecificationKind::Place(_, Allocation::At(_)) => false,
            _ => true,
        };
        self.walk_specification(specification);
    }

    /// A value process may change its own variables, in ways that depend on what they held.
    fn visit_expression(&mut self, expression: &Expression) {
        self.is_sound &= !matches!(expression.kind, ExpressionKind::ValueProcess(_));
        self.walk_expression(expression);
    }

    fn visit_call(&mut self, call: &Call) {
        if let Callee::Routine(id) = call.callee {
            let free = &self.lowering.program[id].free_names;
            self.is_sound &= !free.iter().any(|name| self.written.contains(name));
        }
        self.walk_call(call);
    }

    fn visit_element(&mut self, element: &Element, role: Role) {
        for check in self.lowering.analysis.overlaps.of(element) {
            self.visit_expression(&check.overlaps);
        }
        if let (ElementKind::Name(name), Role::Read) = (&element.kind, role) {
            self.is_sound &= !self.written.contains(name);
        }
        self.walk_element(element, role);
    }
}
