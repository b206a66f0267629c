//! Where metadata comes from, and the rules for getting it.

use std::{fmt, io, net::IpAddr, path::PathBuf, sync::Arc, time::Duration};

use sekisho_core::{
    Certificate, Limits, Metadata, MetadataReader, Reach, Registration, RegistrationBuilder,
    Timestamp,
};
use url::Url;

use super::{
    Downloader, Intervals, Problem, SourceError, Validators, address, lone_idp::LoneIdp, read,
};
use crate::clock::Clock;

pub(super) type AddressRule = Arc<dyn Fn(IpAddr) -> bool + Send + Sync>;
type Progress = Arc<dyn Fn(u64, Option<u64>) + Send + Sync>;

/// A file or URL with IdP metadata. Load it once, or give it to a
/// [`MetadataRepository`](crate::MetadataRepository) or a [`Federation`](crate::Federation), which
/// keep it fresh.
///
/// ```no_run
/// # async fn example() -> Result<(), Box<dyn std::error::Error>> {
/// use sekisho::{Certificate, MetadataSource};
///
/// let metadata = MetadataSource::url("https://federation.example.org/metadata.xml")
///     .signers([Certificate::from_bytes(std::fs::read("federation.crt")?)?])
///     .load()
///     .await?;
/// println!("{} IdPs", metadata.identity_providers().len());
/// # Ok(()) }
/// ```
#[derive(Clone)]
#[must_use]
pub struct MetadataSource {
    pub(super) location: Location,
    reader: MetadataReader,
    pub(crate) has_signer: bool,
    pub(crate) limits: Limits,
    pub(crate) timeout: Duration,
    pub(super) address_rule: Option<AddressRule>,
    pub(super) progress: Option<Progress>,
    pub(super) cache_folder: Option<PathBuf>,
    pub(crate) intervals: Intervals,
    pub(super) startup_wait: Duration,
    pub(crate) clock: Clock,
    /// How long after its `validUntil` a document still holds.
    clock_skew: Duration,
}

#[derive(Clone)]
pub(super) enum Location {
    File(PathBuf),
    Url(Url),
    NotAUrl(String),
}

impl MetadataSource {
    /// Metadata in a file.
    pub fn file(path: impl Into<PathBuf>) -> Self {
        Self::new(Location::File(path.into()))
    }

    /// Metadata at an https URL. Plain http is allowed for loopback, or with
    /// [`signers`](Self::signers). Needs the `fetch` feature.
    pub fn url(url: impl Into<String>) -> Self {
        let url = url.into();
        Self::new(Url::parse(&url).map_or(Location::NotAUrl(url), Location::Url))
    }

    /// Pins certificates. Once there is one, the document must be signed by one of them.
    pub fn signers(mut self, certificates: impl IntoIterator<Item = Certificate>) -> Self {
        let mut certificates = certificates.into_iter().peekable();
        self.has_signer |= certificates.peek().is_some();
        self.reader = self.reader.signers(certificates);
        self
    }

    /// Accepts a document that is signed with SHA-1 or an RSA key under 2,048 bits. Default: false.
    pub fn allow_legacy_algorithms(mut self, allow: bool) -> Self {
        self.reader = self.reader.allow_legacy_algorithms(allow);
        self
    }

    /// Bounds on the document. Its size is limited both as downloaded and after decompression.
    pub fn limits(mut self, limits: Limits) -> Self {
        self.limits = limits;
        self
    }

    /// The longest that one download may take. Default: 5 minutes. A server that is silent for
    /// 20 seconds is given up sooner.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout;
        self
    }

    /// Connects only to addresses for which `allow` is true. It is asked about the very addresses
    /// that are dialled, after every redirect too. No proxy is used, as it would hide them. The rule
    /// also holds where we resolve the artifacts of this document's IdPs.
    pub fn restrict_addresses(
        mut self,
        allow: impl Fn(IpAddr) -> bool + Send + Sync + 'static,
    ) -> Self {
        self.address_rule = Some(match self.address_rule {
            Some(earlier) => Arc::new(move |address| earlier(address) && allow(address)),
            None => Arc::new(allow),
        });
        self
    }

    /// Refuses loopback, private, link-local and other special addresses. Use it for URLs that
    /// tenants supply.
    pub fn public_addresses_only(self) -> Self {
        self.restrict_addresses(address::is_public)
    }

    /// Reports the bytes read so far and, if known, the total. It is called often, on another thread.
    pub fn on_progress(
        mut self,
        report: impl Fn(u64, Option<u64>) + Send + Sync + 'static,
    ) -> Self {
        self.progress = Some(Arc::new(report));
        self
    }

    /// Where a repository keeps the last good copy of a URL's document, for when the URL is down.
    /// Without signers, whoever can write there decides who signs in. Default: no copy.
    pub fn cache_folder(mut self, folder: impl Into<PathBuf>) -> Self {
        self.cache_folder = Some(folder.into());
        self
    }

    /// The shortest time between refreshes, whatever the document asks for, and between those that
    /// unknown keys cause. Default: 30 seconds.
    pub fn min_refresh_interval(mut self, interval: Duration) -> Self {
        self.intervals.min = interval;
        self
    }

    /// The longest time between refreshes. Default: 1 hour.
    pub fn max_refresh_interval(mut self, interval: Duration) -> Self {
        self.intervals.max = interval;
        self
    }

    /// How long [`ready`](crate::MetadataRepository::ready) waits for a URL. Default: 5 seconds.
    pub fn startup_wait(mut self, wait: Duration) -> Self {
        self.startup_wait = wait;
        self
    }

    /// Replaces the clock by which `validUntil` is judged.
    pub fn clock(mut self, now: impl Fn() -> Timestamp + Send + Sync + 'static) -> Self {
        self.clock = Clock::new(now);
        self
    }

    /// Finds the mistakes that need no I/O.
    ///
    /// # Errors
    /// When the URL is malformed or not allowed, or the `fetch` feature is off.
    pub fn check(&self) -> Result<(), SourceError> {
        match &self.location {
            Location::File(_) => Ok(()),
            Location::NotAUrl(_) => Err(Problem::NotAUrl),
            Location::Url(_) if cfg!(not(feature = "fetch")) => Err(Problem::NoFetchFeature),
            Location::Url(url) => address::check_url(self, url, url),
        }
        .map_err(|problem| self.error(problem))
    }

    /// Reads the document once, as a stream and on a thread of its own. It needs a Tokio runtime.
    ///
    /// # Errors
    /// When the document cannot be had, or is refused.
    pub async fn load(&self) -> Result<Metadata, SourceError> {
        self.check()?;
        let loaded = match &self.location {
            Location::File(path) => {
                let source = self.clone();
                read::file(self, path, move |input| source.read(input)).await
            }
            Location::Url(url) => self
                .download(&Downloader::default(), url, &Validators::default())
                .await
                .and_then(|loaded| Ok(loaded.ok_or(Problem::NotModified)?.0)),
            Location::NotAUrl(_) => Err(Problem::NotAUrl),
        };
        loaded.map_err(|problem| self.error(problem))
    }

    /// Whether [`public_addresses_only`](Self::public_addresses_only) allows the address.
    #[doc(hidden)]
    pub fn is_public_address(address: IpAddr) -> bool {
        address::is_public(address)
    }

    /// The body at the URL as it is, unchecked, for whoever keeps the document and reads it later.
    ///
    /// # Errors
    /// When this is no URL, or the download fails or is past a limit.
    pub async fn bytes(&self) -> Result<Vec<u8>, SourceError> {
        self.check()?;
        let url = self.as_url().ok_or_else(|| self.error(Problem::NotAUrl))?;
        let limit = self.limits.metadata_bytes;
        let read = move |input: read::Input<'_>, _| {
            let mut bytes = Vec::new();
            io::Read::read_to_end(&mut io::Read::take(input, limit + 1), &mut bytes)?;
            match bytes.len() as u64 > limit {
                true => Err(io::Error::from(io::ErrorKind::FileTooLarge).into()),
                false => Ok(bytes),
            }
        };
        let (downloader, unconditional) = (Downloader::default(), Default::default());
        (downloader.get(self, url, &unconditional, read).await)
            .and_then(|bytes| bytes.ok_or(Problem::NotModified))
            .map_err(|problem| self.error(problem))
    }

    /// Loads the document once and completes `template` from it. The template's IdP entity id
    /// selects from an aggregate; without one, the first IdP is taken.
    ///
    /// # Errors
    /// As [`load`](Self::load), and when the IdP is missing or does not suit the template.
    pub async fn registration(
        &self,
        template: RegistrationBuilder,
    ) -> Result<Registration, SourceError> {
        let metadata = self.clone().completed_by(&template).load().await?;
        LoneIdp::new(template)
            .select(&metadata)
            .map_err(|problem| self.error(problem))
    }

    /// One download, without a copy on disk. `None` if the document is still the `known` one.
    pub(crate) async fn download(
        &self,
        downloader: &Downloader,
        url: &Url,
        known: &Validators,
    ) -> Result<Option<(Metadata, Validators)>, Problem> {
        let source = self.clone();
        let read = move |input: read::Input<'_>, validators| Ok((source.read(input)?, validators));
        downloader.get(self, url, known, read).await
    }

    pub(crate) fn completed_by(mut self, template: &RegistrationBuilder) -> Self {
        self.reader = self.reader.completed_by(template);
        self.clock_skew = template.get_clock_skew();
        self
    }

    /// What is valid until this instant or an earlier one has expired.
    pub(crate) fn expiry_line(&self) -> Timestamp {
        (self.clock.now().checked_sub(self.clock_skew)).unwrap_or(Timestamp::MIN)
    }

    /// Whether what `earlier` loaded would also have been fetched and accepted by this source.
    pub(crate) fn vouches_for(&self, earlier: &Self) -> bool {
        self.as_url() == earlier.as_url() && self.reader.trusts_as_much_as(&earlier.reader)
    }

    pub(crate) fn as_url(&self) -> Option<&Url> {
        match &self.location {
            Location::Url(url) => Some(url),
            _ => None,
        }
    }

    pub(crate) fn error(&self, problem: impl Into<Problem>) -> SourceError {
        SourceError::new(self.location.to_string(), problem.into())
    }

    pub(super) fn read(&self, input: read::Input<'_>) -> Result<Metadata, Problem> {
        Ok(self
            .reader
            .clone()
            .limits(self.limits)
            .read(input, self.clock.now())?
            .within(&self.reach()))
    }

    /// A place that the document names is held to the rules for a redirect.
    fn reach(&self) -> Reach {
        let reach = (self.address_rule.iter().cloned()).fold(Reach::default(), Reach::restricted);
        match self.as_url() {
            Some(url) if !address::is_loopback(url) => reach.https_only(),
            _ => reach,
        }
    }

    fn new(location: Location) -> Self {
        Self {
            location,
            reader: MetadataReader::new(),
            has_signer: false,
            limits: Limits::default(),
            timeout: Duration::from_secs(5 * 60),
            address_rule: None,
            progress: None,
            cache_folder: None,
            intervals: Intervals::default(),
            startup_wait: Duration::from_secs(5),
            clock: Clock::system(),
            clock_skew: Duration::ZERO,
        }
    }
}

impl fmt::Debug for MetadataSource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MetadataSource")
            .field("location", &self.location.to_string())
            .finish_non_exhaustive()
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File(path) => path.display().fmt(f),
            Self::Url(url) => f.write_str(&address::shown(url)),
            // What stands before an `@` or after a `?` may be a secret.
            Self::NotAUrl(text) => {
                let rest = text.rsplit('@').next().unwrap_or_default();
                write!(f, "{:?}", rest.split('?').next().unwrap_or_default())
            }
        }
    }
}
