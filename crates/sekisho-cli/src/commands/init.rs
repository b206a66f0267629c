//! `sekisho init`: from an IdP's metadata to keys and a configuration that `serve` runs.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use sekisho::{BaseUrl, IdentityProvider, Registration, Timestamp};

use super::describe::{self, row};
use super::idp_metadata::{self, Trust};
use super::input;
use super::keygen::{self, KeyType};
use super::new_files::{self, NewFile};
use crate::terminal::Safe;
use crate::{Failure, terminal};

#[derive(clap::Args)]
#[command(after_help = "\
It writes sekisho.yml, sp.key and sp.crt, and overwrites nothing.

Examples:
  sekisho init --idp-metadata https://idp.example.com/metadata --base-url https://app.example.com
  sekisho init --idp-metadata okta.xml --base-url http://localhost:8080 --upstream http://127.0.0.1:3000")]
pub(crate) struct Args {
    /// The IdP's metadata. A URL is followed from then on; a file is copied
    #[arg(long, visible_alias = "metadata", value_name = "FILE_OR_URL")]
    idp_metadata: String,
    /// The URL that users will open
    #[arg(long, value_name = "URL")]
    base_url: BaseUrl,
    /// The application to pass requests to; without one, users see who they are
    #[arg(long, value_name = "URL", value_parser = upstream)]
    upstream: Option<BaseUrl>,
    /// A short name for the IdP, which appears in our URLs
    #[arg(long, value_name = "ID", default_value = "idp", value_parser = registration_id)]
    registration: String,
    /// Which IdP, if the metadata lists several
    #[arg(long, value_name = "ID")]
    idp_entity_id: Option<String>,
    /// A certificate whose key must have signed the metadata, now and at each refresh
    #[arg(long, value_name = "CERT")]
    signer: Option<PathBuf>,
    /// The folder to write to
    #[arg(long, value_name = "FOLDER", default_value = ".")]
    dir: PathBuf,
    /// A folder for sessions and metadata copies, if the server cannot write to --dir. Its owner gets the key
    #[arg(long, value_name = "FOLDER", value_parser = state_folder)]
    state_dir: Option<StateFolder>,
}

#[derive(Clone)]
struct StateFolder {
    path: String,
    owner: std::fs::Metadata,
}

const CONFIG: &str = "sekisho.yml";
const KEY: &str = "sp.key";
const CERTIFICATE: &str = "sp.crt";
const IDP_METADATA: &str = "idp-metadata.xml";
const SIGNER: &str = "metadata-signer.crt";

pub(crate) fn run(args: Args) -> Result<(), Failure> {
    let [config, key, certificate, metadata_copy, signer_copy] =
        [CONFIG, KEY, CERTIFICATE, IDP_METADATA, SIGNER].map(|name| args.dir.join(name));
    new_files::check_absent(&[&config, &key, &certificate])?;
    let mut files = Vec::new();

    let signers = input::certificates(args.signer.as_slice())?;
    let signer_pem: String = signers.iter().map(|signer| signer.to_pem()).collect();
    let trust = Trust {
        signers,
        ..Trust::default()
    };
    let metadata = if idp_metadata::is_url(&args.idp_metadata) {
        idp_metadata::read(&args.idp_metadata, trust, Timestamp::now()).map_err(without_settings)?
    } else {
        let (metadata, bytes) =
            idp_metadata::read_and_keep(&args.idp_metadata, trust).map_err(without_settings)?;
        files.extend(NewFile::public(&metadata_copy, bytes).unless_present());
        metadata
    };
    let chosen: Vec<_> = idp_metadata::choose(&metadata, args.idp_entity_id.as_deref())?.collect();
    let [idp] = chosen[..] else {
        return Err(Failure::usage(format!(
            "the metadata lists {} IdPs; choose one with --idp-entity-id (`sekisho metadata inspect` lists them)",
            chosen.len()
        )));
    };
    let registration = Registration::builder(&args.registration).identity_provider(idp.clone());
    // The key that would sign requests is not made yet.
    let registration = (registration.sign_requests(false).build()).map_err(Failure::usage)?;

    // A common name may have 64 characters.
    let name: String = args.base_url.host().chars().take(64).collect();
    let (private_key, own_certificate) =
        keygen::generate(KeyType::default(), &name, keygen::DEFAULT_DAYS)?;
    files.extend([
        NewFile::private(&key, private_key.to_pem())
            .owned_like(args.state_dir.as_ref().map(|state| &state.owner)),
        NewFile::public(&certificate, own_certificate.to_pem()),
        NewFile::public(
            &config,
            configuration(&args, metadata.is_aggregate().then_some(idp)),
        ),
    ]);
    if args.signer.is_some() {
        files.extend(NewFile::public(&signer_copy, signer_pem).unless_present());
    }
    std::fs::create_dir_all(&args.dir).map_err(|error| {
        Failure::usage(format!("cannot create {}: {error}", args.dir.display()))
    })?;
    new_files::write_all(&files)?;

    let mut out = terminal::stdout();
    instructions(&mut out, &args, &registration, &config)?;
    Ok(out.flush()?)
}

/// The library's remedy for incomplete metadata is a setting, in a file that is not there yet.
fn without_settings(failure: Failure) -> Failure {
    failure.reworded(|message| match message.rsplit_once(", or ") {
        Some((cause, remedy)) if remedy.contains("assertingparty.") => format!(
            "{cause}. Nothing was written, as init needs complete metadata. To use it as it is, write {CONFIG} by hand, and {remedy}"
        ),
        _ => message,
    })
}

fn configuration(args: &Args, selected: Option<&IdentityProvider>) -> String {
    let upstream = match &args.upstream {
        Some(url) => format!("upstream: {}", quoted(url.as_str())),
        None => "# upstream: http://127.0.0.1:3000".to_owned(),
    };
    let state = args.state_dir.as_ref().map(|StateFolder { path, .. }| {
        format!(
            "  store: {}\n  metadata.cache-folder: {}\n",
            quoted(&format!("sqlite://{path}/sekisho.db")),
            quoted(&format!("{path}/metadata"))
        )
    });
    let source = Some(args.idp_metadata.as_str()).filter(|source| idp_metadata::is_url(source));
    let party = [
        Some(format!(
            "metadata-uri: {}",
            quoted(source.unwrap_or(IDP_METADATA))
        )),
        selected.map(|idp| format!("entity-id: {}", quoted(idp.entity_id()))),
        (args.signer.is_some()).then(|| format!("signer-certificate-location: {SIGNER}")),
    ];
    format!(
        "\
sekisho:
  listen: {listen}
  base-url: {base_url}
  {upstream}
{state}  # access:
  #   - {{ path: /public/**, allow: anyone }}
  #   - {{ path: /admin/**, authority: admins }}
  registration:
    {id}:
      assertingparty:
        {party}
      signing.credentials: &our-key
        - private-key-location: {KEY}
          certificate-location: {CERTIFICATE}
      decryption.credentials: *our-key
      # principal-attribute: mail
      # authorities-attribute: groups
",
        listen = quoted(&listen(&args.base_url)),
        state = state.unwrap_or_default(),
        base_url = quoted(args.base_url.as_str()),
        id = quoted(&args.registration),
        party = party
            .into_iter()
            .flatten()
            .collect::<Vec<_>>()
            .join("\n        "),
    )
}

/// A plain-HTTP base URL with a port is served directly; any other has a proxy in front.
fn listen(base_url: &BaseUrl) -> String {
    let port = (base_url.origin().rsplit_once(':')).and_then(|(_, port)| port.parse::<u16>().ok());
    let host = if base_url.host() == "[::1]" {
        "[::1]"
    } else {
        "127.0.0.1"
    };
    format!(
        "{host}:{}",
        port.filter(|_| !base_url.is_https()).unwrap_or(8080)
    )
}

/// Text from metadata must stay text: neither YAML nor a `${placeholder}`.
fn quoted(text: &str) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_./:".contains(c);
    let looks_like_null = text.eq_ignore_ascii_case("null");
    if text.starts_with(|c: char| c.is_ascii_alphanumeric() || c == '/')
        && text.chars().all(is_plain)
        && !text.ends_with(':')
        && !looks_like_null
    {
        return text.to_owned();
    }
    serde_json::Value::from(text.replace("${", r"\${")).to_string()
}

fn instructions(
    out: &mut impl Write,
    args: &Args,
    registration: &Registration,
    config: &Path,
) -> io::Result<()> {
    let Args {
        base_url,
        registration: id,
        ..
    } = args;
    let locations = registration.locations(base_url);
    let config = config.strip_prefix(".").unwrap_or(config).display();
    writeln!(
        out,
        "Wrote {config}, {KEY} (keep it secret) and {CERTIFICATE}.\n"
    )?;
    writeln!(
        out,
        "1. Check that this is your IdP: {}",
        Safe(registration.idp().entity_id())
    )?;
    describe::idp_certificates(out, registration.idp())?;
    writeln!(out, "\n2. At the IdP, enter:")?;
    row(out, "Entity id (audience)", locations.entity_id())?;
    row(out, "ACS URL (reply URL)", locations.acs())?;
    row(out, "Logout URL", locations.logout())?;
    row(out, "Certificate", CERTIFICATE)?;
    writeln!(
        out,
        "   Or give it our metadata: {base_url}/saml2/metadata/{id}"
    )?;
    writeln!(
        out,
        "   For a file to upload: sekisho metadata export --config {config}\n"
    )?;
    match args.state_dir {
        Some(_) => writeln!(
            out,
            "3. Start the service, which runs: sekisho serve --config {config}"
        )?,
        None => writeln!(out, "3. Run: sekisho serve --config {config}")?,
    }
    if base_url.is_https() {
        writeln!(
            out,
            "   It listens on {} in plain HTTP: put a TLS proxy in front, or set gateway.tls.",
            listen(base_url)
        )?;
    }
    writeln!(out, "   Then open {base_url}/")
}

fn upstream(text: &str) -> Result<BaseUrl, String> {
    let url = text.parse::<BaseUrl>().map_err(|_| {
        "give the application's own address with its scheme, like http://127.0.0.1:3000, without a user, query or fragment"
    })?;
    match url.path().is_empty() {
        true => Ok(url),
        false => Err(format!(
            "requests keep their path, so give just {}; an application under {} needs that path in --base-url",
            url.origin(),
            url.path()
        )),
    }
}

fn state_folder(text: &str) -> Result<StateFolder, String> {
    let owner = (std::fs::metadata(text).ok().filter(|found| found.is_dir()))
        .ok_or("there is no such folder; make it, with the server's user as its owner")?;
    let path = std::path::absolute(text).map_err(|error| error.to_string())?;
    let path = (path.to_str().filter(|path| !path.contains('?')))
        .ok_or("a store's URL cannot hold this path; choose one in UTF-8 and without `?`")?;
    let path = path.trim_end_matches('/').to_owned();
    Ok(StateFolder { path, owner })
}

fn registration_id(text: &str) -> Result<String, &'static str> {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || matches!(c, '-' | '_');
    match text.starts_with(|c: char| c.is_ascii_alphabetic()) && text.chars().all(is_plain) {
        true => Ok(text.to_owned()),
        false => Err("start with a letter, and use only letters, digits, - and _"),
    }
}
