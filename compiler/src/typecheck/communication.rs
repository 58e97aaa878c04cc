//! Inputs and outputs, held to their protocols.

use super::expression::Term;
use super::scope::closest;
use super::types::{Item, Protocol, Shape, Ty};
use super::{Checker, all, count, element};
use crate::session::{Fallible, Reported};
use crate::syntax::{self, ExpressionKind as Syntax, Identifier, InputKind, Scoped};
use crate::tree::{Direction, Element, Input, InputItem, OutputItem, ProcessKind, Tag, Variant};
use crate::{Diagnostic, Dialect, Span};

impl Checker<'_, '_> {
    /// The channel, timer or port on the left of `?` or `!`.
    fn end(
        &mut self,
        written: &syntax::Expression,
        direction: Direction,
    ) -> Fallible<(Element, Ty)> {
        let term = self.term(written, None)?;
        let (ty, span) = (term.ty.clone(), written.span);
        match ty {
            Ty::Timer if direction == Direction::Output => {
                return self.fail(span, "a timer can only be input from");
            }
            Ty::Channel(_) | Ty::Timer | Ty::Port(_) => {}
            _ => {
                let mut error =
                    Diagnostic::error(span, format!("{} is {ty}, not a channel", self.quote(span)));
                error.help =
                    (!ty.is_data()).then(|| "choose one of them with a subscript".to_owned());
                return self.refuse(error);
            }
        }
        let element = term.into_element();
        self.note_direction(&element, direction)?;
        Ok((element, ty))
    }

    pub(super) fn input(&mut self, input: &syntax::Input, span: Span) -> Fallible<Input> {
        let end = self.end(&input.source, Direction::Input);
        let variants = match &input.kind {
            InputKind::Case(variants) => &variants[..],
            _ => &[],
        };
        let (source, ty) = end.inspect_err(|_| self.stranded_variants(variants))?;
        let tags = variants
            .iter()
            .filter_map(|variant| Some((variant.item.tag?, variant.item.span)));
        self.index_communication((&source, &ty), Direction::Input, span, tags);
        match (&ty, &input.kind) {
            (Ty::Channel(protocol), InputKind::Items(items, during)) => {
                let items = self
                    .untagged(protocol, span)
                    .and_then(|wanted| self.items(items, wanted, span, Self::input_item));
                let during = during.as_ref().map(|during| self.process(during));
                Ok(Input::Channel {
                    channel: source,
                    items: items?,
                    during,
                })
            }
            (Ty::Channel(protocol), InputKind::Case(variants)) => {
                self.require_tags(protocol, span)
                    .inspect_err(|_| self.stranded_variants(variants))?;
                let distinct =
                    self.distinct(variants.iter().flat_map(|variant| &variant.item.tag), "tag");
                let variants = all(variants
                    .iter()
                    .map(|variant| self.variant(Some(protocol), variant)))?;
                distinct?;
                Ok(Input::Variant {
                    channel: source,
                    variants,
                })
            }
            (Ty::Timer, InputKind::After(time)) => Ok(Input::Delay {
                timer: source,
                time: self.value_of(time, &Ty::INT)?,
            }),
            (_, InputKind::After(_)) => {
                self.fail(span, format!("`? AFTER` waits on a TIMER, not on {ty}"))
            }
            (_, InputKind::Items(items, None)) => {
                let item = self.only_item(items, &ty, span)?;
                Ok(match &ty {
                    Ty::Port(data) => Input::Port {
                        port: source,
                        target: self.target_of(item, Some(data))?,
                    },
                    _ => Input::Time {
                        timer: source,
                        target: self.target_of(item, Some(&Ty::INT))?,
                    },
                })
            }
            _ => self.fail(
                span,
                format!("this kind of input needs a channel, not {ty}"),
            ),
        }
    }

    pub(super) fn output(
        &mut self,
        written: &syntax::Expression,
        items: &[syntax::Item],
        span: Span,
    ) -> Fallible<ProcessKind> {
        let (channel, ty) = self.end(written, Direction::Output)?;
        let tag = element::written_root(&items[0].value).map(|tag| (tag, span));
        self.index_communication((&channel, &ty), Direction::Output, span, tag.into_iter());
        let protocol = match &ty {
            Ty::Channel(protocol) => protocol,
            Ty::Port(data) => {
                let item = self.only_item(items, &ty, span)?;
                return Ok(ProcessKind::PortOutput {
                    port: channel,
                    value: self.value_of(item, data)?,
                });
            }
            _ => unreachable!("only channels and ports are output to"),
        };
        if !matches!(protocol.shape, Shape::Variant(_)) {
            let wanted = self.untagged(protocol, span)?;
            return Ok(ProcessKind::Output {
                channel,
                tag: None,
                items: self.items(items, wanted, span, Self::output_item)?,
            });
        }
        let (None, Syntax::Name(name)) = (&items[0].count, &items[0].value.kind) else {
            return self.fail(
                items[0].value.span,
                format!("a message of the protocol {protocol} starts with a tag"),
            );
        };
        let (tag, wanted) = self.tag(protocol, *name)?;
        Ok(ProcessKind::Output {
            channel,
            tag: Some(tag),
            items: self.items(&items[1..], Some(wanted), span, Self::output_item)?,
        })
    }

    fn only_item<'i>(
        &mut self,
        items: &'i [syntax::Item],
        ty: &Ty,
        span: Span,
    ) -> Fallible<&'i syntax::Expression> {
        match items {
            [syntax::Item { count: None, value }] => Ok(value),
            _ => self.fail(span, format!("{ty} takes one value at a time")),
        }
    }

    /// What a message with no tag holds, or `None` if it may hold anything.
    fn untagged<'p>(&mut self, protocol: &'p Protocol, span: Span) -> Fallible<Option<&'p [Item]>> {
        match &protocol.shape {
            Shape::Any => Ok(None),
            Shape::Sequential(items) => Ok(Some(items)),
            Shape::Variant(_) => {
                let error = Diagnostic::error(span, format!("{protocol} is a variant protocol"));
                self.refuse(error.help("input from it with `? CASE`"))
            }
        }
    }

    fn require_tags(&mut self, protocol: &Protocol, span: Span) -> Fallible<()> {
        match protocol.shape {
            Shape::Variant(_) => Ok(()),
            _ => self.fail(
                span,
                format!("`? CASE` needs a variant protocol, and {protocol} is not one"),
            ),
        }
    }

    fn tag<'p>(&mut self, protocol: &'p Protocol, name: Identifier) -> Fallible<(Tag, &'p [Item])> {
        if let Some(found) = protocol.variant(name.symbol) {
            self.index_member(name, protocol.identity.as_ref(), found.0.0.into());
            return Ok(found);
        }
        let word = self.spelling(name.symbol);
        let mut error = Diagnostic::error(
            name.span,
            format!("the protocol {protocol} has no tag `{word}`"),
        );
        if let Shape::Variant(variants) = &protocol.shape {
            let similar = closest(word, variants.iter().map(|(tag, _)| self.spelling(*tag)));
            error = error.suggest(similar);
        }
        self.refuse(error)
    }

    /// Checks the processes of an input whose channel has an error.
    fn stranded_variants(&mut self, variants: &[Scoped<syntax::Variant>]) {
        for variant in variants {
            let _ = self.variant(None, variant);
        }
    }

    fn variant(
        &mut self,
        protocol: Option<&Protocol>,
        variant: &Scoped<syntax::Variant>,
    ) -> Fallible<Variant> {
        self.in_scope(|checker| {
            let syntax::Variant {
                tag,
                items,
                during,
                body,
                span,
            } = &variant.item;
            let specifications = checker.plain_specifications(&variant.specifications, "a variant");
            checker.index_scope(*span);
            let message = protocol
                .zip(*tag)
                .ok_or(Reported)
                .and_then(|(protocol, tag)| {
                    let (tag, wanted) = checker.tag(protocol, tag)?;
                    Ok((
                        tag,
                        checker.items(items, Some(wanted), *span, Self::input_item)?,
                    ))
                });
            let during = during.as_ref().map(|during| checker.process(during));
            let body = checker.process(body);
            let (tag, items) = message?;
            Ok(Variant {
                specifications: specifications?,
                tag,
                items,
                during,
                body,
                span: *span,
            })
        })
    }

    fn items<T>(
        &mut self,
        items: &[syntax::Item],
        wanted: Option<&[Item]>,
        span: Span,
        check: fn(&mut Self, &syntax::Item, Option<&Item>) -> Fallible<T>,
    ) -> Fallible<Vec<T>> {
        let Some(wanted) = wanted else {
            return all(items.iter().map(|item| check(self, item, None)));
        };
        if wanted.len() != items.len() {
            let message = format!(
                "the protocol has {} here, but this has {}",
                count(wanted.len(), "item"),
                items.len()
            );
            let mut error = Diagnostic::error(span, message);
            let parts: Vec<_> = wanted.iter().map(Item::to_string).collect();
            error.help = (!parts.is_empty()).then(|| format!("it carries `{}`", parts.join("; ")));
            return self.refuse(error);
        }
        all(items
            .iter()
            .zip(wanted)
            .map(|(item, wanted)| match (&item.count, wanted) {
                (None, Item::Value(_)) | (Some(_), Item::Counted(..)) => {
                    check(self, item, Some(wanted))
                }
                (None, _) => {
                    let error = Diagnostic::error(
                        item.value.span,
                        format!("the protocol has the counted array {wanted} here"),
                    );
                    self.refuse(error.help("write the count, `::`, and the array"))
                }
                (Some(count), _) => self.fail(
                    count.span.to(item.value.span),
                    format!("the protocol has {wanted} here, not a counted array"),
                ),
            }))
    }

    fn target_of(
        &mut self,
        written: &syntax::Expression,
        wanted: Option<&Ty>,
    ) -> Fallible<Element> {
        let (variable, ty) = self.target(written)?;
        if let Some(wanted) = wanted.filter(|wanted| !wanted.matches(&ty)) {
            let message = format!(
                "the value that arrives is {wanted}, but {} is {ty}",
                self.quote(written.span)
            );
            return self.fail(written.span, message);
        }
        Ok(variable)
    }

    /// Checks the types of the two halves of `count :: array`.
    fn counted(
        &mut self,
        count: (&Ty, Span),
        array: (&Ty, Span),
        wanted: Option<&Item>,
    ) -> Fallible<()> {
        let Some((_, found)) = array.0.as_array() else {
            return self.fail(
                array.1,
                format!("{} is {}, not an array", self.quote(array.1), array.0),
            );
        };
        match wanted {
            Some(Item::Counted(ty, component)) => {
                self.require(ty, count.0, count.1)?;
                if component.matches(found) {
                    Ok(())
                } else {
                    self.require(&Ty::array(None, component.clone()), array.0, array.1)
                }
            }
            _ if count.0.is_whole_number() => Ok(()),
            _ => self.fail(
                count.1,
                format!("a count is a BYTE or an integer, not {}", count.0),
            ),
        }
    }

    fn input_item(&mut self, item: &syntax::Item, wanted: Option<&Item>) -> Fallible<InputItem> {
        let Some(written_count) = &item.count else {
            return self
                .target_of(&item.value, value_type(wanted))
                .map(InputItem::Variable);
        };
        let ((count, count_type), (array, array_type)) =
            (self.target(written_count)?, self.target(&item.value)?);
        if let Some(Item::Counted(wanted, _)) = wanted
            && !wanted.matches(&count_type)
        {
            return self.refuse(self.variable_mismatch(wanted, &count_type, count.span));
        }
        self.counted((&count_type, count.span), (&array_type, array.span), wanted)?;
        if self.unit.dialect == Dialect::Occam21
            && let Some(name) = element::written_root(written_count)
            && let Some(again) = subscript_using(&item.value, name)
        {
            let error = Diagnostic::error(
                again,
                "the count of a counted array cannot be used to choose where the array goes",
            );
            let error = error.also(count.span, "it is input at the same time as the array");
            return self.refuse(
                error.help("occam 2 allowed this, and so does every dialect but occam2.1"),
            );
        }
        Ok(InputItem::Counted { count, array })
    }

    fn output_item(&mut self, item: &syntax::Item, wanted: Option<&Item>) -> Fallible<OutputItem> {
        let Some(count) = &item.count else {
            return Ok(OutputItem::Value(match value_type(wanted) {
                Some(ty) => self.value_of(&item.value, ty)?,
                None => self.value(&item.value, None)?.expression,
            }));
        };
        let (count_hint, array_hint) = match wanted {
            Some(Item::Counted(count, component)) => {
                (Some(count), Some(Ty::array(None, component.clone())))
            }
            _ => (None, None),
        };
        let (count, array) = (
            self.value(count, count_hint)?,
            self.value(&item.value, array_hint.as_ref())?,
        );
        self.counted((&count.ty, count.span()), (&array.ty, array.span()), wanted)?;
        self.check_constant_count(&count, &array)?;
        Ok(OutputItem::Counted {
            count: count.expression,
            array: array.expression,
        })
    }

    fn check_constant_count(&mut self, count: &Term, array: &Term) -> Fallible<()> {
        let length = array.ty.as_array().and_then(|(length, _)| length);
        match count.expression.as_int() {
            Some(sent) if sent < 0 || length.is_some_and(|length| sent > length.into()) => self
                .fail(
                    count.span(),
                    format!("{sent} components cannot be sent from {}", array.ty),
                ),
            _ => Ok(()),
        }
    }
}

fn value_type(item: Option<&Item>) -> Option<&Ty> {
    match item? {
        Item::Value(ty) => Some(ty),
        Item::Counted(..) => None,
    }
}

/// Where `name` occurs in the subscripts and bounds of an element.
fn subscript_using(element: &syntax::Expression, name: Identifier) -> Option<Span> {
    fn occurs(expression: &syntax::Expression, name: Identifier) -> Option<Span> {
        match &expression.kind {
            Syntax::Name(found) => (found.symbol == name.symbol).then_some(found.span),
            Syntax::Subscript(a, b) | Syntax::Dyadic(_, a, b) => {
                occurs(a, name).or_else(|| occurs(b, name))
            }
            Syntax::Parenthesised(inner)
            | Syntax::Monadic(_, inner)
            | Syntax::Convert(_, _, inner) => occurs(inner, name),
            Syntax::Call(_, parts) | Syntax::Table(parts) => {
                parts.iter().find_map(|part| occurs(part, name))
            }
            _ => None,
        }
    }
    match &element.kind {
        Syntax::Subscript(whole, index) => {
            occurs(index, name).or_else(|| subscript_using(whole, name))
        }
        Syntax::Segment {
            array,
            start,
            count,
        } => start
            .iter()
            .chain(count)
            .find_map(|bound| occurs(bound, name))
            .or_else(|| subscript_using(array, name)),
        _ => None,
    }
}
