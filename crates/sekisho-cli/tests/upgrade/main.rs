//! Today's binary beside that of release 0.1.0, which `scripts/test-upgrade` builds.

/// Makes a test for each kind of store out of an async function that takes an empty store's URL.
macro_rules! on_every_store {
    ($scenario:ident) => {
        mod $scenario {
            use crate::servers::{Database, Server};

            #[tokio::test]
            async fn sqlite() {
                let folder = tempfile::tempdir().unwrap();
                super::$scenario(&format!("sqlite://{}/shared.db", folder.path().display())).await;
            }

            #[tokio::test]
            async fn redis() {
                super::$scenario(&Server::start(Database::Redis).url()).await;
            }

            #[tokio::test]
            async fn postgres() {
                super::$scenario(&Server::start(Database::Postgres).url()).await;
            }
        }
    };
}

mod federation;
mod new_features;
mod nodes;
mod replacing;
#[path = "../../../sekisho/tests/it/store/servers.rs"]
#[expect(dead_code, reason = "the library's tests use the rest")]
mod servers;
mod side_by_side;
#[path = "../it/support/mod.rs"]
#[expect(dead_code, unused_imports, reason = "the other tests use the rest")]
mod support;
mod tenants;
