//! Our records. They lie among the sessions, so every store can hold them, under keys to which no
//! cookie and no user's name leads. This is a stored format (docs/reference/stored-formats.md).

use std::{sync::Arc, time::Duration};

use sekisho::{
    ServiceProvider, Timestamp,
    store::{Key, SessionRecord, Store, StoreError},
};
use serde::{Serialize, de::DeserializeOwned};
use tokio::sync::Semaphore;

/// The first byte of every value.
const VERSION: u8 = 1;
/// Our calls queue here, where a flood of them cannot delay the sessions' own.
const CONCURRENT_CALLS: usize = 16;

/// It does not keep the service provider alive, whose hook holds it.
#[derive(Clone)]
pub(crate) struct Records {
    store: Arc<dyn Store>,
    time_limit: Duration,
    turns: Arc<Semaphore>,
    clock: Arc<dyn Fn() -> Timestamp + Send + Sync>,
}

/// Where a record is kept, and the two keys that also find it.
pub(crate) struct Place {
    pub(crate) id: Key,
    pub(crate) session: Key,
    pub(crate) family: Key,
}

pub(crate) struct Found<T> {
    pub(crate) id: Key,
    pub(crate) until: Timestamp,
    pub(crate) value: T,
}

impl Records {
    pub(crate) fn of(saml: &ServiceProvider) -> Self {
        let (store, time_limit) = saml.store();
        Self {
            store,
            time_limit,
            turns: Arc::new(Semaphore::new(CONCURRENT_CALLS)),
            clock: saml.clock(),
        }
    }

    pub(crate) fn now(&self) -> Timestamp {
        (self.clock)()
    }

    pub(crate) async fn insert(
        &self,
        place: Place,
        until: Timestamp,
        value: &impl Serialize,
    ) -> Result<(), StoreError> {
        let mut data = vec![VERSION];
        serde_json::to_writer(&mut data, value).map_err(failed)?;
        let record = SessionRecord::new(place.id, place.session, place.family, until, data);
        (self.call(|store| async move { store.insert_session(&record).await })).await
    }

    pub(crate) async fn get<T: DeserializeOwned>(&self, id: Key) -> Result<Option<T>, StoreError> {
        (self.read(id).await?).map_or(Ok(None), |record| decode(&record.data))
    }

    pub(crate) async fn has(&self, id: Key) -> Result<bool, StoreError> {
        Ok(self.read(id).await?.is_some())
    }

    /// All under a key whose value is a `T`.
    pub(crate) async fn find<T: DeserializeOwned>(
        &self,
        key: Key,
    ) -> Result<Vec<Found<T>>, StoreError> {
        let found = self.call(|store| async move { store.find_sessions(key).await });
        let mut all = Vec::new();
        for record in found.await? {
            let (id, until) = (record.id, record.expires_at);
            all.extend(decode(&record.data)?.map(|value| Found { id, until, value }));
        }
        Ok(all)
    }

    /// True for one call only, on whichever node.
    pub(crate) async fn remove(&self, id: Key) -> Result<bool, StoreError> {
        (self.call(|store| async move { store.remove_session(id).await })).await
    }

    /// The secret that all nodes have under this name, which `candidate` becomes if there is none.
    pub(crate) async fn agree(
        &self,
        name: String,
        candidate: &[u8],
    ) -> Result<Vec<u8>, StoreError> {
        let candidate = [&[VERSION], candidate].concat();
        let kept =
            self.call(|store| async move { store.secret_or_insert(&name, &candidate).await });
        Ok(payload(&kept.await?)?.to_vec())
    }

    async fn read(&self, id: Key) -> Result<Option<SessionRecord>, StoreError> {
        (self.call(|store| async move { store.session(id).await })).await
    }

    /// As a task, because abandoning a call closes a database connection, and a client that hangs
    /// up must not be able to do that.
    async fn call<T, F>(&self, operation: impl FnOnce(Arc<dyn Store>) -> F) -> Result<T, StoreError>
    where
        F: Future<Output = Result<T, StoreError>> + Send + 'static,
        T: Send + 'static,
    {
        let limit = self.time_limit;
        let too_slow = |_| failed(format!("it did not answer within {limit:?}"));
        let turn = tokio::time::timeout(limit, self.turns.clone().acquire_owned());
        let turn = turn.await.map_err(too_slow)?;
        let work = tokio::time::timeout(limit, operation(self.store.clone()));
        let task = tokio::spawn(async move {
            let _turn = turn;
            work.await
        });
        task.await.map_err(failed)?.map_err(too_slow)?
    }
}

fn decode<T: DeserializeOwned>(data: &[u8]) -> Result<Option<T>, StoreError> {
    Ok(serde_json::from_slice(payload(data)?).ok())
}

fn payload(data: &[u8]) -> Result<&[u8], StoreError> {
    match data.split_first() {
        Some((&VERSION, payload)) => Ok(payload),
        Some((&found, _)) if found > VERSION => Err(failed(format!(
            "it holds OpenID data of format version {found}, and this release reads up to version {VERSION}; upgrade Sekisho"
        ))),
        _ => Ok(&[]),
    }
}

fn failed(cause: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> StoreError {
    StoreError::failed("the session store", cause)
}
