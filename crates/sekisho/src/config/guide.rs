//! What the reader needs to know of our keys to judge one that fits nowhere.

use sekisho_config::{KeyGuide, fields_of};

use super::our_side::OurSide;
use super::registration::AssertingParty;

/// The library does not read that section, but these are often put directly under `sekisho`.
const GATEWAY: &[&str] = &[
    "tls",
    "workers",
    "trusted-proxies",
    "shutdown-timeout",
    "forward-auth-path",
    "clients",
    "proxy",
    "identity",
    "jwt",
    "metrics",
    "log",
];

const RESTRICTIONS: &[&str] = &[
    "access",
    "allow-unsolicited",
    "authn-contexts",
    "domains",
    "enforce-scopes",
    "forbidden-algorithms",
    "force-authn",
    "max-validity",
    "principal-attribute",
    "profile",
    "require-signed-assertions",
    "require-signed-response",
    "scopes",
    "signer-certificate-location",
];

pub(super) fn key_guide() -> KeyGuide {
    KeyGuide {
        sections: vec![
            ("sekisho.gateway", GATEWAY),
            (
                "sekisho.oidc",
                &["token-lifetime", "signing-algorithm", "signing-keys"],
            ),
            ("registration.ID", fields_of::<OurSide>()),
            ("registration.ID", &["display-name", "domains"]),
            (
                "registration.ID.assertingparty",
                fields_of::<AssertingParty>(),
            ),
            (
                "registration.ID.assertingparty.singlesignon",
                &["sign-request"],
            ),
            (
                "sekisho",
                &[
                    "access",
                    "allowed-hosts",
                    "base-url",
                    "upstream",
                    "upstreams",
                ],
            ),
        ],
        restrictions: RESTRICTIONS,
    }
}
