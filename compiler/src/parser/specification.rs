//! Declarations, abbreviations, definitions and allocations.

use std::rc::Rc;

use super::types::{is_base_type, primitive};
use super::{Context, Parser};
use crate::lexer::Kind;
use crate::session::{Fallible, Reported};
use crate::syntax::{
    Abbreviation, Allocation, Formal, Identifier, Mode, Process, Relation, Routine, RoutineBody,
    Scoped, SimpleProtocol, Specification, SpecificationKind, Type, ValueProcess,
};
use crate::{Diagnostic, Dialect, Span};

impl Parser<'_, '_> {
    pub(super) fn at_specification(&self, context: Context) -> bool {
        use Kind::*;
        if self.dialect == Dialect::Occam1 {
            return self.at_occam1_declaration();
        }
        match self.peek() {
            Val | Proc | Inline | Protocol | Data | Place | Chan | Timer | Port | Function
            | Use(_) | Shared | PermitAliases => {
                return true;
            }
            Result => return self.has_specification_mark(1),
            Name(_) if self.dialect == Dialect::Draft && self.word_at(0) == Some("WORKSPACE") => {
                return true;
            }
            _ => {}
        }
        let base = self.past_brackets(0);
        let starts_declaration = match self.peek_at(base) {
            Name(_) => matches!(self.peek_at(base + 1), Name(_)) && base > 0,
            kind => is_base_type(kind),
        };
        context == Context::Process && starts_declaration || self.has_specification_mark(0)
    }

    /// Whether types and names lead to a token that only a specification has.
    fn has_specification_mark(&self, start: usize) -> bool {
        use Kind::*;
        let mut ahead = start;
        loop {
            ahead = self.past_brackets(ahead);
            match self.peek_at(ahead) {
                Is | Retypes | Reshapes | Function | Inline | Chan | Timer | Port => return true,
                Colon => return ahead > start + 1,
                Query | Bang => return self.peek_at(ahead + 1) == Is,
                Line if ahead > 0 && self.peek_at(ahead - 1) == Comma => {}
                kind if kind == Comma || is_base_type(kind) => {}
                _ => return false,
            }
            ahead += 1;
        }
    }

    /// Parses one line's worth, which is several specifications in some dialects.
    pub(super) fn specification(&mut self, into: &mut Vec<Specification>) -> Fallible<()> {
        let span = self.line_span();
        let kind = match (self.peek(), self.peek_at(1)) {
            (Kind::Use(name), _) => {
                self.advance();
                SpecificationKind::Use(name)
            }
            (Kind::Place, _) => match self.allocation()? {
                Some(allocation) => allocation,
                None => return Ok(()),
            },
            _ if self.dialect == Dialect::Occam1 => return self.occam1_declaration(into),
            _ if self.dialect == Dialect::Draft && self.eat_word("WORKSPACE") => {
                let array = Box::new(self.operand()?);
                self.colon()?;
                SpecificationKind::Place(array.clone(), Allocation::In(array))
            }
            (Kind::Shared, _) => SpecificationKind::Shared(self.pragma_names()?),
            (Kind::PermitAliases, _) => SpecificationKind::PermitAliases(self.pragma_names()?),
            (Kind::Proc, Kind::Open) if self.dialect == Dialect::Draft => return self.named(into),
            (Kind::Proc, _) | (Kind::Inline, Kind::Proc) => self.procedure()?,
            (Kind::Function, _) => {
                return self.fail("a FUNCTION starts with the types of its results");
            }
            (Kind::Protocol, _) => self.protocol()?,
            (Kind::Data, _) => self.data_type()?,

            _ => return self.named(into),
        };
        into.push(Specification::new(kind, span));
        Ok(())
    }

    fn pragma_names(&mut self) -> Fallible<Vec<Identifier>> {
        self.advance();
        let names = self.separated(Kind::Comma, Self::identifier)?;
        self.eat(Kind::Colon);
        Ok(names)
    }

    pub(super) fn colon(&mut self) -> Fallible<()> {
        if self.eat(Kind::Colon) {
            return Ok(());
        }
        let error = match self.peek() {
            Kind::Line | Kind::End => {
                let error = self.error_here("this specification lacks its colon");
                let error = error
                    .help("end it with `:`")
                    .fix(self.previous().span.after(), ":");
                let _ = self.refuse::<()>(error);
                self.note_failure();
                return Ok(());
            }
            Kind::Becomes | Kind::Equal => self
                .error_here("a declaration gives no value")
                .help("assign one afterwards, or write a constant as in `VAL INT n IS 10:`"),
            Kind::OpenSquare => self
                .error_here("an array's length comes before its type")
                .help("write it as in `[10]INT a:`"),
            _ => return self.expected("`:`"),
        };
        self.refuse(error)
    }

    /// The colon, alone on a line, that ends a definition of several lines.
    pub(super) fn closing_colon(&mut self, name: Identifier) {
        let indent = self.indent;
        if self
            .next_indent()
            .is_some_and(|next| next + super::INDENT > indent)
            && self.peek_at(1) == Kind::Colon
        {
            self.start_line(indent);
            self.advance();
            return;
        }
        self.note_failure();
        let word = self.session.spelling(name.symbol);
        let error = if let Some(distance) = self.distance_to_closing_colon() {
            let message = format!("this line is indented too little to be inside `{word}`");
            let error = Diagnostic::error(self.token_at(self.position + 1).span, message);
            self.position += distance + 1;
            error.also(self.previous().span, "its definition ends here")
        } else {
            let message = format!("the definition of `{word}` lacks its closing colon");
            let help = "end it with `:` on a line of its own, indented like its first line";
            let last = self.previous().span;
            let rest = &self.session.sources.file(last.file).text[last.end as usize..];
            let end = last.end + rest.find('\n').unwrap_or(rest.len()) as u32;
            let colon = format!("\n{}:", " ".repeat(indent as usize));
            Diagnostic::error(name.span, message)
                .help(help)
                .fix(Span { end, ..last }.after(), colon)
        };
        self.session.report(error);
    }

    fn mode(&mut self) -> Option<Mode> {
        let span = self.span();
        if self.eat(Kind::Val) {
            return Some(Mode::Value);
        }
        if self.eat(Kind::Result) {
            self.extension(span, "RESULT before a type", Dialect::Kroc);
            return Some(Mode::Reference);
        }
        let before_type = match self.peek_at(1) {
            Kind::Name(_) => matches!(self.peek_at(2), Kind::Name(_)),
            kind => kind == Kind::OpenSquare || primitive(kind).is_some(),
        };
        (before_type && self.eat_word("INITIAL")).then(|| {
            self.extension(span, "INITIAL", Dialect::Kroc);
            Mode::Initial
        })
    }

    /// Whether a name that is being specified comes next, with no specifier before it.
    fn at_bare_name(&self) -> bool {
        use Kind::*;
        matches!(self.peek(), Name(_))
            && matches!(
                self.peek_at(1),
                Is | Retypes | Reshapes | Query | Bang | Equal | Becomes | Colon | Close
            )
    }

    /// A declaration, an abbreviation or a function.
    fn named(&mut self, into: &mut Vec<Specification>) -> Fallible<()> {
        let span = self.line_span();
        let inline = self.eat(Kind::Inline);
        let mode = self.mode();
        let specifier = if self.at_bare_name() {
            None
        } else {
            Some(self.ty()?)
        };
        if let (None, Some(ty)) = (mode, &specifier)
            && (inline || matches!(self.peek(), Kind::Comma | Kind::Function | Kind::Inline))
        {
            let kind = self.function(ty.clone(), inline)?;
            into.push(Specification::new(kind, span));
            return Ok(());
        }
        let mut name = self.identifier()?;
        if let (None, Some(ty)) = (mode, &specifier)
            && !matches!(
                self.peek(),
                Kind::Is | Kind::Retypes | Kind::Reshapes | Kind::Query | Kind::Bang
            )
        {
            let mut names = vec![name];
            if self.eat(Kind::Comma) {
                names.extend(self.separated(Kind::Comma, Self::identifier)?);
            }
            let kind = self.declaration(ty.clone(), names);
            into.extend(kind.map(|kind| Specification::new(kind, span)));
            return self.colon();
        }
        loop {
            let abbreviation =
                self.abbreviation(mode.unwrap_or(Mode::Reference), specifier.clone(), name)?;
            into.push(Specification::new(
                SpecificationKind::Abbreviate(Box::new(abbreviation)),
                span,
            ));
            if self.dialect != Dialect::Draft || !self.eat(Kind::Comma) {
                return self.colon();
            }
            name = self.identifier()?;
        }
    }

    fn abbreviation(
        &mut self,
        mut mode: Mode,
        mut specifier: Option<Type>,
        name: Identifier,
    ) -> Fallible<Abbreviation> {
        if specifier.as_mut().is_some_and(|ty| self.number_nodes(ty)) {
            mode = Mode::Value;
        }
        let direction = self.direction();
        let relation = match self.peek() {
            Kind::Is => Relation::Is,
            Kind::Retypes => Relation::Retypes,
            Kind::Reshapes => Relation::Reshapes,
            _ => return self.expected("`IS`"),
        };
        self.advance();
        let value = self.expression()?;
        match self.known_number(&value) {
            Some(number) => self.literals.insert(name.symbol, number),
            None => self.literals.remove(&name.symbol),
        };
        Ok(Abbreviation {
            mode,
            specifier,
            name,
            direction,
            relation,
            value,
        })
    }

    fn formals(&mut self) -> Fallible<Vec<Formal>> {
        let mut last: Option<(Mode, Type)> = None;
        self.parenthesised(|parser| {
            let shares_specifier = parser.at_bare_name()
                || parser.word_at(0).is_some() && parser.peek_at(1) == Kind::Comma;
            let (mut mode, mut specifier) = match last.clone() {
                Some(last) if shares_specifier => last,
                None if shares_specifier => return parser.fail("this parameter has no type"),
                _ => (parser.mode().unwrap_or(Mode::Reference), parser.ty()?),
            };
            if parser.number_nodes(&mut specifier) {
                mode = Mode::Value;
            }
            last = Some((mode, specifier.clone()));
            Ok(Formal {
                mode,
                specifier,
                name: parser.identifier()?,
                direction: parser.direction(),
            })
        })
    }

    fn procedure(&mut self) -> Fallible<SpecificationKind> {
        let inline = self.eat(Kind::Inline);
        self.advance();
        let name = self.identifier()?;
        let formals = self.formals()?;
        let body = RoutineBody::Process(self.procedure_body(name)?);
        Ok(SpecificationKind::Routine(Rc::new(Routine {
            name,
            inline,
            formals,
            body,
            span: self.since(name.span),
        })))
    }

    /// With its colon, which the older dialects may put at the end of the last line.
    pub(super) fn procedure_body(&mut self, name: Identifier) -> Fallible<Process> {
        let closable = usize::from(matches!(self.dialect, Dialect::Occam1 | Dialect::Draft));
        self.closable += closable;
        let failures = self.failures;
        let body = self.body("a PROC");
        self.closable -= closable;
        // A last line that does not parse may have had the colon.
        let may_have_ended = closable > 0
            && self.failures > failures
            && matches!(self.previous().kind, Kind::Colon | Kind::Invalid);
        if body.is_ok()
            && !self.eat(Kind::Colon)
            && (!may_have_ended || self.peek_at(1) == Kind::Colon)
        {
            self.closing_colon(name);
        }
        body
    }

    /// After the first result type.
    fn function(&mut self, first: Type, inline: bool) -> Fallible<SpecificationKind> {
        let mut types = vec![first];
        while self.eat(Kind::Comma) {
            types.push(self.ty()?);
        }
        let inline = self.eat(Kind::Inline) || inline;
        self.expect(Kind::Function)?;
        let operator = match self.peek() {
            Kind::String(string) => Some(self.operator_name(string)),
            _ => None,
        };
        let name = match operator {
            Some(name) => {
                self.extension(name.span, "a user-defined operator", Dialect::Kroc);
                self.advance();
                name
            }
            None => self.identifier()?,
        };
        let formals = self.formals()?;
        if operator.is_some() {
            self.check_operator(name, formals.len(), types.len())?;
        }
        let value_process = if self.eat(Kind::Is) {
            let item = ValueProcess {
                body: Process::skip(name.span),
                results: self.expressions()?,
            };
            self.colon()?;
            Scoped {
                specifications: Vec::new(),
                item,
            }
        } else {
            let value_process = self.one_component("a FUNCTION", Self::value_process)?;
            self.closing_colon(name);
            value_process
        };
        let body = RoutineBody::Function(types, value_process);
        Ok(SpecificationKind::Routine(Rc::new(Routine {
            name,
            inline,
            formals,
            body,
            span: self.since(name.span),
        })))
    }

    fn sequential_protocol(&mut self) -> Fallible<Vec<SimpleProtocol>> {
        self.separated(Kind::Semicolon, Self::simple_protocol)
    }

    /// The tags or fields of a definition, which is of no use with one missing.
    fn members<T>(
        &mut self,
        owner: &str,
        parse: impl FnMut(&mut Self) -> Fallible<T>,
    ) -> Fallible<T> {
        let (failures, errors) = (self.failures, self.session.errors());
        let members = self.one_component(owner, parse)?;
        if self.failures > failures || self.session.errors() > errors {
            return Err(Reported);
        }
        Ok(members)
    }

    fn protocol(&mut self) -> Fallible<SpecificationKind> {
        self.advance();
        let name = self.identifier()?;
        if self.eat(Kind::Is) {
            let items = self.sequential_protocol()?;
            self.colon()?;
            return Ok(SpecificationKind::Protocol(name, items));
        }
        let variants = self.members("a PROTOCOL without IS", |parser| {
            parser.expect(Kind::Case)?;
            parser.components(|parser| {
                let tag = parser.identifier()?;
                let has_items = parser.eat(Kind::Semicolon);
                Ok((
                    tag,
                    if has_items {
                        parser.sequential_protocol()?
                    } else {
                        Vec::new()
                    },
                ))
            })
        })?;
        self.closing_colon(name);
        Ok(SpecificationKind::VariantProtocol(name, variants))
    }

    fn data_type(&mut self) -> Fallible<SpecificationKind> {
        self.advance();
        self.expect(Kind::Type)?;
        let name = self.identifier()?;
        if self.eat(Kind::Is) {
            let ty = self.ty()?;
            self.colon()?;
            return Ok(SpecificationKind::DataType(name, ty));
        }
        let (packed, fields) = self.members("a DATA TYPE without IS", |parser| {
            let packed = parser.eat(Kind::Packed);
            parser.expect(Kind::Record)?;
            let fields = parser.components(|parser| {
                let field = (
                    parser.ty()?,
                    parser.separated(Kind::Comma, Self::identifier)?,
                );
                parser.colon()?;
                Ok(field)
            })?;
            Ok((packed, fields))
        })?;
        self.closing_colon(name);
        Ok(SpecificationKind::Record {
            name,
            packed,
            fields,
        })
    }

    /// Gives `None` for a configuration's `PLACE channels ON arc:`, since links are inferred.
    fn allocation(&mut self) -> Fallible<Option<SpecificationKind>> {
        self.advance();
        let mut placed = self.separated(Kind::Comma, Self::operand)?;
        if self.configured.is_some() && self.eat_word("ON") {
            self.operand()?;
            return self.colon().map(|()| None);
        }
        if let Some(second) = placed.get(1) {
            return self.refuse(Diagnostic::error(second.span, "PLACE takes one name"));
        }
        let allocation = if self.eat(Kind::At) {
            if self.word_at(0) == Some("WORKSPACE") && self.peek_at(1) != Kind::Colon {
                self.advance();
                self.expression()?;
                Allocation::Hint
            } else {
                Allocation::At(Box::new(self.expression()?))
            }
        } else if !self.eat_word("IN") {
            return self.expected("`AT` or `IN`");
        } else if self.eat_word("WORKSPACE") || self.eat_word("VECSPACE") {
            Allocation::Hint
        } else if self.dialect == Dialect::Draft {
            Allocation::In(Box::new(self.operand()?))
        } else {
            return self.expected("`WORKSPACE` or `VECSPACE`");
        };
        self.colon()?;
        Ok(Some(SpecificationKind::Place(
            Box::new(placed.swap_remove(0)),
            allocation,
        )))
    }
}
