//! The four stores, through the public trait.

mod conformance;
#[cfg(all(feature = "postgres", feature = "redis"))]
mod failover;
#[cfg(all(feature = "postgres", feature = "redis"))]
mod networked;
#[cfg(feature = "sqlite")]
mod notes_and_cookies;
#[cfg(all(feature = "postgres", feature = "redis"))]
mod pgbouncer;
#[cfg(all(feature = "postgres", feature = "redis"))]
mod replicas;
#[cfg(all(feature = "postgres", feature = "redis"))]
mod servers;
#[cfg(feature = "sqlite")]
mod sqlite;
mod urls;
#[cfg(all(feature = "postgres", feature = "redis", feature = "sqlite"))]
mod version_1;

use sekisho::Timestamp;
use sekisho::store::{Key, MemoryStore, SessionRecord, Store, StoreError};

#[tokio::test(flavor = "multi_thread")]
async fn memory_conforms() {
    let store = sekisho::store::open("memory").await.unwrap();
    conformance::check(&[store.clone(), store]).await;
}

#[tokio::test]
async fn a_full_memory_store_refuses_and_forgets_nothing() {
    let store = MemoryStore::new().max_used_ids(2).max_session_bytes(1000);
    store.check_writable().await.unwrap();
    assert!(store.use_once(key(1), time(10)).await.unwrap());
    assert!(store.use_once(key(2), time(20)).await.unwrap());
    assert_eq!(
        store
            .use_once(key(3), time(30))
            .await
            .unwrap_err()
            .to_string(),
        "the memory store is full: it holds at most 2 used ids; raise that limit or use a database"
    );
    assert!(!store.use_once(key(1), time(10)).await.unwrap());
    assert!(store.check_writable().await.is_err());

    store.insert_session(&record(1, time(10))).await.unwrap();
    assert!(matches!(
        store.insert_session(&record(2, time(20))).await,
        Err(StoreError::Full { .. })
    ));
    assert!(store.session(key(1)).await.unwrap().is_some());

    assert_eq!(store.sweep(time(15)).await.unwrap(), 2);
    store.check_writable().await.unwrap();
    assert!(store.use_once(key(3), time(30)).await.unwrap());
    store.insert_session(&record(2, time(20))).await.unwrap();
}

/// Full of the bytes that trouble databases: NUL, a quote, a backslash and invalid UTF-8.
fn key(number: u32) -> Key {
    let mut bytes = *b"\0'\"\\%_\xff\n[(*\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff....";
    bytes[28..].copy_from_slice(&number.to_be_bytes());
    bytes.into()
}

/// Long past, since a store must not consult a clock of its own.
fn time(millisecond: i64) -> Timestamp {
    Timestamp::from_millisecond(1_400_000_000_000 + millisecond).unwrap()
}

fn record(number: u32, expires_at: Timestamp) -> SessionRecord {
    SessionRecord::new(
        key(number),
        key(1 << 30),
        key(1 << 31),
        expires_at,
        b"data".to_vec(),
    )
}

async fn refusal(url: &str) -> String {
    let error = match sekisho::store::open(url).await {
        Ok(store) => store.removals(0).await.unwrap_err(),
        Err(error) => error,
    };
    assert_eq!(format!("{error:?}"), error.to_string());
    for password in ["hunter2", "sekisho-test"] {
        assert!(!error.to_string().contains(password), "{error}");
    }
    error.to_string()
}
