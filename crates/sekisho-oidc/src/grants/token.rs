//! Codes and tokens as clients hold them. This is a stored format (docs/reference/stored-formats.md).
//!
//! Each is sealed for its kind, so that junk costs the store nothing. The sealing key is in the
//! store, so each also holds a secret of which the store has only a hash.

use sekisho::{ServiceProvider, store::StoreError};
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use crate::protocol::Scopes;

const VERSION: u8 = 1;
const MOST_BYTES: usize = 512;

pub(crate) trait Token: Serialize + DeserializeOwned {
    /// Tells the kinds apart, also for the gateway and for secret scanners.
    const PREFIX: &str;
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Code {
    #[serde(rename = "c")]
    pub(super) secret: String,
    /// In Unix seconds.
    #[serde(rename = "e")]
    pub(super) expires_at: i64,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct AccessToken {
    #[serde(rename = "g")]
    pub(crate) grant: String,
    #[serde(rename = "s")]
    pub(crate) scopes: Scopes,
    #[serde(rename = "i")]
    pub(crate) issued_at: i64,
    #[serde(rename = "e")]
    pub(crate) expires_at: i64,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct RefreshToken {
    #[serde(rename = "g")]
    pub(crate) grant: String,
    #[serde(rename = "r")]
    pub(super) secret: String,
}

impl Token for Code {
    const PREFIX: &str = "sekisho_ac_";
}

impl Token for AccessToken {
    const PREFIX: &str = "sekisho_at_";
}

impl Token for RefreshToken {
    const PREFIX: &str = "sekisho_rt_";
}

pub(crate) async fn seal<T: Token>(
    saml: &ServiceProvider,
    token: &T,
) -> Result<String, StoreError> {
    let mut plain = vec![VERSION];
    serde_json::to_writer(&mut plain, token)
        .map_err(|error| StoreError::failed("writing a token", error))?;
    Ok([T::PREFIX, &saml.seal(T::PREFIX, &plain).await?].concat())
}

pub(crate) async fn open<T: Token>(
    saml: &ServiceProvider,
    text: &str,
) -> Result<Option<T>, StoreError> {
    let Some(sealed) = (text.strip_prefix(T::PREFIX)).filter(|rest| rest.len() <= MOST_BYTES)
    else {
        return Ok(None);
    };
    let plain = saml.unseal(T::PREFIX, sealed).await?;
    Ok(plain.and_then(|plain| serde_json::from_slice(plain.strip_prefix(&[VERSION])?).ok()))
}
