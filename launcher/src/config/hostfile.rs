//! MPI hostfiles: `host slots=8` as Open MPI writes them, or `host:8` as MPICH does.
//!
//! Each host is one node with a thread for each slot. A host on several lines has their sum.

use std::net::IpAddr;
use std::path::Path;

use super::values::Threads;
use super::{Kind, Member, error_at};
use crate::exit::Error;

pub(super) fn parse(path: &Path, text: &str) -> Result<Vec<Member>, Error> {
    let mut members: Vec<Member> = Vec::new();
    for (index, line) in text.lines().enumerate() {
        let words = line
            .split('#')
            .next()
            .unwrap_or_default()
            .replace('=', " = ");
        let words: Vec<&str> = words.split_whitespace().collect();
        let Some((first, options)) = words.split_first() else {
            continue;
        };
        let (host, slots) =
            parse_line(first, options).map_err(|why| error_at(path, text, index, &why))?;
        if let Some(member) = members.iter_mut().find(|member| member.name == host) {
            member.threads = Some(member.threads.unwrap_or(1) + slots.unwrap_or(1));
            continue;
        }
        let is_here = host == "localhost" || host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback());
        let kind = if is_here {
            Kind::Local
        } else {
            Kind::Ssh(host.into())
        };
        members.push(Member {
            threads: slots,
            ..Member::new(host, kind)
        });
    }
    if members.is_empty() {
        return Err(Error::usage(format!("{} names no host", path.display())));
    }
    Ok(members)
}

fn parse_line<'a>(first: &'a str, options: &[&str]) -> Result<(&'a str, Option<u32>), String> {
    let count = |text: &str| match text.parse() {
        Ok(Threads(count)) => Ok(Some(count)),
        Err(why) => Err(format!("bad value for `slots`: {why}")),
    };
    let (host, mut slots) = match first.split_once(':') {
        Some((host, slots)) if !slots.contains(':') => (host, count(slots)?),
        _ => (first, None),
    };
    if host.is_empty() || host.starts_with(['-', '=']) {
        return Err(format!("`{host}` is not a host"));
    }
    for option in options.chunks(3) {
        match *option {
            ["slots" | "cpu" | "count", "=", value] => slots = count(value)?,
            ["max_slots" | "max-slots", "=", value] => slots = slots.or(count(value)?),
            [key, "=", _] => return Err(format!("unknown key `{key}`; a host takes `slots`")),
            _ => return Err("expected a line such as `host slots=8`".into()),
        }
    }
    Ok((host, slots))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_dialects_are_read() {
        let text = "# lab\na slots=8 max_slots=9\n\nme@b:4 # old\nc\nc\nlocalhost slots = 2\nd\n";
        let members = parse(Path::new("hosts"), text).unwrap();
        let found: Vec<_> = members.into_iter().map(|m| (m.kind, m.threads)).collect();
        let ssh = |host: &str, slots| (Kind::Ssh(host.into()), slots);
        let local = (Kind::Local, Some(2));
        let [a, b, c] = [ssh("a", Some(8)), ssh("me@b", Some(4)), ssh("c", Some(2))];
        assert_eq!(found, [a, b, c, local, ssh("d", None)]);
    }

    #[test]
    fn a_bad_line_is_shown() {
        for line in [
            "b slots=0",
            "b slot=1",
            "b slots",
            "-oProxyCommand=x",
            "b:x",
        ] {
            let error = parse(Path::new("hosts"), &format!("a\n{line}\n")).unwrap_err();
            assert!(error.text.contains("hosts:2") && error.text.contains(line));
        }
    }
}
