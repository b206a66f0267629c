//! Prints the validation times and their ratios. `../run` builds and starts it.
//!
//! The environment names what else to measure: `PEERS` (the Rust workers' binary), `PYTHON` (an
//! interpreter with python3-saml) and `SEKISHO` (the product's binary). Without them it is quick.

mod bare;
mod command;
mod contender;
#[path = "../../../../crates/sekisho-core/benches/inputs/mod.rs"]
mod inputs;
mod race;
mod report;

use std::path::Path;
use std::process::Command;
use std::{env, fs};

use anyhow::{Context, Result, ensure};

use self::contender::{Contender, Response};
use self::inputs::{ACS_URL, ENTITY_ID, Input, Parties};
use self::race::Race;
use self::report::{Figure, Row};

const PYTHON_WORKER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../peers/with_python3_saml.py");

fn main() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let folder = folder.path();
    let parties = Parties::new();
    fs::write(folder.join("idp.xml"), parties.idp.metadata())?;
    fs::write(folder.join("idp.crt"), parties.idp.certificate_pem())?;
    fs::write(folder.join("sp.key"), parties.sp_key.private_key_pem())?;

    let contenders = contenders(&parties, folder)?;
    let rows: Vec<Row> = Input::ALL
        .into_iter()
        .map(|input| measure(input, &parties, &contenders, folder))
        .collect::<Result<_>>()?;
    let command = env::var_os("SEKISHO")
        .map(|binary| command::measure(Path::new(&binary), &parties, folder))
        .transpose()?;
    report::print(&rows, command.as_ref());
    Ok(())
}

/// Sekisho comes first. A peer that can work in several ways is entered once for each.
fn contenders(parties: &Parties, folder: &Path) -> Result<Vec<Contender>> {
    let mut all = vec![Contender::sekisho(parties)];
    let mut start = |name, command: &mut Command| {
        let command = command
            .arg(folder)
            .args([ENTITY_ID, ACS_URL, parties.idp.entity_id()]);
        Contender::worker(name, command).map(|worker| all.push(worker))
    };
    if let Some(peers) = env::var_os("PEERS") {
        start("gamlastan", Command::new(&peers).arg("gamlastan"))?;
        start("saml", Command::new(&peers).arg("saml"))?;
        start("samael", Command::new(&peers).arg("samael"))?;
        start("samael", Command::new(&peers).arg("samael-pre-digest"))?;
    }
    if let Some(python) = env::var_os("PYTHON") {
        start("python3-saml", Command::new(python).arg(PYTHON_WORKER))?;
    }
    Ok(all)
}

fn measure(input: Input, parties: &Parties, all: &[Contender], folder: &Path) -> Result<Row> {
    eprintln!("Measuring: {}", input.name());
    let xml = parties.response(input);
    let genuine = Response::save(&xml, folder.join("genuine"))?;
    let edited = Response::save(&edit(input, &xml)?, folder.join("edited"))?;

    let mut race = Race::default();
    let verification = race.enter(bare::verification()?)?;
    let decryption = race.enter(bare::decryption()?)?;
    let mut lanes = Vec::new();
    for contender in all {
        lanes.push(match contender.objection(input, &genuine, &edited)? {
            Some(objection) => Err(objection),
            None => Ok(race.enter(|count| contender.time(&genuine, count))?),
        });
    }
    let times = race.run()?;

    let mut figures = all.iter().zip(lanes).map(|(contender, lane)| Figure {
        name: contender.name,
        micros: lane.map(|lane| times[lane]),
    });
    let ours = figures.next().context("no contenders")?.micros;
    Ok(Row {
        input,
        bytes: xml.len(),
        verification: times[verification],
        decryption: times[decryption],
        ours: ours.map_err(|objection| anyhow::anyhow!("Sekisho {objection}"))?,
        peers: figures.collect(),
    })
}

/// A change that only a signature can reveal.
fn edit(input: Input, xml: &str) -> Result<String> {
    let edited = match input {
        Input::Encrypted => xml.replacen(" Version=", " Consent=\"urn:edited\" Version=", 1),
        _ => xml.replacen("team-0001", "team-root", 1),
    };
    ensure!(edited != xml, "found nothing to edit");
    Ok(edited)
}
