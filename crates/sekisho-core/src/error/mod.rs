//! A refused message: its code, what was expected and found, and what to change.

mod code;
mod hint;
mod reason;

use std::fmt;

pub use code::ErrorCode;
pub(crate) use reason::{Quoted, Reason, list};

/// Why a message was refused.
///
/// Show the browser only the [`code`](Self::code). The message (`Display`) and the
/// [`hint`](Self::hint) are for the operator: they can tell an attacker how a forged ciphertext
/// decrypted. Text from the message is quoted and shortened in both. `Debug` shows all three.
pub struct Error {
    code: ErrorCode,
    reason: Box<Reason>,
    follows_signature: bool,
}

impl Error {
    /// A refusal of the application's own, from a validator or a converter.
    pub fn new(code: ErrorCode, message: impl Into<String>) -> Self {
        Reason::Custom {
            message: message.into(),
            hint: None,
        }
        .into_error(code)
    }

    /// A refusal of the application's own that also says what to change.
    pub fn with_hint(code: ErrorCode, message: impl Into<String>, hint: impl Into<String>) -> Self {
        Reason::Custom {
            message: message.into(),
            hint: Some(hint.into()),
        }
        .into_error(code)
    }

    /// The error code.
    pub fn code(&self) -> ErrorCode {
        self.code
    }

    /// What to change.
    pub fn hint(&self) -> String {
        hint::for_reason(&self.reason)
    }

    /// The IdP's status codes, outermost first, when it reported a failure. For example, a passive
    /// login without a session at the IdP ends in `urn:oasis:names:tc:SAML:2.0:status:NoPassive`.
    pub fn status_codes(&self) -> &[String] {
        match &*self.reason {
            Reason::Status { codes, .. } => codes,
            _ => &[],
        }
    }

    /// The IdP's StatusMessage, when it reported a failure. A failure is often unsigned, so anyone
    /// may have written this text.
    pub fn status_message(&self) -> Option<&str> {
        match &*self.reason {
            Reason::Status { message, .. } => message.as_deref(),
            _ => None,
        }
    }

    /// The registration's principal attribute, when the login was refused for the lack of it.
    /// Several are joined by commas. It is never text from the message, so a page may show it.
    pub fn missing_attribute(&self) -> Option<&str> {
        match &*self.reason {
            Reason::NoPrincipalAttribute { name, .. } => Some(name),
            _ => None,
        }
    }

    /// Whether a signature was made by a key that we do not know, as after a certificate rollover.
    pub fn is_unknown_key(&self) -> bool {
        matches!(*self.reason, Reason::UnknownKey { .. })
    }

    /// Whether an assertion's conditions or its bearer confirmation have run out.
    #[doc(hidden)]
    pub fn is_expired(&self) -> bool {
        matches!(
            *self.reason,
            Reason::Expired {
                what: "assertion" | "bearer confirmation",
                ..
            }
        )
    }

    /// Whether the message is over the size limit.
    pub fn is_too_large(&self) -> bool {
        matches!(*self.reason, Reason::TooLarge { .. })
    }

    /// Whether a response was refused after a signature of its IdP had verified, which a stranger
    /// cannot bring about without a genuine message. Never show it to the browser.
    #[doc(hidden)]
    pub fn follows_signature(&self) -> bool {
        self.follows_signature
    }

    pub(crate) fn after_signature(mut self, verified: bool) -> Self {
        self.follows_signature |= verified;
        self
    }

    /// Gives every failure between key unwrapping and the assertion's signature the same code, so
    /// that a forged ciphertext teaches its sender nothing.
    pub(crate) fn concealed(self) -> Self {
        Self {
            code: ErrorCode::DecryptionError,
            ..self
        }
    }
}

impl Reason {
    pub(crate) fn into_error(self, code: ErrorCode) -> Error {
        Error {
            code,
            reason: Box::new(self),
            follows_signature: false,
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.reason.fmt(f)
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {self}. {}", self.code, self.hint())
    }
}

impl std::error::Error for Error {}
