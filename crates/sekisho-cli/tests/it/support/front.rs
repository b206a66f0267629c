//! Proxies in front of Sekisho, configured with the snippets in the manual.

use std::{fs, path::Path, process::Command};

use super::{Process, Sekisho, in_repository, ingress, wait_for};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Front {
    Nginx,
    Caddy,
    Envoy,
    Traefik,
    HaProxy,
    IngressNginx,
}

/// Where a proxy listens, and what is behind it.
pub(crate) struct Wiring<'a> {
    pub(crate) port: u16,
    /// Its folder gets the proxy's files.
    pub(crate) sekisho: &'a Sekisho,
    pub(crate) application_port: u16,
}

impl Front {
    pub(crate) const ALL: [Self; 6] = [
        Self::Nginx,
        Self::Caddy,
        Self::Envoy,
        Self::Traefik,
        Self::HaProxy,
        Self::IngressNginx,
    ];

    /// Takes requests for any host. `edit` may change each snippet first.
    pub(crate) async fn run(self, wiring: &Wiring<'_>, edit: impl Fn(&str) -> String) -> Process {
        let snippet = |heading, position| wiring.fill(&edit(&snippet(heading, position)));
        let mut process = Process::spawn(&mut match self {
            Self::Nginx => wiring.nginx("", "", &snippet("nginx", 0)),
            Self::Caddy => wiring.caddy(&snippet("Caddy", 0)),
            Self::Envoy => wiring.envoy(&snippet("Envoy", 0)),
            Self::Traefik => wiring.traefik(&snippet("Traefik", 0)),
            Self::HaProxy => wiring.haproxy(&snippet("HAProxy", 0), &snippet("HAProxy", 1)),
            Self::IngressNginx => {
                let server = ingress::server(&snippet("ingress-nginx", 0), wiring);
                wiring.nginx(ingress::MODULES, "", &server)
            }
        });
        process.wait_for_port(wiring.port).await;
        if self == Self::Traefik {
            // It listens before it has read its routes, and until then has only this answer.
            let url = format!("http://127.0.0.1:{}/saml2/health", wiring.port);
            wait_for("Traefik's routes", async || {
                let answer = super::http_client().get(&url).send().await.ok()?;
                (answer.text().await.ok()? != "404 page not found\n").then_some(())
            })
            .await;
        }
        process
    }
}

impl Wiring<'_> {
    /// nginx with the manual's snippet, on https.
    pub(crate) async fn nginx_with_tls(&self) -> Process {
        let tls = "ssl_certificate sp.crt; ssl_certificate_key sp.key;";
        let server = format!("{tls}\n{}", self.fill(&snippet("nginx", 0)));
        let mut process = Process::spawn(&mut self.nginx("", "ssl", &server));
        process.wait_for_port(self.port).await;
        process
    }

    fn fill(&self, snippet: &str) -> String {
        snippet
            .replace("3000", "{application}")
            .replace("10000", "{front}")
            .replace("8080", &self.sekisho.port().to_string())
            .replace("{application}", &self.application_port.to_string())
            .replace("{front}", &self.port.to_string())
    }

    fn nginx(&self, modules: &str, listen: &str, server: &str) -> Command {
        let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
            .map(|kind| format!("{kind}_temp_path {kind};"))
            .concat();
        let config = format!(
            "{modules} daemon off; master_process off; pid nginx.pid; error_log stderr; events {{}}
            http {{ access_log off; {temporary} server {{ listen 127.0.0.1:{} {listen};\n{server} }} }}",
            self.port
        );
        let mut command = daemon("nginx");
        command
            .args(["-e", "stderr", "-p"])
            .arg(self.sekisho.folder())
            .arg("-c")
            .arg(self.sekisho.write("nginx.conf", config));
        command
    }

    fn caddy(&self, site: &str) -> Command {
        let config = format!(
            "{{\nadmin off\nauto_https off\n}}\nhttp://:{} {{\nbind 127.0.0.1\n{site}}}\n",
            self.port
        );
        let mut command = Command::new("caddy");
        command
            .args(["run", "--config"])
            .arg(self.sekisho.write("Caddyfile", config))
            .envs(["XDG_CONFIG_HOME", "XDG_DATA_HOME"].map(|name| (name, self.sekisho.folder())));
        command
    }

    fn envoy(&self, config: &str) -> Command {
        let mut command = Command::new(in_repository("target/envoy/envoy/_bin/envoy"));
        command
            .args("--concurrency 1 --disable-hot-restart -l warn -c".split(' '))
            .arg(self.sekisho.write("envoy.yaml", config));
        command
    }

    fn traefik(&self, routes: &str) -> Command {
        let routes = routes.replace("Host(`app.example.com`)", "HostRegexp(`.+`)");
        let config = format!(
            "global: {{ checkNewVersion: false, sendAnonymousUsage: false }}
entryPoints: {{ web: {{ address: '127.0.0.1:{}' }} }}
providers: {{ file: {{ filename: '{}', watch: false }} }}",
            self.port,
            self.sekisho.write("routes.yml", routes).display()
        );
        let mut command = Command::new(in_repository("target/traefik/bin/traefik"));
        command
            .arg("--configFile")
            .arg(self.sekisho.write("traefik.yml", config));
        command
    }

    fn haproxy(&self, config: &str, script: &str) -> Command {
        let script = self.sekisho.write("sekisho.lua", script);
        let config = config.replace("/etc/haproxy/sekisho.lua", script.to_str().unwrap());
        let mut command = daemon("haproxy");
        command
            .args(["-db", "-n", "100", "-f"])
            .arg(self.sekisho.write("haproxy.cfg", config));
        command
    }
}

/// Only root has `/usr/sbin` in its path.
fn daemon(name: &str) -> Command {
    let in_sbin = Path::new("/usr/sbin").join(name);
    Command::new(if in_sbin.exists() {
        in_sbin
    } else {
        name.into()
    })
}

/// A block of code under one of the manual's headings.
fn snippet(heading: &str, position: usize) -> String {
    let manual = fs::read_to_string(in_repository("docs/guides/forward-auth.md")).unwrap();
    let (_, section) = manual.split_once(&format!("## {heading}\n")).unwrap();
    let block = section.split("```").nth(2 * position + 1).unwrap();
    block.split_once('\n').unwrap().1.to_owned()
}
