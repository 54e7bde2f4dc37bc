//! `hypergate archive`.

use std::fmt::Write;
use std::fs::{File, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::{Args, Subcommand};
use hypergate_archive::{Archive, Export, ExportFormat, ExportTable, Exported, Place, Progress, Span, When};
use hypergate_channels::INTERVALS;
use hypergate_core::{Address, Coin, Millis};
use hypergate_sources::snapshot_file;
use indicatif::{HumanBytes, ProgressBar, ProgressStyle};

use super::output::print;
use crate::config::{self, ArchiveSettings, CadenceSettings, RangeSettings};
use crate::wiring;

#[derive(Args)]
pub struct Settings {
    /// The archive: a folder, or s3://bucket/prefix with the usual AWS_* variables
    #[arg(long, global = true, value_name = "PLACE", env = "HYPERGATE_ARCHIVE", value_parser = config::path)]
    archive: Option<PathBuf>,

    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Show its ranges, gaps and sizes
    List,
    /// Check every checksum, and that the blocks lead from each checkpoint to the next
    Verify {
        /// First derive the tables' lost files again from the blocks
        #[arg(long)]
        repair: bool,
    },
    /// Take a node's old hourly files, plain or as .gz, .lz4 or .zst
    Import(ImportSettings),
    /// Write a table to a file
    Export(ExportSettings),
}

#[derive(Args)]
struct ImportSettings {
    /// The folder that holds node_fills_by_block and its like
    #[arg(long, value_name = "DIR", value_parser = config::path)]
    node_dir: PathBuf,

    /// The books at one of those blocks, plain or gzip. Without it there are only events
    #[arg(long, value_name = "FILE", value_parser = config::path)]
    snapshot: Option<PathBuf>,

    #[command(flatten)]
    cadence: CadenceSettings,
}

#[derive(Args)]
struct ExportSettings {
    /// What to write
    #[arg(long, value_enum)]
    table: ExportTable,

    /// Only this coin
    #[arg(long)]
    coin: Option<String>,

    /// Only this user
    #[arg(long, value_name = "ADDRESS", value_parser = address)]
    user: Option<Address>,

    /// The length of a candle
    #[arg(long, default_value = "1m", value_parser = interval)]
    interval: (&'static str, Millis),

    /// `tardis` is for l2, trades and bbo, and `hftbacktest` for l4 [default: csv for a .csv file, hftbacktest for a
    /// .npz, and otherwise parquet]
    #[arg(long, value_enum)]
    format: Option<ExportFormat>,

    /// The file to write
    #[arg(long, value_name = "FILE", value_parser = config::path)]
    out: PathBuf,

    #[command(flatten)]
    range: RangeSettings,
}

fn address(text: &str) -> Result<Address, &'static str> {
    Address::parse(text.trim()).ok_or("expected 0x and 40 hex digits")
}

fn interval(text: &str) -> Result<(&'static str, Millis), String> {
    let unknown = || format!("expected one of {}", INTERVALS.map(|(name, _)| name).join(", "));
    INTERVALS.into_iter().find(|&(name, _)| name == text).ok_or_else(unknown)
}

pub fn run(settings: Settings) -> Result<()> {
    let place = wiring::place(&ArchiveSettings { archive: settings.archive })?;
    match settings.command {
        Command::List => print(list(&Archive::open(&place)?)?),
        Command::Verify { repair } => verify(&Archive::open(&place)?, repair),
        Command::Import(settings) => import(&place, &settings),
        Command::Export(settings) => export(&Archive::open(&place)?, settings),
    }
}

/// The bar shows only on a terminal.
fn with_progress<T>(work: impl FnOnce(Progress) -> T) -> T {
    let style = ProgressStyle::with_template("{wide_bar} {percent:>3}%, {eta} left");
    let bar = ProgressBar::no_length().with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
    let outcome = work(&|done, total| {
        bar.set_length(total);
        bar.set_position(done);
    });
    bar.finish_and_clear();
    outcome
}

fn list(archive: &Archive) -> Result<String> {
    let mut text = String::new();
    for holding in archive.holdings() {
        writeln!(
            text,
            "{:<21} {:>11} in {} objects",
            holding.folder,
            HumanBytes(holding.bytes).to_string(),
            holding.objects
        )?;
        let mut last = None;
        for &Span { after, through, from_time, to_time } in holding.runs.iter().filter(|_| holding.is_blocks()) {
            if let Some(last) = last.replace(through) {
                writeln!(text, "  gap     {} to {after}", last + 1)?;
            }
            writeln!(
                text,
                "  blocks  {} to {through}, {} to {}",
                after + 1,
                When::Time(from_time),
                When::Time(to_time)
            )?;
        }
    }
    for (first, last) in archive.book_ranges() {
        writeln!(text, "books at {first} to {last}")?;
    }
    for loss in archive.losses() {
        writeln!(text, "gap: {loss}")?;
    }
    Ok(if text.is_empty() { "The archive is empty.\n".into() } else { text })
}

fn verify(archive: &Archive, repairs: bool) -> Result<()> {
    if repairs {
        archive.repair_tables()?.iter().try_for_each(|name| print(format!("Replaced {name}.\n")))?;
    }
    let faults = with_progress(|progress| archive.verify(progress))?;
    ensure!(faults.is_empty(), "the archive has faults:\n{}", faults.join("\n"));
    let objects: usize = archive.holdings().iter().map(|holding| holding.objects).sum();
    print(format!("All {objects} objects are sound.\n"))
}

fn import(place: &Place, settings: &ImportSettings) -> Result<()> {
    ensure!(settings.node_dir.is_dir(), "--node-dir must be a folder, and {} is none", settings.node_dir.display());
    let snapshot = settings.snapshot.as_deref().map(snapshot_file::read).transpose()?;
    let (archive, cadence) = (Archive::create(place)?, wiring::cadence(&settings.cadence));
    with_progress(|progress| hypergate_archive::import(&archive, &settings.node_dir, snapshot, cadence, progress))?;
    print(list(&archive)?)
}

fn export(archive: &Archive, settings: ExportSettings) -> Result<()> {
    let ExportSettings { table, coin, user, interval, format, out, range: RangeSettings { from, to } } = settings;
    let format = format.unwrap_or(match out.extension().and_then(|extension| extension.to_str()) {
        Some("csv") => ExportFormat::Csv,
        Some("npz") => ExportFormat::Hftbacktest,
        _ => ExportFormat::Parquet,
    });
    let request = Export { table, format, coin: coin.as_deref().map(Coin::named), user, interval, from, to };
    let write = |file| with_progress(|progress| request.run(archive, file, progress));
    let cannot_write = || format!("cannot write {}", out.display());

    // A failed export leaves a file as it was. A pipe, a device or a link is written through.
    let Exported { rows, range: (after, through) } = if out.symlink_metadata().is_ok_and(|about| !about.is_file()) {
        write(File::create(&out).with_context(cannot_write)?)?
    } else {
        let folder = out.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let partial = tempfile::Builder::new().permissions(Permissions::from_mode(0o666)).tempfile_in(folder);
        let partial = partial.with_context(cannot_write)?;
        let exported = write(partial.as_file().try_clone()?)?;
        partial.persist(&out).with_context(cannot_write)?;
        exported
    };
    eprintln!("Wrote {rows} rows to {}, from blocks {} to {through}.", out.display(), after + 1);
    if let Some(coin) = coin.filter(|_| rows == 0) {
        eprintln!("They have nothing of {coin:?}. Spell one coin as the node does, such as BTC, @107 or xyz:GOLD.");
    }
    Ok(())
}
