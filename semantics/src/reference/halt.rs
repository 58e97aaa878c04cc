//! Why a step may fail to give a command or a store.

use occrun_compiler::Span;

use crate::Limit;

/// A run-time error: the process behaves like `STOP`.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Fault {
    /// Where it is in the user's source. For an error in a library, that is the call.
    pub span: Span,
    /// What is wrong, with the values at fault.
    pub message: String,
}

/// A step whose result the semantics does not give.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Doubt {
    /// Where it is in the user's source.
    pub span: Span,
    /// Why.
    pub reason: &'static str,
}

#[derive(Debug)]
pub(crate) enum Halt {
    Fault(Fault),
    Doubt(Doubt),
    Limit(Limit),
}

pub(crate) type Fallible<T> = Result<T, Box<Halt>>;

#[cold]
pub(crate) fn fault<T>(span: Span, message: impl Into<String>) -> Fallible<T> {
    let message = message.into();
    Err(Box::new(Halt::Fault(Fault { span, message })))
}

#[cold]
pub(crate) fn doubt<T>(span: Span, reason: &'static str) -> Fallible<T> {
    Err(Box::new(Halt::Doubt(Doubt { span, reason })))
}

impl From<Limit> for Box<Halt> {
    fn from(limit: Limit) -> Self {
        Self::new(Halt::Limit(limit))
    }
}
