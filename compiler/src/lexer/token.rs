//! The lexical units of every dialect.

use crate::session::Symbol;
use crate::{Diagnostic, Dialect, Span};

#[derive(Debug, Clone, Copy)]
pub(crate) struct Token {
    pub(crate) kind: Kind,
    pub(crate) span: Span,
    /// Counted from 0, with tabs expanded and the indentation of any `#INCLUDE` added.
    pub(crate) column: u32,
}

/// The symbols that KRoC lets a program give a meaning, longest first. `??` is one too.
pub(crate) const OPERATORS: [&str; 18] = [
    "@@", "$$", "%%", "&&", "<%", "%>", "<&", "&>", "<]", "[>", "<@", "@>", "++", "!!", "==", "%",
    "@", "^",
];

/// The error for an operator of another language, if `text` is one.
pub(crate) fn foreign_operator(text: &str, span: Span) -> Option<Diagnostic> {
    let ours = match text {
        "==" => "=",
        "!=" => "<>",
        "&&" => "AND",
        "||" => "OR",
        "%" => "\\",
        "//" => "--",
        _ => return None,
    };
    let error = Diagnostic::error(span, format!("occam has no `{text}`"));
    Some(error.help(format!("write `{ours}`")).fix(span, ours))
}

macro_rules! tokens {
    (keywords { $($keyword:ident $word:literal)* } symbols { $($symbol:ident $text:literal)* }) => {
        /// Words that only an extension uses, such as `STEP`, are names: the parser knows them by
        /// their place, so a program that has such a name of its own still compiles.
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub(crate) enum Kind {
            /// Comes before the first token of each line, and has that token's column.
            Line,
            /// The end of the unit.
            End,
            /// Something that the lexer has reported.
            Invalid,
            Name(Symbol),
            Decimal(u64),
            Hexadecimal(u64),
            Real(Symbol),
            Character(u8),
            /// A position in [`crate::session::Session::strings`].
            String(u32),
            /// One of [`OPERATORS`].
            Operator(Symbol),
            /// `#USE` and the name that it gives.
            Use(Symbol),
            /// `#PRAGMA SHARED`
            Shared,
            /// `#PRAGMA PERMITALIASES`
            PermitAliases,
            $($keyword,)*
            $($symbol,)*
        }

        impl Kind {
            pub(super) const KEYWORDS: &[Self] = &[$(Self::$keyword),*];

            /// The keyword of occam 2.1 with this spelling.
            pub(crate) fn keyword(word: &str) -> Option<Self> {
                match word {
                    $($word => Some(Self::$keyword),)*
                    _ => None,
                }
            }

            /// The symbol with this spelling.
            pub(crate) fn symbol(text: &str) -> Option<Self> {
                match text {
                    $($text => Some(Self::$symbol),)*
                    _ => None,
                }
            }

            /// How a keyword or symbol is spelt.
            pub(crate) fn spelling(self) -> Option<&'static str> {
                match self {
                    $(Self::$keyword => Some($word),)*
                    $(Self::$symbol => Some($text),)*
                    _ => None,
                }
            }
        }
    };
}

tokens! {
    keywords {
        After "AFTER" Alt "ALT" And "AND" Any "ANY" Asm "ASM" At "AT" BitAnd "BITAND"
        BitNot "BITNOT" BitOr "BITOR" Bool "BOOL" Byte "BYTE" BytesIn "BYTESIN" Case "CASE"
        Chan "CHAN" Data "DATA" Else "ELSE" False "FALSE" For "FOR" From "FROM"
        Function "FUNCTION" If "IF" Inline "INLINE" Int "INT" Int16 "INT16" Int32 "INT32"
        Int64 "INT64" Is "IS" Minus "MINUS" MostNeg "MOSTNEG" MostPos "MOSTPOS" Not "NOT" Of "OF"
        OffsetOf "OFFSETOF" Or "OR" Packed "PACKED" Par "PAR" Place "PLACE" Placed "PLACED"
        Plus "PLUS" Port "PORT" Pri "PRI" Proc "PROC" Processor "PROCESSOR" Protocol "PROTOCOL"
        Real32 "REAL32" Real64 "REAL64" Record "RECORD" Rem "REM" Reshapes "RESHAPES"
        Result "RESULT" Retypes "RETYPES" Round "ROUND" Seq "SEQ" Size "SIZE" Skip "SKIP"
        Stop "STOP" Timer "TIMER" Times "TIMES" True "TRUE" Trunc "TRUNC" Type "TYPE" Val "VAL"
        Valof "VALOF" While "WHILE"
    }
    symbols {
        Add "+" Subtract "-" Multiply "*" Divide "/" Backslash "\\" Wedge "/\\" Vee "\\/"
        Xor "><" Tilde "~" ShiftLeft "<<" ShiftRight ">>" Equal "=" NotEqual "<>" Less "<"
        Greater ">" LessOrEqual "<=" GreaterOrEqual ">=" Query "?" DoubleQuery "??" Bang "!"
        Ampersand "&" Open "(" Close ")" OpenSquare "[" CloseSquare "]" DoubleColon "::"
        Becomes ":=" Comma "," Semicolon ";" Colon ":" Bar "|" Underscore "_" Dot "."
    }
}

impl Kind {
    /// Whether a dialect reserves this keyword. The older ones had fewer.
    pub(crate) fn is_reserved_in(self, dialect: Dialect) -> bool {
        use Kind::*;
        match dialect {
            Dialect::Occam1 => matches!(
                self,
                After
                    | Alt
                    | And
                    | Any
                    | At
                    | Byte
                    | Chan
                    | False
                    | For
                    | If
                    | Not
                    | Or
                    | Par
                    | Place
                    | Placed
                    | Pri
                    | Proc
                    | Processor
                    | Seq
                    | Skip
                    | Stop
                    | True
                    | While
            ),
            Dialect::Draft => !matches!(
                self,
                Asm | BytesIn | Data | Inline | OffsetOf | Packed | Record | Reshapes | Type
            ),
            _ => true,
        }
    }

    /// Whether a dialect lets a line break after it.
    pub(crate) fn continues_line_in(self, dialect: Dialect) -> bool {
        self.continues_line() || dialect != Dialect::Occam21 && self.continues_line_in_practice()
    }

    /// Whether the manual lets a line break after it.
    pub(crate) fn continues_line(self) -> bool {
        use Kind::*;
        matches!(
            self,
            Operator(_)
                | Add
                | Subtract
                | Multiply
                | Divide
                | Backslash
                | Wedge
                | Vee
                | Xor
                | Tilde
                | ShiftLeft
                | ShiftRight
                | Equal
                | NotEqual
                | Less
                | Greater
                | LessOrEqual
                | GreaterOrEqual
                | After
                | And
                | Or
                | Not
                | BitAnd
                | BitOr
                | BitNot
                | Plus
                | Minus
                | Times
                | Rem
                | Size
                | Comma
                | Semicolon
                | Becomes
                | From
                | For
                | Is
                | Retypes
                | Reshapes
        )
    }

    /// Whether real compilers let a line break after it, though the manual does not.
    fn continues_line_in_practice(self) -> bool {
        use Kind::*;
        matches!(
            self,
            Ampersand | Bang | Query | DoubleColon | Open | OpenSquare | Bar | Round | Trunc
        )
    }
}
