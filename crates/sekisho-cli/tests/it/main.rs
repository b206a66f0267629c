//! Tests of the `sekisho` binary.

mod browser;
mod cluster;
mod commands;
mod demo;
mod federation;
mod gateway;
mod manual;
mod oidc;
mod openid_clients;
mod published;
mod real_idps;
mod recorded;
mod setup;
mod support;
mod tenants;
