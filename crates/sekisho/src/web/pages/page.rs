//! What a page says. `look` renders it.

use bytes::Bytes;
use http::{Response, StatusCode};

use super::{Look, PickerView, Reader};

/// A plain page in the style of our own, for error pages and small handlers.
///
/// ```
/// # use http::StatusCode;
/// let response = sekisho::Page::new(StatusCode::OK, "Goodbye")
///     .paragraph("You are signed out.")
///     .link("Sign in again", "/login")
///     .into_response();
/// ```
#[derive(Debug)]
#[must_use]
pub struct Page {
    pub(super) status: StatusCode,
    pub(super) title: String,
    pub(super) blocks: Vec<Block>,
    pub(super) values: Vec<(String, String)>,
    pub(super) framing: Framing,
    pub(super) style: &'static str,
}

#[derive(Debug)]
pub(crate) enum Block {
    Paragraph(String),
    Heading(String),
    Markup(String),
    Script(&'static str),
    Table(Vec<(String, String)>),
    Link {
        label: String,
        url: String,
    },
    /// The link that most visitors want.
    MainLink {
        label: &'static str,
        url: String,
    },
    NewWindowLink {
        label: &'static str,
        url: String,
    },
    Button {
        label: String,
        action: String,
    },
    AutoPost {
        action: String,
        fields: Vec<(String, String)>,
    },
    /// Goes on by itself, which unlike a redirect no `form-action` policy forbids.
    Forward {
        url: String,
    },
    /// Goes on with the fragment appended.
    FragmentCapture {
        url: String,
    },
    /// Leaves a form in the tab's storage under `key`, and goes on if that worked.
    KeepForm {
        key: String,
        action: String,
        fields: String,
        url: String,
    },
    /// A button that sends the form which is kept under `key`.
    OfferForm {
        key: String,
    },
    /// Asks for an e-mail address. `unknown` is one that led to no IdP.
    Address {
        action: String,
        unknown: Option<String>,
        carried: Vec<(&'static str, String)>,
    },
    Picker(PickerView),
}

/// Who may show a page in a frame.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Framing {
    /// The sites that may embed the application.
    Restricted,
    /// Like `NewWindow` where no site may embed us, since a blank frame explains nothing.
    LinksOnly,
    /// Anyone, and its links open a window.
    NewWindow,
    /// Anyone: IdPs run single logout in frames.
    Free,
}

impl Page {
    /// A page with a title, which is also its heading.
    pub fn new(status: StatusCode, title: impl Into<String>) -> Self {
        Self {
            status,
            title: title.into(),
            blocks: Vec::new(),
            values: Vec::new(),
            framing: Framing::Restricted,
            style: "",
        }
    }

    /// Adds a paragraph.
    pub fn paragraph(self, text: impl Into<String>) -> Self {
        self.with(Block::Paragraph(text.into()))
    }

    /// Adds a heading beneath the title.
    pub fn heading(self, text: impl Into<String>) -> Self {
        self.with(Block::Heading(text.into()))
    }

    /// Adds a table of names and values. A line break in a value is shown.
    pub fn table(
        self,
        rows: impl IntoIterator<Item = (impl Into<String>, impl Into<String>)>,
    ) -> Self {
        self.with(Block::Table(
            rows.into_iter()
                .map(|(name, value)| (name.into(), value.into()))
                .collect(),
        ))
    }

    /// Adds a link.
    pub fn link(self, label: impl Into<String>, url: impl Into<String>) -> Self {
        self.with(Block::Link {
            label: label.into(),
            url: url.into(),
        })
    }

    /// Adds a button that posts an empty form.
    pub fn post_button(self, label: impl Into<String>, action: impl Into<String>) -> Self {
        self.with(Block::Button {
            label: label.into(),
            action: action.into(),
        })
    }

    /// Adds HTML as it is, neither escaped nor translated. Make it with a template engine that
    /// escapes.
    #[doc(hidden)]
    pub fn unescaped_html(self, html: impl Into<String>) -> Self {
        self.with(Block::Markup(html.into()))
    }

    /// Sets CSS for this page, which goes between ours and the application's.
    #[doc(hidden)]
    pub fn style(self, css: &'static str) -> Self {
        Self { style: css, ..self }
    }

    /// Adds a script that the page's Content-Security-Policy allows.
    #[doc(hidden)]
    pub fn script(self, javascript: &'static str) -> Self {
        self.with(Block::Script(javascript))
    }

    /// Replaces `{name}` in the page's texts, once they are translated.
    pub fn fill(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.values.push((name.into(), value.into()));
        self
    }

    /// Renders the page, with headers that forbid caching, framing and outside resources. For the
    /// application's look and the visitor's language, use [`render`](crate::ServiceProvider::render).
    #[must_use]
    pub fn into_response(self) -> Response<Bytes> {
        Look::default().render(&self, &Reader::default())
    }

    /// A page that posts these fields to `action` by itself.
    #[doc(hidden)]
    pub fn auto_post(action: String, fields: Vec<(String, String)>) -> Self {
        Self::passing(Block::AutoPost { action, fields })
    }

    /// A page that is only passed through.
    pub(crate) fn passing(block: Block) -> Self {
        Self::new(StatusCode::OK, "One moment")
            .with(block)
            .framing(Framing::Free)
    }

    pub(crate) fn main_link(self, label: &'static str, url: String) -> Self {
        self.with(Block::MainLink { label, url })
    }

    pub(crate) fn framing(self, framing: Framing) -> Self {
        Self { framing, ..self }
    }

    pub(crate) fn with(mut self, block: Block) -> Self {
        self.blocks.push(block);
        self
    }

    pub(super) fn forward_url(&self) -> Option<&str> {
        self.blocks.iter().find_map(|block| match block {
            Block::Forward { url } => Some(url.as_str()),
            _ => None,
        })
    }
}
