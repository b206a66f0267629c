//! The one task that loads a repository's document, again and again.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use arc_swap::ArcSwapOption;
use sekisho_core::Timestamp;
use tokio::sync::{Notify, watch};

use super::{
    Downloader, Members, MetadataSource, Problem, SourceError,
    copy::DiskCopy,
    read::{self, Input, Validators},
    record_load,
    snapshot::Snapshot,
    source::Location,
};

pub(super) struct Refresher {
    pub(super) source: MetadataSource,
    pub(super) members: Box<dyn Members>,
    copy: Option<DiskCopy>,
    snapshot: ArcSwapOption<Snapshot>,
    pub(super) status: watch::Sender<Status>,
    wake: Notify,
}

#[derive(Default)]
pub(super) struct Status {
    /// The copy on disk has been tried.
    pub(super) is_restored: bool,
    /// A load has been asked for or is under way.
    pub(super) is_loading: bool,
    /// Finished attempts to load.
    pub(super) rounds: u64,
    /// When a document last replaced another.
    pub(super) replaced: Option<Instant>,
    failure: Option<SourceError>,
    /// How long the last whole document took to load.
    cost: Duration,
    last_demand: Option<Instant>,
    /// Until when the server has asked to be left alone.
    quiet_until: Option<Instant>,
}

impl Refresher {
    pub(super) fn new(source: MetadataSource, members: Box<dyn Members>) -> Self {
        Self {
            copy: DiskCopy::new(&source, members.template().get_id()),
            source,
            members,
            snapshot: ArcSwapOption::empty(),
            status: watch::Sender::new(Status {
                is_loading: true,
                ..Status::default()
            }),
            wake: Notify::new(),
        }
    }

    /// What is valid now.
    pub(super) fn current(&self) -> Result<Arc<Snapshot>, SourceError> {
        let Some(mut snapshot) = self.snapshot.load_full() else {
            return Err(self.failure_or(Problem::NoAnswerYet));
        };
        if let Some(expiry) = snapshot.next_expiry
            && let now = self.source.expiry_line()
            && expiry <= now
        {
            if let Some(until) = snapshot.valid_until.filter(|until| *until <= now) {
                return Err(self.source.error(Problem::Expired(until)));
            }
            let pruned = Arc::new(snapshot.without_expired(now));
            self.snapshot
                .compare_and_swap(&Some(snapshot), Some(pruned.clone()));
            snapshot = pruned;
        }
        match snapshot
            .index
            .all
            .is_empty()
            .then(|| self.members.why_none())
            .flatten()
        {
            Some(problem) => Err(self.failure_or(problem)),
            None => Ok(snapshot),
        }
    }

    /// Starts a load ahead of time, unless one is under way or the last was demanded too recently.
    pub(super) fn demand(&self) {
        let is_granted = self.status.send_if_modified(|status| {
            let rest = self.source.intervals.rest(status.cost);
            let is_due = !status.is_loading
                && status.last_demand.is_none_or(|last| last.elapsed() >= rest)
                && status
                    .quiet_until
                    .is_none_or(|until| until <= Instant::now());
            if is_due {
                status.is_loading = true;
                status.last_demand = Some(Instant::now());
            }
            is_due
        });
        if is_granted {
            self.wake.notify_one();
        }
    }

    pub(super) async fn run(self: Arc<Self>) {
        let mut validators = self.restore().await;
        let mut failures = 0_u32;
        loop {
            self.status
                .send_modify(|status| (status.is_restored, status.is_loading) = (true, true));
            let problem = self.round(&mut validators).await.err();
            let asked = (problem.as_ref().and_then(Problem::retry_after))
                .map(|wait| wait.min(self.source.intervals.longest()));
            let failure = problem.map(|problem| self.source.error(problem));
            failures = failure.as_ref().map_or(0, |_| failures.saturating_add(1));
            let delay = self.delay(failures).max(asked.unwrap_or_default());
            if let Some(error) = &failure {
                let effect = if self.current().is_ok() {
                    "the last good copy stays in use"
                } else {
                    "nobody can sign in through it"
                };
                tracing::warn!(source = self.id(), %error, retry_in_seconds = delay.as_secs(), "metadata was not loaded; {effect}");
            }
            self.status.send_modify(|status| {
                status.failure = failure;
                status.quiet_until = asked.map(|wait| Instant::now() + wait);
                status.is_loading = false;
                status.rounds += 1;
            });
            let _ = tokio::time::timeout(delay, self.wake.notified()).await;
        }
    }

    /// Serves the copy on disk if it passes every check again, and returns its validators.
    async fn restore(self: &Arc<Self>) -> Validators {
        let Some(path) = self.copy.as_ref().map(DiskCopy::path) else {
            return Validators::default();
        };
        let this = self.clone();
        let restored = read::on_thread(move |caller| {
            let Some(stored) = this.copy.as_ref().map_or(Ok(None), DiskCopy::open)? else {
                return Ok(Validators::default());
            };
            let started = Instant::now();
            this.install(this.judge(&mut caller.watch(&this.source, stored.document, None))?);
            this.status
                .send_modify(|status| status.cost = started.elapsed());
            record_load(
                this.id(),
                Timestamp::try_from(stored.confirmed).unwrap_or_default(),
            );
            Ok(stored.validators)
        });
        restored.await.unwrap_or_else(|error| {
            tracing::warn!(source = self.id(), ?path, %error, "the stored copy of the metadata is not used");
            Validators::default()
        })
    }

    async fn round(self: &Arc<Self>, validators: &mut Validators) -> Result<(), Problem> {
        let started = Instant::now();
        let loaded = self.load(validators).await;
        let was_read = loaded
            .as_ref()
            .map_or_else(|problem| !problem.is_unavailable(), Option::is_some);
        if was_read {
            self.status
                .send_modify(|status| status.cost = started.elapsed());
        }
        match loaded? {
            Some((snapshot, newer)) => {
                *validators = newer;
                let this = self.clone();
                // Freeing the old snapshot takes a while for a large aggregate.
                read::on_thread(move |_| {
                    this.install(snapshot);
                    Ok(())
                })
                .await?;
            }
            None => self.confirm().await?,
        }
        record_load(self.id(), self.source.clock.now());
        Ok(())
    }

    async fn load(
        self: &Arc<Self>,
        known: &Validators,
    ) -> Result<Option<(Snapshot, Validators)>, Problem> {
        let this = self.clone();
        match &self.source.location {
            Location::File(path) => {
                let snapshot =
                    read::file(&self.source, path, move |input| this.judge(input)).await?;
                Ok(Some((snapshot, Validators::default())))
            }
            Location::Url(url) => {
                let keep = move |input: Input<'_>, validators| {
                    Ok((this.judge_and_store(input, &validators)?, validators))
                };
                Downloader::default()
                    .get(&self.source, url, known, keep)
                    .await
            }
            Location::NotAUrl(_) => Err(Problem::NotAUrl),
        }
    }

    /// "Not modified" confirms the document that we have, and never makes it last longer.
    async fn confirm(self: &Arc<Self>) -> Result<(), Problem> {
        let valid_until = self
            .snapshot
            .load_full()
            .ok_or(Problem::NotModified)?
            .valid_until;
        if let Some(until) = valid_until.filter(|until| *until <= self.source.expiry_line()) {
            return Err(Problem::Expired(until));
        }
        let this = self.clone();
        // The file's time only feeds the gauge after a restart.
        let _ = read::on_thread(move |_| Ok(this.copy.as_ref().map(DiskCopy::confirm))).await;
        Ok(())
    }

    fn judge_and_store(
        &self,
        input: Input<'_>,
        validators: &Validators,
    ) -> Result<Snapshot, Problem> {
        let Some(copy) = &self.copy else {
            return self.judge(input);
        };
        let mut recording = copy.record(input, validators);
        let snapshot = self.judge(&mut recording)?;
        if let Err(error) = recording.keep() {
            tracing::warn!(source = self.id(), path = ?copy.path(), %error, "the metadata could not be stored, so a restart during an outage will lack it; make the folder writable, or name another in metadata.cache-folder");
        }
        Ok(snapshot)
    }

    fn judge(&self, input: Input<'_>) -> Result<Snapshot, Problem> {
        let metadata = self.source.read(input)?;
        if metadata.entity_count() == 0 {
            return Err(Problem::Empty);
        }
        Ok(Snapshot::new(
            &metadata,
            self.members.registrations(&metadata)?,
        ))
    }

    fn install(&self, snapshot: Snapshot) {
        tracing::info!(
            source = self.id(),
            identity_providers = snapshot.index.all.len(),
            "metadata loaded"
        );
        if let Some(_old) = self.snapshot.swap(Some(Arc::new(snapshot))) {
            self.status
                .send_modify(|status| status.replaced = Some(Instant::now()));
        }
    }

    fn delay(&self, failures: u32) -> Duration {
        let (intervals, cost, now) = (
            self.source.intervals,
            self.status.borrow().cost,
            self.source.clock.now(),
        );
        let Ok(snapshot) = self.current() else {
            return match failures {
                0 => intervals.rest(cost),
                _ => intervals.after_failure(failures, false, cost),
            };
        };
        let planned =
            intervals.after_success(snapshot.cache_duration, snapshot.next_expiry, now, cost);
        match failures {
            0 => planned,
            _ => planned.min(intervals.after_failure(failures, true, cost)),
        }
    }

    fn failure_or(&self, problem: Problem) -> SourceError {
        let failure = self.status.borrow().failure.clone();
        failure.unwrap_or_else(|| self.source.error(problem))
    }

    fn id(&self) -> &str {
        self.members.template().get_id()
    }
}
