//! SQLite or PostgreSQL, behind one small interface. Every call is bounded in time.

mod statement;

use std::time::Duration;

use jiff::Timestamp;
use sekisho_connect::{Lease, Pool, Postgres, Sqlite};
use sqlx::{FromRow, postgres::PgRow, sqlite::SqliteRow};

pub(crate) use self::statement::{Statement, Value, sql};
use crate::{admin_settings::AdminSettings, error::Error};

const VERSION: i64 = 1;
const TIME_LIMIT: Duration = Duration::from_secs(5);
/// A node that is further behind empties its cache.
const CHANGES_KEPT: i64 = 4096;

pub(crate) trait Row:
    for<'row> FromRow<'row, SqliteRow> + for<'row> FromRow<'row, PgRow> + Send + Unpin + 'static
{
}

impl<T> Row for T where
    T: for<'row> FromRow<'row, SqliteRow> + for<'row> FromRow<'row, PgRow> + Send + Unpin + 'static
{
}

pub(crate) struct Database {
    pub(crate) readers: Connections,
    pub(crate) writers: Connections,
    /// Apart, so that no flood of lookups can delay the news of a change.
    pub(crate) watcher: Connections,
}

impl Database {
    /// Connects, and creates or checks the tables.
    pub(crate) async fn open(settings: &AdminSettings) -> Result<Self, Error> {
        let (url, folder) = (settings.database.as_str(), &settings.folder);
        let [readers, writers, watcher] = if settings.sqlite_path().is_some() {
            // Changes are rare, and an acknowledged one should outlast a power cut too.
            let full = match (url.contains("synchronous="), url.contains('?')) {
                (true, _) => "",
                (false, true) => "&synchronous=full",
                (false, false) => "?synchronous=full",
            };
            let file = Sqlite::from_url(&format!("{}{full}", url.trim()), folder);
            let file = file.map_err(Error::unavailable)?;
            [3, 1, 1].map(|size| Connections::Sqlite(Pool::new(file.clone(), size)))
        } else {
            let server = (Postgres::open(url, folder).await).map_err(Error::unavailable)?;
            [4, 2, 1].map(|size| Connections::Postgres(Pool::new(server.clone(), size)))
        };
        let database = Self {
            readers,
            writers,
            watcher,
        };
        let name_the_setting = |error| Error::unavailable(format!("{error}; check admin.database"));
        check_version(database.prepare().await.map_err(name_the_setting)?)?;
        Ok(database)
    }

    /// The revision and the tenant of each change from `revision` on.
    pub(crate) async fn changes_from(&self, revision: i64) -> Result<Vec<(i64, String)>, Error> {
        let select = "SELECT log.revision, tenant, version FROM sekisho_tenant_changes log, sekisho_tenant_schema \
                      WHERE log.revision >= $1 ORDER BY log.revision";
        let rows: Vec<(i64, String, i64)> = self.watcher.rows(sql!(select, revision)).await?;
        let checked = |(revision, id, version)| check_version(version).map(|()| (revision, id));
        rows.into_iter().map(checked).collect()
    }

    /// Begins a change of one tenant, which other nodes will hear of, and returns its revision.
    /// No other change runs until it ends.
    pub(crate) async fn change(&self, id: &str) -> Result<(Transaction<'_>, i64), Error> {
        let mut change = self.writers.begin().await?;
        let raise = sql!(
            "UPDATE sekisho_tenant_schema SET revision = revision + 1 RETURNING revision, version"
        );
        let (revision, version): (i64, i64) = change.rows(raise).await?.pop().unwrap_or_default();
        check_version(version)?;
        let log = "INSERT INTO sekisho_tenant_changes VALUES ($1, $2)";
        change.run(sql!(log, revision, id)).await?;
        let trim = "DELETE FROM sekisho_tenant_changes WHERE revision < $1";
        change.run(sql!(trim, revision - CHANGES_KEPT)).await?;
        Ok((change, revision))
    }

    async fn prepare(&self) -> Result<i64, Error> {
        let mut setup = self.writers.begin().await?;
        let find = match setup {
            Transaction::Sqlite(_) => {
                "SELECT 1 FROM sqlite_schema WHERE name = 'sekisho_tenant_schema'"
            }
            Transaction::Postgres(_) => {
                // Nodes that start together would each create the tables.
                let lock = sql!("SELECT pg_advisory_xact_lock(7310305785198503012)");
                setup.run(lock).await?;
                "SELECT 1 WHERE to_regclass('sekisho_tenant_schema') IS NOT NULL"
            }
        };
        if setup.rows::<()>(sql!(find)).await?.is_empty() {
            for statement in include_str!("schema.sql").split_terminator(";\n") {
                setup.run(sql!(statement)).await?;
            }
        }
        let version = sql!("SELECT version FROM sekisho_tenant_schema");
        let (version,) = setup.rows(version).await?.pop().unwrap_or_default();
        setup.commit().await?;
        Ok(version)
    }
}

/// A later release may raise the version while this one runs.
fn check_version(found: i64) -> Result<(), Error> {
    match found {
        VERSION => Ok(()),
        _ if found > VERSION => Err(Error::Unavailable(format!(
            "the tenants' tables have version {found}, and this release reads {VERSION}; run the newer release"
        ))),
        _ => Err(Error::unavailable(
            "the tenants' tables have no version; restore them from a backup",
        )),
    }
}

pub(crate) enum Connections {
    Sqlite(Pool<Sqlite>),
    Postgres(Pool<Postgres>),
}

impl Connections {
    pub(crate) async fn rows<T: Row>(&self, statement: Statement) -> Result<Vec<T>, Error> {
        in_time(async {
            match self {
                Self::Sqlite(pool) => {
                    let mut lease = pool.lease().await?;
                    let rows = statement.bound().fetch_all(&mut *lease).await;
                    lease.finish(rows).await
                }
                Self::Postgres(pool) => {
                    let mut lease = pool.lease().await?;
                    let rows = statement.bound().fetch_all(&mut *lease).await;
                    lease.finish(rows).await
                }
            }
        })
        .await
    }

    /// Says whether the statement returned a row.
    pub(crate) async fn run(&self, statement: Statement) -> Result<bool, Error> {
        Ok(!self.rows::<()>(statement).await?.is_empty())
    }

    pub(crate) async fn begin(&self) -> Result<Transaction<'_>, Error> {
        match self {
            Self::Sqlite(pool) => in_time(pool.transaction()).await.map(Transaction::Sqlite),
            Self::Postgres(pool) => in_time(pool.transaction()).await.map(Transaction::Postgres),
        }
    }
}

/// Dropping it rolls it back.
pub(crate) enum Transaction<'pool> {
    Sqlite(Lease<'pool, Sqlite>),
    Postgres(Lease<'pool, Postgres>),
}

impl Transaction<'_> {
    pub(crate) async fn rows<T: Row>(&mut self, statement: Statement) -> Result<Vec<T>, Error> {
        match self {
            Self::Sqlite(lease) => in_time(statement.bound().fetch_all(&mut **lease)).await,
            Self::Postgres(lease) => in_time(statement.bound().fetch_all(&mut **lease)).await,
        }
    }

    /// Says whether the statement returned a row.
    pub(crate) async fn run(&mut self, statement: Statement) -> Result<bool, Error> {
        Ok(!self.rows::<()>(statement).await?.is_empty())
    }

    pub(crate) async fn commit(self) -> Result<(), Error> {
        match self {
            Self::Sqlite(lease) => in_time(lease.finish(Ok(()))).await,
            Self::Postgres(lease) => in_time(lease.finish(Ok(()))).await,
        }
    }
}

/// A stored time.
pub(crate) fn time(milliseconds: i64) -> Timestamp {
    Timestamp::from_millisecond(milliseconds).unwrap_or_default()
}

async fn in_time<T, E: ToString>(call: impl Future<Output = Result<T, E>>) -> Result<T, Error> {
    let cause = match tokio::time::timeout(TIME_LIMIT, call).await {
        Ok(Ok(value)) => return Ok(value),
        Ok(Err(error)) => error.to_string(),
        Err(_) => format!("no answer within {TIME_LIMIT:?}; check that it is up"),
    };
    Err(Error::Unavailable(format!(
        "the tenants' database: {cause}"
    )))
}
