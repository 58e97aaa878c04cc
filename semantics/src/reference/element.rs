//! `ρ(X)` and `γ(chi)`, extended to subscripts, fields, segments and tables of channels.

use occrun_compiler::tree::{Element, ElementKind, Expression, NameId, Type};

use super::Step;
use super::configuration::Channel;
use super::halt::{Fallible, fault};
use super::store::{CHANNEL, Datum, Location, cells, decode, known, same_length};

impl<'p> Step<'_, 'p> {
    /// No two declarations share a [`NameId`] and nothing recurses, so the latest binding is the
    /// one that the text means, in a procedure's body too.
    #[inline]
    fn look_up(&self, name: NameId) -> Datum {
        let mut thread = &*self.this;
        loop {
            let mut bindings = thread.bindings.iter().rev();
            if let Some((_, datum)) = bindings.find(|(bound, _)| *bound == name) {
                return *datum;
            }
            let parent = thread
                .parent
                .expect("every name is bound before it is used");
            thread = self.rest.thread(parent);
        }
    }

    #[inline]
    pub(super) fn denote(&mut self, element: &'p Element) -> Fallible<Datum> {
        let datum = match &element.kind {
            ElementKind::Name(name) => self.look_up(*name),
            ElementKind::Subscript { array, index } => {
                Datum::Stored(self.subscript(array, index, element)?)
            }
            _ => Datum::Stored(self.rarer_element(element)?),
        };
        for check in self.world.model.overlaps.of(element) {
            if self.decide(&check.overlaps)? != 0 {
                let message = "one variable or channel is used under two names";
                return fault(element.span, message);
            }
        }
        Ok(datum)
    }

    #[inline]
    pub(super) fn locate(&mut self, element: &'p Element) -> Fallible<Location> {
        match self.denote(element)? {
            Datum::Stored(location) => Ok(location),
            word => self.materialise(word, &element.ty),
        }
    }

    /// `γ(chi)`
    pub(super) fn channel(&mut self, element: &'p Element) -> Fallible<Channel> {
        let scope = self.scope();
        let location = self.locate(element)?;
        let identity = decode(CHANNEL, self.read(location));
        self.close(scope);
        known(identity, element.span).map(Channel)
    }

    fn subscript(
        &mut self,
        array: &'p Element,
        index: &'p Expression,
        whole: &Element,
    ) -> Fallible<Location> {
        let (location, index) = (self.locate(array)?, self.decide(index)?);
        if !(0..location.length.into()).contains(&index) {
            let message = format!("subscript {index} of an array of {}", location.length);
            return fault(whole.span, message);
        }
        let offset = location.offset + (index as u64 * self.stride(location, &whole.ty)) as u32;
        let part = Location::new(location.area, offset, &whole.ty);
        Ok(match cells(&whole.ty) {
            Some(_) => part,
            None => {
                let lengths = self.lengths(location, &array.ty);
                self.shaped(part, &whole.ty, &lengths[1..])
            }
        })
    }

    fn rarer_element(&mut self, element: &'p Element) -> Fallible<Location> {
        let ty = &element.ty;
        match &element.kind {
            ElementKind::Field { record, field } => {
                let Type::Record(layout) = &record.ty else {
                    unreachable!("only a record has fields");
                };
                let location = self.locate(record)?;
                let offset = location.offset + layout.fields[*field].offset;
                Ok(Location::new(location.area, offset, ty))
            }
            ElementKind::Segment {
                array,
                start,
                count,
            } => {
                let (mut location, start) = (self.locate(array)?, self.decide(start)?);
                let length = i64::from(location.length);
                let count = match count {
                    Some(count) => self.decide(count)?,
                    None => length - start,
                };
                if start < 0 || count < 0 || start + count > length {
                    let message =
                        format!("segment FROM {start} FOR {count} of an array of {length}");
                    return fault(element.span, message);
                }
                let stride = self.stride(location, ty.component().unwrap_or(ty));
                location.offset += (start as u64 * stride) as u32;
                location.length = count as u32;
                Ok(location)
            }
            ElementKind::Table(parts) => {
                let (mut channels, mut lengths) = (Vec::new(), Vec::new());
                for part in parts {
                    let location = self.locate(part)?;
                    let own = self.lengths(location, &part.ty);
                    for (&wanted, &given) in lengths.iter().zip(&own) {
                        same_length(wanted, given, part.span)?;
                    }
                    lengths = own;
                    self.append(Datum::Stored(location), &part.ty, &mut channels);
                }
                lengths.insert(0, parts.len() as u32);
                let location = self.hold(&channels, ty)?;
                Ok(self.shaped(location, ty, &lengths))
            }
            ElementKind::Value(value) => self.stored(value),
            ElementKind::Name(_) | ElementKind::Subscript { .. } => self.locate(element),
        }
    }
}
