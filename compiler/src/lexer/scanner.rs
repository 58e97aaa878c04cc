//! Cuts one file's text into tokens.

use super::token::{Kind, OPERATORS, Token, foreign_operator};
use crate::session::{Fallible, File, Session};
use crate::text::{look_alike, plain_form};
use crate::{Diagnostic, Dialect, Span};

#[derive(Clone)]
pub(super) struct Scanner<'f> {
    file: &'f File,
    dialect: Dialect,
    /// The indentation of the `#INCLUDE` that brought the file in.
    margin: u32,
    /// The columns that `#RELAX` takes off.
    pub(super) outdent: u32,
    tab_stop: u32,
    offset: usize,
    column: u32,
}

impl<'f> Scanner<'f> {
    pub(super) fn new(file: &'f File, dialect: Dialect, margin: u32) -> Self {
        Self {
            file,
            dialect,
            margin,
            outdent: 0,
            tab_stop: super::tabs::tab_stop(&file.text),
            offset: 0,
            column: 0,
        }
    }

    pub(super) fn rest(&self) -> &'f str {
        &self.file.text[self.offset..]
    }

    pub(super) fn column(&self) -> u32 {
        (self.margin + self.column).saturating_sub(self.outdent)
    }

    /// An empty span where the scanner stands.
    pub(super) fn here(&self) -> Span {
        let offset = self.offset as u32;
        Span {
            file: self.file.id,
            start: offset,
            end: offset,
        }
    }

    pub(super) fn since(&self, start: Span) -> Span {
        start.to(self.here())
    }

    fn peek(&self) -> Option<char> {
        self.rest().chars().next()
    }

    fn advance(&mut self) -> Option<char> {
        let character = self.peek()?;
        self.offset += character.len_utf8();
        self.column = match character {
            '\n' => 0,
            '\t' => (self.column / self.tab_stop + 1) * self.tab_stop,
            '\x0C' => self.column,
            _ => self.column + 1,
        };
        Some(character)
    }

    pub(super) fn eat(&mut self, ascii: &str) -> bool {
        let found = self.rest().starts_with(ascii);
        if found {
            self.offset += ascii.len();
            self.column += ascii.len() as u32;
        }
        found
    }

    pub(super) fn take_while(&mut self, wanted: impl Fn(char) -> bool) -> &'f str {
        let start = self.offset;
        while self.peek().is_some_and(&wanted) {
            self.advance();
        }
        &self.file.text[start..self.offset]
    }

    pub(super) fn skip_spaces(&mut self) {
        self.take_while(|character| matches!(character, ' ' | '\t' | '\x0C'));
    }

    /// Moves to the start of the next line, and gives what was left of this one.
    pub(super) fn next_line(&mut self) -> &'f str {
        let rest = self.rest();
        let length = rest.find('\n').unwrap_or(rest.len());
        self.offset += length;
        self.advance();
        &rest[..length]
    }

    /// Whether only spaces and a comment are left on this line.
    pub(super) fn at_line_end(&mut self) -> bool {
        self.skip_spaces();
        matches!(self.peek(), None | Some('\n')) || self.rest().starts_with("--")
    }

    pub(super) fn word(&mut self) -> &'f str {
        let underscore = !matches!(self.dialect, Dialect::Occam21);
        self.take_while(|c| c.is_ascii_alphanumeric() || c == '.' || c == '_' && underscore)
    }

    /// The next token of a line that has one. After a fault the rest of the line is passed over.
    pub(super) fn token(&mut self, session: &mut Session) -> Token {
        let (start, column) = (self.here(), self.column());
        let kind = self.kind(session).unwrap_or_else(|_| {
            self.take_while(|character| character != '\n');
            Kind::Invalid
        });
        Token {
            kind,
            span: self.since(start),
            column,
        }
    }

    fn kind(&mut self, session: &mut Session) -> Fallible<Kind> {
        match self.peek() {
            Some('a'..='z' | 'A'..='Z') => {
                let word = self.word();
                let keyword = Kind::keyword(word).filter(|kind| kind.is_reserved_in(self.dialect));
                Ok(keyword.unwrap_or_else(|| Kind::Name(session.intern(word))))
            }
            Some('0'..='9') => self.number(session),
            Some('#') => self.hexadecimal(session),
            Some('\'') => self.character(session),
            Some('"') => self.string(session),
            _ => self.symbol(session),
        }
    }

    fn symbol(&mut self, session: &mut Session) -> Fallible<Kind> {
        let start = self.here();
        // This test is only for speed: most symbols are none of these.
        if !self.rest().starts_with(['(', ')', ':', ',', ']']) {
            if self.dialect == Dialect::Kroc
                && let Some(text) = OPERATORS.iter().find(|text| self.eat(text))
            {
                return Ok(Kind::Operator(session.intern(text)));
            }
            for length in [2, 1] {
                let span = Span {
                    end: start.start + length as u32,
                    ..start
                };
                if let Some(error) = self
                    .rest()
                    .get(..length)
                    .and_then(|text| foreign_operator(text, span))
                {
                    return Err(session.report(error));
                }
            }
        }
        if self.eat("...") {
            session.damage.lost_source = true;
            let error =
                Diagnostic::error(self.since(start), "`...` stands for code that is not here");
            return Err(session.report(error.help("open the fold, or write the missing code")));
        }
        for length in [2, 1] {
            if let Some(text) = self.rest().get(..length)
                && let Some(kind) = Kind::symbol(text)
            {
                self.eat(text);
                return Ok(kind);
            }
        }
        let character = self.advance().unwrap_or_default();
        Err(session.report(stray_character(character, self.since(start))))
    }

    fn number(&mut self, session: &mut Session) -> Fallible<Kind> {
        let start = self.here();
        let digits = self.take_while(|c| c.is_ascii_digit());
        let mut is_real = false;
        let mut well_formed = true;
        if self.eat(".") {
            is_real = true;
            well_formed = !self.take_while(|c| c.is_ascii_digit()).is_empty();
            let strict = self.dialect == Dialect::Occam21;
            if self.eat("E") || !strict && self.eat("e") {
                well_formed &= self.eat("+") || self.eat("-") || !strict;
                well_formed &= !self.take_while(|c| c.is_ascii_digit()).is_empty();
            }
        }
        // `0FOR` is two tokens, but `0x1F` and `1E6` are mistakes.
        let suffix = self
            .rest()
            .split(|c: char| !c.is_ascii_alphanumeric())
            .next();
        let suffix = suffix.unwrap_or_default();
        if !well_formed || !suffix.is_empty() && Kind::keyword(suffix).is_none() {
            self.word();
            let error = Diagnostic::error(self.since(start), "this is not a number");
            let help = "numbers are written like `42`, `#2A`, `1.0` and `1.5E+6`";
            return Err(session.report(error.help(help)));
        }
        if is_real {
            let text = &self.file.text[start.start as usize..self.offset];
            return Ok(Kind::Real(session.intern(text)));
        }
        digits
            .parse()
            .map(Kind::Decimal)
            .map_err(|_| session.report(self.too_big(start)))
    }

    fn hexadecimal(&mut self, session: &mut Session) -> Fallible<Kind> {
        let start = self.here();
        self.advance();
        let digits = self.take_while(|c| c.is_ascii_alphanumeric());
        let strict = self.dialect == Dialect::Occam21;
        let is_digit = |c: char| c.is_ascii_hexdigit() && !(strict && c.is_ascii_lowercase());
        if digits.is_empty() || !digits.chars().all(is_digit) {
            let error = Diagnostic::error(self.since(start), "this is not a hexadecimal number");
            return Err(session.report(error.help("after `#` come the digits 0 to 9 and A to F")));
        }
        let value = u64::from_str_radix(digits, 16);
        value
            .map(Kind::Hexadecimal)
            .map_err(|_| session.report(self.too_big(start)))
    }

    fn too_big(&self, start: Span) -> Diagnostic {
        Diagnostic::error(self.since(start), "this number does not fit in 64 bits")
    }

    fn character(&mut self, session: &mut Session) -> Fallible<Kind> {
        let start = self.here();
        let bytes = self.quoted('\'', session)?;
        if let [byte] = bytes[..] {
            return Ok(Kind::Character(byte));
        }
        let message = format!(
            "a character literal holds one byte, but this has {}",
            bytes.len()
        );
        let error = Diagnostic::error(self.since(start), message);
        let help = match bytes.first() {
            Some(b'\\') => "an escape starts with an asterisk: a newline is `'*n'`",
            _ => "a string goes in double quotes, and a quote is written `'*''`",
        };
        Err(session.report(error.help(help)))
    }

    fn string(&mut self, session: &mut Session) -> Fallible<Kind> {
        let bytes = self.quoted('"', session)?;
        session.strings.push(bytes.into());
        Ok(Kind::String(session.strings.len() as u32 - 1))
    }

    fn quoted(&mut self, quote: char, session: &mut Session) -> Fallible<Vec<u8>> {
        let start = self.here();
        self.advance();
        let counted = quote == '"' && (self.eat("*l") || self.eat("*L"));
        let mut bytes = Vec::new();
        let mut has_code_page_text = false;
        loop {
            let at = self.here();
            let Some(character) = self.peek().filter(|&character| character != '\n') else {
                let error =
                    Diagnostic::error(self.since(start), format!("the closing {quote} is missing"));
                let help = "an asterisk is written `**`; to go on to another line, end this one with `*` and start the next with `*`";
                return Err(session.report(error.help(help)));
            };
            self.advance();
            match character {
                _ if character == quote => break,
                '*' if quote == '"' && self.string_continues() => {}
                '*' => bytes.push(self.escape(at, session)?),
                '\'' | '"' if self.dialect == Dialect::Occam21 => {
                    let message = format!("inside quotes, {character} is written `*{character}`");
                    session.report(Diagnostic::error(self.since(at), message));
                    bytes.push(character as u8);
                }
                _ if self.file.code_page => {
                    has_code_page_text |= !character.is_ascii();
                    bytes.push(character as u8);
                }
                _ => bytes.extend(character.encode_utf8(&mut [0; 4]).bytes()),
            }
        }
        if has_code_page_text {
            let message =
                "this text is not ASCII, and the file is not UTF-8: its bytes are used as they are";
            let help = "save the file as UTF-8, or write each such byte like `*#E9`";
            session.report(Diagnostic::warning(self.since(start), message).help(help));
        }
        if counted {
            let Ok(length) = u8::try_from(bytes.len()) else {
                let message = "a string that starts with `*l` holds at most 255 bytes";
                return Err(session.report(Diagnostic::error(self.since(start), message)));
            };
            bytes.insert(0, length);
        }
        Ok(bytes)
    }

    /// After an asterisk: passes the end of the line and the asterisk that starts the next.
    fn string_continues(&mut self) -> bool {
        let next_line = self
            .rest()
            .trim_start_matches([' ', '\t'])
            .strip_prefix('\n');
        let continues =
            next_line.is_some_and(|line| line.trim_start_matches([' ', '\t']).starts_with('*'));
        if continues {
            self.next_line();
            self.skip_spaces();
            self.advance();
        }
        continues
    }

    fn escape(&mut self, start: Span, session: &mut Session) -> Fallible<u8> {
        let bare_hex = self.dialect == Dialect::Draft && !self.rest().starts_with('c');
        if (self.eat("#") || bare_hex)
            && let Some(digits) = self.rest().get(..2)
            && digits.bytes().all(|digit| digit.is_ascii_hexdigit())
            && let Ok(byte) = u8::from_str_radix(digits, 16)
        {
            self.eat(digits);
            return Ok(byte);
        }
        let after_asterisk = self.offset == start.start as usize + 1;
        let letter = self
            .peek()
            .filter(|&character| character != '\n' && after_asterisk);
        if letter.is_some() {
            self.advance();
        }
        match letter.map(|letter| letter.to_ascii_lowercase()) {
            Some('c') => Ok(b'\r'),
            Some('n') => Ok(b'\n'),
            Some('t') => Ok(b'\t'),
            Some('s') => Ok(b' '),
            Some(same @ ('\'' | '"' | '*')) => Ok(same as u8),
            _ => {
                let error = Diagnostic::error(self.since(start), "this is not an escape");
                let help =
                    "the escapes are *c *n *t *s *' *\" ** and *# with two hexadecimal digits";
                Err(session.report(error.help(help)))
            }
        }
    }
}

fn stray_character(character: char, span: Span) -> Diagnostic {
    let (name, help) = look_alike(character).unwrap_or(match character {
        '{' | '}' => (
            "a brace",
            "occam shows structure by indentation, two spaces a level",
        ),
        '\x1B' => (
            "a terminal's escape code",
            "save the text without its colours",
        ),
        _ if character.is_alphabetic() => (
            "a letter outside ASCII",
            "a name has only ASCII letters, digits and dots",
        ),
        _ => (
            "a character",
            "it may stand only in a comment or between quotes",
        ),
    });
    let message = format!("{name} (U+{:04X}) cannot stand here", u32::from(character));
    let error = Diagnostic::error(span, message).help(help);
    match plain_form(character) {
        Some(plain) => error.fix(span, plain),
        None => error,
    }
}
