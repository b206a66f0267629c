//! The rules' path patterns, for a proxy that routes by them.

use std::str::FromStr;

use super::{
    pattern::{Leniency, Pattern, PatternError, Target},
    readings::{self, BadPath},
};

/// A path pattern as in a [`Rule`](super::Rule), for choosing where a request goes.
///
/// ```
/// use sekisho::PathPattern;
///
/// let patterns: [PathPattern; 2] = ["/api/**".parse()?, "/**".parse()?];
/// let choose = |path| PathPattern::first_match(patterns.iter(), path, "").ok();
/// assert_eq!(choose("/api/a%2Fb"), Some(Some(0)));
/// assert_eq!(choose("/apis"), Some(Some(1)));
/// assert_eq!(choose("/api%2Fa"), None);
/// # Ok::<(), sekisho::PatternError>(())
/// ```
#[derive(Clone, Debug)]
#[doc(hidden)]
pub struct PathPattern(Pattern);

/// A path that servers read in ways which match different patterns.
#[derive(Clone, Copy, Debug, thiserror::Error)]
#[error(transparent)]
#[doc(hidden)]
pub struct AmbiguousPath(BadPath);

impl PathPattern {
    /// The position of the first pattern that matches `path`, as the request spelled it. Case
    /// counts. `base_path` is that of the request's base URL: empty, or like `/app`.
    ///
    /// # Errors
    /// When the answer is not the same for every reading of the path, or it has dot segments.
    pub fn first_match<'a>(
        patterns: impl Iterator<Item = &'a Self> + Clone,
        path: &str,
        base_path: &str,
    ) -> Result<Option<usize>, AmbiguousPath> {
        let first = |path: &str| {
            let target = Target::new(path, base_path);
            (patterns.clone()).position(|pattern| pattern.0.matches(&target, Leniency::NONE))
        };
        if readings::is_plain(path) {
            return Ok(first(path));
        }
        let readings = readings::of(path).map_err(AmbiguousPath)?;
        let mut answers = readings.iter().map(|reading| first(reading));
        let answer = answers.next().flatten();
        match answers.all(|other| other == answer) {
            true => Ok(answer),
            false => Err(AmbiguousPath(BadPath::TooAmbiguous)),
        }
    }

    /// Whether this certainly matches every path that `other` does.
    pub fn includes(&self, other: &Self) -> bool {
        self.0.includes(&other.0)
    }
}

impl FromStr for PathPattern {
    type Err = PatternError;

    fn from_str(text: &str) -> Result<Self, PatternError> {
        Pattern::parse(text).map(Self)
    }
}
