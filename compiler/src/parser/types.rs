//! Types, specifiers and protocols.

use super::{Parser, occam_pi};
use crate::Dialect;
use crate::lexer::Kind;
use crate::session::Fallible;
use crate::syntax::{Primitive, SimpleProtocol, Type, TypeKind};
use crate::tree::Scalar;

pub(super) fn primitive(kind: Kind) -> Option<Primitive> {
    Some(Primitive::Sized(match kind {
        Kind::Int => return Some(Primitive::Int),
        Kind::Bool => Scalar::Bool,
        Kind::Byte => Scalar::Byte,
        Kind::Int16 => Scalar::Int16,
        Kind::Int32 => Scalar::Int32,
        Kind::Int64 => Scalar::Int64,
        Kind::Real32 => Scalar::Real32,
        Kind::Real64 => Scalar::Real64,
        _ => return None,
    }))
}

/// Whether a token can be what is left of a type when its dimensions are taken away.
pub(super) fn is_base_type(kind: Kind) -> bool {
    primitive(kind).is_some()
        || matches!(kind, Kind::Name(_) | Kind::Chan | Kind::Timer | Kind::Port)
}

impl Parser<'_, '_> {
    /// Looks past any groups in square brackets that start `ahead`, but not past the line.
    pub(super) fn past_brackets(&self, mut ahead: usize) -> usize {
        let mut depth = 0_usize;
        loop {
            match self.peek_at(ahead) {
                Kind::OpenSquare => depth += 1,
                _ if depth == 0 => return ahead,
                Kind::CloseSquare => depth -= 1,
                Kind::End => return ahead,
                Kind::Line if !self.continues_line(self.peek_at(ahead - 1)) => return ahead,
                _ => {}
            }
            ahead += 1;
        }
    }

    pub(super) fn ty(&mut self) -> Fallible<Type> {
        let start = self.span();
        let mut kind = self.nested(Self::type_kind)?;
        if self.dialect == Dialect::Draft
            && !matches!(kind, TypeKind::Array(..))
            && self.peek() == Kind::Port
        {
            kind = TypeKind::Port(Box::new(Type {
                kind,
                span: self.since(start),
            }));
            self.advance();
        }
        Ok(Type {
            kind,
            span: self.since(start),
        })
    }

    fn type_kind(&mut self) -> Fallible<TypeKind> {
        if let Some(primitive) = primitive(self.peek()) {
            self.advance();
            return Ok(TypeKind::Primitive(primitive));
        }
        if let Kind::Name(_) = self.peek() {
            return self.identifier().map(TypeKind::Named);
        }
        if self.eat(Kind::OpenSquare) {
            let length = match self.peek() {
                Kind::CloseSquare => None,
                _ => Some(Box::new(self.expression()?)),
            };
            self.expect(Kind::CloseSquare)?;
            return Ok(TypeKind::Array(length, Box::new(self.ty()?)));
        }
        match self.peek() {
            Kind::Chan => self.channel_type(),
            Kind::Timer => {
                self.advance();
                Ok(TypeKind::Timer)
            }
            Kind::Port => {
                let span = self.advance();
                if !self.eat(Kind::Of) {
                    self.extension(span, "PORT without OF", Dialect::Kroc);
                }
                Ok(TypeKind::Port(Box::new(self.ty()?)))
            }
            Kind::Proc if self.dialect == Dialect::Draft => {
                self.advance();
                let specifiers =
                    self.parenthesised(|parser| Ok((parser.eat(Kind::Val), parser.ty()?)))?;
                Ok(TypeKind::Procedure(specifiers))
            }
            _ => self.expected("a type"),
        }
    }

    fn channel_type(&mut self) -> Fallible<TypeKind> {
        let span = self.advance();
        if self.peek() == Kind::Type {
            return Err(self
                .session
                .conclude(occam_pi(span.to(self.span()), "`CHAN TYPE`")));
        }
        if !self.eat(Kind::Of) {
            if self.dialect == Dialect::Draft {
                return Ok(TypeKind::Channel(Box::new(SimpleProtocol::Any(span))));
            }
            if self.word_at(0).is_some()
                && matches!(self.peek_at(1), Kind::Colon | Kind::Comma | Kind::Close)
            {
                let error = self.error_here("this channel has no protocol");
                return self.refuse(error.help("say what it carries, as in `CHAN OF INT c:`"));
            }
            self.extension(span, "CHAN without OF", Dialect::Kroc);
        }
        Ok(TypeKind::Channel(Box::new(self.simple_protocol()?)))
    }

    pub(super) fn simple_protocol(&mut self) -> Fallible<SimpleProtocol> {
        if self.peek() == Kind::Any {
            return Ok(SimpleProtocol::Any(self.advance()));
        }
        let ty = self.ty()?;
        if !self.eat(Kind::DoubleColon) {
            return Ok(SimpleProtocol::Value(ty));
        }
        if !(self.eat(Kind::OpenSquare) && self.eat(Kind::CloseSquare)) {
            return self.expected("`[]` after `::`");
        }
        Ok(SimpleProtocol::Counted(ty, self.ty()?))
    }
}
