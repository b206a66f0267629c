//! What goes into a store: keys, session records and the sealing key. All of it is a stored
//! format (docs/reference/stored-formats.md), so a change here needs a new version.

use jiff::Timestamp;
use sekisho_core::secret::{SealingKey, digest, random_token};
use sekisho_core::{NameId, Principal};
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::{after, limits::Effective};
use crate::store::{Key, SessionRecord, StoreError};

/// The first byte of every value.
const VERSION: u8 = 1;

pub(super) const SEALING_KEY_NAME: &str = "sealing-key";

#[derive(Serialize, Deserialize)]
pub(super) struct Session {
    pub(super) created_at: Timestamp,
    pub(super) principal: Principal,
}

impl Session {
    /// The end that no activity can put off.
    pub(super) fn ends_at(&self, limits: &Effective) -> Timestamp {
        let ours = after(self.created_at, limits.absolute);
        self.principal
            .session_not_on_or_after()
            .map_or(ours, |theirs| theirs.min(ours))
    }

    pub(super) fn to_record(
        &self,
        id: Key,
        expires_at: Timestamp,
    ) -> Result<SessionRecord, StoreError> {
        let data = encode(self)?;
        let registration_id = self.principal.registration_id();
        let user = user_key(registration_id, self.principal.name());
        let subject = self.principal.name_id().map_or(user, |name_id| {
            subject_key(registration_id, name_id.value())
        });
        Ok(SessionRecord::new(id, user, subject, expires_at, data))
    }

    /// `None` for a damaged record, so that its user can simply sign in again.
    pub(super) fn from_record(record: &SessionRecord) -> Result<Option<Self>, StoreError> {
        let session = Self::from_any_record(record)?;
        if session.is_none() {
            tracing::warn!(session = %record.id, "ignoring a damaged session record");
        }
        Ok(session)
    }

    /// `None` also for a note or a mark.
    pub(super) fn from_any_record(record: &SessionRecord) -> Result<Option<Self>, StoreError> {
        decode(record, "session record")
    }
}

/// What is remembered of a LogoutRequest. It is kept among the sessions, where no cookie and no
/// user's key leads to it, so every store can hold it.
#[derive(Serialize, Deserialize)]
pub(super) struct LogoutNote {
    pub(super) name_id: NameId,
    pub(super) session_indexes: Vec<String>,
    pub(super) issued_at: Timestamp,
    pub(super) received_at: Timestamp,
}

impl LogoutNote {
    pub(super) fn to_record(
        &self,
        registration_id: &str,
        kept_until: Timestamp,
    ) -> Result<SessionRecord, StoreError> {
        let mut record = mark(logouts_key(registration_id, &self.name_id), kept_until);
        record.data = encode(self)?;
        Ok(record)
    }

    pub(super) fn from_record(record: &SessionRecord) -> Result<Option<Self>, StoreError> {
        decode(record, "logout note")
    }
}

/// Names the session that took another's place. It is kept like a [`LogoutNote`].
#[derive(Serialize, Deserialize)]
pub(super) struct Successor {
    successor: String,
}

impl Successor {
    pub(super) fn record(
        old: Key,
        new: Key,
        kept_until: Timestamp,
    ) -> Result<SessionRecord, StoreError> {
        let mut record = mark(successor_key(old), kept_until);
        record.data = encode(&Self {
            successor: new.to_string(),
        })?;
        Ok(record)
    }

    pub(super) fn id_in(record: &SessionRecord) -> Result<Option<Key>, StoreError> {
        let note: Option<Self> = decode(record, "successor note")?;
        Ok(note.and_then(|note| Key::from_hex(&note.successor)))
    }
}

pub(super) fn successor_key(old: Key) -> Key {
    key("successor", &[&old.to_string()])
}

/// A record that says nothing but that it is there.
pub(super) fn mark(found_by: Key, kept_until: Timestamp) -> SessionRecord {
    let id = key("note", &[&random_token()]);
    SessionRecord::new(id, id, found_by, kept_until, vec![VERSION])
}

pub(super) fn logouts_key(registration_id: &str, name_id: &NameId) -> Key {
    let unindented = name_id.spellings().next().unwrap_or_default();
    key("logouts", &[registration_id, unindented])
}

pub(super) fn finished_key(issuer: &str, request_id: &str) -> Key {
    key("finished", &[issuer, request_id])
}

pub(crate) fn session_id(token: &str) -> Key {
    key("session", &[token])
}

pub(super) fn user_key(registration_id: &str, name: &str) -> Key {
    key("user", &[registration_id, name])
}

/// By the value alone, since logout requests may leave out the format and the qualifiers.
pub(super) fn subject_key(registration_id: &str, name_id: &str) -> Key {
    key("subject", &[registration_id, name_id])
}

pub(super) fn used_key(parts: &[&str]) -> Key {
    key("used", parts)
}

pub(super) fn encode_sealing_key(key: &SealingKey) -> Vec<u8> {
    [&[VERSION], key.to_bytes().as_slice()].concat()
}

pub(super) fn decode_sealing_key(value: &[u8]) -> Result<SealingKey, StoreError> {
    let what = "sealing key";
    payload(value, what)?
        .and_then(SealingKey::from_bytes)
        .ok_or(StoreError::Damaged { what })
}

fn key(kind: &str, parts: &[&str]) -> Key {
    match parts {
        // Every signed-in request comes through here, and need not allocate.
        [part] => digest(&[kind.as_bytes(), part.as_bytes()]),
        _ => digest(
            &[kind]
                .iter()
                .chain(parts)
                .map(|part| part.as_bytes())
                .collect::<Vec<_>>(),
        ),
    }
    .into()
}

fn encode(value: &impl Serialize) -> Result<Vec<u8>, StoreError> {
    let mut data = vec![VERSION];
    serde_json::to_writer(&mut data, value)
        .map_err(|error| StoreError::failed("writing a record", error))?;
    Ok(data)
}

fn decode<T: DeserializeOwned>(
    record: &SessionRecord,
    what: &'static str,
) -> Result<Option<T>, StoreError> {
    Ok(payload(&record.data, what)?.and_then(|json| serde_json::from_slice(json).ok()))
}

/// What follows the version byte, or `None` when there is no such version.
fn payload<'a>(value: &'a [u8], what: &'static str) -> Result<Option<&'a [u8]>, StoreError> {
    match value.split_first() {
        Some((&VERSION, payload)) => Ok(Some(payload)),
        Some((&found, _)) if found > VERSION => Err(StoreError::NewerFormat {
            what,
            found: found.into(),
            supported: VERSION.into(),
        }),
        _ => Ok(None),
    }
}
