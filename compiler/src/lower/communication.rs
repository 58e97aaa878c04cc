//! Input and output on channels, timers and ports.
//!
//! A message is a series of transfers: a tag, a scalar, a count, or the bytes of an array or record.
//! An empty array is no transfer, so a message that has nothing else travels as one token byte.

use occrun_proto::bytecode::{BinaryOp, Comparison, FaultKind, Instruction, SiteId, Type};

use super::element::{Place, Storage};
use super::{Lowering, scalar_type};
use crate::Span;
use crate::ir::{Shape, Statement, Value};
use crate::tree::{
    self, Element, Input, InputItem, OutputItem, Process, Protocol, ProtocolItem, Tag, Variant,
};

/// One end of a channel, as one input or output uses it.
#[derive(Clone, Copy)]
pub(super) struct Channel<'a> {
    pub(super) word: Value,
    protocol: &'a Protocol,
    /// Scalars travel as bytes, since the other end may cut the message differently.
    untyped: bool,
    /// A shared name could show when an input happens. So the input neither promises nor takes on
    /// a debt, and its sender waits until the whole message is stored.
    is_exact: bool,
    span: Span,
    site: SiteId,
}

/// The last transfer of an extended input, whose sender still waits.
#[derive(Clone, Copy)]
enum Held {
    Scalar(Type),
    Bytes(Value),
    /// The bytes of a counted array, or its count if there are none.
    Counted(Type, Value),
}

impl<'a> Channel<'a> {
    /// What the protocol says of an item, unless it is `ANY`.
    pub(super) fn item(&self, tag: Option<Tag>, position: usize) -> Option<&'a tree::Type> {
        let items = match (self.protocol, tag) {
            (Protocol::Sequential(items), _) => items,
            (Protocol::Variant(variants), Some(tag)) => &variants.get(usize::from(tag.0))?.items,
            _ => return None,
        };
        let (ProtocolItem::Value(ty) | ProtocolItem::Counted { component: ty, .. }) =
            items.get(position)?;
        Some(ty)
    }

    /// Whether an item that is written with this type is sure to have no bytes.
    fn is_empty(&self, tag: Option<Tag>, position: usize, written: &tree::Type) -> bool {
        self.item(tag, position).unwrap_or(written).size() == Some(0)
    }

    /// The position of the last item of an input that may have bytes.
    fn last_transfer(&self, tag: Option<Tag>, items: &[InputItem]) -> Option<usize> {
        (0..items.len()).rfind(
            |&at| !matches!(&items[at], InputItem::Variable(v) if self.is_empty(tag, at, &v.ty)),
        )
    }
}

impl Lowering<'_> {
    pub(super) fn channel<'e>(&mut self, element: &'e Element, span: Span) -> Channel<'e> {
        let tree::Type::Channel(protocol) = &element.ty else {
            unreachable!("the checker allows only a channel here")
        };
        let place = self.element(element);
        let untyped = **protocol == Protocol::Any || self.escapes.untyped.contains(protocol);
        Channel {
            word: self.word(&place),
            protocol,
            untyped,
            is_exact: !self.analysis.placed.is_empty() && self.analysis.sharing.contains(span),
            span,
            site: self.site(span),
        }
    }

    pub(super) fn output(
        &mut self,
        channel: &Element,
        tag: Option<Tag>,
        items: &[OutputItem],
        span: Span,
    ) {
        let channel = self.channel(channel, span);
        let has_bytes = |&at: &usize| !matches!(&items[at], OutputItem::Value(v) if channel.is_empty(tag, at, &v.ty));
        let end = (0..items.len()).rfind(has_bytes).map_or(0, |last| last + 1);
        // Every item is evaluated first, so that an invalid one sends no part of the message.
        let transfers: Vec<_> = (items.iter().enumerate())
            .map(|(position, item)| self.output_item(item, channel.item(tag, position)))
            .collect();
        let token = (end == 0 && !channel.untyped).then_some(Tag(0));
        if let Some(Tag(tag)) = tag.or(token) {
            let tag = self.code.int(Type::I8, tag.into());
            self.send(channel, tag, end > 0);
        }
        for (position, (scalar, array)) in transfers.into_iter().enumerate() {
            let more = position + 1 < end;
            let sent = self.code.begin();
            if let (Some(count), Some((_, bytes)), false) = (scalar, array, more) {
                // An empty array is no transfer, so its count ends the message.
                let empty = self.code.not(bytes);
                self.code.begin_region();
                self.send(channel, count, false);
                self.code.jump(sent);
                self.code.end_if(empty);
            }
            scalar
                .into_iter()
                .for_each(|value| self.send(channel, value, more || array.is_some()));
            array
                .into_iter()
                .for_each(|(address, bytes)| self.send_bytes(channel, address, bytes, more));
            self.code.end(Shape::Block);
        }
    }

    /// A scalar or count, then an address and size.
    fn output_item(
        &mut self,
        item: &OutputItem,
        ty: Option<&tree::Type>,
    ) -> (Option<Value>, Option<(Value, Value)>) {
        let (count, array) = match item {
            OutputItem::Value(value) if value.ty.scalar().is_some() => {
                return (Some(self.scalar(value)), None);
            }
            OutputItem::Value(value) => (None, value),
            OutputItem::Counted { count, array } => (Some(self.scalar(count)), array),
        };
        let place = self.operand(array);
        (
            count,
            Some(self.extent(place, &array.ty, count, ty, array.span)),
        )
    }

    /// The address and size of an array or record, or of the first `count` components of an array.
    /// `stated` is the protocol's type for it, or for each of those components.
    fn extent(
        &mut self,
        mut place: Place,
        ty: &tree::Type,
        count: Option<Value>,
        stated: Option<&tree::Type>,
        span: Span,
    ) -> (Value, Value) {
        let lengths = &mut place.lengths[usize::from(count.is_some())..];
        stated
            .into_iter()
            .for_each(|stated| self.conform(lengths, stated, span));
        let mut bytes = self.bytes(lengths, ty);
        if let Some(count) = count {
            let length = place.lengths[0];
            let [wide, room] = [count, length].map(|number| self.code.widen(number));
            let fits = self
                .code
                .compare(Comparison::LessOrEqualUnsigned, wide, room);
            self.require(fits, FaultKind::Count, &[count, length], span);
            bytes = self.code.binary(BinaryOp::Multiply, wide, bytes);
        }
        (self.address(&place), bytes)
    }

    fn send(&mut self, channel: Channel<'_>, value: Value, more: bool) {
        let Channel { word, site, .. } = channel;
        if !channel.untyped {
            return self.code.run(Instruction::Output {
                channel: word,
                value,
                more,
                site,
            });
        }
        let address = self.address(&Place::single(Storage::Value(value)));
        let bytes = self.code.ty(value).bytes();
        let bytes = self.code.int(Type::I64, bytes.into());
        self.send_bytes(channel, address, bytes, more);
    }

    fn send_bytes(&mut self, channel: Channel<'_>, address: Value, bytes: Value, more: bool) {
        let Channel {
            word: channel,
            site,
            ..
        } = channel;
        self.code.run(Instruction::OutputBytes {
            channel,
            address,
            bytes,
            more,
            site,
        });
    }

    pub(super) fn input(&mut self, input: &Input, span: Span) {
        match input {
            Input::Channel { channel, .. } | Input::Variant { channel, .. } => {
                let channel = self.channel(channel, span);
                let may_be_link = self.analysis.link_protocols.contains(channel.protocol);
                if may_be_link
                    && self.analysis.usage_checked
                    && !channel.untyped
                    && !channel.is_exact
                {
                    self.expect(channel, input);
                }
                self.message(channel, input);
            }
            Input::Time { timer, target } => {
                self.element(timer);
                let (target, now) = (self.element(target), self.now(span));
                self.write(&target, now);
            }
            Input::Delay { timer, time } => {
                self.element(timer);
                let (until, site) = (self.scalar(time), self.site(span));
                self.code.run(Instruction::Delay { until, site });
            }
            Input::Port { port, target } => {
                let (source, place) = (self.port(port), self.element(target));
                self.assign(&place, &source, &target.ty, span);
            }
        }
    }

    pub(super) fn now(&mut self, span: Span) -> Value {
        let site = self.site(span);
        self.code
            .define(Type::I32, |to| Instruction::Now { to, site })
    }

    /// Inputs from a channel that has been evaluated.
    pub(super) fn message(&mut self, channel: Channel<'_>, input: &Input) {
        match input {
            Input::Channel { items, during, .. } => {
                let mut held = None;
                if !channel.untyped && channel.last_transfer(None, items).is_none() {
                    self.receive(channel, Type::I8, during.is_some());
                    held = during.as_ref().map(|_| Held::Scalar(Type::I8));
                }
                self.items(channel, None, items, (held, during.as_ref()));
            }
            Input::Variant { variants, .. } => self.variants_input(channel, variants),
            _ => unreachable!("only a channel carries messages"),
        }
    }

    fn variants_input(&mut self, channel: Channel<'_>, variants: &[Variant]) {
        let hold = variants.iter().any(|variant| {
            let last = channel.last_transfer(Some(variant.tag), &variant.items);
            variant.during.is_some() && last.is_none()
        });
        let selector = self.receive(channel, Type::I8, hold);
        let done = self.code.begin();
        let mut cases = Vec::new();
        for variant in variants {
            self.code.begin_region();
            self.scoped(|this| this.variant(channel, variant, hold));
            self.code.jump(done);
            cases.push((vec![variant.tag.0.into()], self.code.end_region()));
        }
        self.code.begin_region();
        self.fail(FaultKind::NoVariant, &[selector], channel.span);
        let default = self.code.end_region();
        self.code.push(Statement::Switch {
            selector,
            cases,
            default,
        });
        self.code.end(Shape::Block);
    }

    fn variant(&mut self, channel: Channel<'_>, variant: &Variant, tag_held: bool) {
        self.specifications(&variant.specifications);
        let (tag, during) = (Some(variant.tag), variant.during.as_ref());
        let mut held = tag_held.then_some(Held::Scalar(Type::I8));
        if let Some(held) = held.take_if(|_| channel.last_transfer(tag, &variant.items).is_some()) {
            self.release(channel, held);
        }
        self.items(channel, tag, &variant.items, (held, during));
        self.process(&variant.body);
    }

    /// Inputs the items. `held` is the tag or the token, if that is held and none of them has bytes.
    fn items(
        &mut self,
        channel: Channel<'_>,
        tag: Option<Tag>,
        items: &[InputItem],
        (mut held, during): (Option<Held>, Option<&Process>),
    ) {
        // An untyped message may be any number of outputs, so an exact input cannot hold them all.
        let holds = during.is_some() || channel.is_exact && !channel.untyped;
        let last = channel.last_transfer(tag, items).filter(|_| holds);
        for (position, item) in items.iter().enumerate() {
            let hold = last == Some(position);
            let transfer = self.input_item(channel, item, channel.item(tag, position), hold);
            held = hold.then_some(transfer).or(held);
        }
        during.into_iter().for_each(|during| self.process(during));
        held.into_iter()
            .for_each(|held| self.release(channel, held));
    }

    fn input_item(
        &mut self,
        channel: Channel<'_>,
        item: &InputItem,
        stated: Option<&tree::Type>,
        hold: bool,
    ) -> Held {
        let (InputItem::Variable(first) | InputItem::Counted { count: first, .. }) = item;
        let place = self.element(first);
        let Some(ty) = scalar_type(&first.ty) else {
            let (address, bytes) = self.extent(place, &first.ty, None, stated, first.span);
            self.receive_bytes(channel, address, bytes, hold);
            return Held::Bytes(bytes);
        };
        let value = self.receive(channel, ty, hold);
        self.write(&place, value);
        let InputItem::Counted { array, .. } = item else {
            return Held::Scalar(ty);
        };
        let place = self.element(array);
        let (address, bytes) = self.extent(place, &array.ty, Some(value), stated, array.span);
        let received = self.code.begin();
        if hold {
            self.code.jump_unless(bytes, received);
            self.release(channel, Held::Scalar(ty));
        }
        self.receive_bytes(channel, address, bytes, hold);
        self.code.end(Shape::Block);
        Held::Counted(ty, bytes)
    }

    fn receive(&mut self, channel: Channel<'_>, ty: Type, hold: bool) -> Value {
        let Channel { word, site, .. } = channel;
        if channel.untyped {
            let address = self.allocate(ty.bytes().into());
            let bytes = self.code.int(Type::I64, ty.bytes().into());
            self.receive_bytes(channel, address, bytes, hold);
            return self.code.load(ty, address);
        }
        if hold || channel.is_exact {
            self.await_output(word, channel.span);
        }
        self.code.define(ty, |to| Instruction::Input {
            channel: word,
            to,
            hold,
            site,
        })
    }

    fn receive_bytes(&mut self, channel: Channel<'_>, address: Value, bytes: Value, hold: bool) {
        if hold || channel.is_exact {
            let ready = self.code.begin();
            self.code.jump_unless(bytes, ready);
            self.await_output(channel.word, channel.span);
            self.code.end(Shape::Block);
        }
        let Channel {
            word: channel,
            site,
            ..
        } = channel;
        self.code.run(Instruction::InputBytes {
            channel,
            address,
            bytes,
            hold,
            site,
        });
    }

    /// Takes a held transfer again, which lets its sender go on.
    fn release(&mut self, mut channel: Channel<'_>, held: Held) {
        channel.is_exact = false;
        match held {
            Held::Scalar(ty) => _ = self.receive(channel, ty, false),
            Held::Bytes(bytes) => {
                let nowhere = self.code.int(Type::ADDRESS, 0);
                self.receive_bytes(channel, nowhere, bytes, false);
            }
            Held::Counted(count, bytes) => {
                self.release(channel, Held::Bytes(bytes));
                let released = self.code.begin();
                self.code.jump_if(bytes, released);
                self.release(channel, Held::Scalar(count));
                self.code.end(Shape::Block);
            }
        }
    }
}
