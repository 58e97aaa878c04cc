//! The preprocessor's values, and the expressions of `#IF` and `#DEFINE`.

use std::collections::HashMap;
use std::rc::Rc;

use super::{Kind, Token, foreign_operator};
use crate::session::{Fallible, Reported, Session};
use crate::{Diagnostic, Options, Span, limits};

/// What a preprocessor name stands for.
#[derive(Debug, Clone, PartialEq, PartialOrd)]
pub(super) enum Definition {
    /// It is only defined.
    Nothing,
    Truth(bool),
    Integer(i64),
    /// As it was written, perhaps with a minus sign.
    Real(String),
    Text(Rc<[u8]>),
}

type Definitions = HashMap<String, Definition>;

impl Definition {
    /// The value in `-D NAME=VALUE`. The shell has usually taken a string's quotes.
    fn from_command_line(value: &str) -> Self {
        let hexadecimal = value
            .strip_prefix('#')
            .map(|digits| i64::from_str_radix(digits, 16));
        let is_real = value.contains('.') && value.parse::<f64>().is_ok();
        match (value, hexadecimal.unwrap_or_else(|| value.parse())) {
            (_, Ok(integer)) => Self::Integer(integer),
            ("TRUE", _) => Self::Truth(true),
            ("FALSE", _) => Self::Truth(false),
            _ if is_real => Self::Real(value.to_owned()),
            _ => {
                let unquoted = value
                    .strip_prefix('"')
                    .and_then(|rest| rest.strip_suffix('"'));
                Self::Text(unquoted.unwrap_or(value).as_bytes().into())
            }
        }
    }

    /// The operand that `##NAME` becomes.
    pub(super) fn tokens(&self, session: &mut Session) -> Option<Vec<Kind>> {
        let (negative, literal) = match self {
            Self::Nothing => return None,
            Self::Truth(truth) => (false, if *truth { Kind::True } else { Kind::False }),
            Self::Integer(value) => (*value < 0, Kind::Decimal(value.unsigned_abs())),
            Self::Real(text) => (
                text.starts_with('-'),
                Kind::Real(session.intern(text.trim_start_matches('-'))),
            ),
            Self::Text(bytes) => {
                session.strings.push(bytes.clone());
                (false, Kind::String(session.strings.len() as u32 - 1))
            }
        };
        Some(if negative {
            vec![Kind::Open, Kind::Subtract, literal, Kind::Close]
        } else {
            vec![literal]
        })
    }
}

/// The names that every unit starts with.
pub(super) fn predefined(options: &Options) -> Definitions {
    let target = [
        ("TARGET.BITS.PER.WORD", Definition::Integer(32)),
        ("TARGET.BYTES.PER.WORD", Definition::Integer(4)),
        ("TARGET.HAS.FPU", Definition::Nothing),
        ("TARGET.LITTLEENDIAN", Definition::Nothing),
        ("OCCAM2.5", Definition::Nothing),
        ("COMPILER.OCCRUN", Definition::Nothing),
    ];
    let given = options.defines.iter().map(|(name, value)| {
        (
            name.as_str(),
            value
                .as_deref()
                .map_or(Definition::Nothing, Definition::from_command_line),
        )
    });
    target
        .into_iter()
        .chain(given)
        .map(|(name, value)| (name.to_owned(), value))
        .collect()
}

/// The truth of the condition of an `#IF` or `#ELIF`.
pub(super) fn test(
    session: &mut Session,
    definitions: &Definitions,
    tokens: &[Token],
    directive: Span,
) -> Fallible<bool> {
    match evaluate(session, definitions, tokens, directive)? {
        Definition::Truth(truth) => Ok(truth),
        _ => {
            let error = Diagnostic::error(directive, "this condition is neither TRUE nor FALSE");
            Err(session
                .report(error.help("compare the value with another, or write `DEFINED (NAME)`")))
        }
    }
}

/// The value of an expression. A fault at its end is reported at `last` if it has no tokens.
pub(super) fn evaluate(
    session: &mut Session,
    definitions: &Definitions,
    tokens: &[Token],
    last: Span,
) -> Fallible<Definition> {
    let mut evaluator = Evaluator {
        session,
        definitions,
        tokens,
        last,
        depth: 0,
    };
    let value = evaluator.expression(true)?;
    match evaluator.next() {
        Kind::End => Ok(value),
        _ => evaluator.fail("expected an operator or the end of the line"),
    }
}

struct Evaluator<'e, 'a> {
    session: &'e mut Session<'a>,
    definitions: &'e Definitions,
    tokens: &'e [Token],
    last: Span,
    depth: usize,
}

impl Evaluator<'_, '_> {
    fn peek(&self) -> Kind {
        self.tokens.first().map_or(Kind::End, |token| token.kind)
    }

    fn next(&mut self) -> Kind {
        let kind = self.peek();
        if let Some(token) = self.tokens.split_off_first() {
            self.last = token.span;
        }
        kind
    }

    fn fail<T>(&mut self, message: impl Into<String>) -> Fallible<T> {
        Err(self.session.report(Diagnostic::error(self.last, message)))
    }

    /// What is not `needed` is only read, so that `DEFINED (N) AND (N > 1)` works without `N`.
    fn expression(&mut self, needed: bool) -> Fallible<Definition> {
        let mut left = self.operand(needed)?;
        while !matches!(self.peek(), Kind::End | Kind::Close) {
            let operator = self.next();
            let operator_span = self.last;
            if let Some(error) =
                foreign_operator(self.session.sources.text(operator_span), operator_span)
            {
                return Err(self.session.report(error));
            }
            let decided = matches!(
                (operator, &left),
                (Kind::And, Definition::Truth(false)) | (Kind::Or, Definition::Truth(true))
            );
            let right = self.operand(needed && !decided)?;
            if needed && !decided {
                let Some(value) = apply(operator, &left, &right) else {
                    self.last = operator_span;
                    return self.fail("the preprocessor cannot apply this to these values");
                };
                left = value;
            }
        }
        Ok(left)
    }

    fn operand(&mut self, needed: bool) -> Fallible<Definition> {
        self.depth += 1;
        if self.depth > limits::NESTING {
            return self.fail(format!(
                "this is nested past the limit of {} levels",
                limits::NESTING
            ));
        }
        let value = match self.next() {
            Kind::Invalid => return Err(Reported),
            Kind::True => Definition::Truth(true),
            Kind::False => Definition::Truth(false),
            Kind::Decimal(value) | Kind::Hexadecimal(value) => match i64::try_from(value) {
                Ok(value) => Definition::Integer(value),
                Err(_) => return self.fail("this number is too big for the preprocessor"),
            },
            Kind::Real(text) => Definition::Real(self.session.spelling(text).to_owned()),
            Kind::String(index) => Definition::Text(self.session.strings[index as usize].clone()),
            Kind::Open => {
                let value = self.expression(needed)?;
                self.close()?;
                value
            }
            operator @ (Kind::Not | Kind::Subtract) => match (operator, self.operand(needed)?) {
                (Kind::Not, Definition::Truth(truth)) => Definition::Truth(!truth),
                (Kind::Subtract, Definition::Integer(value)) => {
                    Definition::Integer(value.wrapping_neg())
                }
                (Kind::Subtract, Definition::Real(text)) if !text.starts_with('-') => {
                    Definition::Real(format!("-{text}"))
                }
                _ if !needed => Definition::Nothing,
                _ => return self.fail("the operator before this does not apply to it"),
            },
            Kind::Name(name) if self.session.spelling(name) == "DEFINED" => self.defined()?,
            Kind::Name(name) => match self.definitions.get(self.session.spelling(name)) {
                Some(value) => value.clone(),
                None if !needed => Definition::Nothing,
                None => {
                    let name = self.session.spelling(name);
                    return self.fail(format!("`{name}` is not defined by #DEFINE or -D"));
                }
            },
            _ => return self.fail("expected a value"),
        };
        self.depth -= 1;
        Ok(value)
    }

    fn defined(&mut self) -> Fallible<Definition> {
        let bracketed = self.peek() == Kind::Open;
        if bracketed {
            self.next();
        }
        let Kind::Name(name) = self.next() else {
            return self.fail("expected a name after DEFINED");
        };
        if bracketed {
            self.close()?;
        }
        Ok(Definition::Truth(
            self.definitions.contains_key(self.session.spelling(name)),
        ))
    }

    fn close(&mut self) -> Fallible<()> {
        match self.next() {
            Kind::Close => Ok(()),
            _ => self.fail("expected `)`"),
        }
    }
}

fn apply(operator: Kind, left: &Definition, right: &Definition) -> Option<Definition> {
    use Definition::{Integer, Text, Truth};
    Some(match (operator, left, right) {
        (Kind::And | Kind::Or, Truth(_), Truth(right)) => Truth(*right),
        (Kind::Add, Integer(a), Integer(b)) => Integer(a.checked_add(*b)?),
        (Kind::Subtract, Integer(a), Integer(b)) => Integer(a.checked_sub(*b)?),
        (Kind::Multiply, Integer(a), Integer(b)) => Integer(a.checked_mul(*b)?),
        (Kind::Divide, Integer(a), Integer(b)) => Integer(a.checked_div(*b)?),
        (Kind::Backslash | Kind::Rem, Integer(a), Integer(b)) => Integer(a.checked_rem(*b)?),
        (_, Truth(_), Truth(_)) | (_, Integer(_), Integer(_)) | (_, Text(_), Text(_)) => {
            Truth(match operator {
                Kind::Equal => left == right,
                Kind::NotEqual => left != right,
                Kind::Less => left < right,
                Kind::LessOrEqual => left <= right,
                Kind::Greater => left > right,
                Kind::GreaterOrEqual => left >= right,
                _ => return None,
            })
        }
        _ => return None,
    })
}
