//! Signing JSON Web Tokens, and recognising our own.

use std::fmt;

use aws_lc_rs::signature;
use base64_simd::URL_SAFE_NO_PAD;
use sekisho::{
    Certificate, Credential, CredentialError, PrivateKey, SignatureAlgorithm, Timestamp,
};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::{Value, json};

use crate::secret;

/// A key that signs JWTs: with RS256 if it is RSA, and else with the algorithm of its curve.
#[derive(Clone)]
#[doc(hidden)]
pub struct JwtKey {
    credential: Credential,
    algorithm: SignatureAlgorithm,
    jwk: Value,
}

/// A key that cannot sign JWTs, or a failure to sign.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[doc(hidden)]
pub enum JwtError {
    /// The key is of another kind than JWTs know.
    #[error("JWTs cannot be signed with this kind of key; use RSA or P-256")]
    Unsupported,
    /// The key failed.
    #[error(transparent)]
    Key(#[from] CredentialError),
    /// The claims are not JSON.
    #[error(transparent)]
    Claims(#[from] serde_json::Error),
}

impl JwtKey {
    /// Its `kid` is the certificate's fingerprint.
    ///
    /// # Errors
    /// When the key is neither RSA nor on a NIST curve.
    pub fn new(credential: Credential) -> Result<Self, JwtError> {
        let (algorithm, jwk) = describe(credential.certificate())?;
        Ok(Self {
            credential,
            algorithm,
            jwk,
        })
    }

    /// A certificate's key as a JWK, with the `alg` and `kid` that tokens signed by it have.
    ///
    /// # Errors
    /// As for [`new`](Self::new).
    pub fn jwk_of(certificate: &Certificate) -> Result<Value, JwtError> {
        Ok(describe(certificate)?.1)
    }

    /// A token in compact form, with `kind` as its `typ`.
    ///
    /// # Errors
    /// When the claims are not JSON, or an external key fails.
    pub fn sign(&self, kind: &str, claims: &impl Serialize) -> Result<String, JwtError> {
        let mut token = self.head(kind) + ".";
        URL_SAFE_NO_PAD.encode_append(serde_json::to_vec(claims)?, &mut token);
        let signature = self.credential.sign(self.algorithm, token.as_bytes())?;
        token.push('.');
        URL_SAFE_NO_PAD.encode_append(signature, &mut token);
        Ok(token)
    }

    /// Its `kid` is the thumbprint of RFC 7638, on which all nodes agree without a certificate.
    pub(crate) fn bare(key: PrivateKey) -> Result<Self, JwtError> {
        let any_time = Timestamp::UNIX_EPOCH;
        let certificate = key.self_signed_certificate("jwt", any_time, any_time)?;
        let mut key = Self::new(Credential::new(key, certificate)?)?;
        let members: Vec<_> = ["crv", "e", "kty", "n", "x", "y"]
            .into_iter()
            .filter_map(|name| Some(format!("\"{name}\":{}", key.jwk.get(name)?)))
            .collect();
        key.jwk["kid"] = secret::s256(&format!("{{{}}}", members.join(","))).into();
        Ok(key)
    }

    pub(crate) fn jwk(&self) -> &Value {
        &self.jwk
    }

    /// The claims, if this key signed the token as this `kind`. The header must be the very one
    /// that we write, so nothing in it is ever obeyed.
    pub(crate) fn verify<T: DeserializeOwned>(&self, kind: &str, token: &str) -> Option<T> {
        let (signed, signature) = token.rsplit_once('.')?;
        let claims = signed.strip_prefix(&self.head(kind))?.strip_prefix('.')?;
        let signature = URL_SAFE_NO_PAD.decode_to_vec(signature).ok()?;
        self.check_signature(signed.as_bytes(), &signature)?;
        serde_json::from_slice(&URL_SAFE_NO_PAD.decode_to_vec(claims).ok()?).ok()
    }

    fn check_signature(&self, message: &[u8], signature: &[u8]) -> Option<()> {
        let part = |name: &str| URL_SAFE_NO_PAD.decode_to_vec(self.jwk[name].as_str()?).ok();
        let curve = match self.algorithm {
            SignatureAlgorithm::EcdsaSha256 => &signature::ECDSA_P256_SHA256_FIXED,
            SignatureAlgorithm::EcdsaSha384 => &signature::ECDSA_P384_SHA384_FIXED,
            SignatureAlgorithm::EcdsaSha512 => &signature::ECDSA_P521_SHA512_FIXED,
            _ => {
                let (n, e) = (part("n")?, part("e")?);
                return signature::RsaPublicKeyComponents { n, e }
                    .verify(&signature::RSA_PKCS1_2048_8192_SHA256, message, signature)
                    .ok();
            }
        };
        let uncompressed_point = [vec![4], part("x")?, part("y")?].concat();
        let key = signature::UnparsedPublicKey::new(curve, uncompressed_point);
        key.verify(message, signature).ok()
    }

    fn head(&self, kind: &str) -> String {
        let (alg, kid, kind) = (&self.jwk["alg"], &self.jwk["kid"], json!(kind));
        URL_SAFE_NO_PAD.encode_to_string(format!(r#"{{"alg":{alg},"kid":{kid},"typ":{kind}}}"#))
    }
}

impl fmt::Debug for JwtKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "JwtKey({})", self.jwk["kid"])
    }
}

fn describe(certificate: &Certificate) -> Result<(SignatureAlgorithm, Value), JwtError> {
    let mut jwk: Value = serde_json::from_str(&certificate.to_jwk().ok_or(JwtError::Unsupported)?)?;
    let (algorithm, name) = match jwk["crv"].as_str() {
        None => (SignatureAlgorithm::RsaSha256, "RS256"),
        Some("P-256") => (SignatureAlgorithm::EcdsaSha256, "ES256"),
        Some("P-384") => (SignatureAlgorithm::EcdsaSha384, "ES384"),
        Some("P-521") => (SignatureAlgorithm::EcdsaSha512, "ES512"),
        Some(_) => return Err(JwtError::Unsupported),
    };
    jwk["alg"] = name.into();
    Ok((algorithm, jwk))
}
