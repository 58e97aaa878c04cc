//! Which messages an input is sure to take whole, as it tells their sender in advance.
//!
//! An input can fail in the middle of a message: on a tag that it has no variant for, or on a count
//! that is larger than its array. An acceptance is a list of [`Clause`]s, one in each 64-bit word. A
//! message is accepted if some clause admits it and no limit refuses it.

/// The most clauses of one acceptance.
pub const MAX_CLAUSES: usize = 255;

/// A part of an acceptance. A message's scalars are its tag, its counts and its primitive values,
/// in order and without sign.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Clause {
    /// Admits the messages with this tag or, for a protocol with no tags, all.
    Admit(Option<u8>),
    /// Refuses a message with this tag, or any message, if one of its scalars is too large.
    Limit {
        /// The tag.
        tag: Option<u8>,
        /// The scalar's position.
        position: u8,
        /// Its greatest value.
        most: u32,
    },
}

const ADMIT: u8 = 1;
const LIMIT: u8 = 2;

impl Clause {
    /// Where a limit's greatest value is in its word, for code that sets it at run time.
    pub const MOST_OFFSET: u64 = 4;

    /// Its word. A word of zero is no clause.
    pub fn to_bits(self) -> u64 {
        let (kind, tag, position, most) = match self {
            Clause::Admit(tag) => (ADMIT, tag, 0, 0),
            Clause::Limit {
                tag,
                position,
                most,
            } => (LIMIT, tag, position, most),
        };
        let low = u32::from_le_bytes([kind, tag.is_some().into(), tag.unwrap_or(0), position]);
        u64::from(most) << 32 | u64::from(low)
    }

    fn from_bits(bits: u64) -> Option<Clause> {
        let [kind, is_tagged, tag, position, ..] = bits.to_le_bytes();
        let (tag, most) = ((is_tagged != 0).then_some(tag), (bits >> 32) as u32);
        match kind {
            ADMIT => Some(Clause::Admit(tag)),
            LIMIT => Some(Clause::Limit {
                tag,
                position,
                most,
            }),
            _ => None,
        }
    }
}

/// Whether an acceptance takes a whole message that has these scalars.
pub fn accepts(acceptance: &[u64], scalars: &[u64]) -> bool {
    let applies = |tag: Option<u8>| tag.is_none_or(|tag| scalars.first() == Some(&tag.into()));
    let mut is_admitted = false;
    for clause in acceptance
        .iter()
        .filter_map(|&bits| Clause::from_bits(bits))
    {
        match clause {
            Clause::Admit(tag) => is_admitted |= applies(tag),
            Clause::Limit {
                tag,
                position,
                most,
            } => {
                let scalar = scalars.get(usize::from(position));
                if applies(tag) && scalar.is_none_or(|&scalar| scalar > most.into()) {
                    return false;
                }
            }
        }
    }
    is_admitted
}

#[cfg(test)]
mod tests {
    use super::*;

    fn limit(tag: Option<u8>, position: u8, most: u32) -> Clause {
        Clause::Limit {
            tag,
            position,
            most,
        }
    }

    #[test]
    fn a_limit_holds_only_for_its_own_tag() {
        let clauses = [Clause::Admit(Some(0)), Clause::Admit(Some(2))];
        let clauses = [&clauses[..], &[limit(Some(2), 1, 10)]].concat();
        let words: Vec<_> = clauses.into_iter().map(Clause::to_bits).collect();
        assert!(accepts(&words, &[0, 99]) && accepts(&words, &[2, 10]));
        assert!(!accepts(&words, &[2, 11]) && !accepts(&words, &[1]));
    }

    #[test]
    fn nothing_is_accepted_unless_it_is_admitted() {
        let (all, limit) = (Clause::Admit(None).to_bits(), limit(None, 0, 5).to_bits());
        assert!(accepts(&[all, limit], &[5]) && !accepts(&[all, limit], &[1 << 40]));
        assert!(!accepts(&[0, limit], &[5]));
    }
}
