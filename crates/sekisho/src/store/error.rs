use std::error::Error;
use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

/// Why a store could not be opened or could not answer. No message contains a password.
#[derive(Clone, thiserror::Error)]
#[non_exhaustive]
pub enum StoreError {
    /// The database could not be reached, or refused the operation.
    #[error("{store} failed: {cause}")]
    #[non_exhaustive]
    Failed {
        /// Which store, such as `Redis at cache.internal:6379`.
        store: String,
        /// What its client reported.
        cause: Arc<dyn Error + Send + Sync>,
    },
    /// The store gave no answer in time.
    #[error(
        "the session store did not answer within {limit:?}; check that it is running and not overloaded"
    )]
    #[non_exhaustive]
    TimedOut {
        /// The time allowed.
        limit: Duration,
    },
    /// The server is a copy of another, and may not have heard of the latest logouts.
    #[error(
        "{store} is a replica, which may lack the latest logouts; point the store's URL at the primary"
    )]
    #[non_exhaustive]
    Replica {
        /// Which store.
        store: String,
    },
    /// The memory store has reached a limit.
    #[error(
        "the memory store is full: it holds at most {limit} {what}; raise that limit or use a database"
    )]
    #[non_exhaustive]
    Full {
        /// What is counted.
        what: &'static str,
        /// The limit in force.
        limit: usize,
    },
    /// A later release wrote this data. It has been left as it is.
    #[error(
        "the store's {what} has format version {found}, and this release reads up to version {supported}; \
         upgrade Sekisho, or give it another store"
    )]
    #[non_exhaustive]
    NewerFormat {
        /// Which data.
        what: &'static str,
        /// The version in the store.
        found: u32,
        /// The newest version that this release reads.
        supported: u32,
    },
    /// The store holds something that no release writes.
    #[error(
        "the store holds a damaged {what}; restore it from a backup, or empty it to sign everyone out"
    )]
    #[non_exhaustive]
    Damaged {
        /// Which data.
        what: &'static str,
    },
    /// The URL names no built-in store.
    #[error(
        "unknown kind of store{}; expected memory, sqlite://PATH, redis://HOST, rediss://HOST, redis+sentinel://HOSTS/NAME, redis+cluster://HOSTS or postgres://HOST/DATABASE",
        scheme.as_ref().map(|scheme| format!(" `{scheme}`")).unwrap_or_default()
    )]
    #[non_exhaustive]
    UnknownScheme {
        /// The URL's scheme, if it has one.
        scheme: Option<String>,
    },
    /// The URL names a store that was not compiled in.
    #[error(
        "this build has no {feature} store; enable the `{feature}` feature of the sekisho crate"
    )]
    #[non_exhaustive]
    MissingFeature {
        /// The Cargo feature.
        feature: &'static str,
    },
    /// The URL is malformed.
    #[error("the store URL is not valid: {problem}")]
    #[non_exhaustive]
    BadUrl {
        /// What is wrong and what is expected.
        problem: &'static str,
    },
    /// The URL has a parameter that the store does not take.
    #[error("the store URL has an unknown parameter `{name}`; expected one of: {}", known.join(", "))]
    #[non_exhaustive]
    UnknownParameter {
        /// The parameter's name.
        name: String,
        /// The parameters that this store takes.
        known: &'static [&'static str],
    },
    /// A file that the URL names cannot be used.
    #[error("the store cannot use {}: {cause}; check the file and its permissions, or name another in `store`", path.display())]
    #[non_exhaustive]
    File {
        /// The file.
        path: PathBuf,
        /// What went wrong.
        cause: Arc<dyn Error + Send + Sync>,
    },
}

/// As the message, since that is what `main` and `unwrap` print.
impl fmt::Debug for StoreError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl StoreError {
    /// The error for a [`Store`](super::Store) to return when its database fails. Both arguments
    /// are logged, so neither may contain a password.
    pub fn failed(
        store: impl Into<String>,
        cause: impl Into<Box<dyn Error + Send + Sync>>,
    ) -> Self {
        Self::Failed {
            store: store.into(),
            cause: cause.into().into(),
        }
    }

    /// Not `From`, which would put that crate in our public API.
    #[cfg(any(feature = "postgres", feature = "redis", feature = "sqlite"))]
    pub(super) fn from_connect(error: sekisho_connect::Error) -> Self {
        use sekisho_connect::Error;
        match error {
            Error::Failed { store, cause } => Self::failed(store, cause),
            Error::Replica { store } => Self::Replica { store },
            Error::BadUrl { problem } => Self::BadUrl { problem },
            Error::UnknownParameter { name, known } => Self::UnknownParameter { name, known },
            Error::File { path, cause } => Self::File {
                path,
                cause: cause.into(),
            },
        }
    }
}
