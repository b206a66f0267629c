//! Our own keys, held here or elsewhere.

use std::{fmt, sync::Arc};

use jiff::Timestamp;
use sekisho_xml::{KeyError, KeyKind, KeyUnwrapper, Signer};

use crate::{
    Certificate, ExternalKey, SignatureAlgorithm, debug::debug_as_display, external_key::External,
};

/// A private key. Clones share it.
#[derive(Clone)]
pub struct PrivateKey(Arc<sekisho_xml::PrivateKey>);

impl PrivateKey {
    /// Reads PKCS#8, PKCS#1 or SEC1, as PEM or DER.
    ///
    /// # Errors
    /// When there is no RSA or elliptic-curve key, or it needs a passphrase.
    pub fn from_bytes(bytes: impl AsRef<[u8]>) -> Result<Self, CredentialError> {
        Self::wrap(sekisho_xml::PrivateKey::parse(bytes.as_ref(), None))
    }

    /// Reads passphrase-protected PKCS#8, as PEM or DER.
    ///
    /// # Errors
    /// When there is no key, or the passphrase is wrong.
    pub fn from_encrypted_bytes(
        bytes: impl AsRef<[u8]>,
        passphrase: &str,
    ) -> Result<Self, CredentialError> {
        Self::wrap(sekisho_xml::PrivateKey::parse(
            bytes.as_ref(),
            Some(passphrase),
        ))
    }

    /// Makes an RSA key, which can both sign and decrypt.
    ///
    /// # Errors
    /// When `bits` is not 2048, 3072 or 4096.
    pub fn generate_rsa(bits: usize) -> Result<Self, CredentialError> {
        Self::wrap(sekisho_xml::PrivateKey::generate(KeyKind::Rsa { bits }))
    }

    /// Makes a P-256 key, which can only sign.
    ///
    /// # Errors
    /// When the cryptography library fails.
    pub fn generate_p256() -> Result<Self, CredentialError> {
        Self::wrap(sekisho_xml::PrivateKey::generate(KeyKind::Ec { bits: 256 }))
    }

    /// Makes a self-signed certificate for this key.
    ///
    /// # Errors
    /// When the dates cannot be written in a certificate.
    pub fn self_signed_certificate(
        &self,
        common_name: &str,
        not_before: Timestamp,
        not_after: Timestamp,
    ) -> Result<Certificate, CredentialError> {
        sekisho_xml::Certificate::self_signed(
            &self.0,
            common_name,
            not_before.as_second(),
            not_after.as_second(),
        )
        .map(Certificate)
        .map_err(CredentialError::key)
    }

    /// Whether it is RSA under 2,048 bits. Such a key signs, but should be replaced, and decrypts
    /// only under `allow_legacy_algorithms`.
    #[doc(hidden)]
    pub fn is_weak(&self) -> bool {
        self.0.kind().is_legacy()
    }

    /// The key as unencrypted PKCS#8 PEM.
    pub fn to_pem(&self) -> String {
        self.0.to_pem().to_string()
    }

    pub(crate) fn operations(&self) -> Arc<dyn KeyOperations> {
        self.0.clone()
    }

    fn wrap(key: Result<sekisho_xml::PrivateKey, KeyError>) -> Result<Self, CredentialError> {
        key.map(|key| Self(Arc::new(key)))
            .map_err(CredentialError::key)
    }
}

impl fmt::Debug for PrivateKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PrivateKey({})", self.0.kind())
    }
}

pub(crate) trait KeyOperations: Signer + KeyUnwrapper {}

impl<T: Signer + KeyUnwrapper> KeyOperations for T {}

/// A private key with its certificate. One credential can serve for signing and for decryption,
/// and for any number of registrations.
#[derive(Clone)]
pub struct Credential {
    pub(crate) key: Arc<dyn KeyOperations>,
    certificate: Certificate,
}

impl Credential {
    /// Pairs a key with its certificate.
    ///
    /// # Errors
    /// When the certificate is for another key.
    pub fn new(key: PrivateKey, certificate: Certificate) -> Result<Self, CredentialError> {
        if !key.0.matches(&certificate.0) {
            return Err(CredentialError(Cause::Mismatch {
                key: key.0.kind(),
                fingerprint: certificate.sha256_fingerprint(),
            }));
        }
        Ok(Self {
            key: key.0,
            certificate,
        })
    }

    /// Reads a key and the certificate for it, which may be any one of a chain.
    ///
    /// # Errors
    /// When either cannot be read, or they do not belong together.
    pub fn from_bytes(
        key: impl AsRef<[u8]>,
        certificate: impl AsRef<[u8]>,
    ) -> Result<Self, CredentialError> {
        let key = PrivateKey::from_bytes(key)?;
        let mut chain = Certificate::all_from_bytes(certificate)?;
        let own = chain
            .iter()
            .position(|certificate| key.0.matches(&certificate.0));
        Self::new(key, chain.swap_remove(own.unwrap_or(0)))
    }

    /// A credential whose private key is held elsewhere, such as in an HSM.
    ///
    /// # Errors
    /// When the certificate's key is neither RSA nor on a supported curve.
    pub fn external(
        key: impl ExternalKey,
        certificate: Certificate,
    ) -> Result<Self, CredentialError> {
        let kind = certificate.0.key_kind().map_err(CredentialError::key)?;
        Ok(Self {
            key: Arc::new(External { key, kind }),
            certificate,
        })
    }

    /// The certificate.
    pub fn certificate(&self) -> &Certificate {
        &self.certificate
    }

    /// The usual algorithm for this key: RSA with SHA-256 (RSA-PSS if the certificate allows only
    /// that), or ECDSA with the hash that suits its curve.
    pub fn default_algorithm(&self) -> SignatureAlgorithm {
        match self.key.kind() {
            KeyKind::Rsa { .. } if self.certificate.0.is_for_pss() => {
                SignatureAlgorithm::RsaPssSha256
            }
            KeyKind::Rsa { .. } => SignatureAlgorithm::RsaSha256,
            KeyKind::Ec { bits: ..=256 } => SignatureAlgorithm::EcdsaSha256,
            KeyKind::Ec { bits: ..=384 } => SignatureAlgorithm::EcdsaSha384,
            KeyKind::Ec { .. } => SignatureAlgorithm::EcdsaSha512,
        }
    }

    /// Signs `message`. An ECDSA signature is `r` followed by `s`.
    ///
    /// # Errors
    /// When the algorithm does not suit the key, or an external key fails.
    pub fn sign(
        &self,
        algorithm: SignatureAlgorithm,
        message: &[u8],
    ) -> Result<Vec<u8>, CredentialError> {
        self.key
            .sign(algorithm.to_xml(), message)
            .map_err(CredentialError::key)
    }
}

impl fmt::Debug for Credential {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Credential")
            .field("certificate", &self.certificate)
            .finish_non_exhaustive()
    }
}

/// A key or certificate that cannot be used.
#[derive(thiserror::Error)]
#[error(transparent)]
pub struct CredentialError(Cause);

debug_as_display!(CredentialError);

#[derive(Debug, thiserror::Error)]
enum Cause {
    #[error("{0}")]
    Key(KeyError),
    #[error(
        "the private key ({key}) does not match the certificate (SHA-256 {fingerprint}); \
         use the certificate that was made for this key, or make a new pair with `sekisho keygen`"
    )]
    Mismatch { key: KeyKind, fingerprint: String },
}

impl CredentialError {
    pub(crate) fn key(error: KeyError) -> Self {
        Self(Cause::Key(error))
    }
}
