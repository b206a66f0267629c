//! The registrations that this node has used, kept until the log of changes names them.

use std::{
    collections::HashMap,
    sync::{Arc, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard},
    time::{Duration, Instant},
};

use sekisho::Registration;

use super::Directory;
use crate::{
    database::{Database, sql},
    error::Error,
    tenant::Tenant,
};

/// Nothing is answered from older news, so a change holds everywhere within this time.
const STALEST: Duration = Duration::from_millis(1500);

pub(super) struct Cache {
    state: RwLock<State>,
    /// When the last look at the log failed, and why. Its lock lets one caller look at a time.
    looking: tokio::sync::Mutex<Option<(Instant, Error)>>,
}

struct State {
    entries: HashMap<String, Arc<Entry>>,
    /// The last change that has been taken into account.
    revision: i64,
    /// When the last successful look began.
    current_at: Instant,
    /// Counts evictions, to notice one that happens while an entry is on its way.
    evictions: u64,
}

pub(super) struct Entry {
    pub(super) incarnation: String,
    /// `None` for a tenant that is disabled or not live.
    pub(super) registration: Result<Option<Registration>, Error>,
    pub(super) has_url: bool,
}

impl Cache {
    pub(super) async fn new(database: &Database) -> Result<Self, Error> {
        let current_at = Instant::now();
        let select = sql!("SELECT revision FROM sekisho_tenant_schema");
        let (revision,) = (database.watcher.rows(select).await?.pop()).unwrap_or_default();
        Ok(Self {
            state: RwLock::new(State {
                entries: HashMap::new(),
                revision,
                current_at,
                evictions: 0,
            }),
            looking: tokio::sync::Mutex::default(),
        })
    }

    pub(super) fn evict(&self, id: &str) {
        let mut state = self.write();
        state.entries.remove(id);
        state.evictions += 1;
    }

    pub(super) fn clear(&self) {
        let mut state = self.write();
        state.entries.clear();
        state.evictions += 1;
    }

    fn read(&self) -> RwLockReadGuard<'_, State> {
        self.state.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn write(&self) -> RwLockWriteGuard<'_, State> {
        self.state.write().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Directory {
    /// Takes account of all changes up to `since`, and returns the revision of the last.
    pub(crate) async fn catch_up(&self, since: Instant) -> Result<i64, Error> {
        let mut failure = self.cache.looking.lock().await;
        let (known, current_at) = {
            let state = self.cache.read();
            (state.revision, state.current_at)
        };
        match &*failure {
            _ if current_at >= since => return Ok(known),
            // Those who queued behind a failure share it.
            Some((at, error)) if *at >= since => return Err(error.clone()),
            _ => {}
        }
        let began = Instant::now();
        let changes = (self.database.changes_from(known).await)
            .inspect_err(|error| *failure = Some((Instant::now(), error.clone())))?;

        let mut state = self.cache.write();
        match changes.split_first() {
            Some(((first, _), news)) if *first == known => {
                for (_, id) in news {
                    state.entries.remove(id);
                    state.evictions += 1;
                }
            }
            // The log has moved on without us, or the database was restored.
            _ => {
                state.entries.clear();
                state.evictions += 1;
            }
        }
        state.revision = changes.last().map_or(0, |(revision, _)| *revision);
        state.current_at = began;
        Ok(state.revision)
    }

    /// The incarnation of a tenant that this node has used.
    pub(crate) fn known_incarnation(&self, id: &str) -> Option<String> {
        Some(self.cache.read().entries.get(id)?.incarnation.clone())
    }

    pub(super) async fn entry(self: &Arc<Self>, id: &str) -> Result<Option<Arc<Entry>>, Error> {
        if let Some(entry) = self.current_entry(id) {
            return Ok(Some(entry));
        }
        if !Tenant::is_id(id) {
            return Ok(None);
        }
        self.look_up(self.clone().load(id.to_owned())).await
    }

    fn current_entry(&self, id: &str) -> Option<Arc<Entry>> {
        let state = self.cache.read();
        let entry = state.entries.get(id)?;
        (state.current_at.elapsed() < STALEST).then(|| entry.clone())
    }

    async fn load(self: Arc<Self>, id: String) -> Result<Option<Arc<Entry>>, Error> {
        if self.cache.read().current_at.elapsed() >= STALEST {
            self.catch_up(Instant::now()).await?;
        }
        // Another may have loaded it while this one waited.
        if let Some(entry) = self.current_entry(&id) {
            return Ok(Some(entry));
        }
        let evictions = self.cache.read().evictions;
        let Some(tenant) = self.tenant(&id).await? else {
            return Ok(None);
        };
        let entry = Arc::new(Entry {
            registration: match tenant.enabled && tenant.metadata.is_some() {
                true => self.registration(&tenant).await.map(Some),
                false => Ok(None),
            },
            has_url: tenant.metadata_url().is_some(),
            incarnation: tenant.incarnation,
        });
        let mut state = self.cache.write();
        if state.evictions == evictions {
            state.entries.insert(id, entry.clone());
        }
        Ok(Some(entry))
    }
}
