//! Input and output, the steps that have labels, and the rules of `PAR` that join them.
//!
//! A message is its bytes: the tag, then each item. That gives `CHAN OF ANY` and retyped channels
//! their meaning too, when the two ends cut the bytes differently.

use occrun_compiler::Span;
use occrun_compiler::tree::{
    Direction, Element, Input, InputItem, OutputItem, Process, Protocol, ProtocolItem, Tag, Type,
    Variant,
};

use super::Step;
use super::configuration::{Channel, Control, Frame, Node, Offer, Request, ThreadId};
use super::expression::scalar_type;
use super::halt::{Fallible, doubt, fault};
use super::store::{Cell, Datum, Location, decode, encode, known};
use crate::Rule;

/// What the keyboard gives after its input, and what asks the screen to flush.
const END: u8 = 0xFF;

/// What a channel of the console is joined to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Device {
    Keyboard,
    /// A position in [`super::Configuration::output`].
    Screen(usize),
    /// The server behind `hostio.lib`.
    Server,
}

pub(crate) fn protocol(channel: &Element) -> &Protocol {
    match &channel.ty {
        Type::Channel(protocol) => protocol,
        _ => unreachable!("the checker has made this a channel"),
    }
}

/// What the protocol says follows `tag`. Empty for `ANY`.
pub(crate) fn protocol_items(channel: &Element, tag: Option<Tag>) -> &[ProtocolItem] {
    match (protocol(channel), tag) {
        (Protocol::Sequential(items), _) => items,
        (Protocol::Variant(variants), Some(tag)) => &variants[usize::from(tag.0)].items,
        _ => &[],
    }
}

impl<'p> Step<'_, 'p> {
    /// `⟨chi ! a, σ⟩ → ⟨chi ! n, σ⟩`. Until this step the process refuses the channel.
    pub(super) fn output(
        &mut self,
        command: &'p Process,
        element: &'p Element,
        tag: Option<Tag>,
        items: &'p [OutputItem],
    ) -> Fallible<()> {
        let (channel, scope) = (self.channel(element)?, self.scope());
        let expected = protocol_items(element, tag);
        let mut message = Vec::from_iter(tag.map(|tag| Cell::from(tag.0)));
        for (position, item) in items.iter().enumerate() {
            match item {
                OutputItem::Value(value) => {
                    let datum = self.datum(value)?;
                    if let Datum::Stored(location) = datum {
                        self.obey(location, &value.ty, expected.get(position), value.span)?;
                    }
                    self.append(datum, &value.ty, &mut message);
                }
                OutputItem::Counted { count, array } => {
                    let (length, location) = (self.decide(count)?, self.stored(array)?);
                    let location = first_components(location, length, count.span)?;
                    self.obey(location, &array.ty, expected.get(position), array.span)?;
                    message.extend(encode(scalar_type(&count.ty), Some(length)));
                    self.append(Datum::Stored(location), &array.ty, &mut message);
                }
            }
        }
        self.close(scope);
        self.by(Rule::OutputValue);
        self.wait(channel, Direction::Output, command.span)?;
        let receiver = self.rest.waiting.get(&(channel, Direction::Input));
        self.world.woken.extend(receiver);
        self.this.control = Control::Output(Offer {
            channel,
            output: Node(command),
            message,
        });
        Ok(())
    }

    /// Holds an array's open lengths to the protocol.
    fn obey(
        &mut self,
        location: Location,
        ty: &Type,
        expected: Option<&ProtocolItem>,
        span: Span,
    ) -> Fallible<()> {
        match expected {
            Some(ProtocolItem::Value(wanted)) => self.conform(location, ty, wanted, span).map(drop),
            Some(ProtocolItem::Counted { component, .. }) if component.component().is_some() => {
                let wanted = Type::array(None, component.clone());
                self.conform(location, ty, &wanted, span).map(drop)
            }
            _ => Ok(()),
        }
    }

    fn wait(&mut self, channel: Channel, end: Direction, span: Span) -> Fallible<()> {
        if self.world.device(channel) == Some(Device::Server) {
            return doubt(span, "the host's files and services are not modelled");
        }
        if self.rest.waiting.contains_key(&(channel, end)) {
            return fault(span, "two processes use the same end of a channel at once");
        }
        self.rest.waiting.insert((channel, end), self.id);
        Ok(())
    }

    /// `⟨chi ! n, σ⟩ —ch!n→ σ`, where the other end is outside the program.
    pub(super) fn output_to_screen(&mut self) -> Fallible<()> {
        let Control::Output(offer) = &self.this.control else {
            unreachable!("only an output writes");
        };
        let Some(Device::Screen(stream)) = self.world.device(offer.channel) else {
            unreachable!("any other output is taken by an input");
        };
        let (channel, span) = (offer.channel, offer.output.span);
        self.rest.waiting.remove(&(channel, Direction::Output));
        for cell in &offer.message {
            let byte = known(u8::try_from(*cell).ok().map(i64::from), span)? as u8;
            self.rest.output[stream].extend((byte != END).then_some(byte));
        }
        if self.world.tracks_causes {
            self.this.heard = self.rest.output[0].len() as u32;
        }
        self.by(Rule::Output);
        self.by_labelled_context();
        self.record(|step| step.message(channel, Some(step.id), None, &[]));
        self.end();
        Ok(())
    }

    fn by_labelled_context(&mut self) {
        if self.this.parent.is_some() {
            self.by(Rule::ParLabelled);
        }
    }

    /// The first step of any form of `?`.
    pub(super) fn input(&mut self, input: &'p Input, span: Span) -> Fallible<()> {
        let scope = self.scope();
        match input {
            Input::Channel { channel, .. } | Input::Variant { channel, .. } => {
                let request = Request::new(self.channel(channel)?, input, span);
                self.by(Rule::InputChannel);
                return self.await_message(request);
            }
            Input::Time { timer, target } => {
                self.locate(timer)?;
                let location = self.locate(target)?;
                self.write_word(location, scalar_type(&target.ty), None);
                self.by(Rule::Time);
            }
            Input::Delay { timer, time } => {
                self.locate(timer)?;
                self.word(time)?;
                self.by(Rule::Delay);
            }
            Input::Port { .. } => return doubt(span, "ports are not modelled"),
        }
        self.close(scope);
        self.end();
        Ok(())
    }

    fn await_message(&mut self, request: Request<'p>) -> Fallible<()> {
        self.wait(request.channel, Direction::Input, request.span)?;
        self.this.control = Control::Input(request);
        Ok(())
    }

    /// `⟨chi ? X, σ⟩ —ch?n→ σ[ρ(X) ↦ n]`, with the step of the output that it meets.
    pub(super) fn receive(&mut self, mut request: Request<'p>) -> Fallible<()> {
        let (channel, span) = (request.channel, request.span);
        let mut stream = std::mem::take(&mut request.pending);
        let sender = self.rest.sender(channel);
        self.by(Rule::Input);
        if let Some(sender) = sender {
            let thread = self.rest.thread(sender);
            if let Control::Output(offer) = &thread.control {
                stream.extend_from_slice(&offer.message);
            }
            self.this.heard = self.this.heard.max(thread.heard);
            self.by(Rule::Output);
            self.by(Rule::ParCommunicate);
        } else {
            let byte = self.world.model.keyboard.get(self.rest.typed as usize);
            self.rest.typed += u32::from(byte.is_some());
            stream.push(byte.copied().unwrap_or(END).into());
            self.by_labelled_context();
        }
        self.record(|step| step.message(channel, sender, Some((step.id, span)), &stream));

        let mut left = &stream[..];
        let taken = self.take_items(&mut request, &mut left);
        // An input may fail on the last of a message: a lone tag, or the count of an empty array.
        if let Some(sender) = sender
            && taken.is_err()
            && left.is_empty()
            && !is_extended(request.input.0)
        {
            self.hold_sender(sender);
            self.release(sender);
        }
        let Some(during) = taken? else {
            if is_extended(request.input.0) {
                return doubt(
                    span,
                    "an extended input that spans several outputs is not modelled",
                );
            }
            request.pending = left.to_vec();
            if let Some(sender) = sender {
                self.hold_sender(sender);
                self.release(sender);
            }
            return self.await_message(request);
        };
        match sender {
            Some(sender) if left.is_empty() => {
                self.hold_sender(sender);
                self.this.frames.push(Frame::Release(sender));
            }
            Some(sender) => {
                if let Control::Output(offer) = &mut self.rest.thread_mut(sender).control {
                    offer.message = left.to_vec();
                }
            }
            None => {}
        }
        match during {
            Some(during) => self.run(during),
            None => self.end(),
        }
        Ok(())
    }

    fn hold_sender(&mut self, sender: ThreadId) {
        let control = &mut self.rest.thread_mut(sender).control;
        if let Control::Output(offer) = control {
            let end = (offer.channel, Direction::Output);
            *control = Control::Held(offer.output.span);
            self.rest.waiting.remove(&end);
        }
    }

    /// The sender's output has become `σ`.
    pub(super) fn release(&mut self, sender: ThreadId) {
        self.rest.thread_mut(sender).heard = self.this.heard;
        self.world.ended.push(sender);
    }

    /// Stores what it can of `stream`. If that completes the input, it gives the process that
    /// runs while the sender waits.
    fn take_items(
        &mut self,
        request: &mut Request<'p>,
        stream: &mut &[Cell],
    ) -> Fallible<Option<Option<&'p Process>>> {
        let (items, expected, during) = match request.input.0 {
            Input::Channel {
                channel,
                items,
                during,
            } => (items, protocol_items(channel, None), during),
            Input::Variant { channel, variants } => {
                if request.variant.is_none() {
                    let Some(&tag) = stream.split_off_first() else {
                        return Ok(None);
                    };
                    request.variant =
                        Some(self.enter_variant(channel, variants, tag, request.span)?);
                }
                let variant = &variants[usize::from(request.variant.unwrap_or(0))];
                let expected = protocol_items(channel, Some(variant.tag));
                (&variant.items, expected, &variant.during)
            }
            _ => unreachable!("only a channel carries messages"),
        };
        while let Some(item) = items.get(request.items as usize) {
            let scope = self.scope();
            let size = self.take_item(item, expected.get(request.items as usize), stream)?;
            self.close(scope);
            let Some(size) = size else {
                return Ok(None);
            };
            *stream = &stream[size..];
            request.items += 1;
        }
        Ok(Some(during.as_ref()))
    }

    fn enter_variant(
        &mut self,
        channel: &Element,
        variants: &'p [Variant],
        tag: Cell,
        span: Span,
    ) -> Fallible<u16> {
        self.by(Rule::Variant);
        let Some(position) = variants.iter().position(|it| Cell::from(it.tag.0) == tag) else {
            let name = match protocol(channel) {
                Protocol::Variant(all) => all.get(usize::from(tag)).map(|it| it.name.clone()),
                _ => None,
            };
            let name = name.unwrap_or_else(|| tag.to_string());
            return fault(
                span,
                format!("this input has no variant for the tag `{name}`"),
            );
        };
        self.open_block();
        self.declarations(&variants[position].specifications)?;
        self.this.frames.push(Frame::then(&variants[position].body));
        Ok(position as u16)
    }

    /// How much of `stream` the item took, unless it needs more than there is.
    fn take_item(
        &mut self,
        item: &'p InputItem,
        expected: Option<&ProtocolItem>,
        stream: &mut &[Cell],
    ) -> Fallible<Option<usize>> {
        let (start, target, location) = match item {
            InputItem::Variable(target) => (0, target, self.locate(target)?),
            InputItem::Counted { count, array } => {
                let ty = scalar_type(&count.ty);
                let Some(cells) = stream.get(..ty.size() as usize) else {
                    return Ok(None);
                };
                let (length, location) =
                    (known(decode(ty, cells), count.span)?, self.locate(count)?);
                self.write(location, cells);
                let room = self.locate(array);
                let location = room.and_then(|room| first_components(room, length, count.span));
                let location = location.inspect_err(|_| *stream = &stream[cells.len()..])?;
                (cells.len(), array, location)
            }
        };
        self.obey(location, &target.ty, expected, target.span)?;
        let end = start + self.size(location, &target.ty) as usize;
        let Some(cells) = stream.get(start..end) else {
            return Ok(None);
        };
        self.write(location, cells);
        Ok(Some(end))
    }
}

fn is_extended(input: &Input) -> bool {
    match input {
        Input::Channel { during, .. } => during.is_some(),
        Input::Variant { variants, .. } => variants.iter().any(|it| it.during.is_some()),
        _ => false,
    }
}

fn first_components(mut array: Location, count: i64, span: Span) -> Fallible<Location> {
    if !(0..=array.length.into()).contains(&count) {
        let message = format!("count of {count} for an array of {}", array.length);
        return fault(span, message);
    }
    array.length = count as u32;
    Ok(array)
}

impl<'p> Request<'p> {
    pub(super) fn new(channel: Channel, input: &'p Input, span: Span) -> Self {
        Self {
            channel,
            input: Node(input),
            span,
            variant: None,
            items: 0,
            pending: Vec::new(),
        }
    }
}
