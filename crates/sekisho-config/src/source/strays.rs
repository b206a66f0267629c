//! Keys outside our prefixes that look meant for us. They would be ignored without a word.

use super::entry::is_near;
use super::{Cursor, Source, relaxed, spring};
use crate::error::{ConfigError, Problem};

const OURS: &str = "sekisho";

impl Source {
    /// Where one of `names`, which belong directly under `sekisho`, is indented too little or is
    /// in a `sekisho` that is indented too far.
    pub(crate) fn strays(&self, names: &[&str]) -> Vec<ConfigError> {
        let at_top = (names.iter())
            .filter_map(|name| self.foreign().find_map(|start| start.enter(name)))
            .map(|at| Problem::Stray.at(&at.place()));
        let mut nested: Vec<_> = (self.foreign().flat_map(|start| steps(start).skip(1)))
            .filter_map(|at| past(at, OURS))
            .filter(|at| names.iter().any(|name| past(*at, name).is_some()))
            .map(Cursor::place)
            .collect();
        nested.dedup_by(|a, b| a.key == b.key);
        let nested = nested.iter().map(|at| Problem::WrongPrefix(AT_TOP).at(at));
        at_top
            .chain(self.deeper_keys_at_top(names))
            .chain(nested)
            .collect()
    }

    /// An application may well have a `log` or `proxy` of its own, but hardly our longer names.
    fn deeper_keys_at_top(&self, reported: &[&str]) -> Vec<ConfigError> {
        let mut found = Vec::new();
        for (section, keys) in &self.guide.sections {
            let is_telling =
                |key: &str| key.contains('-') || self.guide.restrictions.contains(&key);
            for key in keys
                .iter()
                .filter(|key| is_telling(key) && !reported.contains(key))
            {
                let at = self.foreign().find_map(|start| start.enter(key));
                found.extend(at.map(|at| Problem::StrayFrom(section).at(&at.place())));
            }
        }
        found
    }

    pub(super) fn warn_of_wrong_prefixes(&self) {
        for start in self.foreign() {
            // `x-sekisho` is a usual home for anchors.
            let is_extension = start.next().is_some_and(|key| key.text.starts_with("x-"));
            let found = match past(start, OURS) {
                _ if is_extension => None,
                Some(at) => Some((at, AT_TOP)),
                None => like_springs(start).map(|at| (at, SPRINGS)),
            };
            if let Some((at, prefix)) = found {
                self.warn(&Problem::WrongPrefix(prefix).at(&at.place()));
            }
        }
    }

    fn foreign(&self) -> impl Iterator<Item = Cursor<'_>> {
        (self.entries.iter().map(Cursor::new)).filter(|start| {
            !start.is_environment() && start.enter(OURS).is_none() && !spring::is_springs(*start)
        })
    }
}

const AT_TOP: &str = "`sekisho` at the top of the file";
const SPRINGS: &str = "`spring.security.saml2.relyingparty`";

/// WebAuthn and applications' own keys have a `relying-party` too, so that alone tells nothing.
fn like_springs(start: Cursor<'_>) -> Option<Cursor<'_>> {
    let is_saml =
        |at: &Cursor<'_>| (at.next()).is_some_and(|key| relaxed(&key.text).starts_with("saml"));
    let in_saml = (past(start, "spring").and_then(|at| steps(at).find(is_saml)))
        .and_then(|at| past(at.advance(1), spring::ROOT).or(past(at.advance(1), "registration")));
    in_saml.or_else(|| {
        (steps(start).filter_map(|at| past(at, spring::ROOT)))
            .find(|at| past(*at, "registration").is_some())
    })
}

/// Steps past `name`, or a slip away from it.
fn past<'a>(at: Cursor<'a>, name: &str) -> Option<Cursor<'a>> {
    is_near(&at.next()?.text, name).then(|| at.advance(1))
}

fn steps(from: Cursor<'_>) -> impl Iterator<Item = Cursor<'_>> {
    (0..from.end().depth() - from.depth()).map(move |count| from.advance(count))
}
