//! The spaces between tokens, and the places where the formatter would break a line.

use occrun_compiler::layout::{Token, TokenKind};

/// A token, ready to be placed.
pub(super) struct Piece<'t> {
    pub(super) text: &'t str,
    pub(super) space_before: bool,
    /// For an opening bracket: it holds the arguments of a call, a subscript or a table, and so
    /// never a value process.
    pub(super) opens_list: bool,
    /// The parser reads on if the line ends here.
    pub(super) continues: bool,
    /// Only where the manual allows a break, so that the result suits every dialect.
    pub(super) break_after: Option<Break>,
}

/// How good a place is for a line break, best first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Break {
    Separator,
    Logical,
    Operator,
}

/// What a token is to the one after it.
#[derive(Clone, Copy, Default, PartialEq)]
enum Role {
    /// A keyword, an operator or a separator. An operand may start after it.
    #[default]
    Other,
    /// The end of a name, a subscript or a parenthesis.
    Operand,
    /// A number, a character or a string, whose type may follow.
    Literal,
    /// The `]` of a table, or of an array's length.
    Brackets,
    /// It binds to what follows, as an opening bracket or a monadic `-` does.
    Prefix,
}

/// An open bracket, or the statement around them all.
#[derive(Clone, Copy, Default)]
struct Level {
    is_subscript: bool,
    /// In the operand of `SIZE`, after which a `?` or `!` is a direction mark.
    is_measuring: bool,
}

/// Reads the tokens of a statement in order.
#[derive(Clone, Default)]
pub(super) struct Spacer<'t> {
    previous: &'t str,
    role: Role,
    level: Level,
    outer: Vec<Level>,
    /// The statement's first word, or none so far.
    first: &'t str,
    in_assembly: bool,
}

impl<'t> Spacer<'t> {
    /// Starts a statement. Brackets stay open, since it may be part of a value process.
    pub(super) fn start(&mut self, in_assembly: bool) {
        (self.previous, self.first, self.role) = ("", "", Role::Other);
        self.level.is_measuring = false;
        self.in_assembly = in_assembly;
    }

    /// The pieces of one line of the statement.
    pub(super) fn pieces(&mut self, text: &'t str, tokens: &[Token]) -> Vec<Piece<'t>> {
        let spelling = |token: &Token| &text[token.range.clone()];
        let piece = |(at, token)| {
            let next = tokens.get(at + 1).map_or("", spelling);
            self.piece(spelling(token), token, next)
        };
        tokens.iter().enumerate().map(piece).collect()
    }

    fn piece(&mut self, text: &'t str, token: &Token, next: &str) -> Piece<'t> {
        let is_mnemonic = self.in_assembly && self.first.is_empty() && text != ":";
        if self.first.is_empty() {
            self.first = text;
        }
        let after_operand = matches!(self.role, Role::Operand | Role::Literal | Role::Brackets);
        let is_direction_mark = matches!(text, "?" | "!")
            && (self.level.is_measuring
                || matches!(next, "," | ")" | "]" | ":" | "FROM" | "FOR")
                || matches!(next, "IS" | "RETYPES" | "RESHAPES"));
        let role = match (token.kind, text) {
            _ if is_mnemonic => Role::Other,
            _ if is_direction_mark => Role::Operand,
            (TokenKind::Name, _) if self.is_unreserved_keyword(text, next) => Role::Other,
            (TokenKind::Name, _) | (_, ")") => Role::Operand,
            (TokenKind::Number | TokenKind::Character | TokenKind::String, _) => Role::Literal,
            (TokenKind::Substitution, _) | (_, "TRUE" | "FALSE") => Role::Literal,
            (_, "]") if self.level.is_subscript => Role::Operand,
            (_, "]") => Role::Brackets,
            (_, "(" | "[" | "::" | "~" | "_" | ".") => Role::Prefix,
            (_, "-") if !after_operand && self.previous != "_" => Role::Prefix,
            (_, ":") if self.in_assembly && !next.is_empty() => Role::Prefix,
            // The type of one of the draft's literals.
            _ if self.previous == "_" => Role::Operand,
            _ => Role::Other,
        };
        let is_tight = match text {
            "," | ";" | ")" | "]" | "::" => true,
            ":" => role != Role::Prefix,
            "[" => after_operand,
            "(" => matches!(self.role, Role::Literal | Role::Brackets),
            "_" => self
                .previous
                .ends_with(|c: char| c.is_ascii_digit() || "'\"]".contains(c)),
            _ if self.role == Role::Brackets => starts_type(token, text, role),
            _ => is_direction_mark,
        };
        // The `=` of occam 1's `PROC p =` is not an operator.
        let ends_heading = text == "=" && self.first == "PROC" && self.outer.is_empty();
        let continues =
            token.may_break_after && !(is_mnemonic || is_direction_mark || ends_heading);
        let piece = Piece {
            text,
            space_before: !(is_tight || self.role == Role::Prefix)
                || would_merge(self.previous, text),
            opens_list: text == "[" || self.role == Role::Operand,
            continues,
            break_after: break_after(text).filter(|_| continues && after_operand),
        };
        self.follow_brackets(text, role, after_operand);
        (self.previous, self.role) = (text, role);
        piece
    }

    /// Whether a name is one of the words that a dialect knows by their place.
    fn is_unreserved_keyword(&self, word: &str, next: &str) -> bool {
        let ends_operand = matches!(next, "" | "," | ")" | "]" | ":" | ";");
        match word {
            "STEP" | "IN" | "ON" => {
                !matches!(self.role, Role::Other | Role::Prefix) && !ends_operand
            }
            "INITIAL" | "TABLE" => next == "[",
            _ => false,
        }
    }

    fn follow_brackets(&mut self, text: &str, role: Role, after_operand: bool) {
        match text {
            "(" | "[" => {
                // The second `[` of `[2][3]INT` goes on with the lengths.
                let is_subscript = after_operand && self.role != Role::Brackets;
                self.outer.push(self.level);
                self.level = Level {
                    is_subscript,
                    is_measuring: text == "(" && self.previous == "BYTESIN",
                };
            }
            ")" | "]" => self.level = self.outer.pop().unwrap_or_default(),
            "SIZE" => self.level.is_measuring = true,
            _ => self.level.is_measuring &= role == Role::Operand && !matches!(text, "?" | "!"),
        }
    }
}

fn starts_type(token: &Token, text: &str, role: Role) -> bool {
    match token.kind {
        TokenKind::Name => role == Role::Operand,
        TokenKind::Keyword => {
            matches!(text, "BOOL" | "BYTE" | "CHAN" | "TIMER" | "PORT" | "PROC")
                || text.starts_with("INT")
                || text.starts_with("REAL")
        }
        _ => false,
    }
}

/// Whether two symbols with no space between them would be read as another, as `- -` would.
fn would_merge(left: &str, right: &str) -> bool {
    let last = left.chars().next_back();
    last.is_some_and(|last| "-:?.".contains(last) && right.starts_with(last))
        || left.ends_with(':') && right.starts_with('=')
}

fn break_after(text: &str) -> Option<Break> {
    match text {
        "," | ";" | ":=" | "IS" | "RETYPES" | "RESHAPES" => Some(Break::Separator),
        "AND" | "OR" | "FROM" | "FOR" => Some(Break::Logical),
        "&" | "!" | "?" | "::" | "(" | "[" | "|" | "ROUND" | "TRUNC" => None,
        _ => Some(Break::Operator),
    }
}
