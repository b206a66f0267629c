//! The entries under one key, and how they divide into members, items or a value.

use std::collections::{BTreeMap, HashMap};

use crate::error::{ConfigError, Place, Problem};
use crate::source::{Cursor, Kind, MAX_WARNINGS, Source};

#[derive(Clone)]
pub(crate) struct Group<'a> {
    source: &'a Source,
    cursors: Vec<Cursor<'a>>,
    /// One part of a comma-separated value, which stands for the value.
    part: Option<String>,
}

type Members<'a> = Vec<(String, Group<'a>)>;

impl<'a> Group<'a> {
    pub(crate) fn new(source: &'a Source, cursors: Vec<Cursor<'a>>) -> Self {
        Self {
            source,
            cursors,
            part: None,
        }
    }

    pub(crate) fn member(&self, name: &str) -> Self {
        let cursors = self.cursors.iter().filter_map(|at| at.enter(name));
        Self::new(self.source, cursors.collect())
    }

    /// That `SEKISHO_STORE_PASSWORD` is not about `store` only shows once `store` turns out to be
    /// a single value, and likewise for a shape that Spring would ignore. The reading then starts
    /// again without those entries.
    pub(super) fn without_unrelated<T>(
        mut self,
        read: impl Fn(Self) -> Result<T, ConfigError>,
    ) -> Result<T, ConfigError> {
        let mut ignored = 0;
        loop {
            let error = match self.clone().placed(&read) {
                Ok(value) => return Ok(value),
                Err(error) => error,
            };
            match error.problem() {
                Problem::UnrelatedVariable => (self.cursors)
                    .retain(|at| !at.is_environment() || Some(&*at.place().key) != error.key()),
                Problem::Ignorable(..) if ignored == MAX_WARNINGS => {
                    let (what, limit) = ("the number of ignored keys", MAX_WARNINGS);
                    return Err(Problem::Limit { what, limit }.at(&self.place()));
                }
                Problem::Ignorable(branch, cause) => {
                    let mut dropped = self.cursors.iter().filter(|at| at.is_on(branch));
                    if dropped.any(|at| self.source.may_restrict(*at)) {
                        return Err(error.not_ignored());
                    }
                    ignored += 1;
                    self.source.warn(&cause.ignored());
                    self.cursors.retain(|at| !at.is_on(branch));
                }
                _ => return Err(error),
            }
        }
    }

    /// Whether every entry has been dropped.
    pub(super) fn is_empty(&self) -> bool {
        self.cursors.is_empty()
    }

    /// Runs `read`, and gives its error this group's place unless it has a closer one.
    pub(super) fn placed<T>(
        self,
        read: impl FnOnce(Self) -> Result<T, ConfigError>,
    ) -> Result<T, ConfigError> {
        let anchor = self.anchor();
        read(self).map_err(|error| error.or_at(|| anchor.map(Cursor::place).unwrap_or_default()))
    }

    pub(super) fn place(&self) -> Place {
        self.anchor().map(Cursor::place).unwrap_or_default()
    }

    /// The value that wins, or else the first mention.
    fn anchor(&self) -> Option<Cursor<'a>> {
        let values = self.cursors.iter().filter(|at| at.next().is_none());
        (values.max_by_key(|at| at.rank()).or(self.cursors.first())).copied()
    }

    pub(super) fn is_value(&self) -> bool {
        self.strongest().iter().all(|at| at.next().is_none())
    }

    pub(super) fn is_list(&self) -> bool {
        self.strongest().into_iter().any(|at| index(at).is_some())
    }

    pub(super) fn is_blank(&self) -> Result<bool, ConfigError> {
        Ok(self.is_value() && self.text()?.trim().is_empty())
    }

    pub(super) fn parsed<T>(
        &self,
        expected: &'static str,
        parse: impl FnOnce(&str) -> Option<T>,
    ) -> Result<T, ConfigError> {
        match self.text()?.trim() {
            "" => Err(Problem::Blank.into()),
            text => parse(text).ok_or_else(|| {
                let found = text.to_owned();
                Problem::Value { expected, found }.into()
            }),
        }
    }

    /// The single value, with placeholders expanded.
    pub(super) fn text(&self) -> Result<String, ConfigError> {
        if let Some(part) = &self.part {
            return Ok(part.clone());
        }
        self.check_variables(|at| at.next().is_none())?;
        let cursors = self.strongest();
        if let Some(deeper) = cursors.iter().find(|at| at.next().is_some()) {
            let (found, remedy) = match index(*deeper) {
                Some(_) => ("a list", "give just one"),
                None => ("keys", KEYS_FOR_VALUE),
            };
            return Err(self.shape(*deeper, "one value", found, remedy));
        }
        match cursors[..] {
            [] => Ok(String::new()),
            [.., at] if at.is_environment() => Ok(at.raw_value().to_owned()),
            [first, second, ..] => Err(Problem::Duplicate(first.place().line).at(&second.place())),
            [at] => (self.source.expand(at.raw_value())).map_err(|error| error.at(&at.place())),
        }
    }

    /// A list is replaced whole by a stronger one. A single value is a comma-separated list.
    pub(super) fn items(&self) -> Result<Vec<Self>, ConfigError> {
        self.check_variables(|at| at.next().is_none() || index(at).is_some())?;
        let cursors = self.strongest();
        if self.is_value() {
            let part = |part: &str| Self {
                part: Some(part.to_owned()),
                ..self.clone()
            };
            let text = self.text()?;
            let parts = text.split(',').filter(|part| !part.trim().is_empty());
            return Ok(parts.map(part).collect());
        }
        let mut items = BTreeMap::<usize, Vec<_>>::new();
        for at in cursors {
            let Some(index) = index(at) else {
                let remedy = "start each item with `- `, or number it as `[0]`";
                return Err(self.shape(at, "a list", "keys", remedy));
            };
            items.entry(index).or_default().push(at.advance(1));
        }
        let item = |(expected, (index, cursors))| match index == expected {
            true => Ok(Self::new(self.source, cursors)),
            false => Err(Problem::Gap(expected).into()),
        };
        items.into_iter().enumerate().map(item).collect()
    }

    /// Members whose names are known, in any relaxed spelling.
    pub(super) fn by_field(&self, fields: &[&'static str]) -> Result<Members<'a>, ConfigError> {
        let mut members = Grouping::new(self.source);
        for at in self.keyed()? {
            match longest_match(at, fields.iter().copied()) {
                Some((field, inside)) => members.add(field, inside),
                None if at.next().is_some_and(|word| word.kind == Kind::StrayWord) => {}
                None if index(at).is_some() => {
                    return Err(self.shape(at, "keys", "a list", "remove the `- `"));
                }
                None => return Err(self.source.unknown_key(at, fields)),
            }
        }
        Ok(members.members)
    }

    /// Members that the user names. A variable finds one of the file's, or adds one in lower case.
    pub(super) fn by_key(&self) -> Result<Members<'a>, ConfigError> {
        let mut members = Grouping::new(self.source);
        for at in self.keyed()? {
            let Some(key) = at.next() else { continue };
            if key.kind == Kind::Bracketed && index(at).is_some() {
                let remedy = "give each a name, as in `okta:`, in place of `- `";
                return Err(self.shape(at, "named entries", "a list", remedy));
            }
            if !at.is_environment() {
                members.add(&key.text, at.advance(1));
                continue;
            }
            let known = members.members.iter().map(|(key, _)| key.as_str());
            match longest_match(at, known).map(|(key, inside)| (key.to_owned(), inside)) {
                Some((key, inside)) => members.add(&key, inside),
                None if key.kind == Kind::StrayWord => {}
                None => members.add(&key.text.to_lowercase(), at.advance(1)),
            }
        }
        Ok(members.members)
    }

    /// Members whose name is all the rest of the key, but for the number of a list's item.
    pub(super) fn by_whole_key(&self) -> Result<Members<'a>, ConfigError> {
        let mut members = Grouping::new(self.source);
        for start in self.keyed()? {
            if start.next().is_some_and(|key| key.kind == Kind::Bracketed) && index(start).is_some()
            {
                let remedy = "write `name: value` lines without `- `";
                return Err(self.shape(start, "named entries", "a list", remedy));
            }
            let (mut at, mut name) = (start, String::new());
            while let Some(key) = at.next() {
                match key.kind {
                    _ if at.is_environment() => name.extend(["-", &key.text.to_lowercase()]),
                    _ if name.is_empty() => name.extend([".", &key.text]),
                    Kind::Bracketed if index(at).is_some() => break,
                    Kind::Bracketed => name.extend(["[", &key.text, "]"]),
                    _ => name.extend([".", &key.text]),
                }
                at = at.advance(1);
            }
            members.add(&name[1..], at);
        }
        Ok(members.members)
    }

    /// The entries that go on to a further key. The others must be blank.
    fn keyed(&self) -> Result<Vec<Cursor<'a>>, ConfigError> {
        let (keyed, values): (Vec<_>, Vec<Cursor<'a>>) =
            self.cursors.iter().partition(|at| at.next().is_some());
        match values.iter().find(|at| !at.raw_value().trim().is_empty()) {
            Some(at) => Err(self.shape(*at, "keys", "one value", VALUE_FOR_KEYS)),
            None => Ok(keyed),
        }
    }

    fn check_variables(&self, fits: impl Fn(Cursor<'a>) -> bool) -> Result<(), ConfigError> {
        match self
            .cursors
            .iter()
            .find(|at| at.is_environment() && !fits(**at))
        {
            Some(at) => Err(Problem::UnrelatedVariable.at(&at.place())),
            None => Ok(()),
        }
    }

    fn shape(
        &self,
        at: Cursor<'a>,
        expected: &'static str,
        found: &'static str,
        remedy: &'static str,
    ) -> ConfigError {
        let problem = Problem::Shape {
            expected,
            found,
            remedy,
        };
        self.source.ignorable(at, problem, &at.place())
    }

    fn strongest(&self) -> Vec<Cursor<'a>> {
        let top = self.cursors.iter().map(|at| at.rank()).max();
        (self
            .cursors
            .iter()
            .copied()
            .filter(|at| Some(at.rank()) == top))
        .collect()
    }
}

const KEYS_FOR_VALUE: &str = "check the indentation, put quotes around a value that starts with \
    `{`, and write a name that has dots as \"[a.b]\"";
const VALUE_FOR_KEYS: &str = "put them on indented lines below, with a space after each colon, or indent this \
    line further if it belongs to the entry above";

/// Members in the order of their first mention.
struct Grouping<'a> {
    source: &'a Source,
    members: Members<'a>,
    positions: HashMap<String, usize>,
}

impl<'a> Grouping<'a> {
    fn new(source: &'a Source) -> Self {
        Self {
            source,
            members: Vec::new(),
            positions: HashMap::new(),
        }
    }

    fn add(&mut self, key: &str, at: Cursor<'a>) {
        let position = *(self.positions.entry(key.to_owned())).or_insert(self.members.len());
        match self.members.get_mut(position) {
            Some((_, group)) => group.cursors.push(at),
            None => (self.members).push((key.to_owned(), Group::new(self.source, vec![at]))),
        }
    }
}

fn longest_match<'a, 'n>(
    at: Cursor<'a>,
    names: impl Iterator<Item = &'n str>,
) -> Option<(&'n str, Cursor<'a>)> {
    (names.filter_map(|name| Some((name, at.enter(name)?))))
        .max_by_key(|(_, inside)| inside.depth())
}

fn index(at: Cursor<'_>) -> Option<usize> {
    at.next()?.text.parse().ok()
}
